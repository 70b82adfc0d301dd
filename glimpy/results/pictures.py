"""What a picture shows, whatever draws it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from glimpy.results.records import Result

Drawing = Literal["points", "line", "band", "guide", "intervals", "ticks", "faint"]
Limits = tuple[float, float] | None
"""The ends of an axis, where they are not to be chosen from the data."""


class Series(NamedTuple):
    """A band, and each of some intervals, goes from `y` to `upper`. Ticks are light marks across a line, and a
    faint line is one of many in the background."""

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


class AtRisk(NamedTuple):
    """Evenly spaced `times`, which are the ticks of the axis. `counts` has a row for each of the groups' `names`."""

    times: NDArray[Any]
    names: Sequence[str]
    counts: NDArray[Any]

    def cells(self) -> list[list[str]]:
        """Weights can make a count fractional."""
        return [[f"{count:.{int(count < 100)}f}".removesuffix(".0") for count in row] for row in self.counts]


class Estimate(NamedTuple):
    """Any of its numbers may be missing or infinite. The `text` is printed beside it."""

    value: float
    lower: float
    upper: float
    text: str
    is_reference: bool = False


class ForestRow(NamedTuple):
    """It has an estimate or None for each fit. One with no estimates heads the levels that follow it."""

    name: str
    estimates: Sequence[Estimate | None] = ()
    is_level: bool = False

    def drawn(self) -> list[tuple[int, Estimate]]:
        """Each with the place of its fit. A reference level that all the fits share is drawn once."""
        found = [(place, estimate) for place, estimate in enumerate(self.estimates) if estimate]
        return found[:1] if all(estimate.is_reference for _, estimate in found) else found


class Forest(NamedTuple):
    """The `heading` stands over the estimates' texts, and `null` is the value that means no effect."""

    rows: Sequence[ForestRow]
    fits: Sequence[str]
    heading: str
    null: float


class Panel(NamedTuple):
    """One pair of axes. `marks` are (x, y, text) to point out.

    Where a `surface` can be drawn, it takes the place of the series, which are then some sections through it.
    A `forest` has no series, and its estimates go across. The `note` is written in a corner that is free.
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
    note: str = ""
    at_risk: AtRisk | None = None
    forest: Forest | None = None


class Size(NamedTuple):
    """In inches, and dots for each inch. What is not given is chosen to suit the panels."""

    width: float | None = None
    height: float | None = None
    dpi: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Figure(Result):
    """`file` is where the picture was saved, if it was. The `title` stands above several panels."""

    kind = "figure"
    panels: Sequence[Panel]
    file: str | None = None
    title: str = ""
    size: Size = field(default_factory=Size)
