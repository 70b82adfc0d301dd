"""The negative binomial GLM with k estimated by maximum likelihood (Lawless, 1987). The variance is μ + μ²/k."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glimpy.numeric.distributions.families import negative_binomial
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.estimators.shape_refits import Fitter, Refit, Refits
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import means_at
from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize, special

_LARGEST_K = 1e8
"""Beyond this multiple of the largest mean, the extra variance is too small for any data to show."""
_SMALLEST_K = 1e-12
"""The search stops here, since the likelihood of counts that are nearly all 0 can rise as k goes to 0."""
_SERIES_FROM = 1e4
"""From this k, an asymptotic series is more accurate than the difference of two digamma functions."""
_ROOT_TOLERANCE = 1e-13
"""At fixed means, log k is found to rounding."""
_TOLERANCE = 1e-9
"""The alternation ends when log k changes by less. Where k is above the mean μ it is allowed (k/μ)² times as much."""
_FIRST_BRACKET = 0.4
"""The root is first sought this far to each side in log k. Later it is sought within the last change."""
_MOST_CYCLES = 200
_EXACT_FIT = 1e-6
"""The deviance of a saturated model is below this."""


class _Counts:
    """The derivatives in k for one partition. Counts repeat, so the gamma functions are taken once for each value."""

    def __init__(self, problem: Problem):
        self.y, self.weights = problem.y, problem.weights
        self.counts, index = np.unique(self.y, return_inverse=True)
        self.totals = np.bincount(index, self.weights)

    def score(self, k: float, mean: Floats) -> float:
        counts = self.counts
        if k < _SERIES_FROM:
            gammas = special.digamma(counts + k) - special.digamma(k)
        else:
            gammas = np.log1p(counts / k) + counts / (2 * k * (counts + k)) + (1 / k**2 - 1 / (counts + k) ** 2) / 12
        return float(self.totals @ gammas + self.weights @ ((mean - self.y) / (mean + k) - np.log1p(mean / k)))

    def information(self, k: float, mean: Floats) -> float:
        gammas = special.zeta(2, k) - special.zeta(2, self.counts + k)
        return float(self.totals @ gammas - self.weights @ (1 / k - 2 / (mean + k) + (self.y + k) / (mean + k) ** 2))


def _root_of_score(score: Callable[[float], float], guess: float, largest: float, width: float) -> float:
    """Widens a bracket about the guess until the score changes sign, and then finds the root by Brent's method."""
    low, high = guess / math.exp(width), guess * math.exp(width)
    while score(low) < 0 and low > _SMALLEST_K:
        low, high = low / 8, low
    while score(high) > 0:
        low, high = high, high * 8
        if low > largest:
            return math.inf
    if low <= _SMALLEST_K:
        return low
    return math.exp(optimize.brentq(lambda t: score(math.exp(t)), math.log(low), math.log(high), xtol=_ROOT_TOLERANCE))


def _log_likelihood(problem: Problem, k: float, mean: Floats) -> float:
    density = negative_binomial(k).density
    assert density is not None
    return float(problem.weights @ density(problem.y, problem.link.means(problem.link.predictor(mean)), mean, 1.0))


def fit_with_k(problem: Problem, control: Control, fitter: Fitter) -> tuple[Solution, ShapeEstimate]:
    """The estimate of k is infinite where the Poisson fits at least as well.

    The coefficients and k are orthogonal, so alternating between them takes far fewer fits than a search of the
    profile.
    """
    counts, refits = each(_Counts, problem, is_kept=True), Refits(problem, control, fitter)

    def fit_at(k: float, earlier: Refit | None) -> tuple[Refit, Floats]:
        refit = refits.at(negative_binomial(k), earlier)
        return refit, rowwise(means_at, refit.problem.family, problem.link, refit.eta, is_kept=True)

    def best_k(mean: Floats, guess: float, width: float) -> float:
        largest = _LARGEST_K * max(1.0, float(mean.max()))
        return _root_of_score(lambda k: total(_Counts.score, counts, k, mean), guess, largest, width)

    refit, poisson_mean = fit_at(math.inf, None)
    poisson = refit.solution
    # This is twice the score for 1/k at the Poisson. Where it is negative, a large deviance may still hide a finite k.
    excess = float(problem.weights @ ((problem.y - poisson_mean) ** 2 - problem.y))
    if not problem.y.any() or (excess <= 0 and poisson.deviance < 2 * poisson.df + _EXACT_FIT):
        return poisson, ShapeEstimate(math.inf)
    k = float(problem.weights @ poisson_mean**2) / excess if excess > 0 else 1.0
    change, converged = math.inf, False
    for cycle in range(1, _MOST_CYCLES):
        refit, mean = fit_at(k, refit)
        control.watch(cycle, refit.solution.deviance)
        if math.isinf(better := best_k(mean, k, min(change, _FIRST_BRACKET))):
            return poisson, ShapeEstimate(math.inf)
        change = abs(math.log(better / k))
        if converged := change < _TOLERANCE * max(1.0, k / float(mean.mean())) ** 2:
            break
        k = better
    if excess <= 0 and total(_log_likelihood, problem, k, mean) <= total(
        _log_likelihood, problem, math.inf, poisson_mean
    ):
        return poisson, ShapeEstimate(math.inf)
    solution = refit.solution if refit.is_complete else refits.complete(refit.problem.family, refit)
    information = total(_Counts.information, counts, k, mean)
    error = information**-0.5 if information > 0 else math.nan
    return replace(solution, cycles=cycle, converged=converged and solution.converged), ShapeEstimate(k, error)
