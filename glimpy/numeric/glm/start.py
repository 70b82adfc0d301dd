"""Valid starting values, and cheap approximations to begin a large fit with."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, Information, NotPositive
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.glm.constraints import interior_point
from glimpy.numeric.glm.descent import LARGE, Descent, steady_information
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError


class Warm(NamedTuple):
    """An earlier fit to the same rows. Column j of the new design was its column `was[j]`, or -1 if new."""

    coefficients: Floats
    gram: Gram
    was: Ints


def level_start(problem: Problem) -> Floats:
    """Coefficients that make the means as nearly equal as the model allows, and all valid."""
    design = problem.design
    ones = design.filled(1.0)
    sums = design.project(ones, ones)
    information = steady_information(design, sums)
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


def first_cycle(problem: Problem, working: Sums, newton: bool, tolerance: float, as_glim: bool = False) -> Descent:
    """GLIM's first cycle where that gives valid means, else a level start; `as_glim` keeps it however poor."""
    information = steady_information(problem.design, working)
    guide = information if problem.is_linear else None
    descent = Descent(problem, information.solve(working.score), guide, newton, tolerance)
    if not math.isfinite(descent.deviance) or _grazes_an_edge(problem, descent):
        descent = Descent(problem, level_start(problem), None, newton, tolerance)
    elif not (as_glim or problem.is_linear) and problem.design.rows < LARGE:
        level = problem.design.filled(problem.typical_eta)
        if descent.deviance > 3 * problem.deviance(level):
            other = Descent(problem, level_start(problem), None, newton, tolerance)
            descent = min(descent, other, key=lambda candidate: candidate.deviance)
    if not math.isfinite(descent.deviance):
        raise FitError("the deviance of this model overflows", "Rescale the response, the offset or the variates.")
    descent.cycles = 1
    return descent


def _grazes_an_edge(problem: Problem, descent: Descent) -> bool:
    """Whether a row is valid only by rounding."""
    if not problem.edges or not problem.design.is_small:
        return False
    return problem.strands_a_row(problem.eta(descent.coefficients), problem.starting_eta(), 1e-8)


def pilot(problem: Problem) -> Problem | None:
    """A sample to start from, where that would save time."""
    design = problem.design
    return None if design.rows < LARGE or design.levels or problem.is_linear else problem.sampled()


def _level_eta(sample: Problem) -> Floats:
    """Equal means but for the offset, where those are valid; else the data's own."""
    if sample.edges or sample.link.has_units:
        return sample.starting_eta()
    return sample.typical_eta + sample.offsets - np.average(sample.offsets, weights=sample.weights)


def level_sums(sample: Problem) -> Sums:
    """For a first cycle from equal means. With sparse counts that lands far nearer than one from the data."""
    return sample.working_sums(_level_eta(sample))


def settle(descent: Descent, most_cycles: int) -> None:
    """Fits a sample only until its steps are smaller than its sampling error."""
    descent.run_roughly(most_cycles, descent.problem.design.width)


def from_pilot(sample: Problem, working: Sums) -> tuple[Floats, Information]:
    descent = Descent(sample, steady_information(sample.design, working).solve(working.score))
    if not descent.deviance < sample.deviance(_level_eta(sample)):
        descent = first_cycle(sample, sample.working_sums(), False, 1e-6)
    settle(descent, 12)
    if not descent.is_exact:
        return descent.coefficients, steady_information(
            sample.design, sample.evaluate(descent.coefficients, "expected")
        )
    return descent.coefficients, descent.information


def from_earlier_fit(problem: Problem, warm: Warm) -> tuple[Floats, Gram] | None:
    """Coefficients and an approximate X'WX from a fit with some of the same columns."""
    old, gram = warm.was >= 0, warm.gram
    was, width = warm.was[old], len(gram.matrix)
    shared = Gram(gram.matrix[np.ix_(was, was)], gram.cross[:, was], gram.diagonal)
    start = np.concatenate([warm.coefficients[was], warm.coefficients[width:]])
    dropped = np.setdiff1d(np.arange(width), was)
    try:
        if len(dropped):
            # The columns that stay take over what they can of the linear predictor of those that go.
            lost = warm.coefficients[dropped]
            pull = np.concatenate([gram.matrix[np.ix_(was, dropped)] @ lost, gram.cross[:, dropped] @ lost])
            start += shared.factorise().solve(pull)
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
