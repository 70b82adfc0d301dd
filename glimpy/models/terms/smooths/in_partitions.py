"""What a smooth needs of attached data: distinct values for its knots, means to centre it, and a sample to check it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.numeric.partitions.pieces import collected, reduced, total
from glimpy.numeric.support.arrays import Floats, Ints

MOST_DISTINCT = 200_000
"""Beyond this many distinct values, the knots come from a sample of that size, whose quantiles are out by about 0.1% of
the values."""
_MIXERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
"""The multipliers of the SplitMix64 generator's hash."""


def _thinned(most: int, *arrays: Floats) -> Floats:
    """Keeps the two extremes and the values with the least hashes, so the sample does not depend on the partitions."""
    distinct = np.unique(np.concatenate(arrays)) + 0.0
    if len(distinct) <= most:
        return distinct
    hashes = distinct.view(np.uint64)
    for mixer in _MIXERS:
        hashes = (hashes ^ hashes >> np.uint64(30)) * mixer
    return np.union1d(distinct[np.argpartition(hashes, most)[:most]], distinct[[0, -1]])


def _values(frame: Frame, key: str, period: float) -> Floats:
    x: Floats = frame.used(frame.data[key].numbers)
    return x % period if period else x


def distinct_values(frame: Frame, key: str, period: float) -> Floats:
    """The variate's distinct values among the units in the fit, reduced by any period."""
    thinned = partial(_thinned, MOST_DISTINCT)
    return reduced(thinned, thinned, _values(frame, key, period))


def mean_over_cases(frame: Frame, key: str, period: float, function: Callable[[Floats], Floats]) -> Floats:
    """The mean over the observations of a function that gives a column for each value of the variate."""
    sums: Floats = total(lambda x, cases: function(x) @ cases, _values(frame, key, period), frame.used(frame.cases))
    return sums / frame.observations


def _own_rows_of_cases(cases: Floats, before: float, start: int, stride: int) -> list[Ints]:
    wanted = np.arange(-before % stride, cases.sum(), stride)
    return [start + np.searchsorted(np.cumsum(cases), wanted, side="right")]


def rows_of_cases(frame: Frame, stride: int) -> Ints:
    """The row of the fit that holds each of the cases 0, `stride`, 2 `stride` and so on."""
    rows, cases = frame.used_pieces.rows, frame.used(frame.cases)
    counts = np.zeros(len(rows.sizes))
    counts[rows.sizes > 0] = collected(np.sum, cases)
    return np.concatenate(
        total(_own_rows_of_cases, cases, rows.by_place(np.cumsum(counts) - counts), rows.start, stride)
    )
