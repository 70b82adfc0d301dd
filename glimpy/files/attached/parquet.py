"""Parquet files in partitions of a bounded size, however they were written."""

from typing import Any, NamedTuple

from glimpy.files.attached.parts import DATES, LABELS, NOTHING, NUMBERS, Contents, Stamp
from glimpy.files.tables import memory
from glimpy.files.tables.formats import library
from glimpy.files.tables.labels import perhaps_sorted
from glimpy.values.vectors import Vector

MOST_ROWS = 2**20
"""Writers make row groups of this many rows, or of a power of 2 below it, so that few are read twice."""
_MOST_VALUES = 2**24
"""Of a partition: 128 MB."""
_FEWEST_ROWS = 2**14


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


class ParquetRows(NamedTuple):
    file: Stamp
    start: int
    rows: int

    @property
    def place(self) -> str:
        return f"'{self.file.path}'"

    def read(self, headings: list[str]) -> list[Vector]:
        import polars

        self.file.check(" by a worker")
        with library.reading(self.file.path, "Parquet"):
            scan = _scan(self.file.path).slice(self.start, self.rows)
            names = scan.collect_schema().names()
            table = scan.select(polars.nth(names.index(heading)) for heading in headings).collect()
        self.file.check(" by a worker")
        return [perhaps_sorted(memory.from_polars(series)) for series in table]

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        return self.rows, {key: Contents.of(vector, self.place) for key, vector in zip(headings, self.read(headings))}


def described(file: Stamp) -> tuple[int, dict[str, Contents]]:
    """From the file's own account of itself, which does not give the labels."""
    import polars

    with library.reading(file.path, "Parquet"):
        scan = _scan(file.path)
        rows, kinds = scan.select(polars.len()).collect().item(), scan.collect_schema()
    return rows, {heading: Contents(_holds(kind), f"'{file.path}'") for heading, kind in kinds.items()}


def split(file: Stamp, rows: int, columns: int) -> list[ParquetRows]:
    step = MOST_ROWS
    while step > _FEWEST_ROWS and step * columns > _MOST_VALUES:
        step //= 2
    return [ParquetRows(file, start, min(step, rows - start)) for start in range(0, rows, step)]
