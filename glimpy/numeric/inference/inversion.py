"""Root finding for inverse prediction: where a function of one variable takes a given value."""

from collections.abc import Callable

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize

Curve = Callable[[Floats], Floats]
_MOST_STEPS = 5000
"""Doubling out to the largest float, and halving down to the smallest, take about 3,200 steps."""
_LARGEST = 1e300
"""A walk stops here, before it overflows."""
_AS_IF_INFINITE = 1e150
"""A walk that ends beyond this was going to infinity, and one that ends within its reciprocal was going to 0."""
_DIFFERENCE = 1e-6
"""A slope is taken across this share of a step or of x, which is short but well above rounding error."""
_REACHED = 1e-9
"""A walk that ends within this share of its target has reached it, and was not stopped by a turning point."""
_ROOT_TOLERANCE = 1e-13
"""A root is found to this share of the grid's span, which is nearly all its digits."""


def inverse(rising: Curve, targets: Floats, start: float, step: float) -> tuple[Floats, Floats]:
    """Walks from `start` towards each target for as long as the function is valid and still rises.

    It gives where each walk ended, and the function's slope there, which is NaN if the target was not reached.
    """
    x, steps = np.full(len(targets), start), np.where(targets > rising(np.array([start])), step, -step)
    sides, here = np.sign(steps), rising(x)
    for _ in range(_MOST_STEPS):
        ahead = x + steps
        if not (is_moving := (ahead != x) & (np.abs(x) < _LARGEST) & ~np.isnan(targets)).any():
            break
        value, before = rising(ahead), rising(ahead - _DIFFERENCE * steps)
        is_good = is_moving & (sides * (value - here) >= 0) & (sides * (value - before) >= 0)
        is_good &= sides * (targets - value) >= 0
        x, here, steps = np.where(is_good, ahead, x), np.where(is_good, value, here), steps * np.where(is_good, 2, 0.5)
    gap = _DIFFERENCE * np.where(x, np.abs(x), step)
    slopes = (rising(x + gap) - rising(x - gap)) / (2 * gap)
    is_reached = np.abs(here - targets) <= _REACHED * (np.abs(here) + np.abs(slopes) * step)
    x = np.where(np.abs(x) < 1 / _AS_IF_INFINITE, 0, np.where(np.abs(x) > _AS_IF_INFINITE, sides * np.inf, x))
    return np.where(np.isnan(targets), np.nan, x), np.where(is_reached, slopes, np.nan)


def roots(function: Curve, grid: Floats) -> list[float]:
    """Finds one root by Brent's method for each change of sign along the grid."""
    values, tolerance = function(grid), _ROOT_TOLERANCE * (grid[-1] - grid[0])
    changes = np.flatnonzero(((values[:-1] < 0) != (values[1:] < 0)) & np.isfinite(values[:-1] + values[1:]))
    return [
        optimize.brentq(lambda x: function(np.array([x]))[0], grid[i], grid[i + 1], xtol=tolerance) for i in changes
    ]
