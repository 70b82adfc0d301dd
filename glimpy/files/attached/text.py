"""Delimited text in partitions of whole rows.

Nothing is guessed here. $IMPORT's code decides a file's form from its first lines, splits the rows, and settles each
column's notation from excerpts of all the partitions.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.attached import streams
from glimpy.files.attached.parts import Stamp
from glimpy.files.tables import grids
from glimpy.files.tables.columns import guessing
from glimpy.files.tables.columns.column import Conventions, Notation, missing_marks
from glimpy.files.tables.formats import library
from glimpy.files.tables.grids import Options
from glimpy.files.tables.layout import Layout, Origin
from glimpy.files.tables.text import form as forms
from glimpy.files.tables.text import reading
from glimpy.language.decoding import as_utf8
from glimpy.values.vectors import Vector

if TYPE_CHECKING:
    from glimpy.files.tables.text.bulk import Texts

MOST_BYTES = 2**25
"""Of a partition, whose cells take several times that while they are read."""


class Form(NamedTuple):
    """What all the partitions of a file share.

    `headings` has a name for each column that is used, and `notations` says how each is read. A dump from before
    notations were kept has only `as_text`, the columns of labels. An empty `encoding` is UTF-8, in which a stray byte
    is taken as cp1252. The data start at `first_line`, and a row has from `needed` to `width` fields. `spans` are where
    the headings of an aligned table stand.
    """

    separator: str
    headings: tuple[str, ...]
    decimal: str = "."
    missing: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()
    notations: Mapping[str, Notation] = {}
    encoding: str = ""
    is_packed: bool = False
    first_line: int = 0
    needed: int = 0
    width: int = 0
    spans: tuple[tuple[int, int], ...] = ()

    @property
    def conventions(self) -> Conventions:
        return Conventions(Options(decimal=self.decimal, missing=self.missing or None), None, self.separator)


class TextLines(NamedTuple):
    """The rows from byte `start` up to byte `end`, which begin at `line`; or the first `most` of them.

    In a dump that has no `line`, they are those that start between the two bytes.
    """

    file: Stamp
    form: Form
    start: int
    end: int
    line: int = 0
    most: int | None = None

    @property
    def place(self) -> str:
        return f"'{self.file.path}'" + f" from line {self.line}" * (self.line > 1)

    def _text(self) -> bytes:
        """In UTF-8."""
        self.file.check(" by a worker")
        encoding = self.form.encoding
        wide = encoding if streams.is_wide(encoding) else ""
        data = (
            streams.read_forward(self.file, wide, self.start, self.end)
            if wide or self.form.is_packed
            else self._plain()
        )
        self.file.check(" by a worker")
        return as_utf8(data, f"'{self.file.path}'", "utf-8" if wide else encoding or None)[0][:]

    def _plain(self) -> bytes:
        with library.reading(self.file.path, "text"), open(self.file.path, "rb") as stream:
            if self.line:
                stream.seek(self.start)
                return stream.read(self.end - self.start)
            stream.seek(self.start - 1)
            stream.readline()
            data = stream.read(max(self.end - stream.tell(), 0))
            return data + stream.readline() if data and not data.endswith(b"\n") else data

    def line_text(self, line: int) -> str:
        return reading.line_of(self._text(), line - self.line + 1)

    def texts(self) -> "Texts":
        form, text = self.form, self._text()
        first = max(form.first_line, self.line)
        layout = Layout(list(form.headings), form.needed or len(form.headings), first, 0, [], None, [], [])
        body = text[reading.line_start(text, first - self.line + 1) :] if self.start == 0 or first > self.line else text
        origin = Origin(self.file.path, self.line_text)
        return reading.as_texts(body, forms.Form(form.separator, form.spans, layout), form.width, self.most, origin)

    def copied(self, headings: list[str]) -> list[Any]:
        columns, marks = self.texts().columns, list(missing_marks(self.form.conventions.options))
        trimmed = (columns[self.form.headings.index(heading)].str.strip_chars() for heading in headings)
        return [cells.set(cells.is_in(marks).fill_null(False), None) for cells in trimmed]

    def read(self, headings: list[str]) -> list[Vector]:
        from glimpy.files.tables.text import excerpts

        form, texts = self.form, self.texts()

        def fault(row: int, message: str, hint: str) -> Fault:
            line = int(texts.lines[row])
            return grids.fault_at(self.file.path, self.line_text(line), line, message, hint)

        def vector(heading: str) -> Vector:
            cells, settled = texts.columns[form.headings.index(heading)], form.notations.get(heading)
            if settled is None:
                column = excerpts.Excerpt.of(cells, np.arange(len(cells))).in_hand(heading, form.conventions, fault)
                guessing.outcome(column, heading in form.as_text)
                settled = column.notation
            return excerpts.read(heading, cells, settled, form.conventions, fault)

        return list(map(vector, headings))
