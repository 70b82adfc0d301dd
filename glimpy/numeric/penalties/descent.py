"""Proximal Newton's method: each step minimises the penalty plus a quadratic model of the deviance.

The score is always exact, so the information need only be near. A large fit keeps its information, corrected by
each step, for as long as the steps shrink fast; and a wide one has it only for the columns that may enter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.matrix import SMALL
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.glm.optimum import MOST_CYCLES
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.penalties.lasso import SLACK
from glimpy.numeric.penalties.penalty import Sparsity
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.support.arrays import Floats, Ints

NEAR_EDGE = 1e-6
"""In `Problem.unit`s. Steps that come this near are being cut short by the edge, not by the minimum."""
DAMPING = 1e-11
"""A share of the information's diagonal, added so that dependent columns can be solved for. It shortens a step, and
does not move the minimum."""
_SLOW = 0.25
"""A step that is this share of the one before calls for a new information, which costs about five passes."""
_HALVINGS = 40
_WIDE = 200
_SPARE_COLUMNS = 40


class Penalty(NamedTuple):
    """`quadratic` gives that part for some of the columns, so that a wide fit never forms the whole."""

    quadratic: Callable[[Ints], Quadratic]
    sparsity: Sparsity


class Minimum(NamedTuple):
    """The deviance is without the penalty."""

    coefficients: Floats
    deviance: float
    cycles: int
    converged: bool


class Search(NamedTuple):
    """It ends with a step whose squared length, by the information, is under `tolerance` squared of the deviance."""

    tolerance: float
    cycles: int = MOST_CYCLES
    watch: Callable[[int, float], None] = lambda cycle, deviance: None
    damping: float = DAMPING


class Descent:
    """It stays where it last read the data, so that each penalty of a path starts from the one before."""

    def __init__(self, problem: Problem, start: Floats):
        self.problem, design = problem, problem.design
        self._is_wide = design.width > max(_WIDE, design.rows // 10)
        self._columns = np.arange(0 if self._is_wide else design.width)
        self._narrowed = problem
        self._information: Floats = np.zeros((0, 0))
        self._point, self._sums, self._is_fresh = start, self._evaluate(start, not self._is_wide), False
        self._take_information()

    def minimum(self, penalty: Penalty, search: Search) -> Minimum:
        problem, before = self.problem, math.inf
        for cycle in range(1, search.cycles + 1):
            if self._is_wide:
                self._widen(penalty.sparsity)
            columns, point = self._columns, self._point[self._columns]
            quadratic, sparsity = penalty.quadratic(columns), penalty.sparsity.take(columns)
            gram = Gram(self._information, np.zeros((0, len(columns))), np.zeros(0))
            sums = quadratic.added_to(Sums(self._sums.deviance, self._sums.score[columns], gram), point)
            assert sums.gram is not None
            information = sums.gram.matrix + np.diag(search.damping * np.diag(sums.gram.matrix) + 1e-290)
            if not np.isfinite(information).all():
                break
            if (target := sparsity.minimum(information, sums.score, point)) is None:
                break
            step = target - point
            size = float(step @ information @ step)
            is_short = size <= search.tolerance**2 * sums.deviance + problem.rounding_floor
            # A wide fit has yet to see whether this step lets other columns in.
            if is_short and not (self._is_wide and cycle == 1):
                return self._after(step, target, cycle)
            is_slow = size > _SLOW**2 * before
            if not self._advance(step, size, quadratic, sparsity, is_slow):
                if self._is_fresh:
                    break
                self._refresh()
            # A new information is judged by its own steps, not by the last of the old one.
            before = math.inf if is_slow else size
            search.watch(cycle, self._sums.deviance)
            if problem.is_constrained and problem.is_near_an_edge(problem.eta(self._point), NEAR_EDGE):
                break
        return Minimum(self._point, self._sums.deviance, cycle, False)

    def _placed(self, values: Floats) -> Floats:
        coefficients = np.zeros(len(self._point))
        coefficients[self._columns] = values
        return coefficients

    def _after(self, step: Floats, target: Floats, cycles: int) -> Minimum:
        """The last step is so short that the model gives its deviance, with no pass."""
        fall = step @ (2 * self._sums.score[self._columns] - self._information @ step)
        return Minimum(self._placed(target), max(self._sums.deviance - float(fall), 0.0), cycles, True)

    def _evaluate(self, coefficients: Floats, with_information: bool) -> Sums:
        return self.problem.evaluate(coefficients, "absolute" if with_information else None)

    def _take_information(self) -> None:
        if self._sums.gram is not None:
            self._information, self._is_fresh = self._sums.gram.matrix, True

    def _refresh(self) -> None:
        if self._is_wide:
            gram = self._narrowed.evaluate(self._point[self._columns], "absolute").gram
            self._information, self._is_fresh = gram.matrix if gram else self._information, True
        else:
            self._sums = self._evaluate(self._point, True)
            self._take_information()

    def _widen(self, sparsity: Sparsity) -> None:
        """If a column outside should enter, takes those in use and the likeliest of the rest."""
        pressures = np.where(sparsity.lengths(self._point) > 0, np.inf, sparsity.pressures(self._sums.score))
        if len(self._columns) and np.delete(pressures, self._columns).max(initial=0) <= 1 + SLACK:
            return
        count = min(int(1.5 * np.isinf(pressures).sum()) + _SPARE_COLUMNS, len(pressures))
        chosen = pressures >= np.sort(pressures)[-count]
        self._columns, self._narrowed = np.flatnonzero(chosen), self.problem.on(self.problem.design.keeping(chosen))
        self._refresh()

    def _advance(self, step: Floats, size: float, quadratic: Quadratic, sparsity: Sparsity, renews: bool) -> bool:
        """Halves the step until the penalised deviance falls; False if it never does. If it `renews` the information,
        that comes from the same pass."""
        start, before = self._point[self._columns], self._sums
        level = before.deviance + quadratic.value(start) + sparsity.value(start)
        design = self.problem.design
        renews = (renews or design.rows * design.width <= SMALL) and not (self._is_wide or self.problem.is_linear)
        for halving in range(_HALVINGS):
            moved = start + step / 2**halving
            sums = self._evaluate(self._placed(moved), renews)
            rise = sums.deviance + quadratic.value(moved) + sparsity.value(moved) - level
            if rise <= self.problem.noise(level) - 1e-2 * size / 2**halving:
                self._point, self._sums = self._placed(moved), sums
                if renews:
                    self._take_information()
                elif not self.problem.is_linear:
                    self._correct(moved - start, (before.score - sums.score)[self._columns])
                    if halving or self._is_wide:
                        self._refresh()
                return True
        return False

    def _correct(self, step: Floats, fall: Floats) -> None:
        """The update of Broyden, Fletcher, Goldfarb and Shanno, from the `fall` in the score over a step."""
        expected, self._is_fresh = self._information @ step, False
        if 0 < 0.2 * (step @ expected) < step @ fall:
            change = np.outer(fall, fall) / (step @ fall) - np.outer(expected, expected) / (step @ expected)
            self._information = self._information + change
