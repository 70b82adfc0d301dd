"""A primal-dual interior-point method for the boundary of the valid means (Nocedal and Wright, 2006, chapter 19).

A logarithmic barrier keeps each row that may rest on an edge inside it, and is weakened as the descent goes on.
"""

import math

import numpy as np

from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Bools, Floats

_FIRST_STRENGTH = 0.01
"""The barrier parameter starts at this share of a typical row's deviance, so that it alters the first steps little."""
_LAST_STRENGTH = 1e-11
"""It ends at this share, which is also how far a row then stays from its edge, and the reciprocal of its weight."""
_LAST_STRENGTH_IF_LARGE = 1e-8
"""A large fit stops sooner, since such heavy rows make the equations of its long chains of levels ill-conditioned."""
_WEAKENING = 10
"""The parameter is divided by this once its own problem is nearly solved, which then takes a step or two again."""
_KEPT = 0.01
"""The fraction-to-the-boundary rule: a step leaves at least this share of each gap and of each multiplier."""
_HELD = 1e6
"""This many times a typical weight holds a row still, and yet leaves ten digits to the other rows."""


class Barrier:
    """Adds -2 t Σ log(gap) to the deviance, where t is its `strength`. At the minimum, a row's multiplier is t/gap."""

    def __init__(self, problem: Problem, eta: Floats, is_large: bool):
        self._rows = np.concatenate([np.flatnonzero(rests) for _, rests in problem.edges])
        self._sides = np.concatenate([np.full(rests.sum(), end.side) for end, rests in problem.edges])
        self._edges = np.concatenate([np.full(rests.sum(), end.eta) for end, rests in problem.edges])
        self._unit, self._count = problem.unit, len(eta)
        typical = problem.typical_weight * problem.unit**2 * float(problem.weights.mean())
        weakest = _LAST_STRENGTH_IF_LARGE if is_large else _LAST_STRENGTH
        self.strength, self._weakest = _FIRST_STRENGTH * typical, weakest * typical
        # A row whose multiplier is 0 at the optimum keeps a gap of about the square root of the barrier parameter.
        self._near = 10 * math.sqrt(weakest)
        self._multipliers = self.strength / self._gaps(eta)

    def _gaps(self, eta: Floats) -> Floats:
        return np.asarray((self._edges - eta[self._rows]) * self._sides)

    def value(self, eta: Floats) -> float:
        return -2 * self.strength * float(np.log(self._gaps(eta) / self._unit).sum())

    def scores(self, eta: Floats) -> Floats:
        return np.bincount(self._rows, -self._sides * self.strength / self._gaps(eta), self._count).astype(float)

    def weights(self, eta: Floats) -> Floats:
        return np.bincount(self._rows, self._multipliers / self._gaps(eta), self._count).astype(float)

    def longest(self, eta: Floats, move: Floats) -> float:
        """The longest step length, up to 1, that the fraction-to-the-boundary rule allows."""
        return (1 - _KEPT) / max(float((move[self._rows] * self._sides / self._gaps(eta)).max()), 1 - _KEPT)

    def update(self, eta: Floats, move: Floats, decrement: float) -> None:
        """Steps the multipliers, and weakens the barrier if the decrement is within the duality gap."""
        gaps = self._gaps(eta)
        target = (self.strength + self._multipliers * move[self._rows] * self._sides) / gaps
        self._multipliers = np.maximum(target, _KEPT * self._multipliers)
        if decrement < self.strength * len(gaps):
            self.strength = max(self.strength / _WEAKENING, self._weakest)

    @property
    def has_faded(self) -> bool:
        return self.strength == self._weakest

    def resting(self, eta: Floats) -> Bools:
        """Which rows are on an edge."""
        return np.bincount(self._rows, self._gaps(eta) < self._near * self._unit, self._count) > 0


def held(problem: Problem, weights: Floats, resting: Bools, firmness: float = 1.0) -> Floats:
    """The weights, with those of the `resting` rows made so large that the rows are held still."""
    return np.where(resting, firmness * _HELD * problem.typical_weight * problem.weights.mean(), weights)
