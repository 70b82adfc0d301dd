"""Parquet files in partitions of a bounded size, however they were written."""

from contextlib import suppress
from typing import Any, NamedTuple

from glimpy.faults import Fault
from glimpy.files.attached.parts import DATES, LABELS, LONG_CODES, NOTHING, NUMBERS, Contents, Stamp, has_long_codes
from glimpy.files.tables.columns import stored
from glimpy.files.tables.formats import library
from glimpy.files.tables.grids import Options, Stored, Unreadable
from glimpy.files.tables.memory import kind_of_column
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


def _kind(column: Any) -> str:
    return kind_of_column(column) if hasattr(column, "dtype") else NUMBERS


class ParquetRows(NamedTuple):
    """`missing` are the user's marks for a missing value, and `as_text` the headings of columns to keep as labels.

    `is_ordinary` says whether polars is to read the file. A dump does not keep it, and it is then found out again.
    """

    file: Stamp
    start: int
    rows: int
    missing: tuple[str, ...] = ()
    as_text: tuple[str, ...] = ()
    is_ordinary: bool | None = None

    @property
    def place(self) -> str:
        return f"'{self.file.path}'"

    def _by_polars(self, headings: list[str]) -> dict[str, Any]:
        """The plain numbers and text of an ordinary file.

        This spares each worker the 50 MB that pyarrow takes; and polars skips to a row deep in a long row group, where
        pyarrow decodes all that come before it. Where polars fails, pyarrow reads the column or says what is wrong.
        """
        import polars

        if not (_opened(self.file)[0].is_ordinary if self.is_ordinary is None else self.is_ordinary):
            return {}
        with (
            library.reading(self.file.path, "Parquet"),
            suppress(polars.exceptions.PolarsError, polars.exceptions.PanicException),
        ):
            scan = polars.scan_parquet(self.file.path, glob=False, hive_partitioning=False)
            plain = [
                polars.nth(place)
                for place, (heading, kind) in enumerate(scan.collect_schema().items())
                if heading in headings
                and (kind.is_integer() or kind.is_float() or kind in (polars.String, polars.Enum))
            ]
            return {series.name: series for series in scan.slice(self.start, self.rows).select(plain).collect()}
        return {}

    def _by_pyarrow(self, headings: list[str]) -> dict[str, Any]:
        parquet, places = _opened(self.file)
        if lost := [heading for heading in headings if heading not in places]:
            raise Fault(f"{self.place} has no column {lost[0]}", "Attach it again.")
        table = dict(zip(headings, parquet.columns([places[heading] for heading in headings], self.start, self.rows)))
        for heading, column in table.items():
            if isinstance(column, Unreadable):
                message = f"the column {heading} of {self.place} holds {column.holds}"
                raise Fault(message, "Name only the other columns.")
        return table

    def copied(self, headings: list[str]) -> list[Any]:
        self.file.check(" by a worker")
        table = self._by_polars(headings)
        if others := [heading for heading in headings if heading not in table]:
            table |= self._by_pyarrow(others)
        self.file.check(" by a worker")
        return [table[heading] for heading in headings]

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
    place = f"'{file.path}'"
    return parquet.rows, {key: Contents(_holds(own), place, kind=_kind(own)) for key, own in columns.items()}


def split(file: Stamp, rows: int, columns: int, most_rows: int | None = None) -> list[ParquetRows]:
    step = most_rows or MOST_ROWS
    while step > _FEWEST_ROWS and step * columns > _MOST_VALUES:
        step //= 2
    # With a small file polars saves nothing, and it may panic where pyarrow would report damage.
    is_ordinary = rows > _FEWEST_ROWS and _opened(file)[0].is_ordinary
    return [
        ParquetRows(file, start, min(step, rows - start), is_ordinary=is_ordinary) for start in range(0, rows, step)
    ]
