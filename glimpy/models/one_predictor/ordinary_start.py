"""Fits the fixed part alone, as the starting point for a model with correlated units or modelled dispersions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import unit_list
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.statement.model import IN_PARAMETERS
from glimpy.models.terms.predictors import NonlinearPredictor, Predictor
from glimpy.numeric.design.aliasing import find_aliasing
from glimpy.numeric.estimators.gauss_newton import Linearised, fit_nonlinear
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution


class Start(NamedTuple):
    """Units that the fixed terms send to a limit are fitted exactly there, whatever else the model holds. So `frame`,
    `problem` and `solution` leave them out. The `whole` solution includes them."""

    predictor: Predictor
    frame: Frame
    problem: Problem
    solution: Solution
    whole: Solution

    @property
    def linearised(self) -> Linearised | None:
        return self.predictor.linearised if isinstance(self.predictor, NonlinearPredictor) else None

    def for_all_units(self, solution: Solution) -> Solution:
        """Puts the infinite estimates back into a solution of the `problem`."""
        whole = self.whole
        if whole.limit is None:
            return solution
        return replace(solution, aliased=whole.aliased, null_space=whole.null_space, df=whole.df, limit=whole.limit)


def ordinary_start(request: Request) -> Start:
    frame, control = request.frame, optimum.Control(eta=request.control.eta)
    if frame.model.predictor:
        nonlinear = NonlinearPredictor.at_start(frame)
        problem = frame.problem(nonlinear.design)
        solution = fit_nonlinear(problem, nonlinear.linearised, nonlinear.values, control)
        has_run_off = solution.aliased.any() and not find_aliasing(nonlinear.design).aliased.any()
        if has_run_off and IN_PARAMETERS in frame.model.features:
            # One curve for all the groups may have no finite estimates, although their own curves do.
            solution = replace(solution, coefficients=nonlinear.values, converged=False)
        elif solution.aliased.any():
            raise Fault(
                "the data cannot tell the parameters of this predictor apart",
                "Remove one, or give other starting values.",
            )
        return Start(nonlinear, frame, problem, solution, solution)
    predictor = Predictor.of(frame, frame.model.terms)
    problem = frame.problem(predictor.design)
    whole = optimum.fit(problem, control)
    if whole.limit is None:
        return Start(predictor, frame, problem, whole, whole)
    gone, rest = whole.limit.rows, np.setdiff1d(np.arange(frame.count), whole.limit.rows)
    if whole.limit.df < 1 or not np.isin(problem.y[gone], [end.mean for end in problem.ends]).all():
        message = (
            "the fixed terms alone have no finite estimate: "
            f"the fitted values go to their limit at {unit_list(frame.units_of(gone))}"
        )
        raise Fault(message, "Merge or drop the levels concerned, or give those units weight 0.")
    finite = replace(whole, limit=None, df=whole.limit.df)
    return Start(predictor, replace(frame, rows=frame.units_of(rest)), problem.take(rest), finite, whole)
