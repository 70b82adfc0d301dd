"""Data for prediction: new units, coded with the levels, totals and knots of the fit."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from glimpy.formatting import listed
from glimpy.models.data.expressions.derivation import Derived
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.fitted.inputs import coded_like, derived_with_levels, offsets_of
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.vectors import Vector

_FEW_MISSES = 0.4
"""Prediction limits are called conservative if they miss less than this share of their nominal rate. At this share, 95%
limits cover 98%."""


def derived_like(frame: Frame, key: str, data: Mapping[str, Vector], count: int) -> Derived:
    """One of a frame's expressions at `count` new units, with the levels that it has in the frame."""
    return derived_with_levels(key, frame.derivations[key], frame.data[key], data, count)


def seen_levels(fit: Fit, key: str) -> Vector:
    """A vector with one unit for each level of a factor that occurs in the fit."""
    return Vector(fit.frame.seen_levels(key), fit.frame.data[key].frozen_factor())


def at_unseen_levels(fit: Fit, key: str, data: Mapping[str, Vector]) -> Bools:
    return ~np.isin(data[key].values, seen_levels(fit, key).values)


def new_data(
    fit: Fit, given: Mapping[str, Floats], also: Iterable[str | None] = (), strict: bool = False
) -> dict[str, Vector]:
    return fit.inputs.coded(given, also, strict)


def units_with_values_fixed(fit: Fit, fixed: Mapping[str, Floats | float]) -> dict[str, Vector]:
    """The data of the units in the fit with some vectors set to `fixed` values, as standardisation needs."""
    frame, data = fit.frame, dict(fit.frame.data)
    for key, vector in frame.data.items() if frame.rows is not None else ():
        data[key] = coded_like(vector, frame.used(vector.values.reshape(frame.length, -1)).ravel())
    for key, value in fixed.items():
        data[key] = Vector(np.full(frame.count, value), frame.data[key].frozen_factor())
    for key in (*fit.predictor.names, frame.model.offset or ""):
        if key in frame.derivations and not fixed.keys().isdisjoint(frame.sources_of(key)):
            data[key] = derived_like(frame, key, data, frame.count).vector
    return data


def typical_values(fit: Fit, count: int) -> dict[str, Floats]:
    """Each variate at its mean and each factor at its reference level, for `count` units."""
    (factors, variates), data = fit.predictor.inputs(), fit.frame.data
    typical = {key: np.tile(fit.frame.mean_of(key), count) for key in variates}
    for key in factors:
        seen, factor = seen_levels(fit, key).values, data[key].factor
        typical[key] = np.full(count, factor.reference if factor and factor.reference in seen else seen[0])
    return typical


def offsets_in(fit: Fit, data: Mapping[str, Vector], count: int) -> Floats:
    return offsets_of(fit.model.offset, fit.model.held, data, count)


def related_vector_warnings(fit: Fit, moved: Iterable[str]) -> Iterator[Notice]:
    """Warns if a vector that is varied was calculated from one that is held fixed, or the reverse. The fit cannot know
    how the two are related."""
    moved, data = list(moved), fit.frame.data
    held = [key for group in fit.predictor.inputs() for key in group if key not in moved]
    for key in moved:
        if tied := [other for other in held if {key, *data[key].origins} & {other, *data[other].origins}]:
            calculated = next(name for name in (*tied, key) if data[name].origins)
            message = (
                f"this moves {key} without {listed(tied)}, although {calculated} was calculated from "
                f"{listed(data[calculated].origins)}; fit the expression itself, in braces, and they move together"
            )
            yield Notice("moved-alone", message, {"vectors": [key, *tied]})


def hint_on_origins(fit: Fit, key: str) -> str:
    """A hint for a vector that is not in the model, if it is only in a random term, or the model has one that was
    calculated from it."""
    if made := [name for name, vector in fit.frame.data.items() if key in vector.origins]:
        example = f"%LOG({key}) or {{{key}**2}}"
        return f"It holds {listed(made)}, calculated from {key}. Fit the expression itself, as in {example}."
    if any(atom.name == key for random in fit.model.all_random for atom in random.term):
        taken = "averaged over their masses" if fit.model.masses else "taken as 0"
        return f"Random effects are {taken} here. %FV includes them, also for a unit of weight 0."
    return ""


def extrapolation_warnings(fit: Fit, data: Mapping[str, Vector]) -> list[Notice]:
    return [spline.notice(count) for spline, count in fit.inputs.extrapolations(data)]


def conservative_limit_notes(misses: Floats | float) -> list[str]:
    """A note if the limits for a discrete response are conservative. `misses` are the ratios of the true to the nominal
    probability that a new observation falls outside them."""
    if np.any(misses < _FEW_MISSES):
        return ["an observation can equal its limits, so they hold it more often than their level says"]
    return []
