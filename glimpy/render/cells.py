"""A table's cells as text, shared by every renderer that people read."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.formatting import MISSING, brief, degrees, exact, significant
from glimpy.results import Column, Table

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "") -> str:
    """With each control character, other than those in `keep`, spelled out so that no terminal acts on it."""
    return _CONTROL.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


class Grid(NamedTuple):
    """`omitted` rows were cut from where a row of dots now stands."""

    headings: list[str]
    columns: list[list[str]]
    is_text: list[bool]
    omitted: int


def _cell(value: Any, style: str, digits: int) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return printable(value)
    if style == "p" and not math.isnan(value):
        return (
            "<1e-300"
            if value < 1e-300
            else f"{value:.{digits - 2}e}"
            if value < 1e-4
            else significant(value, digits - 1)
        )
    if style == "df":
        return degrees(value)
    if style == "integer":
        return exact(value)
    if style == "text":
        return brief(value)
    return significant(value, digits + (style == "deviance"))


def _texts(column: Column, rows: Sequence[int], digits: int) -> list[str]:
    values, style = column.values, column.style
    if style == "data" and isinstance(values, np.ndarray) and values.dtype.kind == "f":
        known = values[np.isfinite(values)]
        style = "integer" if np.all((known == np.floor(known)) & (np.abs(known) < 1e15)) else style
    absent = MISSING if style == "data" else ""
    return [
        column.shown[row]
        if row in column.shown
        else absent
        if values[row] is None
        else _cell(values[row], style, max(digits, 2 * (style == "p")))
        for row in rows
    ]


def grid(table: Table, most: int | None = None) -> Grid:
    """With `most`, a longer table keeps only its first and last rows."""
    table = table.layout or table
    count = len(table)
    head, tail = (count, 0) if most is None or count <= most else (most * 2 // 3, most // 6)
    rows = [*range(head), *range(count - tail, count)]
    shown = [column for column in table.columns if column.heading is not None]
    headings = [printable(column.heading or "") for column in shown]
    columns = [_texts(column, rows, table.digits) for column in shown]
    is_text = [column.style == "text" for column in shown]
    if table.numbered is not None:
        headings, is_text = ["", *headings], [False, *is_text]
        columns.insert(0, [str(table.numbered + row) for row in rows])
    if head < count:
        columns = [[*column[:head], "...", *column[head:]] for column in columns]
    return Grid(headings, columns, is_text, count - len(rows))


def panes(widths: Sequence[int], repeated: int, room: int) -> list[list[int]]:
    """Too wide a table is split by columns, never squeezed: a number cut short would be a wrong one. Each pane
    starts with the first `repeated` columns, which name the rows."""
    found = [list(range(repeated))]
    for index in range(repeated, len(widths)):
        if len(found[-1]) > repeated and sum(widths[i] for i in [*found[-1], index]) > room:
            found.append(list(range(repeated)))
        found[-1].append(index)
    return found
