"""The conditional likelihood of a GLM's responses, given their linear predictors, their scales and any k."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions import densities, families
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.numeric.support.deferred import lazy, special

DIFFERENCE_STEP = 1e-5
"""This step in η gives a central difference whose own error, its square, matches the rounding that it magnifies."""
_NEAREST_TO_ZERO = 1e-9
"""Where η has units the step is relative to it, down to this share of a typical η."""
_SAME_WEIGHT = 2e-14
"""Weights that differ by this share differ only by rounding."""
SERIES_SCALE = 1e-4
"""Below this scale, Stirling's series is more accurate than a difference of log gamma functions."""
_SERIES_K = 2e3
"""The same holds above this k."""


class Normaliser(NamedTuple):
    """The part c(φ) of a log density c(φ) - deviance/2φ.

    `excess` is 1 + 2φc′, which is 0 for the Normal. An exact likelihood adds it to the leverage in the equation for φ.
    """

    log: Floats
    excess: Floats


def gamma_normaliser(scale: Floats) -> Normaliser:
    shape = 1 / scale
    log = shape * np.log(shape) - shape - special.gammaln(shape)
    excess = 1 + 2 * shape * (special.digamma(shape) - np.log(shape))
    series = -np.log(2 * math.pi * scale) / 2 - scale / 12, -scale / 6
    return Normaliser(*np.where(scale < SERIES_SCALE, series, (log, excess)))


def saturated_log_ratio(y: Floats, k: float) -> Floats:
    """Returns the negative binomial's log density at μ = y, less the Poisson's."""
    if k < _SERIES_K:
        return np.asarray(special.gammaln(y + k) - special.gammaln(k) - y * np.log(k) - (y + k) * np.log1p(y / k) + y)
    return np.asarray(-np.log1p(y / k) / 2 + (1 / (y + k) - 1 / k) / 12)


class Responses:
    """The responses at given `scales` φ. `inverse_k` is given where the negative binomial's k is estimated."""

    def __init__(self, problem: Problem, scales: Floats, inverse_k: float | None = None):
        self.problem, self.scales, self.inverse_k = problem, scales, inverse_k
        self.family = problem.family
        if inverse_k is not None:
            self.family = families.negative_binomial(1 / inverse_k if inverse_k > TINY else np.inf)
        self.precisions = problem.weights / scales

    def at(self, eta: Floats) -> "Rows":
        return Rows(self, eta)

    @lazy
    def normaliser(self) -> Normaliser:
        """This is exact for the gamma. Otherwise it is that of the extended quasi-likelihood, but for a constant."""
        if self.family.density is densities.gamma:
            return gamma_normaliser(1 / self.precisions)
        log = -np.log(self.scales) / 2
        if self.inverse_k:
            log = log + self.problem.weights * saturated_log_ratio(self.problem.y, 1 / self.inverse_k)
        return Normaliser(log, np.zeros(len(log)))

    def log_likelihood(self, eta: Floats, scale_is_one: bool) -> float:
        return replace(self.problem, family=self.family).log_likelihood(eta, self.scales, scale_is_one)


class Rows:
    """Each row's deviance, score and iterative weights, times its weight/φ. They are NaN where a mean is not valid."""

    def __init__(self, responses: Responses, eta: Floats):
        self.responses, self.eta, problem = responses, eta, responses.problem
        self._family, self._y, self._precisions = responses.family, problem.y, responses.precisions
        self._means = problem.link.means(problem.confine(eta))

    def at(self, eta: Floats) -> "Rows":
        return Rows(self.responses, eta)

    @lazy
    def deviance(self) -> Floats:
        return self._family.deviance(self._y, self._means) * self._precisions

    @property
    def unscaled_deviance(self) -> float:
        return float(self.deviance @ self.responses.scales)

    @lazy
    def _scoring(self) -> list[Floats]:
        return [values * self._precisions for values in self._family.scoring(self._y, self._means)]

    @property
    def score(self) -> Floats:
        return self._scoring[0]

    @property
    def expected(self) -> Floats:
        return self._scoring[1]

    @lazy
    def observed(self) -> Floats:
        return self._family.observed(self._y, self._means) * self._precisions

    def weights(self, observed: bool) -> Floats:
        return self.observed if observed else self.expected

    def weight_slopes(self, observed: bool) -> Floats:
        """Returns the derivative of each weight in η, by a central difference."""
        problem, step = self.responses.problem, np.asarray(DIFFERENCE_STEP)
        if problem.link.has_units:
            step = step * np.maximum(np.abs(self.eta), _NEAREST_TO_ZERO * problem.unit)
        above, below = (self.at(self.eta + move).weights(observed) for move in (step, -step))
        return np.where(np.abs(above - below) < _SAME_WEIGHT * np.abs(above), 0, (above - below) / (2 * step))
