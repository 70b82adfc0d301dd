"""A predictor that is not linear in its parameters, by Gauss-Newton steps with Marquardt's damping."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.information import Information, triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.boundary import held_still
from glimpy.numeric.glm.constraints import constrained_step
from glimpy.numeric.glm.descent import steady_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy

Linearised = Callable[[Floats], tuple[Floats, Design]]
"""From the parameters to the predictor and its derivatives."""
_MOST_CYCLES = 1000
"""Five times a GLM's, since damped steps creep along a curved valley."""
_MOST_PULLS = 6
"""They are Newton's steps, so this many reach an edge from any distance at which a step has sense."""
_STRIDE = 3
"""Cycles over which a direction is judged: enough for a zigzag to cancel."""
_LONGEST_LEAP = 8.0
"""In the logarithm of a parameter, which keeps it short of where terms cancel."""
_CREEPING = 30
"""A fit that has taken this many cycles is in such a valley."""
_STANDSTILL = 1e-7
"""Of the scale. A fit that gains less than this in as many cycles again is on its way to infinity."""
_CAUTIOUS = (0.9, 0.2)
"""Shares of a parameter's size. The first keeps it from changing sign, and the second follows the slope closely."""


class Point:
    """The model at some values of the parameters. Its deviance is infinite where anything is not valid."""

    def __init__(self, problem: Problem, predictor: Linearised, values: Floats):
        self.problem, self.values = problem, values
        eta, self.design = predictor(values)
        self.eta, self.matrix = eta + problem.offsets, self.design.dense()
        self.means = problem.link.means(problem.confine(self.eta))
        self.deviance = float(problem.family.deviance(problem.y, self.means) @ problem.weights)
        self.score = (problem.family.scoring(problem.y, self.means)[0] * problem.weights) @ self.matrix
        if not (math.isfinite(self.deviance) and np.isfinite(self.score).all()):
            self.deviance = math.inf

    @lazy
    def _triangle(self) -> Floats:
        """Near an edge the expected weights have no bound, so there the observed ones are used."""
        weights = self.problem.curvature("absolute" if self.problem.is_constrained else "expected", self.means)
        return triangle_of(self.matrix * np.sqrt(weights)[:, None])

    @property
    def information_roots(self) -> Floats:
        """Of each parameter, with the others held."""
        return np.asarray(np.linalg.norm(self._triangle, axis=0))

    def local(self, design: Design) -> Problem:
        """The linear model in a change to some parameters."""
        return replace(self.problem, design=design, offset=self.eta)

    def step(self, moving: Bools, damping: float = 0.0) -> Floats:
        step, triangle = np.zeros(len(self.values)), self._triangle[:, moving]
        norms = np.maximum(np.linalg.norm(triangle, axis=0), 1e-140)
        if not (moving.any() and np.isfinite(norms).all()):
            return step if not moving.any() else step * np.nan
        ridge = math.sqrt(max(damping, 1e-28)) * np.eye(len(norms))
        root = np.linalg.inv(triangle_of(np.vstack([triangle / norms, ridge]))) / norms[:, None]
        step[moving] = root @ (self.score[moving] @ root)
        if self.problem.is_constrained and np.isnan(self.problem.confine(self.eta + self.matrix @ step)).any():
            information = Information(root, np.zeros((0, len(root))), np.zeros(0), 1.0)
            local = self.local(self.design.keeping(moving))
            step[moving] = constrained_step(local, np.zeros(len(root)), information, self.score[moving])
        return step


class Path(NamedTuple):
    end: Point
    cycles: int
    converged: bool


class GaussNewton:
    """`bounds` has the lowest values in one row and the highest in another."""

    def __init__(self, problem: Problem, predictor: Linearised, start: Floats, bounds: Floats | None = None):
        self.problem, self.predictor = problem, predictor
        self.bounds = np.outer([-np.inf, np.inf], np.ones(len(start))) if bounds is None else bounds
        self.start = self.at(start)

    def at(self, values: Floats) -> Point:
        return Point(self.problem, self.predictor, np.clip(values, *self.bounds))

    def made_valid(self, point: Point, free: Bools) -> Point:
        """Units that have been carried over an edge are pulled back to it, by the least change in the predictor."""
        for _ in range(_MOST_PULLS if self.problem.edges else 0):
            if math.isfinite(point.deviance) or not np.isfinite(point.matrix).all():
                break
            excess = np.zeros(len(point.eta))
            for end, may_rest in self.problem.edges:
                target = end.eta - end.side * np.where(may_rest, 0, 1e-3 * self.problem.unit)
                excess = np.where((point.eta - target) * end.side > 0, point.eta - target, excess)
            moving = free & (point.values != self.bounds).all(axis=0) & point.matrix.any(axis=0)
            if not (excess.any() and np.isfinite(excess).all() and point.matrix[np.ix_(excess != 0, moving)].any()):
                break
            norms, values = np.linalg.norm(point.matrix[:, moving], axis=0), point.values.copy()
            values[moving] -= (
                np.linalg.lstsq(point.matrix[np.ix_(excess != 0, moving)] / norms, excess[excess != 0])[0] / norms
            )
            point = self.at(values)
        return point

    @lazy
    def linear(self) -> Bools:
        """Parameters that the predictor is linear in, all together, when the others are held."""
        start, linear = self.start, np.zeros(len(self.start.values), bool)
        for index in range(len(linear)):
            linear[index] = True
            moved = self.predictor(start.values + linear * (0.37 * np.abs(start.values) + 0.11))[1].dense()
            linear[index] = np.allclose(moved[:, linear], start.matrix[:, linear], rtol=1e-9, atol=0)
        return linear

    def _step(self, point: Point, free: Bools, damping: float = 0.0) -> Floats:
        """A parameter stays on its bound while the score, or the step in the others, would take it across."""

        def crosses(direction: Floats) -> Bools:
            return np.asarray(np.where(direction < 0, point.values <= self.bounds[0], point.values >= self.bounds[1]))

        free = free & ~crosses(point.score)
        step = point.step(free, damping)
        while (stuck := free & crosses(step)).any():
            step = point.step(free := free & ~stuck, damping)
        return step

    def _projected(self, point: Point, free: Bools) -> Point:
        """With the linear parameters fitted anew. That straightens a valley in which they make up for the others."""
        if math.isinf(point.deviance) or not (free & self.linear).any():
            return point
        return min(point, self.at(point.values + self._step(point, free & self.linear)), key=lambda p: p.deviance)

    def _has_settled(self, point: Point, step: Floats) -> bool:
        """Steps that stay large while the deviance stands still are a drift to infinity, unless they change nothing."""
        unit = self.problem.unit
        if np.all(np.abs(step) <= 1e-3 * np.abs(point.values) + 1e-9 * unit / point.design.spreads):
            return True
        return bool(np.abs(point.matrix @ step).max() < 1e-9 * unit and examine(point.design).aliased.any())

    def descend(
        self,
        point: Point,
        control: Control,
        reach: float = math.inf,
        free: Bools | None = None,
        rough: Callable[[float], float] | None = None,
    ) -> Path:
        """No step changes a parameter by more than `reach` times its size.

        A `rough` descent is only for the deviance. It ends when that is falling by less than `rough` allows at its
        value, even if the parameters are drifting to infinity.
        """
        problem, free = self.problem, np.ones(len(point.values), bool) if free is None else free
        least = np.where(point.values == 0, problem.unit / point.design.spreads, np.abs(point.values) / 100)
        point = self._projected(point, free) if rough else point
        damping, before, trail, full_step = 0.0, math.inf, [point.deviance], self._step(point, free)
        milestone = point.values
        while True:
            cycle, scale = len(trail) - 1, point.deviance / len(problem.y)
            decrement, noise = float(full_step @ point.score), problem.noise(point.deviance)
            if rough and min(decrement, trail[-3] - trail[-1] if cycle > 2 else math.inf) < rough(point.deviance):
                return Path(point, cycle, True)
            if decrement <= 1e-20 * scale + problem.rounding_floor or noise > decrement >= 0.99 * before:
                return Path(point, cycle, self._has_settled(point, full_step))
            is_still = cycle > 2 * _CREEPING and trail[-_CREEPING] - trail[-1] < _STANDSTILL * scale
            is_drifting = is_still and not np.all(np.abs(full_step) < 0.1 * np.abs(point.values))
            if damping > 1e12 or is_drifting or cycle >= (control.cycles or _MOST_CYCLES):
                return Path(point, cycle, decrement < 1e-12 * scale)
            step = self._step(point, free, damping) if damping else full_step
            step = step / max(1.0, float(np.max(np.abs(step) / (reach * np.maximum(np.abs(point.values), least)))))
            trial, is_hard = self.made_valid(self.at(point.values + step), free), bool(rough) or cycle > _CREEPING
            promise = float((trial.values - point.values) @ point.score)
            if is_hard and not trial.deviance <= point.deviance - 0.8 * promise:
                trial = self._improved(point, trial, promise, free)
            if promise >= 0 and trial.deviance <= point.deviance - 0.25 * promise + noise:
                if is_hard and cycle % _STRIDE == _STRIDE - 1:
                    trial = self._hastened(milestone, trial, free)
                milestone = trial.values if cycle % _STRIDE == _STRIDE - 1 else milestone
                point, before, full_step = trial, decrement, self._step(trial, free)
                damping = damping / 5 if damping > 1e-10 else 0.0
                trail.append(point.deviance)
                control.watch(cycle + 1, point.deviance)
            else:
                damping = max(4 * damping, 1e-6) * (5 if is_hard and math.isinf(trial.deviance) else 1)

    def _hastened(self, earlier: Floats, point: Point, free: Bools) -> Point:
        """Carries on as it came, at twice the pace each time, while that helps. A valley to infinity is nearly
        straight in the logarithms of the parameters."""
        ratios = np.where(earlier * point.values > 0, point.values / np.where(earlier, earlier, 1), 1)
        while np.abs(np.log(ratios)).max() < _LONGEST_LEAP:
            further = self._projected(self.at(point.values * ratios), free)
            if not further.deviance < point.deviance - self.problem.noise(point.deviance):
                break
            point, ratios = further, ratios**2
        return point

    def _improved(self, point: Point, trial: Point, promise: float, free: Bools) -> Point:
        """A step that fell short of its promise has left a curved valley, or has overshot because large residuals add
        to the curvature. A parabola then shows where to stop."""
        trial = self._projected(trial, free)
        rise = trial.deviance - point.deviance + 2 * promise
        if not 1.4 * promise < rise < 7 * promise:
            return trial
        shorter = self.at(point.values + (trial.values - point.values) * promise / rise)
        return min(trial, shorter, key=lambda found: found.deviance)

    def best(self, control: Control) -> Path:
        """A bold first step can leap a pole into the wrong valley, so a small fit also tries cautious paths."""
        best = self.descend(self.start, control)
        for reach in _CAUTIOUS if self.start.design.is_small and control.cycles is None else ():
            other = self.descend(self.start, Control(), reach)
            margin = 1e-9 * best.end.deviance + self.problem.rounding_floor
            if other.end.deviance < best.end.deviance + (margin if other.converged > best.converged else -margin):
                best = other
        return best

    def solution(self, path: Path) -> Solution:
        """Its covariance holds still any unit that is on an edge, and any parameter that is on a bound."""
        point, problem = path.end, self.problem
        basis = examine(point.design)
        zero = np.zeros(basis.design.size)
        information = steady_information(basis.design, point.local(basis.design).evaluate(zero, "expected"))
        solution = Solution.assemble(basis, zero, information, point.deviance, max(path.cycles, 1), path.converged)
        edge_rows = np.flatnonzero(problem.on_edge(point.eta) & point.matrix.any(axis=1))
        held = np.vstack(
            [point.matrix[edge_rows], np.eye(len(point.values))[(point.values == self.bounds).any(axis=0)]]
        )
        held = held @ solution.root
        held = held[held.any(axis=1)] / np.linalg.norm(held[held.any(axis=1)], axis=1, keepdims=True)
        root = held_still(solution.root, held) if len(held) else solution.root
        return replace(solution, coefficients=point.values, edge_rows=edge_rows, root=root)


def fit_nonlinear(
    problem: Problem, predictor: Linearised, values: Floats, control: Control, bounds: Floats | None = None
) -> Solution:
    """The starting `values` must be valid."""
    solver = GaussNewton(problem, predictor, values, bounds)
    return solver.solution(solver.best(control))
