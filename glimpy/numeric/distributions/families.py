"""Error distributions. To add one, build a `Family` and put it in `FAMILIES`.

A binomial response is a proportion here, and its number of trials is part of its weight.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions import densities
from glimpy.numeric.distributions.links import Log, Logit, Means
from glimpy.numeric.support.arrays import Bools, Floats

_POSITIVE = (0.0, math.inf)
_NEARLY_CERTAIN = 20
"""A logit beyond which the deviance of a success is lost in the difference of two larger terms."""
_UNDERFLOW = -600
"""A logarithm of a mean, not far below which y/μ overflows, or the mean is held at a floor."""
_JUST_ABOVE_MINUS_ONE = -1 + 2.0**-53
"""The last float above -1, at which log1p is still finite."""


class Family(NamedTuple):
    """Each function is for one unit of weight 1 and scale 1. `code` is the value of %ERR.

    `scoring` gives the derivative of the log-likelihood in η and its expected curvature, `observed` the
    actual curvature. `start` and `accepts` take the response; `support` says in words what is accepted.
    `moving_deviance` is the total under some weights without the terms in y alone, where that is much quicker.
    A `totaller` prepares some responses and weights for many totals of their deviance, each None if it is in doubt.
    `kinks` are the means at which the variance is not smooth.
    """

    name: str
    letter: str
    code: int
    link: str
    fixed_scale: bool
    mean_range: tuple[float, float]
    support: str
    accepts: Callable[[Floats], Bools]
    start: Callable[[Floats, Floats | None], Floats]
    variance: Callable[[Means], Floats]
    deviance: Callable[[Floats, Means], Floats]
    scoring: Callable[[Floats, Means], tuple[Floats, Floats]]
    observed: Callable[[Floats, Means], Floats]
    density: densities.Density | None = None
    cumulative: densities.Cumulative | None = None
    discrete: bool = False
    has_trials: bool = False
    words: tuple[str, ...] = ()
    moving_deviance: Callable[[Floats, Means, Floats | None], float | None] = lambda y, means, weights: None
    totaller: Callable[[Floats, Floats | None], Callable[[Means], float | None]] | None = None
    kinks: tuple[float, ...] = ()


def _log_ratio(y: Floats, means: Means) -> Floats:
    """log(y/μ), accurate near y = μ, and finite at y = 0 where it is always multiplied by 0."""
    mean = means.mean
    if isinstance(means, Log) and means.eta.size and means.eta.min() < _UNDERFLOW:
        is_lost = (means.eta < _UNDERFLOW) & (y > 0)
        usual = np.log1p(np.maximum((y - mean) / np.where(is_lost, y, mean), _JUST_ABOVE_MINUS_ONE))
        return np.where(is_lost, np.log(np.where(is_lost, y, 1)) - means.eta, usual)
    return np.log1p(np.maximum((y - mean) / mean, _JUST_ABOVE_MINUS_ONE))


def _poisson_deviance(y: Floats, means: Means) -> Floats:
    return 2 * (y * _log_ratio(y, means) - (y - means.mean))


def _poisson_scoring(y: Floats, means: Means) -> tuple[Floats, Floats]:
    if isinstance(means, Log):
        return y - means.mean, means.mean
    return (y - means.mean) * means.slope_by_mean, means.slope * means.slope_by_mean


def _canonical_deviance(cumulants: Floats, y: Floats, eta: Floats, weights: Floats | None) -> float:
    return 2 * float(cumulants.sum() - y @ eta if weights is None else weights @ (cumulants - y * eta))


def _poisson_moving_deviance(y: Floats, means: Means, weights: Floats | None) -> float | None:
    return _canonical_deviance(means.mean, y, means.eta, weights) if isinstance(means, Log) else None


def _total_log(chances: Floats) -> float:
    """By the logarithms of products of 16, which cannot underflow if none is below e⁻⁴⁰."""
    whole = len(chances) // 16 * 16
    return float(np.log(chances[:whole].reshape(16, -1).prod(axis=0)).sum() + np.log(chances[whole:]).sum())


def _binomial_moving_deviance(y: Floats, means: Means, weights: Floats | None) -> float | None:
    if not (isinstance(means, Logit) and means.eta.max() < _NEARLY_CERTAIN):
        return None
    if weights is None:
        return -2 * (_total_log(means.complement) + float(y @ means.eta))
    return _canonical_deviance(-np.log(means.complement), y, means.eta, weights)


def _gamma_deviance(y: Floats, means: Means) -> Floats:
    ratio = y / means.mean
    return 2 * (ratio - 1 - np.log(ratio))


def _binomial_deviance(y: Floats, means: Means) -> Floats:
    failures = 1 - y
    deviance = y * means.log_mean + failures * means.log_complement
    if (y * failures).any():
        deviance -= y * np.log(np.maximum(y, 1e-300)) + failures * np.log(np.maximum(failures, 1e-300))
    return -2 * deviance


def _binomial_scoring(y: Floats, means: Means) -> tuple[Floats, Floats]:
    low, high = means.slope_by_mean, means.slope_by_complement
    return y * low - (1 - y) * high, low * high


def _binomial_observed(y: Floats, means: Means) -> Floats:
    if isinstance(means, Logit):
        return np.asarray(means.slope)
    low, high = means.slope_by_mean, means.slope_by_complement
    return y * low * (low - means.link_curvature) + (1 - y) * high * (high + means.link_curvature)


def positive_family(
    name: str,
    code: int,
    mean_by_variance: Callable[[Floats], Floats | float],
    elasticity: Callable[[Floats], Floats | float],
    deviance: Callable[[Floats, Means], Floats],
    zeros: bool = True,
) -> Family:
    """A family with positive means, from μ/V(μ) and d log V / d log μ; these stay finite as μ nears 0."""

    def scoring(y: Floats, means: Means) -> tuple[Floats, Floats]:
        factor = mean_by_variance(means.mean)
        if not isinstance(means, Log):
            factor = factor * means.slope_by_mean
        return (y - means.mean) * factor, means.slope * factor

    def observed(y: Floats, means: Means) -> Floats:
        rate, power = means.slope_by_mean, elasticity(means.mean)
        bracket = y * (rate * power - means.link_curvature) + means.mean * (rate * (1 - power) + means.link_curvature)
        return rate * mean_by_variance(means.mean) * bracket

    return Family(
        name=name,
        letter="",
        code=code,
        link="log",
        fixed_scale=False,
        mean_range=_POSITIVE,
        support="0 or more" if zeros else "above 0",
        accepts=lambda y: y >= 0 if zeros else y > 0,
        start=lambda y, trials: y,
        variance=lambda means: means.mean / mean_by_variance(means.mean),
        deviance=deviance,
        scoring=scoring,
        observed=observed,
    )


def _count_start(y: Floats, trials: Floats | None) -> Floats:
    return np.where(y == 0, 0.5, y)


NORMAL = Family(
    name="Normal",
    letter="N",
    code=1,
    link="identity",
    fixed_scale=False,
    mean_range=(-math.inf, math.inf),
    support="finite",
    accepts=np.isfinite,
    start=lambda y, trials: y,
    variance=lambda means: np.ones_like(means.mean),
    deviance=lambda y, means: (y - means.mean) ** 2,
    scoring=lambda y, means: ((y - means.mean) * means.slope, means.slope**2),
    observed=lambda y, means: means.slope * (means.slope - (y - means.mean) * means.link_curvature),
    density=densities.normal,
    cumulative=densities.normal_cumulative,
    words=("GAUSSIAN",),
)
POISSON = positive_family("Poisson", 2, lambda mean: 1.0, lambda mean: 1.0, _poisson_deviance)._replace(
    letter="P",
    fixed_scale=True,
    start=_count_start,
    density=densities.poisson,
    cumulative=densities.poisson_cumulative,
    scoring=_poisson_scoring,
    moving_deviance=_poisson_moving_deviance,
    discrete=True,
)
BINOMIAL = Family(
    name="binomial",
    letter="B",
    code=3,
    link="logit",
    fixed_scale=True,
    mean_range=(0.0, 1.0),
    support="from 0 to the number of trials",
    accepts=lambda y: (y >= 0) & (y <= 1),
    start=lambda y, trials: (y + 0.5) / 2 if trials is None else (trials * y + 0.5) / (trials + 1),
    variance=lambda means: means.mean * means.complement,
    deviance=_binomial_deviance,
    scoring=_binomial_scoring,
    observed=_binomial_observed,
    density=densities.binomial,
    cumulative=densities.binomial_cumulative,
    discrete=True,
    has_trials=True,
    moving_deviance=_binomial_moving_deviance,
)
GAMMA = positive_family("gamma", 4, lambda mean: 1 / mean, lambda mean: 2.0, _gamma_deviance, False)._replace(
    letter="G", link="reciprocal", density=densities.gamma, cumulative=densities.gamma_cumulative
)
INVERSE_GAUSSIAN = positive_family(
    "inverse Gaussian", 5, lambda mean: mean**-2.0, lambda mean: 3.0, lambda y, m: (y / m.mean - 1) ** 2 / y, False
)._replace(
    letter="I",
    link="inverse square",
    density=densities.inverse_gaussian,
    cumulative=densities.inverse_gaussian_cumulative,
    words=("IG",),
)

FAMILIES = {family.name: family for family in (NORMAL, POISSON, BINOMIAL, GAMMA, INVERSE_GAUSSIAN)}


def negative_binomial(k: Floats | float) -> Family:
    """Variance μ + μ²/k. Each unit may have its own k."""
    if np.isinf(k).all():
        return POISSON._replace(name="negative binomial", code=6)

    def deviance(y: Floats, means: Means) -> Floats:
        # y - μ is taken before k is added, or a large k would round it away.
        shifted = np.log1p(np.maximum((y - means.mean) / (means.mean + k), _JUST_ABOVE_MINUS_ONE))
        return np.asarray(2 * (y * _log_ratio(y, means) - (y + k) * shifted))

    family = positive_family(
        "negative binomial", 6, lambda mean: k / (k + mean), lambda mean: 1 + mean / (k + mean), deviance
    )
    return family._replace(
        fixed_scale=True,
        start=_count_start,
        density=densities.negative_binomial(k),
        cumulative=densities.negative_binomial_cumulative(k),
        discrete=True,
    )


def tweedie(power: float) -> Family:
    """Variance μ^power."""
    if power in (0, 1, 2, 3):
        same = (NORMAL, POISSON._replace(density=None, cumulative=None), GAMMA, INVERSE_GAUSSIAN)[int(power)]
        return same._replace(name="Tweedie", code=7, link="log", fixed_scale=False, discrete=False)

    def deviance(y: Floats, means: Means) -> Floats:
        ratio, one, two = y / means.mean, 1 - power, 2 - power
        return 2 * means.mean**two * (np.expm1(two * np.log(ratio)) / two - (ratio - 1)) / one

    family = positive_family("Tweedie", 7, lambda mean: mean ** (1 - power), lambda mean: power, deviance, power < 2)
    return family._replace(cumulative=densities.tweedie_cumulative(power)) if power < 2 else family
