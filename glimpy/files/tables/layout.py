"""From rows of cells to columns: what the first rows settle, and the check of all the others against that."""

from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from glimpy.faults import Fault
from glimpy.files.tables import grids, header
from glimpy.files.tables.grids import SAMPLE_ROWS, Column, Grid, Options, Row
from glimpy.files.tables.labels import Cells
from glimpy.files.tables.notation import decimal_hint, tidy
from glimpy.formatting import counted, quoted
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Notice


class Origin(NamedTuple):
    """A file's name, and the text of any of its lines."""

    file: str
    line_text: Callable[[int], str] = lambda line: ""

    def fault(self, line: int, message: str, hint: str, cell: str = "") -> Fault:
        return grids.fault_at(self.file, self.line_text(line), line, message, hint, cell)


class Layout(NamedTuple):
    """The data start at `first_line`, with `gap` empty lines above. A row needs at least `needed` fields."""

    headings: list[str]
    needed: int
    first_line: int
    gap: int
    sample: list[Sequence[Any]]
    hinted_decimal: str | None
    notes: list[str]
    warnings: list[Notice]


def first_rows(rows: Iterable[Row]) -> list[Row]:
    return list(islice((row for row in rows if not header.is_blank(row)), SAMPLE_ROWS))


def decide(rows: Sequence[Row], options: Options, origin: Origin) -> Layout:
    """From the first rows that are not empty, after any that the options skip."""
    if not rows:
        hint = "It is empty, or skip passes over everything." if options.skip else "It is empty."
        raise Fault(f"'{origin.file}' has no table in it", hint)
    found = header.find(rows, options.skip is not None, options.header)
    top, body = rows[found.start], rows[found.start + found.depth :][: options.rows]
    if options.header is None and header.is_all_numbers(top):
        hint = (
            "If the file has no header, use (header=no) and give the names after the file's; if this is one, "
            "(header=yes)."
        )
        raise origin.fault(top.line, "the header is all numbers", hint)
    if not body:
        raise origin.fault(top.line, "there are no data below the header", "Check the file, or use (header=no).")
    headings = header.headings(rows, found)
    needed = header.extent(Row(0, headings) if found.depth else top)
    gap = body[0].line - rows[found.start + found.depth - 1].line - 1 if found.depth else 0
    if any(isinstance(cell, str) and "\n" in cell for cell in top.cells):
        gap = 0
    notes = [f"skipped {counted(top.line - 1, 'line')} above the header"] if found.start else []
    warnings = _doubts(top, body, found, options, origin) if options.header is None else []
    sample: list[Sequence[Any]] = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    return Layout(headings, needed, body[0].line, gap, sample, decimal_hint(sample[: header.ACROSS]), notes, warnings)


def _doubts(top: Row, body: Sequence[Row], found: header.Header, options: Options, origin: Origin) -> list[Notice]:
    if found.second:
        message = (
            f"the line below the header on line {top.line} was read as {found.second}, not as data; "
            "(header=2) says that it is one, and (header=1) that it is not"
        )
        return [Notice("second-header-row", message)]
    if not (options.missing or options.text) and header.looks_like_header(body[0], body[1:]):
        hint = "If it is one, use (header=2); if it is data, (header=1) and (missing=...) or (text=...)."
        raise origin.fault(
            body[0].line, "this has words above numbers, like a second header row or a row of units", hint
        )
    if header.looks_like_data(top, body):
        message = (
            f"line {top.line} was read as the header, but looks like data; "
            "(header=no) reads it as data, and (header=yes) says that it is the header"
        )
        return [Notice("doubtful-header", message)]
    return []


def split_into_columns(
    rows: Iterable[Row], layout: Layout, most: int | None, origin: Origin
) -> tuple[list[Cells], list[int]]:
    """The cells of each column and the line of each row, from the rows that start at the first line of data."""
    body = list(islice((row for row in rows if not header.is_blank(row)), most))
    width = len(layout.headings)
    for row in body:
        if len(row.cells) != width and (len(row.cells) < layout.needed or header.extent(row) > width):
            shown, fields = quoted(origin.line_text(row.line), 60), counted(len(row.cells), "field")
            hint = "Mend the row; or give the separator with (sep=...), or stop above it with (rows=...)."
            raise origin.fault(row.line, f"{shown} has {fields}, but the header has {layout.needed}", hint)
    columns = [Cells.of([row.cells[i] if i < len(row.cells) else "" for row in body]) for i in range(width)]
    return columns, [row.line for row in body]


def is_empty(column: Column) -> bool:
    return isinstance(column, Cells) and all(cell is None or tidy(cell) == "" for cell in column.distinct)


def grid_of(
    layout: Layout,
    fetch: Callable[[list[int]], Sequence[Column]],
    lines: Sequence[int] | Ints,
    spanned: int,
    origin: Origin,
) -> Grid:
    """Leaves out any column with neither a heading nor a value. `spanned` counts the line ends within cells."""
    unnamed = [place for place, heading in enumerate(layout.headings) if not heading]
    unused = {place for place, column in zip(unnamed, fetch(unnamed)) if is_empty(column)}
    kept = [place for place in range(len(layout.headings)) if place not in unused]
    grid = grid_with(layout, kept, fetch, origin)
    grid.lines = lines
    grid.empty_rows += int(lines[-1] - lines[0]) + 1 - len(lines) - spanned
    return grid


def grid_with(layout: Layout, kept: list[int], fetch: Callable[[list[int]], Sequence[Column]], origin: Origin) -> Grid:
    """Of the columns at the places that are `kept`, with what the first rows show."""
    return Grid(
        [layout.headings[place] for place in kept],
        lambda places: fetch([kept[place] for place in places]),
        list(layout.notes),
        list(layout.warnings),
        line_text=origin.line_text,
        hinted_decimal=layout.hinted_decimal,
        sample=[layout.sample[place] for place in kept if place < len(layout.sample)],
        empty_rows=layout.gap,
    )
