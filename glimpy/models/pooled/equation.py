"""Predictions and means that are pooled over imputations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy.models.after_fit.means.estimates import Scale
from glimpy.models.fitted.covariance import CoefficientCovariance
from glimpy.models.fitted.equation import Equation, Uncertainty
from glimpy.models.fitted.link_equation import LinkEquation
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction
from glimpy.models.terms.coding import Data
from glimpy.models.terms.predictors import LinearTerms
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.imputation.pooling import Variances
from glimpy.numeric.inference.significance import critical_values
from glimpy.numeric.mixed.satterthwaite import degrees_of_freedom
from glimpy.numeric.support.arrays import Floats


class OnLinkScale(NamedTuple):
    """Values that have been averaged on the scale of a link. `linearised` has a row for each imputation, which has its
    departure from that average, in the units of the response. `stretches` multiply its standard errors to match."""

    values: Floats
    linearised: Floats
    stretches: Floats

    @classmethod
    def of(cls, values: Floats, link: Link) -> "OnLinkScale":
        """Where the link is infinite in any imputation, as at a probability of 1, the plain average is taken."""
        with np.errstate(all="ignore"):
            etas = link.predictor(values)
            centre = link.means(etas.mean(axis=0))
            stretches = centre.slope / link.means(etas).slope
            is_linked = np.isfinite(etas + stretches).all(axis=0)
            return cls(
                np.where(is_linked, centre.mean, values.mean(axis=0)),
                np.where(is_linked, centre.slope * (etas - etas.mean(axis=0)), values),
                np.where(is_linked, stretches, 1.0),
            )


def pooling_link(equation: Equation, outcome: Outcome) -> Link:
    """It is the link of the limits; but the probabilities of categories are averaged as they are, to add up to 1."""
    return equation.limit_link(outcome) if outcome.category is None else LINKS["identity"]


def pooled_uncertainty(each: Sequence[Uncertainty]) -> Uncertainty:
    return Uncertainty(CoefficientCovariance(np.zeros((0, 0)), np.zeros(0)), of_imputations=tuple(each))


@dataclass(frozen=True, eq=False)
class PooledEquation(Equation):
    """Each imputation predicts by its own equation. In a GLM the result is the prediction from the pooled
    coefficients."""

    equations: Sequence[Equation]

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        return self.equations[0].limit_link(outcome)

    def outcome_range(self, outcome: Outcome = MEAN) -> tuple[float, float]:
        return self.equations[0].outcome_range(outcome)

    def estimates(self, data: Data, offsets: Floats, outcome: Outcome = MEAN) -> Floats:
        each = np.array([equation.estimates(data, offsets, outcome) for equation in self.equations])
        return OnLinkScale.of(each, pooling_link(self, outcome)).values

    def _complete_df(self, data: Data, count: int, uncertainty: Uncertainty) -> Floats | float:
        """What the d.f. of each prediction would be if no value were missing."""

        def df_of(equation: Equation, own: Uncertainty) -> Floats | float:
            if own.covariance_changes is None or not isinstance(equation, LinkEquation):
                return own.df
            roots = equation.linear(data, count)[1].dense() @ own.covariance.root
            return degrees_of_freedom(roots, own.covariance_changes)

        return sum(map(df_of, self.equations, uncertainty.of_imputations)) / len(self.equations)

    def wald_prediction(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, uncertainty: Uncertainty
    ) -> Prediction:
        each = [
            equation.wald_prediction(data, offsets, level, outcome, own)
            for equation, own in zip(self.equations, uncertainty.of_imputations, strict=True)
        ]
        means, errors, _, _, etas, of_etas = (np.array(figure) for figure in list(zip(*each))[:6])
        pooled = OnLinkScale.of(means, pooling_link(self, outcome))
        variances = Variances.of(pooled.linearised, (errors * pooled.stretches) ** 2)
        error = np.sqrt(variances.total)
        critical = critical_values(level, variances.df(self._complete_df(data, len(offsets), uncertainty)))
        limits = Scale(self.limit_link(outcome)).limits(pooled.values, critical * error)
        lower, upper = (self.within_range(limit, pooled.values, outcome) for limit in limits)
        return Prediction(pooled.values, error, lower, upper, etas.mean(0), Variances.of(etas, of_etas).total, critical)

    def without_data(self) -> Equation:
        return PooledEquation([own.without_data() for own in self.equations])

    def as_one(self) -> LinkEquation:
        """The equation with the mean coefficients, for SQL. It predicts the same only in a linear predictor."""
        equations = [own for own in self.equations if isinstance(own, LinkEquation)]
        is_linear = bool(equations) and isinstance(equations[0].terms, LinearTerms)
        if not is_linear or any(own.coefficients.direction is not None for own in equations):
            raise Unavailable(
                "a pooled fit can be written as SQL only if it has one linear predictor, and finite estimates",
                "Write it as JSON, or score a file by $PREDICT (into='file').",
            )
        values = np.mean([own.coefficients.values for own in equations], axis=0)
        empty = np.any([own.coefficients.empty for own in equations], axis=0)
        return replace(equations[0], coefficients=equations[0].coefficients._replace(values=values, empty=empty))
