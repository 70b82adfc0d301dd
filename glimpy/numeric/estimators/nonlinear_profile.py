"""Profile-likelihood limits for a parameter of a nonlinear predictor (Bates and Watts, 1988, chapter 6).

A limit is where the deviance, minimised over the other parameters, has risen to a cut-off.
`significance.profile_limits` finds that point when the profile can be evaluated anywhere. A nonlinear profile may
instead level out, end where the predictor does, or follow a valley to infinity, and a refit that starts too far away
may miss the valley. So here each refit starts from the last point inside the limit, and a sudden rise is checked before
it is believed.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.estimators.gauss_newton import GaussNewton, Point
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import LIMITING_ETA
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference.significance import FURTHEST_LIMIT
from glimpy.numeric.support.arrays import Floats

_MOST_POINTS = 60
"""This many points are enough to go out to the furthest distance, and then to bisect down to rounding error."""
_MOST_CYCLES = 30
"""A refit from so near a start that takes more cycles is drifting, and the next refit continues the drift."""
_BUDGET = 60
"""After this many cycles in all, a limit is sought less accurately. A regular one takes about 15."""
_NEAR_STEPS, _FAR_GROWTH = 8, 5
"""The search doubles its distance from the estimate for this many Wald distances, and then grows by this factor."""
_OTHER_STARTS = (0.25, 1, 4)
"""Multiples of the estimates of the nonlinear parameters, from which another valley is sought."""
_CANCELLATION = 1e9
"""Terms that are this many times the predictor cancel, and leave the deviance too few digits to search by."""

# These are shares of the rise in deviance from the estimate to the cut-off.
_LEVEL = 1e-3
"""A profile that gains less than this over a long distance has levelled out."""
_CLEAR = 1e-2
"""A difference this large cannot be due to an inexact refit."""
_MISSED = 0.05
"""A bracket that closes this far from the cut-off has closed on a discontinuity."""
_JUMP = 0.25
"""A rise this large across a narrow bracket suggests that the outer refit missed the valley."""
_SECANT_RANGE = 16
"""The secant method is trusted only between points that have risen less than this."""

# These are relative distances along the parameter.
_NARROW = 0.02
"""A bracket is narrow at this share of both the parameter's value and its distance from the estimate."""
_JUMP_WIDTH = 1e-4
"""A jump that a second refit has confirmed is located to this accuracy."""
_END_WIDTH = 1e-7
"""The end of the predictor's domain is located to this share of the Wald distance."""
_NEGLIGIBLE = 1e-6
"""A distance below this share of the Wald distance is taken as 0."""
_INTERIOR = 1e-9
"""A secant point must be this share of the bracket away from its ends, or it would make no progress."""


class _Accuracy(NamedTuple):
    """The error allowed in the deviance: at the `limit`, as a share of the rise; and `elsewhere`, as a share of the
    distance from the cut-off, since such a point serves only to guide the search."""

    limit: float
    elsewhere: float


_FULL_ACCURACY = _Accuracy(limit=1e-7, elsewhere=1e-3)
_REDUCED_ACCURACY = _Accuracy(limit=3e-4, elsewhere=1e-2)
"""This still gives a limit to three digits."""


class _Trial(NamedTuple):
    """A point of the profile: the profiled parameter's `value`, and the least deviance there with its `parameters`."""

    value: float
    deviance: float
    parameters: Floats


class LimitSearch:
    """The search for the limit on one `side`, -1 or 1, at which the deviance has increased by `rise`."""

    def __init__(self, solver: GaussNewton, solution: Solution, column: int, rise: float, side: int):
        self._solver, self._column, self._rise, self._side = solver, column, rise, side
        self._free = ~solution.aliased & (np.arange(len(solution.coefficients)) != column)
        self._best = _Trial(float(solution.coefficients[column]), solution.deviance, solution.coefficients)
        self._cut_off, self._bound = solution.deviance + rise, float(solver.bounds[int(side > 0), column])
        self._inside, self._cycles = [self._best], 0
        # The tangent of the profile trace at the estimate is the regression of the other estimates on this one.
        self._tangent = np.nan_to_num(solution.root @ solution.root[column] / np.sum(solution.root[column] ** 2))

    @property
    def _accuracy(self) -> _Accuracy:
        return _FULL_ACCURACY if self._cycles < _BUDGET else _REDUCED_ACCURACY

    def _at(self, parameters: Floats, value: float) -> Point:
        held = np.where(np.arange(len(parameters)) == self._column, value, parameters)
        return self._solver.made_valid(self._solver.at(held), self._free)

    def _refitted(self, start: Point) -> _Trial:
        def accuracy(deviance: float) -> float:
            return max(self._rise * self._accuracy.limit / 3, self._accuracy.elsewhere * abs(deviance - self._cut_off))

        if math.isfinite(start.deviance):
            start, cycles, _ = self._solver.descend(start, Control(_MOST_CYCLES), free=self._free, accuracy=accuracy)
            self._cycles += cycles + 1
        return _Trial(float(start.values[self._column]), start.deviance, start.values)

    def _profile(self, value: float) -> _Trial:
        """Refits from the last point inside the limit, or from its linear extrapolation if that fits better."""
        last, tangent = self._inside[-1], self._tangent
        if len(self._inside) > 1:
            tangent = (last.parameters - self._inside[-2].parameters) / (last.value - self._inside[-2].value)
        starts = self._at(last.parameters, value), self._at(last.parameters + tangent * (value - last.value), value)
        return self._refitted(min(starts, key=lambda start: start.deviance))

    def _in_another_valley(self, value: float) -> _Trial | None:
        """A fit from other starting values which shows that `value` is still inside the limit, if one is found."""
        if self._cycles > _BUDGET:
            return None
        estimates, is_linear = self._best.parameters, self._solver.linear
        starts = (self._at(np.where(is_linear, estimates, estimates * multiple), value) for multiple in _OTHER_STARTS)
        best = min(map(self._refitted, starts), key=lambda trial: trial.deviance)
        # With a sign changed it is a mirror image of the curve, in which the parameters have swapped their meanings.
        is_mirrored = np.any((best.parameters * self._inside[-1].parameters < 0) & ~is_linear)
        return best if best.deviance < self._cut_off - _CLEAR * self._rise and not is_mirrored else None

    def _overflows(self, value: float) -> bool:
        """Whether the predictor overflows at twice this value, with the other parameters at their estimates or where
        the profile has taken them. A rise in the profile is then an artefact, and there is no limit."""
        try:
            with np.errstate(over="raise"):
                for others in (self._best, self._inside[-1]):
                    self._at(others.parameters, 2 * value)
        except FloatingPointError:
            return True
        return False

    def _distance(self, trial: _Trial) -> float:
        return abs(trial.value - self._best.value)

    @property
    def _has_levelled(self) -> bool:
        """Whether the profile rose at first, but not over its last three steps, each of which doubled the distance."""
        last = self._inside[-4:]
        is_far = self._distance(last[-1]) >= 2**3 * self._distance(last[0]) > 0
        has_risen = last[0].deviance > self._best.deviance + _CLEAR * self._rise
        return is_far and has_risen and max(trial.deviance for trial in last) - last[0].deviance < _LEVEL * self._rise

    @property
    def _has_diverged(self) -> bool:
        """Whether other parameters are near to overflowing, or cancel so nearly that the deviance is only rounding."""
        point = self._solver.at(self._inside[-1].parameters)
        terms = np.abs(point.jacobian) @ np.abs(point.values)
        return bool(
            terms.max() > _CANCELLATION * self._solver.problem.unit or np.abs(point.values).max() > LIMITING_ETA
        )

    def _is_a_jump(self, inner: _Trial, outer: _Trial) -> bool:
        is_narrow = abs(outer.value - inner.value) < _NARROW * min(self._distance(inner), abs(inner.value))
        return is_narrow and _JUMP * self._rise < outer.deviance - inner.deviance < math.inf

    def _further_out(self, step: float) -> float:
        distance = self._distance(self._inside[-1])
        distance = max(step, distance * (2 if distance < _NEAR_STEPS * step else _FAR_GROWTH))
        value = self._best.value + self._side * distance
        return min(value, self._bound) if self._side > 0 else max(value, self._bound)

    def _between(self, inner: _Trial, outer: _Trial, previous: _Trial, last: _Trial) -> float:
        """The secant method on the square root of the rise, in which a regular profile is linear; or else bisection."""
        first, second = (math.sqrt(max(own.deviance - self._best.deviance, 0) / self._rise) for own in (previous, last))
        if first != second and max(first, second) ** 2 < _SECANT_RANGE:
            value = last.value + (1 - second) * (last.value - previous.value) / (second - first)
            if _INTERIOR < (value - inner.value) / (outer.value - inner.value) < 1 - _INTERIOR:
                return value
        return (inner.value + outer.value) / 2

    def _end_of_domain(self, inner: _Trial, outer: _Trial, step: float) -> float:
        """The limit where the predictor, or the valid means, end before the cut-off is reached."""
        if self._overflows(outer.value):
            return self._bound
        return next(
            (end for end in (self._best.value, 0.0) if abs(inner.value - end) < _NEGLIGIBLE * step), inner.value
        )

    def _checked(self, crossing: _Trial) -> float:
        """The limit, given an apparent crossing of the cut-off. Where the other parameters have diverged, the rise may
        show only that the refits can follow them no further."""
        if not self._has_diverged:
            return crossing.value
        if self._overflows(crossing.value):
            return self._bound
        return math.nan if abs(crossing.deviance - self._cut_off) > _MISSED * self._rise else crossing.value

    def find(self, step: float) -> float:
        """Steps outwards until the limit is bracketed, and then narrows the bracket. `step` is the distance to the Wald
        limit. The result is NaN if the profile cannot be followed far enough."""
        if not self._tangent.any():
            # The parameter is on a bound, so it has no standard error.
            step = min(step, math.sqrt(self._rise) / self._solver.start.information_roots[self._column])
        trials, outer, is_jump_confirmed = [self._best], None, False
        for _ in range(_MOST_POINTS):
            inner = self._inside[-1]
            width = abs(outer.value - inner.value) if outer else math.inf
            if outer is None:
                if inner.value == self._bound or self._distance(inner) > FURTHEST_LIMIT * step or self._has_levelled:
                    return self._bound
                value = self._further_out(step)
            elif math.isinf(outer.deviance) and width < _END_WIDTH * step:
                return self._end_of_domain(inner, outer, step)
            elif self._is_a_jump(inner, outer) and not is_jump_confirmed:
                # The outer point was fitted from further away, so it is fitted again from here.
                if (again := self._profile(outer.value)).deviance <= self._cut_off:
                    self._inside.append(again)
                    outer = None
                elif (overflows := self._overflows(outer.value)) or self._has_diverged:
                    return self._bound if overflows else math.nan
                is_jump_confirmed = outer is not None
                continue
            else:
                value = self._between(inner, outer, *trials[-2:])
            trials.append(trial := self._profile(value))
            scale = min(self._distance(inner), abs(value) + _NEGLIGIBLE * step)
            least_width = scale * (_JUMP_WIDTH if is_jump_confirmed else self._accuracy.limit)
            has_closed = outer is not None and math.isfinite(outer.deviance) and width < least_width
            if abs(trial.deviance - self._cut_off) < self._accuracy.limit * self._rise or has_closed:
                if (other := self._in_another_valley(value)) is None:
                    return self._checked(trial)
                trial, outer = other, None
            if trial.deviance > self._cut_off:
                outer = trial
            else:
                self._inside.append(trial)
        return math.nan
