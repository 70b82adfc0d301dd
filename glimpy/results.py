"""What a directive has to say, as frozen records. `kind` is the name that --json prints."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = Sequence[Any] | NDArray[Any]
Drawing = Literal["points", "line", "band", "guide", "intervals"]
Limits = tuple[float, float] | None
"""The ends of an axis, where they are not to be chosen from the data."""
Style = Literal["number", "data", "deviance", "integer", "df", "p", "text"]


class Result:
    kind: str


class Column(NamedTuple):
    """`key` names the column for programs and `heading` for people; with no heading it is not shown.

    `shown` replaces the text of some cells, by row: 'aliased', say.
    """

    key: str
    heading: str | None
    values: Values
    style: Style = "number"
    shown: Mapping[int, str] = {}

    def as_list(self) -> list[Any]:
        return self.values.tolist() if isinstance(self.values, np.ndarray) else list(self.values)


@dataclass(frozen=True, eq=False)
class Table(Result):
    """`numbered` is the number of the first row, where rows are shown numbered. `layout` is another
    arrangement of the same figures, to show to people."""

    kind: str
    columns: Sequence[Column]
    title: str = ""
    notes: Sequence[str] = ()
    numbered: int | None = None
    digits: int = 4
    fields: Mapping[str, Any] = field(default_factory=dict)
    layout: "Table | None" = None

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    def __getitem__(self, key: str) -> Values:
        return self.to_dict()[key]

    @property
    def rows(self) -> list[dict[str, Any]]:
        keys = [column.key for column in self.columns]
        return [dict(zip(keys, row)) for row in zip(*(column.as_list() for column in self.columns))]

    def to_dict(self) -> dict[str, Values]:
        return {column.key: column.values for column in self.columns}

    def to_pandas(self) -> Any:
        import pandas

        return pandas.DataFrame(self.to_dict())

    def to_polars(self) -> Any:
        import polars

        return polars.DataFrame(self.to_dict(), strict=False)


@dataclass(frozen=True)
class FitSummary(Result):
    """`deviance` and `change` are unscaled; `scaled` says that the scale was fixed, not estimated.

    Where the `change` is not that between the two deviances, `change_in` says what it is in.
    """

    kind = "fit"
    deviance: float
    df: float
    scale: float
    units: int
    cycles: int
    converged: bool
    scaled: bool
    iterative: bool
    change: float | None = None
    df_change: float | None = None
    df_adjusted: float | None = None
    theta: float | None = None
    digits: int = 4
    df_name: str = "residual df"
    power: float | None = None
    change_in: str | None = None


@dataclass(frozen=True)
class Text(Result):
    """Lines to show as they are; `fields` holds the same facts for programs."""

    text: str
    kind: str = "text"
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Notice(Result):
    """A warning; or, with kind "note", advice about a result that stands."""

    code: str
    message: str
    fields: Mapping[str, Any] = field(default_factory=dict)
    kind: str = "warning"


class Series(NamedTuple):
    """A band, and each of some intervals, goes from `y` to `upper`."""

    x: NDArray[Any]
    y: NDArray[Any]
    style: Drawing = "points"
    label: str = ""
    colour: int = 0
    upper: NDArray[Any] | None = None


class Spread(NamedTuple):
    """How much of the data lies at each x. `label` says what the amounts are of.

    Where the series are for groups of units, `groups` has a row of amounts for each, in the order of their colours.
    """

    x: NDArray[Any]
    amounts: NDArray[Any]
    label: str
    groups: NDArray[Any] | None = None


class Surface(NamedTuple):
    """`heights` has a row for each x and a column for each y. `units` are the x and y of the data."""

    x: NDArray[Any]
    y: NDArray[Any]
    heights: NDArray[Any]
    y_label: str
    units: tuple[NDArray[Any], NDArray[Any]]


class Panel(NamedTuple):
    """One pair of axes. `marks` are (x, y, text) to point out.

    Where a `surface` can be drawn, it takes the place of the series, which are then some sections through it.
    """

    series: Sequence[Series]
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    log_x: bool = False
    log_y: bool = False
    marks: Sequence[tuple[float, float, str]] = ()
    x_ticks: Sequence[tuple[float, str]] = ()
    x_limits: Limits = None
    y_limits: Limits = None
    spread: Spread | None = None
    surface: Surface | None = None


@dataclass(frozen=True, eq=False)
class Figure(Result):
    """`file` is where the picture was saved, if it was."""

    kind = "figure"
    panels: Sequence[Panel]
    file: str | None = None
