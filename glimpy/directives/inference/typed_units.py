"""The new units that are typed after $PREDICT, as name = values."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from glimpy import limits
from glimpy.directives.data.given_levels import Given, as_levels, given_values, gives_numbers
from glimpy.faults import Fault, near_names
from glimpy.formatting import brief, counted, listed
from glimpy.interpreter.arguments import flag
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import Binding, Name
from glimpy.models.fit import new_units
from glimpy.models.fit.base import Fit
from glimpy.models.fitted.inputs import coded_like
from glimpy.models.scoring.table_reader import TableReader, unseen_fault
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values import matching
from glimpy.values.label_order import label_list
from glimpy.values.levels import labels_of
from glimpy.values.steps import in_order
from glimpy.values.vectors import Vector, written
from glimpy.workspace.calculator.label_matching import labelled


def every_combination(given: dict[str, Floats]) -> dict[str, Floats]:
    """Every combination, the last changing fastest."""
    limits.LEVELS.check(math.prod(map(len, given.values())))
    return {key: values.ravel() for key, values in zip(given, np.meshgrid(*given.values(), indexing="ij"))}


def _unseen(fit: Fit, key: str, own: Vector, labels: list[str], at: int) -> Fault:
    if not own.factor:
        return Fault(f"{key} was a variate in the fit, and cannot be {label_list(labels)}", "Give numbers.", at)
    levels = new_units.seen_levels(fit, key).values if key in fit.frame.data else own.levels
    fault = unseen_fault(key, labels, f"It has the levels {listed(matching.level_texts(own, levels[:99]))}.")
    fault.at = at
    return fault


def _renumbered(glim: Interpreter, key: str, own: Vector, parts: list[Given]) -> Iterator[Notice]:
    """Level numbers are the fit's. They may have been meant as those of the factor as it is now, or have been copied
    from another that shares its labels."""
    for part in filter(gives_numbers, parts if labels_of(own) else ()):
        if matching.matched(key, own, part.name, part.vector).rule:
            continue
        numbers = part.vector.levels[np.isin(part.vector.levels, own.levels)]
        for name in (*part.vector.origins, key):
            other = glim.workspace.names.get(name)
            if not (isinstance(other, Vector) and set(labels_of(other)) & set(labels_of(own))):
                continue
            shared = numbers[np.isin(numbers, other.levels)]
            if len(moved := shared[matching.by_label(own, other)(shared) != shared]):
                then, now = (label_list(matching.level_texts(vector, moved[:1])) for vector in (own, other))
                message = (
                    f"level {brief(moved[0])} is read as {then}, as it was in the fit, but in {written(name)} it is "
                    f"{now}; give labels in quotes, or a labelled factor"
                )
                yield Notice("label-or-number", message, {"name": written(key)})
                break


def _as_labelled(glim: Interpreter, key: str, own: Vector) -> Vector:
    """A factor may have been given its labels since the fit."""
    now = glim.workspace.names.get(key)
    if own.factor and not labels_of(own) and isinstance(now, Vector) and labels_of(now) and now.has_values_of(own):
        return own if matching.has_misleading_labels(now) else now
    return own


def _sources(fit: Fit, wanted: list[str]) -> dict[str, Vector]:
    """The vectors that the wanted ones were made from, without their values."""
    steps = in_order(fit.inputs.steps[key] for key in wanted)
    return {step.name: Vector(np.zeros(0), step.factor) for step in steps if step.name and step.name not in wanted}


def _typed_values(
    glim: Interpreter, command: Command, fit: Fit, known: list[str], sources: dict[str, Vector]
) -> dict[str, Floats]:
    given, bindings = {}, list[Binding](command.arguments)
    for name, items in bindings:
        key = glim.workspace.key(name)
        if key not in known and key not in sources:
            raise Fault(
                f"{key} is not in the fixed part of the model",
                new_units.hint_on_origins(fit, key)
                or near_names(key, known)
                or f"That has {listed(known) or 'no vector'}.",
                name.at,
            )
        if (
            items
            and isinstance(first := items[0], Name)
            and labelled(glim.workspace, name)
            and glim.workspace.key(first) not in glim.workspace.names
        ):
            raise Fault(f"{first.word} is not defined", "A label goes in single quotes.", first.at)
        own = sources[key] if key in sources else _as_labelled(glim, key, fit.frame.data[key])
        parts = given_values(glim, command, items)
        given[key] = as_levels(glim, key, own, parts, partial(_unseen, fit, key, own))
        for doubt in _renumbered(glim, key, own, parts):
            glim.warn(doubt)
    if flag(command, "GRID"):
        return every_combination(given)
    widths = {key: 1 if key in sources else fit.frame.data[key].columns or 1 for key in given}
    count = max((len(values) // widths[key] for key, values in given.items()), default=1)
    for key, values in given.items():
        if len(values) not in (widths[key], count * widths[key]) or not count:
            raise Fault(
                f"unequal lengths: {key} has {counted(len(values), 'value')} for {count} new units",
                "Give one, or one for each; the option (grid) takes every combination.",
            )
    return {key: np.resize(values, count * widths[key]) for key, values in given.items()}


def typed_units(
    glim: Interpreter, command: Command, fit: Fit, wanted: list[str]
) -> tuple[dict[str, Vector], TableReader]:
    """The vectors that were typed, as a table; and a reader that makes the other `wanted` vectors from it."""
    sources = _sources(fit, wanted)
    typed = _typed_values(glim, command, fit, wanted, sources)
    table = {key: coded_like(sources.get(key) or fit.inputs.vectors[key], values) for key, values in typed.items()}
    return table, TableReader(
        {key: fit.inputs.steps[key] for key in wanted},
        table,
        is_raw=lambda step: False,
        compares=not sources.keys().isdisjoint(typed),
    )
