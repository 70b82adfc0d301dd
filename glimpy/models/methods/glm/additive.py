"""The generalized additive model: a GLM with smooths."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.choosing import kind_for, register
from glimpy.models.fit.residual_deviance import KEPT_PENALTIES, Residual
from glimpy.models.methods.glm.plain import held_shape_notes, overdispersion_notes, set_up, without_rounding
from glimpy.models.one_predictor.estimated_power import WithPower
from glimpy.models.statement.model import ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, SMOOTH, Covariance, Terms
from glimpy.models.structures.with_smooths import Sizes, WithSmooths, penalties_of, smoothness_of
from glimpy.models.terms.smooths.curves import Curve
from glimpy.models.terms.smooths.knots import with_knots
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.smoothing import shapes
from glimpy.numeric.smoothing.fits import Penalties, Smoothed, SmoothGlm
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.threads import one_blas_thread
from glimpy.results import Notice


def smoothed_with_shape(request: Request, problem: Problem, penalties: Penalties) -> tuple[Smoothed, dict[str, Any]]:
    """And the fields of the fit for any k or power that was estimated."""
    model = request.frame.model
    with np.errstate(all="ignore"), one_blas_thread() if problem.design.width < 1000 else nullcontext():
        glm = SmoothGlm(problem, penalties, model.scale, request.control)
        if model.error.estimates_k:
            found, k, error = shapes.with_k(glm)
            return found, {"estimated_k": k, "k_error": error}
        if model.error.estimates_power:
            found, power, error = shapes.with_power(glm)
            return found, {"power": power, "power_error": error}
        return glm.finish(
            *glm.choose(glm.problem, model.error.parameter if model.error.name == "Tweedie" else None)
        ), {}


@register
@dataclass(frozen=True, eq=False, repr=False)
class Additive(WithSmooths, WithPower):
    name, title = "smooth", "a model with a smooth"
    chosen_by: ClassVar[tuple[str, ...]] = (SMOOTH,)
    goes_with: ClassVar[tuple[str, ...]] = (ELIMINATE, ESTIMATED_K, ESTIMATED_POWER)
    example = "$error p $fit a + %smooth(x,4)"

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        return features.issuperset(cls.chosen_by)

    @classmethod
    def fit(cls, request: Request) -> Self:
        return cls.with_smoothness_chosen(request._replace(frame=with_knots(request.frame)))

    @classmethod
    def smoothed(cls, request: Request, held: Sizes) -> Self:
        (predictor, problem), frame = set_up(request), request.frame
        curves, design = predictor.curves(), predictor.design
        penalties = penalties_of(curves, predictor.monotone_curves(), design.size, design.width, held)
        found, shape = smoothed_with_shape(request, problem, penalties)
        solution = without_rounding(found.solution, problem)
        return cls(frame, predictor, solution, smoothness=smoothness_of(curves, found), **shape)

    @property
    def unit_scores(self) -> tuple[Floats, Floats]:
        frame = self.frame
        return frame.used(self.units.score * frame.weights), frame.used(self.iterative_weights)

    def scores_along(self, curve: Curve) -> tuple[Floats, Floats]:
        return self.unit_scores

    @property
    def refits(self) -> Refits:
        return _Refits(self)

    @property
    def null_deviance(self) -> Residual | None:
        try:
            return _Refits(self).deviance_of(self.model.null_terms)
        except Fault:
            return None

    def with_covariance(self, choice: Covariance, clusters: Ints | None) -> Self:
        if choice.kind == "OBSERVED":
            raise Unavailable(f"{self.title} has no covariance from the observed information", "Clear $COVARIANCE.")
        if choice.is_robust and self.coding.absorbed:
            message = f"{self.title} has no robust covariance beside an eliminated factor"
            raise Unavailable(message, "Put that factor in the formula, or use %NS.")
        return super().with_covariance(choice, clusters)

    @lazy
    def _sampling_root(self) -> Floats:
        solution, scores = self.solution, np.nan_to_num(self.unit_scores[0]) * self._inflation()
        return Sandwich(self.predictor.design, solution.root, solution.level_variances, scores, self.clusters).root

    def _remedy_for_infinity(self) -> str:
        return ""

    def advice(self) -> Iterator[Notice]:
        yield from super().advice()
        yield from overdispersion_notes(self)


class _Refits:
    def __init__(self, fit: Additive):
        self._fit = fit

    def deviance_of(self, terms: Terms) -> Residual:
        model = self._fit.model._replace(terms=terms).holding_shape(self._fit.shape)
        return self._fit.at_this_smoothness(model, kind_for(model.features)).residual

    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> Fit:
        model = frame.model._replace(terms=terms, covariance=Covariance())
        model = model.holding_shape(self._fit.shape if hold_shape else None)
        return kind_for(model.features).fit(Request(replace(frame, model=model))).checked_for_comparison()

    def notes(self, digits: int) -> list[str]:
        return [*held_shape_notes(self._fit, digits), KEPT_PENALTIES]

    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        return iter(())
