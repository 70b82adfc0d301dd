"""The scores of attached units. Their sums add up, and their order is kept as a table of like predictions."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from glimpy.models.after_fit.resampling.scores import Scores, Sums
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fit.forecast import Forecast
from glimpy.models.statement.model import PRIOR
from glimpy.models.unavailable import NOT_IN_MEMORY
from glimpy.numeric.partitions.pieces import added
from glimpy.numeric.resampling import ranking
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy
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


class _Table(NamedTuple):
    """For each of the `keys`, the `totals` are of the prior weight, then of that times the exposure and times the
    trials, then of the whole weight times the expected and the observed response."""

    keys: Floats
    totals: Floats
    dropped: int

    def joined(self, other: "_Table") -> "_Table":
        keys, totals = np.append(self.keys, other.keys), np.vstack([self.totals, other.totals])
        return _Table(*_pooled(keys, totals, max(self.dropped, other.dropped)))


class Tally(NamedTuple):
    """It has a table for each column of the forecast. A concordance compares pairs of units, and so needs the risk,
    time, status and weight of each: these `lifetimes` are kept only while they are few."""

    sums: Sums
    is_binary: bool
    is_negative: bool
    tables: list[_Table]
    lifetimes: Floats | None

    @classmethod
    def of(cls, scores: Scores) -> "Tally":
        units, tables, lifetimes = scores.units, [], None
        is_rate = scores.fit.is_rate and not units.family.has_trials
        prior, exposures = units.prior, scores.exposures if scores.fit.is_rate else 1.0
        for order, weights, expected, observed in scores.calibrated():
            totals = np.column_stack([prior, prior * exposures, weights, weights * expected, weights * observed])
            tables.append(_Table(*_pooled(order / exposures if is_rate else order, totals, 0)))
        if scores.fit.takes_times and units.length <= MOST_GROUPS and not units.model.eliminated:
            lifetimes = np.array([scores.forecast.risks, units.response, units.statuses, prior])
        return cls(scores.sums, scores.is_binary, bool(scores.forecast.observed.min() < 0), tables, lifetimes)

    def joined(self, other: "Tally") -> "Tally":
        is_binary, is_negative = self.is_binary and other.is_binary, self.is_negative or other.is_negative
        tables, one, two = list(map(_Table.joined, self.tables, other.tables)), self.lifetimes, other.lifetimes
        lifetimes = (
            None if one is None or two is None or len(one.T) + len(two.T) > MOST_GROUPS else np.hstack([one, two])
        )
        return Tally(added(self.sums, other.sums), is_binary, is_negative, tables, lifetimes)

    def scores(self, fit: Fit, are_frequencies: bool) -> Scores:
        prior, exposure, weight, expected, observed = self.tables[-1].totals.T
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

    def calibrated(self) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
        for keys, totals, _ in self.tally.tables:
            weight, expected, observed = totals.T[2:]
            yield keys if self.fit.takes_times else expected / weight, weight, expected / weight, observed / weight

    @property
    def concordance(self) -> float:
        assert self.tally.lifetimes is not None
        risks, times, statuses, weights = self.tally.lifetimes
        return ranking.concordance(risks, times, statuses, weights, np.zeros(len(times), np.intp))

    @property
    def notes(self) -> list[str]:
        is_lacking = self.fit.takes_times and self.tally.lifetimes is None and not self.fit.model.error.entry
        return [f"the concordance {NOT_IN_MEMORY}"] * is_lacking

    @property
    def rankings(self) -> dict[str, float]:
        return {} if self.notes else super().rankings
