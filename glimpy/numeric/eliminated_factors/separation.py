"""Finds the rows whose fitted values go to a limit, among several absorbed factors.

What two factors do by themselves is read from a graph, before any fit. What needs the columns, or three factors at
once, is looked for among the rows that a descent is carrying off.
"""

from typing import Any

import numpy as np

from glimpy.numeric.design.aliasing import without_noise
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.eliminated_factors.connected import components, graph_of
from glimpy.numeric.eliminated_factors.crossed import Crossed
from glimpy.numeric.eliminated_factors.information import least_squares
from glimpy.numeric.glm.recession import recession
from glimpy.numeric.glm.separation import Escape
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import sparse

_MOST_DIRECTIONS = 256
_MOST_ENTRIES = 3e7
"""Rows times the directions that are tried: some seconds' work."""


class Undecided(Exception):
    """The rows that are not near a limit leave too much free to tell whether any estimate is infinite."""


def _heights(graph: Any) -> Floats:
    """The length of the longest path to each node of a graph that has no cycles."""
    heights, waiting = np.zeros(graph.shape[0]), np.bincount(graph.indices, minlength=graph.shape[0])
    nodes, height = np.flatnonzero(waiting == 0), 0
    while len(nodes):
        heights[nodes], height = height, height + 1
        reached, times = np.unique(graph[nodes].indices, return_counts=True)
        waiting[reached] -= times
        nodes = reached[waiting[reached] == 0]
    return heights


def escape_of_pair(design: Crossed, signs: Floats, first: int, second: int) -> tuple[Escape, int] | None:
    """With effects a for the first factor and -b for the second, a row that may fall asks that a ≤ b, one that may
    rise that b ≤ a, and any other both. Levels on a cycle of these must be equal, and all the others can be pulled
    apart. So this finds every level whose rows pull one way, those that it exposes in turn, and whole sets of them.
    It comes with the number of connected sets that the other rows make."""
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
    return Escape(direction, signs * moved), count


class _Stillness:
    """Changes directions as little as will leave some rows still."""

    def __init__(self, design: Crossed, still: Bools):
        self._rest = design.take(np.flatnonzero(still))
        self._fit = least_squares(self._rest) if still.any() else None

    def __call__(self, direction: Floats) -> Floats:
        if self._fit is None:
            return direction
        basis, joint = self._fit
        return direction - basis.original(joint.regress(self._rest.predict(direction))[0])


def _proved(design: Crossed, signs: Floats, direction: Floats, moved: Bools) -> Escape | None:
    """A direction is believed once it leaves every other row still."""
    move = np.abs(design.predict(direction))
    for _ in range(8):
        if not moved.any():
            break
        exact = _Stillness(design, ~moved)(direction)
        holds = signs * design.predict(exact) > 0.5 * move
        if holds[moved].all():
            return Escape(without_noise(exact, design), signs * moved)
        moved = moved & holds
    return None


def escape_along(design: Crossed, signs: Floats, direction: Floats) -> Escape | None:
    """If a direction, such as the last step, all but points the way."""
    move = design.predict(direction)
    moved = signs * move > 1e-4 * np.abs(move).max()
    is_clear = np.abs(move[~moved]).max(initial=0) < 1e-2 * np.abs(move).max()
    return _proved(design, signs, direction, moved) if is_clear else None


def escape_among(design: Crossed, signs: Floats, suspects: Bools) -> Escape | None:
    """Random directions that leave the other rows still soon span all that do. A linear programme then looks for a
    mixture that moves the suspects only towards their limits."""
    stilled, random = _Stillness(design, ~suspects), np.random.default_rng(0)
    directions, moves, is_spanned = list[Floats](), list[Floats](), False
    while not is_spanned and len(moves) < max(min(_MOST_DIRECTIONS, _MOST_ENTRIES / design.rows), 8):
        for _ in range(len(moves) or 2):
            directions.append(stilled(random.standard_normal(design.size) / design.spreads))
            moves.append(design.predict(directions[-1])[suspects])
        columns, sizes, mixtures = np.linalg.svd(np.array(moves).T, full_matrices=False)
        rank = int(np.sum(sizes > 1e-7))
        is_spanned = rank < len(moves)
    if not rank:
        return None
    movable = np.abs(columns[:, :rank]).max(axis=1) > 1e-8
    small = Design([Part(variate=column) for column in columns[movable, :rank].T], int(movable.sum()))
    if found := recession(small, signs[suspects][movable]):
        moved = np.zeros(design.rows, bool)
        moved[np.flatnonzero(suspects)[movable][found[1]]] = True
        if escape := _proved(design, signs, found[0] / sizes[:rank] @ mixtures[:rank] @ np.array(directions), moved):
            return escape
    if not is_spanned:
        raise Undecided
    return None
