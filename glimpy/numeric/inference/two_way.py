"""Two-way clustered standard errors (Cameron, Gelbach and Miller, 2011).

V = V₁ + V₂ - V₁₂, where the last is clustered by the cells of both ways. V need not be positive semi-definite.
"""

from collections.abc import Callable

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.support.arrays import Floats, Ints

_NULL_DIRECTION = 1e-14
"""A singular value of a root with rows of length 1 is only rounding error below this."""


def _combined_spectrum(roots: list[Floats]) -> tuple[Floats, Floats]:
    """The eigenvalues and eigenvectors of V₁ + V₂ - V₁₂, from their roots. Values within rounding error become 0."""
    first, second, both = (root @ root.T for root in roots)
    values, vectors = np.linalg.eigh(first + second - both)
    return np.where(np.abs(values) > NO_VARIANCE * np.trace(first + second + both), values, 0), vectors


class TwoWay:
    """`root` is that of the `shown` coefficients' covariance, once its `negatives` eigenvalues have been raised to 0.

    The eigenvalues are relative to the model's covariance, whose root is `bread`, so the variates' units do not matter.
    """

    def __init__(
        self, clustered: Callable[[Ints], Sandwich], first: Ints, second: Ints, bread: Floats, shown: slice | Ints
    ):
        cells = np.unique(first.astype(np.int64) * (int(second.max()) + 1) + second, return_inverse=True)[1]
        self._parts, self._shown = [clustered(clusters) for clusters in (first, second, cells)], shown
        self.root: Floats = bread * np.nan
        self.negatives = 0
        if all(np.isfinite(part.whitened).all() for part in self._parts):
            errors = np.linalg.norm(bread[shown], axis=1, keepdims=True)
            _, singular, directions = np.linalg.svd(bread[shown] / np.where(errors > 0, errors, 1), full_matrices=False)
            directions = directions[singular > _NULL_DIRECTION]
            values, vectors = _combined_spectrum([directions @ part.whitened for part in self._parts])
            self.root = bread @ directions.T @ (vectors * np.sqrt(np.maximum(values, 0)))
            self.negatives = int(np.sum(values < 0))

    def roots(self, gradients: Floats) -> Floats:
        """Functions of eliminated terms have a covariance of their own, which is NaN unless it is semi-definite."""
        known = np.asarray(np.isfinite(gradients).all(axis=1))
        if not np.delete(gradients[known], self._shown, axis=1).any():
            return gradients @ self.root
        parts = [part.roots(gradients[known]) for part in self._parts]
        roots, is_found = np.full((len(known), int(known.sum())), np.nan), np.isfinite(np.hstack(parts)).all(axis=1)
        lengths = np.linalg.norm(np.hstack(parts)[is_found], axis=1, keepdims=True) + np.finfo(float).tiny
        values, vectors = _combined_spectrum([part[is_found] / lengths for part in parts])
        if not (values < 0).any():
            found = np.zeros((len(values), roots.shape[1]))
            found[:, : len(values)] = lengths * vectors * np.sqrt(values)
            roots[np.flatnonzero(known)[is_found]] = found
        return roots

    def row_variances(self, design: Design) -> Floats:
        """The variance of the linear predictor at each row, or NaN where that would be negative."""
        first, second, both = (part.row_variances(design) for part in self._parts)
        return np.where(first + second >= both, first + second - both, np.nan)
