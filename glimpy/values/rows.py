"""A vector on other units: some of its own, its own over again, or with more after them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.values.vectors import Vector


def by_unit(vector: Vector) -> NDArray[Any]:
    """The values as they are stored; for an array, a row for each unit."""
    data = vector.values if vector.data is None else np.asarray(vector.data)
    return data.reshape(-1, vector.columns) if vector.columns else data


def _holding(vector: Vector, data: NDArray[Any]) -> Vector:
    return replace(vector, data=data.ravel(), declared=vector.declared and data.size)


def taken(vector: Vector, rows: Ints) -> Vector:
    return _holding(vector, by_unit(vector).take(rows, axis=0))


def _through_polars(vectors: Mapping[str, Vector], change: Callable[[Any], Any]) -> dict[str, Vector]:
    """Changes them as one table, which polars does on every core. An array is a column of rows."""
    import polars

    if not vectors:
        return {}
    table = change(
        polars.DataFrame([polars.Series(str(i), by_unit(vector)) for i, vector in enumerate(vectors.values())])
    )
    return {key: _holding(vector, column.to_numpy()) for (key, vector), column in zip(vectors.items(), table)}


def filtered(vectors: Mapping[str, Vector], is_kept: Bools) -> dict[str, Vector]:
    import polars

    return _through_polars(vectors, lambda table: table.filter(polars.Series(is_kept)))


def gathered(vectors: Mapping[str, Vector], rows: Ints) -> dict[str, Vector]:
    import polars

    return _through_polars(vectors, lambda table: table.select(polars.all().gather(polars.Series(rows))))


def repeated(vectors: Mapping[str, Vector], times: int) -> dict[str, Vector]:
    import polars

    return _through_polars(vectors, lambda table: polars.concat([table] * times, rechunk=True))


def end_to_end(vectors: Sequence[Vector]) -> NDArray[Any]:
    import polars

    parts = [by_unit(vector) for vector in vectors]
    kind = np.result_type(*{part.dtype for part in parts})
    return polars.concat([polars.Series(part.astype(kind, copy=False)) for part in parts], rechunk=True).to_numpy()


def padded(vector: Vector, before: int = 0, after: int = 0) -> Vector:
    """With so many missing units at each end."""
    width = vector.columns or 1
    return _holding(vector, np.pad(vector.values, (before * width, after * width), constant_values=np.nan))
