"""A forest plot: the names of its rows, then their intervals, then their figures."""

import math
from typing import Any

import numpy as np

from glimpy.render.drawing import styles
from glimpy.render.drawing.lettering import line_count, type_size, widest, width_of, wrapped
from glimpy.results import Estimate, Forest, Panel

_SHARE_FOR_AXES, _MOST_FOR_NAMES, _FOR_HEADING = 0.28, 0.4, 0.25
"""Of the width of the canvas."""
_GAP, _INDENT = 0.8, 0.9
"""In ems."""
_MOST_LINES = 10
_BETWEEN_ROWS = 0.35
"""In lines of type, which are the unit of the vertical axis."""


def _interval(axes: Any, estimate: Estimate, y: float, place: int, limits: tuple[float, float]) -> None:
    """An arrow takes the place of an end that is off the scale, and an estimate that is off it has no marker."""
    low, high = limits
    style = {"color": styles.colour(place), "clip_on": False, "in_layout": False}
    if not math.isnan(estimate.lower + estimate.upper):
        ends = np.clip([estimate.lower, estimate.upper], low, high)
        axes.plot(ends, [y, y], linewidth=0.8 * type_size("lines.linewidth"), solid_capstyle="butt", **style)
    values = np.array([estimate.value, estimate.lower, estimate.upper])
    for is_off, end, point in (((values < low).any(), low, -1), ((values > high).any(), high, 1)):
        if is_off:
            head = [(-1.6 * point, 1), (0, 0), (-1.6 * point, -1), (0, 0)]
            axes.plot(end, y, marker=head, markersize=2 * type_size("lines.markersize"), fillstyle="none", **style)
    size = type_size("lines.markersize")
    if low <= estimate.value <= high and estimate.is_reference:
        axes.plot(estimate.value, y, marker="o", markersize=0.6 * size, **style | {"color": "0.2"})
    elif low <= estimate.value <= high:
        axes.plot(estimate.value, y, markersize=1.1 * size, **styles.marker(place), **style)


def forest_keys(forest: Forest) -> dict[str, Any]:
    from matplotlib.lines import Line2D

    names = forest.fits if len(forest.fits) > 1 else ()
    return {name: Line2D([], [], color=styles.colour(own), **styles.marker(own)) for own, name in enumerate(names)}


def draw_forest(axes: Any, panel: Panel, forest: Forest) -> float:
    """Returns the height that the axes need."""
    assert panel.x_limits
    size, width = type_size(), axes.figure.bbox.width
    figures = [estimate.text for row in forest.rows for estimate in row.estimates if estimate]
    is_one_line = width_of(forest.heading, weight="bold") <= max(widest(figures), _FOR_HEADING * width)
    heading = forest.heading if is_one_line else forest.heading.replace(" (", "\n(")
    figures_width = max(widest(figures), width_of(heading, weight="bold"))
    room = np.clip((1 - _SHARE_FOR_AXES) * width - figures_width - 3 * _GAP * size, 6 * size, _MOST_FOR_NAMES * width)
    indents = [_INDENT * size * row.is_level for row in forest.rows]
    names = [wrapped(row.name, room - indent, most_lines=_MOST_LINES) for row, indent in zip(forest.rows, indents)]
    side_heading = wrapped(panel.y_label, room, weight="bold")
    names_width = max(width_of(side_heading, weight="bold"), *(width_of(n) + own for n, own in zip(names, indents)))
    left, right = -names_width - _GAP * size, _GAP * size

    def write(text: str, side: int, offset: float, y: float, **style: Any) -> None:
        anchor = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "annotation_clip": False}
        axes.annotate(
            text, (side, y), (offset, 0), va="center_baseline" if "\n" not in text else "center", **anchor, **style
        )

    top = max(line_count(heading), line_count(side_heading)) + _BETWEEN_ROWS
    write(side_heading, 0, left, top / 2, weight="bold")
    write(heading, 1, right, top / 2, weight="bold")
    first = top
    for row, name, indent in zip(forest.rows, names, indents):
        drawn = row.drawn()
        height = max(line_count(name), len(drawn)) + _BETWEEN_ROWS
        write(name, 0, left + indent, top + height / 2)
        if not row.is_level and len(forest.fits) > 1:
            axes.axhline(top, color="0.85", linewidth=0.5, zorder=1)
        for line, (place, estimate) in enumerate(drawn):
            y = top + (height - len(drawn) + 1) / 2 + line
            _interval(axes, estimate, y, place, panel.x_limits)
            write(estimate.text, 1, right, y)
        top += height
    axes.plot([forest.null] * 2, [first, top], zorder=1.8, **styles.GUIDE)
    axes.set(xscale="log" if panel.log_x else "linear", xlim=panel.x_limits, ylim=(top, 0), yticks=[])
    axes.spines["left"].set_visible(False)
    return top * styles.LINE_SPACING * size
