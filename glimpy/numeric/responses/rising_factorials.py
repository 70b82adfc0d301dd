"""The scaled log rising factorial R(a, y) = log[Γ(a + y) / (Γ(a) a^y)], of the negative binomial and beta-binomial.

It goes to 0 as a grows. A difference of log gamma functions then loses every digit, so Stirling's series is used.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special

_LARGE = 50
"""From here on, the first term that is left out of the series is below 1e-15."""
_MANY_UNITS = 1000
"""With more units than this and one a, it saves time to work only on the distinct counts."""
_LARGEST_A = 1e150
"""Neither a² nor 1/a² overflows within this bound."""


class Rising(NamedTuple):
    """A value, with its first and second derivatives in log a."""

    value: Floats
    slope: Floats
    second: Floats


def _by_gamma_functions(a: Floats, y: Floats) -> Floats:
    first = a * (special.digamma(a + y) - special.digamma(a))
    second = a * a * (special.zeta(2, a + y) - special.zeta(2, a))
    return np.array([special.gammaln(a + y) - special.gammaln(a) - y * np.log(a), first - y, first + second])


def _stirling_terms(x: Floats) -> Floats:
    """1/12x - 1/360x³ + 1/1260x⁵, and its two derivatives."""
    u = 1 / (x * x)
    value = (1 / 12 - u * (1 / 360 - u / 1260)) / x
    return np.array([value, -u * (1 / 12 - u * (1 / 120 - u / 252)), u * (1 / 6 - u * (1 / 30 - u / 42)) / x])


def _by_series(a: Floats, y: Floats) -> Floats:
    b, log_ratio = a + y, np.log1p(y / a)
    value, slope, second = _stirling_terms(b) - _stirling_terms(a)
    shared = a * (log_ratio + slope)
    return np.array(
        [
            (b - 0.5) * log_ratio - y + value,
            shared - y + y / (2 * b),
            shared - a / b * y * (1 + 0.5 / b) + a * a * second,
        ]
    )


def stirling_remainder(a: Floats) -> Rising:
    """log Γ(a) less Stirling's approximation to it, (a - ½) log a - a + ½ log 2π."""
    if len(a) > 1 and a.min() == a.max():
        return Rising(*(np.full(len(a), values[0]) for values in stirling_remainder(a[:1])))
    small = np.minimum(a, _LARGE)
    value = special.gammaln(small) - (small - 0.5) * np.log(small) + small - math.log(2 * math.pi) / 2
    exact = (
        value,
        special.digamma(small) - np.log(small) + 0.5 / small,
        special.zeta(2, small) - (1 + 0.5 / small) / small,
    )
    value, first, second = np.where(a < _LARGE, exact, _stirling_terms(a))
    return Rising(value, a * first, a * (first + a * second))


def rising(a: Floats, y: Floats) -> Rising:
    if len(a) > _MANY_UNITS and a.min() == a.max():
        counts, places = np.unique(y, return_inverse=True)
        if len(counts) < len(y) // 2:
            return Rising(*(values[places] for values in rising(a[: len(counts)], counts)))
    found, a = np.zeros((3, len(a))), np.clip(a, 1 / _LARGEST_A, _LARGEST_A)
    for rows, method in (((a < _LARGE) & (y > 0), _by_gamma_functions), (~(a < _LARGE), _by_series)):
        found[:, rows] = method(a[rows], y[rows])
    return Rising(*found)
