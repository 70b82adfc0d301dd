"""What takes several fits of the linked GLMs: an estimate of k, and errors that allow for the dispersions."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import negative_binomial
from glimpy.numeric.estimators.hierarchical.dispersion_model import Estimated
from glimpy.numeric.estimators.hierarchical.linked_glms import Hierarchy, Structure, fit_linked
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import linalg, optimize
from glimpy.numeric.support.failure import FitError

_NUDGE = 0.02
"""In a log dispersion or log k. Second differences of a likelihood that is good to 1e-9 then keep four digits."""
_LOG_K = (-5.0, 12.0)
"""The range searched, the top being relative to the mean. There the extra variance is 6e-6 of the Poisson's."""
_FLAT = 1e-2
"""A curvature of -2 log likelihood. Below it, a log dispersion has an error of over 14, and is at a boundary."""


def fit_linked_with_k(
    problem: Problem, start: Solution, structure: Structure, control: Control
) -> tuple[Hierarchy, Problem, float, float]:
    """The fit and its problem at the k that maximises the likelihood for dispersions; k, and its standard error."""

    def with_k(log_k: float) -> Problem:
        return replace(problem, family=negative_binomial(math.exp(log_k)))

    @cache
    def fitted(log_k: float) -> Hierarchy:
        return fit_linked(with_k(log_k), start, structure, Control(control.cycles))

    def criterion(log_k: float) -> float:
        return fitted(log_k).likelihoods[3 if structure.restricted else 2]

    bounds = _LOG_K[0], _LOG_K[1] + math.log1p(problem.typical_mean)
    best = float(optimize.minimize_scalar(criterion, bounds=bounds, options={"xatol": 1e-6}).x)
    if criterion(math.inf) <= criterion(best) + 1e-6:
        return fitted(math.inf), with_k(math.inf), math.inf, math.nan
    curvature = (criterion(best + _NUDGE) - 2 * criterion(best) + criterion(best - _NUDGE)) / _NUDGE**2
    k = math.exp(best)
    return fitted(best), with_k(best), k, k * math.sqrt(2 / curvature) if curvature > 0 else math.nan


def _unit_moves(design: Design) -> Floats:
    """Moves in a dispersion model's state, a row for each, that change its logarithms by uncorrelated amounts with a
    mean square of 1. They do not depend on the units or the origin of a variate."""
    kept = examine(design).design
    shares = np.full(kept.rows, 1 / kept.rows)
    return kept.factorise(kept.project(shares, shares)).root.T


def allowing_for_dispersions(problem: Problem, structure: Structure, best: Hierarchy, k: float | None) -> Hierarchy:
    """Takes the errors of the dispersions from C, the inverse curvature of the likelihood that they and any estimated
    `k` maximise. Unless the model is linear, it adds J C J' to the covariance of the fixed effects, where J is how
    those move with the dispersions."""
    if not best.solution.converged:
        return best
    designs = [structure.scale, *(random.dispersion for random in structure.randoms)]
    blocks = [_unit_moves(design) for design in designs if isinstance(design, Design)]
    has_k, which = k is not None and math.isfinite(k), 3 if structure.restricted else 2
    is_linear = problem.is_linear and structure.predictor is None
    # A linear model's likelihood is good to rounding, which allows a shorter step.
    nudge = _NUDGE / 10 if is_linear else _NUDGE
    moves = nudge * linalg.block_diag(*blocks, np.eye(int(has_k)))

    def moved(move: Floats) -> Hierarchy:
        own = replace(problem, family=negative_binomial(k * math.exp(move[-1]))) if k and has_k else problem
        return fit_linked(own, best.solution, structure, Control(), best.state + move[: len(best.state)])

    def rise(pair: tuple[Hierarchy, Hierarchy]) -> float:
        return (pair[0].likelihoods[which] + pair[1].likelihoods[which] - 2 * best.likelihoods[which]) / nudge**2

    try:
        pairs = [(moved(move), moved(-move)) for move in moves]
        hessian = np.diag([rise(pair) for pair in pairs])
        for i, j in combinations(range(len(moves)), 2):
            both = rise((moved(moves[i] + moves[j]), moved(-moves[i] - moves[j])))
            hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    except FitError:
        return best
    values, vectors = np.linalg.eigh(hessian)
    is_curved = values > _FLAT

    def slopes(measure: Callable[[Hierarchy], Floats]) -> Floats:
        """Along each eigenvector."""
        return np.asarray(np.array([measure(up) - measure(down) for up, down in pairs]).T @ vectors / (2 * nudge))

    def with_errors(index: int, own: Estimated) -> Estimated:
        along = slopes(lambda fit: fit.dispersions[index].values)
        errors = np.sqrt(along[:, is_curved] ** 2 @ (2 / values[is_curved]))
        is_determined = np.linalg.norm(along[:, ~is_curved], axis=1) < 0.1 * np.linalg.norm(along, axis=1)
        return own._replace(errors=np.where(is_determined & np.isfinite(own.errors), errors, np.nan))

    best = best._replace(dispersions=[with_errors(index, own) for index, own in enumerate(best.dispersions)])
    if is_linear:
        return best
    extra = slopes(lambda fit: fit.solution.coefficients)[:, is_curved] * np.sqrt(2 / values[is_curved])
    return best._replace(solution=replace(best.solution, root=np.hstack([best.solution.root, extra])))
