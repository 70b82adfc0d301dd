"""Robust variances for the Kaplan-Meier curve and the log-rank test, where the units have sampling weights.

A unit's influence is the derivative of a statistic in the log of its weight. The infinitesimal jackknife estimates the
variance by the sum of their squares.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.inference.significance import score_test
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.survival.product_limit import NO_INFORMATION, Curve, Tally
from glimpy.numeric.survival.risk_sets import SAME_TIME

_ROUNDING = 1e-12
"""What is left of the total weight, when all of it has been taken away again."""


class Sample(NamedTuple):
    """Each unit's time of exit, its status, its sampling weight, any time of late entry, and its group."""

    times: Floats
    is_event: Bools
    weights: Floats
    entries: Floats | None
    groups: Ints

    def spans(self, times: Floats) -> tuple[Ints, Ints]:
        """How many of these times have passed when each unit enters, and when it leaves."""
        exits = np.searchsorted(times, self.times * (1 + SAME_TIME), "right")
        if self.entries is None:
            return np.zeros_like(exits), exits
        return np.searchsorted(times, self.entries * (1 + SAME_TIME), "right"), exits

    def at_risk(self, times: Floats, origin: float) -> Floats:
        """The weight that has entered before each of these rising times, and has not left before it. At the `origin`,
        when follow-up begins, those who enter then are counted."""

        def before(own: Floats, bounds: Floats) -> Floats:
            places = np.searchsorted(bounds, own, "right")
            return np.asarray(np.cumsum(np.bincount(places, self.weights, len(times) + 1))[:-1], float)

        just_before = times * (1 - SAME_TIME)
        last_entries = np.where(times < origin, just_before, np.maximum(just_before, np.nextafter(origin, np.inf)))
        entries = np.zeros(len(self.times)) if self.entries is None else self.entries
        counts = before(entries, last_entries) - before(self.times, just_before)
        return np.where(counts < _ROUNDING * self.weights.sum(), 0, counts)

    def of_group(self, group: int) -> "Sample":
        own = self.groups == group
        entries = None if self.entries is None else self.entries[own]
        return Sample(self.times[own], self.is_event[own], self.weights[own], entries, self.groups[own])


def with_robust_errors(curve: Curve, sample: Sample) -> Curve:
    """With G for Greenwood's sum, a unit's influence on log survival is its weight times the growth of G while it was
    at risk, less 1/(the weight that survives) at its own event."""
    entries, exits = sample.spans(curve.times)
    surviving = np.where(curve.at_risk > curve.events, curve.at_risk - curve.events, np.inf)
    greenwood = np.append(0, np.cumsum(curve.events / (curve.at_risk * surviving)))
    squares, at_entry = sample.weights**2, greenwood[entries]

    def so_far(places: Ints, values: Floats) -> Floats:
        return np.asarray(np.cumsum(np.bincount(places, values, len(greenwood)))[:-1], float)

    def of_those_staying(values: Floats) -> Floats:
        return so_far(entries, values) - so_far(exits - 1, values)

    # A unit that has left has a fixed influence. That of one still at risk is w (G(t) - G(entry)), expanded here.
    gone = so_far(exits - 1, squares * (greenwood[exits] - at_entry - sample.is_event / surviving[exits - 1]) ** 2)
    count, linear, quadratic = (of_those_staying(squares * at_entry**power) for power in range(3))
    variances = gone + greenwood[1:] ** 2 * count - 2 * greenwood[1:] * linear + quadratic
    return curve._replace(log_error=np.where(np.isnan(curve.log_error), np.nan, np.sqrt(np.maximum(variances, 0))))


def log_rank(counts: Tally, sample: Sample) -> tuple[float, int]:
    """The chi-square and its d.f.: the robust score test of a Cox model with Breslow's ties (Lin and Wei, 1989)."""
    at_risk, (entries, exits) = counts.at_risk.sum(axis=0), sample.spans(counts.times)
    shares, hazards = (counts.at_risk / at_risk).T, counts.events.sum(axis=0) / at_risk
    # The covariates are the groups' indicators, and the influences are their weighted score residuals at β = 0.
    own = np.eye(len(counts.events))[sample.groups]
    by_group = np.pad(np.cumsum(shares * hazards[:, None], axis=0), ((1, 0), (0, 0)))
    exposed = by_group[exits] - by_group[entries]
    residuals = sample.is_event[:, None] * (own - shares[exits - 1]) - own * exposed.sum(axis=1)[:, None] + exposed
    influences = sample.weights[:, None] * residuals
    rounding = NO_INFORMATION * float(sample.weights**2 @ sample.is_event)
    return score_test(influences.sum(axis=0), influences.T @ influences, rounding)
