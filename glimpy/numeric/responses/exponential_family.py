"""The errors of a GLM as likelihoods in several predictors: that of the mean, and log φ or log k, and a Tweedie power.

With unit deviance d and precision a = w/φ, an exponential dispersion model (Jørgensen, 1987) has

    log f(y) = -a d(y, μ) / 2 + s(y, a),

where s is the log density of the saturated model, in which μ = y.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions import families
from glimpy.numeric.distributions.families import GAMMA, Family
from glimpy.numeric.distributions.links import Identity, Link, Means
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER, log_density_at_own_mean
from glimpy.numeric.likelihood.independent_units import Curvatures, bounded
from glimpy.numeric.responses.excess_zeros import count_derivatives
from glimpy.numeric.responses.rising_factorials import stirling_remainder
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special

_MEAN, _SCALE, _POWER = 0, 1, 2
_DIFFERENCE_STEP = 3e-4
"""The Tweedie density's derivatives in log φ and in the logit of the power are central differences with this step."""


class Saturated(NamedTuple):
    """s, and its first and second derivatives in log φ."""

    log: Floats
    slope: Floats
    second: Floats


Saturating = Callable[[Floats], Saturated]
"""The saturated log density, as a function of the logarithm of each unit's scale φ/w."""


def saturating(family: Family, y: Floats, trials: Floats, power: float | None) -> Saturating:
    """Returns s for these responses. `power` is the Tweedie's."""
    none = np.zeros(len(y))
    if family.discrete:
        assert family.density is not None
        # Any valid mean gives s, and this one is valid where y is at an end of its range.
        means = Identity(family.start(y, trials))
        logs = family.density(y, means, trials, 1.0) + trials * family.deviance(y, means) / 2
        return lambda log_scales: Saturated(logs, none, none)
    if family.density is GAMMA.density:
        return lambda log_scales: _of_gamma(y, log_scales)
    if family.density:
        # The saddlepoint formula is exact for the Normal and the inverse Gaussian.
        log_variances = np.log(2 * math.pi * family.variance(Identity(y)))
        return lambda log_scales: Saturated(-(log_variances + log_scales) / 2, none - 0.5, none)
    assert power is not None
    return _cached(lambda log_scales: _of_tweedie(y, log_scales, power))


def _of_gamma(y: Floats, log_scales: Floats) -> Saturated:
    """s = a log a - a - log Γ(a) - log y, which keeps its digits through the remainder of Stirling's series."""
    remainder = stirling_remainder(np.exp(-log_scales))
    logs = -(math.log(2 * math.pi) + log_scales) / 2 - remainder.value - np.log(y)
    return Saturated(logs, remainder.slope - 0.5, -remainder.second)


def _of_tweedie(y: Floats, log_scales: Floats, power: float) -> Saturated:
    is_positive, found = y > 0, np.zeros((3, len(y)))
    log_y, step = np.log(y[is_positive]), _DIFFERENCE_STEP
    log_xi = log_scales[is_positive] + (power - 2) * log_y
    below, at, above = np.split(
        log_density_at_own_mean(np.concatenate([log_xi - step, log_xi, log_xi + step]), power), 3
    )
    found[:, is_positive] = at - log_y, (above - below) / (2 * step), (above - 2 * at + below) / step**2
    return Saturated(*found)


def _cached(saturate: Saturating) -> Saturating:
    """The search for the mode of random effects changes the means many times at the same scales."""
    last: list[tuple[Floats, Saturated]] = []

    def remembered(log_scales: Floats) -> Saturated:
        if not (last and np.array_equal(last[0][0], log_scales)):
            last[:] = [(log_scales, saturate(log_scales))]
        return last[0][1]

    return remembered


def _where_valid(family: Family, means: Means, logs: Floats) -> Floats:
    lowest, highest = family.mean_range
    return np.where((means.mean >= lowest) & (means.mean <= highest), logs, np.nan)


class MeanAndScale:
    """`weights` are the prior weights, or the binomial's trials. The predictors are η and log φ."""

    def __init__(
        self, family: Family, link: Link, y: Floats, weights: Floats, saturate: Saturating, etas: list[Floats]
    ):
        self._family, self._y, self._means = family, y, link.means(etas[_MEAN])
        log_scales = bounded(etas[_SCALE]) - np.log(weights)
        self._precisions, self._saturated = np.exp(-log_scales), saturate(log_scales)
        self._half_deviance = self._precisions * family.deviance(y, self._means) / 2
        self.log = _where_valid(family, self._means, self._saturated.log - self._half_deviance)

    @lazy
    def slopes(self) -> list[Floats]:
        score = self._precisions * self._family.scoring(self._y, self._means)[0]
        return [score, self._half_deviance + self._saturated.slope]

    def curvatures(self) -> Curvatures:
        yield _MEAN, _MEAN, self._precisions * self._family.observed(self._y, self._means)
        yield _MEAN, _SCALE, self.slopes[_MEAN]
        yield _SCALE, _SCALE, self._half_deviance - self._saturated.second


def power_at(logit: Floats) -> Floats:
    """The Tweedie power is estimated on a logit scale, which keeps it within its range."""
    return np.asarray(LOWEST_POWER + (HIGHEST_POWER - LOWEST_POWER) * special.expit(logit))


class TweediePowers:
    """The Tweedie densities when the power is a third predictor, which is the same for all the units."""

    def __init__(self, link: Link, y: Floats, weights: Floats):
        self._link, self._y, self._weights = link, y, weights
        self._last: dict[float, tuple[Family, Saturating]] = {}

    def _at(self, power: float) -> tuple[Family, Saturating]:
        family = families.tweedie(power)
        return self._last.get(power) or (family, saturating(family, self._y, np.ones(0), power))

    def __call__(self, etas: list[Floats]) -> "MeanScaleAndPower":
        logit = np.nanmax(etas[_POWER], initial=-np.inf)
        powers = power_at(logit + _DIFFERENCE_STEP * np.array([-1, 0, 1])).tolist()
        self._last = {power: self._at(power) for power in powers}
        chosen = [self._last[power] for power in powers]
        return MeanScaleAndPower(*(MeanAndScale(f, self._link, self._y, self._weights, s, etas) for f, s in chosen))


class MeanScaleAndPower:
    """The derivatives in the power's predictor are central differences."""

    def __init__(self, below: MeanAndScale, at: MeanAndScale, above: MeanAndScale):
        self._below, self._at, self._above, self.log = below, at, above, at.log

    @lazy
    def slopes(self) -> list[Floats]:
        return [*self._at.slopes, (self._above.log - self._below.log) / (2 * _DIFFERENCE_STEP)]

    def curvatures(self) -> Curvatures:
        yield from self._at.curvatures()
        for own in (_MEAN, _SCALE):
            yield own, _POWER, (self._below.slopes[own] - self._above.slopes[own]) / (2 * _DIFFERENCE_STEP)
        yield _POWER, _POWER, (2 * self.log - self._above.log - self._below.log) / _DIFFERENCE_STEP**2


class MeanAndK:
    """The negative binomial. The predictors are η and log k, and the chain rule leads from log μ to η."""

    def __init__(self, link: Link, y: Floats, log_factorials: Floats, etas: list[Floats]):
        self._means = link.means(etas[_MEAN])
        k = np.exp(bounded(etas[_SCALE]))
        self._count = count_derivatives(y, self._means.log_mean, k)
        self.log: Floats = self._count.log - log_factorials

    @lazy
    def slopes(self) -> list[Floats]:
        in_log_mean, in_log_k = self._count.slopes.values()
        return [in_log_mean * self._means.slope_by_mean, in_log_k]

    def curvatures(self) -> Curvatures:
        of_mean, between, of_k = self._count.curvatures.values()
        rate = self._means.slope_by_mean
        yield _MEAN, _MEAN, of_mean * rate**2 - self.slopes[_MEAN] * (self._means.link_curvature - rate)
        yield _MEAN, _SCALE, between * rate
        yield _SCALE, _SCALE, of_k
