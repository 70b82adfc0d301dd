"""The deviances that can be smoothed: a GLM's, and any likelihood's. Each is minimised by its own solver."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from typing import Protocol

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import Gram, NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.descent import LARGE, Descent
from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.glm.start import pilot
from glimpy.numeric.likelihood.newton import descend
from glimpy.numeric.likelihood.objective import Evaluation, Objective, approximate_information, reach
from glimpy.numeric.mixed.responses import Responses
from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.smoothing.criterion import Local, Point
from glimpy.numeric.smoothing.factors import MixedDesign, factorised, with_penalty
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError

_NEAR_ENOUGH = 1e-5
"""A large fit takes a step without another pass if it predicts a smaller fall than this in the scaled deviance."""
_AT_MINIMUM = 1e-16
"""A smaller fit goes on to this predicted fall, where the coefficients are within 1e-8 of a standard error."""
_SAME_WEIGHTS = 1e-10
"""Observed and expected weights that agree to this relative error show that the link is canonical."""
_DIFFERENCE_STEP = 1e-4
"""The linear predictor moves by this much for a central difference of the information."""
_NO_MOVE = 1e-12
"""A direction that moves the linear predictor by less is only rounding error."""
_DEPENDENT = 1e-10
"""Directions whose Gram matrix has a smaller relative eigenvalue are taken to be linearly dependent."""


class Surface(Protocol):
    """A deviance as a function of the coefficients. It `is_large` if its passes over the data cost more than all
    else."""

    is_large: bool
    is_quadratic: bool

    def local(self, coefficients: Floats) -> Local | None:
        """With the observed information. It is None where the coefficients are not valid."""

    def approximate(self, coefficients: Floats) -> Local | None:
        """The same, but the information may come from a sample."""

    def minimum(self, penalty: Floats, start: Floats) -> Local | None:
        """At the least penalised deviance, for the diagonal `penalty`; or None if that is not found."""

    def log_det_gradient(self, point: Point) -> Floats | None:
        """The gradient of log det (H + S) in the coefficients. It need be right only along `coefficient_slopes`."""


def _log_det_gradient(
    problem: Problem, coefficients: Floats, row_variances: Callable[[Design], Floats], is_observed: bool
) -> Floats:
    """X'(v dw/dη), where v is the variance of each row's linear predictor and w is its weight."""
    eta = problem.eta(coefficients)
    slopes = Responses(problem, np.ones(1)).at(eta).weight_slopes(observed=is_observed)
    slopes = np.where(np.isfinite(slopes) & ~problem.on_edge(eta), slopes, 0)
    return problem.design.project(row_variances(problem.design) * slopes).score


class GlmSurface:
    def __init__(self, problem: Problem):
        self.problem, self.is_quadratic, self.is_large = problem, problem.is_linear, problem.design.rows >= LARGE
        self._last: tuple[Floats, Curvature, Sums] | None = None

    @lazy
    def _is_canonical(self) -> bool:
        problem, rows = self.problem, self.problem.design.rows
        means = problem.link.means(np.array([problem.typical_eta + 0.01 * problem.unit]))
        y = problem.y[np.arange(0, rows, max(1, rows // 100))]
        observed, expected = problem.family.observed(y, means), problem.family.scoring(y, means)[1]
        return not problem.edges and bool(np.ptp(y) > 0 and np.allclose(observed, expected, _SAME_WEIGHTS, atol=0))

    def _sums(self, coefficients: Floats, curvature: Curvature | None) -> Sums:
        """The last pass that gave an information is kept, since it is often asked for again."""
        curvature = "expected" if curvature and self._is_canonical else curvature
        if self._last:
            last_coefficients, last_curvature, sums = self._last
            if last_coefficients is coefficients and curvature in (None, last_curvature):
                return sums
        sums = self.problem.evaluate(coefficients, curvature)
        self._last = (coefficients, curvature, sums) if curvature else self._last
        return sums

    def local(self, coefficients: Floats, curvature: Curvature = "observed") -> Local | None:
        problem, sums = self.problem, self._sums(coefficients, curvature)
        if sums.gram is None or not math.isfinite(sums.deviance):
            return None
        on_edge = problem.is_constrained and bool(problem.on_edge(problem.eta(coefficients)).any())
        return Local(coefficients, sums.deviance, sums.score, sums.gram, on_edge)

    @lazy
    def _pilot(self) -> Problem | None:
        return None if self.problem.is_constrained else pilot(self.problem)

    def approximate(self, coefficients: Floats) -> Local | None:
        if self._pilot is None:
            return self.local(coefficients)
        sums, gram = self.problem.evaluate(coefficients), self._pilot.evaluate(coefficients, "expected").gram
        return Local(coefficients, sums.deviance, sums.score, gram) if gram and math.isfinite(sums.deviance) else None

    def _newton_step(self, local: Local, penalty: Floats) -> Step[Local]:
        step = factorised(local.gram, penalty).solve(score := local.penalised_score(penalty))
        return Step(lambda length: self.local(local.coefficients + length * step), float(score @ step))

    def minimum(self, penalty: Floats, start: Floats) -> Local | None:
        if (local := self.local(start)) is None:
            return None
        tolerance = (_NEAR_ENOUGH if self.is_large else _AT_MINIMUM) * local.deviance / self.problem.design.rows
        if isinstance(self.problem.design, MixedDesign):
            return self._by_newton(penalty, local, tolerance)
        with suppress(NotPositive):
            if self.is_large and not local.on_edge and self._newton_step(local, penalty).decrement < tolerance:
                return local
        return self._by_descent(penalty, start)

    def _by_newton(self, penalty: Floats, start: Local, tolerance: float) -> Local | None:
        """For the blocked factorisation, which the GLM's own descent cannot use."""

        def step_from(local: Local) -> Step[Local]:
            """Where the observed information is not positive definite, the expected one gives the step."""
            with suppress(NotPositive):
                return self._newton_step(local, penalty)
            return self._newton_step(self.local(local.coefficients, "expected") or local, penalty)

        try:
            found = minimise(start, lambda at: at.penalised_deviance(penalty), step_from, tolerance, self.problem.noise)
        except NotPositive:
            return None
        return found.point if found.converged else None

    def _by_descent(self, penalty: Floats, start: Floats) -> Local | None:
        """By the GLM's own descent, which keeps to the valid means, on a copy of the problem that adds the penalty."""

        def evaluate(coefficients: Floats, curvature: Curvature | None = None) -> Sums:
            sums, gradient = self._sums(coefficients, curvature), penalty * coefficients
            gram = sums.gram and with_penalty(sums.gram, penalty)
            return Sums(sums.deviance + float(coefficients @ gradient), sums.score - gradient, gram)

        # The signal draws the sample of attached data, which the copy and the original must share.
        signal, penalised = self.problem.signal, copy(self.problem)
        vars(penalised).update(evaluate=evaluate, signal=signal)
        try:
            descent, last = Descent(penalised, start, newton=True), start
            while descent.cycles < MOST_CYCLES and not (descent.converged or descent.stuck):
                last = descent.coefficients
                descent.advance()
        except FitError:
            return None
        return self.local(last) if descent.converged else None

    def log_det_gradient(self, point: Point) -> Floats | None:
        """In a large fit it moves the smoothing parameters so little that a sample gives it well enough."""
        if self.is_quadratic:
            return None
        problem = (self.problem.design.is_in_memory and self._pilot) or self.problem
        coefficients = point.approximation.local.coefficients
        return total(_log_det_gradient, problem, coefficients, point.factor.row_variances, not self._is_canonical)


class _PenalisedEvaluation:
    def __init__(self, at: Evaluation, penalty: Floats, coefficients: Floats):
        self._at, self._penalty, self._coefficients = at, penalty, coefficients
        self.deviance = at.deviance + float(penalty @ coefficients**2)

    @lazy
    def score(self) -> Floats:
        return self._at.score - self._penalty * self._coefficients

    @lazy
    def information(self) -> Floats:
        return self._at.information + np.diag(self._penalty)

    @lazy
    def approximate_information(self) -> Floats:
        return approximate_information(self._at) + np.diag(self._penalty)

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        return self._at.unit_scores()


class PenalisedObjective:
    """An objective with β'Sβ added to its deviance, where `penalty` is the diagonal of S."""

    def __init__(self, objective: Objective, penalty: Floats):
        self._objective, self._penalty, self.moves = objective, penalty, objective.moves
        self.size, self.rows, self.typical_weight = objective.size, objective.rows, objective.typical_weight
        self.metric = objective.metric + np.diag(penalty)

    def at(self, coefficients: Floats) -> Evaluation:
        return _PenalisedEvaluation(self._objective.at(coefficients), self._penalty, coefficients)


class LikelihoodSurface:
    """The rows of `flat` are the directions in which estimates have run to infinity. No step is taken along them."""

    is_quadratic = False

    def __init__(self, objective: Objective, flat: Floats):
        self.objective, self.is_large = objective, objective.rows >= LARGE
        self._free = np.linalg.qr(objective.metric @ flat.T, mode="complete")[0][:, len(flat) :] if len(flat) else None
        # Any information along those directions keeps the determinant finite, and changes it only by a constant.
        self._along_flat = objective.metric @ flat.T @ flat @ objective.metric / objective.rows

    def local(self, coefficients: Floats) -> Local | None:
        at = self.objective.at(coefficients)
        if not (math.isfinite(at.deviance) and np.isfinite(at.information).all()):
            return None
        gram = Gram(at.information + self._along_flat, np.zeros((0, len(coefficients))), np.zeros(0))
        return Local(coefficients, at.deviance, at.score, gram)

    approximate = local

    def minimum(self, penalty: Floats, start: Floats) -> Local | None:
        found = descend(PenalisedObjective(self.objective, penalty), start, Control(), self._free)
        return self.local(found.coefficients) if found.converged else None

    def log_det_gradient(self, point: Point) -> Floats | None:
        """By a central difference of the information along each of the `coefficient_slopes`."""
        objective, here, root = self.objective, point.approximation.local.coefficients, point.factor.root
        slopes = point.coefficient_slopes
        directions = np.array([slope / length for slope in slopes if (length := reach(objective, slope)) > _NO_MOVE])
        if not len(directions):
            return None
        steps = _DIFFERENCE_STEP * directions
        changes = (objective.at(here + step).information - objective.at(here - step).information for step in steps)
        derivatives = np.nan_to_num([np.sum((change @ root) * root) / (2 * _DIFFERENCE_STEP) for change in changes])
        duals = directions @ objective.metric
        return np.asarray(np.linalg.lstsq(duals @ directions.T, derivatives, rcond=_DEPENDENT)[0] @ duals)
