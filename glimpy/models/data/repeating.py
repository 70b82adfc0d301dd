"""Repeats, for new units, the steps that made some vectors."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call
from glimpy.models.data.expressions.evaluation import Evaluation
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values import indexing, matching
from glimpy.values.functions import Numbers
from glimpy.values.levels import labels_of
from glimpy.values.matching import NO_LEVEL
from glimpy.values.steps import Calculated, Raw, Recoded, Unrepeatable, in_order
from glimpy.values.vectors import Step, Vector, Version, written


class Needs(NamedTuple):
    """The steps that are `taken` from a table's columns of their names, and those that are `lacking` from it."""

    taken: list[Step]
    lacking: list[Step]


def _has_labels(step: Step) -> bool:
    return bool(step.factor and step.factor.labels)


def _meant_by(name: str, has_labels: bool, steps: list[Step], wanted: list[Step]) -> Version | None:
    """Which of the vectors that have had this name a column stands for; None if there is no telling. The `steps` have
    the latest first."""
    own = [step for step in wanted if written(step.name) == name]
    # A macro's local vector is meant only if it is wanted itself.
    key = own[0].name if own else name
    named = [step for step in (in_order(own)[::-1] if own else steps) if step.name == key]
    if not named:
        return None
    # Where a column was changed in place, a table holds it as it was at first, or else with labels that it got later.
    earlier = [step for step in in_order(named[:1]) if step.name == key]
    if not own and not {step.version for step in named} <= {step.version for step in earlier}:
        return None
    if isinstance(first := earlier[0], Raw):
        return next((step for step in earlier if _has_labels(step) == has_labels), first).version
    return named[0].version


def needs(wanted: Mapping[str, Step], columns: Mapping[str, bool]) -> Needs:
    """What the `wanted` steps take from a table. `columns` says of each of its columns whether it holds labels.

    A column stands for the vector of its name, whose own steps are then not repeated. If that vector was made in place,
    as by x = %log(x), the column is the raw one. A name that has stood for unrelated vectors means the wanted one.
    """
    steps = in_order(wanted.values())[::-1]
    names = {written(step.name) for step in steps} & columns.keys()
    versions = {_meant_by(name, columns[name], steps, list(wanted.values())) for name in names}
    found, reached = Needs([], []), set(wanted.values())
    for step in steps:
        if step not in reached:
            continue
        if step.version in versions:
            found.taken.append(step)
        elif isinstance(step, Raw | Unrepeatable):
            found.lacking.append(step)
        else:
            reached.update(step.inputs)
    return found


def why_lacking(step: Step, is_name_held: bool = False) -> str:
    """A clause for a step that a table does not supply, though it may have a column of that name."""
    name = written(step.name)
    if is_name_held:
        return f"{name} has had other values since it was used, so a column {name} cannot stand for the earlier ones"
    if isinstance(step, Unrepeatable):
        return f"{name} {step.reason}, so it cannot be made for other units"
    return f"there is no column {name}"


def column_values(step: Step, column: Vector) -> Floats:
    """A table's column, numbered as the step's factor is. A label that the factor lacks gives NO_LEVEL."""
    own, name = Vector(np.empty(0), step.factor), written(step.name)
    column = matching.column_for(own, column)
    if labels_of(column) and not labels_of(own):
        values = matching.matched(name, own, "", column)(column.values)
        if lacking := matching.level_texts(column, column.values[values == NO_LEVEL][:1]):
            raise Fault(f"{name} held numbers, and cannot be '{lacking[0]}'")
        return np.asarray(values, float)
    return np.asarray(matching.matched(name, own, name, column)(column.values), float)


class _Repeated(Evaluation):
    """An index that is not in its table gives a missing value, where $CALCULATE would stop."""

    is_outside: Numbers = np.False_

    def positions(self, call: Call, vector: Vector) -> tuple[Numbers, Numbers]:
        bounds = [len(vector)] if len(call.arguments) == 1 else [vector.units, vector.columns]
        indices = []
        for argument, bound in zip(call.arguments, bounds):
            index = self.evaluate(argument)
            whole = np.rint(index)
            is_outside = ~np.isnan(index) & ~((whole >= 0) & (whole <= bound) & (np.abs(whole - index) < 1e-9))
            self.is_outside = self.is_outside | is_outside
            indices.append(np.where(is_outside, np.nan, index))
        return indexing.positions(call, vector, indices)


class Repetition:
    """The values of steps at `length` new units.

    `supply` gives the values of a step that is taken from a table, with NO_LEVEL for a new label, and None for a step
    that is to be repeated. Each of these maps a step to the units at which something was amiss there, if it was at any:

    - `invalid`: an invalid operation gave 0.
    - `outside`: a recoding or a look-up table has no value for the unit, which is therefore missing.
    - `unseen`: the step's column has a new label that some later step, or the caller, has no value for. Whatever
      depends on it is missing.
    """

    def __init__(self, length: int, supply: Callable[[Step], Floats | None]):
        self._length, self._supply = length, supply
        self._values: dict[Step, Floats] = {}
        self._new_labels: dict[Step, Bools] = {}
        self._unknown: dict[Step, Bools] = {}
        self.invalid: dict[Step, Bools] = {}
        self.outside: dict[Step, Bools] = {}
        self.unseen: dict[Step, Bools] = {}

    def values(self, step: Step) -> Floats:
        values = self._known(step)
        if step in self._new_labels:
            self.unseen[step] = self._unknown[step] = self._new_labels[step]
        return values

    def _known(self, step: Step) -> Floats:
        if step not in self._values:
            with np.errstate(all="ignore"):
                self._values[step] = self._made(step)
        return self._values[step]

    def _note(self, units_by_step: dict[Step, Bools], step: Step, units: Numbers) -> None:
        if np.any(units):
            units_by_step[step] = units_by_step.get(step, np.zeros(self._length, bool)) | units

    def _made(self, step: Step) -> Floats:
        if (values := self._supply(step)) is not None:
            if step.factor:
                self._note(self._new_labels, step, values == NO_LEVEL)
            return np.where(self._new_labels[step], np.nan, values) if step in self._new_labels else values
        if isinstance(step, Recoded):
            values = self._recoded(step)
        elif isinstance(step, Calculated):
            values = self._calculated(step)
        else:
            raise Fault(why_lacking(step))
        return np.where(self._unknown[step], np.nan, values) if step in self._unknown else values

    def _source(self, step: Step, source: Step) -> Floats:
        values = self.values(source)
        self._note(self._unknown, step, self._unknown.get(source, False))
        return values

    def _recoded(self, step: Recoded) -> Floats:
        rule, source = step.rule, step.source
        self._known(source)
        if source in self._new_labels and not np.isnan(rule.others):
            return np.where(self._new_labels[source], rule.others, rule.apply(self._known(source)))
        x = self._source(step, source)
        values = rule.apply(x).astype(float, copy=False)
        if np.isnan(values.sum()):
            # A missing value in the table was asked for, except in a renumbering, where it marks a level that has gone.
            table = rule.table if rule.keeps_others else np.zeros(len(rule.table))
            is_covered = ~np.isnan(rule._replace(table=table).apply(x))
            self._note(self.outside, step, ~is_covered & ~np.isnan(x))
        return values

    def _calculated(self, step: Calculated) -> Floats:
        sources = {word: Vector(self._source(step, source)) for word, source in step.sources.items()}
        evaluation = _Repeated(sources.__getitem__, self._length, dict(step.frozen))
        values = evaluation.values_of_text(step.text)
        self._note(self.invalid, step, evaluation.invalid)
        self._note(self.outside, step, evaluation.is_outside & np.isnan(values))
        return values


def repeated_on(wanted: Mapping[str, Step], table: Mapping[str, Vector], length: int) -> Repetition:
    """The steps on a table's columns, as `needs` chooses them."""
    taken = set(needs(wanted, {name: bool(labels_of(column)) for name, column in table.items()}).taken)
    return Repetition(length, lambda step: column_values(step, table[written(step.name)]) if step in taken else None)
