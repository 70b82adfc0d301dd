"""Cox's partial likelihood for several training sets at once, where the risk sets of each stratum are nested.

The notation is that of `survival/partial_likelihood.py`, which has the general case for one set. Here the units are in
the order of the risk sets, from the last to leave, so that a sum over a risk set is a running total.
"""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from glimpy.numeric.penalties.batch.losses import weighted_squares
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.survival.risk_sets import RiskSets

_MOST_STRATA = 30
"""Each running total takes a loop over the strata."""
_WIDEST_SPREAD = 300
"""If the linear predictors span less than this, one scale keeps all the risks from underflow."""


@dataclass(frozen=True, eq=False)
class CoxLoss:
    """`weights` has a row for each training set, and `everyone` is the weight of every unit. Each death has a turn,
    whose weight is 0 in a set that lacks it. The deviance is measured from the saturated value."""

    sets: RiskSets
    efron: bool
    everyone: Floats
    offsets: Floats
    weights: Floats

    is_quadratic: ClassVar[bool] = False
    is_separable: ClassVar[bool] = False

    @classmethod
    def of(cls, sets: RiskSets, efron: bool, everyone: Floats, offsets: Floats, weights: Floats) -> "CoxLoss | None":
        if sets.has_late_entry or len(sets.runs) > _MOST_STRATA:
            return None
        return cls(sets, efron and sets.count < len(sets.deaths), everyone, offsets, weights)

    def take(self, sets: Bools) -> "CoxLoss":
        return replace(self, weights=self.weights[sets])

    def at(self, predictions: Floats) -> "_Evaluation":
        return _Evaluation(self, predictions)

    @lazy
    def whole(self) -> "CoxLoss":
        return replace(self, weights=np.broadcast_to(self.everyone, self.weights.shape))

    @lazy
    def ordered_weights(self) -> Floats:
        return self.weights.take(self.sets.units, axis=1)

    @lazy
    def death_weights(self) -> Floats:
        return self.ordered_weights.take(self.sets.deaths, axis=1)

    @lazy
    def _death_times(self) -> Ints:
        return self.sets.last[self.sets.deaths] - 1

    @lazy
    def ends(self) -> Ints:
        """For each death, the last unit of its risk set."""
        return self.sets.at_risk[self._death_times] - 1

    @lazy
    def strata(self) -> list[slice]:
        """The units of each stratum."""
        bounds = [0, *(self.sets.at_risk[run.start] for run in reversed(self.sets.runs))]
        return [slice(start, stop) for start, stop in pairwise(bounds)]

    @lazy
    def _ties(self) -> tuple[Ints, Ints]:
        """The first death at each time, and the number of each death's time."""
        is_first = np.diff(self._death_times, prepend=-1) != 0
        return np.flatnonzero(is_first), np.cumsum(is_first) - 1

    def over_ties(self, values: Floats) -> Floats:
        """For each death, the sum of a value over the deaths at its time."""
        firsts, times = self._ties
        return np.add.reduceat(values, firsts, axis=-1).take(times, axis=-1)

    def over_risk_sets(self, values: Floats, left_out: Floats) -> Floats:
        """For each death, the sum of a value over its risk set, less what Efron's method leaves out at its turn."""
        totals = np.empty(values.shape)
        for stratum in self.strata:
            np.cumsum(values[..., stratum], axis=-1, out=totals[..., stratum])
        totals = totals.take(self.ends, axis=-1)
        if self.efron:
            totals -= left_out * self.over_ties(values.take(self.sets.deaths, axis=-1))
        return totals

    def over_turns(self, values: Floats) -> Floats:
        """For each unit, the sum of a value over the turns at which it is at risk: the transpose of the above."""
        totals, (firsts, _) = np.zeros(self.ordered_weights.shape), self._ties
        totals[:, self.ends[firsts]] = np.add.reduceat(values, firsts, axis=1)
        for stratum in self.strata:
            backwards = totals[:, stratum][:, ::-1]
            np.cumsum(backwards, axis=1, out=backwards)
        if self.efron:
            totals[:, self.sets.deaths] -= self.over_ties(self.left_out * values)
        return totals

    @lazy
    def _dying(self) -> Floats:
        """For each death, how many of a set die at its time, or 1 if none does."""
        return np.maximum(self.over_ties(1.0 * (self.death_weights > 0)), 1)

    @lazy
    def turn_weights(self) -> Floats:
        return (self.death_weights > 0) * self.over_ties(self.death_weights) / self._dying

    @lazy
    def left_out(self) -> Floats:
        has_turn, (firsts, times) = self.death_weights > 0, self._ties
        earlier: Ints = np.cumsum(has_turn, axis=1) - has_turn
        return np.asarray(self.efron * has_turn * (earlier - earlier[:, firsts[times]]) / self._dying)

    @lazy
    def saturated(self) -> Floats:
        totals = np.where(self.turn_weights > 0, self.over_ties(self.death_weights) * (1 - self.left_out), 1)
        return np.asarray(2 * np.vecdot(self.turn_weights, np.log(totals)))


class _Evaluation:
    def __init__(self, loss: CoxLoss, predictions: Floats):
        self._loss, self._predictions = loss, predictions
        self._eta = (predictions + loss.offsets).take(loss.sets.units, axis=1)
        self._eta -= self._eta.max(axis=1, keepdims=True)
        self._eta[self._eta.min(axis=1) < -_WIDEST_SPREAD] = np.nan
        self._risks = loss.ordered_weights * np.exp(self._eta)
        self._totals = np.where(loss.turn_weights > 0, loss.over_risk_sets(self._risks, loss.left_out), 1)

    @lazy
    def curvatures(self) -> Floats:
        """The risks, on a scale that the linear predictors' mean does not affect. The information is made of
        covariances that are weighted by them."""
        risks = np.zeros(self._predictions.shape)
        risks[:, self._loss.sets.units] = self._risks * np.exp(-self._eta.mean(axis=1, keepdims=True))
        return risks

    @lazy
    def _expected(self) -> Floats:
        """Each unit's weight times its expected number of events."""
        loss, expected = self._loss, np.zeros(self._predictions.shape)
        expected[:, loss.sets.units] = self._risks * loss.over_turns(loss.turn_weights / self._totals)
        return expected

    @lazy
    def slopes(self) -> Floats:
        slopes, sets = -self._expected, self._loss.sets
        slopes[:, sets.units[sets.deaths]] += self._loss.death_weights
        return slopes

    @lazy
    def deviances(self) -> Floats:
        loss = self._loss
        own = np.vecdot(loss.death_weights, self._eta.take(loss.sets.deaths, axis=1))
        return np.asarray(-2 * (own - np.vecdot(loss.turn_weights, np.log(self._totals))) - loss.saturated)

    def information(self, sets: Ints, columns: Floats) -> Floats:
        loss = self._loss
        risks = columns.take(loss.sets.units, axis=-1) * self._risks[sets, None]
        means = loss.over_risk_sets(risks, loss.left_out[sets, None]) / self._totals[sets, None]
        return weighted_squares(columns, self._expected[sets]) - weighted_squares(means, loss.turn_weights[sets])

    def left_out(self) -> Floats:
        """What the units add to the deviance of the rest."""
        return self._loss.whole.at(self._predictions).deviances - self.deviances
