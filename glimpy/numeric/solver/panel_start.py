"""The start of a large fit with absorbed levels.

X'WX is dear there, and one that was made far from the optimum guides the descent badly. So the ordinary coefficients
come from a sample of whole levels, and each level's effect from its own mean, before the first is made.
"""

import math
from dataclasses import replace

import numpy as np

from glimpy.numeric.arrays import Bools, Floats, Ints
from glimpy.numeric.design.information import WELL_CONDITIONED, reciprocal
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.solver.descent import Descent
from glimpy.numeric.solver.problem import Problem
from glimpy.numeric.solver.start import settle

_ONE_LEVEL_IN = 32
_ROWS_FOR_A_COLUMN = 200
"""With fewer, a sample's estimates may be further from the optimum than 0 is."""
_MOST_CYCLES = 6
"""A sample that needs more may have estimates that run off."""


def from_levels(problem: Problem, is_finite: Bools | None = None) -> Floats:
    """`is_finite` is false for any level that goes to a limit."""
    design, width = problem.design, problem.design.width
    weights = design.level_counts if problem.weight is None else design.level_sums(problem.weight)
    totals = design.level_sums(problem.y if problem.weight is None else problem.y * problem.weight)
    prior = 0.1 * weights.sum() / design.rows

    def linked(sums: Floats) -> Floats:
        return problem.starting_eta(means=(sums + prior * problem.typical_mean) / (weights + prior))

    start = np.concatenate([np.zeros(width), linked(totals)])
    if problem.offset is not None:
        start[width:] -= design.level_sums(problem.offset * problem.weights) * reciprocal(weights)
    piloted = _piloted(problem, start, weights > 0 if is_finite is None else is_finite & (weights > 0))
    if piloted is None:
        return start
    # Each level moves by the link of its observed mean less that of its fitted mean, which cannot overshoot.
    piloted[width:] += linked(totals) - linked(_fitted_totals(problem, piloted))
    return piloted if np.isfinite(piloted).all() else start


def _piloted(problem: Problem, start: Floats, may_serve: Bools) -> Floats | None:
    """`start` with the ordinary coefficients of a sample, and all levels moved as the sample's did on average."""
    design, width = problem.design, problem.design.width
    levels = np.flatnonzero(may_serve)[::_ONE_LEVEL_IN]
    rows = design.level_counts[levels].sum()
    if problem.edges or not 0 < _ROWS_FOR_A_COLUMN * width <= rows <= design.rows / 8:
        return None
    descent = Descent(_of_levels(problem, levels), np.concatenate([start[:width], start[width + levels]]))
    if math.isinf(descent.deviance):
        return None
    settle(descent, _MOST_CYCLES)
    if not (descent.converged and descent.information.inflation < WELL_CONDITIONED):
        return None
    shift = np.mean(descent.coefficients[width:] - start[width + levels])
    return np.concatenate([descent.coefficients[:width], start[width:] + shift])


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
