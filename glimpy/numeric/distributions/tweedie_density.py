"""The likelihood of Tweedie variables with variance φ μ^p, and its peaks in the scale φ and the power p.

The density is exp(-deviance / 2φ) times the saturated density, which has μ = y, and y times that depends only on ξ = φ
y^(p - 2). So the means enter the likelihood only through the total deviance.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.tweedie_series import at_own_mean
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import interpolate

_MOST_EXACT = 2000
"""For more values of ξ than this, the density is interpolated from a grid."""
_MOST_UNPOOLED = 50_000
"""More responses than this are pooled, so that the work and the data sent by a partition are bounded."""
_POOLED_WITHIN = 2.0**-14
"""Responses whose logarithms are this close are pooled at their mean. That changes a unit's log-likelihood by about
10⁻¹⁰ of its second derivative."""
LOWEST_POWER, HIGHEST_POWER = 1.01, 1.99
"""The range within which a power is estimated."""
MULTIMODAL_BELOW = 1.1
"""Below this power the density has a spike for each number of claims, and so the likelihood many peaks in the scale."""
_FINE_STEP = 0.02
"""The log density is smooth over a step of this length in log φ, unless the power is near 1."""
_SCANNED_RANGE = (-1.7, 5.7)
"""The trial values of log φ lie in this range about the log mean deviance, which is too small if zeros are many."""
_SCANNED_ABOVE_POSITIVE = 1.2
"""They also reach this far above the log of the deviance for each positive response."""
_STEPS_IN_A_RIPPLE = 4
"""The narrowest peaks in log φ have a standard deviation of 2(p - 1). The scan takes this many steps in p - 1."""
_SCAN_STEPS = (1e-4, 0.025)
"""Its step is kept within these limits."""
_TABLE_BLOCK = 2
"""A table of the density covers a range of log ξ whose ends are multiples of this, so that other fits can use it."""
_MOST_PEAKS = 3
"""At most this many peaks of a scan are refined."""
_LAST_STEP = 1e-5
"""After a step of this share of p - 1, Newton's method leaves an error of about its square."""
_MOST_STEPS = 100
_ROUNDING = 1e-10
"""A bound on the rounding error of one unit's log-likelihood."""


def _interpolated(log_xi: Floats, power: float, with_derivatives: bool) -> Floats:
    """`at_own_mean`, by a cubic spline if a grid would have fewer points than the data."""
    # Near the power 1 the density ripples, as the Poisson's spikes begin to show.
    points = int(np.ptp(log_xi) / min(_FINE_STEP, (power - 1) / 20)) + 8 if len(log_xi) > _MOST_EXACT else len(log_xi)
    if points < len(log_xi):
        grid = np.linspace(log_xi.min() - _FINE_STEP / 2, log_xi.max() + _FINE_STEP / 2, points)
        return np.asarray(interpolate.CubicSpline(grid, at_own_mean(grid, power, with_derivatives), axis=1)(log_xi))
    return at_own_mean(log_xi, power, with_derivatives)


def log_density_at_own_mean(log_xi: Floats, power: float) -> Floats:
    """log(y f(y)) where μ = y."""
    return np.asarray(_interpolated(log_xi, power, False)[0])


def saturated_log_density(log_y: Floats, scale: float, power: float) -> Floats:
    """log f(y) where μ = y, for y > 0."""
    return log_density_at_own_mean(math.log(scale) + (power - 2) * log_y, power) - log_y


@lru_cache(maxsize=64)
def _table(power: float, step: float, lowest: int, highest: int) -> tuple[int, Floats]:
    """log(y f(y)) at the multiples of a step that cover a range of log ξ, and the first of those multiples."""
    first = math.floor(lowest / step) - 1
    return first, at_own_mean(step * np.arange(first, math.ceil(highest / step) + 2), power)[0]


class _Pool(NamedTuple):
    """The `logs` of a function of the positive responses. The rows of `moments` hold their frequencies, and their sums
    of log y and of its square. `observations` includes zeros."""

    logs: Floats
    moments: Floats
    observations: float

    @classmethod
    def of_responses(cls, y: Floats, counts: Floats | None) -> "_Pool":
        """The logarithms are those of y."""
        counts = np.ones(len(y)) if counts is None else counts
        log_y, own = np.log(y[y > 0]), counts[y > 0]
        return cls(log_y, np.array([own, own * log_y, own * log_y**2]), float(counts.sum()))._pooled()

    @classmethod
    def under_prior_weights(cls, y: Floats, weights: Floats, power: float) -> "_Pool":
        """The logarithms are those of ξ/φ, which is y^(p - 2) / w."""
        log_y = np.log(y[y > 0])
        logs = (power - 2) * log_y - np.log(weights[y > 0])
        return cls(logs, np.array([np.ones(len(logs)), log_y, log_y**2]), len(y))._pooled()

    def joined(self, other: "_Pool") -> "_Pool":
        logs, moments = np.append(self.logs, other.logs), np.hstack([self.moments, other.moments])
        return _Pool(logs, moments, self.observations + other.observations)._pooled()

    def _pooled(self) -> "_Pool":
        if len(self.logs) <= _MOST_UNPOOLED:
            return self
        pools = np.floor(self.logs / _POOLED_WITHIN).astype(np.intp)
        pools -= pools.min()
        is_occupied = np.bincount(pools, self.moments[0]) > 0
        summed = self.moments[0] * self.logs, *self.moments
        sums = np.array([np.bincount(pools, own)[is_occupied] for own in summed], float)
        return self._replace(logs=sums[0] / sums[1], moments=sums[1:])


class Peak(NamedTuple):
    """`curvature` is minus the second derivative in the power of the log-likelihood, maximised over any free scale."""

    log_likelihood: float
    power: float
    log_scale: float
    curvature: float = math.nan


class Scan(NamedTuple):
    """The `saturated` log-likelihood at one power and evenly spaced `log_scales`. The likelihood's height at a peak is
    within `error` of the highest value near it."""

    power: float
    log_scales: Floats
    saturated: Floats
    error: float

    def log_likelihoods(self, deviance: float) -> Floats:
        return self.saturated - deviance / 2 * np.exp(-self.log_scales)

    def peaks(self, deviance: float) -> list[Peak]:
        """The highest few, in order. A likelihood that still rises at an end of the scan has a peak there."""
        values = self.log_likelihoods(deviance)
        padded = np.concatenate([[-np.inf], values, [-np.inf]])
        places = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        highest = places[np.argsort(-values[places])[:_MOST_PEAKS]]
        return [Peak(float(values[place]), self.power, float(self.log_scales[place])) for place in highest]


class Saturated(NamedTuple):
    """The saturated model at one power, which with the deviance gives the likelihood. The pool holds log(ξ/φ)."""

    power: float
    pool: _Pool

    def log_likelihood(self, scale: float) -> float:
        logs, moments, _ = self.pool
        return float(moments[0] @ log_density_at_own_mean(math.log(scale) + logs, self.power) - moments[1].sum())

    def derivatives(self, log_scale: float) -> Floats:
        """The log-likelihood, and its derivatives in t = log φ and p, in the order t, tt, p, tp, pp."""
        logs, moments, _ = self.pool
        g, x, xx, p, xp, pp = _interpolated(log_scale + logs, self.power, True) @ moments.T
        # The derivative of x = log ξ in p is log y.
        return np.array([g[0] - moments[1].sum(), x[0], xx[0], p[0] + x[1], xp[0] + xx[1], pp[0] + 2 * xp[1] + xx[2]])

    def scan(self, deviance: float) -> Scan:
        """Tries every scale that could suit such a deviance. The density is tabulated at equal steps of log ξ, and each
        response is shared between the two nearest. The likelihood is then a convolution, found by Fourier transform."""
        power, logs, counts = self.power, self.pool.logs, self.pool.moments[0]
        step = min(max((power - 1) / _STEPS_IN_A_RIPPLE, _SCAN_STEPS[0]), _SCAN_STEPS[1])
        positives, centre = float(counts.sum()), math.log(deviance / self.pool.observations)
        top = max(centre + _SCANNED_RANGE[1], math.log(deviance / positives) + _SCANNED_ABOVE_POSITIVE)
        scales = np.arange(math.floor((centre + _SCANNED_RANGE[0]) / step), math.ceil(top / step))
        below = np.floor(logs / step)
        lowest, upper_shares = int(below.min()), counts * (logs / step - below)
        places = below.astype(np.intp) - lowest
        histogram = np.bincount(places + 1, upper_shares)
        histogram[:-1] += np.bincount(places, counts - upper_shares)
        start, length = lowest + int(scales[0]), len(histogram) + len(scales) - 1
        blocks = math.floor(start * step / _TABLE_BLOCK), math.ceil((start + length) * step / _TABLE_BLOCK)
        first, table = _table(power, step, blocks[0] * _TABLE_BLOCK, blocks[1] * _TABLE_BLOCK)
        size = 1 << (length - 1).bit_length()
        transform = np.fft.rfft(table[start - first :][:length], size) * np.fft.rfft(histogram, size).conj()
        values = np.fft.irfft(transform, size)[: len(scales)] - self.pool.moments[1].sum()
        # A unit's second derivative in log φ is within about 1/(p - 1)², and both the table and the scan have steps.
        return Scan(power, step * scales, values, positives * (step / (power - 1)) ** 2 / 8)


class Responses:
    """The responses, prepared for the likelihood at many powers. A unit's scale is φ/w, unless the weights
    `are_counts`. Data in partitions take one pass, or with prior weights, one for each power."""

    def __init__(self, y: Floats, weights: Floats | None, are_counts: bool):
        self._y, self._weights = y, weights
        self._pool = reduced(_Pool.joined, _Pool.of_responses, y, weights) if are_counts or weights is None else None
        self._last: Saturated | None = None

    def at(self, power: float) -> Saturated:
        if self._pool is not None:
            return Saturated(power, self._pool._replace(logs=(power - 2) * self._pool.logs))
        if self._last is None or self._last.power != power:
            pool = reduced(_Pool.joined, _Pool.under_prior_weights, self._y, self._weights, power)
            self._last = Saturated(power, pool)
        return self._last


Deviance = Callable[[float], tuple[float, float, float]]
"""Gives the total deviance at a power, with its first two derivatives in the power."""


def climb(
    responses: Responses, deviance: Deviance, start: Peak, powers: tuple[float, float], holds_scale: bool = False
) -> Peak:
    """The peak above a start, by Newton's method in the power and the log scale. The power stays within `powers`."""

    def evaluated(power: float, log_scale: float) -> tuple[float, float, Floats]:
        value, slope, second = deviance(power)
        of_deviance = np.array([-value, value, -value, -slope, slope, -second]) * (math.exp(-log_scale) / 2)
        return power, log_scale, responses.at(power).derivatives(log_scale) + of_deviance

    def along_step(length: float) -> tuple[float, float, Floats]:
        return evaluated(target if length == 1 else power + length * in_power, log_scale + length * in_scale)

    point = evaluated(start.power, start.log_scale)
    noise = _ROUNDING * responses.at(start.power).pool.observations
    for _ in range(_MOST_STEPS):
        power, log_scale, derivatives = point
        value, by_t, by_tt, by_p, by_tp, by_pp = derivatives.tolist()
        # Steps are kept within a ripple. The power waits until the scale is near a peak, which then drifts with it.
        width = min(power - 1, 1.0)
        own_step = 0.0 if holds_scale else _bounded_step(by_t, by_tt, 2 * width)
        is_near = holds_scale or abs(by_t) < -by_tt * 2 * width
        drift = -by_tp / by_tt if is_near and not holds_scale else 0.0
        curvature = -by_pp - drift * by_tp
        wanted = _bounded_step(by_p + drift * by_t, curvature, width / 2) if is_near else 0.0
        target = min(max(power + wanted, powers[0]), powers[1])
        in_power = target - power
        in_scale = own_step + drift * in_power
        decrement = by_t * in_scale + by_p * in_power
        if max(abs(own_step), abs(in_power)) < _LAST_STEP * width:
            return Peak(value + decrement / 2, target, log_scale + in_scale, curvature)
        if not (found := backtrack(along_step, lambda own: -2 * own[2][0], -2 * value, decrement, noise)):
            break
        point = found[0]
    return Peak(value, power, log_scale, curvature)


def _bounded_step(slope: float, second: float, longest: float) -> float:
    """Newton's step, made to go uphill even where the function is convex."""
    return slope / abs(second) if abs(slope) < longest * abs(second) else math.copysign(longest, slope)


def maximum_likelihood_scale(
    responses: Responses, deviance: float, power: float, scale: float | None = None
) -> tuple[float, float]:
    """The maximum likelihood scale, unless one is given, and the log-likelihood there."""
    saturated = responses.at(power)
    if scale is not None:
        return scale, saturated.log_likelihood(scale) - deviance / (2 * scale)
    if not deviance > 0 or not len(saturated.pool.logs):
        return 0.0, math.inf
    starts = [Peak(math.nan, power, math.log(deviance / saturated.pool.observations))]
    if power < 2:
        scan = saturated.scan(deviance)
        peaks = scan.peaks(deviance)
        starts = [peak for peak in peaks if peak.log_likelihood >= peaks[0].log_likelihood - 2 * scan.error]
    best = max(climb(responses, lambda _: (deviance, 0.0, 0.0), start, (power, power)) for start in starts)
    return math.exp(best.log_scale), best.log_likelihood
