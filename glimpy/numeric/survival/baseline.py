"""Breslow's estimate of a Cox model's cumulative baseline hazard, held in logarithms so that it cannot overflow."""

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation
from glimpy.numeric.survival.risk_sets import SAME_TIME


class CumulativeHazard:
    """The hazard H where x is at its `centre`. Each array has an entry for each event time, within its stratum.

    `log_steps` and `log_hazards` are of the jumps and of their running total H. `means` are minus the derivatives of
    log H in the coefficients, which are weighted means of x.
    """

    def __init__(
        self, times: Floats, strata: Ints, log_steps: Floats, log_hazards: Floats, centre: Floats, means: Floats
    ):
        self.times, self.strata, self.log_steps, self.log_hazards = times, strata, log_steps, log_hazards
        self.centre, self.means = centre, means
        self.distinct_times, ranks = np.unique(times, return_inverse=True)
        self._keys = strata * (len(self.distinct_times) + 1) + ranks + 1

    def tabulated(self) -> "CumulativeHazard":
        """The table alone, without the units that it was estimated from."""
        return CumulativeHazard(self.times, self.strata, self.log_steps, self.log_hazards, self.centre, self.means)

    def runs_of(self, strata: Ints) -> tuple[Ints, Ints]:
        """Where the event times of each of these strata start and end."""
        return np.searchsorted(self.strata, strata), np.searchsorted(self.strata, strata, side="right")

    def latest(self, strata: Ints, times: Floats | float) -> Ints:
        """The last event time of each unit's stratum that is not after its time; -1 where there is none."""
        ranks = np.searchsorted(self.distinct_times, times * (1 + SAME_TIME), side="right")
        asked = strata.astype(np.int64) * (len(self.distinct_times) + 1) + ranks
        places = np.searchsorted(self._keys, asked, side="right") - 1
        return np.where(places >= self.runs_of(strata)[0], places, -1)

    def shares(self, places: Ints, slopes: Floats) -> Floats:
        """A function's derivatives in the log of each step, from its `slopes` in the log of the cumulative hazard at
        some `places`. Those of one stratum are all the same place."""
        strata = self.strata
        ends, totals = np.full(strata[-1] + 1, -1), np.bincount(strata[places], slopes, strata[-1] + 1)
        ends[strata[places]] = places
        counts = np.arange(len(strata)) <= ends[strata]
        logs = np.where(counts, self.log_steps - self.log_hazards[ends[strata]], -np.inf)
        return np.asarray(totals[strata] * np.exp(logs), float)


class Baseline(CumulativeHazard):
    """The estimate at some coefficients. `step_errors` are the model's standard errors of the log steps, and
    `relative_variances` its variances of log H, if the coefficients were known."""

    def __init__(self, at: CoxEvaluation):
        sets, centre = at.likelihood.sets, at.likelihood.centre
        self.at, self.sets = at, sets
        logs, log_variances = (
            np.log(at.hazards) - at.risks.log_scales,
            np.log(at.hazard_variances) - 2 * at.risks.log_scales,
        )
        self.step_errors = np.exp(log_variances / 2 - logs)
        log_hazards, means = np.empty(sets.count), np.empty((sets.count, len(centre)))
        for run in sets.runs:
            log_hazards[run] = np.logaddexp.accumulate(logs[run])
            log_variances[run] = np.logaddexp.accumulate(log_variances[run])
            steps = np.exp(logs[run] - log_hazards[run][-1])[:, None]
            in_risk_sets = (at.hazard_slopes[:, run] / at.hazards[run]).T
            means[run] = np.cumsum(steps * in_risk_sets, axis=0) / np.cumsum(steps, axis=0)
        self.relative_variances = np.exp(log_variances - 2 * log_hazards)
        super().__init__(sets.times, sets.strata, logs, log_hazards, centre, means)
