"""Profile limits for any function of a mixed model's parameters.

The function is tied to a target by a stiff spring, and the criterion minimised. Whatever value it then has, the
criterion is the least that it can be at that value; so each search gives an exact point of the profile.
"""

import math
from collections.abc import Callable

import numpy as np

from glimpy.numeric.inference.significance import profile_limits
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.mixed.quasi_newton import ProfilePenalty, Search
from glimpy.numeric.support.arrays import Floats

_STIFFNESS = 300.0
"""Times the profile's own curvature: enough to follow it round any bend, and not so much as to slow the search."""
_MOST_CYCLES = 40
"""From so near a start, a search that takes more is creeping along a ridge, and its value has all but stopped."""


def limits_of(
    measure: Callable[[Floats], float], best: Evaluation, critical: float, bounds: tuple[float, float]
) -> tuple[float, float]:
    likelihood, centre = best.likelihood, measure(best.point)
    hessian, units = hessians.approximate(best), hessians.natural_units(best)
    # At a variance of exactly zero every slope is zero, so searches start a little way off.
    nudged = best.point.copy()
    for roots in (likelihood.of_factors, likelihood.of_k):
        nudged[roots] += np.where(np.abs(nudged[roots]) < 0.01 * units[roots], 0.1 * units[roots], 0)
    first = likelihood.at(nudged, best) or best
    slopes = ProfilePenalty(measure, 0, 0).slopes(first)
    error = min(math.sqrt(2 * abs(slopes @ np.linalg.solve(hessian, slopes))), (bounds[1] - bounds[0]) / 4)
    found: dict[float, Evaluation] = {centre: first}

    def reached(target: float) -> Evaluation:
        if target == centre:
            return best
        if target not in found:
            # Only a point on the way out is a start, since one beyond may have left this peak.
            inner = [other for other in found if min(centre, target) <= other <= max(centre, target)]
            start = found[min(inner, key=lambda other: abs(other - target))]
            reach = max(error, abs(target - centre) / critical)
            found[target] = (
                Search(start, tether=ProfilePenalty(measure, target, _STIFFNESS / reach**2)).run(_MOST_CYCLES, 1e-9).at
            )
        return found[target]

    targets = profile_limits(
        lambda target: reached(target).value - best.value, centre, critical * error, 0, critical, bounds, 1e-6
    )
    lower, upper = (target if target in bounds else measure(reached(target).point) for target in targets)
    return lower, upper
