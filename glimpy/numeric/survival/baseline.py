"""Breslow's estimate of a Cox model's cumulative baseline hazard, held in logarithms so that it cannot overflow."""

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation
from glimpy.numeric.survival.risk_sets import SAME_TIME


class Baseline:
    """The hazard H where x is at its `centre`. Each array has an entry for each event time, within its stratum.

    `log_steps` and `log_hazards` are of the jumps and of their running total H. `step_errors` are the model's standard
    errors of the first, and `relative_variances` its variances of the second, if the coefficients were known. `means`
    are minus the derivatives of log H in the coefficients, which are weighted means of x.
    """

    def __init__(self, at: CoxEvaluation):
        sets, centre = at.likelihood.sets, at.likelihood.centre
        self.at, self.sets, self.centre = at, sets, centre
        logs, log_variances = (
            np.log(at.hazards) - at.risks.log_scales,
            np.log(at.hazard_variances) - 2 * at.risks.log_scales,
        )
        self.log_steps, self.step_errors = logs, np.exp(log_variances / 2 - logs)
        self.log_hazards, self.means = np.empty(sets.count), np.empty((sets.count, len(centre)))
        for run in sets.runs:
            self.log_hazards[run] = np.logaddexp.accumulate(logs[run])
            log_variances[run] = np.logaddexp.accumulate(log_variances[run])
            steps = np.exp(logs[run] - self.log_hazards[run][-1])[:, None]
            in_risk_sets = (at.hazard_slopes[:, run] / at.hazards[run]).T
            self.means[run] = np.cumsum(steps * in_risk_sets, axis=0) / np.cumsum(steps, axis=0)
        self.relative_variances = np.exp(log_variances - 2 * self.log_hazards)
        self.distinct_times, ranks = np.unique(sets.times, return_inverse=True)
        self._keys = sets.strata * (len(self.distinct_times) + 1) + ranks + 1

    def runs_of(self, strata: Ints) -> tuple[Ints, Ints]:
        """Where the event times of each of these strata start and end."""
        return np.searchsorted(self.sets.strata, strata), np.searchsorted(self.sets.strata, strata, side="right")

    def latest(self, strata: Ints, times: Floats | float) -> Ints:
        """The last event time of each unit's stratum that is not after its time; -1 where there is none."""
        ranks = np.searchsorted(self.distinct_times, times * (1 + SAME_TIME), side="right")
        asked = strata.astype(np.int64) * (len(self.distinct_times) + 1) + ranks
        places = np.searchsorted(self._keys, asked, side="right") - 1
        return np.where(places >= self.runs_of(strata)[0], places, -1)

    def shares(self, places: Ints, slopes: Floats) -> Floats:
        """A function's derivatives in the log of each step, from its `slopes` in the log of the cumulative hazard at
        some `places`. Those of one stratum are all the same place."""
        strata = self.sets.strata
        ends, totals = np.full(strata[-1] + 1, -1), np.bincount(strata[places], slopes, strata[-1] + 1)
        ends[strata[places]] = places
        counts = np.arange(self.sets.count) <= ends[strata]
        logs = np.where(counts, self.log_steps - self.log_hazards[ends[strata]], -np.inf)
        return np.asarray(totals[strata] * np.exp(logs), float)
