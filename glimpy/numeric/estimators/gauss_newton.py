"""Nonlinear regression for any GLM error, by the Levenberg-Marquardt method (Marquardt, 1963).

With J the Jacobian of the predictor, W the iterative weights and u the score, a step δ solves

    (J'WJ + λ diag(J'WJ)) δ = u.

The damping λ rises after a step is rejected and falls after one is accepted; λ = 0 gives the Gauss-Newton step. The
decrement δ'u is the fall in deviance that the step predicts.

A descent that has become slow, or is part of a profile, does more at each step. It re-estimates the linear parameters,
as in variable projection (Golub and Pereyra, 1973), shortens a step that overshoots, and extrapolates along a valley.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.design.information import Information, qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.boundary import conditional_root, constrained_step
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.optimise.several_starts import best_of_starts
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy

Linearised = Callable[[Floats], tuple[Floats, Design]]
"""Maps the parameters to the predictor and its Jacobian."""

# The length of a step
_LEAST_NORM = 1e-140
"""A column of the Jacobian is scaled by no less than this, since its sum of squares can underflow to 0."""
_LEAST_RIDGE = 1e-28
"""Even an undamped step has this much damping, so that aliased parameters do not make it singular."""
_FIRST_DAMPING = 1e-6
"""The damping after an undamped step is rejected. It is small because the columns are scaled to length 1."""
_NEGLIGIBLE_DAMPING = 1e-10
"""Damping below this is dropped, so that the last steps are Gauss-Newton steps."""
_MOST_DAMPING = 1e12
"""A step that is damped so heavily is too short to change anything."""
_DAMPING_RISE, _DAMPING_FALL = 4, 5
"""The factors by which the damping changes. They differ so that it cannot cycle between two values."""
_INVALID_RISE = 5
"""A further factor for a slow descent whose step left the valid region."""
_ACCEPTABLE_GAIN = 0.25
"""A step is accepted if the deviance falls by this share of the predicted fall δ'u."""
_GOOD_GAIN = 0.8
"""A slow descent tries to improve on a step that achieves less than this share."""
_INTERPOLATED = (1.4, 7)
"""Interpolation is tried where it would divide a step by a factor in this range. Beyond it, damping does better."""
_CAUTIOUS_REACHES = (0.9, 0.2)
"""Limits on a parameter's relative change in one step. The first prevents a change of sign, and the second follows the
gradient closely."""
_NEARBY, _CLOSING = 0.1, 0.05
"""A descent is closing on a known minimum if its deviance is within a tenth of that one, and its next step would leave
only a twentieth of the way to go."""
_LEAST_SIZE = 0.01
"""For those limits a parameter counts as at least this share of its starting value, so that it can pass through 0."""

# Slow descents
_SLOW_CYCLES = 30
"""A descent that has taken this many cycles is following a curved valley."""
_STRIDE = 3
"""The direction of a valley is judged over this many cycles, which is enough for a zigzag to cancel."""
_LONGEST_EXTRAPOLATION = 8.0
"""The largest change in the log of a parameter in one extrapolation, which stops short of severe cancellation."""
_PROBE = (0.37, 0.11)
"""A relative and an absolute change, which test for linearity. They are not round, to avoid any special value."""

# Stopping
_MOST_CYCLES = 1000
"""This is five times a GLM's limit, since damped steps follow a curved valley slowly."""
_CONVERGED = 1e-20
"""A decrement below this share of the mean deviance leaves the estimates right to about ten digits."""
_NEARLY_CONVERGED = 1e-12
"""A descent that is forced to stop still counts as converged below this share, which gives about six digits."""
_STALLED = 0.99
"""A decrement that is within rounding error, and keeps this share of its last value, can fall no further."""
_STANDSTILL = 1e-7
"""A slow descent has come to a standstill if `_SLOW_CYCLES` cycles gain less than this share of the mean deviance."""
_DRIFTING_STEP = 0.1
"""At a standstill, a step that would still change a parameter by this share shows that it is going to infinity."""
_SETTLED_STEP = 1e-3
"""At a true minimum, the next step would change no parameter by more than this share."""
_NEGLIGIBLE = 1e-9
"""A relative change in a predictor, a derivative or a deviance that is put down to rounding."""

# The boundary of the valid means
_MOST_CORRECTIONS = 6
"""These are Newton steps, so a few reach the boundary from any point that a sensible step leads to."""
_CLEARANCE = 1e-3
"""A unit that may not lie on the boundary is put this far inside it, as a share of `Problem.unit`."""


def _norms(matrix: Floats) -> Floats:
    return np.asarray(np.maximum(np.linalg.norm(matrix, axis=0), _LEAST_NORM))


class Point:
    """The model evaluated at some values of the parameters. Its deviance is infinite if any fitted value is invalid."""

    def __init__(self, problem: Problem, predictor: Linearised, values: Floats):
        self.problem, self.values = problem, values
        eta, self.design = predictor(values)
        self.eta, self.jacobian = eta + problem.offsets, self.design.dense()
        self.means = problem.link.means(problem.confine(self.eta))
        self.deviance = float(problem.family.deviance(problem.y, self.means) @ problem.weights)
        self.score = (problem.family.scoring(problem.y, self.means)[0] * problem.weights) @ self.jacobian
        if not (math.isfinite(self.deviance) and np.isfinite(self.score).all()):
            self.deviance = math.inf

    @lazy
    def _triangle(self) -> Floats:
        """The factor R of the information, R'R = J'WJ. Where the means are constrained, W has the absolute observed
        weights, since the expected weights are unbounded near the boundary."""
        weights = self.problem.curvature("absolute" if self.problem.is_constrained else "expected", self.means)
        return qr_triangle(self.jacobian * np.sqrt(weights)[:, None])

    @property
    def information_roots(self) -> Floats:
        """The square root of each parameter's information when the others are held fixed."""
        return np.asarray(np.linalg.norm(self._triangle, axis=0))

    def local(self, design: Design) -> Problem:
        """The GLM that approximates the model here. Its coefficients are changes in the parameters."""
        return replace(self.problem, design=design, offset=self.eta)

    def step(self, moving: Bools, damping: float = 0.0) -> Floats:
        """The Levenberg-Marquardt step in the `moving` parameters, constrained to keep the linearised means valid."""
        step, triangle = np.zeros(len(self.values)), self._triangle[:, moving]
        norms = _norms(triangle)
        if not (moving.any() and np.isfinite(norms).all()):
            return step if not moving.any() else step * np.nan
        ridge = math.sqrt(max(damping, _LEAST_RIDGE)) * np.eye(len(norms))
        root = np.linalg.inv(qr_triangle(np.vstack([triangle / norms, ridge]))) / norms[:, None]
        step[moving] = root @ (self.score[moving] @ root)
        if self.problem.is_constrained and np.isnan(self.problem.confine(self.eta + self.jacobian @ step)).any():
            information = Information(root, np.zeros((0, len(root))), np.zeros(0), 1.0)
            local = self.local(self.design.keeping(moving))
            step[moving] = constrained_step(local, np.zeros(len(root)), information, self.score[moving])
        return step


class Path(NamedTuple):
    """The outcome of one descent."""

    end: Point
    cycles: int
    converged: bool


class _Cycle(NamedTuple):
    """The deviance at an accepted point, and the decrement δ'u: the fall that its undamped step predicts."""

    deviance: float
    decrement: float


def _expected_gain(history: list[_Cycle]) -> float:
    """The latest decrement, or the fall in deviance over the last two cycles if that is less."""
    recent_fall = history[-3].deviance - history[-1].deviance if len(history) > 3 else math.inf
    return min(history[-1].decrement, recent_fall)


def _is_closing_on(path: Path, point: Point, step: Floats) -> bool:
    """Whether the quadratic model at this point has its minimum where the path ended, and foretells its deviance."""
    gap, fall = path.end.values - point.values, point.deviance - path.end.deviance
    before, after = (np.linalg.norm(own * point.information_roots) for own in (gap, gap - step))
    is_foretold = abs(float(step @ point.score) - fall) < _CLOSING * fall
    return bool(path.converged and fall < _NEARBY * path.end.deviance and after < _CLOSING * before and is_foretold)


class GaussNewton:
    """The solver. `bounds` has the parameters' lower bounds in its first row and their upper bounds in its second."""

    def __init__(self, problem: Problem, predictor: Linearised, start: Floats, bounds: Floats | None = None):
        self.problem, self.predictor = problem, predictor
        self.bounds = np.outer([-np.inf, np.inf], np.ones(len(start))) if bounds is None else bounds
        self.start = self.at(start)

    def at(self, values: Floats) -> Point:
        return Point(self.problem, self.predictor, np.clip(values, *self.bounds))

    def _is_on_bound(self, point: Point) -> Bools:
        return np.asarray((point.values == self.bounds).any(axis=0))

    def made_valid(self, point: Point, free: Bools) -> Point:
        """Brings units that have crossed the boundary of the valid means back to it, by the smallest scaled change in
        the `free` parameters."""
        for _ in range(_MOST_CORRECTIONS if self.problem.edges else 0):
            if math.isfinite(point.deviance) or not np.isfinite(point.jacobian).all():
                break
            excess = np.zeros(len(point.eta))
            for end, may_rest in self.problem.edges:
                target = end.eta - end.side * np.where(may_rest, 0, _CLEARANCE * self.problem.unit)
                excess = np.where((point.eta - target) * end.side > 0, point.eta - target, excess)
            moving = free & ~self._is_on_bound(point) & point.jacobian.any(axis=0)
            rows = point.jacobian[np.ix_(excess != 0, moving)]
            if not (np.isfinite(excess).all() and rows.any()):
                break
            norms, values = _norms(point.jacobian[:, moving]), point.values.copy()
            values[moving] -= np.linalg.lstsq(rows / norms, excess[excess != 0])[0] / norms
            point = self.at(values)
        return point

    @lazy
    def linear(self) -> Bools:
        """The conditionally linear parameters: those whose columns of the Jacobian do not change when they are all
        moved together by an arbitrary amount."""
        start, linear, (relative, absolute) = self.start, np.zeros(len(self.start.values), bool), _PROBE
        for index in range(len(linear)):
            linear[index] = True
            moved = self.predictor(start.values + linear * (relative * np.abs(start.values) + absolute))[1].dense()
            linear[index] = np.allclose(moved[:, linear], start.jacobian[:, linear], rtol=_NEGLIGIBLE, atol=0)
        return linear

    def _step(self, point: Point, free: Bools, damping: float = 0.0) -> Floats:
        """An active-set step: a parameter stays on its bound while its score, or the step, would take it across."""

        def crosses(direction: Floats) -> Bools:
            return np.asarray(np.where(direction < 0, point.values <= self.bounds[0], point.values >= self.bounds[1]))

        free = free & ~crosses(point.score)
        step = point.step(free, damping)
        while (stuck := free & crosses(step)).any():
            step = point.step(free := free & ~stuck, damping)
        return step

    def _projected(self, point: Point, free: Bools) -> Point:
        """Re-estimates the linear parameters, which straightens a valley in which they compensate for the others."""
        if math.isinf(point.deviance) or not (free & self.linear).any():
            return point
        return min(point, self.at(point.values + self._step(point, free & self.linear)), key=lambda p: p.deviance)

    def _has_settled(self, point: Point, step: Floats) -> bool:
        """Tells a minimum from a drift to infinity, where the deviance is flat but the steps stay large. A large step
        that leaves the predictor unchanged is only aliasing."""
        negligible = _NEGLIGIBLE * self.problem.unit
        if np.all(np.abs(step) <= _SETTLED_STEP * np.abs(point.values) + negligible / point.design.spreads):
            return True
        return bool(np.abs(point.jacobian @ step).max() < negligible and find_aliasing(point.design).aliased.any())

    def _verdict(self, point: Point, step: Floats, history: list[_Cycle], must_stop: bool) -> bool | None:
        """The stopping rule, given the undamped step. Returns whether the descent has converged, or None to go on."""
        problem, decrement, scale = self.problem, history[-1].decrement, point.deviance / len(self.problem.y)
        has_stalled = len(history) > 1 and problem.noise(point.deviance) > decrement >= _STALLED * history[-2].decrement
        if decrement <= _CONVERGED * scale + problem.rounding_floor or has_stalled:
            return self._has_settled(point, step)
        is_slow = len(history) - 1 > 2 * _SLOW_CYCLES
        is_still = is_slow and history[-_SLOW_CYCLES].deviance - point.deviance < _STANDSTILL * scale
        is_drifting = is_still and not np.all(np.abs(step) < _DRIFTING_STEP * np.abs(point.values))
        return decrement < _NEARLY_CONVERGED * scale if must_stop or is_drifting else None

    def _accepted(self, point: Point, trial: Point, free: Bools, is_slow: bool) -> tuple[Point, bool]:
        """Compares the fall in deviance with the predicted fall. Returns the trial point, which a slow descent may
        first improve, and whether it is accepted."""
        predicted = float((trial.values - point.values) @ point.score)
        if is_slow and not trial.deviance <= point.deviance - _GOOD_GAIN * predicted:
            trial = self._interpolated(point, self._projected(trial, free), predicted)
        required = point.deviance - _ACCEPTABLE_GAIN * predicted + self.problem.noise(point.deviance)
        return trial, predicted >= 0 and trial.deviance <= required

    def descend(
        self,
        point: Point,
        control: Control,
        reach: float = math.inf,
        free: Bools | None = None,
        accuracy: Callable[[float], float] | None = None,
        known: Path | None = None,
    ) -> Path:
        """Minimises the deviance in the `free` parameters. No step changes one by more than `reach` times its size.

        A profile needs only the least deviance, and gives the `accuracy` that it needs as a function of that. The
        descent then ends once it expects to gain less, even if the parameters are still drifting to infinity.
        One that is plainly on its way to the end of a `known` path returns that path.
        """
        free = np.ones(len(point.values), bool) if free is None else free
        least = np.where(
            point.values == 0, self.problem.unit / point.design.spreads, _LEAST_SIZE * np.abs(point.values)
        )
        point = self._projected(point, free) if accuracy else point
        damping, undamped, stride_start = 0.0, self._step(point, free), point.values
        history = [_Cycle(point.deviance, float(undamped @ point.score))]
        while True:
            cycle = len(history) - 1
            if accuracy and _expected_gain(history) < accuracy(point.deviance):
                return Path(point, cycle, True)
            if known and _is_closing_on(known, point, undamped):
                return known
            must_stop = damping > _MOST_DAMPING or cycle >= (control.cycles or _MOST_CYCLES)
            if (converged := self._verdict(point, undamped, history, must_stop)) is not None:
                return Path(point, cycle, converged)
            step = self._step(point, free, damping) if damping else undamped
            step = step / max(1.0, float(np.max(np.abs(step) / (reach * np.maximum(np.abs(point.values), least)))))
            is_slow = accuracy is not None or cycle > _SLOW_CYCLES
            trial, is_accepted = self._accepted(
                point, self.made_valid(self.at(point.values + step), free), free, is_slow
            )
            if not is_accepted:
                damping = max(_DAMPING_RISE * damping, _FIRST_DAMPING)
                damping *= _INVALID_RISE if is_slow and math.isinf(trial.deviance) else 1
                continue
            if (cycle + 1) % _STRIDE == 0:
                trial = self._extrapolated(stride_start, trial, free) if is_slow else trial
                stride_start = trial.values
            point, undamped = trial, self._step(trial, free)
            damping = damping / _DAMPING_FALL if damping > _NEGLIGIBLE_DAMPING else 0.0
            history.append(_Cycle(point.deviance, float(undamped @ point.score)))
            control.watch(cycle + 1, point.deviance)

    def _extrapolated(self, earlier: Floats, point: Point, free: Bools) -> Point:
        """Continues in the direction from `earlier`, doubling the stride while the deviance falls. It works in the logs
        of the parameters, in which a valley to infinity is nearly straight."""
        ratios = np.where(earlier * point.values > 0, point.values / np.where(earlier, earlier, 1), 1)
        while np.abs(np.log(ratios)).max() < _LONGEST_EXTRAPOLATION:
            further = self._projected(self.at(point.values * ratios), free)
            if not further.deviance < point.deviance - self.problem.noise(point.deviance):
                break
            point, ratios = further, ratios**2
        return point

    def _interpolated(self, point: Point, trial: Point, predicted: float) -> Point:
        """Shortens a step that overshot, as it does when large residuals add to the curvature, to the minimum of the
        parabola through the two deviances and the initial slope."""
        curvature, (least, most) = trial.deviance - point.deviance + 2 * predicted, _INTERPOLATED
        if not least * predicted < curvature < most * predicted:
            return trial
        shorter = self.at(point.values + (trial.values - point.values) * predicted / curvature)
        return min(trial, shorter, key=lambda found: found.deviance)

    def best(self, control: Control) -> Path:
        """A long first step can cross a pole into the wrong valley, so a small problem also tries short steps."""
        reaches = _CAUTIOUS_REACHES if self.start.design.is_small and control.cycles is None else ()
        first = self.descend(self.start, control)
        paths = [first, *(self.descend(self.start, Control(), reach, known=first) for reach in reaches)]
        tie = _NEGLIGIBLE * min(path.end.deviance for path in paths) + self.problem.rounding_floor
        return best_of_starts(paths, lambda path: path.end.deviance, lambda path: path.converged, tie)[0]

    def solution(self, path: Path) -> Solution:
        """The covariance is conditional on the active constraints: units on the boundary of the valid means, and
        parameters on their bounds."""
        point, problem = path.end, self.problem
        basis = find_aliasing(point.design)
        zero = np.zeros(basis.design.size)
        information = ridged_information(basis.design, point.local(basis.design).evaluate(zero, "expected"))
        solution = Solution.assemble(basis, zero, information, point.deviance, max(path.cycles, 1), path.converged)
        edge_rows = np.flatnonzero(problem.on_edge(point.eta) & point.jacobian.any(axis=1))
        active = (
            np.vstack([point.jacobian[edge_rows], np.eye(len(point.values))[self._is_on_bound(point)]]) @ solution.root
        )
        active = active[active.any(axis=1)]
        root = conditional_root(solution.root, active / _norms(active.T)[:, None]) if len(active) else solution.root
        return replace(solution, coefficients=point.values, edge_rows=edge_rows, root=root)


def fit_nonlinear(
    problem: Problem, predictor: Linearised, values: Floats, control: Control, bounds: Floats | None = None
) -> Solution:
    """The starting `values` must be valid."""
    solver = GaussNewton(problem, predictor, values, bounds)
    return solver.solution(solver.best(control))
