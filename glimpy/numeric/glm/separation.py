"""Detects complete and quasi-complete separation, under which some estimates are infinite (Albert and Anderson, 1984).

A direction of recession moves some rows only towards the limits of their means, and leaves every other row still, so
the deviance falls along it for ever. A candidate is accepted only once it lies in the null space of those other rows.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing, is_well_conditioned
from glimpy.numeric.design.information import NEGLIGIBLE_WEIGHT
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.linear_programmes import recession_direction
from glimpy.numeric.glm.problem import End, Problem
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_NEAR = 1e-6
"""A mean is near its limit at this share of the typical mean's distance. That only raises a suspicion, so it is lax."""
_MOVED = 1e-4
"""A candidate direction moves a row if it does so by this share of the largest move."""
_ALMOST_STILL = 1e-2
"""A candidate that moves any other row by this share of the largest move is not worth projecting."""
_MOST_PROJECTIONS = 8
"""Each projection of a candidate may show that fewer rows move. One that has not settled by then is given up."""
_SAMPLED_ONE_IN = 17
"""A test of rank tries a sample first. A prime stride does not keep in step with the layout of a table."""
_ROWS_FOR_A_SAMPLE = 200
"""With this many rows for each parameter, that sample is likely to have full rank if the whole has."""

Projection = Callable[[Any, Floats], Floats]
"""Takes a design and a direction, and returns a nearby direction that lies in the design's null space."""


class Recession(NamedTuple):
    """A direction of recession, and the side to which it sends each row's linear predictor: -1, +1, or 0 for none."""

    direction: Floats
    sides: Floats | Ints


def _limits(problem: Problem) -> list[End]:
    """The ends at which the linear predictor is infinite but the mean is finite."""
    return [end for end in problem.ends if math.isinf(end.eta) and math.isfinite(end.mean)]


def _at_or_past(problem: Problem, end: End, y: Floats) -> Bools:
    return y <= end.mean if end.mean < problem.typical_mean else y >= end.mean


def recession_sides(problem: Problem) -> Floats:
    """For each row, the side towards which its deviance falls for ever, or 0 if there is none."""
    sides = problem.design.filled(0.0)
    for end in _limits(problem):
        sides = np.where(_at_or_past(problem, end, problem.y), end.side, sides)
    return sides


def can_be_separated(problem: Problem) -> bool:
    """Whether any response is at a limit, as a count of 0 is. If none is, there can be no separation."""
    return any(_at_or_past(problem, end, np.array(problem.response_range)).any() for end in _limits(problem))


def nearly_at_limit(problem: Problem, eta: Floats) -> Floats:
    """For each row, the side on which its fitted value has all but reached a limit, or 0 if it has not."""
    sides = problem.design.filled(0.0)
    for end in _limits(problem):
        near = np.array([end.mean + _NEAR * (problem.typical_mean - end.mean)])
        sides = np.where((eta - problem.link.predictor(near)[0]) * end.side > 0, end.side, sides)
    return sides


def open_sides(problem: Problem, eta: Floats) -> Floats:
    """The side to which each row may go. A Normal deviance stays finite at the link's limit, so a row that is
    nearly there may go on, even though its own deviance rises."""
    sides = recession_sides(problem)
    return np.where(sides, sides, nearly_at_limit(problem, eta)) if math.isinf(problem.family.mean_range[0]) else sides


def rest_has_full_rank(design: Design, near: Floats) -> bool:
    """Whether the rows that are not `near` a limit identify every parameter, so that none can be infinite."""
    rest = np.flatnonzero(near == 0)
    for rows in [rest[::_SAMPLED_ONE_IN], rest] if len(rest) > _ROWS_FOR_A_SAMPLE * design.size else [rest]:
        if len(rows) >= max(design.size, 1):
            gram = design.take(rows).gram()
            if gram.diagonal.all() and is_well_conditioned(gram):
                return True
    return False


def has_lost_a_parameter(problem: Problem, coefficients: Floats) -> bool:
    """Whether some estimate rests only on rows so far out that their weights have underflowed."""
    weights = problem.curvature("expected", problem.means(coefficients))
    is_lost = np.where(weights < NEGLIGIBLE_WEIGHT, 1.0, 0.0)
    return bool(is_lost.any()) and not rest_has_full_rank(problem.design, is_lost)


def absorbed_recession(problem: Problem) -> Recession | None:
    """Finds the absorbed levels in which every response is at the same limit."""
    design = problem.design
    if design.groups is None or not can_be_separated(problem):
        return None
    sides = np.zeros(design.levels)
    for end in _limits(problem):
        held = design.level_sums((~_at_or_past(problem, end, problem.y)).astype(float))
        sides[(held == 0) & (design.level_counts > 0)] = end.side
    if not sides.any():
        return None
    return Recession(np.concatenate([np.zeros(design.width), sides]), sides.astype(np.int8)[design.groups])


def _into_null_space(design: Design, direction: Floats) -> Floats:
    """The null vector that agrees with the direction at each aliased column and each empty level."""
    basis = find_aliasing(design)
    exact = direction[: design.width][basis.aliased] @ basis.null_space
    if design.levels:
        emptied = design.width + np.flatnonzero(design.level_counts == 0)
        exact[emptied] = direction[emptied]
    return exact


def verified(design: Design, signs: Floats, direction: Floats, moved: Bools, project: Projection) -> Recession | None:
    """Projects a candidate so that it leaves all but the `moved` rows exactly still. Any of those that then keeps
    under half of its move is held still too, and the projection is repeated."""
    move = np.abs(design.predict(direction))
    for _ in range(_MOST_PROJECTIONS):
        if not moved.any():
            break
        exact = project(design.take(np.flatnonzero(~moved)), direction)
        still_moves = signs * design.predict(exact) > move / 2
        if (still_moves | ~moved).all():
            return Recession(exact, signs * moved)
        moved = moved & still_moves
    return None


def recession_along(design: Design, signs: Floats, direction: Floats, project: Projection) -> Recession | None:
    """Tests whether a direction is close to one of recession, as the estimates or the last step often are."""
    move = design.predict(direction)
    largest = np.abs(move).max()
    moved = signs * move > _MOVED * largest
    is_close = np.where(moved, 0, np.abs(move)).max() < _ALMOST_STILL * largest
    return verified(design, signs, direction, moved, project) if is_close else None


def find_recession(problem: Problem, coefficients: Floats, step: Floats) -> Recession | None:
    """Tries the estimates and the last step first, which often spares the linear programme."""
    design, signs = problem.design, open_sides(problem, problem.eta(coefficients))
    for direction in (coefficients, step):
        if recession := recession_along(design, signs, direction, _into_null_space):
            return recession
    found = recession_direction(design, signs)
    return found and verified(design, signs, *found, _into_null_space)
