"""The likelihood of the responses, given their linear predictors, scales and any k."""

from dataclasses import replace

import numpy as np

from glimpy.numeric.distributions import densities, families
from glimpy.numeric.estimators.hierarchical.augmented import DISTRIBUTIONS
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special

_NUDGE = 1e-5
"""For a central difference: its own error, the square of this, then matches the rounding that it magnifies."""
_STIRLING = 2e3
"""From this k, a series is more accurate than the difference of two log gamma functions."""


class Responses:
    """-2 log f(y) is Σ deviance/φ + `log_normaliser`, but for a constant. `inverse_k` is given where k is estimated."""

    def __init__(self, problem: Problem, scales: Floats, inverse_k: float | None = None):
        self.problem, self.scales, self.inverse_k = problem, scales, inverse_k
        self.family = problem.family
        if inverse_k is not None:
            self.family = families.negative_binomial(1 / inverse_k if inverse_k > 1e-300 else np.inf)
        self.precisions = problem.weights / scales

    def at(self, eta: Floats) -> "Rows":
        return Rows(self, eta)

    @lazy
    def log_normaliser(self) -> tuple[Floats, Floats]:
        """Each row's, and its derivative in log φ. Only the gamma's differs from the extended quasi-likelihood's."""
        if self.family.density is densities.gamma:
            constant, excess = DISTRIBUTIONS["GAMMA"].constant(1 / self.precisions)
            return -2 * constant, 1 - excess
        values = np.log(self.scales)
        if self.inverse_k:
            values = values - 2 * self.problem.weights * saturated_gain(self.problem.y, 1 / self.inverse_k)
        return values, np.ones(len(values))

    def log_likelihood(self, eta: Floats, scale_is_one: bool) -> float:
        return replace(self.problem, family=self.family).log_likelihood(eta, self.scales, scale_is_one)


def saturated_gain(y: Floats, k: float) -> Floats:
    """The negative binomial's log density at μ = y, less the Poisson's."""
    if k < _STIRLING:
        return np.asarray(special.gammaln(y + k) - special.gammaln(k) - y * np.log(k) - (y + k) * np.log1p(y / k) + y)
    return np.asarray(-np.log1p(y / k) / 2 + (1 / (y + k) - 1 / k) / 12)


class Rows:
    """Each with its weight and scale applied. A deviance is NaN where the mean is not valid."""

    def __init__(self, responses: Responses, eta: Floats):
        self.responses, self.eta, problem = responses, eta, responses.problem
        self._family, self._y, self._precisions = responses.family, problem.y, responses.precisions
        self._means = problem.link.means(problem.confine(eta))

    def at(self, eta: Floats) -> "Rows":
        return Rows(self.responses, eta)

    @lazy
    def deviance(self) -> Floats:
        return self._family.deviance(self._y, self._means) * self._precisions

    @lazy
    def _scoring(self) -> tuple[Floats, Floats]:
        return self._family.scoring(self._y, self._means)

    @lazy
    def score(self) -> Floats:
        return self._scoring[0] * self._precisions

    @lazy
    def expected(self) -> Floats:
        return self._scoring[1] * self._precisions

    @lazy
    def observed(self) -> Floats:
        return self._family.observed(self._y, self._means) * self._precisions

    def weights(self, observed: bool) -> Floats:
        return self.observed if observed else self.expected

    def weight_slopes(self, observed: bool) -> Floats:
        """Their derivatives in η."""
        problem = self.responses.problem
        nudge = _NUDGE * (np.maximum(np.abs(self.eta), 1e-9 * problem.unit) if problem.link.has_units else 1.0)
        above, below = (self.responses.at(self.eta + move).weights(observed) for move in (nudge, -nudge))
        return np.asarray((above - below) / (2 * nudge))
