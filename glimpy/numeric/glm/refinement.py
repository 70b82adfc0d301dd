"""Iterative refinement of the estimates, with the score computed in twice the working precision.

A number is held as the exact sum of two floats, by Knuth's two-sum and Dekker's (1971) two-product.
"""

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Information
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Floats

_SPLITTER = 2.0**27 + 1
"""Dekker's constant, which splits 53 bits into two halves whose products are exact."""
_MOST_ROUNDS = 3
"""Each round gains as many digits as the factorisation has, which is at least eight."""
_REFINED = 1e-13
"""After a relative correction this small, the next would be lost in rounding."""


def _two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    total = a + b
    virtual = total - a
    return total, (a - (total - virtual)) + (b - virtual)


def _halves(a: Floats) -> tuple[Floats, Floats]:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


def _two_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def _dot(matrix: Floats, vector: Floats) -> tuple[Floats, Floats]:
    """vector @ matrix as a high and a low part, by pairwise summation that keeps every rounding error."""
    high, errors = _two_product(matrix, vector[:, None])
    low = errors.sum(axis=0)
    while len(high) > 1:
        half = len(high) // 2
        total, errors = _two_sum(high[:half], high[half : 2 * half])
        high = np.concatenate([total, high[2 * half :]])
        low += errors.sum(axis=0)
    return _two_sum(high[0], low)


def refine(problem: Problem, basis: Basis, information: Information, coefficients: Floats) -> tuple[Floats, float]:
    """Better coefficients for the original columns, and the deviance at the exact optimum."""
    design, weights = problem.design, problem.weights
    matrix = design.dense()
    deviance = np.nan
    for _ in range(_MOST_ROUNDS):
        absorbed = [design.effects(coefficients[design.width :])] if design.levels else []
        terms = np.vstack([matrix.T, problem.offsets, *absorbed])
        eta, excess = _dot(terms, np.concatenate([coefficients[: design.width], np.ones(len(terms) - design.width)]))
        means = problem.link.means(eta)
        score, curvature = problem.family.scoring(problem.y, means)
        lost = (_two_sum(problem.y, -eta)[1] if problem.is_linear else 0) - curvature * excess
        weighted, rounding = _two_product(score, weights)
        lost_weighted = rounding + lost * weights
        total = np.concatenate(
            [sum(_dot(matrix, weighted)) + lost_weighted @ matrix, design.level_sums(weighted + lost_weighted)]
        )
        step = basis.original(information.solve(basis.working_score(total)))
        if not np.isfinite(step).all():
            break
        coefficients, move = coefficients + step, design.predict(step)
        if problem.is_linear:
            deviance = float(weights @ (score + (lost - move)) ** 2)
        else:
            deviance = problem.deviance(eta + (excess + move))
        if (np.abs(step) <= _REFINED * np.abs(coefficients)).all():
            break
    return coefficients, deviance
