"""Standard errors, by the delta method, of a function of a Cox model's coefficients and baseline hazard.

The function is known by its derivatives: its `slopes` in the coefficients, and its `shares` in the logarithm of each
step of the baseline. Its root is a row whose inner product with another's is their covariance.
"""

from typing import NamedTuple, Protocol

import numpy as np

from glimpy.numeric.inference.covariance import by_cluster
from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.inference.survey_design import SurveyDesign
from glimpy.numeric.likelihood.independent_units import blocks_of_rows
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.survival.baseline import Baseline
from glimpy.numeric.survival.frailty import Point
from glimpy.numeric.survival.influence_sweep import LEAST_SHARE, swept_moments
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation


class HazardErrors(Protocol):
    def log_variances(self, places: Ints, slopes: Floats) -> Floats:
        """The variance of the log of each unit's cumulative hazard, up to an event time for each."""

    def tabulated(self) -> "TabulatedErrors":
        """The same variances, without the units of the fit."""


class TabulatedErrors(NamedTuple):
    """For each event time, the `variances` of the log of the cumulative baseline hazard, and its `covariances` with the
    coefficients. `root` is that of the coefficients' own covariance."""

    variances: Floats
    covariances: Floats
    root: Floats

    def log_variances(self, places: Ints, slopes: Floats) -> Floats:
        shared = np.sum(slopes * self.covariances[places], axis=1)
        of_coefficients = np.sum((slopes @ self.root) ** 2, axis=1)
        return np.asarray(np.maximum(self.variances[places] + 2 * shared + of_coefficients, 0))

    def tabulated(self) -> "TabulatedErrors":
        return self


class CurveErrors:
    """If the model is right, the steps are uncorrelated with each other and with the coefficients (Tsiatis, 1981).

    `root` is that of the coefficients' covariance. The subclasses allow for a frailty, or do not trust the model.
    """

    def __init__(self, baseline: Baseline, root: Floats):
        self._baseline, self._root = baseline, root

    def log_variances(self, places: Ints, slopes: Floats) -> Floats:
        return self.tabulated().log_variances(places, slopes)

    def tabulated(self) -> TabulatedErrors:
        variances = self._baseline.relative_variances
        return TabulatedErrors(variances, np.broadcast_to(0.0, (len(variances), len(self._root))), self._root)

    def baseline_root(self, shares: Floats) -> Floats:
        """The root that the function would have if the coefficients were known."""
        return shares * self._baseline.step_errors

    def roots(self, slopes: Floats, baseline_roots: Floats) -> Floats:
        """The whole roots of several functions."""
        return np.hstack([slopes @ self._root, baseline_roots])


class FrailtyErrors(CurveErrors):
    """It adds the errors of the random effects u, on which the baseline depends as it does on the coefficients.

    At the `mode`, the error of u is minus its slopes times that of the coefficients, plus an independent part whose
    covariance is H⁻¹. `working_root` is the `root` in the mode's own coefficients.
    """

    def __init__(self, baseline: Baseline, root: Floats, mode: Point, working_root: Floats):
        super().__init__(baseline, root)
        self._mode, self._shared = mode, -mode.curvature.mode_slopes @ working_root

    def through_effects(self, gradients: Floats) -> tuple[Floats, Floats]:
        """The roots of some functions of the effects, from a row of derivatives in the units' predictors for each:
        the part that is shared with the coefficients, and the independent part."""
        slopes = self._mode.project(gradients.T).T
        return slopes @ self._shared, slopes @ self._mode.curvature.precision.root

    def _means(self, effects: Floats) -> Floats:
        """`Baseline.means` for the predictors that are given by each column of `effects`."""
        data = self._mode.partial.with_columns(np.ascontiguousarray(self._mode.times(effects).T))
        return Baseline(CoxEvaluation(data, self._mode.units.eta)).means

    @lazy
    def _table(self) -> TabulatedErrors:
        root = self._mode.curvature.precision.root
        blocks = blocks_of_rows(len(root), self._mode.partial.rows)
        variances = sum(np.sum(self._means(root[:, block]) ** 2, axis=1) for block in blocks if len(block))
        shared = -self._means(self._shared)
        variances = self._baseline.relative_variances + variances + np.sum(shared**2, axis=1)
        return TabulatedErrors(variances, shared @ self._root.T, self._root)

    def tabulated(self) -> TabulatedErrors:
        return self._table

    def baseline_root(self, shares: Floats) -> Floats:
        of_effects = self.through_effects(self._mode.units.hazard_gradient(shares))
        return np.concatenate([*of_effects, super().baseline_root(shares)])

    def roots(self, slopes: Floats, baseline_roots: Floats) -> Floats:
        shared, own = np.hsplit(baseline_roots, [self._root.shape[1]])
        return np.hstack([slopes @ self._root + shared, own])


class SandwichErrors(CurveErrors):
    """The infinitesimal jackknife. A cluster's influence is the derivative of the function in the logarithm of its
    weight, and the variance is `factor` times the sum of the squared influences.

    `clusters` has a code for each unit. `bread` is the root of the model's own covariance, and `bias` that of the
    uncertainty which a smoothing penalty adds to the sandwich. Under a survey's `design`, the influences are compared
    within strata.
    """

    def __init__(
        self,
        baseline: Baseline,
        clusters: Ints,
        factor: float,
        bread: Floats,
        bias: Floats,
        design: SurveyDesign | None = None,
    ):
        self._design = design
        self._clusters, self._scale, self._bias = clusters[baseline.sets.units], np.sqrt(factor), bias
        totals = np.zeros((int(clusters.max()) + 1, bread.shape[1]))
        for rows, scores in baseline.at.unit_scores():
            np.add.at(totals, clusters[rows], self._scale * scores @ bread)
        self._totals, deviations = totals @ bread.T, self._deviations(totals)
        super().__init__(baseline, np.hstack([bread @ np.transpose(np.linalg.qr(deviations, mode="r")), bias]))
        self._influences, self._is_found = deviations @ bread.T, np.zeros(baseline.sets.count, bool)

    def _deviations(self, totals: Floats) -> Floats:
        return self._design.deviations(totals) if self._design else totals

    @lazy
    def _moments(self) -> Floats:
        """For each event time: the variance of the log of the cumulative baseline hazard, and then its covariance with
        each coefficient. Those that the sweep cannot give are filled in as they are wanted."""
        if self._design:
            return self._moments_within_strata(self._design)
        moments = self._scale * swept_moments(self._baseline, self._clusters, self._influences)
        moments[:, 0] *= self._scale
        return np.asarray(moments)

    def _moments_within_strata(self, design: SurveyDesign) -> Floats:
        """The sweep sums squares, so it is run once for the PSUs and once for their strata."""
        units, parts = self._baseline.sets.units, []
        any_unit = np.unique(design.psus, return_index=True)[1]
        for _, groups, factors in design.squared_sums():
            others = by_cluster(self._totals * factors[any_unit, None], groups[any_unit])
            parts.append(swept_moments(self._baseline, groups[units], others, factors[units]))
        moments = parts[0] - parts[1]
        return np.where(moments[:, :1] > LEAST_SHARE * parts[0][:, :1], moments, np.nan)

    def _table_for(self, places: Ints) -> TabulatedErrors:
        for place in np.unique(places[(places >= 0) & np.isnan(self._moments[places, 0]) & ~self._is_found[places]]):
            own = self.baseline_root(self._baseline.shares(np.array([place]), np.ones(1)))
            self._moments[place], self._is_found[place] = np.append(own @ own, own @ self._influences), True
        return TabulatedErrors(self._moments[:, 0], self._moments[:, 1:], self._root)

    def log_variances(self, places: Ints, slopes: Floats) -> Floats:
        return self._table_for(places).log_variances(places, slopes)

    def tabulated(self) -> TabulatedErrors:
        return self._table_for(np.arange(len(self._moments)))

    def baseline_root(self, shares: Floats) -> Floats:
        """It is NaN where each stratum lies within one cluster, since the influences in a stratum sum to 0."""
        at = self._baseline.at
        totals = self._scale * np.bincount(self._clusters, at.hazard_influences(shares), len(self._totals))
        root = self._deviations(totals[:, None])[:, 0]
        usual = at.likelihood.typical_weight * np.sum(super().baseline_root(shares) ** 2)
        return np.asarray(root * np.nan if root @ root < NO_VARIANCE * usual else root)

    def roots(self, slopes: Floats, baseline_roots: Floats) -> Floats:
        return np.hstack([slopes @ self._influences.T + baseline_roots, slopes @ self._bias])
