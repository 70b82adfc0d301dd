"""The variables that an effect is shown against, each with its base and the grid of values for its table."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.numeric.design.expansions import Contests, split_pairs
from glimpy.numeric.partitions.pieces import each, reduced, total
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.partitions.statistics import Moments, Sample, moments, values_reaching
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.bands import has_bands, shown_levels
from glimpy.values.vectors import Vector, written

MOST_VALUES = 150
"""A variate whose values are whole or repeated, such as age, has a row for each if there are at most this many."""
_REPEATS = 3
"""Values count as repeated if there are this many units for each, on average."""
_FEW_VALUES = 25
"""Any variate has a row for each value if there are at most this many."""
_USUAL_POINTS = 20
"""Other variates have about this many rows."""
_QUANTILE_SLACK = 0.02
"""A quantile may be rounded to any value between the quantiles at this much less and more probability."""
_SHORTEST_STEP = 0.7
"""A round step may be as short as this share of the step that was asked for."""
_SMALLEST_STEP = 1e-290
"""The powers of 10 near a smaller step than this would underflow."""
_SUM_ROUNDING = 1e-12
"""A cumulative exposure within this relative error of a quantile's share is taken to have reached it."""


def _round_values(low: float, high: float, about: int) -> Floats:
    """About so many round numbers within a range, in steps of 1, 2 or 5 times a power of 10."""
    power = math.floor(math.log10(max(high / about - low / about, _SMALLEST_STEP)))
    step = next(step for step in (1, 2, 5, 10) if step * 10.0**power >= (high - low) / about * _SHORTEST_STEP)
    counts = range(math.ceil(low / step / 10.0**power), math.floor(high / step / 10.0**power) + 1)
    return np.array([float(f"{count * step}e{power}") for count in counts])


def _rounded(end: float, span: float, rounding: str) -> float:
    """Rounds one end of a range to four digits of itself or of the range. It never reaches 0, where a term such as a
    logarithm may have no value."""
    exponent = math.floor(math.log10(min(abs(end) or span, span))) - 3
    return float(Decimal(str(end)).quantize(Decimal(1).scaleb(exponent), rounding))


class _Distinct(NamedTuple):
    """The distinct values of a variable, in order. If there are many, only the first `most` and the largest are
    kept."""

    values: Floats
    are_whole: bool
    has_missing: bool

    @classmethod
    def of(cls, most: int, observed: Floats) -> "_Distinct":
        distinct = np.unique(observed)
        known = distinct[~np.isnan(distinct)]
        return cls(_shortened(known, most), not (known % 1).any(), len(known) < len(distinct))

    @classmethod
    def joined(cls, most: int, one: "_Distinct", other: "_Distinct") -> "_Distinct":
        values = _shortened(np.union1d(one.values, other.values), most)
        return cls(values, one.are_whole and other.are_whole, one.has_missing or other.has_missing)


def _shortened(values: Floats, most: int) -> Floats:
    return values if len(values) <= most else np.append(values[:most], values[-1])


def _weighted(observed: Floats, exposures: Floats) -> Sample:
    counted = ~np.isnan(observed) & (exposures > 0)
    return Sample(observed[counted], exposures[counted])


def _nearest(known: Floats, observed: Floats) -> Ints:
    """The index of the `known` value that is nearest to each observed one. A missing value has the index after the
    last."""
    return np.searchsorted(np.append(known[:-1] / 2 + known[1:] / 2, np.inf)[: len(known)], observed)


@dataclass(frozen=True, eq=False)
class Variable:
    """A variate, or one `column` of an array, in memory or attached. `exposures` are those of the units in the fit.

    `points` is the number of rows and `stated` is the base, if the user has chosen them.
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
    def vector(self) -> Vector:
        return self.frame.data[self.key]

    @property
    def has_levels(self) -> bool:
        return False

    @lazy
    def observed(self) -> Floats:
        vector = self.vector
        used = self.frame.used(vector.numbers if self.column is None else vector.values[self.column :: vector.columns])
        return np.where(np.isfinite(used), used, np.nan)

    @lazy
    def _coded(self) -> tuple[Floats, Ints | None]:
        """The distinct values and each unit's index among them, which makes later passes several times quicker.
        Attached values cannot be sorted, so they are left as they are, with no index."""
        is_attached = self.vector.is_attached
        return (self.observed, None) if is_attached else np.unique(self.observed, return_inverse=True)

    @property
    def _most_distinct(self) -> int:
        """Partitions send back only enough distinct values to show that they cannot each have a row."""
        vector = self.vector
        if not vector.is_attached:
            return len(vector)
        return max(MOST_VALUES, self.points or 0, len(vector.levels) if vector.factor else 0)

    @lazy
    def _distinct(self) -> _Distinct:
        most = self._most_distinct
        found: _Distinct = reduced(partial(_Distinct.joined, most), _Distinct.of, most, self._coded[0])
        return found

    @property
    def distinct(self) -> Floats:
        return self._distinct.values

    @lazy
    def is_complete(self) -> bool:
        """Whether every value in the data is among its `values`."""
        count = len(self.distinct)
        if self.points:
            return count <= self.points
        is_discrete = self._distinct.are_whole or _REPEATS * count <= len(self.observed)
        return count <= (MOST_VALUES if is_discrete else _FEW_VALUES)

    @lazy
    def _cumulative(self) -> Floats:
        return np.cumsum(self.exposure_at(self.distinct))

    @lazy
    def _sample(self) -> tuple[object, Moments]:
        sample = each(_weighted, self.observed, self.exposures, is_kept=True)
        return sample, moments([sample])[0]

    def quantiles(self, shares: Iterable[float]) -> Floats:
        """Quantiles weighted by exposure. Each is a value that some unit has."""
        wanted = np.array(list(shares)) * (1 - _SUM_ROUNDING)
        if not len(self.distinct):
            return np.full(len(wanted), np.nan)
        if len(self.distinct) <= self._most_distinct:
            return np.asarray(self.distinct[np.searchsorted(self._cumulative, wanted * self._cumulative[-1])])
        sample, known = self._sample
        return np.concatenate(values_reaching([(sample, known, share * known.count) for share in wanted]))

    def typical(self, shares: Iterable[float]) -> Floats:
        """Quantiles, rounded to as few digits as possible unless every value has its own row."""
        shares = np.array(list(shares))
        if self.is_complete:
            return self.quantiles(shares)
        found = []
        around = (shares[:, None] + [-_QUANTILE_SLACK, 0, _QUANTILE_SLACK]).clip(0, 1)
        for low, value, high in self.quantiles(around.ravel()).reshape(-1, 3):
            rounded = (float(f"{value:.{digits}e}") for digits in range(17))
            found.append(next(near for near in rounded if low <= near <= high))
        return np.array(found)

    @lazy
    def base(self) -> float:
        """The value from which effects are measured. Unless it is stated, it is the rounded median."""
        return float(self.typical([0.5])[0]) if self.stated is None else self.stated

    def _known_values(self) -> Floats:
        """The grid for the table, which always includes the base."""
        distinct = self.distinct
        if not len(distinct):
            return distinct
        low, high = distinct[0], distinct[-1]
        if self.is_complete:
            # Small gaps among whole numbers are filled, since an age that nobody has still needs its rate.
            has_few_gaps = self._distinct.are_whole and _USUAL_POINTS / 2 < high - low < 2 * len(distinct)
            return np.union1d(np.arange(low, high + 1) if has_few_gaps else distinct, [self.base])
        about = self.points or _USUAL_POINTS
        values = _round_values(low, high, about)
        first, last = self.quantiles([0.1, 0.9])
        if last - first < (high - low) / 4:
            # Most of a skewed variate would lie between two round values, so its deciles are added.
            values = np.append(_round_values(low, high, max(about // 2, 1)), self.typical(np.arange(1, 10) / 10))
        ends = _rounded(low, high - low, ROUND_FLOOR), _rounded(high, high - low, ROUND_CEILING)
        return np.union1d(values[values % 1 == 0] if self._distinct.are_whole else values, [*ends, self.base])

    @lazy
    def values(self) -> Floats:
        """The values that have rows, in order. The last is NaN if some units in the fit have this variable missing."""
        return np.append(self._known_values(), [np.nan] * self._distinct.has_missing)

    def level(self, value: float) -> str | float:
        """A value as the table shows it."""
        return "missing" if math.isnan(value) else value

    @lazy
    def bands(self) -> dict[str | float, str]:
        """The limits of each level, for a factor that was cut at intervals."""
        vector = self.vector
        return dict(zip(vector.levels.tolist(), shown_levels(vector))) if self.has_levels and has_bands(vector) else {}

    def places(self, values: Floats) -> list[Ints]:
        """For each unit, the index of the nearest of some sorted values. The list has one array, or for `Players`
        two."""
        observed, index = self._coded
        nearest = rowwise(_nearest, values[~np.isnan(values)], observed)
        return [nearest if index is None else nearest[index]]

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

    def _known_values(self) -> Floats:
        return self.vector.levels

    @lazy
    def base(self) -> float:
        if self.stated is not None:
            return self.stated
        reference = self.vector.factor.reference if self.vector.factor else None
        if reference is not None and reference in self.distinct:
            return reference
        return float(self.distinct[0]) if len(self.distinct) else math.nan

    def level(self, value: float) -> str | float:
        vector = self.vector
        if vector.factor and vector.factor.labels and not math.isnan(value):
            return vector.label(int(np.searchsorted(vector.levels, value)))
        return super().level(value)


class Players(Levels):
    """The players of a Bradley-Terry term, %VERSUS. Each is represented by its contest with the reference player."""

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
