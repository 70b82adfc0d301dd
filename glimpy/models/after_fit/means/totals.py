"""The sum of the predictions for any units, with its gradient and the variance of the responses about it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.models.after_fit.means.estimates import Estimates, Figures, Scale, figures_of
from glimpy.models.data.cases import is_fraction
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import MEAN, Outcome
from glimpy.models.fitted.inputs import coded_like
from glimpy.models.statement.model import CATEGORIES
from glimpy.models.terms.random.mass_terms import has_random_levels
from glimpy.numeric.partitions.pieces import added
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.attached.units import Found
from glimpy.values.vectors import Vector, written


class Total(NamedTuple):
    """Each of these adds up over sets of units.

    `size` is the total if every prediction were 1. `variance` is that of the responses' own total, or NaN if the model
    gives none. The gradient is of the `free` units, whose predictions are not at a limit such as 0.
    """

    value: float
    gradient: Floats
    size: float
    variance: float
    free: int


class Units(NamedTuple):
    """Some units in the coding of the fit. Each stands for `counts` observations, each out of its `trials`."""

    data: dict[str, Vector]
    offsets: Floats
    counts: Floats
    trials: Floats

    def taken(self, rows: Ints) -> "Units":
        data = {
            key: coded_like(vector, vector.values.reshape(len(self.offsets), -1)[rows].ravel())
            for key, vector in self.data.items()
        }
        return Units(data, self.offsets[rows], self.counts[rows], self.trials[rows])


@dataclass(frozen=True, eq=False)
class Totalling:
    """A unit counts once, unless its weight is a number of cases or the total `is_weighted`."""

    fit: Fit
    is_weighted: bool

    @property
    def multiplier(self) -> str | None:
        """The key of the weight, if it multiplies each prediction."""
        model = self.fit.model
        counts_units = model.counts_cases or (model.has_prior_weights and model.error.name in CATEGORIES)
        return model.weight if self.is_weighted or counts_units else None

    @property
    def precision(self) -> str | None:
        """The key of the weight, if it only divides each response's variance."""
        return self.fit.model.weight if self.fit.model.has_prior_weights and not self.multiplier else None

    def _among_data(self, keys: Iterable[str | None]) -> list[str]:
        return [key for key in dict.fromkeys(keys) if key and key in self.fit.frame.data]

    @property
    def needed(self) -> list[str]:
        """The vectors and expressions that a unit must have values for."""
        model, predictor = self.fit.model, self.fit.predictor
        terms = predictor.names + [key for group in predictor.inputs() for key in group] * (not predictor.is_linear)
        return self._among_data([*terms, model.offset, model.error.trials, self.multiplier])

    @property
    def of_variance(self) -> list[str]:
        """Those that only the variance of a response depends on."""
        return self._among_data([*self.fit.dispersion_names, self.precision])

    @property
    def sources(self) -> list[str]:
        """The user's vectors, from which all of those are made."""
        keys = (*self.needed, *self.of_variance)
        return list(dict.fromkeys(source for key in keys for source in self.fit.frame.sources_of(key)))

    def coded(self, given: Mapping[str, Floats], numbers: Ints) -> tuple[Units, Bools]:
        """Also says which units lack a value. `numbers` are the units' places in the data, for messages."""
        fit, count = self.fit, len(numbers)
        data = new_units.new_data(fit, given, [*self.needed, *self.of_variance]) if given else {}
        is_missing = np.zeros(count, bool)
        for key in self.needed:
            if key in fit.frame.derivations:
                found = new_units.derived_like(fit.frame, key, data, count)
                data[key] = found.vector
                _refuse(found.invalid, numbers, f"{written(key)} has no valid value")
            if (gaps := data[key].gaps) is not None:
                is_missing |= gaps
        sizes = []
        for key in (self.multiplier or "", fit.model.error.trials or ""):
            sizes.append(data[key].values if key in data else np.full(count, fit.frame.scalars.get(key, 1.0)))
            if key:
                _refuse(sizes[-1] < 0, numbers, f"{written(key)} is negative")
        if fit.model.counts_cases:
            _refuse(is_fraction(np.nan_to_num(sizes[0])), numbers, "the number of cases is not whole")
        return Units(data, new_units.offsets_in(fit, data, count), *sizes), is_missing

    def lacks_precision(self, units: Units) -> Bools:
        """Finds the units whose weight cannot divide a variance, so that it is taken as 1."""
        if self.precision not in units.data or self.precision is None:
            return np.full(len(units.offsets), self.precision is not None)
        return ~(units.data[self.precision].values > 0)

    def _variances(self, units: Units, outcome: Outcome) -> Floats | None:
        """The variance of one observation at each unit. It has weight 1 if the weight multiplies the predictions."""
        fit, data, key = self.fit, dict(units.data), self.fit.model.weight or ""
        if outcome is not MEAN:
            chances = fit.equation.estimates(data, units.offsets, outcome)
            return None if fit.model.random else chances * (1 - chances)
        if has_random_levels(fit.frame) or any(name not in data for name in self._among_data(fit.dispersion_names)):
            return None
        is_one = self.lacks_precision(units) | bool(self.multiplier)
        if fit.model.has_prior_weights and key in data and is_one.any():
            if key in (*fit.predictor.names, *fit.dispersion_names):
                return None
            data[key] = Vector(np.where(is_one, 1.0, data[key].values))
        return fit.observation_variances(data, units.offsets)

    def total(self, units: Units, outcome: Outcome) -> Total:
        weights = units.counts * units.trials
        size = float(weights.sum())
        mean, gradient = self.fit.mean_over(units.data, units.offsets, weights / size, outcome)
        variances, is_free = self._variances(units, outcome), not np.isnan(gradient).any()
        variance = np.nan if variances is None else float(units.counts @ variances)
        return Total(size * mean, size * np.nan_to_num(gradient), size, variance, len(weights) * is_free)


class Row(NamedTuple):
    """The values that define a `group` of units, and the places of a cell and an outcome in their lists."""

    group: tuple[float, ...]
    cell: int
    outcome: int


class Summarised(NamedTuple):
    """`ranges` are the least and the greatest value that each total could have."""

    estimates: Estimates
    figures: Figures
    ranges: Floats
    variances: Floats

    @property
    def prediction_errors(self) -> Floats:
        """The root mean squared error of each total, as a forecast of the responses' own."""
        return np.asarray(np.sqrt(self.figures.se**2 + self.variances))


class Sums:
    """Adds up blocks of units, by group. Each of the `cells` holds some vectors at one value for all the units."""

    def __init__(self, totalling: Totalling, cells: list[dict[str, float]], outcomes: list[Outcome]):
        self.totalling, self.cells, self.outcomes = totalling, cells, outcomes
        self.totals: dict[Row, Total] = {}
        self.units = self.without_precision = 0
        self.missing = Found(0, np.zeros(0, int))

    def add(self, numbers: Ints, values: dict[str, Floats], groups: Floats) -> None:
        """`groups` has a row for each unit."""
        for cell, fixed in enumerate(self.cells):
            held = {key: np.full(len(numbers), value) for key, value in fixed.items()}
            units, is_missing = self.totalling.coded(values | held, numbers)
            is_empty = units.counts * units.trials == 0
            is_missing = (is_missing | np.isnan(groups).any(axis=1)) & ~is_empty
            rows = np.flatnonzero(~is_missing & ~is_empty)
            if cell == 0:
                self.units += len(rows)
                self.missing = self.missing.joined(Found(int(is_missing.sum()), numbers[is_missing]))
                self.without_precision += int(self.totalling.lacks_precision(units)[rows].sum())
            for group, members in _grouped(groups, rows):
                own = units.taken(members)
                for place, outcome in enumerate(self.outcomes):
                    total, row = self.totalling.total(own, outcome), Row(group, cell, place)
                    self.totals[row] = added(self.totals[row], total) if row in self.totals else total

    @property
    def rows(self) -> list[Row]:
        return sorted(self.totals)

    def summarised(self, level: float) -> Summarised:
        """A total's limits are those of the average prediction, times its size, so they keep within its range."""
        fit, totals = self.totalling.fit, [self.totals[row] for row in self.rows]
        scale, sizes = Scale.of(fit, self.outcomes[0]), np.array([total.size for total in totals])
        estimates = Estimates.of((total.value, total.gradient * (1 if total.free else np.nan)) for total in totals)
        of_averages = figures_of(fit, estimates.times(1 / sizes), level, scale)
        figures = Figures(estimates.values, *(sizes * figure for figure in of_averages[1:]))
        variances = np.array([total.variance for total in totals])
        return Summarised(estimates, figures, np.outer(sizes, [scale.low, scale.high]), variances)


def _grouped(groups: Floats, rows: Ints) -> Iterator[tuple[tuple[float, ...], Ints]]:
    rows = rows[np.lexsort(groups[rows].T)] if groups.shape[1] else rows
    starts = np.flatnonzero((np.diff(groups[rows], axis=0) != 0).any(axis=1)) + 1
    limits.NAMES.check(len(starts), "Ask for totals by fewer groups.")
    for members in np.split(rows, starts) if len(rows) else ():
        yield tuple(groups[members[0]].tolist()), members


def _refuse(is_wrong: Bools | None, numbers: Ints, problem: str) -> None:
    if is_wrong is not None and is_wrong.any():
        raise Fault(f"{problem} at unit {numbers[is_wrong][0] + 1}", "$WHERE can leave such units out of the total.")
