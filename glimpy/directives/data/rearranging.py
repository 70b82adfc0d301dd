"""Editing, sorting and picking."""

from dataclasses import replace

import numpy as np

from glimpy.directives.data.given_levels import as_levels, every_nth, given_values, gives_numbers, stored_in
from glimpy.faults import Fault, miscount
from glimpy.formatting import counted
from glimpy.interpreter.arguments import Items, same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import directive
from glimpy.language.command import Command
from glimpy.language.syntax import Mark, Name
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Notice
from glimpy.values.label_order import order_warnings
from glimpy.values.steps import is_raw, unrepeatable
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace

Placed = list[tuple[str, int]]


def _vectors(workspace: Workspace, keys: Placed) -> list[tuple[str, Vector]]:
    return [(key, workspace.vector(key, at)) for key, at in keys]


def _targets(items: Items) -> Placed:
    return [(items.workspace.target(key, at), at) for key, at in items.group()]


def _edited(items: Items) -> tuple[str, Vector]:
    at = items.at
    key = items.workspace.target(items.key("a vector"), at)
    return key, items.workspace.vector(key, at)


@directive("EDit")
def edit(glim: Interpreter, command: Command) -> None:
    """$EDIT [i [j]] vectors values

    Replaces the values of units i to j. With no j, it starts at i and takes as many as are given. Several
    vectors take their values unit by unit. A labelled factor takes labels in quotes.

    $edit 2 3 y 10 11 $look 1 4 y
    """
    items, workspace = Items(glim, command), glim.workspace
    first = items.whole("a unit") if items.has_number() else None
    last = items.whole("the last unit", first or 1) if items.has_number() else None
    vectors = [_edited(items)]
    while isinstance(name := items.peek(), Name) and not items.has_number() and name.word != "NA" and len(items) > 1:
        vectors.append(_edited(items))
    length, parts = same_lengths(vectors), given_values(glim, command, items.take_until())
    count = sum(len(part.vector) for part in parts)
    last = last or (length if first is None else first - 1 + -(-count // len(vectors)))
    first = first or 1
    if last > length:
        raise Fault(f"there is no unit {last}: {vectors[0][0]} has {counted(length, 'value')}")
    if count != (places := (last - first + 1) * len(vectors)):
        raise miscount(count, places, "Give the first and last unit to replace before the name.")
    for place, (key, vector) in enumerate(vectors):
        changed, own = np.array(vector.values), every_nth(parts, place, len(vectors))
        changed[first - 1 : last] = as_levels(glim, key, vector, own)
        # A raw column that is corrected is still a raw column.
        edited = replace(vector, data=changed)
        workspace.define(key, edited if is_raw(vector) else unrepeatable(key, edited, "was changed by $EDIT"))
        for warning in order_warnings(key, vector, "$EDIT") if any(map(gives_numbers, own)) else ():
            glim.warn(warning)


def _in_halves(glim: Interpreter, command: Command) -> Items:
    """Five or more plain names, as in `u,v x,y key`, are as many to set as to take from, and then one more."""
    names = list(command.arguments)
    if len(names) < 5 or len(names) % 2 == 0 or not all(isinstance(name, Name) for name in names):
        return Items(glim, command)
    half = len(names) // 2
    joined = [
        [item for name in part for item in (Mark(";", name.at), name)][1:] for part in (names[:half], names[half:-1])
    ]
    return Items(glim, command, [*joined[0], *joined[1], names[-1]])


def _keeps_units_whole(workspace: Workspace, targets: Placed, sources: list[tuple[str, Vector]], rows: Ints) -> bool:
    """Whether the vectors are rearranged in place, and no other of their new length is left as it was."""
    keys = [key for key, _ in targets]
    vectors = {key: value for key, value in workspace.names.items() if isinstance(value, Vector) and key[0] != "%"}
    alike = {key for key, vector in vectors.items() if vector.data is not None and vector.units == len(rows)}
    return keys == [key for key, _ in sources] and alike <= set(keys)


def _copy_rows(
    glim: Interpreter, command: Command, targets: Placed, sources: list[tuple[str, Vector]], rows: Ints
) -> None:
    if len(targets) != len(sources):
        raise Fault(f"there are {len(targets)} vectors to set from {len(sources)}", "Give as many of each.")
    keeps_steps = _keeps_units_whole(glim.workspace, targets, sources, rows)
    for (key, at), (name, source) in zip(targets, sources):
        before, copy = glim.workspace.names.get(key), Vector(source.values[rows], source.factor)
        if not source.factor and isinstance(before, Vector):
            copy = Vector(stored_in(glim, key, copy, name, at), before.factor)
        reason = f"was set by ${command.shape.name}"
        glim.workspace.define(
            key, replace(copy, step=source.step) if keeps_steps else unrepeatable(key, copy, reason), at
        )


def _shifting_key(glim: Interpreter, items: Items, length: int) -> Vector:
    at, shift = items.at, items.whole("a shift", -length, length)
    if not shift:
        raise Fault("a shift cannot be 0", "2 and -2 shift by one place.", at)
    places = abs(shift) - 1
    moved = f"each value has moved {counted(places, 'unit')} {'later' if shift > 0 else 'earlier'}, round a circle"
    glim.warn(Notice("shift-direction", f"{moved}; check this, since GLIM's own direction is not known"))
    return Vector((np.arange(length, dtype=float) + (places if shift > 0 else -places)) % length)


@directive("Sort")
def sort(glim: Interpreter, command: Command) -> None:
    """$SORT out [in [key]]

    Sets `out` to the values of `in`, in the ascending order of `key`; each defaults to the one before it.
    Ties keep their order, and missing values go last. Each may be a list, or names joined by semicolons. With
    1 for `in`, `out` gets the unit numbers in that order.

    A number k for `key` shifts the values round in a circle: 2 moves each to the next unit and -2 to the one
    before, 3 moves it two units on, and so on. A warning says so, since GLIM's direction is not known.

    $sort sorted y : order 1 y $look sorted order
    """
    items, workspace = _in_halves(glim, command), glim.workspace
    targets = _targets(items)
    start = items.number("a vector") if items.has_number() else None
    sources = [] if start is not None else _vectors(workspace, items.group() if items else targets)
    if items.has_number():
        keys = [("", _shifting_key(glim, items, same_lengths(sources) if sources else workspace.standard_length()))]
    else:
        keys = _vectors(workspace, items.group()) if items or not sources else sources
    items.end()
    length = same_lengths([*keys, *sources])
    for key, vector in keys:
        for warning in order_warnings(key, vector, "$SORT"):
            glim.warn(replace(warning, kind="note"))
    sources = sources or [("", Vector((start or 0) + np.arange(length, dtype=float)))]
    _copy_rows(glim, command, targets, sources, np.lexsort([vector.values for _, vector in reversed(keys)]))


@directive("PICk")
def pick(glim: Interpreter, command: Command) -> None:
    """$PICK out in mask

    Sets `out` to the values of `in` at the units where `mask` is not 0 and not missing. `out` and `in` may be
    lists, or names joined by semicolons.

    $calc keep = y > 8 $pick high y keep $look high
    """
    items = _in_halves(glim, command)
    targets, sources, mask = _targets(items), _vectors(glim.workspace, items.group()), items.vector("a mask")
    items.end()
    same_lengths([*sources, mask])
    rows = np.flatnonzero(np.abs(mask[1].values) > 0)
    if not len(rows):
        raise Fault(f"{mask[0]} picks no unit", "A vector needs at least one value.")
    _copy_rows(glim, command, targets, sources, rows)
