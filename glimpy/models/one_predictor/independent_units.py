"""The answers shared by the kinds whose units are independent, with one scale that the estimates do not depend on.

The solution's covariance is for a scale of 1, so $SCALE and $COVARIANCE can restate a fit without fitting it again.
The units may be in memory or attached. For attached data, each answer is summed from the partitions' own fits.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from glimpy.formatting import counted
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.deviance import Likelihoods
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.measure import DevianceBasis
from glimpy.models.fit.questions.residual_deviance import beyond_rounding
from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.models.fitted.outcomes import WeightedSums
from glimpy.models.one_predictor.base import OnePredictor
from glimpy.models.one_predictor.fits_in_partitions import KEPT_SUMS, KeptSums, own_fit
from glimpy.models.one_predictor.residuals import FULL_LEVERAGE
from glimpy.models.one_predictor.shapes import power_warnings
from glimpy.models.statement.model import Covariance
from glimpy.models.terms.coding import Coding
from glimpy.models.terms.predictors import Predictor
from glimpy.models.unavailable import NOT_IN_MEMORY, SAMPLE_HINT, Unavailable, UnitsAttached
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import GAMMA, NORMAL
from glimpy.numeric.distributions.links import Means
from glimpy.numeric.distributions.tweedie_density import Responses, maximum_likelihood_scale
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution, row_variances
from glimpy.numeric.glm.unit_values import clamped_to_ends
from glimpy.numeric.inference import covariance
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.inference.meat import LEVERAGE_POWERS, Correction
from glimpy.numeric.inference.two_way import TwoWay
from glimpy.numeric.partitions.pieces import Pieces, each, total
from glimpy.numeric.partitions.row_values import RowValues, rowwise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import INDICES, TRUTH, Field, fields, optional

NO_OBSERVED_INFORMATION = (
    "the observed information needs a linear model with a built-in error and link, and an interior optimum",
    "Use $COVARIANCE EXPECTED.",
)
_ROUNDING_OF_ESTIMATES = 1e-11
"""An estimate below this share of its standard error is only rounding error, and is shown as 0."""


class _Maximum(NamedTuple):
    """The maximum likelihood scale, unless it is fixed, and the log-likelihood there."""

    scale: float
    log_likelihood: float


def linear_predictor_type(frame: Frame) -> type[Predictor]:
    if frame.census is None:
        return Predictor
    # A fit in memory is spared this import.
    from glimpy.models.terms.attached_predictor import AttachedPredictor

    return AttachedPredictor


@dataclass(frozen=True, eq=False, repr=False)
class IndependentUnits(OnePredictor):
    """`clusters` are the codes for a clustered covariance, and `second_clusters` those for a two-way one. `solved` is
    the problem that was fitted, where that is still at hand. Only a fit to attached data has `kept` sums."""

    clusters: Ints | None = field(default=None, kw_only=True)
    second_clusters: Ints | None = field(default=None, kw_only=True)
    solved: Problem | None = field(default=None, kw_only=True)
    kept: KeptSums | None = field(default=None, kw_only=True)
    is_outdated: bool = field(default=False, kw_only=True)

    compares_by_deviance = True
    takes_two_clusterings: ClassVar[bool] = False

    @classmethod
    def dumped(cls) -> list[Field]:
        clusterings = fields(clusters=optional(INDICES), second_clusters=optional(INDICES))
        return [*super().dumped(), *clusterings, *fields(kept=optional(KEPT_SUMS), is_outdated=TRUTH)]

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> Predictor:
        if frame.census is None:
            return super().predictor_of(frame, coding, solution)
        return linear_predictor_type(frame)(frame, coding)

    @lazy
    def problem(self) -> Problem:
        return self.solved or super().problem

    def _restated(self, **changes: Any) -> Self:
        return replace(self, frame=self.frame.with_inference(**changes))

    def _rounding(self) -> float:
        return _ROUNDING_OF_ESTIMATES * math.sqrt(abs(self.solution.deviance) / self.frame.observations)

    # Attached data

    def with_kept_sums(self) -> Self:
        """The last step of fitting a kind that takes attached data. It does nothing to a fit in memory."""
        if self.frame.census is None:
            return self
        kept, solution = KeptSums.of(self.problem, self.solution)
        fit = replace(self, kept=kept, solution=solution)
        return (
            fit.with_scale(self.model.scale, self.model.pearson) if self.model.pearson or fit.estimated_power else fit
        )

    def _own_fits(self, **known: Any) -> Pieces:
        frame, solution = self.frame, replace(self.solution, gram=None)
        assert self.kept
        bare = Frame(self.model, {}, {})
        whole = replace(
            self, frame=bare, predictor=Predictor(bare, self.coding), solution=solution, solved=None, kept=None
        )
        pieces: Pieces = each(own_fit, frame, whole, frame.observations - solution.df, self.kept.typical_mean, known)
        return pieces

    def whole_fits(self) -> Pieces:
        """In each partition, a fit of all its units with the estimates, scale and covariance of the whole."""
        sandwich = {"sandwich_root": self.sandwich_root} if self.model.covariance.is_robust else {}
        return self._own_fits(scale=self.scale, root=self.root, model_covariance=self.model_covariance, **sandwich)

    @lazy
    def _used_pieces(self) -> Pieces:
        return self._own_fits().on(self.frame.used_pieces.rows)

    @property
    def _used_fits(self) -> Any:
        """For `total` and `rowwise`: this fit, or its partitions' fits, which do not know the scale or covariance."""
        return self._used_pieces if self.kept else self

    def _beside_design(self, values: Any) -> Any:
        """The design of a few attached units is fetched into memory, and their other values must follow it."""
        is_fetched = isinstance(values, RowValues) and self.predictor.design.is_in_memory
        return values.first(len(values)) if is_fetched else values

    def _of_used_units(self, work: Callable[[Self], Floats]) -> Floats:
        """`work` gives a value for every unit of a fit in memory. These are its values for the units in the fit."""
        values: Floats = self._beside_design(rowwise(lambda fit: fit.frame.used(work(fit)), self._used_fits))
        return values

    def _check_in_memory(self) -> None:
        if self.kept:
            raise UnitsAttached(f"this {NOT_IN_MEMORY}", SAMPLE_HINT)

    def _fixed_eta(self) -> Floats:
        self._check_in_memory()
        return super()._fixed_eta()

    @lazy
    def scales(self) -> Floats:
        self._check_in_memory()
        return super().scales

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks | None:
        self._check_in_memory()
        return None

    def unit_vector(self, key: str, work: Callable[[Fit], Any]) -> Any:
        if not self.kept:
            return super().unit_vector(key, work)
        from glimpy.models.fit.attached_vectors import SystemVectorOfFit

        return SystemVectorOfFit(self, key, work)

    def standardised_sums(self, fixed: Mapping[str, Floats | float], weights: Floats) -> WeightedSums:
        return WeightedSums(*total(OnePredictor.standardised_sums, self._used_fits, dict(fixed), weights))

    @lazy
    def pearson(self) -> float:
        if not self.kept:
            return super().pearson
        return total(lambda fit: fit.pearson, self._used_fits) if self.kept.pearson is None else self.kept.pearson

    # The scale

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        fit = self._restated(scale=scale, pearson=pearson)
        if self.kept and pearson:
            return replace(fit, kept=self.kept._replace(pearson=self.pearson))
        if self.kept and self.estimated_power and scale is None:
            return replace(fit, kept=self.kept._replace(scale=fit.scale))
        return fit

    @lazy
    def scale(self) -> float:
        if self.model.scale is not None:
            return self.model.scale
        if self.estimated_power and not self.model.pearson:
            return self.kept.scale if self.kept and self.kept.scale is not None else self._tweedie_maximum.scale
        return (self.pearson if self.model.pearson else self.solution.deviance) / self.df if self.df > 0 else math.nan

    @property
    def is_scaled(self) -> bool:
        return self.model.scale is not None

    @property
    def scale_df(self) -> float:
        return math.inf if self.is_scaled else self.df

    # The covariance

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        """For attached data, `clusters` are the labels of the units in the fit, and the covariance is found at once."""
        if not self.kept:
            return self._clustered(choice, clusters, None)
        kept = self.kept._replace(root=None, unseen=None, cluster_count=None)
        fit = replace(self._restated(covariance=choice), kept=kept)
        if choice.kind == "OBSERVED":
            kept = kept._replace(root=fit._observed_root())
        elif choice.is_robust:
            sandwich = fit._sandwich_of(self._beside_design(clusters))
            sandwich.meat.check_clusters(choice.cluster)
            count, unseen = sandwich.meat.cluster_count, fit._unseen_influence()
            kept = kept._replace(pearson=self.pearson, root=sandwich.root, unseen=unseen, cluster_count=count)
        return replace(fit, kept=kept)

    def with_two_clusterings(self, choice: Covariance, first: Ints, second: Ints) -> Fit:
        self._check_in_memory()
        if not self.takes_two_clusterings:
            return super().with_two_clusterings(choice, first, second)
        return self._clustered(choice, first, second)

    def _clustered(self, choice: Covariance, first: Ints | None, second: Ints | None) -> Self:
        restated = replace(self._restated(covariance=choice), clusters=first, second_clusters=second)
        # A covariance that does not exist is refused now, and not when it is first shown.
        _ = restated.root
        return restated

    @property
    def _clusterings(self) -> list[Ints]:
        return [clusters for clusters in (self.clusters, self.second_clusters) if clusters is not None]

    @property
    def cluster_count(self) -> int | None:
        if self.kept:
            return self.kept.cluster_count
        return min((int(clusters.max()) + 1 for clusters in self._clusterings), default=None)

    @property
    def test_df(self) -> float:
        """A covariance from G clusters has G - 1 degrees of freedom."""
        if self.model.survey or self.is_scaled or self.cluster_count is None:
            return super().test_df
        return self.cluster_count - 1

    @lazy
    def root(self) -> Floats:
        if self.model.covariance.is_robust:
            return self.sandwich_root
        if self.model.covariance.kind == "EXPECTED":
            return self.solution.root * math.sqrt(self.scale)
        root = self.kept.root if self.kept and self.kept.root is not None else self._observed_root()
        return root * math.sqrt(self.scale)

    @lazy
    def level_variances(self) -> Floats:
        """Each absorbed level's is the scale over the total weight of its units, by the same information as `root`."""
        variances = self.solution.level_variances
        if self.model.covariance.kind == "OBSERVED" and (variances > 0).any():
            variances = np.where(variances > 0, 1 / self.predictor.design.level_sums(self._observed_weights()), 0)
        return variances * self.scale

    def _fitted_means(self) -> Means:
        return self.link.means(clamped_to_ends(self.family, self.link, self.frame.used(self.eta))[0])

    def _observed_weights(self) -> Floats:
        """The weights W in the observed information X'WX."""
        if not self.predictor.is_linear or self.solution.limit or len(self.solution.edge_rows):
            raise Unavailable(*NO_OBSERVED_INFORMATION)
        weights = rowwise(lambda fit: fit.problem.curvature("observed", fit._fitted_means()), self._used_fits)
        found: Floats = self._beside_design(weights)
        return found

    def _observed_root(self) -> Floats:
        return covariance.observed(self.predictor.design, self._observed_weights())

    def _scores(self) -> Floats:
        """The derivative of each unit's log-likelihood in its linear predictor, for a scale of 1."""
        return self._of_used_units(lambda fit: np.nan_to_num(fit.units.score * fit.frame.weights))

    def _working_weights(self) -> Floats:
        return self._of_used_units(lambda fit: np.nan_to_num(fit.iterative_weights))

    @property
    def _correction(self) -> Correction:
        frame, kind = self.frame, self.model.covariance.kind
        leverages = self._of_used_units(lambda fit: fit.leverages) if kind in LEVERAGE_POWERS else None
        cases = self._of_used_units(lambda fit: fit.frame.cases) if frame.is_tallied else None
        return Correction(kind, frame.observations, self.solution.df, leverages, cases, design=frame.survey_design)

    @property
    def _is_stationary(self) -> bool:
        """Whether the scores would sum to 0 at the exact estimates. On a boundary they do not."""
        return not len(self.solution.edge_rows)

    def _sandwich_of(self, clusters: Ints | None) -> Sandwich:
        design, solution, scores, settled = self.predictor.design, self.solution, self._scores(), None
        if self._is_stationary:
            settled = covariance.settled_scores(design, solution, scores, self._working_weights())
        return Sandwich(design, solution.root, solution.level_variances, scores, clusters, settled, self._correction)

    @lazy
    def _sandwich(self) -> Sandwich | TwoWay:
        if self.clusters is None or self.second_clusters is None:
            return self._sandwich_of(self.clusters)
        return TwoWay(self._sandwich_of, self.clusters, self.second_clusters, self.solution.root, self.shown)

    @lazy
    def sandwich_root(self) -> Floats:
        return self.kept.root if self.kept and self.kept.root is not None else self._sandwich.root

    @property
    def _has_robust_levels(self) -> bool:
        """Whether a sandwich is needed for parameters that `root` does not cover, such as absorbed levels."""
        has_hidden = self.second_clusters is not None and len(self.places) < len(self.solution.aliased)
        return self.model.covariance.is_robust and (bool(self.coding.absorbed) or has_hidden)

    @property
    def _variances_need_data(self) -> bool:
        return self._has_robust_levels

    def _roots(self, gradients: Floats) -> Floats:
        return self._sandwich.roots(gradients) if self._has_robust_levels else super()._roots(gradients)

    def _row_variances(self, design: Design) -> Floats:
        return self._sandwich.row_variances(design) if self._has_robust_levels else super()._row_variances(design)

    def _unseen_influence(self) -> Floats | None:
        if (leverages := self._correction.leverages) is None:
            return None
        return covariance.unseen_influence(
            self.predictor.design, self.solution.root, leverages, self._working_weights()
        )

    @lazy
    def model_covariance(self) -> ModelCovariance | None:
        if not self.model.covariance.is_robust:
            return None
        # Pearson's statistic gives the size of the squared scores, whatever the scale is said to be.
        usual = self.solution.root * math.sqrt(self.pearson / self.frame.observations or math.nan)
        if (unseen := self.kept.unseen if self.kept else self._unseen_influence()) is None:
            return ModelCovariance(usual)
        return ModelCovariance(usual, usual @ unseen.T / (np.abs(unseen).max(initial=0) or 1))

    def _unscaled_variances(self) -> Floats:
        """x'(X'WX)⁻¹x for each unit in the fit."""
        return row_variances(self.predictor.design, self.solution.root, self.solution.level_variances)

    @lazy
    def leverages(self) -> Floats:
        weights = self.frame.used(self.iterative_weights) / self.frame.used(self.frame.cases)
        leverages = np.minimum(self._unscaled_variances() * weights, 1)
        leverages[self.solution.edge_rows] = np.nan
        return self.frame.everywhere(np.where(leverages > FULL_LEVERAGE, 1, leverages), 0)

    # The likelihood

    @lazy
    def log_likelihood(self) -> float:
        family, model = self.family, self.model
        if model.is_sampled:
            return math.nan
        if model.error.name == "Tweedie" and self._tweedie_power > 1 and family.density is None:
            return self._tweedie_maximum.log_likelihood
        if family.density is None or (family.discrete and model.scale != 1):
            return math.nan
        scale = self._scale_in_likelihood
        return total(IndependentUnits._log_likelihood_at, self._used_fits, scale) if scale else math.inf

    def _log_likelihood_at(self, scale: float) -> float:
        """A prior weight divides the scale. Where the error has none, the weight multiplies the log density."""
        family, frame = self.family, self.frame
        assert family.density
        y, prior, trials, cases = map(frame.used, (frame.y, frame.precisions, frame.totals, frame.cases))
        if family.has_trials and self.model.error.trials is None:
            prior, trials = trials, prior
        if family.discrete:
            return float((cases * prior) @ family.density(y, self._fitted_means(), trials, 1.0))
        return float(cases @ family.density(y, self._fitted_means(), trials, scale / prior))

    @property
    def _is_gamma(self) -> bool:
        return self.family.density is GAMMA.density

    @property
    def _scale_in_likelihood(self) -> float:
        """An estimated scale is the deviance over n, as in R. That is the maximum likelihood estimate for the Normal
        and inverse Gaussian, and near it for the gamma. R has no gamma likelihood in which prior weights divide the
        scale, so under unequal weights the maximum is found."""
        if self.model.scale is not None:
            return self.model.scale
        if self._is_gamma and self.frame.has_unequal_precisions:
            return self._tweedie_maximum.scale
        return self.solution.deviance / self.frame.observations

    @property
    def likelihood_shortfall(self) -> float:
        if not (self._is_gamma and self.model.scale is None and math.isfinite(self.log_likelihood)):
            return 0.0
        return self._tweedie_maximum.log_likelihood - self.log_likelihood

    @property
    def _tweedie_power(self) -> float:
        """The gamma is the Tweedie distribution of power 2."""
        return 2.0 if self._is_gamma else self.estimated_power or self.model.error.parameter or 0.0

    @lazy
    def _tweedie_maximum(self) -> _Maximum:
        frame, model = self.frame, self.model
        responses = Responses(frame.used(frame.y), frame.used(frame.prior), are_counts=not model.has_prior_weights)
        deviance = total(lambda fit: float(fit.frame.used(fit.frame.prior * fit.units.deviance).sum()), self._used_fits)
        return _Maximum(*maximum_likelihood_scale(responses, deviance, self._tweedie_power, model.scale))

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + (not self.is_scaled)

    @property
    def deviance_basis(self) -> DevianceBasis | None:
        """A Tweedie deviance is in units that depend on the power, so two with different powers cannot be compared."""
        return None if self.estimated_power else super().deviance_basis

    def change_from(self, before: Fit) -> tuple[float, str] | None:
        if not self.estimated_power or before.model.scale != self.model.scale:
            return None
        return beyond_rounding(-2 * self.log_likelihood, -2 * before.log_likelihood, 1.0), "-2 log likelihood"

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        """The likelihood is a maximum only if the scale is fixed, or is estimated by maximum likelihood."""
        if not (self.estimated_power or math.isfinite(self.log_likelihood)):
            raise Unavailable("a fit without random terms has no likelihood under this error and scale")
        is_maximum = self.is_scaled or self.estimated_power or self.family.density is NORMAL.density
        return Likelihoods(-2 * self.log_likelihood if is_maximum else None)

    # Notes and warnings

    def _remedy_for_infinity(self) -> str:
        return " $METHOD FIRTH gives finite estimates" if self.family.fixed_scale else ""

    def outdated_warnings(self) -> Iterator[Notice]:
        if self.is_outdated:
            message = (
                "an earlier release estimated this Tweedie power as if each weight counted units, which makes its "
                "errors and tests wrong for exposures; fit it again, with $FIT ."
            )
            yield Notice("outdated-fit", message)

    def warnings(self) -> Iterator[Notice]:
        yield from map(self.kept.with_unit_count, super().warnings()) if self.kept else super().warnings()
        yield from self.outdated_warnings()
        if self.estimated_power:
            yield from power_warnings(self.estimated_power)

    def covariance_warnings(self) -> Iterator[Notice]:
        if self.second_clusters is not None and isinstance(both := self._sandwich, TwoWay) and both.negatives:
            message = (
                "the covariance clustered in two ways was not positive semi-definite, and was made so by raising "
                f"{counted(both.negatives, 'negative eigenvalue')} to 0; there may be too few clusters to rely on it"
            )
            yield Notice("indefinite-covariance", message)
        yield from super().covariance_warnings()

    @property
    def _absorbed_codes(self) -> list[Ints]:
        return [groups] if (groups := self.predictor.design.groups) is not None else []

    @property
    def prediction_notes(self) -> list[str]:
        notes = super().prediction_notes
        if any(_is_nested(codes, clusters) for clusters in self._clusterings for codes in self._absorbed_codes):
            notes.append("each eliminated level lies in one cluster, so the standard errors leave out its own error")
        if self.second_clusters is not None and self.model.eliminated:
            notes.append("standard errors are missing where the two clusterings give a negative variance")
        return notes

    def notes(self, digits: int) -> list[str]:
        notes = super().notes(digits)
        if self.model.covariance.is_robust:
            notes.append(self.sandwich_note)
        elif self.model.covariance.kind == "OBSERVED":
            notes.append("standard errors from the observed information")
        if self.estimated_power:
            notes.append(f"Tweedie power {self._shape_text(self.estimated_power, digits)}")
        return notes


def _is_nested(codes: Ints, clusters: Ints) -> bool:
    cluster_of_level = np.zeros(int(codes.max()) + 1, clusters.dtype)
    cluster_of_level[codes] = clusters
    return bool((cluster_of_level[codes] == clusters).all())
