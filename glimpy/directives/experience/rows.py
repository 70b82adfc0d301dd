"""The rows of actual against expected: a level or band for each, with its totals and limits."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.directives.experience.groupings import LIFT
from glimpy.formatting import brief, significant
from glimpy.models.after_fit.experience.bands import band_limits
from glimpy.models.after_fit.experience.cells import Cells, rounded
from glimpy.models.after_fit.experience.limits import limits_of_actual
from glimpy.models.after_fit.experience.totals import Experience, Totals
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import CATEGORIES
from glimpy.numeric.support.arrays import Floats
from glimpy.values.bands import band_labels, shown_levels
from glimpy.values.vectors import Vector

Labels = Mapping[float, str]
"""The text for some values of a vector, in the order of their rows. Any other value follows as a number."""
_MISSING_ROW = "(missing)"
_USUAL_BANDS = 10
_FEW_VALUES = 20
"""Unless the user asks for bands, a variate with no more values than this has a row for each."""
_DIGITS_OF_A_TOTAL = 13
"""An exposure comes back from its logarithm, and a count from a rate, with an error in the last digits."""
_LEAST_DIGITS, _MOST_DIGITS = 4, 12


class Rows(NamedTuple):
    """The totals at each of the `levels` of a vector, and the limits of the actual ones."""

    key: str
    levels: list[str]
    totals: Totals
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, fit: Fit, key: str, levels: list[str], sums: Floats, confidence: float) -> "Rows":
        totals = Totals(*rounded(sums.ravel(), _DIGITS_OF_A_TOTAL).reshape(sums.shape))
        return cls(key, levels, totals, *limits_of_actual(fit, totals, confidence))

    @property
    def ratios(self) -> list[Floats]:
        """Actual over expected, with its limits. There is none where the expected total is negative."""
        expected = np.where(self.totals.expected >= 0, self.totals.expected, np.nan)
        with np.errstate(all="ignore"):
            return [figure / expected for figure in (self.totals.actual, self.lower, self.upper)]


class Scored(NamedTuple):
    """There are `labels` for each grouping, and `units` says in words which were scored."""

    experience: Experience
    labels: list[Labels]
    units: str


def labels_of_levels(vector: Vector | None) -> Labels:
    """Those of a factor. Levels that are whatever values it has are not looked for, as that may take a pass."""
    if not (vector and vector.factor and (vector.factor.levels or vector.factor.values)):
        return {}
    return dict(zip(vector.levels.tolist(), shown_levels(vector)))


def _rate_labels(rates: Floats) -> list[str]:
    """With as few digits as tell them apart."""
    enough = (n for n in range(_LEAST_DIGITS, _MOST_DIGITS) if len(np.unique(rounded(rates, n))) == len(rates))
    digits = next(enough, _MOST_DIGITS)
    return [significant(rate, digits) for rate in rates.tolist()]


def _levels(key: str, labels: Labels, cells: Cells, bands: int | None) -> tuple[list[str], Floats]:
    values, totals = cells.values.tolist(), cells.totals
    most_values = bands or (_USUAL_BANDS if key == LIFT else _FEW_VALUES)
    if cells.is_variate and (cells.digits or len(values) > most_values):
        cuts = band_limits(cells.values, Totals(*totals).exposure[0], bands or _USUAL_BANDS)
        starts = np.append(0, np.searchsorted(cells.values, cuts))
        return band_labels([-np.inf, *cuts.tolist(), np.inf]), np.add.reduceat(totals, starts, axis=-1)
    if key == LIFT:
        return _rate_labels(cells.values), totals
    places = {value: place for place, value in enumerate(labels)}
    order = np.argsort([places.get(value, len(places)) for value in values], kind="stable")
    return [labels.get(values[place], brief(values[place])) for place in order], totals[..., order]


class Report(NamedTuple):
    """There is a block of rows for each vector, and each block adds up to the `whole`. `categories` has the label of
    each row of the totals that is shown: a response that is a number has one, with no label."""

    fit: Fit
    blocks: list[Rows]
    whole: Rows
    categories: dict[int, str]
    exposure_name: str
    confidence: float

    @classmethod
    def of(
        cls, fit: Fit, found: Sequence[tuple[str, Labels, Cells]], bands: int | None, exposure: str, confidence: float
    ) -> "Report":
        blocks, categories = [], {0: ""}
        for key, labels, cells in found:
            levels, sums = _levels(key, labels, cells, bands)
            if Totals(*cells.missing).units.any():
                levels, sums = [*levels, _MISSING_ROW], np.concatenate([sums, cells.missing[..., None]], axis=-1)
            blocks.append(Rows.of(fit, key, levels, sums, confidence))
        whole = Rows.of(fit, "total", ["total"], sums.sum(axis=-1, keepdims=True), confidence)
        if fit.model.error.name in CATEGORIES:
            occurring = np.flatnonzero(whole.totals.actual + whole.totals.expected)
            categories = dict(zip(occurring.tolist(), fit.frame.data[fit.model.response or ""].labels(occurring)))
        return cls(fit, blocks, whole, categories, exposure, confidence)

    @property
    def has_categories(self) -> bool:
        return self.fit.model.error.name in CATEGORIES
