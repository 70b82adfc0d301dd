"""Effective doses such as the LD50, and relative potency, with Fieller's limits (Finney, 1971).

A dose is the value of a variate at which the linear predictor takes a given value η. On a line it is (η - intercept) /
slope; on a curve it is found by a search.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.models.data.expressions.derivation import derive_for_new_units
from glimpy.models.data.held import held_sum
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.numeric.inference import inversion, significance
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.vectors import Vector

_SLOPE_ROUNDING = 1e-11
"""A change in the predictor below this share of its standard error is rounding, as it is for a printed estimate."""
_ETA_ROUNDING = 1e-14
"""So is one below this share of the predictor itself. This covers an exact fit, whose standard errors are 0."""
_PARALLEL_RELATIVE, _PARALLEL_ABSOLUTE = 1e-9, 1e-12
"""Slopes whose gradients agree this closely are the same function of the coefficients."""
_DIFFERENCE_STEP = 1e-6
"""The relative step of the central difference that gives a curve's slope."""
_GRID = 500
"""A curve is searched at this many points. Two crossings between neighbouring points are treated as a touch."""


class Dose(NamedTuple):
    estimate: float
    error: float
    lower: float
    upper: float


def _is_rounding(change: Floats, errors: Floats, eta: Floats) -> Bools:
    return np.abs(change) <= _SLOPE_ROUNDING * np.nan_to_num(errors) + _ETA_ROUNDING * np.abs(eta)


class Lines:
    """The linear predictor as a straight line in one vector or expression, for each cell of the factors.

    Each has its height at `centre` and its slope, with their gradients in the coefficients. A line that `is_flat` has a
    slope of 0 to within rounding, and so no doses.
    """

    def __init__(self, fit: Fit, key: str, cells: dict[str, Floats]):
        count = len(next(iter(cells.values()), [0]))
        x = fit.frame.used(fit.frame.data[key].values)
        self.fit, self.centre, spread = fit, float(x.mean()), float(x.std()) or 1.0
        data, heights, rows = new_units.new_data(fit, new_units.typical_values(fit, count) | cells), [], []
        for value in (self.centre, self.centre + spread):
            moved = data | {key: Vector(np.full(count, value))}
            eta, design = fit.linear(moved, count)
            eta = eta + held_sum(fit.model.held, moved, count)
            heights.append(np.where(np.isfinite(eta), eta, np.nan))
            rows.append(design.full_rows(np.arange(count)))
        self.heights, self.slopes = heights[0], (heights[1] - heights[0]) / spread
        self.height_gradients, self.slope_gradients = rows[0], (rows[1] - rows[0]) / spread
        errors = np.linalg.norm(fit.gradient_root(self.slope_gradients), axis=1)
        self.is_flat = _is_rounding(self.slopes, errors, self.heights / spread)

    def _over_slope(self, numerator: float, gradient: Floats, cell: int, level: float) -> Dose:
        slope, root = self.slopes[cell], self.fit.gradient_root(np.array([gradient, self.slope_gradients[cell]]))
        # The d.f. are those of Fieller's pivot, numerator - ratio × slope.
        df = self.fit.df_of_each(root[:1] - numerator / slope * root[1:])[0]
        return Dose(*significance.fieller(numerator, slope, root @ root.T, significance.critical_value(level, df)))

    def dose(self, cell: int, eta: float, level: float) -> Dose:
        estimate, error, lower, upper = self._over_slope(
            eta - self.heights[cell], -self.height_gradients[cell], cell, level
        )
        return Dose(estimate + self.centre, error, lower + self.centre, upper + self.centre)

    @property
    def are_parallel(self) -> bool:
        gradients = self.slope_gradients
        return len(gradients) > 1 and np.allclose(gradients, gradients[0], _PARALLEL_RELATIVE, _PARALLEL_ABSOLUTE)

    def potency(self, cell: int, standard: int, level: float) -> Dose:
        """The horizontal distance between two parallel lines."""
        gradient = self.height_gradients[cell] - self.height_gradients[standard]
        return self._over_slope(self.heights[cell] - self.heights[standard], gradient, cell, level)


def _doses(fit: Fit, key: str) -> Floats:
    values = fit.frame.used(fit.frame.data[key].values)
    return np.unique(values[np.isfinite(values)])


class Transformation:
    """An expression of one variate, such as %SQRT(dose), which is inverted numerically."""

    def __init__(self, fit: Fit, key: str):
        self._key, self._derivation = key, fit.frame.derivations[key]
        (self._source,) = self._derivation.sources
        self._doses = _doses(fit, self._source)
        steps = np.diff(self._at(self._doses))
        self.is_monotone = len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())
        self._sign = float(np.sign(steps.sum()))

    def _at(self, doses: Floats) -> Floats:
        return derive_for_new_units(
            self._key, self._derivation, {self._source: Vector(doses)}, len(doses)
        ).vector.values

    def inverted(self, figures: Floats) -> Floats:
        """Converts doses from the scale of the expression to that of the variate. `figures` has a row for each field of
        `Dose`. A limit that the expression never reaches becomes the end of the range in which it is monotone."""
        estimates, errors, lower, upper = figures
        targets = self._sign * np.concatenate([estimates, lower, upper])
        start, step = self._doses[len(self._doses) // 2], float(np.ptp(self._doses)) / 8
        found, slopes = inversion.inverse(lambda x: self._sign * self._at(x), targets, start, step)
        (estimates, first, second), slopes = found.reshape(3, -1), slopes[: len(errors)]
        estimates = np.where(np.isnan(slopes), np.nan, estimates)
        return np.array([estimates, errors / slopes, np.minimum(first, second), np.maximum(first, second)])


def crossings(fit: Fit, key: str, cell: dict[str, float], eta: float, level: float) -> list[Dose]:
    """Each dose within the range of the data at which a curved predictor equals `eta`. The limits are where the
    confidence band crosses `eta`, as Fieller's are for a line. One that lies beyond the data is infinite."""

    def gap_and_errors(x: Floats, fit: Fit = fit, level: float = level) -> tuple[Floats, Floats, Floats]:
        """The predictor less `eta`, its standard error, and the half-width of its confidence interval."""
        held = new_units.typical_values(fit, len(x)) | {name: np.full(len(x), value) for name, value in cell.items()}
        data = new_units.new_data(fit, held | {key: x})
        found = fit.predict(data, held_sum(fit.model.held, data, len(x)), level)
        return found.eta - eta, np.sqrt(found.variance), found.critical * np.sqrt(found.variance)

    def outside_band(x: Floats) -> Floats:
        each = [gap_and_errors(x, *band) for band in fit.bands(level) or [(fit, level)]]
        lowest = np.min([gap - half_width for gap, _, half_width in each], axis=0)
        return np.asarray(np.maximum(lowest, -np.max([gap + half_width for gap, _, half_width in each], axis=0)))

    doses = _doses(fit, key)
    grid = np.union1d(np.linspace(doses[0], doses[-1], _GRID), np.quantile(doses, np.linspace(0, 1, _GRID)))
    gaps, errors, _ = gap_and_errors(grid)
    if _is_rounding(gaps, errors, gaps + eta).all():
        return []
    estimates, found = inversion.roots(lambda x: gap_and_errors(x)[0], grid), list[Dose]()
    ends = inversion.roots(outside_band, np.union1d(grid, estimates)) if estimates else []
    for x in estimates:
        step = _DIFFERENCE_STEP * min(abs(x) or math.inf, doses[-1] - doses[0])
        gaps, errors, _ = gap_and_errors(np.array([x - step, x, x + step]))
        lower = max((end for end in ends if end <= x), default=-math.inf)
        upper = min((end for end in ends if end >= x), default=math.inf)
        error = errors[1] * 2 * step / abs(gaps[2] - gaps[0])
        found.append(Dose(x, error, lower, upper) if np.isfinite(error) else Dose(x, math.nan, math.nan, math.nan))
    return found
