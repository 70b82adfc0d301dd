"""Profile likelihood limits for any function of a mixed model's parameters, by the quadratic penalty method.

A penalty holds the function near a target while the criterion is minimised. Whatever value the function then has, the
criterion is the least that it can be at that value. So each search gives an exact point of the profile.
"""

import math
from collections.abc import Callable

import numpy as np

from glimpy.numeric.inference.significance import profile_limits
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.mixed.quasi_newton import ProfilePenalty, Search, measure_gradient
from glimpy.numeric.support.arrays import Floats

_STIFFNESS = 300.0
"""The penalty has this many times the profile's curvature: enough to follow it, but not to slow the search."""
_MOST_CYCLES = 40
"""From so near a start, a search that takes more is creeping along a ridge, and its value has all but stopped."""
_SEARCH_TOLERANCE = 1e-9
"""Only the criterion's value is wanted, and it is within this of its least."""
_LIMIT_TOLERANCE = 1e-6
"""The limits are found to this relative accuracy, which is beyond the digits that are printed."""
_OFF_ZERO = 0.1
"""Where a variance or 1/k is zero its derivatives vanish, so searches start this share of a typical change away."""


def limits_of(
    measure: Callable[[Floats], float], best: Evaluation, critical: float, bounds: tuple[float, float]
) -> tuple[float, float]:
    """Returns the values of the `measure`, within its `bounds`, at which the criterion has risen by `critical`²."""
    likelihood, centre = best.likelihood, measure(best.point)
    offsets, start = _OFF_ZERO * hessians.typical_changes(best), best.point.copy()
    for roots in (likelihood.of_factors, likelihood.of_serial, likelihood.of_k):
        start[roots] += np.where(np.abs(start[roots]) < _OFF_ZERO * offsets[roots], offsets[roots], 0)
    first = likelihood.at(start, best) or best
    slopes, hessian = measure_gradient(measure, first), hessians.approximate(first)
    error = min(math.sqrt(2 * abs(slopes @ np.linalg.solve(hessian, slopes))), (bounds[1] - bounds[0]) / 4)
    found: dict[float, Evaluation] = {centre: first}

    def reached(target: float) -> Evaluation:
        if target == centre:
            return best
        if target not in found:
            # Only a point on the way out is a start, since one beyond may have left this local maximum.
            inner = [other for other in found if min(centre, target) <= other <= max(centre, target)]
            nearest = found[min(inner, key=lambda other: abs(other - target))]
            penalty = ProfilePenalty(measure, target, _STIFFNESS / max(error, abs(target - centre) / critical) ** 2)
            found[target] = Search(nearest, penalty=penalty).run(_MOST_CYCLES, _SEARCH_TOLERANCE).at
        return found[target]

    targets = profile_limits(
        lambda target: reached(target).value - best.value,
        centre,
        critical * error,
        0,
        critical,
        bounds,
        _LIMIT_TOLERANCE,
    )
    lower, upper = (target if target in bounds else measure(reached(target).point) for target in targets)
    return lower, upper
