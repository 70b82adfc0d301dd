"""VALUES as pairs, such as 'north'='A', which name each old level and so do not depend on their order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.directives.data.given_levels import Given, as_levels
from glimpy.faults import Fault
from glimpy.formatting import brief, listed, quoted
from glimpy.interpreter.arguments import Items, is_mark
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import Item, Name, String
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.label_order import order_warnings
from glimpy.values.levels import check_in_range, labels_of
from glimpy.values.matching import Named, level_texts, typed_level
from glimpy.values.steps import Rule
from glimpy.values.vectors import Vector, written

_PAIRS_SHOWN = 4
"""In the note on values that are given in order."""


class Pair(NamedTuple):
    old: Item
    new: Item

    @property
    def at(self) -> int:
        return self.old.at


def taken_pairs(items: Items, keywords: Sequence[str]) -> list[Pair]:
    """The values up to the next keyword, if they are pairs; otherwise nothing is taken."""
    if not any((item := items.peek(ahead)) and is_mark(item, "=") for ahead in range(len(items))):
        return []
    given, pairs = items.take_until(keywords), []
    for start in range(0, len(given), 3):
        own = given[start : start + 3]
        if [is_mark(item, "=") for item in own] != [False, True, False]:
            hint = "Give each old value a pair of its own, as in 'north'='A', 'south'='A'."
            raise Fault("where some values are pairs, each must be old=new", hint, own[0].at)
        pairs.append(Pair(own[0], own[2]))
    return pairs


def _as_typed(vector: Vector, levels: Floats) -> list[str]:
    return list(map(quoted, level_texts(vector, levels)) if labels_of(vector) else map(brief, levels))


def _old_value(glim: Interpreter, command: Command, source: Named, item: Item) -> float:
    """A variate may be given a number that it does not have, since other data may."""
    key, vector = source
    if isinstance(item, String):
        return typed_level(written(key), vector, item)
    if isinstance(item, Name) and glim.workspace.find(glim.workspace.key(item)) is None:
        raise Fault(f"{item.word} is not defined", "A label goes in single quotes.", item.at)
    number = Items(glim, command, [item]).number("a label, a number or *")
    if not np.isfinite(number):
        raise Fault("a missing value cannot be recoded", "%IF(%MISSING(x),...) gives it a value.", item.at)
    level = float(as_levels(glim, key, vector, [Given(Vector(np.array([number])), item.at)])[0])
    if vector.factor and level not in vector.levels:
        hint = f"Its levels are {listed(_as_typed(vector, vector.levels[:99]))}."
        raise Fault(f"{written(key)} has no level {brief(number)}", hint, item.at)
    if brief(number) not in labels_of(vector):
        for warning in order_warnings(key, vector, f"giving a level by its number in ${command.shape.name}"):
            glim.warn(warning)
    return level


def rule_of_pairs(glim: Interpreter, command: Command, source: Named, pairs: Sequence[Pair], new: Floats) -> Rule:
    """`new` has the value that each pair gives."""
    key, vector = source
    table, others = dict[float, float](), None
    for pair, value in zip(pairs, new.tolist()):
        if is_mark(pair.old, "*"):
            if others is not None:
                raise Fault("* is given twice", "It stands for all the levels that are not named.", pair.at)
            others = value
        elif (level := _old_value(glim, command, source, pair.old)) in table:
            (text,) = _as_typed(vector, np.array([level]))
            raise Fault(f"level {text} of {written(key)} is given twice", at=pair.at)
        else:
            table[level] = value
    if vector.factor:
        check_in_range(key, vector)
    if others is None and len(left := np.setdiff1d(vector.levels, list(table))):
        texts = [*_as_typed(vector, left[:99]), *[""] * (len(left) - 99)]
        hint = "Give every level, or end with *=... for all the others; *=* makes them missing."
        raise Fault(f"no value is given for {listed(texts)} of {written(key)}", hint, pairs[-1].at)
    if others is not None and np.isnan(others) and vector.factor:
        table = dict.fromkeys(vector.levels.tolist(), np.nan) | table
    points = np.array(sorted(table), dtype=float)
    return Rule(
        points, np.array([table[point] for point in points], float), others=np.nan if others is None else others
    )


def note_on_order(key: str, vector: Vector, values: Floats, labels: Sequence[str]) -> Notice:
    """For `values` that are given in the order of labels that came from a file. They are the levels of any `labels`."""
    old = _as_typed(vector, vector.levels[:_PAIRS_SHOWN])
    new = ("*" if np.isnan(value) else quoted(labels[int(value) - 1]) if labels else brief(value) for value in values)
    pairs = ", ".join(map("=".join, zip(old, new))) + ", ..." * (len(values) > _PAIRS_SHOWN)
    message = (
        f"these values go by the order of the labels of {written(key)}, which may differ in another file; "
        f"VALUES {pairs} is safe"
    )
    return Notice("recoded-in-order", message, {"name": written(key)}, kind="note")
