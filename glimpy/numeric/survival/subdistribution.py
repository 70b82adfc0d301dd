"""The risk sets of Fine and Gray's (1999) model, in which a unit stays at risk after a competing event.

After such an event at T, its weight at time t is a(t)/a(T), where a is the chance of being under observation. That is
estimated by the number at risk over the Kaplan-Meier curve of being free of every event (Geskus, 2011), which allows
for both censoring and late entry. The weight is a product of the unit's factor and the time's, so sums over the risk
sets are still running totals, and no row is needed for each pair of a unit and a time.
"""

from typing import Any

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.survival.risk_sets import Risks, RiskSets, Spells, running_totals

_ROUNDING = 1e-12
"""If all but this share of the weight at risk has an event, none is left."""


class _Runs(RiskSets):
    """Risk sets that are given by each unit's run of event times, with the stratum of each time. Unless there is late
    entry, every run starts with its stratum."""

    def __init__(self, first: Ints, last: Ints, strata: Ints, has_late_entry: bool):
        order = np.argsort(-last, kind="stable")
        self.units = order[(first < last)[order]]
        self.first, self.last = np.asarray(first[self.units]), np.asarray(last[self.units])
        self.strata, self.count, self.has_late_entry = strata, len(strata), has_late_entry


def _log_observed(every: RiskSets, weights: Floats) -> tuple[Floats, Bools]:
    """At each time of any event: log a, up to a constant in each stratum, and whether no unit is left at risk."""
    weights = weights[every.units]
    at_risk = every.risks(np.zeros(len(weights))).by_time(weights)
    hazards = np.bincount(every.last[every.deaths] - 1, weights[every.deaths], every.count) / at_risk
    is_emptied = hazards > 1 - _ROUNDING
    log_steps = np.log1p(-np.where(is_emptied, 0, hazards))
    return np.log(at_risk) - (running_totals(log_steps, every.strata) - log_steps), is_emptied


class SubdistributionSets(_Runs):
    """A unit's run goes on to the end of its stratum if it `is_competing`. The part after its own time is its tail.
    The chance of being observed is estimated in each stratum, with these `weights`."""

    def __init__(
        self, time: Floats, is_event: Bools, is_competing: Bools, entry: Floats | None, strata: Ints, weights: Floats
    ):
        every = RiskSets(time, is_event | is_competing, entry, strata)
        log_observed, is_emptied = _log_observed(every, weights)
        kept = np.unique(every.last[is_event[every.units]] - 1)
        first, own_last = np.searchsorted(kept, every.first), np.searchsorted(kept, every.last)
        ends = np.searchsorted(every.strata[kept], strata[every.units], side="right")
        super().__init__(
            first, np.where(is_competing[every.units], ends, own_last), every.strata[kept], entry is not None
        )
        own_last, exits = own_last[self.units], every.last[self.units] - 1
        self.units, self.times = every.units[self.units], every.times[kept]
        self.deaths = np.flatnonzero(is_event[self.units])
        self._arguments = time, is_event, is_competing, entry, strata, weights
        self._observed = _Runs(self.first, own_last, self.strata, self.has_late_entry)
        # With time reversed, each tail starts with its stratum.
        self._tails = _Runs(self.count - self.last, self.count - own_last, self.strata[::-1], False)
        tails = self._tails.units
        self._tail_spells = Spells(
            tails, own_last[tails], self.last[tails], -log_observed[exits[tails]], log_observed[kept]
        )
        _check_never_emptied(every.times, is_emptied, exits[tails], kept[self.last[tails] - 1])

    def take(self, rows: Ints) -> "SubdistributionSets":
        time, is_event, is_competing, entry, strata, weights = self._arguments
        entry = None if entry is None else entry[rows]
        return SubdistributionSets(time[rows], is_event[rows], is_competing[rows], entry, strata[rows], weights[rows])

    @property
    def spells(self) -> list[Spells]:
        observed = self._observed
        return [Spells(observed.units, observed.first, observed.last), self._tail_spells]

    def risks(self, eta: Floats) -> Risks:
        if not len(self._tails.units):
            return super().risks(eta)
        return _WithTails(self._observed, self._tails, self._tail_spells, eta)


def _check_never_emptied(times: Floats, is_emptied: Bools, starts: Ints, ends: Ints) -> None:
    """A tail's weight is infinite if all at risk have had an event before it ends, which needs late entry."""
    emptied = np.append(np.flatnonzero(is_emptied), len(times))
    following = emptied[np.searchsorted(emptied, starts)]
    if len(within := following[following < ends]):
        time = f"{times[within.max()]:g}"
        raise FitError(
            f"every unit at risk at time {time} has an event, so those who enter later say nothing of the incidence",
            f"Use only the follow-up after {time}, or fewer strata.",
        )


class _WithTails:
    """The sum of the risks while under observation and of those in the tails, on the larger of their two scales."""

    def __init__(self, observed: RiskSets, tails: RiskSets, spells: Spells, eta: Floats):
        self._observed, self._tails, self._size = observed, tails, len(eta)
        self._of_observed = observed.risks(eta[observed.units])
        self._of_tails = tails.risks(eta[tails.units] + spells.log_weights)
        has_tails = np.cumsum(np.bincount(spells.first, minlength=tails.count + 1))
        has_tails -= np.cumsum(np.bincount(spells.last, minlength=tails.count + 1))
        tail_scales = np.where(has_tails[:-1] > 0, self._of_tails.log_scales[::-1] + spells.log_factors, -np.inf)
        self.log_scales = np.maximum(self._of_observed.log_scales, tail_scales)
        self._observed_share = np.exp(self._of_observed.log_scales - self.log_scales)
        self._tail_share = np.exp(tail_scales - self.log_scales)

    def by_time(self, values: Floats) -> Floats:
        observed = self._of_observed.by_time(values[self._observed.units])
        tails = self._of_tails.by_time(values[self._tails.units])[::-1]
        return np.asarray(self._observed_share * observed + self._tail_share * tails)

    def by_unit(self, values: Floats) -> Floats:
        sums = np.zeros(self._size)
        sums[self._observed.units] = self._of_observed.by_unit(self._observed_share * values)
        sums[self._tails.units] += self._of_tails.by_unit((self._tail_share * values)[::-1])
        return sums

    def at_nodes(self, columns: Any) -> tuple[Any, Floats]:
        raise NotImplementedError("only a frailty needs these, and Fine and Gray's model takes none")
