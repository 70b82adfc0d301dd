"""Arithmetic in twice the working precision, from ordinary floats alone.

A number is held as the exact sum of a high and a low part, by Knuth's two-sum and Dekker's (1971) two-product.
"""

import numpy as np

from glimpy.numeric.support.arrays import Floats

Pair = tuple[Floats, Floats]
_SPLITTER = 2.0**27 + 1
"""Dekker's constant, which splits 53 bits into two halves whose products are exact."""


def two_sum(a: Floats, b: Floats) -> Pair:
    total = a + b
    virtual = total - a
    return total, (a - (total - virtual)) + (b - virtual)


def _halves(a: Floats) -> Pair:
    scaled = _SPLITTER * a
    high = scaled - (scaled - a)
    return high, a - high


def two_product(a: Floats, b: Floats) -> Pair:
    (a_high, a_low), (b_high, b_low) = _halves(a), _halves(b)
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def times(pair: Pair, factor: Floats) -> Pair:
    high, low = two_product(pair[0], factor)
    return two_sum(high, low + pair[1] * factor)


def dot(matrix: Floats, vector: Floats) -> Pair:
    """vector @ matrix, by pairwise summation that keeps every rounding error."""
    high, errors = two_product(matrix, vector[:, None])
    low = errors.sum(axis=0)
    while len(high) > 1:
        half = len(high) // 2
        total, errors = two_sum(high[:half], high[half : 2 * half])
        high = np.concatenate([total, high[2 * half :]])
        low += errors.sum(axis=0)
    return two_sum(high[0], low)


def split_for_sums(values: Floats) -> Pair:
    """Parts whose sum is each value. The high parts have so few bits that any of them add up without rounding."""
    shift = np.ldexp(2.0, np.frexp(np.abs(values).sum())[1])
    high = (values + shift) - shift
    return high, values - high
