"""What a picture shows, whatever draws it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from glimpy.results.records import Result

Drawing = Literal["points", "line", "band", "guide", "intervals"]
Limits = tuple[float, float] | None
"""The ends of an axis, where they are not to be chosen from the data."""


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
    legend_title: str = ""


class Size(NamedTuple):
    """In inches, and dots for each inch. What is not given is chosen to suit the panels."""

    width: float | None = None
    height: float | None = None
    dpi: float | None = None


@dataclass(frozen=True, eq=False)
class Figure(Result):
    """`file` is where the picture was saved, if it was. The `title` stands above several panels."""

    kind = "figure"
    panels: Sequence[Panel]
    file: str | None = None
    title: str = ""
    size: Size = field(default_factory=Size)
