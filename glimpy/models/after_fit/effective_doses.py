"""The values of a variate that give a certain linear predictor, with their limits."""

import math

import numpy as np

from glimpy.models.data.expressions.derivation import derive_again
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.numeric.inference import inversion, significance
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Vector

Figures = tuple[float, ...]
"""An estimate, its standard error, and its lower and upper limits."""
_GRID = 500
"""Points at which a curve is searched. Two crossings between neighbours would be a touch, not a dose."""


class Lines:
    """The linear predictor as a straight line in a vector or expression of its terms, for each cell: heights at
    `centre`, and slopes."""

    def __init__(self, fit: Fit, key: str, cells: dict[str, Floats]):
        count = len(next(iter(cells.values()), [0]))
        x = fit.frame.used(fit.frame.data[key].values)
        self.fit, self.centre, spread = fit, float(x.mean()), float(x.std()) or 1.0
        data, heights, rows = new_units.new_data(fit, new_units.typical_values(fit, count) | cells), [], []
        for value in (self.centre, self.centre + spread):
            eta, design = fit.linear(data | {key: Vector(np.full(count, value))}, count)
            heights.append(np.where(np.isfinite(eta), eta, np.nan))
            rows.append(design.full_rows(np.arange(count)))
        self.heights, self.slopes = heights[0], (heights[1] - heights[0]) / spread
        self.height_rows, self.slope_rows = rows[0], (rows[1] - rows[0]) / spread

    def _ratio(self, top: float, top_row: Floats, cell: int, level: float) -> Figures:
        root = self.fit.gradient_root(np.array([top_row, self.slope_rows[cell]]))
        # The d.f. are those of the combination that is 0 at the ratio.
        df = self.fit.df_of_each(root[:1] - top / self.slopes[cell] * root[1:])[0]
        return significance.fieller(top, self.slopes[cell], root @ root.T, significance.critical_value(level, df))

    def dose(self, cell: int, eta: float, level: float) -> Figures:
        estimate, error, lower, upper = self._ratio(eta - self.heights[cell], -self.height_rows[cell], cell, level)
        return estimate + self.centre, error, lower + self.centre, upper + self.centre

    @property
    def are_parallel(self) -> bool:
        return len(self.heights) > 1 and np.allclose(self.slope_rows, self.slope_rows[0], rtol=1e-9, atol=1e-12)

    def potency(self, cell: int, standard: int, level: float) -> Figures:
        gap, row = self.heights[cell] - self.heights[standard], self.height_rows[cell] - self.height_rows[standard]
        return self._ratio(gap, row, cell, level)


def _doses(fit: Fit, key: str) -> Floats:
    values = fit.frame.used(fit.frame.data[key].values)
    return np.unique(values[np.isfinite(values)])


class Transformation:
    """An expression of one variate."""

    def __init__(self, fit: Fit, key: str):
        self._key, self._derivation = key, fit.frame.derivations[key]
        (self._source,) = self._derivation.sources
        self._doses = _doses(fit, self._source)
        steps = np.diff(self._at(self._doses))
        self.is_monotone = len(steps) > 0 and bool((steps > 0).all() or (steps < 0).all())
        self._sign = float(np.sign(steps.sum()))

    def _at(self, doses: Floats) -> Floats:
        return derive_again(self._key, self._derivation, {self._source: Vector(doses)}, len(doses)).vector.values

    def undone(self, figures: Floats) -> Floats:
        """From rows of `Figures` for the expression to the same for the variate. A limit that the expression never
        reaches is the end of the range in which it is monotone."""
        targets = self._sign * figures[[0, 2, 3]].ravel()
        start, step = self._doses[len(self._doses) // 2], float(np.ptp(self._doses)) / 8
        found, slopes = inversion.inverse(lambda x: self._sign * self._at(x), targets, start, step)
        (estimates, first, second), slopes = found.reshape(3, -1), slopes[: figures.shape[1]]
        estimates = np.where(np.isnan(slopes), np.nan, estimates)
        return np.array([estimates, figures[1] / slopes, np.minimum(first, second), np.maximum(first, second)])


def crossings(fit: Fit, key: str, cell: dict[str, float], eta: float, level: float) -> list[Figures]:
    """Each value, within the range of the data, at which a curved predictor is `eta`. The limits are where its
    confidence band is, as Fieller's are for a line; one that lies beyond the data is infinite."""

    def gap_and_reach(x: Floats, fit: Fit = fit, level: float = level) -> tuple[Floats, Floats, Floats]:
        held = new_units.typical_values(fit, len(x)) | {name: np.full(len(x), value) for name, value in cell.items()}
        found = fit.predict(new_units.new_data(fit, held | {key: x}), np.zeros(len(x)), level)
        return found.eta - eta, np.sqrt(found.variance), found.critical * np.sqrt(found.variance)

    def outside_band(x: Floats) -> Floats:
        each = [gap_and_reach(x, *band) for band in fit.bands(level) or [(fit, level)]]
        lowest = np.min([gap - reach for gap, _, reach in each], axis=0)
        return np.asarray(np.maximum(lowest, -np.max([gap + reach for gap, _, reach in each], axis=0)))

    doses = _doses(fit, key)
    grid = np.union1d(np.linspace(doses[0], doses[-1], _GRID), np.quantile(doses, np.linspace(0, 1, _GRID)))
    estimates, found = inversion.roots(lambda x: gap_and_reach(x)[0], grid), list[Figures]()
    ends = inversion.roots(outside_band, np.union1d(grid, estimates)) if estimates else []
    for x in estimates:
        step = 1e-6 * min(abs(x) or math.inf, doses[-1] - doses[0])
        gaps, errors, _ = gap_and_reach(np.array([x - step, x, x + step]))
        lower = max((end for end in ends if end <= x), default=-math.inf)
        upper = min((end for end in ends if end >= x), default=math.inf)
        error = errors[1] * 2 * step / abs(gaps[2] - gaps[0])
        found.append((x, error, lower, upper) if np.isfinite(error) else (x, math.nan, math.nan, math.nan))
    return found
