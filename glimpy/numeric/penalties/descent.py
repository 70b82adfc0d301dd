"""The proximal Newton method (Lee, Sun and Saunders, 2014) for a penalised GLM: each step minimises the penalty plus a
quadratic model of the deviance.

The score is always exact, so the information need only be approximate. A large fit updates it by BFGS for as long as
the steps shrink fast. A wide fit has it only for a working set of columns, which grows until the KKT conditions hold.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.matrix import SMALL
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.penalties.elastic_net import Minimum, Search
from glimpy.numeric.penalties.lasso import SLACK
from glimpy.numeric.penalties.penalty import Penalty, ProximalStep
from glimpy.numeric.support.arrays import Floats

NEAR_EDGE = 1e-6
"""A linear predictor this near a boundary, in `Problem.unit`s, shows that the boundary is cutting the steps short."""
_SLOW = 0.25
"""A step that is this share of the one before calls for a new information, which costs about five passes."""
_SUFFICIENT_DECREASE = 1e-2
"""Armijo's constant is low here, since the information may be stale."""
_LEAST_CURVATURE = 0.2
"""BFGS skips a step along which the curvature is under this share of what was expected, as in Powell's safeguard."""
_WIDE, _ROWS_PER_COLUMN = 200, 10
"""A design with more columns than the first, and fewer rows for each than the second, has a working set."""
_GROWTH, _SPARE_COLUMNS = 1.5, 40
"""A working set is this many times the active set, plus these columns, so that it serves for several values of λ."""


class _Point(NamedTuple):
    coefficients: Floats
    sums: Sums


class Descent:
    """It stays where it last read the data, so that each λ of a path has a warm start from the one before."""

    def __init__(self, problem: Problem, start: Floats):
        self.problem, design = problem, problem.design
        self._is_wide = design.width > max(_WIDE, design.rows // _ROWS_PER_COLUMN)
        self._working_set = np.arange(0 if self._is_wide else design.width)
        self._on_working_set = problem
        self._information: Floats = np.zeros((0, 0))
        self._is_fresh = False
        self._move_to(self._evaluated(start, with_information=not self._is_wide))

    def minimum(self, penalty: Penalty, search: Search) -> Minimum:
        """It has converged when a step's decrement is under the squared tolerance times the deviance."""
        problem, previous = self.problem, math.inf
        for cycle in range(1, search.cycles + 1):
            if self._is_wide:
                self._widen(penalty)
            (coefficients, sums), columns = self._point, self._working_set
            own = penalty.take(columns)
            step = own.proximal_step(coefficients[columns], sums.score[columns], self._information, search.damping)
            if step is None:
                break
            is_short = step.decrement <= search.tolerance**2 * self._level(own) + problem.rounding_floor
            # A wide fit has yet to see whether its first step lets other columns in.
            if is_short and not (self._is_wide and cycle == 1):
                return self._after_last_step(step.target, cycle)
            is_slow = step.decrement > _SLOW**2 * previous
            if not self._advance(step, own, is_slow):
                if self._is_fresh:
                    break
                self._refresh()
            # A new information is judged by its own steps, not by the last of the old one.
            previous = math.inf if is_slow else step.decrement
            search.watch(cycle, self._point.sums.deviance)
            if problem.is_constrained and problem.is_near_an_edge(problem.eta(self._point.coefficients), NEAR_EDGE):
                break
        return Minimum(self._point.coefficients, self._point.sums.deviance, cycle, False)

    def _level(self, penalty: Penalty) -> float:
        """The deviance with the ridge's part of the penalty, against which a step's length is judged."""
        coefficients = self._point.coefficients[self._working_set]
        return self._point.sums.deviance + float(coefficients @ (penalty.ridge * coefficients))

    def _placed(self, of_working_set: Floats) -> Floats:
        coefficients = np.zeros(self.problem.design.size)
        coefficients[self._working_set] = of_working_set
        return coefficients

    def _after_last_step(self, target: Floats, cycles: int) -> Minimum:
        """The last step is so short that the quadratic model gives its deviance, which saves a pass."""
        (coefficients, sums), columns = self._point, self._working_set
        step = target - coefficients[columns]
        fall = float(step @ (2 * sums.score[columns] - self._information @ step))
        return Minimum(self._placed(target), max(sums.deviance - fall, 0.0), cycles, True)

    def _evaluated(self, coefficients: Floats, with_information: bool) -> _Point:
        return _Point(coefficients, self.problem.evaluate(coefficients, "absolute" if with_information else None))

    def _move_to(self, point: _Point) -> None:
        self._point = point
        self._take_information(point.sums)

    def _take_information(self, sums: Sums) -> None:
        if sums.gram is not None:
            self._information, self._is_fresh = sums.gram.matrix, True

    def _refresh(self) -> None:
        coefficients, self._is_fresh = self._point.coefficients[self._working_set], True
        self._take_information(self._on_working_set.evaluate(coefficients, "absolute"))

    def _widen(self, penalty: Penalty) -> None:
        """If a column outside the working set violates the KKT conditions, the set becomes the active columns and the
        nearest to entering of the rest. This does the work of strong rules (Tibshirani and others, 2012)."""
        coefficients, sums = self._point
        ratios = np.where(penalty.is_active(coefficients), np.inf, penalty.kkt_ratios(sums.score))
        if len(self._working_set) and np.delete(ratios, self._working_set).max(initial=0) <= 1 + SLACK:
            return
        count = min(int(_GROWTH * np.isinf(ratios).sum()) + _SPARE_COLUMNS, len(ratios))
        chosen = ratios >= np.sort(ratios)[-count]
        self._working_set = np.flatnonzero(chosen)
        self._on_working_set = self.problem.on(self.problem.design.keeping(chosen))
        self._refresh()

    def _renews_information(self, is_slow: bool) -> bool:
        """Whether the pass that tries a step gives the information too. That of least squares never changes, and that
        of a working set needs its own pass."""
        design = self.problem.design
        return (is_slow or design.rows * design.width <= SMALL) and not (self._is_wide or self.problem.is_linear)

    def _advance(self, step: ProximalStep, penalty: Penalty, is_slow: bool) -> bool:
        """Takes as much of the step as lowers the penalised deviance, and says whether any does."""
        before, columns, renews = self._point, self._working_set, self._renews_information(is_slow)
        start = before.coefficients[columns]

        def moved(share: float) -> _Point:
            return self._evaluated(self._placed(start + share * (step.target - start)), renews)

        def objective(point: _Point) -> float:
            return point.sums.deviance + penalty.value(point.coefficients[columns])

        level = objective(before)
        noise = self.problem.noise(level)
        if (found := backtrack(moved, objective, level, step.decrement, noise, 1.0, _SUFFICIENT_DECREASE)) is None:
            return False
        after, share = found
        self._move_to(after)
        if renews or self.problem.is_linear:
            return True
        if share < 1 or self._is_wide:
            self._refresh()
        else:
            self._update_by_bfgs(after.coefficients - start, before.sums.score - after.sums.score)
        return True

    def _update_by_bfgs(self, step: Floats, fall_in_score: Floats) -> None:
        expected, curvature, self._is_fresh = self._information @ step, step @ fall_in_score, False
        if 0 < _LEAST_CURVATURE * (step @ expected) < curvature:
            gained = np.outer(fall_in_score, fall_in_score) / curvature
            self._information = self._information + gained - np.outer(expected, expected) / (step @ expected)
