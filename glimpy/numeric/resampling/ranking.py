"""How well some predictions put units in order."""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints


def ranks_of(values: Floats) -> Ints:
    """From 0. Values that differ only by rounding share one, as those of like units in different folds should."""
    distinct, places = np.unique(values, return_inverse=True)
    sizes = np.minimum(np.abs(distinct[1:]), np.abs(distinct[:-1]))
    return np.asarray(np.append(0, np.cumsum(np.diff(distinct) > 1e-10 * sizes))[places])


def area_under(values: Floats, across: Floats, up: Floats) -> float:
    """Under the curve of the cumulative share of `up` against that of `across`, from the highest value down."""
    ranks = ranks_of(values)
    steps, rises = (np.bincount(ranks, amounts)[::-1] for amounts in (across, up))
    whole = float(steps.sum() * rises.sum())
    return float(steps @ (np.cumsum(rises) - rises / 2)) / whole if whole > 0 else math.nan


def _weight_later(groups: Ints, places: Ints, weights: Floats) -> Floats:
    """For each unit, that of the units in its group with a greater place."""
    span = int(places.max()) + 1
    keys = np.unique(groups, return_inverse=True)[1] * span + places
    order = np.argsort(keys)
    totals = np.append(0, np.cumsum(weights[order]))
    here, end = (np.searchsorted(keys[order], key, "right") for key in (keys, keys - places + span - 1))
    return np.asarray(totals[end] - totals[here])


def concordance(risks: Floats, times: Floats, events: Floats, weights: Floats, strata: Ints) -> float:
    """Harrell's C: of the pairs in a stratum whose first event is known, the share in which it has the higher risk."""
    ranks, firsts = ranks_of(risks), weights * events
    # One that is censored at the time of an event outlives it.
    places = 2 * np.unique(times, return_inverse=True)[1] + (events == 0)
    within = strata.astype(np.int64) * (int(ranks.max()) + 1)
    pairs = float(firsts @ _weight_later(strata, places, weights))
    right = float(firsts @ _weight_later(within + ranks, places, weights)) / 2
    for bit in range(int(ranks.max()).bit_length()):
        # Two ranks that differ are counted at the highest bit in which they do.
        is_high = ranks >> bit & 1
        right += float((firsts * is_high) @ _weight_later(within + (ranks >> bit + 1), places, weights * (1 - is_high)))
    return right / pairs if pairs > 0 else math.nan
