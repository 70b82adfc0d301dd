"""Columns whose file says what they are, so that only the user's options remain to be applied."""

import datetime
import unicodedata
from collections import Counter
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.files.tables import memory
from glimpy.files.tables.columns.column import missing_numbers
from glimpy.files.tables.columns.dates import DATES_NOTE, TIMES_NOTE
from glimpy.files.tables.columns.numbers import EXACT_WHOLES
from glimpy.files.tables.grids import Options, Stored
from glimpy.files.tables.labels import Cells, label_of, labelled, perhaps_sorted
from glimpy.files.tables.naming import Outcome
from glimpy.files.tables.notation import days
from glimpy.formatting import brief
from glimpy.results import Notice
from glimpy.values.vectors import Factor, Vector, compact

_FEW_VALUES = 10
_FIRST_DAY, _LAST_DAY = days(datetime.date.min), days(datetime.date.max) + 1


def vector_of(name: str, column: Stored, options: Options, as_text: bool) -> Vector:
    values, labels, _ = column
    vector = memory.vector_of(name, values)
    if vector.factor:
        return perhaps_sorted(_relabelled(vector, labels, options))
    if missing := missing_numbers(options, ".") | {v for v, text in labels.items() if text in (options.missing or ())}:
        vector = Vector(compact(np.where(np.isin(vector.values, list(missing)), np.nan, vector.values)))
    if labels and (as_text or not _is_measure(vector, labels)):
        return _with_value_labels(vector, labels)
    if as_text:
        if _is_temporal(values) and ((vector.values < _FIRST_DAY) | (vector.values >= _LAST_DAY)).any():
            raise Fault(
                f"{name} has dates outside the years 1 to 9999, which have no label", "Leave it out of (text=...)."
            )
        cells = Cells.of([None if gap else cell for cell, gap in zip(_cells(values), np.isnan(vector.values))])
        return labelled([None if cell is None else label_of(cell) for cell in cells.distinct], cells.codes)
    return vector


def read(name: str, column: Stored, options: Options, as_text: bool) -> Outcome:
    """The vector, with what was guessed and what is in doubt."""
    values, labels, example = column
    vector, notes, warnings = vector_of(name, column, options, as_text), [], []
    if vector.factor or as_text:
        return Outcome(vector, [], [])
    example = _example(values) if example is None else example
    if labels:
        notes.append("only some values have labels, so check for codes that mean missing")
    if isinstance(example, datetime.date | datetime.time | datetime.timedelta):
        notes.append(DATES_NOTE if isinstance(example, datetime.date) else TIMES_NOTE)
    is_long = isinstance(example, int | Decimal) and np.nanmax(np.abs(vector.values), initial=0) >= EXACT_WHOLES
    if is_long and any(map(_is_rounded, _cells(values))):
        message = (
            f"{name} has more digits than a number can hold, so some values may have merged; "
            f"if they are codes, (text='{name}') keeps them as labels"
        )
        warnings.append(Notice("merged-codes", message))
    return Outcome(vector, notes, warnings, memory.kind_of_cell(example))


def _is_temporal(values: Any) -> bool:
    """Whether it is a polars column of dates or times, which may lie beyond the range of Python's."""
    return hasattr(getattr(values, "dtype", None), "is_temporal") and values.dtype.is_temporal()


def _example(values: Any) -> Any:
    """A cell of the column's kind, if it has any that is not missing."""
    if _is_temporal(values):
        values = values.to_physical().clip(0, 0).cast(values.dtype)
    known = values.drop_nulls() if hasattr(values, "drop_nulls") else values
    return next((cell for cell in _cells(known[:1000]) if cell is not None and cell == cell), None)


def _is_rounded(cell: Any) -> bool:
    """Whether it is a whole number that a float cannot hold."""
    return isinstance(cell, int | Decimal) and int(cell) == cell and float(cell) != int(cell)


def _cells(values: Any) -> list[Any]:
    return values if isinstance(values, list) else values.to_list()


def _relabelled(vector: Vector, labels: Mapping[Any, str], options: Options) -> Vector:
    """Text: with its own labels, without the marks for missing, and with one level for one spelling."""
    assert vector.factor
    before, missing = vector.factor.labels, options.missing or ()
    after = [None if text in missing or labels.get(text) in missing else labels.get(text, text) for text in before]
    after = [text and unicodedata.normalize("NFC", text) for text in after]
    if after == list(before):
        return vector
    codes = np.nan_to_num(vector.values, nan=len(before) + 1).astype(np.intp) - 1
    return labelled([*after, None], codes, ordered=not (labels or vector.factor.is_sorted))


def _is_measure(vector: Vector, labels: Mapping[Any, str]) -> bool:
    """One with only a few of its values labelled."""
    levels = vector.levels.tolist()
    return sum(level in labels for level in levels) <= len(levels) / 2 and len(levels) > _FEW_VALUES


def _with_value_labels(vector: Vector, labels: Mapping[Any, str]) -> Vector:
    """The values stay as they were coded."""
    levels = vector.levels.tolist()
    names = [str(labels.get(level, brief(level))) for level in levels]
    uses = Counter(names)
    names = [f"{name} ({brief(level)})" if uses[name] > 1 else name for name, level in zip(names, levels)]
    return Vector(vector.data, Factor(values=tuple(levels), labels=tuple(names)) if levels else None)
