"""The error distributions: exponential dispersion families. To add one, build a `Family` and put it in `FAMILIES`.

A binomial response is a proportion here, and its number of trials is part of its prior weight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions import densities
from glimpy.numeric.distributions.links import Log, Logit, Means
from glimpy.numeric.support.arrays import TINY, Bools, Floats
from glimpy.numeric.support.deferred import lazy

_POSITIVE = (0.0, math.inf)
_NEARLY_CERTAIN = 20
"""Beyond this logit, the deviance of a success is lost in the difference of two larger terms."""
_UNDERFLOW = -600
"""Not far below this log mean, y/μ overflows or the mean is held at its floor."""
_JUST_ABOVE_MINUS_ONE = -1 + 2.0**-53
"""The last float above -1, at which log1p is still finite."""
_MOST_CANCELLED = 10
"""A total deviance is taken from its two parts only if those are under this many times its size: one digit is lost."""
_FACTORS = 16
"""A product of this many probabilities cannot underflow, if none is below e⁻⁴⁰."""


TotalDeviance = Callable[[Means], float | None]
"""Gives the total deviance of some fixed responses and weights at any means, or None if it cannot do so accurately."""


class Family(NamedTuple):
    """Each function is for one unit of prior weight 1 and scale 1. `code` is the value of %ERR.

    `scoring` gives the derivative of the log-likelihood in η and the Fisher information in η, which is the IRLS weight.
    `observed` gives the observed information. `accepts` tests responses, and `support` says in words which it accepts.
    `start` gives starting means from the responses and trials. `total_deviance` takes responses and weights, and does
    once the work that does not depend on the means. `kinks` are the means at which the variance function is not smooth.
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
    total_deviance: Callable[[Floats, Floats | None], TotalDeviance] | None = None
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


def _poisson_observed(y: Floats, means: Means) -> Floats:
    if isinstance(means, Log):
        return np.asarray(means.mean)
    rate = means.slope_by_mean
    return rate * (y * (rate - means.link_curvature) + means.mean * means.link_curvature)


def _y_log_y(y: Floats) -> Floats:
    return y * np.log(np.maximum(y, TINY))


def _negative_entropy(y: Floats) -> Floats | float:
    """y log y + (1 - y) log(1 - y), which is 0 for binary responses."""
    failures = 1 - y
    return _y_log_y(y) + _y_log_y(failures) if (y * failures).any() else 0.0


def _total(values: Floats | float, weights: Floats | None) -> float:
    return float(np.sum(values if weights is None else np.dot(weights, values)))


def _poisson_cumulant(means: Means, weights: Floats | None) -> float | None:
    return _total(means.mean, weights) if isinstance(means, Log) else None


def _binomial_cumulant(means: Means, weights: Floats | None) -> float | None:
    if not (isinstance(means, Logit) and means.eta.max() < _NEARLY_CERTAIN):
        return None
    if weights is not None:
        return -_total(np.log(means.complement), weights)
    # One logarithm serves for the product of several units' probabilities.
    whole, rest = np.split(means.complement, [len(means.eta) // _FACTORS * _FACTORS])
    return -float(np.log(whole.reshape(_FACTORS, -1).prod(axis=0)).sum() + np.log(rest).sum())


@dataclass(eq=False)
class _CanonicalTotal:
    """Under the canonical link the deviance is 2 Σ w [b*(y) + b(η) - yη], where b is the cumulant function and b* its
    convex `conjugate`, whose sum is found only once. `cumulant` gives Σ w b(η), or None under any other link."""

    conjugate: Callable[[Floats], Floats | float]
    cumulant: Callable[[Means, Floats | None], float | None]
    y: Floats
    weights: Floats | None

    @lazy
    def _constant(self) -> float:
        return 2 * _total(self.conjugate(self.y), self.weights)

    def __call__(self, means: Means) -> float | None:
        y, weights = self.y, self.weights
        if (cumulant := self.cumulant(means, weights)) is None:
            return None
        deviance = self._constant + 2 * (cumulant - float((y if weights is None else weights * y) @ means.eta))
        size_of_terms = max(abs(self._constant), len(y) if weights is None else weights.sum())
        return deviance if size_of_terms < _MOST_CANCELLED * deviance < math.inf else None


def _gamma_deviance(y: Floats, means: Means) -> Floats:
    ratio = y / means.mean
    return 2 * (ratio - 1 - np.log(ratio))


def _binomial_deviance(y: Floats, means: Means) -> Floats:
    return -2 * (y * means.log_mean + (1 - y) * means.log_complement - _negative_entropy(y))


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
    """Builds a family with positive means from μ/V(μ) and the elasticity d log V / d log μ. Unlike V and its
    derivative, these stay well scaled as μ nears 0."""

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
    observed=_poisson_observed,
    total_deviance=partial(_CanonicalTotal, lambda y: _y_log_y(y) - y, _poisson_cumulant),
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
    total_deviance=partial(_CanonicalTotal, _negative_entropy, _binomial_cumulant),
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
    """The family with variance μ + μ²/k (NB2). Each unit may have its own k."""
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
    """The family with variance φ μ^power."""
    if power in (0, 1, 2, 3):
        same = (NORMAL, POISSON._replace(density=None, cumulative=None), GAMMA, INVERSE_GAUSSIAN)[int(power)]
        return same._replace(name="Tweedie", code=7, link="log", fixed_scale=False, discrete=False)

    def deviance(y: Floats, means: Means) -> Floats:
        ratio, one, two = y / means.mean, 1 - power, 2 - power
        return 2 * means.mean**two * (np.expm1(two * np.log(ratio)) / two - (ratio - 1)) / one

    family = positive_family("Tweedie", 7, lambda mean: mean ** (1 - power), lambda mean: power, deviance, power < 2)
    return family._replace(cumulative=densities.tweedie_cumulative(power)) if power < 2 else family
