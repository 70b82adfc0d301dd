"""Ticks whose labels do not run into each other: round numbers on linear and log axes, and the names of levels."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from glimpy.render.drawing.lettering import line_count, type_size, widest, width_of, words_of, wrapped
from glimpy.render.drawing.styles import LINE_SPACING
from glimpy.render.panel_layout import shortened
from glimpy.render.plot_in_characters import ratio_ticks, tick_label

_MOST_LEVELS, _LONGEST_LEVEL, _MOST_LINES = 24, 24, 3
_SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-4, 1e7
_GAP = 0.7
"""Between two labels, in ems."""


def _are_apart(axis: Any, values: Sequence[float], labels: Sequence[str]) -> bool:
    is_across, size = axis.axis_name == "x", type_size()
    scaled, (low, high) = (axis.get_transform().transform(np.array(own)) for own in (values, axis.get_view_interval()))
    places = (scaled - low) / (high - low) * (axis.axes.bbox.width if is_across else axis.axes.bbox.height)
    extents = np.array([width_of(label) if is_across else size for label in labels])
    return bool(np.all(np.diff(places) >= (extents[1:] + extents[:-1]) / 2 + _GAP * size))


def fit_log_ticks(axis: Any) -> None:
    axis.set_ticks([], minor=True)
    for ticks in ratio_ticks(*axis.get_view_interval()):
        axis.set_ticks(ticks, labels := [tick_label(tick) for tick in ticks])
        if _are_apart(axis, ticks, labels):
            return
    axis.set_ticks(ticks[:1], labels[:1])


def fit_number_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    low, high = sorted(axis.get_view_interval())
    if not _SMALLEST_PLAIN <= (largest := max(-low, high)) < _LARGEST_PLAIN:
        # matplotlib would put one power of ten at the end of the axis, where it can run into the label.
        axis.set_major_formatter(lambda tick, _: tick_label(tick if abs(tick) > 1e-9 * largest else 0))
    for most in (8, 6, 5, 4, 3, 2):
        axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10]))
        ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
        # Numbers look crowded well before they touch.
        labels = [f"0{label}" for label in axis.get_major_formatter().format_ticks(ticks)]
        if _are_apart(axis, ticks, labels) and (
            axis.axis_name == "x" or len(ticks) * 2 * type_size() < axis.axes.bbox.height
        ):
            return


def _level_styles(labels: Sequence[str], room: float) -> Iterator[tuple[list[str], dict[str, Any]]]:
    """The ways to set them that fit in that room each, from the easiest to read."""
    size, words = type_size(), [word.strip() for label in labels for word in words_of(label)]
    if widest(words) <= room - _GAP * size:
        lines = [wrapped(label, room - _GAP * size, most_lines=_MOST_LINES + 1) for label in labels]
        if max(map(line_count, lines)) <= _MOST_LINES:
            yield lines, {"rotation": 0, "ha": "center", "va": "top", "rotation_mode": "default"}
    short = [shortened("".join(words_of(label)), _LONGEST_LEVEL) for label in labels]
    if room * math.sin(math.pi / 4) >= LINE_SPACING * size:
        yield short, {"rotation": 45, "ha": "right", "va": "top", "rotation_mode": "anchor"}
    if room >= LINE_SPACING * size:
        yield short, {"rotation": 90, "ha": "right", "va": "center", "rotation_mode": "anchor"}


def fit_level_ticks(axes: Any, ticks: Sequence[tuple[float, str]]) -> None:
    """As many as can be read: level, wrapped, slanted or upright."""
    low, high = axes.get_xlim()
    ticks = [tick for tick in ticks if low <= tick[0] <= high]
    for stride in range(math.ceil(len(ticks) / _MOST_LEVELS) or 1, len(ticks) + 1):
        values, labels = zip(*ticks[::stride])
        places = axes.transData.transform([(value, 1) for value in values])[:, 0]
        for texts, style in _level_styles(labels, np.abs(np.diff(places)).min(initial=axes.bbox.width)):
            axes.set_xticks(values, texts, **style)
            return
