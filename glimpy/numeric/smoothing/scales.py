"""The part of the restricted likelihood that depends on the scale, at the best scale."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions import densities, tweedie_density
from glimpy.numeric.estimators.hierarchical.augmented import DISTRIBUTIONS
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.deferred import optimize


class Scale(NamedTuple):
    """It is `fixed`, or estimated from `units` less the `unpenalised` coefficients.

    `log_normaliser` gives -2 log likelihood of the saturated model at a scale, where that is not the Normal's n log φ.
    """

    fixed: float | None = 1.0
    units: int = 0
    unpenalised: int = 0
    log_normaliser: Callable[[float], float] | None = None

    @classmethod
    def of(cls, problem: Problem, fixed: float | None, unpenalised: int, power: float | None = None) -> "Scale":
        """`power` is the Tweedie's."""
        return cls(fixed, len(problem.y), unpenalised, _log_normaliser(problem, power))

    def _value(self, deviance: float, scale: float) -> float:
        log_normaliser = self.log_normaliser(scale) if self.log_normaliser else self.units * math.log(scale)
        return deviance / scale + log_normaliser - self.unpenalised * math.log(scale)

    def profiled(self, penalised_deviance: float) -> tuple[float, float]:
        """Its value, and the scale."""
        # A -2 log likelihood, whose scale is fixed, may be negative.
        deviance = penalised_deviance if self.fixed else max(penalised_deviance, 1e-300)
        scale = self.fixed or deviance / max(self.units - self.unpenalised, 1)
        if self.log_normaliser and not self.fixed and penalised_deviance > 0:
            # The search is relative in its argument, which is therefore kept near 1.
            found = optimize.minimize_scalar(
                lambda x: self._value(deviance, scale * math.exp(x - 1)), bracket=(0.98, 1.02), tol=1e-8
            )
            scale *= math.exp(found.x - 1)
        return self._value(deviance, scale), scale


def _log_normaliser(problem: Problem, power: float | None) -> Callable[[float], float] | None:
    if problem.family.density is densities.gamma:
        weights, counts = np.unique(problem.weights, return_counts=True)
        if problem.weights_are_counts:
            weights, counts = np.ones(1), np.array([problem.total_weight])
        return lambda scale: -2 * float(counts @ DISTRIBUTIONS["GAMMA"].constant(scale / weights)[0])
    if power and power > 1 and problem.family.density is None:
        saturated = tweedie_density.Responses(problem.y, problem.weight, problem.weights_are_counts).at(power)
        return lambda scale: -2 * saturated.log_likelihood(scale)
    return None
