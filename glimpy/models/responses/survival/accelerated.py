"""Accelerated failure times: log time = η + σε."""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import MEAN, Checks, Outcome, Prediction, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.forecast import Forecast
from glimpy.models.fit.measure import DENSITY, FROM_ZERO, DevianceBasis, Measure
from glimpy.models.fit.new_units import offsets_in, own_units_with
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.numeric_response import observation_quantiles
from glimpy.models.likelihood.response_model import STRUCTURES, ResponseModel
from glimpy.models.likelihood.setting import Setting
from glimpy.models.responses.survival import survival_times
from glimpy.models.statement.model import DISPERSION, ERROR, IN_DISPERSION, LIFETIMES, NULL_MODEL, Model
from glimpy.models.terms.coding import Data
from glimpy.models.terms.random.levels import dispersion_labels
from glimpy.models.terms.several_predictors import Formula, Layout, SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.likelihood.independent_units import UnitByUnit
from glimpy.numeric.likelihood.parameters import Parameters, regressed
from glimpy.numeric.partitions.pieces import each
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.responses.lifetimes import LAWS, AcceleratedTimes, Law, Lifetimes
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, optimize
from glimpy.numeric.survival.product_limit import Curve, tally
from glimpy.results import Column, Panel, Series

_EXACT = -18.0
"""A log σ at which the events are fitted to eight digits."""


def _fixed_log_sigma(model: Model) -> float | None:
    return math.log(model.scale) if model.scale else 0.0 if model.error.name == "exponential" else None


def _lifetimes(frame: Frame, chosen: Callable[[Floats], Floats]) -> Lifetimes:
    entry = np.log(chosen(frame.entries)) if frame.model.error.entry else None
    return Lifetimes(LAWS[frame.model.error.name], np.log(chosen(frame.response)), chosen(frame.statuses) == 1, entry)


@register
class Accelerated(ResponseModel):
    name, title = "accelerated", "an accelerated failure-time model"
    chosen_by = tuple(ERROR + name.upper() for name in LIFETIMES)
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
        survival_times.check_frame(request.frame, may_be_zero=False)
        if model.dispersion and _fixed_log_sigma(model) is not None:
            raise Fault("σ is fixed, by $SCALE or the exponential error, so $DISPERSION cannot model it", "Clear one.")

    @classmethod
    def fit(cls, request: Request) -> "Accelerated":
        fitted = super().fit(request)
        if fitted.used_etas[1].min() < _EXACT:
            message = "the terms fit some times of events exactly, so σ goes to 0 and the likelihood has no top"
            raise Fault(message, "Use fewer terms, or fix σ with $SCALE.")
        return fitted

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        model, layout = frame.model, Layout()
        location = Formula.of_mean(frame)
        scale = Formula.of(frame, (model.dispersion or NULL_MODEL) if _fixed_log_sigma(model) is None else ())
        hidden = layout.block(
            scale, dispersion_labels("SIGMA", scale.coding.labels(frame.data)), IN_DISPERSION, "SIGMA"
        )
        return SeveralPredictors(
            frame, [layout.block(location, location.coding.labels(frame.data)), hidden], len(hidden.places)
        )

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> Setting:
        frame, parameters = predictor.frame, Parameters(predictor.size)
        offsets, times = frame.used(frame.offsets), _lifetimes(frame, frame.used)
        location, scale = predictor.linears(parameters)
        linears = [location, scale._replace(offset=_fixed_log_sigma(frame.model) or 0.0)]
        first = regressed(location.design, times.log_time - offsets)
        gaps = times.log_time - offsets - location.design.predict(first)
        # The extreme-value density falls so fast on the right that no unit must start far out there.
        spread = max(float(gaps.std()), float(gaps.max()) / 4, 0.1)
        starts = [np.concatenate([first, regressed(scale.design, math.log(spread))])]
        if times.log_entry is not None or scale.design.width > 1:
            starts.append(
                np.concatenate(
                    [first - regressed(location.design, spread), regressed(scale.design, math.log(3 * spread))]
                )
            )
        return Setting(
            UnitByUnit(linears, partial(AcceleratedTimes, times), frame.used(frame.prior)), parameters, starts
        )

    @property
    def _law(self) -> Law:
        return LAWS[self.model.error.name]

    def _sigma(self, etas: list[Floats]) -> Floats:
        return np.asarray(np.exp(etas[1] + (_fixed_log_sigma(self.model) or 0)))

    @property
    def shown_scale(self) -> float:
        return float(np.exp(self.typical_eta(1) + (_fixed_log_sigma(self.model) or 0)))

    @property
    def measure(self) -> Measure:
        """That a censored time has a probability is told by the statuses, which two fits must share."""
        return DENSITY

    def _deviance_basis(self) -> DevianceBasis:
        return DevianceBasis(FROM_ZERO, held_scale=self.model.scale)

    # Predictions

    def outcome_name(self, outcome: Outcome) -> str:
        return "median" if outcome.time is None else "probability of surviving given values"

    def _outcome(self, etas: list[Floats], outcome: Outcome) -> Floats:
        if outcome.time is None:
            return np.exp(etas[0] + self._sigma(etas) * self._law.median)
        z = np.maximum((np.log(outcome.time) - etas[0]) / self._sigma(etas), -1e100)
        return np.asarray(self._law.link.means(z).complement)

    def _limit_link(self, outcome: Outcome) -> Link:
        return LINKS["log" if outcome.time is None else "loglog"]

    def standardised_mean(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        """With no time, it is the median of the standardised curve."""
        if outcome.time is not None:
            return super().standardised_mean(fixed, weights, outcome)
        units = each(Accelerated._units_with, self.used_fits, dict(fixed), is_kept=True)
        medians = rowwise(lambda own: own[0], units)

        def outcomes(outcome: Outcome) -> Floats:
            found: Floats = rowwise(lambda fit, own: fit._outcome(own[1], outcome), self.used_fits, units)
            return found

        if np.isnan(medians).any() or weights @ np.isinf(medians) >= 0.5:
            return math.nan if np.isnan(medians).any() else math.inf, np.full(self.predictor.size, np.nan)

        def excess(log_time: float) -> float:
            return float(weights @ outcomes(Outcome(time=math.exp(log_time)))) - 0.5

        logs = np.log(outcomes(MEAN))
        log_median = optimize.brentq(excess, max(logs.min() - 1, -700), min(logs.max() + 1, 700), xtol=1e-13)
        gradient = super().standardised_mean(fixed, weights, Outcome(time=math.exp(log_median)))[1]
        fall = (excess(log_median - 1e-5) - excess(log_median + 1e-5)) / 2e-5
        return math.exp(log_median), gradient * math.exp(log_median) / fall

    def _units_with(self, fixed: Mapping[str, float]) -> tuple[Floats, list[Floats]]:
        """The medians and the predictors of the units in the fit, if they all had these values."""
        data, count = own_units_with(self, fixed), self.frame.count
        offsets = offsets_in(self, data, count)
        etas = self.predictor.etas(self.predictor.designs(data, count), self.solution.coefficients, offsets)
        return self.predict(data, offsets, 0.95).mean, etas

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        return observation_quantiles(self, data, found, lambda etas, y: 1 - self._outcome(etas, Outcome(time=y)), False)

    def forecast(self, new: Frame) -> Forecast:
        """A short median is a high risk."""
        survival_times.check_values(new, may_be_zero=False)

        def at(etas: list[Floats]) -> AcceleratedTimes:
            return AcceleratedTimes(_lifetimes(new, np.asarray), [etas[0], np.log(self._sigma(etas))])

        etas = self._etas_of(new)
        events = at(etas).log_survival_to_entry - at(etas).at_exit.log_complement
        deviances = self._deviances_of(new, lambda etas: at(etas).log)
        return Forecast(-self._outcome(etas, Outcome()), events[:, None], new.statuses[:, None], deviances)

    # Each unit

    @lazy
    def _each(self) -> AcceleratedTimes:
        return AcceleratedTimes(_lifetimes(self.frame, np.asarray), [self.etas[0], np.log(self._sigma(self.etas))])

    @lazy
    def _expected(self) -> survival_times.Expected:
        hazards = self._each.log_survival_to_entry - self._each.at_exit.log_complement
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
        law, z, is_event = self._law, self._each.at_exit, self.frame.statuses == 1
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
        return Checks(
            [
                hazard,
                *check_panels.against(
                    self, self.eta, self.residuals("DEVIANCE"), "linear predictor", "deviance residual"
                ),
            ]
        )

    @property
    def ratio_name(self) -> str:
        return "time ratio"

    def _meaning(self, digits: int) -> list[str]:
        times = "" if self.model.error.name == "exponential" else "SIGMA times "
        notes = [f"log {self.model.response} is the predictor plus {times}a standard {self._law.name} variable"]
        if self._law is LAWS["Weibull"] and len(self.predictor.dispersion_places) < 2:
            shape = significant(1 / self.shown_scale, digits)
            notes.append(f"the shape is {shape}, and a hazard ratio is exp(-shape * estimate)")
        return notes
