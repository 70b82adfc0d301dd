"""Arrow's many types of column, from a Parquet file or in memory, as the few plain types of polars."""

import json
import uuid
from typing import Any

import polars
import pyarrow
from pyarrow import types

from glimpy.files.tables.grids import Unreadable

_MOST_DIGITS = 38
"""Of a decimal in polars."""
_INFINITE_DATE, _INFINITE_TIMESTAMP = 2**31 - 1, 2**63 - 1
"""DuckDB and PostgreSQL store 'infinity' as the largest value, and '-infinity' as its negative."""
_TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_PERIODS = {
    "Y-DEC": ("Y", 1, 0),
    "A-DEC": ("Y", 1, 0),
    "Q-DEC": ("M", 3, 0),
    "M": ("M", 1, 0),
    "W-SUN": ("D", 7, -10),
    "D": ("D", 1, 0),
    "h": ("h", 1, 0),
    "H": ("h", 1, 0),
    "min": ("m", 1, 0),
    "T": ("m", 1, 0),
    "s": ("s", 1, 0),
    "S": ("s", 1, 0),
}
"""By pandas' frequency: a unit of numpy's, a length and an origin. Period n starts at origin + n * length."""


def plain(column: Any, field: Any = None) -> polars.Series | Unreadable:
    """A pyarrow array as numbers, text, an Enum or times with no zone; or else as it is, if polars can hold it.

    Its `field` names an extension type that pyarrow does not know.
    """
    column = pyarrow.chunked_array([column]) if isinstance(column, pyarrow.Array) else column
    marks = (field is not None and field.metadata) or {}
    extension, details = marks.get(b"ARROW:extension:name", b"").decode(), marks.get(b"ARROW:extension:metadata")
    if isinstance(kind := column.type, pyarrow.BaseExtensionType):
        extension = kind.extension_name
        details = kind.__arrow_ext_serialize__() if isinstance(kind, pyarrow.ExtensionType) else None
        column = pyarrow.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
    if extension == "pandas.period":
        return _period_starts(_series(column), json.loads(details or "{}").get("freq"))
    if extension == "arrow.uuid":
        return polars.Series([own and str(uuid.UUID(bytes=own)) for own in column.to_pylist()], dtype=polars.String)
    if not _can_be_held(column.type, is_inner=False):
        return Unreadable(f"values of the type {column.type}")
    return _converted(column)


def is_text(kind: Any) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def _is_binary(kind: Any) -> bool:
    tests = (types.is_binary, types.is_large_binary, types.is_binary_view, types.is_fixed_size_binary)
    return any(test(kind) for test in tests)


def _can_be_held(kind: Any, is_inner: bool = True) -> bool:
    """polars panics at some types. They are converted first, but not inside a list or a struct."""
    if types.is_dictionary(kind):
        return _can_be_held(kind.value_type, is_inner)
    tests = (types.is_list, types.is_large_list, types.is_fixed_size_list, types.is_struct, types.is_map)
    if any(test(kind) for test in tests):
        fields = [kind.field(place) for place in range(kind.num_fields)]
        is_extended = any(b"ARROW:extension:name" in (field.metadata or {}) for field in fields)
        return not is_extended and all(_can_be_held(field.type) for field in fields)
    if types.is_timestamp(kind):
        return not is_inner or kind.tz in (None, "UTC")
    if types.is_decimal(kind):
        return not is_inner or types.is_decimal128(kind)
    is_simple = types.is_null(kind) or (types.is_primitive(kind) and not types.is_interval(kind))
    return bool(is_simple or is_text(kind) or _is_binary(kind))


def _series(column: Any) -> polars.Series:
    return polars.Series(column)


def _viewed(column: Any, kind: Any) -> Any:
    """The same bytes as another type."""
    return pyarrow.chunked_array([chunk.view(kind) for chunk in column.chunks], kind)


def _converted(column: Any) -> polars.Series | Unreadable:
    kind = column.type
    if types.is_dictionary(kind):
        if kind.ordered and is_text(kind.value_type):
            column.validate(full=True)
            labels = dict.fromkeys(label for chunk in column.chunks for label in chunk.dictionary.to_pylist())
            order = polars.Enum([label for label in labels if label is not None])
            return _series(column.cast(pyarrow.large_string())).cast(order)
        return plain(column.cast(kind.value_type))
    if is_text(kind) or _is_binary(kind):
        return _text(column)
    if types.is_decimal(kind):
        return _decimals(column)
    if types.is_timestamp(kind):
        # The values are in UTC whatever the zone, and polars knows no zone such as +05:30.
        series = _series(_viewed(column, pyarrow.timestamp(kind.unit)))
        return _finite(series, _INFINITE_TIMESTAMP)
    if types.is_date32(kind):
        return _finite(_series(column), _INFINITE_DATE)
    if types.is_time(kind):
        ticks = _series(_viewed(column, pyarrow.int32() if kind.bit_width == 32 else pyarrow.int64()))
        if not ticks.is_between(0, _TICKS_A_DAY[kind.unit] - 1).all():
            # fastparquet writes durations as times of day, and polars would make missing values of them.
            return _series(ticks.cast(polars.Int64).to_arrow().view(pyarrow.duration(kind.unit)))
    return _series(column)


def _finite(series: polars.Series, infinite: int) -> polars.Series:
    ticks = series.to_physical()
    is_infinite = (ticks >= infinite) | (ticks <= -infinite)
    return ticks.set(is_infinite.fill_null(False), None).cast(series.dtype) if is_infinite.any() else series


def _text(column: Any) -> polars.Series:
    """Impala and older Hive do not mark text as such. Bytes that are not text stay bytes."""
    if is_text(column.type):
        try:
            column.validate(full=True)
        except pyarrow.ArrowInvalid:
            return _series(column.cast(pyarrow.large_binary()))
        return _series(column)
    raw = _series(column.cast(pyarrow.large_binary()))
    try:
        return raw if raw.bin.contains(b"\0").any() else raw.cast(polars.String)
    except polars.exceptions.PolarsError:
        return raw


def _decimals(column: Any) -> polars.Series | Unreadable:
    kind = column.type
    if kind.precision <= _MOST_DIGITS and 0 <= kind.scale <= kind.precision:
        return _series(column.cast(pyarrow.decimal128(kind.precision, kind.scale)))
    if kind.scale > 0:
        # By way of text, so that each is rounded once.
        return _series(column.cast(pyarrow.string())).cast(polars.Float64)
    try:
        return _series(column.cast(pyarrow.decimal128(_MOST_DIGITS, 0)))
    except pyarrow.ArrowInvalid:
        return Unreadable(f"whole numbers of more than {_MOST_DIGITS} digits")


def _period_starts(numbers: polars.Series, frequency: str) -> polars.Series | Unreadable:
    if frequency not in _PERIODS:
        return Unreadable(f"pandas' periods of the frequency {frequency}")
    unit, length, origin = _PERIODS[frequency]
    starts = (origin + length * numbers.fill_null(0).to_numpy()).astype(f"datetime64[{unit}]")
    starts[numbers.is_null().to_numpy()] = "NaT"
    return polars.Series(starts.astype("datetime64[D]" if unit in "YMD" else "datetime64[us]"))
