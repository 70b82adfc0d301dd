"""The matrix X'WX and its factorisation.

Parameters come in two parts: p ordinary ones, then one for each absorbed level. The absorbed block is
diagonal, so a Schur complement removes it and only a p × p matrix is ever factorised.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import linalg

WELL_CONDITIONED = 1e4
"""The most by which a column's standard error may be inflated, if X'WX is to keep eight digits."""


class NotPositive(Exception):
    """The matrix has no Cholesky factor."""


def triangular_inverse(upper: Floats) -> Floats:
    if len(upper) > 400:
        return np.asarray(linalg.solve_triangular(upper, np.eye(len(upper)), check_finite=False))
    if len(upper) <= 48:
        return np.linalg.inv(upper)
    half = len(upper) // 2
    inverse = np.zeros_like(upper)
    first = inverse[:half, :half] = triangular_inverse(upper[:half, :half])
    last = inverse[half:, half:] = triangular_inverse(upper[half:, half:])
    inverse[:half, half:] = -first @ upper[:half, half:] @ last
    return inverse


def triangle_of(matrix: Floats) -> Floats:
    """R of the Householder QR."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def reciprocal(diagonal: Floats) -> Floats:
    """0 for a level that has no weight, so that it stays where it is."""
    return np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=diagonal > 1e-280)


class Information(NamedTuple):
    """The inverse of the Schur complement is `root @ root.T`; `centres` are each absorbed level's weighted
    means of the columns, and `variances` the reciprocals of the levels' weights."""

    root: Floats
    centres: Floats
    variances: Floats
    inflation: float

    @classmethod
    def from_factor(cls, upper: Floats, norms: Floats, centres: Floats, variances: Floats) -> "Information":
        pivots = np.abs(np.diag(upper))
        if len(upper) < len(norms) or not np.all(pivots > 1e-15 * norms) or not np.isfinite(upper).all():
            raise NotPositive
        root = triangular_inverse(upper / norms)
        inflation = float(np.sqrt((root * root).sum(axis=0).max(initial=1)))
        return cls(root / norms[:, None], centres, variances, inflation)

    def whiten(self, score: Floats) -> Floats:
        """L⁻¹ score, where the information is L L'. Takes one score, or one in each row."""
        ordinary, absorbed = score[..., : len(self.root)], score[..., len(self.root) :]
        whitened = (ordinary - absorbed @ self.centres) @ self.root
        return np.concatenate([whitened, absorbed * np.sqrt(self.variances)], axis=-1)

    def unwhiten(self, whitened: Floats) -> Floats:
        ordinary = self.root @ whitened[: self.root.shape[1]]
        absorbed = whitened[self.root.shape[1] :] * np.sqrt(self.variances) - self.centres @ ordinary
        return np.concatenate([ordinary, absorbed])

    def solve(self, score: Floats) -> Floats:
        return self.unwhiten(self.whiten(score))


class Gram(NamedTuple):
    """X'WX: `matrix` for the ordinary columns, `diagonal` for the absorbed levels, `cross` between them."""

    matrix: Floats
    cross: Floats
    diagonal: Floats

    def within(self) -> tuple[Floats, Floats]:
        """The Schur complement, and the centres."""
        centres = self.cross * reciprocal(self.diagonal)[:, None]
        return (self.matrix - self.cross.T @ centres if len(centres) else self.matrix), centres

    def factorise(self, ridge: float = 0.0) -> Information:
        squares = np.diag(self.matrix)
        if (self.diagonal < 0).any() or not (ridge or (squares > 0).all()):
            raise NotPositive
        matrix, centres = self.within()
        if ridge:
            squares = np.maximum(np.abs(squares), 1e-280)
            matrix = matrix + np.diag(ridge * squares)
        try:
            upper = np.linalg.cholesky(matrix).T
        except np.linalg.LinAlgError:
            raise NotPositive from None
        return Information.from_factor(upper, np.sqrt(squares), centres, reciprocal(self.diagonal))
