"""Rank measures of discrimination: the area under a ROC or Lorenz curve, and Harrell's concordance index."""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints

_TIED = 1e-10
"""Predictions this close, in relative terms, are tied. Identical units can differ by rounding between folds."""


def ranks_of(values: Floats) -> Ints:
    """Dense ranks, from 0."""
    distinct, places = np.unique(values, return_inverse=True)
    magnitudes = np.minimum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    return np.asarray(np.append(0, np.cumsum(np.diff(distinct) > _TIED * magnitudes))[places])


def area_under(values: Floats, across: Floats, up: Floats) -> float:
    """The area under the curve of the cumulative share of `up` against that of `across`, with the units in descending
    order of `values`. It uses the trapezium rule, so that a tie counts as a half."""
    ranks = ranks_of(values)
    steps, rises = (np.bincount(ranks, amounts)[::-1] for amounts in (across, up))
    whole = float(steps.sum() * rises.sum())
    return float(steps @ (np.cumsum(rises) - rises / 2)) / whole if whole > 0 else math.nan


def _weight_later(groups: Ints, places: Ints, weights: Floats) -> Floats:
    """For each unit, the total weight of the units in its group that have a greater place."""
    span = int(places.max()) + 1
    keys = np.unique(groups, return_inverse=True)[1] * span + places
    order = np.argsort(keys)
    totals = np.append(0, np.cumsum(weights[order]))
    here, end = (np.searchsorted(keys[order], key, "right") for key in (keys, keys - places + span - 1))
    return np.asarray(totals[end] - totals[here])


def concordance(risks: Floats, times: Floats, events: Floats, weights: Floats, strata: Ints) -> float:
    """Harrell's C: among the pairs within a stratum in which it is known who failed first, the share in which that unit
    has the higher risk (Harrell et al., 1982). It takes O(n log² n) time."""
    ranks, firsts = ranks_of(risks), weights * events
    # A unit that is censored at the time of an event counts as surviving it.
    places = 2 * np.unique(times, return_inverse=True)[1] + (events == 0)
    within = strata.astype(np.int64) * (int(ranks.max()) + 1)
    pairs = float(firsts @ _weight_later(strata, places, weights))
    concordant = float(firsts @ _weight_later(within + ranks, places, weights)) / 2
    for bit in range(int(ranks.max()).bit_length()):
        # Each pair of unequal ranks is counted once, at the highest bit in which they differ.
        is_high = ranks >> bit & 1
        concordant += float(
            (firsts * is_high) @ _weight_later(within + (ranks >> bit + 1), places, weights * (1 - is_high))
        )
    return concordant / pairs if pairs > 0 else math.nan
