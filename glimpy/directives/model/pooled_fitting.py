"""Fits a model to each imputation, for $FIT and whatever refits."""

from collections.abc import Callable

import numpy as np

from glimpy.faults import Fault
from glimpy.interpreter.interpreter import Interpreter
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Warn, ignore
from glimpy.models.pooled.fit import Pooled
from glimpy.models.pooled.other_estimates import pooled_notices
from glimpy.models.pooled.same_parameters import coded_like
from glimpy.models.statement.model import Model
from glimpy.results import Notice
from glimpy.values.vectors import Vector
from glimpy.workspace.gathering import gather
from glimpy.workspace.imputation import drawing
from glimpy.workspace.imputation.cautions import unfilled_warnings
from glimpy.workspace.imputation.completing import completed_vectors, standing_in
from glimpy.workspace.workspace import Workspace

FitOne = Callable[[Model, Warn, Callable[[Frame], Frame] | None], Fit]
"""Fits a model to the workspace as it stands, after making a change to its frame."""


def _check_can_pool(model: Model) -> None:
    if model.penalty:
        raise Fault("a penalised fit has no covariance, so it cannot be pooled", "Clear $PENALTY, or $IMPUTE.")
    if model.counts_cases:
        raise Fault(
            "each of a unit's cases needs an imputed value of its own, so $WEIGHT (CASES) cannot go with $IMPUTE",
            "Give the data with a row for each case.",
        )


def _completed_starts(workspace: Workspace) -> dict[str, Vector]:
    """An OWN model's first linear predictor has gaps if it was made from the observed responses. Those units start
    from the mean of the others."""
    starts = {}
    for key in ("%LP", "%ETA"):
        if isinstance(given := workspace.names.get(key), Vector) and np.isfinite(given.values).any():
            mean = given.values[np.isfinite(given.values)].mean()
            starts[key] = Vector(np.where(np.isnan(given.values), mean, given.values))
    return starts


def fit_to_imputations(glim: Interpreter, model: Model, fit_one: FitOne) -> Fit:
    """A model that reads no imputed value has an ordinary fit."""
    workspace = glim.workspace
    assert model.imputation is not None
    stated = drawing.with_follow_up(workspace, model.imputation, model)
    imputed = drawing.up_to_date(workspace, stated, glim.warn)
    if workspace.model.imputation == model.imputation:
        workspace.declare(imputation=stated)
    first, plain = next(completed_vectors(workspace, imputed)), model._replace(imputation=None)
    with standing_in(workspace, first):
        # An OWN model's macros may read any vector.
        data = first if model.macros else gather(workspace, plain, ignore).data
    read = first.keys() & data.keys()
    for notice in unfilled_warnings({key: own for key, own in data.items() if key not in read}, imputed):
        glim.warn(notice)
    if not read:
        if imputed.fillings and not glim.in_macro:
            glim.warn(Notice("not-pooled", "this model reads no imputed value, so its fit is not pooled", kind="note"))
        return fit_one(model._replace(imputation=stated), glim.warn, None)
    _check_can_pool(model)
    starts = _completed_starts(workspace) if model.macros else {}
    fits: list[Fit] = []
    notices: list[list[Notice]] = []

    def coded(frame: Frame) -> Frame:
        return coded_like(fits[0].frame, frame) if fits else frame

    for number, vectors in enumerate(completed_vectors(workspace, imputed, read), 1):
        glim.outlets.display.tell(f"imputation {number} of {stated.data_sets}")
        notices.append([])
        try:
            with standing_in(workspace, vectors | starts):
                fits.append(fit_one(plain, notices[-1].append, coded))
        except Fault as fault:
            fault.message = f"in imputation {number}, {fault.message}" if fits else fault.message
            raise
    for notice in pooled_notices(notices):
        glim.warn(notice)
    return Pooled.of(fits, stated, {key: workspace.vector(key) for key in read if key in fits[0].frame.data})
