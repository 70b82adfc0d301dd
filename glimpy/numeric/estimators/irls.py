"""Plain iterative weighted least squares, cycle for cycle as GLIM ran it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, examine
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.descent import steady_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError


class Working(NamedTuple):
    """One cycle's regression: its design, its response and weights, and the deviance before it."""

    design: Design
    response: Floats
    weights: Floats
    deviance: float


class InvalidMeans(FitError):
    """A cycle led to fitted values that the error does not allow."""


def iterate(
    update: Callable[[Floats | None], Working],
    cycles: int,
    tolerance: float | None,
    watch: Callable[[int, float], None],
) -> Solution:
    """`update` takes a cycle's coefficients, or None at the start, and gives the next regression.

    With a `tolerance` it stops by GLIM's rule; without, when the estimates no longer move. Standard errors
    come from the weights of the last cycle.
    """
    working = update(None)
    basis: Basis | None = None
    design, previous, moved, drifts = None, None, math.inf, False
    for cycle in range(1, cycles + 1):
        if basis is None or working.design is not design:
            design, basis = working.design, examine(working.design)
        sums = basis.design.project(working.weights * working.response, working.weights)
        information = steady_information(basis.design, sums)
        coefficients = information.solve(sums.score)
        residual = working.response - basis.design.predict(coefficients)
        coefficients += information.solve(basis.design.project(working.weights * residual).score)
        original = basis.original(coefficients)
        signal = float(working.weights @ working.response**2)
        before, moved_before = working.deviance, moved
        if previous is not None:
            move = design.predict(original - previous)
            moved = float(working.weights @ move**2)
            drifts = np.abs(move).max() > 1e-4 * np.abs(working.response).max()
        previous, working = original, update(original)
        watch(cycle, working.deviance)
        if tolerance:
            change = abs(working.deviance - before)
            converged = cycle > 1 and (
                change < tolerance * abs(working.deviance) or change < 1e-14 * signal / len(residual)
            )
        else:
            scale = float(np.mean(working.weights * residual**2))
            enough = (1e-12 if cycle == cycles or moved >= moved_before else 1e-17) * scale
            converged = moved <= enough + 1e-26 * signal and not drifts
        if converged:
            break
    assert basis is not None
    solution = Solution.assemble(basis, coefficients, information, 0.0, cycle, converged)
    return replace(solution, deviance=working.deviance)


def classic(problem: Problem, control: Control, tolerance: float) -> Solution:
    def update(coefficients: Floats | None) -> Working:
        if coefficients is None:
            eta = problem.starting_eta() if control.eta is None else control.eta
        else:
            eta = problem.confine(problem.eta(coefficients))
        score, weights = problem.family.scoring(problem.y, problem.link.means(eta))
        deviance = problem.deviance(eta)
        if math.isinf(deviance) or not np.isfinite(weights).all():
            raise InvalidMeans("GLIM's iteration left the valid fitted values")
        response = eta - problem.offsets + np.divide(score, weights, out=np.zeros(len(eta)), where=weights > 0)
        return Working(problem.design, response, weights * problem.weights, deviance)

    with np.errstate(all="ignore"):
        return iterate(update, control.cycles or 10, tolerance, control.watch)
