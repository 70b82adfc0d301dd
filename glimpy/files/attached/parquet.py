"""Parquet files in partitions of a bounded size, however they were written."""

import re
from typing import Any, NamedTuple

from glimpy.faults import Fault
from glimpy.files.attached.parts import (
    DATES,
    LABELS,
    LONG_CODES,
    NOTHING,
    NUMBERS,
    PANDAS_INDEX,
    Contents,
    Stamp,
    has_long_codes,
)
from glimpy.files.tables import memory
from glimpy.files.tables.formats import library
from glimpy.files.tables.labels import perhaps_sorted
from glimpy.values.vectors import Vector

MOST_ROWS = 2**20
"""Writers make row groups of this many rows, or of a power of 2 below it, so that few are read twice."""
_MOST_VALUES = 2**24
"""Of a partition: 128 MB."""
_FEWEST_ROWS = 2**14
_GLANCE = 1000
"""Rows that are looked at for long codes. One that comes later is a fault when it is read."""


def _scan(path: str) -> Any:
    import polars

    return polars.scan_parquet(path, glob=False, hive_partitioning=False)


def _holds(kind: Any) -> str:
    import polars

    if kind in (polars.String, polars.Categorical, polars.Enum):
        return LABELS
    if kind.is_nested() or kind in (polars.Binary, polars.Object):
        return f"values of the type {kind}"
    return NOTHING if kind == polars.Null else DATES if kind.is_temporal() else NUMBERS


def _may_be_long(kind: Any) -> bool:
    return bool(kind.is_decimal() or re.fullmatch("U?Int(64|128)", str(kind)))


class ParquetRows(NamedTuple):
    file: Stamp
    start: int
    rows: int

    @property
    def place(self) -> str:
        return f"'{self.file.path}'"

    def copied(self, headings: list[str]) -> list[Any]:
        import polars

        self.file.check(" by a worker")
        with library.reading(self.file.path, "Parquet"):
            scan = _scan(self.file.path).slice(self.start, self.rows)
            names = scan.collect_schema().names()
            table = scan.select(polars.nth(names.index(heading)) for heading in headings).collect()
        self.file.check(" by a worker")
        return list(table)

    def read(self, headings: list[str]) -> list[Vector]:
        table = self.copied(headings)
        for heading in (heading for heading, series in zip(headings, table) if has_long_codes(series)):
            raise Fault(f"the column {heading} of {self.place} holds {LONG_CODES}", "Attach the other columns by name.")
        return [perhaps_sorted(memory.from_polars(series)) for series in table]

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        return self.rows, {key: Contents.of(vector, self.place) for key, vector in zip(headings, self.read(headings))}


def described(file: Stamp) -> tuple[int, dict[str, Contents]]:
    """From the file's own account of itself, which does not give the labels."""
    import polars

    with library.reading(file.path, "Parquet"):
        scan = _scan(file.path)
        rows, kinds = scan.select(polars.len()).collect().item(), scan.collect_schema()
        wide = [polars.nth(place) for place, kind in enumerate(kinds.values()) if _may_be_long(kind)]
        long = [series.name for series in scan.select(wide).head(_GLANCE).collect() if has_long_codes(series)]
    holds = {heading: LONG_CODES if heading in long else _holds(kind) for heading, kind in kinds.items()}
    return rows, {key: Contents(own, f"'{file.path}'") for key, own in holds.items() if not PANDAS_INDEX.fullmatch(key)}


def split(file: Stamp, rows: int, columns: int) -> list[ParquetRows]:
    step = MOST_ROWS
    while step > _FEWEST_ROWS and step * columns > _MOST_VALUES:
        step //= 2
    return [ParquetRows(file, start, min(step, rows - start)) for start in range(0, rows, step)]
