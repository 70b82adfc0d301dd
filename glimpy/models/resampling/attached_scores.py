"""The scores of attached units. Their sums add up, and their order is kept as a table of like predictions."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from glimpy.models.fit import Fit
from glimpy.models.forecast import Forecast
from glimpy.models.frame import Frame
from glimpy.models.resampling.scores import Scores, Sums
from glimpy.models.statement import PRIOR
from glimpy.numeric.arrays import Floats
from glimpy.numeric.deferred import lazy
from glimpy.numeric.partitions.pieces import added
from glimpy.values.vectors import Vector

MOST_GROUPS = 50_000
"""Past this many distinct predictions, neighbours are pooled. The AUC then errs by far less than its last digit."""


def _pooled(keys: Floats, totals: Floats, dropped: int) -> tuple[Floats, Floats, int]:
    """By the keys without their last bits, of which as few more are `dropped` as will do."""
    order = np.argsort(keys)
    bits = (keys[order] + 0.0).view(np.int64)
    while len(starts := np.flatnonzero(np.append(True, np.diff(bits >> dropped) != 0))) > MOST_GROUPS:
        dropped += 1
    return (bits[starts] >> dropped << dropped).view(float), np.add.reduceat(totals[order], starts), dropped


class Tally(NamedTuple):
    """For each of the `keys`, the `totals` are of the prior weight, then of that times the exposure and times the
    trials, then of the whole weight times the expected and the observed response."""

    sums: Sums
    is_binary: bool
    is_negative: bool
    keys: Floats
    totals: Floats
    dropped: int

    @classmethod
    def of(cls, scores: Scores) -> "Tally":
        units, expected, observed = scores.units, scores.forecast.expected[:, 0], scores.forecast.observed[:, 0]
        is_rate = scores.fit.is_rate and not units.family.has_trials
        prior, weights, exposures = units.prior, units.weights, scores.exposures if scores.fit.is_rate else 1.0
        totals = np.column_stack([prior, prior * exposures, weights, weights * expected, weights * observed])
        pooled = _pooled(expected / exposures if is_rate else expected, totals, 0)
        return cls(scores.sums, scores.is_binary, bool(observed.min() < 0), *pooled)

    def joined(self, other: "Tally") -> "Tally":
        keys, totals = np.append(self.keys, other.keys), np.vstack([self.totals, other.totals])
        is_binary, is_negative = self.is_binary and other.is_binary, self.is_negative or other.is_negative
        pooled = _pooled(keys, totals, max(self.dropped, other.dropped))
        return Tally(added(self.sums, other.sums), is_binary, is_negative, *pooled)

    def scores(self, fit: Fit, are_frequencies: bool) -> Scores:
        prior, exposure, weight, expected, observed = self.totals.T
        model = fit.model._replace(
            response="y",
            weight="w",
            weighting=PRIOR,
            offset=fit.model.offset and "o",
            error=fit.model.error._replace(trials="n"),
        )
        columns = {"y": observed / prior, "w": prior, "o": np.log(exposure / prior), "n": weight / prior}
        groups = Frame(model, {key: Vector(values) for key, values in columns.items()}, fit.frame.scalars)
        forecast = Forecast.of_means(expected / weight, observed / weight, np.zeros(len(prior)))
        return _OfGroups(fit, groups, forecast, are_frequencies, tally=self)


@dataclass(frozen=True, eq=False)
class _OfGroups(Scores):
    """Each of its units stands for all those with one prediction."""

    tally: Tally = field(kw_only=True)

    sums = lazy(lambda self: self.tally.sums)

    @property
    def is_binary(self) -> bool:
        return self.tally.is_binary

    @property
    def is_rate(self) -> bool:
        return super().is_rate and not self.tally.is_negative
