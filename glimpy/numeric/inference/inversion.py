"""Where a function of one variable takes a given value."""

from collections.abc import Callable

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize

Curve = Callable[[Floats], Floats]
_MOST_STEPS = 5000
"""Doubling out to the largest float, and halving down to the smallest, take about 3,200."""


def inverse(rising: Curve, targets: Floats, start: float, step: float) -> tuple[Floats, Floats]:
    """Walks from `start` towards each target for as long as the function is valid and still rises.

    It gives where each walk ended, and the function's slope there: NaN if the target was not reached.
    """
    x, steps = np.full(len(targets), start), np.where(targets > rising(np.array([start])), step, -step)
    sides, here = np.sign(steps), rising(x)
    for _ in range(_MOST_STEPS):
        ahead = x + steps
        if not (is_moving := (ahead != x) & (np.abs(x) < 1e300) & ~np.isnan(targets)).any():
            break
        value, before = rising(ahead), rising(ahead - 1e-6 * steps)
        is_good = is_moving & (sides * (value - here) >= 0) & (sides * (value - before) >= 0)
        is_good &= sides * (targets - value) >= 0
        x, here, steps = np.where(is_good, ahead, x), np.where(is_good, value, here), steps * np.where(is_good, 2, 0.5)
    gap = 1e-6 * np.where(x, np.abs(x), step)
    slopes = (rising(x + gap) - rising(x - gap)) / (2 * gap)
    is_reached = np.abs(here - targets) <= 1e-9 * (np.abs(here) + np.abs(slopes) * step)
    x = np.where(np.abs(x) < 1e-150, 0, np.where(np.abs(x) > 1e150, sides * np.inf, x))
    return np.where(np.isnan(targets), np.nan, x), np.where(is_reached, slopes, np.nan)


def roots(function: Curve, grid: Floats) -> list[float]:
    """One for each change of sign along the grid."""
    values, tolerance = function(grid), 1e-13 * (grid[-1] - grid[0])
    changes = np.flatnonzero(((values[:-1] < 0) != (values[1:] < 0)) & np.isfinite(values[:-1] + values[1:]))
    return [
        optimize.brentq(lambda x: function(np.array([x]))[0], grid[i], grid[i + 1], xtol=tolerance) for i in changes
    ]
