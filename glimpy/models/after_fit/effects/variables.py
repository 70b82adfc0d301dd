"""The things that a term's effect is shown against, and the values at which it is worked out."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.numeric.design.expansions import Contests, split_pairs
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.vectors import Vector, written

MOST_VALUES = 150
"""Ages, or years: up to this many distinct values, a variate can have a row for each."""
_FEW_VALUES, _USUAL_POINTS = 25, 20


def _round_values(low: float, high: float, about: int) -> Floats:
    """Evenly spaced, and within the range."""
    power = math.floor(math.log10(max(high / about - low / about, 1e-290)))
    step = next(step for step in (1, 2, 5, 10) if step * 10.0**power >= (high - low) / about * 0.7)
    counts = range(math.ceil(low / step / 10.0**power), math.floor(high / step / 10.0**power) + 1)
    return np.array([float(f"{count * step}e{power}") for count in counts])


def _rounded(end: float, span: float, rounding: str) -> float:
    """To four digits, of itself or of the range. It never reaches 0, where a term may have no value."""
    exponent = math.floor(math.log10(min(abs(end) or span, span))) - 3
    return float(Decimal(str(end)).quantize(Decimal(1).scaleb(exponent), rounding))


@dataclass(frozen=True, eq=False)
class Variable:
    """A variate, or one `column` of an array. `exposures` are those of the units in the fit.

    `points` is how many values are wanted, and `stated` the base, where the user has said.
    """

    frame: Frame
    key: str
    exposures: Floats
    column: int | None = None
    points: int | None = None
    stated: float | None = None

    @property
    def name(self) -> str:
        return written(self.key) + ("" if self.column is None else f"({self.column + 1})")

    @property
    def has_levels(self) -> bool:
        return False

    @lazy
    def observed(self) -> Floats:
        values = self.frame.data[self.key].values.reshape(self.frame.length, -1)
        used = self.frame.used(values[:, self.column or 0])
        return np.where(np.isfinite(used), used, np.nan)

    @lazy
    def _sorted(self) -> tuple[Floats, Ints]:
        """The distinct values, with any missing one last; and the place of each unit's among them."""
        return np.unique(self.observed, return_inverse=True)

    @lazy
    def distinct(self) -> Floats:
        return self._sorted[0][~np.isnan(self._sorted[0])]

    @lazy
    def has_missing(self) -> bool:
        return bool(np.isnan(self.observed).any())

    @lazy
    def _is_whole(self) -> bool:
        return not (self.distinct % 1).any()

    @lazy
    def is_complete(self) -> bool:
        """Whether every value in the data is among its `values`."""
        count = len(self.distinct)
        if self.points:
            return count <= self.points
        return count <= _FEW_VALUES or (count <= MOST_VALUES and (self._is_whole or 3 * count <= len(self.observed)))

    @lazy
    def _cumulative(self) -> Floats:
        return np.cumsum(self.exposure_at(self.distinct))

    def quantiles(self, shares: Iterable[float]) -> Floats:
        """By exposure. Each is a value that some unit has."""
        if not len(self.distinct):
            return np.array([np.nan for _ in shares])
        totals = self._cumulative
        places = np.searchsorted(totals, np.array(list(shares)) * totals[-1] * (1 - 1e-12))
        return np.asarray(self.distinct[places])

    def typical(self, shares: Iterable[float]) -> Floats:
        """Quantiles; where there are many values, with no more digits than it takes to keep them where they are."""
        shares = np.array(list(shares))
        if self.is_complete:
            return self.quantiles(shares)
        found = []
        for low, value, high in self.quantiles((shares[:, None] + [-0.02, 0, 0.02]).clip(0, 1).ravel()).reshape(-1, 3):
            rounded = (float(f"{value:.{digits}e}") for digits in range(17))
            found.append(next(near for near in rounded if low <= near <= high))
        return np.array(found)

    @lazy
    def base(self) -> float:
        return float(self.typical([0.5])[0]) if self.stated is None else self.stated

    def _known_values(self) -> Floats:
        distinct = self.distinct
        if not len(distinct):
            return distinct
        low, high = distinct[0], distinct[-1]
        if self.is_complete:
            # An age that nobody happened to have still needs its rate.
            has_few_gaps = self._is_whole and _USUAL_POINTS / 2 < high - low < 2 * len(distinct)
            return np.union1d(np.arange(low, high + 1) if has_few_gaps else distinct, [self.base])
        about = self.points or _USUAL_POINTS
        values = _round_values(low, high, about)
        first, last = self.quantiles([0.1, 0.9])
        if last - first < (high - low) / 4:
            # Most of a skewed variate would lie between two of them.
            values = np.append(_round_values(low, high, max(about // 2, 1)), self.typical(np.arange(1, 10) / 10))
        ends = _rounded(low, high - low, ROUND_FLOOR), _rounded(high, high - low, ROUND_CEILING)
        return np.union1d(values[values % 1 == 0] if self._is_whole else values, [*ends, self.base])

    @lazy
    def values(self) -> Floats:
        """In order. The last is missing if an expression made use of units at which this was."""
        return np.append(self._known_values(), [np.nan] * self.has_missing)

    def level(self, value: float) -> str | float:
        """As a table shows it."""
        return "missing" if math.isnan(value) else value

    def places(self, values: Floats) -> list[Ints]:
        """The nearest of some values, which are in order, to each unit. In a contest a unit has two places."""
        known = values[~np.isnan(values)]
        nearest = np.searchsorted(known[:-1] / 2 + known[1:] / 2, self.distinct)
        return [np.append(nearest, len(known))[self._sorted[1]]]

    def exposure_at(self, values: Floats) -> Floats:
        totals = [total(np.bincount, own, self.exposures, len(values) + 1)[:-1] for own in self.places(values)]
        return np.asarray(np.sum(totals, axis=0))


class Levels(Variable):
    """A factor. Its base is the reference level, if any unit has that."""

    @property
    def has_levels(self) -> bool:
        return True

    @lazy
    def is_complete(self) -> bool:
        return True

    @property
    def _vector(self) -> Vector:
        return self.frame.data[self.key]

    def _known_values(self) -> Floats:
        return self._vector.levels

    @lazy
    def base(self) -> float:
        if self.stated is not None:
            return self.stated
        reference = self._vector.factor.reference if self._vector.factor else None
        if reference is not None and reference in self.distinct:
            return reference
        return float(self.distinct[0]) if len(self.distinct) else math.nan

    def level(self, value: float) -> str | float:
        vector = self._vector
        if vector.factor and vector.factor.labels and not math.isnan(value):
            return vector.label(int(np.searchsorted(vector.levels, value)))
        return super().level(value)


class Players(Levels):
    """Those of %VERSUS. Each stands for its contest with the reference."""

    @property
    def _contests(self) -> Contests:
        contests = self.frame.expansion_of(self.key)
        assert isinstance(contests, Contests)
        return contests

    def _known_values(self) -> Floats:
        players, reference = self._contests
        return np.arange(len(players)) * float(len(players)) + reference

    @lazy
    def base(self) -> float:
        return float(self.values[self._contests.reference])

    def level(self, value: float) -> str | float:
        players = self._contests.players
        return players[int(value) // len(players)]

    def places(self, values: Floats) -> list[Ints]:
        return list(split_pairs(self.observed, len(self._contests.players)))
