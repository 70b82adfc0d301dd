"""The names and values that $MEANS is given, and the cells that they make."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.directives.data.given_levels import as_levels, given_values
from glimpy.directives.inference.typed_units import every_combination
from glimpy.faults import Fault, near_names
from glimpy.formatting import listed
from glimpy.interpreter.arguments import Items, is_mark, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import Binding, Item, Name, canonical
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.label_order import label_list
from glimpy.values.vectors import Vector

_CURVE_POINTS = 21
_NO_AND_YES = np.array([0.0, 1.0])


class Named(NamedTuple):
    """A vector that was named `at` some place in the directive, perhaps with `values`."""

    key: str
    at: int
    values: Floats | None = None


def inputs_of(fit: Fit) -> list[str]:
    """The vectors that a prediction reads: those of the fixed terms, and of the offset."""
    of_offset = fit.frame.sources_of(fit.model.offset) if fit.model.offset else []
    return list(dict.fromkeys([*(key for group in fit.predictor.inputs() for key in group), *of_offset]))


def factors_of(fit: Fit) -> list[str]:
    """A factor that is only in a polynomial, such as a<2>, is among the predictor's variates."""
    return [key for group in fit.predictor.inputs() for key in group if fit.frame.data[key].factor]


def check_is_input(fit: Fit, key: str, at: int) -> None:
    if key not in (known := inputs_of(fit)):
        hint = new_units.hint_on_origins(fit, key) or near_names(key, known)
        raise Fault(
            f"{key} is not in the fixed part of the model", hint or f"That has {listed(known) or 'no vector'}.", at
        )
    if fit.frame.data[key].columns:
        raise Fault(f"{key} has several columns, so it has no one value to set", "Use $PREDICT.", at)


def unseen_levels(key: str, labels: list[str], at: int | None) -> Fault:
    return Fault(f"{key} had no level {label_list(labels)} in the fit", at=at)


def _with_values(glim: Interpreter, command: Command, fit: Fit, name: Name, items: Sequence[Item]) -> Named:
    key = glim.workspace.key(name)
    check_is_input(fit, key, name.at)
    if not items:
        raise Fault(f"{key}= needs some values", f"Write {key}=1,2.", name.at)
    values = as_levels(glim, key, fit.frame.data[key], given_values(glim, command, items), partial(unseen_levels, key))
    if not np.isfinite(values).all():
        raise Fault(f"a value of {key} is missing or infinite", at=name.at)
    return Named(key, name.at, np.array(list(dict.fromkeys(values.tolist()))))


def _plain_names(glim: Interpreter, command: Command, items: Sequence[Item]) -> list[Named]:
    reader = Items(glim, command, items[1:] if items and is_mark(items[0], ";") else items)
    names = reader.names()
    reader.end()
    return [Named(key, at) for key, at in names]


def named_vectors(glim: Interpreter, command: Command, fit: Fit) -> list[Named]:
    """A list of values ends at a semicolon, or at the name of a factor or of another vector of the model."""

    def ends_values(item: Item) -> bool:
        if not isinstance(item, Name):
            return is_mark(item, ";")
        key = glim.workspace.key(item)
        vector = glim.workspace.names.get(key)
        return key in inputs_of(fit) or (isinstance(vector, Vector) and vector.factor is not None)

    def without_last_semicolon(items: Sequence[Item], is_followed: bool) -> Sequence[Item]:
        return items[:-1] if is_followed and items and is_mark(items[-1], ";") else items

    bindings = [argument for argument in command.arguments if isinstance(argument, Binding)]
    first = command.arguments[: len(command.arguments) - len(bindings)]
    found = _plain_names(glim, command, without_last_semicolon(first, bool(bindings)))
    for name, listed_items in bindings:
        items = without_last_semicolon(listed_items, True)
        end = next((place for place in range(1, len(items)) if ends_values(items[place])), len(items))
        found += [_with_values(glim, command, fit, name, items[:end]), *_plain_names(glim, command, items[end:])]
    return found


def within_option(glim: Interpreter, command: Command) -> list[Named]:
    if (text := text_option(command, "WITHIN")) is None:
        return []
    at = command.options["WITHIN"].at
    if not (words := re.findall(r"[^\s,;]+", text)):
        raise Fault("the option WITHIN needs the name of a factor", "Write (within=b).", at)
    return [Named(key, at) for word in words for key in glim.workspace.keys(Name(canonical(word), at))]


def merged(names: Sequence[Named]) -> list[Named]:
    """A vector that is named twice keeps its first place, and any values."""
    found: dict[str, Named] = {}
    for named in names:
        if named.values is None:
            found.setdefault(named.key, named)
        elif named.key in found and found[named.key].values is not None:
            raise Fault(f"{named.key} is given values twice", "Give them in one list.", named.at)
        else:
            found[named.key] = named
    return list(found.values())


def with_indicator_values(fit: Fit, named: Named) -> Named:
    """A variate that holds only zeros and ones needs no values, since it can take just those."""
    if named.values is not None or named.key not in inputs_of(fit):
        return named
    vector = fit.frame.data[named.key]
    if vector.factor or vector.columns or vector.is_attached:
        return named
    is_indicator = np.array_equal(np.unique(fit.frame.used(vector.numbers)), _NO_AND_YES)
    return named._replace(values=_NO_AND_YES) if is_indicator else named


def with_curve(fit: Fit, names: list[Named]) -> list[Named]:
    """In a picture, a first name that is a variate with no values takes some that span its range in the fit."""
    if not names or names[0].values is not None or names[0].key not in inputs_of(fit):
        return names
    (key, at, _), vector = names[0], fit.frame.data[names[0].key]
    if vector.factor or vector.columns:
        return names
    each = [own.frame.used(own.frame.data[key].numbers) for own in fit.unpooled_fits]
    least, greatest = min(values.min() for values in each), max(values.max() for values in each)
    return [Named(key, at, np.unique(np.linspace(least, greatest, _CURVE_POINTS))), *names[1:]]


def cells_named(
    glim: Interpreter, fit: Fit, names: Sequence[Named], rows_each: int, also_moved: Sequence[str] = ()
) -> dict[str, Floats]:
    """Every combination of the values. A factor with none takes each level that is in the fit."""
    factors = factors_of(fit)
    for key, at, values in names:
        if values is None and key not in factors:
            hint = f"It has {listed(factors) or 'no factor'}."
            if key in inputs_of(fit):
                hint = f"Give a variate values, as in $MEANS {key}=1,2; or ask for its slope, by $MEANS (slope) {key}."
            raise Fault(f"{key} is not a factor of the fixed model", new_units.hint_on_origins(fit, key) or hint, at)
    cells = every_combination(
        {key: new_units.seen_levels(fit, key).values if values is None else values for key, _, values in names}
    )
    limits.LEVELS.check(rows_each * max(map(len, cells.values()), default=1))
    if any(named.values is not None for named in names):
        new_units.new_data(fit, cells, [fit.model.offset], strict=True)
    moved = dict.fromkeys([*cells, *also_moved])
    for notice in (*new_units.related_vector_warnings(fit, moved), *_extrapolation_warnings(fit, cells)):
        glim.warn(notice)
    return cells


def each_cell(cells: dict[str, Floats]) -> list[dict[str, float]]:
    return [dict(zip(cells, values)) for values in zip(*cells.values())] or [{}]


def _extrapolation_warnings(fit: Fit, cells: dict[str, Floats]) -> Iterator[Notice]:
    if variates := {key: np.unique(values) for key, values in cells.items() if not fit.frame.data[key].factor}:
        given = every_combination(variates)
        typical = new_units.typical_values(fit, len(next(iter(given.values()))))
        yield from new_units.extrapolation_warnings(fit, new_units.new_data(fit, typical | given))
