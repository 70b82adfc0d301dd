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
from glimpy.models.fit.questions.forecast import Forecast
from glimpy.models.fit.questions.prediction import MEAN, Outcome, Prediction
from glimpy.models.one_predictor import residuals
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import Family, negative_binomial, tweedie
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.quasi import has_infinite_deviance
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import is_estimable, row_variances
from glimpy.numeric.glm.unit_values import FittedUnits, Units, means_at
from glimpy.numeric.inference.new_observations import NewObservations
from glimpy.numeric.inference.significance import critical_values
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice
from glimpy.schema import NUMBER, Field, fields, optional, record

_NO_RESIDUAL = 1e-11
"""A residual below this share of the largest is only rounding error, and is shown as 0."""
_BESIDE_ZERO = 1e-320
"""This keeps the sign of a linear predictor that is otherwise 0."""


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
        variances = self._row_variances(design)
        lost = self.lacks_robust_variance(variances, lambda root: row_variances(design, root, 0 * self.level_variances))
        return np.where(np.isfinite(eta) & ~lost, variances, np.nan)

    def _prediction_df(self, design: Design) -> Floats | float:
        return self.test_df

    @lazy
    def predictor_variances(self) -> Floats:
        return self._variances(self.eta, self.predictor.at(self.frame.data, self.frame.length, self.reported)[1])

    def check_predictable(self) -> None:
        pass

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        eta, design = self.predictor.at(data, count, self.reported)
        return np.where(is_estimable(design, self.solution.null_space), eta, np.nan), design

    def predict(self, data: Data, offsets: Floats, level: float, outcome: Outcome = MEAN) -> Prediction:
        """The limits are Wald's for the linear predictor, transformed by the inverse link."""
        eta, design = self.linear(data, len(offsets))
        eta = eta + offsets
        variance = self._variances(eta, design)
        critical = critical_values(level, self._prediction_df(design))
        reach = critical * np.sqrt(variance)
        units = FittedUnits(self.family, self.link, np.zeros(len(eta)), eta)
        ends = [eta - reach, eta + reach]
        if self.link.has_units and self.link.name != "identity":
            # A limit that crosses η = 0 stands for the mean at that end of its range.
            ends = [np.where(end * eta < 0, np.copysign(_BESIDE_ZERO, eta), end) for end in ends]
        first, second = (means_at(self.family, self.link, end) for end in ends)
        error = np.abs(units.slope) * np.sqrt(variance)
        lower, upper = np.minimum(first, second), np.maximum(first, second)
        return Prediction(units.mean, error, lower, upper, eta, variance, critical)

    def _new_dispersions(self, data: Data, count: int) -> tuple[Floats | float, Floats | float]:
        """The scale of each new unit, and the variance that random effects add to its linear predictor."""
        return self.scale, 0.0

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        model, family, count = self.model, self.family, len(found.eta)
        if model.error.macros:
            raise Unavailable("an OWN error has no distribution for a new observation", "Leave out INTERVAL=NEW.")
        scales, spread = self._new_dispersions(data, count)
        has_weights = model.has_prior_weights and model.weight in data
        scales = scales / (data[model.weight or ""].values if has_weights else np.ones(count))
        totals = model.error.trials or ""
        trials = data[totals].values if totals in data else self.frame.scalars.get(totals, 1.0)
        new = NewObservations(family, self.link, found.eta, found.variance + spread, scales, trials + np.zeros(count))
        notes = ["each new unit is in a new level of the random terms"] if model.random else []
        if not new.has_distribution:
            notes.append("this error and scale give only a variance, so the limits are a Normal approximation")
        lower, upper, misses = new.limits(found.critical)
        return lower, upper, [*notes, *conservative_limit_notes(misses)]

    def standardised_mean(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        mean, gradient, finite, unknown = self.standardised_sums(fixed, weights)
        return mean, gradient if finite and not unknown else gradient * np.nan

    def standardised_sums(self, fixed: Mapping[str, float], weights: Floats) -> tuple[float, Floats, int, int]:
        """Gives the weighted mean, its gradient, and the counts of units whose predictors are finite and unknown."""
        frame, data = self.frame, units_with_values_fixed(self, fixed)
        eta, design = self.linear(data, frame.count)
        offsets = offsets_in(self, data, frame.count)
        units = FittedUnits(self.family, self.link, np.zeros(frame.count), eta + offsets)
        gradient = design.project(np.nan_to_num(units.slope) * weights).score
        return float(weights @ units.mean), gradient, int(np.isfinite(eta).sum()), int(np.isnan(eta).sum())

    def _eta_of(self, new: Frame) -> Floats:
        return self.linear(new.data, new.length)[0] + new.offsets

    def forecast(self, new: Frame) -> Forecast:
        return Forecast.at(self.family, self.link, self._eta_of(new), new.y, new.totals)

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
