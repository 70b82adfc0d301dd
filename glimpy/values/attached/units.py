"""Finding and fetching some units."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.formatting import unit_list
from glimpy.numeric.partitions.pieces import Rows, each, reduced
from glimpy.numeric.partitions.row_values import fetched, start_of
from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.values.attachment import Attached, find_distinct
from glimpy.values.vectors import Vector, compact, written

MOST_NAMED = 1000
"""Of the attached units that a warning is about."""
_SHOWN = 20


class Found(NamedTuple):
    """How many units there are, and their `rows`: all of those in memory, or the first of those attached."""

    number: int
    rows: Ints

    @classmethod
    def among(cls, chosen: Bools, start: int = 0, most: int | None = MOST_NAMED) -> "Found":
        rows = np.flatnonzero(chosen)
        return cls(len(rows), rows[:most] + start)

    def joined(self, later: "Found") -> "Found":
        return Found(self.number + later.number, np.append(self.rows, later.rows)[:MOST_NAMED])

    @property
    def text(self) -> str:
        return unit_list(self.rows[:_SHOWN]) + f" and {self.number - _SHOWN} more" * (self.number > _SHOWN)


def units_where(chosen: Bools) -> Found:
    most = None if isinstance(chosen, np.ndarray) else MOST_NAMED
    return reduced(Found.joined, Found.among, chosen, start_of(chosen), most)


def attached_among(vectors: Iterable[Vector]) -> list[Attached]:
    everything: list[object] = [vector.data for vector in vectors]
    return [data for data in everything if isinstance(data, Attached)]


def rows_of(vectors: Mapping[str, Vector]) -> Rows | None:
    """Those that the vectors are attached to, which must be the same for all; None if all are in memory."""
    if (first := next((key for key, vector in vectors.items() if vector.is_attached), None)) is None:
        return None
    rows = attached_among([vectors[first]])[0].rows
    for key, vector in vectors.items():
        check_attached_to(rows, key, vector, written(first))
    return rows


def check_attached_to(rows: Rows, key: str, vector: Vector, other: str = "the attached table") -> None:
    if len(vector) != len(rows):
        raise unequal_lengths(written(key), len(vector), other, len(rows))
    if not (isinstance(vector.data, Attached) and vector.data.rows.is_same_as(rows)):
        place = "attached to other files" if vector.is_attached else "in memory"
        hint = "Calculate it from the attached vectors, or bring those into memory with $SAMPLE."
        raise Fault(f"{written(key)} is {place}, and cannot be used unit by unit with {other}", hint)


def find_levels(vectors: Mapping[str, Vector]) -> None:
    """Of the attached factors whose levels are whatever values they have, all in one pass."""
    unknown = (v for v in vectors.values() if v.factor and not (v.factor.levels or v.factor.values))
    find_distinct(attached_among(unknown))


def _taken(arrays: list[Ints], rows: Ints) -> list[Ints]:
    return [array[rows] for array in arrays]


def brought(vectors: Mapping[str, Vector], rows: Ints) -> dict[str, Vector]:
    """Some units of attached vectors, in memory. The `rows` ascend, and there is at least one."""
    found = fetched(_taken, each(list, [vector.data for vector in vectors.values()]), rows)
    return {
        key: replace(vector, data=compact(np.concatenate(arrays), copy=False), declared=None)
        for (key, vector), arrays in zip(vectors.items(), zip(*found))
    }
