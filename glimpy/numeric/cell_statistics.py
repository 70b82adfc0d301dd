"""Statistics of a variate in each cell of a table. Weights count as frequencies."""

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints

STATISTICS = ("MEAN", "TOTAL", "VARIANCE", "DEVIATION", "SMALLEST", "LARGEST", "FIFTY", "PERCENTILE", "WEIGHT")
WEIGHT_ROUNDING = 1e-13
"""A cumulative weight within this share of the total from a percentile's weight is taken to reach it exactly."""


def summarise(statistic: str, y: Floats, weights: Floats, cells: Ints, size: int, percent: float = 50) -> Floats:
    """Every weight must be above 0. An empty cell has a total of 0, and its other statistics are missing."""
    counts: Floats = np.bincount(cells, weights, size).astype(float)
    totals: Floats = np.bincount(cells, weights * y, size).astype(float)
    if statistic in ("WEIGHT", "TOTAL", "MEAN"):
        return counts if statistic == "WEIGHT" else totals if statistic == "TOTAL" else totals / counts
    if statistic in ("VARIANCE", "DEVIATION"):
        squares = np.bincount(cells, weights * (y - (totals / counts)[cells]) ** 2, size)
        return np.where(counts > 1, squares / (counts - 1), np.nan) ** (1 if statistic == "VARIANCE" else 0.5)
    if not len(y):
        return np.full(size, np.nan)
    order = np.lexsort([y, cells])
    ordered, cumulated = y[order], np.cumsum(weights[order])
    first, last = (
        np.searchsorted(cells[order], np.arange(size)),
        np.searchsorted(cells[order], np.arange(size), "right") - 1,
    )
    share = {"SMALLEST": 0, "LARGEST": 1}.get(statistic, percent / 100)
    wanted = np.append(0, cumulated)[first] + share * counts
    # A percentile is the value at which the cumulative weight reaches its share, or on a tie the midpoint to the next.
    slack = WEIGHT_ROUNDING * cumulated[-1]
    either = [np.clip(np.searchsorted(cumulated, wanted + shift), first, last) for shift in (-slack, slack)]
    return np.where(counts > 0, (ordered[either[0]] + ordered[either[1]]) / 2, np.nan)
