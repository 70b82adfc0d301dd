"""Accelerated failure-time models, log T = η + σε: the Weibull, exponential, log-Normal and log-logistic."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.new_units import offsets_in, units_with_values_fixed
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fit.questions.measure import DENSITY, FROM_ZERO, DevianceBasis, Measure
from glimpy.models.fit.questions.prediction import MEAN, Outcome, Prediction
from glimpy.models.fitted.outcome_functions import Lifetime
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.new_observations import observation_quantiles
from glimpy.models.likelihood.response_model import STRUCTURES, ResponseModel
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.responses.survival import survival_times
from glimpy.models.statement.model import DISPERSION, Model
from glimpy.models.terms.coding import Data
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.parameters import Parameters, least_squares_start
from glimpy.numeric.partitions.pieces import each
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.responses.lifetimes import LAWS, AcceleratedTimes, Law, Lifetimes
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, optimize
from glimpy.numeric.survival.product_limit import Curve, tally
from glimpy.results import Column, Panel, Series

_VANISHED_LOG_SIGMA = -18.0
"""Below this log σ the times of events are fitted to eight digits."""
_LEAST_START = 0.1
"""The starting σ is at least this, in case least squares fits the log times exactly."""
_LARGEST_LOG_TIME = 700
_LOG_TIME_TOLERANCE = 1e-13
_LOG_TIME_STEP = 1e-5
"""The slope of a survival curve in log time is a central difference with this step."""


def _fixed_log_sigma(model: Model) -> float | None:
    return math.log(model.scale) if model.scale else 0.0 if model.error.name == "exponential" else None


def _lifetimes(frame: Frame, chosen: Callable[[Floats], Floats]) -> Lifetimes:
    entry = np.log(chosen(frame.entries)) if frame.model.error.entry else None
    return Lifetimes(LAWS[frame.model.error.name], np.log(chosen(frame.response)), chosen(frame.statuses) == 1, entry)


@register
class Accelerated(ResponseModel):
    name, title = "accelerated", "an accelerated failure-time model"
    error_codes: ClassVar = {"Weibull": 13, "exponential": 14, "lognormal": 15, "loglogistic": 16}
    goes_with, links = (DISPERSION, *STRUCTURES), ("log",)
    example = "$error weibull y < 15 $fit a + x"
    takes_times, allows_for_few_clusters = True, False

    @classmethod
    def check_scale(cls, scale: float | None, pearson: bool) -> None:
        if pearson:
            raise Unavailable("a survival model has no scale by Pearson's statistic", "$SCALE with a number fixes σ.")

    def with_scale(self, scale: float | None, pearson: bool) -> "Accelerated":
        """The estimates depend on σ, so it holds only from the next fit."""
        self.check_scale(scale, pearson)
        return self

    @classmethod
    def check(cls, request: Request) -> None:
        model = request.frame.model
        if not model.censoring:
            survival_times.check_frame(request.frame, may_be_zero=False)
        if model.dispersion and _fixed_log_sigma(model) is not None:
            raise Fault("σ is fixed, by $SCALE or the exponential error, so $DISPERSION cannot model it", "Clear one.")

    def check_maximum_exists(self) -> None:
        if self.used_etas[1].min() < _VANISHED_LOG_SIGMA:
            message = "the terms fit some times of events exactly, so σ goes to 0 and the likelihood has no top"
            raise Fault(message, "Use fewer terms, or fix σ with $SCALE.")

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        scale = Block.of_dispersion(frame, "SIGMA", _fixed_log_sigma(frame.model) is None, affects_only_variance=False)
        return SeveralPredictors(frame, [Block.of(frame, Formula.of_mean(frame)), scale])

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, parameters = predictor.frame, Parameters(predictor.size)
        offsets, times = frame.used(frame.offsets), _lifetimes(frame, frame.used)
        location, scale = predictor.linears(parameters)
        linears = [location, scale._replace(offset=_fixed_log_sigma(frame.model) or 0.0)]
        first = least_squares_start(location.design, times.log_time - offsets)
        residuals = times.log_time - offsets - location.design.predict(first)
        # The extreme-value density falls so fast on the right that no unit must start far out there.
        spread = max(float(residuals.std()), float(residuals.max()) / 4, _LEAST_START)
        starts = [np.concatenate([first, least_squares_start(scale.design, math.log(spread))])]
        if times.log_entry is not None or scale.design.width > 1:
            # The likelihood need not be concave then, so a second start has shorter and more variable times.
            shorter = first - least_squares_start(location.design, spread)
            starts.append(np.concatenate([shorter, least_squares_start(scale.design, math.log(3 * spread))]))
        likelihood = UnitLikelihood(linears, partial(AcceleratedTimes, times), frame.used(frame.prior))
        return LikelihoodSetting(likelihood, parameters, starts)

    @property
    def _law(self) -> Law:
        return LAWS[self.model.error.name]

    @property
    def outcome_function(self) -> Lifetime:
        return Lifetime(self.model.error.name, _fixed_log_sigma(self.model) or 0.0)

    @property
    def shown_scale(self) -> float:
        return float(np.exp(self.typical_eta(1) + (_fixed_log_sigma(self.model) or 0)))

    @property
    def measure(self) -> Measure:
        """A censored time has a probability and not a density, but two fits are compared only if they share their
        statuses."""
        return DENSITY

    def _deviance_basis(self) -> DevianceBasis:
        return DevianceBasis(FROM_ZERO, held_scale=self.model.scale)

    # Predictions

    def outcome_name(self, outcome: Outcome) -> str:
        return "median" if outcome.time is None else "probability of surviving given values"

    def mean_over(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> tuple[float, Floats]:
        at_time = partial(super().mean_over, data, offsets, weights)
        if outcome.time is not None:
            return at_time(outcome)
        return self._median_of_mean_curve(self._medians_and_etas(data, offsets), weights, at_time)

    def standardised_mean(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        at_time = partial(super().standardised_mean, fixed, weights)
        if outcome.time is not None:
            return at_time(outcome)
        units = each(Accelerated._units_with, self.used_fits, dict(fixed), is_kept=True)
        return self._median_of_mean_curve(units, weights, at_time)

    def _median_of_mean_curve(
        self, units: Any, weights: Floats, at_time: Callable[[Outcome], tuple[float, Floats]]
    ) -> tuple[float, Floats]:
        """The `units` are as `_medians_and_etas` gives them, in memory or in each partition, and `at_time` gives the
        curve's height with its gradient. The median's gradient is found by implicit differentiation of S(median) =
        ½."""
        medians, function = rowwise(lambda own: own[0], units), self.outcome_function

        def outcomes(outcome: Outcome) -> Floats:
            found: Floats = rowwise(lambda own: function.value(own[1], outcome), units)
            return found

        if np.isnan(medians).any() or weights @ np.isinf(medians) >= 0.5:
            return math.nan if np.isnan(medians).any() else math.inf, np.full(self.predictor.size, np.nan)

        def excess(log_time: float) -> float:
            return float(weights @ outcomes(Outcome(time=math.exp(log_time)))) - 0.5

        logs = np.log(outcomes(MEAN))
        low, high = np.clip([logs.min() - 1, logs.max() + 1], -_LARGEST_LOG_TIME, _LARGEST_LOG_TIME)
        log_median = optimize.brentq(excess, low, high, xtol=_LOG_TIME_TOLERANCE)
        gradient = at_time(Outcome(time=math.exp(log_median)))[1]
        fall = (excess(log_median - _LOG_TIME_STEP) - excess(log_median + _LOG_TIME_STEP)) / (2 * _LOG_TIME_STEP)
        return math.exp(log_median), gradient * math.exp(log_median) / fall

    def _medians_and_etas(self, data: Data, offsets: Floats) -> tuple[Floats, list[Floats]]:
        etas = self.predictor.etas(self.predictor.designs(data, len(offsets)), self.solution.coefficients, offsets)
        return self.equation.estimates(data, offsets), etas

    def _units_with(self, fixed: Mapping[str, Floats | float]) -> tuple[Floats, list[Floats]]:
        data = units_with_values_fixed(self, fixed)
        return self._medians_and_etas(data, offsets_in(self, data, self.frame.count))

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        survival = self.outcome_function.value
        return observation_quantiles(self, data, found, lambda etas, y: 1 - survival(etas, Outcome(time=y)), False)

    def forecast(self, new: Frame) -> Forecast:
        """A short median is a high risk."""
        survival_times.check_values(new, may_be_zero=False)

        def at(etas: list[Floats]) -> AcceleratedTimes:
            return AcceleratedTimes(_lifetimes(new, np.asarray), [etas[0], np.log(self.outcome_function.sigma(etas))])

        etas = self._etas_of(new)
        events = at(etas).log_survival_to_entry - at(etas).at_exit.log_complement
        deviances = self._deviances_of(new, lambda etas: at(etas).log)
        return Forecast(
            -self.outcome_function.value(etas, Outcome()), events[:, None], new.statuses[:, None], deviances
        )

    def expectation(self, new: Frame | None = None) -> Expectation:
        events = self.forecast(new).expected[:, 0] if new else self._expected.events
        return Expectation((new or self.frame).statuses, events, events)

    # Each unit

    @lazy
    def _densities(self) -> AcceleratedTimes:
        return AcceleratedTimes(
            _lifetimes(self.frame, np.asarray), [self.etas[0], np.log(self.outcome_function.sigma(self.etas))]
        )

    @lazy
    def _expected(self) -> survival_times.Expected:
        hazards = self._densities.log_survival_to_entry - self._densities.at_exit.log_complement
        return survival_times.Expected(self.frame, np.where(self.eta == np.inf, 0, hazards))

    @lazy
    def fitted_values(self) -> Floats:
        return self._own_means

    @lazy
    def pearson_residuals(self) -> Floats:
        return self._expected.pearson

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        """The deviance residuals are survreg's, and so are positive for a long time."""
        if kind == "RESPONSE":
            return self.frame.response - self.fitted_values
        if kind != "DEVIANCE":
            return self._expected.residuals(kind, uniforms)
        if self.model.error.entry:
            return -self._expected.residuals(kind)
        law, z, is_event = self._law, self._densities.at_exit, self.frame.statuses == 1
        shortfall = np.where(
            is_event, law.log_density(law.link.means(np.zeros(1))) - law.log_density(z), self._expected.events
        )
        return np.asarray(np.where(is_event, np.sign(z.eta), 1) * np.sqrt(2 * np.maximum(shortfall, 0)))

    @lazy
    def residual_columns(self) -> list[Column]:
        return self._expected.columns(Column("fitted", "median", self.fitted_values), self.residuals("DEVIANCE"))

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        frame = self.frame
        events, statuses, weights = map(frame.used, (self._expected.events, frame.statuses, frame.prior))
        curve = Curve.of(tally(events, statuses == 1, weights))
        x, y = curve.times[curve.events > 0], np.cumsum(curve.events / curve.at_risk)[curve.events > 0]
        series = [Series(np.array([0, x.max()]), np.array([0, x.max()]), "guide"), Series(x, y)]
        hazard = Panel(series, "Cox-Snell residual", "its cumulative hazard", f"Is it {self.model.error.name}?")
        labels = "linear predictor", "deviance residual"
        return Checks([hazard, *check_panels.against(self, self.eta, self.residuals("DEVIANCE"), *labels)])

    @property
    def ratio_name(self) -> str:
        return "time ratio"

    def _notes_on_estimates(self, digits: int) -> list[str]:
        times = "" if self.model.error.name == "exponential" else "SIGMA times "
        notes = [f"log {self.model.response} is the predictor plus {times}a standard {self._law.name} variable"]
        if self._law is LAWS["Weibull"] and len(self.predictor.dispersion_places) < 2:
            shape = significant(1 / self.shown_scale, digits)
            notes.append(f"the shape is {shape}, and a hazard ratio is exp(-shape * estimate)")
        return notes
