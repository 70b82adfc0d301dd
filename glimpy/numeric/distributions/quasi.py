"""Quasi-likelihood: a family that is defined by its variance function alone (Wedderburn, 1974)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.families import Family, TotalDeviance
from glimpy.numeric.distributions.links import Identity, Means
from glimpy.numeric.distributions.quadrature import NODES, integral, kinks_of, spreading_link
from glimpy.numeric.distributions.quasi_tables import Tabulator
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError

Variance = Callable[[Floats], tuple[Floats, Floats]]
"""Gives V(μ) and dV/dμ."""
_WORTH_TABLES = 2000
"""From this many units, tabulating the integrals is quicker than integrating for each unit."""
_NEAR = 0.03
"""If a mean is this near its response in the tables' scale, the difference of their entries loses digits."""
_MOST_CANCELLED = 300
"""If the terms of a total are over this many times its size, each unit's deviance is found by itself instead."""
_NEAREST_TO_ZERO = 1e-30
"""An integral to a mean of 0 stops here. The rest is added as if the variance were a power of the mean."""
_NEAREST_TO_ONE = 1 - 1e-13
"""An integral to a mean of 1 stops here, where 1 - μ still has three digits."""
_SLOWEST_DECAY = 0.009
"""An integral that converges more slowly, as under V = μ^1.995, is taken to diverge."""
_NEAR_NODES = 8
"""Such a short interval needs only this many nodes."""
_TESTED_GAP = 1e-10
"""Divergence is judged this far from an end, where both μ and 1 - μ have digits to spare."""
_NEGLIGIBLE_TAIL = 1e-20
"""The rest of an integral is ignored if it is this small."""


def _mean_range(variance: Variance) -> tuple[float, float]:
    """Infers from a few values of V whether the means are real, positive or proportions."""
    below, zero, half, one = variance(np.array([-1.0, 0.0, 0.5, 1.0]))[0]
    if not half > 0:
        raise FitError("this variance is not positive at a mean of 0.5", "Write it in terms of %FV, as in %FV**2.")
    return (-math.inf, math.inf) if below > 0 and 0 < zero < math.inf else (0.0, math.inf if one > 0 else 1.0)


class _Decay(NamedTuple):
    """Near an end of the means, (end - t)²/V(t) has this `size` and falls as this `power` of the gap from the end."""

    size: float
    power: float


def _decay(variance: Callable[[Floats], Floats], end: float, gap: float) -> _Decay:
    """The power is measured over five decades of the gap."""
    means = np.abs(end - np.array([1e5 * gap, gap]))
    gaps = np.abs(end - means)
    farther, nearer = gaps**2 / variance(means)
    return _Decay(float(nearer), float(np.log(farther / nearer) / np.log(gaps[0] / gaps[1])))


def has_infinite_deviance(family: Family, y: Floats) -> bool:
    """Whether some response lies at an end of the means where the integral for its deviance diverges."""
    ends = (end for end in (0.0, 1.0) if end in family.mean_range and (y == end).any())
    return any(_decay(lambda t: family.variance(Identity(t)), end, _TESTED_GAP).power < _SLOWEST_DECAY for end in ends)


class _Deviance:
    """The quasi-deviance, 2∫(y - t)/V(t) dt from μ to y."""

    def __init__(self, variance: Callable[[Floats], Floats], mean_range: tuple[float, float], kinks: Sequence[float]):
        self._variance, self._range, self._kinks = variance, mean_range, kinks
        self._link = spreading_link(mean_range)
        self._tables = Tabulator(self._precision, self._link, kinks)
        self._tails = {}
        for end, gap in ((0.0, _NEAREST_TO_ZERO), (1.0, 1 - _NEAREST_TO_ONE)):
            size, power = _decay(variance, end, gap) if end in mean_range else (0.0, 0.0)
            if power >= _SLOWEST_DECAY and size > _NEGLIGIBLE_TAIL:
                self._tails[end] = 2 * size / power

    def _precision(self, means: Floats) -> Floats:
        values = self._variance(means.ravel()).reshape(means.shape)
        return np.asarray(1 / np.where(values > 0, values, np.nan))

    def _inside(self, y: Floats) -> Floats:
        return y if self._range[0] < 0 else np.clip(y, _NEAREST_TO_ZERO, _NEAREST_TO_ONE * self._range[1])

    def _beyond_cut(self, y: Floats) -> Floats | float:
        """For a response at an end of the means, the part of its integral that was cut off, if that converges."""
        return sum((tail * (y == end) for end, tail in self._tails.items()), 0.0)

    def _in_link_scale(self, means: Means) -> Floats:
        return means.eta if type(means) is self._link.means else self._link.predictor(means.mean)

    def _integrated(self, y: Floats, means: Floats, nodes: int = NODES) -> Floats:
        def integrand(t: Floats, units: Ints) -> Floats:
            return np.asarray(2 * (y[units] - t) * self._precision(t))

        return integral(integrand, means, self._inside(y), self._range, self._kinks, nodes)

    def of_each(self, y: Floats, means: Means) -> Floats:
        if len(y) < _WORTH_TABLES or len(y) != len(means.eta):
            y, mean = np.broadcast_arrays(y, means.mean)
            return self._integrated(y, mean) + self._beyond_cut(y)
        first, last = self._in_link_scale(means), self._link.predictor(self._inside(y))
        deviances = 2 * self._tables.half_deviances(y, first, last)
        is_beyond = np.isnan(deviances)
        for redone, nodes in ((is_beyond, NODES), (~is_beyond & (np.abs(first - last) < _NEAR), _NEAR_NODES)):
            if len(units := np.flatnonzero(redone)):
                deviances[units] = self._integrated(y[units], means.mean[units], nodes)
        return deviances + self._beyond_cut(y)

    def total_deviance(self, y: Floats, weights: Floats | None) -> TotalDeviance:
        """Each unit's integral is split at the mean response, so that the part from there to y is found only once."""
        centre = self._link.predictor(self._inside(np.array([np.average(y, weights=weights)])))

        def to_centre(points: Floats) -> float:
            half_deviances = self._tables.half_deviances(y, points, centre)
            return 2 * float(half_deviances.sum() if weights is None else half_deviances @ weights)

        known = float(np.sum(self._beyond_cut(y) * (1 if weights is None else weights)))
        known, at = known - to_centre(self._link.predictor(self._inside(y))), self._link.means(centre)
        # The tables err in proportion to the deviance of a change of 1 in their scale.
        size = known + (len(y) if weights is None else weights.sum()) * (at.slope**2 * self._precision(at.mean))[0]

        def total(means: Means) -> float | None:
            deviance = known + to_centre(self._in_link_scale(means)) if math.isfinite(size) else math.nan
            return deviance if size < _MOST_CANCELLED * deviance else None

        return total


def quasi_family(
    variance: Variance,
    alone: Callable[[Floats], Floats] | None = None,
    switches: Sequence[Callable[[Floats], Floats]] = (),
) -> Family:
    """`alone` gives V more quickly, without its derivative. V is smooth except where one of the `switches` jumps."""
    value = alone or (lambda means: variance(means)[0])
    low, high = _mean_range(variance)
    kinks = kinks_of(switches, (low, high))
    deviance = _Deviance(value, (low, high), kinks)
    at_ends = "" if low < 0 else "0, 1, or between them " if high == 1 else "0, or above it "

    def scoring(y: Floats, means: Means) -> tuple[Floats, Floats]:
        factor = means.slope / value(means.mean)
        return (y - means.mean) * factor, means.slope * factor

    def observed(y: Floats, means: Means) -> Floats:
        (score, expected), (values, slopes) = scoring(y, means), variance(means.mean)
        return expected - score * (means.link_curvature - means.slope * slopes / values)

    return Family(
        name="quasi",
        letter="",
        code=8,
        link="log",
        fixed_scale=False,
        mean_range=(low, high),
        support=f"{at_ends}where the variance is positive",
        accepts=lambda y: (y == low) | (y == high) | ((y > low) & (y < high) & (value(y) > 0)),
        start=lambda y, trials: y,
        variance=lambda means: value(means.mean),
        deviance=deviance.of_each,
        scoring=scoring,
        observed=observed,
        total_deviance=deviance.total_deviance,
        kinks=kinks,
    )
