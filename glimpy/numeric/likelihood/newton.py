"""The Newton-Raphson method, with a trust radius and a line search, for a likelihood that need not be concave."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.glm.optimum import DEFAULTS, MOST_CYCLES, Control
from glimpy.numeric.likelihood.objective import (
    LEAST_INFORMATION,
    Evaluation,
    Objective,
    approximate_information,
    inverse_root,
    reach,
    rounding,
    spectrum,
)
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.support.arrays import Floats

_FIRST_RADIUS = 4.0
"""The first step changes no linear predictor by more. A longer one could land where the likelihood is too flat to
show the way back."""
_SUFFICIENT_DECREASE = 1e-4
"""Armijo's constant is small, because far from the maximum a quadratic model can greatly overstate the gain."""
_RIDGE = 1e-13
"""This share of the information is added to it, so that a direction in which it vanishes gets a finite step."""
_DEFINITE = 1e-10
"""A matrix counts as positive definite if this share of its diagonal makes it so."""
_SADDLE = 1e-6
"""At a saddle point an eigenvalue of the information is below minus this, and the decrement is below it too."""
_STALLED = 0.02
"""A decrement within rounding that keeps this share of its last value will not fall further."""
_NEAR_ROUNDING = 1e4
"""If no step lowers the deviance, the fit has converged when the decrement is within this multiple of rounding."""
_SLOW_RATE = 0.1
"""A decrement that keeps this share of its last value shows linear convergence, and calls for the exact information."""
_DIVERGING_STEP = 0.5
"""But a step as long as this is on the way to an infinite estimate, where convergence is linear anyway."""
_MOST_APPROXIMATE_CYCLES = 40

Stepper = Callable[[Floats, Floats, Floats], tuple[Floats, float]]
"""From the coefficients, the score and the information, it gives a step and the fall in deviance that it predicts."""


class Descent(NamedTuple):
    """Where the iteration ended: `at` is the last evaluation, and `step` the last step."""

    coefficients: Floats
    at: Evaluation
    step: Floats
    cycles: int
    converged: bool


def _step(objective: Objective, score: Floats, information: Floats, free: Floats | None) -> Floats:
    """Solves information × step = score. Any negative eigenvalue is replaced by its absolute value."""
    if free is not None:
        score, information = score @ free, free.T @ information @ free
    if (root := inverse_root(information, _RIDGE)) is not None:
        step = root @ (score @ root)
    else:
        values, vectors = spectrum(information, objective.metric if free is None else free.T @ objective.metric @ free)
        step = vectors @ (score @ vectors / np.maximum(np.abs(values), _RIDGE * max(values[-1], 1)))
        if values[0] < -_SADDLE and score @ step < _SADDLE * objective.typical_weight:
            # At a saddle point the score is 0, so the step follows the direction of negative curvature.
            way = math.copysign(1, score @ vectors[:, 0]) * vectors[:, 0]
            step += way / reach(objective, way if free is None else free @ way)
    return np.asarray(step if free is None else free @ step)


def positive_definite(information: Floats) -> Floats:
    """Returns the matrix as it is, or else with the absolute eigenvalues that it has when its diagonal is 1."""
    if inverse_root(information, _DEFINITE) is not None:
        return information
    scales = np.sqrt(np.maximum(np.abs(information.diagonal()), LEAST_INFORMATION))
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    return np.asarray((vectors * np.abs(values)) @ vectors.T * np.outer(scales, scales))


def _is_finite(at: Evaluation) -> bool:
    return math.isfinite(at.deviance) and bool(
        np.isfinite(at.score).all() and np.isfinite(approximate_information(at)).all()
    )


def _line_search(
    objective: Objective, origin: Floats, before: float, step: Floats, decrement: float, longest: float
) -> tuple[Evaluation, float] | None:
    def moved(share: float) -> Evaluation | None:
        trial = objective.at(origin + share * step)
        # The derivatives are costly, so they are checked only at a point that would be accepted.
        is_lower = trial.deviance <= before - _SUFFICIENT_DECREASE * share * decrement + noise
        return trial if is_lower and _is_finite(trial) else None

    noise = rounding(objective, before) / 10
    return backtrack(moved, lambda trial: trial.deviance, before, decrement, noise, longest, _SUFFICIENT_DECREASE)


def descend(
    objective: Objective,
    start: Floats,
    control: Control = DEFAULTS,
    free: Floats | None = None,
    stepper: Stepper | None = None,
) -> Descent:
    """Minimises the deviance, along only the columns of `free` if that is given. A `stepper` replaces Newton's step.

    It has converged when its steps vanish; or when they gain nothing, as on the way to an infinite estimate.
    """
    coefficients, at, step = start, objective.at(start), 0 * start
    if not _is_finite(at):
        return Descent(start, at, step, 0, False)
    radius, previous, limit, wants_exact = _FIRST_RADIUS, math.inf, control.cycles or MOST_CYCLES, False
    for cycle in range(limit + 1):
        information = (
            at.information if wants_exact and np.isfinite(at.information).all() else approximate_information(at)
        )
        if stepper:
            step, decrement = stepper(coefficients, at.score, information)
        else:
            decrement = float(at.score @ (step := _step(objective, at.score, information, free)))
        length, noise = reach(objective, step), rounding(objective, at.deviance)
        if length < control.tolerance and decrement < control.tolerance * objective.typical_weight:
            return Descent(coefficients + step, at, step, max(cycle, 1), True)
        if _STALLED * previous <= decrement < noise:
            return Descent(coefficients, at, step, cycle, True)
        if cycle == limit:
            break
        is_slow = wants_exact or _SLOW_RATE * previous < decrement < 1
        wants_exact = cycle > _MOST_APPROXIMATE_CYCLES or (is_slow and length < _DIVERGING_STEP)
        longest = min(1.0, radius / length) if length else 1.0
        if (accepted := _line_search(objective, coefficients, at.deviance, step, decrement, longest)) is None:
            return Descent(coefficients, at, step, cycle, decrement < _NEAR_ROUNDING * noise)
        at, share = accepted
        # The radius shrinks to a step that had to be shortened, and grows to twice one that did not.
        radius = max(share * length, 1.0) if share < longest else max(radius, 2 * share * length)
        coefficients, previous = coefficients + share * step, decrement
        control.watch(cycle + 1, at.deviance)
    return Descent(coefficients, at, step, limit, False)


def null_space_basis(rows: Floats) -> Floats:
    """Returns an orthonormal basis, as columns, for the null space of some linearly independent rows."""
    return np.asarray(np.linalg.qr(rows.T, mode="complete")[0][:, len(rows) :])
