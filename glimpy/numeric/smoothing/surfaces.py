"""The deviances that can be smoothed: a GLM's, and any likelihood's. Each is minimised by its own solver."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from glimpy.numeric.design.information import Gram, NotPositive
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.glm.descent import LARGE, Descent
from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.glm.solution import full_root, row_variances
from glimpy.numeric.glm.start import pilot
from glimpy.numeric.likelihood.newton import descend
from glimpy.numeric.likelihood.objective import Evaluation, Objective, reach, rough_information
from glimpy.numeric.mixed.responses import Responses
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.smoothing.criterion import Local, Point
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError

_NEAR_ENOUGH = 1e-5
"""A fall in the deviance, over its scale. A large fit takes the step that promises it without looking again."""
_NUDGE = 1e-4
"""In the linear predictor, for a central difference of the information."""


@dataclass(frozen=True, eq=False)
class _PenalisedProblem(Problem):
    surface: "GlmSurface" = field(kw_only=True)
    penalty: Quadratic = field(kw_only=True)

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        return self.penalty.added_to(self.surface.sums(coefficients, curvature), coefficients)


class GlmSurface:
    def __init__(self, problem: Problem):
        self.problem, self.is_quadratic, self.is_large = problem, problem.is_linear, problem.design.rows >= LARGE
        self._last: tuple[Floats, Curvature, Sums] | None = None

    @lazy
    def _is_canonical(self) -> bool:
        problem = self.problem
        means = problem.link.means(np.array([problem.typical_eta + 0.01 * problem.unit]))
        y = problem.y[:: max(1, len(problem.y) // 100)]
        observed, expected = problem.family.observed(y, means), problem.family.scoring(y, means)[1]
        return not problem.edges and bool(np.ptp(y) > 0 and np.allclose(observed, expected, rtol=1e-10, atol=0))

    def sums(self, coefficients: Floats, curvature: Curvature | None) -> Sums:
        """The last that had an information is not worked out again."""
        curvature = "expected" if curvature and self._is_canonical else curvature
        if self._last and self._last[0] is coefficients and curvature in (None, self._last[1]):
            return self._last[2]
        sums = self.problem.evaluate(coefficients, curvature)
        self._last = (coefficients, curvature, sums) if curvature else self._last
        return sums

    def local(self, coefficients: Floats, curvature: Curvature = "observed") -> Local | None:
        problem, sums = self.problem, self.sums(coefficients, curvature)
        if sums.gram is None or not math.isfinite(sums.deviance):
            return None
        on_edge = problem.is_constrained and bool(problem.on_edge(problem.eta(coefficients)).any())
        return Local(coefficients, sums.deviance, sums.score, sums.gram, on_edge)

    @lazy
    def _pilot(self) -> Problem | None:
        return None if self.problem.is_constrained else pilot(self.problem)

    def rough(self, coefficients: Floats) -> Local | None:
        if self._pilot is None:
            return self.local(coefficients)
        sums, gram = self.problem.evaluate(coefficients), self._pilot.evaluate(coefficients, "expected").gram
        return Local(coefficients, sums.deviance, sums.score, gram) if gram and math.isfinite(sums.deviance) else None

    def _is_near(self, penalty: Quadratic, local: Local) -> bool:
        sums = penalty.added_to(Sums(local.deviance, local.score, local.gram), local.coefficients)
        try:
            decrement = sums.score @ penalty.stiffened(local.gram).factorise().solve(sums.score)
        except NotPositive:
            return False
        return not local.on_edge and bool(decrement < _NEAR_ENOUGH * local.deviance / self.problem.design.rows)

    def lowest(self, penalty: Quadratic, start: Floats) -> Local | None:
        local, own = self.local(start), self.problem
        if local is None or (self.is_large and self._is_near(penalty, local)):
            return local
        problem = _PenalisedProblem(
            own.design, own.family, own.link, own.y, own.weight, own.offset, own.trials, surface=self, penalty=penalty
        )
        try:
            descent, last = Descent(problem, start, newton=True), start
            while descent.cycles < MOST_CYCLES and not (descent.converged or descent.stuck):
                last = descent.coefficients
                descent.advance()
        except FitError:
            return None
        return self.local(last) if descent.converged else None

    def pull(self, point: Point) -> Floats | None:
        """X'(h w'), for h the variance of each unit's predictor and w' the slope of its weight.

        In a large fit it moves the smoothness so little that a sample gives it well enough.
        """
        problem, local = self._pilot or self.problem, point.approximation.local
        if self.is_quadratic:
            return None
        eta = problem.eta(local.coefficients)
        slopes = Responses(problem, np.ones(1)).at(eta).weight_slopes(observed=not self._is_canonical)
        slopes = np.where(np.isfinite(slopes) & ~problem.on_edge(eta), slopes, 0)
        variances = row_variances(problem.design, full_root(point.information), point.information.variances)
        return problem.design.project(variances * slopes).score


class _PenalisedEvaluation:
    def __init__(self, at: Evaluation, penalty: Quadratic, coefficients: Floats):
        self._at, self._penalty, self._coefficients = at, penalty, coefficients
        self.deviance = at.deviance + penalty.value(coefficients)

    @lazy
    def score(self) -> Floats:
        return self._at.score - self._penalty.gradient(self._coefficients)

    @lazy
    def information(self) -> Floats:
        return self._at.information + self._penalty.matrix

    @lazy
    def rough_information(self) -> Floats:
        return rough_information(self._at) + self._penalty.matrix

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        return self._at.unit_scores()


class PenalisedObjective:
    def __init__(self, objective: Objective, penalty: Quadratic):
        self._objective, self._penalty, self.moves = objective, penalty, objective.moves
        self.size, self.rows, self.typical_weight = objective.size, objective.rows, objective.typical_weight
        self.metric = objective.metric + penalty.matrix

    def at(self, coefficients: Floats) -> Evaluation:
        return _PenalisedEvaluation(self._objective.at(coefficients), self._penalty, coefficients)


class LikelihoodSurface:
    """The likelihood is level along the rows of `flat`, where estimates have run off. They are left where they are."""

    is_quadratic = False

    def __init__(self, objective: Objective, flat: Floats):
        self.objective, self.is_large = objective, objective.rows >= LARGE
        self._free = np.linalg.qr(objective.metric @ flat.T, mode="complete")[0][:, len(flat) :] if len(flat) else None
        # Any information along them keeps the determinant finite, and changes it only by a constant.
        self._holding = objective.metric @ flat.T @ flat @ objective.metric / objective.rows

    def local(self, coefficients: Floats) -> Local | None:
        at = self.objective.at(coefficients)
        if not (math.isfinite(at.deviance) and np.isfinite(at.information).all()):
            return None
        gram = Gram(at.information + self._holding, np.zeros((0, len(coefficients))), np.zeros(0))
        return Local(coefficients, at.deviance, at.score, gram)

    rough = local

    def lowest(self, penalty: Quadratic, start: Floats) -> Local | None:
        found = descend(PenalisedObjective(self.objective, penalty), start, Control(), self._free)
        return self.local(found.coefficients) if found.converged else None

    def pull(self, point: Point) -> Floats | None:
        """From the change in the information along each move."""
        objective, here, root = self.objective, point.approximation.local.coefficients, point.information.root
        moves = np.array([move / length for move in point.moves if (length := reach(objective, move)) > 1e-12])
        if not len(moves):
            return None
        changes = (
            objective.at(here + move).information - objective.at(here - move).information for move in _NUDGE * moves
        )
        slopes = np.array([np.sum((change @ root) * root) for change in changes]) / (2 * _NUDGE)
        spread = moves @ objective.metric
        return np.asarray(np.linalg.lstsq(spread @ moves.T, np.nan_to_num(slopes), rcond=1e-10)[0] @ spread)
