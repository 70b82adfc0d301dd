"""g = log(y f(y)) for a Tweedie variable whose mean is y, as a function of x = log ξ and the power p.

Here ξ = φ y^(p - 2). For small ξ, g has an asymptotic expansion. Otherwise it is a series for 1 < p < 2 (Dunn and
Smyth, 2005), and for p > 2 it is Zolotarev's integral for a stable law.

With derivatives, a result has six rows: g, ∂g/∂x, ∂²g/∂x², ∂g/∂p, ∂²g/∂x∂p and ∂²g/∂p². Without, it has the first.
"""

import math

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special

_EXPANSION = np.array(
    [
        [0, -3, 1, 0, 0, 0, 0, 0, 0],
        [0, 6, -11, 6, -1, 0, 0, 0, 0],
        [0, -1800, 6234, -8103, 4973, -1449, 161, 0, 0],
        [0, 7560, -38736, 81276, -90883, 58680, -21934, 4404, -367],
    ]
) / np.array([[24], [48], [5760], [5760]])
"""The saddlepoint approximation to g is corrected by terms in ξ to ξ⁴, whose coefficients are these polynomials in p.
They follow from Edgeworth's series at the mean. At p = 2 they are those of Stirling's series."""
_SMALL_XI = 0.015
"""Below this ξ the expansion errs by under 10⁻¹², for a power that is up to 2 and not near 1."""
_NEGLIGIBLE = 34
"""A term whose logarithm is this far below the largest is lost in rounding."""
_BAND = 4.0
"""Units share the terms of the series if the square roots of their Poisson rates lie in one band of this width."""
_NARROWING_BELOW = 0.01
"""Where p - 1 is less than this, each unit needs so few terms that the bands are made narrower."""
_STRIDES_IN_A_DEVIATION = 1.5
"""A sum of bell-shaped terms is exact to rounding, if it takes this many in each standard deviation."""
_LOGIT_STEP = 0.04
"""The step of the trapezium rule in Zolotarev's integral, whose error falls exponentially as the step shrinks."""
_LOGIT_RANGE = (-32, 20)
"""Outside this range its integrand is negligible."""
_DIFFERENCE_STEP = 0.01
"""From the power 2, the derivatives in x are differences of the fourth order with this step, good to about 10⁻⁹."""
_DIFFERENCES = np.array([[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) / 12


def _largest_expanded(power: float) -> float:
    """The expansion knows nothing of the ripples that show near the power 1, and its terms grow beyond the power 2."""
    if power < 2:
        return min(_SMALL_XI, (power - 1) / 2)
    return _SMALL_XI / (1 + 3 * (power - 2) * (power - 1))


def _by_expansion(log_xi: Floats, power: float, with_derivatives: bool) -> Floats:
    degrees, orders = np.arange(_EXPANSION.shape[1]), np.arange(1, len(_EXPANSION) + 1)
    monomials = float(power) ** degrees
    rows = [values := _EXPANSION @ monomials]
    if with_derivatives:
        slopes = _EXPANSION @ (degrees * monomials) / power
        seconds = _EXPANSION @ (degrees * (degrees - 1) * monomials) / power**2
        rows += [orders * values, orders**2 * values, slopes, orders * slopes, seconds]
    found: Floats = np.array(rows) @ np.exp(orders[:, None] * log_xi)
    found[0] -= (log_xi + math.log(2 * math.pi)) / 2
    found[1:2] -= 0.5
    return found


def _numbers_summed(lowest_rate: float, highest_rate: float, power: float) -> tuple[Floats, int]:
    """The numbers j whose terms matter at these rates, and their stride. The terms are like Poisson probabilities
    raised to the power 1/(p - 1), so their variance is (p - 1) × rate. Bernstein's inequality bounds the tails."""
    reach = _NEGLIGIBLE * (power - 1)
    first = math.floor(lowest_rate - math.sqrt(2 * reach * lowest_rate))
    last = highest_rate + math.sqrt(2 * reach * highest_rate) + 2 * reach / 3 + 2
    stride = max(int(math.sqrt(lowest_rate * (power - 1)) / _STRIDES_IN_A_DEVIATION), 1) if first >= 1 else 1
    return np.arange(max(first, 1), last + stride, stride, dtype=float), stride


def _by_shared_terms(log_rate: Floats, power: float, with_derivatives: bool) -> Floats:
    """Sums exp(jz) / (j! Γ(jα)) over the Poisson number j of gamma variables, which have the shape α.

    Only z depends on the unit. The derivatives are moments of j and jψ(jα), with the terms as their probabilities.
    """
    rate, m, b = np.exp(log_rate), 1 / (power - 1), 2 - power
    shape = b * m
    j, stride = _numbers_summed(float(rate.min()), float(rate.max()), power)
    terms = np.multiply.outer(j, m * log_rate + shape * math.log(shape))
    terms -= (special.gammaln(j + 1) + special.gammaln(j * shape))[:, None]
    largest = terms.max(axis=0)
    terms -= largest
    # The floor avoids underflow, which is slow.
    np.exp(np.maximum(terms, -2 * _NEGLIGIBLE, out=terms), out=terms)
    exponent = m * rate
    if not with_derivatives:
        return np.asarray(largest + np.log(stride * terms.sum(axis=0)) - exponent)[None]
    # Taking ψ about a central value keeps the variances from cancelling.
    digammas = special.digamma(j * shape)
    centre = digammas[len(j) // 2]
    v = m**2 * j * (digammas - centre)
    sums = np.array([np.ones(len(j)), j, v, j * j, j * v, v * v - m**4 * j * j * special.zeta(2, j * shape)]) @ terms
    mean_j, mean_v, mean_jj, mean_jv, mean_rest = sums[1:] / sums[0]
    variance, covariance = mean_jj - mean_j**2, mean_jv - mean_j * mean_v
    level = log_rate + (math.log(shape) + 1 - centre)
    z_p, z_pp = m / b - m**2 * level, 2 * m**3 * level + (m**3 - 2 * m**2 + m / b) / b
    growth = 1 / b - m  # This is the derivative in p of the logarithm of the exponent.
    of_terms = z_pp * mean_j + z_p * (z_p * variance + 2 * covariance) + mean_rest - mean_v * (mean_v + 2 * m)
    return np.array(
        [
            largest + np.log(stride * sums[0]) - exponent,
            exponent - m * mean_j,
            m**2 * variance - exponent,
            z_p * mean_j + mean_v - exponent * growth,
            m**2 * mean_j - m * (z_p * variance + covariance) + exponent * growth,
            of_terms - exponent * (growth**2 + 1 / b**2 + m**2),
        ]
    )


def _by_series(log_xi: Floats, power: float, with_derivatives: bool) -> Floats:
    log_rate = -math.log(2 - power) - log_xi
    bands = np.floor(np.exp(log_rate / 2) / (_BAND * min(1, math.sqrt((power - 1) / _NARROWING_BELOW))))
    if bands.min() == bands.max():
        return _by_shared_terms(log_rate, power, with_derivatives)
    found = np.empty((6 if with_derivatives else 1, len(log_xi)))
    for band in np.unique(bands):
        units = np.flatnonzero(bands == band)
        found[:, units] = _by_shared_terms(log_rate[units], power, with_derivatives)
    return found


def _by_integral(xi: Floats, power: float) -> Floats:
    """Zolotarev's integral over an angle u from 0 to π, by the trapezium rule in the logit of u/π."""
    index = (power - 2) / (power - 1)
    logits = np.arange(*_LOGIT_RANGE, _LOGIT_STEP)[:, None]
    angle, rest = math.pi * special.expit(logits), math.pi * special.expit(-logits)
    own = np.log(np.sin(np.minimum(angle, rest)) / angle)
    rise = (np.log(np.sinc(index * angle / math.pi)) * index - own) / (1 - index) + np.log(
        np.sinc((1 - index) * angle / math.pi)
    )
    size = 1 / (xi * (power - 1) * (power - 2))
    logs = rise - size * np.expm1(rise) + np.log(angle * rest * _LOGIT_STEP / math.pi**2)
    return np.asarray(special.logsumexp(logs, axis=0) + np.log(size * (power - 2)))


def _without_zeros(log_xi: Floats, power: float, with_derivatives: bool) -> Floats:
    """For a power of 2 or more. That is never estimated, so the derivatives in it are given as 0."""
    if with_derivatives:
        values = [_without_zeros(log_xi + place * _DIFFERENCE_STEP, power, False)[0] for place in range(-2, 3)]
        in_x = _DIFFERENCES @ values / _DIFFERENCE_STEP ** np.arange(3)[:, None]
        return np.vstack([in_x, np.zeros_like(in_x)])
    xi = np.exp(log_xi)
    return np.asarray(_by_integral(xi, power) if power > 2 else -(log_xi + 1) / xi - special.gammaln(1 / xi))[None]


def at_own_mean(log_xi: Floats, power: float, with_derivatives: bool = False) -> Floats:
    """g, by the method that suits each ξ. It is NaN where log ξ is not finite."""
    is_finite, is_small = np.isfinite(log_xi), log_xi < math.log(_largest_expanded(power))
    found = np.full((6 if with_derivatives else 1, len(log_xi)), np.nan)
    with np.errstate(all="ignore"):
        for method, units in (
            (_by_expansion, is_finite & is_small),
            (_by_series if power < 2 else _without_zeros, is_finite & ~is_small),
        ):
            if units.any():
                if units.all():
                    return method(log_xi, power, with_derivatives)
                found[:, units] = method(log_xi[units], power, with_derivatives)
    return found
