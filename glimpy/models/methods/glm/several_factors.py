"""A GLM with several large eliminated terms, all absorbed. No feature chooses it: a GLM hands over to it by size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from glimpy.formatting import listed
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.residual_deviance import Residual
from glimpy.models.methods.glm.plain import Glm, GlmRefits, overdispersion_notes, without_rounding
from glimpy.models.methods.glm.tweedie import Tweedie
from glimpy.models.one_predictor.absorbed_variances import CrossedVariances
from glimpy.models.one_predictor.estimated_power import check_variation
from glimpy.models.one_predictor.profiles import LeastDeviance
from glimpy.models.statement.model import Terms
from glimpy.models.terms.absorbed_predictor import CrossedPredictor, are_moved
from glimpy.models.terms.coding import Coding, Data
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.eliminated_factors import optimum
from glimpy.numeric.eliminated_factors.crossed import crossed
from glimpy.numeric.estimators.estimating_k import fit_with_k
from glimpy.numeric.estimators.estimating_power import fit_with_power
from glimpy.numeric.glm.optimum import Control, NotConverged
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice
from glimpy.schema import TEXT, TRUTH, Field

_SAMPLE = "$calc g = %gl(2,1) : h = 1 + (y > 12) $factor g 900 h 800 $eliminate g + h"
_MOST_PROFILED = 100_000
"""Units. A profile takes about ten fits for each estimate."""
_DOUBTS = {
    "equations": "the equations for the eliminated levels were not solved to full accuracy",
    "separation": "some fitted values are near their limits, and whether every estimate is finite could not be told",
}


class _Fitter:
    """Fits one problem after another on the same design, each from the last, and remembers their doubts."""

    def __init__(self, eta: Floats | None):
        self._eta, self.has_exact_df, self.doubt = eta, True, ""

    def __call__(self, problem: Problem, control: Control, earlier: Solution | None = None) -> tuple[Solution, Floats]:
        found = optimum.fit(problem, control._replace(eta=self._eta))
        self._eta, self.has_exact_df, self.doubt = found.eta, found.has_exact_df, found.doubt
        return found.solution, found.eta


@register
@dataclass(frozen=True, eq=False, repr=False)
class SeveralFactors(CrossedVariances, Glm):
    """Its d.f. are a lower bound unless it `has_exact_df`. `doubt` is a key of `_DOUBTS`, or empty."""

    has_exact_df: bool = field(default=True, kw_only=True)
    doubt: str = field(default="", kw_only=True)

    name, title = "several factors", "a GLM with several large eliminated terms"
    example = f"{_SAMPLE} $error p $fit a + x"

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("has_exact_df", TRUTH), Field("doubt", TEXT)]

    @classmethod
    def predictor_of(cls, frame: Frame, coding: Coding, solution: Solution) -> Predictor:
        return CrossedPredictor(frame, coding)

    @classmethod
    def fit(cls, request: Request) -> Fit:
        frame, fitter = request.frame, _Fitter(request.control.eta)
        predictor = CrossedPredictor.of(frame, frame.model.terms)
        solution, own = cls._estimate(request, frame.problem(predictor.design), fitter)
        return cls(frame, predictor, solution, has_exact_df=fitter.has_exact_df, doubt=fitter.doubt, **own)

    @classmethod
    def _estimate(cls, request: Request, problem: Problem, fitter: _Fitter) -> tuple[Solution, dict[str, Any]]:
        if request.frame.model.error.estimates_k:
            solution, k, error = fit_with_k(problem, request.control, fitter)
            return without_rounding(solution, problem), {"estimated_k": k, "k_error": error}
        return without_rounding(fitter(problem, request.control)[0], problem), {"solved": problem}

    @property
    def _crossed_predictor(self) -> CrossedPredictor:
        assert isinstance(self.predictor, CrossedPredictor)
        return self.predictor

    def _fixed_eta(self) -> Floats:
        """The rows that rest on an edge are put on it."""
        eta, rows = super()._fixed_eta(), self.frame.units_of(self.solution.edge_rows)
        if len(rows):
            edges = np.array([end.eta for end, _ in self.problem.edges])
            eta[rows] = edges[np.argmin(np.abs(eta[rows, None] - edges), axis=1)]
        return eta

    def advice(self) -> Iterator[Notice]:
        return overdispersion_notes(self, lambda rows: self._crossed_predictor.own_eta(self.solution, rows))

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        eta, design = self.predictor.at(data, count, self.solution)
        return np.where(are_moved(design, self.solution.null_space), np.nan, eta), design

    @property
    def refits(self) -> Refits:
        return _Refits(self)

    @property
    def null_deviance(self) -> Residual:
        return self.refits.deviance_of(())

    @property
    def default_limits(self) -> str:
        return "a profile of so large a fit is slow ($INTERVAL PROFILE gives it)" * (self.frame.count > _MOST_PROFILED)

    def _holding(self, column: int) -> LeastDeviance:
        problem, whole = self.problem, self.predictor.design
        design = whole.keeping(~self.solution.aliased & (np.arange(whole.width) != column))
        held = whole.predict(np.eye(1, whole.size, column)[0])

        def least_deviance(value: float) -> float:
            try:
                return _converged(replace(problem, design=design, offset=problem.offsets + value * held)).deviance
            except NotConverged:
                raise
            except FitError:
                return math.inf

        return least_deviance

    def _informative_trials(self) -> Floats:
        design, weights = crossed(self.predictor.design), np.array(self.problem.weights)
        if self.solution.limit:
            weights[self.solution.limit.rows] = 0
        trials = design.level_sums(weights)[design.spans[0]]
        return trials[trials > 0]

    def _remedy_for_infinity(self) -> str:
        assert self.solution.limit
        design = crossed(self.predictor.design)
        gone = (design.take(self.solution.limit.rows).level_counts == design.level_counts) & (design.level_counts > 0)
        counts = zip(self._crossed_predictor.absorbed, (int(gone[span].sum()) for span in design.spans))
        whole = [f"{count:,} of {'.'.join(coding.absorbed)}" for coding, count in counts if count]
        return f" Levels set aside whole: {listed(whole)}" if whole else ""

    def notes(self, digits: int) -> list[str]:
        return [*super().notes(digits), *["the d.f. are a lower bound"] * (not self.has_exact_df)]

    def warnings(self) -> Iterator[Notice]:
        for notice in super().warnings():
            is_explained = notice.code == "not-converged" and self.doubt in _DOUBTS
            yield (
                Notice(notice.code, f"{_DOUBTS[self.doubt]}; do not rely on these estimates")
                if is_explained
                else notice
            )
        if not self.has_exact_df:
            message = (
                "the d.f. are a lower bound: the eliminated terms may share more than the connected sets of their "
                "pairs show, and an estimated scale would then be too large"
            )
            yield Notice("df-bound", message)


@register
@dataclass(frozen=True, eq=False, repr=False)
class SeveralFactorsTweedie(SeveralFactors, Tweedie):
    name, title = "several factors tweedie", "a Tweedie model with several large eliminated terms"
    chosen_by = ()
    example = f"{_SAMPLE} $calc y = (y + x/7) * (y > 3) $error tweedie $scale 1 $fit a + x"

    @classmethod
    def _estimate(cls, request: Request, problem: Problem, fitter: _Fitter) -> tuple[Solution, dict[str, Any]]:
        check_variation(problem, fitter(problem, Control())[0].df)
        solution, power, error = fit_with_power(problem, request.control, request.frame.model.scale, fitter)
        return solution, {"power": power, "power_error": error}


def _converged(problem: Problem) -> Solution:
    solution = optimum.fit(problem).solution
    if not solution.converged:
        raise NotConverged("one of the models to be compared did not converge", "Fit it alone to see why.")
    return solution


class _Refits(GlmRefits):
    def deviance_of(self, terms: Terms) -> Residual:
        frame = self.fit.frame
        solution = _converged(replace(frame.problem(CrossedPredictor.of(frame, terms).design), family=self.fit.family))
        return Residual(solution.deviance, solution.df)
