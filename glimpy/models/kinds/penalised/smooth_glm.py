"""The generalized additive model: a GLM with smooths."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from glimpy.models.choosing import register
from glimpy.models.fit import Request
from glimpy.models.kinds.glms.glm import overdispersion_notes, set_up, without_rounding
from glimpy.models.shared.estimated_power import WithPower
from glimpy.models.smooths.curves import curves_of
from glimpy.models.smooths.monotone import held_curves
from glimpy.models.smooths.with_smooths import Sizes, WithSmooths, penalties_of, smoothness_of
from glimpy.models.statement import ELIMINATE, ESTIMATED_K, ESTIMATED_POWER, SMOOTH, Covariance
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.arrays import Floats, Ints
from glimpy.numeric.deferred import lazy
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.smoothing import shapes
from glimpy.numeric.smoothing.fits import Penalties, Smoothed, SmoothGlm
from glimpy.numeric.solver.problem import Problem
from glimpy.numeric.threads import one_blas_thread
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
    def smoothed(cls, request: Request, held: Sizes) -> Self:
        (predictor, problem), frame = set_up(request), request.frame
        curves, design = curves_of(predictor.coding, frame.data), predictor.design
        penalties = penalties_of(curves, held_curves(predictor.coding, frame), design.size, design.width, held)
        found, shape = smoothed_with_shape(request, problem, penalties)
        solution = without_rounding(found.solution, problem)
        return cls(frame, predictor, solution, smoothness=smoothness_of(curves, found), **shape)

    @property
    def unit_scores(self) -> tuple[Floats, Floats]:
        frame = self.frame
        return frame.used(self.units.score * frame.weights), frame.used(self.iterative_weights)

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
