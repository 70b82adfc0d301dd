"""$SERIAL: linear models with autocorrelated residuals, and perhaps random terms (Pinheiro and Bates, 2000)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, significant
from glimpy.models.comparison.term_tests import TermTest
from glimpy.models.data.series import series_of
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import GEE_INSTEAD, register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.methods.mixed.mixed_model import MixedModel
from glimpy.models.methods.mixed.serial_checks import serial_checks
from glimpy.models.methods.mixed.setting import Setting
from glimpy.models.statement.expression_keys import bare
from glimpy.models.statement.model import CORRELATED, DISPERSION, RANDOM, SERIAL, Serial
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.estimation import Estimation
from glimpy.numeric.mixed.serial_likelihood import SerialEvaluation
from glimpy.numeric.mixed.series import Series
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column, Notice, Table
from glimpy.schema import NUMBER, NUMBERS, Field

_LEVEL = 0.95
"""This is the level of the limits that are shown with ρ. $INTERVAL gives others."""


@register
@dataclass(frozen=True, eq=False, repr=False)
class SerialModel(MixedModel):
    """`serial_parameter` gives ρ, as `Series` says. `unit_variances` are those of every unit's linear predictor."""

    serial_parameter: float
    unit_variances: Floats

    name, title = "serial", "a model with serial correlation"
    chosen_by, goes_with = (SERIAL,), (RANDOM, CORRELATED, DISPERSION)
    refusals: ClassVar = ()
    example = "$calc t = %cu(b > 0) $serial (time=t) b ar1 $fit a + x"

    leverages = lacks(
        "units with serial correlation have no leverages", "$RESIDUAL r = NORMALISED gives residuals of variance 1."
    )

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("serial_parameter", NUMBER), Field("unit_variances", NUMBERS)]

    @classmethod
    def fit(cls, request: Request) -> Fit:
        """A test of the correlation refits the model without it."""
        model = request.frame.model
        if model.serial is None:
            return MixedModel.fit(request)
        if model.error.name != "Normal" or request.frame.link.name != "identity":
            raise Fault("$SERIAL needs Normal errors and the identity link", GEE_INSTEAD)
        return super().fit(request)

    @classmethod
    def _further_fields(cls, setting: Setting, found: Estimation) -> dict[str, Any]:
        assert isinstance(found.at, SerialEvaluation)
        variances = setting.start.frame.everywhere(found.at.predictor_variances(), np.nan)
        return {
            "serial_parameter": float(found.at.point[found.likelihood.of_serial.start]),
            "unit_variances": variances,
        }

    @property
    def _serial_parameters(self) -> list[float]:
        return [self.serial_parameter]

    @property
    def _serial(self) -> Serial:
        assert self.model.serial is not None
        return self.model.serial

    @lazy
    def series(self) -> Series:
        series = self.kept_setting.working.model.series if self.kept_setting else series_of(self.frame)
        assert series is not None
        return series

    # The estimate of ρ

    @property
    def has_observed_errors(self) -> bool:
        return True

    @lazy
    def _parameter_error(self) -> float:
        if self.series.is_on_a_boundary(self.serial_parameter) or not self.solution.converged:
            return math.nan
        at, hessian = self._own_criterion[1], self._hessian
        gradient = np.eye(len(at.point))[at.likelihood.of_serial]
        return math.nan if hessian is None else float(hessians.errors_of(gradient, at, hessian)[0])

    def _correlation_table(self, digits: int) -> Table:
        """The limits are Wald's, on the scale of Fisher's z; or of the logit, if ρ cannot be negative."""
        series, parameter = self.series, self.serial_parameter
        rho, error = series.correlation(parameter), abs(series.correlation_slope(parameter)) * self._parameter_error
        reach = np.array([-1, 1]) * critical_value(_LEVEL, math.inf) * np.float64(error)
        if series.may_be_negative:
            lower, upper = np.tanh(np.arctanh(rho) + reach / (1 - rho**2))
        else:
            lower, upper = rho / (rho + (1 - rho) * np.exp(-reach / (rho * (1 - rho))))
        columns = [
            Column("estimate", "estimate", [rho]),
            Column("se", "s.e.", [error]),
            Column("lower", "lower", [lower]),
            Column("upper", "upper", [upper]),
            Column("parameter", "parameter", ["RHO"], "text"),
        ]
        title = f"serial correlation, by {'REML' if self.model.reml else 'ML'}, with {100 * _LEVEL:g}% limits"
        return Table("correlation", columns, title, self._meaning_of_rho(digits), numbered=1, digits=digits)

    def _meaning_of_rho(self, digits: int) -> list[str]:
        lag, time = self.series.median_lag, self._serial.time
        if lag == 1:
            return []
        usual = significant(self.series.correlation(self.serial_parameter, lag), digits)
        apart = f"a difference of 1 in {bare(time)}" if time else "adjacent rows"
        return [f"RHO is for {apart}; at the median gap, {brief(lag)}, the correlation is {usual}"]

    def other_estimates(self, digits: int) -> list[Table]:
        return [*super().other_estimates(digits), self._correlation_table(digits)]

    def _dispersion_tests(self) -> Iterator[TermTest]:
        yield from super()._dispersion_tests()
        yield self._dispersion_test("RHO", "serial", self.model._replace(serial=None), is_one_variance=False)

    def advice(self) -> Iterator[Notice]:
        yield from super().advice()
        if not self._serial.time and (gaps := int(np.sum(self.series.lags[self.series.is_linked] > 1))):
            message = (
                f"the rows are the times, so the units that are left out make {gaps} gap{'s' * (gaps > 1)} in the "
                "series; $SERIAL (time=t) gives other times"
            )
            yield Notice("missed-occasions", message, kind="note")

    # Each unit

    @lazy
    def predictor_variances(self) -> Floats:
        fixed = self.predictor.at(self.frame.data, self.frame.length, self.reported)[1]
        return self.unit_variances if self.model.random else self._variances(self.eta, fixed)

    @property
    def _deviations(self) -> Floats:
        return np.sqrt(self.frame.used(self.scales / self.frame.precisions))

    @lazy
    def normalised_residuals(self) -> Floats:
        """Each residual's innovation over its standard deviation. Under the model they are independent."""
        correlations = self.series.at(self.serial_parameter)
        scaled = self.frame.used(self.frame.y - self.eta) / self._deviations
        innovations = scaled - correlations.values * scaled[self.series.previous]
        return self.frame.everywhere(innovations / np.sqrt(correlations.shares), np.nan)

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        """The deviance is a sum over the innovations, so they are its residuals. Under Normal errors the modified
        residuals are the same."""
        if kind in ("DEVIANCE", "MODIFIED"):
            return np.where(self.frame.is_used, self.normalised_residuals * np.sqrt(self.scales), 0)
        return super().residuals(kind, uniforms)

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        return serial_checks(self, self.series, digits)

    @property
    def prediction_notes(self) -> list[str]:
        return [*super().prediction_notes, "a prediction makes no use of the residuals at neighbouring times"]

    def simulated(self, generator: "np.random.Generator") -> Floats:
        if not np.all(self._deviations > 0):
            raise Unavailable("the fit leaves no variation, so there is none to draw", simulation.INSTEAD)
        means, correlations = self._fixed_eta() + self._drawn_effects(generator), self.series.at(self.serial_parameter)
        innovations = generator.standard_normal(self.frame.count) * np.sqrt(correlations.shares)
        return self.frame.used(means) + self._deviations * self.series.accumulated(innovations, correlations.values)
