"""A sandwich clustered in two ways (Cameron, Gelbach and Miller, 2011): V = V₁ + V₂ - V₁₂, where the last is
clustered by the cells of both. A difference need not be positive semi-definite."""

from collections.abc import Callable

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.support.arrays import Floats, Ints

_SIGNS = (1, 1, -1)


def _combined(roots: list[Floats]) -> tuple[Floats, Floats]:
    """The eigenvalues, with 0 for what is only rounding, and their vectors."""
    values, vectors = np.linalg.eigh(np.sum([sign * root @ root.T for sign, root in zip(_SIGNS, roots)], axis=0))
    return np.where(np.abs(values) > NO_VARIANCE * sum(np.sum(root**2) for root in roots), values, 0), vectors


class TwoWay:
    """`root` serves only for the `shown` coefficients. Their matrix is measured against the model's own, whose root is
    `bread`, so that the units of the variates do not matter; and its `negatives` eigenvalues are then raised to 0."""

    def __init__(
        self, clustered: Callable[[Ints], Sandwich], first: Ints, second: Ints, bread: Floats, shown: slice | Ints
    ):
        cells = np.unique(first.astype(np.int64) * (int(second.max()) + 1) + second, return_inverse=True)[1]
        self._parts, self._shown = [clustered(clusters) for clusters in (first, second, cells)], shown
        self.root: Floats = bread * np.nan
        self.negatives = 0
        if all(np.isfinite(part.whitened).all() for part in self._parts):
            sizes = np.linalg.norm(bread[shown], axis=1, keepdims=True)
            _, spreads, directions = np.linalg.svd(bread[shown] / np.where(sizes > 0, sizes, 1), full_matrices=False)
            directions = directions[spreads > 1e-14]
            values, vectors = _combined([directions @ part.whitened for part in self._parts])
            self.root = bread @ directions.T @ (vectors * np.sqrt(np.maximum(values, 0)))
            self.negatives = int(np.sum(values < 0))

    def roots(self, gradients: Floats) -> Floats:
        """Functions of eliminated terms have a matrix of their own, which is missing if it is not semi-definite."""
        known = np.asarray(np.isfinite(gradients).all(axis=1))
        if not np.delete(gradients[known], self._shown, axis=1).any():
            return gradients @ self.root
        parts = [part.roots(gradients[known]) for part in self._parts]
        roots, is_found = np.full((len(known), int(known.sum())), np.nan), np.isfinite(np.hstack(parts)).all(axis=1)
        sizes = np.linalg.norm(np.hstack(parts)[is_found], axis=1, keepdims=True) + 1e-300
        values, vectors = _combined([part[is_found] / sizes for part in parts])
        if not (values < 0).any():
            found = np.zeros((len(values), roots.shape[1]))
            found[:, : len(values)] = sizes * vectors * np.sqrt(values)
            roots[np.flatnonzero(known)[is_found]] = found
        return roots

    def row_variances(self, design: Design) -> Floats:
        """Missing where negative."""
        first, second, both = (part.row_variances(design) for part in self._parts)
        return np.where(first + second >= both, first + second - both, np.nan)
