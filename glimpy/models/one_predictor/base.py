"""Fitted values, residuals and predictions, for every model in which a link gives each unit's mean from one
predictor."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from glimpy.formatting import significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Fit
from glimpy.models.fit.new_units import conservative_limit_notes, offsets_in, units_with_values_fixed
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fit.questions.prediction import MEAN, Outcome, Prediction, mean_with_gradient
from glimpy.models.fitted.equation import Uncertainty
from glimpy.models.fitted.link_equation import LinkEquation
from glimpy.models.fitted.outcomes import WeightedSums
from glimpy.models.one_predictor import residuals
from glimpy.models.statement.model import GEE, RANDOM, SERIAL
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import Family, negative_binomial, tweedie
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.quasi import has_infinite_deviance
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import row_variances
from glimpy.numeric.glm.unit_values import FittedUnits, Units
from glimpy.numeric.inference.new_observations import NewObservations
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice
from glimpy.schema import NUMBER, Field, fields, optional, record

_NO_RESIDUAL = 1e-11
"""A residual below this share of the largest is only rounding error, and is shown as 0."""


@dataclass(frozen=True, eq=False, repr=False)
class OnePredictor(Fit):
    """`estimated_shape` is the negative binomial's k or the Tweedie power, where the statement did not give it."""

    estimated_shape: ShapeEstimate | None = field(default=None, kw_only=True)

    @classmethod
    def dumped(cls) -> list[Field]:
        return [Field("shape", optional(record(ShapeEstimate, *fields(value=NUMBER, error=NUMBER))), "estimated_shape")]

    @property
    def k(self) -> float | None:
        return self.estimated_shape.value if self.estimated_shape and self.model.error.estimates_k else super().k

    @property
    def estimated_power(self) -> float | None:
        return self.estimated_shape.value if self.estimated_shape and self.model.error.estimates_power else None

    @property
    def shape(self) -> float | None:
        return self.estimated_power or self.k

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + (self.estimated_shape is not None)

    @lazy
    def link(self) -> Link:
        return self.frame.link

    @lazy
    def family(self) -> Family:
        if self.estimated_power:
            return tweedie(self.estimated_power)
        return self.frame.family if self.k is None else negative_binomial(self.k)

    @lazy
    def error_code(self) -> int:
        return self.family.code

    @lazy
    def link_code(self) -> int:
        return self.link.code

    @lazy
    def problem(self) -> Problem:
        return replace(self.frame.problem(self.predictor.design), family=self.family)

    def _fixed_eta(self) -> Floats:
        """The linear predictor of every unit, with the offset but without any random effects."""
        return self.predictor.at(self.frame.data, self.frame.length, self.reported)[0] + self.frame.offsets

    @lazy
    def eta(self) -> Floats:
        return self._fixed_eta()

    @lazy
    def units(self) -> Units:
        return FittedUnits(self.family, self.link, self.frame.y, self.eta)

    @lazy
    def fitted_values(self) -> Floats:
        return self.units.mean * self.frame.totals

    @lazy
    def residual_columns(self) -> list[Column]:
        frame, residuals = self.frame, self.pearson_residuals
        residuals = np.where(np.abs(residuals) < _NO_RESIDUAL * np.fmax.reduce(np.abs(residuals)), 0, residuals)
        return [
            Column("observed", "observed", frame.response, "data"),
            *([Column("out_of", "out of", frame.totals, "data")] if self.family.has_trials else []),
            Column("fitted", "fitted", self.fitted_values),
            Column("residual", "residual", residuals),
        ]

    def cumulative(self, y: Floats) -> Floats:
        frame, family = self.frame, self.family
        if not (family.discrete and family.cumulative) or self.model.macros:
            return super().cumulative(y)
        return family.cumulative(y, frame.used(self.units.mean), frame.used(frame.totals), 1.0)

    @property
    def is_rate(self) -> bool:
        return self.link.name == "log"

    @lazy
    def scales(self) -> Floats:
        return np.broadcast_to(self.scale, self.frame.length)

    @lazy
    def iterative_weights(self) -> Floats:
        return np.where(self.frame.is_used, self.units.weight * self.frame.weights, 0)

    @lazy
    def pearson_residuals(self) -> Floats:
        """(y - μ) √(w / V(μ)). It is 0 for a unit of weight 0, and missing for one that has a missing value."""
        differences = self.frame.y - self.units.mean
        weighted = differences * np.sqrt(self.frame.residual_weights / self.units.variance)
        exact = (differences == 0) | (self.frame.is_used & (self.solution.deviance == 0))
        return np.where(exact | (self.frame.prior * self.frame.totals == 0), 0, weighted)

    @lazy
    def normalised_residuals(self) -> Floats:
        """Where the residuals are independent, these are Pearson's over the square root of the scale."""
        if self.model.gee:
            raise Unavailable(
                "a GEE has no normalised residuals, since its correlation is only a working one", "Use PEARSON."
            )
        return np.where(self.frame.is_used, self.pearson_residuals / np.sqrt(self.scales), np.nan)

    @lazy
    def pearson(self) -> float:
        return float(np.sum(self.frame.used(self.frame.multiplicities * self.pearson_residuals**2)))

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind in residuals.OF_SURVIVAL:
            raise Unavailable(f"{kind.lower()} residuals are for survival times", "Use DEVIANCE or PEARSON.")
        return residuals.of_kind(self, kind, uniforms)

    def _row_variances(self, design: Design) -> Floats:
        return row_variances(design, self.root, self.level_variances)

    def _variances(self, eta: Floats, design: Design) -> Floats:
        """The variance of each linear predictor. It is missing where that is infinite, or has no robust variance."""
        return self.coefficient_covariance.of_predictors(eta, design, self._row_variances(design))

    @property
    def _variances_need_data(self) -> bool:
        """Whether the variance of a new unit's predictor takes more than the covariance of the coefficients."""
        return False

    @lazy
    def predictor_variances(self) -> Floats:
        return self._variances(self.eta, self.predictor.at(self.frame.data, self.frame.length, self.reported)[1])

    def check_predictable(self) -> None:
        pass

    @lazy
    def equation(self) -> LinkEquation:
        terms, coefficients = self.predictor.fixed_terms(self.reported), self.reported.for_prediction
        return LinkEquation(terms, coefficients, self.link, self.family.mean_range)

    @lazy
    def uncertainty(self) -> Uncertainty:
        from_data = self._variances if self._variances_need_data else None
        return Uncertainty(self.coefficient_covariance, self.test_df, from_data=from_data)

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        return self.equation.linear(data, count)

    def _new_dispersions(self, data: Data, count: int) -> tuple[Floats | float, Floats | float]:
        """The scale of each new unit, and the variance that random effects add to its linear predictor."""
        return self.scale, 0.0

    def _new_sizes(self, data: Data, count: int) -> tuple[Floats, Floats | float, Floats]:
        """Each new unit's scale over its prior weight, the variance from random effects, and its binomial total."""
        model, (scales, spread) = self.model, self._new_dispersions(data, count)
        has_weights, totals = model.has_prior_weights and model.weight in data, model.error.trials or ""
        trials = data[totals].values if totals in data else self.frame.scalars.get(totals, 1.0)
        weights = data[model.weight or ""].values if has_weights else np.ones(count)
        return scales / weights, spread, trials + np.zeros(count)

    def observation_variances(self, data: Data, offsets: Floats) -> Floats | None:
        if self.model.error.macros or not self.model.features.isdisjoint((RANDOM, GEE, SERIAL)):
            return None
        scales, _, trials = self._new_sizes(data, len(offsets))
        eta = self.linear(data, len(offsets))[0] + offsets
        return scales * trials * FittedUnits(self.family, self.link, np.zeros(len(eta)), eta).variance

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        model, family, count = self.model, self.family, len(found.eta)
        if model.error.macros:
            raise Unavailable("an OWN error has no distribution for a new observation", "Leave out INTERVAL=NEW.")
        scales, spread, trials = self._new_sizes(data, count)
        new = NewObservations(family, self.link, found.eta, found.variance + spread, scales, trials)
        notes = ["each new unit is in a new level of the random terms"] if model.random else []
        if not new.has_distribution:
            notes.append("this error and scale give only a variance, so the limits are a Normal approximation")
        lower, upper, misses = new.limits(found.critical)
        return lower, upper, [*notes, *conservative_limit_notes(misses)]

    def standardised_mean(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        return mean_with_gradient(self.standardised_sums(fixed, weights))

    def standardised_sums(self, fixed: Mapping[str, Floats | float], weights: Floats) -> WeightedSums:
        data = units_with_values_fixed(self, fixed)
        return self.equation.weighted_sums(data, offsets_in(self, data, self.frame.count), weights)

    def _eta_of(self, new: Frame) -> Floats:
        return self.linear(new.data, new.length)[0] + new.offsets

    def forecast(self, new: Frame) -> Forecast:
        return Forecast.at(self.family, self.link, self._eta_of(new), new.y, new.totals)

    def expectation(self, new: Frame | None = None) -> Expectation:
        frame = new or self.frame
        units = FittedUnits(self.family, self.link, new.y, self._eta_of(new)) if new else self.units
        scales = self._new_dispersions(new.data, new.length)[0] if new else self.scales
        return Expectation(frame.response, units.mean * frame.totals, scales * units.variance * frame.totals)

    def simulated(self, generator: "np.random.Generator") -> Floats:
        return simulation.responses_at(self, self.frame.used(self.eta), generator)

    @property
    def ratio_name(self) -> str:
        if not self.predictor.is_linear:
            return ""
        is_rate = self.link.name == "log" and self.family.discrete and not self.family.has_trials
        return "rate ratio" if is_rate else self.link.ratio

    def _k_notes(self, digits: int) -> list[str]:
        return [f"negative binomial k {self._shape_text(self.k, digits)}"] if self.k else []

    def _shape_text(self, value: float, digits: int) -> str:
        """The standard error comes from the likelihood, so it is left out under sampling weights."""
        error = self.estimated_shape.error if self.estimated_shape and not self.model.is_sampled else math.nan
        return significant(value, digits) + (f" (s.e. {significant(error, digits)})" if math.isfinite(error) else "")

    def notes(self, digits: int) -> list[str]:
        return [*super().notes(digits), *self._k_notes(digits)]

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self.estimated_shape and self.k == math.inf:
            message = "k runs to infinity: there is no overdispersion, and the Poisson error will do"
            yield Notice("no-overdispersion", message)
        if self.model.error.name == "quasi" and has_infinite_deviance(self.family, self.frame.used(self.frame.y)):
            message = (
                "under this variance a response at the end of its range has infinite deviance; "
                "the one shown is cut off, so use only its changes"
            )
            yield Notice("infinite-deviance", message)
