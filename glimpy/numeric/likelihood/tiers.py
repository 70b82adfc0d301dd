"""Which units a Cox or conditional likelihood can still compare, when it is monotone or flat along a direction.

A *tier* is those units of one set whose linear predictors move alike along that direction. The difference between two
tiers is infinite or undetermined.
"""

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints

_DIRECTION_ERROR = 1e-5
"""A direction to an infinite estimate is known only to about this relative error."""
_ROUNDING = 1e-12
"""The difference of two rows errs by less than this share of their size."""


def within(x: Floats, sets: Ints) -> Floats:
    """Subtracts from each row the first row of its set."""
    firsts, codes = np.unique(sets, return_index=True, return_inverse=True)[1:]
    return np.asarray(x - x[firsts[codes]])


def tiers_of(x: Floats, sets: Ints, direction: Floats) -> Ints:
    """Each unit's tier, numbered from 0 through the sets in turn."""
    differences = within(x, sets)
    moves, errors = differences @ direction, _DIRECTION_ERROR * np.abs(differences) + _ROUNDING * np.abs(x)
    order, tiers = np.lexsort((moves, sets)), np.empty(len(x), np.intp)
    is_new = (np.diff(moves[order]) > errors.max(axis=0) @ np.abs(direction)) | (np.diff(sets[order]) > 0)
    tiers[order] = np.append(0, np.cumsum(is_new))
    return tiers


def in_main_tier(tiers: Ints, sets: Ints, is_known: Bools, is_event: Bools) -> Bools:
    """Which units are in the main tier of their set: that with the most known responses compared with an event.

    Ties go to the most known responses, the most units and the most events, in turn. If one remains, the set has none.
    """
    known, events = np.bincount(tiers, is_known), np.bincount(tiers, is_known & is_event)
    set_of_tier = np.zeros(len(known), np.intp)
    set_of_tier[tiers] = sets
    is_main = np.ones(len(set_of_tier), bool)
    for merits in (known * (known > 1) * (events > 0), known, np.bincount(tiers), events * (known > 1)):
        best = np.zeros(set_of_tier.max() + 1)
        np.maximum.at(best, set_of_tier, merits * is_main)
        is_main &= merits == best[set_of_tier]
    return np.asarray((is_main & (np.bincount(set_of_tier, is_main)[set_of_tier] == 1))[tiers])
