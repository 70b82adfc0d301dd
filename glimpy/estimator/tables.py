"""The X and y that a model is given, as named columns."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.tables import memory, naming
from glimpy.files.tables.as_in_fit import AsInFit
from glimpy.files.tables.choosing import Shortener
from glimpy.files.tables.grids import Options
from glimpy.formatting import counted
from glimpy.models.scoring.table_reader import column_names, labelled_names
from glimpy.python_warnings import issue
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Step, Vector


def is_attached(table: Any) -> bool:
    return hasattr(type(table), "__dask_graph__")


def is_named(table: Any) -> bool:
    """Says whether its columns have names. Those of a pandas frame that was made from an array have only numbers."""
    if isinstance(table, Mapping | str | PathLike) and not hasattr(table, "toarray"):
        return True
    headings = getattr(table, "column_names", getattr(table, "columns", None))
    return headings is not None and not all(isinstance(heading, int | np.integer) for heading in headings)


def columns_of_matrix(matrix: Any, headings: Sequence[str] | None = None) -> dict[str, Any]:
    """Unless they are given, the headings are x0, x1 and so on, as scikit-learn names them."""
    if hasattr(matrix, "toarray"):
        # One-hot encoding gives a sparse matrix, and a vector is dense.
        limits.TABLE_VALUES.check(math.prod(matrix.shape), "A factor needs no dummy columns; give its labels.")
        matrix = matrix.toarray()
    try:
        array = np.asarray(matrix)
    except ValueError:
        raise Fault("the rows of X have unequal lengths") from None
    if array.ndim != 2:
        hint = "Reshape your data: give a table, or a matrix with a row for each unit."
        raise Fault(f"X is a {type(matrix).__name__} with {counted(array.ndim, 'dimension')}", hint)
    if array.dtype.kind == "c":
        raise Fault("Complex data not supported", "Give real numbers or labels.")
    if not array.shape[1]:
        raise Fault(f"X has 0 feature(s) (shape={array.shape}) while a minimum of 1 is required", "Give it a column.")
    if headings is not None and len(headings) != array.shape[1]:
        raise Fault(f"X has {array.shape[1]} features, but Model is expecting {len(headings)} features as input")
    return dict(zip(headings or (f"x{place}" for place in range(array.shape[1])), array.T))


def one_column(values: Any, name: str) -> Any:
    """The response or the weights. A table or a matrix of one column will do."""
    if hasattr(values, "columns") and len(values.columns) == 1:
        return memory.column_pairs(values)[0][1]
    is_series = memory.is_series(values)
    array = values if is_series else np.asarray(values)
    if not is_series and array.ndim == 2 and array.shape[1] == 1:
        return array[:, 0]
    if not is_series and array.ndim != 1:
        raise Fault(f"{name} should be a 1d array, and has the shape {array.shape}", "Give one value for each unit.")
    return array


class NewRows(NamedTuple):
    vectors: dict[str, Vector]
    rows: int


def _from_file(path: str, options: Options, shortened: Shortener) -> NewRows:
    from glimpy.files.tables import folders, importing

    if listing := folders.find(path, Path(), 0):
        table = importing.read_several(listing, path, options, shortened)
    else:
        table = importing.read(paths.find(path, Path(), 0), options, shortened)
    issue(table.warnings)
    return NewRows(table.vectors, next((vector.units for vector in table.vectors.values()), 1))


def _is_one_value(values: Any) -> bool:
    return isinstance(values, str) or getattr(values, "ndim", None) == 0 or not isinstance(values, Iterable)


def _vector(heading: object, values: Any) -> Vector:
    vector = memory.vector_of(heading, values)
    return vector if labels_of(vector) else naming.as_column(vector, str(heading), memory.kind_of_column(values))


def _from_memory(table: Any, options: Options, shortened: Shortener) -> NewRows:
    """In a dict, a single value stands for a column of that value. So one unit needs no lists."""
    pairs = memory.column_pairs(table)
    keys, _ = naming.keys_for([str(heading) for heading, _ in pairs], shortened, options.earlier_names)
    used = {key: pair for key, pair in zip(keys, pairs) if key in options.only}
    columns = (values for _, values in (*used.values(), *pairs) if not _is_one_value(values))
    rows = next((len(values) for values in columns if isinstance(values, Sized)), 1)
    if not rows:
        return NewRows({}, 0)
    given = [(heading, [values] * rows if _is_one_value(values) else values) for heading, values in used.values()]
    vectors = dict(zip(used, memory.in_parallel(lambda own: _vector(*own), given, rows)))
    for key, vector in vectors.items():
        if vector.units != rows:
            raise Fault(f"unequal lengths: {key} has {counted(vector.units, 'value')} but the table has {rows} rows")
    return NewRows(vectors, rows)


def new_rows(table: Any, steps: Collection[Step], name_length: int | None) -> NewRows:
    """Only the columns that could supply these steps are read, so that any others may hold anything."""
    if is_attached(table):
        raise Fault("a Dask frame is not predicted whole", "Use frame.map_partitions(model.predict).")

    def shortened(word: str) -> str:
        return word[:name_length]

    as_in_fit = AsInFit(steps, lambda notice: issue([notice]))
    options = Options(text=tuple(labelled_names(steps)), only=tuple(column_names(steps)), lenient=True)
    options = options._replace(earlier_names=as_in_fit.names)
    if isinstance(table, str | PathLike):
        vectors, rows = _from_file(fspath(table), options, shortened)
    else:
        vectors, rows = _from_memory(table, options, shortened)
    return NewRows(as_in_fit.read(vectors), rows)
