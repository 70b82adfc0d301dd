"""At a terminal, estimates and their intervals with a line for each level; and the spread of the data."""

import numpy as np
from rich.cells import cell_len, set_cell_size

from glimpy.render.cells import printable
from glimpy.render.panel_layout import shortened
from glimpy.render.plot_in_characters import Array, Axis
from glimpy.results import Panel, Spread

_MOST_LINES, _BAR, _MOST_GROUPS = 36, 6, 5
_BLOCKS, _PLAIN = " ▁▂▃▄▅▆▇█", " .:|"


def has_few_levels(panel: Panel) -> bool:
    groups = sum(series.style == "points" for series in panel.series)
    return panel.spread is not None and 0 < len(panel.x_ticks) * groups <= _MOST_LINES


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
    """The estimates go across, and a bar for the amount of data follows each line."""
    assert panel.spread is not None
    intervals = {series.colour: series for series in panel.series if series.style == "intervals"}
    labels, figures, bars = [], [], []
    lengths = _shares(panel.spread.amounts[None] if panel.spread.groups is None else panel.spread.groups, _BAR)
    for place, (_, level) in enumerate(panel.x_ticks):
        for index, points in enumerate(series for series in panel.series if series.style == "points"):
            limits = intervals.get(points.colour)
            ends = (np.nan,) * 2 if limits is None or limits.upper is None else (limits.y[place], limits.upper[place])
            parts = [printable(part) for part in (level, points.label) if part]
            labels.append(", ".join(shortened(part, max(width * 2 // 5 // len(parts), 5)) for part in parts))
            figures.append((points.y[place], *ends))
            bars.append(("▇" if has_blocks else "#") * lengths[index, place])
    values = np.log2(figures) if panel.log_y else np.array(figures)
    margin = max(map(cell_len, labels))
    room = max(width - margin - _BAR - 6, 10)
    axis = Axis.covering([values[np.isfinite(values)], np.zeros(1)], room, panel.log_y, about=max(min(room // 6, 7), 2))
    # Ratios are marked where they double, and an axis labels its ticks as powers of ten.
    labelled = axis._replace(ticks=axis.ticks * np.log10(2)) if panel.log_y else axis
    lines = []
    for label, (estimate, lower, upper), bar in zip(labels, values, bars):
        row = np.full(axis.cells, " ")
        if np.isfinite([lower, upper]).all():
            row[axis.place(lower) : axis.place(upper) + 1] = "─" if has_blocks else "-"
        zero = axis.place(np.array(0.0))
        row[zero] = ":" if row[zero] == " " else "┼" if has_blocks else "+"
        if np.isfinite(estimate):
            row[axis.place(estimate)] = "●" if has_blocks else "o"
        lines.append(f" {set_cell_size(label, margin)} |{''.join(row)}  {bar}".rstrip())
    return [*lines, *labelled.ruler(margin + 3)]
