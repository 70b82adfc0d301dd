"""The density of a Tweedie variable with variance φ μ^p, and the maximum likelihood estimate of φ.

The density is exp(-deviance / 2φ) times the saturated density, which has μ = y, and y times that depends only on ξ = φ
y^(p - 2). For 1 < p < 2 it is a series (Dunn and Smyth, 2005), and for p > 2 it is Zolotarev's integral for a stable
law.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import interpolate, optimize, special

_SADDLEPOINT = 1e-5
"""Below this ξ, the saddlepoint approximation with its first correction errs by under 10⁻¹⁰, and the sums by more."""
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
_TERMS = np.arange(-20, 31)
"""The terms of the series that are summed, in strides from the largest. They cover over 8 standard deviations."""
_LOGIT_STEP = 0.04
"""The step of the trapezium rule in Zolotarev's integral, whose error falls exponentially as the step shrinks."""
_LOGIT_RANGE = (-32, 20)
"""Outside this range its integrand is negligible."""
_FINE_STEP = 0.02
"""The log density is smooth over a step of this length in log φ, unless the power is near 1."""
_COARSE_GRID = np.arange(-0.5, 5, 0.5)
"""The trial values of log φ, about the log mean deviance. That is too small an estimate if there are many zeros."""
_RIPPLE_RANGE = 1.2
"""Where the likelihood has many peaks, they are sought this far to each side of the best trial value."""
_MOST_PEAKS = 3
"""The highest few peaks on that grid are refined, since the grid may rank them wrongly."""
_SCALE_TOLERANCE = 1e-7
"""A search that compares values alone cannot place an optimum much more closely than this."""


def _by_series(xi: Floats, power: float) -> Floats:
    """Sums over the Poisson number j of gamma variables, skipping evenly where the terms vary slowly with j."""
    rate, shape = 1 / (xi * (2 - power)), (2 - power) / (power - 1)
    stride = np.maximum(np.floor(np.sqrt(rate * (power - 1)) / 1.5), 1)
    j = np.maximum(np.round(rate), 1) + stride * _TERMS[:, None]
    logs = j * (np.log(rate) + shape * np.log(shape * rate)) - special.gammaln(j + 1) - special.gammaln(j * shape)
    # On so few terms scipy's logsumexp takes as long as all the rest.
    logs[j < 1] = -np.inf
    largest = logs.max(axis=0)
    return np.asarray(largest + np.log(stride * np.exp(logs - largest).sum(axis=0)) - rate * (1 + shape))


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


def _of_gamma(xi: Floats, power: float) -> Floats:
    return np.asarray(-(np.log(xi) + 1) / xi - special.gammaln(1 / xi))


def _at_own_mean(log_xi: Floats, power: float) -> Floats:
    """log(y f(y)) where μ = y."""
    xi = np.exp(log_xi)
    logs, is_exact = power * (power - 3) * xi / 24 - (log_xi + math.log(2 * math.pi)) / 2, xi > _SADDLEPOINT
    with np.errstate(all="ignore"):
        logs[is_exact] = (_by_series if power < 2 else _by_integral if power > 2 else _of_gamma)(xi[is_exact], power)
    return logs


def log_density_at_own_mean(log_xi: Floats, power: float) -> Floats:
    """log(y f(y)) where μ = y. It is interpolated by a cubic spline if a grid would have fewer points than the data."""
    # Near the power 1 the density ripples, as the Poisson's spikes begin to show.
    points = int(np.ptp(log_xi) / min(_FINE_STEP, (power - 1) / 20)) + 8 if len(log_xi) > _MOST_EXACT else len(log_xi)
    if points < len(log_xi):
        grid = np.linspace(log_xi.min() - _FINE_STEP / 2, log_xi.max() + _FINE_STEP / 2, points)
        return np.asarray(interpolate.CubicSpline(grid, _at_own_mean(grid, power))(log_xi))
    return _at_own_mean(log_xi, power)


def saturated_log_density(log_y: Floats, scale: float, power: float) -> Floats:
    """log f(y) where μ = y, for y > 0."""
    return log_density_at_own_mean(math.log(scale) + (power - 2) * log_y, power) - log_y


class _Pool(NamedTuple):
    """The `logs` of a function of the positive responses, with their frequencies. `observations` includes zeros."""

    logs: Floats
    counts: Floats
    sum_of_log_y: float
    observations: float

    @classmethod
    def of_responses(cls, y: Floats, counts: Floats | None) -> "_Pool":
        """The logarithms are those of y."""
        counts = np.ones(len(y)) if counts is None else counts
        log_y, own = np.log(y[y > 0]), counts[y > 0]
        return cls(log_y, own, float(own @ log_y), float(counts.sum()))._pooled()

    @classmethod
    def under_prior_weights(cls, y: Floats, weights: Floats, power: float) -> "_Pool":
        """The logarithms are those of ξ/φ, which is y^(p - 2) / w."""
        log_y = np.log(y[y > 0])
        logs = (power - 2) * log_y - np.log(weights[y > 0])
        return cls(logs, np.ones(len(logs)), float(log_y.sum()), len(y))._pooled()

    def joined(self, other: "_Pool") -> "_Pool":
        logs, counts = np.append(self.logs, other.logs), np.append(self.counts, other.counts)
        sums = self.sum_of_log_y + other.sum_of_log_y, self.observations + other.observations
        return _Pool(logs, counts, *sums)._pooled()

    def _pooled(self) -> "_Pool":
        if len(self.logs) <= _MOST_UNPOOLED:
            return self
        pools = (self.logs // _POOLED_WITHIN).astype(np.intp)
        pools -= pools.min()
        counts, sums = (np.bincount(pools, own).astype(float) for own in (self.counts, self.counts * self.logs))
        return self._replace(logs=sums[counts > 0] / counts[counts > 0], counts=counts[counts > 0])


class Saturated(NamedTuple):
    """The saturated model at one power, which with the deviance gives the likelihood. The pool holds log(ξ/φ)."""

    power: float
    pool: _Pool

    def log_likelihood(self, scale: float) -> float:
        pool = self.pool
        return float(pool.counts @ log_density_at_own_mean(math.log(scale) + pool.logs, self.power)) - pool.sum_of_log_y


class Responses:
    """The responses, prepared for the likelihood at many powers. A unit's scale is φ/w, unless the weights
    `are_counts`. Data in partitions take one pass, or with prior weights, one for each power."""

    def __init__(self, y: Floats, weights: Floats | None, are_counts: bool):
        self._y, self._weights = y, weights
        self._pool = reduced(_Pool.joined, _Pool.of_responses, y, weights) if are_counts or weights is None else None

    def at(self, power: float) -> Saturated:
        if self._pool is None:
            return Saturated(power, reduced(_Pool.joined, _Pool.under_prior_weights, self._y, self._weights, power))
        return Saturated(power, self._pool._replace(logs=(power - 2) * self._pool.logs))


def _lowest_minima(loss: Callable[[float], float], grid: Floats) -> list[float]:
    values = np.array([loss(point) for point in grid])
    padded = np.pad(values, 1, constant_values=np.inf)
    is_minimum = (values <= padded[:-2]) & (values <= padded[2:])
    return [
        float(point)
        for point in grid[np.argsort(np.where(is_minimum, values, np.inf))[: min(_MOST_PEAKS, is_minimum.sum() or 1)]]
    ]


def maximum_likelihood_scale(
    responses: Responses, deviance: float, power: float, scale: float | None = None, near: float | None = None
) -> tuple[float, float]:
    """The maximum likelihood scale, unless one is given, and the log-likelihood there. `near` is the estimate at a
    nearby power, as a start."""
    saturated = responses.at(power)

    def loss(log_scale: float) -> float:
        return deviance / (2 * math.exp(log_scale)) - saturated.log_likelihood(math.exp(log_scale))

    if scale is not None:
        return scale, -loss(math.log(scale))
    if not (guess := deviance / saturated.pool.observations) > 0:
        return 0.0, math.inf
    centres = math.log(guess) + _COARSE_GRID if power < 2 and not near else [math.log(near or guess)]
    centre = min(centres, key=loss) if len(centres) > 1 else centres[0]
    step = min(_FINE_STEP, (power - 1) / 4)

    def minimum_from(start: float) -> tuple[float, float]:
        # The search is relative in its argument, which is therefore kept near 1.
        found = optimize.minimize_scalar(
            lambda x: loss(start + x - 1), bracket=(1 - step, 1 + step), tol=_SCALE_TOLERANCE
        )
        return float(found.fun), start + found.x - 1

    starts = [centre]
    if power < MULTIMODAL_BELOW and not near:
        starts = _lowest_minima(loss, centre + np.arange(-_RIPPLE_RANGE, _RIPPLE_RANGE, power - 1))
    least, log_scale = min(map(minimum_from, starts))
    return math.exp(log_scale), -least
