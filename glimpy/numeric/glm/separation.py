"""Finds the rows whose fitted values go to a limit, so that some estimates are infinite.

They are the rows that some direction in the parameters moves only towards their limits, while it leaves
every other row still. A direction is believed only once it is shown to lie in the null space of those others.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import examine, is_well_conditioned, without_noise
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.descent import steady_information
from glimpy.numeric.glm.problem import End, Problem
from glimpy.numeric.glm.recession import can_move_all, recession
from glimpy.numeric.glm.solution import moves_along
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_NEAR = 1e-6
"""A mean's distance from its limit, as a share of the typical mean's. It only raises a suspicion, so it is lax."""
_MOST_SIGN_WORK = 2_000_000
"""Entries in all the linear programmes, one for each parameter: about a second's work."""


class Escape(NamedTuple):
    """A direction, and for each row the side (-1, +1, or 0 for none) to which it sends the linear predictor."""

    direction: Floats
    sides: Floats | Ints


def _limits(problem: Problem) -> list[End]:
    """The ends that an infinite linear predictor reaches with a finite mean."""
    return [end for end in problem.ends if math.isinf(end.eta) and math.isfinite(end.mean)]


def _at_or_past(problem: Problem, end: End) -> Bools:
    return problem.y <= end.mean if end.mean < problem.typical_mean else problem.y >= end.mean


def pulls(problem: Problem) -> Floats:
    """For each row, the side towards which its deviance falls for ever; 0 if there is none."""
    sides = problem.design.filled(0.0)
    for end in _limits(problem):
        sides = np.where(_at_or_past(problem, end), end.side, sides)
    return sides


def can_escape(problem: Problem) -> bool:
    return any(
        problem.response_range[0] <= end.mean
        if end.mean < problem.typical_mean
        else problem.response_range[1] >= end.mean
        for end in _limits(problem)
    )


def nearly_at_limit(problem: Problem, eta: Floats) -> Floats:
    """For each row, the side on which its fitted value has all but reached a limit; 0 if it has not."""
    sides = problem.design.filled(0.0)
    for end in _limits(problem):
        near = np.array([end.mean + _NEAR * (problem.typical_mean - end.mean)])
        sides = np.where((eta - problem.link.predictor(near)[0]) * end.side > 0, end.side, sides)
    return sides


def rest_has_full_rank(design: Design, near: Floats) -> bool:
    """Whether the rows that are not near a limit pin every parameter down, so that none can be infinite."""
    rest = np.flatnonzero(near == 0)
    for rows in [rest[::17], rest] if len(rest) > 200 * design.size else [rest]:
        if len(rows) >= max(design.size, 1):
            gram = design.take(rows).gram()
            if gram.diagonal.all() and is_well_conditioned(gram):
                return True
    return False


def has_lost_a_parameter(problem: Problem, coefficients: Floats) -> bool:
    """Whether some estimate rests only on rows so far out that their weights have underflowed."""
    weights = problem.curvature("expected", problem.means(coefficients))
    is_lost = np.where(weights < 1e-280, 1.0, 0.0)
    return bool(is_lost.any()) and not rest_has_full_rank(problem.design, is_lost)


def absorbed_escape(problem: Problem) -> Escape | None:
    """The absorbed levels in which every row pulls the same way."""
    design = problem.design
    if design.groups is None or not can_escape(problem):
        return None
    sides = np.zeros(design.levels)
    for end in _limits(problem):
        held = design.level_sums((~_at_or_past(problem, end)).astype(float))
        sides[(held == 0) & (design.level_counts > 0)] = end.side
    if not sides.any():
        return None
    return Escape(np.concatenate([np.zeros(design.width), sides]), sides.astype(np.int8)[design.groups])


def _proved(design: Design, signs: Floats, direction: Floats, moved: Bools) -> Escape | None:
    for _ in range(8):
        if not moved.any():
            break
        rest = design.take(np.flatnonzero(~moved))
        basis = examine(rest)
        exact = direction[: design.width][basis.aliased] @ basis.null_space
        if rest.groups is not None:
            emptied = design.width + np.flatnonzero(rest.level_counts == 0)
            exact[emptied] = direction[emptied]
        holds = signs * design.predict(exact) > 0.5 * np.abs(design.predict(direction))
        if (holds | ~moved).all():
            return Escape(exact, signs * moved)
        moved = moved & holds
    return None


def find_escape(problem: Problem, coefficients: Floats, step: Floats) -> Escape | None:
    design = problem.design
    signs = pulls(problem)
    if problem.family.mean_range != problem.link.mean_range and math.isinf(problem.family.mean_range[0]):
        # A Normal deviance stays finite at the link's limit, so rows can go there against their own pull.
        signs = np.where(signs, signs, nearly_at_limit(problem, problem.eta(coefficients)))
    # The estimates themselves, or the last step, often point the way, and spare the linear programme.
    for direction in (coefficients, step):
        move = design.predict(direction)
        largest = np.abs(move).max()
        moved = signs * move > 1e-4 * largest
        if np.where(moved, 0, np.abs(move)).max() < 1e-2 * largest and (
            escape := _proved(design, signs, direction, moved)
        ):
            return escape
    found = recession(design, signs)
    return found and _proved(design, signs, *found)


def of_unit_size(direction: Floats, design: Design) -> Floats:
    """A last step can be 10²⁰ long, and beside it another direction would pass for rounding."""
    return np.asarray(direction / np.abs(direction * design.spreads).max())


def moving_only(rows: Ints, direction: Floats, design: Design) -> Floats:
    """The direction, cleared of errors that would send other rows to a limit too.

    One from an unsettled descent has small false entries, and dropping only one of two that cancel is as bad.
    """

    def strays(candidate: Floats) -> int:
        return abs(int(np.sum(moves_along(design, candidate) != 0)) - len(rows))

    if not strays(cleaned := without_noise(direction, design)):
        return cleaned
    if len(rest := np.flatnonzero(np.abs(moved := design.predict(direction)) < np.abs(moved[rows]).min())):
        # Least squares takes out what moves the rest.
        basis = examine(design.take(rest))
        sums = basis.design.project(moved[rest], basis.design.filled(1.0))
        direction = direction - basis.original(steady_information(basis.design, sums).solve(sums.score))
    return min((without_noise(direction, design, share) for share in (1e-10, 1e-7, 1e-5, 1e-13)), key=strays)


def forced_signs(design: Design, rows: Ints, direction: Floats, free: Floats, signs: Floats) -> Floats:
    """`signs`, with 0 for each parameter that need not move: some other mixture of the `free` directions also
    sends all of `rows` to their limits. A large problem, or one with no parameter left, keeps them all."""
    sizes = np.abs(free * design.spreads).max(axis=1)
    free = free[sizes > 1e-9 * sizes.max(initial=0)] / sizes[sizes > 1e-9 * sizes.max(initial=0), None]
    if design.levels or len(free) < 2 or len(rows) * len(free) * np.count_nonzero(signs) > _MOST_SIGN_WORK:
        return signs
    escaping = design.dense(rows)
    moves = np.sign(escaping @ direction)[:, None] * (escaping @ free.T)
    forced = signs.copy()
    for column in np.flatnonzero(signs):
        if can_move_all(moves, signs[column] * design.spreads[column] * free[:, column]):
            forced[column] = 0
    return forced if forced.any() else signs
