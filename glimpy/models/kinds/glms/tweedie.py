"""The Tweedie GLM with its power estimated. With the power given it is a plain GLM."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import ClassVar

from glimpy.faults import Fault
from glimpy.formatting import significant
from glimpy.models.absorbed.terms import absorbs_several
from glimpy.models.choosing import register
from glimpy.models.fit import Fit, Likelihoods, Request
from glimpy.models.frame import same_setting
from glimpy.models.kinds.glms.glm import Glm, set_up
from glimpy.models.statement import ESTIMATED_POWER
from glimpy.numeric.deferred import lazy
from glimpy.numeric.distributions.families import Family, tweedie
from glimpy.numeric.distributions.tweedie_density import RIPPLING
from glimpy.numeric.estimators.estimating_power import HIGHEST, LOWEST, fit_with_power
from glimpy.numeric.solver.problem import Problem
from glimpy.results import Notice
from glimpy.schema import NUMBER, Field


def check_variation(problem: Problem, df: float) -> None:
    if not problem.y.any() or df <= 0:
        raise Fault("these data leave no variation from which to estimate the power", "Give it: $ERROR TWEEDIE 1.5.")


@register
@dataclass(frozen=True, eq=False, repr=False)
class Tweedie(Glm):
    power: float = field(kw_only=True)
    power_error: float = field(kw_only=True)

    name, title = "tweedie", "a Tweedie model with its power estimated"
    chosen_by: ClassVar[tuple[str, ...]] = (ESTIMATED_POWER,)
    example = "$calc y = (y + x/7) * (y > 3) $error tweedie $fit a + x"

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("power", NUMBER), Field("power_error", NUMBER)]

    @classmethod
    def fit(cls, request: Request) -> Fit:
        if absorbs_several(request.frame):
            return super().fit(request)
        predictor, problem = set_up(request)
        check_variation(problem, problem.design.rows - problem.design.rank)
        solution, power, error = fit_with_power(problem, request.control, request.frame.model.scale)
        return cls(request.frame, predictor, solution, power=power, power_error=error)

    @property
    def shape(self) -> float:
        return self.power

    @property
    def tweedie_power(self) -> float:
        return self.power

    @lazy
    def family(self) -> Family:
        return tweedie(self.power)

    @lazy
    def scale(self) -> float:
        return super().scale if self.model.pearson else self._tweedie_scale[0]

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + 1

    def is_comparable_with(self, other: Fit) -> bool:
        return False

    def change_from(self, before: Fit) -> tuple[float, str] | None:
        is_alike = same_setting(self.frame, before.frame) and before.model.scale == self.model.scale
        if not is_alike:
            return None
        change = 2 * (before.log_likelihood - self.log_likelihood)
        return change if abs(change) > 1e-12 * abs(self.log_likelihood) else 0.0, "-2 log likelihood"

    @property
    def comparable_likelihoods(self) -> Likelihoods:
        return Likelihoods(-2 * self.log_likelihood)

    def notes(self, digits: int) -> list[str]:
        error = f" (s.e. {significant(self.power_error, digits)})" * math.isfinite(self.power_error)
        return [*super().notes(digits), f"Tweedie power {significant(self.power, digits)}{error}"]

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self.power in (LOWEST, HIGHEST):
            other = (
                "the Poisson error, with a scale," if self.power == LOWEST else "the gamma error, or a power above 2,"
            )
            yield Notice("boundary", f"the power is at the end of its range, {self.power}; {other} may suit these data")
        elif self.power < RIPPLING:
            message = (
                "so near the power 1 the likelihood has many peaks, and the highest may be a chance of how the data "
                "are spaced; compare a fit with the power given"
            )
            yield Notice("several-peaks", message, kind="note")
