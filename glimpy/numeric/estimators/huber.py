"""Huber's M-estimates of a linear model, by iteratively reweighted least squares."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

CORNER = 1.345
"""Standard deviations, beyond which a residual counts by its size and not its square. Normal data lose 5%."""
_MAD = 0.6745
"""The median size of a standard Normal variable, rounded as in MASS."""
_MOST_CYCLES = 2000


class HuberFit(NamedTuple):
    """The solution's covariance is that of least squares with a scale of 1. Its deviance is the sum of the squared
    residuals, with the large ones cut down."""

    solution: Solution
    deviation: float


def robustness_weights(residuals: Floats, deviation: float) -> Floats:
    return np.asarray(CORNER * deviation / np.maximum(np.abs(residuals), CORNER * deviation))


def _median(values: Floats, counts: Floats | None) -> float:
    """That of the values written out as often as they count, in any unit of the counts."""
    if counts is None:
        return float(np.median(values))
    order = np.argsort(values)
    shares = np.cumsum(counts[order]) / counts.sum()
    return float(values[order[np.searchsorted(shares, [0.5 - 1e-12, 0.5 + 1e-12])]].mean())


def fit_huber(problem: Problem, control: Control, deviation: float | None = None) -> HuberFit:
    """Unless it is given, the standard `deviation` is found from the median size of the residuals at each cycle.

    A weight that divides the variance scales its residual before that is cut. One that counts multiplies the loss.
    """
    basis = examine(problem.design)
    design, gaps = basis.design, problem.y - problem.offsets
    counts = problem.weight if problem.weights_are_counts else None
    roots = np.sqrt(problem.weights) if counts is None else np.ones(len(gaps))
    least_squares = design.gram(np.array(problem.weights)).factorise()
    coefficients, weights, information = np.zeros(design.size), np.array(problem.weights), least_squares
    noise = 1e-14 * float(np.abs(roots * gaps).max())
    for cycle in range(1, (control.cycles or _MOST_CYCLES) + 1):
        change = design.predict(step := information.solve(design.project(weights * gaps).score))
        coefficients, gaps = coefficients + step, gaps - change
        residuals = roots * gaps
        spread = deviation or _median(np.abs(residuals), counts) / _MAD
        if not spread > 1e3 * noise:
            message = "more than half of the units are fitted exactly, so the robust scale is 0"
            raise FitError(message, "Fix one with $SCALE, or use $METHOD FISHER.")
        cut = np.minimum(np.abs(residuals), CORNER * spread)
        deviance = float((cut if counts is None else counts * cut) @ (2 * np.abs(residuals) - cut))
        control.watch(cycle, deviance)
        if converged := cycle > 1 and bool(np.abs(roots * change).max() < 1e-10 * spread + noise):
            break
        weights = problem.weights * robustness_weights(residuals, spread)
        information = design.gram(weights).factorise()
    return HuberFit(Solution.assemble(basis, coefficients, least_squares, deviance, cycle, converged), spread)
