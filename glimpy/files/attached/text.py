"""Delimited text in partitions of whole lines.

A partition cannot see the others, so it guesses nothing that another might guess differently. What $IMPORT would have
to guess is a fault here, unless an option settles it.
"""

import csv
import re
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.attached.parts import DATES, LONG_CODES, NUMBERS, Contents, Stamp, has_long_codes
from glimpy.files.tables import memory, notation
from glimpy.files.tables.formats import library
from glimpy.formatting import counted, quoted
from glimpy.values.vectors import Vector

MOST_BYTES = 2**25
"""Of a partition, whose cells take several times that while they are read."""
_LONGEST_LINE = 2**22
_QUOTED = re.compile(rb'"[^"]*"')
_DATE_LIKE = r"^\d{1,4}[-/.](\d{1,2}|[A-Za-z]{3})[-/.]\d{2,4}($|[ T]\d)|^\d{4}[-/]\d{1,2}[-/]\d$"
_ISO_TIME = r"^\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?$"
_NUMBER_LIKE = r"^[-+]?[$€£]?[0-9][0-9.,' ]*%?$"


class Form(NamedTuple):
    """`missing` are further marks for a missing value, and `as_text` the headings of columns to keep as labels."""

    separator: str
    headings: tuple[str, ...]
    decimal: str = "."
    missing: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()


class TextLines(NamedTuple):
    """The lines that start from byte `start` up to byte `end`."""

    file: Stamp
    form: Form
    start: int
    end: int

    @property
    def place(self) -> str:
        return f"'{self.file.path}'" + f" from line {self._line(0)}" * (self.end - self.start < self.file.size // 2)

    def _line(self, later: int) -> int:
        """Counted only for a message."""
        before = 0
        with open(self.file.path, "rb") as stream:
            while (left := self.start - 1 - stream.tell()) > 0 and (block := stream.read(min(left, 2**24))):
                before += block.count(b"\n")
        return before + 2 + later

    def _bytes(self) -> bytes:
        self.file.check(" by a worker")
        with library.reading(self.file.path, "text"), open(self.file.path, "rb") as stream:
            stream.seek(self.start - 1)
            stream.readline(_LONGEST_LINE)
            data = stream.read(max(self.end - stream.tell(), 0))
            data += stream.readline(_LONGEST_LINE) if data and not data.endswith(b"\n") else b""
            if data and not data.endswith(b"\n") and stream.read(1):
                raise Fault(f"'{self.file.path}' has a line of more than {_LONGEST_LINE:,} bytes")
        self.file.check(" by a worker")
        return data if data.endswith(b"\n") or not data else data + b"\n"

    def _check_fields(self, data: bytes) -> None:
        """polars would pad a short row in silence."""
        bare = _QUOTED.sub(lambda found: b"q" if b"\n" not in found[0] else found[0], data) if b'"' in data else data
        characters, wanted = np.frombuffer(bare, np.uint8), len(self.form.headings)
        ends = np.flatnonzero(characters == ord("\n"))
        if (quote := bare.find(b'"')) >= 0:
            line = self._line(int(np.searchsorted(ends, quote)))
            hint = "$IMPORT reads a field that spans lines; $EXPORT can then write it as Parquet."
            raise Fault(f"line {line} of '{self.file.path}' has a quotation mark that it does not close", hint)
        fields = 1 + np.diff(np.searchsorted(np.flatnonzero(characters == ord(self.form.separator)), ends), prepend=0)
        for row in np.flatnonzero(fields != wanted).tolist():
            if bare[ends[row - 1] + 1 if row else 0 : ends[row]].strip():
                found = counted(int(fields[row]), "field")
                raise Fault(f"line {self._line(row)} of '{self.file.path}' has {found}, and the header has {wanted}")

    def _cells(self, data: bytes, headings: list[str]) -> list[Any]:
        import polars

        form = self.form
        blanks = (b"\n", b"\r\n", b" ", form.separator.encode())
        if data.startswith(blanks) or any(b"\n" + blank in data for blank in blanks):
            data = re.sub(rb"(?m)^[ \r" + re.escape(form.separator.encode()) + rb"]*\n", b"", data)
        if not data:
            return [polars.Series([], dtype=polars.String) for _ in headings]
        schema = {f"c{place}": polars.String for place in range(len(form.headings))}
        with library.reading(self.file.path, "text in UTF-8"):
            # A header of its own stops polars from taking the first line for a mark of any kind.
            header = form.separator.join(schema).encode() + b"\n"
            scan = polars.scan_csv(header + data, separator=form.separator, schema=schema)
            table = scan.select(f"c{form.headings.index(heading)}" for heading in headings).collect()
        marks, stripped = [*notation.MISSING, *form.missing], polars.all().str.strip_chars()
        return list(table.select(polars.when(~stripped.is_in(marks)).then(stripped).name.keep()))

    def _vector(self, heading: str, cells: Any) -> tuple[Vector, str]:
        import polars

        known = len(cells) - cells.null_count()
        if heading in self.form.as_text:
            return memory.from_polars(cells), NUMBERS
        plain = cells if self.form.decimal == "." else cells.str.replace_many([".", ","], ["?", "."])
        numbers = plain.cast(polars.Float64, strict=False)
        if (numbers.abs() >= 2**53).any() and has_long_codes(plain.cast(polars.Int128, strict=False)):
            return Vector(np.zeros(len(cells))), LONG_CODES
        # The mark -99 stands for -99.0 too.
        marks = [
            number for mark in self.form.missing if (number := notation.number(mark, self.form.decimal)) is not None
        ]
        if marks and (is_marked := numbers.is_in(marks).fill_null(False)).any():
            cells, numbers = cells.set(is_marked, None), numbers.set(is_marked, None)
            known = cells.count()
        if numbers.null_count() == cells.null_count():
            return memory.from_polars(numbers), NUMBERS
        lowered = cells.str.to_lowercase()
        if lowered.is_in(list(notation.TRUTHS)).sum() == known:
            return memory.from_polars(lowered == "true"), NUMBERS
        is_date = cells.str.contains(r"^\d{4}-\d\d-\d\d$")
        if is_date.sum() == known and (dates := cells.str.to_date("%F", strict=False)).count() == known:
            return memory.from_polars(dates), DATES
        if cells.str.contains(_ISO_TIME).sum() == known:
            times = cells.str.replace("T", " ").str.to_datetime("%F %T%.f", strict=False)
            if times.count() == known:
                return memory.from_polars(times), DATES
        if 2 * cells.str.contains(_DATE_LIKE).sum() > known:
            odd = cells.filter(~is_date | cells.str.to_date("%F", strict=False).is_null()).drop_nulls()[0]
            message = f"the column {heading} of {self.place} looks like dates, but holds {quoted(odd)}"
            raise Fault(message, f"Write them all as 2024-03-31, or keep labels with (text='{heading}').")
        strays = cells.filter(numbers.is_null() & ~lowered.is_in(list(notation.MISSING_NUMBER))).drop_nulls()
        if not len(strays):
            return memory.from_polars(numbers), NUMBERS
        if 2 * (numbers.count() + strays.str.contains(_NUMBER_LIKE).sum()) > known:
            message = f"the column {heading} of {self.place} looks like numbers, but holds {quoted(strays[0])}"
            comma = " or (decimal=',')" * (self.form.decimal == ".")
            raise Fault(message, f"Give (missing='mark'){comma}, or keep labels with (text='{heading}').")
        return memory.from_polars(cells), NUMBERS

    def copied(self, headings: list[str]) -> list[Any]:
        return self._cells(self._bytes(), headings)

    def read(self, headings: list[str]) -> list[Vector]:
        return [self._vector(*column)[0] for column in zip(headings, self._cells(self._bytes(), headings))]

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        self._check_fields(data := self._bytes())
        columns = self._cells(data, headings)
        place = f"'{self.file.path}'" + f" near byte {self.start:,}" * (self.file.size > MOST_BYTES)
        found = {heading: self._vector(heading, cells) for heading, cells in zip(headings, columns)}
        return len(columns[0]), {heading: Contents.of(v, place, holds) for heading, (v, holds) in found.items()}


def header(file: Stamp, separator: str | None) -> tuple[Form, int]:
    """With the byte at which the rows start."""
    with library.reading(file.path, "text in UTF-8"), open(file.path, "rb") as stream:
        line = stream.readline(_LONGEST_LINE)
        text = line.decode("utf-8-sig").rstrip("\r\n")
        if "\r" in text and "\0" not in text:
            raise Fault(f"the lines of '{file.path}' end in carriage returns alone", "$IMPORT reads such a file.")
        if "\0" in text or len(line) == _LONGEST_LINE:
            raise ValueError("its first line is no header")
        separator = separator or max(",;\t|", key=_QUOTED.sub(b"", line).decode().count)
        headings = tuple(heading.strip() for heading in next(csv.reader([text], delimiter=separator), []))
    if separator == " " or not separator.isascii():
        raise Fault("an attached file needs one plain character between its fields, and not a space")
    if all(notation.number(heading, ".") is not None for heading in headings):
        raise Fault(f"'{file.path}' does not start with a header", "Each attached file must name its columns.")
    if twice := [heading for heading in headings if headings.count(heading) > 1]:
        raise Fault(f"'{file.path}' has two columns called {quoted(twice[0])}")
    return Form(separator, headings), len(line)


def split(file: Stamp, form: Form, start: int) -> list[TextLines]:
    return [TextLines(file, form, at, min(at + MOST_BYTES, file.size)) for at in range(start, file.size, MOST_BYTES)]
