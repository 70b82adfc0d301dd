"""Fits one model again and again, with the negative binomial's k or the Tweedie power held at different values."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Log
from glimpy.numeric.glm.descent import LARGE, Descent
from glimpy.numeric.glm.optimum import Control, fit
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.start import WarmStart
from glimpy.numeric.support.arrays import Floats

Fitter = Callable[[Problem, Control, Solution | None], tuple[Solution, Floats]]
"""Fits a problem whose shape is held, starting from any fit at another shape. It gives the solution and η."""

_LAST_DECREMENT = 1e-8
"""The last of Newton's steps lowers the deviance by under this share of its mean. It is still taken, so the estimates
are left within about as small a share of a standard error."""
_MOST_STEPS = 12
"""If Newton's method has not ended by then, the fit is made afresh."""


def linear_fit(problem: Problem, control: Control, earlier: Solution | None) -> tuple[Solution, Floats]:
    """The `Fitter` of an ordinary GLM."""
    columns = np.arange(problem.design.width)
    warm = WarmStart(earlier.coefficients, earlier.gram, columns) if earlier and earlier.gram else None
    solution = fit(problem, control, warm)
    return solution, solution.linear_predictor(problem.design) + problem.offsets


class Refit(NamedTuple):
    """A fit at one shape. Unless it `is_complete`, its solution has only its own coefficients and deviance, and the
    rest is that of an earlier fit."""

    problem: Problem
    solution: Solution
    eta: Floats
    is_complete: bool = True


class Refits:
    """Under the log link both errors have a convex deviance, and the shape has no bearing on aliasing or on infinite
    estimates. So once one fit of an ordinary GLM has proved regular, the others need only a few of Newton's steps."""

    def __init__(self, problem: Problem, control: Control, fitter: Fitter):
        self._problem, self._fitter, self._control = problem, fitter, Control(control.cycles, control.newton)
        is_small = problem.design.is_in_memory and problem.design.rows < LARGE
        self._may_step = fitter is linear_fit and problem.link.means is Log and is_small and control.cycles is None

    def _can_step_from(self, near: Refit) -> bool:
        return self._may_step and near.solution.gram is not None and near.solution.limit is None

    def at(self, family: Family, near: Refit | None = None) -> Refit:
        problem = replace(self._problem, family=family)
        if near and self._can_step_from(near):
            with np.errstate(all="ignore"):
                descent = Descent(problem, near.solution.coefficients, newton=True)
                if np.isfinite(descent.deviance):
                    descent.run_roughly(_MOST_STEPS, _LAST_DECREMENT)
            if descent.converged:
                solution = replace(near.solution, coefficients=descent.coefficients, deviance=descent.deviance)
                return Refit(problem, solution, problem.eta(descent.coefficients), is_complete=False)
        return Refit(problem, *self._fitter(problem, self._control, near.solution if near else None))

    def complete(self, family: Family, near: Refit) -> Solution:
        """The fit that is reported, with its own covariance."""
        problem = replace(self._problem, family=family)
        if self._can_step_from(near):
            return fit(problem, Control(eta=near.eta))
        return self._fitter(problem, self._control, near.solution)[0]
