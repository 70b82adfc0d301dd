"""The model matrix X. A large one is never formed: a solver sees it only through sums over blocks of rows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise

import numpy as np

from glimpy.numeric.design.blockwise import packs
from glimpy.numeric.design.blockwise.passes import Kernel, Pass, Sums
from glimpy.numeric.design.information import Gram, Information, NotPositive, qr_triangle, reciprocal
from glimpy.numeric.design.parts import Part
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.threads import over_blocks

SMALL = 250_000
"""Up to this many entries (2 MB, so in cache), the matrix is formed, and can be factorised by Householder QR."""
NEARLY_ORTHOGONAL = 16.0
"""Up to this `Information.inflation`, the Cholesky factor of X'WX has thirteen correct digits."""
_WORTH_WIDE_PACKS = 150_000
"""From this many rows, the look-ups saved by fewer and larger packs repay the cost of making them."""
_BLOCK_ENTRIES = 2**20
"""Dense rows are formed 8 MB at a time, which is enough for BLAS and small beside the data."""
_NARROW, _ROWS_IN_CACHE = 8, 8192
"""A product with so few columns is formed from dense rows, so many at a time, and without the rest of X'WX."""
_MOST_PAIRED_CELLS = 2**20
"""The table of a pack's cells by the absorbed levels is kept to 8 MB."""
_ROWS_FOR_A_SIZE = 1000
"""This many evenly spaced rows show the typical size of a quantity well enough."""
_MOST_CANCELLED = 1e7
"""The terms of a quadratic form may be this many times its value, and still leave it nine digits."""


class Design:
    """The ordinary columns of `parts`, then an indicator column for each level of the `absorbed` factor.

    `width` counts the ordinary columns, `levels` the indicators, and `size` both. `groups` is each row's level. `like`
    is an earlier design whose packing of the same factors can be used again.
    """

    is_in_memory = True

    def __init__(self, parts: Sequence[Part], rows: int, absorbed: Part | None = None, like: "Design | None" = None):
        self.parts = [part for part in parts if part.cells.width]
        self.rows = rows
        self.absorbed = absorbed
        self.groups = absorbed.codes if absorbed else None
        self.levels = absorbed.cells.number if absorbed else 0
        ends = list(accumulate((part.cells.width for part in self.parts), initial=0))
        self.columns: list[Ints] = [np.arange(start, end) for start, end in pairwise(ends)]
        self.width = ends[-1]
        self.size = self.width + self.levels
        self.is_small = rows * max(self.width, 1) <= SMALL
        self._layouts: list[packs.Layout] = like._layouts if like else []

    def take(self, rows: Ints) -> "Design":
        absorbed = self.absorbed.take(rows) if self.absorbed else None
        return Design([part.take(rows) for part in self.parts], len(rows), absorbed)

    def keeping(self, columns: Bools, extra: Sequence[Floats] = ()) -> "Design":
        """The design with only the chosen columns, followed by the `extra` variates."""
        parts = [part._replace(cells=part.cells.keeping(columns[at])) for part, at in zip(self.parts, self.columns)]
        return Design([*parts, *(Part(variate=variate) for variate in extra)], self.rows, self.absorbed, self)

    def absolute(self) -> "Design":
        """|X|, entry by entry."""
        parts = [
            Part(
                part.codes,
                part.cells if part.cells.matrix is None else part.cells._replace(matrix=np.abs(part.cells.matrix)),
                None if part.variate is None else np.abs(part.variate),
            )
            for part in self.parts
        ]
        return Design(parts, self.rows, self.absorbed, self)

    def dense(self, rows: Ints | slice = slice(None)) -> Floats:
        """Some rows of the ordinary columns, as an array."""
        count = len(range(self.rows)[rows]) if isinstance(rows, slice) else len(rows)
        matrix = np.empty((count, self.width), order="F")
        for whole, at in zip(self.parts, self.columns):
            part = whole.take(rows)
            block = matrix[:, at[0] : at[-1] + 1]
            block[:] = 1 if part.codes is None else part.cells.rows(part.codes)
            if part.variate is not None:
                block *= part.variate[:, None]
        return matrix

    def full_rows(self, rows: Ints) -> Floats:
        """Some rows as an array, including the indicators of the absorbed levels."""
        matrix = np.hstack([self.dense(rows), np.zeros((len(rows), self.levels))])
        if self.groups is not None:
            matrix[np.arange(len(rows)), self.width + self.groups[rows].astype(np.intp)] = 1
        return matrix

    def spanning_rows(self, rows: Ints) -> Floats:
        """A short matrix with the same row space as these full rows."""
        return np.unique(self.full_rows(rows), axis=0)

    def filled(self, value: float) -> Floats:
        """A vector with this value in every row."""
        return np.full(self.rows, value)

    def dense_blocks(self) -> Iterator[tuple[slice, Floats]]:
        step = max(_BLOCK_ENTRIES // max(self.width, 1), self.width)
        for start in range(0, self.rows, step):
            rows = slice(start, start + step)
            yield rows, self._matrix if self.is_small and step >= self.rows else self.dense(rows)

    def effects(self, levels: Floats, rows: slice = slice(None)) -> Floats:
        """D @ levels for some rows, where D holds the indicators of the absorbed levels."""
        assert self.groups is not None
        return levels[self.groups[rows]]

    def blocks(self, matrix: Floats) -> Iterator[tuple[slice, Floats]]:
        """[X D] @ matrix, a block of rows at a time."""
        ordinary, levels = matrix[: self.width], np.ascontiguousarray(matrix[self.width :])
        for rows, block in self.dense_blocks():
            yield rows, block @ ordinary + self.effects(levels, rows) if self.levels else block @ ordinary

    @lazy
    def spreads(self) -> Floats:
        """The typical absolute value in each column, which is how far a unit change in its coefficient moves η."""
        spreads = np.ones(self.size)
        for part, at in zip(self.parts, self.columns):
            if part.variate is not None and self.rows:
                some = np.abs(part.variate[:: max(1, self.rows // _ROWS_FOR_A_SIZE)])
                spreads[at] = some.mean() or np.abs(part.variate).max() or 1.0
        return spreads

    @lazy
    def _matrix(self) -> Floats:
        return self.dense()

    @lazy
    def _packing(self) -> tuple[list[packs.Pack], list[packs.Placed]]:
        capacity = min(packs.CAPACITY, _MOST_PAIRED_CELLS // max(self.levels, 1))
        packed, plain = packs.pack_parts(list(map(packs.Placed, self.parts, self.columns)), self._layouts, capacity)
        self._layouts = [pack.layout for pack in packed if pack.variate is None]
        return packed, plain

    @lazy
    def _wide_packing(self) -> tuple[list[packs.Pack], list[packs.Placed]]:
        if self.rows < _WORTH_WIDE_PACKS or sum(pack.variate is None for pack in self._packing[0]) < 2:
            return self._packing
        wide, others = packs.widely_packed(list(map(packs.Placed, self.parts, self.columns)))
        packed, plain = packs.pack_parts(others, [], packs.CAPACITY)
        return [*wide, *packed], plain

    @lazy
    def level_counts(self) -> Floats:
        return self.level_sums(np.ones(self.rows if self.levels else 0))

    @property
    def rank(self) -> int:
        """The rank, provided that no column is aliased."""
        return self.width + int(np.count_nonzero(self.level_counts))

    def level_sums(self, values: Floats) -> Floats:
        """Totals of a vector, or of each column of a matrix, by absorbed level."""
        sums = np.zeros((self.levels, *values.shape[1:]))
        if self.groups is not None:
            np.add.at(sums, self.groups, values)
        return sums

    def predict(self, coefficients: Floats) -> Floats:
        """Xβ."""
        if self.is_small:
            eta = self._matrix @ coefficients[: self.width]
            return eta + self.effects(coefficients[self.width :]) if self.levels else eta
        return self._pass(coefficients).predict()

    def sweep(self, kernel: Kernel, coefficients: Floats, has_weights: bool = True) -> Sums:
        """Makes one pass over the data, which stops early if the kernel gives an infinite deviance.

        If `has_weights` is false, a large design sums any weights by absorbed level alone, and does not form X'WX.
        """
        if self.is_small:
            deviance, score, weights = kernel(slice(None), self.predict(coefficients))
            ordinary = score @ self._matrix
            score = np.concatenate([ordinary, self.level_sums(score)]) if self.levels else ordinary
            if weights is None:
                return Sums(deviance, score)
            weighted = self._matrix * weights[:, None]
            gram = Gram(weighted.T @ self._matrix, self.level_sums(weighted), self.level_sums(weights))
            return Sums(deviance, score, gram, weights)
        packing = self._packing if has_weights else self._wide_packing
        return Pass(*packing, self.absorbed, self.rows, coefficients).sweep(kernel, has_weights)

    def quadratic(self, root: Floats) -> Floats | None:
        """x'FF'x for each row x, without forming the rows; or None if cancellation would make that inaccurate."""
        forms = self._pass(np.zeros(self.size)).quadratic(root)
        sizes = np.linalg.norm(root, axis=1) * self.spreads
        bound = sum(sizes[at].max() for at in self.columns) + sizes[self.width :].max(initial=0)
        typical = np.nanmedian(forms[:: max(1, self.rows // _ROWS_FOR_A_SIZE)])
        return forms if bound**2 <= _MOST_CANCELLED * typical else None

    def _pass(self, coefficients: Floats) -> Pass:
        return Pass(*self._packing, self.absorbed, self.rows, coefficients)

    def project(self, values: Floats, weights: Floats | None = None) -> Sums:
        """X'values, with X'WX if there are weights."""
        zero = np.zeros(self.size)
        return self.sweep(lambda rows, _: (0.0, values[rows], None if weights is None else weights[rows]), zero)

    def gram(self, weights: Floats | None = None) -> Gram:
        weights = self.filled(1.0) if weights is None else weights
        gram = self.project(weights, weights).gram
        assert gram is not None
        return gram

    @property
    def _is_nearly_dense(self) -> bool:
        return self.is_in_memory and self.width <= _NARROW + len(self.parts)

    def cross(self, other: "Design", weights: Floats) -> Floats:
        """X'WZ, for the ordinary columns of this design and of another on the same rows."""
        if self.is_small and other.is_small:
            return (self._matrix * weights[:, None]).T @ other._matrix
        if other is self:
            return self.gram(weights).matrix
        if other.width == 1:
            return self.project(weights * other.dense()[:, 0]).score[: self.width, None]
        if self.width == 1:
            return other.cross(self, weights).T
        if min(self.width, other.width) <= _NARROW and self._is_nearly_dense and other._is_nearly_dense:
            if self.width > other.width:
                return other.cross(self, weights).T

            def work(blocks: Iterator[slice]) -> Floats:
                products = ((self.dense(rows).T * weights[rows]) @ other.dense(rows) for rows in blocks)
                return sum(products, np.zeros((self.width, other.width)))

            return np.asarray(sum(over_blocks(work, self.rows, _ROWS_IN_CACHE)))
        both = Design([*self.parts, *other.parts], self.rows).gram(weights).matrix
        return both[: self.width, self.width :]

    def factorise(self, sums: Sums) -> Information:
        """A small design is factorised by QR, unless it is so well conditioned that X'WX does as well."""
        assert sums.gram is not None
        if sums.weights is None or not sums.weights.min() >= 0:
            return sums.gram.factorise()
        with suppress(NotPositive):
            if (information := sums.gram.factorise()).inflation < NEARLY_ORTHOGONAL:
                return information
        return self.householder(sums.weights, sums.gram)

    def householder(self, weights: Floats, gram: Gram) -> Information:
        """The information by QR of √W X, a block at a time, which keeps twice the digits that X'WX does."""
        variances = reciprocal(gram.diagonal)
        centres = gram.cross * variances[:, None]
        upper = self.triangle(weights, centres)
        return Information.from_factor(upper, np.sqrt(gram.matrix.diagonal()), centres, variances)

    def triangle(self, weights: Floats, centres: Floats) -> Floats:
        """R in the QR decomposition of √W X, after the `centres` of each row's levels are subtracted from it."""
        upper: Floats = np.empty((0, self.width))
        for rows, block in self.dense_blocks():
            centred = block - self.effects(centres, rows) if self.levels else block
            weighted = centred * np.sqrt(weights[rows])[:, None]
            upper = qr_triangle(np.vstack([upper, weighted]) if len(upper) else weighted)
        return upper
