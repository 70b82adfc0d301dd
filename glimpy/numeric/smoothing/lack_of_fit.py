"""Whether a smooth has left a pattern in the residuals that more knots could follow."""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special

_LEAST_INFORMATION = 5.0
"""In a bin, for counts and proportions: about five events, below which a sum of scores is far from Normal."""
_FEWEST_UNITS = 3


def _bins(places: Ints, weights: Floats, count: int) -> Ints:
    """Runs of about equal weight, from each unit's place among the distinct values."""
    totals = np.bincount(places, weights)
    return np.asarray(((np.cumsum(totals) - totals / 2) * (count / totals.sum())).astype(np.intp)[places])


def _f_test(bins: Ints, scores: Floats, weights: Floats, spent: float) -> float:
    totals = np.bincount(bins, weights)
    means = np.bincount(bins, scores) / np.where(totals > 0, totals, 1)
    spare = weights * (1 - weights / totals[bins])
    if (df := np.count_nonzero(totals) - spent - 1) < 1 or spare.sum() < 1e-9 * weights.sum():
        return 1.0
    # Pooled, since one event where hardly any was expected would swamp Pearson's statistic.
    scale, rest = (
        float(np.sum((scores - weights * means[bins]) ** 2) / spare.sum()),
        spare.sum() ** 2 / (spare @ weights),
    )
    between = float(totals @ means**2)
    return float(special.fdtrc(df, rest, between / df / scale)) if scale > 0 else float(not between)


def pattern_p(x: Floats, scores: Floats, weights: Floats, knots: int, spent: float, is_discrete: bool) -> float:
    """Compares the scores between bins of x with those within, on a grid as fine as twice the knots and another as
    fine as five times. x has a row for each variate, and the smooth has `spent` some d.f."""
    has_weight = (weights > 0) & np.isfinite(scores)
    x, scores, weights = x[:, has_weight], scores[has_weight], weights[has_weight]
    most = min(len(scores) / _FEWEST_UNITS, weights.sum() / _LEAST_INFORMATION if is_discrete else math.inf)
    counts = {min(int(most ** (1 / len(x))), times * knots) for times in ((2, 5) if len(x) == 1 else (2,))}
    tests, places = [], [np.unique(row, return_inverse=True)[1] for row in x]
    for count in (count for count in counts if count > 1):
        bins = sum(_bins(row, weights, count) * (count + 1) ** power for power, row in enumerate(places))
        tests.append(_f_test(np.asarray(bins), scores, weights, spent))
    return min(min(tests, default=1.0) * max(len(tests), 1), 1.0)
