"""Adaptive Gauss-Hermite quadrature over the effects of one grouping (Pinheiro and Bates, 1995)."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from glimpy.numeric.mixed.precision import Precision
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special


class GivenEffects(Protocol):
    """The rows at some value of the effects: each one's predictor, -2 log density, and score."""

    @property
    def eta(self) -> Floats: ...

    @property
    def deviance(self) -> Floats: ...

    @property
    def score(self) -> Floats: ...

    def at(self, eta: Floats) -> Self: ...


Rows = TypeVar("Rows", bound=GivenEffects)


@cache
def _rule(points: int, width: int) -> tuple[Floats, Floats]:
    """Nodes z for a standard Normal vector, and the logarithm of each weight over the density's kernel there."""
    line, weights = np.polynomial.hermite_e.hermegauss(points)
    choices = np.array(list(product(range(points), repeat=width)))
    nodes = line[choices]
    return nodes, np.log(weights / weights.sum())[choices].sum(axis=1) + (nodes**2).sum(axis=1) / 2


class Quadrature(Generic[Rows]):
    """Each level has nodes u = mode + R'z, where R'R is its block of H⁻¹.

    `value` stands for Σ deviance/φ + u'u at the mode, which is what one node gives: Laplace's approximation.
    """

    def __init__(self, points: int, mode: Floats, rows: Rows, precision: Precision):
        self._mode, self._rows, self._precision = mode, rows, precision
        pattern = precision.pattern
        self._nodes, log_weights = _rule(points, pattern.width)
        totals = np.array(
            [
                np.bincount(pattern.codes, moved.deviance, pattern.levels)
                + (effects.reshape(pattern.width, -1) ** 2).sum(axis=0)
                for effects, moved in map(self._at, self._nodes)
            ]
        )
        logs = log_weights[:, None] - np.where(np.isfinite(totals), totals, np.inf) / 2
        integrals = special.logsumexp(logs, axis=0)
        self.value = -2 * float(integrals.sum())
        self._shares = np.exp(logs - integrals)

    def _at(self, node: Floats) -> tuple[Floats, Rows]:
        precision = self._precision
        move = np.einsum("abl,a->bl", precision.whiteners, node).ravel()
        eta = self._rows.eta + precision.effects.predict(precision.loadings, move)
        return self._mode + move, self._rows.at(eta)

    def nodes(self) -> Iterator[tuple[Floats, Rows, Floats]]:
        """The effects and the rows at each node, with that node's share in each row's integral."""
        for node, shares in zip(self._nodes, self._shares):
            yield *self._at(node), shares[self._precision.pattern.codes]

    def movement(self) -> tuple[Floats, Floats]:
        """The nodes move with the mode and with H, and the value with them.

        Gives its gradient in the mode; and Mt for each row, where its change with H, log det H included, is tr(M dH).
        """
        precision, pattern = self._precision, self._precision.pattern
        whiteners, width = precision.whiteners, pattern.width
        drift, stretch = np.zeros((width, pattern.levels)), np.zeros(whiteners.shape)
        for node, shares in zip(self._nodes, self._shares):
            effects, rows = self._at(node)
            slopes = 2 * (effects - precision.effects.project(precision.loadings, rows.score)).reshape(width, -1)
            slopes = np.where(shares > 0, shares * slopes, 0)
            drift += slopes
            stretch += node[:, None, None] * np.einsum("bcl,cl->bl", whiteners, slopes)
        # The derivative of a Cholesky factor takes the lower triangle, with half of the diagonal.
        stretch *= (np.tril(np.ones((width, width))) - np.eye(width) / 2)[:, :, None]
        middle = np.eye(width)[:, :, None] - (stretch + stretch.transpose(1, 0, 2)) / 2
        matrices = np.einsum("cal,cdl,dbl->abl", whiteners, middle, whiteners)
        return drift.ravel(), np.einsum("abn,bn->an", matrices.take(pattern.codes, axis=2), precision.loadings)
