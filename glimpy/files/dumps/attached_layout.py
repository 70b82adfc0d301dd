"""How a dump keeps an attached vector: the names of its files, and the steps that make its values."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

from glimpy.files.attached.parquet import ParquetRows
from glimpy.files.attached.parts import InFolder, Stamp
from glimpy.files.attached.table import Column, Stored, Table
from glimpy.files.attached.text import Form, TextLines
from glimpy.files.dumps.step_layout import RULE
from glimpy.files.tables.columns.column import Notation
from glimpy.models.data.attached.calculation import Calculation, RunningTotal
from glimpy.models.data.attached.frame import Census
from glimpy.models.fit.attached_vectors import FitInPartitions, SystemVectorOfFit
from glimpy.numeric.design.polynomials import Recurrence
from glimpy.schema import (
    INDICES,
    NAMES,
    NUMBER,
    NUMBERS,
    TEXT,
    TRUTH,
    WHOLE,
    Field,
    Shape,
    Store,
    by_name,
    fields,
    one_of,
    optional,
    pair,
    record,
    several,
)
from glimpy.values.attached.recoding import Recoding
from glimpy.workspace import system_names


def deferred(shape: Callable[[], Shape]) -> Shape:
    """For a record that holds others of its own shape."""
    return Shape(lambda value, store: shape().write(value, store), lambda item, store: shape().read(item, store))


def _shared(shape: Shape) -> Shape:
    """Written where it first comes, and named by its number after that."""
    known: WeakKeyDictionary[Store, dict[int, Any]] = WeakKeyDictionary()

    def write(value: Any, store: Store) -> Any:
        seen = known.setdefault(store, {})
        if id(value) in seen:
            return {"number": seen[id(value)][0]}
        seen[id(value)] = (number := len(seen)), value
        return {"number": number, "is": shape.write(value, store)}

    def read(item: Any, store: Store) -> Any:
        seen = known.setdefault(store, {})
        if "is" in item:
            seen[item["number"]] = shape.read(item["is"], store)
        return seen[item["number"]]

    return Shape(write, read)


def _with_distinct(step: Shape) -> Shape:
    """Its distinct values, once found, so that a factor has its levels without the files."""
    both = pair(step, optional(NUMBERS))

    def read(item: Any, store: Store) -> Any:
        made, distinct = both.read(item, store)
        vars(made).update({} if distinct is None else {"distinct": distinct})
        return made

    return Shape(lambda made, store: both.write((made, vars(made).get("distinct")), store), read)


def _table(key: str, files: tuple[Stamp, ...], in_files: tuple[Any, ...], sizes: Any, left_out: Any = ()) -> Table:
    if (files and len(in_files) != len(sizes)) or bool(files) != bool(in_files) or sizes.min() < 0 or not sizes.any():
        raise ValueError("the partitions are not those that were counted")
    return Table(key, files, in_files, sizes, dict(left_out))


def _of_fit(fit: Any, key: str, work: bool) -> SystemVectorOfFit:
    """In the dump, `work` says only whether the vector is worked out as GLIM did."""
    name = system_names.NAMES[key]
    function = name.of_fit_in_glim if work else name.of_fit
    if function is None or not isinstance(fit, FitInPartitions) or fit.frame.census is None:
        raise ValueError("no fit gives this vector")
    return SystemVectorOfFit(fit, key, function)


_STAMP = _shared(record(Stamp, *fields(path=TEXT, size=WHOLE, modified=WHOLE)))
_NOTATION = record(Notation, *fields(kind=TEXT, mark=TEXT, order=TEXT, century=WHOLE))
_FORM = _shared(
    record(
        Form,
        *fields(separator=TEXT, headings=NAMES, decimal=TEXT, missing=NAMES, as_text=NAMES),
        *fields(notations=by_name(_NOTATION), encoding=TEXT, is_packed=TRUTH),
        *fields(first_line=WHOLE, needed=WHOLE, width=WHOLE, spans=several(pair(WHOLE, WHOLE))),
    )
)
_IN_A_FILE = {
    "parquet": record(ParquetRows, *fields(file=_STAMP, start=WHOLE, rows=WHOLE, missing=NAMES, as_text=NAMES)),
    "text": record(
        TextLines, *fields(file=_STAMP, form=_FORM, start=WHOLE, end=WHOLE, line=WHOLE, most=optional(WHOLE))
    ),
}


def _kind_of_part(part: object) -> str:
    return "text" if isinstance(part, TextLines) else "in folder" if isinstance(part, InFolder) else "parquet"


_IN_FOLDER = record(
    InFolder, *fields(part=one_of(_kind_of_part, _IN_A_FILE), rows=WHOLE, numbers=by_name(NUMBER), labels=by_name(TEXT))
)
_PART = one_of(_kind_of_part, _IN_A_FILE | {"in folder": _IN_FOLDER})
_TABLE = _shared(
    record(
        _table,
        *fields(key=TEXT, files=several(_STAMP), sizes=INDICES, left_out=by_name(TEXT)),
        Field("parts", several(_PART), "in_files"),
    )
)
_ROWS = Shape(
    lambda rows, store: _TABLE.write(rows.partitions, store), lambda item, store: _TABLE.read(item, store).rows
)
CENSUS = record(
    lambda polynomials=(), **own: Census(polynomials=dict(polynomials), **own),
    *fields(with_gaps=NAMES, sizes=INDICES, digest=TEXT, seen=by_name(NUMBERS)),
    *fields(polynomials=by_name(record(Recurrence, *fields(centres=several(NUMBER), norms=several(NUMBER))))),
)


def attached_shape(vector: Shape, value: Shape, fit: Shape) -> Shape:
    step = deferred(lambda: shape)
    is_as_in_glim = Shape(
        lambda work, store: any(work is n.of_fit_in_glim for n in system_names.NAMES.values()), TRUTH.read
    )
    kinds: dict[type, tuple[str, Shape]] = {
        Column: (
            "column",
            record(Column, *fields(rows=_ROWS, stored=record(Stored, *fields(heading=TEXT, labels=NAMES)))),
        ),
        Recoding: ("recoded", record(Recoding, *fields(source=step, rule=RULE))),
        RunningTotal: ("running total", record(RunningTotal, *fields(source=step))),
        Calculation: (
            "calculation",
            record(
                Calculation,
                *fields(rows=_ROWS, text=TEXT, sources=by_name(vector), frozen=by_name(value)),
                *fields(draws=several(pair(WHOLE, WHOLE, WHOLE)), is_strict=TRUTH),
            ),
        ),
        SystemVectorOfFit: (
            "of fit",
            record(_of_fit, *fields(fit=_shared(fit), key=TEXT), Field("as_in_glim", is_as_in_glim, "work")),
        ),
    }
    shape: Shape = _shared(_with_distinct(one_of(lambda made: kinds[type(made)][0], dict(kinds.values()))))
    return shape
