"""A family from nothing but a variance function (Wedderburn, 1974)."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from glimpy.numeric.arrays import Floats
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import LINKS, Identity, Link, Means
from glimpy.numeric.distributions.quasi_tables import ARCSINH, tabulator
from glimpy.numeric.failure import FitError

Variance = Callable[[Floats], tuple[Floats, Floats]]
"""V(μ) and dV/dμ."""
_NODES = 64
"""Of the quadrature rule: enough for the smooth integrands of the usual variances, at a tolerable cost per unit."""
_WORTH_TABLES = 2000
_NEAR = 0.03
"""Between a mean and its response, in the scale of the tables. Nearer, a difference of their entries loses digits."""
_NEAREST_TO_ZERO = 1e-30
"""Where an integral to a mean of 0 stops. What it leaves out is below rounding for variances up to μ^1.5."""
_NEAREST_TO_ONE = 1 - 1e-13
"""The same for a mean of 1, where 1 - μ still has three digits."""


def _mean_range(variance: Variance) -> tuple[float, float]:
    below, zero, half, one = variance(np.array([-1.0, 0.0, 0.5, 1.0]))[0]
    if not half > 0:
        raise FitError("this variance is not positive at a mean of 0.5", "Write it in terms of %FV, as in %FV**2.")
    return (-math.inf, math.inf) if below > 0 and 0 < zero < math.inf else (0.0, math.inf if one > 0 else 1.0)


def has_infinite_deviance(family: Family, y: Floats) -> bool:
    """Whether some response lies at an end of the means where the integral for its deviance diverges."""
    for end, near, nearer in ((0.0, 1e-5, 1e-10), (1.0, 1 - 1e-5, 1 - 1e-10)):
        if end in family.mean_range and (y == end).any():
            means = Identity(np.array([near, nearer]))
            first, second = (means.mean - end) ** 2 / family.variance(means)
            if second > 0.9 * first:
                return True
    return False


def _spreading_link(mean_range: tuple[float, float]) -> Link:
    return LINKS["identity" if mean_range[0] < 0 else "logit" if mean_range[1] == 1 else "log"]


def integral(
    integrand: Callable[[Floats], Floats],
    start: Floats,
    end: Floats,
    mean_range: tuple[float, float],
    nodes: int = _NODES,
) -> Floats:
    """From one mean to another, by Gauss-Legendre on a scale that spreads out the ends of their range."""
    link = _spreading_link(mean_range)
    start, end = link.predictor(start), link.predictor(end)
    total = np.zeros(len(start))
    for node, weight in zip(*_rule(nodes)):
        point = link.means((start + end + (end - start) * node) / 2)
        total += weight * integrand(point.mean) * point.slope
    return np.asarray(total * (end - start) / 2)


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(nodes)


def quasi_family(variance: Variance, alone: Callable[[Floats], Floats] | None = None) -> Family:
    """`alone` gives V without its slope, more quickly."""
    value = alone or (lambda means: variance(means)[0])
    low, high = _mean_range(variance)

    link = ARCSINH if low < 0 else _spreading_link((low, high))
    tables_for = tabulator(value, link)

    def integrated(y: Floats, start: Floats, end: Floats, nodes: int = _NODES) -> Floats:
        def integrand(t: Floats) -> Floats:
            values = value(t)
            return np.asarray(2 * (y - t) / np.where(values > 0, values, np.nan))

        return integral(integrand, start, end, (low, high), nodes)

    def deviance(y: Floats, means: Means) -> Floats:
        """2∫(y - t)/V(t) dt from μ to y."""
        end = y if low < 0 else np.clip(y, _NEAREST_TO_ZERO, _NEAREST_TO_ONE * high)
        if len(y) < _WORTH_TABLES or len(y) != len(means.eta):
            return integrated(y, means.mean, end)
        first, last = link.predictor(means.mean), link.predictor(end)
        if (tables := tables_for(first, last)) is None:
            return integrated(y, means.mean, end)
        deviances = tables.deviances(y, first, last)
        if len(near := np.flatnonzero(np.abs(first - last) < _NEAR)):
            deviances[near] = integrated(y[near], means.mean[near], end[near], 4)
        return deviances

    def scoring(y: Floats, means: Means) -> tuple[Floats, Floats]:
        factor = means.slope / value(means.mean)
        return (y - means.mean) * factor, means.slope * factor

    def observed(y: Floats, means: Means) -> Floats:
        (score, expected), (values, slopes) = scoring(y, means), variance(means.mean)
        return expected - score * (means.bend - means.slope * slopes / values)

    return Family(
        name="quasi",
        letter="",
        code=8,
        link="log",
        fixed_scale=False,
        mean_range=(low, high),
        support="from 0 to 1" if high == 1 else "0 or more",
        accepts=lambda y: (y >= low) & (y <= high),
        start=lambda y, trials: y,
        variance=lambda means: value(means.mean),
        deviance=deviance,
        scoring=scoring,
        observed=observed,
    )
