"""What must hold within each record of a dump, beyond the types of its fields.

The archive's checksums catch accidents; these catch a file that another program has written or edited.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from glimpy import limits
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.pooled.fit import Pooled
from glimpy.models.pooled.imputed_values import ImputedValues
from glimpy.models.statement.expression_keys import is_expression
from glimpy.models.statement.imputation import METHODS, MOST_IMPUTATIONS, Imputation
from glimpy.models.statement.limits import Limits
from glimpy.models.statement.model import (
    LONELY_RULES,
    MOST_POINTS,
    SERIAL_STRUCTURES,
    WEIGHTINGS,
    Atom,
    Error,
    Gee,
    Held,
    LinkChoice,
    Model,
    Penalty,
    RandomTerm,
    Serial,
    Survey,
)
from glimpy.models.structures.with_smooths import WithSmooths
from glimpy.models.terms.coding import TermCoding
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.expansions import Contests, Products, Spline
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.numeric.estimators.estimating_equations import CORRELATIONS
from glimpy.numeric.estimators.hierarchical.augmented import DISTRIBUTIONS
from glimpy.numeric.smoothing.bases import Margin
from glimpy.numeric.support.arrays import Ints
from glimpy.values.vectors import Factor, Macro, Vector
from glimpy.workspace.workspace import Settings


def is_consistent(record: Any) -> bool:
    """A record that is far from consistent may raise instead."""
    match record:
        case Vector(columns=columns):
            limits.LENGTH.check(0 if record.is_attached else len(record))
            return columns >= 0 and len(record) % (columns or 1) == 0
        case Factor(levels=levels, labels=labels):
            limits.LEVELS.check(levels or 0)
            return (levels or 0) >= 0 and len(labels) in (0, len(record.values) or levels or 0)
        case Macro():
            return all((*record.local_names, *record.argument_names))
        case Settings():
            # The standard length of attached data has no limit.
            lengths = [n for n in (record.length, record.implied_length, record.pending_length) if n is not None]
            in_range = all(0 < n <= (2**62 if n == record.length else limits.LENGTH.most) for n in lengths)
            return in_range and 1 <= record.accuracy <= 17 and len(record.draws) == 2 and record.totals_before_own != ""
        case Atom(name=name, degree=degree):
            return bool(name) and degree >= 0
        case Error():
            return all(record.macros) and "" not in (record.status, record.entry)
        case Limits(lower=lower, upper=upper):
            return all(end.key != "" and not np.isnan(end.number) for end in (lower, upper))
        case LinkChoice(macros=macros):
            return all(macros)
        case RandomTerm():
            return bool(record.term) and record.distribution in (*DISTRIBUTIONS, "CONJUGATE")
        case Survey(lonely=lonely):
            return "" not in record and bool(record.keys) and lonely in (None, *LONELY_RULES)
        case Serial():
            return all(record.groups) and record.time != "" and record.structure in SERIAL_STRUCTURES
        case Gee():
            return "" not in record and record.correlation in CORRELATIONS
        case Held(name=name, effects=effects, labels=labels):
            return bool(name) and len(effects) == (len(set(labels)) or 1) and bool(np.isfinite(effects).all())
        case Penalty():
            is_path = (record.steps is None or record.steps > 1) and (record.ratio is None or 0 < record.ratio < 1)
            has_folds = record.folds > 1 and record.seed >= 0 and record.fold_vector != ""
            return 0 <= record.alpha <= 1 and (record.strength or 0) >= 0 and is_path and has_folds
        case Model(scale=scale):
            names = (
                record.response,
                record.weight,
                record.offset,
                record.where,
                record.error.trials,
                record.covariance.cluster,
            )
            is_known = record.weighting in WEIGHTINGS and 1 <= record.points <= MOST_POINTS
            return "" not in names and (scale is None or scale > 0) and is_known
        case Recurrence(centres=centres, norms=norms):
            return len(norms) == len(centres) + 1 and min(norms) > 0
        case Spline(knots=knots):
            return len(knots) > 1 and knots[0] < knots[-1] and list(knots) == sorted(knots)
        case Margin(knots=knots, mixtures=mixtures):
            is_rising = len(knots) > 1 and bool(np.all(np.diff(knots) > 0))
            return is_rising and mixtures.shape == (len(knots), len(record.roughness))
        case Contests():
            return 0 <= record.reference < len(record.players)
        case Products():
            return bool(record.row_scores.shape[1] == record.column_scores.shape[1])
        case AttachedFrame(census=census) if not (
            census.sizes.shape == record.all_rows.sizes.shape
            and np.all((census.sizes >= 0) & (census.sizes <= record.all_rows.sizes))
            and census.sizes.any()
            and record.data.keys() >= set(census.with_gaps)
        ):
            return False
        case Frame(model=Model(survey=Survey(keys=keys))) if not record.data.keys() >= set(keys):
            return False
        case Frame(model=Model(serial=Serial(keys=keys))) if not record.data.keys() >= set(keys):
            return False
        case Frame():
            keys = [key for key in record.derivations if not isinstance(record.expansion_of(key), Recurrence)]
            sources = (name for key in keys for name in (key, *record.sources_of(key)))
            return all(map(is_expression, keys)) and all(name in record.data for name in sources)
        case Imputation(names=names):
            is_drawable = record.method in METHODS and record.sweeps > 0 and min(record.seed) >= 0
            return 2 <= record.data_sets <= MOST_IMPUTATIONS and bool(names) and all(names) and is_drawable
        case ImputedValues(stated=stated, inputs=inputs):
            return inputs.keys() >= {*stated.names, *stated.other_inputs} and all(
                _are_indices(units, len(inputs[key])) and values.shape == (stated.data_sets, len(units))
                for key, (units, values) in record.fillings.items()
            )
        case Pooled():
            return len(record.fits) == record.imputation.data_sets
        case TermCoding():
            return {atom.name for atom in record.term} == {name for name, _ in (*record.factors, *record.variates)}
        case Estimates():
            return record.values.shape == record.errors.shape == (len(record.labels),)
        case IndependentUnits(clusters=clusters) | ByLikelihood(clusters=clusters) if clusters is not None:
            return (
                len(clusters) == record.frame.count and _are_indices(clusters, len(clusters)) and _parts_agree(record)
            )
        case Fit():
            return _parts_agree(record)
    return True


def _are_indices(array: Ints | None, below: int) -> bool:
    return array is None or bool(np.all((array >= 0) & (array < below)))


def _curves_agree(fit: WithSmooths) -> bool:
    shapes = [(len(curve.penalties), (len(curve.places),) * 2) for curve in fit.curves]
    return shapes == [(len(own.log_lambdas), own.information.shape) for own in fit.smoothness]


def _parts_agree(fit: Fit) -> bool:
    frame, coding, solution, limit = fit.frame, fit.coding, fit.solution, fit.solution.limit
    spaces = [solution.null_space, *([limit.null_space] if limit else [])]
    if not (
        all(frame.data[name].units == frame.length for name in coding.names)
        and _are_indices(frame.rows, frame.length)
        and all(_are_indices(rows, frame.count) for rows in (solution.edge_rows, limit.rows if limit else None))
        and all(space.shape[1] == len(solution.coefficients) for space in spaces)
        and len(set(coding.absorbed)) == len(coding.absorbed)
        and not (isinstance(fit, OnePredictor) and fit.model.error.estimates_power and fit.estimated_shape is None)
    ):
        return False
    with np.errstate(all="ignore"):
        if isinstance(fit, WithSmooths) and not _curves_agree(fit):
            return False
        with suppress(Unavailable):
            if len(fit.eta) != frame.length:
                return False
        shown = (
            fit.standard_errors if fit.model.covariance.kind == "EXPECTED" and not fit.why_no_errors else fit.estimates
        )
        return len(shown) == len(fit.labels)
