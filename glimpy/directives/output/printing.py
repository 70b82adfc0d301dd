"""Printing."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import fixed, significant
from glimpy.interpreter.arguments import Items, is_mark, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.parser import parse
from glimpy.language.reader import without_comments
from glimpy.language.sources import Source
from glimpy.language.syntax import Call, Item, Mark, Name, Number, Prefix, Reference, String
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.results import Column, Table, Text
from glimpy.values.attached.units import brought
from glimpy.values.vectors import Macro, Value, Vector, written
from glimpy.workspace.calculator.old_meanings import lost_totals

_MOST_DIGITS = 17
_FIRST_UNITS, _MOST_UNITS = 20, 100_000
"""Of attached vectors."""


def _named_values(glim: Interpreter, command: Command, item: Item) -> Iterator[tuple[str, Value]]:
    if isinstance(item, Name):
        for warning in lost_totals(glim.workspace) if "%BD" in glim.workspace.keys(item) else ():
            glim.warn(warning)
        yield from ((written(key), glim.workspace.get(key, item.at)) for key in glim.workspace.keys(item))
    elif isinstance(item, Number | Call | Prefix):
        value = glim.calculator.evaluate_anywhere(item)
        text = command.text[item.at :].upper()
        depths = np.cumsum([(c == "(") - (c == ")") for c in text[:200]])
        end = next((i for i, c in enumerate(text[:200]) if c in " ,;\n\t" and not depths[i]), 200)
        yield text[:end], value if isinstance(value, float) else Vector(value)
    else:
        raise Items(glim, command, [item]).expected("a vector or a scalar")


@directive("Look", options="STYLE")
def look(glim: Interpreter, command: Command) -> Results:
    """$LOOK [i [j]] vectors
    $LOOK scalars

    Prints vectors in columns: all their units, unit i, or units i to j. Scalars are printed in a row.

    $look 1 4 a x y : %nu %pi
    """
    items = Items(glim, command)
    leading = next(
        (ahead for ahead in range(len(items)) if not items.has_number(ahead) or isinstance(items.peek(ahead), Call)),
        len(items),
    )
    ranged = 0 < leading <= 2 and leading < len(items) and not items.has_number(leading)
    first = items.whole("the first unit") if ranged else 1
    last = (items.whole("the last unit", first) if leading == 2 else first) if ranged else None
    found: dict[str, Value] = {}
    while items or not found:
        if not items:
            raise items.expected("vectors or scalars")
        at = items.at
        for key, value in _named_values(glim, command, items.take()):
            if isinstance(value, Macro):
                raise Fault(f"{key} is a macro", "$PRINT shows its text.", at)
            found[key] = (
                value
                if isinstance(value, float) or (isinstance(value, Vector) and value.data is not None)
                else glim.workspace.vector(key, at)
            )
    if scalars := [Column(key, key, [value]) for key, value in found.items() if isinstance(value, float)]:
        yield Table("values", scalars, digits=glim.digits)
    if vectors := {key: value for key, value in found.items() if isinstance(value, Vector)}:
        length = max(map(len, vectors.values()))
        if first > length:
            raise Fault(f"there is no unit {first}: the last is {length}")
        rows, notes = range(length)[first - 1 : last], []
        if any(vector.is_attached for vector in vectors.values()) and not ranged and length > _FIRST_UNITS:
            rows, notes = (
                rows[:_FIRST_UNITS],
                [f"the first {_FIRST_UNITS} of {length} attached units; $LOOK i j shows others"],
            )
        yield Table(
            "values",
            [_column(key, vector, rows) for key, vector in _units(vectors, rows).items()],
            notes=notes,
            numbered=first,
            digits=glim.digits,
        )


def _units(vectors: dict[str, Vector], rows: range) -> dict[str, Any]:
    """What is shown of each, at those of the rows that it has."""
    shown = {key: v.shown()[rows.start : rows.stop] if not v.is_attached else np.zeros(0) for key, v in vectors.items()}
    for length in {len(vector) for vector in vectors.values() if vector.is_attached and len(vector) > rows.start}:
        if len(rows) > _MOST_UNITS:
            raise NeedsMemory(f"looking at more than {_MOST_UNITS:,} units")
        own = {key: vector for key, vector in vectors.items() if vector.is_attached and len(vector) == length}
        shown |= {key: v.shown() for key, v in brought(own, np.arange(rows.start, min(rows.stop, length))).items()}
    return shown


def _column(key: str, values: Any, rows: range) -> Column:
    beyond = range(len(values), len(rows))
    if beyond:
        values = np.append(values, np.full(len(beyond), None if values.dtype == object else np.nan))
    return Column(key, key, values, "data", dict.fromkeys(beyond, ""))


def _rounded(decimals: int, width: int = 0) -> Callable[[float], str]:
    # GLIM rounds a half away from 0, where Python would go to the even number.
    return lambda value: fixed(value * (1 + 2e-16), decimals).rjust(width)


def _sets_precision(glim: Interpreter, items: Items) -> bool:
    """After a *, whether a number follows. I and R are always layouts, and in GLIM so was N."""
    word, layouts = items.peek(), ("I", "R", "N") if glim.modes.release else ("I", "R")
    return items.has_number() and not (isinstance(word, Name) and word.word in layouts)


def _precision(glim: Interpreter, items: Items) -> Callable[[float], str]:
    digits = items.whole("the number of digits", -_MOST_DIGITS, _MOST_DIGITS) or glim.digits
    return partial(significant, digits=digits) if digits > 0 else _rounded(-digits)


def _layout(items: Items) -> tuple[Item, Callable[[float], str] | None]:
    """After a *: the item of `*i x`, `*r x,w,d` or `*n x`, and how to write its values; None for its name."""
    kind = items.keyword(("INTEGER", "REAL", "NAME"), "layout")
    if kind == "NAME":
        return items.name(), None
    if not items:
        raise items.expected("a value")
    item = items.take()
    has_width = kind == "REAL" or isinstance(items.peek(), Number)
    width = items.whole("a width", 0, 1000) if has_width else 0
    return item, _rounded(items.whole("a number of decimals", 0, 100) if kind == "REAL" else 0, width)


@directive("PRint", "print", options="STORE", offers="vectors macros")
def print_items(glim: Interpreter, command: Command) -> Results | None:
    """$PRINT [(store=macro)] items

    Prints strings, scalars, vectors and the text of macros on one line. *6 sets the significant digits for
    what follows, and *-2 the decimals. *i x prints a whole number, *r x,w,d prints in w columns with d
    decimals, *n x prints the name, and ; starts a new line. STORE makes the text a macro, and prints nothing.

    $print 'pi is ' *6 %pi ; 'or ' *r %pi,5,2 ' on ' *i %nu ' units'
    """
    text = _printed(glim, command)
    if (store := text_option(command, "STORE")) is None:
        return [Text(text)]
    workspace, at = glim.workspace, command.options["STORE"].at
    names = parse("items", " " * at + store)
    if len(names) != 1 or not isinstance(names[0], Name):
        raise Fault("STORE needs the name of a macro", "Write (store=name).", at)
    key = workspace.key(names[0])
    source, before = Source(f"<text stored in {written(key)}>", text), workspace.names.get(key)
    workspace.define(key, Macro(source, before.arguments if isinstance(before, Macro) else ()), at)
    return None


def _printed(glim: Interpreter, command: Command) -> str:
    items = Items(glim, command)
    usual: Callable[[float], str] = partial(significant, digits=glim.digits)
    pieces: list[tuple[str, bool]] = []
    while items:
        write: Callable[[float], str] | None = None
        item = items.take()
        if is_mark(item, "*") and _sets_precision(glim, items):
            usual = _precision(glim, items)
            continue
        if is_mark(item, "*"):
            item, write = _layout(items)
            if write is None and isinstance(item, Name):
                pieces += [(written(key), True) for key in glim.workspace.keys(item)]
                continue
        if isinstance(item, Mark | String | Reference):
            pieces.append((item.text if isinstance(item, String) else "\n", False))
            continue
        for key, value in _named_values(glim, command, item):
            if isinstance(value, Macro):
                pieces.append((without_comments(value.source.text).strip(), True))
                continue
            vector = (
                Vector(np.array([value]))
                if isinstance(value, float)
                else value
                if isinstance(value, Vector) and len(value)
                else glim.workspace.vector(key, item.at)
            )
            cells = (vector.values if write else vector.shown()).tolist()
            texts = [(write or usual)(cell) if isinstance(cell, float) else cell or "*" for cell in cells]
            pieces += [(text, True) for text in texts]
    return _joined(pieces)


def _joined(pieces: list[tuple[str, bool]]) -> str:
    """A value is set apart from its neighbours by a space, unless there is one or they are punctuation."""
    parts: list[str] = []
    after_value = False
    for text, is_value in pieces:
        if text:
            touching = parts and not (parts[-1][-1].isspace() or parts[-1][-1] in "([" or text[0].isspace())
            if touching and (is_value or (after_value and text[0] not in ".,;:)]%")):
                parts.append(" ")
            parts.append(text)
            after_value = is_value
    return "".join(parts)


@directive("ACcuracy", closes="fixed", offers="")
def accuracy(glim: Interpreter, command: Command) -> None:
    """$ACCURACY n

    Sets the significant digits that are printed; deviances get one more. It starts at 4, and 0 restores that.

    $accuracy 8 $calc %pi
    """
    items = Items(glim, command)
    glim.workspace.configure(accuracy=(items.whole("the number of digits", 0, _MOST_DIGITS) if items else 0) or 4)
    items.end()
