"""Huber's (1964) M-estimates of a linear model, by iteratively reweighted least squares."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

CORNER = 1.345
"""The tuning constant, in standard deviations, beyond which the loss is linear. It is 95% efficient for Normal data."""
_MAD = 0.6745
"""The median absolute deviation of a standard Normal variable, rounded as in MASS."""
_MOST_CYCLES = 2000
"""Reweighting converges only linearly, and slowly where many residuals are large."""
_TOLERANCE = 1e-10
"""The fit has converged when no fitted value moves by this share of the standard deviation."""
_ROUNDING = 1e-14
"""A residual errs by about this share of the largest response."""
_LEAST_SCALE = 1e3
"""A standard deviation that is within this many rounding errors of 0 shows an exact fit."""
_EXACTLY_HALF = 1e-12
"""A cumulative share this near one half is that, and the median lies midway to the next value."""


class HuberFit(NamedTuple):
    """The solution's covariance is that of least squares with a scale of 1, and its deviance is twice Huber's loss."""

    solution: Solution
    deviation: float


def robustness_weights(residuals: Floats, deviation: float) -> Floats:
    return np.asarray(CORNER * deviation / np.maximum(np.abs(residuals), CORNER * deviation))


def _median(values: Floats, counts: Floats | None) -> float:
    """The weighted median, which is that of the values written out as often as they count."""
    if counts is None:
        return float(np.median(values))
    order = np.argsort(values)
    shares = np.cumsum(counts[order]) / counts.sum()
    return float(values[order[np.searchsorted(shares, [0.5 - _EXACTLY_HALF, 0.5 + _EXACTLY_HALF])]].mean())


def fit_huber(problem: Problem, control: Control, deviation: float | None = None) -> HuberFit:
    """Unless it is given, the standard `deviation` is estimated at each cycle by the median absolute residual.

    A weight that divides the variance scales its residual before that is clipped. One that counts multiplies the loss.
    """
    basis = find_aliasing(problem.design)
    design, raw = basis.design, problem.y - problem.offsets
    counts = problem.weight if problem.weights_are_counts else None
    roots = np.sqrt(problem.weights) if counts is None else np.ones(len(raw))
    least_squares = design.gram(np.array(problem.weights)).factorise()
    coefficients, weights, information = np.zeros(design.size), np.array(problem.weights), least_squares
    noise = _ROUNDING * float(np.abs(roots * raw).max())
    for cycle in range(1, (control.cycles or _MOST_CYCLES) + 1):
        change = design.predict(step := information.solve(design.project(weights * raw).score))
        coefficients, raw = coefficients + step, raw - change
        residuals = roots * raw
        sigma = deviation or _median(np.abs(residuals), counts) / _MAD
        if not sigma > _LEAST_SCALE * noise:
            message = "more than half of the units are fitted exactly, so the robust scale is 0"
            raise FitError(message, "Fix one with $SCALE, or use $METHOD FISHER.")
        clipped = np.minimum(np.abs(residuals), CORNER * sigma)
        deviance = float((clipped if counts is None else counts * clipped) @ (2 * np.abs(residuals) - clipped))
        control.watch(cycle, deviance)
        if converged := cycle > 1 and bool(np.abs(roots * change).max() < _TOLERANCE * sigma + noise):
            break
        weights = problem.weights * robustness_weights(residuals, sigma)
        information = design.gram(weights).factorise()
    return HuberFit(Solution.assemble(basis, coefficients, least_squares, deviance, cycle, converged), sigma)
