"""Each unit's fitted mean, variance, deviance, score and IRLS weight, for prior weight 1 and scale 1."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link, Means
from glimpy.numeric.glm.problem import INSIDE, LIMITING_ETA, ON_EDGE, ends_of
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy

_AT_EDGE = 100 * INSIDE
"""A linear predictor this close to an edge differs from it only by rounding."""


class GivenUnits(NamedTuple):
    """`slope` is dμ/dη. `score` and `weight` are the log-likelihood's derivative and Fisher information in η."""

    mean: Floats
    slope: Floats
    variance: Floats
    deviance: Floats
    score: Floats
    weight: Floats


def clamped_to_ends(family: Family, link: Link, eta: Floats) -> tuple[Floats, Floats]:
    """Returns η, moved just inside any end that it has reached; and the mean at that end, or NaN for the other rows."""
    at_end = np.full(len(eta), np.nan)
    finite = np.abs(eta[np.isfinite(eta)])
    unit = float(np.median(finite)) or float(finite.max()) or 1.0 if link.has_units and len(finite) else 1.0
    for end in ends_of(family, link):
        if math.isinf(end.eta):
            rows, inside = eta == end.eta, LIMITING_ETA * end.side
        else:
            gap = end.gap(eta) / unit
            rows, inside = (gap < _AT_EDGE) & (gap > -ON_EDGE), end.eta - end.side * INSIDE * unit
        at_end[rows] = end.mean
        eta = np.where(rows, inside, eta)
    return eta, at_end


def _inverted(link: Link, means: Means, at_end: Floats) -> Floats:
    values = np.where(np.isnan(at_end), means.mean, at_end)
    return np.where((means.eta < 0) & link.has_units & (link.mean_range[0] == 0), np.nan, values)


def means_at(family: Family, link: Link, eta: Floats) -> Floats:
    """The inverse link, or NaN where there is none. A mean outside the family's range is returned as it is."""
    inside, at_end = clamped_to_ends(family, link, eta)
    return _inverted(link, link.means(inside), at_end)


class FittedUnits:
    """The values of `GivenUnits`, each worked out when it is first asked for."""

    def __init__(self, family: Family, link: Link, y: Floats, eta: Floats):
        inside, self._at_end = clamped_to_ends(family, link, eta)
        self._family, self._link, self._y = family, link, y
        self._means, self._is_gone = link.means(inside), np.isinf(eta)

    @lazy
    def mean(self) -> Floats:
        return _inverted(self._link, self._means, self._at_end)

    @lazy
    def slope(self) -> Floats:
        return np.where(self._is_gone, 0, self._means.slope)

    @lazy
    def variance(self) -> Floats:
        return np.where(np.isin(self._at_end, self._family.mean_range), 0, self._family.variance(self._means))

    @lazy
    def deviance(self) -> Floats:
        return np.where(self._y == self._at_end, 0, np.maximum(self._family.deviance(self._y, self._means), 0))

    @lazy
    def _scoring(self) -> tuple[Floats, Floats]:
        return self._family.scoring(self._y, self._means)

    @lazy
    def score(self) -> Floats:
        return np.where(self._is_gone, 0, self._scoring[0])

    @lazy
    def weight(self) -> Floats:
        return np.where(self._is_gone, 0, self._scoring[1])


Units = GivenUnits | FittedUnits
