"""Minimises the deviance by Newton-like steps, none of which lets it rise."""

import math

import numpy as np

from glimpy.numeric.design.information import Information, NotPositive, reciprocal, with_least_ridge
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.glm.constraints import constrained_step
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.support.arrays import Floats

LARGE = 40_000
"""From this many rows, a pass for the information costs enough to be put off while an old one serves."""
_SCORING_CYCLES = 5
"""Most fits end within this many cycles, and so take the very path that GLIM's took."""
_SLOW = 0.35
"""Steps that shrink by less than this factor gain under half a digit a pass; a fresh information costs less."""
_DRIFT = 1e-4
"""A relative step that would show in the four digits that are printed."""
_LONG_STEP = 0.15
"""A step this long moves the weights by more than a pilot sample errs, so its information is worth renewing."""


def steady_information(design: Design, sums: Sums) -> Information:
    """The information, with as small a ridge as it needs where the weights have made it singular."""
    gram = sums.gram
    assert gram is not None
    information, ridge = with_least_ridge(lambda ridge: gram.factorise(ridge) if ridge else design.factorise(sums))
    return information._replace(inflation=math.inf) if ridge else information


class Descent:
    """Starts with Fisher scoring, as GLIM does, and turns to the observed information if that is slow.

    `guide` is an approximate information to begin with. Steps taken with it, or with one from an earlier
    cycle, need only the score, and are corrected by the BFGS formula. `tolerance` is on the linear predictor.
    While the steps are large, a `pilot` sample renews the guide.
    """

    def __init__(
        self,
        problem: Problem,
        coefficients: Floats,
        guide: Information | None = None,
        newton: bool = False,
        tolerance: float = 1e-6,
        pilot: Problem | None = None,
    ):
        self._pilot = pilot
        self.problem = problem
        self.coefficients = coefficients
        self.cycles = 0
        self.converged = self.stuck = self.is_settled = False
        self.is_expected = True
        self._printed = tolerance
        self.step = np.zeros_like(coefficients)
        self.decrement = math.inf
        self._reuses_information = problem.design.rows >= LARGE and not problem.is_constrained
        self._tolerance = tolerance if self._reuses_information else 1e-10
        self.curvature: Curvature = "observed" if newton or problem.is_constrained else "expected"
        self._size = math.inf
        self._pairs: list[tuple[Floats, Floats]] = []
        self._guided = guide is not None and (self._reuses_information or problem.is_linear)
        self.sums = problem.evaluate(coefficients, None if self._guided else self.curvature)
        if math.isfinite(self.sums.deviance):
            self.information = guide if guide and self._guided else self._factorise()

    @property
    def deviance(self) -> float:
        return self.sums.deviance

    @property
    def is_exact(self) -> bool:
        """Whether the information in hand is that at the current coefficients."""
        return self.sums.gram is not None or self.problem.is_linear

    def _factorise(self) -> Information:
        self._pairs = []
        self.is_expected = self.curvature == "expected"
        if self.is_expected:
            return steady_information(self.problem.design, self.sums)
        try:
            return self.problem.design.factorise(self.sums)
        except NotPositive:
            return steady_information(self.problem.design, self.problem.evaluate(self.coefficients, "absolute"))

    def _direction(self) -> Floats:
        score = self.sums.score
        if self.problem.is_constrained:
            return constrained_step(self.problem, self.coefficients, self.information, score)
        shares = []
        for move, change in reversed(self._pairs):
            shares.append(move @ score / (move @ change))
            score = score - shares[-1] * change
        step = self.information.solve(score)
        for (move, change), share in zip(self._pairs, reversed(shares)):
            step += (share - change @ step / (move @ change)) * move
        return step

    def advance(self, last: bool = False, rough: float | None = None) -> None:
        """Takes one step, or finds that none is needed; the `last` call only looks.

        With `rough`, the descent ends once a step promises less than that fall in the deviance, without the
        exact pass that standard errors need.
        """
        problem, spreads = self.problem, self.problem.design.spreads
        self.step = step = self._direction()
        decrement = float(step @ self.sums.score)
        size = float(np.max(np.abs(step) / np.maximum(problem.unit / spreads, np.abs(self.coefficients)), initial=0))
        rate = max(math.sqrt(abs(decrement / (self.decrement or math.inf))), size / (self._size or math.inf))
        if math.isinf(self.decrement):
            # Beside many absorbed levels the information is dear, so the first is tried for a second step.
            rate = 0.1 if self._guided or (self._reuses_information and problem.design.levels) else 1.0
        noise = problem.noise(self.deviance)
        scale = abs(self.deviance) / problem.design.rows
        enough = (1e-4 if self._reuses_information else 1e-20) * scale + 1e-28 * problem.signal
        at_rounding = decrement < noise and abs(decrement) > 0.8 * abs(self.decrement)
        self.decrement, self._size = decrement, size
        self.is_settled = size <= self._tolerance and decrement <= enough
        if (self.is_exact and (at_rounding or self.is_settled)) or (rough and decrement < rough):
            # Steps that stay large while the deviance stands still are a drift, not an optimum.
            self.converged = bool(rough) or size < _DRIFT
            self.stuck = not self.converged
            if self._reuses_information or problem.is_linear or rough:
                self.coefficients = self.coefficients + step
                self.sums = self.sums._replace(deviance=self.deviance - decrement)
            return
        if last:
            # The user's limit is met by a fit whose printed digits are right, if not yet its last ones.
            self.converged = self.is_exact and size <= 0.1 * self._printed and rate < 0.5
            return
        if (
            self.cycles >= _SCORING_CYCLES - 1
            and self.is_exact
            and rate > (_SLOW if self._reuses_information else 0.01)
        ):
            self.curvature = "observed"
        nearly_there = not rough and 3 * size * rate <= self._tolerance and decrement * rate**2 <= enough
        refresh = not problem.is_linear and (
            not self._reuses_information or rate > _SLOW or nearly_there or at_rounding
        )
        pilot = self._pilot if size > _LONG_STEP and self.cycles < _SCORING_CYCLES else None
        if self._search(step, decrement, noise, refresh and not pilot):
            if pilot and not self.is_exact:
                self.information = steady_information(pilot.design, pilot.evaluate(self.coefficients, "expected"))
                self._pairs = []
            return
        if self.is_exact:
            self.converged = decrement < 1e4 * noise and size < _DRIFT
            self.stuck = not self.converged
        else:
            self._refresh()

    def _refresh(self) -> None:
        self.sums = self.problem.evaluate(self.coefficients, self.curvature)
        self.information = self._factorise()

    def _drags_a_row(self, step: Floats) -> bool:
        """Whether the rows that a step brings to rest on an edge take with them one that may not rest there."""
        problem, start = self.problem, self.coefficients
        return problem.is_constrained and problem.strands_a_row(problem.eta(start + step), problem.eta(start), 1e-4)

    def _search(self, step: Floats, decrement: float, noise: float, refresh: bool) -> bool:
        """Backtracks until the deviance falls by a fair share of what the step promises."""
        length = 0.9 if self._drags_a_row(step) else 1.0
        for attempt in range(120 if self.is_exact else 2):
            moved = self.coefficients + length * step
            sums = self.problem.evaluate(moved, self.curvature if refresh and not attempt else None)
            if sums.deviance <= self.deviance - 0.1 * length * decrement + noise:
                break
            length *= 0.5 if attempt < 4 else 0.1
        else:
            return False
        if attempt and (moved == self.coefficients).all():
            return False
        change = self.sums.score - sums.score
        self.coefficients, self.sums = moved, sums
        self.cycles += 1
        if sums.gram is not None:
            self.information = self._factorise()
        elif attempt and not self.problem.is_linear:
            self._refresh()
        elif not self.problem.is_linear:
            if step @ change > 0:
                self._pairs.append((step, change))
            if sums.level_weights is not None and self.is_expected:
                # A few pairs cannot correct thousands of levels, but their own weights come with the score.
                self.information = self.information._replace(variances=reciprocal(sums.level_weights))
        return True
