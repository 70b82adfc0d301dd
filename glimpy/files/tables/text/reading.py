"""Reads a text file: its form from the first lines, then its rows, in bulk if there are many."""

import re
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from glimpy.files.tables import grids, layout
from glimpy.files.tables.grids import Grid, Options
from glimpy.files.tables.labels import Cells
from glimpy.files.tables.layout import Origin
from glimpy.files.tables.notation import is_number
from glimpy.files.tables.text import form, splitting
from glimpy.files.tables.text.form import Form
from glimpy.language.decoding import Bytes, as_utf8, marked_encoding, plain_lines
from glimpy.results import Notice

if TYPE_CHECKING:
    from glimpy.files.tables.text.bulk import Texts

GLANCE = 2**16
LARGE = 2**20
"""From this many bytes, the rows are split by polars where that is sure to give the same cells."""
_HEAD_BYTES = 2**17
_HEAD_LINES = 40
_LINE_END = re.compile(rb"\r\n?|\n")
_BOM = b"\xef\xbb\xbf"


def line_start(data: Bytes, line: int) -> int:
    if line == 1:
        return len(_BOM) * (data[:3] == _BOM)
    found = next(islice(_LINE_END.finditer(data), min(line - 2, len(data)), None), None)
    return found.end() if found else len(data)


def _text(data: Bytes, start: int, end: int | None = None) -> str:
    return plain_lines(data[start:end].decode())


def _head(data: Bytes, start: int) -> str:
    """Whole lines: enough to show the form, even if they are long or many are empty."""
    size = _HEAD_BYTES
    while True:
        end = _LINE_END.search(data, start + size)
        text = _text(data, start, end.end() if end else None)
        if not end or len(re.findall(r"\w.*", text)) >= _HEAD_LINES:
            return text
        size *= 4


def line_of(data: Bytes, line: int) -> str:
    start = line_start(data, line)
    end = _LINE_END.search(data, start)
    return _text(data, start, end.start() if end else None)


def has_rows(start: bytes, options: Options) -> bool:
    """Whether a file that starts with these bytes, up to `GLANCE` of them, has more than a header."""
    if len(start) >= GLANCE:
        return True
    text = start.decode(marked_encoding(start) or "latin-1", "replace")
    lines = [line for line in plain_lines(text).split("\n")[options.skip or 0 :] if line.strip(" \t,;")]
    if "\0" in text or len(lines) > (1 if options.header is None else options.header):
        return True
    # A lone line with a number in it may be data, and must not be passed over in silence.
    return options.header is None and any(is_number(cell) for line in lines for cell in re.split(r'[\s,;|"]', line))


def form_of(text: Bytes, options: Options, origin: Origin) -> Form:
    """`text` is a file in UTF-8, or whole lines from its start."""
    first = (options.skip or 0) + 1
    return form.decide(_head(text, line_start(text, first)), first, options, origin)


def read(data: Bytes, options: Options, file: str, path: str | None = None) -> Grid:
    """`path` is that of a file that holds just these data."""
    text, encoding = as_utf8(data, f"'{file}'", options.encoding)
    origin = Origin(file, partial(line_of, text))
    decided = form_of(text, options, origin)
    start, body = line_start(text, decided.layout.first_line), None
    if len(text) >= LARGE:
        from glimpy.files.tables.text import bulk

        body = bulk.read(text, start, decided, options, path if text is data else None)
    if body is None:
        columns, own_lines, spanning = _row_by_row(_text(text, start), decided, options.rows, origin)
        body = grids.fetcher(columns), own_lines, spanning
    fetch, lines, spanning = body
    grid = layout.grid_of(decided.layout, fetch, lines, spanned(spanning, int(lines[-1])), origin)
    return with_text_notes(grid, decided, spanning, encoding, not (options.encoding or marked_encoding(data[:2000])))


def as_texts(body: bytes, decided: Form, width: int, most: int | None, origin: Origin) -> "Texts":
    """Whole rows from anywhere in a file, the first of them at the layout's `first_line`."""
    from glimpy.files.tables.text import bulk, long_columns

    if body and (texts := bulk.as_texts(body, decided, width, most)):
        return texts
    columns, lines, spanning = _row_by_row(_text(body, 0), decided, most, origin)
    return bulk.Texts(list(map(long_columns.as_series, columns)), lines, spanning)


def spanned(spanning: list[tuple[int, str]], last_line: int) -> int:
    """The line ends within cells, above the last row."""
    return sum(cell.count("\n") for line, cell in spanning if line != last_line)


def with_text_notes(
    grid: Grid, decided: Form, spanning: list[tuple[int, str]], encoding: str, is_guessed: bool
) -> Grid:
    grid.warnings += _swallowed_rows(spanning, decided)
    if not encoding.startswith("utf-8"):
        grid.notes.insert(0, f"encoding {encoding}")
        grid.guessed_encoding = encoding if is_guessed else None
    grid.separator = decided.separator
    return grid


def _row_by_row(
    text: str, decided: Form, most: int | None, origin: Origin
) -> tuple[list[Cells], list[int], list[tuple[int, str]]]:
    first = decided.layout.first_line
    rows = splitting.rows(text, decided.separator, first, origin)
    if decided.spans:
        texts = text.split("\n")
        rows = (splitting.placed(row, texts[row.line - first], decided.spans) for row in rows)
    columns, lines = layout.split_into_columns(rows, decided.layout, most, origin)
    spanning = [
        (line, column.distinct[code])
        for column in (columns if '"' in text else ())
        if any("\n" in cell for cell in column.distinct)
        for line, code in zip(lines, column.codes.tolist())
        if "\n" in column.distinct[code]
    ]
    return columns, lines, spanning


def _swallowed_rows(spanning: list[tuple[int, str]], decided: Form) -> list[Notice]:
    """Two ditto marks, or two stray quotes, make one cell of all that lies between them."""
    separators = decided.layout.needed - 1
    lines = [line for line, cell in spanning if cell.count(decided.separator) >= separators]
    if not lines:
        return []
    message = (
        f"line {min(lines)}: a quoted field spans lines, and seems to have swallowed a row; "
        'if its quotation marks are ditto or inch marks, write each as """" or spell it out'
    )
    return [Notice("field-spans-lines", message)]
