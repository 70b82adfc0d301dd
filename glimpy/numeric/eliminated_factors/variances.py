"""The variances of linear functions that involve the absorbed levels.

The covariance of all the parameters is FF' + M⁻, where F is the solution's root and M = D'WD. M⁻ is far too large to
hold, so each function costs one solution of the equations.
"""

from collections.abc import Iterator

import numpy as np

from glimpy.numeric.design.information import qr_triangle, reciprocal
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.eliminated_factors.connected import random_null_vectors
from glimpy.numeric.eliminated_factors.crossed import CrossedDesign, crossed
from glimpy.numeric.eliminated_factors.equations import Equations
from glimpy.numeric.inference.covariance import Sandwich, by_cluster
from glimpy.numeric.inference.meat import UNCORRECTED, Correction
from glimpy.numeric.support.arrays import TINY, Floats, Ints
from glimpy.numeric.support.deferred import lazy, linalg, sparse

_AT_ONCE = 16
"""This many right-hand sides share each pass over the equations. More would only take memory."""
_BLOCK_ENTRIES = 2**22
"""Dense products are formed 32 MB at a time."""
_ESTIMABLE = 1e-6
"""A function is estimable if its relative product with the null vectors is within the error of finding those."""
_ROUNDING = 1e-14
"""An eigenvalue of a correlation matrix that is this small is rounding error."""
_SINGULAR_PIVOT = 1e-11
"""A pivot of the scaled Schur complement that is this small belongs to its null space."""


def rooted_squares(design: CrossedDesign, root: Floats) -> Floats:
    """x'FF'x for each row."""
    return np.concatenate([np.zeros(0), *(np.einsum("ij,ij->i", block, block) for _, block in design.blocks(root))])


def few_at_a_time(design: Design) -> Iterator[tuple[int, Floats]]:
    """The full rows of a design in small batches, each with the number of its first row."""
    for start in range(0, design.rows, _AT_ONCE):
        yield start, design.full_rows(np.arange(start, min(start + _AT_ONCE, design.rows)))


class LevelVariances:
    """The part of a variance that comes from M⁻, at scale 1."""

    def __init__(self, design: CrossedDesign, weights: Floats):
        self._design, self._weights, self._equations = design, weights, Equations(design, weights)

    @lazy
    def _null_vectors(self) -> Floats:
        return random_null_vectors(self._design, 2, Equations(self._design, 1.0 * (self._weights != 0)))

    def solved(self, gradients: Floats) -> Floats:
        """M⁻g as a column, for each row g of `gradients`; or NaN if that function of the levels is not estimable."""
        totals = gradients[:, self._design.width :].T
        solved = np.zeros(totals.shape)
        if totals.any():
            is_estimable = np.abs(self._null_vectors.T @ totals).max(axis=0) <= _ESTIMABLE * np.abs(totals).sum(axis=0)
            solved[:, ~is_estimable], wanted = np.nan, np.flatnonzero(is_estimable)
            for start in range(0, len(wanted), _AT_ONCE):
                some = wanted[start : start + _AT_ONCE]
                solved[:, some] = self._equations.exactly(totals[:, some])
        return solved

    def covariances(self, gradients: Floats, root: Floats) -> Floats:
        """(FF' + M⁻)g, the covariance of every parameter with each function."""
        covariances = root @ (gradients @ root).T
        covariances[self._design.width :] += self.solved(gradients)
        return covariances

    def roots(self, gradients: Floats) -> Floats:
        """A square root of the matrix G M⁻ G', with NaN in the row of any function that is not estimable."""
        solved = self.solved(gradients)
        known = np.asarray(np.isfinite(solved).all(axis=0))
        matrix = gradients[known, self._design.width :] @ solved[:, known]
        sizes = np.sqrt(np.abs(np.diag(matrix)))[:, None] + TINY**0.5
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / sizes / sizes.T)
        roots = np.full((len(known), max(len(values), 1)), np.nan)
        roots[known] = sizes * vectors * np.sqrt(np.where(values > _ROUNDING, values, 0)) if len(values) else 0
        return roots

    def of_few_rows(self, design: CrossedDesign) -> Floats:
        """d'M⁻d for each row, by one solution of the equations each."""
        forms = (np.sum(rows[:, design.width :].T * self.solved(rows), axis=0) for _, rows in few_at_a_time(design))
        return np.concatenate([np.zeros(0), *forms])

    @property
    def dense_size(self) -> int:
        """The order of the matrix that `of_rows` inverts."""
        return int(np.count_nonzero(self._equations.pivots))

    @lazy
    def _inverse(self) -> tuple[Ints, Floats]:
        """A full-rank subset of the other factors' levels, by pivoted Cholesky, and the inverse of S on that subset."""
        equations = self._equations
        kept = np.flatnonzero(equations.pivots)
        if not len(kept):
            return kept, np.zeros((0, 0))
        matrix = equations.complement[kept][:, kept].toarray(order="F")
        upper, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=_SINGULAR_PIVOT, overwrite_a=True)
        inverse = np.triu(linalg.lapack.dpotri(upper[:rank, :rank])[0])
        inverse += np.triu(inverse, 1).T
        kept = kept[order[:rank] - 1]
        scales = equations.pivots[kept] ** -0.5
        return kept, inverse * scales * scales[:, None]

    def of_rows(self, design: CrossedDesign) -> Floats:
        """d'M⁻d for any number of estimable rows, as 1/a + (e - p)'S⁻(e - p). Here a is the weight of the row's level
        of the first factor, p holds the shares of that weight in the other factors' levels, and e is the row's
        indicators of those."""
        equations, (kept, inverse), first = self._equations, self._inverse, design.codes[0]
        shares = sparse.csr_array(equations.between.multiply(equations.shares))[:, kept]
        places = np.full(len(equations.pivots), len(kept))
        places[kept] = np.arange(len(kept))
        inverse = np.pad(inverse, (0, 1))
        own = [places[codes + span.start - equations.first] for codes, span in zip(design.codes[1:], design.spans[1:])]
        forms = reciprocal(equations.diagonal)[first] + sum(inverse[one, other] for one in own for other in own)
        order, step = np.argsort(first, kind="stable"), _BLOCK_ENTRIES // len(inverse) + 1
        ends = np.searchsorted(first[order], np.arange(0, equations.first + step, step))
        for start, low, high in zip(range(0, equations.first, step), ends, ends[1:]):
            rows, some = order[low:high], shares[start : start + step]
            products, levels = some @ inverse[:-1], first[rows] - start
            squares = np.asarray(some.multiply(products[:, :-1]).sum(axis=1)).ravel()
            forms[rows] += squares[levels] - 2 * sum(products[levels, one[rows]] for one in own)
        return np.asarray(np.maximum(forms, 0))


class CrossedSandwich(Sandwich):
    def __init__(
        self,
        design: CrossedDesign,
        root: Floats,
        levels: LevelVariances,
        scores: Floats,
        clusters: Ints | None,
        correction: Correction = UNCORRECTED,
    ):
        self._levels = levels
        super().__init__(design, root, np.zeros(0), scores, clusters, correction=correction)

    def _influence(self, gradients: Floats) -> Floats:
        """The influence of each unit or cluster on each function."""
        design, moves = crossed(self._design), self._levels.covariances(gradients, self._bread)
        of_units = np.vstack([block * self._settled[rows, None] for rows, block in design.blocks(moves)])
        return self._deviations(by_cluster(of_units, self._clusters))

    def roots(self, gradients: Floats) -> Floats:
        if not np.nan_to_num(gradients[:, self._design.width :]).any():
            return gradients @ self.root
        influence = self._influence(gradients)
        known = np.asarray(np.isfinite(influence).all(axis=0))
        return np.where(known[:, None], qr_triangle(np.where(known, influence, 0)).T, np.nan)

    def row_variances(self, design: Design) -> Floats:
        squares = (np.sum(self._influence(rows) ** 2, axis=0) for _, rows in few_at_a_time(design))
        return np.concatenate([np.zeros(0), *squares])
