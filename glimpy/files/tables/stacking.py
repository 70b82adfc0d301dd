"""One column from its parts in several files or partitions."""

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.tables.columns.column import Conventions
from glimpy.files.tables.columns.dates import DATES_NOTE, TIMES_NOTE
from glimpy.files.tables.grids import Parsed
from glimpy.files.tables.labels import Cells, natural_key
from glimpy.files.tables.naming import Outcome
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Factor, Vector, compact

NUMBERS, DATES, LABELS, NOTHING = "numbers", "dates", "labels", "nothing"
"""What a column holds. One with only missing values holds nothing, which agrees with all."""
UNSORTED = ""
"""Stands for the contrast of a factor whose labels will be sorted once all are known."""


def disagreement(name: str, holds: str, place: str, other_holds: str, other_place: str) -> Fault:
    message = f"the column {name} holds {holds} in {place}, but {other_holds} in {other_place}"
    return Fault(message, "The partitions must agree; or name only the columns that you need.")


def _has_place_for(ordered: Factor, other: Factor) -> bool:
    """Whether an order that was chosen takes in the other's labels, and any order that was chosen for those."""
    if ordered.is_sorted or not set(other.labels) <= set(ordered.labels):
        return False
    shared = set(other.labels)
    return other.is_sorted or tuple(label for label in ordered.labels if label in shared) == other.labels


def joined_labels(one: Factor, other: Factor) -> Factor:
    if one == other or _has_place_for(one, other):
        return one
    if _has_place_for(other, one):
        return other
    labels = tuple(dict.fromkeys((*one.labels, *other.labels)))
    return Factor(len(labels), labels=labels, is_sorted=True, contrast=UNSORTED)


def in_final_order(factor: Factor) -> Factor:
    if factor.contrast != UNSORTED:
        return factor
    return Factor(factor.levels, labels=tuple(sorted(factor.labels, key=natural_key)), is_sorted=True)


class _Seen(NamedTuple):
    holds: str
    file: str


def _holds(outcome: Outcome) -> str:
    if labels_of(outcome.vector):
        return LABELS
    if np.isnan(outcome.vector.values).all():
        return NOTHING
    return DATES if {DATES_NOTE, TIMES_NOTE} & set(outcome.notes) else NUMBERS


def of_outcomes(name: str, parts: Sequence[Outcome], files: Sequence[str]) -> Outcome:
    """For files that say what their columns are."""
    if len(parts) == 1:
        return parts[0]
    seen = [_Seen(holds, file) for part, file in zip(parts, files) if (holds := _holds(part)) != NOTHING]
    for other in (other for other in seen if other.holds != seen[0].holds):
        raise disagreement(name, seen[0].holds, f"'{seen[0].file}'", other.holds, f"'{other.file}'")
    vectors, factor = [part.vector for part in parts], None
    values = [vector.values for vector in vectors]
    if factors := [vector.factor for vector in vectors if vector.factor]:
        factor = in_final_order(reduce(joined_labels, factors))
        numbers = {label: number for number, label in enumerate(factor.labels, 1)}
        tables = (np.array([np.nan, *map(numbers.get, labels_of(vector))], float) for vector in vectors)
        values = [table[np.nan_to_num(own).astype(np.intp)] for table, own in zip(tables, values)]
    kind = next((part.kind for part in parts if part.kind != NUMBERS), NUMBERS)
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    warnings = list({doubt.message: doubt for part in parts for doubt in part.warnings}.values())
    return Outcome(Vector(compact(np.concatenate(values), copy=False), factor), notes, warnings, kind)


def of_cells(parts: Sequence[Any], conventions: Conventions) -> Cells | Parsed:
    """For text, whose notation is then decided once, from the cells of all the files."""
    if len(parts) == 1:
        return parts[0]  # type: ignore[no-any-return]
    import polars

    from glimpy.files.tables.text import long_columns

    each = (part.all_cells() if isinstance(part, Parsed) else part for part in parts)
    series = polars.concat(map(long_columns.as_series, each))
    return long_columns.from_text(series, conventions.options.decimal, conventions.hinted or conventions.usual)
