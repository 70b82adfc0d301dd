"""Profile limits for a parameter of a nonlinear predictor.

Such a profile may level out, end where the predictor does, or follow a valley to infinity; and a search from too far
off may miss the valley. So each search starts from the last point inside the limit, and a surprise is looked at again.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.estimators.gauss_newton import GaussNewton, Point
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import FAR
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference.significance import FURTHEST
from glimpy.numeric.support.arrays import Floats

_ACCURACY, _ROUGH_ACCURACY = 1e-7, 3e-4
"""Shares of the rise to the cut-off. The second, which still gives a limit three digits, is for a costly profile."""
_BUDGET = 60
"""Cycles for one limit, after which it is costly. A regular one takes 15."""
_MOST_CYCLES = 30
"""From a start so near, a search that takes more is drifting, and the next one carries the drift on."""
_MOST_POINTS = 60
"""Enough to go out as far as is ever tried, and then to halve the last gap down to rounding."""
_CANCELLING = 1e9
"""Terms this many times the predictor leave a deviance too few digits to search by."""
_JUMP = 0.02
"""Across this share of the distance gone, and of the value, no smooth profile gains a quarter of its rise."""


class _Trial(NamedTuple):
    value: float
    deviance: float
    parameters: Floats


class Limit:
    """One of the two, on the `side` -1 or 1, where the deviance has gone up by `rise`."""

    def __init__(self, solver: GaussNewton, solution: Solution, column: int, rise: float, side: int):
        self._solver, self._column, self._rise, self._side = solver, column, rise, side
        self._free = ~solution.aliased & (np.arange(len(solution.coefficients)) != column)
        self._best = _Trial(float(solution.coefficients[column]), solution.deviance, solution.coefficients)
        self._cut_off, self._bound = solution.deviance + rise, float(solver.bounds[int(side > 0), column])
        self._inside, self._cycles = [self._best], 0
        self._lean = np.nan_to_num(solution.root @ solution.root[column] / np.sum(solution.root[column] ** 2))

    @property
    def _accuracy(self) -> float:
        return self._rise * (_ACCURACY if self._cycles < _BUDGET else _ROUGH_ACCURACY)

    def _at(self, parameters: Floats, value: float) -> Point:
        held = np.where(np.arange(len(parameters)) == self._column, value, parameters)
        return self._solver.made_valid(self._solver.at(held), self._free)

    def _from(self, start: Point) -> _Trial:
        """Far from the cut-off, the deviance is needed only well enough to steer by."""

        def enough(deviance: float) -> float:
            return max(self._accuracy / 3, (1e-3 if self._cycles < _BUDGET else 1e-2) * abs(deviance - self._cut_off))

        if math.isfinite(start.deviance):
            start, cycles, _ = self._solver.descend(start, Control(_MOST_CYCLES), free=self._free, rough=enough)
            self._cycles += cycles + 1
        return _Trial(float(start.values[self._column]), start.deviance, start.values)

    def _tried(self, value: float) -> _Trial:
        last, lean = self._inside[-1], self._lean
        if len(self._inside) > 1:
            lean = (last.parameters - self._inside[-2].parameters) / (last.value - self._inside[-2].value)
        starts = self._at(last.parameters, value), self._at(last.parameters + lean * (value - last.value), value)
        return self._from(min(starts, key=lambda start: start.deviance))

    def _in_another_valley(self, value: float) -> _Trial | None:
        if self._cycles > _BUDGET:
            return None
        estimates, is_linear = self._best.parameters, self._solver.linear
        starts = (self._at(np.where(is_linear, estimates, estimates * multiple), value) for multiple in (0.25, 1, 4))
        best = min(map(self._from, starts), key=lambda trial: trial.deviance)
        # With a sign changed it is a mirror image of the curve, in which the parameters have swapped their meanings.
        is_mirrored = np.any((best.parameters * self._inside[-1].parameters < 0) & ~is_linear)
        return best if best.deviance < self._cut_off - 1e-2 * self._rise and not is_mirrored else None

    def _overflows(self, value: float) -> bool:
        """Whether the parameter has been followed as far as numbers go, with the others at their estimates or where
        the profile has taken them."""
        try:
            with np.errstate(over="raise"):
                for others in (self._best, self._inside[-1]):
                    self._at(others.parameters, 2 * value)
        except FloatingPointError:
            return True
        return False

    @property
    def _has_levelled(self) -> bool:
        """Whether the last three steps out, which went at least eight times as far, gained nothing."""
        last = self._inside[-4:]
        is_far = abs(last[-1].value - self._best.value) >= 8 * abs(last[0].value - self._best.value) > 0
        rise = max(trial.deviance for trial in last) - last[0].deviance
        return is_far and last[0].deviance > self._best.deviance + 1e-2 * self._rise and rise < 1e-3 * self._rise

    @property
    def _has_run_off(self) -> bool:
        """Whether other parameters are near to overflowing, or cancel so nearly that the deviance is only rounding."""
        point = self._solver.at(self._inside[-1].parameters)
        terms = np.abs(point.matrix) @ np.abs(point.values)
        return bool(terms.max() > _CANCELLING * self._solver.problem.unit or np.abs(point.values).max() > FAR)

    def _between(self, inner: _Trial, outer: _Trial, recent: list[_Trial]) -> float:
        """By the secant through the last two trials, on the scale on which a regular profile is straight."""
        first, second = (math.sqrt(max(trial.deviance - self._best.deviance, 0) / self._rise) for trial in recent[-2:])
        if first != second and math.isfinite(first + second):
            value = recent[-1].value + (1 - second) * (recent[-1].value - recent[-2].value) / (second - first)
            if 1e-9 < (value - inner.value) / (outer.value - inner.value) < 1 - 1e-9 and max(first, second) < 4:
                return value
        return (inner.value + outer.value) / 2

    def find(self, step: float) -> float:
        """`step` is a first guess at how far it is. NaN if the profile cannot be followed so far."""
        centre, recent, outer = self._best.value, [self._best], None
        if not self._lean.any():
            # It is held on a bound, so it has no standard error to go by.
            step = min(step, math.sqrt(self._rise) / self._solver.start.information_roots[self._column])
        is_retried = False
        for _ in range(_MOST_POINTS):
            inner = self._inside[-1]
            gone = abs(inner.value - centre)
            if outer is None:
                if inner.value == self._bound or gone > FURTHEST * step or self._has_levelled:
                    return self._bound
                value = centre + self._side * max(step, gone * (2 if gone < 8 * step else 5))
                value = min(value, self._bound) if self._side > 0 else max(value, self._bound)
            elif math.isinf(outer.deviance) and abs(outer.value - inner.value) < 1e-7 * step:
                # The predictor, or the valid means, end here.
                ends = [end for end in (centre, 0.0) if abs(inner.value - end) < 1e-6 * step]
                return self._bound if self._overflows(outer.value) else ends[0] if ends else inner.value
            elif self._is_a_jump(inner, outer) and not is_retried:
                if (again := self._tried(outer.value)).deviance <= self._cut_off:
                    self._inside.append(again)
                    outer = None
                elif self._overflows(outer.value) or self._has_run_off:
                    return self._bound if self._overflows(outer.value) else math.nan
                is_retried = outer is not None
                continue
            else:
                value = self._between(inner, outer, recent)
            recent.append(trial := self._tried(value))
            gap = abs(outer.value - inner.value) if outer and math.isfinite(outer.deviance) else math.inf
            if abs(trial.deviance - self._cut_off) < self._accuracy or gap < min(gone, abs(value) + 1e-6 * step) * (
                1e-4 if is_retried else self._accuracy / self._rise
            ):
                if (other := self._in_another_valley(value)) is None:
                    return (
                        math.nan
                        if abs(trial.deviance - self._cut_off) > self._rise / 20 and self._has_run_off
                        else value
                    )
                trial, outer = other, None
            if trial.deviance > self._cut_off:
                outer = trial
            else:
                self._inside.append(trial)
        return math.nan

    def _is_a_jump(self, inner: _Trial, outer: _Trial) -> bool:
        is_narrow = abs(outer.value - inner.value) < _JUMP * min(abs(inner.value - self._best.value), abs(inner.value))
        return is_narrow and self._rise / 4 < outer.deviance - inner.deviance < math.inf
