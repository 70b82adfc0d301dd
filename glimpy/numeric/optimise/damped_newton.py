"""Newton's method with a line search, for any objective. The caller supplies the step, and so the linear algebra."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

from glimpy.numeric.optimise.line_search import Point, backtrack

MOST_STEPS = 200
_STALLED = 0.25
"""Newton's decrement falls quadratically near a minimum. One that keeps this share of its last value, and is within
the objective's rounding error, can fall no further."""


@dataclass(frozen=True)
class Step(Generic[Point]):
    """`moved(t)` evaluates the point at a share t of the step, starting from t = `longest`.

    `decrement` is Newton's, score' H⁻¹ score: the fall in deviance that a quadratic model predicts. `may_stop` is false
    where H had to be altered to make it positive definite, since a small decrement then does not show a minimum.
    """

    moved: Callable[[float], Point | None]
    decrement: float
    longest: float = 1.0
    may_stop: bool = True


@dataclass(frozen=True)
class Minimum(Generic[Point]):
    """The last accepted point, and the step from it, which was not taken."""

    point: Point
    step: Step[Point]
    converged: bool


def minimise(
    start: Point,
    objective: Callable[[Point], float],
    step_from: Callable[[Point], Step[Point]],
    tolerance: float,
    noise: Callable[[float], float],
    most_steps: int = MOST_STEPS,
) -> Minimum[Point]:
    """It has converged when the decrement is below `tolerance`, or has stalled within `noise(objective)`."""
    point, previous = start, math.inf
    for _ in range(most_steps):
        step, value = step_from(point), objective(point)
        has_stalled = _STALLED * previous < step.decrement < noise(value)
        if step.may_stop and (step.decrement < tolerance or has_stalled):
            return Minimum(point, step, True)
        accepted = backtrack(step.moved, objective, value, step.decrement, noise(value), step.longest)
        if accepted is None:
            return Minimum(point, step, False)
        point, previous = accepted[0], step.decrement
    return Minimum(point, step_from(point), False)
