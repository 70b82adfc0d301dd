"""Firth's (1993) bias reduction, by quasi-Fisher scoring on adjusted scores. It keeps every estimate finite."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.design.information import Information
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution, full_root, row_variances
from glimpy.numeric.glm.start import first_cycle
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_MOST_CYCLES = 1000
"""Convergence is only linear, and is slow where leverages are near 1."""
_START_TOLERANCE = 1e-6
"""The first cycle is only a start, so it needs no more accuracy than this."""
_SOLVED = 1e-20
"""The iteration goes on until the decrement is this small, which is its rounding error."""
_CONVERGED = 1e-14
"""One that stalls has still converged below this decrement, within 1e-7 of a standard error."""
_SHORTEST = 1e-8
"""The iteration has stalled once its steps are cut to this share of their length."""
_LONGEST = 2.0
"""No step is longer than this many standard errors."""
_SHRINK = 0.7
"""Steps are shortened by this factor after one that overshoots."""
_GROW = 1.2
"""Otherwise they are lengthened by this one, up to their full length."""


class _Iterate(NamedTuple):
    """`step` solves for the adjusted score U, and `decrement` is U' I⁻¹ U."""

    coefficients: Floats
    step: Floats
    decrement: float
    deviance: float
    information: Information


def _iterate_at(problem: Problem, coefficients: Floats) -> _Iterate | None:
    """None where the means are not valid."""
    design, sums = problem.design, problem.evaluate(coefficients, "expected")
    if math.isinf(sums.deviance):
        return None
    information, means = ridged_information(design, sums), problem.means(coefficients)
    variances = row_variances(design, full_root(information), information.variances)
    score = (
        sums.score + design.project(problem.curvature("expected", means) * variances * means.link_curvature / 2).score
    )
    step = information.solve(score)
    return _Iterate(coefficients, step, float(step @ score), sums.deviance, information)


def fit_firth(problem: Problem, control: Control) -> Solution:
    """Solves X'(u + h b / 2) = 0, where u is the score, h the leverage and b = d log|dμ/dη| / dη.

    The adjusted score need not be a gradient, so there is no objective for a line search. A step is judged instead by
    whether the next one turns back.
    """
    basis = find_aliasing(problem.design)
    problem = problem.on(basis.design)
    start = first_cycle(problem, problem.working_sums(control.eta), False, _START_TOLERANCE).coefficients
    if (here := _iterate_at(problem, start)) is None:
        raise FitError("Firth's method found no valid start", "Try $METHOD FISHER.")
    length, cycle = 1.0, 1
    while here.decrement > _SOLVED and cycle < (control.cycles or _MOST_CYCLES) and length > _SHORTEST:
        step = here.step * length / max(1.0, math.sqrt(here.decrement) / _LONGEST)
        trial = _iterate_at(problem, here.coefficients + step)
        overshoots = trial is not None and problem.design.predict(step) @ problem.design.predict(trial.step) < 0
        if trial is None or (overshoots and trial.decrement > here.decrement):
            length /= 2
            continue
        here, cycle, length = trial, cycle + 1, length * _SHRINK if overshoots else min(1.0, length * _GROW)
        control.watch(cycle, here.deviance)
    converged = here.decrement <= _CONVERGED
    solution = Solution.assemble(basis, here.coefficients, here.information, here.deviance, cycle, converged)
    return replace(solution, edge_rows=np.flatnonzero(problem.on_edge(problem.eta(here.coefficients))))
