"""Packs several small factors into one joint factor, so that a pass over the rows makes few table look-ups."""

import math
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple, cast

import numpy as np

from glimpy.numeric.design.parts import Cells, Part, joint_codes
from glimpy.numeric.support.arrays import Floats, Ints

CAPACITY = 256
"""The most cells in a pack. The two-way table for a pair of packs then fits the processor's second-level cache."""
WIDE = 8192
"""The most cells in a pack that is never crossed with another. Its table and its totals then take 128 kB."""
_MOST_MEMBERS = 16
"""Factors of one level add no cells, so this keeps a pack within numpy's limit on the number of axes."""


class Layout(NamedTuple):
    """The codes of the factors in a pack, their numbers of levels, and their joint code."""

    members: tuple[Ints, ...]
    shape: tuple[int, ...]
    codes: Ints


class Pack(NamedTuple):
    layout: Layout
    cells: Cells
    variate: Floats | None
    columns: Ints


class Placed(NamedTuple):
    """A part, and the numbers of its columns in the design."""

    part: Part
    columns: Ints


def _pack(layout: Layout, placed: Sequence[Placed], variate: Floats | None) -> Pack:
    columns = np.concatenate([columns for _, columns in placed])
    if len(placed) == len(layout.members) == 1:
        return Pack(layout, placed[0].part.cells, variate, columns)
    size = math.prod(layout.shape)
    levels = dict(zip(map(id, layout.members), np.unravel_index(np.arange(size), layout.shape)))
    blocks = [
        np.ones((size, 1)) if part.codes is None else part.cells.rows(levels[id(part.codes)]) for part, _ in placed
    ]
    return Pack(layout, Cells.coded(np.hstack(blocks)), variate, columns)


def _new_layouts(parts: Sequence[Part], capacity: int) -> list[Layout]:
    """Assigns the factors to packs by first-fit decreasing bin packing."""
    counts = {id(part.codes): (part.codes, part.cells.number) for part in parts if part.codes is not None}
    bins: list[list[tuple[Ints, int]]] = []
    for own, number in sorted(counts.values(), key=itemgetter(1), reverse=True):
        roomy = (b for b in bins if len(b) < _MOST_MEMBERS and math.prod(n for _, n in b) * number <= capacity)
        if (chosen := next(roomy, None)) is None:
            bins.append([(own, number)])
        else:
            chosen.append((own, number))
    layouts = []
    for members in bins:
        codes, shape = zip(*members)
        layouts.append(Layout(codes, shape, joint_codes(codes, shape)))
    return layouts


def pack_parts(placed: Sequence[Placed], known: Sequence[Layout], capacity: int) -> tuple[list[Pack], list[Placed]]:
    """Returns the packs, and the plain variates that are left. An earlier design's `known` layouts are reused."""
    by_variate: dict[int, list[Placed]] = {}
    for item in placed:
        by_variate.setdefault(id(item.part.variate), []).append(item)
    packs: list[Pack] = []
    plain: list[Placed] = []
    for group in by_variate.values():
        uncoded = [item for item in group if item.part.codes is None]
        waiting = [item for item in group if item.part.codes is not None]
        variate = group[0].part.variate
        packed = {id(member) for layout in known for member in layout.members} if variate is None else set()
        fresh = _new_layouts([part for part, _ in waiting if id(part.codes) not in packed], capacity)
        for layout in [*(known if packed else ()), *fresh]:
            inside = set(map(id, layout.members))
            members = [item for item in waiting if id(item.part.codes) in inside]
            waiting = [item for item in waiting if id(item.part.codes) not in inside]
            if members and math.prod(layout.shape) <= CAPACITY:
                members, uncoded = members + uncoded, []
            if members:
                packs.append(_pack(layout, members, variate))
        plain += uncoded
    return packs, plain


class JointCells(NamedTuple):
    """Stands in for `Cells` in a wide pack, which has too many cells for a coding matrix. Each of the `members` has its
    axis of the joint table, or None for the intercept."""

    shape: tuple[int, ...]
    members: list[tuple[int | None, Cells]]

    @property
    def number(self) -> int:
        return math.prod(self.shape)

    def _others(self, axis: int | None) -> tuple[int, ...]:
        return tuple(other for other in range(len(self.shape)) if other != axis)

    def spread(self, coefficients: Floats) -> Floats:
        table, ends = np.zeros(self.shape), np.cumsum([cells.width for _, cells in self.members])
        for (axis, cells), own in zip(self.members, np.split(coefficients, ends)):
            table += own[0] if axis is None else np.expand_dims(cells.spread(own), self._others(axis))
        return table.ravel()

    def gather(self, table: Floats) -> Floats:
        margins = (np.ravel(table.reshape(self.shape).sum(axis=self._others(axis))) for axis, _ in self.members)
        return np.concatenate([cells.gather(margin) for (_, cells), margin in zip(self.members, margins)])


def widely_packed(placed: Sequence[Placed]) -> tuple[list[Pack], list[Placed]]:
    """Packs the factors as tightly as `WIDE` allows, for passes that form no X'WX. Returns the other parts too."""
    coded = [item for item in placed if item.part.codes is not None and item.part.variate is None]
    constants = [item for item in placed if item.part.codes is None and item.part.variate is None and coded]
    others = [item for item in placed if not any(item is own for own in (*coded, *constants))]
    packs = []
    for layout in _new_layouts([part for part, _ in coded], WIDE):
        axes = {id(member): axis for axis, member in enumerate(layout.members)}
        own, constants = [item for item in coded if id(item.part.codes) in axes] + constants, []
        cells = JointCells(layout.shape, [(axes.get(id(part.codes)), part.cells) for part, _ in own])
        packs.append(Pack(layout, cast(Cells, cells), None, np.concatenate([columns for _, columns in own])))
    return packs, others
