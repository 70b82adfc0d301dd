"""The Tweedie power and scale by maximum likelihood (Dunn and Smyth, 2005).

The likelihood is first scanned over a grid of powers and all scales. Each peak that could be the highest is then
climbed, by turns in the power and scale together and in the coefficients, which are orthogonal to both.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from glimpy.numeric.distributions.families import tweedie
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.distributions.tweedie_density import (
    HIGHEST_POWER,
    LOWEST_POWER,
    MULTIMODAL_BELOW,
    Peak,
    Responses,
    Scan,
    climb,
)
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.estimators.shape_refits import Fitter, Refit, Refits
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.unit_values import means_at
from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.support.arrays import Floats

_GRID = (1.1, 1.3, 1.5, 1.7, 1.9)
"""These powers are tried first, in case the profile has two maxima."""
_GRID_NEAR_ONE = (1.07, 1.045, 1.03, 1.02, 1.014, LOWEST_POWER)
_FEW_UNITS = 500
"""So few responses can lie near a lattice by chance, which gives the likelihood another maximum near the power 1."""
_MIDDLE, _OUTER = 1.5, (1.1, 1.9)
"""The model is fitted at these powers. The others of the grid borrow the means of the nearest."""
_SPACING = 0.2
"""The power moves no further than the grid's spacing before the model is fitted again."""
_RUGGED_ALLOWANCE = 2.0
"""Near the power 1 a narrow peak can lie between the powers of the grid, so a log-likelihood that is this far short of
the best is climbed too."""
_SAME_PEAK = 0.05
"""A climb is given up once it heads within this share of p - 1 of a peak that is known."""
_NEAR_AN_END = 1e-3
"""A power this close to an end of its range has no standard error."""
_LEAST_GAP, _LEAST_GAP_ON_EDGE = 1e-4, 1e-3
"""Fits whose powers are closer than this differ by little more than their errors, which are larger on a boundary."""
_MOST_GAPS = 10
"""Two fits within this many such gaps give the coefficients' small share of the curvature to about three digits."""
_TOLERANCE = 3e-7
"""The search ends with a step this short, which is still taken and leaves a far smaller error."""
_MOST_ROUNDS = 100


class _Deviance:
    """The deviance of one partition at fixed means, as a function of the power p.

    A unit's is 2 μ^b [(e^(br) - 1)/b - (e^r - 1)] / (b - 1), where b = 2 - p and r = log(y/μ).
    """

    def __init__(self, link: Link, y: Floats, weights: Floats, eta: Floats):
        mean = means_at(tweedie(_MIDDLE), link, eta)
        # A mean at the limit 0 has the response 0, and no deviance.
        is_positive, is_zero = (mean > 0) & (y > 0), (mean > 0) & (y == 0)
        self.log_ratio = np.log(y[is_positive] / mean[is_positive])
        self.excess = np.expm1(self.log_ratio)
        self.log_mean, self.weights = np.log(mean[is_positive]), 2 * weights[is_positive]
        self.log_mean_of_zeros, self.weights_of_zeros = np.log(mean[is_zero]), 2 * weights[is_zero]

    def value(self, power: float) -> float:
        b = 2 - power
        positive = np.exp(b * self.log_mean) * (np.expm1(b * self.log_ratio) / b - self.excess)
        return float(self.weights @ positive / (b - 1) + self.weights_of_zeros @ np.exp(b * self.log_mean_of_zeros) / b)

    def derivatives(self, power: float) -> Floats:
        """The deviance, and its first two derivatives in p. Those in b come from the rule for a quotient."""
        b, r, log_mean = 2 - power, self.log_ratio, self.log_mean
        less_one = np.expm1(b * r)
        inner, rise = less_one / b, r * (less_one + 1)
        inner_slope = (rise - inner) / b
        own = (inner - self.excess) / (b - 1)
        slope = (inner_slope - own) / (b - 1)
        second = ((r * rise - 2 * inner_slope) / b - 2 * slope) / (b - 1)
        whole_slope = slope + log_mean * own
        sums = np.array([own, -whole_slope, second + log_mean * (slope + whole_slope)]) @ (
            self.weights * np.exp(b * log_mean)
        )
        zeros, growth = self.weights_of_zeros * np.exp(b * self.log_mean_of_zeros) / b, 1 / b - self.log_mean_of_zeros
        return np.asarray(sums + np.array([zeros.sum(), zeros @ growth, zeros @ (growth**2 + 1 / b**2)]))


class _Fit:
    """The model fitted at one power."""

    def __init__(self, power: float, refit: Refit):
        problem = refit.problem
        self.power, self.refit = power, refit
        self._units = each(_Deviance, problem.link, problem.y, problem.weights, refit.eta, is_kept=True)
        self.deviance = self.deviance_at(power)
        self.least_gap = _LEAST_GAP_ON_EDGE if len(refit.solution.edge_rows) else _LEAST_GAP

    def deviance_at(self, power: float) -> float:
        """The deviance of these same means."""
        return total(_Deviance.value, self._units, power)

    def gain_over(self, other: "_Fit") -> float:
        """How much lower the log of the deviance is here than it would be with the other's means."""
        return math.log(max(other.deviance_at(self.power) / self.deviance, 1.0)) if self.deviance > 0 else 0.0

    def profiled(self, gain_rate: float, power: float) -> tuple[float, float, float]:
        """The deviance at another power and its derivatives, if refitting would lower its logarithm by `gain_rate`
        times the square of the change."""
        value, slope, second = total(_Deviance.derivatives, self._units, power).tolist()
        share, fall = math.exp(-gain_rate * (power - self.power) ** 2), 2 * gain_rate * (power - self.power)
        second += (fall**2 - 2 * gain_rate) * value - 2 * fall * slope
        return share * value, share * (slope - fall * value), share * second


class _Search:
    """`scale` is the user's, if it is not to be estimated."""

    def __init__(self, problem: Problem, control: Control, scale: float | None, fitter: Fitter):
        self.refits, self.fits = Refits(problem, control, fitter), dict[float, _Fit]()
        self._problem, self._scale, self._watch = problem, scale, control.watch
        self._responses = Responses(problem.y, problem.weight, problem.weights_are_counts)
        self.converged = True

    def nearest(self, power: float, beyond: float = -1.0) -> _Fit:
        others = (own for own in self.fits if abs(own - power) > beyond)
        return self.fits[min(others, key=lambda own: abs(own - power))]

    def fit_at(self, power: float) -> _Fit:
        if power not in self.fits:
            refit = self.refits.at(tweedie(power), self.nearest(power).refit if self.fits else None)
            self.fits[power] = _Fit(power, refit)
            self._watch(len(self.fits), refit.solution.deviance)
        return self.fits[power]

    def _scanned(self, power: float, gain_slope: float) -> list[tuple[Peak, float, float]]:
        """The peaks in the scale at one power, each with the least and the most that its log-likelihood could be.

        Refitting gains as the square of the change in the power, so `gain_slope` times that change is more than enough.
        """
        fit, saturated = self.nearest(power), self._responses.at(power)
        deviance = fit.deviance_at(power)
        if self._scale is None:
            scan = saturated.scan(deviance)
        else:
            scan = Scan(power, np.log([self._scale]), np.array([saturated.log_likelihood(self._scale)]), 0.0)
        least_deviance = deviance * math.exp(-gain_slope * abs(power - fit.power))
        allowance = scan.error + (_RUGGED_ALLOWANCE if power < MULTIMODAL_BELOW else 0)
        found = []
        for peak in scan.peaks(least_deviance):
            unearned = (deviance - least_deviance) / 2 * math.exp(-peak.log_scale)
            found.append((peak, peak.log_likelihood - unearned - scan.error, peak.log_likelihood + allowance))
        return found

    def starts(self) -> list[Peak]:
        """The points of the grid that could be its highest, with the most promising first."""
        middle = self.fit_at(_MIDDLE)
        gain_slope = max(self.fit_at(power).gain_over(middle) / abs(power - _MIDDLE) for power in _OUTER)
        scanned = [own for power in _GRID for own in self._scanned(power, gain_slope)]
        best = max(least for _, least, _ in scanned)
        if self._problem.design.rows <= _FEW_UNITS or any(p.power == _GRID[0] and m >= best for p, _, m in scanned):
            scanned += [own for power in _GRID_NEAR_ONE for own in self._scanned(power, gain_slope)]
            best = max(least for _, least, _ in scanned)
        return sorted((peak for peak, _, most in scanned if most >= best), reverse=True)

    def _gain_rate(self, fit: _Fit) -> float:
        other = self.nearest(fit.power, beyond=fit.least_gap)
        return fit.gain_over(other) / (fit.power - other.power) ** 2

    def _step(self, fit: _Fit, start: Peak, gain_rate: float, reach: float = _SPACING) -> Peak:
        powers = max(start.power - reach, LOWEST_POWER), min(start.power + reach, HIGHEST_POWER)
        return climb(self._responses, partial(fit.profiled, gain_rate), start, powers, self._scale is not None)

    def peak_above(self, start: Peak, known: list[Peak]) -> Peak | None:
        """A maximum of the likelihood, or None if the climb leads to a `known` one."""
        fit, peak, reach, last_move = self.nearest(start.power), start, _SPACING, 0.0
        for _ in range(_MOST_ROUNDS):
            target = self._step(fit, peak, self._gain_rate(fit), reach)
            if any(_is_same(target, other) for other in known):
                return None
            if abs(target.power - fit.power) < _TOLERANCE:
                return target
            # If the coefficients gain less than is expected of them, the steps could swing to and fro.
            if (target.power - peak.power) * last_move < -(last_move**2) / 2:
                reach = min(reach, abs(last_move)) / 2
            fit, peak, last_move = self.fit_at(target.power), target, target.power - peak.power
        self.converged = False
        return peak

    def standard_error(self, peak: Peak) -> float:
        """From the curvature of the profile likelihood. It is NaN at an end of the range."""
        if not LOWEST_POWER + _NEAR_AN_END < peak.power < HIGHEST_POWER - _NEAR_AN_END:
            return math.nan
        curvature, fit = peak.curvature, self.nearest(peak.power)
        if abs(self.nearest(fit.power, beyond=fit.least_gap).power - fit.power) > _MOST_GAPS * fit.least_gap:
            self.fit_at(peak.power + 2 * fit.least_gap)
            curvature = self._step(fit, peak, self._gain_rate(fit), reach=0.0).curvature
        return curvature**-0.5 if curvature > 0 else math.nan


def _is_same(one: Peak, other: Peak) -> bool:
    """Away from the power 1, the likelihood has one peak in the scale."""
    near = _SAME_PEAK * (other.power - 1)
    is_same_ridge = other.power > MULTIMODAL_BELOW or abs(one.log_scale - other.log_scale) < near
    return abs(one.power - other.power) < near and is_same_ridge


def fit_with_power(
    problem: Problem, control: Control, scale: float | None, fitter: Fitter, further_df: float = 0
) -> tuple[Solution, ShapeEstimate] | None:
    """The scale is estimated too, unless it is given. The result is None if the model leaves no variation.

    `further_df` counts the cases beyond one in each row.
    """
    search, peaks = _Search(problem, control, scale, fitter), list[Peak]()
    middle = search.fit_at(_MIDDLE)
    is_exact = middle.deviance <= middle.refit.problem.rounding_floor
    if middle.refit.solution.df + further_df <= 0 or (is_exact and scale is None):
        return None
    for start in search.starts():
        if peak := search.peak_above(start, peaks):
            peaks.append(peak)
    best = max(peaks)
    estimate = ShapeEstimate(best.power, search.standard_error(best))
    solution = search.refits.complete(tweedie(best.power), search.nearest(best.power).refit)
    converged = solution.converged and search.converged
    return replace(solution, cycles=len(search.fits), converged=converged, gram=None), estimate
