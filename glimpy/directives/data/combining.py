"""$KEEP, $JOIN and $APPEND."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from glimpy.directives.tables import importing
from glimpy.faults import Fault, near_names
from glimpy.formatting import brief, counted, listed, quoted, unit_list
from glimpy.interpreter.arguments import Items, text_option
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import Results, directive
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Notice, Text
from glimpy.values import keys as keyed
from glimpy.values.label_order import label_list
from glimpy.values.levels import check_in_range, concatenated, holds_numbers, labels_of, without_empty_levels
from glimpy.values.matching import has_misleading_labels
from glimpy.values.rows import filtered, gathered, padded, taken
from glimpy.values.steps import is_raw, unrepeatable
from glimpy.values.vectors import Vector, kind_of, written
from glimpy.workspace.units import change_units, check_size, unit_vector, unit_vectors, width
from glimpy.workspace.workspace import Workspace

_MOST_KEYS_SHOWN = 5
_ROWS_SEARCHED = 1000


def _emptied(key: str, before: Vector, after: Vector, dropped: list[str]) -> Notice:
    assert before.factor and after.factor
    message = f"{written(key)} no longer has the {'level' + 's' * (len(dropped) > 1)} {listed(dropped)}"
    if before.factor.levels and labels_of(after) != labels_of(before)[: len(labels_of(after))]:
        message += "; its other labels are numbered from 1 again"
    first = before.levels[0] if before.factor.reference is None else before.factor.reference
    name = before.label(int(np.searchsorted(before.levels, first))) if first in before.levels else brief(first)
    if len(after.levels) and name in dropped:
        message += f"; its reference level is now {after.label(0)}"
    return Notice("levels-dropped", message, {"name": written(key), "levels": dropped}, kind="note")


@directive("KEEp", "expression", ours=True)
def keep(glim: Interpreter, command: Command) -> Results:
    """$KEEP expression

    Keeps the units where the expression is neither 0 nor missing, and drops the others for good, from every
    vector of the standard length and every array with a row for each unit. A level that is left with no unit is
    dropped too. The last fit stays as it was. To leave units out for a while, use $WHERE.

    $keep x > 1 & a /= 3 $look a x y
    """
    length, vectors = glim.workspace.standard_length(), unit_vectors(glim.workspace)
    (is_kept, is_missing), at = glim.calculator.condition(command.arguments), command.arguments.at
    if len(is_kept) != length:
        message = f"this gives {counted(len(is_kept), 'value')}, and there are {counted(length, 'unit')}"
        raise Fault(message, "$KEEP takes a condition on the units, such as x>0.", at)
    count = int(np.count_nonzero(is_kept))
    if not count:
        raise Fault("this keeps no unit", "A vector needs at least one value.", at)
    report = Text(f"kept {count} of {counted(length, 'unit')}", "keep", {"units": count, "dropped": length - count})
    if count == length:
        yield report
        return
    cut = [without_empty_levels(vector) for vector in filtered(vectors, is_kept).values()]
    yield from change_units(glim.workspace, {key: vector for key, (vector, _) in zip(vectors, cut)}, count, report)
    if len(missing := np.flatnonzero(is_missing)):
        message = f"{counted(len(missing), 'unit')} dropped because the condition is missing: {unit_list(missing)}"
        yield Notice("missing-units", message, {"units": missing + 1})
    for (key, before), (after, dropped) in zip(vectors.items(), cut):
        if dropped:
            yield _emptied(key, before, after, dropped)


def _check_alike(key: str, own: Vector, other: Vector, file: String, at: int) -> None:
    name = written(key)
    if labels_of(own) and holds_numbers(other):
        message = f"{name} holds labels, such as {quoted(own.label(0))}, but numbers in '{file.text}'"
        raise Fault(message, f"If those numbers are labels too, read them so with (text='{name}').", at)
    if labels_of(other) and holds_numbers(own):
        word = next((label for label in labels_of(other) if not label.replace(".", "").isdigit()), other.label(0))
        message = f"{name} holds numbers, but labels in '{file.text}', such as {quoted(word)}"
        hint = f"Read a mark for a missing value with (missing=...), or import the first table with (text='{name}')."
        raise Fault(message, hint, at)


def _check_unused(workspace: Workspace, key: str, file: String, hint: str) -> None:
    value = workspace.names.get(key)
    if value is not None and not (isinstance(value, Vector) and value.data is None):
        raise Fault(f"'{file.text}' has a column {key}, which is already {kind_of(value)} here", hint, file.at)


def _key_pair(
    workspace: Workspace, key: str, at: int, columns: dict[str, Vector], file: String
) -> tuple[Vector, Vector]:
    own, other = unit_vector(workspace, key, at), columns.get(written(key))
    if other is None:
        hint = near_names(key, columns) or f"It has {listed(columns, 30)}."
        raise Fault(f"'{file.text}' has no column {written(key)}", hint, at)
    # The codes under Stata's and SPSS's value labels are numbers in their own right.
    if not any(vector.factor and vector.factor.values and vector.factor.labels for vector in (own, other)):
        _check_alike(key, own, other, file, at)
    return own, other


def _unmatched(code: str, what: str, keys: dict[str, Vector], rows: Ints) -> Iterator[Notice]:
    if len(rows):
        firsts = keyed.grouped([taken(vector, rows[:_ROWS_SEARCHED]) for vector in keys.values()])[1]
        shown = ", ".join(keyed.key_text(keys, row) for row in rows[firsts[:_MOST_KEYS_SHOWN]])
        more = ", ..." * (len(firsts) > _MOST_KEYS_SHOWN or len(rows) > _ROWS_SEARCHED)
        yield Notice(code, f"{what}: {shown}{more}", {code.partition("-")[2]: rows + 1})


@directive("JOIn", options=importing.OPTIONS + " COLUMNS", offers="files vectors", ours=True, slow=True)
def join(glim: Interpreter, command: Command) -> Results:
    """$JOIN [(options)] 'file' keys

    Adds the columns of a table, giving each unit the values of the row that has the same keys. The units and
    their order do not change. A unit with no such row gets missing values; warnings tell of those units, and of
    rows that no unit took. Labels match by their text, and a missing key matches nothing. A key that is repeated
    in the file is a fault, and so is a column whose name is in use.

    The options are those of $IMPORT, where prefix='new_' goes before the names of the added columns; and
    columns='a b', to add only those.

    $export 'counts.csv' a b y $delete y $join 'counts.csv' a b $look a b y
    """
    from glimpy.files.tables import admitting

    items, workspace = Items(glim, command), glim.workspace
    file, places = items.string(), dict(items.names())
    if not places:
        raise items.expected("the name of a key")
    items.end()
    length = workspace.standard_length()
    wanted = (text_option(command, "COLUMNS") or "").replace(",", " ").split()
    table = importing.read_table(glim, command, file, wanted, also=[written(key) for key in places])
    pairs = {key: _key_pair(workspace, key, at, table.vectors, file) for key, at in places.items()}
    for key, pair in pairs.items():
        for coded, plain in (pair, pair[::-1]):
            if has_misleading_labels(coded) and holds_numbers(plain):
                message = f"{written(key)} is matched by its codes, not by its labels, which look like numbers too"
                yield Notice(
                    "label-or-number", f"{message}; (text=...) reads a column as labels", {"name": written(key)}
                )
    own, other = ({key: pair[side] for key, pair in pairs.items()} for side in (0, 1))
    columns = {key: vector for key, vector in table.vectors.items() if key not in map(written, places)}
    table = importing.with_prefix(glim, command, table._replace(vectors=columns))
    for key in table.vectors:
        _check_unused(workspace, key, file, f"Rename the new ones with (prefix='new_'), or $DELETE {key} first.")
    check_size(length, len(columns))
    if repeat := keyed.first_repeat(list(other.values())):
        message = (
            f"the key {keyed.key_text(other, repeat[0])} is repeated in '{file.text}', "
            f"at rows {repeat[0] + 1} and {repeat[1] + 1} of its data"
        )
        raise Fault(message, "Name more keys; or import that file, and join the other to it.", file.at)
    rows, count = keyed.matches(list(own.values()), list(other.values())), len(next(iter(other.values())))
    lost, is_taken = np.flatnonzero(rows == count), np.zeros(count + 1, bool)
    is_taken[rows] = True
    unused = np.flatnonzero(~is_taken[:count])

    columns = {key: padded(vector, after=1) if len(lost) else vector for key, vector in table.vectors.items()}
    added = {key: without_empty_levels(vector)[0] for key, vector in gathered(columns, rows).items()}
    for key, vector in added.items():
        workspace.define(key, vector)
    heading = f"matched {length - len(lost)} of {counted(length, 'unit')} in '{file.text}'"
    fields = {"units": length, "matched": length - len(lost), "unused": len(unused), "names": list(added)}
    yield Text("\n  ".join([heading, *admitting.contents(added), *table.notes]), "join", fields)
    yield from table.warnings
    what = f"{counted(len(lost), 'unit')} had no match in '{file.text}', and got missing values"
    yield from _unmatched("unmatched-units", what, own, lost)
    yield from _unmatched(
        "unmatched-rows", f"{counted(len(unused), 'row')} of '{file.text}' matched no unit", other, unused
    )


def _new_levels(key: str, before: Vector, after: Vector) -> Iterator[Notice]:
    known = set(labels_of(before))
    if known and after.factor and (new := [label for label in labels_of(after) if label not in known]):
        message = f"{key} has new labels, {label_list(new)}; its levels are now {label_list(labels_of(after))}"
        # An order that was chosen has no place for them, and a label that differs only in case is likely a slip.
        is_doubtful = not after.factor.is_sorted or {*map(str.casefold, known)} & {*map(str.casefold, new)}
        yield Notice("new-levels", message, {"name": key, "labels": new}, "warning" if is_doubtful else "note")


@directive("APPend", options=importing.OPTIONS, offers="files vectors", ours=True, slow=True)
def append(glim: Interpreter, command: Command) -> Results:
    """$APPEND [(options)] 'file' [names]

    Adds the rows of a table as further units, matching its columns to vectors by name, and labels by their
    text. What only one side has is missing on the other, with a warning. Numbers on one side and labels on the
    other are a fault. The options and names are as for $IMPORT. The last fit stays as it was.

    $export 'more.csv' a b x y r n $append 'more.csv' $describe y
    """
    items, workspace = Items(glim, command), glim.workspace
    file, own, length = items.string(), unit_vectors(workspace), workspace.standard_length()
    table = importing.with_prefix(
        glim, command, importing.read_table(glim, command, file, importing.column_names(items))
    )
    columns, count = table.vectors, len(next(iter(table.vectors.values())))
    shared = [key for key in own if key in columns and not own[key].columns]
    new, absent = [key for key in columns if key not in shared], [key for key in own if key not in shared]
    for key in new:
        _check_unused(
            workspace, key, file, "It is not a vector of the standard length; $DELETE it, or name the columns."
        )
    if not shared:
        message = f"no column of '{file.text}' has the name of a vector of the standard length"
        raise Fault(message, f"It has {listed(columns, 30)}.", file.at)
    for key in shared:
        _check_alike(key, own[key], columns[key], file, file.at)
        if labels_of(own[key]):
            check_in_range(key, own[key])
    check_size(length + count, width(own) + len(new))
    vectors = {key: concatenated([own[key], columns[key]]) for key in shared}
    vectors |= {key: padded(own[key], after=count) for key in absent}
    for key in own:
        if is_raw(own[key]):
            vectors[key] = replace(vectors[key], step=own[key].step)
        else:
            vectors[key] = unrepeatable(key, vectors[key], "was made before $APPEND added units", own[key].origins)
    vectors |= {key: padded(columns[key], before=length) for key in new}
    heading = f"added {counted(count, 'unit')} from '{file.text}', making {length + count}"
    report = Text("\n  ".join([heading, *table.notes]), "append", {"added": count, "names": list(columns)})
    yield from change_units(workspace, vectors, length + count, report)
    yield from table.warnings
    for names, side, units in ((absent, "not in", "new"), (new, "only in", "earlier")):
        if names := [written(key) for key in names]:
            message = f"{side} '{file.text}', and so missing for the {units} units: {listed(names, 30)}"
            yield Notice("absent-columns", message, {"names": names})
    for key in shared:
        yield from _new_levels(key, own[key], vectors[key])
