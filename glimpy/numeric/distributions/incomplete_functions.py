"""The logarithms of the regularised incomplete gamma and beta functions, in either tail.

SciPy gives the tails until they near underflow. Beyond that they come from the continued fractions of Abramowitz and
Stegun (1964, 6.5.31 and 26.5.8), which converge in a few terms so far out.
"""

import math
from collections.abc import Callable

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import special

_FAR = 1e-200
"""A smaller tail is found from its continued fraction."""
_MOST_TERMS = 200
_CONVERGED = 1e-15
_LARGE_SHAPE = 1e3
"""From here on, two terms of Stirling's series give log Γ to rounding."""


def _continued_fraction(first: Floats, terms: Callable[[int], tuple[Floats, Floats | float]]) -> Floats:
    """Returns b₀ + a₁/(b₁ + a₂/(b₂ + …)) by Lentz's method, where b₀ is `first`, and `terms` gives aₙ and bₙ."""
    value, ratio, reciprocal = first, first, np.zeros(len(first))
    for place in range(1, _MOST_TERMS):
        numerator, denominator = terms(place)
        ratio, reciprocal = denominator + numerator / ratio, 1 / (denominator + numerator * reciprocal)
        value = value * ratio * reciprocal
        if not np.any(np.abs(ratio * reciprocal - 1) > _CONVERGED):
            break
    return value


def log_gamma_kernel(a: Floats, log_x: Floats) -> Floats:
    """log[xᵃ exp(-x) / Γ(a)]. For a large a, the terms that would cancel are taken together."""
    log_ratio = log_x - np.log(a)
    stirling = np.log(a / (2 * math.pi)) / 2 - (1 - 1 / (30 * a * a)) / (12 * a)
    constant = np.where(a < _LARGE_SHAPE, a * np.log(a) - a - special.gammaln(a), stirling)
    return np.asarray(constant - a * (np.expm1(log_ratio) - log_ratio))


def _far_upper_gamma(a: Floats, log_x: Floats) -> Floats:
    first = np.exp(log_x) + 1 - a
    return log_gamma_kernel(a, log_x) - np.log(_continued_fraction(first, lambda n: (n * (a - n), first + 2 * n)))


def _far_lower_gamma(a: Floats, log_x: Floats) -> Floats:
    x = np.exp(log_x)
    fraction = _continued_fraction(a, lambda n: (x * (-(a + n // 2) if n % 2 else n // 2), a + n))
    return log_gamma_kernel(a, log_x) - np.log(fraction)


def log_gamma_tail(a: Floats, log_x: Floats, is_upper: Bools) -> Floats:
    """Returns log P(X > x) where `is_upper`, and else log P(X ≤ x), for a standard gamma variable of shape a."""
    logs = np.empty(len(a))
    for side, near, far in (
        (is_upper, special.gammaincc, _far_upper_gamma),
        (~is_upper, special.gammainc, _far_lower_gamma),
    ):
        logs[side] = np.log(near(a[side], np.exp(log_x[side])))
        if (is_far := side & (logs < math.log(_FAR))).any():
            logs[is_far] = far(a[is_far], log_x[is_far])
    return logs


def _far_lower_beta(a: Floats, b: Floats, logit: Floats) -> Floats:
    x = special.expit(logit)

    def terms(place: int) -> tuple[Floats, float]:
        half = place // 2
        product = -(a + half) * (a + b + half) if place % 2 else half * (b - half)
        return x * product / ((a + place - 1) * (a + place)), 1.0

    kernel = a * special.log_expit(logit) + b * special.log_expit(-logit) - np.log(a) - special.betaln(a, b)
    return np.asarray(kernel - np.log(_continued_fraction(np.ones(len(a)), terms)))


def log_beta_tail(a: Floats, b: Floats, logit: Floats, is_upper: Bools) -> Floats:
    """Returns log P(X > x) where `is_upper`, and else log P(X ≤ x), for a beta variable. x is given by its logit."""
    # An upper tail is the lower tail of 1 - X.
    a, b, logit = np.where(is_upper, [b, a, -logit], [a, b, logit])
    # Only the lesser of x and 1 - x keeps its digits.
    tails, lesser, is_low = np.empty(len(a)), special.expit(-np.abs(logit)), logit < 0
    tails[is_low] = special.betainc(a[is_low], b[is_low], lesser[is_low])
    tails[~is_low] = special.betaincc(b[~is_low], a[~is_low], lesser[~is_low])
    logs = np.log(tails)
    if (is_far := tails < _FAR).any():
        logs[is_far] = _far_lower_beta(a[is_far], b[is_far], logit[is_far])
    return np.asarray(logs)
