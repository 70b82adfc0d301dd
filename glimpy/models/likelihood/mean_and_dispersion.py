"""The base of a response with two linear predictors: one for its mean, by a link, and one for a log dispersion."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fitted.outcome_functions import InverseLink
from glimpy.models.likelihood.numeric_response import NumericResponse
from glimpy.models.likelihood.response_model import STRUCTURES
from glimpy.models.likelihood.setting import LikelihoodSetting
from glimpy.models.statement.model import DISPERSION
from glimpy.models.terms.several_predictors import Block, Formula, SeveralPredictors
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.likelihood.independent_units import Densities, UnitLikelihood
from glimpy.numeric.likelihood.parameters import Parameters, least_squares_start, sloping_starts
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy

_VANISHED_VARIANCE = 1e-16
"""A unit whose variance is this share of the responses' own is fitted to eight digits, as only an exact fit is."""
_TILT = 3.0
"""A small problem has further starts, whose log dispersion changes by this much for each s.d. of one column."""


class MeanAndDispersion(NumericResponse):
    """A subclass gives its `densities`, its `_distribution` and its `first_guesses`. docs/architecture.md has one."""

    goes_with = (DISPERSION, *STRUCTURES)
    dispersion_name: ClassVar[str] = "SIGMA"

    @classmethod
    def densities(cls, frame: Frame) -> Callable[[list[Floats]], Densities]:
        """Returns a function of the two predictors, for the units in the fit."""
        raise NotImplementedError

    @classmethod
    def first_guesses(cls, frame: Frame) -> tuple[Floats, list[float]]:
        """Returns a valid mean for each unit in the fit, and one log dispersion for each start."""
        raise NotImplementedError

    @classmethod
    def lay_out(cls, frame: Frame) -> SeveralPredictors:
        mean = Block.of(frame, Formula.of_mean(frame))
        return SeveralPredictors(frame, [mean, Block.of_dispersion(frame, cls.dispersion_name)])

    @classmethod
    def set_up(cls, predictor: SeveralPredictors) -> LikelihoodSetting:
        frame, parameters = predictor.frame, Parameters(predictor.size)
        mean, dispersion = predictor.linears(parameters)
        means, log_dispersions = cls.first_guesses(frame)
        etas = frame.link.predictor(means)
        if frame.link.has_units:
            mean = mean._replace(unit=float(etas.std()) or 1.0)
        guesses: list[Floats | float] = [*log_dispersions]
        if mean.design.is_small and dispersion.design.is_small:
            guesses += sloping_starts(dispersion.design, log_dispersions[0] + _TILT, _TILT)
        first = least_squares_start(mean.design, etas - mean.offset)
        starts = [np.concatenate([first, least_squares_start(dispersion.design, guess)]) for guess in guesses]
        likelihood = UnitLikelihood([mean, dispersion], cls.densities(frame), frame.used(frame.prior))
        return LikelihoodSetting(likelihood, parameters, starts)

    def check_maximum_exists(self) -> None:
        """A density grows without limit as its variance goes to 0 about a response that is fitted exactly."""
        if self._is_discrete:
            return
        y = self.frame.used(self.frame.y)
        variances = rowwise(lambda own: own._distribution_in_fit(own.used_etas).variance, self.used_fits)
        if not variances.min() > _VANISHED_VARIANCE * (((y - y.mean()) ** 2).mean() or (y**2).mean() or 1):
            message = f"the terms fit some responses exactly, so the likelihood has no top in {self.dispersion_name}"
            raise Fault(message, "Use fewer terms.")

    @lazy
    def link(self) -> Link:
        return self.frame.link

    @lazy
    def family(self) -> Family:
        """A GLM's error with the same range of means."""
        return self.frame.family

    def _log_densities(self, new: Frame, etas: list[Floats]) -> Floats:
        return self.densities(new)(etas).log

    @property
    def outcome_function(self) -> InverseLink:
        return InverseLink(self.link, self.family.mean_range)

    @property
    def ratio_name(self) -> str:
        return self.link.ratio
