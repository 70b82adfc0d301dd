"""H = T'WT + I, the precision of the standardised effects given the data.

The first grouping, which should be the largest, gives a small block for each of its levels. Those are eliminated, and
what is left for the other groupings is factorised as one dense matrix (a Schur complement).
"""

from typing import Any

import numpy as np

from glimpy.numeric.design.information import NotPositive, triangular_inverse
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.mixed.effects import Effects, sums_by
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, linalg, sparse

_DENSE_CELLS = 50_000
"""Up to this size, dense products of the block between the groupings cost less than setting up sparse ones."""
_DENSE_SHARE = 0.15
"""BLAS does some fifty times the work of a sparse product in the same time, and that work goes as the share squared."""
_CHUNK_CELLS = 2**20
"""8 MB of a dense product at a time."""
LARGE_MATRIX = 300
"""From this order, scipy's routines for triangles repay its import, and the rivalry of its threads with numpy's."""
_CANCELLING = 1e-4
"""A difference that is under this share of its terms has lost four digits, which is all that can be spared."""


class Pattern:
    """Which levels of the first grouping meet which of the other effects: the *pairs*, in order of level."""

    def __init__(self, effects: Effects):
        self.effects, first = effects, effects.groupings[0]
        self.width, self.levels, self.codes = first.width, first.levels, effects.places[0]
        self.start = effects.spans[0].stop
        self.others = effects.size - self.start
        self.places = effects.places[self.width :] - self.start
        cells, size = self.codes * self.others + self.places, self.levels * self.others
        if self.width * size <= _DENSE_CELLS:
            self.pairs, self.pair_of = np.arange(size), cells
        else:
            self.pairs, inverse = np.unique(cells, return_inverse=True)
            self.pair_of = inverse.reshape(cells.shape)
        self.is_dense = len(self.pairs) >= _DENSE_SHARE * size
        self.pair_levels, self.pair_places = np.divmod(self.pairs, max(self.others, 1))
        self.starts = np.searchsorted(self.pair_levels, np.arange(self.levels + 1))

    def matrix(self, values: Floats) -> Any:
        """Levels by other effects, from a value for each pair."""
        if not self.is_dense:
            return sparse.csr_array((values, self.pair_places, self.starts), (self.levels, self.others))
        dense = np.zeros(self.levels * self.others)
        dense[self.pairs] = values
        return dense.reshape(self.levels, self.others)

    def product_at_pairs(self, matrix: Any, right: Floats) -> Floats:
        values, step = np.empty(len(self.pairs)), max(1, _CHUNK_CELLS // max(self.others, 1))
        for level in range(0, self.levels, step):
            chunk = slice(self.starts[level], self.starts[min(level + step, self.levels)])
            values[chunk] = (matrix[level : level + step] @ right).ravel()[self.pairs[chunk] - level * self.others]
        return values


def _whiteners(blocks: Floats) -> Floats:
    """The inverse of each block's Cholesky factor. The levels are on the last axis, so each step does them all."""
    width = len(blocks)
    lower, inverse = np.zeros_like(blocks), np.zeros_like(blocks)
    for row in range(width):
        for column in range(row):
            known = (lower[row, :column] * lower[column, :column]).sum(axis=0)
            lower[row, column] = (blocks[row, column] - known) / lower[column, column]
        pivots = blocks[row, row] - (lower[row, :row] ** 2).sum(axis=0)
        if not np.all((pivots > 0) & (pivots < np.inf)):
            raise NotPositive
        lower[row, row] = np.sqrt(pivots)
        inverse[row] = -(lower[row, :row, None] * inverse[:row]).sum(axis=0)
        inverse[row, row] = 1
        inverse[row] /= lower[row, row]
    return inverse


class Cholesky:
    """Of a dense matrix, of which only the lower triangle is read. The matrix may be overwritten."""

    def __init__(self, matrix: Floats):
        self._is_large = len(matrix) >= LARGE_MATRIX
        self._upper: Floats
        try:
            self._upper, failed = (
                linalg.lapack.dpotrf(matrix.T, overwrite_a=True)
                if self._is_large
                else (np.linalg.cholesky(matrix).T, False)
            )
        except np.linalg.LinAlgError:
            raise NotPositive from None
        if failed or not np.isfinite(self._upper.diagonal()).all():
            raise NotPositive
        self.log_determinant = 2 * float(np.log(self._upper.diagonal()).sum())

    def solve(self, values: Floats) -> Floats:
        if self._is_large and values.size:
            return np.asarray(linalg.lapack.dpotrs(self._upper, values)[0])
        return self.root @ (self.root.T @ values)

    @lazy
    def root(self) -> Floats:
        """F, upper triangular, where F F' is the inverse."""
        return triangular_inverse(self._upper)

    @lazy
    def inverse(self) -> Floats:
        if not self._is_large:
            return self.root @ self.root.T
        half = linalg.lapack.dpotri(self._upper)[0]
        whole = np.add(half, half.T, order="C")
        np.fill_diagonal(whole, half.diagonal())
        return np.asarray(whole)


class Precision:
    """`whiteners` R make the first grouping's blocks the identity. In those terms, `_links` are the blocks C between
    it and the others, one for each of its columns."""

    def __init__(self, pattern: Pattern, loadings: Floats, weights: Floats):
        self.pattern, self.effects, self.loadings, self.weights = pattern, pattern.effects, loadings, weights
        width, others = pattern.width, pattern.others
        weighted = loadings * weights
        blocks = np.zeros((width, width, pattern.levels))
        for row, column in zip(*np.tril_indices(width)):
            sums = sums_by(pattern.codes, weighted[row] * loadings[column], pattern.levels)
            blocks[row, column] = sums + (row == column)
        self.whiteners = _whiteners(blocks)
        self._white = np.einsum("abn,bn->an", self.whiteners.take(pattern.codes, axis=2), loadings[:width])
        self._link_values = [
            sums_by(pattern.pair_of, weighted[width:] * white, len(pattern.pairs)) for white in self._white
        ]
        self._links = [pattern.matrix(values) for values in self._link_values]
        rest = np.eye(others)
        for row, column in zip(*np.tril_indices(len(pattern.places))):
            cells = pattern.places[row] * others + pattern.places[column]
            np.add.at(rest.ravel(), cells, weighted[width + row] * loadings[width + column])
        for link in self._links:
            rest -= link.T @ link if pattern.is_dense else (link.T @ link).toarray().T
        self._rest = Cholesky(rest)
        self.log_determinant = self._rest.log_determinant - 2 * float(np.log(self.whiteners.diagonal()).sum())

    def solve(self, values: Floats) -> Floats:
        """H⁻¹ times a vector, or each column of a matrix."""
        pattern = self.pattern
        first = values[: pattern.start].reshape(pattern.width, pattern.levels, *values.shape[1:])
        white = np.einsum("abl,bl...->al...", self.whiteners, first)
        rest = self._rest.solve(values[pattern.start :] - sum(link.T @ v for link, v in zip(self._links, white)))
        white -= np.array([link @ rest for link in self._links])
        first = np.einsum("abl,al...->bl...", self.whiteners, white)
        return np.concatenate([first.reshape(pattern.start, *values.shape[1:]), rest])

    @lazy
    def _reaches(self) -> list[Floats]:
        """C S⁻¹ at the pairs, where S is the Schur complement."""
        return [self.pattern.product_at_pairs(link, self._rest.inverse) for link in self._links]

    @lazy
    def _white_covariances(self) -> Floats:
        """I + C S⁻¹ C' for each level of the first grouping."""
        pattern = self.pattern
        sums = [
            [sums_by(pattern.pair_levels, values * reach, pattern.levels) for reach in self._reaches]
            for values in self._link_values
        ]
        return np.asarray(np.array(sums) + np.eye(pattern.width)[:, :, None])

    @lazy
    def row_solutions(self) -> Floats:
        """H⁻¹t for each row t of T, at that row's own effects."""
        pattern, rest = self.pattern, self.loadings[self.pattern.width :]
        white = np.einsum("abn,bn->an", self._white_covariances.take(pattern.codes, axis=2), self._white)
        others = np.zeros(rest.shape)
        for slot, (places, pairs) in enumerate(zip(pattern.places, pattern.pair_of)):
            for other, loading in zip(pattern.places, rest):
                others[slot] += self._rest.inverse.take(places * pattern.others + other) * loading
            for column, reach in enumerate(self._reaches):
                white[column] -= reach[pairs] * rest[slot]
                others[slot] -= reach[pairs] * self._white[column]
        return np.vstack([np.einsum("abn,an->bn", self.whiteners.take(pattern.codes, axis=2), white), others])

    def level_covariances(self) -> list[Floats]:
        """The blocks of H⁻¹ for each grouping, with its levels on the last axis."""
        found = [np.einsum("cal,cdl,dbl->abl", self.whiteners, self._white_covariances, self.whiteners)]
        for places in self.effects.by_grouping(np.arange(self.effects.size) - float(self.pattern.start))[1:]:
            found.append(self._rest.inverse[places.astype(np.intp)[:, None], places.astype(np.intp)])
        return found


class FixedInformation:
    """What the data say of the fixed effects, once the random ones have taken their part.

    `shares` A = H⁻¹T'WX are those parts, and the information is X̃'WX̃ + A'A for the remainder X̃ = X - TA.
    """

    def __init__(self, precision: Precision, design: Design):
        self.precision, self.design, weights = precision, design, precision.weights
        cross = precision.effects.cross(precision.loadings, weights, design)
        self.shares = precision.solve(cross)
        whole = design.gram(weights).matrix
        matrix = whole - cross.T @ self.shares
        if np.any(matrix.diagonal() < _CANCELLING * whole.diagonal()):
            # This form is slower, but keeps its digits when the variances dwarf the scale.
            blocks = ((self._remainder(rows, block), weights[rows]) for rows, block in design.dense_blocks())
            matrix = sum(((block * own) @ block.T for block, own in blocks), self.shares.T @ self.shares)
        self.matrix, self.cholesky = matrix, Cholesky(matrix.copy())

    def _remainder(self, rows: slice, block: Floats) -> Floats:
        """Some rows of X̃, transposed."""
        remainder, shares = block.T.copy(), np.ascontiguousarray(self.shares.T)
        for places, loading in zip(self.precision.effects.places, self.precision.loadings):
            remainder -= shares.take(places[rows], axis=1) * loading[rows]
        return remainder

    @lazy
    def row_variances(self) -> Floats:
        """What the fixed effects add to the variance of each row's predictor."""
        variances = np.empty(self.design.rows)
        for rows, block in self.design.dense_blocks():
            spread = self.cholesky.root.T @ self._remainder(rows, block)
            variances[rows] = np.einsum("ij,ij->j", spread, spread)
        return variances

    def level_covariances(self) -> list[Floats]:
        """What they add to the covariance of each level's effects."""
        spreads = self.precision.effects.by_grouping(self.shares @ self.cholesky.root)
        return [np.einsum("alp,blp->abl", spread, spread) for spread in spreads]
