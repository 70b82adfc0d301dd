"""The blocked Cholesky factor of H = I + T'WT, the posterior precision of the standardised random effects.

The first grouping, which should be the largest, has a small diagonal block for each of its levels. Those blocks are
eliminated, and the Schur complement S that is left for the other groupings is factorised as one dense matrix.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from glimpy.numeric.design.information import NotPositive, triangular_inverse
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.laplace.effects import Effects, sums_by
from glimpy.numeric.laplace.shared_levels import SharedLevels, are_few
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, linalg, sparse

_DENSE_CELLS = 50_000
"""Up to this size, dense products of the block between the groupings cost less than setting up sparse ones."""
_DENSE_SHARE = 0.15
"""BLAS does some fifty times the work of a sparse product in the same time, and that work goes as the share squared."""
_CHUNK_CELLS = 2**20
"""A dense product is formed 8 MB at a time."""
LARGE_MATRIX = 300
"""From this order, LAPACK's triangular routines save more time than it costs to import scipy for them."""
_STRIP = 64
"""A large triangle is transposed this many rows at a time, which stay in the cache."""
_CANCELLING = 1e-4
"""A difference that is under this share of its terms has lost four digits, which is all that can be spared."""


class Pattern:
    """The sparsity pattern of the part of H between the first grouping and the `others`.

    A *pair* is a level of the first grouping and another effect that share a row. The pairs are sorted by level.
    """

    def __init__(self, effects: Effects):
        self.effects, first = effects, effects.groupings[0]
        self.width, self.levels, self.codes = first.width, first.levels, effects.places[0]
        self.start = effects.spans[0].stop
        self.others = effects.size - self.start
        self.places = effects.places[self.width :] - self.start
        self.other_tables = effects.by_grouping(np.arange(effects.size) - self.start)[1:]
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
        """Builds the matrix of levels by other effects that has these values at the pairs."""
        if not self.is_dense:
            return sparse.csr_array((values, self.pair_places, self.starts), (self.levels, self.others))
        dense = np.zeros(self.levels * self.others)
        dense[self.pairs] = values
        return dense.reshape(self.levels, self.others)

    @lazy
    def shared_levels(self) -> SharedLevels | None:
        """This is the quickest way to multiply by a sparse link, where each level meets few of the other effects."""
        if self.is_dense or not are_few(self.starts, self.others):
            return None
        return SharedLevels(self.matrix(np.ones(len(self.pairs))), self.pair_levels)

    def product_at_pairs(self, matrix: Any, right: Floats) -> Floats:
        """Returns `matrix @ right` at the pairs only, without holding the whole product."""
        values, step = np.empty(len(self.pairs)), max(1, _CHUNK_CELLS // max(self.others, 1))
        for level in range(0, self.levels, step):
            chunk = slice(self.starts[level], self.starts[min(level + step, self.levels)])
            values[chunk] = (matrix[level : level + step] @ right).ravel()[self.pairs[chunk] - level * self.others]
        return values


def _roots_of(pivots: Floats) -> Floats:
    if not (pivots.min() > 0 and pivots.max() < np.inf):
        raise NotPositive
    return np.sqrt(pivots)


def whiteners_of(blocks: Floats) -> Floats:
    """Inverts the Cholesky factor of each block. The levels are on the last axes, so each step does them all.

    This is Gaussian elimination on the blocks, with the same row operations applied to the identity.
    """
    width = len(blocks)
    if width == 1:
        return 1 / _roots_of(blocks)
    remaining, inverse = blocks.copy(), np.zeros(blocks.shape)
    for row in range(width):
        root = _roots_of(remaining[row, row])
        inverse[row, row] = 1
        inverse[row, : row + 1] /= root
        if row + 1 < width:
            below = remaining[row + 1 :, row] / root
            inverse[row + 1 :, : row + 1] -= below[:, None] * inverse[row, : row + 1]
            remaining[row + 1 :, row + 1 :] -= below[:, None] * below
    return inverse


class Cholesky:
    """The Cholesky factor of a dense matrix. Only its lower triangle is read, and it may be overwritten."""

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
        """The upper triangular F for which F F' is the inverse of the matrix."""
        return triangular_inverse(self._upper)

    @lazy
    def inverse(self) -> Floats:
        if not self._is_large:
            return self.root @ self.root.T
        inverse = linalg.lapack.dpotri(self._upper)[0].T
        # LAPACK fills one triangle. It leaves the other as it was, which is 0.
        for start in range(0, len(inverse), _STRIP):
            strip, rest = slice(start, start + _STRIP), slice(start + _STRIP, None)
            inverse[strip, strip] += np.tril(inverse[strip, strip], -1).T
            inverse[strip, rest] = inverse[rest, strip].T
        return np.asarray(inverse)


class Precision:
    """The factor of H, to whose diagonal blocks any `added` blocks are added first.

    The `whiteners` R turn the first grouping's blocks into the identity. After that change, `_links` are the parts C
    of H between that grouping and the others, one for each of its columns.
    """

    def __init__(self, pattern: Pattern, loadings: Floats, weights: Floats, added: Sequence[Floats] = ()):
        self.pattern, self.effects, self.loadings, self.weights = pattern, pattern.effects, loadings, weights
        blocks = self.effects.precision_blocks(0, loadings, weights)
        self.whiteners = whiteners_of(blocks + added[0] if added else blocks)
        if pattern.others:
            self._eliminate_first_grouping(added[1:])

    def _eliminate_first_grouping(self, added: Sequence[Floats]) -> None:
        pattern, others, loadings = self.pattern, self.pattern.others, self.loadings[self.pattern.width :]
        weighted = loadings * self.weights
        self._link_values = [sums_by(pattern.pair_of, weighted * white, len(pattern.pairs)) for white in self._white]
        self._links = [pattern.matrix(values) for values in self._link_values]
        if shared := pattern.shared_levels:
            squares = (shared.square(link) for link in self._links)
        else:
            squares = (link.T @ link if pattern.is_dense else (link.T @ link).toarray().T for link in self._links)
        rest = np.ascontiguousarray(reduce(np.add, squares))
        np.negative(rest, out=rest)
        for column, row in combinations_with_replacement(range(len(loadings)), 2):
            cells = pattern.places[row] * others + pattern.places[column]
            np.add.at(rest.ravel(), cells, weighted[row] * loadings[column])
        for places, blocks in zip(pattern.other_tables, added):
            rest[places[:, None], places] += blocks
        # The identity comes last, so that it is not lost in rounding where the terms before it are large and cancel.
        rest.ravel()[:: others + 1] += 1
        self._rest = Cholesky(rest)

    @lazy
    def _white(self) -> Floats:
        """These are the first grouping's loadings, after its blocks have been turned into the identity."""
        by_row = self.whiteners.take(self.pattern.codes, axis=2)
        return np.asarray(np.einsum("abn,bn->an", by_row, self.loadings[: self.pattern.width]))

    @lazy
    def log_determinant(self) -> float:
        of_first = -2 * float(np.log(self.whiteners.diagonal()).sum())
        return of_first + self._rest.log_determinant if self.pattern.others else of_first

    def solve(self, values: Floats) -> Floats:
        """Returns H⁻¹ @ values, for a vector or a matrix."""
        pattern = self.pattern
        first = values[: pattern.start].reshape(pattern.width, pattern.levels, *values.shape[1:])
        white = np.einsum("abl,bl...->al...", self.whiteners, first)
        if pattern.others:
            rest = self._rest.solve(values[pattern.start :] - sum(link.T @ v for link, v in zip(self._links, white)))
            white -= np.array([link @ rest for link in self._links])
        first = np.einsum("abl,al...->bl...", self.whiteners, white).reshape(pattern.start, *values.shape[1:])
        return np.concatenate([first, rest]) if pattern.others else first

    @lazy
    def _solved_links(self) -> list[Floats]:
        """This is C S⁻¹ at the pairs."""
        if shared := self.pattern.shared_levels:
            return [shared.times(link, self._rest.inverse) for link in self._links]
        return [self.pattern.product_at_pairs(link, self._rest.inverse) for link in self._links]

    @lazy
    def _white_covariances(self) -> Floats:
        """These are the blocks of I + C S⁻¹ C' for the first grouping."""
        pattern = self.pattern
        sums = [
            [sums_by(pattern.pair_levels, values * solved, pattern.levels) for solved in self._solved_links]
            for values in self._link_values
        ]
        return np.asarray(np.array(sums) + np.eye(pattern.width)[:, :, None])

    @lazy
    def row_solutions(self) -> Floats:
        """This is H⁻¹t for each row t of T, at that row's own effects only, so it has the layout of the loadings."""
        pattern, rest = self.pattern, self.loadings[self.pattern.width :]
        if not pattern.others:
            return np.asarray(np.einsum("abn,an->bn", self.whiteners.take(pattern.codes, axis=2), self._white))
        white = np.einsum("abn,bn->an", self._white_covariances.take(pattern.codes, axis=2), self._white)
        others = np.zeros(rest.shape)
        for slot, (places, pairs) in enumerate(zip(pattern.places, pattern.pair_of)):
            for other, loading in zip(pattern.places, rest):
                others[slot] += self._rest.inverse.take(places * pattern.others + other) * loading
            for column, solved in enumerate(self._solved_links):
                white[column] -= solved[pairs] * rest[slot]
                others[slot] -= solved[pairs] * self._white[column]
        return np.vstack([np.einsum("abn,an->bn", self.whiteners.take(pattern.codes, axis=2), white), others])

    def level_covariances(self) -> list[Floats]:
        """Returns the blocks of H⁻¹, which are the posterior covariances of each level's effects."""
        if not self.pattern.others:
            return [np.einsum("cal,cbl->abl", self.whiteners, self.whiteners)]
        first = np.einsum("cal,cdl,dbl->abl", self.whiteners, self._white_covariances, self.whiteners)
        return [first, *(self._rest.inverse[places[:, None], places] for places in self.pattern.other_tables)]


class FixedInformation:
    """The information for the fixed effects with the random ones integrated out: X'WX - X'WT H⁻¹ T'WX.

    The `mode_slopes` A = H⁻¹T'WX are minus the derivatives of the mode of u in the fixed effects. The information also
    equals X̃'WX̃ + A'A, where X̃ = X - TA.
    """

    def __init__(self, precision: Precision, design: Design):
        self.precision, self.design, weights = precision, design, precision.weights
        cross = precision.effects.cross(precision.loadings, weights, design)
        self.mode_slopes = precision.solve(cross)
        whole = design.gram(weights).matrix
        matrix = whole - cross.T @ self.mode_slopes
        if (matrix.diagonal() < _CANCELLING * whole.diagonal()).any():
            # This form is slower, but keeps its digits when the variances dwarf the scale.
            blocks = ((self._remainder(rows, block), weights[rows]) for rows, block in design.dense_blocks())
            matrix = sum(((block * own) @ block.T for block, own in blocks), self.mode_slopes.T @ self.mode_slopes)
        self.matrix, self.cholesky = matrix, Cholesky(matrix.copy())

    def _remainder(self, rows: slice, block: Floats) -> Floats:
        """Returns some rows of X̃, transposed."""
        remainder, mode_slopes = block.T.copy(), np.ascontiguousarray(self.mode_slopes.T)
        for places, loading in zip(self.precision.effects.places, self.precision.loadings):
            remainder -= mode_slopes.take(places[rows], axis=1) * loading[rows]
        return remainder

    @lazy
    def row_variances(self) -> Floats:
        """This is the variance that the errors of the fixed effects add to each row's linear predictor."""
        variances = np.empty(self.design.rows)
        for rows, block in self.design.dense_blocks():
            spread = self.cholesky.root.T @ self._remainder(rows, block)
            variances[rows] = np.einsum("ij,ij->j", spread, spread)
        return variances

    def level_covariances(self) -> list[Floats]:
        """Returns the covariance that those errors add to each level's effects."""
        return self.precision.effects.blocks_of_square(self.mode_slopes @ self.cholesky.root)
