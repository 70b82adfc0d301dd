"""The variances of functions that depend on the absorbed levels.

The covariance of all the parameters is FF' + M⁻, where F is the solution's root and M = D'WD. M⁻ is far too large to
hold, so each function costs a solution of the equations.
"""

from collections.abc import Iterator

import numpy as np

from glimpy.numeric.design.information import reciprocal, triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.eliminated_factors.connected import free_effects
from glimpy.numeric.eliminated_factors.crossed import Crossed, crossed
from glimpy.numeric.eliminated_factors.equations import Equations
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.inference.meat import UNCORRECTED, Correction
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, linalg, sparse

_AT_ONCE = 16
_BLOCK_ENTRIES = 2**22


def rooted_squares(design: Crossed, root: Floats) -> Floats:
    """x'FF'x for each row."""
    return np.concatenate([np.zeros(0), *(np.einsum("ij,ij->i", block, block) for _, block in design.blocks(root))])


def few_at_a_time(design: Design) -> Iterator[tuple[int, Floats]]:
    """Whole rows, with the number of the first."""
    for start in range(0, design.rows, _AT_ONCE):
        yield start, design.full_rows(np.arange(start, min(start + _AT_ONCE, design.rows)))


class LevelVariances:
    """The part that M⁻ gives, for scale 1."""

    def __init__(self, design: Crossed, weights: Floats):
        self._design, self._weights, self._equations = design, weights, Equations(design, weights)

    @lazy
    def _free(self) -> Floats:
        return free_effects(self._design, 2, Equations(self._design, 1.0 * (self._weights != 0)))

    def solved(self, gradients: Floats) -> Floats:
        """M⁻g for each row of derivatives in all the parameters, as a column; missing if the data do not determine
        that function of the levels."""
        totals = gradients[:, self._design.width :].T
        solved = np.zeros(totals.shape)
        if totals.any():
            is_fixed = np.abs(self._free.T @ totals).max(axis=0) <= 1e-6 * np.abs(totals).sum(axis=0)
            solved[:, ~is_fixed], wanted = np.nan, np.flatnonzero(is_fixed)
            for start in range(0, len(wanted), _AT_ONCE):
                some = wanted[start : start + _AT_ONCE]
                solved[:, some] = self._equations.exactly(totals[:, some])
        return solved

    def covariances(self, gradients: Floats, root: Floats) -> Floats:
        """Of each parameter with each function: (FF' + M⁻)g."""
        covariances = root @ (gradients @ root).T
        covariances[self._design.width :] += self.solved(gradients)
        return covariances

    def roots(self, gradients: Floats) -> Floats:
        solved = self.solved(gradients)
        known = np.asarray(np.isfinite(solved).all(axis=0))
        matrix = gradients[known, self._design.width :] @ solved[:, known]
        sizes = np.sqrt(np.abs(np.diag(matrix)))[:, None] + 1e-150
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / sizes / sizes.T)
        roots = np.full((len(known), max(len(values), 1)), np.nan)
        roots[known] = sizes * vectors * np.sqrt(np.where(values > 1e-14, values, 0)) if len(values) else 0
        return roots

    def of_few_rows(self, design: Crossed) -> Floats:
        forms = (np.sum(rows[:, design.width :].T * self.solved(rows), axis=0) for _, rows in few_at_a_time(design))
        return np.concatenate([np.zeros(0), *forms])

    @property
    def dense_size(self) -> int:
        """The order of the matrix that `of_rows` inverts."""
        return int(np.count_nonzero(self._equations.pivots))

    @lazy
    def _inverse(self) -> tuple[Ints, Floats]:
        """Some of the further levels that determine the others, and the inverse of the Schur complement on those."""
        equations = self._equations
        kept = np.flatnonzero(equations.pivots)
        if not len(kept):
            return kept, np.zeros((0, 0))
        matrix = equations.complement[kept][:, kept].toarray(order="F")
        upper, order, rank, _ = linalg.lapack.dpstrf(matrix, tol=1e-11, overwrite_a=True)
        inverse = np.triu(linalg.lapack.dpotri(upper[:rank, :rank])[0])
        inverse += np.triu(inverse, 1).T
        kept = kept[order[:rank] - 1]
        scales = equations.pivots[kept] ** -0.5
        return kept, inverse * scales * scales[:, None]

    def of_rows(self, design: Crossed) -> Floats:
        """For any number of rows that the data determine. With p the shares of a row's level of the first factor in
        the others, and e its own indicators, the form is 1/a + (e - p)'S⁻(e - p)."""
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
            pulled, levels = some @ inverse[:-1], first[rows] - start
            squares = np.asarray(some.multiply(pulled[:, :-1]).sum(axis=1)).ravel()
            forms[rows] += squares[levels] - 2 * sum(pulled[levels, one[rows]] for one in own)
        return np.asarray(np.maximum(forms, 0))


class CrossedSandwich(Sandwich):
    def __init__(
        self,
        design: Crossed,
        root: Floats,
        levels: LevelVariances,
        scores: Floats,
        clusters: Ints | None,
        correction: Correction = UNCORRECTED,
    ):
        self._levels = levels
        super().__init__(design, root, np.zeros(0), scores, clusters, correction=correction)

    def _influence(self, gradients: Floats) -> Floats:
        """Of each piece on each function."""
        design, moves = crossed(self._design), self._levels.covariances(gradients, self._bread)
        return self._by_piece(np.vstack([block * self._settled[rows, None] for rows, block in design.blocks(moves)]))

    def roots(self, gradients: Floats) -> Floats:
        if not np.nan_to_num(gradients[:, self._design.width :]).any():
            return gradients @ self.root
        influence = self._influence(gradients)
        known = np.asarray(np.isfinite(influence).all(axis=0))
        return np.where(known[:, None], triangle_of(np.where(known, influence, 0)).T, np.nan)

    def row_variances(self, design: Design) -> Floats:
        squares = (np.sum(self._influence(rows) ** 2, axis=0) for _, rows in few_at_a_time(design))
        return np.concatenate([np.zeros(0), *squares])
