"""How well a fit foretold some units."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glimpy.models.after_fit.resampling.frames import taken
from glimpy.models.after_fit.resampling.groups import Groups, are_whole
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.forecast import Forecast
from glimpy.numeric.resampling import ranking
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy


class Sums(NamedTuple):
    """Those of parts of the data add up to those of the whole. The `deviance` leaves out the units that were
    `ruled_out`, whose own is infinite. `weight_of_the_rest` leaves them out too."""

    units: float
    weight: float
    deviance: float
    squares: float
    ruled_out: float
    weight_of_the_rest: float


@dataclass(frozen=True, eq=False)
class Scores:
    """Of the `units`, each with its forecast. Where their weights `are_frequencies`, each counts as so many."""

    fit: Fit
    units: Frame
    forecast: Forecast
    are_frequencies: bool

    @classmethod
    def of(cls, fit: Fit, units: Frame, forecast: Forecast, are_frequencies: bool) -> "Scores":
        """Of those that have a forecast; there must be some."""
        if not forecast.is_known.all():
            rows = np.flatnonzero(forecast.is_known)
            units, forecast = taken(units, rows), forecast.take(rows)
        return cls(fit, units, fit.pooled(units, forecast), are_frequencies)

    @lazy
    def sums(self) -> Sums:
        prior, forecast = self.units.prior, self.forecast
        counts, is_finite = prior if self.are_frequencies else np.ones(len(prior)), np.isfinite(forecast.deviances)
        return Sums(
            units=float(counts.sum()),
            weight=float(prior.sum()),
            deviance=float(prior[is_finite] @ forecast.deviances[is_finite]),
            squares=float(prior @ np.sum((forecast.observed - forecast.expected) ** 2, axis=1)),
            ruled_out=float(counts[~is_finite].sum()),
            weight_of_the_rest=float(prior[is_finite].sum()),
        )

    @property
    def deviance(self) -> float:
        return math.inf if self.sums.ruled_out else self.deviance_of_the_rest

    @property
    def deviance_of_the_rest(self) -> float:
        """Under sampling weights it is a mean over the population."""
        sums = self.sums
        size = sums.weight_of_the_rest if self.fit.model.is_sampled else sums.units - sums.ruled_out
        return sums.deviance / size if size > 0 else math.nan

    @property
    def mse(self) -> float:
        """A time that is censored has no error to square."""
        return math.nan if self.fit.takes_times else self.sums.squares / self.sums.weight

    @property
    def is_binary(self) -> bool:
        """Whether it counts successes and failures."""
        units = self.units
        is_binomial = units.family.has_trials or units.model.error.name == "beta-binomial"
        return self.forecast.observed.shape[1] == 2 or (is_binomial and are_whole(units.weights * units.y / self._each))

    @property
    def _each(self) -> Floats | float:
        """A sampling weight, or one that is not whole, stands for no number of trials."""
        return 1.0 if are_whole(self.units.prior) and not self.fit.model.is_sampled else self.units.prior

    @property
    def auc(self) -> float:
        """The chance that a success had a higher prediction than a failure, with half for a tie."""
        weights, y = self.units.weights, self.forecast.observed[:, -1]
        return ranking.area_under(self.forecast.expected[:, -1], weights * (1 - y), weights * y)

    @property
    def is_rate(self) -> bool:
        return self.fit.is_rate and not self.is_binary and bool(self.forecast.observed.min() >= 0)

    @lazy
    def exposures(self) -> Floats:
        return np.exp(self.units.offsets)

    @property
    def gini(self) -> float:
        """Twice the area between the diagonal and the Lorenz curve of the response against the exposure."""
        prior, rates = self.units.prior, self.forecast.risks / self.exposures
        return 2 * ranking.area_under(rates, prior * self.exposures, prior * self.forecast.observed[:, 0]) - 1

    @property
    def concordance(self) -> float:
        units = self.units
        keys = [atom.name for term in units.model.eliminated for atom in term]
        strata = Groups.of(units, keys).codes if keys else np.zeros(units.length, np.intp)
        return ranking.concordance(self.forecast.risks, units.response, units.statuses, units.prior, strata)

    def calibrated(self) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        """For each column of the forecast: what orders the units, their weights, and the expected and observed."""
        forecast = self.forecast
        for expected, observed in zip(forecast.expected.T, forecast.observed.T):
            yield forecast.risks if self.fit.takes_times else expected, self.units.weights, expected, observed

    @property
    def notes(self) -> list[str]:
        return []

    @property
    def rankings(self) -> dict[str, float]:
        """The measures of order that suit the response, by name."""
        if self.fit.takes_times:
            return {} if self.units.model.error.entry else {"concordance": self.concordance}
        return {"auc": self.auc} if self.is_binary else {"gini": self.gini} if self.is_rate else {}
