"""Measures of predictive accuracy: the mean deviance and squared error, the AUC, the Gini index and Harrell's C.

The scores of separate sets of units can be joined, so the same code serves for folds and partitions of attached data.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from glimpy.models.after_fit.resampling.frames import taken
from glimpy.models.data.frame import Frame
from glimpy.models.data.occasions import crossed
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.forecast import Forecast
from glimpy.models.fit.simulation import are_whole
from glimpy.numeric.partitions.pieces import added
from glimpy.numeric.resampling import ranking
from glimpy.numeric.support.arrays import Floats

MOST_GROUPS = 50_000
"""Attached data keep at most this many distinct predictions. Pooling the rest does not change the printed AUC."""


class Sums(NamedTuple):
    """Totals over the units. Those that the prediction `ruled_out` have an infinite deviance, and are left out of
    `deviance` and of its `divisor`, which under sampling weights is the size of the population."""

    units: float
    weight: float
    squares: float
    ruled_out: float
    deviance: float
    divisor: float


class Predictions(NamedTuple):
    """One column of a forecast, with an element for each unit or each pooled group of units.

    The `keys` order them by risk or rate. `weights` are the `prior` weights times any binomial trials. A group has the
    totals of those two, and the weighted means of the rest.
    """

    keys: Floats
    prior: Floats
    weights: Floats
    exposures: Floats
    expected: Floats
    observed: Floats

    def pooled(self) -> "Predictions":
        """Groups the units with equal keys, ignoring as many of their last bits as it takes to leave `MOST_GROUPS`."""
        order = np.argsort(self.keys)
        bits = (self.keys[order] + 0.0).view(np.uint64)
        changes = bits[1:] ^ bits[:-1]
        ignored = int(np.partition(changes, -MOST_GROUPS)[-MOST_GROUPS]).bit_length() if len(bits) > MOST_GROUPS else 0
        starts = np.flatnonzero(np.append(True, changes >> np.uint64(ignored) != 0))

        def totals(values: Floats) -> Floats:
            return np.add.reduceat(values[order], starts)

        prior, weights = totals(self.prior), totals(self.weights)
        expected, observed = (totals(self.weights * values) / weights for values in (self.expected, self.observed))
        exposures = totals(self.prior * self.exposures) / prior
        return Predictions(self.keys[order[starts]], prior, weights, exposures, expected, observed)

    def joined(self, other: "Predictions") -> "Predictions":
        return Predictions(*map(np.append, self, other)).pooled()


def _is_binary(fit: Fit, units: Frame, forecast: Forecast) -> bool:
    """Whether the response counts successes and failures. A sampling weight, or a fractional one, counts no trials."""
    if not (units.family.has_trials or units.model.error.name == "beta-binomial"):
        return len(forecast.observed.T) == 2
    counts_trials = are_whole(units.prior) and not fit.model.is_sampled
    return are_whole((units.weights if counts_trials else units.totals) * units.y)


class Scores(NamedTuple):
    """`columns` has one element, or one for each category of the response. `may_be_rate` says that the mean is
    proportional to the exposure and that no response is negative.

    `lifetimes` has a row for each unit, with its risk, time, status, weight and strata. It is None unless the
    concordance can be found from it.
    """

    sums: Sums
    columns: list[Predictions]
    is_binary: bool
    may_be_rate: bool
    lifetimes: Floats | None

    @classmethod
    def of(cls, fit: Fit, units: Frame, forecast: Forecast, are_frequencies: bool) -> Self:
        """Scores the units that have a forecast, of which there must be some. If their weights `are_frequencies`, each
        counts as that many units."""
        if not forecast.is_known.all():
            rows = np.flatnonzero(forecast.is_known)
            units, forecast = taken(units, rows), forecast.take(rows)
        forecast, prior, ones = fit.pooled(units, forecast), units.prior, np.ones(units.length)
        counts, is_finite = prior if are_frequencies else ones, np.isfinite(forecast.deviances)
        errors = np.sum((forecast.observed - forecast.expected) ** 2, axis=1)
        sums = Sums(
            units=float(counts.sum()),
            weight=float(prior.sum()),
            # A censored time has no error to square.
            squares=math.nan if fit.takes_times or not fit.scores_means else float(prior @ errors),
            ruled_out=float(counts[~is_finite].sum()),
            deviance=float(prior[is_finite] @ forecast.deviances[is_finite]),
            divisor=float((prior if fit.model.is_sampled else counts)[is_finite].sum()),
        )
        exposures, columns, lifetimes = np.exp(units.stated_offsets) if fit.is_rate else ones, [], None
        for expected, observed in zip(forecast.expected.T, forecast.observed.T):
            keys = forecast.risks if fit.takes_times else expected if units.family.has_trials else expected / exposures
            columns.append(Predictions(keys, prior, units.weights, exposures, expected, observed))
        if has_concordance(fit):
            strata = [units.data[atom.name].values for term in units.model.eliminated for atom in term]
            # A unit with a competing event never has the event of interest (Wolbers and others, 2009).
            has_competed = bool(fit.model.error.competing) and units.competing == 1
            times = np.where(has_competed, np.inf, units.response)
            lifetimes = np.column_stack([forecast.risks, times, units.statuses, prior, *strata])
        may_be_rate = fit.is_rate and fit.scores_means and bool(forecast.observed.min() >= 0)
        return cls(sums, columns, _is_binary(fit, units, forecast), may_be_rate, lifetimes)

    def condensed(self) -> "Scores":
        """A version of bounded size, for a partition to send back. Lifetimes cannot be pooled, so many are dropped."""
        lifetimes = self.lifetimes if self.lifetimes is not None and len(self.lifetimes) <= MOST_GROUPS else None
        return self._replace(columns=[column.pooled() for column in self.columns], lifetimes=lifetimes)

    def joined(self, other: "Scores") -> "Scores":
        one, two = self.lifetimes, other.lifetimes
        return Scores(
            added(self.sums, other.sums),
            list(map(Predictions.joined, self.columns, other.columns)),
            self.is_binary and other.is_binary,
            self.may_be_rate and other.may_be_rate,
            None if one is None or two is None or len(one) + len(two) > MOST_GROUPS else np.vstack([one, two]),
        )

    @property
    def deviance(self) -> float:
        return math.inf if self.sums.ruled_out else self.deviance_of_the_rest

    @property
    def deviance_of_the_rest(self) -> float:
        """The mean deviance of the units at which it is finite."""
        return self.sums.deviance / self.sums.divisor if self.sums.divisor > 0 else math.nan

    @property
    def mse(self) -> float:
        return self.sums.squares / self.sums.weight

    @property
    def is_rate(self) -> bool:
        return self.may_be_rate and not self.is_binary

    @property
    def rankings(self) -> dict[str, float]:
        """The measure of discrimination that suits the response, if there is one, by its name.

        The AUC is the probability that a success has a higher prediction than a failure, with half for a tie. The Gini
        index is twice the area between the diagonal and the Lorenz curve of the response against the exposure.
        """
        _, prior, weights, exposures, expected, observed = self.columns[-1]
        if self.lifetimes is not None:
            risks, times, statuses, weights, *strata = self.lifetimes.T
            codes = crossed(strata) if strata else np.zeros(len(times), np.intp)
            return {"concordance": ranking.concordance(risks, times, statuses, weights, codes)}
        if self.is_binary:
            return {"auc": ranking.area_under(expected, weights * (1 - observed), weights * observed)}
        if self.is_rate:
            return {"gini": 2 * ranking.area_under(expected / exposures, prior * exposures, prior * observed) - 1}
        return {}


def has_concordance(fit: Fit) -> bool:
    """Harrell's C is for survival times, and does not allow for late entry or other limits."""
    return fit.takes_times and fit.scores_means and not fit.model.error.entry
