"""Tables for a document, in Markdown or LaTeX, with the digits that were printed."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from glimpy.render import latex
from glimpy.render.cells import grid, printable
from glimpy.render.padding import aligned
from glimpy.render.text import width
from glimpy.results import Column, Table


def _with_missing_named(column: Column) -> Column:
    """In a paper or a spreadsheet, GLIM's * would be taken for a mark of significance."""
    missing = {
        row: "NA"
        for row, value in enumerate(column.as_list())
        if (value is None and column.style == "data") or (isinstance(value, float) and math.isnan(value))
    }
    return column._replace(shown={**missing, **column.shown})


def labelled(table: Table) -> Table:
    """The table as it was shown, made to stand alone: parameters go by their labels and not their numbers."""
    laid_out = table.layout or table
    columns = [column for column in laid_out.columns if column.heading is not None]
    if labels := [column for column in columns if column.key == "parameter"]:
        others = [column for column in columns if column.key not in ("parameter", "number")]
        columns = labels + [c._replace(heading="") if (c.heading or "").isdigit() else c for c in others]
    elif (first := laid_out.numbered) is not None:
        columns.insert(0, Column("unit", "unit", range(first, first + len(laid_out)), "integer"))
    columns = [_with_missing_named(column._replace(heading=column.heading or column.key)) for column in columns]
    return replace(table, columns=columns, numbered=None, layout=None)


def _in_markdown(words: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#]", r"\\\g<0>", words)


def _markdown(table: Table) -> str:
    cells = grid(table)
    columns = [[_in_markdown(t) for t in (heading, *column)] for heading, column in zip(cells.headings, cells.columns)]
    head, *body = aligned(columns, cells.is_text)
    rule = [":".ljust(width(t), "-") if left else ":".rjust(width(t), "-") for t, left in zip(head, cells.is_text)]
    rows = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))
    title = [f"**{_in_markdown(printable(table.title))}**"] if table.title else []
    return "\n\n".join([*title, rows, *(_in_markdown(printable(note)) for note in table.notes)])


WRITERS = {".md": _markdown, ".markdown": _markdown, ".tex": latex.written, ".latex": latex.written}


def written(tables: Sequence[Table], suffix: str) -> bytes:
    return ("\n\n".join(map(WRITERS[suffix], tables)) + "\n").encode()


def needs(data: bytes, suffix: str) -> list[str]:
    """Notes on what it takes to use what was written."""
    return latex.needs(data.decode()) if WRITERS.get(suffix) is latex.written else []
