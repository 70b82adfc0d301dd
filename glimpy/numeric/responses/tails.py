"""The logarithm of a tail probability, P(Y ≤ y) or P(Y > y), with two derivatives, however small the tail is.

The derivatives are in a distribution's own two parameters: a location, and the logarithm of a scale or shape. Those in
the location are exact. Those in the shape of the incomplete gamma and beta functions have no closed form, and are
central differences of the fourth order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from glimpy.numeric.distributions.incomplete_functions import log_beta_tail, log_gamma_kernel, log_gamma_tail
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.responses.excess_zeros import count_derivatives
from glimpy.numeric.responses.rising_factorials import stirling_remainder
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import special

_ROOT_2_BY_PI = math.sqrt(2 / math.pi)
_STEP = 0.01
"""With this step in a log shape, the errors of truncation and of rounding are both about 1e-10."""
_NEARLY_POISSON = 1e5
"""Where k exceeds the count and the mean by this factor, a log tail differs from the Poisson's in proportion to 1/k."""


class Derivatives(NamedTuple):
    """A log probability, with its first and second derivatives in the location and in the log scale."""

    log: Floats
    location: Floats
    scale: Floats
    location_location: Floats
    location_scale: Floats
    scale_scale: Floats


class Tails(Protocol):
    """The distribution of each unit. Its methods work on the units in `rows`."""

    def is_high(self, rows: Ints, y: Floats) -> Bools:
        """Says whether y is above the centre, so that the upper tail is the one that keeps its digits."""

    def tail(self, rows: Ints, y: Floats, is_upper: Bools) -> Derivatives:
        """Returns log P(Y > y) where `is_upper`, and else log P(Y ≤ y). Each y is inside the range of the response."""


class LocationScale(NamedTuple):
    """Y, or log Y if `is_of_log`, is location + σε. The distribution function of ε is the inverse of `link`."""

    link: Link
    location: Floats
    log_sigma: Floats
    is_of_log: bool = False

    def is_high(self, rows: Ints, y: Floats) -> Bools:
        return np.asarray((np.log(y) if self.is_of_log else y) > self.location[rows])

    def tail(self, rows: Ints, y: Floats, is_upper: Bools) -> Derivatives:
        sigma = np.exp(self.log_sigma[rows])
        z = ((np.log(y) if self.is_of_log else y) - self.location[rows]) / sigma
        if self.link.name == "probit":
            # By symmetry only one tail need be found. Mills' ratio gives its slope, and never underflows.
            sign = 1.0 - 2 * is_upper
            log, slope = special.log_ndtr(sign * z), sign * _ROOT_2_BY_PI / special.erfcx(sign * z / -math.sqrt(2))
            second = -slope * (z + slope)
        else:
            at = self.link.means(z)
            log = np.where(is_upper, at.log_complement, at.log_mean)
            slope = np.where(is_upper, -at.slope_by_complement, at.slope_by_mean)
            second = slope * (at.link_curvature - slope)
        mixed = slope + z * second
        return Derivatives(log, -slope / sigma, -z * slope, second / sigma**2, mixed / sigma, z * mixed)


class _Flux(NamedTuple):
    """log(dP(Y > y) / d log μ), with its derivatives in log μ and the log shape."""

    log: Floats
    location: Floats
    scale: Floats | float


def _from_flux(log: Floats, scale: Floats, scale_scale: Floats, flux: _Flux, is_upper: Bools) -> Derivatives:
    """Completes a log tail, whose derivatives in the log shape are given, with those in log μ."""
    slope = np.where(is_upper, 1, -1) * np.exp(flux.log - log)
    return Derivatives(log, slope, scale, slope * (flux.location - slope), slope * (flux.scale - scale), scale_scale)


def _differenced(function: Callable[[float], Floats]) -> tuple[Floats, Floats, Floats]:
    """Returns a function's value at 0, with two derivatives."""
    at = function(0.0)
    far_below, below, above, far_above = (function(place * _STEP) - at for place in (-2, -1, 1, 2))
    slope = (8 * (above - below) - (far_above - far_below)) / (12 * _STEP)
    return at, slope, (16 * (above + below) - (far_above + far_below)) / (12 * _STEP**2)


class Gamma(NamedTuple):
    """The parameters are log μ and log φ, and the shape is 1/φ."""

    location: Floats
    log_phi: Floats

    def is_high(self, rows: Ints, y: Floats) -> Bools:
        return np.asarray(np.log(y) > self.location[rows])

    def tail(self, rows: Ints, y: Floats, is_upper: Bools) -> Derivatives:
        log_shape, log_ratio = -self.log_phi[rows], np.log(y) - self.location[rows]
        shape = np.exp(log_shape)
        log, scale, scale_scale = _differenced(
            lambda step: log_gamma_tail(np.exp(log_shape - step), log_shape - step + log_ratio, is_upper)
        )
        in_log_phi = shape * (np.expm1(log_ratio) - log_ratio) - 0.5 + stirling_remainder(shape).slope
        flux = _Flux(log_gamma_kernel(shape, log_shape + log_ratio), shape * np.expm1(log_ratio), in_log_phi)
        return _from_flux(log, scale, scale_scale, flux, is_upper)


class Count(NamedTuple):
    """The parameters are log μ and the negative binomial's log k, which is None for the Poisson."""

    location: Floats
    log_k: Floats | None

    def is_high(self, rows: Ints, y: Floats) -> Bools:
        return np.asarray(np.log1p(y) > self.location[rows])

    def tail(self, rows: Ints, y: Floats, is_upper: Bools) -> Derivatives:
        log_mean, none = self.location[rows], np.zeros(len(y))
        mean = np.exp(log_mean)
        if self.log_k is None:
            log = _of_zero(-mean, is_upper) if not y.any() else log_gamma_tail(y + 1, log_mean, ~is_upper)
            return _from_flux(log, none, none, _Flux(log_gamma_kernel(y + 1, log_mean), y + 1 - mean, 0.0), is_upper)
        k = np.exp(self.log_k[rows])
        count, share = count_derivatives(y, log_mean, k), mean / (k + mean)
        in_log_mean, in_log_k = count.slopes.values()
        log_flux = count.log - special.gammaln(y + 1) + log_mean + np.log((k + y) / (k + mean))
        flux = _Flux(log_flux, in_log_mean + k / (k + mean), in_log_k + share - y / (k + y))
        if y.any():
            return _from_flux(*_negative_binomial_tail(y, log_mean, k, is_upper), flux, is_upper)
        # Truncation at zero is so common that it has its closed form.
        log, second = _of_zero(count.log, is_upper), -[*count.curvatures.values()][-1]
        weight = np.where(is_upper, 1 / -np.expm1(-count.log), 1)
        slope = weight * in_log_k
        return _from_flux(log, slope, weight * second + slope * (in_log_k - slope), flux, is_upper)


def _of_zero(log_probability: Floats, is_upper: Bools) -> Floats:
    """Returns the log tail at 0, from log P(Y = 0)."""
    return np.where(is_upper, np.log(-np.expm1(log_probability)), log_probability)


def _negative_binomial_tail(y: Floats, log_mean: Floats, k: Floats, is_upper: Bools) -> tuple[Floats, Floats, Floats]:
    """Returns the log tail, with two derivatives in log k. Those vanish as k grows, and differences would then be only
    rounding error, so beyond a great k the tail is interpolated in 1/k towards the Poisson's."""
    held = np.minimum(k, _NEARLY_POISSON * (1 + y + np.exp(log_mean)))
    log, slope, second = _differenced(
        lambda step: log_beta_tail(held * np.exp(step), y + 1, np.log(held) + step - log_mean, is_upper)
    )
    if (is_great := k > held).any():
        poisson = log_gamma_tail(y + 1, log_mean, ~is_upper)
        excess = (log - poisson) * held / k
        log, slope, second = np.where(is_great, [poisson + excess, -excess, excess], [log, slope, second])
    return log, slope, second
