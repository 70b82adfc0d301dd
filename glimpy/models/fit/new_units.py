"""Data for prediction: new units, coded with the levels, totals and knots of the fit."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed
from glimpy.models.data.expressions.derivation import Derived, derive_for_new_units, invalid_message
from glimpy.models.data.frame import Frame
from glimpy.models.data.held import held_sum
from glimpy.models.fit.base import Fit
from glimpy.numeric.design.expansions import Expansion, Spline
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.vectors import Vector

_FEW_MISSES = 0.4
"""Prediction limits are called conservative if they miss less than this share of their nominal rate. At this share, 95%
limits cover 98%."""


def coded_like(old: Vector, values: Floats) -> Vector:
    """New values with the levels and the number of columns of a vector of the fit."""
    return Vector(values, old.frozen_factor(), columns=old.columns)


def derived_like(frame: Frame, key: str, data: Mapping[str, Vector], count: int) -> Derived:
    """One of a frame's expressions at `count` new units, with the levels that it has in the frame."""
    found = derive_for_new_units(key, frame.derivations[key], data, count)
    return found._replace(vector=replace(found.vector, factor=frame.data[key].frozen_factor()))


def seen_levels(fit: Fit, key: str) -> Vector:
    """A vector with one unit for each level of a factor that occurs in the fit."""
    return Vector(fit.frame.seen_levels(key), fit.frame.data[key].frozen_factor())


def at_unseen_levels(fit: Fit, key: str, data: Mapping[str, Vector]) -> Bools:
    return ~np.isin(data[key].values, seen_levels(fit, key).values)


def _check_known(fit: Fit, key: str, values: Floats) -> None:
    """Refuses an unknown level. A factor that is a term has only the levels that occur in the fit, but one that is read
    by an expression has all those that were declared."""
    old = fit.frame.data[key]
    is_term = key in fit.predictor.names or not fit.predictor.is_linear
    known = Vector(fit.frame.known_levels(key) if is_term else old.levels, old.frozen_factor())
    if len(unseen := values[~np.isin(values, known.values) & ~np.isnan(values)]):
        declared = np.flatnonzero(old.levels == unseen[0])
        name = old.label(declared[0]) if len(declared) else brief(unseen[0])
        shown = [old.label(level) for level in known.coding[0][:99]]
        raise Fault(f"level {name} of {key} was not seen in the fit", f"It has the levels {listed(shown)}.")


def new_data(
    fit: Fit, given: Mapping[str, Floats], also: Iterable[str | None] = (), strict: bool = False
) -> dict[str, Vector]:
    """Codes values of the user's vectors, and evaluates the expressions in the fit's terms, and those among `also`
    whose sources are given. An invalid value becomes missing, or is a fault if `strict`."""
    frame, data, factors = fit.frame, {}, fit.predictor.inputs()[0]
    for key, values in given.items():
        if key in factors:
            _check_known(fit, key, values)
        data[key] = coded_like(frame.data[key], values)
    count = next((vector.units for vector in data.values()), 1)
    for key in (*fit.predictor.names, *filter(None, also)):
        if key in frame.derivations and all(source in given for source in frame.sources_of(key)):
            found = derived_like(frame, key, data, count)
            if strict and found.invalid is not None:
                raise Fault(invalid_message(key, found.sources, found.invalid, "new unit"), "Give another value.")
            data[key] = found.vector
    return data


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
    """The offsets of new units. One that the data do not give is 0. They include the effects of held terms."""
    key, held = fit.model.offset, held_sum(fit.model.held, data, count)
    return held + data[key].values if key and key in data else held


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
    """A hint for a vector that is not in the model, if the model has one that was calculated from it."""
    if made := [name for name, vector in fit.frame.data.items() if key in vector.origins]:
        example = f"%LOG({key}) or {{{key}**2}}"
        return f"It holds {listed(made)}, calculated from {key}. Fit the expression itself, as in {example}."
    return ""


def _ends(expansion: Expansion | None) -> list[tuple[float, float]]:
    """The boundary knots of each variate of a spline or smooth."""
    if isinstance(expansion, Smooth):
        return [(margin.knots[0], margin.knots[-1]) for margin in expansion.margins if not margin.is_cyclic]
    return [(expansion.knots[0], expansion.knots[-1])] if isinstance(expansion, Spline) else []


def extrapolation_warnings(fit: Fit, data: Mapping[str, Vector]) -> Iterator[Notice]:
    """Warns where a spline or a smooth is extrapolated."""
    for key in fit.predictor.names:
        ends = _ends(spline := fit.frame.expansion_of(key))
        is_straight = not isinstance(spline, Spline) or spline.natural
        for place, (low, high) in enumerate(ends):
            x, name = data[key].values[place :: len(ends)], key if len(ends) == 1 else f"variate {place + 1} of {key}"
            if count := int(np.sum((x < low) | (x > high))):
                course = "is taken to be straight" if is_straight else "follows its last cubic, and may go anywhere"
                message = f"at {counted(count, 'new unit')}, {name} is outside {low:g} to {high:g}, and {course}"
                yield Notice("extrapolated", message, kind="note" if is_straight else "warning")


def conservative_limit_notes(misses: Floats | float) -> list[str]:
    """A note if the limits for a discrete response are conservative. `misses` are the ratios of the true to the nominal
    probability that a new observation falls outside them."""
    if np.any(misses < _FEW_MISSES):
        return ["an observation can equal its limits, so they hold it more often than their level says"]
    return []
