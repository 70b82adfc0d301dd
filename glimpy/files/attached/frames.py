"""The partitions of a Dask data frame."""

import sys
from typing import Any, NamedTuple

import numpy as np

from glimpy.files.attached.parts import (
    DATES,
    LONG_CODES,
    NOTHING,
    NUMBERS,
    Contents,
    check_same_columns,
    has_long_codes,
)
from glimpy.files.tables import memory
from glimpy.values.vectors import Vector, compact


class FramePart:
    """One that Dask has worked out. `headings` are those that the whole frame says it has."""

    def __init__(self, table: Any, number: int, headings: list[str]):
        self._table, self._headings, self.place = table, headings, f"partition {number}"
        self._places = {str(name): place for place, name in enumerate(table.columns)}

    def _series(self, heading: str) -> Any:
        return self._table.iloc[:, self._places[heading]]

    def _vector(self, heading: str) -> Vector:
        series = self._series(heading)
        if not len(series):
            return Vector(np.zeros(0))
        # Dask never changes a partition, so its numbers need no copy.
        is_plain = series.dtype == np.float64
        return Vector(compact(series.to_numpy(), copy=False)) if is_plain else memory.vector_of(heading, series)

    def read(self, headings: list[str]) -> list[Vector]:
        check_same_columns(self._headings, "the frame", list(self._places), self.place)
        return list(map(self._vector, headings))

    def copied(self, headings: list[str]) -> list[Any]:
        import polars

        return [polars.from_pandas(self._series(heading)) for heading in headings]

    def _contents(self, heading: str) -> Contents:
        series = self._series(heading)
        if series.dtype.kind not in "biufmM":
            return Contents.of(self._vector(heading), self.place)
        if has_long_codes(series):
            return Contents(LONG_CODES, self.place)
        is_empty = not (series.iloc[:1].count() or series.count())
        holds = NOTHING if is_empty else DATES if series.dtype.kind in "mM" else NUMBERS
        return Contents(holds, self.place)

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        check_same_columns(self._headings, "the frame", list(self._places), self.place)
        return len(self._table), {heading: self._contents(heading) for heading in headings}


class Promised(NamedTuple):
    """A partition as Dask has it: a future if a client holds it, and else a task."""

    table: Any
    headings: list[str]


def parts_of(frame: Any) -> tuple[list[str], list[Promised]]:
    headings, tables = [str(name) for name in frame.columns], frame.to_delayed()
    if "distributed" in sys.modules:
        # A future is sent in a fraction of the time that a graph takes.
        held = {future.key: future for future in sys.modules["distributed"].futures_of(frame)}
        keys = frame.__dask_keys__()
        if len(keys) == len(tables) and all(key in held for key in keys):
            tables = [held[key] for key in keys]
    return headings, [Promised(table, headings) for table in tables]
