"""Other frames from a fit's own, and the fits to them."""

from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.cases import cases_among
from glimpy.models.data.expressions.derivation import Derivation, derive
from glimpy.models.data.expressions.evaluation import Chosen, Frozen
from glimpy.models.data.frame import Frame, is_true
from glimpy.models.data.weights import written_out
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.expression_keys import IN_A_TOTAL
from glimpy.models.statement.model import PRIOR
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.partitions.pieces import Pieces
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.resampling import batched
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError
from glimpy.values.attachment import Attached
from glimpy.values.vectors import Vector

_WEIGHTS, _TOTALS = "the weights", "the totals"
"""Keys that no name can have."""
FAILURES = (Fault, FitError, np.linalg.LinAlgError)


def reason_for(failure: Exception) -> str:
    return failure.message if isinstance(failure, Fault | FitError) else "its equations are singular"


class _Given(Attached):
    """For a frame that is never dumped."""

    def __init__(self, pieces: Pieces):
        self.pieces, self.rows = pieces, pieces.rows


def vector_of(values: Floats | RowValues) -> Vector:
    return Vector.of(_Given(values.pieces)) if isinstance(values, RowValues) else Vector(values)


def taken(frame: Frame, rows: Ints) -> Frame:
    """These units, in this order, with the levels and expressions that they had."""

    def part(vector: Vector) -> Vector:
        data = vector.values if vector.data is None else vector.data
        values = data.reshape(-1, vector.columns)[rows].ravel() if vector.columns else data[rows]
        return Vector(values, vector.frozen_factor(), columns=vector.columns)

    # A row of cases that were written out is one case, whatever the weight of its unit.
    model = frame.model._replace(weight=None, weighting=PRIOR) if frame.is_written_out else frame.model
    return replace(frame, model=model, data={key: part(vector) for key, vector in frame.data.items()}, rows=None)


def with_weights(frame: Frame, weights: Floats) -> Frame:
    """They mean what its own did. Units of weight 0 leave the fit."""
    rows = np.flatnonzero(frame.is_used & (weights > 0))
    model, data = frame.model._replace(weight=_WEIGHTS), frame.data | {_WEIGHTS: Vector(weights)}
    weighted = replace(frame, model=model, data=data, rows=None if len(rows) == frame.length else rows)
    return written_out(weighted) if frame.is_written_out else weighted


def with_response(frame: Frame, response: Floats) -> Frame:
    """A category is given by its value, and a binomial of two words as 0 or 1."""
    key = frame.model.response or ""
    factor = None if frame.family.has_trials else frame.data[key].frozen_factor()
    return replace(frame, data=frame.data | {key: Vector(response, factor)})


def with_trials(frame: Frame, successes: Floats, totals: Floats) -> Frame:
    """The totals take in the weights."""
    frame = with_weights(with_response(frame, successes), 1.0 * (totals > 0))
    model = frame.model._replace(error=frame.model.error._replace(trials=_TOTALS))
    return replace(frame, model=model, data=frame.data | {_TOTALS: Vector(totals)})


def as_it_was(frame: Frame, derivation: Derivation, name: str) -> Frozen:
    if name in derivation.sources:
        return replace(frame.data[name], factor=derivation.sources[name])
    for key in (name, f"{name}()", IN_A_TOTAL + name):
        if key in derivation.frozen:
            return derivation.frozen[key]
    raise Fault(f"the fit has not kept {name}", "Fit it again.")


def learnt_without(frame: Frame, left_out: Bools, cases: Floats | None = None) -> Frame:
    """With the totals, knots and levels that its expressions would have had if these units had weight 0. Where the
    weights count cases, the others have their own, or else these `cases`."""
    model, data, derivations, chosen = frame.model, dict(frame.data), dict(frame.derivations), ~left_out
    for key in filter(None, (model.where, model.weight)):
        chosen = chosen & is_true(frame.data[key])
    learnt_from: Chosen = chosen
    if model.counts_cases:
        learnt_from = cases_among(chosen, frame.stated_weights if cases is None else cases)
    for key, old in frame.derivations.items():
        if (old.frozen or old.expansion) and key not in (model.where, model.weight):
            found = derive(key, partial(as_it_was, frame, old), frame.length, learnt_from)
            if found.invalid is not None and (found.invalid & frame.is_used & ~left_out).any():
                raise Fault(f"{key} has no valid value at some of its units")
            data[key], derivations[key] = found.vector, found.derivation
    return replace(frame, data=data, derivations=derivations)


def refitted(frame: Frame) -> Fit:
    """It has converged."""
    model = frame.model
    limit = None if model.cycling.tolerance else model.cycling.limit
    fit = kind_for(model.features).fit(Request(frame, Control(limit, model.method == "NEWTON"), is_for_comparison=True))
    if not fit.solution.converged:
        raise Fault("it did not converge")
    return fit


def suits_a_batch(fit: Fit) -> bool:
    return not fit.model.features and batched.suits(fit.frame.problem(fit.predictor.design), fit.solution)


def batch_solver(fit: Fit) -> batched.Batched:
    return batched.Batched(fit.frame.problem(fit.predictor.design), fit.solution)


def learns_its_columns(frame: Frame) -> bool:
    has_polynomials = any(atom.degree for term in frame.model.all_terms for atom in term)
    return has_polynomials or any(own.frozen or own.expansion for own in frame.derivations.values())


def is_separated(fit: Fit) -> bool:
    """Whether the fitted values of some units go to their limit. A dispersion may be infinite without that."""
    return fit.solution.limit is not None and bool(np.isinf(fit.solution.estimates[fit.shown]).any())
