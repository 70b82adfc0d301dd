"""The density of a Tweedie variable with variance φ μ^p.

It is exp(-deviance / 2φ) times the density where μ = y, and y times that depends only on ξ = φ y^(p - 2). Between the
powers 1 and 2 that is a series (Dunn and Smyth, 2005); above 2, it is Zolotarev's integral for a stable law.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import interpolate, optimize, special

_SADDLEPOINT = 1e-5
"""Below this ξ, the saddlepoint approximation with its first correction is out by under 1e-10, and the sums by more."""
_MOST_EXACT = 2000
"""Values of ξ. Any more are interpolated from a grid."""
_MOST_UNPOOLED = 50_000
_POOLED_WITHIN = 2.0**-14
"""Of more responses, those whose logarithms are this close are taken at their mean. That moves a unit's
log-likelihood by about 10⁻¹⁰ of its second derivative."""
LOWEST_POWER, HIGHEST_POWER = 1.01, 1.99
"""The range within which a power is estimated."""
RIPPLING = 1.1
"""Below this power the density has a spike for each number of claims, and so the likelihood many peaks in the scale."""
_TERMS = np.arange(-20, 31)


def _by_series(xi: Floats, power: float) -> Floats:
    """A Poisson number j of gamma variables. Where the terms change slowly with j, every so many stand for the rest."""
    rate, shape = 1 / (xi * (2 - power)), (2 - power) / (power - 1)
    stride = np.maximum(np.floor(np.sqrt(rate * (power - 1)) / 1.5), 1)
    j = np.maximum(np.round(rate), 1) + stride * _TERMS[:, None]
    logs = j * (np.log(rate) + shape * np.log(shape * rate)) - special.gammaln(j + 1) - special.gammaln(j * shape)
    # On so few terms scipy's logsumexp takes as long as all the rest.
    logs[j < 1] = -np.inf
    largest = logs.max(axis=0)
    return np.asarray(largest + np.log(stride * np.exp(logs - largest).sum(axis=0)) - rate * (1 + shape))


def _by_integral(xi: Floats, power: float) -> Floats:
    """Over an angle u from 0 to π, by the trapezium rule in the logit of u/π."""
    index = (power - 2) / (power - 1)
    logits = np.arange(-32, 20, 0.04)[:, None]
    angle, rest = math.pi * special.expit(logits), math.pi * special.expit(-logits)
    own = np.log(np.sin(np.minimum(angle, rest)) / angle)
    rise = (np.log(np.sinc(index * angle / math.pi)) * index - own) / (1 - index) + np.log(
        np.sinc((1 - index) * angle / math.pi)
    )
    size = 1 / (xi * (power - 1) * (power - 2))
    logs = rise - size * np.expm1(rise) + np.log(angle * rest * 0.04 / math.pi**2)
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
    """log(y f(y)) where μ = y: from a grid if that has fewer points."""
    # Near the power 1 the density ripples, as the Poisson's spikes begin to show.
    points = int(np.ptp(log_xi) / min(0.02, (power - 1) / 20)) + 8 if len(log_xi) > _MOST_EXACT else len(log_xi)
    if points < len(log_xi):
        grid = np.linspace(log_xi.min() - 0.01, log_xi.max() + 0.01, points)
        return np.asarray(interpolate.CubicSpline(grid, _at_own_mean(grid, power))(log_xi))
    return _at_own_mean(log_xi, power)


def saturated_log_density(log_y: Floats, scale: float, power: float) -> Floats:
    """log f(y) where μ = y, which is above 0."""
    return log_density_at_own_mean(math.log(scale) + (power - 2) * log_y, power) - log_y


class _Pool(NamedTuple):
    """A logarithm for each response above 0, and how often it `counts`. `observations` take in the zeros too."""

    logs: Floats
    counts: Floats
    sum_of_log_y: float
    observations: float

    @classmethod
    def of_responses(cls, y: Floats, counts: Floats | None) -> "_Pool":
        """The logarithms are of y."""
        counts = np.ones(len(y)) if counts is None else counts
        log_y, own = np.log(y[y > 0]), counts[y > 0]
        return cls(log_y, own, float(own @ log_y), float(counts.sum()))._pooled()

    @classmethod
    def under_prior_weights(cls, y: Floats, weights: Floats, power: float) -> "_Pool":
        """They are of ξ/φ, which is y^(p - 2) / w."""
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
    """All that the likelihood at one power needs besides the deviance. The pool's logarithms are of ξ/φ."""

    power: float
    pool: _Pool

    def log_likelihood(self, scale: float) -> float:
        """Where each mean is its response."""
        pool = self.pool
        return float(pool.counts @ log_density_at_own_mean(math.log(scale) + pool.logs, self.power)) - pool.sum_of_log_y


class Responses:
    """A unit's scale is φ/w, unless the weights `are_counts`. Data in partitions take one pass; with prior weights
    they take one for each power."""

    def __init__(self, y: Floats, weights: Floats | None, are_counts: bool):
        self._y, self._weights = y, weights
        self._pool = reduced(_Pool.joined, _Pool.of_responses, y, weights) if are_counts or weights is None else None

    def at(self, power: float) -> Saturated:
        if self._pool is None:
            return Saturated(power, reduced(_Pool.joined, _Pool.under_prior_weights, self._y, self._weights, power))
        return Saturated(power, self._pool._replace(logs=(power - 2) * self._pool.logs))


def _lowest_dips(loss: Callable[[float], float], grid: Floats) -> list[float]:
    values = np.array([loss(point) for point in grid])
    padded = np.pad(values, 1, constant_values=np.inf)
    is_dip = (values <= padded[:-2]) & (values <= padded[2:])
    return [float(point) for point in grid[np.argsort(np.where(is_dip, values, np.inf))[: min(3, is_dip.sum() or 1)]]]


def likeliest_scale(
    responses: Responses, deviance: float, power: float, scale: float | None = None, near: float | None = None
) -> tuple[float, float]:
    """The scale, unless it is given, and the log-likelihood there. `near` is the scale at a power close by."""
    saturated = responses.at(power)

    def loss(log_scale: float) -> float:
        return deviance / (2 * math.exp(log_scale)) - saturated.log_likelihood(math.exp(log_scale))

    if scale is not None:
        return scale, -loss(math.log(scale))
    if not (guess := deviance / saturated.pool.observations) > 0:
        return 0.0, math.inf
    # The mean deviance is too small where there are many zeros.
    centres = math.log(guess) + np.arange(-0.5, 5, 0.5) if power < 2 and not near else [math.log(near or guess)]
    centre = min(centres, key=loss) if len(centres) > 1 else centres[0]
    step = min(0.02, (power - 1) / 4)

    def descended(start: float) -> tuple[float, float]:
        # The search is relative in its argument, which is therefore kept near 1.
        found = optimize.minimize_scalar(lambda x: loss(start + x - 1), bracket=(1 - step, 1 + step), tol=1e-7)
        return float(found.fun), start + found.x - 1

    starts = [centre] if near or power >= RIPPLING else _lowest_dips(loss, centre + np.arange(-1.2, 1.2, power - 1))
    least, log_scale = min(map(descended, starts))
    return math.exp(log_scale), -least
