"""The generalized additive model: a GLM with smooths."""

import math
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from glimpy.formatting import significant
from glimpy.models.choosing import register
from glimpy.models.fit import Fit, Request
from glimpy.models.kinds.glms.glm import overdispersion_notes, set_up, without_rounding
from glimpy.models.kinds.penalised.with_smooths import Sizes, WithSmooths, penalties_of, smoothness_of
from glimpy.models.shared.independent_units import IndependentUnits
from glimpy.models.smooths.curves import curves_of
from glimpy.models.statement import ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, SMOOTH, Covariance
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.arrays import Floats, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.distributions.families import Family, tweedie
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.smoothing import shapes
from glimpy.numeric.smoothing.fits import Penalties, Smoothed, SmoothGlm
from glimpy.numeric.solver.problem import Problem
from glimpy.numeric.threads import one_blas_thread
from glimpy.results import Notice
from glimpy.schema import AMOUNT, NUMBER, Field, fields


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
class Additive(WithSmooths, IndependentUnits):
    """`power` is the Tweedie's, where it was estimated."""

    power: float | None = field(default=None, kw_only=True)
    power_error: float = field(default=math.nan, kw_only=True)

    name, title = "smooth", "a model with a smooth"
    chosen_by: ClassVar[tuple[str, ...]] = (SMOOTH,)
    goes_with: ClassVar[tuple[str, ...]] = (ELIMINATE, ESTIMATED_K, ESTIMATED_POWER)
    example = "$error p $fit a + %smooth(x,4)"

    @classmethod
    def smoothed(cls, request: Request, held: Sizes) -> Self:
        (predictor, problem), frame = set_up(request), request.frame
        curves, design = curves_of(predictor.coding, frame.data), predictor.design
        found, shape = smoothed_with_shape(request, problem, penalties_of(curves, design.size, design.width, held))
        solution = without_rounding(found.solution, problem)
        return cls(frame, predictor, solution, smoothness=smoothness_of(curves, found), **shape)

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), *fields(power=AMOUNT, power_error=NUMBER)]

    @property
    def unit_scores(self) -> tuple[Floats, Floats]:
        frame = self.frame
        return frame.used(self.units.score * frame.weights), frame.used(self.iterative_weights)

    @property
    def shape(self) -> float | None:
        return self.power or super().shape

    @property
    def tweedie_power(self) -> float:
        return self.power or super().tweedie_power

    @lazy
    def family(self) -> Family:
        return tweedie(self.power) if self.power else super().family

    @lazy
    def scale(self) -> float:
        return self._tweedie_scale[0] if self.power and not self.model.pearson else super().scale

    @property
    def parameter_count(self) -> float:
        return super().parameter_count + (self.power is not None)

    def is_comparable_with(self, other: Fit) -> bool:
        return self.power is None and super().is_comparable_with(other)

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

    def notes(self, digits: int) -> list[str]:
        error = f" (s.e. {significant(self.power_error, digits)})" * math.isfinite(self.power_error)
        return [
            *super().notes(digits),
            *([f"Tweedie power {significant(self.power, digits)}{error}"] if self.power else []),
        ]

    def advice(self) -> Iterator[Notice]:
        yield from super().advice()
        yield from overdispersion_notes(self)
