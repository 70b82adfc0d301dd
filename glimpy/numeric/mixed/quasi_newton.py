"""From a starting point to the nearest optimum of the criterion."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation, Invalid, Likelihood
from glimpy.numeric.support.arrays import Bools, Floats

MOST_CYCLES = 200
"""Regular fits take under 20; one that follows a ridge to a singular covariance can take ten times that."""
_TOLERANCE = 1e-13
"""On twice the fall that a step promises. The estimates are then within 3e-7 standard errors of the optimum."""
_ROUGH_TOLERANCE = 1e-6
"""Enough where rounding allows no better."""
_FAR = 1.0
"""While a step promises more than this, the Hessian changes faster than updates to it could learn."""
_PATIENCE = 12
"""Updates that have not converged in this many cycles are replaced by differences."""
_LONGEST_STEP = 2.0
"""In natural units."""
LEAST_SCALE = 1e-15
"""Of the spread about the fixed effects. Below it, residuals have lost half of their digits."""
_LARGEST_EFFECT = 300.0
"""A standard deviation on the scale of a logarithm or a logit, past which it is plainly running away."""


class ProfilePenalty(NamedTuple):
    """Adds stiffness × (measure - target)² to the criterion."""

    measure: Callable[[Floats], float]
    target: float
    stiffness: float

    def value(self, point: Floats) -> float:
        return self.stiffness * (self.measure(point) - self.target) ** 2

    def slopes(self, at: Evaluation) -> Floats:
        """Of the measure."""
        nudges = 1e-6 * np.minimum(hessians.natural_units(at), 1 + np.abs(at.point))
        changes = [self.measure(at.point + move) - self.measure(at.point - move) for move in np.diag(nudges)]
        return np.asarray(np.array(changes) / (2 * nudges))


class Optimum(NamedTuple):
    at: Evaluation
    cycles: int
    converged: bool


class Search:
    """BFGS from the approximate Hessian. Only the `free` parameters move."""

    def __init__(self, start: Evaluation, free: Bools | None = None, tether: ProfilePenalty | None = None):
        self.at, self.likelihood, self.tether = start, start.likelihood, tether
        self.free = np.ones(len(start.point), bool) if free is None else free

    @classmethod
    def from_point(cls, likelihood: Likelihood, point: Floats, free: Bools) -> "Search":
        """Nothing else then holds the first evaluation, which is as large as the data."""
        if (start := likelihood.at(point)) is None:
            raise Invalid
        return cls(start, free)

    def _value(self, at: Evaluation) -> float:
        return at.value + (self.tether.value(at.point) if self.tether else 0)

    def _gradient(self, at: Evaluation) -> Floats:
        if self.tether is None:
            return at.gradient
        measure, target, stiffness = self.tether
        return at.gradient + 2 * stiffness * (measure(at.point) - target) * self.tether.slopes(at)

    def _hessian(self, exact: bool) -> Floats:
        hessian = hessians.approximate(self.at)
        if exact:
            with suppress(Invalid):
                hessian = hessians.made_positive(hessians.differenced(self.at))
        if self.tether:
            slopes = self.tether.slopes(self.at)
            hessian = hessian + 2 * self.tether.stiffness * np.outer(slopes, slopes)
        return hessian

    def _step(self, hessian: Floats, gradient: Floats) -> Floats:
        free, likelihood = self.free.copy(), self.likelihood
        if self.at.responses.scales.min() < LEAST_SCALE * likelihood.spread:
            free[likelihood.of_scale] = False
        sizes, step = np.sqrt(hessian.diagonal()[free]), np.zeros(len(gradient))
        scaled = hessian[np.ix_(free, free)] / np.outer(sizes, sizes) + 1e-14 * np.eye(len(sizes))
        step[free] = -np.linalg.solve(scaled, gradient[free] / sizes) / sizes
        return step

    def _reach(self, step: Floats) -> float:
        """The length of a step in natural units."""
        likelihood, scale = self.likelihood, self.likelihood.model.scale
        shares = np.abs(step) / hessians.natural_units(self.at)
        if isinstance(scale, Design):
            shares[likelihood.of_scale] = np.abs(scale.predict(step[likelihood.of_scale])).max()
        return float(shares.max(initial=0))

    def _along(self, step: Floats, gradient: Floats) -> Evaluation | None:
        """Backtracks until the criterion falls. Where it is no objective, or its fall is lost in rounding, the
        trapezium rule tells the fall from the gradients."""
        step = step / max(1.0, self._reach(step) / _LONGEST_STEP)
        for _ in range(25):
            trial, promise = self.likelihood.at(self.at.point + step, self.at), -float(step @ gradient)
            with suppress(NotPositive):
                if trial is not None:
                    fall = self._value(self.at) - self._value(trial)
                    is_hidden = max(promise, abs(fall)) < 1e-10 * (abs(trial.value) + len(trial.rows.eta))
                    if is_hidden or not self.likelihood.is_objective:
                        fall = (promise - float(step @ self._gradient(trial))) / 2
                    if fall >= 1e-3 * promise and np.isfinite(trial.gradient).all():
                        return trial
            step = step * 0.4
        return None

    @property
    def _runs_away(self) -> bool:
        largest = np.abs(self.at.point[self.likelihood.of_factors]).max(initial=0)
        return not self.likelihood.model.problem.link.has_units and largest > _LARGEST_EFFECT

    def run(
        self,
        limit: int = MOST_CYCLES,
        tolerance: float = _TOLERANCE,
        watch: Callable[[int, Evaluation], None] | None = None,
    ) -> Optimum:
        cycles, decrement, trail = 0, math.inf, list[float]()
        with suppress(NotPositive, np.linalg.LinAlgError), self.likelihood.blas_threads():
            hessian, gradient, age = self._hessian(exact=False), self._gradient(self.at), 1
            while True:
                step = self._step(hessian, gradient)
                decrement = -float(step @ gradient)
                trail.append(decrement)
                # Once rounding rules the gradient, the promised fall stops shrinking.
                at_rounding = decrement < _ROUGH_TOLERANCE and min(trail[-6:]) > min(trail[:-6], default=math.inf) / 2
                if not decrement > tolerance or at_rounding or cycles >= limit or self._runs_away:
                    break
                moved = self._along(step, gradient)
                if moved is None:
                    if age == 0 or self.likelihood.model.problem.is_near_an_edge(self.at.rows.eta, 1e-3):
                        break
                    hessian, age = self._hessian(exact=True), 0
                    continue
                move, change = moved.point - self.at.point, self._gradient(moved) - gradient
                self.at, gradient, cycles, age = moved, gradient + change, cycles + 1, age + 1
                if watch:
                    watch(cycles, moved)
                if age > _PATIENCE:
                    hessian, age = self._hessian(exact=True), 0
                elif decrement > _FAR and cycles < _PATIENCE / 2:
                    hessian = self._hessian(exact=False)
                else:
                    hessian = _updated(hessian, move, change)
        return Optimum(self.at, cycles, decrement < _ROUGH_TOLERANCE and not self._runs_away)


def _updated(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """The BFGS formula, with Powell's damping to keep it positive."""
    predicted = hessian @ move
    expected, found = float(move @ predicted), float(move @ change)
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * predicted, 0.2 * expected
    if not expected > 0:
        return hessian
    return hessian - np.outer(predicted, predicted) / expected + np.outer(change, change) / found
