"""Limits for a new observation: quantiles of its error distribution, averaged over the doubt in its predictor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from glimpy.numeric.arrays import Floats
from glimpy.numeric.deferred import lazy, special
from glimpy.numeric.distributions.families import NORMAL, Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.solver.unit_values import FittedUnits, means_at

_HALVINGS = 64
"""Enough to find a quantile to eight digits, even if it is a billionth of the mean."""


def quantile(below: Callable[[Floats], Floats], share: Floats | float, guess: Floats, is_count: bool) -> Floats:
    """For each unit, the least value of a positive variable with that share at or `below` it, by bisection."""
    low, high = np.full(len(guess), -1.0 * is_count), np.ceil(guess) + 1 if is_count else guess
    for _ in range(_HALVINGS):
        if not (is_short := below(high) < share).any():
            break
        high = np.where(is_short, 2 * high, high)
    for _ in range(_HALVINGS):
        if np.all(high - low <= (1 if is_count else 1e-10 * high)):
            break
        middle = np.ceil((low + high) / 2) if is_count else (low + high) / 2
        is_short = below(middle) < share
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return np.where(below(0 * high) >= share, 0, high)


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
        """The mean, the variance of its estimate, and that of an observation about it."""
        units = FittedUnits(self.family, self.link, np.zeros(len(self.eta)), self.eta)
        return units.mean, units.slope**2 * self.variances, self.scales * units.variance / self.trials

    def limits(self, critical: Floats) -> tuple[Floats, Floats]:
        """A `critical` value from Student's t widens them as it does a Normal observation's, where that is exact."""
        mean, doubt, scatter = self._moments
        reach = critical * np.sqrt(doubt + scatter)
        if self.family.cumulative is NORMAL.cumulative or not self.has_distribution:
            return np.clip(mean - reach, *self.family.mean_range), np.clip(mean + reach, *self.family.mean_range)
        tail, guess = special.ndtr(-critical), np.nan_to_num((mean + reach) * self.trials)
        lower, upper = (
            quantile(self._below, share, guess, self.family.discrete) / self.trials for share in (tail, 1 - tail)
        )
        return np.where(np.isnan(reach), np.nan, lower), np.where(np.isnan(reach), np.nan, upper)

    @lazy
    def _mixture(self) -> tuple[Floats, Floats]:
        """Means and their weights, a row for each node of the trapezium rule. That rule is exact to rounding once
        its step is below the scatter of an observation."""
        _, doubt, scatter = self._moments
        ratio = float(np.sqrt(np.nan_to_num(doubt / scatter, posinf=0).max(initial=0)))
        nodes = np.arange(-7, 7.001, min(0.7, max(0.3 / (ratio + 1e-9), 0.01)))
        means = np.array([means_at(self.family, self.link, self.eta + z * np.sqrt(self.variances)) for z in nodes])
        is_valid = (means > self.family.mean_range[0]) & (means <= self.family.mean_range[1]) & np.isfinite(means)
        weights = np.exp(-(nodes**2) / 2)[:, None] * is_valid
        return np.where(is_valid, means, 0.5), weights / weights.sum(axis=0)

    def _below(self, y: Floats) -> Floats:
        assert self.family.cumulative is not None
        means, weights = self._mixture
        return np.asarray(np.sum(weights * self.family.cumulative(y, means, self.trials, self.scales), axis=0))
