"""A lazy vector with a value for each row of the partitions, on which numpy's arithmetic works.

Elementwise arithmetic only extends a recipe. A sum, an extreme or a few chosen rows take one pass. Anything else raises
`NeedsMemory`.
"""

import math
from collections.abc import Callable
from functools import partial
from operator import and_, or_
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from glimpy.numeric.partitions.pieces import NeedsMemory, Opaque, Pieces, Rows, collected, each, planned, reduced, total
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_ROW_BY_ROW = (np.where, np.nan_to_num, np.copy, np.clip, np.isin)


class RowValues(Opaque, NDArrayOperatorsMixin):
    """Values that are row numbers must ascend, and each must lie in the same partition as the row that it names."""

    def __init__(self, pieces: Pieces):
        self.pieces, self.rows = pieces, pieces.rows

    def __len__(self) -> int:
        return len(self.rows)

    def _operand(self, other: Any) -> Any:
        if isinstance(other, RowValues) and other.rows.is_same_as(self.rows):
            return other
        if isinstance(other, Opaque) or np.ndim(other):
            raise NeedsMemory
        return other

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # Values never change, so x += y is x = x + y.
        if method != "__call__" or options.pop("out", [self])[0] is not self or options:
            raise NeedsMemory
        operands = map(self._operand, inputs)
        return total(ufunc, *operands) if ufunc is np.matmul else rowwise(ufunc, *operands)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.isin and not options:
            return rowwise(function, self, np.asarray(arguments[1]))
        if function in _ROW_BY_ROW and (function is not np.where or len(arguments) == 3):
            return rowwise(partial(function, **options), *map(self._operand, arguments))
        if function in _OF_ALL_ROWS and not options:
            return _OF_ALL_ROWS[function](*arguments)
        raise NeedsMemory

    def sum(self) -> Any:
        return total(np.sum, self) if len(self) else 0.0

    def mean(self) -> Any:
        return self.sum() / np.float64(len(self))

    def any(self) -> bool:
        return len(self) > 0 and bool(reduced(or_, np.any, self))

    def all(self) -> bool:
        return len(self) == 0 or bool(reduced(and_, np.all, self))

    def max(self, initial: float = -math.inf) -> Any:
        return reduced(np.maximum, partial(np.max, initial=initial), self * 1.0) if len(self) else initial

    def min(self, initial: float = math.inf) -> Any:
        return -(self * -1.0).max(-initial)

    def __getitem__(self, index: Any) -> Any:
        """The result is in memory if the index is an array in memory."""
        if isinstance(index, RowValues):
            return RowValues(each(_at, self, index, self.rows.start).on(index.rows))
        if isinstance(index, slice) and index.start is index.stop is None:
            step, rows = index.step or 1, self.rows
            sizes = (rows.sizes - -rows.starts % step + step - 1) // step
            return RowValues(each(_strided, self, rows.start, step).on(rows.with_sizes(sizes)))
        if not (isinstance(index, np.ndarray) and index.ndim == 1 and index.dtype.kind in "iu"):
            raise NeedsMemory
        distinct, order = np.unique(index, return_inverse=True)
        return np.concatenate(fetched(np.take, self.pieces, distinct) or [np.zeros(0, np.intp)])[order]

    def first(self, count: int) -> Any:
        return self[np.arange(min(count, len(self)))]


def rowwise(work: Callable[..., Any], *arguments: Any, is_kept: bool = False) -> Any:
    """Like `each`, for a function that returns a value for each row."""
    pieces = planned(work, *arguments, is_kept=is_kept)
    return work(*arguments) if pieces is None else RowValues(pieces)


def filled(rows: Rows, value: float) -> Any:
    return rowwise(np.full, rows.size, value)


def _at(values: Floats, positions: Ints, start: int) -> Floats:
    if positions.dtype.kind not in "iu":
        raise NeedsMemory
    return values if len(positions) == len(values) else values[positions - start]


def _strided(values: Floats, start: int, step: int) -> Floats:
    return values[-start % step :: step]


def _own(take: Callable[[Any, Ints], Any], piece: Any, positions: Ints, start: int, size: int) -> Any:
    low, high = np.searchsorted(positions, [start, start + size])
    return take(piece, positions[low:high] - start)


def fetched(take: Callable[[Any, Ints], Any], pieces: Pieces, positions: Ints) -> list[Any]:
    """`take(piece, its own positions)` from each partition that holds any of these ascending positions."""
    if not len(positions):
        return []
    rows = pieces.rows
    return collected(_own, take, pieces.on(rows.holding(positions)), positions, rows.start, rows.size)


def _positions(mask: Bools, start: int) -> Ints:
    return np.flatnonzero(mask) + start


def _counted(positions: Pieces) -> RowValues:
    sizes = np.zeros_like(positions.rows.sizes)
    if len(positions.rows):
        sizes[positions.rows.sizes > 0] = collected(len, positions)
    return RowValues(positions.on(positions.rows.with_sizes(sizes)))


def _flatnonzero(mask: RowValues) -> RowValues:
    return _counted(each(_positions, mask, mask.rows.start, is_kept=True))


def _union(one: RowValues, other: RowValues) -> RowValues:
    """The union of two disjoint sets of row numbers."""
    return RowValues(each(np.union1d, one, other).on(one.rows.with_sizes(one.rows.sizes + other.rows.sizes)))


_OF_ALL_ROWS: dict[Any, Callable[..., Any]] = {
    np.sum: RowValues.sum,
    np.mean: RowValues.mean,
    np.any: RowValues.any,
    np.all: RowValues.all,
    np.max: RowValues.max,
    np.min: RowValues.min,
    np.linalg.norm: lambda values: np.sqrt(values @ values),
    np.flatnonzero: _flatnonzero,
    np.union1d: _union,
}


def start_of(values: Any) -> Any:
    """An argument for `each` or `reduced` that becomes the number of the partition's first row, or 0 in memory."""
    pieces = getattr(values, "pieces", None)
    return 0 if pieces is None else pieces.rows.start
