"""Finds the rows that have the same key, by polars. A key is one value of each of some vectors."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from glimpy.formatting import exact, quoted
from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.values.levels import labels_of, renumbered
from glimpy.values.matching import NO_LEVEL, by_label
from glimpy.values.rows import by_unit
from glimpy.values.vectors import Vector, written

if TYPE_CHECKING:
    import polars

_MOST_CELLS = 2**20
"""A table of so many stays in the cache."""


def _frame(keys: Sequence[Vector]) -> "polars.DataFrame":
    import polars

    return polars.DataFrame({str(place): by_unit(vector) for place, vector in enumerate(keys)}, nan_to_null=True)


def incomplete(keys: Sequence[Vector]) -> Bools:
    """The rows where some part of the key is missing."""
    missing = np.zeros(len(keys[0]), bool)
    for vector in keys:
        if vector.gaps is not None:
            missing |= np.isnan(vector.values)
    return missing


def key_text(keys: Mapping[str, Vector], row: int) -> str:
    def shown(vector: Vector) -> str:
        value = float(by_unit(vector)[row])
        return quoted(vector.label(vector.coding[0][row])) if labels_of(vector) and value == value else exact(value)

    return " ".join(f"{written(key)}={shown(vector)}" for key, vector in keys.items())


def _are_distinct(keys: Sequence[Vector]) -> bool:
    if len(keys) == 1:
        # Sorting one vector is some three times as quick as hashing it.
        ordered = np.sort(by_unit(keys[0]))
        return not (ordered[1:] == ordered[:-1]).any()
    complete = _frame(keys).drop_nulls()
    return complete.n_unique() == complete.height


def first_repeat(keys: Sequence[Vector]) -> tuple[int, int] | None:
    """Two rows with the same complete key, if there are any."""
    if _are_distinct(keys):
        return None
    groups, firsts = grouped(keys)
    row = int(np.argmax((firsts[groups] != np.arange(len(groups))) & ~incomplete(keys)))
    return int(firsts[groups[row]]), row


def grouped(keys: Sequence[Vector]) -> tuple[Ints, Ints]:
    """Each row's group, numbered from 0 as they first come; and the first row of each group."""
    import polars

    frame = _frame(keys)
    leaders = frame.with_row_index("row").select(polars.col("row").first().over(frame.columns)).to_series().to_numpy()
    is_first = leaders == np.arange(len(leaders))
    return (np.cumsum(is_first) - 1)[leaders], np.flatnonzero(is_first)


def _on_one_scale(own: Vector, other: Vector) -> tuple[Vector, Vector]:
    if labels_of(own) and labels_of(other):
        levels = by_label(own, other)(other.levels)
        # A label that only the other has gets a number that is no level of this one.
        unknown = own.levels[-1] + 1 + np.arange(len(levels))
        other = renumbered(other, np.where(levels == NO_LEVEL, unknown, levels).tolist(), None)
    kind = np.result_type(by_unit(own), by_unit(other))
    if kind.kind == "f":
        # Most ids fit in four bytes, and are matched sooner so.
        narrow = by_unit(own).astype(np.int32), by_unit(other).astype(np.int32)
        if np.array_equal(narrow[0], by_unit(own)) and np.array_equal(narrow[1], by_unit(other)):
            return Vector(narrow[0]), Vector(narrow[1])
    return Vector(by_unit(own).astype(kind, copy=False)), Vector(by_unit(other).astype(kind, copy=False))


def _looked_up(keys: list[Ints], others: list[Ints]) -> Ints | None:
    """Small codes need no hashing: they are places in a table of every combination. None for any other keys."""
    if any(part.dtype.kind != "u" for part in keys):
        return None
    shape = [int(max(own.max(), other.max())) + 1 for own, other in zip(keys, others)]
    if math.prod(shape) > _MOST_CELLS or len(shape) > 20:
        return None
    table = np.full(shape, len(others[0]), np.uint32)
    table[tuple(others)] = np.arange(len(others[0]))
    places = keys[0].astype(np.int32)
    for part, size in zip(keys[1:], shape[1:]):
        places *= size
        places += part.astype(np.int32)
    return np.asarray(table.take(places))


def matches(keys: Sequence[Vector], others: Sequence[Vector]) -> Ints:
    """For each row of `keys`, the row of `others` with the same key, or else the row after their last.

    Labels match by their text, and a missing value matches nothing. No key may be repeated in `others`.
    """
    sides = list(zip(*map(_on_one_scale, keys, others)))
    if (rows := _looked_up(*([by_unit(vector) for vector in side] for side in sides))) is not None:
        return rows
    left, right = map(_frame, sides)
    joined = left.join(right.with_row_index("row"), on=left.columns, how="left", maintain_order="left")
    return joined["row"].fill_null(right.height).to_numpy()
