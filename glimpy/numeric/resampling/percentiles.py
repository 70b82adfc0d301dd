"""What the values of a statistic in the resamples say of it."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats


class Spread(NamedTuple):
    """From the values that are `known`. Those that are `infinite` keep their place in the order."""

    mean: float
    error: float
    lower: float
    upper: float
    known: int
    infinite: int


def fewest_for(level: float) -> int:
    """With fewer resamples, the limits would lie beyond the least and the greatest."""
    return math.ceil(2 / (1 - level) - 1 - 1e-9)


def spread_of(values: Floats, level: float) -> Spread:
    """The limits are the k-th from each end of n, with k = (n + 1)(1 - level)/2 rounded down (Davison and Hinkley)."""
    ordered = np.sort(values[~np.isnan(values)])
    count, infinite = len(ordered), int(np.isinf(ordered).sum())
    if count < 2:
        return Spread(math.nan, math.nan, math.nan, math.nan, count, infinite)
    k = max(math.floor((count + 1) * (1 - level) / 2 + 1e-9), 1)
    error = math.inf if infinite else float(ordered.std(ddof=1))
    return Spread(float(ordered.mean()), error, float(ordered[k - 1]), float(ordered[-k]), count, infinite)
