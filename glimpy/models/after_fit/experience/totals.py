"""What each unit adds to the exposure, the actual total and the expected total; and those totals by some vectors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.models.after_fit.experience.cells import Cells, rounded
from glimpy.models.after_fit.resampling import folds
from glimpy.models.after_fit.resampling.frames import taken
from glimpy.models.data.frame import Frame
from glimpy.models.fit.attached_vectors import FitInPartitions
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.forecast import Expectation
from glimpy.numeric.partitions.pieces import reduced
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values.vectors import Vector

_DIGITS_OF_A_RATE = 10
"""Units with one predicted rate differ beyond these digits, by the rounding error of their exposures."""


class Totals(NamedTuple):
    """Each has a row for each category of the response, or just one, and a column for each unit or group of units.

    `size` is the total weight times any binomial trials, which the actual total of a proportion cannot exceed.
    `variance` is that of the actual total under the model, and `squares` estimates it from the residuals.
    """

    units: Floats
    exposure: Floats
    size: Floats
    actual: Floats
    expected: Floats
    variance: Floats
    squares: Floats


def _offset_is_log_exposure(fit: Fit) -> bool:
    """A hurdle's mean is not proportional to exp(offset), but that is still its exposure."""
    return fit.model.offset is not None and (fit.is_rate or fit.model.hurdle)


def exposure_name(fit: Fit) -> str:
    if fit.takes_times:
        return "time at risk"
    if _offset_is_log_exposure(fit):
        return "exposure"
    return "trials" if fit.model.error.trials else "weight" if fit.model.weight else "units"


def _exposures(fit: Fit, units: Frame) -> Floats:
    """Of one observation at each unit, with a prior weight of 1. Held effects are no part of an exposure."""
    if fit.takes_times:
        return units.response - units.entries
    return units.totals * np.exp(units.stated_offsets) if _offset_is_log_exposure(fit) else units.totals


def _of_each_unit(fit: Fit, units: Frame, found: Expectation, rows: Ints, exposures: Floats | None) -> Totals:
    """The stated weight multiplies a unit's response, whatever it means. The variance of that product is then w times
    that of one observation under prior weights or cases, and w² times it under sampling weights."""
    weights = units.stated_weights[rows]
    observed, expected, variances = (np.atleast_2d(values[rows].T) for values in found)
    for_variance = weights**2 if fit.model.is_sampled else weights
    for_squares = weights if fit.model.counts_cases else weights**2
    return Totals(
        units=weights if fit.model.counts_cases else np.ones(len(rows)),
        exposure=weights * _exposures(fit, units)[rows]
        if exposures is None
        else units.stated_multiplicities[rows] * exposures[rows],
        size=weights * units.totals[rows],
        actual=weights * observed,
        expected=weights * expected,
        # A mean at the end of its range may have no variance function, and has no variance.
        variance=for_variance * np.where(np.isnan(variances) & (observed == expected), 0, variances),
        squares=for_squares * (observed - expected) ** 2,
    )


class Groupings(NamedTuple):
    """The values at each unit of the vectors to total by, and which are variates. None stands for the predicted rate.
    The `exposures` are those that the user named, if any."""

    values: list[Floats | None]
    are_variates: list[bool]
    exposures: Floats | None = None

    @classmethod
    def of(cls, vectors: Sequence[Vector | None], exposures: Vector | None) -> "Groupings":
        *values, amounts = (None if own is None else own.numbers for own in (*vectors, exposures))
        return cls(values, [own is None or own.factor is None for own in vectors], amounts)

    def at(self, rows: Ints) -> "Groupings":
        *values, exposures = (None if own is None else own[rows] for own in (*self.values, self.exposures))
        return Groupings(values, self.are_variates, exposures)


class Experience(NamedTuple):
    """The `cells` of each grouping hold the fields of `Totals`. Besides the units that are `scored`, some may be
    `unscored`, as for `unseen` levels. `no_exposure` counts those whose exposure is not valid."""

    cells: list[Cells]
    scored: int = 0
    unscored: float = 0
    unseen: tuple[str, ...] = ()
    no_exposure: int = 0

    def joined(self, other: "Experience") -> "Experience":
        cells = list(map(Cells.joined, self.cells, other.cells)) or self.cells or other.cells
        unseen = tuple(dict.fromkeys((*self.unseen, *other.unseen)))
        scored, unscored = self.scored + other.scored, self.unscored + other.unscored
        return Experience(cells, scored, unscored, unseen, self.no_exposure + other.no_exposure)


def _experience(fit: Fit, units: Frame, found: Expectation, chosen: Bools, known: Bools, by: Groupings) -> Experience:
    known = known & np.isfinite(found.expected.reshape(units.length, -1)).all(axis=1)
    rows, lost = np.flatnonzero(chosen & known), chosen & ~known
    own = _of_each_unit(fit, units, found, rows, by.exposures)
    amounts, cells = np.array(np.broadcast_arrays(*own)), []
    for values, is_variate in zip(by.at(rows).values, by.are_variates):
        if values is None:
            values = rounded(own.expected[0] / own.exposure, _DIGITS_OF_A_RATE)
        cells.append(Cells.of(values, amounts, is_variate))
    is_valid = np.isfinite(own.exposure) & (own.exposure >= 0)
    unscored = units.stated_weights[lost].sum() if fit.model.counts_cases else lost.sum()
    return Experience(cells, len(rows), float(unscored), no_exposure=int(np.sum(~is_valid)))


def of_other_units(fit: Fit, units: Frame, by: Groupings) -> Experience:
    """The experience of all the units of a frame that is coded as the fit's is."""
    with np.errstate(all="ignore"):
        found, forecast = fit.expectation(units), folds.forecast_for(fit, units)
        experience = _experience(fit, units, found, np.ones(units.length, bool), forecast.is_known, by)
    return experience._replace(unseen=folds.unseen_levels(fit, units, forecast))


def _in_partition(
    fit: Fit,
    inside: Bools,
    outside: Frame | None,
    values: list[Floats | None],
    are_variates: list[bool],
    exposures: Floats | None,
) -> Experience:
    by, experience = Groupings(values, are_variates, exposures), Experience([])
    if inside.any():
        with np.errstate(all="ignore"):
            experience = _experience(fit, fit.frame, fit.expectation(), inside, inside, by)
    if outside is not None and len(rows := np.flatnonzero(outside.is_used)):
        experience = experience.joined(of_other_units(fit, taken(outside, rows), by.at(rows)))
    return experience


def of_own_data(fit: Fit, inside: Bools, outside: Frame | None, by: Groupings) -> Experience:
    """The experience of some units `inside` the fit, and those that a frame on the same data uses, which are `outside`
    it. For attached data it takes one pass."""
    fits = fit.whole_fits() if isinstance(fit, FitInPartitions) and fit.frame.census else fit
    return reduced(Experience.joined, _in_partition, fits, inside, outside, *by)
