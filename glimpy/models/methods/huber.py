"""Huber's robust regression, as MASS's rlm has it: $METHOD HUBER."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import counted, significant
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit, Refits, Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.prediction import Prediction
from glimpy.models.fit.refits import Refitter
from glimpy.models.methods.glm.plain import set_up
from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.one_predictor.profiles import deviance_limits
from glimpy.models.statement.model import METHOD, Terms
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import lacks
from glimpy.numeric.estimators.huber import CORNER, fit_huber, robustness_weights
from glimpy.numeric.glm.optimum import DEFAULTS
from glimpy.numeric.glm.solution import row_variances
from glimpy.numeric.inference import covariance, significance
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.schema import NUMBER, Field


@register
@dataclass(frozen=True, eq=False, repr=False)
class Huber(IndependentUnits):
    """`deviation` is the robust estimate of the standard deviation, by which a residual is judged to be large."""

    deviation: float = field(kw_only=True)

    name, title, chosen_by = "huber", "Huber's method", (METHOD + "HUBER",)
    example = "$calc y = y + 20*(%cu(1) == 6) $method huber $fit a + x"
    compares_by_deviance = False

    simulated = lacks("Huber's method gives no distribution to draw responses from", "Leave out (parametric).")
    comparable_likelihoods = lacks(
        "Huber's estimates maximise no likelihood, and each fit has its own scale; use $ANODEV"
    )

    @classmethod
    def dumped(cls) -> list[Field]:
        return [*super().dumped(), Field("deviation", NUMBER)]

    @classmethod
    def fit(cls, request: Request, deviation: float | None = None) -> "Huber":
        model, (predictor, problem) = request.frame.model, set_up(request)
        if not problem.is_linear or model.error.name != "Normal":
            raise Fault("Huber's method is for the Normal error with the identity link", "$METHOD FISHER clears it.")
        solution, found = fit_huber(problem, request.control, deviation or (model.scale and math.sqrt(model.scale)))
        return cls(request.frame, predictor, solution, deviation=found)

    def with_scale(self, scale: float | None, pearson: bool) -> Self:
        """The estimates depend on the scale, so a new one holds only from the next fit."""
        return self

    @lazy
    def _residuals(self) -> Floats:
        return self.frame.used(self.pearson_residuals)

    @lazy
    def _clipped(self) -> Floats:
        return np.clip(self._residuals, -CORNER * self.deviation, CORNER * self.deviation)

    @lazy
    def _counts(self) -> Floats:
        return self.frame.used(self.frame.multiplicities)

    def _share(self, chosen: Bools) -> float:
        return float(np.average(chosen, weights=self._counts))

    @lazy
    def _share_within(self) -> float:
        return self._share(self._clipped == self._residuals)

    @property
    def is_scaled(self) -> bool:
        return False

    @property
    def shown_scale(self) -> float:
        return self.deviation**2

    @lazy
    def scale(self) -> float:
        """The divisor that gives a change in deviance an F distribution (Schrader and Hettmansperger, 1980)."""
        return float(self._counts @ self._clipped**2) / (self.df * self._share_within or math.nan)

    @lazy
    def scales(self) -> Floats:
        return np.broadcast_to(self.shown_scale, self.frame.length)

    @lazy
    def iterative_weights(self) -> Floats:
        return self.frame.everywhere(
            self.frame.used(self.frame.prior) * robustness_weights(self._residuals, self.deviation), 0
        )

    @lazy
    def leverages(self) -> Floats:
        """The leverages are those of least squares."""
        variances = row_variances(self.predictor.design, self.solution.root, self.solution.level_variances)
        return self.frame.everywhere(np.minimum(variances * self.frame.used(self.frame.prior), 1), 0)

    @lazy
    def root(self) -> Floats:
        share, count = self._share_within, self.frame.count
        if not self.model.covariance.is_robust:
            # This is Huber's (1981) small-sample correction K for the number of parameters.
            correction = 1 + (count - self.df) * (1 - share) / ((count - 1) * share) if self.df * share else math.nan
            return self.solution.root * math.sqrt(self.scale / (share or math.nan)) * correction
        bread = covariance.observed(self.predictor.design, self.problem.weights * (self._clipped == self._residuals))
        scores = self._counts * np.sqrt(self.frame.used(self.frame.precisions)) * self._clipped
        return covariance.Sandwich(
            self.predictor.design, bread, np.zeros(0), scores, self.clusters, correction=self._correction
        ).root

    @property
    def log_likelihood(self) -> float:
        return math.nan

    @property
    def refits(self) -> Refits:
        return _Refits(self)

    def change_from(self, before: Fit) -> tuple[float, str] | None:
        if not isinstance(before, Huber):
            return None
        earlier = Huber.fit(Request(before.frame), self.deviation)
        return self.residual.change_from(earlier.solution.deviance), "deviance at this scale"

    def profile_limits(self, level: float) -> tuple[Floats, Floats]:
        problem, whole = self.problem, self.predictor.design

        def search(column: int, step: float, critical: float) -> tuple[float, float]:
            design = whole.keeping(~self.solution.aliased & (np.arange(whole.width) != column))
            held = whole.predict(np.eye(1, whole.size, column)[0])

            def rise(value: float) -> float:
                smaller = replace(problem, design=design, offset=problem.offsets + value * held)
                deviance = fit_huber(smaller, DEFAULTS, self.deviation).solution.deviance
                return (deviance - self.solution.deviance) / self.scale

            return significance.profile_limits(rise, self.solution.coefficients[column], step, 0, critical)

        return deviance_limits(self, search, level)

    def _new_dispersions(self, data: Data, count: int) -> tuple[Floats | float, Floats | float]:
        return self.shown_scale, 0.0

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        lower, upper, notes = super().observation_limits(data, found)
        beyond = self._share(np.abs(self._residuals) > np.max(found.critical) * self.deviation)
        note = f"the limits are for a new unit that is no outlier; {beyond:.0%} of those in the fit lie further out"
        return lower, upper, [*notes, note]

    def notes(self, digits: int) -> list[str]:
        down = counted(int(np.sum(self._clipped != self._residuals)), "unit")
        deviation = significant(self.deviation, digits)
        own = f"Huber's estimates, with a robust standard deviation of {deviation}; %WT shows {down} weighted down"
        return [own, *super().notes(digits)[1:]]


class _Refits(Refitter[Huber]):
    def fitted(self, frame: Frame, terms: Terms, hold_shape: bool = False) -> Fit:
        return Huber.fit(Request(replace(frame, model=frame.model._replace(terms=terms))), self.fit.deviation)

    def notes(self, digits: int) -> list[str]:
        return [f"the robust standard deviation is held at {significant(self.fit.deviation, digits)}"]
