"""Estimates a shape parameter, the negative binomial's k or the Tweedie power, from its profile likelihood.

The caller supplies the `Profile`, which fits the rest of the model by whatever method it uses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from glimpy.numeric.support.deferred import optimize

Profile = Callable[[float], float]
"""Fits the model with the shape held at a value, and gives -2 log of its ordinary, marginal or REML likelihood."""

_TIE = 1e-6
"""An end of the range is preferred to a point beside it unless its -2 log likelihood is higher by this much."""
_SMALLEST_K = 1e-3
"""The search for k stops here, where nearly every count would be 0."""
_SMALLEST_MEAN = 1e-3
"""A smaller typical count is raised to this, so that the range of the search does not vanish."""
_K_STEP = 0.02
"""The step in log(1 + μ/k) for a second difference. A likelihood that is good to 1e-9 then gives four digits."""


class ShapeEstimate(NamedTuple):
    """The standard error is NaN at an end of the range. An infinite k stands for the Poisson distribution."""

    value: float
    error: float = math.nan


def profile_minimum(
    profile: Profile, ends: tuple[float, float], step: float, tolerance: float, near: tuple[float, float] | None = None
) -> ShapeEstimate:
    """Minimises by Brent's method between the `ends`, or in the part of that range which is `near` the minimum.

    The standard error is √(2 / curvature), by a second difference with this `step`.
    """
    found = optimize.minimize_scalar(profile, bounds=near or ends, method="bounded", options={"xatol": tolerance})
    best, (low, high) = float(found.x), ends
    if not low + step < best < high - step:
        end = low if best - low < high - best else high
        return ShapeEstimate(end if profile(end) <= found.fun + _TIE else best)
    curvature = (profile(best - step) - 2 * found.fun + profile(best + step)) / step**2
    return ShapeEstimate(best, math.sqrt(2 / curvature) if curvature > 0 else math.nan)


def k_by_profile(profile: Profile, typical_mean: float, relative_tolerance: float) -> ShapeEstimate:
    """Searches over log(1 + μ/k), the log of the ratio of the variance to the Poisson's at a typical mean μ.

    The Poisson, with k infinite, is then an ordinary end of the range. The tolerance is relative to the step of the
    second difference.
    """
    mean = max(typical_mean, _SMALLEST_MEAN)
    step = _K_STEP * min(mean, 1.0)

    def k_at(log_ratio: float) -> float:
        return mean / math.expm1(log_ratio) if log_ratio else math.inf

    ends = 0.0, math.log1p(mean / _SMALLEST_K)
    found = profile_minimum(lambda log_ratio: profile(k_at(log_ratio)), ends, step, step * relative_tolerance)
    k = k_at(found.value)
    return ShapeEstimate(k, found.error * k * (1 + k / mean))
