"""Detects separation in a model with several absorbed factors.

Separation by two factors alone is read from a graph, before any fit. Separation that needs the ordinary columns, or
three factors at once, is looked for among the rows that a descent is carrying towards their limits.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from glimpy.numeric.design.aliasing import without_noise
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.eliminated_factors.connected import components, graph_of
from glimpy.numeric.eliminated_factors.crossed import CrossedDesign
from glimpy.numeric.eliminated_factors.descent import CrossedDescent
from glimpy.numeric.eliminated_factors.information import least_squares
from glimpy.numeric.glm.linear_programmes import recession_direction
from glimpy.numeric.glm.separation import Recession, nearly_at_limit, open_sides, recession_along, verified
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import sparse

_DIRECTIONS = (8, 256)
"""The least and most random directions that may be drawn to span a null space. Each costs a regression."""
_MOST_ENTRIES = 3e7
"""The most rows times directions, which is some seconds' work."""
_STILL_MOVING = 1e-3
"""A row is suspect if the last step moved it towards its limit by this many `Problem.unit`s."""
_REAL_MOVE = 1e-7
"""A random direction has entries of the order of 1, so a smaller move than this is only the error of projecting it."""


class Undecided(Exception):
    """The rows that are not near a limit have too large a null space to be searched for a direction of recession."""


def _heights(graph: Any) -> Floats:
    """The length of the longest path to each node of a directed acyclic graph, by Kahn's topological sort."""
    heights, waiting = np.zeros(graph.shape[0]), np.bincount(graph.indices, minlength=graph.shape[0])
    nodes, height = np.flatnonzero(waiting == 0), 0
    while len(nodes):
        heights[nodes], height = height, height + 1
        reached, times = np.unique(graph[nodes].indices, return_counts=True)
        waiting[reached] -= times
        nodes = reached[waiting[reached] == 0]
    return heights


def recession_of_pair(design: CrossedDesign, signs: Floats, first: int, second: int) -> tuple[Recession, int] | None:
    """Finds the rows that two factors separate, and the number of connected sets that the other rows make.

    Write the effects as a for the first factor and -b for the second. A row that may fall requires a ≤ b, one that may
    rise requires b ≤ a, and any other requires both. In the graph of these inequalities the levels of a strongly
    connected component must be equal, and different components can be pulled apart.
    """
    table = design.table(first, second)
    count, sets = components(graph_of(table.links(signs <= 0), table.links(signs >= 0)), strong=True)
    of_first, of_second = sets[: table.shape[0]], sets[table.shape[0] :]
    one, other = of_first[design.codes[first]], of_second[design.codes[second]]
    if not (moved := one != other).any():
        design.sets[first, second] = count
        return None
    one, other, falls = one[moved], other[moved], signs[moved] < 0
    lower, higher = np.where(falls, one, other), np.where(falls, other, one)
    between = sparse.csr_array((np.ones(len(lower)), (lower, higher)), (count, count))
    heights, design.sets[first, second] = _heights(between), components(between)[0]
    direction = np.zeros(design.size)
    effects = direction[design.width :]
    effects[design.spans[first]], effects[design.spans[second]] = heights[of_first], -heights[of_second]
    return Recession(direction, signs * moved), count


def _null_projector(design: CrossedDesign) -> Callable[[Floats], Floats]:
    """Returns a function that puts a direction in the null space, by subtracting the regression of its move."""
    if not design.rows:
        return lambda direction: direction
    basis, joint = least_squares(design)
    return lambda direction: direction - basis.original(joint.regress(design.predict(direction))[0])


def _into_null_space(design: CrossedDesign, direction: Floats) -> Floats:
    return _null_projector(design)(direction)


def find_recession(descent: CrossedDescent) -> Recession | None:
    """Tries the estimates and the last step, and then searches among the rows that are near a limit or moving there."""
    problem, design = descent.problem, descent.design
    near = nearly_at_limit(problem, descent.point.eta)
    if descent.converged and not near.any():
        return None
    signs = open_sides(problem, descent.point.eta)
    recession = recession_along(design, signs, descent.coefficients, _into_null_space)
    if not (recession or descent.converged):
        recession = recession_along(design, signs, descent.step, _into_null_space)
    if not recession:
        suspects = (signs * near > 0) | (signs * design.predict(descent.step) > _STILL_MOVING * problem.unit)
        recession = _recession_among(design, signs, suspects) if suspects.any() else None
    return recession and recession._replace(direction=without_noise(recession.direction, design))


def _recession_among(design: CrossedDesign, signs: Floats, suspects: Bools) -> Recession | None:
    """Draws random directions in the null space of the other rows, until they span it. A linear programme then looks
    for a combination of them that moves the suspects only towards their limits."""
    project, random = _null_projector(design.take(np.flatnonzero(~suspects))), np.random.default_rng(0)
    directions, moves, is_spanned = list[Floats](), list[Floats](), False
    while not is_spanned and len(moves) < np.clip(_MOST_ENTRIES / design.rows, *_DIRECTIONS):
        for _ in range(len(moves) or 2):
            directions.append(project(random.standard_normal(design.size) / design.spreads))
            moves.append(design.predict(directions[-1])[suspects])
        columns, singular_values, mixtures = np.linalg.svd(np.array(moves).T, full_matrices=False)
        rank = int(np.sum(singular_values > _REAL_MOVE))
        is_spanned = rank < len(moves)
    if not rank:
        return None
    movable = np.abs(columns[:, :rank]).max(axis=1) > _REAL_MOVE / 10
    small = Design([Part(variate=column) for column in columns[movable, :rank].T], int(movable.sum()))
    if found := recession_direction(small, signs[suspects][movable]):
        (weights, is_moved), moved = found, np.zeros(design.rows, bool)
        moved[np.flatnonzero(suspects)[movable][is_moved]] = True
        direction = weights / singular_values[:rank] @ mixtures[:rank] @ np.array(directions)
        if recession := verified(design, signs, direction, moved, _into_null_space):
            return recession
    if not is_spanned:
        raise Undecided
    return None
