"""Fitted values, residuals, checks and simulation for a response that is a number with a mean and a variance."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit import simulation
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fit.questions.measure import DENSITY, PROBABILITY, Measure
from glimpy.models.fit.questions.prediction import Outcome, Prediction
from glimpy.models.likelihood import check_panels
from glimpy.models.likelihood.new_observations import observation_quantiles
from glimpy.models.likelihood.response_model import ResponseModel
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.inference.new_observations import quantile
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column


class Distribution(Protocol):
    """The distribution of each unit's response, at given linear predictors."""

    @property
    def mean(self) -> Floats: ...

    @property
    def variance(self) -> Floats: ...

    def cumulative(self, y: Floats) -> Floats: ...


class NumericResponse(ResponseModel):
    takes_negative_values: ClassVar[bool] = False

    def _distribution(self, etas: list[Floats], trials: Floats) -> Distribution:
        raise NotImplementedError

    def _distribution_in_fit(self, etas: list[Floats]) -> Distribution:
        return self._distribution(etas, self.frame.used(self.frame.totals))

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        hidden = [Part(variate=np.zeros(count))] * int(self.predictor.blocks[0].places.min(initial=self.predictor.size))
        design = Design([*hidden, *self.coding.design(data, count).parts], count)
        return self.predict(data, np.zeros(count), 0.95).eta, design

    def _trials(self, data: Data, count: int) -> Floats:
        key = self.model.error.trials or ""
        return (data[key].values if key in data else self.frame.scalars.get(key, 1.0)) + np.zeros(count)

    def observation_variances(self, data: Data, offsets: Floats) -> Floats | None:
        if self.random:
            return None
        predictor, count = self.predictor, len(offsets)
        etas = predictor.etas(predictor.designs(data, count), self.solution.coefficients, offsets)
        divides = self.model.has_prior_weights and self.frame.weights_divide_scale and self.model.weight in data
        variances = self._distribution(etas, self._trials(data, count)).variance
        return variances / data[self.model.weight or ""].values if divides else variances

    @property
    def k(self) -> float | None:
        return float(np.exp(self.dispersions.values[0])) if self.predictor.dispersion_labels == ["K"] else super().k

    @property
    def measure(self) -> Measure:
        return PROBABILITY if self._is_discrete else DENSITY

    @lazy
    def _fitted_distribution(self) -> Distribution:
        return self._distribution(self.etas, self.frame.totals)

    @lazy
    def fitted_values(self) -> Floats:
        return self._own_means * self.frame.totals

    @lazy
    def pearson_residuals(self) -> Floats:
        differences = self.frame.response - self.fitted_values
        weights = np.where(self.frame.is_used, self.frame.precisions, 0)
        return np.where(differences == 0, 0, differences * np.sqrt(weights / self._fitted_distribution.variance))

    @lazy
    def pearson(self) -> float:
        return self._sum_of_pearson_squares()

    @lazy
    def residual_columns(self) -> list[Column]:
        return [
            Column("observed", "observed", self.frame.response, "data"),
            *([Column("out_of", "out of", self.frame.totals, "data")] if self.model.error.trials else []),
            Column("fitted", "fitted", self.fitted_values),
            Column("residual", "residual", self.pearson_residuals),
        ]

    @property
    def _is_discrete(self) -> bool:
        return self.has_probabilities(self.frame)

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        y = self.frame.response
        if kind in ("RESPONSE", "PEARSON"):
            return y - self.fitted_values if kind == "RESPONSE" else self.pearson_residuals
        if kind != "QUANTILE":
            raise Unavailable(f"{self.title} has no {kind.lower()} residuals", "Use QUANTILE, PEARSON or RESPONSE.")
        own = self._distribution_in_fit(self.used_etas)
        below, up_to = (own.cumulative(self.frame.used(y) - less) for less in (self._is_discrete, 0))
        if self.model.error.name == "Tweedie":
            # It has a point mass at 0.
            below = np.where(self.frame.used(y) == 0, 0, below)
        found = check_panels.quantile_residuals(below, up_to, None if uniforms is None else self.frame.used(uniforms))
        return self.frame.everywhere(found, np.nan)

    @property
    def _has_every_mean(self) -> bool:
        return not np.isnan(self.frame.used(self.fitted_values)).any()

    def cumulative(self, y: Floats) -> Floats:
        if not self._is_discrete:
            return super().cumulative(y)
        if not self._has_every_mean:
            message = "the data do not determine every fitted value, so the fit expects no one number of each count"
            raise Unavailable(message, "$DISPLAY E shows which estimates are undetermined.")
        return self._distribution_in_fit(self.used_etas).cumulative(y)

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        residuals, fitted = self.residuals("QUANTILE", uniforms()), self.fitted_values / self.frame.totals
        if check_panels.is_sparse(self):
            panels = check_panels.sparse_panels(self, self._fitted_distribution.variance, residuals)
        else:
            panels = check_panels.against(self, fitted, residuals, "fitted value", check_panels.QUANTILE_RESIDUAL)
            panels += check_panels.normal_plot(self, residuals)
        has_rootogram = self._is_discrete and self._has_every_mean and not check_panels.is_binary(self.frame)
        return Checks([check_panels.rootogram(self, digits)[0], *panels] if has_rootogram else panels)

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        raise NotImplementedError

    def forecast(self, new: Frame) -> Forecast:
        means = self.outcome_function.value(self._etas_of(new), Outcome())
        if self.solution.limit:
            means = np.where(np.isnan(self.equation.estimates(new.data, new.offsets)), np.nan, means)
        return Forecast.of_means(means, new.y, self._deviances_of(new, lambda etas: self._log_densities(new, etas)))

    def expectation(self, new: Frame | None = None) -> Expectation:
        if new is None:
            return Expectation(self.frame.response, self.fitted_values, self._fitted_distribution.variance)
        variances = self._distribution(self._etas_of(new), new.totals).variance
        return Expectation(new.response, self.forecast(new).risks * new.totals, variances)

    def simulated(self, generator: "np.random.Generator") -> Floats:
        """Draws by inverting the distribution function."""
        simulation.check_unweighted(self)
        own = self._distribution_in_fit(self._etas_for_drawing(generator))
        shares = generator.random(self.frame.count)
        response = self._from_positive(own.mean)
        found = quantile(lambda t: own.cumulative(response(t)), shares, np.ones(len(shares)), self._is_discrete)
        return response(found)

    def _from_positive(self, means: Floats) -> Callable[[Floats], Floats]:
        """Quantiles are searched for among the positive numbers t. This maps those on to the range of the response:
        by y = mean + s.d. × (t - 1/t) if it can be negative, and else by y = t."""
        if not self.takes_negative_values:
            return np.asarray
        deviation = np.sqrt(np.nanmedian(self._fitted_distribution.variance))
        return lambda t: np.resize(means, len(t)) + deviation * (t - 1 / t)

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        trials, response = self._trials(data, len(found.mean)), self._from_positive(found.mean)

        def cumulative(etas: list[Floats], t: Floats) -> Floats:
            return self._distribution(etas, np.resize(trials, len(t))).cumulative(response(t))

        guessed = found._replace(upper=np.ones(len(trials))) if self.takes_negative_values else found
        lower, upper, notes = observation_quantiles(self, data, guessed, cumulative, self._is_discrete)
        return response(lower) / trials, response(upper) / trials, notes
