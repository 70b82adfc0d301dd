"""The information matrix X'WX and its Cholesky factorisation.

There are p ordinary parameters, followed by one for each level of an absorbed factor. The levels' block of X'WX is
diagonal, so a Schur complement removes it and only a p × p matrix is ever factorised.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeVar

import numpy as np

from glimpy.numeric.support.arrays import EPSILON, Floats
from glimpy.numeric.support.deferred import linalg
from glimpy.numeric.support.failure import FitError

T = TypeVar("T")

WELL_CONDITIONED = 1e4
"""The largest `Information.inflation` at which X'WX still gives eight correct digits."""
NEGLIGIBLE_WEIGHT = 1e-280
"""A weight below this has all but underflowed, and products with its reciprocal would overflow."""
_RIDGES = (0.0, 1e-12, 1e-8, 1e-4, 1.0, 1e4)
"""Multiples of the diagonal: from one that only outweighs rounding, to one that outweighs any negative curvature."""
_SMALL_TRIANGLE = 48
"""Up to this order a general inverse is as quick as one that exploits the triangle."""
_LARGE_TRIANGLE = 400
"""Beyond this order LAPACK's triangular solver repays the import of scipy."""


class NotPositive(Exception):
    """The matrix is not positive definite, so it has no Cholesky factor."""


def with_least_ridge(factorise: Callable[[float], T]) -> tuple[T, float]:
    """The first result of `factorise(ridge)` that does not raise `NotPositive`, for growing ridges; and that ridge."""
    for ridge in _RIDGES:
        with suppress(NotPositive):
            return factorise(ridge), ridge
    raise FitError("the weights of this fit overflow", "Rescale the response or the variates.")


def triangular_inverse(upper: Floats) -> Floats:
    if upper.shape == (1, 1) and upper[0, 0]:
        return 1 / upper
    if len(upper) > _LARGE_TRIANGLE:
        return np.asarray(linalg.solve_triangular(upper, np.eye(len(upper)), check_finite=False))
    if len(upper) <= _SMALL_TRIANGLE:
        return np.linalg.inv(upper)
    half = len(upper) // 2
    inverse = np.zeros_like(upper)
    first = inverse[:half, :half] = triangular_inverse(upper[:half, :half])
    last = inverse[half:, half:] = triangular_inverse(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ last
    return inverse


def qr_triangle(matrix: Floats) -> Floats:
    """The triangular factor R of the QR decomposition, of one matrix or of each in a stack."""
    reflections = np.linalg.qr(matrix, mode="raw")[0].swapaxes(-1, -2)[..., : matrix.shape[-1], :]
    rows, columns = reflections.shape[-2:]
    return np.where(np.arange(rows)[:, None] <= np.arange(columns), reflections, 0.0)


def reciprocal(diagonal: Floats) -> Floats:
    """1/diagonal, but 0 for a level that has no weight, so that a step leaves that level where it is."""
    if not len(diagonal):
        return diagonal
    return np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > NEGLIGIBLE_WEIGHT)


class Information(NamedTuple):
    """The factorised information. The inverse of the Schur complement is `root @ root.T`.

    `centres` are the weighted means of the columns within each absorbed level, and `variances` are the reciprocals of
    the levels' total weights. `inflation` is the largest factor by which collinearity with earlier columns multiplies a
    standard error, like the square root of a variance inflation factor.
    """

    root: Floats
    centres: Floats
    variances: Floats
    inflation: float

    @classmethod
    def from_factor(cls, upper: Floats, norms: Floats, centres: Floats, variances: Floats) -> "Information":
        pivots = np.abs(upper.diagonal())
        if len(upper) < len(norms) or not (pivots > EPSILON * norms).all() or not np.isfinite(upper).all():
            raise NotPositive
        root = triangular_inverse(upper / norms)
        inflation = math.sqrt((root * root).sum(axis=0).max(initial=1))
        return cls(root / norms[:, None], centres, variances, inflation)

    @classmethod
    def by_cholesky(cls, complement: Floats, squares: Floats, centres: Floats, variances: Floats) -> "Information":
        """`squares` are the columns' weighted sums of squares, before the levels are projected out."""
        try:
            upper = np.linalg.cholesky(complement).T
        except np.linalg.LinAlgError:
            raise NotPositive from None
        return cls.from_factor(upper, np.sqrt(squares), centres, variances)

    def whiten(self, score: Floats) -> Floats:
        """L⁻¹ score, where the information is LL'. It takes one score, or a matrix with a score in each row."""
        ordinary, absorbed = score[..., : len(self.root)], score[..., len(self.root) :]
        whitened = (ordinary - absorbed @ self.centres) @ self.root
        return np.concatenate([whitened, absorbed * np.sqrt(self.variances)], axis=-1)

    def unwhiten(self, whitened: Floats) -> Floats:
        """L'⁻¹ whitened."""
        ordinary = self.root @ whitened[: self.root.shape[1]]
        absorbed = whitened[self.root.shape[1] :] * np.sqrt(self.variances) - self.centres @ ordinary
        return np.concatenate([ordinary, absorbed])

    def solve(self, score: Floats) -> Floats:
        if not len(self.variances):
            return self.root @ (score @ self.root)
        return self.unwhiten(self.whiten(score))


class Gram(NamedTuple):
    """X'WX: `matrix` for the ordinary columns, `diagonal` for the absorbed levels, `cross` between them."""

    matrix: Floats
    cross: Floats
    diagonal: Floats

    def within(self) -> tuple[Floats, Floats]:
        """The Schur complement, which is X'WX with the columns centred within levels; and those centres."""
        if not len(self.diagonal):
            return self.matrix, self.cross
        centres = self.cross * reciprocal(self.diagonal)[:, None]
        return self.matrix - self.cross.T @ centres, centres

    def factorise(self, ridge: float = 0.0) -> Information:
        """Factorises after adding `ridge` times the diagonal of the ordinary columns, or raises `NotPositive`."""
        squares = self.matrix.diagonal()
        if (len(self.diagonal) and self.diagonal.min() < 0) or not (ridge or (squares > 0).all()):
            raise NotPositive
        matrix, centres = self.within()
        if ridge:
            squares = np.maximum(np.abs(squares), NEGLIGIBLE_WEIGHT)
            matrix = matrix + np.diag(ridge * squares)
        return Information.by_cholesky(matrix, squares, centres, reciprocal(self.diagonal))

    def level_effects(self, totals: Floats, sum_of_squares: float) -> Floats:
        """Solves D'WD a = totals, for the indicators D of the levels. Only an iterative solver needs Σwz²."""
        return totals * reciprocal(self.diagonal)
