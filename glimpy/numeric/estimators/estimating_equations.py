"""Generalized estimating equations (Liang and Zeger, 1986), with the moment estimators that geepack uses."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference.meat import Meat
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import optimize
from glimpy.numeric.support.failure import FitError

_MOST_TIMES = 200
"""This many give 19,900 correlations, and each pattern of gaps needs its own eigenvectors."""
_WIDEST = 3.0
"""How far an AR1 correlation is sought, if its moments put it beyond 1."""
_RUNAWAY = 700.0
"""A logarithm or a logit whose exponential overflows."""


class Working(NamedTuple):
    """A working correlation R. `whiten` multiplies a matrix by A, where R⁻¹ = A' diag(signs) A.

    Moment estimates need not make R positive definite; the estimating equations are sound all the same.
    """

    correlations: Floats
    whiten: Callable[[Floats], Floats]
    signs: Floats | float = 1.0


class Clusters(NamedTuple):
    """Each row's cluster and time, both counted from 0, with the rows sorted by cluster and then time.

    A pair of rows counts in the moments by the product of their `weights`: the prior weights over their mean.
    """

    codes: Ints
    times: Ints
    weights: Floats

    def pairs(self) -> Iterator[tuple[Ints, Ints]]:
        """The earlier and later rows of every pair within a cluster."""
        earlier = np.arange(len(self.codes))
        for apart in range(1, int(np.bincount(self.codes).max())):
            earlier = earlier[earlier + apart < len(self.codes)]
            earlier = earlier[self.codes[earlier] == self.codes[earlier + apart]]
            yield earlier, earlier + apart


def _not_positive() -> FitError:
    return FitError("the estimated working correlation is singular", "Choose a simpler one, such as INDEPENDENT.")


def _independent(clusters: Clusters, residuals: Floats) -> Working:
    return Working(np.zeros(0), lambda matrix: matrix)


def _exchangeable(clusters: Clusters, residuals: Floats) -> Working:
    sizes, starts = np.bincount(clusters.codes), np.flatnonzero(np.diff(clusters.codes, prepend=-1))
    products, pairs = (np.sum(np.add.reduceat(v, starts) ** 2) - v @ v for v in (residuals, clusters.weights))
    alpha = products / pairs
    # R has the eigenvalue 1 + (n - 1)α for a cluster's total, and 1 - α for every contrast within it.
    eigenvalues = np.full(len(residuals), 1 - alpha)
    eigenvalues[starts] = 1 + (sizes - 1) * alpha
    if np.abs(eigenvalues).min() < 1e-10:
        raise _not_positive()
    normal = (sizes**-0.5)[clusters.codes]
    normal[starts] += 1
    normal = (normal / np.sqrt(1 + sizes**-0.5)[clusters.codes])[:, None]

    def whiten(matrix: Floats) -> Floats:
        """A reflection that turns each cluster's total into its first row."""
        reflected = matrix - normal * np.add.reduceat(normal * matrix, starts)[clusters.codes]
        return np.asarray(reflected / np.sqrt(np.abs(eigenvalues))[:, None])

    return Working(np.array([alpha]), whiten, np.sign(eigenvalues))


def _autoregressive(clusters: Clusters, residuals: Floats) -> Working:
    """α is fitted by least squares to the products at every lag."""
    span = int(clusters.times.max()) + 1
    counts, totals, lags = np.zeros(span), np.zeros(span), np.arange(1, span)
    for earlier, later in clusters.pairs():
        lag = clusters.times[later].astype(np.intp) - clusters.times[earlier]
        np.add.at(counts, lag, clusters.weights[earlier] * clusters.weights[later])
        np.add.at(totals, lag, residuals[earlier] * residuals[later])
    for widest in (1 - 1e-9, _WIDEST):
        grid = np.linspace(-widest, widest, 201)
        best = int(np.nanargmin([counts[1:] @ a ** (2 * lags) - 2 * totals[1:] @ a**lags for a in grid]))
        if 0 < best < 200:
            break

    def slope(a: float) -> float:
        return float((totals[1:] - counts[1:] * a**lags) @ (lags * a ** (lags - 1)))

    low, high = grid[max(best - 1, 0)], grid[min(best + 1, 200)]
    if not slope(low) * slope(high) <= 0:
        raise _not_positive()
    alpha = optimize.brentq(slope, low, high, xtol=1e-14)
    follows = np.diff(clusters.codes, prepend=-1) == 0
    rho = np.where(follows, alpha ** np.where(follows, np.diff(clusters.times, prepend=0), 1), 0)[:, None]
    if np.abs(left := 1 - rho**2).min() < 1e-10:
        raise _not_positive()
    return Working(
        np.array([alpha]), lambda m: (m - rho * np.roll(m, 1, axis=0)) / np.sqrt(np.abs(left)), np.sign(left[:, 0])
    )


def _unstructured(clusters: Clusters, residuals: Floats) -> Working:
    span = int(clusters.times.max()) + 1
    if span > _MOST_TIMES:
        raise FitError(
            f"an unstructured correlation among {span} times has too many parameters", "Use AR1 or EXCHANGEABLE."
        )
    present, table = np.zeros((2, int(clusters.codes.max()) + 1, span))
    present[clusters.codes, clusters.times], table[clusters.codes, clusters.times] = clusters.weights, residuals
    correlation = table.T @ table / (present.T @ present)
    np.fill_diagonal(correlation, 1)
    patterns, which = np.unique(present > 0, axis=0, return_inverse=True)

    signs, blocks = np.ones(len(residuals)), []
    for index, pattern in enumerate(patterns):
        rows = np.flatnonzero(which.ravel()[clusters.codes] == index).reshape(-1, pattern.sum())
        values, vectors = np.linalg.eigh(correlation[np.ix_(pattern, pattern)])
        if np.abs(values).min() < 1e-10:
            raise _not_positive()
        signs[rows] = np.sign(values)
        blocks.append((rows, (vectors / np.sqrt(np.abs(values))).T))

    def whiten(matrix: Floats) -> Floats:
        whitened = np.empty_like(matrix)
        for rows, inverse_root in blocks:
            whitened[rows] = inverse_root @ matrix[rows]
        return whitened

    return Working(correlation[np.triu_indices(span, 1)], whiten, signs)


CORRELATIONS = {
    "INDEPENDENT": _independent,
    "EXCHANGEABLE": _exchangeable,
    "AR1": _autoregressive,
    "UNSTRUCTURED": _unstructured,
}


def fit_gee(
    problem: Problem, start: Floats, codes: Ints, times: Ints, kind: str, control: Control
) -> tuple[Solution, Floats, float, Working]:
    """From the linear predictor of the ordinary fit: the solution with its robust covariance, the root of the
    covariance that trusts the model, the scale, and the working correlations."""
    if kind != "INDEPENDENT" and np.bincount(codes).max() < 2:
        raise FitError("no cluster has two units, so there is no correlation to estimate", "Check the clusters.")
    order = np.lexsort([times, codes])
    problem, eta = problem.take(order), start[order]
    clusters = Clusters(
        codes[order].astype(np.intp), times[order].astype(np.intp), problem.weights / problem.weights.mean()
    )
    basis = examine(problem.design)
    problem, matrix = problem.on(basis.design), basis.design.dense()
    coefficients = np.linalg.lstsq(matrix / basis.design.spreads, eta - problem.offsets)[0] / basis.design.spreads
    last, share = 0 * coefficients, 1.0
    for cycle in range(1, (control.cycles or MOST_CYCLES) + 1):
        means = problem.means(coefficients)
        roots = np.sqrt(problem.weights / problem.family.variance(means))
        residuals = (problem.y - means.mean) * roots
        scale = float(np.mean(residuals**2))
        if not 0 < scale < np.inf or (not problem.link.has_units and np.abs(means.eta).max() > _RUNAWAY):
            raise FitError(
                "the estimating equations have no solution among the valid means",
                "Try a simpler correlation, or another link.",
            )
        _, whiten, signs = working = CORRELATIONS[kind](clusters, residuals * np.sqrt(clusters.weights / scale))
        *columns, response = whiten(np.column_stack([matrix * (roots * means.slope)[:, None], residuals])).T
        whitened = Design([Part(variate=column) for column in columns], len(response))
        sums = whitened.project(signs * response, np.ones(len(response)))
        try:
            information = whitened.factorise(sums)
            # Where R is not positive, the equations' derivative is this matrix between the information's roots.
            spread = whitened.dense() @ information.root
            bread = np.linalg.inv((spread.T * signs) @ spread) if np.min(signs) < 0 else np.eye(whitened.width)
        except (NotPositive, np.linalg.LinAlgError):
            raise _not_positive() from None
        move = bread @ information.whiten(sums.score)
        step, converged = information.unwhiten(move), bool(move @ move < 1e-19 * scale)
        # The correlation and the estimates can chase each other round the solution, unless the steps are shortened.
        before = np.linalg.solve(information.root, last)
        share = share / 2 if move @ before < -0.7 * (before @ before) else share
        last, step = step, share * step
        while np.isinf(deviance := problem.deviance(problem.eta(coefficients + step))) and step.any():
            step = np.nan_to_num(step) / 2
        coefficients = coefficients + step
        control.watch(cycle, deviance)
        if converged:
            break
    meat = Meat.of([(slice(None), spread @ bread)], len(bread), signs * response, clusters.codes)
    robust = information.root @ meat.root()
    solution = Solution.assemble(basis, coefficients, information, deviance, cycle, converged)
    return replace(solution, root=basis.original(robust)), solution.root * math.sqrt(scale), scale, working
