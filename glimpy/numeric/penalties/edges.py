"""A penalised minimum on the boundary of the valid means, approached from inside.

A response that may rest on an edge, such as a count of 0 under the identity link, is nudged towards the middle. Its
deviance then has a term in the logarithm of its distance from the edge, which is a barrier; and the nudge is shrunk.
"""

from dataclasses import replace

import numpy as np

from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.penalties.descent import Descent, Minimum, Penalty, Search
from glimpy.numeric.support.arrays import Bools, Floats

_NUDGES = (1e-1, 1e-2, 1e-4, 1e-6, 1e-8)
_DAMPING = 1e-15
"""The barrier swells the information's diagonal, and the usual share of that would stall the other directions."""


class FromInside:
    """It starts from a fit of the `free` columns."""

    def __init__(self, problem: Problem, free: Bools):
        self.problem = problem
        may_rest = np.any([rows for _, rows in problem.edges], axis=0)
        inwards = may_rest * (problem.typical_mean - problem.y)
        self._nudged = [replace(problem, y=problem.y + nudge * inwards) for nudge in _NUDGES]
        self._start: Floats = np.zeros(len(free))
        self._start[free] = optimum.fit(self._nudged[0].on(problem.design.keeping(free))).coefficients

    def minimum(self, penalty: Penalty, search: Search) -> Minimum:
        # A loose last step could cross the edge.
        search = Search(min(search.tolerance, 1e-7), search.cycles, damping=_DAMPING)
        found = Descent(self._nudged[0], self._start).minimum(penalty, search)
        self._start, cycles = found.coefficients, found.cycles
        for nudged in self._nudged[1:]:
            found = Descent(nudged, found.coefficients).minimum(penalty, search)
            cycles += found.cycles
        return found._replace(deviance=self.problem.deviance(self.problem.eta(found.coefficients)), cycles=cycles)
