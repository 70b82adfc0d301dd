"""Columns that are already in memory: sequences, numpy arrays, and pandas, polars and Arrow tables."""

import datetime
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files.tables import admitting, naming
from glimpy.files.tables.grids import Unreadable
from glimpy.files.tables.labels import Cells, labelled, perhaps_sorted
from glimpy.files.tables.notation import SECONDS_A_DAY, Kind, Moment, days
from glimpy.formatting import quoted
from glimpy.numeric.design.blockwise import adjacent_variates
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.threads import over_blocks
from glimpy.results import Result
from glimpy.values.vectors import Factor, Vector, compact, through_table
from glimpy.workspace.workspace import Workspace

T = TypeVar("T")
_LONG = 100_000
_DAY = np.timedelta64(1, "D")
_KINDS_OF_TYPES = (
    ("bool", Kind.TRUTHS),
    (("date", "timestamp", "period"), Kind.DATES),
    (("time", "duration"), Kind.TIMES),
)


def in_parallel(convert: Callable[[Any], T], columns: Sequence[Any], rows: int) -> list[T]:
    if rows < _LONG:
        return [convert(column) for column in columns]
    # Dealt out in turn, since neighbouring columns tend to be of a kind and of a cost.
    order = [*range(0, len(columns), 2), *range(1, len(columns), 2)]
    shares = over_blocks(
        lambda blocks: [(order[at.start], convert(columns[order[at.start]])) for at in blocks], len(columns), 1
    )
    return [
        converted for _, converted in sorted((pair for share in shares for pair in share), key=lambda pair: pair[0])
    ]


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def from_sequence(values: Any) -> Vector:
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = (
        values
        if isinstance(values, np.ndarray)
        else np.array(values, dtype=object if any(isinstance(v, str) for v in values) else None)
    )
    if array.ndim > 2 or array.dtype.kind in "cV" or (array.ndim == 2 and array.dtype.kind not in "biuf"):
        raise Fault("these values are neither a column of real numbers or labels, nor a matrix of numbers")
    if array.dtype.kind in "biuf":
        return Vector(
            compact(array.ravel().view(np.uint8) if array.dtype.kind == "b" else array.ravel()),
            columns=array.shape[1] if array.ndim == 2 else 0,
        )
    if array.dtype.kind in "mM":
        return Vector((array - np.datetime64("1970-01-01") if array.dtype.kind == "M" else array) / _DAY)
    return _from_cells(Cells.of(array.tolist()))


def _is_missing(cell: Any) -> bool:
    """pandas has its own missing value, which cannot be compared."""
    return (_library(cell) == "pandas" and not isinstance(cell, Moment)) or cell is None or cell != cell


def _from_cells(cells: Cells) -> Vector:
    known = [None if _is_missing(cell) else cell for cell in cells.distinct]
    if any(isinstance(cell, str) for cell in known):
        if stray := [cell for cell in known if not isinstance(cell, str | None)]:
            text = next(cell for cell in known if isinstance(cell, str))
            raise Fault(
                f"the text {quoted(text)} is mixed with values such as {stray[0]!r}",
                "A column holds numbers or labels, not both.",
            )
        return labelled(known, cells.codes)
    table = [math.nan if cell is None else days(cell) if isinstance(cell, Moment) else float(cell) for cell in known]
    return Vector(compact(np.array(table)[cells.codes]))


def cells_of(series: Any) -> Cells:
    """A polars column of text."""
    import polars

    distinct = series.head(5000).drop_nulls().unique()
    codes = series.cast(polars.Enum(distinct), strict=False).to_physical()
    if codes.null_count() > series.null_count():
        # Only the rows with a cell that was not among the first are looked up again.
        rows = (codes.is_null() & series.is_not_null()).arg_true()
        later = series.gather(rows)
        distinct = polars.concat([distinct, later.unique()])
        found = later.cast(polars.Enum(distinct)).to_physical()
        codes = codes.cast(found.dtype).scatter(rows, found)
    if not codes.null_count():
        return Cells(distinct.to_list(), codes.to_numpy())
    return Cells([*distinct, None], codes.cast(polars.UInt32).fill_null(len(distinct)).to_numpy())


def from_polars(series: Any) -> Vector:
    import polars

    if hasattr(series.dtype, "ext_storage"):
        return _from_arrow(series.to_arrow())
    kind = series.dtype
    if kind == polars.Enum:
        labels = kind.categories.to_list()
        return labelled(
            [*labels, None], series.to_physical().cast(polars.UInt32).fill_null(len(labels)).to_numpy(), ordered=True
        )
    if kind in (polars.String, polars.Categorical):
        return labelled(*cells_of(series.cast(polars.String)))
    if kind.is_nested() or kind in (polars.Binary, polars.Object):
        raise Fault(f"a column of type {kind} cannot be a vector", "Name the columns that you want.")
    if kind == polars.Time:
        return Vector(series.to_physical().cast(polars.Float64).to_numpy() / (1e9 * SECONDS_A_DAY))
    if kind.is_temporal():
        return from_sequence(series.to_numpy())
    plain = kind.is_integer() and not series.null_count() and kind != polars.Int128
    # What polars hands over is a new array or one that it never changes, so it need not be copied again.
    return Vector(compact((series if plain else series.cast(polars.Float64)).to_numpy(), copy=False))


def _from_arrow(values: Any) -> Vector:
    from glimpy.files.tables import arrow_types

    column = arrow_types.plain(values)
    if isinstance(column, Unreadable):
        raise Fault(f"a column of {column.holds} cannot be a vector", "Name the columns that you want.")
    return from_polars(column)


def _from_pandas(series: Any) -> Vector:
    if _library(getattr(series.dtype, "pyarrow_dtype", None)) == "pyarrow":
        return _from_arrow(series.array.__arrow_array__())
    if str(series.dtype).startswith("period["):
        return from_sequence(series.dt.start_time.to_numpy())
    if str(series.dtype).startswith("interval["):
        return _from_pandas(series.astype("category"))
    if str(series.dtype) == "category":
        levels, codes = series.array.categories, np.asarray(series.array.codes)
        if levels.dtype.kind in "iuf":
            values = np.append(levels.to_numpy(float), [np.nan] * bool(codes.min() < 0))
            values = through_table(compact(values), codes)
            return Vector(
                compact(values, copy=False),
                Factor(values=tuple(sorted(map(float, levels))), reference=float(levels[0])),
            )
        vector = labelled([*map(str, levels), None], codes, ordered=True)
        return vector if series.array.ordered else perhaps_sorted(vector)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return from_sequence(series.to_numpy())
    if series.dtype.kind in "biuf":
        return from_sequence(series.to_numpy(float, na_value=np.nan))
    codes, distinct = series.factorize()
    return _from_cells(Cells([*distinct, None], codes))


def kind_of_cell(cell: Any) -> Kind:
    if isinstance(cell, bool | np.bool_):
        return Kind.TRUTHS
    if isinstance(cell, datetime.date | np.datetime64):
        return Kind.DATES
    return Kind.TIMES if isinstance(cell, datetime.time | datetime.timedelta | np.timedelta64) else Kind.NUMBERS


def kind_of_column(values: Any) -> Kind:
    """What a column without labels held: by the name that its library gives its type, or else by its first cell."""
    name = str(getattr(values, "dtype", getattr(values, "type", "object"))).lower()
    if name == "object":
        return kind_of_cell(next((cell for cell in values if not _is_missing(cell)), None))
    return next((kind for start, kind in _KINDS_OF_TYPES if name.startswith(start)), Kind.NUMBERS)


def vector_of(name: object, values: Any) -> Vector:
    library = _library(values)
    try:
        if library == "pandas" and not hasattr(values, "array") and getattr(values, "ndim", 0) == 1:
            import pandas

            values = pandas.Series(values)
        if library == "pyarrow":
            vector = _from_arrow(values)
        elif getattr(values, "ndim", 1) != 1 or library not in ("pandas", "polars"):
            vector = from_sequence(np.asanyarray(values) if hasattr(values, "__array__") else list(values))
        else:
            vector = from_polars(values) if library == "polars" else _from_pandas(values)
        limits.LENGTH.check(len(vector))
    except Fault as fault:
        raise Fault(f"{name}: {fault.message}", fault.hint) from None
    except (TypeError, ValueError, OverflowError) as error:
        raise Fault(f"{name} cannot be a vector: {error}", "Give numbers, labels or dates.") from None
    if not len(vector):
        raise Fault(f"{name} has no values")
    return vector


def store(workspace: Workspace, key: str, values: Any) -> None:
    if isinstance(values, str):
        raise Fault(f"{key} cannot be one string", "Give a list of labels.")
    if isinstance(values, numbers.Real) or getattr(values, "shape", None) == ():
        before = workspace.names.get(key)
        if isinstance(before, Vector):
            workspace.put(key, np.full(len(before) or workspace.standard_length(), float(values)))
        else:
            workspace.define(key, float(values))
        return
    vector, before = vector_of(key, values), workspace.names.get(key)
    keeps_levels = (
        isinstance(before, Vector)
        and before.factor
        and not before.factor.labels
        and not (vector.factor or vector.columns)
    )
    workspace.define(key, Vector(vector.data, before.factor) if keeps_levels and isinstance(before, Vector) else vector)
    if workspace.settings.length is None and key[0] != "%":
        workspace.configure(length=vector.units)


def _adjacent_places(columns: Sequence[Any], rows: int) -> dict[int, Floats]:
    """Where to copy the long columns of real numbers, by their index: a fit reads them faster side by side."""
    if not _LONG <= rows <= limits.LENGTH.most:
        return {}
    real = [
        index
        for index, values in enumerate(columns)
        if (type(values) is np.ndarray or _library(values) == "pandas")
        and values.shape == (rows,)
        and values.dtype == np.float64
        and np.modf(np.asarray(values)[:64])[0].any()
    ]
    return dict(zip(real, np.empty((len(real), rows)))) if len(real) >= adjacent_variates.FEWEST else {}


def _with_extension(column: Any, field: Any) -> Any:
    """Only the table's field tells of an extension type that pyarrow does not know."""
    from glimpy.files.tables import arrow_types

    if not field.metadata or isinstance(series := arrow_types.plain(column, field), Unreadable):
        return column
    return series


def column_pairs(table: Any) -> list[tuple[Any, Any]]:
    """Each column with its heading, as its own library has them."""
    if isinstance(table, Mapping) or (_library(table) == "pandas" and hasattr(table, "columns")):
        pairs = list(table.items())
    elif _library(table) == "pyarrow" and hasattr(table, "schema") and hasattr(table, "columns"):
        pairs = [(field.name, _with_extension(column, field)) for field, column in zip(table.schema, table.columns)]
    elif hasattr(table, "get_columns") or hasattr(table, "column_names"):
        pairs = [(name, table[name]) for name in getattr(table, "column_names", None) or table.columns]
    else:
        raise Fault(
            f"a {type(table).__name__} is not a table", "Give a dict of columns, or a pandas, polars or Arrow table."
        )
    if not pairs:
        raise Fault("the table has no columns")
    return pairs


def is_series(values: Any) -> bool:
    return _library(values) in ("pandas", "polars", "pyarrow") and not hasattr(values, "columns")


def _columns_of(table: Any) -> tuple[list[str], list[Vector]]:
    pairs = column_pairs(table)
    rows = len(pairs[0][1]) if hasattr(pairs[0][1], "__len__") else 0
    places = _adjacent_places([values for _, values in pairs], rows)

    def convert(index: int) -> Vector:
        name, values = pairs[index]
        if index in places:
            places[index][:] = values
        vector = Vector(places[index]) if index in places else vector_of(name, values)
        vector = naming.as_column(vector, str(name), kind_of_column(values))
        _ = vector.gaps  # found now, while every core is at work
        return vector

    return [str(name) for name, _ in pairs], in_parallel(convert, range(len(pairs)), rows)


def load(workspace: Workspace, table: Any, prefix: str | None = None) -> Iterator[Result]:
    headings, vectors = _columns_of(table)
    keys, renamed = naming.keys_for(headings, workspace.shortened)
    loaded = naming.Loaded(dict(zip(keys, vectors)), renamed, [])
    if prefix is not None:
        loaded = naming.prefixed(loaded, prefix, workspace.shortened)
    return admitting.admit(workspace, loaded, "read {} from the table", is_beside=prefix is not None)


def standard_vectors(workspace: Workspace) -> list[str]:
    named = workspace.names.items()
    return [
        key
        for key, v in named
        if isinstance(v, Vector)
        and v.data is not None
        and len(v) == workspace.length
        and key[0] != "%"
        and not v.columns
    ]
