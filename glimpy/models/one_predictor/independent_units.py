"""The answers shared by the kinds whose units are independent, with one scale that the estimates do not depend on.

Their solution's covariance is for scale 1, so $SCALE and $COVARIANCE can restate a fit without fitting it again.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from glimpy.formatting import counted
from glimpy.models.fit.base import Fit, Likelihoods
from glimpy.models.fit.model_covariance import ModelCovariance
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.statement.model import Covariance
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import GAMMA, NORMAL
from glimpy.numeric.distributions.tweedie_density import Responses, likeliest_scale
from glimpy.numeric.glm.solution import rooted_blocks, row_variances
from glimpy.numeric.glm.unit_values import snapped
from glimpy.numeric.inference import covariance
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.inference.two_way import TwoWay
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import INDICES, Field, optional

NO_OBSERVED_INFORMATION = (
    "the observed information needs a linear model with a built-in error and link, and an interior optimum",
    "Use $COVARIANCE EXPECTED.",
)


@dataclass(frozen=True, eq=False, repr=False)
class IndependentUnits(OnePredictor):
    """`clusters` are the codes for a clustered covariance, and `second_clusters` those of a second way. A kind that
    `takes_two_clusterings` has the sandwich that is made here."""

    clusters: Ints | None = field(default=None, kw_only=True)
    second_clusters: Ints | None = field(default=None, kw_only=True)

    compares_by_deviance = True
    takes_two_clusterings: ClassVar[bool] = False

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("clusters", optional(INDICES)), Field("second_clusters", optional(INDICES))]

    def _restated(self, **changes: Any) -> Self:
        return replace(self, frame=replace(self.frame, model=self.model._replace(**changes)))

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        return self._restated(scale=scale, pearson=pearson)

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        return self._clustered(choice, clusters, None)

    def with_two_clusterings(self, choice: Covariance, first: Ints, second: Ints) -> Fit:
        if not self.takes_two_clusterings:
            return super().with_two_clusterings(choice, first, second)
        return self._clustered(choice, first, second)

    def _clustered(self, choice: Covariance, first: Ints | None, second: Ints | None) -> Self:
        restated = replace(self._restated(covariance=choice), clusters=first, second_clusters=second)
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
        if self.is_scaled or self.cluster_count is None:
            return self.scale_df
        return self.cluster_count - 1

    @property
    def cluster_count(self) -> int | None:
        return min((int(clusters.max()) + 1 for clusters in self._clusterings), default=None)

    @property
    def _clusterings(self) -> list[Ints]:
        return [clusters for clusters in (self.clusters, self.second_clusters) if clusters is not None]

    @lazy
    def scale(self) -> float:
        if self.model.scale is not None:
            return self.model.scale
        return (self.pearson if self.model.pearson else self.solution.deviance) / self.df if self.df > 0 else math.nan

    def _rounding(self) -> float:
        return 1e-11 * math.sqrt(abs(self.solution.deviance) / self.frame.observations)

    def _unscaled_variances(self) -> Floats:
        return row_variances(self.predictor.design, self.solution.root, self.solution.level_variances)

    @lazy
    def leverages(self) -> Floats:
        weights = self.frame.used(self.iterative_weights) / self.frame.used(self.frame.cases)
        leverages = np.minimum(self._unscaled_variances() * weights, 1)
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
        return covariance.observed(self.predictor.design, self._observed_curvatures())

    def _observed_curvatures(self) -> Floats:
        means = self.link.means(snapped(self.family, self.link, self.frame.used(self.eta))[0])
        return self.problem.curvature("observed", means)

    def _inflation(self, clusters: Ints | None = None) -> Floats:
        """Of each unit's score, as the kind of sandwich and the number of clusters ask: these, or else its own."""
        frame, df, kind = self.frame, self.solution.df, self.model.covariance.kind
        clusters = self.clusters if clusters is None else clusters
        inflation: Floats = np.ones(1)
        if kind in ("HC2", "HC3"):
            spare = 1 - frame.used(self.leverages)
            inflation = np.where(spare > 0, 1 / spare ** (0.5 if kind == "HC2" else 1), 0)
        if kind == "HC1":
            inflation *= math.sqrt((frame.observations - (clusters is not None)) / df) if df else math.nan
        if clusters is None and frame.is_tallied:
            # The w cases of a row each have 1/w of its score, so their squares sum to 1/w of its square.
            return inflation / np.sqrt(frame.used(frame.cases))
        return inflation if clusters is None else inflation * math.sqrt((clusters.max() + 1) / clusters.max())

    @lazy
    def _sandwich(self) -> Sandwich | TwoWay:
        if self.clusters is None or self.second_clusters is None:
            return self._sandwich_of(self.clusters)
        return TwoWay(self._sandwich_of, self.clusters, self.second_clusters, self.solution.root, self.shown)

    def _sandwich_of(self, clusters: Ints | None) -> Sandwich:
        frame, solution, inflation = self.frame, self.solution, self._inflation(clusters)
        scores = np.nan_to_num(frame.used(self.units.score * frame.weights))
        design, weights = self.predictor.design, np.nan_to_num(frame.used(self.iterative_weights))
        settled = scores if len(solution.edge_rows) else covariance.settled_scores(design, solution, scores, weights)
        return Sandwich(
            design, solution.root, solution.level_variances, scores * inflation, clusters, settled * inflation
        )

    @property
    def _has_robust_levels(self) -> bool:
        has_hidden = self.second_clusters is not None and len(self.places) < len(self.solution.aliased)
        return self.model.covariance.is_robust and (bool(self.coding.absorbed) or has_hidden)

    @property
    def _absorbed_codes(self) -> list[Ints]:
        return [groups] if (groups := self.predictor.design.groups) is not None else []

    def _rooted_blocks(self, design: Design, root: Floats) -> Iterator[tuple[slice, Floats]]:
        return rooted_blocks(design, root)

    def _roots(self, gradients: Floats) -> Floats:
        return self._sandwich.roots(gradients) if self._has_robust_levels else super()._roots(gradients)

    def _row_variances(self, design: Design) -> Floats:
        return self._sandwich.row_variances(design) if self._has_robust_levels else super()._row_variances(design)

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        if not self.model.covariance.is_robust:
            return None
        root, design = self.solution.root, self.predictor.design
        # Pearson's statistic gives the size of the squared scores, whatever the scale is said to be.
        usual = root * math.sqrt(self.pearson / self.frame.observations or math.nan)
        if self.model.covariance.kind not in ("HC2", "HC3"):
            return ModelCovariance(usual)
        alone = np.flatnonzero(self.frame.used(self.leverages) == 1)
        weights = self.frame.used(self.iterative_weights)[alone]
        # A unit that its own absorbed level fits has no influence on the coefficients, but for rounding.
        blocks = self._rooted_blocks(design.take(alone), root)
        felt = (block[weights[rows] * np.sum(block**2, axis=1) > 1e-11] for rows, block in blocks)
        influence = np.vstack([np.zeros((1, root.shape[1])), *felt])
        return ModelCovariance(usual, usual @ triangle_of(influence).T / (np.abs(influence).max(initial=0) or 1))

    @lazy
    def level_variances(self) -> Floats:
        """From the same information as the `root`: for each level, the reciprocal of its units' total."""
        variances = self.solution.level_variances
        if self.model.covariance.kind == "OBSERVED" and (variances > 0).any():
            variances = np.where(variances > 0, 1 / self.predictor.design.level_sums(self._observed_curvatures()), 0)
        return variances * self.scale

    @property
    def log_likelihood(self) -> float:
        """A prior weight divides the scale; where the error has none, it counts the unit that many times."""
        family, frame, model = self.family, self.frame, self.model
        if model.is_sampled:
            return math.nan
        if model.error.name == "Tweedie" and (self.tweedie_power > 1) and family.density is None:
            return self._tweedie_scale[1]
        if family.density is None or (family.discrete and model.scale != 1):
            return math.nan
        y, prior, trials, cases = map(frame.used, (frame.y, frame.precisions, frame.totals, frame.cases))
        if family.has_trials and model.error.trials is None:
            prior, trials = trials, prior
        means = self.link.means(snapped(family, self.link, frame.used(self.eta))[0])
        if family.discrete:
            return float((cases * prior) @ family.density(y, means, trials, 1.0))
        if not (scale := self._scale_in_likelihood):
            return math.inf
        return float(cases @ family.density(y, means, trials, scale / prior))

    @property
    def _is_gamma(self) -> bool:
        return self.family.density is GAMMA.density

    @property
    def _scale_in_likelihood(self) -> float:
        """An estimated one is the deviance over the observations, as in R. That is the likeliest for the Normal and
        the inverse Gaussian, and near it for the gamma. R has no gamma likelihood in which prior weights divide the
        scale, so where they differ the likeliest is found."""
        if self.model.scale is not None:
            return self.model.scale
        if self._is_gamma and self.frame.has_unequal_precisions:
            return self._tweedie_scale[0]
        return self.solution.deviance / self.frame.observations

    @property
    def likelihood_shortfall(self) -> float:
        if not (self._is_gamma and self.model.scale is None and math.isfinite(self.log_likelihood)):
            return 0.0
        return self._tweedie_scale[1] - self.log_likelihood

    @property
    def tweedie_power(self) -> float:
        """The gamma is the Tweedie distribution of power 2."""
        return 2.0 if self._is_gamma else self.model.error.parameter or 0.0

    @lazy
    def _tweedie_scale(self) -> tuple[float, float]:
        """The likeliest, unless it is fixed; and the log-likelihood there."""
        frame, model = self.frame, self.model
        responses = Responses(frame.used(frame.y), frame.used(frame.prior), are_counts=not model.has_prior_weights)
        return likeliest_scale(responses, self.summed_deviance(), self.tweedie_power, model.scale)

    def summed_deviance(self) -> float:
        """From the units' own."""
        return float(self.frame.used(self.frame.prior) @ self.frame.used(self.units.deviance))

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

    def covariance_warnings(self) -> Iterator[Notice]:
        if self.second_clusters is not None and isinstance(both := self._sandwich, TwoWay) and both.negatives:
            message = (
                "the covariance clustered in two ways was not positive semi-definite, and was made so by raising "
                f"{counted(both.negatives, 'negative eigenvalue')} to 0; there may be too few clusters to rely on it"
            )
            yield Notice("indefinite-covariance", message)
        yield from super().covariance_warnings()

    @property
    def prediction_notes(self) -> list[str]:
        notes = super().prediction_notes
        if any(_is_nested(codes, clusters) for clusters in self._clusterings for codes in self._absorbed_codes):
            notes.append("each eliminated level lies in one cluster, so the standard errors leave out its own error")
        if self.second_clusters is not None and self.model.eliminated:
            notes.append("standard errors are missing where the two clusterings give a negative variance")
        return notes

    def notes(self, digits: int) -> list[str]:
        kind, *clusters = self.model.covariance
        if kind == "EXPECTED":
            return super().notes(digits)
        source = "the observed information" if kind == "OBSERVED" else f"the {kind} sandwich"
        clustering = f", clustered by {' and by '.join(filter(None, clusters))}" if any(clusters) else ""
        return [*super().notes(digits), f"standard errors from {source}{clustering}"]


def _is_nested(codes: Ints, clusters: Ints) -> bool:
    homes = np.zeros(int(codes.max()) + 1, clusters.dtype)
    homes[codes] = clusters
    return bool((homes[codes] == clusters).all())
