"""Results in words and numbers: tables, the summary of a fit, text and warnings."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = Sequence[Any] | NDArray[Any]
Style = Literal["number", "data", "deviance", "integer", "df", "p", "text", "formatted"]
"""A "text" column holds labels. A "formatted" one holds numbers that are already text, such as "12 (40%)"."""
Role = Literal["group", "level", "summary"]
"""A "group" row names a variable, and its "level" rows are indented. A rule sets off "summary" rows, such as AIC."""


class Result:
    """In Python a result shows itself as it would be printed. Rendering lies above this module, so the session hands
    down its `renderers`, for "text" and for "html"."""

    kind: str
    renderers: ClassVar[dict[str, Callable[["Result"], str]]] = {}

    def __repr__(self) -> str:
        return self.renderers.get("text", object.__repr__)(self)

    def _repr_html_(self) -> str:
        return self.renderers["html"](self)


class Column(NamedTuple):
    """`key` names the column for programs and `heading` for people; with no heading it is not shown.

    `shown` replaces the text of some cells, by row: 'aliased', say. Neighbours with the same `spanner` share it as a
    heading above their own. A `footnote` goes under the table, with a mark that the heading carries too.
    """

    key: str
    heading: str | None
    values: Values
    style: Style = "number"
    shown: Mapping[int, str] = {}
    spanner: str = ""
    footnote: str = ""

    def as_list(self) -> list[Any]:
        return self.values.tolist() if isinstance(self.values, np.ndarray) else list(self.values)


@dataclass(frozen=True, eq=False, repr=False)
class Table(Result):
    """`title` is the caption, and `notes` go underneath. `numbered` is the number of the first row, where rows are
    shown numbered, and `roles` marks out some rows, by their index.

    Programs get the `columns`. People see the `layout`, if there is one: another arrangement of the same figures.
    Documents take the `paper` layout before that. Either uses this table's title and notes, unless it has its own.
    """

    kind: str
    columns: Sequence[Column]
    title: str = ""
    notes: Sequence[str] = ()
    numbered: int | None = None
    digits: int = 4
    fields: Mapping[str, Any] = field(default_factory=dict)
    layout: "Table | None" = None
    roles: Mapping[int, Role] = field(default_factory=dict)
    paper: "Table | None" = None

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


@dataclass(frozen=True, repr=False)
class FitSummary(Result):
    """`deviance` and `change` are unscaled; `scaled` says that the scale was fixed, not estimated.

    Where the `change` is not that between the two deviances, `change_in` says what it is in. A fit that is pooled over
    `imputations` has no deviance.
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
    imputations: int | None = None


@dataclass(frozen=True, repr=False)
class Text(Result):
    """Lines to show as they are; `fields` holds the same facts for programs."""

    text: str
    kind: str = "text"
    fields: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Notice(Result):
    """A warning; or, with kind "note", advice about a result that stands."""

    code: str
    message: str
    fields: Mapping[str, Any] = field(default_factory=dict)
    kind: str = "warning"
