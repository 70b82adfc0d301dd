"""Prediction intervals: quantiles of a new observation's distribution, averaged over the error in its predictor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.families import NORMAL, Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.unit_values import FittedUnits, means_at
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special

_HALVINGS = 64
"""These are enough to find a quantile to eight digits, even if it is a billionth of the mean."""
_QUANTILE_TOLERANCE = 1e-10
"""Bisection stops at this relative width, which is beyond the digits that are shown."""
_FURTHEST_NODE = 7.0
"""The quadrature goes out to seven standard errors, beyond which the Normal tail holds only 10⁻¹²."""
_SPACING = 0.3
"""Nodes that move the mean by this share of an observation's standard deviation give an integral exact to rounding."""
_LEAST_SPACING, _MOST_SPACING = 0.01, 0.7
"""In standard errors, the first limits the work, and the second still integrates the Normal density itself."""


def quantile(below: Callable[[Floats], Floats], share: Floats | float, guess: Floats, is_count: bool) -> Floats:
    """Each unit's quantile of a positive variable, by bisection. `below` is its distribution function."""
    low, high = np.full(len(guess), -1.0 * is_count), np.ceil(guess) + 1 if is_count else guess
    for _ in range(_HALVINGS):
        if not (is_short := below(high) < share).any():
            break
        high = np.where(is_short, 2 * high, high)
    for _ in range(_HALVINGS):
        if np.all(high - low <= (1 if is_count else _QUANTILE_TOLERANCE * high)):
            break
        middle = np.ceil((low + high) / 2) if is_count else (low + high) / 2
        is_short = below(middle) < share
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.where(below(0 * high) >= share, 0, high)


class Limits(NamedTuple):
    """`misses` is each unit's chance of falling outside them, over the chance that was asked for. It is below 1 where
    an observation can equal a limit."""

    lower: Floats
    upper: Floats
    misses: Floats | float = 1.0


def central_limits(
    below: Callable[[Floats], Floats], critical: Floats | float, guess: Floats, is_count: bool
) -> Limits:
    """The equal-tailed limits, which leave at most the Normal tail beyond `critical` on each side."""
    tail = special.ndtr(-critical)
    lower, upper = (quantile(below, share, guess, is_count) for share in (tail, 1 - tail))
    beneath = np.where(lower > 0, below(np.maximum(lower - is_count, 0)), 0)
    return Limits(lower, upper, (beneath + 1 - below(upper)) / (2 * tail))


@dataclass(frozen=True, eq=False)
class NewObservations:
    """Each linear predictor is taken to be Normal about `eta`, with these `variances`. `scales` allow for weights."""

    family: Family
    link: Link
    eta: Floats
    variances: Floats
    scales: Floats
    trials: Floats

    @property
    def has_distribution(self) -> bool:
        return self.family.cumulative is not None and not (self.family.discrete and np.any(self.scales != 1))

    @lazy
    def _moments(self) -> tuple[Floats, Floats, Floats]:
        """The mean, the variance of its estimate, and the variance of an observation about it."""
        units = FittedUnits(self.family, self.link, np.zeros(len(self.eta)), self.eta)
        return units.mean, units.slope**2 * self.variances, self.scales * units.variance / self.trials

    def limits(self, critical: Floats) -> Limits:
        """A `critical` value from Student's t widens them as it does a Normal observation's, where that is exact."""
        mean, of_estimate, of_observation = self._moments
        half_width = critical * np.sqrt(of_estimate + of_observation)
        if self.family.cumulative is NORMAL.cumulative or not self.has_distribution:
            return Limits(*(np.clip(end, *self.family.mean_range) for end in (mean - half_width, mean + half_width)))
        guess = np.nan_to_num((mean + half_width) * self.trials)
        found = central_limits(self._below, critical, guess, self.family.discrete)
        known = np.where(np.isnan(half_width), np.nan, 1)
        return Limits(known * found.lower / self.trials, known * found.upper / self.trials, known * found.misses)

    @lazy
    def _mixture(self) -> tuple[Floats, Floats]:
        """The mean at each node of the trapezium rule over the predictor, in a row for each node; and its weight."""
        _, of_estimate, of_observation = self._moments
        ratio = float(np.sqrt(np.nan_to_num(of_estimate / of_observation, posinf=0).max(initial=0)))
        spacing = max(_SPACING / max(ratio, _SPACING / _MOST_SPACING), _LEAST_SPACING)
        nodes = np.arange(-_FURTHEST_NODE, _FURTHEST_NODE + _LEAST_SPACING / 10, spacing)
        means = np.array([means_at(self.family, self.link, self.eta + z * np.sqrt(self.variances)) for z in nodes])
        is_valid = (means > self.family.mean_range[0]) & (means <= self.family.mean_range[1]) & np.isfinite(means)
        weights = np.exp(-(nodes**2) / 2)[:, None] * is_valid
        return np.where(is_valid, means, 0.5), weights / weights.sum(axis=0)

    def _below(self, y: Floats) -> Floats:
        assert self.family.cumulative is not None
        means, weights = self._mixture
        return np.asarray(np.sum(weights * self.family.cumulative(y, means, self.trials, self.scales), axis=0))
