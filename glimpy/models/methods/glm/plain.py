"""The generalized linear model (Nelder and Wedderburn, 1972), by maximum likelihood."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module
from typing import ClassVar

import numpy as np

from glimpy.formatting import significant
from glimpy.models.data.frame import held_differently, same_setting
from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.choosing import named, register
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.fit.refits import Refitter
from glimpy.models.one_predictor.independent_units import IndependentUnits, linear_predictor_type
from glimpy.models.one_predictor.profiles import deviance_limits
from glimpy.models.one_predictor.shapes import fit_with_shape
from glimpy.models.statement.model import ATTACHED, ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, Model, Terms
from glimpy.models.terms.eliminated import absorbs_several
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.glm.start import WarmStart
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.inference import significance
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError
from glimpy.results import Notice

ATTACH_SAMPLE = "$export 'units.parquet' $attach 'units.parquet' $factor a b"
_FURTHER_EXAMPLES = {
    "glm, negative binomial": "$calc y = y * (1 + 3*(x==2)) $error nb $fit a + x",
    "glm, tweedie": "$calc y = (y + x/7) * (y > 3) $error tweedie $fit a + x",
    "glm, attached": f"{ATTACH_SAMPLE} $error p $fit a + x",
}
_ROUNDING_OF_ETA = 3e-16
"""The relative rounding error of a linear predictor, which limits the accuracy of the estimates in an exact fit."""
_FEW_TRIALS = 16
"""With T trials in each level, a binary model's bias is about 1/(T - 1), which is under 7% from here on."""
_MOST_UNITS_JUDGED = 20_000
"""A sample this large gives Pearson's statistic to a few per cent."""
_OVERDISPERSED = 1.5
"""From this ratio of Pearson's statistic to its d.f., standard errors are a fifth too small, which is worth a note."""
_SIGNIFICANT = 3.09
"""The Normal deviate whose upper tail is 0.001."""


@register
class Glm(IndependentUnits):
    name, title = "glm", "a GLM"
    goes_with: ClassVar[tuple[str, ...]] = (ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, ATTACHED)
    example = "$error p $fit a + x"
    takes_two_clusterings = True

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        """No feature asks for a plain GLM. It takes whatever it does not refuse."""
        return not cls.refused(features) if cls is Glm else super().is_chosen_by(features)

    @classmethod
    def examples(cls) -> dict[str, str]:
        return super().examples() | (_FURTHER_EXAMPLES if cls is Glm else {})

    @classmethod
    def tallies_cases(cls, model: Model) -> bool:
        return model.features <= {ELIMINATE, ESTIMATED_K, ESTIMATED_POWER} and len(model.eliminated) < 2

    @classmethod
    def fit(cls, request: Request) -> Fit:
        frame, error = request.frame, request.frame.model.error
        if absorbs_several(frame):
            import_module("glimpy.models.methods.glm.several_factors")
            return named("several factors").fit(request)
        if request.tolerance and frame.census is not None:
            message = "GLIM's stopping rule is not followed for attached data, so the fit goes to full accuracy"
            request.warn(Notice("full-accuracy", message, kind="note"))
        predictor, problem = set_up(request)
        if error.estimates_k or error.estimates_power:
            solution, shape = fit_with_shape(request, problem)
        else:
            solution, shape = optimum.fit(problem, request.control, _warm_start(predictor, request.earlier)), None
        solution = with_df_of_cases(without_rounding(solution, problem), frame)
        return cls(
            frame, predictor, solution, estimated_shape=shape, solved=None if shape else problem
        ).with_kept_sums()

    @property
    def is_iterative(self) -> bool:
        return not (self.model.error.name == "Normal" and self.link.name == "identity")

    def _rounding(self) -> float:
        return super()._rounding() + _ROUNDING_OF_ETA * math.sqrt((self.kept or self.problem).signal)

    def least_deviance(self, problem: Problem, warm: WarmStart | None) -> tuple[float, float]:
        """Solves another problem as this fit's was solved, for its deviance and d.f. alone."""
        return optimum.least_deviance(problem, warm)

    @property
    def refits(self) -> Refits:
        return GlmRefits(self)

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        return deviance_limits(self, self._limits_of, level)

    def _limits_of(self, column: int, step: float, critical: float) -> tuple[float, float]:
        problem, solution, whole = self.problem, self.solution, self.predictor.design
        is_free = ~solution.aliased & (np.arange(whole.width) != column)
        unit_vector, estimate = np.eye(1, whole.size, column)[0], solution.estimates[column]
        design, held_column = whole.keeping(is_free), whole.predict(unit_vector)

        def rise(value: float) -> float:
            """The increase in the scaled deviance when the coefficient is held at this value, as an offset."""
            start = solution.coefficients - value * unit_vector
            warm = WarmStart(start, solution.gram, np.flatnonzero(is_free)) if solution.gram else None
            held = replace(problem, design=design, offset=problem.offsets + value * held_column)
            try:
                return (self.least_deviance(held, warm)[0] - solution.deviance) / self.scale
            except optimum.NotConverged:
                raise
            except FitError:
                return math.inf

        side = math.copysign(1, estimate) if math.isinf(estimate) else 0
        return significance.profile_limits(rise, estimate if math.isfinite(estimate) else 0.0, step, side, critical)

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        yield from self._incidental_warnings()

    def _informative_trials(self) -> Floats:
        """The number of trials in each level of the largest eliminated term whose effect is finite."""
        design, limit = self.predictor.design, self.solution.limit
        trials = design.level_sums(np.array(self.problem.weights))
        return trials[(trials > 0) & (limit.direction[design.width :] == 0 if limit else True)]

    def _incidental_warnings(self) -> Iterator[Notice]:
        """The incidental parameter problem (Neyman and Scott, 1948): with few trials for each eliminated level, the
        other estimates are inconsistent."""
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


def _are_single_events(problem: Problem) -> bool:
    """Whether each count, or each rate times its weight, is 0 or 1, as where follow-up has been split. The time at risk
    then ends at the event, so Pearson's statistic is far above its d.f. even if the model is right."""
    counts = (problem.y, problem.y * problem.weights)
    return any(bool(np.all((own == 0) | np.isclose(own, 1))) for own in counts)


def overdispersion_notes(fit: IndependentUnits, eta_of: Callable[[Ints], Floats] | None = None) -> Iterator[Notice]:
    """Notes where Pearson's statistic is both far and significantly above its d.f. A large fit is judged on a sample.

    `eta_of` gives the linear predictor of some rows, without the offset, where the solution alone cannot.
    """
    frame, model, problem = fit.frame, fit.model, fit.problem
    grouped = model.error.trials is not None and frame.used(frame.totals).max() > 1
    if not (model.error.name == "Poisson" or grouped) or model.scale != 1 or fit.df < 1:
        return
    if model.covariance.is_robust or len(model.terms) < 2:
        return
    rows = np.arange(0, frame.count, frame.count // _MOST_UNITS_JUDGED | 1)
    if frame.count > _MOST_UNITS_JUDGED or not problem.design.is_in_memory:
        problem = problem.take(rows)
    if not grouped and _are_single_events(problem):
        return
    eta = (eta_of(rows) if eta_of else fit.solution.linear_predictor(problem.design)) + problem.offsets
    units = FittedUnits(fit.family, fit.link, problem.y, eta)
    squares = np.nan_to_num(problem.weights * (problem.y - units.mean) ** 2 / units.variance)
    ratio = float(squares.mean()) * frame.count / fit.df
    # This is Wilson and Hilferty's (1931) Normal approximation to the chi-square.
    spread = math.sqrt(2 / (9 * fit.df))
    if ratio >= _OVERDISPERSED and (ratio ** (1 / 3) - 1 + spread**2) / spread > _SIGNIFICANT:
        remedy = "$SCALE PEARSON" if grouped else "$SCALE PEARSON or $ERROR NB"
        message = (
            f"Pearson's chi-square is {significant(ratio, 2)} times its d.f.: "
            f"a term is missing or the data are overdispersed ({remedy})"
        )
        yield Notice("overdispersion", message, kind="note")


class GlmRefits(Refitter[Glm]):
    """Finds a deviance from a warm start, and without a covariance."""

    def deviance_of(self, terms: Terms) -> Residual:
        fit = self.fit
        predictor = type(fit.predictor).of(fit.frame, terms, fit.predictor)
        problem = replace(fit.frame.problem(predictor.design), family=fit.family)
        deviance, df = fit.least_deviance(problem, _warm_start(predictor, fit))
        return Residual(deviance, df + fit.frame.observations - fit.frame.count)


def set_up(request: Request) -> tuple[Predictor, Problem]:
    frame, earlier = request.frame, request.earlier
    predictor = linear_predictor_type(frame).of(frame, frame.model.terms, earlier.predictor if earlier else None)
    return predictor, frame.problem(predictor.design)


def without_rounding(solution: Solution, problem: Problem) -> Solution:
    """Sets the deviance to 0 where it is only the rounding error of an exact fit."""
    return replace(solution, deviance=0.0) if solution.deviance <= problem.rounding_floor else solution


def _warm_start(predictor: Predictor, earlier: Fit | None) -> WarmStart | None:
    """Starting values from an earlier fit to the same data that shares some columns."""
    if earlier is None or earlier.solution.gram is None or earlier.k is not None:
        return None
    frame, coding, old = predictor.frame, predictor.coding, earlier.coding
    if (
        not same_setting(frame, earlier.frame)
        or held_differently(frame, earlier.frame)
        or coding.absorbed != old.absorbed
    ):
        return None
    if any(frame.data[name] is not earlier.frame.data[name] for name in coding.absorbed):
        return None
    before = old.columns(earlier.frame.data)
    old_columns: list[int] = []
    for coded in coding.terms:
        if coded in old.terms and all(frame.data[atom.name] is earlier.frame.data[atom.name] for atom in coded.term):
            old_columns += range(before[coded.term].start, before[coded.term].stop)
        else:
            old_columns += [-1] * coded.width(frame.data)
    shared = sum(column >= 0 for column in old_columns)
    return (
        WarmStart(earlier.solution.coefficients, earlier.solution.gram, np.array(old_columns)) if shared > 1 else None
    )
