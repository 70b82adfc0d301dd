"""Fine and Gray's (1999) model of the cumulative incidence of one event, where others compete with it."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from glimpy.models.fit.base import Request
from glimpy.models.fit.choosing import register
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.models.fitted.cox_equation import IncidenceEquation
from glimpy.models.likelihood.within_sets import own_sets
from glimpy.models.responses.survival import survival_times
from glimpy.models.responses.survival.cox import Cox
from glimpy.models.statement.model import COMPETING, CORRELATED, ELIMINATE, ERROR, PENALTY, RANDOM, SMOOTH
from glimpy.models.terms.coding import Data
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.survival.subdistribution import SubdistributionSets


@register
class FineGray(Cox):
    """It is Cox's model with other risk sets. Their weights leave no likelihood, so its errors are a sandwich."""

    name, title = "fine-gray", "Fine and Gray's model"
    error_codes: ClassVar[Mapping[str, int]] = {}
    chosen_by, goes_with = (COMPETING, ERROR + "COX"), (ELIMINATE, SMOOTH, PENALTY)
    refusals = (("Fine and Gray's model has no likelihood, and so takes no random terms", (RANDOM, CORRELATED)),)
    example = "$calc y = y + 8*(b == 1) : other = (y >= 19) & (x < 4) $error (compete=other) cox y < 19 $fit a + x"
    equation_kind = IncidenceEquation

    @classmethod
    def is_chosen_by(cls, features: frozenset[str]) -> bool:
        return COMPETING in features

    @classmethod
    def check(cls, request: Request) -> None:
        frame, error = request.frame, request.frame.model.error
        status, other = ((key, frame.data[key]) if key else None for key in (error.status, error.competing))
        assert other is not None
        super().check(request)
        survival_times.check_competing(other, status, frame.is_used)

    @classmethod
    def risk_sets(cls, predictor: SeveralPredictors) -> SubdistributionSets:
        """Censoring is estimated for the population, so a sampling weight counts in it, but a prior weight does not."""
        frame = predictor.frame
        time, statuses, competing, weights = map(
            frame.used, (frame.response, frame.statuses, frame.competing, frame.multiplicities)
        )
        entry = frame.used(frame.entries) if frame.model.error.entry else None
        return SubdistributionSets(time, statuses == 1, competing == 1, entry, own_sets(predictor), weights)

    @lazy
    def error_code(self) -> int:
        return Cox.error_codes["Cox"]

    @property
    def ratio_name(self) -> str:
        return "subdistribution hazard ratio"

    @property
    def _events_text(self) -> str:
        return f"{super()._events_text} and {self.frame.used(self.frame.competing).sum():.0f} competing"

    def outcome_name(self, outcome: Outcome) -> str:
        return "50% point" if outcome.time is None else "cumulative incidence by given values"

    def mean_over(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> tuple[float, Floats]:
        """The gradient of an incidence is minus that of the survival curve which is 1 less it."""
        value, gradient = super().mean_over(data, offsets, weights, outcome)
        return value, gradient if outcome.time is None else np.negative(gradient)

    @property
    def prediction_notes(self) -> list[str]:
        return [
            "with times it predicts the cumulative incidence; without, when that reaches 50%, which it may never do",
            "nothing can be estimated beyond the last time in the data",
        ]

    def residuals(self, kind: str, uniforms: Floats | None = None) -> Floats:
        if kind in ("COXSNELL", "QUANTILE"):
            message = f"{self.title} gives no distribution for the time, and so no {kind.lower()} residual"
            raise Unavailable(message, "Use MARTINGALE or DEVIANCE.")
        return super().residuals(kind, uniforms)
