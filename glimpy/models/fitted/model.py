"""The fitted model that is behind $PREDICT, `glimpy.Model`, a model's JSON file and its SQL."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy.models.fitted.equation import Equation, Uncertainty
from glimpy.models.fitted.inputs import Inputs
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Table
from glimpy.values.vectors import Factor


class Response(NamedTuple):
    """`predicts` is what is predicted of the response: "mean", say. Where it has `categories`, they are the places
    among the levels of its `factor` of those that have a probability.

    A response that `is_binary` has the probability of a success for its mean, and `has_totals` if some unit had more
    than one trial. One that `takes_times` is a survival time.
    """

    name: str
    predicts: str
    factor: Factor | None = None
    categories: tuple[int, ...] = ()
    is_binary: bool = False
    has_totals: bool = False
    takes_times: bool = False

    def outcomes(self, title: str, times: Sequence[Floats | float] = ()) -> list[Outcome]:
        """Lists the outcomes that a prediction gives for each unit."""
        if times and not self.takes_times:
            raise Unavailable(f"{title} does not predict survival at given times", "Leave out the times.")
        return [Outcome(category=place) for place in self.categories] or [Outcome(time=own) for own in times] or [MEAN]


class Summary(NamedTuple):
    """The statement and the estimates, as they were shown when the model was taken away. `text` is all of it, and
    `heading` is the part that comes before the `tables`."""

    text: str = ""
    heading: str = ""
    tables: tuple[Table, ...] = ()


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The `inputs` code new units, the `equation` predicts them, and the `uncertainty` gives the predictions their
    limits, if they have any. `notes` say how predictions are to be read. Only the first `name_length` characters of a
    column's name count, if that is set."""

    title: str
    response: Response
    inputs: Inputs
    equation: Equation
    uncertainty: Uncertainty | None
    notes: tuple[str, ...] = ()
    summary: Summary = Summary()  # noqa: RUF009  (a NamedTuple does not change)
    name_length: int | None = None

    def without_data(self) -> "FittedModel":
        """Within a session, some standard errors are found from the units of the fit. This drops all that holds any."""
        uncertainty = self.uncertainty and self.uncertainty.without_data()
        return replace(
            self, inputs=self.inputs.for_prediction(), equation=self.equation.without_data(), uncertainty=uncertainty
        )

    def estimates(self, data: Data, count: int, outcome: Outcome = MEAN) -> Floats:
        return self.equation.estimates(data, self.inputs.offsets(data, count), outcome)

    def predict(self, data: Data, count: int, level: float, outcome: Outcome = MEAN) -> Prediction:
        if self.uncertainty is None:
            return Prediction(self.estimates(data, count, outcome), *np.full((6, count), np.nan))
        found = self.equation.predict(data, self.inputs.offsets(data, count), level, outcome, self.uncertainty)
        error, lower, upper = (np.where(np.isnan(found.mean), np.nan, own) for own in found[1:4])
        return found._replace(error=error, lower=lower, upper=upper)
