"""Starting points, one for each peak that the likelihood may have.

There are often two where a variate's slope within groups differs from that between them.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.mixed.likelihood import Evaluation, Likelihood
from glimpy.numeric.mixed.quasi_newton import Search
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize

_SCAN = (-14.0, 32.0)
"""Of log(variance / sampling variance): from a ratio that moves no printed digit, to one that rounding swamps."""
_SCAN_STEP = 0.4
"""The criterion is made of terms in log(1 + ratio × constant), none of which bends in much less than 1 of log ratio."""
_SAMPLED = (-5.0, 12.0)
"""The same range where there are several variances. From its ends, a search goes on to whatever lies beyond."""
_SAMPLES = 60
"""For each parameter of the variances."""
_NEIGHBOURHOOD = 3.0
"""A sample starts a search if none better has every log variance within this of its own."""
_MOST_SEARCHES = 6
"""Enough for three variances that each have two peaks, since the best neighbourhoods go first."""
_WITHIN, _WITHIN_LOGS = 300.0, 5.0
"""Standard deviations at which groups are all but fixed: in sampling errors, or on the scale of a log or a logit."""
_WORK = 4e7
"""For all the extra searches, in operations on one row and slot: about half a second."""


class _Concentrated(NamedTuple):
    """A linear model's criterion at given ratios of the variances to the scale, and at the best scale for them.

    The `determinants` rise with each ratio and the `squares` fall.
    """

    value: float
    determinants: float
    squares: float
    point: Floats


class Starts:
    """`fixed` are the estimates without random terms."""

    def __init__(self, likelihood: Likelihood, fixed: Floats):
        self.likelihood, self.effects, model = likelihood, likelihood.effects, likelihood.model
        self._df = len(model.problem.y) - (model.problem.design.width if likelihood.method.restricted else 0)
        self._base, self._constant = np.zeros(likelihood.size), np.zeros(likelihood.size)
        if isinstance(model.scale, Design):
            ones = np.ones(model.scale.rows)
            sums = model.scale.project(ones, ones)
            self._constant[likelihood.of_scale] = model.scale.factorise(sums).solve(sums.score)
            self._base += math.log(likelihood.spread) * self._constant
        self._base[likelihood.of_k] = max(0.5, likelihood.k_unit)
        if not likelihood.is_linear:
            self._base[likelihood.of_fixed] = fixed
        self._can_rescale = isinstance(model.scale, Design) and bool(
            np.allclose(model.scale.predict(self._constant[likelihood.of_scale]), 1)
        )
        eta = model.predictor(fixed)[0] if model.predictor else model.problem.design.predict(fixed)
        self._rows = likelihood.responses(self._base).at(eta + model.problem.offsets)
        self.fewest_levels = min(grouping.levels for grouping in model.groupings)
        self._errors = np.concatenate([[e] * g.width for e, g in zip(likelihood.sampling_errors, model.groupings)])

    @property
    def _affordable(self) -> float:
        """How many evaluations the extra searches may have."""
        others, slots = self.likelihood.pattern.others, self.effects.places
        return float(_WORK / (slots.size * (3 if self.likelihood.is_linear else 10) + others**3 / 100))

    def plain(self) -> Floats:
        """With each variance about the size of its effects' sampling variance."""
        return self._point(self._errors)

    def points(self) -> list[Floats]:
        count = len(self.effects.entries)
        if not self.likelihood.is_linear:
            return self._for_a_glm()
        if count == 1:
            return self._scanned()
        first = self._concentrated(self._point(self._against_the_scale(self._by_moments()), self._directions()))
        return [first.point, *(self._sampled() if count and self._affordable > 2 * _SAMPLES * count else ())]

    def within_groups(self, best: Evaluation) -> Floats | None:
        """A start from the slopes within groups, which are those at very large variances. The others start from the
        pooled slopes. With large data it is tried only if the two differ by more than chance, as in Hausman's test."""
        likelihood, problem = self.likelihood, self.likelihood.model.problem
        is_scanned = likelihood.is_linear and len(self.effects.entries) == 1 and best.responses.scales.std() == 0
        if is_scanned or not self.effects.entries or (problem.family.has_trials and not likelihood.is_objective):
            return None
        spreads = _WITHIN * self._errors if problem.link.has_units else np.full(len(self._errors), _WITHIN_LOGS)
        point = best.point.copy()
        point[likelihood.of_factors] = self._point(spreads)[likelihood.of_factors]
        if (wide := likelihood.at(point) if problem.design.width > 1 else None) is None:
            return None
        information = wide.information
        move = (
            wide.fixed - best.fixed
            if likelihood.is_linear
            else information.cholesky.solve(wide.gradient[likelihood.of_fixed] / 2)
        )
        if self._affordable < 100 and move @ information.matrix @ move < 20 + 2 * len(move):
            return None
        wide = Search(wide, np.arange(likelihood.size) >= likelihood.of_fixed.start).run(20, 1e-2).at
        point, factors = wide.point.copy(), []
        for free, factor, mode in zip(self.effects.free, wide.factors, self.effects.by_grouping(wide.mode)):
            squares = np.where(free | free.T, mode @ mode.T, 0) / mode.shape[1]
            factors.append(factor @ np.linalg.cholesky(squares + np.diag(0.03 * squares.diagonal() + 1e-12)))
        point[likelihood.of_factors] = self.effects.packed(factors)
        spare = max(len(problem.y) - self.effects.size, len(problem.y) / 4)
        point += math.log(max(float(wide.rows.deviance.sum()) / spare, 1e-12)) * self._constant
        point[likelihood.of_k] = likelihood.k_unit
        return point

    def _for_a_glm(self) -> list[Floats]:
        spreads, is_thorough = self._by_moments(), self.likelihood.is_objective and self._affordable > 100
        return [self._point(spreads * multiple) for multiple in ((1, 0.2, 5) if is_thorough else (1,))]

    def _point(self, spreads: Floats, directions: Sequence[Floats] = ()) -> Floats:
        """With these standard deviations for the slots; each row of `directions` is that of a row of Λ."""
        factors = [np.diag(spreads[slots]) for slots in self.effects.slots]
        point = self._base.copy()
        point[self.likelihood.of_factors] = self.effects.packed([f @ d for f, d in zip(factors, directions)] or factors)
        return point

    def _by_moments(self) -> Floats:
        """From the excess of each slot's sum of squares between levels."""
        effects, rows, spreads = self.effects, self._rows, []
        scores = effects.by_grouping(effects.project(effects.columns, rows.score))
        totals = effects.by_grouping(effects.project(effects.columns**2, rows.expected))
        for score, total in zip((s for table in scores for s in table), (t for table in totals for t in table)):
            seen = total > 0
            excess = np.sum(score[seen] ** 2 / total[seen] - 1) / total.sum() if seen.any() else 0.0
            spreads.append(max(excess, 0.0))
        variances = np.maximum(np.nan_to_num(spreads), 0.1 * self._errors**2)
        # An effect on a log scale of variance v has a relative variance of exp(v) - 1.
        return np.asarray(np.sqrt(variances if self.likelihood.model.problem.link.has_units else np.log1p(variances)))

    def _against_the_scale(self, spreads: Floats) -> Floats:
        """Moments take all the spread about the fixed terms to be the scale, though the effects are part of it."""
        spread = self.likelihood.spread
        if not self._can_rescale:
            return spreads
        noise = self._errors**2 / spread
        explained = min(float(spreads @ spreads) / max(1 - float(noise.sum()), 0.3), 0.98 * spread)
        return np.asarray(np.sqrt((spreads**2 + explained * noise) * spread / (spread - explained)))

    def _directions(self) -> list[Floats]:
        """From the correlations of the levels' scores, kept short of ±1."""
        effects, found = self.effects, []
        for free, scores in zip(effects.free, effects.by_grouping(effects.project(effects.columns, self._rows.score))):
            scores = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), 1e-300)
            correlations = 0.97 * np.where(free, scores @ scores.T, 0)
            np.fill_diagonal(correlations, 1)
            found.append(np.linalg.cholesky(correlations))
        return found

    def _value(self, determinants: float, squares: float) -> float:
        if not self._can_rescale:
            return determinants + squares
        return determinants + self._df * (1 + math.log(max(squares, 1e-300) / self._df))

    def _concentrated(self, point: Floats) -> _Concentrated:
        at = self.likelihood.at(point)
        if at is None:
            return _Concentrated(math.inf, math.inf, 0.0, point)
        if self._can_rescale:
            ratio = max(at.squares, 1e-300) / self._df
            point = point + math.log(ratio) * self._constant
            point[self.likelihood.of_factors] *= math.sqrt(ratio)
        return _Concentrated(self._value(at.value - at.squares, at.squares), at.value - at.squares, at.squares, point)

    def _scanned(self) -> list[Floats]:
        """Searches the whole profile of one variance. An interval is halved until it is short, or until the
        determinants at its start and the squares at its end show that nothing in it can be the best."""

        def at(log_ratio: float) -> _Concentrated:
            return self._concentrated(self._point(self._errors * math.exp(log_ratio / 2)))

        found = {log_ratio: at(log_ratio) for log_ratio in (_SCAN[0], 0.0, _SCAN[1])}
        # With no d.f. left within the groups, the likelihood may rise for ever as the scale goes to 0.
        is_degenerate = not self.has_spare_units and found[_SCAN[1]].value < at(_SCAN[1] - 4).value - 2
        while True:
            grid, best = sorted(found), math.inf if is_degenerate else min(c.value for c in found.values())
            hopeful = [
                (low, high)
                for low, high in pairwise(grid)
                if self._value(found[low].determinants, found[high].squares) <= best + 1e-9
            ]
            if not (wide := [(low + high) / 2 for low, high in hopeful if high - low > _SCAN_STEP]):
                break
            found |= {middle: at(middle) for middle in wide}
        values, ends = [math.inf, *(found[g].value for g in grid), math.inf], {end for pair in hopeful for end in pair}
        peaks = [i for i, g in enumerate(grid) if g in ends and values[i] > values[i + 1] - 1e-9 <= values[i + 2]]
        if is_degenerate:
            peaks = [i for i in peaks if grid[i] < _SCAN[1] - 8] or peaks
        peaks = sorted(peaks, key=lambda i: (round(values[i + 1], 7), i))[:_MOST_SEARCHES]
        if len(peaks) <= 1:
            return [found[grid[i]].point for i in peaks] or [found[0.0].point]
        brackets = [(grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]) for i in peaks]
        tops = [at(optimize.minimize_scalar(lambda g: at(g).value, bounds=bracket).x) for bracket in brackets]
        return [min(tops, key=lambda top: round(top.value, 7)).point]

    @property
    def has_spare_units(self) -> bool:
        problem = self.likelihood.model.problem
        return bool(len(problem.y) > self.effects.size + problem.design.width)

    def _sampled(self) -> list[Floats]:
        """The best in each neighbourhood, of a sample spread over the variances and correlations."""
        random, count = np.random.default_rng(0), _SAMPLES * len(self.effects.entries)
        strata = random.permuted(np.tile(np.linspace(*_SAMPLED, count), (len(self._errors), 1)), axis=1).T
        found = []
        for log_ratios in strata:
            directions = [
                np.where(free, random.normal(size=free.shape), np.eye(len(free))) for free in self.effects.free
            ]
            directions = [matrix / np.linalg.norm(matrix, axis=1, keepdims=True) for matrix in directions]
            found.append(self._concentrated(self._point(self._errors * np.exp(log_ratios / 2), directions)))
        order = np.argsort([candidate.value for candidate in found])
        chosen = [
            index
            for rank, index in enumerate(order)
            if np.all(np.abs(strata[order[:rank]] - strata[index]).max(axis=1, initial=0) > _NEIGHBOURHOOD)
        ]
        return [found[index].point for index in chosen[:_MOST_SEARCHES]]
