"""The least penalised deviance among the coefficients for which no combination in some rows is negative."""

from collections.abc import Callable

import numpy as np

from glimpy.numeric.arrays import Floats
from glimpy.numeric.deferred import optimize
from glimpy.numeric.design.information import Information, NotPositive
from glimpy.numeric.failure import FitError
from glimpy.numeric.penalised.quadratic import Quadratic
from glimpy.numeric.smoothing.criterion import Local
from glimpy.numeric.solver.optimum import MOST_CYCLES
from glimpy.numeric.solver.solution import full_root

_AT_ZERO = 1e-7
"""Of the size of the coefficients, in standard errors."""


def _projected(target: Floats, information: Information, rows: Floats) -> tuple[Floats, Floats]:
    """The nearest coefficients that obey the rows, in the metric of the information; and the rows that bind.

    The multipliers of a projection on a cone solve a least-squares problem in which none is negative.
    """
    whitened = rows @ information.root
    whitened /= np.linalg.norm(whitened, axis=1, keepdims=True)
    position = np.linalg.solve(information.root, target[: len(information.root)])
    multipliers = optimize.nnls(whitened.T, -position, maxiter=100 * len(rows))[0]
    move = multipliers @ whitened
    return target + full_root(information) @ move, rows[
        whitened @ (position + move) < _AT_ZERO * np.linalg.norm(position)
    ]


def constrained(
    local_at: Callable[[Floats], Local | None], penalty: Quadratic, free: Floats, rows: Floats
) -> tuple[Floats, Floats, bool]:
    """From the `free` minimum: the coefficients, the rows that bind, and whether it converged."""
    binding = rows[:0]
    if (rows @ free[: rows.shape[1]] >= 0).all():
        return free, binding, True

    def proposed(local: Local) -> tuple[Floats, Floats, Floats]:
        score = local.score - penalty.gradient(local.coefficients)
        try:
            information = penalty.stiffened(local.gram).factorise()
        except NotPositive:
            information = penalty.stiffened(local.gram).factorise(ridge=1.0)
        return *_projected(local.coefficients + information.solve(score), information, rows), score

    start = local_at(free)
    level = np.where(np.pad(rows.any(axis=0), (0, len(free) - rows.shape[1])), 0, free)
    here = (start and local_at(proposed(start)[0])) or local_at(level)
    if here is None:
        raise FitError("no monotone curve with valid fitted values was found", "Choose a link such as the log.")
    for _ in range(MOST_CYCLES):
        target, binding, score = proposed(here)
        step, value = target - here.coefficients, here.deviance + penalty.value(here.coefficients)
        if (promise := float(score @ step)) <= 1e-13 * abs(value):
            return target if local_at(target) else here.coefficients, binding, True
        for share in 0.5 ** np.arange(30):
            trial = local_at(here.coefficients + share * step)
            if trial and trial.deviance + penalty.value(trial.coefficients) <= value - 0.1 * share * promise:
                break
        else:
            return here.coefficients, binding, promise < 1e-9 * abs(value)
        here = trial
    return here.coefficients, binding, False
