"""The negative binomial with k estimated by maximum likelihood."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glimpy.numeric.distributions.families import negative_binomial
from glimpy.numeric.glm.optimum import Control, fit
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.start import Warm
from glimpy.numeric.glm.unit_values import means_at
from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize, special

_LARGEST_K = 1e8
"""Times the largest mean. Beyond it the extra variance is under 1e-8 of the Poisson's, which no data can show."""


class _Counts:
    """The derivatives in k for the rows in hand. Counts repeat, so the gamma functions are taken once for each."""

    def __init__(self, problem: Problem):
        self.y, self.weights = problem.y, problem.weights
        self.counts, index = np.unique(self.y, return_inverse=True)
        self.totals = np.bincount(index, self.weights)

    def score(self, k: float, mean: Floats) -> float:
        counts = self.counts
        if k < 1e4:
            gammas = special.digamma(counts + k) - special.digamma(k)
        else:
            gammas = np.log1p(counts / k) + counts / (2 * k * (counts + k)) + (1 / k**2 - 1 / (counts + k) ** 2) / 12
        return float(self.totals @ gammas + self.weights @ ((mean - self.y) / (mean + k) - np.log1p(mean / k)))

    def information(self, k: float, mean: Floats) -> float:
        gammas = special.polygamma(1, k) - special.polygamma(1, self.counts + k)
        return float(self.totals @ gammas - self.weights @ (1 / k - 2 / (mean + k) + (self.y + k) / (mean + k) ** 2))


class _Likelihood:
    """As a function of k, at fixed means."""

    def __init__(self, problem: Problem):
        self._counts = each(_Counts, problem, is_kept=True)

    def score(self, k: float, mean: Floats) -> float:
        return total(_Counts.score, self._counts, k, mean)

    def information(self, k: float, mean: Floats) -> float:
        return total(_Counts.information, self._counts, k, mean)

    def best(self, mean: Floats, guess: float) -> float:
        low, high = guess / 1.5, guess * 1.5
        while self.score(low, mean) < 0 and low > 1e-12:
            low, high = low / 8, low
        while self.score(high, mean) > 0:
            low, high = high, high * 8
            if low > _LARGEST_K * max(1.0, float(mean.max())):
                return math.inf
        if low <= 1e-12:
            return low
        return math.exp(
            optimize.brentq(lambda t: self.score(math.exp(t), mean), math.log(low), math.log(high), xtol=1e-13)
        )


Fitter = Callable[[Problem, Control, Solution | None], tuple[Solution, Floats]]
"""From a problem and any fit of it at another k, to its solution and its linear predictor."""


def linear_fit(problem: Problem, control: Control, earlier: Solution | None) -> tuple[Solution, Floats]:
    warm = (
        Warm(earlier.coefficients, earlier.gram, np.arange(problem.design.width)) if earlier and earlier.gram else None
    )
    solution = fit(problem, control, warm)
    return solution, solution.linear_predictor(problem.design) + problem.offsets


def fit_with_k(problem: Problem, control: Control, fitter: Fitter = linear_fit) -> tuple[Solution, float, float]:
    """The fit, k and its standard error; k is infinite where the Poisson fits at least as well.

    It alternates between the coefficients and k, which are orthogonal.
    """
    likelihood = _Likelihood(problem)

    def fit_at(k: float, earlier: Solution | None) -> tuple[Solution, Floats]:
        family = negative_binomial(k)
        solution, eta = fitter(replace(problem, family=family), Control(control.cycles, control.newton), earlier)
        return solution, rowwise(means_at, family, problem.link, eta, is_kept=True)

    def log_likelihood(problem: Problem, k: float, mean: Floats) -> float:
        density = negative_binomial(k).density
        assert density is not None
        return float(problem.weights @ density(problem.y, problem.link.means(problem.link.predictor(mean)), mean, 1.0))

    poisson, poisson_mean = fit_at(math.inf, None)
    excess = float(problem.weights @ ((problem.y - poisson_mean) ** 2 - problem.y))
    if not problem.y.any() or (excess <= 0 and poisson.deviance < 2 * poisson.df + 1e-6):
        return poisson, math.inf, math.nan
    k = float(problem.weights @ poisson_mean**2) / excess if excess > 0 else 1.0
    solution, converged = poisson, False
    for cycle in range(1, 200):
        solution, mean = fit_at(k, solution)
        control.watch(cycle, solution.deviance)
        better = likelihood.best(mean, k)
        if math.isinf(better):
            return poisson, math.inf, math.nan
        converged = abs(math.log(better / k)) < 1e-9 * max(1.0, k / float(mean.mean())) ** 2
        if converged:
            break
        k = better
    if excess <= 0 and total(log_likelihood, problem, k, mean) <= total(
        log_likelihood, problem, math.inf, poisson_mean
    ):
        return poisson, math.inf, math.nan
    information = likelihood.information(k, mean)
    error = information**-0.5 if information > 0 else math.nan
    return replace(solution, cycles=cycle, converged=converged and solution.converged), k, error
