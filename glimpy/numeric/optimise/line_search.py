"""A backtracking line search with Armijo's condition (Nocedal and Wright, 2006, section 3.1)."""

from collections.abc import Callable, Sequence
from typing import TypeVar

Point = TypeVar("Point")

SUFFICIENT_DECREASE = 0.1
"""A step is accepted if the objective falls by this share of what a quadratic model predicts."""
HALVINGS = tuple(0.5**count for count in range(40))
"""After these halvings a step is 10⁻¹² of its first length, and its effect is lost in rounding."""


def backtrack(
    moved: Callable[[float], Point | None],
    objective: Callable[[Point], float],
    before: float,
    decrement: float,
    noise: float = 0.0,
    longest: float = 1.0,
    sufficient: float = SUFFICIENT_DECREASE,
    shares: Sequence[float] = HALVINGS,
) -> tuple[Point, float] | None:
    """Shortens a step's length t, from `longest`, until objective ≤ before - sufficient × t × decrement + noise.

    `moved(t)` evaluates the point that far along the step, or gives None where that is not valid. `decrement` is the
    fall predicted for the whole step, and `noise` allows for rounding. The `shares` of `longest` are tried in turn. The
    result is the accepted point with its t, or None if no length is acceptable.
    """
    for share in shares:
        length = longest * share
        point = moved(length)
        if point is not None and objective(point) <= before - sufficient * length * decrement + noise:
            return point, length
    return None
