"""Firth's (1993) reduction of bias, which also keeps every estimate finite."""

import math
from dataclasses import replace

import numpy as np

from glimpy.numeric.design.aliasing import examine
from glimpy.numeric.design.information import Information
from glimpy.numeric.glm.descent import steady_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution, full_root, row_variances
from glimpy.numeric.glm.start import first_cycle
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError


def fit_firth(problem: Problem, control: Control) -> Solution:
    """Solves X'(u + h b / 2) = 0, where u is the score, h the leverage and b = d log|dμ/dη| / dη."""
    basis = examine(problem.design)
    problem, design = problem.on(basis.design), basis.design

    def state(coefficients: Floats) -> tuple[float, Floats, float, Information] | None:
        """The size of the adjusted score, the step that it asks for, the deviance and the information."""
        sums = problem.evaluate(coefficients, "expected")
        if math.isinf(sums.deviance):
            return None
        information, means = steady_information(design, sums), problem.means(coefficients)
        leverage = problem.curvature("expected", means) * row_variances(
            design, full_root(information), information.variances
        )
        score = sums.score + design.project(leverage * means.link_curvature / 2).score
        step = information.solve(score)
        return float(step @ score), step, sums.deviance, information

    coefficients = first_cycle(problem, problem.working_sums(control.eta), False, 1e-6).coefficients
    current = state(coefficients)
    if current is None:
        raise FitError("Firth's method found no valid start", "Try $METHOD FISHER.")
    length, cycle = 1.0, 1
    while current[0] > 1e-20 and cycle < (control.cycles or 1000) and length > 1e-8:
        step = current[1] * length / max(1.0, math.sqrt(current[0]) / 2)
        trial = state(coefficients + step)
        # The adjusted score need not be a gradient, so a step is judged by whether it overshoots.
        if trial is None or (trial[0] > current[0] and _reverses(problem, step, trial[1])):
            length /= 2
            continue
        length = length * 0.7 if _reverses(problem, step, trial[1]) else min(1.0, length * 1.2)
        coefficients, current, cycle = coefficients + step, trial, cycle + 1
        control.watch(cycle, current[2])
    solution = Solution.assemble(basis, coefficients, current[3], current[2], cycle, current[0] <= 1e-14)
    edge_rows = np.flatnonzero(problem.on_edge(problem.eta(coefficients)))
    return replace(solution, edge_rows=edge_rows)


def _reverses(problem: Problem, step: Floats, following: Floats) -> bool:
    return bool(problem.design.predict(step) @ problem.design.predict(following) < 0)
