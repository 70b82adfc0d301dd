"""A barrier method for a penalised minimum that lies on the boundary of the valid means.

A response that may rest on the boundary, such as a count of 0 under the identity link, is nudged towards the mean. Its
deviance then has a term in the logarithm of its distance from the boundary. That barrier fades as the nudge shrinks.
"""

from dataclasses import replace
from functools import reduce
from operator import or_

import numpy as np

from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.penalties.descent import NEAR_EDGE, Descent
from glimpy.numeric.penalties.elastic_net import Minimum, Search
from glimpy.numeric.penalties.penalty import Penalty
from glimpy.numeric.support.arrays import Bools, Floats

_NUDGES = (1e-1, 1e-2, 1e-4, 1e-6, 1e-8)
"""Shares of the way to the mean. Each minimum is a good start for the next, and the last is within `NEAR_EDGE`."""
_DAMPING = 1e-15
"""The barrier swells the information's diagonal, and the usual share of that would stall the other directions."""
_LOOSEST_TOLERANCE = 1e-7
"""The last step is taken without being tried, and a longer one could cross the boundary."""


def is_at_an_edge(problem: Problem, coefficients: Floats) -> Bools:
    """Which rows are as near to the boundary as the last barrier lets them come."""
    eta, near = problem.eta(coefficients), NEAR_EDGE * problem.unit
    return reduce(or_, (may_rest & ((end.eta - eta) * end.side < near) for end, may_rest in problem.edges))


class Barrier:
    """It starts from a fit of the `free` columns."""

    def __init__(self, problem: Problem, free: Bools):
        self.problem = problem
        may_rest = reduce(or_, (rows for _, rows in problem.edges))
        inwards = may_rest * (problem.typical_mean - problem.y)
        self._nudged = [replace(problem, y=problem.y + nudge * inwards) for nudge in _NUDGES]
        self._start: Floats = np.zeros(len(free))
        self._start[free] = optimum.fit(self._nudged[0].on(problem.design.keeping(free))).coefficients

    def minimum(self, penalty: Penalty, search: Search) -> Minimum:
        search = Search(min(search.tolerance, _LOOSEST_TOLERANCE), search.cycles, damping=_DAMPING)
        found = Descent(self._nudged[0], self._start).minimum(penalty, search)
        self._start, cycles = found.coefficients, found.cycles
        for nudged in self._nudged[1:]:
            found = Descent(nudged, found.coefficients).minimum(penalty, search)
            cycles += found.cycles
        return found._replace(deviance=self.problem.deviance(self.problem.eta(found.coefficients)), cycles=cycles)
