"""Parquet files in partitions of a bounded size, however they were written."""

from typing import Any, NamedTuple

from glimpy.faults import Fault
from glimpy.files.attached.parts import DATES, LABELS, LONG_CODES, NOTHING, NUMBERS, Contents, Stamp, has_long_codes
from glimpy.files.tables.columns import stored
from glimpy.files.tables.grids import Options, Stored, Unreadable
from glimpy.values.vectors import Vector

MOST_ROWS = 2**20
"""Writers make row groups of this many rows, or of a power of 2 below it, so that few are read twice."""
_MOST_VALUES = 2**24
"""Of a partition: 128 MB."""
_FEWEST_ROWS = 2**14
_GLANCE = 1000
"""Rows looked at for long codes and for bytes that are not text. A later one is a fault when it is read."""


def _opened(file: Stamp) -> tuple[Any, dict[str, int]]:
    """With its columns' places, by their headings. A heading that is repeated gets a space, which no name keeps."""
    from glimpy.files.tables.formats.parquet_file import opened

    parquet, places = opened(file.path, file.path), dict[str, int]()
    for place, heading in enumerate(parquet.headings):
        while heading in places:
            heading += " "
        if place not in parquet.row_numbers:
            places[heading] = place
    return parquet, places


def _holds(column: Any) -> str:
    import polars

    from glimpy.files.tables.formats.parquet_file import unreadable

    if unfit := unreadable(column):
        return unfit.holds
    if (kind := column.dtype) in (polars.String, polars.Categorical, polars.Enum):
        return LABELS
    if has_long_codes(column):
        return LONG_CODES
    return NOTHING if kind == polars.Null else DATES if kind.is_temporal() else NUMBERS


class ParquetRows(NamedTuple):
    """`missing` are the user's marks for a missing value, and `as_text` the headings of columns to keep as labels."""

    file: Stamp
    start: int
    rows: int
    missing: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()

    @property
    def place(self) -> str:
        return f"'{self.file.path}'"

    def copied(self, headings: list[str]) -> list[Any]:
        self.file.check(" by a worker")
        parquet, places = _opened(self.file)
        if lost := [heading for heading in headings if heading not in places]:
            raise Fault(f"{self.place} has no column {lost[0]}", "Attach it again.")
        table: list[Any] = parquet.columns([places[heading] for heading in headings], self.start, self.rows)
        self.file.check(" by a worker")
        for heading, column in zip(headings, table):
            if isinstance(column, Unreadable):
                raise Fault(
                    f"the column {heading} of {self.place} holds {column.holds}", "Name only the other columns."
                )
        return table

    def read(self, headings: list[str]) -> list[Vector]:
        table, options = dict(zip(headings, self.copied(headings))), Options(missing=self.missing or None)
        for heading in (own for own in headings if own not in self.as_text and has_long_codes(table[own])):
            raise Fault(f"the column {heading} of {self.place} holds {LONG_CODES}", "Attach the other columns by name.")
        return [stored.vector_of(own, Stored(table[own]), options, own in self.as_text) for own in headings]

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        return self.rows, {key: Contents.of(vector, self.place) for key, vector in zip(headings, self.read(headings))}


def described(file: Stamp) -> tuple[int, dict[str, Contents]]:
    """From the file's own account of itself, which does not give the labels, and from a glance at some columns."""
    parquet, places = _opened(file)
    columns = {
        heading: parquet.columns([place], rows=0 if parquet.is_told_by_type(place) else _GLANCE)[0]
        for heading, place in places.items()
    }
    return parquet.rows, {heading: Contents(_holds(own), f"'{file.path}'") for heading, own in columns.items()}


def split(file: Stamp, rows: int, columns: int) -> list[ParquetRows]:
    step = MOST_ROWS
    while step > _FEWEST_ROWS and step * columns > _MOST_VALUES:
        step //= 2
    return [ParquetRows(file, start, min(step, rows - start)) for start in range(0, rows, step)]
