"""A table's cells as text, shared by every renderer that people read."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, takewhile
from typing import Any, NamedTuple

import numpy as np

from glimpy.formatting import MISSING, brief, degrees, exact, significant
from glimpy.results import Column, Role, Table

_FOOTNOTE_MARKS = "†‡§¶"
_MOST_LABELS = 3
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str, keep: str = "") -> str:
    """With each control character, other than those in `keep`, spelled out so that no terminal acts on it."""
    return _CONTROL.sub(lambda match: match[0] if match[0] in keep else ascii(match[0])[1:-1], text)


def width(text: str) -> int:
    """In a terminal's columns."""
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def laid_out(table: Table, for_paper: bool = False) -> Table:
    """The arrangement that people see, with its title and notes."""
    layout = (table.paper if for_paper else None) or table.layout
    if layout is None:
        return table
    return replace(layout, kind=table.kind, title=layout.title or table.title, notes=layout.notes or table.notes)


class Grid(NamedTuple):
    """A table as text. The columns in `labels` name the rows. `omitted` rows were cut where a row of dots stands."""

    title: str
    spanners: list[str]
    headings: list[str]
    columns: list[list[str]]
    styles: list[str]
    sides: list[str]
    labels: list[int]
    roles: list[Role | None]
    notes: list[str]
    omitted: int

    @property
    def is_text(self) -> list[bool]:
        return [style == "text" for style in self.styles]

    @property
    def is_for_paper(self) -> bool:
        """Whether it was laid out for a reader, and is no plain listing."""
        return "formatted" in self.styles or any(self.spanners) or any(self.roles)

    def full_heading(self, column: int) -> str:
        """For where a heading cannot span columns."""
        return ": ".join(filter(None, (self.spanners[column], self.headings[column])))

    def spans(self) -> list[tuple[str, range]]:
        """Each spanning heading, or gap between them, with its columns. There are none if all would be gaps."""
        runs = [(words, list(run)) for words, run in groupby(range(len(self.spanners)), self.spanners.__getitem__)]
        return [(words, range(run[0], run[-1] + 1)) for words, run in runs if any(self.spanners)]

    def has_rule_above(self, row: int) -> bool:
        return row > 0 and self.roles[row] == "summary" and self.roles[row - 1] != "summary"

    def is_indented(self, row: int, column: int) -> bool:
        return column == 0 and self.roles[row] == "level"

    def only(self, chosen: Sequence[int]) -> "Grid":
        """With just these columns."""
        return self._replace(
            spanners=[self.spanners[index] for index in chosen],
            headings=[self.headings[index] for index in chosen],
            columns=[self.columns[index] for index in chosen],
            styles=[self.styles[index] for index in chosen],
            sides=[self.sides[index] for index in chosen],
            labels=[place for place, index in enumerate(chosen) if index in self.labels],
        )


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
        printable(column.shown[row])
        if row in column.shown
        else absent
        if values[row] is None
        else _cell(values[row], style, max(digits, 2 * (style == "p")))
        for row in rows
    ]


def _footnote_marks(columns: Sequence[Column]) -> dict[str, str]:
    """The marks are doubled once they have all been used."""
    notes, kinds = dict.fromkeys(column.footnote for column in columns if column.footnote), len(_FOOTNOTE_MARKS)
    return {note: _FOOTNOTE_MARKS[index % kinds] * (1 + index // kinds) for index, note in enumerate(notes)}


def _label_columns(columns: Sequence[Column], is_numbered: bool) -> list[int]:
    """The rows' numbers, the columns of text that come first, and the parameters' labels wherever they stand."""
    leading = takewhile(lambda column: column.style == "text", columns[is_numbered : is_numbered + _MOST_LABELS])
    count = max(is_numbered + len(list(leading)), 1)
    return [index for index, column in enumerate(columns) if index < count or column.key == "parameter"]


def _side(style: str, texts: Sequence[str]) -> str:
    """How a document aligns a column. Estimates with their limits have no digit to line up on."""
    has_brackets = style == "formatted" and any("(" in text for text in texts)
    return "left" if style == "text" else "center" if has_brackets else "right"


def grid(table: Table, most: int | None = None) -> Grid:
    """With `most`, a longer table keeps only its first and last rows."""
    table = laid_out(table)
    count = len(table)
    head, tail = (count, 0) if most is None or count <= most else (most * 2 // 3, most // 6)
    rows = [*range(head), *range(count - tail, count)]
    shown = [column for column in table.columns if column.heading is not None]
    if table.numbered is not None:
        shown.insert(0, Column("", "", range(table.numbered, table.numbered + count), "integer"))
    marks = _footnote_marks(shown)
    columns, roles = [_texts(column, rows, table.digits) for column in shown], list(map(table.roles.get, rows))
    if head < count:
        columns = [[*column[:head], "...", *column[head:]] for column in columns]
        roles.insert(head, None)
    return Grid(
        title=printable(table.title),
        spanners=[printable(column.spanner) for column in shown],
        headings=[printable(column.heading or "") + marks.get(column.footnote, "") for column in shown],
        columns=columns,
        styles=[column.style for column in shown],
        sides=[_side(column.style, texts) for column, texts in zip(shown, columns)],
        labels=_label_columns(shown, table.numbered is not None),
        roles=roles,
        notes=[printable(note) for note in (*(f"{mark} {note}" for note, mark in marks.items()), *table.notes)],
        omitted=count - len(rows),
    )
