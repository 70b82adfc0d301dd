"""Iterative refinement of the estimates, with the score computed in twice the working precision.

Where nearly collinear columns include rounded powers, those are held in twice the precision too, and the covariance is
refined as well.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Information, reciprocal, triangular_inverse
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.twice_precise import Pair, dot, split_for_sums, two_product, two_sum

_MOST_ROUNDS = 4
"""Each round gains as many digits as the factorisation has, which is about eight at the worst."""
_REFINED = 1e-13
"""After a relative correction this small, the next would be lost in rounding."""
_MOST_PRODUCTS = 25_000_000
"""Refining the covariance takes rows × columns² exact products. This many take about half a second."""


def _cancelling(design: Design, basis: Basis) -> Bools:
    """The columns whose rounding is magnified: they add more to some nearly null combination than is left of it."""
    residuals = basis.design.spreads[basis.kept.sum() : basis.design.width]
    return np.asarray((np.abs(basis.combinations) * design.spreads > residuals[:, None]).any(axis=0))


def _predicted(design: Design, matrix: Floats, low: Floats | None, coefficients: Floats, *offsets: Floats) -> Pair:
    """Xβ plus any offsets, where X is `matrix` + `low`."""
    ordinary = coefficients[: design.width]
    absorbed = [design.effects(coefficients[design.width :])] if design.levels else []
    terms = np.vstack([matrix.T, *offsets, *absorbed])
    eta, excess = dot(terms, np.concatenate([ordinary, np.ones(len(terms) - design.width)]))
    return (eta, excess) if low is None else two_sum(eta, excess + low @ ordinary)


def _refined_root(design: Design, matrix: Floats, low: Floats, weights: Floats, root: Floats) -> Floats:
    """With an exact root F of the covariance, the columns of XF would be orthonormal, and orthogonal to the absorbed
    levels. So XF is formed accurately, and F is corrected by the little that it takes to make them so."""
    columns = np.column_stack([_predicted(design, matrix, low, column)[0] for column in root.T])
    if design.levels:
        means = design.level_sums(columns * weights[:, None]) * reciprocal(design.level_sums(weights))[:, None]
        columns, root = columns - design.effects(means), np.vstack([root[: design.width], root[design.width :] - means])
    with suppress(np.linalg.LinAlgError):
        return root @ triangular_inverse(np.linalg.cholesky((columns.T * weights) @ columns).T)
    return root


def refined(problem: Problem, basis: Basis, information: Information, solution: Solution) -> Solution:
    """The solution with better coefficients for the original columns, and the deviance at the exact optimum."""
    design, weights, coefficients = problem.design, problem.weights, solution.coefficients
    matrix, low = design.dense(), None
    if len(basis.combinations):
        # Few fits come here, so the others are spared the import of exact fractions.
        from glimpy.numeric.design.powers import lost_from_powers

        low = lost_from_powers(design, _cancelling(design, basis))
    deviance = math.nan
    remainder: Floats = np.zeros(design.size)
    for _ in range(_MOST_ROUNDS):
        eta, excess = _predicted(design, matrix, low, coefficients, problem.offsets)
        if remainder.any():
            eta, excess = two_sum(eta, excess + design.predict(remainder))
        means = problem.link.means(eta)
        score, curvature = problem.family.scoring(problem.y, means)
        lost = (two_sum(problem.y, -eta)[1] if problem.is_linear else 0) - curvature * excess
        weighted, rounding = two_product(score, weights)
        lost_weighted = rounding + lost * weights
        total, small = dot(matrix, weighted)
        small = small + lost_weighted @ matrix + (0 if low is None else weighted @ low)
        total = total + small
        if design.levels:
            coarse, fine = split_for_sums(weighted)
            total = np.concatenate([total, design.level_sums(coarse) + design.level_sums(fine + lost_weighted)])
        step = basis.original(information.solve(basis.working_score(total)))
        if not np.isfinite(step).all():
            break
        # The coefficients' own rounding is kept too, or every step would have to make up for it again.
        coefficients, remainder = two_sum(coefficients, remainder + step)
        move = design.predict(step)
        eta = eta + (excess + move)
        deviance = float(weights @ (score + (lost - move)) ** 2) if problem.is_linear else problem.deviance(eta)
        if (np.abs(step) <= _REFINED * np.abs(coefficients)).all():
            break
    if not math.isfinite(deviance):
        return solution
    root = solution.root
    if low is not None and design.rows * design.width**2 <= _MOST_PRODUCTS:
        root = _refined_root(design, matrix, low, problem.curvature("expected", problem.link.means(eta)), root)
    return replace(solution, coefficients=coefficients, deviance=max(deviance, 0.0), root=root)
