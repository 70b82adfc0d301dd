"""Measures of how far responses lie from their fitted distributions, and Monte Carlo tests of those measures.

`below` and `up_to` are each unit's P(Y < y) and P(Y ≤ y). They are equal for a continuous response.
"""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special

_PROBABILITIES = np.arange(1, 40) / 40
"""The points at which a distribution function is compared with the uniform one."""
_BLOCK = 2000
"""This many units at each of those points stay in the processor's cache."""
_LEAST_TAIL = 1e-15
"""An upper tail is found as 1 - P, so a smaller one is only rounding error."""
TIED = 1e-4
"""Statistics of the order of 1 that differ by less than this are equal, to the accuracy of a refit."""
_FEWEST_FOR_A_TAIL = 40
"""With this many, a statistic beyond them all is significant at 5% already, whatever the fitted tail."""
_LEAST_SKEWNESS = 1e-3
"""Below this, a gamma distribution is as good as Normal."""


def distance_from_uniform(below: Floats, up_to: Floats) -> float:
    """Kolmogorov's distance for the probability integral transform. Each unit is spread evenly over its range of
    probabilities, so that nothing is drawn at random (Czado, Gneiting and Held, 2009)."""
    widths = np.maximum(up_to - below, _LEAST_TAIL)
    shares = np.zeros(len(_PROBABILITIES))
    for start in range(0, len(below), _BLOCK):
        own = slice(start, start + _BLOCK)
        shares += np.clip((_PROBABILITIES[:, None] - below[own]) / widths[own], 0, 1).sum(axis=1)
    return float(np.abs(shares / len(below) - _PROBABILITIES).max())


def largest_residual(below: Floats, up_to: Floats) -> float:
    """The Normal deviate of the smallest tail probability of any unit."""
    return float(-special.ndtri(np.clip(np.minimum(up_to, 1 - below).min(), _LEAST_TAIL, 0.5)))


def largest_running_total(residuals: Floats, ranks: Ints) -> float:
    """The greatest size of the cumulative sum of centred residuals, in the order of these `ranks`, in standard errors
    of their whole sum (Stute, 1997). Units of the same rank are added together."""
    centred = residuals - residuals.mean()
    size = float(np.linalg.norm(centred))
    return float(np.abs(np.cumsum(np.bincount(ranks, centred))).max()) / size if size > TIED else 0.0


def upper_p(observed: float, simulated: Floats) -> float:
    """The Monte Carlo p-value (1 + the number as large) / (1 + the number simulated), of Barnard (1963).

    That cannot tell a statistic just beyond all the simulated ones from one far beyond them, so there a fitted tail
    is used, if it is smaller.
    """
    as_large = int(np.sum(simulated >= observed - TIED))
    p = (1 + as_large) / (1 + len(simulated))
    if as_large or len(simulated) < _FEWEST_FOR_A_TAIL or np.ptp(simulated) <= TIED:
        return p
    return min(p, _fitted_tail(observed, simulated))


def two_sided_p(observed: float, simulated: Floats) -> float:
    return min(2 * upper_p(observed, simulated), 2 * upper_p(-observed, -simulated), 1.0)


def _fitted_tail(observed: float, simulated: Floats) -> float:
    """The larger of two upper tails: Student's for a new value, and the gamma's with the same three moments."""
    count, mean, deviation = len(simulated), simulated.mean(), simulated.std(ddof=1)
    distance = (observed - mean) / (deviation * math.sqrt(1 + 1 / count))
    skewness = max(float(np.mean(((simulated - mean) / deviation) ** 3)), _LEAST_SKEWNESS)
    shape = 4 / skewness**2
    return float(max(special.stdtr(count - 1, -distance), special.gammaincc(shape, shape + distance * shape**0.5)))
