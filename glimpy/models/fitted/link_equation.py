"""The prediction equation of a model in which a link gives each unit's mean from one predictor."""

from dataclasses import dataclass

import numpy as np

from glimpy.models.fitted.equation import Equation, Uncertainty, short_of_zero
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction, WeightedSums
from glimpy.models.terms.coding import Data
from glimpy.models.terms.predictors import FixedTerms
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.families import NORMAL, Family
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.problem import valid_means
from glimpy.numeric.glm.solution import Coefficients
from glimpy.numeric.glm.unit_values import FittedUnits, means_at
from glimpy.numeric.inference.significance import critical_values
from glimpy.numeric.mixed.satterthwaite import degrees_of_freedom
from glimpy.numeric.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class LinkEquation(Equation):
    """g(μ) = η + offset. The `mean_range` is all that a prediction needs to know of the error."""

    terms: FixedTerms
    coefficients: Coefficients
    link: Link
    mean_range: tuple[float, float]

    @property
    def _family(self) -> Family:
        return NORMAL._replace(mean_range=self.mean_range)

    def linear(self, data: Data, count: int) -> tuple[Floats, Design]:
        """Returns the linear predictor, which is missing where it is not estimable, and the design."""
        eta, design = self.terms.at(data, count, self.coefficients)
        if len(self.coefficients.null_space):
            eta = np.where(self.terms.is_estimable(design, self.coefficients.null_space), eta, np.nan)
        return eta, design

    def _units(self, eta: Floats) -> FittedUnits:
        return FittedUnits(self._family, self.link, np.broadcast_to(0.0, len(eta)), eta)

    def means(self, eta: Floats) -> Floats:
        if not self.link.has_units and self.outcome_range() == self.link.mean_range and np.isfinite(eta.sum()):
            # No mean can then be at an end of its range.
            return self.link.means(eta).mean
        return self._units(eta).mean

    def estimates(self, data: Data, offsets: Floats, outcome: Outcome = MEAN) -> Floats:
        return self.means(self.linear(data, len(offsets))[0] + offsets)

    def wald_prediction(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, uncertainty: Uncertainty
    ) -> Prediction:
        """The limits are Wald's for the linear predictor, transformed by the inverse link."""
        eta, design = self.linear(data, len(offsets))
        eta, covariance, changes = eta + offsets, uncertainty.covariance, uncertainty.covariance_changes
        variance = (uncertainty.from_data or covariance.of_predictors)(eta, design)
        df = uncertainty.df if changes is None else degrees_of_freedom(design.dense() @ covariance.root, changes)
        critical = critical_values(level, df)
        reach, units = critical * np.sqrt(variance), self._units(eta)
        ends = [short_of_zero(self.link, eta, end) for end in (eta - reach, eta + reach)]
        first, second = (self.within_range(means_at(self._family, self.link, end), units.mean) for end in ends)
        error = np.abs(units.slope) * np.sqrt(variance)
        lower, upper = np.minimum(first, second), np.maximum(first, second)
        return Prediction(units.mean, error, lower, upper, eta, variance, critical)

    def weighted_sums(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> WeightedSums:
        eta, design = self.linear(data, len(offsets))
        units = self._units(eta + offsets)
        gradient = design.project(np.nan_to_num(units.slope) * weights).score
        return WeightedSums(
            float(weights @ units.mean), gradient, int(np.isfinite(eta).sum()), int(np.isnan(eta).sum())
        )

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        return self.link

    def outcome_range(self, outcome: Outcome = MEAN) -> tuple[float, float]:
        return valid_means(self._family, self.link)
