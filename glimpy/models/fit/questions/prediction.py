"""What does the fit say of other units? Predictions, standardised means, and what resampling needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np

from glimpy.models.data.frame import Frame, is_yes_or_no
from glimpy.models.fit.questions.estimates import Estimation
from glimpy.models.fit.questions.forecast import Expectation, Forecast
from glimpy.models.fitted.equation import Equation, Uncertainty
from glimpy.models.fitted.inputs import Inputs
from glimpy.models.fitted.model import FittedModel, Response
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction, WeightedSums
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy

__all__ = ["MEAN", "Forecasting", "Outcome", "Prediction", "mean_with_gradient"]
OF_SUCCESSES = ("binomial", "beta-binomial")
"""The errors under which a mean is the probability of a success."""


def mean_with_gradient(sums: WeightedSums) -> tuple[float, Floats]:
    """There is no gradient if every unit is at a limit, or any is unknown."""
    mean, gradient, finite, unknown = sums
    return mean, gradient if np.isfinite(mean) and finite and not unknown else gradient * np.nan


def _count_of_several_trials(frame: Frame) -> int:
    return int(np.sum(frame.used(frame.totals) > 1))


class Forecasting(Estimation):
    takes_times: ClassVar[bool] = False

    def outcomes(self, times: Sequence[Floats | float] = ()) -> list[Outcome]:
        """Lists the outcomes that a prediction gives for each unit."""
        return self.predicted_response.outcomes(self.title, times)

    @lazy
    def predicted_response(self) -> Response:
        key = self.model.response or ""
        vector, is_binary = self.frame.data[key], self.model.error.name in OF_SUCCESSES
        labels = vector.factor if is_yes_or_no(vector) else None
        has_totals = is_binary and bool(total(_count_of_several_trials, self.frame.used_pieces))
        return Response(key, self.outcome_name(MEAN), labels, (), is_binary, has_totals, self.takes_times)

    @lazy
    def inputs(self) -> Inputs:
        return Inputs.of(self.predictor)

    @property
    def fitted_model_of_estimates(self) -> FittedModel:
        """The fitted model without its uncertainty, which can be costly to work out."""
        self.check_predictable()
        notes = tuple(self.prediction_notes)
        return FittedModel(self.title, self.predicted_response, self.inputs, self.equation, None, notes)

    @property
    def fitted_model(self) -> FittedModel:
        return replace(self.fitted_model_of_estimates, uncertainty=self.band_uncertainty)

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

    @lazy
    def equation(self) -> Equation:
        raise self._no_predictions()

    @lazy
    def uncertainty(self) -> Uncertainty:
        """What the limits of a prediction need, if the smoothness of any curves is taken as known."""
        return Uncertainty(self.coefficient_covariance, self.test_df)

    @property
    def band_uncertainty(self) -> Uncertainty:
        """The same, allowing for the estimated smoothness."""
        return self.uncertainty

    def predict(self, data: Data, offsets: Floats, level: float, outcome: Outcome = MEAN) -> Prediction:
        return self.equation.predict(data, offsets, level, outcome, self.band_uncertainty)

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        return self.equation.limit_link(outcome)

    def outcome_range(self, outcome: Outcome = MEAN) -> tuple[float, float]:
        return self.equation.outcome_range(outcome)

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

    def observation_variances(self, data: Data, offsets: Floats) -> Floats | None:
        """Returns the variance of each new observation about its mean, or None if the units are not independent or the
        model has no variance. A binomial observation is a count."""
        return None

    def mean_over(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> tuple[float, Floats]:
        """Returns the mean prediction for some units, whose weights sum to 1, and its gradient."""
        return mean_with_gradient(self.equation.weighted_sums(data, offsets, weights, outcome))

    def limits_over(
        self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome, level: float
    ) -> tuple[float, float] | None:
        """Confidence limits for `mean_over`, where those from its standard error would not serve."""
        return None

    def standardised_mean(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        """Returns the mean prediction if every unit had these values (a predictive margin), and its gradient."""
        raise self._no_predictions()

    def standardised_limits(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome, level: float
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

    @property
    def scores_means(self) -> bool:
        """Whether a forecast's expected values can be set beside what was observed. If not, it has only deviances."""
        return True

    def forecast(self, new: Frame) -> Forecast:
        """Predicts and scores other units that have responses, for cross-validation."""
        raise Unavailable(f"{self.title} cannot score other units")

    def expectation(self, new: Frame | None = None) -> Expectation:
        """The response beside its mean and variance, at other units or else at every unit of the fit's own data."""
        raise Unavailable(
            f"{self.title} has no expected value for each unit", "$ESTIMATE takes any function of the estimates."
        )

    def pooled(self, new: Frame, forecast: Forecast) -> Forecast:
        """Completes the forecasts of all the folds, where a unit can be scored only against others."""
        return forecast

    def simulated(self, generator: "np.random.Generator") -> Floats:
        """Draws a new response for each unit in the fit."""
        raise Unavailable(f"{self.title} gives no distribution to draw responses from", "Leave out (parametric).")
