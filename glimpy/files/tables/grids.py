"""What every reader of tables shares: the options, and the columns before they are read."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from glimpy.faults import Fault, Place
from glimpy.files.tables.labels import Cells
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Notice

SAMPLE_ROWS = 300
"""A table's form is decided from this many rows at its top, however many follow."""


class Options(NamedTuple):
    """None leaves a thing to be guessed, and `header` counts rows.

    With `lenient`, `only` and `text` may name columns that are not there. `earlier_names` are those that some headings
    had in the table of a fit.
    """

    sheet: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip: int | None = None
    rows: int | None = None
    header: int | None = None
    missing: tuple[str, ...] | None = None
    dates: str | None = None
    century: int | None = None
    text: tuple[str, ...] = ()
    only: tuple[str, ...] = ()
    lenient: bool = False
    earlier_names: Mapping[str, str] = {}


class Row(NamedTuple):
    line: int
    cells: Sequence[Any]


@dataclass(frozen=True)
class Void:
    """A spreadsheet's cell that has no value to give. `what` is its error, or empty for a formula never worked out."""

    what: str
    address: str


class Parsed(NamedTuple):
    """A long column of text, most of it already parsed into `values` with the decimal `mark`.

    `cells` has the text of `rows`: the first ones, and all that were not plain numbers. `all_cells` fetches the rest.
    """

    values: Floats
    mark: str
    rows: Ints
    cells: Cells
    all_cells: Callable[[], Cells]


class Stored(NamedTuple):
    """A column whose file says what it is: anything that `memory` takes, with any labels of its values.

    Dates or times that are numbers of days already come with an `example` of what they were.
    """

    values: Any
    labels: Mapping[Any, str] = {}
    example: object = None


class Unreadable(NamedTuple):
    """A column that cannot be a vector. It `holds` such things as "values of the type List(Int64)"."""

    holds: str


Column = Cells | Parsed | Stored | Unreadable


@dataclass
class Grid:
    """`fetch` gives the columns at some places, so that the others are never converted.

    `lines` are the rows' lines in the file, and `line_text` quotes one.
    Only a text file has a `separator`. A label in a `guessed_encoding` may be garbled.
    `sample` has the first cells of each column of a text file or a workbook.
    `variable_labels` are those of Stata, SPSS or SAS, by the place of the column.
    """

    headings: list[str]
    fetch: Callable[[list[int]], Sequence[Column]]
    notes: list[str] = field(default_factory=list)
    warnings: list[Notice] = field(default_factory=list)
    lines: Sequence[int] | Ints = ()
    line_text: Callable[[int], str] = lambda line: ""
    hinted_decimal: str | None = None
    separator: str | None = None
    guessed_encoding: str | None = None
    sample: Sequence[Sequence[Any]] = ()
    empty_rows: int = 0
    rows: int | None = None
    variable_labels: Mapping[int, str] = field(default_factory=dict)

    def count_rows(self) -> int:
        """A file that says what its columns are may give their `rows`, to save fetching one."""
        if self.rows is None:
            columns = (self.fetch([place])[0] for place in range(len(self.headings)) if not len(self.lines))
            self.rows = next((len(own.values) for own in columns if isinstance(own, Stored)), len(self.lines))
        return self.rows


def fetcher(columns: Sequence[Column]) -> Callable[[list[int]], list[Column]]:
    return lambda places: [columns[place] for place in places]


def fault_at(file: str, shown: str, line: int, message: str, hint: str, cell: str = "") -> Fault:
    """The line goes in the message too, where a program that reads only that will find it."""
    column = max(shown.find(cell), 0)
    start = max(column - 100, 0)
    return Fault(
        f"line {line}: {message}",
        hint,
        place=Place(file, line, column + 1, shown[start : column + 100], column - start),
    )
