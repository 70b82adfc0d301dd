"""The counts, moments and quartiles of some vectors in each group of units, whether in memory or attached.

An array of figures has an entry for each group, and then one for all the groups together.
"""

from typing import Any, NamedTuple

import numpy as np

from glimpy import limits
from glimpy.models.data.units import check_cases, refuse
from glimpy.numeric.cell_statistics import WEIGHT_ROUNDING
from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.partitions.statistics import Moments, Sample, moments, values_reaching
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.vectors import Vector

_QUARTILES = (0.25, 0.5, 0.75)


class Weight(NamedTuple):
    key: str
    counts_cases: bool


class Units(NamedTuple):
    """The `rows` that count, with their `groups`. A row is so many `cases`, and has so much weight in an average.
    `ungrouped` is the number of units that are left out because their group or weight is missing."""

    rows: Ints
    groups: Ints
    cases: Floats
    weights: Floats
    size: int
    ungrouped: int

    def sums(self, amounts: Floats, among: Bools | slice = slice(None)) -> Floats:
        sums = np.bincount(self.groups[among], amounts[among], self.size).astype(float)
        return np.append(sums, sums.sum())


def units_in_hand(
    length: Vector, by: Vector | None, weights: Vector | None, weight: Weight | None, selection: Bools | None
) -> Units:
    """`length` is any vector of these units."""
    amounts = np.ones(len(length)) if weights is None else weights.values
    is_wanted = (amounts != 0) if selection is None else (amounts != 0) & selection
    is_known = ~np.isnan(amounts) if by is None else ~np.isnan(amounts) & ~np.isnan(by.values)
    is_used = is_wanted & is_known
    if weight:
        is_wrong = is_used & ((amounts < 0) | np.isinf(amounts))
        refuse(is_wrong, amounts, f"the weight {weight.key}", "It must be finite, and cannot be negative.")
    if weight and weight.counts_cases:
        check_cases(weight.key, amounts, is_used)
        amounts = np.rint(amounts)
    rows = np.flatnonzero(is_used)
    groups = np.zeros(len(rows), np.intp) if by is None else by.coding[0][rows].astype(np.intp)
    cases = amounts[rows] if weight and weight.counts_cases else np.ones(len(rows))
    size = 1 if by is None else len(by.levels)
    return Units(rows, groups, cases, amounts[rows], size, int(np.sum(is_wanted & ~is_known)))


def group_sizes(units: Units) -> tuple[Floats, int]:
    return units.sums(units.cases), units.ungrouped


class Counts(NamedTuple):
    """A row for each level. The `weights` differ from the `cases` only under sampling weights."""

    cases: Floats
    weights: Floats

    @property
    def known(self) -> Floats:
        return np.asarray(self.cases.sum(axis=0))


def _by_group(units: Units, codes: Ints, count: int, is_known: Bools) -> Counts:
    def table(amounts: Floats) -> Floats:
        cells = codes[is_known].astype(np.intp) * units.size + units.groups[is_known]
        sums = np.bincount(cells, amounts[is_known], count * units.size).astype(float).reshape(count, units.size)
        return np.column_stack([sums, sums.sum(axis=1)])

    return Counts(table(units.cases), table(units.weights))


def _level_counts(units: Units, factors: dict[str, Vector]) -> dict[str, Counts]:
    return {
        key: _by_group(units, own.coding[0][units.rows], len(own.levels), ~np.isnan(own.values[units.rows]))
        for key, own in factors.items()
    }


def level_counts_by_group(units: Any, size: int, factors: dict[str, Vector]) -> dict[str, Counts]:
    for vector in factors.values():
        limits.LEVELS.check(len(vector.levels) * size, "Describe fewer groups, or a factor with fewer levels.")
    return total(_level_counts, units, factors) if factors else {}


def value_counts(units: Units, vector: Vector) -> Floats:
    """For data in memory: the cases in each group at each distinct value, from the least."""
    values = vector.values[units.rows]
    distinct, codes = np.unique(values, return_inverse=True)
    return _by_group(units, codes, len(distinct), ~np.isnan(values)).cases[:, :-1]


class Variate(NamedTuple):
    """`skewness` is that of all the units. A variate that has no values but 0 and 1 has the counts of those."""

    known: Floats
    mean: Floats
    variance: Floats
    quartiles: Floats
    skewness: float
    as_indicator: Counts | None


def _sample(units: Units, vector: Vector, is_pooled: bool) -> Sample:
    values = vector.values[units.rows]
    is_known = ~np.isnan(values)
    return Sample(values[is_known], units.weights[is_known], None if is_pooled else units.groups[is_known])


def _further_sums(units: Units, vectors: list[Vector], means: list[float]) -> dict[int, tuple[Floats, float, Counts]]:
    """For each vector, its known cases, the sum of its cubed deviations, and the counts of its zeros and ones."""
    found = {}
    for place, (vector, mean) in enumerate(zip(vectors, means)):
        values = vector.values[units.rows]
        is_known = ~np.isnan(values)
        cubes = float(units.weights[is_known] @ (values[is_known] - mean) ** 3)
        binary = _by_group(units, (values == 1).astype(np.intp), 2, (values == 0) | (values == 1))
        found[place] = units.sums(units.cases, is_known), cubes, binary
    return found


def _quartiles(samples: list[Any], known: list[Moments]) -> list[Floats]:
    """As $TABULATE's percentiles: the value at which the weight reaches its share, or on a tie the mean of two."""
    targets = [
        (sample, own, own.count * (share + side * WEIGHT_ROUNDING))
        for sample, own in zip(samples, known)
        for share in _QUARTILES
        for side in (-1, 1)
    ]
    return list(np.reshape(values_reaching(targets), (len(samples), len(_QUARTILES), 2, -1)).mean(axis=2))


def variates_by_group(units: Any, size: int, variates: dict[str, Vector]) -> dict[str, Variate]:
    """The vectors share their passes. A weighted variance has the factor n / (n - 1), for n cases."""
    if not variates:
        return {}
    vectors = list(variates.values())
    grouped, pooled = ([each(_sample, units, vector, is_pooled) for vector in vectors] for is_pooled in (False, True))
    of_groups, of_all = moments(grouped, size), moments(pooled)
    further = total(_further_sums, units, vectors, [float(own.mean[0]) for own in of_all])
    quartiles = map(np.hstack, zip(_quartiles(grouped, of_groups), _quartiles(pooled, of_all)))
    found = {}
    for key, parts, own_quartiles, (known, cubes, binary) in zip(
        variates, zip(of_groups, of_all), quartiles, further.values()
    ):
        own = Moments(*map(np.concatenate, zip(*parts)))
        spread = np.where(own.least == own.most, 0, own.squares) / own.count
        variance = np.where(known > 1, spread * known / (known - 1), np.nan)
        skewness = float(cubes / own.count[-1] / spread[-1] ** 1.5) if spread[-1] else 0.0
        is_indicator = known[-1] > 0 and binary.known[-1] == known[-1]
        found[key] = Variate(known, own.mean, variance, own_quartiles, skewness, binary if is_indicator else None)
    return found
