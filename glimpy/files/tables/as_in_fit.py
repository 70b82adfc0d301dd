"""Reads the columns of a table to be scored as those of the fit's own table were read."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from glimpy.faults import Fault
from glimpy.files.tables import notation
from glimpy.files.tables.columns import guessing
from glimpy.files.tables.columns.column import Conventions, missing_numbers
from glimpy.files.tables.grids import Options
from glimpy.files.tables.labels import Cells, labelled
from glimpy.files.tables.notation import Kind
from glimpy.formatting import listed, quoted
from glimpy.results import Notice
from glimpy.values.levels import labels_of
from glimpy.values.steps import Raw, in_order
from glimpy.values.vectors import Step, Vector, Version

Warn = Callable[[Notice], None]


def _cells(column: Vector) -> Cells:
    """Of a column of labels."""
    labels, (codes, strays) = labels_of(column), column.coding
    return Cells([*labels, None], codes if strays is None else np.where(strays, len(labels), codes))


def _without_marks(column: Vector, marks: tuple[str, ...]) -> Vector:
    """The column itself, unless it holds one of these marks for a missing value."""
    if not labels_of(column):
        is_marked = np.isin(column.values, list(missing_numbers(Options(missing=marks), ".")))
        return Vector(np.where(is_marked, np.nan, column.values)) if is_marked.any() else column
    cells = _cells(column)
    if set(marks).isdisjoint(cells.distinct):
        return column
    return labelled([None if cell in marks else cell for cell in cells.distinct], cells.codes)


def _is_plain(text: str, kind: str) -> bool:
    """Whether it has one reading as a value of this kind. A date such as 01/02/2024 has two."""
    if text in notation.MISSING:
        return True
    if kind == Kind.NUMBERS:
        return notation.is_number(text) and "," not in text
    if kind == Kind.TRUTHS:
        return text.lower() in notation.TRUTHS
    return notation.time(text) is not None if kind == Kind.TIMES else text[:4].isdecimal()


def _from_text(name: str, column: Vector, kind: str) -> Vector:
    """pandas and polars leave dates as text, and so are numbers if they have a mark for a missing value among them.
    Text that does not hold values of this kind stays as it is."""
    if not all(_is_plain(label, kind) for label in labels_of(column)):
        return column
    conventions = Conventions(Options(decimal="."))
    read = guessing.read(name, _cells(column), conventions, False, lambda row, *words: Fault(*words))
    return read.vector if read.kind == kind else column


class AsInFit:
    """`steps` are the last of those that made a fit's vectors. Each doubt is given to `warn` once."""

    def __init__(self, steps: Iterable[Step], warn: Warn):
        raw = (step for step in in_order(steps) if isinstance(step, Raw) and step.version.heading)
        self._columns: dict[str, Version] = {step.name: step.version for step in raw}
        self._warn, self._told = warn, set[str]()

    @property
    def names(self) -> dict[str, str]:
        """The name that each heading had, unless it had several."""
        counts = Counter(own.heading for own in self._columns.values())
        return {own.heading: name for name, own in self._columns.items() if counts[own.heading] == 1}

    def read(self, table: Mapping[str, Vector]) -> dict[str, Vector]:
        return {name: self._column(name, own) if name in self._columns else own for name, own in table.items()}

    def _tell(self, notice: Notice) -> None:
        if notice.message not in self._told:
            self._told.add(notice.message)
            self._warn(notice)

    def _column(self, name: str, given: Vector) -> Vector:
        before = self._columns[name]
        column = _without_marks(given, before.missing) if before.missing else given
        if column is not given:
            marks = listed(list(map(quoted, before.missing)))
            message = f"{name} has a mark that was read as missing for the fit, and so it is here: {marks}"
            self._tell(Notice("missing-as-in-fit", message, {"name": name}, kind="note"))
        if labels_of(column):
            return column if before.holds == Kind.LABELS else _from_text(name, column, before.holds)
        # A spreadsheet counts its days from 1900, and 20240131 is a number too.
        now = given.step.holds if isinstance(given.step, Version) and given.step.heading else before.holds
        if {before.holds, now} == {Kind.DATES, Kind.NUMBERS} and not np.isnan(column.values).all():
            message = f"{name} held {before.holds} for the fit, but has {now} here; a date is taken as days since 1970"
            self._tell(Notice("dates-or-numbers", message, {"name": name}))
        return column
