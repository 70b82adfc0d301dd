"""The answers shared by the kinds whose units are independent, with one scale that the estimates do not depend on.

Their solution's covariance is for scale 1, so $SCALE and $COVARIANCE can restate a fit without fitting it again.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from glimpy.models.fit import Likelihoods
from glimpy.models.shared.one_predictor import OnePredictor
from glimpy.models.statement import Covariance
from glimpy.models.unavailable import Unavailable
from glimpy.models.yardstick import Yardstick
from glimpy.numeric.arrays import Floats, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import NORMAL
from glimpy.numeric.distributions.tweedie_density import likeliest_scale
from glimpy.numeric.inference import covariance
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.solver.solution import rooted_blocks, row_variances
from glimpy.numeric.solver.unit_values import snapped
from glimpy.schema import INDICES, Field, optional

NO_OBSERVED_INFORMATION = (
    "the observed information needs a linear model with a built-in error and link, and an interior optimum",
    "Use $COVARIANCE EXPECTED.",
)


@dataclass(frozen=True, eq=False, repr=False)
class IndependentUnits(OnePredictor):
    """`clusters` are the codes for a clustered covariance."""

    clusters: Ints | None = field(default=None, kw_only=True)

    compares_by_deviance = True

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("clusters", optional(INDICES))]

    def _restated(self, **changes: Any) -> Self:
        return replace(self, frame=replace(self.frame, model=self.model._replace(**changes)))

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        return self._restated(scale=scale, pearson=pearson)

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        restated = replace(self._restated(covariance=choice), clusters=clusters)
        # One that does not exist is refused now, not when it is first shown.
        _ = restated.root
        return restated

    @property
    def is_scaled(self) -> bool:
        return self.model.scale is not None

    @property
    def scale_df(self) -> float:
        return math.inf if self.is_scaled else self.df

    @property
    def test_df(self) -> float:
        """A clustered covariance has only as many independent pieces as there are clusters."""
        return self.scale_df if self.clusters is None or self.is_scaled else int(self.clusters.max())

    @lazy
    def scale(self) -> float:
        if self.model.scale is not None:
            return self.model.scale
        return (self.pearson if self.model.pearson else self.solution.deviance) / self.df if self.df > 0 else math.nan

    def _rounding(self) -> float:
        return 1e-11 * math.sqrt(abs(self.solution.deviance) / self.frame.count)

    @lazy
    def leverages(self) -> Floats:
        variances = row_variances(self.predictor.design, self.solution.root, self.solution.level_variances)
        leverages = np.minimum(variances * self.frame.used(self.iterative_weights), 1)
        leverages[self.solution.edge_rows] = np.nan
        return self.frame.everywhere(np.where(leverages > 1 - 1e-12, 1, leverages), 0)

    @lazy
    def root(self) -> Floats:
        kind = self.model.covariance.kind
        if kind in ("EXPECTED", "OBSERVED"):
            return (self.solution.root if kind == "EXPECTED" else self._observed_root()) * math.sqrt(self.scale)
        return self._sandwich.root

    def _observed_root(self) -> Floats:
        if not self.predictor.is_linear or self.solution.limit or len(self.solution.edge_rows):
            raise Unavailable(*NO_OBSERVED_INFORMATION)
        means = self.link.means(snapped(self.family, self.link, self.frame.used(self.eta))[0])
        return covariance.observed(self.predictor.design, self.problem.curvature("observed", means))

    def _inflation(self) -> Floats:
        """Of each unit's score, as the kind of sandwich and the number of clusters ask."""
        frame, df, clusters, kind = self.frame, self.solution.df, self.clusters, self.model.covariance.kind
        inflation: Floats = np.ones(1)
        if kind in ("HC2", "HC3"):
            spare = 1 - frame.used(self.leverages)
            inflation = np.where(spare > 0, 1 / spare ** (0.5 if kind == "HC2" else 1), 0)
        if kind == "HC1":
            inflation *= math.sqrt((frame.count - (clusters is not None)) / df) if df else math.nan
        return inflation if clusters is None else inflation * math.sqrt((clusters.max() + 1) / clusters.max())

    @lazy
    def _sandwich(self) -> Sandwich:
        frame, solution, clusters, inflation = self.frame, self.solution, self.clusters, self._inflation()
        scores = np.nan_to_num(frame.used(self.units.score * frame.weights))
        design, weights = self.predictor.design, np.nan_to_num(frame.used(self.iterative_weights))
        settled = scores if len(solution.edge_rows) else covariance.settled_scores(design, solution, scores, weights)
        return Sandwich(
            design, solution.root, solution.level_variances, scores * inflation, clusters, settled * inflation
        )

    @property
    def _has_robust_levels(self) -> bool:
        return self.model.covariance.is_robust and bool(self.coding.absorbed)

    def _roots(self, gradients: Floats) -> Floats:
        return self._sandwich.roots(gradients) if self._has_robust_levels else super()._roots(gradients)

    def _row_variances(self, design: Design) -> Floats:
        return self._sandwich.row_variances(design) if self._has_robust_levels else super()._row_variances(design)

    @lazy
    def yardstick(self) -> Yardstick | None:
        if not self.model.covariance.is_robust:
            return None
        root, design = self.solution.root, self.predictor.design
        # Pearson's statistic gives the size of the squared scores, whatever the scale is said to be.
        usual = root * math.sqrt(self.pearson / self.frame.count or math.nan)
        if self.model.covariance.kind not in ("HC2", "HC3"):
            return Yardstick(usual)
        alone = design.take(np.flatnonzero(self.frame.used(self.leverages) == 1))
        influence = np.vstack([np.zeros((1, root.shape[1])), *(block for _, block in rooted_blocks(alone, root))])
        return Yardstick(usual, usual @ triangle_of(influence).T / (np.abs(influence).max(initial=0) or 1))

    @property
    def level_variances(self) -> Floats:
        return self.solution.level_variances * self.scale

    @property
    def log_likelihood(self) -> float:
        """As R has it: an estimated scale is the deviance over the units, and a weight counts a unit that many
        times, except that a Normal one divides the variance. The Tweedie has its likeliest scale, as in mgcv."""
        family, frame, model = self.family, self.frame, self.model
        if model.error.name == "Tweedie" and (self.tweedie_power > 1) and family.density is None:
            return self._tweedie_scale[1]
        if family.density is None or (family.discrete and model.scale != 1):
            return math.nan
        y, prior, trials = frame.used(frame.y), frame.used(frame.prior), frame.used(frame.totals)
        if family.has_trials and model.error.trials is None:
            prior, trials = trials, prior
        means = self.link.means(snapped(family, self.link, frame.used(self.eta))[0])
        is_normal = family.density is NORMAL.density
        scale = model.scale or self.solution.deviance / (frame.count if is_normal else prior.sum())
        if not scale:
            return math.inf
        if is_normal:
            return float(family.density(y, means, trials, scale / prior).sum())
        return float(prior @ family.density(y, means, trials, scale))

    @property
    def tweedie_power(self) -> float:
        return self.model.error.parameter or 0.0

    @lazy
    def _tweedie_scale(self) -> tuple[float, float]:
        """The likeliest, unless it is fixed; and the log-likelihood there."""
        y, deviances, weights = map(self.frame.used, (self.frame.y, self.units.deviance, self.frame.prior))
        return likeliest_scale(y, deviances, weights, self.tweedie_power, self.model.scale)

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        """Other errors have R's log-likelihood, whose scale is not the likeliest."""
        if not math.isfinite(self.log_likelihood):
            raise Unavailable("a fit without random terms has no likelihood under this error and scale")
        return Likelihoods(
            -2 * self.log_likelihood if self.is_scaled or self.family.density is NORMAL.density else None
        )

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + (not self.is_scaled)

    def _remedy_for_infinity(self) -> str:
        return " $METHOD FIRTH gives finite estimates" if self.family.fixed_scale else ""

    def notes(self, digits: int) -> list[str]:
        kind, cluster = self.model.covariance
        if kind == "EXPECTED":
            return super().notes(digits)
        source = "the observed information" if kind == "OBSERVED" else f"the {kind} sandwich"
        clustering = f", clustered by {cluster}" if cluster else ""
        return [*super().notes(digits), f"standard errors from {source}{clustering}"]
