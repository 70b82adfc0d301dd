"""At a terminal, estimates and their intervals, with a line for each; and the spread of the data."""

import math
import textwrap
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from rich.cells import cell_len, set_cell_size

from glimpy.render.cells import printable
from glimpy.render.panel_layout import shortened
from glimpy.render.plot_in_characters import Array, Axis, ratio_ticks, round_ticks, tick_label
from glimpy.results import Forest, Panel, Spread

_MOST_LINES, _BAR, _MOST_GROUPS = 36, 6, 5
_WIDEST_AXIS, _FEW_DOUBLINGS = 50, range(3, 7)
_BLOCKS, _PLAIN = " ▁▂▃▄▅▆▇█", " .:|"


def has_few_levels(panel: Panel) -> bool:
    """Whether it has estimates, one at each level for each group, and few enough of them for a line each."""
    groups = [series for series in panel.series if series.style == "points"]
    has_estimates = panel.spread is not None or any(series.style == "intervals" for series in panel.series)
    is_complete = all(len(own.x) == len(panel.x_ticks) for own in panel.series if own.style != "guide")
    return has_estimates and is_complete and 0 < len(panel.x_ticks) * len(groups) <= _MOST_LINES


def spread_rows(spread: Spread) -> Array:
    """The amounts of each group, if there are few enough for a line each; or else their total."""
    return spread.amounts[None] if spread.groups is None or len(spread.groups) > _MOST_GROUPS else spread.groups


def spread_lines(spread: Spread, across: Axis, has_blocks: bool) -> list[str]:
    """To go under the axis. They are all on one scale."""
    marks = _BLOCKS if has_blocks else _PLAIN
    totals = np.array([_under_characters(spread.x, amounts, across) for amounts in spread_rows(spread)])
    return ["".join(marks[height] for height in line) for line in _shares(totals, len(marks) - 1)]


def _under_characters(x: Array, amounts: Array, across: Axis) -> Array:
    totals = np.bincount(across.place(x).clip(0, across.cells - 1), amounts, across.cells)
    gap, (left, right) = np.diff(x).min(initial=np.inf), across.edges
    if 0.05 < gap / (right - left) * across.cells < 3:
        # Some characters would have one bar and some two, so each bar is shared among those that it covers.
        ends = (x[:, None] + [-gap / 2, gap / 2]).ravel()
        so_far = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        inner = np.interp(np.linspace(left, right, across.cells + 1)[1:-1], ends, so_far)
        totals = np.diff(inner, prepend=0, append=so_far[-1]).clip(0)
    return totals


def _shares(amounts: Array, most: int) -> Array:
    """Only nothing at all is 0."""
    amounts = np.nan_to_num(amounts)
    return np.asarray(np.ceil(amounts / (amounts.max() or 1) * most * (1 - 1e-9)).astype(int))


def level_lines(panel: Panel, width: int, has_blocks: bool) -> list[str]:
    """The estimates go across, and a bar for any amount of data follows each line.

    A named line with no points of its own, such as what was expected, has a cross at each level."""
    intervals = {series.colour: series for series in panel.series if series.style == "intervals"}
    groups = [series for series in panel.series if series.style == "points"]
    crosses = [own for own in panel.series if own.style == "line" and own.colour not in {g.colour for g in groups}][:1]
    lengths = np.zeros((len(groups), len(panel.x_ticks)), int)
    if spread := panel.spread:
        lengths += _shares(spread.amounts[None] if spread.groups is None else spread.groups, _BAR)
    labels, figures, bars = [], [], []
    for place, (_, level) in enumerate(panel.x_ticks):
        for index, points in enumerate(groups):
            limits = intervals.get(points.colour)
            ends = (np.nan,) * 2 if limits is None or limits.upper is None else (limits.y[place], limits.upper[place])
            parts = [printable(part) for part in (level, "" if crosses else points.label) if part]
            labels.append(", ".join(shortened(part, max(width * 2 // 5 // len(parts), 5)) for part in parts))
            figures.append((points.y[place], *ends, crosses[0].y[place] if crosses else np.nan))
            bars.append(("▇" if has_blocks else "#") * lengths[index, place])
    guides = [own.y[0] for own in panel.series if own.style == "guide"][:1]
    with np.errstate(divide="ignore", invalid="ignore"):
        values, nulls = (np.log2(own) if panel.log_y else np.array(own) for own in (figures, guides))
    margin = max(map(cell_len, labels))
    room = max(width - margin - _BAR - 6, 10)
    known = np.append(values[np.isfinite(values)], nulls)
    if panel.y_limits:
        known = known.clip(*(np.log2(panel.y_limits) if panel.log_y else panel.y_limits))
    axis = Axis.covering([known if len(known) else np.zeros(1)], room, panel.log_y, about=max(min(room // 6, 7), 2))
    point, cross, both = "●×◉" if has_blocks else "ox@"
    lines = []
    for label, own, bar in zip(labels, values, bars):
        row = _interval(axis, own[:3], nulls[0] if guides else math.nan, has_blocks)
        if axis.edges[0] < own[3] < axis.edges[1]:
            place = int(axis.place(own[3]))
            row = row[:place] + (both if row[place] == point else cross) + row[place + 1 :]
        lines.append(f" {set_cell_size(label, margin)} |{row}  {bar}".rstrip())
    keys = [f"{point} {printable(groups[0].label)}   {cross} {printable(own.label)}" for own in crosses]
    return [*lines, *_level_ruler(axis, margin + 3), *keys]


def _level_ruler(axis: Axis, indent: int) -> list[str]:
    """An axis of ratios counts their doublings, and marks them if they are few. Otherwise it has round ratios."""
    if not axis.is_log:
        return axis.ruler(indent)
    low, high = axis.ticks[[0, -1]]
    doublings = [2.0**power for power in range(math.ceil(low), math.floor(high) + 1)]
    choices = [doublings] * (len(doublings) in _FEW_DOUBLINGS) + list(ratio_ticks(2**low, 2**high))
    return _ruler(axis._replace(ticks=axis.ticks * np.log(2)), choices, indent)


def _interval(axis: Axis, figures: Array, null: float, has_blocks: bool) -> str:
    """An estimate and its two limits. An arrow stands for whatever lies beyond the axis."""
    row, (left, right) = np.full(axis.cells, " "), axis.edges
    estimate, lower, upper = axis.place(np.nan_to_num(figures).clip(*axis.ticks[[0, -1]]))
    if not np.isnan(figures[1:]).any():
        row[lower : upper + 1] = "─" if has_blocks else "-"
    if left < null < right:
        place = axis.place(np.array(null))
        row[place] = ":" if row[place] == " " else "┼" if has_blocks else "+"
    if (figures < left).any():
        row[0] = "<"
    if (figures > right).any():
        row[-1] = ">"
    if left <= figures[0] <= right:
        row[estimate] = "●" if has_blocks else "o"
    return "".join(row)


def _ruler(axis: Axis, choices: Iterable[list[float]], indent: int) -> list[str]:
    """With the first set of ticks whose labels do not touch. A log axis is in natural logarithms."""
    for choice in choices:
        places = axis.place(np.log(choice) if axis.is_log else np.array(choice))
        is_within = (places >= 0) & (places < axis.cells)
        ticks, places = np.array(choice)[is_within], places[is_within]
        labels = [tick_label(tick) for tick in ticks]
        starts = places - np.array([len(label) // 2 for label in labels], int) + indent
        if all(gap > len(label) for gap, label in zip(np.diff(starts), labels)):
            break
    below = ""
    for start, label in zip(starts, labels):
        below = f"{below} ".ljust(start) + label
    return [" " * indent + "".join("+" if place in places else "-" for place in range(axis.cells)), below]


class _Line(NamedTuple):
    name: str
    fit: str = ""
    figures: tuple[float, ...] = (math.nan,) * 3
    text: str = ""


def _lines_of(forest: Forest) -> Iterator[_Line]:
    for row in forest.rows:
        name = "  " * row.is_level + row.name
        if not (drawn := row.drawn()):
            yield _Line(name)
        for line, (place, own) in enumerate(drawn):
            is_named = len(forest.fits) > 1 and not (own.is_reference and len(drawn) == 1)
            yield _Line("" if line else name, forest.fits[place] * is_named, own[:3], own.text)


def _column(texts: Iterable[str], most: int) -> list[str]:
    short = [shortened(printable(text), max(most, 5)) for text in texts]
    return [set_cell_size(text, max(map(cell_len, short))) for text in short]


def forest_lines(panel: Panel, forest: Forest, width: int, has_blocks: bool) -> list[str]:
    """A line for each estimate, between its name and its figures."""
    assert panel.x_limits
    lines = list(_lines_of(forest))
    for_text = max(cell_len(line.text) for line in lines) + 3
    for_names = min(width // 3, (width - for_text) // 2)
    side_heading, *names = _column([panel.y_label, *(line.name for line in lines)], for_names)
    fits = _column((line.fit and f"{line.fit} " for line in lines), width // 6)
    margin = cell_len(f" {names[0]} {fits[0]}")
    room = min(max(width - margin - for_text, 10), _WIDEST_AXIS)
    scaled = np.log if panel.log_x else np.asarray
    axis = Axis(scaled(np.array(panel.x_limits)), room - 1, panel.log_x)
    # The heading starts over the figures, unless it would then pass the edge.
    start = max(min(margin + room + 2, width - 1 - cell_len(forest.heading)), margin)
    drawn = [set_cell_size(f" {side_heading}", start) + forest.heading]
    with np.errstate(divide="ignore"):
        for name, fit, line in zip(names, fits, lines):
            row = _interval(axis, scaled(np.array(line.figures)), float(scaled(forest.null)), has_blocks)
            drawn.append(f" {name} {fit}{row}  {line.text}")
    evenly = (round_ticks(*panel.x_limits, about).tolist() for about in (7, 4, 2, 1))
    drawn += _ruler(axis, ratio_ticks(*panel.x_limits) if panel.log_x else evenly, margin)
    drawn += [" " * margin + line.center(room) for line in textwrap.wrap(printable(panel.x_label), room)]
    return [line.rstrip() for line in drawn]
