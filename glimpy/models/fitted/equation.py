"""The prediction equation, which turns coded units into predictions, and the uncertainty that gives them limits.

There are three equations: `LinkEquation` for a GLM and its relatives, `SeveralEquation` for a response with several
linear predictors, and `CoxEquation`. A fit makes its own predictions through one of them, so that a model which has
been taken away from its data predicts by the same code.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from glimpy.models.fitted.covariance import CoefficientCovariance
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction, WeightedSums
from glimpy.models.terms.coding import Data
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.glm.solution import Coefficients
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.survival.curve_errors import HazardErrors

_BESIDE_ZERO = 1e-320
"""This keeps the sign of a linear predictor that is otherwise 0."""


def short_of_zero(link: Link, eta: Floats, limit: Floats) -> Floats:
    """Under a power link, a limit that crosses η = 0 stands for the mean at that end of its range."""
    if not link.has_units or link.name == "identity":
        return limit
    return np.where(limit * eta < 0, np.copysign(_BESIDE_ZERO, eta), limit)


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Limits use Student's t on `df` degrees of freedom, or on Satterthwaite's if there are `covariance_changes`.

    A model with smooths has an `undersmoothed` fit for its limits, and a Cox model has the errors `of_hazards`. Where
    the variance of a linear predictor can be found only from the units of the fit, `from_data` finds it. A pooled fit
    has no covariance here, but the uncertainty `of_imputations`, each by itself.
    """

    covariance: CoefficientCovariance
    df: float = math.inf
    covariance_changes: tuple[Floats, ...] | None = None
    undersmoothed: "tuple[Equation, Uncertainty] | None" = None
    of_hazards: HazardErrors | None = None
    from_data: Callable[[Floats, Design], Floats] | None = None
    of_imputations: "tuple[Uncertainty, ...]" = ()

    def without_data(self) -> "Uncertainty | None":
        """None if there are no standard errors without the data, or none at all, as under $PENALTY."""
        each = tuple(filter(None, (own.without_data() for own in self.of_imputations)))
        has_none = len(each) < len(self.of_imputations) if self.of_imputations else np.isnan(self.covariance.root).all()
        if self.from_data or has_none:
            return None
        undersmoothed = None
        if self.undersmoothed and (own := self.undersmoothed[1].without_data()):
            undersmoothed = self.undersmoothed[0].without_data(), own
        of_hazards = self.of_hazards and self.of_hazards.tabulated()
        return replace(self, undersmoothed=undersmoothed, of_hazards=of_hazards, of_imputations=each)


def inner_level(level: float) -> float:
    """The confidence level of limits that are half as wide."""
    return math.erf(critical_value(level, math.inf) / math.sqrt(8))


class Equation:
    """In every method, `data` are new units in the coding of the fit, and `offsets` are added to their predictor."""

    coefficients: Coefficients

    def estimates(self, data: Data, offsets: Floats, outcome: Outcome = MEAN) -> Floats:
        """Returns the predictions alone. They are missing where they cannot be estimated."""
        raise NotImplementedError

    def predict(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, uncertainty: Uncertainty
    ) -> Prediction:
        """With smooths, the undersmoothed limits are joined to the fit's own at half their width, so that the estimate
        lies well inside."""
        found = self.wald_prediction(data, offsets, level, outcome, uncertainty)
        if uncertainty.undersmoothed is None:
            return found
        lighter, of_lighter = uncertainty.undersmoothed
        outer = lighter.wald_prediction(data, offsets, level, outcome, of_lighter)
        inner = self.wald_prediction(data, offsets, inner_level(level), outcome, uncertainty)
        return found._replace(lower=np.minimum(outer.lower, inner.lower), upper=np.maximum(outer.upper, inner.upper))

    def wald_prediction(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, uncertainty: Uncertainty
    ) -> Prediction:
        """Returns the predictions, with limits that are symmetric on the scale of `limit_link`."""
        raise NotImplementedError

    def weighted_sums(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> WeightedSums:
        raise NotImplementedError

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        """Returns the link on whose scale an outcome's confidence limits are symmetric."""
        raise NotImplementedError

    def outcome_range(self, outcome: Outcome = MEAN) -> tuple[float, float]:
        """Returns the least and the greatest value that an outcome can have."""
        return self.limit_link(outcome).mean_range

    def within_range(self, limits: Floats, estimates: Floats, outcome: Outcome = MEAN) -> Floats:
        """Cuts limits off at the ends of the outcome's range, which they can pass under an identity link. Those of an
        estimate that is itself outside the range are left as they are."""
        low, high = self.outcome_range(outcome)
        return np.where((estimates >= low) & (estimates <= high), np.clip(limits, low, high), limits)

    def without_data(self) -> "Equation":
        return self
