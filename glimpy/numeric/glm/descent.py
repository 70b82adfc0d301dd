"""Minimises a GLM's deviance by Fisher scoring (IRLS) or Newton's method, with a backtracking line search.

`Iteration` is the loop and `StoppingRule` says when it ends, however the steps are found. `Descent` finds them by
factorising X'WX, and its `RefreshingRule` says when that matrix is worth forming again.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import Information, NotPositive, reciprocal, with_least_ridge
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.boundary import constrained_step
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.optimise.line_search import HALVINGS, backtrack
from glimpy.numeric.support.arrays import Floats

LARGE = 40_000
"""From this many rows, forming X'WX costs enough to be put off while an earlier one still serves."""
TOLERANCE = 1e-6
"""The default bound on the last step of a large fit. It leaves two digits beyond the four that are printed."""
FULL_ACCURACY = 1e-10
"""The bound on the last step of a small fit, both relative and in standard errors, since its cycles cost little."""
_LARGE_FIT_ACCURACY = 1e-2
"""The bound on the last step of a large fit, in standard errors. The step is still taken, so far less error is left."""
_SCORE_ROUNDING = 1e-14
"""The relative rounding error of the score. It is all that is left of the decrement in an exact fit."""
_STALLED = 0.8
"""A decrement that keeps this share of its last value has stopped falling."""
_DRIFT = 1e-4
"""A relative step of this size would show in the four digits that are printed."""
_UNDETECTABLE = 1e4
"""A line search may fail to detect a fall of up to this many times the estimated rounding error of the deviance."""
STEP_LENGTHS = (*HALVINGS[:5], *(HALVINGS[4] * 0.1**count for count in range(1, 116)))
"""A step is halved four times and then cut by tenths, since vanishing weights can make it 10¹⁰⁰ times too long."""
_SCORING_CYCLES = 5
"""Most fits end within this many cycles of Fisher scoring, and so take the very path that GLIM's took."""
QUADRATIC_RATE = 0.01
"""Near the optimum, steps that shrink by less than this factor show that convergence is only linear."""
_SLOW_RATE = 0.35
"""Steps that shrink by less than this factor gain under half a digit a pass, and a fresh X'WX then costs less."""
_HOPED_RATE = 0.1
"""The rate assumed for a first step whose information is worth trying for a second. It is typical of a pilot sample."""
_LONG_STEP = 0.15
"""A step this long changes the weights by more than a pilot sample errs, so the sample's X'WX is formed again."""
_DRAGGED = 1e-4
"""A step drags a row onto a boundary that repels it, if it leaves only this share of the row's distance from there."""
_SHORT_OF_EDGE = 0.9
"""The length that is first tried for such a step."""


class Progress(NamedTuple):
    """What a proposed step says of convergence.

    `decrement` is Newton's, score'step: the fall in deviance that a quadratic model predicts. `size` is the step's
    largest relative change. `noise` is the rounding error of the deviance, and a decrement up to `negligible` is within
    the tolerance. `rate` is the factor by which the steps are shrinking, judged by both size and decrement.
    """

    decrement: float = math.inf
    size: float = math.inf
    noise: float = 0.0
    negligible: float = 0.0
    decrement_rate: float = 1.0
    rate: float = 1.0

    @property
    def has_stalled(self) -> bool:
        """Whether the decrement is lost in rounding, and has stopped falling."""
        return self.decrement < self.noise and self.decrement_rate**2 > _STALLED

    @property
    def is_at_rest(self) -> bool:
        """Steps that stay large while the deviance stands still are a drift towards infinity, not an optimum."""
        return self.size < _DRIFT


class StoppingRule(NamedTuple):
    """A fit ends when its step is small both in itself and in standard errors, or when only rounding error is left.

    `first_rate` stands for the rate until two steps can be compared. If `good_enough` is above 0, the fit also ends
    once the decrement is below that multiple of the mean deviance.
    """

    problem: Problem
    requested: float
    is_large: bool
    first_rate: float = 1.0
    good_enough: float = 0.0

    @property
    def tolerance(self) -> float:
        return self.requested if self.is_large else FULL_ACCURACY

    def assess(self, decrement: float, size: float, deviance: float, before: Progress) -> Progress:
        problem, accuracy = self.problem, _LARGE_FIT_ACCURACY if self.is_large else FULL_ACCURACY
        negligible = accuracy**2 * abs(deviance) / problem.design.rows + _SCORE_ROUNDING**2 * problem.signal
        decrement_rate = math.sqrt(abs(decrement / (before.decrement or math.inf)))
        is_first = math.isinf(before.decrement)
        rate = self.first_rate if is_first else max(decrement_rate, size / (before.size or math.inf))
        return Progress(decrement, size, problem.noise(deviance), negligible, decrement_rate, rate)

    def is_met(self, progress: Progress) -> bool:
        return progress.size <= self.tolerance and progress.decrement <= progress.negligible

    def is_good_enough(self, progress: Progress, deviance: float) -> bool:
        return self.good_enough > 0 and progress.decrement < self.good_enough * deviance / self.problem.design.rows

    def will_be_met(self, progress: Progress) -> bool:
        """Whether the next step should meet the rule, even if it is three times the size that the rate predicts."""
        size, decrement = 3 * progress.size * progress.rate, progress.decrement * progress.rate**2
        return not self.good_enough and self.is_met(progress._replace(size=size, decrement=decrement))

    def is_met_at_cycle_limit(self, progress: Progress) -> bool:
        """The printed digits must be right. If steps at least halve, all the rest add up to under twice this one."""
        return progress.size <= self.requested / 10 and progress.rate < 0.5


class Iteration(ABC):
    """The state of a fit, which has ended once it has `converged` or is `stuck`. `step` is the last one proposed."""

    fell_short = False
    """Whether the equations for the last step were not solved accurately, as can happen to an iterative solver."""

    def __init__(self, rule: StoppingRule, coefficients: Floats):
        self.rule, self.problem, self.coefficients = rule, rule.problem, coefficients
        self.cycles, self.converged, self.stuck = 0, False, False
        self.step, self.progress = np.zeros_like(coefficients), Progress()

    @property
    @abstractmethod
    def deviance(self) -> float: ...

    @property
    @abstractmethod
    def is_exact(self) -> bool:
        """Whether the step is for the true deviance and information, so that a small one shows an optimum."""

    @abstractmethod
    def _propose(self) -> tuple[Floats, float, float]:
        """Returns the next step, its Newton decrement and its relative size."""

    @abstractmethod
    def _search(self) -> bool:
        """Moves along the step by a line search. Returns False if no further progress can be made."""

    @abstractmethod
    def _take_last_step(self) -> None:
        """Adds a step that is too small to be worth checking by another pass over the data."""

    @property
    def has_ended(self) -> bool:
        return self.converged or self.stuck

    def run(self, most_cycles: int, watch: Callable[[int, float], None] | None = None) -> None:
        """Advances until the fit has ended or has taken `most_cycles` in all. `watch` hears each cycle's deviance."""
        while self.cycles < most_cycles and not self.has_ended:
            before = self.cycles
            self.advance()
            if watch and self.cycles > before:
                watch(self.cycles, self.deviance)

    def run_roughly(self, most_cycles: int, good_enough: float) -> None:
        """Ends once the decrement is below `good_enough` times the mean deviance, without an exact information."""
        self.rule = self.rule._replace(good_enough=good_enough)
        self.run(most_cycles)

    def advance(self, at_cycle_limit: bool = False) -> None:
        """Takes one step, or finds that none is needed. At the cycle limit it only tests for convergence."""
        rule, (self.step, decrement, size) = self.rule, self._propose()
        self.progress = progress = rule.assess(decrement, size, self.deviance, self.progress)
        is_final = self.is_exact and (rule.is_met(progress) or progress.has_stalled)
        if is_final or rule.is_good_enough(progress, self.deviance):
            self._end(progress.is_at_rest or rule.good_enough > 0)
            self._take_last_step()
        elif at_cycle_limit:
            self.converged = self.is_exact and rule.is_met_at_cycle_limit(progress) and not self.fell_short
        elif not self._search():
            self._end(self.is_exact and progress.is_at_rest and decrement < _UNDETECTABLE * progress.noise)

    def _end(self, is_optimum: bool) -> None:
        self.converged = is_optimum and not self.fell_short
        self.stuck = not self.converged


def ridged_information(design: Design, sums: Sums) -> Information:
    """The factorised information, with the least ridge that it needs if the weights have made it singular."""
    gram = sums.gram
    assert gram is not None
    information, ridge = with_least_ridge(lambda ridge: gram.factorise(ridge) if ridge else design.factorise(sums))
    return information._replace(inflation=math.inf) if ridge else information


class RefreshingRule(NamedTuple):
    """Says which information the next step has. A small fit forms X'WX at every cycle, and a linear one only once.

    A fit that `reuses_information` keeps an earlier X'WX, or a sample's, so that most passes need only the score.
    """

    reuses_information: bool
    is_linear: bool

    def wants_observed(self, progress: Progress, cycles: int) -> bool:
        """Whether Fisher scoring has proved slow, so that Newton's method should take over."""
        slow = _SLOW_RATE if self.reuses_information else QUADRATIC_RATE
        return cycles + 1 >= _SCORING_CYCLES and progress.rate > slow

    def wants_pilot(self, progress: Progress, cycles: int) -> bool:
        """Whether the fit is still so far from the optimum that a sample's X'WX is as good as the exact one."""
        return progress.size > _LONG_STEP and cycles < _SCORING_CYCLES

    def wants_exact(self, progress: Progress, stopping: StoppingRule) -> bool:
        """The exact X'WX is needed to speed up slow steps, and at the last point for the standard errors."""
        is_due = progress.rate > _SLOW_RATE or progress.has_stalled or stopping.will_be_met(progress)
        return not self.is_linear and (is_due or not self.reuses_information)


class Descent(Iteration):
    """Starts with Fisher scoring, as GLIM does, and turns to the observed information if that is slow.

    `guide` is an approximate information to begin with, and a `pilot` sample renews it while the steps are long. Steps
    that use an inexact information are corrected by limited-memory BFGS (Nocedal and Wright, 2006, section 7.2).
    """

    def __init__(
        self,
        problem: Problem,
        coefficients: Floats,
        guide: Information | None = None,
        newton: bool = False,
        tolerance: float = TOLERANCE,
        pilot: Problem | None = None,
    ):
        reuses = problem.design.rows >= LARGE and not problem.is_constrained
        guide = guide if reuses or problem.is_linear else None
        # With many absorbed levels X'WX is costly, so the first is tried for a second step, as a guide is.
        first_rate = _HOPED_RATE if guide or (reuses and problem.design.levels) else 1.0
        super().__init__(StoppingRule(problem, tolerance, reuses, first_rate), coefficients)
        self._refreshing, self._pilot = RefreshingRule(reuses, problem.is_linear), pilot
        self._curvature: Curvature = "observed" if newton or problem.is_constrained else "expected"
        self._secants: list[tuple[Floats, Floats]] = []
        self.has_expected_information = True
        self.sums = problem.evaluate(coefficients, None if guide else self._curvature)
        if math.isfinite(self.sums.deviance):
            self.information = guide or self._factorise()

    @property
    def deviance(self) -> float:
        return self.sums.deviance

    @property
    def is_exact(self) -> bool:
        return self.sums.gram is not None or self.problem.is_linear

    def _factorise(self) -> Information:
        """Where the observed information is not positive definite, the absolute values of its weights are used."""
        self._secants = []
        self.has_expected_information = self._curvature == "expected"
        if self.has_expected_information:
            return ridged_information(self.problem.design, self.sums)
        try:
            return self.problem.design.factorise(self.sums)
        except NotPositive:
            return ridged_information(self.problem.design, self.problem.evaluate(self.coefficients, "absolute"))

    def _refresh(self) -> None:
        self.sums = self.problem.evaluate(self.coefficients, self._curvature)
        self.information = self._factorise()

    def _bfgs_step(self) -> Floats:
        """The two-loop recursion. Each secant is an earlier step, with the fall in the score along it."""
        score, shares = self.sums.score, []
        for move, change in reversed(self._secants):
            shares.append(move @ score / (move @ change))
            score = score - shares[-1] * change
        step = self.information.solve(score)
        for (move, change), share in zip(self._secants, reversed(shares)):
            step += (share - change @ step / (move @ change)) * move
        return step

    def _propose(self) -> tuple[Floats, float, float]:
        problem, start, score = self.problem, self.coefficients, self.sums.score
        is_constrained = problem.is_constrained
        step = constrained_step(problem, start, self.information, score) if is_constrained else self._bfgs_step()
        scales = np.maximum(problem.unit / problem.design.spreads, np.abs(start))
        return step, float(step @ score), float((np.abs(step) / scales).max(initial=0))

    def _take_last_step(self) -> None:
        if self.rule.is_large or self.problem.is_linear or self.rule.good_enough:
            self.coefficients = self.coefficients + self.step
            self.sums = self.sums._replace(deviance=self.deviance - self.progress.decrement)

    def _longest(self) -> float:
        problem, start = self.problem, self.coefficients
        if not problem.is_constrained:
            return 1.0
        drags_a_row = problem.strands_a_row(problem.eta(start + self.step), problem.eta(start), _DRAGGED)
        return _SHORT_OF_EDGE if drags_a_row else 1.0

    def _search(self) -> bool:
        refreshing, progress, start, longest = self._refreshing, self.progress, self.coefficients, self._longest()
        if self.is_exact and refreshing.wants_observed(progress, self.cycles):
            self._curvature = "observed"
        pilot = self._pilot if refreshing.wants_pilot(progress, self.cycles) else None
        curvature = self._curvature if not pilot and refreshing.wants_exact(progress, self.rule) else None

        def moved(length: float) -> Sums:
            return self.problem.evaluate(start + length * self.step, curvature if length == longest else None)

        # If a step from an inexact information fails twice, it is cheaper to refresh that than to search on.
        lengths = STEP_LENGTHS if self.is_exact else STEP_LENGTHS[:2]
        decrement, noise = progress.decrement, progress.noise
        found = backtrack(moved, lambda sums: sums.deviance, self.deviance, decrement, noise, longest, shares=lengths)
        if found:
            sums, length = found
            if length == longest or (start + length * self.step != start).any():
                self._accept(sums, length, length < longest, pilot)
                return True
        if self.is_exact:
            return False
        self._refresh()
        return True

    def _accept(self, sums: Sums, length: float, was_shortened: bool, pilot: Problem | None) -> None:
        """Moves to the new point, and brings the information up to date by the best means at hand."""
        change = self.sums.score - sums.score
        self.coefficients, self.sums = self.coefficients + length * self.step, sums
        self.cycles += 1
        if self.problem.is_linear:
            return
        if sums.gram is not None:
            self.information = self._factorise()
        elif was_shortened:
            self._refresh()
        elif pilot:
            self.information = ridged_information(pilot.design, pilot.evaluate(self.coefficients, "expected"))
            self._secants = []
        else:
            if self.step @ change > 0:
                self._secants.append((self.step, change))
            if sums.level_weights is not None and self.has_expected_information:
                # A few secants cannot correct thousands of levels, but their own weights come with the score.
                self.information = self.information._replace(variances=reciprocal(sums.level_weights))
