"""The log-likelihoods of zero-inflated (Lambert, 1992) and hurdle (Mullahy, 1986) counts.

The count has the Poisson or negative binomial probabilities f(y). The predictors are its log mean, the logit of the
probability π of a structural zero, and any log k.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.links import Logit
from glimpy.numeric.likelihood.independent_units import Curvatures, bounded
from glimpy.numeric.responses.rising_factorials import rising
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special

_COUNT, _ZERO, _K = 0, 1, 2
_POISSON_K = 1e12
"""Beyond this k the incomplete beta function loses its digits, and the Poisson distribution is as accurate."""


class _Derivatives(NamedTuple):
    """log f(y) + log y!, with its first derivative in each predictor, and minus its second in each pair."""

    log: Floats
    slopes: dict[int, Floats]
    curvatures: dict[tuple[int, int], Floats]


def count_derivatives(y: Floats, eta: Floats, k: Floats | None) -> _Derivatives:
    mean = np.exp(eta)
    if k is None:
        return _Derivatives(y * eta - mean, {_COUNT: y - mean}, {(_COUNT, _COUNT): mean})
    gamma_terms, log_ratio, share, rest = rising(k, y), np.log1p(mean / k), mean / (k + mean), k / (k + mean)
    information = (k + y) * share * rest
    return _Derivatives(
        gamma_terms.value + y * eta - (k + y) * log_ratio,
        {_COUNT: (y - mean) * rest, _K: gamma_terms.slope - k * log_ratio + (k + y) * share},
        {
            (_COUNT, _COUNT): information,
            (_COUNT, _K): (mean - y) * share * rest,
            (_K, _K): information + k * (log_ratio - 2 * share) - gamma_terms.second,
        },
    )


class Counts:
    """The distribution of the response. Under a `hurdle` every zero is structural, and the count is never 0."""

    def __init__(self, hurdle: bool, etas: list[Floats]):
        self.hurdle, self.zero = hurdle, Logit(etas[_ZERO])
        self.eta = bounded(etas[_COUNT])
        self.k = np.exp(bounded(etas[_K])) if len(etas) > _K else None

    @lazy
    def at_zero(self) -> _Derivatives:
        return count_derivatives(np.zeros(len(self.eta)), self.eta, self.k)

    @lazy
    def _factor(self) -> Floats:
        """P(Y = y) / f(y) for y > 0. It is 1 - π, divided under a hurdle by 1 - f(0)."""
        return np.asarray(self.zero.complement / (-np.expm1(self.at_zero.log) if self.hurdle else 1))

    @lazy
    def mean(self) -> Floats:
        return self._factor * np.exp(self.eta)

    @lazy
    def variance(self) -> Floats:
        return self.mean * (1 + np.exp(self.eta) * (1 if self.k is None else 1 + 1 / self.k) - self.mean)

    def cumulative(self, y: Floats) -> Floats:
        mean, above = np.exp(self.eta), np.floor(y) + 1
        tail = special.gammainc(above, mean)
        if self.k is not None:
            tail = np.where(self.k < _POISSON_K, special.betainc(above, self.k, mean / (self.k + mean)), tail)
        return np.where(y < 0, 0, 1 - self._factor * tail)


class ZeroInflated:
    """P(0) = π + (1 - π) f(0), and P(y) = (1 - π) f(y) for y > 0."""

    def __init__(self, y: Floats, log_factorials: Floats, etas: list[Floats]):
        counts = Counts(False, etas)
        self._zero, self._count, self._is_zero = counts.zero, count_derivatives(y, counts.eta, counts.k), y == 0
        # The posterior log odds that an observed 0 is structural are logit π - log f(0).
        self._posterior = Logit(etas[_ZERO] - self._count.log)
        either = np.where(self._is_zero, np.logaddexp(etas[_ZERO], self._count.log), self._count.log)
        self.log: Floats = self._zero.log_complement + either - log_factorials

    @lazy
    def _count_share(self) -> Floats:
        return np.where(self._is_zero, self._posterior.complement, 1)

    @lazy
    def slopes(self) -> list[Floats]:
        count, *of_k = (self._count_share * slope for slope in self._count.slopes.values())
        return [count, self._is_zero * self._posterior.mean - self._zero.mean, *of_k]

    def curvatures(self) -> Curvatures:
        posterior_variance, slopes = self._is_zero * self._posterior.slope, self._count.slopes
        yield _ZERO, _ZERO, self._zero.slope - posterior_variance
        yield from ((predictor, _ZERO, posterior_variance * slope) for predictor, slope in slopes.items())
        for (first, second), curvature in self._count.curvatures.items():
            yield first, second, self._count_share * curvature - posterior_variance * slopes[first] * slopes[second]


class Hurdle:
    """P(0) = π, and P(y) = (1 - π) f(y) / (1 - f(0)) for y > 0."""

    def __init__(self, y: Floats, log_factorials: Floats, etas: list[Floats]):
        counts = Counts(True, etas)
        self._zero, self._is_zero = counts.zero, y == 0
        self._count, self._at_zero = count_derivatives(y, counts.eta, counts.k), counts.at_zero
        truncated = self._count.log - np.log(-np.expm1(self._at_zero.log)) - log_factorials
        self.log: Floats = np.where(self._is_zero, self._zero.log_mean, self._zero.log_complement + truncated)

    @lazy
    def _odds_of_zero(self) -> Floats:
        return np.asarray(np.exp(self._at_zero.log) / -np.expm1(self._at_zero.log))

    @lazy
    def slopes(self) -> list[Floats]:
        slopes = (slope + self._odds_of_zero * self._at_zero.slopes[key] for key, slope in self._count.slopes.items())
        count, *of_k = (np.where(self._is_zero, 0, slope) for slope in slopes)
        return [count, np.where(self._is_zero, self._zero.complement, -self._zero.mean), *of_k]

    def curvatures(self) -> Curvatures:
        odds, at_zero = self._odds_of_zero, self._at_zero
        yield _ZERO, _ZERO, self._zero.slope
        for (first, second), curvature in self._count.curvatures.items():
            truncation = (
                odds * at_zero.curvatures[first, second]
                - odds * at_zero.slopes[first] * (1 + odds) * at_zero.slopes[second]
            )
            yield first, second, np.where(self._is_zero, 0, curvature + truncation)
