"""The design of a model with several absorbed factors: ordinary columns X, and the indicators D of all the levels."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Kernel, Sums
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.support.threads import over_blocks

BLOCK = 16_384
"""The vectors of this many rows fit in the cache."""
_FEW_COLUMNS = 24
"""Up to this many ordinary columns are held as a dense matrix. With more, its memory outweighs the gain."""


class Table(NamedTuple):
    """The pattern of a two-way table: its occupied cells in compressed sparse row form, and the cell of each unit."""

    cells: Ints
    starts: Ints
    columns: Ints
    shape: tuple[int, int]

    @classmethod
    def of(cls, first: Ints, second: Ints, shape: tuple[int, int]) -> "Table":
        keys, cells = _unique_with_inverse(first.astype(np.int64) * shape[1] + second, shape[0] * shape[1])
        rows = keys // shape[1]
        starts = np.concatenate([[0], np.cumsum(np.bincount(rows, minlength=shape[0]))])
        return cls(cells, starts.astype(np.int32), (keys - rows * shape[1]).astype(np.int32), shape)

    def totals(self, weights: Floats | Bools | None) -> Any:
        """The sparse table of the total weight in each cell."""
        totals = np.bincount(self.cells, weights, len(self.columns)).astype(float, copy=False)
        return sparse.csr_array((totals, self.columns, self.starts), self.shape)

    def links(self, rows: Bools | None = None) -> Any:
        """A sparse matrix with an entry for each cell that holds any of these rows."""
        links = self.totals(rows).copy()
        links.eliminate_zeros()
        return links


def _unique_with_inverse(keys: Ints, below: int) -> tuple[Ints, Ints]:
    """np.unique with its inverse, for keys under `below`. Sorting keys that carry their row numbers is much quicker."""
    bits = len(keys).bit_length()
    if below >= 2 ** (63 - bits):
        return np.unique(keys, return_inverse=True)
    packed = np.sort(keys << bits | np.arange(len(keys)))
    ordered, is_new, inverse = packed >> bits, np.ones(len(keys), bool), np.empty(len(keys), np.intp)
    np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
    inverse[packed & (1 << bits) - 1] = np.cumsum(is_new) - 1
    return ordered[is_new], inverse


class CrossedDesign(Design):
    """The columns X of `parts`, then the indicators D of the levels of each factor, the largest factor first.

    D'WD is not diagonal, so there is no `Gram`, and `Equations` solves with it instead. `spans` locate each factor
    among the levels. `sets` caches the number of connected sets of each pair of factors, counting an empty level as
    one.
    """

    def __init__(self, parts: Sequence[Part], rows: int, factors: Sequence[Part]):
        super().__init__(parts, rows, factors[0])
        self.factors = factors
        ends = np.cumsum([0, *(factor.cells.number for factor in factors)]).tolist()
        self.spans = [slice(start, end) for start, end in pairwise(ends)]
        self.levels, self.size = ends[-1], self.width + ends[-1]
        self._columns = Design(parts, rows)
        self._singles = [Design(parts, rows, factor) for factor in factors]
        self._tables: dict[tuple[int, int], Table] = {}
        self.sets: dict[tuple[int, int], int] = {}

    @lazy
    def codes(self) -> list[Ints]:
        return [np.asarray(factor.codes, np.intp) for factor in self.factors]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.factors)), 2))

    def table(self, first: int, second: int) -> Table:
        if (first, second) not in self._tables:
            shape = self.factors[first].cells.number, self.factors[second].cells.number
            self._tables[first, second] = Table.of(self.codes[first], self.codes[second], shape)
        return self._tables[first, second]

    def take(self, rows: Ints) -> "CrossedDesign":
        taken = CrossedDesign([part.take(rows) for part in self.parts], len(rows), [f.take(rows) for f in self.factors])
        if 2 * len(rows) > self.rows:
            taken._tables = {pair: table._replace(cells=table.cells[rows]) for pair, table in self._tables.items()}
        return taken

    def with_parts(self, parts: Sequence[Part]) -> "CrossedDesign":
        other = CrossedDesign(parts, self.rows, self.factors)
        other._tables, other.sets = self._tables, self.sets
        return other

    def keeping(self, columns: Bools, extra: Sequence[Floats] = ()) -> "CrossedDesign":
        return self.with_parts(self._columns.keeping(columns, extra).parts)

    def absolute(self) -> "CrossedDesign":
        return self.with_parts(self._columns.absolute().parts)

    def full_rows(self, rows: Ints) -> Floats:
        matrix = np.hstack([self.dense(rows), np.zeros((len(rows), self.levels))])
        for codes, span in zip(self.codes, self.spans):
            matrix[np.arange(len(rows)), self.width + span.start + codes[rows]] = 1
        return matrix

    def level_sums(self, values: Floats) -> Floats:
        """D'values, for a vector."""
        return self._for_each_factor(lambda codes, span: np.bincount(codes, values, span.stop - span.start))

    def effects(self, levels: Floats, rows: slice = slice(None)) -> Floats:
        first, *others = (levels[span].take(codes[rows], 0, mode="clip") for codes, span in zip(self.codes, self.spans))
        for other in others:
            first += other
        return first

    def predict(self, coefficients: Floats) -> Floats:
        slopes, levels, matrix = coefficients[: self.width], coefficients[self.width :], self._row_major
        eta = self._columns.predict(slopes) if matrix is None else np.empty(self.rows)

        def work(blocks: Iterator[slice]) -> None:
            for rows in blocks:
                np.add(
                    eta[rows] if matrix is None else matrix[rows] @ slopes, self.effects(levels, rows), out=eta[rows]
                )

        over_blocks(work, self.rows, BLOCK)
        return eta

    def project(self, values: Floats, weights: Floats | None = None) -> Sums:
        if weights is not None:
            return super().project(values, weights)
        return Sums(0.0, np.concatenate([self._ordinary_totals(values), self.level_sums(values)]))

    def _ordinary_totals(self, values: Floats) -> Floats:
        return self._columns.project(values).score if self._row_major is None else values @ self._row_major

    @lazy
    def _row_major(self) -> Floats | None:
        """The ordinary columns stored row by row, if they are few, so that one visit to a level serves them all."""
        if self.width > _FEW_COLUMNS:
            return None
        matrix = np.empty((self.rows, self.width))

        def work(blocks: Iterator[slice]) -> None:
            for rows in blocks:
                matrix[rows] = self.dense(rows)

        over_blocks(work, self.rows, BLOCK)
        return matrix

    def totals(self, weights: Floats) -> tuple[Floats, Floats]:
        """X'WX and D'WX."""
        if (matrix := self._row_major) is None:
            grams = [single.gram(weights) for single in self._singles]
            return grams[0].matrix, np.vstack([gram.cross for gram in grams])

        def squares(blocks: Iterator[slice]) -> Floats:
            return sum(
                ((matrix[rows].T * weights[rows]) @ matrix[rows] for rows in blocks), np.zeros((self.width,) * 2)
            )

        def by_level(codes: Ints, span: slice) -> Floats:
            return np.asarray(
                sparse.csc_array((weights, codes, self._column_starts), (span.stop - span.start, self.rows)) @ matrix
            )

        cross = self._for_each_factor(by_level)
        return np.sum(over_blocks(squares, self.rows, BLOCK), axis=0), cross

    @lazy
    def _column_starts(self) -> Ints:
        return np.arange(self.rows + 1)

    def _for_each_factor(self, totals: Callable[[Ints, slice], Any]) -> Floats:
        """Concatenates `totals(codes, span)` over the factors, which threads share in a large design."""

        def work(turns: Iterator[slice]) -> list[Floats]:
            # `over_blocks` gives a thread at least two blocks, so each factor is counted as two.
            return [totals(self.codes[t.start // 2], self.spans[t.start // 2]) for t in turns if t.start % 2 == 0]

        turns = 2 * len(self.factors)
        shares = over_blocks(work, turns, 1) if self.rows > 4 * BLOCK else [work(slice(i, i + 1) for i in range(turns))]
        return np.concatenate([found for share in shares for found in share], dtype=float)

    def sweep(self, kernel: Kernel, coefficients: Floats, has_weights: bool = True) -> Sums:
        raise TypeError("a design with several absorbed factors needs the solver of numeric.eliminated_factors")


def crossed(design: Design) -> CrossedDesign:
    assert isinstance(design, CrossedDesign)
    return design
