"""Generalized estimating equations (Liang and Zeger, 1986), with the moment estimators that geepack uses."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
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
_AR1_BOUNDS = (1 - 1e-9, 3.0)
"""An AR1 correlation is sought first among the valid ones, and then further out, where its moments may put it."""
_AR1_GRID = 201
"""Its least-squares criterion may have several minima, so this many points are tried before one is refined."""
_AR1_TOLERANCE = 1e-14
"""It is found to full accuracy, so that it does not hinder the coefficients' convergence."""
_SINGULAR = 1e-10
"""A working correlation with an eigenvalue this near 0 cannot be inverted."""
_RUNAWAY = 700.0
"""The exponential of a logarithm or a logit overflows just beyond this."""
_CONVERGED = 1e-19
"""A step whose squared length is this share of the scale moves no estimate by a billionth of its standard error."""
_OSCILLATING = 0.7
"""A step that undoes this share of the last shows the correlation and the estimates circling round the solution."""


class Working(NamedTuple):
    """A working correlation R. `whiten` multiplies a matrix by A, where R⁻¹ = A′ diag(signs) A.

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


def _singular() -> FitError:
    return FitError("the estimated working correlation is singular", "Choose a simpler one, such as INDEPENDENT.")


def _check_invertible(eigenvalues: Floats) -> None:
    if np.abs(eigenvalues).min() < _SINGULAR:
        raise _singular()


def _independent(clusters: Clusters, residuals: Floats) -> Working:
    return Working(np.zeros(0), lambda matrix: matrix)


def _exchangeable(clusters: Clusters, residuals: Floats) -> Working:
    sizes, starts = np.bincount(clusters.codes), np.flatnonzero(np.diff(clusters.codes, prepend=-1))
    products, pairs = (np.sum(np.add.reduceat(v, starts) ** 2) - v @ v for v in (residuals, clusters.weights))
    alpha = products / pairs
    # R has the eigenvalue 1 + (n - 1)α for a cluster's total, and 1 - α for every contrast within it.
    eigenvalues = np.full(len(residuals), 1 - alpha)
    eigenvalues[starts] = 1 + (sizes - 1) * alpha
    _check_invertible(eigenvalues)
    normal = (sizes**-0.5)[clusters.codes]
    normal[starts] += 1
    normal = (normal / np.sqrt(1 + sizes**-0.5)[clusters.codes])[:, None]

    def whiten(matrix: Floats) -> Floats:
        """Householder's reflection in `normal` turns each cluster's total into its first row."""
        reflected = matrix - normal * np.add.reduceat(normal * matrix, starts)[clusters.codes]
        return np.asarray(reflected / np.sqrt(np.abs(eigenvalues))[:, None])

    return Working(np.array([alpha]), whiten, np.sign(eigenvalues))


def _autoregressive(clusters: Clusters, residuals: Floats) -> Working:
    """α is fitted by least squares to the residuals' products at every lag."""
    span = int(clusters.times.max()) + 1
    counts, totals, lags = np.zeros(span), np.zeros(span), np.arange(1, span)
    for earlier, later in clusters.pairs():
        lag = clusters.times[later].astype(np.intp) - clusters.times[earlier]
        np.add.at(counts, lag, clusters.weights[earlier] * clusters.weights[later])
        np.add.at(totals, lag, residuals[earlier] * residuals[later])
    for widest in _AR1_BOUNDS:
        grid = np.linspace(-widest, widest, _AR1_GRID)
        best = int(np.nanargmin([counts[1:] @ a ** (2 * lags) - 2 * totals[1:] @ a**lags for a in grid]))
        if 0 < best < len(grid) - 1:
            break

    def slope(a: float) -> float:
        return float((totals[1:] - counts[1:] * a**lags) @ (lags * a ** (lags - 1)))

    low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    if not slope(low) * slope(high) <= 0:
        raise _singular()
    alpha = optimize.brentq(slope, low, high, xtol=_AR1_TOLERANCE)
    follows = np.diff(clusters.codes, prepend=-1) == 0
    rho = np.where(follows, alpha ** np.where(follows, np.diff(clusters.times, prepend=0), 1), 0)[:, None]
    _check_invertible(left := 1 - rho**2)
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
        _check_invertible(values)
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


class GeeFit(NamedTuple):
    """The `solution` has the sandwich covariance, and `model_root` is of the one that trusts the `working` model."""

    solution: Solution
    model_root: Floats
    scale: float
    working: Working


class _Equations:
    """The equations Σ D′V⁻¹(y - μ) = 0 at some coefficients, with the scale and the correlations estimated there.

    `move` is the step of Fisher scoring, whitened by the `information`.
    """

    def __init__(self, problem: Problem, matrix: Floats, coefficients: Floats, clusters: Clusters, kind: str):
        means = problem.means(coefficients)
        roots = np.sqrt(problem.weights / problem.family.variance(means))
        residuals = (problem.y - means.mean) * roots
        self.scale = float(np.mean(residuals**2))
        if not 0 < self.scale < np.inf or (not problem.link.has_units and np.abs(means.eta).max() > _RUNAWAY):
            message = "the estimating equations have no solution among the valid means"
            raise FitError(message, "Try a simpler correlation, or another link.")
        self.working = working = CORRELATIONS[kind](clusters, residuals * np.sqrt(clusters.weights / self.scale))
        *columns, response = working.whiten(np.column_stack([matrix * (roots * means.slope)[:, None], residuals])).T
        self._design, self._scores = Design([Part(variate=v) for v in columns], len(response)), working.signs * response
        sums = self._design.project(self._scores, np.ones(len(response)))
        self._bread: Floats = np.eye(len(columns))
        try:
            self.information = self._design.factorise(sums)
            if np.min(working.signs) < 0:
                # The equations' derivative is then not the information, but has this matrix between its roots.
                rooted = self._design.dense() @ self.information.root
                self._bread = np.linalg.inv((rooted.T * working.signs) @ rooted)
        except (NotPositive, np.linalg.LinAlgError):
            raise _singular() from None
        self.move = self._bread @ self.information.whiten(sums.score)

    def sandwich_root(self, clusters: Clusters) -> Floats:
        blocks = self._design.blocks(self.information.root @ self._bread)
        return self.information.root @ Meat.of(blocks, len(self._bread), self._scores, clusters.codes).root()


def fit_gee(problem: Problem, start: Floats, codes: Ints, times: Ints, kind: str, control: Control) -> GeeFit:
    """`start` is the linear predictor of the ordinary GLM, and `kind` names one of the `CORRELATIONS`."""
    if kind != "INDEPENDENT" and np.bincount(codes).max() < 2:
        raise FitError("no cluster has two units, so there is no correlation to estimate", "Check the clusters.")
    order = np.lexsort([times, codes])
    problem, eta = problem.take(order), start[order]
    relative_weights = problem.weights / problem.weights.mean()
    clusters = Clusters(codes[order].astype(np.intp), times[order].astype(np.intp), relative_weights)
    basis = find_aliasing(problem.design)
    problem, matrix = problem.on(basis.design), basis.design.dense()
    coefficients = np.linalg.lstsq(matrix / basis.design.spreads, eta - problem.offsets)[0] / basis.design.spreads
    last_step, share = 0 * coefficients, 1.0
    for cycle in range(1, (control.cycles or MOST_CYCLES) + 1):
        at = _Equations(problem, matrix, coefficients, clusters, kind)
        last_move = np.linalg.solve(at.information.root, last_step)
        if at.move @ last_move < -_OSCILLATING * (last_move @ last_move):
            share /= 2
        last_step = at.information.unwhiten(at.move)
        # There is no objective to search along, so a step is halved only until its means are valid.
        step = share * last_step
        while np.isinf(deviance := problem.deviance(problem.eta(coefficients + step))) and step.any():
            step = np.nan_to_num(step) / 2
        coefficients = coefficients + step
        control.watch(cycle, deviance)
        if converged := bool(at.move @ at.move < _CONVERGED * at.scale):
            break
    solution = Solution.assemble(basis, coefficients, at.information, deviance, cycle, converged)
    robust = replace(solution, root=basis.original(at.sandwich_root(clusters)))
    return GeeFit(robust, solution.root * math.sqrt(at.scale), at.scale, at.working)
