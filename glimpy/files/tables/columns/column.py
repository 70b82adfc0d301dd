"""One column of cells while it is being read. Everything works on its distinct cells."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.tables import notation
from glimpy.files.tables.grids import Options, Void
from glimpy.files.tables.labels import Cells, label_of
from glimpy.files.tables.notation import Kind
from glimpy.formatting import quoted
from glimpy.numeric.support.arrays import Ints
from glimpy.results import Notice

Reading = list[float | None]
"""A value for each distinct cell; None where it is missing or cannot be read."""


class Conventions(NamedTuple):
    """`hinted` is the decimal mark that the file's other numbers show. Only a text file has a `separator`."""

    options: Options
    hinted: str | None = None
    separator: str | None = None

    @property
    def usual(self) -> str:
        return notation.usual_decimal(self.separator)


class Notation(NamedTuple):
    """How a column's cells are read: numbers have a decimal `mark`, and dates an `order` and a `century`."""

    kind: str = Kind.LABELS
    mark: str = "."
    order: str = "DMY"
    century: int = notation.DEFAULT_CENTURY


def missing_marks(options: Options) -> set[str]:
    """The texts that are missing in any column. The option missing='' leaves only the empty cell."""
    given = options.missing
    return {"", *(given or ()), *(notation.MISSING if given is None or any(given) else ())}


def missing_numbers(options: Options, mark: str) -> set[float]:
    """The values of those of the user's marks that are numbers: -99 stands for -99.0 too."""
    values = (notation.number(text, mark) for text in options.missing or () if text)
    return {value for value in values if value is not None}


class ColumnInHand:
    """`known` has the distinct cells, tidied, with None for missing, and `text` a line for each that is text.

    `fault` makes a fault that points at a row. `unseen` counts further rows, all plain numbers. In an excerpt, `counts`
    says how many rows each one stands for. `notation` and `notes` say what was guessed, and `warnings` what is doubted.
    """

    def __init__(
        self,
        name: str,
        cells: Cells,
        conventions: Conventions,
        fault: Callable[[int, str, str], Fault],
        unseen: int = 0,
        counts: Ints | None = None,
    ):
        self.name, self.cells, self.conventions, self.unseen, self._fault = name, cells, conventions, unseen, fault
        options = conventions.options
        marks_and_values = {None, *missing_marks(options), *missing_numbers(options, options.decimal or ".")}
        self.known: list[Any] = [
            None if cell in marks_and_values or isinstance(cell, Void) else cell
            for cell in map(notation.tidy, cells.distinct)
        ]
        self.text = "\n".join(cell for cell in self.known if isinstance(cell, str))
        self.as_text = f"(text='{name}')"
        self.or_as_text = f"or keep the column as labels with {self.as_text}."
        self._counts, self.notation = counts, Notation()
        self.notes: list[str] = []
        self.warnings: list[Notice] = []

    def first(self, chosen: Sequence[bool]) -> int:
        """Which of the chosen cells comes first in the file."""
        return int(self.cells.codes[self.first_row(chosen)])

    def first_row(self, chosen: Sequence[bool]) -> int:
        return int(np.argmax(np.array(chosen)[self.cells.codes]))

    def fault_at_first(self, wrong: Sequence[bool], message: str, hint: str = "") -> Fault:
        """For the first row with a `wrong` cell, whose text takes the place of {} in the message."""
        cell = notation.tidy(self.cells.distinct[self.first(wrong)])
        return self._fault(self.first_row(wrong), message.replace("{}", quoted(label_of(cell)), 1), hint)

    def warn_at_first(self, code: str, doubtful: Sequence[bool], message: str) -> None:
        self.warnings.append(Notice(code, self.fault_at_first(doubtful, message).message))

    def first_cells(self, rows: int) -> list[Any]:
        return [self.cells.distinct[code] for code in self.cells.codes[:rows].tolist()]

    def holds(self, kind: Any) -> bool:
        return any(isinstance(cell, kind) for cell in self.known)

    def count(self, chosen: Sequence[bool]) -> int:
        return int(np.bincount(self.cells.codes, self._counts, minlength=len(chosen)) @ np.array(chosen))

    def share(self, good: Sequence[bool], unseen_are_good: bool = False) -> float:
        """Of the rows that are not missing."""
        if not any(good) and not (self.unseen and unseen_are_good):
            return 0.0
        known = self.count([cell is not None for cell in self.known]) + self.unseen
        return (self.count(good) + self.unseen * unseen_are_good) / max(known, 1)


def failures(cells: Sequence[Any], reading: Reading) -> list[bool]:
    return [value is None and cell is not None for value, cell in zip(reading, cells)]
