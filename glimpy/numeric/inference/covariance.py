"""The observed-information and sandwich covariances of a fit with one predictor, each as a root F of V = F F′."""

import math
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.design.information import NotPositive, qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import stacked_triangles
from glimpy.numeric.glm.solution import Solution, full_root, row_variances
from glimpy.numeric.inference.meat import UNCORRECTED, Correction, Meat
from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.partitions.pieces import each, reduced
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.support.failure import FitError

_SETTLING_STEPS = 4
"""The steps solve a linear problem, so those after the first only refine away rounding error."""
_SETTLED = 1e-22
"""A score statistic that is this share of the units' typical one is only rounding error."""
_SAME_SCORES = 1e-7
"""Scores that settling changes by less than this share were already at the maximum."""
_NO_INFLUENCE = 1e-11
"""The part of a unit's leverage that is due to the coefficients is only rounding error below this."""


def observed(design: Design, curvature: Floats) -> Floats:
    """The root of (X′WX)⁻¹, where W holds each unit's `curvature`: minus its log-likelihood's second derivative."""
    basis = find_aliasing(design)
    try:
        return basis.original(full_root(basis.design.gram(curvature).factorise()))
    except NotPositive:
        raise FitError("the observed information of this fit is not positive", "Use $COVARIANCE EXPECTED.") from None


def settled_scores(design: Design, solution: Solution, scores: Floats, weights: Floats) -> Floats:
    """The scores after Fisher scoring has gone on to the exact maximum, which Firth's estimates and GLIM's stopping
    rule fall short of. A fit to partitions is close to it already, and takes one step since each costs a pass."""
    for _ in range(_SETTLING_STEPS if design.is_in_memory else 1):
        total = design.project(scores).score
        whitened, levels = total @ solution.root, total[design.width :]
        statistic = whitened @ whitened + levels**2 @ solution.level_variances
        if design.is_in_memory and statistic <= _SETTLED * np.mean(scores**2) / np.mean(weights):
            break
        step = solution.root @ whitened
        step[design.width :] += levels * solution.level_variances
        scores = scores - weights * design.predict(step)
    return scores


def unseen_influence(design: Design, root: Floats, leverages: Floats, weights: Floats) -> Floats:
    """A triangle whose rows span the whitened influences of the units of leverage 1, whose variances HC2 and HC3
    cannot estimate."""

    def own_triangle(design: Design, leverages: Floats, weights: Floats) -> Floats:
        alone = np.flatnonzero(leverages == 1)
        # A unit that is fitted by its own eliminated level has no influence on the coefficients.
        felt = (
            block[weights[alone[rows]] * np.sum(block**2, axis=1) > _NO_INFLUENCE]
            for rows, block in design.take(alone).blocks(root)
        )
        return qr_triangle(np.vstack([np.zeros((1, root.shape[1])), *felt]))

    return reduced(stacked_triangles, own_triangle, design, leverages, weights)


def by_cluster(values: Floats, clusters: Ints | None) -> Floats:
    """Sums the rows within any clusters."""
    if clusters is None:
        return values
    count = len(clusters)
    return np.asarray(sparse.csc_array((np.ones(count), clusters, np.arange(count + 1))) @ values)


class _Influences(NamedTuple):
    """A row for each unit or cluster: its influence on the whitened coefficients, and a sparse matrix of its further
    influence on the eliminated levels."""

    on_coefficients: Floats
    on_levels: Any


class Sandwich:
    """The sandwich covariance V M V, where V is `root @ root.T` with the `level_variances` of any eliminated factor.

    `scores` are the derivatives of the units' log-likelihoods in their linear predictors. Where they fall short of the
    maximum, the `settled` ones are given too, and a direction in which those have no variance gets none here.
    The sandwich's own `root` is the given one times `whitened`.
    """

    def __init__(
        self,
        design: Design,
        root: Floats,
        level_variances: Floats,
        scores: Floats,
        clusters: Ints | None = None,
        settled: Floats | None = None,
        correction: Correction = UNCORRECTED,
    ):
        self._design, self._bread, self._level_variances, self._clusters = design, root, level_variances, clusters
        self._survey = correction.design
        factors = correction.score_factors(clusters is not None)
        scores, settled = scores * factors, (scores if settled is None else settled) * factors
        self.meat = self._meat_of(settled)
        whitened = self.meat.root()
        if design.is_in_memory and np.abs(scores - settled).max() > _SAME_SCORES * np.abs(scores).max():
            whitened = _projected(self._meat_of(scores).root(rounding=0), whitened)
        inflation = math.sqrt(correction.variance_factor(self.meat.cluster_count))
        self._settled, self.whitened = inflation * settled, inflation * whitened
        self.root: Floats = root @ self.whitened

    def _meat_of(self, scores: Floats) -> Meat:
        blocks = each(lambda design, root: design.blocks(root), self._design, self._bread)
        return Meat.of(blocks, self._bread.shape[1], scores, self._clusters, self._survey)

    def _deviations(self, totals: Floats) -> Floats:
        """Under a survey's design, each cluster's totals are compared with those of its stratum."""
        return self._survey.deviations(totals) if self._survey else totals

    @lazy
    def _influences(self) -> _Influences:
        return self._influences_of(self._clusters, self._settled)

    @lazy
    def _signed_influences(self) -> list[tuple[int, _Influences]]:
        """The variance is the signed sum of their squares. Centring within strata would fill the sparse matrix."""
        if self._survey is None:
            return [(1, self._influences)]
        parts = self._survey.squared_sums()
        return [(sign, self._influences_of(groups, factors * self._settled)) for sign, groups, factors in parts]

    def _influences_of(self, clusters: Ints | None, scores: Floats) -> _Influences:
        design, rows = self._design, np.arange(self._design.rows)
        assert design.groups is not None
        pieces, groups = rows if clusters is None else clusters, design.groups.astype(np.intp)
        whitened = np.vstack([block for _, block in design.blocks(self._bread)])
        on_levels = scores * self._level_variances[groups]
        return _Influences(
            by_cluster(whitened * scores[:, None], clusters),
            sparse.csr_array((on_levels, (pieces, groups)), (int(pieces.max()) + 1, design.levels)),
        )

    def roots(self, gradients: Floats) -> Floats:
        """The root of the covariance of some functions, which may depend on eliminated levels as `root` cannot."""
        if self._design.groups is None:
            return gradients @ self.root
        on_coefficients, on_levels = self._influences
        known = np.isfinite(gradients).all(axis=1, keepdims=True)
        gradients = np.where(known, gradients, 0)
        influence = on_coefficients @ (gradients @ self._bread).T + on_levels @ gradients[:, self._design.width :].T
        return np.where(known, qr_triangle(self._deviations(influence)).T, np.nan)

    def row_variances(self, design: Design) -> Floats:
        """The variance of the linear predictor at each row of a design."""
        if design.groups is None:
            return row_variances(design, self.root, self._level_variances)
        parts = (sign * self._summed_squares(design, influences) for sign, influences in self._signed_influences)
        return np.asarray(np.maximum(sum(parts), 0))

    def _summed_squares(self, design: Design, influences: _Influences) -> Floats:
        assert design.groups is not None
        on_coefficients, on_levels = influences
        meat, between = on_coefficients.T @ on_coefficients, on_levels.T @ on_coefficients
        variances = np.asarray(on_levels.power(2).sum(axis=0))[design.groups]
        for rows, block in design.blocks(self._bread):
            variances[rows] += np.einsum("ij,ij->i", block, block @ meat + 2 * between[design.groups[rows]])
        return np.asarray(variances)


def _projected(root: Floats, settled_root: Floats) -> Floats:
    """Projects the root of a meat on the eigenvectors along which the settled scores have more than rounding error."""
    variances = np.sum(settled_root**2, axis=0)
    is_seen = ~(variances <= NO_VARIANCE * np.sum(root**2, axis=0).max(initial=0))
    directions = settled_root[:, is_seen] / np.sqrt(variances[is_seen])
    return np.asarray(directions @ directions.T @ root)
