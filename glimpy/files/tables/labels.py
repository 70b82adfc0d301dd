"""Columns of text as labelled factors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from glimpy import limits
from glimpy.formatting import exact
from glimpy.numeric.support.arrays import Ints
from glimpy.values.label_order import looks_sorted, natural_key
from glimpy.values.vectors import Factor, Vector, compact, through_table

__all__ = ["Cells", "label_of", "labelled", "natural_key", "perhaps_sorted"]


class Cells(NamedTuple):
    """Row i holds `distinct[codes[i]]`: text, or a spreadsheet's own number, date or truth value."""

    distinct: Sequence[Any]
    codes: Ints

    @classmethod
    def of(cls, cells: Sequence[Any]) -> "Cells":
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(cell, len(places)) for cell in cells], dtype=np.intp)
        return cls(list(places), codes)


def label_of(cell: Any) -> str:
    return exact(cell) if isinstance(cell, float) else str(cell)


def labelled(labels: Sequence[str | None], codes: Ints, ordered: bool = False) -> Vector:
    """A factor from each row's place in `labels`, where None is missing. Unless `ordered`, they are sorted."""
    levels = list(dict.fromkeys(label for label in labels if label is not None))
    levels = levels if ordered else sorted(levels, key=natural_key)
    limits.LEVELS.check(len(levels))
    numbers = {label: number for number, label in enumerate(levels, 1)}
    values = through_table(compact(np.array([0 if label is None else numbers[label] for label in labels])), codes)
    return Vector(
        values if values.all() else np.where(values, values, math.nan),
        Factor(len(levels), labels=tuple(levels), is_sorted=not ordered) if levels else None,
    )


def perhaps_sorted(vector: Vector) -> Vector:
    """For another program's factor. R and pandas sort labels unless told otherwise, and keep no record of that."""
    factor = vector.factor
    if factor is None or factor.is_sorted or not looks_sorted(factor.labels):
        return vector
    return replace(vector, factor=factor._replace(is_sorted=True))
