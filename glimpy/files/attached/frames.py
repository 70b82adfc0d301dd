"""The partitions of a Dask data frame."""

import math
import sys
import zlib
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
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

Checksums = dict[str, int]
"""By heading."""
_UNSTEADY = (
    "Dask works out a frame afresh at each pass, and it must give the same rows in the same order. "
    "Load frame.persist(); or write it as Parquet and $ATTACH that."
)


def _bits(series: Any) -> Any:
    """The values as unsigned integers, which are the same in every process."""
    if not isinstance(series.dtype, np.dtype) or series.dtype.kind == "O":
        import pandas

        try:
            series = pandas.util.hash_pandas_object(series, index=False)
        except (TypeError, ValueError, NotImplementedError):
            # Lists and the like have no hash.
            series = pandas.util.hash_pandas_object(series.astype(object).map(ascii), index=False)
    values = np.ascontiguousarray(series.to_numpy())
    return values.view(f"u{math.gcd(values.itemsize, 8)}")


def _total(bits: Any) -> int:
    """A checksum that does not depend on the order."""
    return int(bits.sum(dtype=np.uint64))


class Promised(NamedTuple):
    """A partition as Dask has it: a future if a client holds it, and else a task.

    `headings` are those that the whole frame says it has. The `totals` are from when the frame was loaded, and show
    whether the partition has the same values. The `checksums` are from its first use, and show their order too.
    """

    table: Any
    headings: list[str]
    totals: Checksums | None = None
    checksums: Checksums | None = None


class FramePart:
    """A partition that Dask has worked out.

    Columns are cached one by one, so values from different passes are paired by position. A column is therefore read
    only if it is as `promised`.
    """

    def __init__(self, table: Any, number: int, promised: Promised):
        self._table, self._headings, self.place = table, promised.headings, f"partition {number}"
        self.promised = promised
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

    def checksums(self) -> Checksums:
        return {heading: zlib.crc32(_bits(self._series(heading))) for heading in self._places}

    def totals(self) -> Checksums:
        return {heading: _total(_bits(self._series(heading))) for heading in self._places}

    def _check(self, headings: list[str]) -> None:
        check_same_columns(self._headings, "the frame", list(self._places), self.place)
        totals, checksums = self.promised.totals, self.promised.checksums
        for heading in headings:
            bits = _bits(self._series(heading))
            if (totals and _total(bits) != totals[heading]) or (
                checksums and zlib.crc32(bits) != checksums.get(heading)
            ):
                message = f"the column {heading} of the Dask frame has changed its values or their order"
                raise Fault(f"{message}, in {self.place}", _UNSTEADY)

    def read(self, headings: list[str]) -> list[Vector]:
        self._check(headings)
        return list(map(self._vector, headings))

    def copied(self, headings: list[str]) -> list[Any]:
        import polars

        self._check(headings)
        return [polars.from_pandas(self._series(heading)) for heading in headings]

    def _contents(self, heading: str) -> Contents:
        series = self._series(heading)
        if series.dtype.kind not in "biufmM":
            return Contents.of(self._vector(heading), self.place)
        if has_long_codes(series):
            return Contents(LONG_CODES, self.place)
        is_empty = not (series.iloc[:1].count() or series.count())
        holds = NOTHING if is_empty else DATES if series.dtype.kind in "mM" else NUMBERS
        return Contents(holds, self.place, kind=memory.kind_of_column(series))

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        check_same_columns(self._headings, "the frame", list(self._places), self.place)
        return len(self._table), {heading: self._contents(heading) for heading in headings}


def _shuffled_by_tasks(frame: Any) -> Any:
    """With no current client, Dask plans a merge or a sort through files, whose rows come in the order in which the
    workers happened to write them. Its other method, by tasks, always gives the same order."""
    try:
        from dask.dataframe.dask_expr._collection import new_collection
        from dask.dataframe.dask_expr._shuffle import DiskShuffle, TaskShuffle
    except ImportError:
        return frame
    plan = first = frame.optimize(fuse=False).expr
    while (shuffle := next(plan.find_operations(DiskShuffle), None)) is not None:
        plan = plan.substitute(shuffle, TaskShuffle(*shuffle.operands))
    return frame if plan is first else new_collection(plan)


def parts_of(frame: Any) -> tuple[list[str], list[Promised]]:
    headings, tables = [str(name) for name in frame.columns], _shuffled_by_tasks(frame).to_delayed()
    if "distributed" in sys.modules:
        # A future is sent in a fraction of the time that a graph takes.
        held = {future.key: future for future in sys.modules["distributed"].futures_of(frame)}
        keys = frame.__dask_keys__()
        if len(keys) == len(tables) and all(key in held for key in keys):
            tables = [held[key] for key in keys]
    return headings, [Promised(table, headings) for table in tables]
