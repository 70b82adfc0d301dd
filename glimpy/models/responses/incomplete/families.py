"""Censored or truncated Normal, gamma, Poisson and negative binomial responses, such as Tobit's (Tobin, 1958)."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar, NamedTuple, cast

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fit.simulation import INSTEAD, check_unweighted
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.profiles import Profiles
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.exponential_family import ExponentialFamily, densities_at
from glimpy.models.responses.incomplete.observations import visible_in
from glimpy.models.responses.incomplete.wrapper import Chosen, OfPredictors, WithLimits
from glimpy.models.statement.model import CENSOR, DISPERSION, ELIMINATE, ESTIMATED_K, TRUNCATE
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.inference.new_observations import quantile
from glimpy.numeric.likelihood.edge import held_at_edge, is_at_edge
from glimpy.numeric.likelihood.independent_units import UnitLikelihood, bounded
from glimpy.numeric.likelihood.maximum import Maximum
from glimpy.numeric.likelihood.partitioned import PartitionedLikelihood
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.responses.censoring import Intervals, Latent, log_shares, probabilities
from glimpy.numeric.responses.tails import Count, Gamma, LocationScale, Tails
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice
from glimpy.values.attached.units import MOST_NAMED, Found

_ERRORS = ("Normal", "gamma", "Poisson", "negative binomial")
_ROUNDING = 1e-12
"""A response that differs from its expectation by a smaller share is fitted exactly."""


def _latent(name: str, given_k: float | None, link: Link, log_weights: Floats, etas: list[Floats]) -> Latent:
    """The location is the mean of a Normal response, and the log mean of any other."""
    means, log_scales = link.means(etas[0]), bounded(etas[1])
    if name == "Normal":
        normal = LocationScale(LINKS["probit"], means.mean, (log_scales - log_weights) / 2)
        slopes = None if link.name == "identity" else (means.slope, means.slope * means.link_curvature)
        return Latent(normal, slopes, 0.5)
    log_means, rate = bounded(means.log_mean), means.slope_by_mean
    if name == "gamma":
        tails: Tails = Gamma(log_means, log_scales - log_weights)
    else:
        log_k = np.full(len(log_means), math.log(given_k)) if given_k else log_scales
        tails = Count(log_means, None if name == "Poisson" else log_k)
    return Latent(tails, None if link.name == "log" else (rate, rate * (means.link_curvature - rate)))


def _has_edge(frame: Frame) -> bool:
    """Whether the mean must be positive, and the link is a power, so that η must be positive too."""
    return frame.model.error.name != "Normal" and frame.link.has_units


class _Within(NamedTuple):
    """The distribution of each response, given that it lies in an interval."""

    tails: Tails
    intervals: Intervals

    def moments(self) -> tuple[Floats, Floats]:
        """Returns the mean and variance. In an exponential family they follow from the derivatives of log P(interval)
        in the canonical parameter."""
        tails, (lower, upper) = self.tails, self.intervals
        with np.errstate(all="ignore"):
            found, is_narrow = probabilities(tails, np.arange(len(lower)), self.intervals)
        if isinstance(tails, LocationScale):
            # `spread` is the variance over the slope of the mean in the location, and `growth` is its own slope.
            mean, spread = tails.location, np.exp(2 * tails.log_sigma)
            slope, growth = np.ones_like(mean), np.zeros_like(mean)
        else:
            assert isinstance(tails, Gamma | Count)
            mean = slope = np.exp(tails.location)
            if isinstance(tails, Gamma):
                spread = growth = mean * np.exp(tails.log_phi)
            else:
                growth = 0 * mean if tails.log_k is None else mean * np.exp(-tails.log_k)
                spread = 1 + growth
        variance = spread * (slope + growth * found.location + spread * found.location_location)
        mean = mean + spread * found.location
        mean[is_narrow] = (lower[is_narrow] + upper[is_narrow]) / 2
        return mean, np.maximum(variance, 0)

    def cumulative(self, y: Floats) -> Floats:
        upper = np.where(y < 0, -np.inf, np.floor(y)) if isinstance(self.tails, Count) else y
        with np.errstate(all="ignore"):
            return np.exp(log_shares(self.tails, Intervals(np.full(len(y), -np.inf), upper), self.intervals))


@register
class IncompleteFamily(WithLimits, ExponentialFamily):
    name, title = "censored", "a censored or truncated response"
    chosen_by = (CENSOR, TRUNCATE)
    goes_with = (DISPERSION, ESTIMATED_K, *STRUCTURES)
    example = "$censor y - y/4*(r > 13), y + y/3*(r < 8) $fit a + x"
    is_last_resort: ClassVar[bool] = False

    @classmethod
    def examples(cls) -> dict[str, str]:
        return super().examples() | {f"{cls.name}, truncated": "$error p $truncate 0 $fit a + x"}

    @classmethod
    def check(cls, request: Request) -> None:
        if (name := request.frame.model.error.name) not in _ERRORS:
            hint = "Use $ERROR N, G, P, NB or a survival distribution; or clear $CENSOR and $TRUNCATE."
            raise Fault(f"a response with the {name} error cannot be censored or truncated", hint)
        super().check(request)

    @classmethod
    def has_one_peak(cls, frame: Frame) -> bool:
        """The probability of an interval is log-concave in the Normal's μ/σ and 1/σ (Olsen, 1978; Burridge, 1981), and
        in the Poisson's log μ. Dividing by the probability of being seen can undo that."""
        model = frame.model
        is_concave = (model.error.name, frame.link.name) in (("Normal", "identity"), ("Poisson", "log"))
        return is_concave and not (model.truncation or model.all_random or DISPERSION in model.features)

    @classmethod
    def peak_of(cls, frame: Frame, setting: LikelihoodSetting, control: Control) -> Maximum:
        peak, likelihood = super().peak_of(frame, setting, control), setting.objective
        can_hold = _has_edge(frame) and not isinstance(likelihood, PartitionedLikelihood) and not control.cycles
        return held_at_edge(cast(UnitLikelihood, likelihood), peak) if can_hold else peak

    def warnings(self) -> Iterator[Notice]:
        if count := len(rows := self._edge_rows):
            named = rows.first(MOST_NAMED) if isinstance(rows, RowValues) else rows
            units = np.unique(self.frame.units_of(named))
            where = Found(count if isinstance(rows, RowValues) else len(units), units).text
            mean = "infinite" if (self.link.power or 1) < 0 else "0"
            message = (
                f"the best fit lies on the boundary of the valid means: the latent mean is {mean} at {where}; "
                "standard errors are only a guide, and $LINK L has no such boundary"
            )
            yield Notice("boundary", message, {"units": units + 1})
        yield from super().warnings()

    @lazy
    def _edge_rows(self) -> Ints:
        if not _has_edge(self.frame) or self.solution.limit:
            return np.zeros(0, np.intp)
        could_hold = self.solution.converged and self.frame.features & {*STRUCTURES} <= {ELIMINATE}
        return np.flatnonzero(is_at_edge(self.used_etas[0], could_hold))

    def _profiles(self, level: float) -> Profiles:
        if len(self._edge_rows):
            raise Unavailable("a profile cannot be followed along the boundary of the valid means", "Use $LINK L.")
        return super()._profiles(level)

    @classmethod
    def complete_densities(cls, frame: Frame, chosen: Chosen, points: Floats) -> OfPredictors:
        return densities_at(frame, chosen, points)

    @classmethod
    def latent(cls, frame: Frame, chosen: Chosen) -> Callable[[list[Floats]], Latent]:
        error = frame.model.error
        return partial(_latent, error.name, error.given_k, frame.link, np.log(chosen(frame.precisions)))

    def _whole_etas(self, etas: list[Floats]) -> list[Floats]:
        return [etas[0], etas[1] + self._fixed_log_scale]

    # Each unit

    def _as_seen(self, etas: list[Floats]) -> _Within:
        return _Within(self._latent_in_fit(etas).tails, self._observed.visible)

    @lazy
    def _moments_as_seen(self) -> tuple[Floats, Floats]:
        return self._as_seen(self.used_etas).moments()

    @lazy
    def _differences(self) -> Floats:
        """The generalised residuals of Chesher and Irish (1987): the mean of the response given what is known of it,
        less its mean given only that it was seen. They are proportional to the scores."""
        observed, expected = self._observed, self._moments_as_seen[0]
        with np.errstate(all="ignore"):
            inside = _Within(self._latent_in_fit(self.used_etas).tails, observed.known).moments()[0]
        differences = np.where(observed.is_exact, observed.point, inside) - expected
        return np.where(np.abs(differences) <= _ROUNDING * np.abs(expected), 0, differences)

    @lazy
    def pearson_residuals(self) -> Floats:
        frame, differences = self.frame, self._differences
        variances = self._moments_as_seen[1] / (1 if self._has_scale else frame.used(frame.precisions))
        with np.errstate(all="ignore"):
            return frame.everywhere(np.where(differences == 0, 0, differences / np.sqrt(variances)), np.nan)

    @lazy
    def pearson(self) -> float:
        if self.model.censoring:
            raise Unavailable("a censored response has no Pearson statistic", "Use $CHECK.")
        return self._sum_of_pearson_squares()

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind == "QUANTILE":
            return self._quantile_residuals(uniforms)
        if kind not in ("RESPONSE", "PEARSON"):
            raise Unavailable(f"{self.title} has no {kind.lower()} residuals", "Use QUANTILE, PEARSON or RESPONSE.")
        return self.pearson_residuals if kind == "PEARSON" else self.frame.everywhere(self._differences, np.nan)

    @lazy
    def residual_columns(self) -> list[Column]:
        frame = self.frame
        columns = (
            self._limit_columns if self.model.censoring else [Column("observed", "observed", frame.response, "data")]
        )
        columns.append(Column("fitted", "latent mean", self.fitted_values))
        if self.model.truncation:
            columns.append(Column("expected", "mean if seen", frame.everywhere(self._moments_as_seen[0], np.nan)))
        return [*columns, Column("residual", "residual", self.pearson_residuals)]

    def cumulative(self, y: Floats) -> Floats:
        if self.model.censoring and self._is_discrete:
            raise Unavailable("censored counts have no known frequencies", "Use plain $CHECK.")
        return self._as_seen(self.used_etas).cumulative(y) if self._is_discrete else super().cumulative(y)

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        has_rootogram = self._is_discrete and not self.model.censoring
        rootogram = [check_panels.rootogram(self, digits)[0]] if has_rootogram else []
        return Checks([*rootogram, *self._quantile_checks(uniforms()).panels])

    # Other units

    @property
    def scores_means(self) -> bool:
        return not self.model.censoring

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        return self._log_likelihoods(new, etas) / (new.precisions if self._has_scale else 1)

    def _moments_of(self, units: Frame, etas: list[Floats]) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            return _Within(self.latent(units, np.asarray)(self._whole_etas(etas)).tails, visible_in(units)).moments()

    def forecast(self, new: Frame) -> Forecast:
        """A response is set beside its mean among those that could have been seen."""
        latent = super().forecast(new)
        means = np.where(np.isnan(latent.risks), np.nan, self._moments_of(new, self._etas_of(new))[0])
        return Forecast.of_means(means, new.y, latent.deviances)

    def expectation(self, new: Frame | None = None) -> Expectation:
        if self.model.censoring:
            raise Unavailable("censored responses have no known total to set beside the expected one", "Use $CHECK.")
        units = new or self.frame
        means, variances = self._moments_of(units, self._etas_of(new) if new else self.etas)
        return Expectation(units.response, means, variances * (units.precisions if self._has_scale else 1))

    def simulated(self, generator: "np.random.Generator") -> Floats:
        """Draws by inverting the truncated distribution function, and then censors at any thresholds."""
        frame, censoring = self.frame, self.model.censoring
        if censoring and not censoring.are_thresholds:
            message = "the limits of $CENSOR do not say how another response would have been censored"
            raise Unavailable(message, f"{INSTEAD} Or state fixed limits, with $CENSOR (AT).")
        if not self._has_scale:
            check_unweighted(self)
        own, shares = self._as_seen(self._etas_for_drawing(generator)), generator.random(frame.count)
        means, variances = own.moments()

        def response(t: Floats) -> Floats:
            """Quantiles are searched for among the positive numbers t, which this maps on to the response's range."""
            return means + np.sqrt(variances) * (t - 1 / t) if self.model.error.name == "Normal" else t

        with np.errstate(all="ignore"):
            found = quantile(lambda t: own.cumulative(response(t)), shares, np.ones(len(shares)), self._is_discrete)
        if not censoring:
            return response(found)
        return np.asarray(np.clip(response(found), *map(frame.used, frame.values_of(censoring))))

    def _notes_on_estimates(self, digits: int) -> list[str]:
        notes = super()._notes_on_estimates(digits)
        if self.model.error.name == "Normal" and self.predictor.dispersion_labels == ["PHI"]:
            return [f"PHI is the variance, so the s.d. is {significant(math.sqrt(self.shown_scale), digits)}", *notes]
        return notes
