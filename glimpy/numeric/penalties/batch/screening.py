"""Which inactive columns are near to entering.

A column's *entry* is its score over its threshold at λ = 1, so it enters once that passes ±λ.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties.penalty import TINY
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_WORTH_SINGLE = 200
"""With fewer columns than this, too few are screened out to repay working out the rest twice."""
_OTHER_ROUNDINGS = 4
"""Those of a column, the slopes, a reach and a bound, as each is put into single precision."""
_ROWS_AT_A_TIME = 4
"""BLAS is quicker with a multiple of this many rows, even if some are 0."""


class Candidates(NamedTuple):
    """Inactive columns, each with the set that owns it and its entry. The owners are in ascending order."""

    owners: Ints
    columns: Ints
    entries: Floats

    def take(self, chosen: Bools | Ints) -> "Candidates":
        return Candidates(self.owners[chosen], self.columns[chosen], self.entries[chosen])


class Screen:
    """It works out every column's entry. `thresholds` has a row for each set."""

    def __init__(self, matrix: Floats, thresholds: Floats):
        self._matrix, self._reciprocals = matrix, np.where(thresholds > 0, 1 / thresholds, 0)
        self._latest, self._remembered = np.zeros((2, *thresholds.shape))

    def keep(self, sets: Bools) -> None:
        self._reciprocals, self._remembered = self._reciprocals[sets], self._remembered[sets]

    def candidates(self, slopes: Floats, bounds: Floats, is_active: Bools) -> Candidates:
        """They include every inactive column whose entry is beyond its set's bound."""
        self._latest = slopes @ self._matrix.T * self._reciprocals
        owners, columns = ((np.abs(self._latest) > bounds[:, None]) & ~is_active).nonzero()
        return Candidates(owners, columns, self._latest[owners, columns])

    def remember(self, sets: Bools) -> None:
        """Keeps the latest entries of some sets."""
        self._remembered[sets] = self._latest[sets]

    def remembered(self, candidates: Candidates) -> Floats:
        return np.asarray(self._remembered[candidates.owners, candidates.columns])


class RoughScreen(Screen):
    """With thousands of columns, most of the work is to find their scores. So this screens them in single precision,
    and works out in full only those that pass.

    Columns and slopes are scaled to unit length, so that nothing overflows, and their product over n units errs by less
    than n roundings. The bounds are lowered by that. A column's reach is its greatest entry for slopes of unit length.
    """

    def __init__(self, matrix: Floats, thresholds: Floats):
        super().__init__(matrix, thresholds)
        lengths = np.sqrt(np.vecdot(matrix, matrix)) + TINY
        self._unit_columns = np.divide(matrix, lengths[:, None], out=np.empty(matrix.shape, np.float32))
        reaches = lengths * self._reciprocals
        self._greatest_reach = reaches.max() + TINY
        self._reaches = (reaches / self._greatest_reach).astype(np.float32)
        self._rounding = (matrix.shape[1] + _OTHER_ROUNDINGS) * float(np.finfo(np.float32).eps)

    def keep(self, sets: Bools) -> None:
        super().keep(sets)
        self._reaches = self._reaches[sets]

    def candidates(self, slopes: Floats, bounds: Floats, is_active: Bools) -> Candidates:
        (sets, units), lengths = slopes.shape, np.sqrt(np.vecdot(slopes, slopes)) + TINY
        unit_slopes = np.zeros((sets + -sets % _ROWS_AT_A_TIME, units), np.float32)
        unit_slopes[:sets], self._units = slopes / lengths[:, None], lengths * self._greatest_reach
        self._latest = (unit_slopes @ self._unit_columns.T)[:sets] * self._reaches
        lowered = (bounds / self._units - self._rounding).astype(np.float32)
        near = np.flatnonzero((np.abs(self._latest) > lowered[:, None]) & ~is_active)
        owners, columns = np.divmod(near, is_active.shape[1])
        scores = np.vecdot(self._matrix.take(columns, axis=0), slopes.take(owners, axis=0))
        return Candidates(owners, columns, scores * self._reciprocals.take(near))

    def remember(self, sets: Bools) -> None:
        self._remembered[sets] = self._latest[sets] * self._units[sets, None]


def screen_for(matrix: Floats, thresholds: Floats) -> Screen:
    return (RoughScreen if len(matrix) > max(_WORTH_SINGLE, matrix.shape[1]) else Screen)(matrix, thresholds)
