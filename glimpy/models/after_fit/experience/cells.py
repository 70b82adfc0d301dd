"""Totals at each value of a vector, which can be added over partitions or batches before any bands are chosen."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints

MOST_CELLS = 20_000
"""A variate with more values than this has them rounded down, to as many significant digits as leave no more."""
_MOST_DIGITS = 12
_LARGEST_POWER = 300


def _shifted(values: Floats, places: Floats) -> Floats:
    """Moves the decimal point. A negative power of ten is not exact in binary, so it divides by the positive one."""
    return np.asarray(values * 10.0 ** np.maximum(places, 0) / 10.0 ** np.maximum(-places, 0))


def _decimal_places(values: Floats, digits: int) -> Floats:
    exponents = np.floor(np.log10(np.abs(values), out=np.zeros(len(values)), where=np.isfinite(values) & (values != 0)))
    return np.asarray(np.minimum(digits - 1 - exponents, _LARGEST_POWER))


def rounded(values: Floats, digits: int) -> Floats:
    """The nearest numbers with that many significant digits."""
    places = _decimal_places(values, digits)
    return _shifted(np.rint(_shifted(values, places)), -places)


def rounded_down(values: Floats, digits: int) -> Floats:
    """The greatest numbers with that many significant digits that do not exceed the values, as they would be typed."""
    places = _decimal_places(values, digits)
    nearest = np.rint(_shifted(values, places))
    return _shifted(nearest - (_shifted(nearest, -places) > values), -places)


def _starts(ascending: Floats) -> Ints:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.diff(ascending, prepend=-np.inf))


def _digits_for(ascending: Floats, most: int) -> int:
    """The most significant digits at which these distinct values fall into few enough cells."""
    # If a part of the values needs too many cells then so does the whole, and a part is quicker to try.
    trials = (ascending[:: max(len(ascending) // (4 * MOST_CELLS), 1)], ascending)
    for digits in range(most, 1, -1):
        if all(len(_starts(rounded_down(values, digits))) <= MOST_CELLS for values in trials):
            return digits
    return 1


def _sums_at(places: Ints, amounts: Floats, size: int) -> Floats:
    sums = [np.bincount(places, own, size) for own in amounts.reshape(-1, len(places))]
    return np.reshape(sums, (*amounts.shape[:-1], size))


class Cells(NamedTuple):
    """The last axis of the `totals` goes with the ascending `values`, and `missing` has the totals of units with none.

    The values of a variate may have been rounded down to some `digits`. Which digits depends only on the whole set of
    values, and not on how it was divided.
    """

    values: Floats
    totals: Floats
    missing: Floats
    is_variate: bool
    digits: int | None = None

    @classmethod
    def of(cls, values: Floats, amounts: Floats, is_variate: bool, digits: int | None = None) -> "Cells":
        """The last axis of the `amounts` goes with the values. An infinite value counts as missing."""
        distinct, places = np.unique(np.where(np.isfinite(values), values + 0.0, np.inf), return_inverse=True)
        size = int(np.isfinite(distinct).sum())
        sums = _sums_at(places, amounts, size + 1) if len(values) else np.zeros((*amounts.shape[:-1], 1))
        return cls(distinct[:size], sums[..., :size], sums[..., size], is_variate, digits)._condensed()

    def _condensed(self) -> "Cells":
        if not self.is_variate or (self.digits is None and len(self.values) <= MOST_CELLS) or not len(self.values):
            return self
        digits = _digits_for(self.values, self.digits or _MOST_DIGITS)
        starts = _starts(values := rounded_down(self.values, digits))
        return self._replace(values=values[starts], totals=np.add.reduceat(self.totals, starts, axis=-1), digits=digits)

    def joined(self, other: "Cells") -> "Cells":
        digits = min(filter(None, (self.digits, other.digits)), default=None)
        values, totals = np.append(self.values, other.values), np.concatenate([self.totals, other.totals], axis=-1)
        return Cells.of(values, totals, self.is_variate, digits)._replace(missing=self.missing + other.missing)
