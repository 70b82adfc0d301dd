"""Results that need refits of the linked GLMs: the estimate of k, and standard errors from the observed information."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import negative_binomial
from glimpy.numeric.estimators.hierarchical.linked_glms import Hierarchy, Structure, fit_linked
from glimpy.numeric.estimators.shape_profile import ShapeEstimate, k_by_profile
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.mixed.estimates import Estimated
from glimpy.numeric.mixed.hessians import second_differences
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import linalg
from glimpy.numeric.support.failure import FitError

_STEP = 0.02
"""With this step in a log dispersion, second differences of a likelihood that is good to 1e-9 keep four digits."""
_LINEAR_STEP = 0.002
"""A linear model's likelihood is good to rounding, which allows a shorter step."""
_K_TOLERANCE = 5e-5
"""k is found to this share of the step of its second difference, which is about 1e-6 of k."""
_FLAT = 1e-2
"""Below this curvature of -2 log likelihood, a log dispersion has an error of over 14, and is at a boundary."""
_ALONG_FLAT = 0.1
"""An estimate has no standard error if more than this share of its gradient lies along such flat directions."""


def fit_linked_with_k(
    problem: Problem, start: Solution, structure: Structure, control: Control
) -> tuple[Hierarchy, Problem, ShapeEstimate]:
    """Returns the fit and its problem at the k that maximises the same likelihood as the dispersions do."""

    @cache
    def fitted(k: float) -> Hierarchy:
        return fit_linked(_with_k(problem, k), start, structure, Control(control.cycles))

    found = k_by_profile(
        lambda k: fitted(k).likelihoods.of_dispersions(structure.restricted), problem.typical_mean, _K_TOLERANCE
    )
    return fitted(found.value), _with_k(problem, found.value), found


def _with_k(problem: Problem, k: float) -> Problem:
    return replace(problem, family=negative_binomial(k))


def _unit_moves(design: Design) -> Floats:
    """Returns moves in a dispersion model's coefficients, as rows, that change its log dispersions by orthogonal
    amounts with a mean square of 1. So they do not depend on the units or the origin of a variate."""
    kept = find_aliasing(design).design
    shares = np.full(kept.rows, 1 / kept.rows)
    return kept.factorise(kept.project(shares, shares)).root.T


def with_observed_errors(problem: Problem, structure: Structure, best: Hierarchy, k: float | None) -> Hierarchy:
    """Takes the dispersions' covariance C from the Hessian of the likelihood that they and any estimated `k` maximise.

    Unless the model is linear, it adds J C J' to the covariance of β, where J is the derivative of β in them.
    """
    if not best.solution.converged:
        return best
    designs = [structure.scale, *(random.dispersion for random in structure.randoms)]
    blocks = [_unit_moves(design) for design in designs if isinstance(design, Design)]
    has_k, is_linear = k is not None and math.isfinite(k), problem.is_linear and structure.predictor is None
    step = _LINEAR_STEP if is_linear else _STEP
    moves = step * linalg.block_diag(*blocks, np.eye(int(has_k)))

    def moved(move: Floats) -> Hierarchy:
        own = _with_k(problem, k * math.exp(move[-1])) if k and has_k else problem
        return fit_linked(own, best.solution, structure, Control(), best.state + move[: len(best.state)])

    def rise(fit: Hierarchy) -> float:
        there, here = (own.likelihoods.of_dispersions(structure.restricted) for own in (fit, best))
        return there - here

    try:
        pairs = [(moved(move), moved(-move)) for move in moves]
        values, vectors = np.linalg.eigh(second_differences(moved, rise, moves, pairs) / step**2)
    except FitError:
        return best
    is_curved = values > _FLAT

    def slopes(measure: Callable[[Hierarchy], Floats]) -> Floats:
        """Returns the derivatives of some estimates along each eigenvector of the Hessian."""
        return np.asarray(np.array([measure(up) - measure(down) for up, down in pairs]).T @ vectors / (2 * step))

    def with_errors(index: int, own: Estimated) -> Estimated:
        along = slopes(lambda fit: fit.dispersions[index].values)
        errors = np.sqrt(along[:, is_curved] ** 2 @ (2 / values[is_curved]))
        is_determined = np.linalg.norm(along[:, ~is_curved], axis=1) < _ALONG_FLAT * np.linalg.norm(along, axis=1)
        return own._replace(errors=np.where(is_determined & np.isfinite(own.errors), errors, np.nan))

    best = best._replace(dispersions=[with_errors(index, own) for index, own in enumerate(best.dispersions)])
    if is_linear:
        return best
    extra = slopes(lambda fit: fit.solution.coefficients)[:, is_curved] * np.sqrt(2 / values[is_curved])
    return best._replace(solution=replace(best.solution, root=np.hstack([best.solution.root, extra])))
