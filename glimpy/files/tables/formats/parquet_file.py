"""Reads the columns of a Parquet file, or some of their rows, for $IMPORT and $ATTACH alike."""

import itertools
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import polars
import pyarrow
import pyarrow.parquet
from pyarrow import types

from glimpy.faults import Fault
from glimpy.files.tables import arrow_types
from glimpy.files.tables.formats import library
from glimpy.files.tables.grids import Unreadable

_ENUM_MARKS = (b"_PL_ENUM_VALUES2", b"_PL_ENUM_VALUES")
"""Under one of these polars keeps an Enum's labels, as in 3;low4;high."""
_BATCH_ROWS = 2**20
_BUFFER_BYTES = 2**20


def _leaves(kind: Any) -> int:
    """How many of Parquet's own columns a column of this type takes up."""
    kind = kind.storage_type if isinstance(kind, pyarrow.BaseExtensionType) else kind
    return sum(_leaves(kind.field(place).type) for place in range(kind.num_fields)) or 1


def _enum_labels(field: Any) -> list[str] | None:
    listing = next((field.metadata[mark] for mark in _ENUM_MARKS if mark in (field.metadata or {})), None)
    if listing is None:
        return None
    labels, start = [], 0
    while start < len(listing):
        end = listing.index(b";", start) + 1
        start = end + max(int(listing[start : end - 1]), 0)
        labels.append(listing[end:start].decode())
    return labels


def _is_usual(field: Any) -> bool:
    """polars fails on a whole file, or panics, for one column of a type that it does not know."""
    kind = field.type.value_type if types.is_dictionary(field.type) else field.type
    if types.is_timestamp(kind):
        return kind.tz in (None, "UTC")
    if b"ARROW:extension:name" in (field.metadata or {}):
        return False
    if types.is_list(kind) or types.is_large_list(kind) or types.is_struct(kind):
        return all(_is_usual(kind.field(place)) for place in range(kind.num_fields))
    is_simple = types.is_primitive(kind) or types.is_decimal128(kind) or types.is_null(kind) or types.is_binary(kind)
    return bool(is_simple or arrow_types.is_text(kind))


def unreadable(column: polars.Series | Unreadable) -> Unreadable | None:
    """Why a column cannot be a vector, if it cannot."""
    if isinstance(column, Unreadable):
        return column
    if column.dtype == polars.Binary:
        return Unreadable("bytes that are not text in UTF-8")
    return Unreadable(f"values of the type {column.dtype}") if column.dtype.is_nested() else None


class ParquetFile:
    """`source` is its bytes or its path. A column is asked for by its place among the `headings`."""

    def __init__(self, source: bytes | str, name: str):
        self._source, self._name = source, name
        with library.reading(name, "Parquet"):
            self._file = self._opened()
            self._fields = list(self._file.schema_arrow)
            ordered, self._ranges = self._pandas_account()
            if unmarked := [own.name for own in self._fields if own.name in ordered and arrow_types.is_text(own.type)]:
                # fastparquet says only in pandas' account that these are categories.
                self._file = self._opened(metadata=self._file.metadata, read_dictionary=unmarked)
            self._ordered, metadata = ordered, self._file.metadata
            sizes = [metadata.row_group(group).num_rows for group in range(metadata.num_row_groups)]
        self._group_starts = [0, *itertools.accumulate(sizes)]
        self._leaf_starts = [0, *itertools.accumulate(_leaves(field.type) for field in self._fields)]
        self.rows: int = self._group_starts[-1]
        self.headings: list[str] = [*(field.name for field in self._fields), *self._ranges]

    def _opened(self, **settings: Any) -> Any:
        # Not by its name, which pyarrow would take for an address if it could.
        is_path = isinstance(self._source, str)
        stream = pyarrow.OSFile(self._source) if is_path else pyarrow.BufferReader(self._source)
        if stream.read_at(4, max(stream.size() - 4, 0)) == b"PARE":
            raise Fault(f"'{self._name}' is an encrypted Parquet file", "Write it again without encryption.")
        return pyarrow.parquet.ParquetFile(
            stream,
            buffer_size=_BUFFER_BYTES if is_path else 0,
            pre_buffer=False,
            # In nanoseconds, the usual unit, only the years 1677 to 2262 can be held.
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
            arrow_extensions_enabled=True,
            **settings,
        )

    def _pandas_account(self) -> tuple[set[str], dict[str, range]]:
        """The ordered categories; and a named index that is evenly spaced, which pandas does not store as a column."""
        metadata, names = self._file.metadata, {field.name for field in self._fields}
        with suppress(KeyError, TypeError, ValueError, AttributeError, OverflowError):
            account = json.loads(metadata.metadata[b"pandas"])
            ordered = {own["name"] for own in account["columns"] if (own.get("metadata") or {}).get("ordered")}
            ranges = {
                str(own["name"]): range(own["start"], own["stop"], own["step"])
                for own in account["index_columns"]
                if isinstance(own, dict) and own["name"] is not None and str(own["name"]) not in names
            }
            # A table that was cut or split keeps the account of the whole.
            return ordered, {heading: own for heading, own in ranges.items() if len(own) == metadata.num_rows}
        return set(), {}

    @property
    def is_ordinary(self) -> bool:
        """Whether polars can open the file too, and would find the same numbers and text under the same headings."""
        has_unmarked_order = any(own.name in self._ordered and arrow_types.is_text(own.type) for own in self._fields)
        has_repeats = len(set(self.headings)) < len(self.headings)
        # pyarrow drops the zone that its own account gives an INT96 timestamp, so that cannot be checked.
        has_unseen_zone = b"ARROW:schema" in (self._file.metadata.metadata or {}) and any(
            column.physical_type == "INT96" for column in self._file.schema
        )
        return all(map(_is_usual, self._fields)) and not (has_unmarked_order or has_repeats or has_unseen_zone)

    def is_told_by_type(self, place: int) -> bool:
        """Whether the type alone says that the column can be a vector. Codes may be too long, and bytes no text."""
        if place >= len(self._fields):
            return True
        kind = self._fields[place].type
        is_short = types.is_integer(kind) and kind.bit_width < 64
        return bool(is_short or types.is_floating(kind) or types.is_temporal(kind))

    def columns(self, places: Sequence[int], start: int = 0, rows: int | None = None) -> list[Any]:
        """Each as a polars series, or as Unreadable."""
        stop = self.rows if rows is None else min(start + rows, self.rows)
        with library.reading(self._name, "Parquet"):
            found = [(self.headings[place], self._column(place, start, stop)) for place in places]
        return [column if isinstance(column, Unreadable) else column.alias(heading) for heading, column in found]

    def _groups(self, start: int, stop: int) -> list[int]:
        bounds = itertools.pairwise(self._group_starts)
        return [group for group, (first, end) in enumerate(bounds) if max(first, start) < min(end, stop)]

    def _column(self, place: int, start: int, stop: int) -> polars.Series | Unreadable:
        if place >= len(self._fields):
            own = self._ranges[self.headings[place]][start:stop]
            return polars.int_range(own.start, own.stop, own.step, eager=True)
        field, groups = self._fields[place], self._groups(start, stop)
        try:
            chunks = list(self._chunks(place, groups, start, stop))
            column = pyarrow.chunked_array(chunks) if chunks else pyarrow.nulls(0, field.type)
            if len(column) != stop - start:
                return Unreadable("too few values, as if the file were damaged")
            if types.is_dictionary(column.type):
                labels = _enum_labels(field)
                if labels is not None:
                    return polars.Series(column.cast(pyarrow.large_string())).cast(polars.Enum(labels))
                is_ordered = (column.type.ordered or field.name in self._ordered) and self._has_order(place, groups)
                column = column.cast(pyarrow.dictionary(column.type.index_type, column.type.value_type, is_ordered))
            return arrow_types.plain(column, field)
        except MemoryError:
            raise
        except (pyarrow.ArrowException, OSError, ValueError, polars.exceptions.PolarsError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            doubt = "" if library.is_unsupported(error) else ", and may be damaged"
            return Unreadable(f"values that cannot be read{doubt} ({library.reason(error)})")

    def _has_order(self, place: int, groups: list[int]) -> bool:
        """Only a stored dictionary keeps the order. One that is made in reading has the order of first appearance."""
        chunks = (self._file.metadata.row_group(group).column(self._leaf_starts[place]) for group in groups)
        return all(any("DICTIONARY" in encoding for encoding in chunk.encodings) for chunk in chunks)

    def _chunks(self, place: int, groups: list[int], start: int, stop: int) -> Iterator[Any]:
        # By number, since a name may be repeated, or have a dot in it.
        leaves = list(range(self._leaf_starts[place], self._leaf_starts[place + 1]))
        for group in groups:
            row = self._group_starts[group]
            size = min(stop - row, _BATCH_ROWS)
            for batch in self._file.reader.iter_batches(size, [group], leaves, use_threads=False):
                if row + len(batch) > start:
                    yield batch.column(0)[max(start - row, 0) : stop - row]
                if (row := row + len(batch)) >= stop:
                    break


class PolarsFile:
    """The same for a file with polars' own 128-bit integers, which pyarrow will not open."""

    is_ordinary = True

    def __init__(self, source: bytes | str, name: str):
        self._name = name
        with library.reading(name, "Parquet"):
            self._scan = polars.scan_parquet(source, glob=False, hive_partitioning=False)
            self.rows: int = self._scan.select(polars.len()).collect().item()
            self.headings = self._scan.collect_schema().names()

    def is_told_by_type(self, place: int) -> bool:
        return False

    def columns(self, places: Sequence[int], start: int = 0, rows: int | None = None) -> list[Any]:
        with library.reading(self._name, "Parquet"):
            return list(self._scan.slice(start, rows).select(polars.nth(place) for place in places).collect())


def opened(source: bytes | str, name: str) -> ParquetFile | PolarsFile:
    try:
        return ParquetFile(source, name)
    except Fault as fault:
        if "more than 64 bits" not in fault.message:
            raise
    return PolarsFile(source, name)
