"""What a fit says when its Tweedie power was estimated."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.fit.base import Fit, Likelihoods
from glimpy.models.fit.measure import DevianceBasis
from glimpy.models.fit.residual_deviance import beyond_rounding
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.numeric.distributions.families import Family, tweedie
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER, RIPPLING
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice
from glimpy.schema import AMOUNT, NUMBER, TRUTH, Field, fields


def check_variation(problem: Problem, df: float) -> None:
    if not problem.y.any() or df <= 0:
        raise Fault("these data leave no variation from which to estimate the power", "Give it: $ERROR TWEEDIE 1.5.")


@dataclass(frozen=True, eq=False, repr=False)
class WithPower(IndependentUnits):
    """With no `power` it changes nothing. One that `is_outdated` came from a dump, and its power was estimated as if
    the prior weights counted units."""

    power: float | None = field(default=None, kw_only=True)
    power_error: float = field(default=math.nan, kw_only=True)
    is_outdated: bool = field(default=False, kw_only=True)

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), *fields(power=AMOUNT, power_error=NUMBER, is_outdated=TRUTH)]

    @property
    def shape(self) -> float | None:
        return self.power or super().shape

    @property
    def tweedie_power(self) -> float:
        return self.power or super().tweedie_power

    @lazy
    def family(self) -> Family:
        return tweedie(self.power) if self.power else super().family

    @lazy
    def scale(self) -> float:
        is_likeliest = self.power and self.model.scale is None and not self.model.pearson
        return self._likeliest_scale() if is_likeliest else super().scale

    def _likeliest_scale(self) -> float:
        return self._tweedie_scale[0]

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + (self.power is not None)

    @property
    def deviance_basis(self) -> DevianceBasis | None:
        """The unit of a deviance depends on the power."""
        return None if self.power else super().deviance_basis

    def change_from(self, before: Fit) -> tuple[float, str] | None:
        if not self.power:
            return super().change_from(before)
        if before.model.scale != self.model.scale:
            return None
        return beyond_rounding(-2 * self.log_likelihood, -2 * before.log_likelihood, 1.0), "-2 log likelihood"

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        return Likelihoods(-2 * self.log_likelihood) if self.power else super().comparable_likelihoods

    def notes(self, digits: int) -> list[str]:
        if not self.power:
            return super().notes(digits)
        error = self._error_text(self.power_error, digits)
        return [*super().notes(digits), f"Tweedie power {significant(self.power, digits)}{error}"]

    def outdated_warnings(self) -> Iterator[Notice]:
        if self.is_outdated:
            message = (
                "an earlier release estimated this Tweedie power as if each weight counted units, which makes its "
                "errors and tests wrong for exposures; fit it again, with $FIT ."
            )
            yield Notice("outdated-fit", message)

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        yield from self.outdated_warnings()
        if self.power in (LOWEST_POWER, HIGHEST_POWER):
            other = (
                "the Poisson error, with a scale,"
                if self.power == LOWEST_POWER
                else "the gamma error, or a power above 2,"
            )
            yield Notice("boundary", f"the power is at the end of its range, {self.power}; {other} may suit these data")
        elif self.power and self.power < RIPPLING:
            message = (
                "so near the power 1 the likelihood has many peaks, and the highest may be a chance of how the data "
                "are spaced; compare a fit with the power given"
            )
            yield Notice("several-peaks", message, kind="note")
