"""Solves the normal equations D'WD a = b for the effects of the levels, by preconditioned conjugate gradients.

The largest factor's block A is diagonal, so it is eliminated exactly. That leaves the Schur complement S = C - B'A⁻¹B
of the other factors, which is singular and need not be formed. If the levels are well connected, its diagonal is a good
enough preconditioner. If they are not, S is sparse, and a factorisation of it takes over as soon as the iterations have
cost as much as that would.
"""

import math
from typing import Any

import numpy as np

from glimpy.numeric.design.information import NotPositive, reciprocal
from glimpy.numeric.eliminated_factors.crossed import CrossedDesign
from glimpy.numeric.eliminated_factors.preconditioner import Preconditioner
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.support.failure import FitError

MOST_ITERATIONS = 20_000
"""A chain of levels takes about as many iterations as it has links, and a longer one than this would be factorised."""
_PATIENCE = 25
"""A factorisation is not considered before this iteration. Well-connected levels need about ten."""
_RIDGE = 1e-10
"""This makes S definite for its factorisation, and is below the least eigenvalue of a chain of 100,000 levels."""
_ROUNDING = 1e-14
"""The rounding error of a right-hand side, relative to the values that were summed for it."""
_NEARLY = (1e-9, 1e-5)
"""A relative residual within this range that has stopped falling has met that rounding error early. The upper end is
for equations in which heavy rows cancel."""
_MOST_FORMED = 2e8
"""S is not formed if that takes more products than this, since each may become an entry in memory."""
_STALLED = 100
"""A squared residual that has risen to this many times its least value has stopped falling."""
_ITERATION_OVERHEAD = 5e4
"""The interpreter's reduction of an iteration costs as much as this many multiplications."""
_COST_OF_FORMING = 5
"""Each product in forming S costs about as much as this many multiplications in an iteration."""
_MARGIN = 10
"""An estimate of rounding error is trusted only to within this factor."""


class Unsolved(FitError):
    def __init__(self) -> None:
        super().__init__(
            "the equations for the eliminated levels could not be solved accurately",
            "The levels are too weakly connected; fit the largest connected part, or merge some.",
        )


class Equations:
    """In the notation above, `between` is B, `_among` is C, `shares` is the diagonal of A⁻¹, and `pivots` is that of S.
    `first` is the number of levels of the largest factor. `fell_short` says whether the last solution missed its
    tolerance.

    A weight may be negative, but `NotPositive` is raised if that makes the matrix indefinite.
    """

    def __init__(self, design: CrossedDesign, weights: Floats, preconditioner: Preconditioner | None = None):
        self.design, self.preconditioner = design, preconditioner or Preconditioner()
        self._is_signed = bool(weights.min(initial=0) < 0)
        self.first, count = design.spans[0].stop, len(design.factors)
        tables = {pair: design.table(*pair).totals(weights) for pair in design.pairs}
        margins = [tables[0, 1].sum(axis=1), *(tables[0, j].sum(axis=0) for j in range(1, count))]
        self.diagonal: Floats = np.concatenate(margins)
        self.between = tables[0, 1] if count == 2 else sparse.hstack([tables[0, j] for j in range(1, count)], "csr")
        self._among = sparse.diags_array(self.diagonal[self.first :], format="csr")
        if count > 2:
            sizes = [factor.cells.number for factor in design.factors]
            rows = [
                [tables[i, j] if i < j else sparse.csr_array((sizes[i], sizes[j])) for j in range(1, count)]
                for i in range(1, count)
            ]
            upper = sparse.block_array(rows, format="csr")
            self._among = self._among + upper + upper.T
        self._transposed = self.between.T
        self.shares = reciprocal(self.diagonal[: self.first])[:, None]
        self._metric = reciprocal(self.diagonal[self.first :])
        squares = sparse.csr_array(
            (self.between.data**2, self.between.indices, self.between.indptr), self.between.shape
        )
        pivots = self.diagonal[self.first :] - squares.T @ self.shares[:, 0]
        if self._is_signed and (self.diagonal.min() < 0 or (pivots * self._metric).min() < -(_MARGIN**2) * _ROUNDING):
            raise NotPositive
        # A level that the largest factor spans has a pivot of 0, but for rounding.
        self.pivots = np.where(pivots * self._metric > _ROUNDING, pivots, 0)
        self._metric = self._metric * (self.pivots > 0)
        # Where far heavier rows cancel in S, it has that many fewer digits.
        self._noise = _ROUNDING * np.abs(self.diagonal[self.first :]) * reciprocal(self.pivots)
        self._nearly = float(np.clip(_MARGIN * self._noise.max(initial=0), *_NEARLY))
        self._spent, self._is_fresh, self.fell_short = 0.0, False, False

    def times(self, levels: Floats) -> Floats:
        """D'WD @ levels, for a matrix."""
        first, others = levels[: self.first], levels[self.first :]
        return np.vstack(
            [
                self.diagonal[: self.first, None] * first + self.between @ others,
                self._transposed @ first + self._among @ others,
            ]
        )

    def solve(
        self, totals: Floats, sums_of_squares: Floats, reduction: float = 0.0, enough: Floats | float = 0.0
    ) -> Floats:
        """Solves for each column of `totals`, which is D'Wz for some z with Σwz² near its entry in `sums_of_squares`.

        It stops when the residual is `reduction` times what it was, or its weighted sum of squares is below `enough`.
        """
        means = totals[: self.first] * self.shares
        reduced = totals[self.first :] - self._transposed @ means
        target = np.maximum(np.maximum(reduction**2 * self._squares(reduced), enough), _ROUNDING**2 * sums_of_squares)
        others = self._iterate(reduced, target, self._nearly**2 * sums_of_squares)
        return np.vstack([means - self.shares * (self.between @ others), others])

    def exactly(self, totals: Floats) -> Floats:
        """Solves to within rounding error, or raises `Unsolved`."""
        solved = self.solve(totals, reciprocal(self.diagonal) @ totals**2)
        if self.fell_short:
            raise Unsolved
        return solved

    def _squares(self, residuals: Floats) -> Floats:
        return np.asarray(self._metric @ residuals**2)

    def _complement_times(self, others: Floats) -> Floats:
        return np.asarray(self._among @ others - self._transposed @ (self.shares * (self.between @ others)))

    def _precondition(self, residuals: Floats) -> Floats:
        if self.preconditioner.factor is None:
            return residuals * reciprocal(self.pivots)[:, None]
        scales = np.sqrt(reciprocal(self.pivots))[:, None]
        return np.asarray(scales * self.preconditioner.solve(scales * residuals))

    def _iterate(self, reduced: Floats, target: Floats, nearly: Floats) -> Floats:
        """Conjugate gradients on all the columns at once. Each column keeps its iterate with the least residual."""
        best, least = np.zeros_like(reduced), self._squares(reduced)
        active = np.flatnonzero(least > target)
        solved, residuals = best[:, active], reduced[:, active]
        direction, before = np.zeros_like(solved), np.full(len(active), math.inf)
        for iteration in range(MOST_ITERATIONS):
            if not len(active):
                break
            if self._renews_factor(iteration, len(active)):
                before[:] = math.inf
            preconditioned = self._precondition(residuals)
            product = np.einsum("ij,ij->j", residuals, preconditioned)
            direction, before = preconditioned + direction * (product / before), product
            change = self._complement_times(direction)
            curvature = np.einsum("ij,ij->j", direction, change)
            if self._is_signed and ((curvature <= 0) & (least[active] > nearly[active])).any():
                raise NotPositive
            length = np.divide(product, curvature, out=np.zeros(len(active)), where=curvature > 0)
            solved, residuals = solved + length * direction, residuals - length * change
            squares = self._squares(residuals)
            is_better = squares < least[active]
            best[:, active[is_better]], least[active[is_better]] = solved[:, is_better], squares[is_better]
            has_stalled = (least[active] <= nearly[active]) & (squares > _STALLED * least[active])
            if not (goes_on := (squares > target[active]) & (length > 0) & ~has_stalled).all():
                active, before = active[goes_on], before[goes_on]
                solved, residuals, direction = solved[:, goes_on], residuals[:, goes_on], direction[:, goes_on]
        rounding = (_MARGIN * _ROUNDING) ** 2 * (np.abs(self.diagonal[self.first :]) @ best**2)
        self.fell_short = not (least <= np.maximum(target, nearly + rounding)).all()
        return best

    def _renews_factor(self, iteration: int, columns: int) -> bool:
        """Factorises S, at most once, when the iterations have cost as much as that will. Says whether it did."""
        preconditioner = self.preconditioner
        # An iteration makes two products with B, about ten vector operations, and a solve with any factor.
        for_a_column = 2 * self.between.nnz + 10 * len(self.pivots) + getattr(preconditioner.factor, "nnz", 0)
        self._spent += columns * for_a_column + _ITERATION_OVERHEAD
        if self._is_fresh or iteration < (_PATIENCE if preconditioner.factor is None else 2):
            return False
        if self._spent < _COST_OF_FORMING * self._products or self._products > _MOST_FORMED:
            return False
        if self._spent < preconditioner.cost(lambda: self.complement):
            return False
        self._is_fresh = True
        try:
            preconditioner.renew(self.complement + sparse.diags_array(_RIDGE + self._noise / _MARGIN))
        except NotPositive:
            if self._is_signed:
                raise
        return True

    @lazy
    def _products(self) -> float:
        return float(np.sum(np.diff(self.between.indptr) ** 2.0))

    @lazy
    def complement(self) -> Any:
        """S, scaled to have a unit diagonal. A level with a pivot of 0 has a row of the identity."""
        scales = sparse.diags_array(np.sqrt(reciprocal(self.pivots)))
        matrix = scales @ (self._among - self._transposed @ self.between.multiply(self.shares).tocsr()) @ scales
        return (matrix + sparse.diags_array(1 - matrix.diagonal())).tocsr()
