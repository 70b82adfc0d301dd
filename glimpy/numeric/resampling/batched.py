"""Fits one GLM to many resamples at once, by Newton's method started from the estimates of the original data.

There is no line search. A resample that does not reach a well-conditioned maximum is left to the full solver.
"""

import math

import numpy as np

from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_CONCAVE = {
    "Normal": ("identity",),
    "binomial": ("logit", "probit", "complementary log-log", "loglog"),
    "Poisson": ("log",),
    "negative binomial": ("log",),
    "gamma": ("log", "reciprocal"),
}
"""The links under which the log-likelihood is concave, so that a local maximum is the global one."""
_MOST_PRODUCTS = 4_000_000
"""The limit on units × pairs of columns. Beyond it, the full solver's sparse passes are as quick."""
_IN_CACHE = 2**14
"""A batch has about this many units in all, so that its arrays stay in the processor's cache."""
_MOST_CYCLES = 15
"""From so near a start, Newton's method needs far fewer cycles unless the resample is irregular."""
_LAST_STEP = 1e-5
"""A step of this many standard errors is the last, since the next would be about its square."""
_LEAST_INFORMATION = 1e-5
"""A resample with less than this share of the original information, in some direction, may be aliased or separated."""
_DIVERGED = 1e100
"""A score this large shows that the iteration has diverged, and would soon overflow."""


def suits(problem: Problem, solution: Solution) -> bool:
    design, width = problem.design, solution.root.shape[1]
    return (
        problem.link.name in _CONCAVE.get(problem.family.name, ())
        and design.groups is None
        and 0 < design.rows * width * (width + 1) / 2 <= _MOST_PRODUCTS
        and not (solution.limit or len(solution.edge_rows))
        and (problem.family.fixed_scale or solution.deviance > 0)
    )


def batch_size(rows: int) -> int:
    return min(max(_IN_CACHE // rows, 8), 100)


class Batched:
    """The solver works in whitened coordinates, in which the original estimates are 0 and their information is I."""

    def __init__(self, problem: Problem, solution: Solution):
        self._family, self._link, self._solution = problem.family, problem.link, solution
        self._eta, self._dense = problem.eta(solution.coefficients), problem.design.dense()
        self._columns = self._dense @ solution.root
        self._pairs = np.triu_indices(solution.root.shape[1])
        self._products = self._columns[:, self._pairs[0]] * self._columns[:, self._pairs[1]]
        self._error = 1.0 if problem.family.fixed_scale else math.sqrt(solution.deviance / problem.design.rows)

    def eta(self, coefficients: Floats, rows: Ints) -> Floats:
        return np.asarray(self._eta[rows] + self._dense[rows] @ (coefficients - self._solution.coefficients))

    def _informations(self, curvatures: Floats) -> Floats:
        (first, second), width = self._pairs, self._columns.shape[1]
        matrices = np.empty((len(curvatures), width, width))
        matrices[:, first, second] = matrices[:, second, first] = curvatures @ self._products
        return matrices

    def solve(self, y: Floats, weights: Floats) -> tuple[Floats, Bools]:
        """`y` and `weights` have a row for each resample. Returns their coefficients, and which of those have
        converged."""
        family, identity = self._family, np.eye(self._columns.shape[1])
        points, is_regular, active = np.zeros((len(y), len(identity))), np.zeros(len(y), bool), np.arange(len(y))
        for _ in range(_MOST_CYCLES):
            means = self._link.means(self._eta + points[active] @ self._columns.T)
            scores = (weights * family.scoring(y, means)[0]) @ self._columns
            informations = self._informations(weights * family.observed(y, means))
            is_sound = np.isfinite(informations).all(axis=(1, 2)) & (np.abs(scores) < _DIVERGED).all(axis=1)
            if self._link.has_units and family.mean_range[0] == 0:
                is_sound &= means.eta.min(axis=1) > 0
            informations[~is_sound] = identity
            is_sound &= np.linalg.slogdet(informations)[0] > 0
            informations[~is_sound] = identity
            steps = np.linalg.solve(informations, scores[:, :, None])[:, :, 0]
            points[active] += steps
            has_converged = is_sound & (np.abs(steps).max(axis=1) < _LAST_STEP * self._error)
            is_regular[active[has_converged]] = (
                np.linalg.eigvalsh(informations[has_converged])[:, 0] > _LEAST_INFORMATION
            )
            if not (goes_on := is_sound & ~has_converged).all():
                active, y, weights = active[goes_on], y[goes_on], weights[goes_on]
            if not len(active):
                break
        return self._solution.coefficients + points @ self._solution.root.T, is_regular
