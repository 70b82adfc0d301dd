"""Covariances other than the inverse of the expected information, each as a root F with V = F F'."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.information import NotPositive, triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.solution import Solution, full_root, rooted_blocks, row_variances
from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.support.failure import FitError


def observed(design: Design, curvature: Floats) -> Floats:
    basis = examine(design)
    try:
        return basis.original(full_root(basis.design.gram(curvature).factorise()))
    except NotPositive:
        raise FitError("the observed information of this fit is not positive", "Use $COVARIANCE EXPECTED.") from None


def settled_scores(design: Design, solution: Solution, scores: Floats, weights: Floats) -> Floats:
    """The scores as they would be at the exact maximum, which Firth's estimates and GLIM's rule stop short of."""
    for _ in range(4):
        total = design.project(scores).score
        whitened, levels = total @ solution.root, total[design.width :]
        if whitened @ whitened + levels**2 @ solution.level_variances <= 1e-22 * np.mean(scores**2) / np.mean(weights):
            break
        step = solution.root @ whitened
        step[design.width :] += levels * solution.level_variances
        scores = scores - weights * design.predict(step)
    return scores


class Sandwich:
    """V M V, where M sums the squared scores of the *pieces*: the units, or the clusters.

    V is `root` times its transpose, with the `level_variances`. Where the `settled` scores say nothing of a direction,
    neither does this, whatever the others say. Its own root is the one given times `whitened`.
    """

    def __init__(
        self,
        design: Design,
        root: Floats,
        level_variances: Floats,
        scores: Floats,
        clusters: Ints | None = None,
        settled: Floats | None = None,
    ):
        self._design, self._bread, self._level_variances, self._clusters = design, root, level_variances, clusters
        self._settled = scores if settled is None else settled
        self.whitened = self._meat_root(scores)
        self.root: Floats = root @ self.whitened

    def _meat_root(self, scores: Floats) -> Floats:
        meat = self._meat(self._settled)
        if not np.isfinite(meat).all():
            return meat * np.nan
        values, vectors = np.linalg.eigh(meat)
        is_seen = values > NO_VARIANCE * values.max(initial=0)
        if np.abs(scores - self._settled).max() <= 1e-7 * np.abs(scores).max():
            return np.asarray(vectors * np.sqrt(np.where(is_seen, values, 0)))
        own, directions = np.linalg.eigh(self._meat(scores))
        seen = vectors[:, is_seen & (values > NO_VARIANCE * own.max(initial=0))]
        return np.asarray(seen @ seen.T @ (directions * np.sqrt(np.maximum(own, 0))))

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        return rooted_blocks(self._design, self._bread)

    def _by_piece(self, values: Floats) -> Floats:
        """The totals of each column."""
        if (clusters := self._clusters) is None:
            return values
        count = len(clusters)
        return np.asarray(sparse.csc_array((np.ones(count), clusters, np.arange(count + 1))) @ values)

    def _meat(self, scores: Floats) -> Floats:
        width, clusters = self._bread.shape[1], self._clusters
        meat, totals = np.zeros((width, width)), np.zeros((width, 0 if clusters is None else int(clusters.max()) + 1))
        for rows, spread in self._blocks():
            spread = spread * scores[rows, None]
            if clusters is None:
                meat += spread.T @ spread
            else:
                # A column at a time, which numpy does far more quickly.
                for total, column in zip(totals, spread.T):
                    np.add.at(total, clusters[rows], column)
        return meat + totals @ totals.T

    @lazy
    def _influences(self) -> tuple[Floats, Any]:
        """Of each piece: on the whitened coefficients, and besides that on each absorbed level."""
        design, rows = self._design, np.arange(self._design.rows)
        assert design.groups is not None
        pieces, groups = rows if self._clusters is None else self._clusters, design.groups.astype(np.intp)
        whitened = np.vstack([spread for _, spread in rooted_blocks(design, self._bread)])
        on_levels = self._settled * self._level_variances[groups]
        return (
            sparse.csr_array((self._settled, (pieces, rows))) @ whitened,
            sparse.csr_array((on_levels, (pieces, groups)), (int(pieces.max()) + 1, design.levels)),
        )

    def roots(self, gradients: Floats) -> Floats:
        """For functions that may depend on the absorbed levels, which `root` does not cover."""
        if self._design.groups is None:
            return gradients @ self.root
        on_coefficients, on_levels = self._influences
        known = np.isfinite(gradients).all(axis=1, keepdims=True)
        gradients = np.where(known, gradients, 0)
        influence = on_coefficients @ (gradients @ self._bread).T + on_levels @ gradients[:, self._design.width :].T
        return np.where(known, triangle_of(influence).T, np.nan)

    def row_variances(self, design: Design) -> Floats:
        """The same for the linear predictor of any rows."""
        if design.groups is None:
            return row_variances(design, self.root, self._level_variances)
        on_coefficients, on_levels = self._influences
        meat, between = on_coefficients.T @ on_coefficients, on_levels.T @ on_coefficients
        variances = np.asarray(on_levels.power(2).sum(axis=0))[design.groups]
        for rows, spread in rooted_blocks(design, self._bread):
            variances[rows] += np.einsum("ij,ij->i", spread, spread @ meat + 2 * between[design.groups[rows]])
        return np.asarray(np.maximum(variances, 0))
