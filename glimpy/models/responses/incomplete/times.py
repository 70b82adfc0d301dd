"""Survival times that are censored on the left or in intervals, or truncated on either side."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import ClassVar

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fit.questions.prediction import MEAN
from glimpy.models.responses.incomplete.wrapper import Chosen, OfPredictors, WithLimits
from glimpy.models.responses.survival.accelerated import Accelerated
from glimpy.models.statement.model import CENSOR, ERROR, TRUNCATE
from glimpy.models.unavailable import Unavailable, lacks
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.likelihood.independent_units import bounded
from glimpy.numeric.responses.censoring import Latent
from glimpy.numeric.responses.lifetimes import LAWS, AcceleratedTimes, Lifetimes
from glimpy.numeric.responses.tails import LocationScale
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.results import Column

_ERRORS = tuple(ERROR + name.upper() for name in Accelerated.error_codes)


def _latent(link: Link, etas: list[Floats]) -> Latent:
    return Latent(LocationScale(link, etas[0], bounded(etas[1]), is_of_log=True))


@register
class IncompleteTimes(WithLimits, Accelerated):
    name, title = "censored times", "a survival time under $CENSOR or $TRUNCATE"
    chosen_by = (CENSOR, TRUNCATE, *_ERRORS)
    error_codes: ClassVar[Mapping[str, int]] = {}  # type: ignore[assignment]
    example = "$error weibull $censor y - y/4*(r > 13), y + y/3*(r < 8) $fit a + x"

    scores_means = False
    pearson = lacks("{kind} has no Pearson statistic", "Use $CHECK.")

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        """It needs both the limits and the error."""
        return not (features.isdisjoint((CENSOR, TRUNCATE)) or features.isdisjoint(_ERRORS))

    @classmethod
    def check(cls, request: Request) -> None:
        model = request.frame.model
        if model.censoring and model.error.status:
            hint = f"Use $ERROR {model.error.name.upper()} alone, with a missing upper limit for each censored time."
            raise Fault(f"the status {model.error.status} and $CENSOR both say which times are censored", hint)
        super().check(request)

    @classmethod
    def complete_densities(cls, frame: Frame, chosen: Chosen, points: Floats) -> OfPredictors:
        events = Lifetimes(LAWS[frame.model.error.name], np.log(points), np.ones(len(points), bool))
        return partial(AcceleratedTimes, events)

    @classmethod
    def latent(cls, frame: Frame, chosen: Chosen) -> Callable[[list[Floats]], Latent]:
        return partial(_latent, LAWS[frame.model.error.name].link)

    def _whole_etas(self, etas: list[Floats]) -> list[Floats]:
        return [etas[0], etas[1] + self.outcome_function.fixed_log_sigma]

    @lazy
    def error_code(self) -> int:
        return Accelerated.error_codes[self.model.error.name]

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind == "QUANTILE":
            return self._quantile_residuals(uniforms)
        if kind not in ("MARTINGALE", "PEARSON"):
            raise Unavailable(f"{self.title} has no {kind.lower()} residuals", "Use QUANTILE, MARTINGALE or PEARSON.")
        return self.pearson_residuals if kind == "PEARSON" else self.frame.everywhere(self._martingales, math.nan)

    @lazy
    def _martingales(self) -> Floats:
        with np.errstate(all="ignore"):
            return self._shares.martingale_residuals

    @lazy
    def pearson_residuals(self) -> Floats:
        """A martingale residual is the number of events less the number expected, which is also its variance. A unit
        has an event unless it is right-censored."""
        frame, observed, martingales = self.frame, self._observed, self._martingales
        expected = (observed.is_exact | (observed.known.upper < observed.visible.upper)) - martingales
        with np.errstate(all="ignore"):
            residuals = martingales * np.sqrt(frame.used(frame.precisions) / np.abs(expected))
        return frame.everywhere(np.where(martingales == 0, 0, residuals), math.nan)

    @lazy
    def residual_columns(self) -> list[Column]:
        residuals = Column("residual", "residual", self.pearson_residuals)
        return [*self._limit_columns, Column("fitted", "latent median", self.fitted_values), residuals]

    def checks(self, uniforms: Callable[[], Floats], digits: int) -> Checks:
        return self._quantile_checks(uniforms())

    def forecast(self, new: Frame) -> Forecast:
        medians = self.outcome_function.value(self._etas_of(new), MEAN)
        return Forecast.of_means(medians, new.response, self._deviances_of(new, partial(self._log_likelihoods, new)))

    def expectation(self, new: Frame | None = None) -> Expectation:
        raise Unavailable(f"{self.title} has no known time at risk, and so no expected number of events", "Use $CHECK.")
