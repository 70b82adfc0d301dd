"""Cuts a variate into bands with round limits and about equal exposure."""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats

_LEEWAY = 0.2
"""A band may have this share more or less exposure than its due, for the sake of a rounder limit."""
_DIGITS_OF_A_FLOAT = 17


def _roundest(above: float, up_to: float, near: float) -> float:
    """The roundest number in an interval that is open below. A multiple of 5 is rounder than one of 1, in the same
    decimal place. Of several, it is the one that is nearest to `near`."""
    top = math.ceil(math.log10(max(abs(above), abs(up_to))))
    for exponent in range(top, top - _DIGITS_OF_A_FLOAT, -1):
        for digit in (5, 1):
            if not 0 < (step := float(f"{digit}e{exponent}")) < math.inf:
                continue
            nearest = round(near / step)
            multiples = (float(f"{count * digit}e{exponent}") for count in (nearest, nearest - 1, nearest + 1))
            if inside := [number for number in multiples if above < number <= up_to]:
                return inside[0]
    return up_to


def band_limits(values: Floats, exposures: Floats, count: int) -> Floats:
    """The limits between up to `count` bands, each of which holds its lower limit. The `values` are distinct and
    ascend. Each band aims at an equal share of the exposure that the earlier ones left, so a value that has much of it
    gets a band to itself, and the rest are still divided evenly."""
    below, limits, start = np.append(0, np.cumsum(exposures)), list[float](), 0
    for left in range(count, 1, -1):
        due = (below[-1] - below[start]) / left
        # A cut at a place leaves the values before it in this band.
        places = np.arange(start + 1, len(values))
        if not len(places) or not due > 0:
            break
        misses = np.abs(below[places] - below[start] - due)
        best = places[np.argmin(misses)]
        first, last = places[misses <= max(_LEEWAY * due, misses.min())][[0, -1]]
        limits.append(_roundest(values[first - 1], values[last], values[best]))
        start = int(np.searchsorted(values, limits[-1]))
    return np.array(limits)
