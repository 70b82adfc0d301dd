"""The Tweedie power and scale by maximum likelihood, from the profile of the power (Dunn and Smyth, 2005)."""

import math
from dataclasses import replace
from functools import cache

from glimpy.numeric.distributions.families import tweedie
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.tweedie_density import (
    HIGHEST_POWER,
    LOWEST_POWER,
    Responses,
    maximum_likelihood_scale,
)
from glimpy.numeric.estimators.estimating_k import Fitter
from glimpy.numeric.estimators.shape_profile import ShapeEstimate, profile_minimum
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats

_GRID = (1.1, 1.3, 1.5, 1.7, 1.9)
"""These powers are tried first, in case the profile has two maxima."""
_GRID_NEAR_ONE = (1.07, 1.045, 1.03, 1.02, 1.014, LOWEST_POWER)
_FEW_UNITS = 500
"""So few responses can lie near a lattice by chance, which gives the likelihood another maximum near the power 1."""
_STEP = 1e-3
"""The step of the second difference that gives the standard error."""
_TOLERANCE = 1e-6
"""The power is found to two more digits than are printed."""
_LARGEST_LOG_LIKELIHOOD = 1e300
"""An exact fit has an infinite likelihood, which Brent's method cannot interpolate."""


def _deviance(power: float, link: Link, y: Floats, weights: Floats, eta: Floats) -> float:
    return float(weights @ FittedUnits(tweedie(power), link, y, eta).deviance)


def fit_with_power(
    problem: Problem, control: Control, scale: float | None, fitter: Fitter
) -> tuple[Solution, ShapeEstimate]:
    """The scale is estimated too, unless it is given. Each fit starts from the one whose power is nearest."""
    fits: dict[float, Solution] = {}
    scales: dict[float, float] = {}
    responses = Responses(problem.y, problem.weight, problem.weights_are_counts)

    @cache
    def profile(power: float) -> float:
        nearest = min(fits, key=lambda other: abs(other - power), default=math.inf)
        quiet = Control(control.cycles, control.newton)
        fits[power], eta = fitter(replace(problem, family=tweedie(power)), quiet, fits.get(nearest))
        deviance = total(_deviance, power, problem.link, problem.y, problem.weights, eta)
        near_scale = scales[nearest] if abs(nearest - power) < (power - 1) / 10 else None
        scales[power], log_likelihood = maximum_likelihood_scale(responses, deviance, power, scale, near_scale)
        control.watch(len(fits), fits[power].deviance)
        return -2 * min(log_likelihood, _LARGEST_LOG_LIKELIHOOD)

    best = min(_GRID, key=profile)
    if best == _GRID[0] or problem.design.rows <= _FEW_UNITS:
        best = min((best, *_GRID_NEAR_ONE), key=profile)
    below = max((power for power in fits if power < best), default=LOWEST_POWER)
    above = min((power for power in fits if power > best), default=HIGHEST_POWER)
    found = profile_minimum(profile, (LOWEST_POWER, HIGHEST_POWER), _STEP, _TOLERANCE, (below, above))
    if profile(best) < profile(found.value):
        # Brent's method went to a lesser maximum between the same points of the grid.
        found = profile_minimum(profile, (LOWEST_POWER, HIGHEST_POWER), _STEP, _TOLERANCE, (best, best))
    return replace(fits[found.value], cycles=len(fits), gram=None), found
