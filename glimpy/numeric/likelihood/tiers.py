"""Where a likelihood that compares units within sets is level along a direction, the units that it leaves comparable.

A tier is the units of one set whose linear predictors move alike. Between two tiers the difference is infinite, or
undetermined.
"""

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints


def within(x: Floats, sets: Ints) -> Floats:
    """Each row less the first of its set."""
    firsts, codes = np.unique(sets, return_index=True, return_inverse=True)[1:]
    return np.asarray(x - x[firsts[codes]])


def tiers_of(x: Floats, sets: Ints, direction: Floats) -> Ints:
    """Numbered from 0 through the sets in turn. Moves that differ only by the direction's error are the same."""
    differences = within(x, sets)
    moves, sizes = differences @ direction, 1e-5 * np.abs(differences) + 1e-12 * np.abs(x)
    order, tiers = np.lexsort((moves, sets)), np.empty(len(x), np.intp)
    is_new = (np.diff(moves[order]) > sizes.max(axis=0) @ np.abs(direction)) | (np.diff(sets[order]) > 0)
    tiers[order] = np.append(0, np.cumsum(is_new))
    return tiers


def in_main_tier(tiers: Ints, sets: Ints, is_known: Bools, is_event: Bools) -> Bools:
    """Of the units whose response `is_known`, the main tier of a set has the most that are compared with an event.
    Failing that it has the most in all, and then the most events. A set has none if two tiers are alike in these."""
    known, events = np.bincount(tiers, is_known), np.bincount(tiers, is_known & is_event)
    owners = np.zeros(len(known), np.intp)
    owners[tiers] = sets
    is_main = np.ones(len(owners), bool)
    for merits in (known * (known > 1) * (events > 0), known, np.bincount(tiers), events * (known > 1)):
        best = np.zeros(owners.max() + 1)
        np.maximum.at(best, owners, merits * is_main)
        is_main &= merits == best[owners]
    return np.asarray((is_main & (np.bincount(owners, is_main)[owners] == 1))[tiers])
