"""The variables of a fit to attached data, whose units are seen only through sums."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.models.after_fit.effects.variables import MOST_VALUES, Levels, Variable
from glimpy.numeric.partitions.pieces import each, reduced
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.partitions.statistics import Moments, Sample, moments, values_reaching
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy


class _Seen(NamedTuple):
    """Where there are more than `most` distinct values, only the first of them and the last."""

    distinct: Floats
    is_whole: bool
    has_missing: bool

    @classmethod
    def of(cls, most: int, observed: Floats) -> "_Seen":
        distinct = np.unique(observed)
        known = distinct[~np.isnan(distinct)]
        return cls(_ends(known, most), not (known % 1).any(), len(known) < len(distinct))

    @classmethod
    def joined(cls, most: int, one: "_Seen", other: "_Seen") -> "_Seen":
        distinct = _ends(np.union1d(one.distinct, other.distinct), most)
        return cls(distinct, one.is_whole and other.is_whole, one.has_missing or other.has_missing)


def _ends(values: Floats, most: int) -> Floats:
    return values if len(values) <= most else np.append(values[:most], values[-1])


def _weighted(observed: Floats, exposures: Floats) -> Sample:
    counted = ~np.isnan(observed) & (exposures > 0)
    return Sample(observed[counted], exposures[counted])


def _nearest(known: Floats, observed: Floats) -> Ints:
    return np.where(np.isnan(observed), len(known), np.searchsorted(known[:-1] / 2 + known[1:] / 2, observed))


class AttachedVariable(Variable):
    """Where it has more values than could each have a row, `distinct` has enough to show that, and both ends."""

    @lazy
    def observed(self) -> Floats:
        used = self.frame.used(self.frame.data[self.key].numbers)
        return np.where(np.isfinite(used), used, np.nan)

    @property
    def _most(self) -> int:
        vector = self.frame.data[self.key]
        return max(MOST_VALUES, self.points or 0, len(vector.levels) if vector.factor else 0)

    @lazy
    def _seen(self) -> _Seen:
        seen: _Seen = reduced(partial(_Seen.joined, self._most), _Seen.of, self._most, self.observed)
        return seen

    distinct = lazy(lambda self: self._seen.distinct)
    _is_whole = lazy(lambda self: self._seen.is_whole)
    has_missing = lazy(lambda self: self._seen.has_missing)

    @lazy
    def _sample(self) -> tuple[object, Moments]:
        sample = each(_weighted, self.observed, self.exposures, is_kept=True)
        return sample, moments([sample])[0]

    def quantiles(self, shares: Iterable[float]) -> Floats:
        if len(self.distinct) <= self._most:
            return super().quantiles(shares)
        sample, known = self._sample
        return np.concatenate(values_reaching([(sample, known, share * known.count * (1 - 1e-12)) for share in shares]))

    def places(self, values: Floats) -> list[Ints]:
        return [rowwise(_nearest, values[~np.isnan(values)], self.observed)]


class AttachedLevels(AttachedVariable, Levels):
    pass
