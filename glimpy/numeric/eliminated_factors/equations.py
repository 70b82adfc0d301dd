"""Solves D'WD a = b for the effects of the levels.

The largest factor's block is diagonal, so it is removed exactly. That leaves the Schur complement S = C - B'A⁻¹B of
the others, which is singular, and is solved by conjugate gradients without being formed. Where the levels are well
connected its diagonal is preconditioner enough. Where they are not, S is sparse, and its own factorisation takes over
as soon as the iterations have cost as much as that would.
"""

import math
from typing import Any

import numpy as np

from glimpy.numeric.design.information import NotPositive, reciprocal
from glimpy.numeric.eliminated_factors.crossed import Crossed
from glimpy.numeric.eliminated_factors.preconditioner import Preconditioner
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.support.failure import FitError

MOST_ITERATIONS = 20_000
_PATIENCE = 25
"""Well connected levels need about ten iterations."""
_RIDGE = 1e-10
"""Makes S definite for its factorisation, and is below the least eigenvalue of a chain of 100,000 levels."""
_ROUNDING = 1e-14
"""Of a right-hand side, against the values that were summed for it. No solution can match that part."""
_NEARLY = 1e-9
"""A residual this small that has stopped falling has met that rounding early."""
_MOST_FORMED = 2e8
"""Products in forming S, each of which may be an entry of it."""


class Unsolved(FitError):
    def __init__(self) -> None:
        super().__init__(
            "the equations for the eliminated levels could not be solved accurately",
            "The levels are too weakly connected; fit the largest connected part, or merge some.",
        )


class Equations:
    """`fell_short` tells whether the last solution missed its tolerance. A weight may be negative, but `NotPositive`
    is raised if that makes the matrix indefinite."""

    def __init__(self, design: Crossed, weights: Floats, preconditioner: Preconditioner | None = None):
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
        self._across = self.between.T
        self.shares = reciprocal(self.diagonal[: self.first])[:, None]
        self._metric = reciprocal(self.diagonal[self.first :])
        squares = sparse.csr_array(
            (self.between.data**2, self.between.indices, self.between.indptr), self.between.shape
        )
        pivots = self.diagonal[self.first :] - squares.T @ self.shares[:, 0]
        if self._is_signed and (self.diagonal.min() < 0 or (pivots * self._metric).min() < -1e-12):
            raise NotPositive
        # A level that the largest factor spans has a pivot of 0, but for rounding.
        self.pivots = np.where(pivots * self._metric > 1e-14, pivots, 0)
        self._metric = self._metric * (self.pivots > 0)
        # Where far heavier rows cancel in S, it has that many fewer digits.
        self._noise = _ROUNDING * np.abs(self.diagonal[self.first :]) * reciprocal(self.pivots)
        self._nearly = float(np.clip(10 * self._noise.max(initial=0), _NEARLY, 1e-5))
        self._spent, self._is_fresh, self.fell_short = 0.0, False, False

    def times(self, levels: Floats) -> Floats:
        """D'WD @ levels, for a matrix."""
        first, others = levels[: self.first], levels[self.first :]
        return np.vstack(
            [
                self.diagonal[: self.first, None] * first + self.between @ others,
                self._across @ first + self._among @ others,
            ]
        )

    def solve(self, totals: Floats, sizes: Floats, share: float = 0.0, enough: Floats | float = 0.0) -> Floats:
        """For each column of `totals`, which is D'Wz for some z with Σwz² about its entry in `sizes`. The weighted
        sum of squares of the residual is brought below `enough`, or to a `share` squared of what it was."""
        means = totals[: self.first] * self.shares
        reduced = totals[self.first :] - self._across @ means
        target = np.maximum(np.maximum(share**2 * self._squares(reduced), enough), _ROUNDING**2 * sizes)
        others = self._iterate(reduced, target, self._nearly**2 * sizes)
        return np.vstack([means - self.shares * (self.between @ others), others])

    def exactly(self, totals: Floats) -> Floats:
        """To rounding, or `Unsolved`."""
        solved = self.solve(totals, reciprocal(self.diagonal) @ totals**2)
        if self.fell_short:
            raise Unsolved
        return solved

    def _squares(self, residuals: Floats) -> Floats:
        return np.asarray(self._metric @ residuals**2)

    def _complement_times(self, others: Floats) -> Floats:
        return np.asarray(self._among @ others - self._across @ (self.shares * (self.between @ others)))

    def _precondition(self, residuals: Floats) -> Floats:
        if self.preconditioner.factor is None:
            return residuals * reciprocal(self.pivots)[:, None]
        scales = np.sqrt(reciprocal(self.pivots))[:, None]
        return np.asarray(scales * self.preconditioner.solve(scales * residuals))

    def _iterate(self, reduced: Floats, target: Floats, nearly: Floats) -> Floats:
        """Conjugate gradients, on all the columns at once. Each keeps the best of its iterates."""
        best, least = np.zeros_like(reduced), self._squares(reduced)
        live = np.flatnonzero(least > target)
        solved, residuals = best[:, live], reduced[:, live]
        direction, before = np.zeros_like(solved), np.full(len(live), math.inf)
        for iteration in range(MOST_ITERATIONS):
            if not len(live):
                break
            if self._renews_factor(iteration, len(live)):
                before[:] = math.inf
            guess = self._precondition(residuals)
            product = np.einsum("ij,ij->j", residuals, guess)
            direction, before = guess + direction * (product / before), product
            change = self._complement_times(direction)
            curvature = np.einsum("ij,ij->j", direction, change)
            if self._is_signed and ((curvature <= 0) & (least[live] > nearly[live])).any():
                raise NotPositive
            length = np.divide(product, curvature, out=np.zeros(len(live)), where=curvature > 0)
            solved, residuals = solved + length * direction, residuals - length * change
            squares = self._squares(residuals)
            is_better = squares < least[live]
            best[:, live[is_better]], least[live[is_better]] = solved[:, is_better], squares[is_better]
            has_stalled = (least[live] <= nearly[live]) & (squares > 100 * least[live])
            if not (goes_on := (squares > target[live]) & (length > 0) & ~has_stalled).all():
                live, before = live[goes_on], before[goes_on]
                solved, residuals, direction = solved[:, goes_on], residuals[:, goes_on], direction[:, goes_on]
        rounding = (10 * _ROUNDING) ** 2 * (np.abs(self.diagonal[self.first :]) @ best**2)
        self.fell_short = not (least <= np.maximum(target, nearly + rounding)).all()
        return best

    def _renews_factor(self, iteration: int, columns: int) -> bool:
        preconditioner = self.preconditioner
        self._spent += (
            columns * (2 * self.between.nnz + 10 * len(self.pivots) + getattr(preconditioner.factor, "nnz", 0)) + 5e4
        )
        if self._is_fresh or iteration < (_PATIENCE if preconditioner.factor is None else 2):
            return False
        if self._spent < 5 * self._products or self._products > _MOST_FORMED:
            return False
        if self._spent < preconditioner.price(lambda: self.complement):
            return False
        self._is_fresh = True
        try:
            preconditioner.renew(self.complement + sparse.diags_array(_RIDGE + self._noise / 10))
        except NotPositive:
            if self._is_signed:
                raise
        return True

    @lazy
    def _products(self) -> float:
        return float(np.sum(np.diff(self.between.indptr) ** 2.0))

    @lazy
    def complement(self) -> Any:
        """S, scaled to a diagonal of ones. A level with no pivot stands alone."""
        scales = sparse.diags_array(np.sqrt(reciprocal(self.pivots)))
        matrix = scales @ (self._among - self._across @ self.between.multiply(self.shares).tocsr()) @ scales
        return (matrix + sparse.diags_array(1 - matrix.diagonal())).tocsr()
