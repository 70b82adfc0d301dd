"""Survival curves from a Cox model, with their quantiles. A *place* is the index of an event time, or -1 before any."""

import math
from collections.abc import Callable

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.survival.baseline import CumulativeHazard
from glimpy.numeric.survival.curve_errors import CurveErrors, HazardErrors

_ROUNDING = 1e-10
"""A cumulative hazard this near a level has reached it, as it would with exact arithmetic."""
_TRIED_SINGLY = 20
"""A search tries this many event times one by one, and then lengthens its stride by one for each such number."""
_NORMAL_95, _WIDEST = 1.96, 0.45
"""A curve's slope is taken across its 95% limits, but only between the heights 0.05 and 0.95."""
_NO_SPAN = 1e-6
"""Times with this relative difference are one step of the curve, which has no slope."""
_GREATEST_LOG = 700
"""An exponential overflows, or its reciprocal underflows, just beyond this."""


def first_index(holds: Callable[[Ints], Bools], starts: Ints, ends: Ints) -> Ints:
    """For each run, this gives the first index at which a condition holds, or its end if there is none.

    The condition may flicker at first but soon holds for good, so the strides lengthen, and the last is bisected.
    """
    low, high, distance = starts - 1, ends.copy(), 0
    while (is_open := (high == ends) & (low < ends - 1)).any():
        trial = np.minimum(starts + distance, ends - 1)
        is_found = holds(np.maximum(trial, 0))
        low, high = np.where(is_open & ~is_found, trial, low), np.where(is_open & is_found, trial, high)
        distance += 1 + distance // _TRIED_SINGLY
    while (is_open := high - low > 1).any():
        trial = np.where(is_open, (low + high) // 2, 0)
        is_found = holds(trial)
        low, high = np.where(is_open & ~is_found, trial, low), np.where(is_open & is_found, trial, high)
    return high


def median_errors(errors: Floats, first_time: Callable[[Floats], Floats], end: Floats, at_end: Floats) -> Floats:
    """The standard errors of medians: the `errors` of the curves there, over their slopes (Woodruff, 1952).

    The slope is taken across the 95% limits of the curve's height, since any narrower span rests on very few events.
    The span stops at the `end` of follow-up, where the height is `at_end`.
    """
    margin = np.minimum(_NORMAL_95 * errors, _WIDEST)
    early, late = first_time(0.5 + margin), first_time(0.5 - margin)
    span, fall = np.where(np.isnan(late), end, late) - early, 0.5 + margin - np.maximum(0.5 - margin, at_end)
    return np.where(span > _NO_SPAN * early, errors * span / fall, np.nan)


class Curves:
    """The survival curves of some units. `x` has a row for each, and `eta` is measured from the baseline's centre."""

    def __init__(self, baseline: CumulativeHazard, x: Floats, eta: Floats, strata: Ints):
        self.baseline, self._x, self._eta, self.strata = baseline, x - baseline.centre, eta, strata

    def places(self, times: Floats | float) -> Ints:
        return self.baseline.latest(self.strata, times)

    def hazards(self, places: Ints) -> Floats:
        """Each unit's cumulative hazard at its own place."""
        logs = np.minimum(self._eta + self.baseline.log_hazards[places], _GREATEST_LOG)
        return np.where(places < 0, 0, np.exp(logs))

    def errors(self, places: Ints, method: HazardErrors) -> Floats:
        """The standard errors of the cumulative hazards."""
        variances = method.log_variances(places, self._x - self.baseline.means[places])
        return np.where(places < 0, 0, self.hazards(places) * np.sqrt(variances))

    def first_time(self, level: Floats | float, method: HazardErrors | None = None, critical: float = 0.0) -> Floats:
        """When each curve first falls to a level, or its limit that is `critical` standard errors above it does."""
        least = -np.log(level) - _ROUNDING

        def is_down(places: Ints) -> Bools:
            margin = 0 if method is None else critical * self.errors(places, method)
            return np.asarray(self.hazards(places) - margin >= least)

        starts, ends = self.baseline.runs_of(self.strata)
        if critical > 0:
            # An upper limit may dip only briefly, and not before the curve itself.
            starts = first_index(lambda places: self.hazards(places) >= least, starts, ends)
        places = first_index(is_down, starts, ends)
        return np.where(places < ends, self.baseline.times[np.minimum(places, ends - 1)], np.nan)

    def derivatives(self, places: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """The mean curve's derivatives at one time, in the coefficients and in the log of each step of the baseline."""
        baseline, hazards, seen = self.baseline, self.hazards(places), places >= 0
        slopes = (-weights * np.exp(-hazards) * hazards)[seen]
        gradient = slopes @ (self._x[seen] - np.nan_to_num(baseline.means[places[seen]]))
        return gradient, baseline.shares(places[seen], slopes)


class MeanCurve:
    """A standardised (directly adjusted) curve: the weighted mean of some units' curves, known up to the time `end`."""

    def __init__(self, curves: Curves, weights: Floats, method: CurveErrors, end: float):
        self._curves, self._weights, self._method, self._end = curves, weights, method, end
        self._times = curves.baseline.distinct_times[curves.baseline.distinct_times <= end]

    def height(self, time: float) -> float:
        return float(self._weights @ np.exp(-self._curves.hazards(self._curves.places(time))))

    def gradient(self, time: float) -> tuple[Floats, Floats]:
        """The derivatives of its height in the coefficients, and the root of the error that the baseline gives it."""
        slopes, shares = self._curves.derivatives(self._curves.places(time), self._weights)
        return slopes, self._method.baseline_root(shares)

    def error(self, time: float) -> float:
        slopes, own = self.gradient(time)
        return float(np.linalg.norm(self._method.roots(slopes[None], own[None])))

    def _first_place(self, level: float, critical: float, start: int) -> int:
        def is_down(places: Ints) -> Bools:
            height = max(self.height(time := self._times[places[0]]), math.exp(-_GREATEST_LOG))
            margin = critical * self.error(time) / height if critical else 0
            return np.array([math.log(height) + margin <= np.log(level) + _ROUNDING])

        return int(first_index(is_down, np.array([start]), np.array([len(self._times)]))[0])

    def first_time(self, level: float, critical: float = 0.0) -> float:
        """When the curve first falls to a level, or its limit does. That is symmetric in the log of the height."""
        place = self._first_place(level, critical, self._first_place(level, 0, 0) if critical > 0 else 0)
        return float(self._times[place]) if place < len(self._times) else math.nan

    def median_error(self, median: float) -> float:
        errors, end, at_end = np.array([[self.error(median)], [self._end], [self.height(self._end)]])
        return float(median_errors(errors, lambda levels: np.array([self.first_time(levels[0])]), end, at_end)[0])
