"""The best of the optima that were reached from several starting values."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

Optimum = TypeVar("Optimum")

DISTINCT_DEVIANCE = 1e-3
"""Two local minima are reported as different if their deviances differ by more than this."""


def best_of_starts(
    optima: Sequence[Optimum],
    deviance: Callable[[Optimum], float],
    converged: Callable[[Optimum], bool],
    tie: float = 0.0,
) -> tuple[Optimum, float]:
    """Returns the optimum of least deviance, and the deviance of the next best local minimum (infinite if none).

    Deviances within `tie` of the least count as equal. Among those the first that converged is chosen, so that the
    result does not depend on rounding.
    """
    least = min(map(deviance, optima))
    best = max((optimum for optimum in optima if deviance(optimum) <= least + tie), key=converged)
    others = (deviance(optimum) for optimum in optima if converged(optimum))
    return best, min((other for other in others if other > least + DISTINCT_DEVIANCE), default=math.inf)
