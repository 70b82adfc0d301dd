"""Test sets: frames of units from outside a fit, coded with its levels, totals and knots."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from glimpy.faults import Fault
from glimpy.models.after_fit.resampling.frames import taken, vector_of
from glimpy.models.data.attached.census import take_census
from glimpy.models.data.attached.frame import AttachedFrame
from glimpy.models.data.frame import MEAN_WEIGHT, Frame
from glimpy.models.data.units import check_used, choose_units, none_left, sift
from glimpy.models.fit.base import Fit, Warn
from glimpy.models.fit.new_units import derived_like
from glimpy.models.fitted.inputs import coded_like
from glimpy.models.statement.model import PRIOR, words_of
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.vectors import Vector

_CHOSEN = "the units chosen"


def _keys(fit: Fit) -> tuple[list[str], list[str]]:
    """The vectors and expressions that a forecast needs, and those that it uses only if they are given."""
    model, data = fit.model, fit.frame.data
    roles = (model.response, model.offset, model.error.trials, model.error.status, model.error.entry)
    fixed = model.without_random().all_terms
    needed = [
        *roles,
        model.error.competing,
        *model.limit_keys,
        *(atom.name for term in fixed for atom in term),
        *words_of(model.predictor),
        *model.likelihood_inputs,
    ]
    optional = [model.weight, *(atom.name for random in model.all_random for atom in random.term)]
    first, second = ([key for key in dict.fromkeys(keys) if key and key in data] for keys in (needed, optional))
    return first, [key for key in second if key not in first]


def _sources(frame: Frame, keys: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(source for key in keys for source in frame.sources_of(key)))


def vectors_wanted(fit: Fit) -> tuple[list[str], list[str]]:
    """The user's vectors that must be given, and all those that may be."""
    needed, optional = _keys(fit)
    return _sources(fit.frame, needed), _sources(fit.frame, (*needed, *optional))


def _coded(own: Frame, key: str, values: Floats) -> Vector:
    """A new level becomes missing if the factor is also used as a number. In a term it is kept, and reported as
    unseen."""
    vector, model = coded_like(own.data[key], values), own.model
    is_a_number = (
        any(key in derivation.sources for derivation in own.derivations.values())
        or any(atom.name == key and atom.degree for term in model.all_terms for atom in term)
        or key in model.likelihood_inputs
        or key in (*words_of(model.predictor), model.weight, model.offset, model.error.trials, model.error.status)
    )
    if vector.factor and vector.factor.labels and is_a_number and (strays := vector.coding[1]) is not None:
        return replace(vector, data=np.where(strays, np.nan, values))
    return vector


def _of_all_given(fit: Fit, given: Mapping[str, Floats]) -> tuple[Frame, list[str], dict[str, Bools]]:
    """A frame of the given units, the keys for which a unit needs values, and where any expression is invalid."""
    own, (needed, optional) = fit.frame, _keys(fit)
    data = {key: _coded(own, key, values) for key, values in given.items()}
    keys, invalid = [key for key in (*needed, *optional) if set(own.sources_of(key)) <= set(given)], {}
    for key in (key for key in keys if key in own.derivations):
        found = derived_like(own, key, data, len(next(iter(given.values()))))
        data[key] = found.vector
        if found.invalid is not None:
            invalid[key] = found.invalid
    model = own.model._replace(where=None, weight=own.model.weight if own.model.weight in data else None)
    scalars = {key: value for key, value in own.scalars.items() if key != MEAN_WEIGHT}
    return Frame(model, data, scalars, None, own.derivations), keys, invalid


def frame_of_test_set(fit: Fit, given: Mapping[str, Floats], warn: Warn) -> Frame:
    """A frame of the given units that have weight and no missing value. They are checked as a fit's units are, except
    that they may have new levels."""
    frame, keys, invalid = _of_all_given(fit, given)
    rows = choose_units(frame, keys, (), invalid, warn)
    return frame if rows is None else taken(frame, rows)


def frame_with_test_set(fit: Fit, given: Mapping[str, Floats], chosen: Bools, warn: Warn) -> tuple[Frame | None, Bools]:
    """For one batch of many: a frame of all the given units, which uses those `chosen` that would be in the test set,
    or None if none would. It also gives those that are left out for a missing value."""
    frame, keys, invalid = _of_all_given(fit, given)
    frame = replace(frame, model=frame.model._replace(where=_CHOSEN), data=frame.data | {_CHOSEN: Vector(1.0 * chosen)})
    used, missing, _ = sift(frame, keys, invalid)
    check_used(frame, used, (), invalid, warn)
    return replace(frame, rows=np.flatnonzero(used)) if used.any() else None, missing


def held_out_frame(fit: Fit, chosen: Bools, has_weights: bool, warn: Warn) -> Frame | None:
    """A frame on the fit's own data, of the `chosen` units that have weight and no missing value. It is None if there
    are no such units."""
    own, (needed, optional) = fit.frame, _keys(fit)
    model = own.model._replace(where=_CHOSEN)
    if not has_weights:
        model = model._replace(weight=None, weighting=PRIOR)
    frame = Frame(model, own.data | {_CHOSEN: vector_of(1.0 * chosen)}, own.scalars, None, own.derivations)
    try:
        if isinstance(own, AttachedFrame):
            return take_census(frame, own.all_rows, [*needed, *optional], [], {}, warn)
        return replace(frame, rows=choose_units(frame, [*needed, *optional], (), {}, warn))
    except Fault as fault:
        if fault.message == none_left(model).message:
            return None
        raise
