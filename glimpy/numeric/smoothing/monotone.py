"""The least penalised deviance among the coefficients for which no combination in some rows is negative."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, Information, NotPositive
from glimpy.numeric.glm.constraints import constrained_step, nearest_step
from glimpy.numeric.glm.optimum import MOST_CYCLES
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.smoothing.criterion import Local
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_AT_ZERO = 1e-7
"""Of the greatest combination in the free fit."""


class Constrained(NamedTuple):
    """The `binding` rows are those at 0."""

    coefficients: Floats
    binding: Floats
    converged: bool = True


def _steadied(gram: Gram) -> Information:
    """With as small a ridge as it needs."""
    for ridge in (0.0, 1e-8, 1e-4, 1.0, 1e4):
        with suppress(NotPositive):
            return gram.factorise(ridge)
    raise FitError("the weights of this fit overflow", "Rescale the response or the variates.")


def constrained(
    local_at: Callable[[Floats], Local | None],
    penalty: Quadratic,
    rows: Floats,
    free: Floats,
    level: Callable[[], Floats],
    problem: Problem | None = None,
) -> Constrained:
    """`free` is the minimum with no constraints, and `level` gives coefficients at which all the rows are 0.
    A GLM's `problem` has the edges of the valid means."""
    rows = rows[rows.any(axis=1)]
    rows = np.pad(rows / np.linalg.norm(rows, axis=1, keepdims=True), ((0, 0), (0, len(free) - rows.shape[1])))
    if (rows @ free >= 0).all():
        return Constrained(free, rows[:0])

    def value(local: Local) -> float:
        return local.deviance + penalty.value(local.coefficients)

    def step_from(local: Local) -> tuple[Floats, float]:
        """With the fall that it promises."""
        at = local.coefficients
        score, gram = local.score - penalty.gradient(at), penalty.stiffened(local.gram)
        information = _steadied(gram)

        def solver(information: Information, score: Floats, outward: Floats, room: Floats) -> Floats:
            return nearest_step(information, score, np.vstack([-rows, outward]), np.append(rows @ at, room))

        if problem and problem.is_constrained:
            step = constrained_step(problem, at, information, score, solver)
        else:
            step = solver(information, score, rows[:0], np.zeros(0))
        return step, float(score @ step)

    def ended(coefficients: Floats, converged: bool) -> Constrained:
        zero = _AT_ZERO * np.abs(rows @ free).max()
        is_binding = rows @ coefficients < zero
        is_flat = rows.any(axis=0) & ~rows[~is_binding].any(axis=0)
        # One level's curve may be flat because its own slope cancels a common one.
        is_flat &= np.abs(rows * coefficients).max(axis=0) < 100 * zero
        return Constrained(np.where(is_flat, 0, coefficients), rows[is_binding], converged)

    if (here := local_at(level())) is None:
        raise FitError("no monotone curve with valid fitted values was found", "Choose a link such as the log.")
    for _ in range(MOST_CYCLES):
        (step, promise), at = step_from(here), here.coefficients
        if promise <= 1e-13 * abs(value(here)):
            return ended(at + step if local_at(at + step) else at, True)
        for share in 0.5 ** np.arange(40):
            trial = local_at(at + share * step)
            if trial and value(trial) <= value(here) - 0.1 * share * promise:
                break
        else:
            return ended(at, promise < 1e-9 * abs(value(here)))
        here = trial
    return ended(here.coefficients, False)
