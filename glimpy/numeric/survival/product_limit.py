"""The Kaplan-Meier (1958) product-limit estimate of survival, and the log-rank test (Mantel, 1966)."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.inference.significance import score_test
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.survival.risk_sets import SAME_TIME, ranked

NO_INFORMATION = 1e-11
"""An eigenvalue of the log-rank statistic's variance that is this share of the events' own is only rounding error."""
_ROUNDING = 1e-12
"""Weights at risk and of events that differ by this share of the total are equal, so that the curve falls to 0."""
_EXACTLY_HALF = 1e-8
"""A product this near one half is that, but for rounding."""


class Tally(NamedTuple):
    """At each distinct time of an exit, with a row for each group: the weight at risk, and that of the events and
    of all the exits."""

    times: Floats
    at_risk: Floats
    events: Floats
    exits: Floats


def tally(
    time: Floats, is_event: Bools, weights: Floats, entry: Floats | None = None, groups: Ints | None = None
) -> Tally:
    distinct, ranks = ranked(time if entry is None else np.concatenate([time, entry]))
    groups = np.zeros(len(time), np.intp) if groups is None else groups.astype(np.intp)
    shape = int(groups.max()) + 1, len(distinct)

    def totals(places: Ints, values: Floats) -> Floats:
        return np.asarray(np.bincount(groups * len(distinct) + places, values, math.prod(shape)), float).reshape(shape)

    exits, events = totals(ranks[: len(time)], weights), totals(ranks[: len(time)], weights * is_event)
    changes = exits if entry is None else exits - totals(ranks[len(time) :], weights)
    at_risk, has_exit = np.cumsum(changes[:, ::-1], axis=1)[:, ::-1], exits.any(axis=0)
    at_risk = np.where(np.abs(at_risk - events) < _ROUNDING * weights.sum(), events, at_risk)
    return Tally(distinct[has_exit], at_risk[:, has_exit], events[:, has_exit], exits[:, has_exit])


class Curve(NamedTuple):
    """`log_error` is Greenwood's standard error of the logarithm of survival."""

    times: Floats
    at_risk: Floats
    events: Floats
    censored: Floats
    survival: Floats
    log_error: Floats

    @classmethod
    def of(cls, counts: Tally, group: int = 0) -> "Curve":
        own = counts.exits[group] > 0
        at_risk, events = counts.at_risk[group, own], counts.events[group, own]
        with np.errstate(divide="ignore"):
            variances = np.cumsum(events / (at_risk * (at_risk - events)))
        errors = np.where(np.isinf(variances), np.nan, np.sqrt(variances))
        censored = counts.exits[group, own] - events
        return cls(counts.times[own], at_risk, events, censored, np.cumprod(1 - events / at_risk), errors)

    def limits(self, critical: float) -> tuple[Floats, Floats]:
        """The limits are symmetric in the logarithm of survival, as R's are."""
        factor = np.exp(critical * self.log_error)
        return self.survival / factor, np.minimum(self.survival * factor, 1)


def places_of(times: Floats, steps: Floats) -> tuple[Ints, Ints]:
    """For each time, how many of a curve's `steps` are at or before it, and how many are before it."""
    return np.searchsorted(steps, times * (1 + SAME_TIME), "right"), np.searchsorted(steps, times * (1 - SAME_TIME))


def counts_between(counts: Floats, places: Ints) -> Floats:
    """The total of the counts up to each of these ascending places, since the one before."""
    return np.diff(np.append(0, np.cumsum(counts))[places], prepend=0)


def median_time(times: Floats, survival: Floats) -> float:
    """When the curve first comes to one half, or the middle of a stretch at which it is just that; NaN if never."""
    reached, passed = (np.flatnonzero(survival < 0.5 + margin) for margin in (_EXACTLY_HALF, -_EXACTLY_HALF))
    if not len(reached):
        return math.nan
    return float(times[reached[0]] + times[passed[0] if len(passed) else reached[0]]) / 2


def log_rank(counts: Tally) -> tuple[Floats, float, int]:
    """Each group's expected number of events, then the chi-square with the hypergeometric variance, and its d.f."""
    at_risk, events = counts.at_risk.sum(axis=0), counts.events.sum(axis=0)
    shares = counts.at_risk / at_risk
    factors = np.divide(events * (at_risk - events), at_risk - 1, out=np.zeros(len(events)), where=at_risk > 1)
    expected, variance = shares @ events, np.diag(shares @ factors) - (shares * factors) @ shares.T
    return expected, *score_test(counts.events.sum(axis=1) - expected, variance, NO_INFORMATION * factors.sum())
