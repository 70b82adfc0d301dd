"""Aalen and Johansen's (1978) estimate of cumulative incidence under competing risks, and Gray's (1988) test."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.inference.significance import score_test
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.survival.product_limit import NO_INFORMATION, Tally
from glimpy.numeric.survival.sampled import Sample

_ROUNDING = 1e-13
"""A variance that is this share of the terms whose difference it is, or a probability so near 0, is 0."""


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    """It is 0 where the denominator is not positive."""
    shape = np.broadcast_shapes(np.shape(numerators), np.shape(denominators))
    return np.asarray(np.divide(numerators, denominators, out=np.zeros(shape), where=denominators > 0))


def _just_before(values: Floats, first: float) -> Floats:
    """The value at the time before, along the last axis."""
    return np.asarray(np.insert(values, 0, first, axis=-1)[..., :-1])


def _free_and_incidence(at_risk: Floats, events: Floats, all_events: Floats) -> tuple[Floats, Floats]:
    """The chance of being free of every event, and that of having had the event of interest."""
    free = np.cumprod(1 - _ratio(all_events, at_risk), axis=-1)
    return free, np.cumsum(_just_before(free, 1) * _ratio(events, at_risk), axis=-1)


class Incidence(NamedTuple):
    """`free` is the chance of having had no event of either kind."""

    times: Floats
    at_risk: Floats
    events: Floats
    competing: Floats
    censored: Floats
    free: Floats
    incidence: Floats
    error: Floats

    @classmethod
    def of(
        cls, of_all: Tally, events: Floats, group: int, units: Sample, is_event: Bools, are_sampled: bool
    ) -> "Incidence":
        """`of_all` and the group's `units` count events of both kinds; `events` and `is_event` only those of interest.
        A weight is a number of cases, unless the units `are_sampled`."""
        own = of_all.exits[group] > 0
        at_risk, all_events, events = of_all.at_risk[group, own], of_all.events[group, own], events[group, own]
        counts = at_risk, events, all_events - events, of_all.exits[group, own] - all_events
        curve = cls(of_all.times[own], *counts, *_free_and_incidence(at_risk, events, all_events), np.zeros(0))
        squares = units.weights**2 if are_sampled else units.weights
        return curve._replace(error=np.sqrt(_variances(curve, units, is_event, squares)))

    def limits(self, critical: float) -> tuple[Floats, Floats]:
        """The limits are symmetric in the logarithm of the incidence, as R's are."""
        factor = np.exp(critical * _ratio(self.error, self.incidence))
        return self.incidence / factor, np.minimum(self.incidence * factor, 1)


def _variances(curve: Incidence, units: Sample, is_event: Bools, squares: Floats) -> Floats:
    """The infinitesimal jackknife: the sum of the squared derivatives of the incidence F in each unit's weight.

    A derivative at time t is α - β F(t), less c(t) = A(t) - B(t) F(t) while the unit is still at risk. Here A and B are
    running totals over the times, and α and β change only when the unit enters and leaves. So the sums of their
    squares and products are running totals too.
    """
    height, all_events = curve.incidence, curve.events + curve.competing
    of_event = _ratio(_just_before(curve.free, 1), curve.at_risk)
    of_any = _ratio(np.ones(len(height)), curve.at_risk - all_events)
    a = np.append(0, np.cumsum((of_event * curve.events + height * of_any * all_events) / curve.at_risk))
    b = np.append(0, np.cumsum(of_any * all_events / curve.at_risk))
    entries, exits = units.spans(curve.times)
    own = exits - 1
    alpha = a[entries] - a[exits] + is_event * of_event[own] + units.is_event * (height * of_any)[own]
    beta = b[entries] - b[exits] + units.is_event * of_any[own]

    def so_far(places: Ints, values: Floats) -> Floats:
        return np.asarray(np.cumsum(np.bincount(places, squares * values, len(a)))[:-1], float)

    def of_those_staying(values: Floats) -> Floats:
        return so_far(entries, values) - so_far(own, values)

    def of_all(on_entering: Floats, on_leaving: Floats) -> Floats:
        return of_those_staying(on_entering) + so_far(own, on_leaving)

    c, first_alpha, first_beta = a[1:] - height * b[1:], a[entries], b[entries]
    terms = np.array(
        [
            of_all(first_alpha**2, alpha**2),
            -2 * height * of_all(first_alpha * first_beta, alpha * beta),
            height**2 * of_all(first_beta**2, beta**2),
            -2 * c * (of_those_staying(first_alpha) - height * of_those_staying(first_beta)),
            c**2 * of_those_staying(np.ones(len(own))),
        ]
    )
    variances = terms.sum(axis=0)
    return np.where(variances > _ROUNDING * np.abs(terms).sum(axis=0), variances, 0)


def gray_test(of_all: Tally, events: Floats) -> tuple[Floats, float, int]:
    """Each group's expected number of events, then the chi-square that their incidences are equal, and its d.f.

    It compares the subdistribution hazards with equal weight at all times (ρ = 0). The variance is Gray's, with a
    correction for ties like that of the log-rank test.
    """
    has_event = of_all.events.any(axis=0)
    at_risk, all_events, events = (counts[:, has_event] for counts in (of_all.at_risk, of_all.events, events))
    free, incidence = _free_and_incidence(at_risk, events, all_events)
    free_before, competing, total = _just_before(free, 1), all_events - events, events.sum(axis=0)
    # These are the numbers that would be under observation if there were no events.
    observed = _ratio(at_risk, free_before)
    all_observed, in_risk_sets = observed.sum(axis=0), observed * (1 - _just_before(incidence, 0))
    expected = _ratio(in_risk_sets, in_risk_sets.sum(axis=0)) @ total
    steps = _ratio(total, all_observed)
    spared = 1 - np.cumsum(steps)
    # Where nearly all have the event, the pooled incidence can pass 1. It is then left so, as in cmprsk.
    before = _just_before(spared, 1)
    hazards = np.divide(steps, before, out=np.zeros(len(steps)), where=np.abs(before) > _ROUNDING)
    variance = np.zeros((len(events),) * 2)
    for group, is_group in enumerate(np.eye(len(events))):
        # An event in this group moves each score at once, and later through the group's estimated risk set.
        at_once = observed[group] * (is_group[:, None] - _ratio(observed, all_observed))
        so_far = np.cumsum(at_once * hazards, axis=1)
        later, ratios = so_far[:, -1:] - so_far, _ratio(spared, free[group])
        of_events, of_competing = at_once + (1 - ratios) * later, ratios * later
        ties = 1 - _ratio(np.maximum(total - 1, 0), all_observed * free_before[group] - 1)
        variance += (of_events * ties * _ratio(steps, observed[group])) @ of_events.T
        ties = 1 - _ratio(np.maximum(competing[group] - 1, 0), at_risk[group] - 1)
        variance += (of_competing * ties * _ratio(competing[group], observed[group] ** 2)) @ of_competing.T
    return expected, *score_test(events.sum(axis=1) - expected, variance, NO_INFORMATION * total.sum())
