"""Values for new units, to be coded as a fit's own were."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed
from glimpy.models.data.expressions.derivation import derive_again, invalid_message
from glimpy.models.fit.base import Fit
from glimpy.numeric.design.expansions import Expansion, Spline
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.vectors import Vector

_FEW_MISSES = 0.4
"""Of the share that limits are meant to miss. At this, 95% limits hold 98%."""


def seen_levels(fit: Fit, key: str) -> Vector:
    """One unit for each level of a factor that the fit has units at."""
    return Vector(fit.frame.seen_levels(key), fit.frame.data[key].frozen_factor())


def at_unseen_levels(fit: Fit, key: str, data: Mapping[str, Vector]) -> Bools:
    return ~np.isin(data[key].values, seen_levels(fit, key).values)


def _check_known(fit: Fit, key: str, values: Floats) -> None:
    """A factor that is a term has only the levels that were seen; the source of an expression has all of its own."""
    old = fit.frame.data[key]
    is_term = key in fit.predictor.names or not fit.predictor.is_linear
    known = seen_levels(fit, key) if is_term else Vector(old.levels, old.frozen_factor())
    if len(unseen := values[~np.isin(values, known.values) & ~np.isnan(values)]):
        declared = np.flatnonzero(old.levels == unseen[0])
        name = old.label(declared[0]) if len(declared) else brief(unseen[0])
        shown = [old.label(level) for level in known.coding[0][:99]]
        raise Fault(f"level {name} of {key} was not seen in the fit", f"It has the levels {listed(shown)}.")


def new_data(
    fit: Fit, given: Mapping[str, Floats], also: Iterable[str | None] = (), strict: bool = False
) -> dict[str, Vector]:
    """Values for the user's vectors, to be coded as the fit's own were; with the expressions of its terms, and those
    of `also` whose sources are given. An invalid value is missing, or if `strict` a fault."""
    frame, data, factors = fit.frame, {}, fit.predictor.inputs()[0]
    for key, values in given.items():
        if key in factors:
            _check_known(fit, key, values)
        data[key] = Vector(values, frame.data[key].frozen_factor(), columns=frame.data[key].columns)
    count = next((vector.units for vector in data.values()), 1)
    for key in (*fit.predictor.names, *filter(None, also)):
        if key in frame.derivations and all(source in given for source in frame.sources_of(key)):
            found = derive_again(key, frame.derivations[key], data, count)
            if strict and found.invalid is not None:
                raise Fault(invalid_message(key, found.sources, found.invalid, "new unit"), "Give another value.")
            data[key] = replace(found.vector, factor=frame.data[key].frozen_factor())
    return data


def own_units_with(fit: Fit, fixed: Mapping[str, float]) -> dict[str, Vector]:
    """The data of the units in the fit, if they all had these values."""
    frame, data = fit.frame, dict(fit.frame.data)
    for key, vector in frame.data.items() if frame.rows is not None else ():
        values = frame.used(vector.values.reshape(frame.length, -1)).ravel()
        data[key] = Vector(values, vector.frozen_factor(), columns=vector.columns)
    for key, value in fixed.items():
        data[key] = Vector(np.full(frame.count, value), frame.data[key].frozen_factor())
    for key in (*fit.predictor.names, frame.model.offset or ""):
        if key in frame.derivations and not fixed.keys().isdisjoint(frame.sources_of(key)):
            found = derive_again(key, frame.derivations[key], data, frame.count)
            data[key] = replace(found.vector, factor=frame.data[key].frozen_factor())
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
    """0 where the model has no offset, or the data do not give it."""
    key = fit.model.offset
    return data[key].values if key and key in data else np.zeros(count)


def moved_alone(fit: Fit, moved: Iterable[str]) -> Iterator[Notice]:
    """Warns where $CALCULATE has tied a vector that is moved to one that is held, for the fit knows nothing of that."""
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
    """For a vector that the model does not hold, if it holds one that was calculated from it."""
    if made := [name for name, vector in fit.frame.data.items() if key in vector.origins]:
        example = f"%LOG({key}) or {{{key}**2}}"
        return f"It holds {listed(made)}, calculated from {key}. Fit the expression itself, as in {example}."
    return ""


def _ends(expansion: Expansion | None) -> list[tuple[float, float]]:
    """Of each variate of a spline."""
    if isinstance(expansion, Smooth):
        return [(margin.knots[0], margin.knots[-1]) for margin in expansion.margins if not margin.is_cyclic]
    return [(expansion.knots[0], expansion.knots[-1])] if isinstance(expansion, Spline) else []


def beyond_the_knots(fit: Fit, data: Mapping[str, Vector]) -> Iterator[Notice]:
    for key in fit.predictor.names:
        ends = _ends(spline := fit.frame.expansion_of(key))
        is_straight = not isinstance(spline, Spline) or spline.natural
        for place, (low, high) in enumerate(ends):
            x, name = data[key].values[place :: len(ends)], key if len(ends) == 1 else f"variate {place + 1} of {key}"
            if count := int(np.sum((x < low) | (x > high))):
                course = "is taken to be straight" if is_straight else "follows its last cubic, and may go anywhere"
                message = f"at {counted(count, 'new unit')}, {name} is outside {low:g} to {high:g}, and {course}"
                yield Notice("extrapolated", message, kind="note" if is_straight else "warning")


def width_notes(misses: Floats | float) -> list[str]:
    """`misses` are the chances that new observations fall outside their limits, over the chance that was asked for."""
    if np.any(misses < _FEW_MISSES):
        return ["an observation can equal its limits, so they hold it more often than their level says"]
    return []
