"""Series of residuals with first-order autoregressive correlation, ρ to the power of their distance in time.

Such a series is Markov, even with gaps. So a residual less its regression on the one before, which is its *innovation*,
is independent of all the others (Jones, 1993).
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints

_NEAREST_TO_ZERO = 1e-30
"""The parameter is kept this far from 0, so that its correlation has a logarithm."""
_SAME_TIME = 1e-14
"""Two times with this relative difference are the same but for rounding."""
_NEAREST_TO_ONE = 1e-9
"""A search stops when the correlation at the median lag is this near ±1, where an innovation has lost five digits."""
_ON_A_BOUNDARY = 1e-7
"""A correlation that is this near the end of its range has gone there."""
_GRID_STEP, _GRID_CORRELATION = 0.5, 0.995
"""Starts are this far apart in the parameter, up to this correlation at the median lag."""


class Correlations(NamedTuple):
    """Each row's correlation with the one before it, and the share of its variance that is left for its innovation.
    Both have their derivatives in the parameter."""

    values: Floats
    slopes: Floats
    shares: Floats
    share_slopes: Floats


class Series:
    """The rows of each group, linked in order of time. The rows themselves may be in any order.

    `previous` is the row before each one, and `lags` is the time since then. A row that starts a series is its own
    previous row, with an infinite lag. A lag of 0 is a repeated time, which the caller must refuse.

    The *parameter* is Fisher's z of the correlation over one `step` of time, so it does not depend on the unit of time.
    If ρ `may_be_negative`, the step is the shortest lag. Otherwise it is half of that, so that a correlation of zero is
    an ordinary point of a search, as a variance of zero is.
    """

    def __init__(self, groups: Ints, times: Floats, is_continuous: bool = False):
        order = np.lexsort([times, groups])
        is_linked = groups[order[1:]] == groups[order[:-1]]
        earlier, later = order[:-1][is_linked], order[1:][is_linked]
        self.previous, self._following = np.arange(len(times)), np.arange(len(times))
        self.previous[later], self._following[earlier] = earlier, later
        lags = times[later] - times[earlier]
        lags[lags <= _SAME_TIME * np.abs(times[later])] = 0
        self.lags = np.full(len(times), np.inf)
        self.lags[later] = lags
        self._distinct, self._places = np.unique(np.where(np.isfinite(self.lags), self.lags, 0), return_inverse=True)
        self.is_linked: Bools = np.isfinite(self.lags)
        positive = np.sort(lags[lags > 0]) if lags.any() else np.ones(1)
        self.shortest_lag, self.median_lag = float(positive[0]), float(positive[(len(positive) - 1) // 2])
        # A negative ρ alternates in sign from one step to the next, so it needs a regular grid of times.
        is_on_a_grid = not (is_continuous or np.any(times % 1) or np.any(lags % self.shortest_lag))
        self.may_be_negative = is_on_a_grid and self.shortest_lag % 2 == 1
        self.step = self.shortest_lag if self.may_be_negative else self.shortest_lag / 2

    # The parameter

    def correlation(self, parameter: float, lag: float = 1.0) -> float:
        """At the default `lag` this is ρ. It is exactly 0 or ±1 at the ends of its range."""
        if not self.may_be_negative and math.tanh(parameter) ** 2 < _ON_A_BOUNDARY:
            return 0.0
        is_negative = self.may_be_negative and parameter < 0 and lag % 2 == 1
        is_whole = abs(parameter) > self.parameter_for(1 - _ON_A_BOUNDARY)
        size = 1.0 if is_whole else math.exp(_log_tanh(parameter) * lag / self.step)
        return -size if is_negative else size

    def is_on_a_boundary(self, parameter: float) -> bool:
        return abs(self.correlation(parameter, self.shortest_lag)) in (0, 1)

    def correlation_slope(self, parameter: float) -> float:
        """The derivative of ρ."""
        return self.correlation(parameter) * _log_tanh_slope(parameter) / self.step

    def parameter_for(self, correlation: float) -> float:
        """Returns the parameter that gives this positive correlation at the median lag."""
        return -math.log(math.tanh(-math.log(correlation) * self.step / self.median_lag / 2)) / 2

    @property
    def bounds(self) -> tuple[float, float]:
        largest = self.parameter_for(1 - _NEAREST_TO_ONE)
        return -largest if self.may_be_negative else 0.0, largest

    def grid(self) -> Floats:
        """Values of the parameter that cover its range, in order."""
        positive = np.arange(_GRID_STEP / 2, self.parameter_for(_GRID_CORRELATION) + _GRID_STEP, _GRID_STEP)
        return np.append(-positive[::-1], positive) if self.may_be_negative else positive

    def at(self, parameter: float) -> Correlations:
        # The first of the distinct lags stands for the rows that start a series.
        powers = self._distinct[1:] / self.step
        logs = powers * _log_tanh(parameter)
        values, shares = np.exp(logs), -np.expm1(2 * logs)
        if self.may_be_negative and parameter < 0:
            values = np.where(powers % 2, -values, values)
        slopes = values * powers * _log_tanh_slope(parameter)
        table = np.zeros((4, len(self._distinct)))
        table[:, 1:], table[2, 0] = (values, slopes, shares, -2 * values * slopes), 1
        return Correlations(*table.take(self._places, axis=1))

    # Recursions along the series

    def accumulated(self, values: Floats, coefficients: Floats) -> Floats:
        """Solves x = values + coefficients × x[previous]. A row that starts a series must have a coefficient of 0."""
        return _recursion(values, coefficients, self.previous)

    def accumulated_backwards(self, values: Floats, coefficients: Floats) -> Floats:
        """Solves the transpose of those equations."""
        return _recursion(values, self.of_following(coefficients), self._following)

    def of_following(self, values: Floats) -> Floats:
        """Gives each row the value of the one after it, or 0 if it ends a series."""
        return np.where(self._following == np.arange(len(values)), 0, values[self._following])


def _log_tanh(parameter: float) -> float:
    """Returns log |tanh z|, which keeps its digits where it is near 0."""
    size = max(abs(parameter), _NEAREST_TO_ZERO)
    return math.log(math.tanh(size)) if size < 1 else -2 * math.atanh(math.exp(-2 * size))


def _log_tanh_slope(parameter: float) -> float:
    return 2 / math.sinh(2 * (parameter if abs(parameter) > _NEAREST_TO_ZERO else _NEAREST_TO_ZERO))


def _recursion(values: Floats, coefficients: Floats, links: Ints) -> Floats:
    """Each pass doubles the number of terms that a row has summed (Kogge and Stone, 1973), so there are few passes."""
    for _ in range(len(values).bit_length()):
        if not coefficients.any():
            break
        values = values + coefficients * values[links]
        coefficients, links = coefficients * coefficients[links], links[links]
    return values
