"""The numbers at risk, under the ticks of a survival curve's axis."""

import math
from typing import Any

from glimpy.formatting import brief
from glimpy.render.drawing import styles
from glimpy.render.drawing.lettering import line_count, type_size, widest, wrapped
from glimpy.results import AtRisk

_SHARE_FOR_NAMES = 0.25
"""Of the width of the canvas."""
_KEY = 2.2
"""In ems."""
_TAG = "at risk"


def _key(axes: Any, end: Any, group: int, length: float) -> None:
    """A piece of the group's curve, to the left of the text `end`."""
    line = {"arrowstyle": "-", "shrinkA": 0, "shrinkB": 0, "capstyle": "butt", "color": styles.colour(group)}
    line |= {"linewidth": type_size("lines.linewidth"), **styles.dashes(group)}
    axes.annotate("", (0, 0.6), (-length, 0), end, "offset points", line, label=_TAG, in_layout=False)


def fit_at_risk(axes: Any, table: AtRisk) -> None:
    """If the numbers would touch, some ticks are left out with them."""
    for old in [text for text in axes.texts if text.get_label() == _TAG]:
        old.remove()
    size, (low, high), cells = type_size(), axes.get_xlim(), table.cells()
    times = [brief(time) for time in table.times]
    step = (table.times[1] - table.times[0]) / (high - low) * axes.bbox.width
    stride = math.ceil((widest([*times, *(cell for row in cells for cell in row)]) + size / 2) / step)
    shown = [place for place in range(0, len(times), stride) if table.times[place] <= high]
    axes.set_xticks(table.times[shown], [times[place] for place in shown])
    if not cells:
        return

    def write(text: str, time: float, right: float, down: float, **style: Any) -> Any:
        anchor = {"xycoords": ("data", axes.xaxis.label), "textcoords": "offset points", "annotation_clip": False}
        return axes.annotate(text, (time, 0), (right, -down), va="top", label=_TAG, **anchor, **style)

    names = [wrapped(name, _SHARE_FOR_NAMES * axes.figure.bbox.width, most_lines=3) for name in table.names]
    first, line = table.times[0], styles.LINE_SPACING * size
    key_length = _KEY * size * (len(names) > 1)
    numbers_start = -widest([row[0] for row in cells]) / 2
    left = numbers_start - (key_length and key_length + size) - widest(names) - size / 3 * any(names)
    write("Number at risk", first, left, 0.3 * line, weight="bold")
    down = 1.4 * line
    for group, (name, row) in enumerate(zip(names, cells)):
        write(name, first, left, down)
        if key_length:
            _key(axes, write(" ", first, numbers_start - 0.8 * size, down), group, key_length)
        for place in shown:
            write(row[place], table.times[place], 0, down, ha="center")
        down += line * (line_count(name) + 0.05)
