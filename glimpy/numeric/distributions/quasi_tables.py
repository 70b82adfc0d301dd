"""The quasi-deviance of many units, from tables of two integrals.

It is 2 [y A - B] between μ and y, where A is the integral of 1/V and B that of t/V. They are tabulated on a lattice in
a scale that spreads out the ends of the means, and interpolated by cubics.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.quadrature import unchecked
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_STEP = 1 / 512
_NODES = 3
"""Enough for a part of one cell."""
_PARTS = 1024
"""Of a cell with a kink, where straight lines take the cubic's place."""
_ACCURATE = 2e-7
"""Of the integral over a cell, for the cubic at its middle. The variance may be too steep for that."""
_WIDEST = 200
"""In the link's scale: some 100,000 cells."""


def _longest_run(is_sound: Bools) -> slice:
    breaks = np.flatnonzero(~np.concatenate([[False], is_sound, [False]]))
    longest = int(np.argmax(np.diff(breaks)))
    return slice(breaks[longest], breaks[longest + 1] - 1)


class Table:
    """The integral of t^power / V(t), up to points of the link's scale from `low` to `high`.

    It is NaN beyond the longest stretch over which the variance is positive and not too steep.
    """

    def __init__(self, tabulator: "Tabulator", power: int, low: int, high: int):
        self._tabulator, self._power = tabulator, power
        link = tabulator.link
        knots = np.arange(low / _STEP, high / _STEP + 1) * _STEP
        at_knots = link.means(knots)
        rises, halves = (self._between(knots[:-1], knots[:-1] + share * _STEP) for share in (1, 0.5))
        slopes = self._integrand(at_knots.mean) * at_knots.slope * _STEP
        square, cube = 3 * rises - 2 * slopes[:-1] - slopes[1:], slopes[:-1] + slopes[1:] - 2 * rises
        # Near 1, a mean has few digits left of its distance from that end.
        allowed = _ACCURATE + (1e-15 / at_knots.complement[1:] if link.mean_range[1] == 1 else 0)
        is_smooth = np.abs(slopes[:-1] / 2 + square / 4 + cube / 8 - halves) <= allowed * np.abs(rises)
        kinks = link.predictor(np.array(tabulator.kinks, float))
        is_kinked = np.searchsorted(kinks, knots[:-1] - 1e-9) < np.searchsorted(kinks, knots[1:] + 1e-9)
        run = _longest_run(is_smooth | (is_kinked & np.isfinite(rises)))
        values = np.full(len(rises), np.nan)
        if len(sound := rises[run]):
            # Summed outwards from where it is flattest, so that no small difference is between two large sums.
            flattest = int(np.argmin(np.abs(sound)))
            values[run] = np.concatenate([-np.cumsum(sound[:flattest][::-1])[::-1], [0], np.cumsum(sound[flattest:-1])])
        self._values, self._cubics = values, (np.where(is_kinked, np.nan, cube), square, slopes[:-1])
        self._in_kinked = self._finely(np.flatnonzero(is_kinked), knots, kinks) if is_kinked.any() else None

    def _finely(self, cells: Ints, knots: Floats, kinks: Floats) -> tuple[Floats, Floats]:
        """Many places in each cell, the kinks among them, and the integral to each from the start of its cell.

        A place is twice the cell, plus the share of it, so that no cell's end is the next one's start."""
        even = np.linspace(0, 1, _PARTS + 1)
        shares = [np.union1d(even, np.clip((kinks - knots[cell]) / _STEP, 0, 1)) for cell in cells]
        cell, share = np.repeat(cells, [len(own) for own in shares]), np.concatenate(shares)
        return 2 * cell + share, self._between(knots[cell], knots[cell] + share * _STEP)

    def _integrand(self, means: Floats, units: object = None) -> Floats:
        return np.asarray(means**self._power * self._tabulator.precision(means))

    def _between(self, start: Floats, end: Floats) -> Floats:
        return unchecked(self._tabulator.link, self._integrand, start, end, self._tabulator.kinks, _NODES)

    def at(self, cells: Ints, shares: Floats) -> Floats:
        """At some share of the way through each cell."""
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
        with suppress(KeyError):
            return self._made[low, high]
        if len(self._made) >= 16:
            self._made.clear()
        tables = self._made[low, high] = [Table(self, power, low, high) for power in (0, 1)]
        return tables

    def halves(self, y: Floats, start: Floats, end: Floats) -> Floats:
        """∫(y - t)/V(t) dt between points of the link's scale; NaN where the tables do not reach. There may be one
        `end` for all."""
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
