"""Starting points for a mixed model, one for each local maximum that its likelihood may have.

There are often two maxima where a variate's slope within groups differs from its slope between them. A *log ratio* here
is the logarithm of a variance over the sampling variance of its effects.
"""

import math

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.mixed.estimates import least_squares
from glimpy.numeric.mixed.likelihood import Evaluation, Likelihood
from glimpy.numeric.mixed.quasi_newton import Search
from glimpy.numeric.mixed.ratio_profile import SAMPLES, RatioProfile
from glimpy.numeric.support.arrays import TINY, Floats

_WORK = 4e7
"""All the extra searches may take this many operations on one row and slot, which is about half a second."""
_ENTRY_COST = 10
"""An evaluation takes about this many for each row and slot."""
_LINEAR_ENTRY_COST = 3
"""A linear model takes fewer, since it needs no search for the mode."""
_CUBE_COST = 0.01
"""Factorising the dense block takes this many times the cube of its order."""
_SEVERAL_SEARCHES = 100
"""Extra searches need about this many evaluations."""
_MULTIPLES = (1, 0.2, 5)
"""A model that is not linear starts from these multiples of the moment estimates of the standard deviations."""

_LEAST_RATIO = 0.1
"""A moment estimate is at least this share of the sampling variance, because zero is a stationary point."""
_MOST_EXPLAINED = 0.98
"""The effects start with at most this share of the total variance, so that some is left for the scale."""
_LEAST_SIGNAL = 0.3
"""The correction of the moment estimates for sampling error never divides them by less than this."""
_SHRINKAGE = 0.97
"""Starting correlations are shrunk by about this factor, to keep them from ±1."""

_NEARLY_FIXED = 300.0
"""Random effects act like fixed ones when their standard deviation is this many sampling errors."""
_NEARLY_FIXED_LOGS = 5.0
"""On the scale of a logarithm or a logit, they do so at this standard deviation."""
_HAUSMAN_MARGIN = 20
"""Hausman's statistic is taken to be beyond chance when it exceeds twice its d.f. by this."""
_WITHIN_CYCLES = 20
"""The slopes within groups are only a start, so their search is short."""
_WITHIN_TOLERANCE = 1e-2
"""This Newton decrement puts them within a tenth of a standard error."""
_LEAST_SQUARE = 1e-12
"""A mean square that may be exactly zero is given this value."""


class Starts:
    """`fixed` are the estimates of β without random terms."""

    def __init__(self, likelihood: Likelihood, fixed: Floats):
        self.likelihood, self.effects, model = likelihood, likelihood.effects, likelihood.model
        self.has_residual_df = model.rows > self.effects.size + model.problem.design.width
        # Adding `_rescaling` to a point adds 1 to every log φ, if the model for the scale spans a constant.
        self._rescaling, self._can_rescale = np.zeros(likelihood.size), False
        if isinstance(model.scale, Design):
            self._rescaling[likelihood.of_scale] = constant = least_squares(model.scale, model.scale.filled(1.0))
            self._can_rescale = bool(np.allclose(model.scale.predict(constant), 1))
        self._base: Floats = math.log(likelihood.typical_scale) * self._rescaling
        self._base[likelihood.of_k] = max(1 / 2, likelihood.k_unit)
        if not likelihood.is_linear:
            self._base[likelihood.of_fixed] = fixed
        self._rows = likelihood.responses(self._base).at(likelihood.fixed_predictor(fixed)[0])
        self._errors = np.repeat(likelihood.sampling_errors, [grouping.width for grouping in model.groupings])

    @property
    def _affordable_evaluations(self) -> float:
        entry_cost = _LINEAR_ENTRY_COST if self.likelihood.is_linear else _ENTRY_COST
        entries = len(self.effects.places) * self.likelihood.model.rows
        return float(_WORK / (entries * entry_cost + _CUBE_COST * self.likelihood.pattern.others**3))

    def plain(self) -> Floats:
        """Returns the point at which every log ratio is 0."""
        return self._point(self._errors)

    def points(self) -> list[Floats]:
        count = len(self.effects.entries)
        if not self.likelihood.is_linear:
            is_thorough = self.likelihood.is_objective and self._affordable_evaluations > _SEVERAL_SEARCHES
            deviations = self._by_moments()
            return [self._point(deviations * multiple) for multiple in _MULTIPLES[: None if is_thorough else 1]]
        can_sample = count > 1 and self._affordable_evaluations > 2 * SAMPLES * count
        rescaling = self._rescaling if self._can_rescale else None
        profile = RatioProfile(self.likelihood, self._base, rescaling, self._errors, count == 1 or can_sample)
        if count == 1:
            return [profile.scanned(self.has_residual_df)]
        deviations, roots = self._relative_to_scale(self._by_moments()), self._correlation_roots()
        if self._affordable_evaluations < _SEVERAL_SEARCHES and count:
            return [profile.with_total_variance_kept(deviations, roots)]
        return [profile.concentrated(deviations, roots), *(profile.sampled() if can_sample else ())]

    def _point(self, deviations: Floats) -> Floats:
        """Gives the slots these standard deviations, and no correlations."""
        point, factors = self._base.copy(), [np.diag(deviations[slots]) for slots in self.effects.slots]
        point[self.likelihood.of_factors] = self.effects.packed(factors)
        return point

    def within_groups(self, best: Evaluation) -> Floats | None:
        """Returns a start from the slopes within groups, where the others start from the pooled slopes.

        With large data it is tried only if the two differ by more than chance, as in Hausman's (1978) test.
        """
        likelihood, problem = self.likelihood, self.likelihood.model.problem
        is_scanned = likelihood.is_linear and len(self.effects.entries) == 1 and np.ptp(best.responses.scales) == 0
        if is_scanned or not self.effects.entries or (problem.family.has_trials and not likelihood.is_objective):
            return None
        large = np.where(problem.link.has_units, _NEARLY_FIXED * self._errors, _NEARLY_FIXED_LOGS)
        point = best.point.copy()
        point[likelihood.of_factors] = self._point(large)[likelihood.of_factors]
        if problem.design.width <= 1 or (within := likelihood.at(point)) is None:
            return None
        information = within.information
        move: Floats = within.fixed - best.fixed
        if not likelihood.is_linear:
            move = information.cholesky.solve(within.gradient[likelihood.of_fixed] / 2)
        is_chance = move @ information.matrix @ move < _HAUSMAN_MARGIN + 2 * len(move)
        if is_chance and self._affordable_evaluations < _SEVERAL_SEARCHES:
            return None
        if not likelihood.is_linear:
            within = Search.for_fixed_effects(within).run(_WITHIN_CYCLES, _WITHIN_TOLERANCE).at
        return self._from_effects(within)

    def _from_effects(self, within: Evaluation) -> Floats:
        """Takes the dispersions from the mean squares of effects that were all but fixed, and of their residuals."""
        point, factors, rows = within.point.copy(), [], self.likelihood.model.rows
        for free, factor, mode in zip(self.effects.free, within.factors, self.effects.by_grouping(within.mode)):
            squares = np.where(free | free.T, mode @ mode.T, 0) / mode.shape[1]
            ridge = np.diag((1 - _SHRINKAGE) * squares.diagonal() + _LEAST_SQUARE)
            factors.append(factor @ np.linalg.cholesky(squares + ridge))
        point[self.likelihood.of_factors] = self.effects.packed(factors)
        residual_df = max(rows - self.effects.size, rows / 4)
        point += math.log(max(float(within.rows.deviance.sum()) / residual_df, _LEAST_SQUARE)) * self._rescaling
        point[self.likelihood.of_k] = self.likelihood.k_unit
        return point

    # Moment estimates

    def _level_totals(self, columns: Floats, values: Floats) -> list[Floats]:
        return self.effects.by_grouping(self.effects.project(columns, values))

    def _by_moments(self) -> Floats:
        """Estimates each slot's standard deviation from the excess of its sum of squares between levels."""
        columns, variances = self.effects.columns, []
        tables = zip(self._level_totals(columns, self._rows.score), self._level_totals(columns**2, self._rows.expected))
        for scores, weights in (pair for table in tables for pair in zip(*table)):
            seen = weights > 0
            variances.append(np.sum(scores[seen] ** 2 / weights[seen] - 1) / weights.sum() if seen.any() else 0.0)
        floored = np.maximum(np.nan_to_num(variances), _LEAST_RATIO * self._errors**2)
        # An effect on a log scale of variance v has a relative variance of exp(v) - 1.
        return np.asarray(np.sqrt(floored if self.likelihood.model.problem.link.has_units else np.log1p(floored)))

    def _relative_to_scale(self, deviations: Floats) -> Floats:
        """The moments took the total variance to be the scale. This corrects them for the effects' part in it."""
        if not self._can_rescale:
            return deviations
        total = self.likelihood.typical_scale
        noise = self._errors**2 / total
        explained = float(deviations @ deviations) / max(1 - float(noise.sum()), _LEAST_SIGNAL)
        explained = min(explained, _MOST_EXPLAINED * total)
        return np.asarray(np.sqrt((deviations**2 + explained * noise) * total / (total - explained)))

    def _correlation_roots(self) -> list[Floats]:
        """Estimates the correlations of the effects by those of the levels' scores."""
        roots = []
        for free, scores in zip(self.effects.free, self._level_totals(self.effects.columns, self._rows.score)):
            scores = scores / np.maximum(np.linalg.norm(scores, axis=1, keepdims=True), TINY)
            correlations = _SHRINKAGE * np.where(free, scores @ scores.T, 0)
            np.fill_diagonal(correlations, 1)
            roots.append(np.linalg.cholesky(correlations))
        return roots
