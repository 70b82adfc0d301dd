"""A quasi-Newton (BFGS) search from a starting point to the nearest optimum of the criterion."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.laplace.mode import NoMode
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation, Likelihood
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.support.arrays import Bools, Floats

MOST_CYCLES = 200
"""Regular fits take under 20 cycles. One that follows a ridge to a singular covariance can take ten times that."""
_TOLERANCE = 1e-13
"""At this Newton decrement the estimates are within 3e-7 standard errors of the optimum."""
_LOOSE_TOLERANCE = 1e-6
"""This decrement counts as convergence where rounding allows no better."""
_STALL_CYCLES = 6
"""A decrement that has not halved in this many cycles is ruled by rounding."""
_FAR = 1.0
"""While the decrement is above this, the Hessian changes faster than BFGS updates could learn it."""
_PATIENCE = 12
"""After this many updates without convergence, the Hessian is found afresh by differences."""
_NEARBY, _CLOSING = 0.5, 0.2
"""A search is closing on an optimum if it is within half a standard error, which is a squared distance of 0.5 by the
Hessian, and its next step would leave only a fifth of that way to go."""
_LEAST_CURVATURE = 0.2
"""Powell's damping keeps this share of the predicted curvature along a step, so that the Hessian stays positive."""
_RIDGE = 1e-14
"""This is added to the Hessian's scaled diagonal, so that rounding cannot make it singular."""
_LONGEST_STEP = 2.0
"""No parameter moves by more than this many of its typical changes in one step."""
_STEP_SHARES = [0.4**cuts for cuts in range(25)]
"""The line search tries these shares of a step, down to 3e-10."""
_SUFFICIENT_DECREASE = 1e-3
"""Armijo's constant is small, since each trial needs a new mode."""
_NOISE = 1e-10
"""A fall in the criterion below this share of its size plus the number of rows may be only error in the mode."""
_MEASURE_STEP = 1e-6
"""A profiled quantity is cheap and smooth, so a central difference can move by this share of a typical change."""
NEAR_AN_EDGE = 1e-3
"""A search that fails within this share of a typical η of the edge of the valid means has failed because of it."""
LEAST_SCALE = 1e-15
"""Below this share of the typical scale, the residuals have lost half of their digits."""
_LARGEST_EFFECT = 300.0
"""A standard deviation of logarithms or logits beyond this is diverging."""


class ProfilePenalty(NamedTuple):
    """The quadratic penalty stiffness × (measure - target)², which holds a function of the point near a target."""

    measure: Callable[[Floats], float]
    target: float
    stiffness: float

    def excess(self, at: Evaluation) -> float:
        return self.measure(at.point) - self.target


def measure_gradient(measure: Callable[[Floats], float], at: Evaluation) -> Floats:
    steps = _MEASURE_STEP * np.minimum(hessians.typical_changes(at), 1 + np.abs(at.point))
    changes = [measure(at.point + move) - measure(at.point - move) for move in np.diag(steps)]
    return np.asarray(np.array(changes) / (2 * steps))


class Optimum(NamedTuple):
    at: Evaluation
    cycles: int
    converged: bool


class Search:
    """BFGS, started from the average information. Only the `free` parameters move."""

    def __init__(self, start: Evaluation, free: Bools | None = None, penalty: ProfilePenalty | None = None):
        self.at, self.likelihood, self.penalty = start, start.likelihood, penalty
        self.free = np.ones(len(start.point), bool) if free is None else free

    @classmethod
    def from_point(cls, likelihood: Likelihood, point: Floats, free: Bools) -> "Search":
        """Nothing else then keeps the first evaluation, which is as large as the data, in memory."""
        if (start := likelihood.at(point)) is None:
            raise NoMode
        return cls(start, free)

    @classmethod
    def for_fixed_effects(cls, start: Evaluation) -> "Search":
        return cls(start, np.arange(len(start.point)) >= start.likelihood.of_fixed.start)

    def _value(self, at: Evaluation) -> float:
        return at.value + (self.penalty.stiffness * self.penalty.excess(at) ** 2 if self.penalty else 0)

    def _gradient(self, at: Evaluation) -> Floats:
        if (penalty := self.penalty) is None:
            return at.gradient
        return at.gradient + 2 * penalty.stiffness * penalty.excess(at) * measure_gradient(penalty.measure, at)

    def _hessian(self, exact: bool) -> Floats:
        hessian = hessians.approximate(self.at)
        if exact:
            with suppress(NoMode):
                hessian = hessians.made_positive(hessians.differenced(self.at))
        if self.penalty:
            slopes = measure_gradient(self.penalty.measure, self.at)
            hessian = hessian + 2 * self.penalty.stiffness * np.outer(slopes, slopes)
        return hessian

    def _step(self, hessian: Floats, gradient: Floats) -> Floats:
        free, likelihood = self.free.copy(), self.likelihood
        if self.at.responses.scales.min() < LEAST_SCALE * likelihood.typical_scale:
            free[likelihood.of_scale] = False
        if (series := likelihood.model.series) and abs(self.at.point[likelihood.of_serial.start]) > series.bounds[1]:
            free[likelihood.of_serial] = False
        scales, step = np.sqrt(hessian.diagonal()[free]), np.zeros(len(gradient))
        scaled = hessian[free][:, free] / (scales[:, None] * scales) + _RIDGE * np.eye(len(scales))
        step[free] = -np.linalg.solve(scaled, gradient[free] / scales) / scales
        return step

    def _longest_share(self, step: Floats) -> float:
        likelihood, scale = self.likelihood, self.likelihood.model.scale
        lengths = np.abs(step) / hessians.typical_changes(self.at)
        if isinstance(scale, Design):
            lengths[likelihood.of_scale] = np.abs(scale.predict(step[likelihood.of_scale])).max()
        return _LONGEST_STEP / float(lengths.max(initial=_LONGEST_STEP))

    def _rise(self, trial: Evaluation, gradient: Floats) -> float:
        """Returns the change in the criterion. Where it is no objective, or the change is lost in rounding, the
        trapezium rule finds it from the gradients. It is infinite if a search could not go on from the `trial`."""
        move, rise = trial.point - self.at.point, self._value(trial) - self._value(self.at)
        with suppress(NotPositive):
            is_lost = max(-float(move @ gradient), abs(rise)) < _NOISE * (abs(trial.value) + len(trial.rows.eta))
            if is_lost or not self.likelihood.is_objective:
                rise = float(move @ (gradient + self._gradient(trial))) / 2
            if rise < 0 and np.isfinite(trial.gradient).all():
                return rise
        return math.inf

    def _line_search(self, step: Floats, gradient: Floats) -> Evaluation | None:
        found = backtrack(
            lambda length: self.likelihood.at(self.at.point + length * step, self.at),
            lambda trial: self._rise(trial, gradient),
            before=0.0,
            decrement=-float(step @ gradient),
            longest=self._longest_share(step),
            sufficient=_SUFFICIENT_DECREASE,
            shares=_STEP_SHARES,
        )
        return found[0] if found else None

    @property
    def _diverges(self) -> bool:
        largest = np.abs(self.at.point[self.likelihood.of_factors]).max(initial=0)
        return not self.likelihood.model.problem.link.has_units and largest > _LARGEST_EFFECT

    def _is_closing_on(self, optimum: Optimum, step: Floats, hessian: Floats) -> bool:
        """Changing the sign of a column of Λ changes no model, so the optimum is given this point's signs."""
        here, there = self.at, optimum.at
        if not optimum.converged or here.value < there.value:
            return False
        signs = [np.copysign(1, own.diagonal() * other.diagonal()) for own, other in zip(here.factors, there.factors)]
        goal = there.point.copy()
        goal[self.likelihood.of_factors] *= [signs[index][column] for index, _, column in here.effects.entries]
        before, after = (float(gap @ hessian @ gap) for gap in (here.point - goal, here.point + step - goal))
        return before < _NEARBY and after < _CLOSING**2 * before

    def run(
        self,
        limit: int = MOST_CYCLES,
        tolerance: float = _TOLERANCE,
        watch: Callable[[int, Evaluation], None] | None = None,
        known: Sequence[Optimum] = (),
    ) -> Optimum:
        """A search that is plainly on its way to one of the `known` optima returns that one."""
        cycles, decrement, decrements = 0, math.inf, list[float]()
        with suppress(NotPositive, np.linalg.LinAlgError), self.likelihood.blas_threads():
            # The `age` counts the cycles since the Hessian was last exact.
            hessian, gradient, age = self._hessian(exact=False), self._gradient(self.at), 1
            while True:
                step = self._step(hessian, gradient)
                decrements.append(decrement := -float(step @ gradient))
                if not decrement > tolerance or _has_stalled(decrements) or cycles >= limit or self._diverges:
                    break
                if goal := next((own for own in known if self._is_closing_on(own, step, hessian)), None):
                    return goal
                moved = self._line_search(step, gradient)
                if moved is None:
                    if age == 0 or self.likelihood.model.problem.is_near_an_edge(self.at.rows.eta, NEAR_AN_EDGE):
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
                    hessian = _bfgs_update(hessian, move, change)
        return Optimum(self.at, cycles, decrement < _LOOSE_TOLERANCE and not self._diverges)


def _has_stalled(decrements: list[float]) -> bool:
    earlier, recent = decrements[:-_STALL_CYCLES], decrements[-_STALL_CYCLES:]
    return decrements[-1] < _LOOSE_TOLERANCE and min(recent) > min(earlier, default=math.inf) / 2


def _bfgs_update(hessian: Floats, move: Floats, change: Floats) -> Floats:
    """Applies the BFGS formula with Powell's damping (Nocedal and Wright, 2006, section 18.3)."""
    predicted = hessian @ move
    expected, found = float(move @ predicted), float(move @ change)
    if found < _LEAST_CURVATURE * expected:
        share = (1 - _LEAST_CURVATURE) * expected / (expected - found)
        change, found = share * change + (1 - share) * predicted, _LEAST_CURVATURE * expected
    if not expected > 0:
        return hessian
    return hessian - np.outer(predicted, predicted) / expected + np.outer(change, change) / found
