"""Starting values: valid ones for any GLM, and good ones for a large fit, from a pilot sample or an earlier fit."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import WELL_CONDITIONED, Gram, Information, NotPositive, reciprocal
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.descent import LARGE, TOLERANCE, Descent, ridged_information
from glimpy.numeric.glm.linear_programmes import interior_point
from glimpy.numeric.glm.problem import LIMITING_ETA, Problem
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError

_ONE_LEVEL_IN = 32
"""A panel's pilot sample has this share of the levels, so that its cycles together cost less than one pass."""
_ROWS_FOR_A_COLUMN = 200
"""With fewer rows for each column, such a sample's estimates may be further from the optimum than 0 is."""
_MOST_PANEL_CYCLES = 6
"""A sample of levels that needs more cycles than this may have infinite estimates."""
_LEEWAY = 1.2
"""This factor allows for the error of a deviance that is estimated from that sample."""
_LARGEST_SHARE = 1 / 8
"""A sample of levels with more than this share of the rows would save no time."""
_MOST_PILOT_CYCLES = 12
"""A regular fit has ended by then, and a pilot sample that has not is still a fair start."""
_POOR = 3
"""A first cycle with this many times the deviance of equal means has overshot, so those are tried too."""
_GRAZING = 1e-8
"""A row that keeps only this share of its starting distance from the boundary is valid only by rounding."""
_PRIOR_ROWS = 0.1
"""Each level's mean is shrunk towards the overall mean by this many rows, which keeps its link finite."""


class WarmStart(NamedTuple):
    """An earlier fit to the same rows, for a warm start. Column j of the new design was its column `was[j]`, or -1."""

    coefficients: Floats
    gram: Gram
    was: Ints


def level_start(problem: Problem) -> Floats:
    """Coefficients that make the means as nearly equal as the model and offset allow, and all valid."""
    design = problem.design
    ones = design.filled(1.0)
    sums = design.project(ones, ones)
    information = ridged_information(design, sums)
    constant = information.solve(sums.score)
    against_offset = information.solve(design.project(np.copy(problem.offsets)).score)
    candidate = problem.typical_eta * constant - against_offset
    eta = problem.eta(candidate)
    shifts = [0.0]
    for end, _ in problem.edges:
        shifts.append(problem.typical_eta - (eta.max() if end.side > 0 else eta.min()))
    if not problem.edges and problem.offset is not None:
        shifts += [problem.typical_eta - eta.max(), problem.typical_eta - eta.min()]
    starts: list[Floats] = [candidate + shift * constant for shift in shifts]
    deviances = [problem.deviance(problem.eta(start)) for start in starts]
    if math.isfinite(min(deviances)):
        return starts[int(np.argmin(deviances))]
    inside = interior_point(problem) if problem.edges else None
    if inside is None or math.isinf(problem.deviance(problem.eta(inside))):
        raise FitError(
            f"no values of the parameters give every unit a valid {problem.family.name} mean "
            f"under the {problem.link.name} link",
            "Check the offset, put the constant in the model, or choose another link.",
        )
    return inside


def first_cycle(
    problem: Problem, working: Sums, newton: bool = False, tolerance: float = TOLERANCE, as_glim: bool = False
) -> Descent:
    """Takes GLIM's first IRLS cycle, whose normal equations are `working`. If that gives invalid means or is poor, it
    starts from equal means instead. `as_glim` keeps a valid first cycle however poor."""
    information = ridged_information(problem.design, working)
    guide = information if problem.is_linear else None
    descent = Descent(problem, information.solve(working.score), guide, newton, tolerance)
    if not math.isfinite(descent.deviance) or _grazes_an_edge(problem, descent):
        descent = Descent(problem, level_start(problem), None, newton, tolerance)
    elif not (as_glim or problem.is_linear) and problem.design.rows < LARGE:
        level = problem.design.filled(problem.typical_eta)
        if descent.deviance > _POOR * problem.deviance(level):
            other = Descent(problem, level_start(problem), None, newton, tolerance)
            descent = min(descent, other, key=lambda candidate: candidate.deviance)
    if not math.isfinite(descent.deviance):
        raise FitError("the deviance of this model overflows", "Rescale the response, the offset or the variates.")
    descent.cycles = 1
    return descent


def _grazes_an_edge(problem: Problem, descent: Descent) -> bool:
    if not (problem.edges and problem.design.is_small):
        return False
    return problem.strands_a_row(problem.eta(descent.coefficients), problem.starting_eta(), _GRAZING)


def pilot(problem: Problem) -> Problem | None:
    """A weighted sample of the rows, if starting from it would save time."""
    design = problem.design
    return None if design.rows < LARGE or design.levels or problem.is_linear else problem.sampled()


def _level_eta(sample: Problem) -> Floats:
    """η for means that are equal but for the offset, if those must be valid; otherwise the link of the data."""
    if sample.edges or sample.link.has_units:
        return sample.starting_eta()
    return sample.typical_eta + sample.offsets - np.average(sample.offsets, weights=sample.weights)


def level_sums(sample: Problem) -> Sums:
    """The normal equations of a first cycle from equal means, which suit sparse counts better than the data do."""
    return sample.working_sums(_level_eta(sample))


def _fit_roughly(descent: Descent, most_cycles: int) -> None:
    """Fits a sample only until its steps are smaller than its sampling error."""
    descent.run_roughly(most_cycles, descent.problem.design.width)


def from_pilot(sample: Problem, working: Sums) -> tuple[Floats, Information]:
    """The estimates and the expected information of a pilot sample."""
    descent = Descent(sample, ridged_information(sample.design, working).solve(working.score))
    if not descent.deviance < sample.deviance(_level_eta(sample)):
        descent = first_cycle(sample, sample.working_sums())
    _fit_roughly(descent, _MOST_PILOT_CYCLES)
    if not descent.is_exact:
        return descent.coefficients, ridged_information(
            sample.design, sample.evaluate(descent.coefficients, "expected")
        )
    return descent.coefficients, descent.information


def from_earlier_fit(problem: Problem, warm: WarmStart) -> tuple[Floats, Gram] | None:
    """Coefficients and an approximate X'WX, from a fit with some of the same columns."""
    old, gram = warm.was >= 0, warm.gram
    was, width = warm.was[old], len(gram.matrix)
    shared = Gram(gram.matrix[np.ix_(was, was)], gram.cross[:, was], gram.diagonal)
    start = np.concatenate([warm.coefficients[was], warm.coefficients[width:]])
    dropped = np.setdiff1d(np.arange(width), was)
    try:
        if len(dropped):
            # The part of η that the dropped columns gave is regressed on the columns that stay.
            lost = warm.coefficients[dropped]
            projected = np.concatenate([gram.matrix[np.ix_(was, dropped)] @ lost, gram.cross[:, dropped] @ lost])
            start += shared.factorise().solve(projected)
        if old.all():
            return start, shared
        coefficients = np.zeros(problem.design.size)
        coefficients[np.concatenate([old, np.ones(problem.design.levels, bool)])] = start
        sample = pilot(problem)
        sampled = (sample or problem).evaluate(coefficients, "expected").gram
        if sampled is None or sample is None:
            return sampled and (coefficients, sampled)
        # Keep the exact block of the old columns, and take from the sample only how the new depend on them.
        root = Gram(sampled.matrix[np.ix_(old, old)], shared.cross, shared.diagonal).factorise().root
    except NotPositive:
        return None
    between = sampled.matrix[np.ix_(old, ~old)]
    slopes = root @ (root.T @ between)
    matrix = np.empty_like(sampled.matrix)
    matrix[np.ix_(old, old)] = shared.matrix
    matrix[np.ix_(old, ~old)] = exact = shared.matrix @ slopes
    matrix[np.ix_(~old, old)] = exact.T
    matrix[np.ix_(~old, ~old)] = sampled.matrix[np.ix_(~old, ~old)] + slopes.T @ (exact - between)
    return coefficients, sampled._replace(matrix=matrix)


class _Piloted(NamedTuple):
    """`to_beat` is the sample's estimate of the deviance at the start from the level means alone."""

    coefficients: Floats
    to_beat: float


class _LevelMeans:
    """The total weight of each absorbed level, and the link of its `observed` mean."""

    def __init__(self, problem: Problem):
        design, self._problem = problem.design, problem
        self.weights = design.level_counts if problem.weight is None else design.level_sums(problem.weight)
        self.observed = self.linked(
            design.level_sums(problem.y if problem.weight is None else problem.y * problem.weight)
        )

    def linked(self, totals: Floats) -> Floats:
        """The link of each level's mean, shrunk a little towards the overall mean."""
        problem = self._problem
        prior = _PRIOR_ROWS * self.weights.sum() / problem.design.rows
        return problem.starting_eta(means=(totals + prior * problem.typical_mean) / (self.weights + prior))

    def start(self) -> Floats:
        problem, design, effects = self._problem, self._problem.design, self.observed
        if problem.offset is not None:
            effects = effects - design.level_sums(problem.offset * problem.weights) * reciprocal(self.weights)
        return np.concatenate([np.zeros(design.width), effects])


def from_level_means(problem: Problem) -> Floats:
    """Starts each absorbed level at about the mean of its own rows, and the other coefficients at 0."""
    return _LevelMeans(problem).start()


def panel_descent(problem: Problem, newton: bool, tolerance: float, separated: Floats | None = None) -> Descent:
    """Starts a large fit with absorbed levels, where X'WX is costly and one formed far from the optimum guides badly.

    The ordinary coefficients come from a sample of whole levels, and each level's effect from its own mean. Levels that
    the direction `separated` moves are put so far out that they have no weight.
    """
    means, width = _LevelMeans(problem), problem.design.width
    start, sides = means.start(), np.zeros(problem.design.size) if separated is None else separated
    if piloted := _piloted(problem, start, (sides[width:] == 0) & (means.weights > 0)):
        moved = piloted.coefficients
        # Each level moves by the link of its observed mean less that of its fitted mean, which cannot overshoot.
        moved[width:] += means.observed - means.linked(_fitted_totals(problem, moved))
        descent = Descent(problem, np.where(sides, LIMITING_ETA * sides, moved), None, newton, tolerance)
        # An outlier that the sample lacks can make its estimates a poor start.
        if descent.deviance < _LEEWAY * piloted.to_beat:
            return descent
    return Descent(problem, np.where(sides, LIMITING_ETA * sides, start), None, newton, tolerance)


def _piloted(problem: Problem, start: Floats, may_serve: Bools) -> _Piloted | None:
    """`start` with the ordinary coefficients of a sample of levels, and every level shifted by their mean change."""
    design, width = problem.design, problem.design.width
    levels = np.flatnonzero(may_serve)[::_ONE_LEVEL_IN]
    rows = design.level_counts[levels].sum()
    # Under a power link the sample's estimates could put other rows beyond an edge, or across the pole at 0.
    if (
        problem.edges
        or problem.link.has_units
        or not 0 < _ROWS_FOR_A_COLUMN * width <= rows <= _LARGEST_SHARE * design.rows
    ):
        return None
    sample = _of_levels(problem, levels)
    descent = Descent(sample, np.concatenate([start[:width], start[width + levels]]))
    if math.isinf(to_beat := descent.deviance * problem.total_weight / sample.total_weight):
        return None
    _fit_roughly(descent, _MOST_PANEL_CYCLES)
    if not (descent.converged and descent.information.inflation < WELL_CONDITIONED):
        return None
    shift = np.mean(descent.coefficients[width:] - start[width + levels])
    return _Piloted(np.concatenate([descent.coefficients[:width], start[width:] + shift]), to_beat)


def _of_levels(problem: Problem, levels: Ints) -> Problem:
    """The problem for the rows of some levels, which are numbered afresh."""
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
