"""Iteratively reweighted least squares (IRLS) with no safeguards, cycle for cycle as GLIM ran it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, find_aliasing
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_GLIM_CYCLES = 10
"""This was GLIM's own limit on the number of cycles."""
_DEVIANCE_ROUNDING = 1e-14
"""A change in the deviance below this share of the working response's weighted mean square is only rounding error."""
_CONVERGED = 1e-17
"""Without GLIM's rule, it stops once a step's weighted sum of squares is this share of the scale."""
_STALLED = 1e-12
"""This larger share will do in the last cycle, or once the steps have stopped shrinking."""
_STEP_ROUNDING = 1e-26
"""A step whose weighted sum of squares is this share of the working response's is only rounding error."""
_DRIFT = 1e-4
"""A step that moves any η by this share of the largest working response has not converged, however small its weight."""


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

    With a `tolerance` it stops by GLIM's rule, on the relative change in the deviance. Otherwise it stops when the
    estimates no longer move. Standard errors come from the weights of the last cycle.
    """
    working = update(None)
    basis: Basis | None = None
    design, previous, moved, drifts = None, None, math.inf, False
    for cycle in range(1, cycles + 1):
        if basis is None or working.design is not design:
            design, basis = working.design, find_aliasing(working.design)
        sums = basis.design.project(working.weights * working.response, working.weights)
        information = ridged_information(basis.design, sums)
        coefficients = information.solve(sums.score)
        residual = working.response - basis.design.predict(coefficients)
        # One step of iterative refinement removes the rounding error of the normal equations.
        coefficients += information.solve(basis.design.project(working.weights * residual).score)
        original = basis.original(coefficients)
        signal = float(working.weights @ working.response**2)
        before, moved_before = working.deviance, moved
        if previous is not None:
            move = design.predict(original - previous)
            moved = float(working.weights @ move**2)
            drifts = np.abs(move).max() > _DRIFT * np.abs(working.response).max()
        previous, working = original, update(original)
        watch(cycle, working.deviance)
        if tolerance:
            change = abs(working.deviance - before)
            converged = cycle > 1 and (
                change < tolerance * abs(working.deviance) or change < _DEVIANCE_ROUNDING * signal / len(residual)
            )
        else:
            scale = float(np.mean(working.weights * residual**2))
            enough = (_STALLED if cycle == cycles or moved >= moved_before else _CONVERGED) * scale
            converged = moved <= enough + _STEP_ROUNDING * signal and not drifts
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
        return iterate(update, control.cycles or _GLIM_CYCLES, tolerance, control.watch)
