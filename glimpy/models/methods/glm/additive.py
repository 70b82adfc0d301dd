"""The generalized additive model, with any independent Normal random terms, by REML (Wood, 2011)."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from glimpy import limits
from glimpy.models.comparison.term_tests import curve_tests, wald_table, wald_test
from glimpy.models.data.frame import Frame
from glimpy.models.data.weights import with_df_of_cases
from glimpy.models.fit import simulation
from glimpy.models.fit.base import Refits, Request
from glimpy.models.fit.choosing import kind_for, register
from glimpy.models.fit.questions.measure import Measure
from glimpy.models.fit.questions.residual_deviance import Residual
from glimpy.models.fit.refits import Refitter
from glimpy.models.methods.glm.plain import ATTACH_SAMPLE, overdispersion_notes, set_up, without_rounding
from glimpy.models.methods.glm.random_terms import RANDOM_PART, RandomPart
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.statement.formula import droppable
from glimpy.models.statement.model import (
    ATTACHED,
    ELIMINATE,
    ESTIMATED_K,
    ESTIMATED_POWER,
    RANDOM,
    SMOOTH,
    Covariance,
    Error,
    Terms,
    has_smooth,
)
from glimpy.models.structures.with_smooths import LogLambdas, WithSmooths, penalties_of, smoothness_of
from glimpy.models.terms.coding import Data
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.groupings import Groupings, vanished_warnings
from glimpy.models.terms.random.levels import levels_of, random_part, scale_model
from glimpy.models.terms.smooths.curves import Curve
from glimpy.models.terms.smooths.knots import with_knots
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.estimators.shape_profile import ShapeEstimate
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.smoothing.fits import Penalties, Smoothed, SmoothGlm
from glimpy.numeric.smoothing.random_effects import RandomDesign, SmoothMixedGlm
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.threads import one_blas_thread
from glimpy.results import Notice, Table
from glimpy.schema import Field, optional

_WORTH_THREADS = 1000
"""From this many columns, the factorisations take long enough to gain by BLAS's threads."""


def _random_design(request: Request, problem: Problem, penalties: Penalties, terms: Groupings) -> RandomDesign:
    model = request.frame.model
    if not (model.reml and model.laplace):
        request.warn(Notice("reml", "beside a smooth, random terms are fitted by REML and Laplace's method"))
    # This refuses a term that cannot be told from the scale.
    scale_model(request.frame, terms.levels)
    is_constrained = problem.is_constrained or len(penalties.constraints) > 0
    random = RandomDesign.beside(problem.design, terms.groupings, terms.places, is_constrained)
    hint = "Beside a smooth, only the intercepts of the largest random factor are free."
    limits.SMOOTHED.check(random.design.width, hint)
    limits.ELIMINATED_CELLS.check(random.design.levels * random.design.width, "Use fewer terms.")
    return random


def _fitted(glm: SmoothGlm, error: Error) -> tuple[Smoothed, ShapeEstimate | None]:
    if error.estimates_k or error.estimates_power:
        return glm.fit_with_k() if error.estimates_k else glm.fit_with_power()
    return glm.fit(error.parameter if error.name == "Tweedie" else None), None


@register
@dataclass(frozen=True, eq=False, repr=False)
class Additive(WithSmooths, IndependentUnits):
    """With `random` terms, its deviance, likelihood and fitted values are conditional on their estimated effects."""

    random: RandomPart | None = field(default=None, kw_only=True)

    name, title = "smooth", "a model with a smooth"
    chosen_by, goes_with = (SMOOTH,), (ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, RANDOM, ATTACHED)
    example = "$error p $fit a + %smooth(x,4)"

    @classmethod
    def examples(cls) -> dict[str, str]:
        mixed, attached = "$random b $fit a + %smooth(x,4)", f"{ATTACH_SAMPLE} {cls.example}"
        return super().examples() | {"smooth, mixed": mixed, "smooth, attached": attached}

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("random", optional(RANDOM_PART))]

    @classmethod
    def fit(cls, request: Request) -> Self:
        return cls.with_smoothness_chosen(request._replace(frame=with_knots(request.frame)))

    @classmethod
    def smoothed(cls, request: Request, held: LogLambdas) -> Self:
        (predictor, problem), frame, model = set_up(request), request.frame, request.frame.model
        curves, design = predictor.curves(), predictor.design
        penalties = penalties_of(curves, predictor.monotone_curves(), design.size, design.width, held)
        terms = Groupings(frame) if model.random else None
        whole = _random_design(request, problem, penalties, terms) if terms else None
        random: RandomPart | None = None
        is_wide = (whole or predictor).design.width >= _WORTH_THREADS
        with np.errstate(all="ignore"), nullcontext() if is_wide else one_blas_thread():
            if terms and whole:
                mixed = SmoothMixedGlm(problem, whole, penalties, model.scale, request.control)
                found, shape = _fitted(mixed, model.error)
                random = RandomPart.of(terms, mixed.random, found.scale)
            else:
                cases = frame.used(frame.cases) if frame.is_tallied else None
                found, shape = _fitted(SmoothGlm(problem, penalties, model.scale, request.control, cases), model.error)
        return cls(
            frame,
            predictor,
            with_df_of_cases(without_rounding(found.solution, problem), frame),
            smoothness=smoothness_of(curves, found),
            estimated_shape=shape,
            solved=None if shape else problem,
            random=random,
        ).with_kept_sums()

    def scores_along(self, curve: Curve) -> tuple[Floats, Floats]:
        scores = rowwise(lambda fit: fit.frame.used(fit.units.score * fit.frame.weights), self._used_fits)
        return scores, rowwise(lambda fit: fit.frame.used(fit.iterative_weights), self._used_fits)

    # The covariance

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        """The variances of random terms depend on the scale, so such a fit cannot be restated."""
        return self if self.random else super().with_scale(scale, pearson)

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        if self.random and choice != Covariance():
            raise Unavailable("a mixed model with a smooth has its own covariance", "Clear $COVARIANCE.")
        if choice.kind == "OBSERVED":
            raise Unavailable(f"{self.title} has no covariance from the observed information", "Clear $COVARIANCE.")
        if choice.is_robust and self.coding.absorbed:
            message = f"{self.title} has no robust covariance beside an eliminated factor"
            raise Unavailable(message, "Put that factor in the formula, or use %NS.")
        return self if self.random else super().with_covariance(choice, clusters)

    @property
    def _is_stationary(self) -> bool:
        """The scores sum to the gradient of the penalty, and not to 0."""
        return False

    @property
    def _sampling_root(self) -> Floats:
        return self.sandwich_root

    # Each unit, and new ones

    @lazy
    def eta(self) -> Floats:
        return self._fixed_eta() + self.random.eta if self.random else self._fixed_eta()

    @lazy
    def predictor_variances(self) -> Floats:
        if not self.random:
            return super().predictor_variances
        return np.where(np.isfinite(self.eta), self.random.unit_variances * self.scale, np.nan)

    @lazy
    def leverages(self) -> Floats:
        return np.nan_to_num(self.random.unit_variances * self.iterative_weights) if self.random else super().leverages

    @lazy
    def _random_slopes(self) -> list[list[str]]:
        """The variates of each random term."""
        return [[a.name for a in random.term if not self.frame.data[a.name].factor] for random in self.model.random]

    @property
    def dispersion_names(self) -> list[str]:
        return list(dict.fromkeys(name for names in self._random_slopes for name in names))

    def _new_dispersions(self, data: Data, count: int) -> tuple[Floats | float, Floats | float]:
        slopes = (math.prod(data[name].values for name in names) for names in self._random_slopes)
        variances = np.exp(self.random.variances.values) if self.random else ()
        return self.scale, sum(slope**2 * variance for slope, variance in zip(slopes, variances))

    def _eta_of(self, new: Frame) -> Floats:
        return super()._eta_of(new) + random_part(self.frame, self.random and self.random.effects, new)

    def simulated(self, generator: "np.random.Generator") -> Floats:
        eta, deviations = self._fixed_eta(), np.exp(self.random.variances.values / 2) if self.random else ()
        for term, deviation in zip(self.model.random, deviations):
            levels = levels_of(self.frame, term)
            eta = eta + levels.predictor(generator.normal(0, deviation, len(levels.labels)))
        return simulation.responses_at(self, self.frame.used(eta), generator)

    # Comparison with other models

    @property
    def compares_by_deviance(self) -> bool:  # type: ignore[override]
        return not self.random

    @property
    def measure(self) -> Measure:
        return Measure(f"{super().measure.words} given the random effects") if self.random else super().measure

    @property
    def refits(self) -> Refits:
        if self.random:
            raise Unavailable("its deviance is not a likelihood to compare", "$ANODEV DROP tests its terms.")
        return _Refits(self)

    def term_tests(self, digits: int) -> Table | None:
        if not self.random:
            return None
        terms = droppable(self.model.terms)
        tests = [wald_test(self, term) for term in terms if not has_smooth(term)]
        return wald_table([*tests, *(test for term in terms for test in curve_tests(self, term))], digits)

    # What is shown with it

    def other_estimates(self, digits: int) -> list[Table]:
        if not self.random:
            return super().other_estimates(digits)
        labels, values, _ = self.random.variances
        with_errors = self.smoothed(Request(self.frame), {}) if self.random.dispersion_errors is None else self
        assert with_errors.random and with_errors.random.dispersion_errors is not None
        is_estimated = np.append(not self.is_scaled, np.isfinite(values))
        errors = np.where(is_estimated, with_errors.random.dispersion_errors, np.nan)
        dispersions = Estimates(("PHI", *labels), np.append(np.log(self.scale), values), errors)
        return [*super().other_estimates(digits), dispersions.as_dispersions(digits)]

    def random_effects(self, digits: int) -> Table:
        if not self.random:
            return super().random_effects(digits)
        return self.random.effects.table("random", "random effects, on the scale of the linear predictor", digits)

    @property
    def criterion_notes(self) -> list[str]:
        note = "the AIC is conditional: it is of the likelihood given the random effects, with the effective d.f."
        return [note] if self.random else []

    @property
    def prediction_notes(self) -> list[str]:
        note = "random effects are at 0 on the scale of the linear predictor"
        return [note] if self.random else super().prediction_notes

    def _remedy_for_infinity(self) -> str:
        return ""

    def advice(self) -> Iterator[Notice]:
        yield from super().advice()
        if not self.random:
            yield from overdispersion_notes(self)

    def warnings(self) -> Iterator[Notice]:
        yield from super().warnings()
        if self.random:
            labels, values, _ = self.random.variances
            yield from vanished_warnings([label for label, value in zip(labels, values) if math.isinf(value)])


class _Refits(Refitter[Additive]):
    def deviance_of(self, terms: Terms) -> Residual:
        """The curves that are left keep their smoothing parameters."""
        model = self.fit.model._replace(terms=terms).holding_shape(self.fit.shape)
        return self.fit.with_smoothing_parameters_held(model, kind_for(model.features)).residual
