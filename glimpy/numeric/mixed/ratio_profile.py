"""Searches all of a linear mixed model's criterion for its minima, with β and the scale profiled out.

A *log ratio* is the logarithm of a variance over the sampling variance of its effects.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.mixed.cross_products import CriterionParts, CrossProducts, are_worth_forming
from glimpy.numeric.mixed.likelihood import Likelihood
from glimpy.numeric.optimise.parabola import steps_to_vertex
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.numeric.support.deferred import optimize

_MOST_SEARCHES = 6
"""This is enough for three variances that each have two maxima, since the best starts go first."""
_SAME_DECIMALS = 7
"""Criteria that agree to this many decimals are tied."""
_ROUNDING = 1e-9
"""A criterion may be out by this much."""

_LOWEST_RATIO = -14.0
"""A scan of one variance starts at this log ratio, which moves no printed digit."""
_HIGHEST_RATIO = 32.0
"""It ends at this log ratio, beyond which rounding swamps the scale."""
_SCAN_STEP = 0.4
"""The criterion is a sum of terms in log(1 + ratio × constant), which are smooth over about 1 in log ratio."""
_TAIL = 4.0
"""A criterion that still falls by half of this over the last such stretch of the scan is taken to fall for ever."""
_SAMPLED = (-5.0, 12.0)
"""Several variances are sampled over these log ratios. From the ends, a search goes on to whatever lies beyond."""
SAMPLES = 60
"""This many points are sampled for each entry of Λ."""
_NEIGHBOURHOOD = 3.0
"""A sample starts a search if no better one has every log ratio within this of its own."""
_PARABOLA_STEPS = (0.3, 0.02, 3e-4)
"""Parabolas through points this far apart find a minimum of the scan to about 1e-7, since each squares the error."""


class _Concentrated(NamedTuple):
    """The criterion's `value` at the best scale for some ratios, its two parts, and the `point` with that scale."""

    value: float
    determinants: float
    squares: float
    point: Floats


class RatioProfile:
    """Points differ from `base` only in Λ, and by a multiple of `rescaling`, which adds 1 to every log φ.

    That is None where the scale cannot be profiled out. `errors` are the sampling errors of each slot's effects.
    """

    def __init__(
        self, likelihood: Likelihood, base: Floats, rescaling: Floats | None, errors: Floats, for_many_points: bool
    ):
        self._likelihood, self._base, self._rescaling, self._errors = likelihood, base, rescaling, errors
        self._effects, problem = likelihood.effects, likelihood.model.problem
        self._df = likelihood.model.rows - (problem.design.width if likelihood.method.restricted else 0)
        self._sums = None
        if for_many_points and are_worth_forming(likelihood):
            self._sums = CrossProducts(likelihood, base)

    def _value(self, determinants: float, squares: float) -> float:
        if self._rescaling is None:
            return determinants + squares
        return determinants + self._df * (1 + math.log(max(squares, TINY) / self._df))

    def _parts_from_rows(self, points: Floats) -> CriterionParts:
        found = map(self._likelihood.at, points)
        parts = [(at.value - at.penalised_deviance, at.penalised_deviance) if at else (math.inf, 0.0) for at in found]
        return CriterionParts(*np.transpose(parts))

    def _factors(self, deviations: Floats, roots: Sequence[Floats]) -> list[Floats]:
        """Each row of `deviations` gives the slots' standard deviations at one point. The triangular `roots` of each
        grouping's correlation matrix are the same at every point, or are a stack."""
        roots = roots or [np.eye(len(free)) for free in self._effects.free]
        return [deviations[:, slots, None] * root for slots, root in zip(self._effects.slots, roots)]

    def _points(self, factors: Sequence[Floats], ratios: Floats) -> Floats:
        """Where the scale is free, it and every variance are multiplied by each point's ratio."""
        points = np.tile(self._base, (len(ratios), 1))
        for place, (index, row, column) in enumerate(self._effects.entries):
            points[:, place] = factors[index][:, row, column]
        if self._rescaling is not None:
            points += np.log(ratios)[:, None] * self._rescaling
            points[:, self._likelihood.of_factors] *= np.sqrt(ratios)[:, None]
        return points

    def _at(self, deviations: Floats, roots: Sequence[Floats] = ()) -> list[_Concentrated]:
        factors = self._factors(deviations, roots)
        if self._sums:
            determinants, squares = self._sums.at(factors)
        else:
            determinants, squares = self._parts_from_rows(self._points(factors, np.ones(len(deviations))))
        points = self._points(factors, np.where(np.isfinite(determinants), np.maximum(squares, TINY) / self._df, 1))
        parts = zip(determinants.tolist(), squares.tolist())
        return [_Concentrated(self._value(*own), *own, point) for own, point in zip(parts, points)]

    def with_total_variance_kept(self, deviations: Floats, roots: Sequence[Floats]) -> Floats:
        """This is like `concentrated`, but spares a large fit an evaluation. The base's scale is the total variance."""
        total = self._likelihood.typical_scale
        ratio = total / (total + deviations @ deviations)
        return np.asarray(self._points(self._factors(deviations[None], roots), np.array([ratio]))[0])

    def concentrated(self, deviations: Floats, roots: Sequence[Floats]) -> Floats:
        """Returns the point with these ratios of standard deviations to the base's scale, at its best scale."""
        return self._at(deviations[None], roots)[0].point

    # One variance

    def _at_ratios(self, *log_ratios: float) -> dict[float, _Concentrated]:
        return dict(zip(log_ratios, self._at(np.outer(np.exp(np.array(log_ratios) / 2), self._errors))))

    def _at_ratio(self, log_ratio: float) -> _Concentrated:
        return self._at_ratios(log_ratio)[log_ratio]

    def scanned(self, has_residual_df: bool) -> Floats:
        """Searches the whole profile of one variance by branch and bound.

        The determinants at an interval's start and the squares at its end bound the criterion within it. An interval
        is halved until it is short, or until that bound shows that it cannot hold the minimum.
        """
        found = self._at_ratios(_LOWEST_RATIO, 0.0, _HIGHEST_RATIO)
        # With no d.f. left within the groups, the likelihood may rise for ever as the scale goes to 0.
        is_unbounded = not has_residual_df and (
            found[_HIGHEST_RATIO].value < self._at_ratio(_HIGHEST_RATIO - _TAIL).value - _TAIL / 2
        )
        while True:
            grid, best = sorted(found), math.inf if is_unbounded else min(c.value for c in found.values())
            intervals = [
                (low, high)
                for low, high in pairwise(grid)
                if self._value(found[low].determinants, found[high].squares) <= best + _ROUNDING
            ]
            if not (middles := [(low + high) / 2 for low, high in intervals if high - low > _SCAN_STEP]):
                break
            found |= self._at_ratios(*middles)
        values = [math.inf, *(found[g].value for g in grid), math.inf]
        ends = {end for interval in intervals for end in interval}
        minima = [i for i, g in enumerate(grid) if g in ends and values[i] > values[i + 1] - _ROUNDING <= values[i + 2]]
        if is_unbounded:
            minima = [i for i in minima if grid[i] < _HIGHEST_RATIO - 2 * _TAIL] or minima
        minima = sorted(minima, key=lambda i: round(values[i + 1], _SAME_DECIMALS))[:_MOST_SEARCHES]
        if len(minima) <= 1:
            lowest = grid[minima[0]] if minima else 0.0
            return self._polished(lowest, found[lowest]).point
        brackets = [(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]) for i in minima]
        refined = [optimize.minimize_scalar(lambda g: self._at_ratio(g).value, bounds=own).x for own in brackets]
        return min(self._at_ratios(*refined).values(), key=lambda minimum: round(minimum.value, _SAME_DECIMALS)).point

    def _polished(self, log_ratio: float, start: _Concentrated) -> _Concentrated:
        """Where the criterion is cheap, successive parabolas leave nothing for the slower search that follows."""
        if self._sums is None:
            return start
        for step in _PARABOLA_STEPS:
            around = self._at_ratios(log_ratio - step, log_ratio, log_ratio + step)
            below, middle, above = (own.value for own in around.values())
            if (steps := steps_to_vertex(below, middle, above, _ROUNDING, most_steps=2)) is None:
                break
            log_ratio += step * steps
        return min(start, self._at_ratio(log_ratio), key=lambda own: own.value)

    # Several variances

    def sampled(self) -> list[Floats]:
        """Returns the best in each neighbourhood of a Latin hypercube of log ratios, with random correlations."""
        random, count = np.random.default_rng(0), SAMPLES * len(self._effects.entries)
        sample = random.permuted(np.tile(np.linspace(*_SAMPLED, count), (len(self._errors), 1)), axis=1).T
        roots = []
        for free in self._effects.free:
            root = np.where(free, random.normal(size=(count, *free.shape)), np.eye(len(free)))
            roots.append(root / np.linalg.norm(root, axis=2, keepdims=True))
        found = self._at(self._errors * np.exp(sample / 2), roots)
        order = np.argsort([candidate.value for candidate in found])
        is_near_a_better = np.tri(count, k=-1, dtype=bool)
        for log_ratios in sample[order].T:
            is_near_a_better &= np.abs(log_ratios[:, None] - log_ratios) <= _NEIGHBOURHOOD
        return [found[index].point for index in order[~is_near_a_better.any(axis=1)][:_MOST_SEARCHES]]
