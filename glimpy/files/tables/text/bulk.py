"""Splits the rows of a large file with polars, in the form already decided.

It gives the cells that `splitting` would, or None if it cannot show that. The file is then read row by row.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np
import polars

from glimpy.files.tables import header, layout, memory, notation
from glimpy.files.tables.columns import numbers
from glimpy.files.tables.grids import Column, Options, Parsed, Row
from glimpy.files.tables.labels import Cells
from glimpy.files.tables.text import long_columns, scanning, splitting
from glimpy.files.tables.text.form import Form
from glimpy.files.tables.text.scanning import NEW_LINE, QUOTE, Codes
from glimpy.files.tables.text.splitting import NO_SEPARATOR, WIDE_GAPS, Body
from glimpy.language.decoding import Bytes
from glimpy.numeric.support.arrays import Bools, Ints

_UNUSED_BYTE = "\x1f"
_TRIES = 4
_LAST_BYTES = 2**16
_FEW_ODD = 5000
"""Up to so many cells that are not numbers are looked up by their lines. For more, the file is read again as text."""
_BLANK = r"^[\s\x1c-\x1f\u200b\ufeff]*$"
_RULES = (b"--", b"==", b"__", b"-=", b"=-", b"_-", b"-_", b"=_", b"_=")


class _Source(NamedTuple):
    """The rows' bytes, and how polars is to get at them: in `file`, after `skipped` lines."""

    body: Codes
    file: str | bytes
    skipped: int
    separator: str
    quoted: bool

    def holding(self, data: bytes) -> "_Source":
        return self._replace(body=np.frombuffer(data, np.uint8), file=data, skipped=0)


class _Table:
    """polars' rows. The `numeric` columns are parsed with the decimal `mark`, and any other cell in them is null."""

    def __init__(self, source: _Source, form: Form, numeric: list[bool], mark: str):
        self._source, self._form, self._numeric, self._mark = source, form, numeric, mark
        self.frame = self._parse(numeric)
        self.lines: range | Ints = range(form.layout.first_line, form.layout.first_line + len(self.frame))
        self.spanning: list[tuple[int, str]] = []
        self._kept: Bools | None = None

    def _parse(self, numeric: list[bool]) -> polars.DataFrame:
        """polars is quicker if it may stop at a cell that is no number, so that is tried where none is expected."""
        if any(numeric) and self._ends_in_numbers(numeric):
            with suppress(polars.exceptions.ComputeError):
                return self._read(numeric, is_lenient=False)
        return self._read(numeric, is_lenient=any(numeric))

    def _ends_in_numbers(self, numeric: list[bool]) -> bool:
        """A total or a footnote comes last, where it would waste a whole reading."""
        last = self._source.body[-_LAST_BYTES:].tobytes().rstrip().rpartition(b"\n")[2]
        cells = last.decode(errors="replace").split(self._source.separator)
        return all(long_columns.is_plain(cell, self._mark) for cell in compress(cells, numeric))

    def _read(self, numeric: list[bool], is_lenient: bool) -> polars.DataFrame:
        source = self._source
        return polars.read_csv(
            source.file,
            has_header=False,
            skip_lines=source.skipped,
            separator=source.separator,
            quote_char='"' if source.quoted else None,
            schema={f"column_{i}": polars.Float64 if kind else polars.String for i, kind in enumerate(numeric, 1)},
            ignore_errors=is_lenient,
            decimal_comma=self._mark == "," and any(numeric),
            glob=False,
        )

    @cached_property
    def _as_text(self) -> polars.DataFrame:
        frame = self._parse([False] * len(self._numeric))
        return frame if self._kept is None else frame.filter(self._kept)

    @cached_property
    def _line_starts(self) -> Ints:
        body = self._source.body
        return np.concatenate([[0], scanning.places(body, NEW_LINE) + 1, [len(body)]])

    def _texts_of(self, rows: Ints) -> list[bytes]:
        first = self._form.layout.first_line
        places = rows if isinstance(self.lines, range) else self.lines[rows] - first
        starts, ends = self._line_starts[places].tolist(), self._line_starts[places + 1].tolist()
        return [self._source.body[start:end].tobytes() for start, end in zip(starts, ends)]

    def _row_of(self, text: bytes) -> Row:
        return next(splitting.rows(text.decode().rstrip("\r\n") + "\n", self._form.separator))

    def _quoted_columns(self) -> list[polars.Series]:
        return [column for column in self.frame if column.dtype == polars.String and self._source.quoted]

    def settle(self) -> bool:
        """Finds the rows' lines and drops the empty ones. False if the rows may not be those of `splitting`."""
        if self._source.quoted and not self._place_rows():
            return False
        in_empty_rows = 0
        if len(empty := _rows_with_nothing(self.frame)):
            texts = self._texts_of(empty)
            if not all(header.is_blank(self._row_of(text)) for text in set(texts)):
                return False
            in_empty_rows = b"".join(texts).count(self._source.separator.encode())
            self._drop(empty)
        if self._form.separator == " ":
            return not self.spanning and not any(column.null_count() for column in self.frame)
        # polars refuses a long row, but pads a short one in silence.
        may_be_short = self.frame[:, -1].null_count() > 0
        return not may_be_short or self._separators() - in_empty_rows == len(self.frame) * (self.frame.width - 1)

    def _place_rows(self) -> bool:
        body = self._source.body
        line_count = scanning.count(body, NEW_LINE) + int(body[-1] != NEW_LINE)
        if line_count == len(self.frame):
            return True
        texts = self._quoted_columns()
        inner = [column.str.count_matches("\n", literal=True).fill_null(0).to_numpy() for column in texts]
        heights = np.sum([np.ones(len(self.frame), np.intp), *inner], axis=0)
        self.lines = self._form.layout.first_line + np.cumsum(heights) - heights
        for column, ends in zip(texts, inner):
            self.spanning += [(int(self.lines[row]), column[row]) for row in np.flatnonzero(ends).tolist()]
        return bool(heights.sum() == line_count)

    def _drop(self, rows: Ints) -> None:
        lines = np.arange(self.lines.start, self.lines.stop) if isinstance(self.lines, range) else self.lines
        self._kept = np.ones(len(self.frame), bool)
        self._kept[rows] = False
        self.frame, self.lines = self.frame.filter(self._kept), lines[self._kept]

    def _separators(self) -> int:
        separator = self._source.separator
        within = sum(int(column.str.count_matches(separator, literal=True).sum()) for column in self._quoted_columns())
        return scanning.count(self._source.body, ord(separator)) - within

    def column(self, place: int, given_mark: str | None) -> Column:
        series = self.frame[:, place]
        if series.dtype == polars.String:
            return long_columns.from_text(series, given_mark, self._mark)
        values, first = series.to_numpy(), self._form.layout.sample[place]
        first = first[: numbers.FEW_ROWS] if numbers.is_measure(first[: numbers.FEW_ROWS]) else first
        odd = np.zeros(0, np.intp) if np.isfinite(values.sum()) else np.flatnonzero(~np.isfinite(values))
        if len(odd) > _FEW_ODD or (len(odd) and self.spanning):
            return long_columns.from_text(self._as_text[:, place], given_mark, self._mark)
        odd = odd[odd >= len(first)]
        cells = [*first, *(self._row_of(text).cells[place] for text in (self._texts_of(odd) if len(odd) else ()))]
        rows = np.concatenate([np.arange(len(first)), odd])
        return Parsed(values, self._mark, rows, Cells.of(cells), lambda: memory.cells_of(self._as_text[:, place]))


def read(data: Bytes, start: int, form: Form, options: Options, path: str | None) -> Body | None:
    """The rows begin at byte `start`. `path` is that of a file that holds just these data."""
    source = _source(data, start, form.layout.first_line - 1, form, path)
    if source is None:
        return None
    mark = options.decimal or form.layout.hinted_decimal or notation.usual_decimal(form.separator)
    # polars takes a point for a decimal mark even where it was told of commas.
    direct = mark != source.separator and (mark == "." or data.find(b".", start) < 0)
    numeric = [direct and long_columns.is_all_plain(cells, mark) for cells in form.layout.sample]
    numeric += [False] * (len(form.layout.headings) - len(numeric))
    try:
        table = _first_rows(source, lambda part: _Table(part, form, numeric, mark), options.rows)
    except polars.exceptions.PolarsError:
        return None
    if table is None:
        return None

    def fetch(places: list[int]) -> list[Column]:
        return memory.in_parallel(lambda place: table.column(place, options.decimal), places, len(table.frame))

    unheaded = fetch(list(range(len(form.layout.headings), len(numeric))))
    return (fetch, table.lines, table.spanning) if all(map(layout.is_empty, unheaded)) else None


class Texts(NamedTuple):
    """Each column's cells as text, the rows' lines, and each cell that spans lines, with its row's line."""

    columns: list[polars.Series]
    lines: Sequence[int] | Ints
    spanning: list[tuple[int, str]]


def as_texts(data: bytes, form: Form, width: int, most: int | None) -> Texts | None:
    """For some rows from anywhere in a file, which may have empty fields beyond the headings, up to this `width`."""
    # A line above the rows stops polars from taking their first bytes for a mark of any kind.
    source, headed = _source(b"#\n" + data, 2, 1, form, None), len(form.layout.headings)
    if source is None:
        return None
    try:
        table = _first_rows(source, lambda part: _Table(part, form, [False] * max(width, headed), "."), most)
    except polars.exceptions.PolarsError:
        return None
    if table is None or not all(layout.is_empty(memory.cells_of(own)) for own in table.frame.get_columns()[headed:]):
        return None
    return Texts(table.frame.get_columns()[:headed], table.lines, table.spanning)


def _source(data: Bytes, start: int, skipped: int, form: Form, path: str | None) -> _Source | None:
    """With line ends that polars knows. So many lines are `skipped` before byte `start`."""
    separator = {NO_SEPARATOR: _UNUSED_BYTE, WIDE_GAPS: ""}.get(form.separator, form.separator)
    unsafe = {NO_SEPARATOR: (_UNUSED_BYTE.encode(),), "|": _RULES, " ": (b"\t", b"\\", *_RULES)}
    if not (separator and separator.isascii()):
        return None
    if any(data.find(text[:1], start) >= 0 and data.find(text, start) >= 0 for text in unsafe.get(form.separator, ())):
        return None
    whole, file = np.frombuffer(data, np.uint8), path or data[:]
    source = _Source(whole[start:], file, skipped, separator, quoted=data.find(b'"', start) >= 0)
    if data.find(b"\r") >= 0 and scanning.has_lone_return(whole):
        return source.holding(data[start:].replace(b"\r\n", b"\n").replace(b"\r", b"\n"))
    return source


def _first_rows(source: _Source, parse: Callable[[_Source], _Table], most: int | None) -> _Table | None:
    """All the rows, or the first `most`: what lies below those need not be part of the table."""
    ends = scanning.places(source.body, NEW_LINE) + 1 if most else ()
    lines = most or 0
    for _ in range(_TRIES):
        is_all = lines >= len(ends)
        part = _unpadded(source if is_all else source.holding(source.body[: ends[lines - 1]].tobytes()))
        if not (part and (table := parse(part)).settle()):
            return None
        if not most or len(table.frame) == most or (is_all and len(table.frame) < most):
            return table
        lines += most - len(table.frame)
    return None


def _unpadded(source: _Source) -> _Source | None:
    """With no spaces outside the quotes."""
    if not source.quoted:
        return source
    body, separator = source.body, ord(source.separator)
    quotes = scanning.places(body, QUOTE)
    padding = scanning.padding_around(body, quotes, separator)
    if padding is None:
        return source._replace(quoted=False) if scanning.are_literal(body, quotes, separator) else None
    return source.holding(np.delete(body, np.concatenate(padding)).tobytes()) if padding else source


def _rows_with_nothing(frame: polars.DataFrame) -> Ints:
    rows = None
    for column in sorted(frame, key=lambda column: column.dtype == polars.String):
        cells = column if rows is None else column.gather(rows)
        blank = cells.is_null()
        if cells.dtype == polars.String and not ((cells >= "!") & (cells < "\x7f")).all():
            blank |= cells.str.contains(_BLANK)
        rows = blank.arg_true() if rows is None else rows.filter(blank)
        if not len(rows):
            break
    return np.asarray([] if rows is None else rows.to_numpy(), np.intp)
