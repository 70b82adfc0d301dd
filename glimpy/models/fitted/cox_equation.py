"""The prediction equation of a Cox model, or of Fine and Gray's: its coefficients with its baseline hazard."""

import math
from dataclasses import dataclass, replace

import numpy as np

from glimpy.models.fitted.equation import Equation, Uncertainty
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction
from glimpy.models.fitted.several_equation import BlockEquation, at_the_limit
from glimpy.models.terms.coding import Data
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.survival.baseline import CumulativeHazard
from glimpy.numeric.survival.cox_curves import Curves, median_errors
from glimpy.numeric.survival.curve_errors import HazardErrors


@dataclass(frozen=True, eq=False)
class CoxEquation(BlockEquation):
    """`baselines` pairs each of the coefficients' `trial_points` with the baseline hazard there. `last_times` are the
    end of follow-up in each stratum, beyond which nothing is known of survival."""

    baselines: tuple[tuple[Floats, CumulativeHazard], ...]
    last_times: Floats

    def without_data(self) -> Equation:
        return replace(self, baselines=tuple((point, hazard.tabulated()) for point, hazard in self.baselines))

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        return LINKS["log" if outcome.time is None else "loglog"]

    def curves(self, data: Data, offsets: Floats) -> list[Curves]:
        """The units' survival curves at each trial point. The first are those at the estimates."""
        formula, unknown = self.terms.blocks[0].formula, self.terms.is_unknown(data, offsets)
        x, strata = formula.design(data, len(offsets)).dense(), formula.coding.absorbed_levels(data, len(offsets))
        return [
            Curves(hazard, x, np.where(unknown, np.nan, (x - hazard.centre) @ point + offsets), strata)
            for point, hazard in self.baselines
        ]

    def ends(self, curves: Curves) -> Floats:
        return np.asarray(self.last_times[np.minimum(curves.strata, len(self.last_times) - 1)])

    def _survival(self, curves: Curves, time: Floats | float) -> Floats:
        return np.where(time <= self.ends(curves), np.exp(-curves.hazards(curves.places(time))), np.nan)

    def _values(self, at_points: list[Curves], time: Floats | float | None) -> Floats:
        return at_the_limit([own.first_time(0.5) if time is None else self._survival(own, time) for own in at_points])

    def estimates(self, data: Data, offsets: Floats, outcome: Outcome = MEAN) -> Floats:
        values = self._values(self.curves(data, offsets), outcome.time)
        return np.where(self.terms.is_unknown(data, offsets), np.nan, values)

    def _of_medians(self, curves: Curves, medians: Floats, critical: float, errors: HazardErrors) -> list[Floats]:
        """The standard errors, and the times at which the curve's limits cross one half (Brookmeyer and Crowley,
        1982)."""
        lower, upper = (curves.first_time(0.5, errors, side * critical) for side in (-1, 1))
        places, ends = curves.places(medians), self.ends(curves)
        of_curves = np.exp(-curves.hazards(places)) * curves.errors(places, errors)
        return [median_errors(of_curves, curves.first_time, ends, self._survival(curves, ends)), lower, upper]

    def _of_probabilities(self, values: Floats, of_hazards: Floats, critical: float) -> list[Floats]:
        """The standard errors, and limits that are symmetric in the cumulative hazard, as those of R's survfit are."""
        of_hazards = np.where(np.isin(values, (0, 1)) & (len(self.baselines) > 1), np.nan, of_hazards)
        lower, upper = (values * np.exp(side * critical * of_hazards) for side in (-1, 1))
        return [values * of_hazards, lower, np.minimum(upper, 1)]

    def wald_prediction(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, uncertainty: Uncertainty
    ) -> Prediction:
        at_points, critical, time = self.curves(data, offsets), critical_value(level, math.inf), outcome.time
        curves, values, errors = at_points[0], self._values(at_points, time), uncertainty.of_hazards
        assert errors is not None
        if time is None:
            spread = self._of_medians(curves, values, critical, errors)
        else:
            spread = self._of_probabilities(values, curves.errors(curves.places(time), errors), critical)
        figures = [values, *spread, *self.linear(self._designs(data, offsets), offsets, 0, uncertainty.covariance)]
        mean, error, lower, upper, eta, variance = np.where(self.terms.is_unknown(data, offsets), np.nan, figures)
        return Prediction(mean, error, lower, upper, eta, variance, np.asarray(critical))


class IncidenceEquation(CoxEquation):
    """That of Fine and Gray's model, whose cumulative incidence is 1 less the survival curve of its hazard."""

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        return LINKS["log" if outcome.time is None else "complementary log-log"]

    def _values(self, at_points: list[Curves], time: Floats | float | None) -> Floats:
        values = super()._values(at_points, time)
        return values if time is None else 1 - values

    def _of_probabilities(self, values: Floats, of_hazards: Floats, critical: float) -> list[Floats]:
        """The limits are symmetric in the log of the cumulative hazard, which keeps a small incidence above 0."""
        errors = super()._of_probabilities(1 - values, of_hazards, critical)[0]
        with np.errstate(all="ignore"):
            hazards = -np.log1p(-values)
            margins = np.where(errors == 0, 0, critical * errors / ((1 - values) * hazards))
            return [errors, *(-np.expm1(-hazards * np.exp(side * margins)) for side in (-1, 1))]
