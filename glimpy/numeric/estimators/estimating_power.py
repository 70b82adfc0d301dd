"""The Tweedie power and scale by maximum likelihood."""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from glimpy.numeric.distributions.families import tweedie
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER, Responses, likeliest_scale
from glimpy.numeric.estimators.estimating_k import Fitter, linear_fit
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize

"""As in mgcv. Nearer 1, the likelihood of rounded data rises without end."""
_FIRST_TRIED = (1.1, 1.3, 1.5, 1.7, 1.9)
_NEAR_ONE = (1.07, 1.045, 1.03, 1.02, 1.014, LOWEST_POWER)
_FEW_UNITS = 500
"""So few can fall near a lattice by chance, which gives a peak near the power 1 whatever the profile does elsewhere."""


class PowerFit(NamedTuple):
    solution: Solution
    power: float
    error: float


def _deviance(power: float, link: Link, y: Floats, weights: Floats, eta: Floats) -> float:
    return float(weights @ FittedUnits(tweedie(power), link, y, eta).deviance)


def fit_with_power(problem: Problem, control: Control, scale: float | None, fitter: Fitter = linear_fit) -> PowerFit:
    """By a search of the profile likelihood, which is first tried across the range in case it has two peaks."""
    fits: dict[float, Solution] = {}
    scales: dict[float, float] = {}
    responses = Responses(problem.y, problem.weight, problem.weights_are_counts)

    @cache
    def loss(power: float) -> float:
        nearest = min(fits, key=lambda other: abs(other - power), default=math.inf)
        family, quiet = tweedie(power), Control(control.cycles, control.newton)
        solution, eta = fitter(replace(problem, family=family), quiet, fits.get(nearest))
        fits[power] = solution
        deviance = total(_deviance, power, problem.link, problem.y, problem.weights, eta)
        near_scale = scales[nearest] if abs(nearest - power) < (power - 1) / 10 else None
        scales[power], value = likeliest_scale(responses, deviance, power, scale, near_scale)
        control.watch(len(fits), solution.deviance)
        return max(-value, -1e300)

    best = min(_FIRST_TRIED, key=loss)
    if best == _FIRST_TRIED[0] or problem.design.rows <= _FEW_UNITS:
        best = min((best, *_NEAR_ONE), key=loss)
    low = max((power for power in fits if power < best), default=LOWEST_POWER)
    high = min((power for power in fits if power > best), default=HIGHEST_POWER)
    found = float(optimize.minimize_scalar(loss, bounds=(low, high), method="bounded", options={"xatol": 1e-6}).x)
    power = min([end for end in (LOWEST_POWER, HIGHEST_POWER) if abs(end - found) < 1e-5] or [found], key=loss)
    power = min(power, best, key=loss)
    step, error = 1e-3, math.nan
    if LOWEST_POWER < power < HIGHEST_POWER and (bend := loss(power - step) - 2 * loss(power) + loss(power + step)) > 0:
        error = step / math.sqrt(bend)
    return PowerFit(replace(fits[power], cycles=len(fits), gram=None), power, error)
