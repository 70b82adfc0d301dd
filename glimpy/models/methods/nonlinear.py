"""$NLFIT: a generalised nonlinear model, whose predictor is any expression in named parameters."""

from collections.abc import Iterator

import numpy as np

from glimpy.formatting import listed
from glimpy.models.fit.base import USE_HISTORY, Fit, Request
from glimpy.models.fit.choosing import register
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.one_predictor.profiles import deviance_limits
from glimpy.models.one_predictor.shapes import fit_with_shape
from glimpy.models.statement.model import BOUNDS, ELIMINATE, ESTIMATED_K, NLFIT
from glimpy.models.terms.predictors import NonlinearPredictor
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.estimators.gauss_newton import GaussNewton, fit_nonlinear
from glimpy.numeric.estimators.nonlinear_profile import LimitSearch
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Notice

_ZERO_ROUNDING = 1e-12
"""A constrained parameter is shown as 0 if its effect on the predictor is below this share of `Problem.unit`."""


@register
class Nonlinear(IndependentUnits):
    name, title = "nonlinear", "a nonlinear predictor"
    chosen_by, goes_with = (NLFIT,), (ESTIMATED_K, BOUNDS)
    refusals = (("$ELIMINATE cannot go with a nonlinear predictor", (ELIMINATE,)),)
    example = "$parameter p=4 q=0.3 s=0 $nlfit p * %exp(q*x) + s * (a==2)"

    takes_two_clusterings = True
    refits = lacks("a nonlinear predictor has no terms", USE_HISTORY)

    @classmethod
    def fit(cls, request: Request) -> Fit:
        frame, start = request.frame, NonlinearPredictor.at_start(request.frame)

        def fitter(problem: Problem, control: Control, earlier: Solution | None) -> tuple[Solution, Floats]:
            values = earlier.coefficients if earlier else start.values
            solution = fit_nonlinear(problem, start.linearised, values, control, start.bounds)
            return solution, start.linearised(solution.coefficients)[0] + problem.offsets

        solution, shape = fit_with_shape(request, frame.problem(start.design), fitter)
        return cls(frame, NonlinearPredictor(frame, solution.coefficients), solution, estimated_shape=shape)

    @lazy
    def _fitted(self) -> NonlinearPredictor:
        return NonlinearPredictor(self.frame, self.solution.coefficients)

    @property
    def _is_held(self) -> Bools:
        """Which parameters are fixed by a bound, or by the boundary of the valid means, and so have no variance."""
        return np.asarray(~self.solution.root.any(axis=1) & ~self.aliased)

    @lazy
    def estimates(self) -> Floats:
        """The boundary of the valid means may fix a parameter at 0, but the solver reaches that only to rounding."""
        estimates = super().estimates
        is_zero = np.abs(estimates) * self.predictor.design.spreads < _ZERO_ROUNDING * self.problem.unit
        return np.where(self._is_held & is_zero, 0, estimates)

    @lazy
    def standard_errors(self) -> Floats:
        return np.where(self._is_held, np.nan, super().standard_errors)

    def _roots(self, gradients: Floats) -> Floats:
        roots = super()._roots(gradients)
        is_held = np.asarray(gradients.any(axis=1) & ~(gradients @ self.solution.root).any(axis=1))
        return np.where(is_held[:, None], np.nan, roots)

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        on_bounds = (self._fitted.values == self._fitted.bounds).any(axis=0)
        if held := [label for label, is_held in zip(self.labels, on_bounds) if is_held]:
            message = (
                f"the best fit has {listed(held)} on a bound; standard errors hold it there, and $INTERVAL does not"
            )
            yield Notice("boundary", message, {"parameters": held})

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        fitted, solution = self._fitted, self.solution
        if not solution.converged:
            raise Unavailable("a profile needs a fit that has converged")
        solver = GaussNewton(self.problem, fitted.linearised, fitted.values, fitted.bounds)

        def search(column: int, step: float, critical: float) -> tuple[float, float]:
            lower, upper = (
                LimitSearch(solver, solution, column, critical**2 * self.scale, side).find(step) for side in (-1, 1)
            )
            return lower, upper

        return deviance_limits(self, search, level)
