"""The negative binomial's k, or the Tweedie power, chosen along with the smoothness by the same criterion."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from glimpy.numeric.distributions.families import negative_binomial, tweedie
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER
from glimpy.numeric.mixed.responses import saturated_gain
from glimpy.numeric.smoothing.fits import Smoothed, SmoothGlm
from glimpy.numeric.support.deferred import optimize


class Shaped(NamedTuple):
    smoothed: Smoothed
    shape: float
    error: float


def _least(criterion: Callable[[float], float], low: float, high: float, nudge: float) -> tuple[float, float]:
    """Where it is least, which may be at an end; and the standard error from its curvature."""
    found = optimize.minimize_scalar(criterion, bounds=(low, high), method="bounded", options={"xatol": nudge / 200})
    if not low + nudge < found.x < high - nudge:
        end = low if found.x - low < high - found.x else high
        return end if criterion(end) <= found.fun + 1e-6 else float(found.x), math.nan
    curvature = (criterion(found.x - nudge) - 2 * found.fun + criterion(found.x + nudge)) / nudge**2
    return float(found.x), math.sqrt(2 / curvature) if curvature > 0 else math.nan


def with_k(glm: SmoothGlm) -> Shaped:
    """It searches over log(1 + μ/k), the logarithm of the variance over the Poisson's at a typical mean."""
    problem, mean = glm.problem, max(glm.problem.typical_mean, 1e-3)

    def k_at(excess: float) -> float:
        return mean / math.expm1(excess) if excess else math.inf

    def criterion(excess: float) -> float:
        chosen = glm.choose(replace(problem, family=negative_binomial(k := k_at(excess))))[1]
        return chosen.value - 2 * float(problem.weights @ saturated_gain(problem.y, k)) if excess else chosen.value

    highest = math.log1p(1e3 * mean)
    excess, error = _least(criterion, 0.0, highest, min(0.02, 0.02 * mean))
    k = k_at(excess)
    smoothed = glm.finish(*glm.choose(replace(problem, family=negative_binomial(k))))
    return Shaped(smoothed, k, error * k * (1 + k / mean))


def with_power(glm: SmoothGlm) -> Shaped:
    def criterion(power: float) -> float:
        return glm.choose(replace(glm.problem, family=tweedie(power)), power)[1].value

    power, error = _least(criterion, LOWEST_POWER, HIGHEST_POWER, 0.01)
    return Shaped(glm.finish(*glm.choose(replace(glm.problem, family=tweedie(power)), power)), power, error)
