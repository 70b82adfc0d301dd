"""Minimises the deviance by Newton's method, with steps that are solved iteratively."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.eliminated_factors.barrier import Barrier, held
from glimpy.numeric.eliminated_factors.crossed import BLOCK, crossed
from glimpy.numeric.eliminated_factors.information import Joint
from glimpy.numeric.glm.descent import LARGE
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.support.threads import over_blocks

_STALE = 0.1
"""A relative change in the weights beyond which the information of the columns is found again."""


class Point(NamedTuple):
    """The rows' linear predictors, their scores, and their expected weights."""

    eta: Floats
    deviance: float
    scores: Floats
    weights: Floats


def point_at(problem: Problem, eta: Floats) -> Point:
    scores, weights = np.empty(len(eta)), np.empty(len(eta))

    def work(blocks: Iterator[slice]) -> float:
        deviance = 0.0
        for rows in blocks:
            y, means, prior = problem.y[rows], problem.link.means(eta[rows]), problem.weight
            if any(((end.eta - eta[rows]) * end.side).min() <= 0 for end, _ in problem.edges):
                return math.inf
            scores[rows], weights[rows] = problem.family.scoring(y, means)
            deviance += problem.block_deviance(y, means, rows)
            if prior is not None:
                scores[rows] *= prior[rows]
                weights[rows] *= prior[rows]
        return deviance

    deviance = sum(over_blocks(work, len(eta), BLOCK))
    return Point(eta, deviance if math.isfinite(deviance + scores.sum() + weights.sum()) else math.inf, scores, weights)


class Descent:
    """Uses the expected information while that is quick, and then the observed wherever it is positive.

    `size` is the most by which the last `step` moved a linear predictor. `joint` is any information in hand.
    """

    def __init__(
        self, problem: Problem, coefficients: Floats, point: Point, joint: Joint | None, newton: bool, tolerance: float
    ):
        self.problem, self.design = problem, crossed(problem.design)
        self.coefficients, self.point = coefficients, point
        self.cycles, self.converged, self.stuck, self.fell_short = 0, False, False, False
        self.step, self.size = np.zeros_like(coefficients), math.inf
        self._joint, self._is_ridged, self._decrement = joint, False, math.inf
        self._is_large = problem.design.rows >= LARGE
        self._tolerance = tolerance if self._is_large else 1e-10
        self._barrier = Barrier(problem, point.eta, self._is_large) if problem.is_constrained else None
        self._may_be_stale = self._is_large and self._barrier is None
        self._observes = newton or self._barrier is not None

    def _inform(self, weights: Floats, share: float, may_ridge: bool = True) -> Joint:
        """The information for these weights, to within `share`; or one near enough for a step."""
        if (joint := self._joint) is not None:
            if (joint.weights is weights or self.problem.is_linear) and joint.error <= max(share, 1e-10):
                return joint
            some, before = weights[::97], joint.weights[::97]
            if self._may_be_stale and share > self._last_share and np.abs(some - before).sum() < _STALE * some.sum():
                return joint.reweighted(weights)
        joint = Joint(self.design, weights, joint, share)
        for ridge in (0.0, 1e-12, 1e-8, 1e-4) if may_ridge else (0.0,):
            with suppress(NotPositive):
                self._joint, self._is_ridged = joint.factorised(ridge), ridge > 0
                return joint
        if may_ridge:
            raise FitError("the weights of this fit overflow", "Rescale the response or the variates.")
        raise NotPositive

    def _direction(self, scores: Floats, totals: Floats) -> Floats:
        problem, point, barrier = self.problem, self.point, self._barrier
        share = self._last_share if self.size**2 < self._tolerance else 1e-3
        # An error in a step far from the optimum is lost in that of Newton's method.
        accuracy = float(np.clip(self.size / 100, 1e-4, 1e-2)) if self._may_be_stale else 1e-8

        def step_with(weights: Floats, may_ridge: bool = True) -> Floats:
            joint = self._inform(weights + barrier.weights(point.eta) if barrier else weights, share, may_ridge)
            typical = np.abs(joint.equations.diagonal).sum() / len(scores)
            step = joint.solve(totals, float(scores @ scores / typical), accuracy)
            self.fell_short = joint.equations.fell_short
            return step

        if problem.is_linear or not self._observes:
            return step_with(point.weights)
        observed = problem.family.observed(problem.y, problem.link.means(point.eta)) * problem.weights
        with suppress(NotPositive):
            return step_with(observed, may_ridge=False)
        # Where the deviance is not convex, the sizes of the curvatures still keep the step in proportion.
        return step_with(np.maximum(np.abs(observed), 0 if barrier else 0.1 * point.weights))

    @property
    def _last_share(self) -> float:
        return self._tolerance if self._is_large else 1e-12

    def advance(self, last: bool = False) -> None:
        """Takes one step, or finds that none is needed; the `last` call only looks."""
        problem, point, barrier = self.problem, self.point, self._barrier
        scores = point.scores + barrier.scores(point.eta) if barrier else point.scores
        totals = self.design.project(scores).score
        self.step = self._direction(scores, totals)
        move, decrement = self.design.predict(self.step), float(self.step @ totals)
        size = max(float(move.max()), -float(move.min())) / problem.unit
        if self.cycles > 6 or not self._is_large:
            size = float(np.max(np.abs(move) / np.maximum(np.abs(point.eta), problem.unit)))
        noise, is_free = problem.noise(point.deviance), barrier is None or barrier.has_faded
        enough = (1e-4 if self._is_large else 1e-20) * point.deviance / len(move) + 1e-28 * problem.signal
        at_rounding = decrement < noise and abs(decrement) > 0.8 * abs(self._decrement)
        rate, self._decrement, self.size = math.sqrt(abs(decrement / (self._decrement or math.inf))), decrement, size
        self._may_be_stale &= rate < 0.3 or self.cycles < 3
        if is_free and (at_rounding or (size <= self._tolerance and decrement <= enough)):
            # Steps that stay large while the deviance stands still are a drift, not an optimum.
            self._stop(size < 1e-4)
            if self.converged and not barrier:
                self.coefficients = self.coefficients + self.step
                self.point = point._replace(eta=point.eta + move, deviance=point.deviance - decrement)
        elif last:
            self.converged = is_free and size <= 1e-7 and not self.fell_short
        elif not self._search(move, decrement, noise):
            self._stop(is_free and decrement < 1e4 * noise and size < 1e-4)
        elif self.cycles >= 3 and rate > 0.01:
            self._observes = self._observes or not self._is_canonical()

    def _is_canonical(self) -> bool:
        """Whether the observed information is the expected."""
        family, y, means = self.problem.family, self.problem.y[:1000], self.problem.link.means(self.point.eta[:1000])
        return np.allclose(family.observed(y, means), family.scoring(y, means)[1], rtol=1e-9, atol=0)

    def _stop(self, is_optimum: bool) -> None:
        self.converged = is_optimum and not self.fell_short
        self.stuck = not self.converged

    def _search(self, move: Floats, decrement: float, noise: float) -> bool:
        """Backtracks until the deviance falls by a fair share of what the step promises."""
        eta, barrier = self.point.eta, self._barrier
        length = barrier.longest(eta, move) if barrier else 1.0
        before = self.point.deviance + (barrier.value(eta) if barrier else 0)
        for attempt in range(60):
            point = point_at(self.problem, eta + length * move)
            after = point.deviance + (barrier.value(point.eta) if barrier else 0)
            if after <= before - 0.1 * length * decrement + noise:
                if barrier:
                    barrier.follow(eta, move, decrement)
                self.coefficients, self.point = self.coefficients + length * self.step, point
                self.cycles += 1
                return True
            length *= 0.5 if attempt < 8 else 0.1
        return False

    @property
    def resting(self) -> Bools:
        return self._barrier.resting(self.point.eta) if self._barrier else np.zeros(self.design.rows, bool)

    def information(self, firmness: float = 1.0) -> Joint:
        """The expected one, with the rows that rest on an edge held there."""
        weights = self.point.weights
        joint = self._inform(
            held(self.problem, weights, self.resting, firmness) if self._barrier else weights, self._last_share
        )
        self.fell_short |= joint.fell_short
        self.converged &= not (self.fell_short or self._is_ridged)
        return joint
