"""Tables of results as text files and workbooks, at full precision. A cell that showed a word keeps it."""

import csv
import io
import math
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from glimpy.faults import Fault
from glimpy.files.tables.columns.guarding import guarded
from glimpy.files.tables.formats.workbooks import Exact
from glimpy.formatting import exact
from glimpy.results import Column, Table

Cell = str | float
_MOST_ACROSS_A_PAGE = 12
_NO_DATE = datetime(1980, 1, 1)
"""So that the same tables give the same bytes."""


class Typeset(NamedTuple):
    """A sheet that is laid out for a reader. `kind` names it, and `fill` takes xlsxwriter's workbook and worksheet."""

    kind: str
    fill: Callable[[Any, Any], None]


def _cell(value: Any) -> Cell:
    if value is None or isinstance(value, str):
        return value or ""
    return float(value) if math.isfinite(value) else "Inf" if value > 0 else "-Inf" if value < 0 else "NA"


def _cells(column: Column) -> list[Cell]:
    """With its heading first."""
    values = (column.shown[row] if row in column.shown else _cell(value) for row, value in enumerate(column.as_list()))
    return [column.heading or "", *values]


def _with_labels_guarded(column: Column) -> Column:
    """So that no spreadsheet runs one as a formula, and none passes for a missing value."""
    values = [guarded(value, False) if value and isinstance(value, str) else value for value in column.as_list()]
    return column._replace(heading=column.heading and guarded(column.heading, False), values=values)


def text(table: Table, separator: str, decimal: str) -> bytes:
    stream = io.StringIO()
    rows = zip(*(_cells(_with_labels_guarded(column)) for column in table.columns))
    csv.writer(stream, delimiter=separator, lineterminator="\n").writerows(
        [cell if isinstance(cell, str) else exact(cell).replace(".", decimal) for cell in row] for row in rows
    )
    # Without a byte-order mark, Excel reads UTF-8 as the local code page.
    return stream.getvalue().encode("ascii" if stream.getvalue().isascii() else "utf-8-sig")


def _fill(sheet: Any, columns: Sequence[Sequence[Cell]], bold: Any) -> None:
    for across, cells in enumerate(columns):
        longest = max(len(cell) if isinstance(cell, str) else 0 for cell in cells)
        sheet.set_column(across, across, min(max(longest + 2, 12), 100))
        for down, cell in enumerate(cells):
            if isinstance(cell, str):
                failed = cell and sheet.write(down, across, cell, None if down else bold)
            else:
                failed = sheet.write_number(down, across, Exact(cell))
            if failed:
                raise Fault(f"row {down + 1}, column {across + 1} does not fit a worksheet", "Write .csv instead.")
    sheet.freeze_panes(1, 0)
    sheet.repeat_rows(0)
    if len(columns) <= _MOST_ACROSS_A_PAGE:
        sheet.fit_to_pages(1, 0)


def _write_text(sheet: Any, row: int, column: int, words: str, *form: Any) -> int:
    """Never as a formula or link. xlsxwriter takes a string within <r> and </r> for XML, unless it comes in pieces."""
    if words.startswith("<r>") and words.endswith("</r>"):
        return int(sheet.write_rich_string(row, column, words[0], words[1], words[2:], *filter(None, form)))
    return int(sheet.write_string(row, column, words, *form))


def _add_sheet(book: Any, name: str) -> Any:
    sheet = book.add_worksheet(name)
    sheet.add_write_handler(str, _write_text)
    return sheet


def workbook(sheets: Sequence[Table | Typeset]) -> bytes:
    """Tables of numbers keep their titles and notes on a sheet apart, so that any program can read them."""
    import xlsxwriter

    stream, notes = io.BytesIO(), [("sheet", "note")]
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": _NO_DATE})
        bold = book.add_format({"bold": True})
        for number, own in enumerate(sheets, 1):
            name = f"{own.kind} {number}" if book.get_worksheet_by_name(own.kind) else own.kind
            sheet = _add_sheet(book, name)
            if isinstance(own, Typeset):
                own.fill(book, sheet)
            else:
                _fill(sheet, [_cells(column) for column in own.columns], bold)
                notes += [(name, note) for note in (own.title, *own.notes) if note]
        if len(notes) > 1:
            _fill(_add_sheet(book, "notes"), list(zip(*notes)), bold)
    return stream.getvalue()
