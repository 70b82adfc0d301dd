"""The quasi-deviance of many units, by interpolation in tables of two integrals.

It is 2 [y A - B] taken between μ and y, where A is the integral of 1/V(t) and B is that of t/V(t). They are tabulated
on an even grid in the scale of `spreading_link`, and interpolated by cubic Hermite splines.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.quadrature import unchecked
from glimpy.numeric.support.arrays import EPSILON, Bools, Floats, Ints

_STEP = 1 / 512
"""The width of a cell. A cubic's relative error is of the order of its fourth power, about 10⁻¹¹."""
_NODES = 3
"""A Gauss-Legendre rule of this order is enough within one cell."""
_PARTS = 1024
"""A cell that has a kink is cut into this many parts, and interpolated linearly."""
_ACCURATE = 2e-7
"""A cell is used only if its cubic is right at the midpoint to this share of the cell's integral."""
_WIDEST = 200
"""The widest range of the link's scale that is tabulated, which is some 100,000 cells."""
_ON_KNOT = 1e-9
"""A kink this near to a knot is counted in the cells on both sides of it."""
_MOST_KEPT = 16
"""A fit visits only a few ranges, so no more pairs of tables than this are kept."""


def _longest_run(is_sound: Bools) -> slice:
    breaks = np.flatnonzero(~np.concatenate([[False], is_sound, [False]]))
    longest = int(np.argmax(np.diff(breaks)))
    return slice(breaks[longest], breaks[longest + 1] - 1)


class Table:
    """The indefinite integral of t^power / V(t), at points of the link's scale from `low` to `high`.

    It is NaN outside the longest interval on which the variance is positive and not too steep.
    """

    def __init__(self, tabulator: "Tabulator", power: int, low: int, high: int):
        self._tabulator, self._power = tabulator, power
        link = tabulator.link
        knots = np.arange(low / _STEP, high / _STEP + 1) * _STEP
        at_knots = link.means(knots)
        rises, to_middles = (self._between(knots[:-1], knots[:-1] + share * _STEP) for share in (1, 0.5))
        slopes = self._integrand(at_knots.mean) * at_knots.slope * _STEP
        square, cube = 3 * rises - 2 * slopes[:-1] - slopes[1:], slopes[:-1] + slopes[1:] - 2 * rises
        # Near 1, a mean has few digits left of its distance from that end.
        allowed = _ACCURATE + (EPSILON / at_knots.complement[1:] if link.mean_range[1] == 1 else 0)
        is_smooth = np.abs(slopes[:-1] / 2 + square / 4 + cube / 8 - to_middles) <= allowed * np.abs(rises)
        kinks = link.predictor(np.array(tabulator.kinks, float))
        is_kinked = np.searchsorted(kinks, knots[:-1] - _ON_KNOT) < np.searchsorted(kinks, knots[1:] + _ON_KNOT)
        run = _longest_run(is_smooth | (is_kinked & np.isfinite(rises)))
        values = np.full(len(rises), np.nan)
        if len(sound := rises[run]):
            # Summed outwards from where it is flattest, so that no small difference is between two large sums.
            flattest = int(np.argmin(np.abs(sound)))
            values[run] = np.concatenate([-np.cumsum(sound[:flattest][::-1])[::-1], [0], np.cumsum(sound[flattest:-1])])
        self._values, self._cubics = values, (np.where(is_kinked, np.nan, cube), square, slopes[:-1])
        self._in_kinked = self._finely(np.flatnonzero(is_kinked), knots, kinks) if is_kinked.any() else None

    def _finely(self, cells: Ints, knots: Floats, kinks: Floats) -> tuple[Floats, Floats]:
        """A fine grid in each of these cells, including the kinks, and the integral to each point from its cell's
        start.

        A point is coded as twice the cell plus its fraction of it, so that no cell's end is the next one's start.
        """
        even = np.linspace(0, 1, _PARTS + 1)
        shares = [np.union1d(even, np.clip((kinks - knots[cell]) / _STEP, 0, 1)) for cell in cells]
        cell, share = np.repeat(cells, [len(own) for own in shares]), np.concatenate(shares)
        return 2 * cell + share, self._between(knots[cell], knots[cell] + share * _STEP)

    def _integrand(self, means: Floats, units: object = None) -> Floats:
        return np.asarray(means**self._power * self._tabulator.precision(means))

    def _between(self, start: Floats, end: Floats) -> Floats:
        return unchecked(self._tabulator.link, self._integrand, start, end, self._tabulator.kinks, _NODES)

    def at(self, cells: Ints, shares: Floats) -> Floats:
        """The integral at the fraction `shares` of the way through each of the `cells`."""
        rises = self._cubics[0].take(cells, mode="clip") * shares
        for coefficients in self._cubics[1:]:
            rises += coefficients.take(cells, mode="clip")
            rises *= shares
        if self._in_kinked:
            kinked = np.flatnonzero(np.isnan(rises))
            rises[kinked] = np.interp(2 * cells[kinked] + shares[kinked], *self._in_kinked)
        rises += self._values.take(cells, mode="clip")
        return rises


class Tabulator:
    """Makes tables as they are needed. `precision` is 1/V, and NaN where V is not positive."""

    def __init__(self, precision: Callable[[Floats], Floats], link: Link, kinks: Sequence[float]):
        self.precision, self.link, self.kinks = precision, link, kinks
        self._made: dict[tuple[int, int], list[Table]] = {}

    def _between(self, low: int, high: int) -> list[Table]:
        if (tables := self._made.get((low, high))) is None:
            if len(self._made) >= _MOST_KEPT:
                self._made.clear()
            tables = self._made[low, high] = [Table(self, power, low, high) for power in (0, 1)]
        return tables

    def half_deviances(self, y: Floats, start: Floats, end: Floats) -> Floats:
        """∫(y - t)/V(t) dt between points of the link's scale, or NaN where the tables do not reach. One `end` may
        serve for all the units."""
        least, most = np.minimum(start.min(), end.min()), np.maximum(start.max(), end.max())
        if not most - least < _WIDEST:
            return np.full(len(y), np.nan)
        low = 2 * math.floor(least / 2)
        tables = self._between(low, 2 * math.floor(most / 2) + 2)

        def integrals(points: Floats) -> list[Floats]:
            shares = points / _STEP
            whole = np.floor(shares)
            shares -= whole
            cells = (whole - low / _STEP).astype(np.intp)
            return [table.at(cells, shares) for table in tables]

        (first, second), (first_at_start, second_at_start) = integrals(end), integrals(start)
        return y * (first - first_at_start) - (second - second_at_start)
