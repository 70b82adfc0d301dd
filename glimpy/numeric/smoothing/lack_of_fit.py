"""A lack-of-fit test for a smooth: a one-way analysis of variance of the scores, in bins of its variate."""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special

_LEAST_INFORMATION = 5.0
"""For counts and proportions a bin needs about five events, below which its total score is far from Normal."""
_FEWEST_UNITS = 3
"""A bin needs this many units on average, so that there is variation within bins to compare with."""
_NO_RESIDUAL_DF = 1e-9
"""Where the weight left within bins is below this share, each bin is in effect one unit."""


def _bins(places: Ints, weights: Floats, count: int) -> Ints:
    """Cuts the units into `count` bins of about equal weight, given their ranks among the distinct values."""
    totals = np.bincount(places, weights)
    return np.asarray(((np.cumsum(totals) - totals / 2) * (count / totals.sum())).astype(np.intp)[places])


def _f_test(bins: Ints, scores: Floats, weights: Floats, spent: float) -> float:
    totals = np.bincount(bins, weights)
    means = np.bincount(bins, scores) / np.where(totals > 0, totals, 1)
    spare = weights * (1 - weights / totals[bins])
    if (df := np.count_nonzero(totals) - spent - 1) < 1 or spare.sum() < _NO_RESIDUAL_DF * weights.sum():
        return 1.0
    # The scale is pooled, since one event where hardly any was expected would swamp Pearson's statistic.
    scale = float(np.sum((scores - weights * means[bins]) ** 2) / spare.sum())
    # These are Satterthwaite's d.f. for that estimate.
    rest = spare.sum() ** 2 / (spare @ weights)
    between = float(totals @ means**2)
    return float(special.fdtrc(df, rest, between / df / scale)) if scale > 0 else float(not between)


def pattern_p(x: Floats, scores: Floats, weights: Floats, knots: int, spent: float, is_discrete: bool) -> float:
    """The p-value, with Bonferroni's correction, of tests with twice and five times as many bins as knots.

    `x` has a row for each variate, and `spent` is the smooth's effective d.f.
    """
    has_weight = (weights > 0) & np.isfinite(scores)
    x, scores, weights = x[:, has_weight], scores[has_weight], weights[has_weight]
    most = min(len(scores) / _FEWEST_UNITS, weights.sum() / _LEAST_INFORMATION if is_discrete else math.inf)
    counts = {min(int(most ** (1 / len(x))), times * knots) for times in ((2, 5) if len(x) == 1 else (2,))}
    tests, places = [], [np.unique(row, return_inverse=True)[1] for row in x]
    for count in (count for count in counts if count > 1):
        bins = sum(_bins(row, weights, count) * (count + 1) ** power for power, row in enumerate(places))
        tests.append(_f_test(np.asarray(bins), scores, weights, spent))
    return min(min(tests, default=1.0) * max(len(tests), 1), 1.0)
