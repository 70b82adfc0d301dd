"""The start of a large fit with absorbed levels.

X'WX is dear there, and one that was made far from the optimum guides the descent badly. So the ordinary coefficients
come from a sample of whole levels, and each level's effect from its own mean, before the first is made.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import WELL_CONDITIONED, reciprocal
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.descent import Descent
from glimpy.numeric.glm.problem import FAR, Problem
from glimpy.numeric.glm.start import settle
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_ONE_LEVEL_IN = 32
_ROWS_FOR_A_COLUMN = 200
"""With fewer, a sample's estimates may be further from the optimum than 0 is."""
_MOST_CYCLES = 6
"""A sample that needs more may have estimates that run off."""
_LEEWAY = 1.2
"""For the error of a deviance that is estimated from the sample."""


class _Piloted(NamedTuple):
    """`to_beat` is the deviance of the start from the level means alone, as the sample estimates it."""

    coefficients: Floats
    to_beat: float


class _LevelMeans:
    def __init__(self, problem: Problem):
        design, self._problem = problem.design, problem
        self.weights = design.level_counts if problem.weight is None else design.level_sums(problem.weight)
        self.observed = self.linked(
            design.level_sums(problem.y if problem.weight is None else problem.y * problem.weight)
        )

    def linked(self, totals: Floats) -> Floats:
        """The link of each level's mean, drawn a little towards the mean of all."""
        problem = self._problem
        prior = 0.1 * self.weights.sum() / problem.design.rows
        return problem.starting_eta(means=(totals + prior * problem.typical_mean) / (self.weights + prior))

    def start(self) -> Floats:
        problem, design, effects = self._problem, self._problem.design, self.observed
        if problem.offset is not None:
            effects = effects - design.level_sums(problem.offset * problem.weights) * reciprocal(self.weights)
        return np.concatenate([np.zeros(design.width), effects])


def from_level_means(problem: Problem) -> Floats:
    """Each absorbed level at about the mean of its own rows, and the other coefficients at 0."""
    return _LevelMeans(problem).start()


def panel_descent(problem: Problem, newton: bool, tolerance: float, escaping: Floats | None = None) -> Descent:
    """The levels that are `escaping` along a direction are put so far out that they have no weight, and stay there."""
    means, width = _LevelMeans(problem), problem.design.width
    start, sides = means.start(), np.zeros(problem.design.size) if escaping is None else escaping
    if piloted := _piloted(problem, start, (sides[width:] == 0) & (means.weights > 0)):
        moved = piloted.coefficients
        # Each level moves by the link of its observed mean less that of its fitted mean, which cannot overshoot.
        moved[width:] += means.observed - means.linked(_fitted_totals(problem, moved))
        descent = Descent(problem, np.where(sides, FAR * sides, moved), None, newton, tolerance)
        # A far-out value that the sample lacks can make its estimates a poor start.
        if descent.deviance < _LEEWAY * piloted.to_beat:
            return descent
    return Descent(problem, np.where(sides, FAR * sides, start), None, newton, tolerance)


def _piloted(problem: Problem, start: Floats, may_serve: Bools) -> _Piloted | None:
    """`start` with the ordinary coefficients of a sample, and all levels moved as the sample's did on average."""
    design, width = problem.design, problem.design.width
    levels = np.flatnonzero(may_serve)[::_ONE_LEVEL_IN]
    rows = design.level_counts[levels].sum()
    # Under a power link the sample's estimates could put other rows beyond an edge, or across the pole at 0.
    if problem.edges or problem.link.has_units or not 0 < _ROWS_FOR_A_COLUMN * width <= rows <= design.rows / 8:
        return None
    sample = _of_levels(problem, levels)
    descent = Descent(sample, np.concatenate([start[:width], start[width + levels]]))
    if math.isinf(to_beat := descent.deviance * problem.total_weight / sample.total_weight):
        return None
    settle(descent, _MOST_CYCLES)
    if not (descent.converged and descent.information.inflation < WELL_CONDITIONED):
        return None
    shift = np.mean(descent.coefficients[width:] - start[width + levels])
    return _Piloted(np.concatenate([descent.coefficients[:width], start[width:] + shift]), to_beat)


def _of_levels(problem: Problem, levels: Ints) -> Problem:
    """The rows of some levels, which are numbered afresh."""
    design = problem.design
    assert design.groups is not None
    is_chosen = np.zeros(design.levels, bool)
    is_chosen[levels] = True
    rows = np.flatnonzero(is_chosen[design.groups])
    absorbed = Part((np.cumsum(is_chosen) - 1)[design.groups[rows]], Cells.every(len(levels)))
    sample = problem.take(rows)
    return replace(sample, design=Design(sample.design.parts, len(rows), absorbed))


def _fitted_totals(problem: Problem, coefficients: Floats) -> Floats:
    """The weighted sum of the means in each level."""

    def kernel(rows: slice, eta: Floats) -> tuple[float, Floats, None]:
        means = problem.link.means(eta if problem.offset is None else eta + problem.offset[rows]).mean
        return 0.0, means if problem.weight is None else means * problem.weight[rows], None

    return problem.design.sweep(kernel, coefficients, has_weights=False).score[problem.design.width :]
