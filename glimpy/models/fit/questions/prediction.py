"""What does the fit say of other units? Predictions, standardised means, and what resampling needs."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.questions.estimates import Estimation
from glimpy.models.fit.questions.forecast import Forecast
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats


class Outcome(NamedTuple):
    """What is predicted, if not the mean: the probability of the `category` that has this place among the response's
    levels, or of surviving beyond a `time`, which may differ from unit to unit."""

    category: int | None = None
    time: Floats | float | None = None


MEAN = Outcome()


class Prediction(NamedTuple):
    """The first four are on the scale of the response. All are NaN where a unit is not estimable.

    The limits are `critical` standard errors from `eta`, unless the fit has other `bands`.
    """

    mean: Floats
    error: Floats
    lower: Floats
    upper: Floats
    eta: Floats
    variance: Floats
    critical: Floats


class Forecasting(Estimation):
    takes_times: ClassVar[bool] = False

    def outcomes(self, times: Sequence[Floats | float] = ()) -> list[Outcome]:
        """Lists the outcomes that a prediction gives for each unit."""
        if times and not self.takes_times:
            raise Unavailable(f"{self.title} does not predict survival at given times", "Leave out the times.")
        return [Outcome(time=time) for time in times] or [MEAN]

    def outcome_name(self, outcome: Outcome) -> str:
        """Returns the words that go before "of" and the response's name in a heading."""
        return "mean"

    @property
    def is_rate(self) -> bool:
        """Whether the mean is proportional to exp(offset)."""
        return False

    def check_predictable(self) -> None:
        raise self._no_predictions()

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        """Returns the linear predictor, which is NaN where it is not estimable, and the design."""
        raise self._no_predictions()

    def predict(self, data: Data, offsets: Floats, level: float, outcome: Outcome = MEAN) -> Prediction:
        raise self._no_predictions()

    @property
    def band_notes(self) -> list[str]:
        return []

    @property
    def dispersion_names(self) -> list[str]:
        """The keys of the vectors and expressions that say how much a unit varies about its mean."""
        return []

    def observation_limits(self, data: Data, found: Prediction) -> tuple[Floats, Floats, list[str]]:
        """Returns prediction limits for a new observation at each unit, and notes on how they were found."""
        raise Unavailable(f"{self.title} has no limits for a new observation", "Leave out INTERVAL=NEW.")

    def standardised_mean(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        """Returns the mean prediction if every unit had these values (a predictive margin), and its gradient."""
        raise self._no_predictions()

    def standardised_limits(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome, level: float
    ) -> tuple[float, float] | None:
        """Confidence limits for `standardised_mean`, where those from its standard error would not serve."""
        return None

    def _no_predictions(self) -> Unavailable:
        return Unavailable(f"{self.title} cannot predict", "$ESTIMATE takes any function of the estimates.")

    @property
    def prediction_notes(self) -> list[str]:
        return []

    # Resampling

    def check_refittable(self) -> None:
        """Raises a fault unless the model can be fitted again from a frame alone."""

    def forecast(self, new: Frame) -> Forecast:
        """Predicts and scores other units that have responses, for cross-validation."""
        raise Unavailable(f"{self.title} cannot score other units")

    def pooled(self, new: Frame, forecast: Forecast) -> Forecast:
        """Completes the forecasts of all the folds, where a unit can be scored only against others."""
        return forecast

    def simulated(self, generator: "np.random.Generator") -> Floats:
        """Draws a new response for each unit in the fit."""
        raise Unavailable(f"{self.title} gives no distribution to draw responses from", "Leave out (parametric).")
