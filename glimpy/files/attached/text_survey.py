"""The first look at attached text files: their partitions, their form, and the notation of each column."""

import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files.attached import streams, text
from glimpy.files.attached.cluster import current
from glimpy.files.attached.parts import LONG_CODES, Found, Look, Stamp, too_many_labels
from glimpy.files.attached.text import Form, TextLines
from glimpy.files.tables import assembly, choosing, grids, importing, layout, notation
from glimpy.files.tables.assembly import Piece
from glimpy.files.tables.choosing import Heads, Shortener
from glimpy.files.tables.columns import guessing
from glimpy.files.tables.columns.column import ColumnInHand
from glimpy.files.tables.folders import DataFile
from glimpy.files.tables.grids import Grid, Options
from glimpy.files.tables.layout import Origin
from glimpy.files.tables.naming import Outcome
from glimpy.files.tables.notation import Kind
from glimpy.files.tables.text import form as forms
from glimpy.files.tables.text import reading
from glimpy.files.tables.text.excerpts import Excerpt
from glimpy.language.decoding import as_utf8, marked_encoding

_HEAD_BYTES = 2**22
"""The form is decided from the blocks that hold so many bytes below any lines that are skipped."""
_END_BYTES = 512
"""A Ctrl-Z so near the end of a text is taken for its end, when it is decoded."""
_LINES_A_FILE = 2**40
"""A cell's place in the table is its line, plus this for each file before its own."""
_LONG_WHOLE = re.compile(r"[-+]?[0-9]{16,300}")
_ZSTD_MARK = b"\x28\xb5\x2f\xfd"


class _File(NamedTuple):
    """`encoding` is the one that was given, marked or guessed."""

    source: DataFile
    decided: forms.Form
    encoding: str
    is_guessed: bool
    parts: list[TextLines]

    def line_text(self, line: int) -> str:
        return next(part for part in reversed(self.parts) if part.line <= line).line_text(line)


def _start_of(file: DataFile) -> bytes:
    with closing(streams.pieces(file.path)) as pieces:
        start = next(pieces, b"")
    if start.startswith(_ZSTD_MARK):
        raise Fault(f"'{file.path}' is packed by zstd, which cannot be read", "Unpack it, or pack it by gzip.")
    if (kind := importing.kind_of(start, Path(file.path))) != choosing.TEXT:
        message = f"'{file.path}' is {kind}{' that is packed' * file.is_packed}, which cannot be attached"
        raise Fault(message, streams.USE_IMPORT)
    return start


def _one_encoding(found: Mapping[str, int], path: str) -> str:
    """From the line at which each was first guessed. Latin-1 is guessed for bytes that cp1252 lacks."""
    code_page = "latin-1" if "latin-1" in found else "cp1252" if "cp1252" in found else ""
    if code_page and "utf-8" in found:
        message = f"'{path}' is in UTF-8 from line {found['utf-8']}, but not from line {found[code_page]}"
        raise Fault(message, "Save it all in one encoding.")
    return code_page


def _opened(file: DataFile, options: Options, most_bytes: int) -> _File | None:
    """Reads through the file once, to find where its rows and lines begin. None if it has no rows."""
    stamp, start, name = Stamp.of(file.path), _start_of(file), f"'{file.path}'"
    known = options.encoding or marked_encoding(start) or ""
    as_utf8(b"", name, known or None)  # refuses what is no encoding
    is_wide, first = streams.is_wide(known), (options.skip or 0) + 1
    blocks, guessed, head, below_skipped = list[streams.Block](), dict[str, int](), list[bytes](), 0
    has_ended = False
    for block, data in streams.blocks(streams.pieces(file.path, known * is_wide), most_bytes, file.path):
        if has_ended:
            raise Fault(f"{name} goes on after a Ctrl-Z, which marks the end, above line {block.line}", "Delete it.")
        blocks.append(block)
        has_ended = b"\x1a" in data[-_END_BYTES:]
        if below_skipped < _HEAD_BYTES:
            head.append(data)
            below_skipped += len(data) * (block.line >= first)
        if not (known or data.isascii()):
            guessed.setdefault(as_utf8(data, name)[1], block.line)
    encoding = known or _one_encoding(guessed, file.path)
    top = as_utf8(b"".join(head), name, "utf-8" if is_wide else encoding or None)[0]
    if not reading.has_rows(top[: reading.GLANCE], options._replace(encoding=None)):
        return None
    decided = reading.form_of(top, options, Origin(file.path, partial(reading.line_of, top)))
    shape, places = decided.layout, range(len(decided.layout.headings))
    form = Form(
        decided.separator,
        tuple(map(str, places)),
        options.decimal or ".",
        options.missing or (),
        encoding=encoding,
        is_packed=file.is_packed,
        first_line=shape.first_line,
        needed=shape.needed,
        width=len(shape.sample),
        spans=tuple(decided.spans),
    )
    above = sum(block.line <= shape.first_line for block in blocks) - 1
    parts = [TextLines(stamp, form, *block) for block in blocks[above:]]
    return _File(file, decided, encoding or "utf-8", not known, parts)


def _files(sources: Sequence[DataFile], options: Options, most_bytes: int) -> list[_File]:
    """With the option `rows`, only as far as those go: what lies below need not be part of the table."""
    files, left = [], options.rows
    for source in sources:
        if left == 0:
            break
        if not (file := _opened(source, options._replace(rows=left), most_bytes)):
            continue
        for count, part in enumerate(file.parts if left else (), 1):
            file.parts[count - 1] = part = part._replace(most=left)
            if not (left := (left or 0) - len(part.texts().lines)):
                del file.parts[count:]
                break
        files.append(file)
    return files


class _Extent(NamedTuple):
    """Of one partition: its rows, the lines of the first and last, and each cell that spans lines, with its line."""

    rows: int
    first_line: int
    last_line: int
    spanning: list[tuple[int, str]]


class _Task(NamedTuple):
    """`columns` gives the place in the file of each column that is to be looked at."""

    part: TextLines
    file: int
    columns: Mapping[str, int]


_Survey = tuple[list[_Extent], dict[str, Excerpt]]


def _surveyed(task: _Task, place: int) -> _Survey:
    columns, lines, spanning = task.part.texts()
    places = np.asarray(lines, np.int64) + task.file * _LINES_A_FILE
    # Only the line ends and separators of these cells matter, and they may be many and long.
    separator = task.part.form.separator
    bare = [
        (line, "\n" * cell.count("\n") + separator * cell.count(separator) * (separator != "\n"))
        for line, cell in spanning
    ]
    extent = _Extent(len(lines), int(lines[0]), int(lines[-1]), bare) if len(lines) else _Extent(0, 0, 0, [])
    return [extent], {key: Excerpt.of(columns[at], places) for key, at in task.columns.items()}


def _joined(one: _Survey, later: _Survey) -> _Survey:
    return one[0] + later[0], {
        **later[1],
        **{k: e.joined(later[1][k]) if k in later[1] else e for k, e in one[1].items()},
    }


def _survey(files: Sequence[_File], columns: Sequence[Mapping[str, int]]) -> _Survey:
    tasks = [_Task(part, number, own) for number, (file, own) in enumerate(zip(files, columns)) for part in file.parts]
    return current().run(_surveyed, _joined, tasks, range(len(tasks)))  # type: ignore[no-any-return]


def _used_places(files: Sequence[_File]) -> list[list[int]]:
    """A column with neither a heading nor a value is no column. Only a pass can show that it has no value."""

    def are_blank(cells: Sequence[str]) -> bool:
        return not any(map(notation.tidy, cells))

    layouts = [file.decided.layout for file in files]
    doubted = [
        {
            f"{number} {place}": place
            for place, heading in enumerate(own.headings)
            if not heading and are_blank(own.sample[place] if place < len(own.sample) else ())
        }
        for number, own in enumerate(layouts)
    ]
    found = _survey(files, doubted)[1] if any(doubted) else {}
    unused = {key for key, excerpt in found.items() if are_blank(excerpt.distinct["cell"].to_list())}
    return [[at for at in range(len(own.headings)) if f"{n} {at}" not in unused] for n, own in enumerate(layouts)]


def _grid(file: _File, used: list[int], extents: Sequence[_Extent]) -> Grid:
    """All that $IMPORT knows of a file, but for its cells."""
    filled = [extent for extent in extents if extent.rows]
    spanning, last = [cell for extent in filled for cell in extent.spanning], filled[-1].last_line
    grid = layout.grid_with(file.decided.layout, used, grids.fetcher([]), Origin(file.source.path, file.line_text))
    grid.empty_rows += last + 1 - filled[0].first_line - sum(e.rows for e in filled) - reading.spanned(spanning, last)
    return reading.with_text_notes(grid, file.decided, spanning, file.encoding, file.is_guessed)


def _why_no_vector(column: ColumnInHand, excerpt: Excerpt, outcome: Outcome) -> str:
    if factor := outcome.vector.factor:
        return too_many_labels() * (excerpt.is_thinned or len(factor.labels) > limits.ATTACHED_LEVELS.most)
    wholes = (cell for cell in column.known if cell and _LONG_WHOLE.fullmatch(cell))
    return LONG_CODES * (column.notation.kind == Kind.NUMBERS and any(int(cell) != float(cell) for cell in wholes))


def survey(sources: Sequence[DataFile], options: Options, shortened: Shortener, look: Look) -> Found | None:
    """None if there are no rows."""
    choosing.check_options(options, choosing.TEXT, sources[0].path)
    if not (files := _files(sources, options, look.most_bytes or text.MOST_BYTES)):
        return None
    used = _used_places(files)
    heads = [
        Heads(file.source.path, [file.decided.layout.headings[at] for at in own], list(file.source.constants))
        for file, own in zip(files, used)
    ]
    chosen = choosing.chosen(heads, options, shortened)
    columns = [{key: own[at] for key, at in places.items()} for own, places in zip(used, chosen.places)]
    extents, excerpts = _survey(files, [{key: at for key, at in own.items() if look.reads(key)} for own in columns])
    in_order = iter(extents)
    of_files = [[next(in_order) for _ in file.parts] for file in files]
    pieces = [Piece(file.source.path, _grid(file, own, seen)) for file, own, seen in zip(files, used, of_files)]
    conventions = assembly.conventions(pieces, options)

    def fault(place: int, message: str, hint: str) -> Fault:
        return assembly.fault_in(pieces, *divmod(place, _LINES_A_FILE), message, hint)

    outcomes, left_out, notations = {}, {}, {}
    for key in filter(look.reads, chosen.places[0]):
        column = excerpts[key].in_hand(key, conventions, fault)
        outcome = guessing.outcome(column, key in chosen.as_text)
        if why := _why_no_vector(column, excerpts[key], outcome):
            left_out[key] = why
        else:
            outcomes[key], notations[key] = outcome, column.notation
    parts = []
    for file, own in zip(files, columns):
        form, names = file.parts[0].form, {at: key for key, at in own.items()}
        form = form._replace(headings=tuple(names.get(at, "") for at in range(len(form.headings))), notations=notations)
        parts.append([part._replace(form=form) for part in file.parts])
    sizes = [[extent.rows for extent in own] for own in of_files]
    headings = {key: key for key in chosen.places[0]}
    return Found([file.source for file in files], pieces, parts, sizes, chosen, headings, outcomes, left_out)
