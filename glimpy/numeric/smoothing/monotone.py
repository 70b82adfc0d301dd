"""Minimises a penalised deviance subject to linear constraints Aβ ≥ 0, by sequential quadratic programming."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, Information, with_least_ridge
from glimpy.numeric.glm.boundary import constrained_step, nearest_step
from glimpy.numeric.glm.optimum import MOST_CYCLES
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.smoothing.criterion import Local
from glimpy.numeric.smoothing.factors import with_penalty
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_ACTIVE = 1e-7
"""A constraint is active if its value is below this share of the largest in the unconstrained fit."""
_FLAT = 100 * _ACTIVE
"""A coefficient whose constraints are all active is set to 0 if its terms in them are below this share."""
_TOLERANCE = 1e-13
"""The iteration ends when the predicted fall is this share of the penalised deviance, which is its rounding error."""
_STALLED = 1e-9
"""Where no step succeeds, the fit has still converged if the predicted fall is below this share."""


class Constrained(NamedTuple):
    """`active` holds the rows of A for which Aβ is 0."""

    coefficients: Floats
    active: Floats
    converged: bool = True


def constrained(
    local_at: Callable[[Floats], Local | None],
    penalty: Floats,
    rows: Floats,
    free: Floats,
    feasible: Callable[[], Floats],
    problem: Problem | None = None,
) -> Constrained:
    """`rows` are those of A, and `free` is the unconstrained minimum. `feasible` gives a start at which Aβ is 0.

    A GLM gives its `problem`, whose valid means may constrain the steps further.
    """
    rows = rows[rows.any(axis=1)]
    rows = np.pad(rows / np.linalg.norm(rows, axis=1, keepdims=True), ((0, 0), (0, len(free) - rows.shape[1])))
    if (rows @ free >= 0).all():
        return Constrained(free, rows[:0])

    def step_from(local: Local) -> Step[Local]:
        assert isinstance(local.gram, Gram)
        at, score = local.coefficients, local.penalised_score(penalty)
        information = with_least_ridge(with_penalty(local.gram, penalty).factorise)[0]

        def solver(information: Information, score: Floats, outward: Floats, room: Floats) -> Floats:
            return nearest_step(information, score, np.vstack([-rows, outward]), np.append(rows @ at, room))

        if problem and problem.is_constrained:
            step = constrained_step(problem, at, information, score, solver)
        else:
            step = solver(information, score, rows[:0], np.zeros(0))
        return Step(lambda length: local_at(at + length * step), float(score @ step))

    if (start := local_at(feasible())) is None:
        raise FitError("no monotone curve with valid fitted values was found", "Choose a link such as the log.")
    tolerance = _TOLERANCE * abs(start.penalised_deviance(penalty)) + np.finfo(float).tiny
    found = minimise(start, lambda at: at.penalised_deviance(penalty), step_from, tolerance, lambda _: 0.0, MOST_CYCLES)
    last = (found.converged and found.step.moved(1.0)) or found.point
    converged = found.converged or found.step.decrement < _STALLED * abs(last.penalised_deviance(penalty))
    size, coefficients = np.abs(rows @ free).max(), last.coefficients
    is_active = rows @ coefficients < _ACTIVE * size
    # A level's curve may be flat because its own slope cancels a common one, and those slopes must be kept.
    is_zero = (
        rows.any(axis=0) & ~rows[~is_active].any(axis=0) & (np.abs(rows * coefficients).max(axis=0) < _FLAT * size)
    )
    return Constrained(np.where(is_zero, 0, coefficients), rows[is_active], converged)
