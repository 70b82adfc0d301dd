"""Fisher scoring and Newton's method with several absorbed factors, whose steps are solved by conjugate gradients.

The loop and its stopping rule are those of an ordinary GLM. This is an inexact Newton method: far from the optimum, a
step is solved only roughly (Nocedal and Wright, 2006, section 7.1).
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive, with_least_ridge
from glimpy.numeric.eliminated_factors.barrier import Barrier, held
from glimpy.numeric.eliminated_factors.crossed import BLOCK, crossed
from glimpy.numeric.eliminated_factors.information import JointInformation
from glimpy.numeric.glm.descent import (
    FULL_ACCURACY,
    LARGE,
    QUADRATIC_RATE,
    STEP_LENGTHS,
    Iteration,
    Progress,
    StoppingRule,
)
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.threads import over_blocks

_STALE = 0.1
"""Once the weights have changed by this share, the information of the ordinary columns is formed again."""
_COMPARED_ONE_IN = 97
"""That change is judged from a sample of the rows. A prime stride does not keep in step with a panel's layout."""
_SLOW_RATE = 0.3
"""Steps that shrink by less than this factor show that a stale information costs more cycles than it saves."""
_EARLY_CYCLES = 3
"""The first cycles are far from the optimum, so their rate of convergence shows nothing."""
_REGULAR_CYCLES = 6
"""A fit that takes longer may have very large predictors, so its steps are then measured against those."""
_ROUGH_CENTRES = 1e-3
"""The relative error allowed in a `JointInformation` that only gives a step. Its effect there is of the second
order."""
_EXACT_CENTRES = 1e-12
"""The relative error allowed in the last `JointInformation` of a small fit, which is near that of a direct solution."""
_ROUGH_STEP = (1e-4, 1e-2)
"""The bounds on the relative error of a rough step. Newton's method itself errs by more than that."""
_EXACT_STEP = 1e-8
"""The relative error of any other step, which is too small to slow the convergence."""
_LEAST_CURVATURE = 0.1
"""Where the deviance is not convex, a row keeps this share of its expected weight, so that the step is bounded."""
_SAME_WEIGHTS = 1e-9
"""Observed and expected weights that agree this closely differ only by rounding, so the link is canonical."""


class Point(NamedTuple):
    """The deviance, with each row's linear predictor, score and expected weight."""

    eta: Floats
    deviance: float
    scores: Floats
    weights: Floats


def point_at(problem: Problem, eta: Floats) -> Point:
    """The deviance is infinite if any mean is invalid."""
    scores, weights = np.empty(len(eta)), np.empty(len(eta))

    def work(blocks: Iterator[slice]) -> float:
        deviance = 0.0
        for rows in blocks:
            y, means, prior = problem.y[rows], problem.link.means(eta[rows]), problem.weight
            if any(end.gap(eta[rows]).min() <= 0 for end, _ in problem.edges):
                return math.inf
            scores[rows], weights[rows] = problem.family.scoring(y, means)
            deviance += problem.block_deviance(y, means, rows)
            if prior is not None:
                scores[rows] *= prior[rows]
                weights[rows] *= prior[rows]
        return deviance

    deviance = sum(over_blocks(work, len(eta), BLOCK))
    return Point(eta, deviance if math.isfinite(deviance + scores.sum() + weights.sum()) else math.inf, scores, weights)


class RefreshingRule:
    """Says how accurately a step is solved, and when the information of the ordinary columns is formed again.

    That takes one solve for each column, so a large fit keeps a stale one for as long as it converges quickly.
    """

    def __init__(self, stopping: StoppingRule):
        self._tolerance = stopping.tolerance
        self._may_be_stale = stopping.is_large and not stopping.problem.is_constrained
        self.final_error = stopping.tolerance if stopping.is_large else _EXACT_CENTRES

    def note(self, progress: Progress, cycles: int) -> None:
        self._may_be_stale &= progress.decrement_rate < _SLOW_RATE or cycles < _EARLY_CYCLES

    def information_error(self, progress: Progress) -> float:
        """Under quadratic convergence the next step is the last, once the square of this one is within tolerance."""
        return self.final_error if progress.size**2 < self._tolerance else _ROUGH_CENTRES

    def step_error(self, progress: Progress) -> float:
        """Newton's method leaves a relative error of about the step's size, and the solver may add 1% to that."""
        return float(np.clip(progress.size / 100, *_ROUGH_STEP)) if self._may_be_stale else _EXACT_STEP

    def still_serves(self, joint: JointInformation, weights: Floats, error: float) -> bool:
        now, before = weights[::_COMPARED_ONE_IN], joint.weights[::_COMPARED_ONE_IN]
        return self._may_be_stale and error > self.final_error and np.abs(now - before).sum() < _STALE * now.sum()


class CrossedDescent(Iteration):
    """Uses the expected information while that is quick, and then the observed wherever it is positive definite.

    `joint` is any information that is already at hand. A step's size is the largest change in a linear predictor.
    """

    is_undecided = False
    """Whether the last search for infinite estimates could neither find them nor rule them out."""

    def __init__(
        self,
        problem: Problem,
        coefficients: Floats,
        point: Point,
        joint: JointInformation | None,
        newton: bool,
        tolerance: float,
    ):
        super().__init__(StoppingRule(problem, tolerance, problem.design.rows >= LARGE), coefficients)
        self.design, self.point, self._refreshing = crossed(problem.design), point, RefreshingRule(self.rule)
        self._joint, self._is_ridged = joint, False
        self._barrier = Barrier(problem, point.eta, self.rule.is_large) if problem.is_constrained else None
        self._uses_observed = newton or problem.is_constrained

    @property
    def deviance(self) -> float:
        return self.point.deviance

    @property
    def is_exact(self) -> bool:
        return self._barrier is None or self._barrier.has_faded

    def _information(self, weights: Floats, error: float, may_ridge: bool = True) -> JointInformation:
        """The information for these weights, with this relative error; or a stale one that serves for a step."""
        if (joint := self._joint) is not None:
            if (joint.weights is weights or self.problem.is_linear) and joint.error <= max(error, FULL_ACCURACY):
                return joint
            if self._refreshing.still_serves(joint, weights, error):
                return joint.reweighted(weights)
        joint = JointInformation(self.design, weights, joint, error)
        self._joint, ridge = with_least_ridge(joint.factorised) if may_ridge else (joint.factorised(), 0.0)
        self._is_ridged = ridge > 0
        return joint

    def _solve(self, scores: Floats, totals: Floats) -> Floats:
        problem, point, barrier, refreshing = self.problem, self.point, self._barrier, self._refreshing

        def step_with(weights: Floats, may_ridge: bool = True) -> Floats:
            weights = weights + barrier.weights(point.eta) if barrier else weights
            joint = self._information(weights, refreshing.information_error(self.progress), may_ridge)
            typical_weight = np.abs(joint.equations.diagonal).sum() / len(scores)
            step = joint.solve(totals, float(scores @ scores / typical_weight), refreshing.step_error(self.progress))
            self.fell_short = joint.equations.fell_short
            return step

        if problem.is_linear or not self._uses_observed:
            return step_with(point.weights)
        observed = problem.family.observed(problem.y, problem.link.means(point.eta)) * problem.weights
        with suppress(NotPositive):
            return step_with(observed, may_ridge=False)
        return step_with(np.maximum(np.abs(observed), 0 if barrier else _LEAST_CURVATURE * point.weights))

    def _propose(self) -> tuple[Floats, float, float]:
        point, unit = self.point, self.problem.unit
        scores = point.scores + self._barrier.scores(point.eta) if self._barrier else point.scores
        totals = self.design.project(scores).score
        step = self._solve(scores, totals)
        self._move = move = self.design.predict(step)
        if self.rule.is_large and self.cycles <= _REGULAR_CYCLES:
            size = max(move.max(), -move.min()) / unit
        else:
            size = np.max(np.abs(move) / np.maximum(np.abs(point.eta), unit))
        return step, float(step @ totals), float(size)

    def _take_last_step(self) -> None:
        if self.converged and not self._barrier:
            self.coefficients, eta = self.coefficients + self.step, self.point.eta + self._move
            self.point = self.point._replace(eta=eta, deviance=self.deviance - self.progress.decrement)

    def _search(self) -> bool:
        eta, move, barrier, progress = self.point.eta, self._move, self._barrier, self.progress

        def objective(point: Point) -> float:
            return point.deviance + (barrier.value(point.eta) if barrier else 0)

        found = backtrack(
            lambda length: point_at(self.problem, eta + length * move),
            objective,
            objective(self.point),
            progress.decrement,
            progress.noise,
            barrier.longest(eta, move) if barrier else 1.0,
            shares=STEP_LENGTHS,
        )
        if found is None:
            return False
        if barrier:
            barrier.update(eta, move, progress.decrement)
        self._refreshing.note(progress, self.cycles)
        self.point, length = found
        self.coefficients, self.cycles = self.coefficients + length * self.step, self.cycles + 1
        if self.cycles >= _EARLY_CYCLES and progress.decrement_rate > QUADRATIC_RATE:
            self._uses_observed = self._uses_observed or not self._is_canonical()
        return True

    def _is_canonical(self) -> bool:
        """Whether the observed information equals the expected, as judged from the first thousand rows."""
        family, y, means = self.problem.family, self.problem.y[:1000], self.problem.link.means(self.point.eta[:1000])
        return np.allclose(family.observed(y, means), family.scoring(y, means)[1], rtol=_SAME_WEIGHTS, atol=0)

    @property
    def resting(self) -> Bools:
        """Which rows lie on the boundary of the valid means."""
        return self._barrier.resting(self.point.eta) if self._barrier else np.zeros(self.design.rows, bool)

    def final_information(self, firmness: float = 1.0) -> JointInformation:
        """The expected information, with any rows on the boundary held there. If it is inexact, the fit has failed."""
        weights = self.point.weights
        weights = held(self.problem, weights, self.resting, firmness) if self._barrier else weights
        joint = self._information(weights, self._refreshing.final_error)
        self.fell_short |= joint.fell_short
        self.converged &= not (self.fell_short or self._is_ridged)
        return joint
