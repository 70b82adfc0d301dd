"""A design whose rows stay in partitions. Each has an ordinary design of its own rows, and their sums are added."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.partitions.pieces import NeedsMemory, Pieces, added, collected, each, reduced, total
from glimpy.numeric.partitions.row_values import RowValues, fetched, filled, rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_NO_SPREAD = 1e-100
"""This is lost beside any real spread, and yet safe to divide by."""


def _joined_sums(one: Sums, other: Sums) -> Sums:
    if not np.isfinite(one.deviance + other.deviance):
        return Sums(np.inf, np.zeros_like(one.score))
    sums: Sums = added(one, other)
    return sums


def summed(work: Any, *arguments: Any) -> Sums:
    """Adds up the `Sums` that `work` gives in each partition."""
    return reduced(_joined_sums, _without_weights, work, *arguments)


def _without_weights(work: Any, *arguments: Any) -> Sums:
    sums: Sums = work(*arguments)
    return sums._replace(weights=None)


def stacked_triangles(one: Floats, other: Floats) -> Floats:
    return qr_triangle(np.vstack([one, other]))


def columns_of(design: Design, rows: Ints | slice = slice(None)) -> list[tuple[Ints | None, Floats | None]]:
    """The codes and variates of some rows, which are all that must be sent from a partition to rebuild them."""
    return [(taken.codes, taken.variate) for taken in (part.take(rows) for part in design.parts)]


def end_to_end(arrays: Sequence[Any]) -> Any:
    return None if arrays[0] is None else np.concatenate(arrays)


class PartitionedDesign(Design):
    """`empty` is the same design with no rows. A partitioned design has no absorbed levels."""

    is_in_memory = False

    def __init__(self, pieces: Pieces, empty: Design):
        super().__init__(empty.parts, len(pieces.rows))
        self.pieces, self._empty, self.is_small = pieces, empty, False

    def assembled(self, samples: Sequence[Any], count: int) -> Design:
        """Builds a design in memory from what `columns_of` gave in several partitions."""
        if not samples:
            return self._empty
        columns = (map(end_to_end, zip(*own)) for own in zip(*samples))
        return Design([Part(codes, part.cells, variate) for part, (codes, variate) in zip(self.parts, columns)], count)

    def take(self, rows: Ints) -> Design:
        """The result is in memory if the row numbers are, and otherwise stays in the partitions."""
        if isinstance(rows, RowValues):
            own = each(Design.take, self, each(np.subtract, rows, self.pieces.rows.start), is_kept=True)
            return PartitionedDesign(own.on(rows.rows), self._empty)
        distinct, order = np.unique(rows, return_inverse=True)
        return self.assembled(fetched(columns_of, self.pieces, distinct), len(distinct)).take(order)

    def in_memory(self) -> Design:
        return self.assembled(collected(columns_of, self) if self.rows else [], self.rows)

    def keeping(self, columns: Bools, extra: Sequence[Floats] = ()) -> Design:
        empty = self._empty.keeping(columns, [np.zeros(0) for _ in extra])
        return PartitionedDesign(each(Design.keeping, self, columns, list(extra), is_kept=True), empty)

    def absolute(self) -> Design:
        return PartitionedDesign(each(Design.absolute, self), self._empty.absolute())

    def dense(self, rows: Ints | slice = slice(None)) -> Floats:
        if isinstance(rows, slice):
            raise NeedsMemory
        taken = self.take(rows)
        return (taken.in_memory() if isinstance(taken, PartitionedDesign) else taken).dense()

    def spanning_rows(self, rows: Ints) -> Floats:
        some = self.take(rows)
        return some.triangle(some.filled(1.0), np.zeros((0, self.width)))

    def triangle(self, weights: Floats, centres: Floats) -> Floats:
        return reduced(stacked_triangles, Design.triangle, self, weights, centres)

    def filled(self, value: float) -> Floats:
        values: Floats = filled(self.pieces.rows, value)
        return values

    @lazy
    def spreads(self) -> Floats:
        return total(weighted_spreads, self) / self.rows if self.rows else self._empty.spreads

    def predict(self, coefficients: Floats) -> Floats:
        eta: Floats = rowwise(Design.predict, self, coefficients)
        return eta

    def project(self, values: Floats, weights: Floats | None = None) -> Sums:
        return summed(Design.project, self, values, weights)

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise NeedsMemory

    dense_blocks = sweep = quadratic = cross = _refuse


def side_by_side(first: Design, second: Design) -> Design:
    """The columns of two designs on the same rows, with any absorbed levels of the second."""
    if isinstance(first, PartitionedDesign) and isinstance(second, PartitionedDesign):
        return PartitionedDesign(each(side_by_side, first, second), side_by_side(first._empty, second._empty))
    return Design([*first.parts, *second.parts], second.rows, second.absorbed)


def constant_beside(design: Design) -> Design:
    """A column of ones on the same rows."""
    if isinstance(design, PartitionedDesign):
        return PartitionedDesign(each(constant_beside, design), Design([Part()], 0))
    return Design([Part()], design.rows)


def weighted_spreads(design: Design) -> Floats:
    """A partition's share of the spreads. A variate that is 0 throughout it adds next to nothing."""
    spreads = design.spreads * design.rows
    for part, at in zip(design.parts, design.columns):
        if part.variate is not None and design.spreads[at[0]] == 1 and not part.variate.any():
            spreads[at] = _NO_SPREAD
    return spreads
