"""Smooths in Cox's model and in ordinal models."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from glimpy.models.choosing import register
from glimpy.models.fit import Request
from glimpy.models.frame import Frame
from glimpy.models.kinds.responses.cox import Cox
from glimpy.models.kinds.responses.ordinal import Ordinal
from glimpy.models.likelihoods.by_likelihood import ByLikelihood
from glimpy.models.likelihoods.several_predictors import SeveralPredictors
from glimpy.models.residual import Residual
from glimpy.models.smooths.curves import curves_of
from glimpy.models.smooths.monotone import held_curves
from glimpy.models.smooths.with_smooths import Sizes, WithSmooths, penalties_of, smoothness_of
from glimpy.models.statement import DISPERSION, ELIMINATE, ERROR, SMOOTH, Model
from glimpy.numeric.arrays import Floats
from glimpy.numeric.deferred import lazy
from glimpy.numeric.likelihood.independent_units import UnitByUnit
from glimpy.numeric.smoothing.fits import smooth_likelihood
from glimpy.numeric.threads import one_blas_thread


@dataclass(frozen=True, eq=False, repr=False)
class _SmoothLikelihood(WithSmooths, ByLikelihood):
    predictor: SeveralPredictors

    @classmethod
    def smoothed(cls, request: Request, held: Sizes) -> Self:
        frame = request.frame
        cls.check_all(request)
        predictor = cls.lay_out(frame)
        curves, size = curves_of(predictor.coding, frame.data, predictor.hidden), predictor.size
        with np.errstate(all="ignore"), one_blas_thread():
            penalties = penalties_of(curves, held_curves(predictor.coding, frame, predictor.hidden), size, size, held)
            found = smooth_likelihood(*cls.set_up(predictor), penalties, request.control, cls.count_of(frame))
        return cls(frame, predictor, found.solution, smoothness=smoothness_of(curves, found))

    @property
    def _first_place(self) -> int:
        return self.predictor.hidden

    @property
    def parameter_count(self) -> float:
        return self.count_of(self.frame) - self.solution.df

    @lazy
    def _sampling_root(self) -> Floats:
        return self._sandwich_root()

    def other_drops(self) -> Iterator[tuple[str, Residual]]:
        return super(WithSmooths, self).refits.other_drops()

    def refitted(self, model: Model, frame: Frame | None = None) -> ByLikelihood:
        other = self.at_this_smoothness(model)
        assert isinstance(other, ByLikelihood)
        return other


@register
@dataclass(frozen=True, eq=False, repr=False)
class SmoothCox(_SmoothLikelihood, Cox):
    name = "smooth cox"
    chosen_by, goes_with = (SMOOTH, ERROR + "COX"), (ELIMINATE,)
    example = "$calc y = y + 8*(b == 1) $error cox y < 19 $fit a + %smooth(x,4)"

    @property
    def unit_scores(self) -> tuple[Floats, Floats]:
        events, expected, weights = map(self.frame.used, (self.frame.statuses, self.fitted_values, self.frame.prior))
        return weights * (events - expected), weights * expected


@register
@dataclass(frozen=True, eq=False, repr=False)
class SmoothOrdinal(_SmoothLikelihood, Ordinal):
    name = "smooth ordinal"
    chosen_by, goes_with = (SMOOTH, ERROR + "ORDINAL"), (DISPERSION,)
    example = "$group y = y intervals *, 5, 12, * $weight r $error ordinal $fit a + %smooth(x,4)"

    @property
    def unit_scores(self) -> tuple[Floats, Floats]:
        objective, parameters, _ = self.setting
        assert isinstance(objective, UnitByUnit)
        slopes = objective.densities_at(parameters.working(self.solution.coefficients)).slopes[0]
        return objective.weights * slopes, objective.weights * np.average(slopes**2, weights=objective.weights)
