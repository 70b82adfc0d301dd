"""The terms of the REML criterion that depend on the scale φ, with φ fixed or profiled out."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions import densities, tweedie_density
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.mixed.responses import gamma_normaliser
from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import optimize

_LEAST_DEVIANCE = 1e-300
"""An exact fit is given this deviance, so that its estimated scale has a logarithm."""
_TOLERANCE = 1e-8
"""A minimum cannot be located more closely than the square root of the rounding error."""


class Scale(NamedTuple):
    """φ is `fixed`, or is estimated from the `observations` less the `unpenalised` coefficients.

    `log_normaliser` gives -2 log likelihood of the saturated model at a scale, where that is not the Normal's n log φ.
    """

    fixed: float | None = 1.0
    observations: float = 0
    unpenalised: int = 0
    log_normaliser: Callable[[float], float] | None = None

    def _value(self, deviance: float, scale: float) -> float:
        log_normaliser = self.log_normaliser(scale) if self.log_normaliser else self.observations * math.log(scale)
        return deviance / scale + log_normaliser - self.unpenalised * math.log(scale)

    def profiled(self, penalised_deviance: float) -> tuple[float, float]:
        """Gives the value of these terms at the best scale, and that scale."""
        # Where the scale is fixed, the deviance may be a -2 log likelihood, and so negative.
        deviance = penalised_deviance if self.fixed else max(penalised_deviance, _LEAST_DEVIANCE)
        scale = self.fixed or deviance / max(self.observations - self.unpenalised, 1)
        if self.log_normaliser and not self.fixed and penalised_deviance > 0:
            # The tolerance of the search is relative to its argument, which is therefore kept near 1.
            found = optimize.minimize_scalar(
                lambda x: self._value(deviance, scale * math.exp(x - 1)), bracket=(0.98, 1.02), tol=_TOLERANCE
            )
            scale *= math.exp(found.x - 1)
        return self._value(deviance, scale), scale


def _tallied(weights: Floats) -> tuple[Floats, Ints]:
    return np.unique(weights, return_counts=True)


def _of_gamma(tally: tuple[Floats, Floats], scale: float) -> float:
    weights, counts = tally
    return -2 * float(counts @ gamma_normaliser(scale / weights).log)


def log_normaliser_of(problem: Problem, tweedie_power: float | None) -> Callable[[float], float] | None:
    if problem.family.density is densities.gamma:
        is_unweighted = problem.weights_are_counts or problem.weight is None
        tally = (
            (np.ones(1), np.array([problem.total_weight]))
            if is_unweighted
            else each(_tallied, problem.weight, is_kept=True)
        )
        return lambda scale: total(_of_gamma, tally, scale)
    if tweedie_power and tweedie_power > 1 and problem.family.density is None:
        saturated = tweedie_density.Responses(problem.y, problem.weight, problem.weights_are_counts).at(tweedie_power)
        return lambda scale: -2 * saturated.log_likelihood(scale)
    return None
