"""Frames for resamples and folds, made from a fit's own frame, and refits to them."""

from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.attached.derivation import derive_attached
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.cases import cases_among
from glimpy.models.data.expressions.derivation import Derivation, derive
from glimpy.models.data.expressions.evaluation import Frozen
from glimpy.models.data.frame import Frame, is_true
from glimpy.models.data.weights import written_out
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.expression_keys import IN_A_TOTAL
from glimpy.models.statement.model import PRIOR
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.partitions.pieces import Pieces
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.resampling import batched
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError
from glimpy.values.attachment import Attached
from glimpy.values.vectors import Vector

_WEIGHTS, _TOTALS = "the weights", "the totals"
"""These keys contain spaces, so no user's name can clash with them."""
FAILURES = (Fault, FitError, np.linalg.LinAlgError)


def reason_for(failure: Exception) -> str:
    return failure.message if isinstance(failure, Fault | FitError) else "its equations are singular"


class _Given(Attached):
    """Attached values with no record of how they were made, for a frame that is never dumped."""

    def __init__(self, pieces: Pieces):
        self.pieces, self.rows = pieces, pieces.rows


def vector_of(values: Floats | RowValues) -> Vector:
    return Vector.of(_Given(values.pieces)) if isinstance(values, RowValues) else Vector(values)


def taken(frame: Frame, rows: Ints) -> Frame:
    """A frame of these units, in this order. Factors keep their levels, and expressions their values."""

    def part(vector: Vector) -> Vector:
        data = vector.values if vector.data is None else vector.data
        values = data.reshape(-1, vector.columns)[rows].ravel() if vector.columns else data[rows]
        return Vector(values, vector.frozen_factor(), columns=vector.columns)

    # A row of cases that were written out is one case, whatever the weight of its unit.
    model = frame.model._replace(weight=None, weighting=PRIOR) if frame.is_written_out else frame.model
    return replace(frame, model=model, data={key: part(vector) for key, vector in frame.data.items()}, rows=None)


def with_weights(frame: Frame, weights: Floats) -> Frame:
    """Replaces the weights by others of the same type. Units of weight 0 leave the fit."""
    rows = np.flatnonzero(frame.is_used & (weights > 0))
    model, data = frame.model._replace(weight=_WEIGHTS), frame.data | {_WEIGHTS: Vector(weights)}
    weighted = replace(frame, model=model, data=data, rows=None if len(rows) == frame.length else rows)
    return written_out(weighted) if frame.is_written_out else weighted


def with_response(frame: Frame, response: Floats) -> Frame:
    """Replaces the response. A category is given by its value, and a binary response of two words as 0 or 1."""
    key = frame.model.response or ""
    factor = None if frame.family.has_trials else frame.data[key].frozen_factor()
    return replace(frame, data=frame.data | {key: Vector(response, factor)})


def with_trials(frame: Frame, successes: Floats, totals: Floats) -> Frame:
    """Replaces a binomial response. The `totals` include any weights, which are set to 1."""
    frame = with_weights(with_response(frame, successes), 1.0 * (totals > 0))
    model = frame.model._replace(error=frame.model.error._replace(trials=_TOTALS))
    return replace(frame, model=model, data=frame.data | {_TOTALS: Vector(totals)})


def _as_at_the_fit(frame: Frame, derivation: Derivation, name: str) -> Frozen:
    """Looks up a name that an expression reads, as it stood when the model was fitted."""
    if name in derivation.sources:
        return replace(frame.data[name], factor=derivation.sources[name])
    for key in (name, f"{name}()", IN_A_TOTAL + name):
        if key in derivation.frozen:
            return derivation.frozen[key]
    raise Fault(f"the fit has not kept {name}", "Fit it again.")


def relearnt(frame: Frame, left: Floats) -> tuple[dict[str, Vector], dict[str, Derivation]]:
    """The data and derivations of a training set in which only the weights `left` remain. Its expressions learn their
    totals, knots and levels again, so that nothing leaks from the held-out units."""
    model, data, derivations = frame.model, dict(frame.data), dict(frame.derivations)
    chosen, cases = ~(frame.is_used & (left == 0)), left if model.counts_cases else None
    for key in filter(None, (model.where, model.weight)):
        chosen = chosen & rowwise(is_true, frame.data[key])
    for key, old in frame.derivations.items():
        if not (old.frozen or old.expansion) or key in (model.where, model.weight):
            continue
        lookup = partial(_as_at_the_fit, frame, old)
        if isinstance(frame, AttachedFrame):
            found = derive_attached(key, lookup, frame.all_rows, chosen, cases)
        else:
            found = derive(key, lookup, frame.length, chosen if cases is None else cases_among(chosen, cases))
            if found.invalid is not None and (found.invalid & frame.is_used & chosen).any():
                raise Fault(f"{key} has no valid value at some of its units")
        data[key], derivations[key] = found.vector, found.derivation
    return data, derivations


def refitted(frame: Frame) -> Fit:
    """Fits a frame's own model, under its $CYCLE and $METHOD. It raises one of `FAILURES` unless that converges."""
    model = frame.model
    control = Control(None if model.cycling.tolerance else model.cycling.limit, model.method == "NEWTON")
    fit = kind_for(frame.features).fit(Request(frame, control, is_for_comparison=True))
    if not fit.solution.converged:
        raise FitError("it did not converge")
    return fit


def suits_a_batch(fit: Fit) -> bool:
    return not fit.model.features and batched.suits(fit.frame.problem(fit.predictor.design), fit.solution)


def batch_solver(fit: Fit) -> batched.Batched:
    return batched.Batched(fit.frame.problem(fit.predictor.design), fit.solution)


def has_data_dependent_design(frame: Frame) -> bool:
    """Whether the design depends on which units are fitted, through totals, knots or orthogonal polynomials."""
    has_polynomials = any(atom.degree for term in frame.model.all_terms for atom in term)
    return has_polynomials or any(own.frozen or own.expansion for own in frame.derivations.values())


def is_separated(fit: Fit) -> bool:
    """Whether some fitted values tend to their limit. An infinite estimate of a dispersion alone does not count."""
    return fit.solution.limit is not None and bool(np.isinf(fit.solution.estimates[fit.shown]).any())
