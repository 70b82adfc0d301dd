"""A directive's list of values, where they are meant as levels of a factor: labels, numbers and other vectors."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.interpreter.arguments import Items
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import Call, Item, Name, String
from glimpy.numeric.support.arrays import Floats
from glimpy.values import indexing, matching
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector
from glimpy.workspace.calculator.label_matching import labelled


class Given(NamedTuple):
    """Some of the values: a `label` in quotes, a vector with its `name`, or a run of numbers."""

    vector: Vector
    at: int
    name: str = ""
    label: String | None = None


def _named(glim: Interpreter, command: Command, item: Item) -> list[Given]:
    """Nothing where the item is one of a run of numbers."""
    workspace = glim.workspace
    if isinstance(item, String):
        return [Given(Vector(np.full(1, np.nan)), item.at, label=item)]
    if isinstance(item, Call) and (factor := labelled(workspace, item.name)):
        places, missing = indexing.positions(item, factor, list(map(glim.calculator.evaluate, item.arguments)))
        values = np.where(missing, np.nan, np.where(places > 0, factor.values[places - 1], 0.0))
        return [Given(Vector(np.atleast_1d(values), factor.factor), item.at, workspace.key(item.name))]
    if isinstance(item, Name) and not Items(glim, command, [item]).has_number():
        if item.word == "NA" and "NA" not in workspace.names:
            return []
        return [Given(workspace.vector(key, item.at), item.at, key) for key in workspace.keys(item)]
    return []


def given_values(glim: Interpreter, command: Command, items: Sequence[Item]) -> list[Given]:
    parts, run = list[Given](), list[Item]()

    def end_run() -> None:
        parts.append(Given(Vector(Items(glim, command, run).values()), run[0].at))
        run.clear()

    for item in items:
        if not (named := _named(glim, command, item)):
            run.append(item)
            continue
        if run:
            end_run()
        parts += named
    if run:
        end_run()
    if not parts:
        raise Items(glim, command, ()).expected("some values")
    limits.LENGTH.check(sum(len(part.vector) for part in parts), at=parts[-1].at)
    return parts


def gives_numbers(part: Given) -> bool:
    return not (part.label or labels_of(part.vector))


def every_nth(parts: Sequence[Given], first: int, step: int) -> list[Given]:
    """The values for one of several vectors that take them in turn."""
    own = []
    for part in parts:
        if len(values := part.vector.values[first::step]):
            own.append(part._replace(vector=replace(part.vector, data=values, declared=None, columns=0)))
        first = (first - len(part.vector)) % step
    return own


def as_levels(
    glim: Interpreter,
    key: str,
    own: Vector,
    parts: Sequence[Given],
    unseen: Callable[[list[str], int], Fault] | None = None,
) -> Floats:
    """They are to be stored in `own`, unless there is a fault to raise for the labels that a fit left `unseen`."""
    pieces = []
    for vector, at, name, label in parts:
        if label:
            pieces.append(np.array([matching.typed_level(key, own, label)]))
            continue
        match = matching.matched(key, own, name, vector, is_stored=unseen is None)
        if labels := list(matching.lacking(match, vector).values()):
            raise unseen(labels, at) if unseen else matching.no_such_level(key, own, labels, at)
        for doubt in match.doubts:
            glim.warn(doubt)
        pieces.append(match(vector.values))
    return np.hstack(pieces)


def stored_in(glim: Interpreter, key: str, values: Vector, name: str = "", at: int = 0) -> Floats:
    """The values for whatever vector has this key, if any does."""
    own = glim.workspace.names.get(key)
    return as_levels(glim, key, own, [Given(values, at, name)]) if isinstance(own, Vector) else values.values
