"""Moments and exact quantiles in each cell of a table, from the sums and histograms of the partitions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.cell_statistics import WEIGHT_ROUNDING
from glimpy.numeric.partitions.pieces import each, reduced
from glimpy.numeric.support.arrays import Floats, Ints

_ALL_BINS = 2**17
"""The most histogram bins in one pass, among all the quantiles that are sought: 3 MB from each partition."""
_MOST_BINS = 2**13
"""The most bins for one quantile. Three passes then tell apart 5e11 values."""
_SIGN = np.uint64(2**63)
_FEWEST_BINS = 8
"""However many cells there are, each pass gains at least three bits of a quantile."""


class Sample(NamedTuple):
    """Values that are not missing, optionally with their positive frequencies and their cells."""

    y: Floats
    weights: Floats | None = None
    cells: Ints | None = None


class Moments(NamedTuple):
    """Each field has an entry for each cell. `squares` is the sum of squares about the cell's mean."""

    count: Floats  # type: ignore[assignment]
    total: Floats
    squares: Floats
    least: Floats
    most: Floats

    @classmethod
    def of(cls, sample: Sample, size: int) -> "Moments":
        y, weights, cells = sample
        if cells is None and weights is None and len(y):
            squares = np.sum((y - y.mean()) ** 2)
            return cls(*(np.array([figure], float) for figure in (len(y), y.sum(), squares, y.min(), y.max())))
        cells = np.zeros(len(y), np.intp) if cells is None else cells
        weights = np.ones(len(y)) if weights is None else weights
        count, total = (np.bincount(cells, part, size).astype(float) for part in (weights, weights * y))
        about = np.bincount(cells, weights * (y - (total / count)[cells]) ** 2, size).astype(float)
        least, most = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(least, cells, y)
        np.maximum.at(most, cells, y)
        return cls(count, total, about, least, most)

    def joined(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque (1983), in which no large squares cancel."""
        count, pairs = self.count + other.count, self.count * other.count
        between = np.where(pairs > 0, (self.mean - other.mean) ** 2 * pairs / count, 0)
        extremes = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return Moments(count, self.total + other.total, self.squares + other.squares + between, *extremes)

    @property
    def mean(self) -> Floats:
        return self.total / self.count

    @property
    def variance(self) -> Floats:
        is_constant = (self.least == self.most) & np.isfinite(self.least)
        return np.where(self.count > 1, np.where(is_constant, 0, self.squares) / (self.count - 1), np.nan)


def _all_moments(samples: list[Sample], size: int) -> list[Moments]:
    return [Moments.of(sample, size) for sample in samples]


def _all_joined(one: list[Moments], other: list[Moments]) -> list[Moments]:
    return list(map(Moments.joined, one, other))


def moments(samples: Sequence[Any], size: int = 1) -> list[Moments]:
    """The moments of several samples, in one pass."""
    return reduced(_all_joined, _all_moments, list(samples), size)


def _ordinals(values: Floats) -> Any:
    """Maps floats to integers in the same order, so that bins narrow at one rate however the values are spread."""
    bits = (values + 0.0).view(np.uint64)
    return np.where(bits >= _SIGN, ~bits, bits | _SIGN)


class _Bins(NamedTuple):
    """A histogram: the weight and the extreme values in each bin, with a row for each cell."""

    weight: Floats
    least: Floats
    most: Floats


def _binned(sample: Sample, low: Floats, high: Floats, bins: int) -> _Bins:
    y, weights, cells = sample
    own: Any = 0 if cells is None else cells
    rows = np.flatnonzero((y >= low[own]) & (y <= np.where(low < high, high, -np.inf)[own]))
    y, own = y[rows], 0 if cells is None else cells[rows].astype(np.intp)
    first = _ordinals(low)
    width = (_ordinals(high) - first) // np.uint64(bins) + np.uint64(1)
    places, size = own * bins + ((_ordinals(y) - first[own]) // width[own]).astype(np.intp), len(low) * bins
    least, most = np.full(size, np.inf), np.full(size, -np.inf)
    np.minimum.at(least, places, y)
    np.maximum.at(most, places, y)
    weight = np.bincount(places, None if weights is None else weights[rows], size).astype(float)
    return _Bins(*(figures.reshape(-1, bins) for figures in (weight, least, most)))


def _together(histograms: list[_Bins]) -> list[_Bins]:
    return histograms


def _merged(one: list[_Bins], other: list[_Bins]) -> list[_Bins]:
    return [
        _Bins(a.weight + b.weight, np.minimum(a.least, b.least), np.maximum(a.most, b.most)) for a, b in zip(one, other)
    ]


class _Search:
    """Each cell's quantile lies between `low` and `high`, where the weight from `low` upwards reaches `wanted`."""

    def __init__(self, sample: Any, known: Moments, wanted: Floats):
        self.sample, self.low, self.high, self.wanted = sample, known.least, known.most, wanted

    @property
    def question(self) -> tuple[int, bytes, bytes]:
        """Identifies the histogram that is needed next. Neighbouring ranks share one until near the end."""
        return id(self.sample), self.low.tobytes(), self.high.tobytes()

    def narrow(self, bins: _Bins) -> None:
        is_open, cells, running = self.low < self.high, np.arange(len(self.low)), np.cumsum(bins.weight, axis=1)
        reached = (running >= np.minimum(self.wanted, running[:, -1])[:, None]) & (bins.weight > 0)
        chosen = cells, reached.argmax(axis=1)
        self.wanted = self.wanted - (running - bins.weight)[chosen]
        self.low = np.where(is_open, bins.least[chosen], self.low)
        self.high = np.where(is_open, bins.most[chosen], self.high)


def values_reaching(targets: Sequence[tuple[Any, Moments, Floats]]) -> list[Floats]:
    """Each target is a sample, its moments and a weight for each cell. The result is the least value at which each
    cell's cumulative weight reaches that. Each pass narrows every search to one bin of a histogram, until it holds one
    value."""
    searches = [_Search(*target) for target in targets]
    while waiting := [search for search in searches if (search.low < search.high).any()]:
        asked = {search.question: search for search in waiting}
        bins = int(np.clip(_ALL_BINS // sum(len(search.low) for search in asked.values()), _FEWEST_BINS, _MOST_BINS))
        histograms = [each(_binned, search.sample, search.low, search.high, bins) for search in asked.values()]
        answers = dict(zip(asked, reduced(_merged, _together, histograms)))
        for search in waiting:
            search.narrow(answers[search.question])
    return [np.where(search.low <= search.high, search.low, np.nan) for search in searches]


def quantiles(samples: Sequence[Any], known: Sequence[Moments], shares: Floats) -> Floats:
    """A row of quantiles for each sample, by R's default rule (type 7). The samples have no weights or cells."""
    places = np.array([shares * (own.count[0] - 1) for own in known]).reshape(len(known), len(shares))
    ranks = np.stack([np.floor(places), np.ceil(places)], axis=-1)
    targets = [(s, own, np.array([r + 0.5])) for s, own, some in zip(samples, known, ranks) for r in some.ravel()]
    below, above = np.moveaxis(np.reshape(values_reaching(targets), ranks.shape), -1, 0)
    return np.asarray(np.where(below == above, below, below + (above - below) * (places % 1)))


def summarised(statistic: str, sample: Any, size: int, percent: float) -> tuple[Floats, Floats]:
    """What `cell_statistics.summarise` gives, and the weight of each cell."""
    (known,) = moments([sample], size)
    if statistic in ("FIFTY", "PERCENTILE"):
        wanted, slack = percent / 100 * known.count, WEIGHT_ROUNDING * known.count.sum()
        below, above = values_reaching([(sample, known, wanted + shift) for shift in (-slack, slack)])
        return (below + above) / 2, known.count
    least, most = np.where(known.count > 0, [known.least, known.most], np.nan)
    figures = {"WEIGHT": known.count, "TOTAL": known.total, "MEAN": known.mean, "SMALLEST": least, "LARGEST": most}
    return (figures | {"VARIANCE": known.variance, "DEVIATION": np.sqrt(known.variance)})[statistic], known.count
