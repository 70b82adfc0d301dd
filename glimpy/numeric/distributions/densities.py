"""The log densities and distribution functions of the families. The normalising constants are the same as R's."""

import math
from collections.abc import Callable

import numpy as np

from glimpy.numeric.distributions.links import Means
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.numeric.support.deferred import special

Density = Callable[[Floats, Means, Floats, Floats | float], Floats]
"""Takes y, the means, the number of trials and the scale."""
Cumulative = Callable[[Floats, Floats, Floats, Floats | float], Floats]
"""Takes y (a count, for the binomial), the mean, the number of trials and the scale."""
_FEW_VALUES = 5000
"""Up to this many, Python's own lgamma is quicker than importing scipy."""
_WHOLE = 1e-9
"""A count that was formed as trials × proportion may fall this far short of its whole number."""


def log_gamma(x: Floats | float) -> Floats:
    """log Γ(x), for positive x."""
    values = np.asarray(x, dtype=float)
    if values.size > _FEW_VALUES:
        return np.asarray(special.gammaln(values))
    return np.array([math.lgamma(v) if 0 < v < 1 / TINY else math.nan for v in values.flat]).reshape(values.shape)


def normal(y: Floats, means: Means, trials: Floats, scale: Floats | float) -> Floats:
    return np.asarray(-0.5 * (np.log(2 * math.pi * scale) + (y - means.mean) ** 2 / scale))


def poisson(y: Floats, means: Means, trials: Floats, scale: Floats | float) -> Floats:
    return np.where(y > 0, y * means.log_mean, 0) - means.mean - log_gamma(y + 1)


def binomial(y: Floats, means: Means, trials: Floats, scale: Floats | float) -> Floats:
    successes, failures = trials * y, trials * (1 - y)
    log_choose = log_gamma(trials + 1) - log_gamma(successes + 1) - log_gamma(failures + 1)
    of_successes = np.where(y > 0, successes * means.log_mean, 0)
    return log_choose + of_successes + np.where(y < 1, failures * means.log_complement, 0)


def gamma(y: Floats, means: Means, trials: Floats, scale: Floats | float) -> Floats:
    ratio = y / (means.mean * scale)
    return np.log(ratio) / scale - ratio - np.log(y) - log_gamma(1 / scale)


def inverse_gaussian(y: Floats, means: Means, trials: Floats, scale: Floats | float) -> Floats:
    return np.asarray(-0.5 * (np.log(2 * math.pi * scale * y**3) + (y / means.mean - 1) ** 2 / (y * scale)))


def negative_binomial(k: Floats | float) -> Density:
    def density(y: Floats, means: Means, trials: Floats, scale: Floats | float) -> Floats:
        log_choose = -special.betaln(y + 1, k) - np.log(y + k)
        odds = np.where(y > 0, y * (means.log_mean - np.log(means.mean + k)), 0)
        return np.asarray(log_choose + odds - k * np.log1p(means.mean / k))

    return density


def normal_cumulative(y: Floats, mean: Floats, trials: Floats, scale: Floats | float) -> Floats:
    return np.asarray(special.ndtr((y - mean) / np.sqrt(scale)))


def poisson_cumulative(y: Floats, mean: Floats, trials: Floats, scale: Floats | float) -> Floats:
    return np.where(y < 0, 0, special.gammaincc(np.floor(y) + 1, mean))


def binomial_cumulative(y: Floats, mean: Floats, trials: Floats, scale: Floats | float) -> Floats:
    count = np.floor(y + _WHOLE)
    return np.where(y < 0, 0, np.where(count >= trials, 1, special.betainc(trials - count, count + 1, 1 - mean)))


def gamma_cumulative(y: Floats, mean: Floats, trials: Floats, scale: Floats | float) -> Floats:
    return np.asarray(special.gammainc(1 / scale, y / (mean * scale)))


def inverse_gaussian_cumulative(y: Floats, mean: Floats, trials: Floats, scale: Floats | float) -> Floats:
    root = np.sqrt(y * scale)
    upper = np.exp(2 / (scale * mean) + special.log_ndtr(-(y / mean + 1) / root))
    return np.asarray(special.ndtr((y / mean - 1) / root) + upper)


def negative_binomial_cumulative(k: Floats | float) -> Cumulative:
    return lambda y, mean, trials, scale: np.where(y < 0, 0, special.betainc(k, np.floor(y) + 1, k / (k + mean)))


def tweedie_cumulative(power: float) -> Cumulative:
    """For powers between 1 and 2, at which the response is the sum of a Poisson number of gamma variables."""

    def cumulative(y: Floats, mean: Floats, trials: Floats, scale: Floats | float) -> Floats:
        rate, shape = mean ** (2 - power) / (scale * (2 - power)), (2 - power) / (power - 1)
        # The sum covers 8 standard deviations of that number. Where its terms vary slowly, it takes every stride-th.
        stride = np.maximum(np.floor(np.sqrt(rate * min(1, 1 / shape)) / 2), 1)
        reach = int(np.nan_to_num((8 * np.sqrt(rate) + 12) / stride).max(initial=0))
        total = np.exp(-rate) * (y >= 0)
        for place in range(-reach, reach + 1):
            number = np.round(rate) + stride * place
            chance = stride * np.exp(number * np.log(rate) - rate - special.gammaln(number + 1))
            total = total + np.where(number >= 1, chance * special.gammainc(number * shape, y * shape * rate / mean), 0)
        return np.asarray(total)

    return cumulative
