"""Spread and correlation. Each is missing if any value is, or if there are too few values to define it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from glimpy.faults import Fault
from glimpy.numeric.support.arrays import Floats


def _deviations(values: ArrayLike) -> tuple[Floats, float]:
    """From the mean, in a unit that keeps their squares in range; and that unit."""
    x = np.ravel(np.asarray(values, dtype=float))
    # Taking a value off first makes those of a constant exactly 0, where its mean would be rounded.
    x = x - x[0]
    x -= x.mean()
    unit = float(np.abs(x).max())
    return (x / unit if unit else x), unit


def standard_deviation(values: ArrayLike) -> float:
    if np.size(values) < 2:
        return math.nan
    x, unit = _deviations(values)
    return unit * math.sqrt(x @ x / (len(x) - 1))


def variance(values: ArrayLike) -> float:
    return float(np.square(standard_deviation(values)))


def correlations(columns: list[Floats]) -> Floats:
    """Pearson's, missing in the row and column of a constant."""
    deviations = np.array([_deviations(column)[0] for column in columns])
    products = deviations @ deviations.T
    squares = np.where(np.diag(products) > 0, np.diag(products), np.nan)
    return np.asarray(np.clip(products / np.sqrt(np.outer(squares, squares)), -1, 1))


def correlation(x: Floats, y: Floats) -> float:
    if np.size(x) != np.size(y):
        message = f"unequal lengths: the arguments of %COR have {np.size(x)} and {np.size(y)} values"
        raise Fault(message, "They must be as long as each other.")
    return float(correlations([x, y])[0, 1])
