"""Bootstrap standard errors and percentile limits (Davison and Hinkley, 1997)."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats

_ROUNDING = 1e-9
"""This keeps a rank that should be a whole number from being rounded to the wrong side."""


class PercentileSummary(NamedTuple):
    """A summary of the replicates that are `known`, of which some may be `infinite`. Those are ranked with the rest."""

    mean: float
    error: float
    lower: float
    upper: float
    known: int
    infinite: int


def fewest_resamples(level: float) -> int:
    """The fewest resamples that give limits at this level. With fewer, the limits would lie beyond the extreme
    values."""
    return math.ceil(2 / (1 - level) - 1 - _ROUNDING)


def percentile_summary(values: Floats, level: float) -> PercentileSummary:
    """The limits are the k-th smallest and largest of the n values, where k = (n + 1)(1 - level)/2, rounded down."""
    ordered = np.sort(values[~np.isnan(values)])
    count, infinite = len(ordered), int(np.isinf(ordered).sum())
    if count < 2:
        return PercentileSummary(math.nan, math.nan, math.nan, math.nan, count, infinite)
    k = max(math.floor((count + 1) * (1 - level) / 2 + _ROUNDING), 1)
    error = math.inf if infinite else float(ordered.std(ddof=1))
    return PercentileSummary(float(ordered.mean()), error, float(ordered[k - 1]), float(ordered[-k]), count, infinite)
