"""The quasi-deviance of many units, from tables of two integrals.

It is 2 [y A - B] between μ and y, where A is the integral of 1/V and B that of t/V. They are tabulated on a lattice in
a scale that spreads out the ends of the means, and interpolated by cubics.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from glimpy.numeric.arrays import Floats
from glimpy.numeric.deferred import lazy
from glimpy.numeric.distributions.links import Link, Means

_STEP = 1 / 512
_ACCURATE = 2e-7
"""Of the integral over a cell, for the cubic at its middle. The variance may have a kink, or be too steep."""
_WIDEST = 200
"""In the link's scale: some 100,000 cells."""


class _Sinh(Means):
    mean = lazy(lambda self: np.sinh(self.eta))
    slope = lazy(lambda self: np.cosh(self.eta))


ARCSINH = Link("arcsinh", "", 0, np.arcsinh, _Sinh, (-math.inf, math.inf))
"""The scale for means of either sign."""


class Tables:
    """`cubics` has the coefficients of each cell, by integral, power and cell."""

    def __init__(self, low: int, cubics: Floats):
        self._low, self._cubics = low, cubics

    def _at(self, points: Floats) -> list[Floats]:
        places = points / _STEP
        cells = np.floor(places)
        shares, cells = places - cells, (cells - self._low / _STEP).astype(np.intp)
        integrals = []
        for *lower, highest in self._cubics:
            values = highest.take(cells, mode="clip")
            for coefficients in lower[::-1]:
                values *= shares
                values += coefficients.take(cells, mode="clip")
            integrals.append(values)
        return integrals

    def deviances(self, y: Floats, start: Floats, end: Floats) -> Floats:
        """`start` and `end` are the mean and the response in the link's scale."""
        (first, second), (first_at_mean, second_at_mean) = self._at(end), self._at(start)
        return 2 * (y * (first - first_at_mean) - (second - second_at_mean))


def _cubics(slope: Callable[[Floats], Floats], knots: Floats, allowed: Floats) -> Floats | None:
    def over(share: float) -> Floats:
        nodes, weights = np.polynomial.legendre.leggauss(3)
        values = np.array([slope(knots[:-1] + share * _STEP * (1 + node) / 2) for node in nodes])
        return np.asarray(weights @ values * share * _STEP / 2)

    rises, slopes = over(1.0), slope(knots) * _STEP
    square, cube = 3 * rises - 2 * slopes[:-1] - slopes[1:], slopes[:-1] + slopes[1:] - 2 * rises
    if not np.all(np.abs(slopes[:-1] / 2 + square / 4 + cube / 8 - over(0.5)) <= allowed * np.abs(rises)):
        return None
    # Summed outwards from where it is flattest, so that no small difference is between two large sums.
    flattest = int(np.argmin(np.abs(rises)))
    values = np.concatenate([-np.cumsum(rises[:flattest][::-1])[::-1], [0], np.cumsum(rises[flattest:-1])])
    return np.array([values, slopes[:-1], square, cube])


def tabulator(variance: Callable[[Floats], Floats], link: Link) -> Callable[[Floats, Floats], Tables | None]:
    """Gives tables that cover some points in the link's scale, if the variance is positive and smooth over them."""

    def slope(points: Floats, power: int) -> Floats:
        means = link.means(points)
        values = variance(means.mean)
        return np.asarray(means.mean**power * means.slope / np.where(values > 0, values, np.nan))

    # Not lru_cache, which could not be sent to a worker with the family.
    made: dict[tuple[int, int], Tables | None] = {}

    def between(low: int, high: int) -> Tables | None:
        knots = np.arange(low / _STEP, high / _STEP + 1) * _STEP
        # Near 1, a mean has few digits left of its distance from that end.
        allowed = _ACCURATE + (1e-15 / link.means(knots[1:]).complement if link.mean_range[1] == 1 else 0 * knots[1:])
        first, second = (_cubics(partial(slope, power=power), knots, allowed) for power in (0, 1))
        return None if first is None or second is None else Tables(low, np.array([first, second]))

    def covering(start: Floats, end: Floats) -> Tables | None:
        low, high = np.minimum(start.min(), end.min()), np.maximum(start.max(), end.max())
        if not high - low < _WIDEST:
            return None
        ends = 2 * math.floor(low / 2), 2 * math.floor(high / 2) + 2
        with suppress(KeyError):
            return made[ends]
        if len(made) >= 8:
            made.clear()
        tables = made[ends] = between(*ends)
        return tables

    return covering
