"""The plain generalized linear model, by maximum likelihood."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from glimpy.formatting import significant
from glimpy.models.data.frame import Frame, same_setting
from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.choosing import kind_for, register, several_factors
from glimpy.models.fit.residual_deviance import Residual
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.one_predictor.profiles import LeastDeviance, deviance_limits
from glimpy.models.statement.model import ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, Model, Terms
from glimpy.models.terms.eliminated import absorbs_several
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.start import Warm
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.inference import significance
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice

_MOST_UNITS_JUDGED = 20_000
"""A sample this large gives Pearson's statistic to a few per cent."""
_FEW_TRIALS = 16
"""With T trials a level, the bias of a binary model is about 1/(T - 1): under 7% from here on."""


@register
@dataclass(frozen=True, eq=False, repr=False)
class Glm(IndependentUnits):
    """`solved` is the problem that was fitted, where that is still at hand."""

    solved: Problem | None = field(default=None, kw_only=True)

    name, title = "glm", "a GLM"
    goes_with: ClassVar[tuple[str, ...]] = (ELIMINATE,)
    example = "$error p $fit a + x"
    takes_two_clusterings = True

    @classmethod
    def tallies_cases(cls, model: Model) -> bool:
        return model.features <= {ELIMINATE, ESTIMATED_K, ESTIMATED_POWER} and len(model.eliminated) < 2

    @classmethod
    def fit(cls, request: Request) -> Fit:
        if absorbs_several(request.frame):
            return several_factors(request.frame.model).fit(request)
        predictor, problem = set_up(request)
        solution = optimum.fit(problem, request.control, _warm(predictor, request.earlier))
        solution = with_df_of_cases(without_rounding(solution, problem), request.frame)
        return cls(request.frame, predictor, solution, solved=problem)

    @lazy
    def problem(self) -> Problem:
        return self.solved or super().problem

    @property
    def is_iterative(self) -> bool:
        return not (self.model.error.name == "Normal" and self.link.name == "identity")

    def _rounding(self) -> float:
        return super()._rounding() + 3e-16 * math.sqrt(self.problem.signal)

    @property
    def refits(self) -> Refits:
        return GlmRefits(self)

    @property
    def null_deviance(self) -> Residual:
        return GlmRefits(self).deviance_of(self.model.null_terms)

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        return deviance_limits(self, self._limits, level)

    def _limits(self, column: int, step: float, critical: float) -> tuple[float, float]:
        deviance_at, estimate = self._holding(column), self.solution.estimates[column]
        side = math.copysign(1, estimate) if math.isinf(estimate) else 0
        centre = estimate if math.isfinite(estimate) else 0.0

        def rise(value: float) -> float:
            return (deviance_at(value) - self.solution.deviance) / self.scale

        return significance.profile_limits(rise, centre, step, side, critical)

    def _holding(self, column: int) -> LeastDeviance:
        problem, solution, whole = self.problem, self.solution, self.predictor.design
        free, unit = ~solution.aliased & (np.arange(whole.width) != column), np.eye(1, whole.size, column)[0]
        design, held = whole.keeping(free), whole.predict(unit)

        def least_deviance(value: float) -> float:
            moved = solution.coefficients - value * unit
            warm = Warm(moved, solution.gram, np.flatnonzero(free)) if solution.gram else None
            try:
                smaller = replace(problem, design=design, offset=problem.offsets + value * held)
                return optimum.least_deviance(smaller, warm)[0]
            except optimum.NotConverged:
                raise
            except FitError:
                return math.inf

        return least_deviance

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        yield from self._incidental_warnings()

    def _informative_trials(self) -> Floats:
        """In each level of the largest eliminated term that has a finite effect."""
        design, limit = self.predictor.design, self.solution.limit
        trials = design.level_sums(np.array(self.problem.weights))
        return trials[(trials > 0) & (limit.direction[design.width :] == 0 if limit else True)]

    def _incidental_warnings(self) -> Iterator[Notice]:
        """Each eliminated level is estimated from its own few trials, and the errors of those do not average out."""
        if not (self.family.has_trials and self.coding.absorbed and self.labels):
            return
        informative = self._informative_trials()
        if len(informative) > 1 and (each := float(informative.mean())) < _FEW_TRIALS:
            message = (
                f"the eliminated levels have only {significant(each, 2)} trials each, so the estimates are biased away "
                f"from 0 by roughly {100 / max(each - 1, 1):.0f}%, however many levels there are; try $RANDOM"
            )
            yield Notice("incidental-parameters", message)

    def advice(self) -> Iterator[Notice]:
        return overdispersion_notes(self)


def overdispersion_notes(fit: IndependentUnits, eta_of: Callable[[Ints], Floats] | None = None) -> Iterator[Notice]:
    """Pearson's statistic is at least 1.5 times its d.f., with p below 0.001. A large fit is judged on a sample.
    `eta_of` gives the predictor of some rows, without the offset, where the solution alone cannot."""
    frame, model, problem = fit.frame, fit.model, fit.problem
    grouped = model.error.trials is not None and frame.used(frame.totals).max() > 1
    if not (model.error.name == "Poisson" or grouped) or model.scale != 1 or fit.df < 1:
        return
    if model.covariance.is_robust or len(model.terms) < 2:
        return
    rows = np.arange(0, frame.count, frame.count // _MOST_UNITS_JUDGED | 1)
    if frame.count > _MOST_UNITS_JUDGED or not problem.design.is_in_memory:
        problem = problem.take(rows)
    eta = (eta_of(rows) if eta_of else fit.solution.linear_predictor(problem.design)) + problem.offsets
    units = FittedUnits(fit.family, fit.link, problem.y, eta)
    squares = np.nan_to_num(problem.weights * (problem.y - units.mean) ** 2 / units.variance)
    ratio = float(squares.mean()) * frame.count / fit.df
    # Wilson and Hilferty's Normal approximation to the chi-square.
    spread = math.sqrt(2 / (9 * fit.df))
    if ratio >= 1.5 and (ratio ** (1 / 3) - 1 + spread**2) / spread > 3.09:
        remedy = "$SCALE PEARSON" if grouped else "$SCALE PEARSON or $ERROR NB"
        message = (
            f"Pearson's chi-square is {significant(ratio, 2)} times its d.f.: "
            f"a term is missing or the data are overdispersed ({remedy})"
        )
        yield Notice("overdispersion", message, kind="note")


def held_shape_notes(fit: Fit, digits: int) -> list[str]:
    error = fit.model.error
    name = "k" if error.estimates_k else "the power" if error.estimates_power else ""
    return [f"{name} is held at {significant(fit.shape or 0, digits)}"] if name else []


class GlmRefits:
    def __init__(self, fit: Glm):
        self.fit = fit

    def deviance_of(self, terms: Terms) -> Residual:
        fit = self.fit
        predictor = type(fit.predictor).of(fit.frame, terms, fit.predictor)
        problem = replace(fit.frame.problem(predictor.design), family=fit.family)
        deviance, df = optimum.least_deviance(problem, _warm(predictor, fit))
        return Residual(deviance, df + fit.frame.observations - fit.frame.count)

    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> Fit:
        model = frame.model._replace(terms=terms).holding_shape(self.fit.shape if hold_shape else None)
        other = kind_for((frame := replace(frame, model=model)).features).fit(Request(frame, earlier=self.fit))
        return other.checked_for_comparison()

    def notes(self, digits: int) -> list[str]:
        return held_shape_notes(self.fit, digits)

    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        return iter(())


def set_up(request: Request) -> tuple[Predictor, Problem]:
    frame, earlier = request.frame, request.earlier
    predictor = Predictor.of(frame, frame.model.terms, earlier.predictor if earlier else None)
    return predictor, frame.problem(predictor.design)


def without_rounding(solution: Solution, problem: Problem) -> Solution:
    """The deviance of an exact fit is 0."""
    return replace(solution, deviance=0.0) if solution.deviance <= problem.rounding_floor else solution


def _warm(predictor: Predictor, earlier: Fit | None) -> Warm | None:
    """A start from an earlier fit that shares some columns."""
    if earlier is None or earlier.solution.gram is None or earlier.k is not None:
        return None
    frame, coding, old = predictor.frame, predictor.coding, earlier.coding
    if not same_setting(frame, earlier.frame) or coding.absorbed != old.absorbed:
        return None
    if any(frame.data[name] is not earlier.frame.data[name] for name in coding.absorbed):
        return None
    before = old.columns(earlier.frame.data)
    was: list[int] = []
    for coded in coding.terms:
        same = coded in old.terms and all(frame.data[a.name] is earlier.frame.data[a.name] for a in coded.term)
        was += range(before[coded.term].start, before[coded.term].stop) if same else [-1] * coded.width(frame.data)
    shared = sum(column >= 0 for column in was)
    return Warm(earlier.solution.coefficients, earlier.solution.gram, np.array(was)) if shared > 1 else None
