"""Keeps the rows that may rest on an edge of the valid means inside it, by a logarithmic barrier that fades as the
descent goes on: a primal-dual interior-point method."""

import math

import numpy as np

from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Bools, Floats

_FAINTEST = 1e-11
"""The last strength of the barrier, against a typical row's deviance. It is also how far a row stays from its edge,
and the reciprocal of its weight there, so a large fit with its long chains must stop sooner."""
_HELD = 1e6
"""Times a typical weight: enough to hold a row still, and yet leave ten digits to the others."""


class Barrier:
    """Adds -2 t Σ log(gap) to the deviance. Each row's multiplier is t/gap at the minimum."""

    def __init__(self, problem: Problem, eta: Floats, is_large: bool):
        self._rows = np.concatenate([np.flatnonzero(rests) for _, rests in problem.edges])
        self._sides = np.concatenate([np.full(rests.sum(), end.side) for end, rests in problem.edges])
        self._edges = np.concatenate([np.full(rests.sum(), end.eta) for end, rests in problem.edges])
        self._unit, self._count = problem.unit, len(eta)
        typical = problem.typical_weight * problem.unit**2 * float(problem.weights.mean())
        faintest = _FAINTEST * (1000 if is_large else 1)
        self.strength, self._faintest, self._near = 0.01 * typical, faintest * typical, 10 * math.sqrt(faintest)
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
        """The share of a move that leaves each row a little of its gap."""
        return 0.99 / max(float((move[self._rows] * self._sides / self._gaps(eta)).max()), 0.99)

    def follow(self, eta: Floats, move: Floats, decrement: float) -> None:
        gaps = self._gaps(eta)
        aim = (self.strength + self._multipliers * move[self._rows] * self._sides) / gaps
        self._multipliers = np.maximum(aim, 0.01 * self._multipliers)
        if decrement < self.strength * len(gaps):
            self.strength = max(self.strength / 10, self._faintest)

    @property
    def has_faded(self) -> bool:
        return self.strength == self._faintest

    def resting(self, eta: Floats) -> Bools:
        """A row that is not even pressed against its edge keeps a gap of about the root of the strength."""
        return np.bincount(self._rows, self._gaps(eta) < self._near * self._unit, self._count) > 0


def held(problem: Problem, weights: Floats, resting: Bools, firmness: float = 1.0) -> Floats:
    return np.where(resting, firmness * _HELD * problem.typical_weight * problem.weights.mean(), weights)
