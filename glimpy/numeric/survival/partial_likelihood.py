"""Cox's (1972) partial likelihood, with its derivatives and residuals.

Where d units die at one time, Efron's (1977) method takes them in d *turns*, and at the r-th leaves r/d of each one's
risk out of the risk set. Breslow's (1974) leaves none out. Each turn has the mean weight of the d units.
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.descent import LARGE
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy, sparse
from glimpy.numeric.support.threads import over_blocks
from glimpy.numeric.survival.risk_sets import RiskSets, scaled_rows, squares_over_risk_sets

_BLOCK = 4096
"""This many units' columns stay in the cache while their products are summed."""


def _weighted_squares(rows: Floats, weights: Floats) -> Floats:
    """X′WX, where `rows` holds the columns of X."""

    def work(blocks: Iterator[slice]) -> Floats:
        return sum(((rows[:, own] * weights[own]) @ rows[:, own].T for own in blocks), np.zeros((len(rows),) * 2))

    if len(weights) <= _BLOCK:
        return (rows * weights) @ rows.T
    return np.asarray(sum(over_blocks(work, len(weights), _BLOCK)))


class PartialLikelihood:
    """The `design` has a row for each of `sets.units`, while the `weights` and `offsets` are given for all the units.

    `x` holds each column, less its `centre`, as a row. Each death has a turn, with its place among the `death_times`,
    its weight, and the share that is `left_out`. The `tied` deaths are those for which Efron's method matters.
    """

    def __init__(self, design: Design, sets: RiskSets, weights: Floats, offsets: Floats, efron: bool):
        self.sets, self.rows, self.size = sets, len(weights), design.width
        self.weights, self.offsets = weights[sets.units], offsets[sets.units]
        self.typical_weight = float(weights.mean())
        self.x = design.dense().T
        self.centre = self.x.mean(axis=1)
        self.x -= self.centre[:, None]
        self.death_times = sets.last[sets.deaths] - 1
        ties = np.bincount(self.death_times)[self.death_times]
        self.turn_weights = self.by_time(self.weights[sets.deaths])[self.death_times] / ties
        turns = np.arange(len(ties)) - np.searchsorted(-self.death_times, -self.death_times)
        self.left_out = efron * turns / ties
        self.tied = np.flatnonzero(efron & (ties > 1))

    def with_columns(self, x: Floats) -> "PartialLikelihood":
        """A copy with another `x`, whose means over the risk sets are wanted."""
        other = copy(self)
        other.x, other.size, other.centre = x, len(x), np.zeros(len(x))
        return other

    def by_time(self, values: Floats) -> Floats:
        """Sums a value for each death by event time."""
        return np.asarray(np.bincount(self.death_times, values, self.sets.count), float)

    @lazy
    def metric(self) -> Floats:
        return _weighted_squares(self.x, self.weights)

    def at(self, coefficients: Floats) -> "CoxEvaluation":
        return CoxEvaluation(self, coefficients @ self.x + self.offsets)

    def moves(self, step: Floats) -> Floats:
        moves = np.zeros(self.rows)
        moves[self.sets.units] = np.abs(step @ self.x)
        return moves


class CoxEvaluation:
    """The partial likelihood at some linear predictors. To avoid overflow, the risks at an event time are divided
    by exp(`risks.log_scales`) for that time, and its hazard is multiplied by the same."""

    def __init__(self, data: PartialLikelihood, eta: Floats):
        self.likelihood, deaths, times = data, data.sets.deaths, data.death_times
        self.eta, self.risks = eta, data.sets.risks(eta if np.isfinite(eta).all() else np.nan_to_num(eta))
        gaps = eta[deaths] - self.risks.log_scales[times]
        self._death_risks = np.exp(gaps)
        self._totals = self.risks.by_time(data.weights)[times]
        if len(data.tied):
            self._totals -= data.left_out * data.by_time(data.weights[deaths] * self._death_risks)[times]
        deviance = -2 * float(data.weights[deaths] @ gaps - data.turn_weights @ np.log(self._totals))
        self.deviance = deviance if math.isfinite(deviance) else math.inf

    def _over_turns(self, left_out: int, totals: int) -> Floats:
        """Σ w fᵃ / Sᵇ over the turns of each event time, where f is the share left out, S is the total risk, and a and
        b are the two arguments."""
        data = self.likelihood
        return data.by_time(data.turn_weights * data.left_out**left_out / self._totals**totals)

    @lazy
    def hazards(self) -> Floats:
        """Breslow's estimate of the baseline hazard at each event time, or its form under Efron's ties."""
        return self._over_turns(0, 1)

    @lazy
    def hazard_variances(self) -> Floats:
        """The model's variance of each of the `hazards`, if the coefficients were known."""
        return self._over_turns(0, 2)

    def _by_unit(self, values: Floats, for_own_death: Floats) -> Floats:
        """Σ risk × value over each unit's event times, less what Efron's method leaves out at its own death."""
        data, sums = self.likelihood, self.risks.by_unit(values)
        sums[data.sets.deaths] -= self._death_risks * for_own_death[data.death_times]
        return sums

    @lazy
    def expected(self) -> Floats:
        """Each unit's expected number of events."""
        return self._by_unit(self.hazards, self._over_turns(1, 1))

    @lazy
    def slopes(self) -> Floats:
        """The derivatives in each unit's predictor: its weight times its martingale residual."""
        residuals = -self.expected
        residuals[self.likelihood.sets.deaths] += 1
        return self.likelihood.weights * residuals

    @lazy
    def score(self) -> Floats:
        return self.likelihood.x @ self.slopes

    @lazy
    def _sums(self) -> tuple[Floats, Floats, Ints]:
        """The sums of risk times x over each risk set, the same over the deaths at each tied time, and those times."""
        data = self.likelihood
        at_risk = np.empty((data.size, data.sets.count))

        def work(shares: Iterator[slice]) -> None:
            for column in (column for share in shares for column in range(data.size)[share]):
                at_risk[column] = self.risks.by_time(data.weights * data.x[column])

        over_blocks(work, data.size, 1 if data.rows >= LARGE else data.size + 1)
        if not len(data.tied):
            return at_risk, at_risk[:, :0], data.tied
        units, times = data.sets.deaths[data.tied], data.death_times[data.tied]
        starts = np.flatnonzero(np.diff(times, prepend=-1))
        dying = data.x[:, units] * (data.weights[units] * self._death_risks[data.tied])
        return at_risk, np.add.reduceat(dying, starts, axis=1), times[starts]

    def _combined_sums(self, of_risk_set: Floats, of_deaths: Floats) -> Floats:
        at_risk, dying, times = self._sums
        combined = at_risk * of_risk_set
        combined[:, times] -= dying * of_deaths[times]
        return combined

    @lazy
    def hazard_slopes(self) -> Floats:
        """Minus the derivatives of the baseline hazards in the coefficients, in a row for each."""
        return self._combined_sums(self.hazard_variances, self._over_turns(1, 2))

    @lazy
    def death_influences(self) -> Floats:
        """For each death, the derivative of the log of the hazard at its time in the log of its weight, apart from its
        place in the risk set."""
        data, times, weights = (
            self.likelihood,
            self.likelihood.death_times,
            self.likelihood.weights[self.likelihood.sets.deaths],
        )
        return weights * (
            1 / data.by_time(weights)[times] + self._death_risks * (self._over_turns(1, 2) / self.hazards)[times]
        )

    def hazard_influences(self, shares: Floats) -> Floats:
        """The derivatives of Σ shares × log(hazards) in the log of each unit's weight, with the coefficients held."""
        data = self.likelihood
        slopes = -data.weights * self.risks.by_unit(shares / self.hazards * self.hazard_variances)
        slopes[data.sets.deaths] += shares[data.death_times] * self.death_influences
        return slopes

    def hazard_gradient(self, shares: Floats) -> Floats:
        """The derivatives of Σ shares × log(hazards) in each unit's predictor."""
        scaled = shares / self.hazards
        return -self.likelihood.weights * self._by_unit(scaled * self.hazard_variances, scaled * self._over_turns(1, 2))

    def weighted_information(self, emphasis: Floats | float) -> Floats:
        """The sum over the event times of the covariance of x in the risk set, each weighted by its `emphasis`."""
        data, (at_risk, dying, times) = self.likelihood, self._sums
        expected = self._by_unit(emphasis * self.hazards, emphasis * self._over_turns(1, 1))
        squares = _weighted_squares(data.x, data.weights * expected)
        squares -= _weighted_squares(at_risk, emphasis * self.hazard_variances)
        if len(times):
            once, twice = ((emphasis * self._over_turns(power, 2))[times] for power in (1, 2))
            squares += (2 * once * at_risk[:, times] - twice * dying) @ dying.T
        return np.asarray((squares + squares.T) / 2)

    @lazy
    def information(self) -> Floats:
        return self.weighted_information(1.0)

    def information_in(self, columns: Any) -> Floats:
        """Z′WZ, for a sparse matrix Z that has a row for each unit."""
        data = self.likelihood
        units, times = data.sets.deaths[data.tied], data.death_times[data.tied]
        shares = data.weights[units] * self._death_risks[data.tied]
        dying = sparse.csr_array((shares, (times, units)), (data.sets.count, len(data.weights))) @ columns
        weighted = scaled_rows(columns, data.weights)
        once, twice = (scaled_rows(dying, self._over_turns(power, 2)) for power in (1, 2))
        own = columns.T @ scaled_rows(weighted, self.expected) - dying.T @ twice
        return np.asarray(own.toarray() - squares_over_risk_sets(self.risks, weighted, self.hazard_variances, -once))

    def curvature_times_x(self, emphasis: Floats | float) -> Floats:
        """WX, where W is minus the Hessian in the units' predictors, and `emphasis` weights each event time."""
        data, for_own_death = self.likelihood, self._combined_sums(self._over_turns(1, 2), self._over_turns(2, 2))
        products = (data.x * self._by_unit(emphasis * self.hazards, emphasis * self._over_turns(1, 1))).T
        for column, (slopes, own) in enumerate(zip(self.hazard_slopes, for_own_death)):
            products[:, column] -= self._by_unit(emphasis * slopes, emphasis * own)
        return products * data.weights[:, None]

    def schoenfeld_residuals(self) -> Floats:
        """A row for each death, with x less its mean over the risk set (Schoenfeld, 1982)."""
        data = self.likelihood
        means = self._combined_sums(self.hazards, self._over_turns(1, 1)) / data.by_time(data.turn_weights)
        return np.asarray((data.x[:, data.sets.deaths] - means[:, data.death_times]).T)

    def score_residuals(self, emphasis: Floats) -> Floats:
        """The score residuals, in a row for each unit, with each event time weighted by its `emphasis`."""
        data, deaths, scores = self.likelihood, self.likelihood.sets.deaths, -self.curvature_times_x(emphasis)
        scores[deaths] += (data.weights[deaths] * emphasis[data.death_times])[:, None] * self.schoenfeld_residuals()
        return scores

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        yield self.likelihood.sets.units, self.score_residuals(np.ones(self.likelihood.sets.count))
