"""Where a likelihood that compares units within sets is level along a direction, the units that it leaves comparable.

A tier is the units of one set whose linear predictors move alike. Between two tiers the difference is infinite, or
undetermined.
"""

import numpy as np

from glimpy.numeric.arrays import Bools, Floats, Ints


def ranks_of_moves(x: Floats, direction: Floats) -> Ints:
    """Moves that differ only by the error of the direction share a rank."""
    centred = x - x.mean(axis=0)
    distinct, places = np.unique(centred @ direction, return_inverse=True)
    tolerance = 1e-5 * float(np.abs(centred).max(axis=0, initial=0) @ np.abs(direction))
    return np.asarray(np.append(0, np.cumsum(np.diff(distinct) > tolerance))[places])


def in_main_tier(ranks: Ints, sets: Ints, is_known: Bools, is_event: Bools) -> Bools:
    """The main tier of a set is its largest that compares an event with another unit, among those whose response
    `is_known`. Failing that, it is the one whose rank is commonest in all the sets, unless each unit has its own."""
    span = int(ranks.max()) + 1
    keys, tiers = np.unique(sets.astype(np.int64) * span + ranks, return_inverse=True)
    owners, known, events = keys // span, np.bincount(tiers, is_known), np.bincount(tiers, is_known & is_event)
    merits, commonness = known * (known > 1) * (events > 0), np.bincount(ranks)[keys % span]
    order = np.lexsort((commonness, np.bincount(tiers) * (np.bincount(owners, known)[owners] == 0), merits, owners))
    is_main = np.zeros(len(keys), bool)
    is_main[order[np.append(np.diff(owners[order]) > 0, True)]] = True
    return np.asarray((is_main & ((commonness > 1) | (np.bincount(owners)[owners] == 1)))[tiers])
