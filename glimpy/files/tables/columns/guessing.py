"""Decides what a column of cells holds: truth values, dates, times, numbers or labels."""

import math
import re
from collections.abc import Callable

import numpy as np

from glimpy.faults import Fault
from glimpy.files.tables import notation
from glimpy.files.tables.columns import dates, guarding, numbers
from glimpy.files.tables.columns.column import ColumnInHand, Conventions, Notation, Reading, failures, missing_numbers
from glimpy.files.tables.grids import Options, Parsed, Void
from glimpy.files.tables.labels import Cells, label_of, labelled
from glimpy.files.tables.naming import Outcome
from glimpy.files.tables.notation import Kind
from glimpy.formatting import counted, listed, quoted
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.vectors import Vector, compact

_WITH_UNIT = re.compile(r"-?[\d.,]+ ?([^\W\d]\D{0,9})")
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
FaultMaker = Callable[[int, str, str], Fault]


def read(name: str, cells: Cells | Parsed, conventions: Conventions, as_text: bool, fault: FaultMaker) -> Outcome:
    """`fault` makes a fault that points at a row."""
    if isinstance(cells, Parsed):
        if not as_text and (quick := _from_parsed(name, cells, conventions, fault)):
            return quick
        cells = cells.all_cells()
    return outcome(ColumnInHand(name, cells, conventions, fault), as_text)


def outcome(column: ColumnInHand, as_text: bool) -> Outcome:
    """Also settles the column's `notation`."""
    _name_voids(column)
    if not as_text and (table := _values(column)) is not None:
        return Outcome(
            Vector(compact(table).take(column.cells.codes)), column.notes, column.warnings, column.notation.kind
        )
    vector = as_labels(column)
    if not as_text and vector.factor:
        _doubt_labels(column, vector.factor.labels)
    return Outcome(vector, column.notes, column.warnings)


def in_notation(column: ColumnInHand, settled: Notation) -> Floats:
    """A value for each distinct cell of text, in a notation that other cells of the column have settled."""
    readers: dict[str, Callable[[str], float | None]] = {
        Kind.TRUTHS: lambda cell: notation.TRUTHS.get(cell.lower()),
        Kind.DATES: lambda cell: notation.date(cell, settled.order, settled.century),
        Kind.TIMES: notation.time,
        Kind.NUMBERS: lambda cell: notation.number(cell, settled.mark),
    }
    cells, read_cell = column.known, readers[settled.kind]
    if settled.kind == Kind.NUMBERS:
        cells = [None if cell and cell.lower() in notation.MISSING_NUMBER else cell for cell in cells]
    elif settled.kind == Kind.TIMES:
        cells = [None if notation.is_missing(cell) else cell for cell in cells]
    reading = [None if cell is None else read_cell(cell) for cell in cells]
    if any(wrong := failures(cells, reading)):
        hint = f"Mend it; or read it as missing with (missing=...); {column.or_as_text}"
        raise column.fault_at_first(wrong, f"{{}} does not fit the other {settled.kind} of {column.name}", hint)
    return np.array(reading, float)


def _from_parsed(name: str, parsed: Parsed, conventions: Conventions, fault: FaultMaker) -> Outcome | None:
    """None unless the cells in hand settle that these are numbers, with the mark that the others were parsed by."""
    rows, values = parsed.rows, parsed.values
    column = ColumnInHand(
        name, parsed.cells, conventions, lambda row, *words: fault(int(rows[row]), *words), len(values) - len(rows)
    )
    table = _values(column)
    is_as_parsed = column.notation == Notation(Kind.NUMBERS, parsed.mark)
    if table is None or not is_as_parsed or any(doubt.code == numbers.AMBIGUOUS for doubt in column.warnings):
        return None
    read = table[parsed.cells.codes]
    if not np.array_equal(values[rows], read, equal_nan=True):
        values = values.copy()
        values[rows] = read
    if missing := missing_numbers(conventions.options, parsed.mark):
        values = np.where(np.isin(values, list(missing)), np.nan, values)
    return Outcome(Vector(compact(values, copy=False)), column.notes, column.warnings)


def _values(column: ColumnInHand) -> Floats | None:
    """A value for each distinct cell, unless they are labels."""
    for attempt in (_as_truths, dates.as_dates, dates.as_times, numbers.as_numbers):
        if (reading := attempt(column)) is not None:
            return np.array([math.nan if value is None else value for value in reading])
    return None


def _as_truths(column: ColumnInHand) -> Reading | None:
    if not all(cell is None or str(cell).lower() in notation.TRUTHS for cell in column.known):
        return None
    if any(cell is not None for cell in column.known):
        column.notes.append("TRUE and FALSE as 1 and 0")
    column.notation = Notation(Kind.TRUTHS)
    return [None if cell is None else notation.TRUTHS[str(cell).lower()] for cell in column.known]


def _name_voids(column: ColumnInHand) -> None:
    excused = column.conventions.options.missing or ()
    voids = [cell for cell in column.cells.distinct if isinstance(cell, Void)]
    if errors := [f"{void.what} in {void.address}" for void in voids if void.what and void.what not in excused]:
        message = f"{column.name} has {counted(len(errors), 'error cell')}, read as missing: {listed(errors, 5)}"
        column.warnings.append(Notice("error-cells", message))
    if formulas := [void.address for void in voids if not void.what]:
        message = (
            f"{column.name} has {counted(len(formulas), 'formula')} with no saved value, read as missing: "
            f"{listed(formulas, 5)}; open the workbook in a spreadsheet, recalculate it and save it"
        )
        column.warnings.append(Notice("unsaved-formulas", message))


def as_labels(column: ColumnInHand) -> Vector:
    guarded = column.conventions.separator is not None
    labels = [
        None if cell is None else guarding.unguarded(raw) if guarded and cell[0] == "'" else label_of(cell)
        for cell, raw in zip(column.known, column.cells.distinct)
    ]
    return labelled(labels, column.cells.codes)


def _doubt_labels(column: ColumnInHand, labels: tuple[str, ...]) -> None:
    name, spellings = column.name, dict[str, str]()
    for label in labels:
        if (first := spellings.setdefault(label.casefold(), label)) != label:
            message = f"{name} has the levels {quoted(first)} and {quoted(label)}, which differ only in case"
            column.warnings.append(Notice("similar-labels", message))
            break
    units = {match and match[1] for match in map(_WITH_UNIT.fullmatch, labels)}
    if len(labels) > 2 and len(units) == 1 and None not in units:
        message = f"{name} holds numbers with a unit, such as {quoted(labels[0])}, and was read as labels"
        column.warnings.append(Notice("numbers-with-units", message))
    if any(totals := [isinstance(cell, str) and bool(_TOTAL.fullmatch(cell)) for cell in column.known]):
        message = f"{{}} in {name} was read as data; if that row is a total, (rows=...) stops above it"
        column.warn_at_first("total-row", totals, message)
    if "NA" not in labels and "NA" in column.cells.distinct and all(re.fullmatch("[A-Z]{2}", text) for text in labels):
        column.notes.append("NA as missing, though (missing='') would make it a code like the others")


def _unplaced(cells: Cells) -> ColumnInHand:
    return ColumnInHand("", cells, Conventions(Options()), lambda row, message, hint: Fault(message))


def holds_values(cells: Cells) -> bool:
    """Whether a column of text would be read as anything but labels, or refused."""
    try:
        return _values(_unplaced(cells)) is not None
    except Fault:
        return True


def would_change(cells: Cells) -> bool:
    """Whether a column of labels would not be read as just those labels."""
    return _unplaced(cells).known != list(cells.distinct) or holds_values(cells)
