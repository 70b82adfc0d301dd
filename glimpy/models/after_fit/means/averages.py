"""Two ways to average a fit's predictions while some vectors are held at chosen values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glimpy.formatting import listed, significant
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.terms.coding import Data
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.unit_values import FittedUnits
from glimpy.numeric.support.arrays import Floats

Fixed = Mapping[str, Floats | float]
"""The vectors that are held, each at one value or at a value for each unit of the average."""
_NOTE_DIGITS = 4


@dataclass(frozen=True, eq=False)
class Average:
    """The `shares` of its units add up to 1."""

    fit: Fit
    shares: Floats
    adjective: ClassVar[str]

    @property
    def notes(self) -> list[str]:
        return []

    def values_of(self, key: str) -> Floats:
        """Returns a variate's value at each unit of the average."""
        raise NotImplementedError

    def at(self, fixed: Fixed, outcome: Outcome) -> tuple[float, Floats]:
        """Returns the average, and its gradient in the coefficients."""
        raise NotImplementedError

    def answer(self, question: "Callable[[Average], tuple[float, Floats]]") -> tuple[float, Floats]:
        """Returns the value and the gradient of something that is found from the average, such as a slope."""
        return question(self)

    def own_limits(self, fixed: Fixed, outcome: Outcome, level: float) -> tuple[float, float] | None:
        """Returns limits where those from the standard error would not serve, as for a Cox model's median."""
        raise NotImplementedError


class Standardisation(Average):
    """Predictive margins (Lane and Nelder, 1982): the average over the units of the fit, on the response's scale."""

    adjective = "standardised"

    @classmethod
    def of(cls, fit: Fit, is_weighted: bool) -> "Standardisation":
        weights = fit.frame.used(fit.frame.weights) if is_weighted else fit.unit_counts
        return cls(fit, weights / weights.sum())

    def values_of(self, key: str) -> Floats:
        return self.fit.frame.used(self.fit.frame.data[key].numbers)

    def at(self, fixed: Fixed, outcome: Outcome) -> tuple[float, Floats]:
        return self.fit.standardised_mean(fixed, self.shares, outcome)

    def own_limits(self, fixed: Fixed, outcome: Outcome, level: float) -> tuple[float, float] | None:
        return self.fit.standardised_limits(fixed, self.shares, outcome, level)


@dataclass(frozen=True, eq=False)
class ReferenceGrid(Average):
    """Least-squares means (Searle, Speed and Milliken, 1980): the `grid` has every combination of the other factors,
    equally weighted, with each variate at its mean.

    Where the mean is the inverse link of one predictor, the average is of that predictor. Otherwise it is of the
    predictions, as for the probabilities of categories.
    """

    grid: Mapping[str, Floats]
    adjective = "least-squares"

    @property
    def notes(self) -> list[str]:
        data = self.fit.frame.data
        factors = [key for key in self.grid if data[key].factor]
        means = [
            f"{key} is at its mean" + ("" if data[key].columns else f", {significant(values[0], _NOTE_DIGITS)}")
            for key, values in self.grid.items()
            if key not in factors
        ]
        return [f"averaged equally over the levels of {listed(factors)}"] * bool(factors) + ["; ".join(means)] * bool(
            means
        )

    def values_of(self, key: str) -> Floats:
        return self.grid[key]

    def _units(self, fixed: Fixed) -> tuple[Data, Floats]:
        count = len(self.shares)
        given = {**self.grid, **{key: np.full(count, value) for key, value in fixed.items()}}
        data = new_units.new_data(self.fit, given, [self.fit.model.offset])
        return data, new_units.offsets_in(self.fit, data, count)

    def at(self, fixed: Fixed, outcome: Outcome) -> tuple[float, Floats]:
        fit, (data, offsets) = self.fit, self._units(fixed)
        try:
            etas, design = fit.linear(data, len(offsets))
        except Unavailable:
            return fit.mean_over(data, offsets, self.shares, outcome)
        eta = np.array([self.shares @ (etas + offsets)])
        unit = FittedUnits(fit.family, fit.limit_link(outcome), np.zeros(1), eta)
        slope = unit.slope[0] if np.isfinite(eta[0]) else np.nan
        return float(unit.mean[0]), slope * design.project(self.shares).score

    def own_limits(self, fixed: Fixed, outcome: Outcome, level: float) -> tuple[float, float] | None:
        return self.fit.limits_over(*self._units(fixed), self.shares, outcome, level)
