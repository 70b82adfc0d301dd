"""Counts with more zeros than the Poisson or the negative binomial gives.

The predictors are the log mean of the count, the logit ζ of a zero from the other source, and any log k.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.links import Logit
from glimpy.numeric.likelihood.independent_units import Curvatures
from glimpy.numeric.responses.rising_factorials import rising
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special

_COUNT, _ZERO, _K = 0, 1, 2
_FURTHEST = 150
"""A logarithm whose exponential can be raised to the fourth power."""


class _Derivatives(NamedTuple):
    """Of a count's log probability, without its factorial: by predictor, and minus the second by pair."""

    log: Floats
    slopes: dict[int, Floats]
    curvatures: dict[tuple[int, int], Floats]


def count_derivatives(y: Floats, eta: Floats, k: Floats | None) -> _Derivatives:
    mean = np.exp(eta)
    if k is None:
        return _Derivatives(y * eta - mean, {_COUNT: y - mean}, {(_COUNT, _COUNT): mean})
    ways, log_ratio, share, rest = rising(k, y), np.log1p(mean / k), mean / (k + mean), k / (k + mean)
    information = (k + y) * share * rest
    return _Derivatives(
        ways.value + y * eta - (k + y) * log_ratio,
        {_COUNT: (y - mean) * rest, _K: ways.slope - k * log_ratio + (k + y) * share},
        {
            (_COUNT, _COUNT): information,
            (_COUNT, _K): (mean - y) * share * rest,
            (_K, _K): information + k * (log_ratio - 2 * share) - ways.bend,
        },
    )


class Counts:
    """The distribution. With a `hurdle` every zero is from the other source, and the count is never 0."""

    def __init__(self, hurdle: bool, etas: list[Floats]):
        self.hurdle, self.zero = hurdle, Logit(etas[_ZERO])
        self.eta = np.clip(etas[_COUNT], -_FURTHEST, _FURTHEST)
        self.k = np.exp(np.clip(etas[_K], -_FURTHEST, _FURTHEST)) if len(etas) > _K else None

    @lazy
    def of_none(self) -> _Derivatives:
        return count_derivatives(np.zeros(len(self.eta)), self.eta, self.k)

    @lazy
    def _factor(self) -> Floats:
        """What multiplies the count's own probability of anything but 0."""
        return np.asarray(self.zero.complement / (-np.expm1(self.of_none.log) if self.hurdle else 1))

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
            tail = np.where(self.k < 1e12, special.betainc(above, self.k, mean / (self.k + mean)), tail)
        return np.where(y < 0, 0, 1 - self._factor * tail)


class ZeroInflated:
    def __init__(self, y: Floats, log_factorials: Floats, etas: list[Floats]):
        counts = Counts(False, etas)
        self._zero, self._count, self._is_zero = counts.zero, count_derivatives(y, counts.eta, counts.k), y == 0
        # The odds that a 0 is from the other source.
        self._other = Logit(etas[_ZERO] - self._count.log)
        either = np.where(self._is_zero, np.logaddexp(etas[_ZERO], self._count.log), self._count.log)
        self.log: Floats = self._zero.log_complement + either - log_factorials

    @lazy
    def _own_share(self) -> Floats:
        return np.where(self._is_zero, self._other.complement, 1)

    @lazy
    def slopes(self) -> list[Floats]:
        count, *of_k = (self._own_share * slope for slope in self._count.slopes.values())
        return [count, self._is_zero * self._other.mean - self._zero.mean, *of_k]

    def curvatures(self) -> Curvatures:
        doubt, slopes = self._is_zero * self._other.slope, self._count.slopes
        yield _ZERO, _ZERO, self._zero.slope - doubt
        yield from ((predictor, _ZERO, doubt * slope) for predictor, slope in slopes.items())
        for (first, second), curvature in self._count.curvatures.items():
            yield first, second, self._own_share * curvature - doubt * slopes[first] * slopes[second]


class Hurdle:
    def __init__(self, y: Floats, log_factorials: Floats, etas: list[Floats]):
        counts = Counts(True, etas)
        self._zero, self._is_zero = counts.zero, y == 0
        self._count, self._none = count_derivatives(y, counts.eta, counts.k), counts.of_none
        truncated = self._count.log - np.log(-np.expm1(self._none.log)) - log_factorials
        self.log: Floats = np.where(self._is_zero, self._zero.log_mean, self._zero.log_complement + truncated)

    @lazy
    def _odds_of_none(self) -> Floats:
        return np.asarray(np.exp(self._none.log) / -np.expm1(self._none.log))

    @lazy
    def slopes(self) -> list[Floats]:
        slopes = (slope + self._odds_of_none * self._none.slopes[key] for key, slope in self._count.slopes.items())
        count, *of_k = (np.where(self._is_zero, 0, slope) for slope in slopes)
        return [count, np.where(self._is_zero, self._zero.complement, -self._zero.mean), *of_k]

    def curvatures(self) -> Curvatures:
        odds, none = self._odds_of_none, self._none
        yield _ZERO, _ZERO, self._zero.slope
        for (first, second), curvature in self._count.curvatures.items():
            lost = odds * none.curvatures[first, second] - odds * none.slopes[first] * (1 + odds) * none.slopes[second]
            yield first, second, np.where(self._is_zero, 0, curvature + lost)
