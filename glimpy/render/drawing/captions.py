"""The words around a panel and on it, fitted to the room that its axes have been given."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from glimpy.render.drawing.lettering import type_size, widest, width_of, wrapped

_MOST_KEYS, _MOST_ROWS_ABOVE = 20, 3
_HANDLE, _AFTER_HANDLE, _BETWEEN_KEYS = 2.6, 0.5, 1.2
"""In ems. A key's line is long enough to show its dashes."""
_ROOM_FOR_SIDE_LEGEND = 320
_CORNERS = (("left", "bottom"), ("right", "top"), ("right", "bottom"), ("left", "top"))
_DIRECTIONS = ((1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1))
_BESIDE, _DISTANCES = 2.5, (2.5, 9, 16, 24, 34, 46)
"""From a point to its mark. One that is not beside its point is joined to it by a line."""
_DETOUR, _MOST_AVOIDED = 8, 5000
"""How much further a mark goes to keep off a point, and how many points of a series it looks out for."""


class Room(NamedTuple):
    """What belongs to a panel, across the canvas."""

    left: float
    right: float

    @property
    def width(self) -> float:
        return self.right - self.left

    def centre(self, axes: Any, width: float) -> float:
        """For something that wide, as a share of the axes: their middle, if it then stays within the room."""
        middle = min(max(axes.bbox.x0 + axes.bbox.width / 2, self.left + width / 2), self.right - width / 2)
        return float((middle - axes.bbox.x0) / axes.bbox.width)


def fit_axis_labels(axes: Any, x_label: str, y_label: str, room: Room) -> None:
    size = type_size("axes.labelsize")
    across = wrapped(x_label, room.width, size)
    axes.set_xlabel(across, x=room.centre(axes, width_of(across, size)))
    axes.set_ylabel(wrapped(y_label, axes.bbox.height, size, most_lines=4))


def _handle_length(keys: Mapping[str, Any]) -> float:
    return _HANDLE if any(key.get_linestyle() != "None" for key in keys.values()) else 1


def _legend(axes: Any, keys: Mapping[str, Any], title: str, room: float, columns: int, **place: Any) -> Any:
    """It reads across, though matplotlib fills one column at a time."""
    names = [name for column in range(columns) for name in list(keys)[column::columns]]
    legend = axes.legend(
        [keys[name] for name in names],
        ["key"] * len(names),
        title=wrapped(title, room) or None,
        ncols=columns,
        frameon=False,
        handlelength=_handle_length(keys),
        handletextpad=_AFTER_HANDLE,
        columnspacing=_BETWEEN_KEYS,
        labelspacing=0.3,
        borderpad=0,
        borderaxespad=0.4,
        **place,
    )
    # Given at the start, a name that begins with _ would have been left out.
    for text, name in zip(legend.get_texts(), names):
        text.set_text(wrapped(name, room - (_HANDLE + _AFTER_HANDLE) * type_size(), most_lines=3))
    return legend


def _columns_that_fit(keys: Mapping[str, Any], room: float) -> int:
    """The fewest that need no more rows than the most would."""
    names = [wrapped(name, math.inf) for name in keys]
    extra = (_handle_length(keys) + _AFTER_HANDLE + _BETWEEN_KEYS) * type_size()
    for columns in range(len(names), 1, -1):
        if sum(widest(names[own::columns]) + extra for own in range(columns)) <= room + _BETWEEN_KEYS * type_size():
            rows = math.ceil(len(names) / columns)
            if columns == math.ceil(len(names) / rows):
                return columns
    return 1


def fit_legend(axes: Any, keys: Mapping[str, Any], title: str, room: Room) -> float:
    """Above the axes, or beside them if it is long and they are wide. Returns the height that it takes above them."""
    if not 0 < len(keys) <= _MOST_KEYS:
        return 0.0
    columns = _columns_that_fit(keys, room.width)
    if len(keys) > _MOST_ROWS_ABOVE * columns and room.width >= _ROOM_FOR_SIDE_LEGEND:
        _legend(axes, keys, title, 0.33 * room.width, 1, loc="upper left", bbox_to_anchor=(1, 1), alignment="left")
        return 0.0
    legend = _legend(axes, keys, title, room.width, columns, loc="lower center")
    extent = legend.get_window_extent()
    legend.set_bbox_to_anchor((room.centre(axes, extent.width), 1))
    # The title keeps its height for it. Its width must not count, or it would squeeze the axes.
    legend.set_in_layout(False)
    return float(extent.height) + 0.4 * type_size()


def fit_title(axes: Any, title: str, room: Room, raised_by: float) -> None:
    size = type_size("axes.titlesize")
    text = wrapped(title, room.width, size)
    place = {"x": room.centre(axes, width_of(text, size)), "y": 1}
    if text:
        axes.set_title(text, pad=raised_by + 0.6 * size, **place)
    elif raised_by:
        # An empty title would keep no room.
        axes.set_title(" ", pad=raised_by, fontsize=1, **place)


def place_note(axes: Any, note: str) -> None:
    """In the first corner that no line passes through."""
    text = axes.text(0, 0, wrapped(note, 0.9 * axes.bbox.width), transform=axes.transAxes, in_layout=False)
    lines = [line.get_path().transformed(line.get_transform()) for line in axes.lines if line.get_linestyle() != "None"]
    for across, up in (*_CORNERS, _CORNERS[0]):
        text.set(ha=across, va=up, position=(0.03 if across == "left" else 0.97, 0.03 if up == "bottom" else 0.97))
        if not any(line.intersects_bbox(text.get_window_extent().padded(2), filled=False) for line in lines):
            return
    text.set_bbox({"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1})


def _places_for_mark(x: float, y: float, width: float, height: float) -> Iterator[tuple[float, Any]]:
    from matplotlib.transforms import Bbox

    for distance in _DISTANCES:
        for across, up in _DIRECTIONS:
            left, bottom = x + across * distance + (across - 1) * width / 2, y + up * distance + (up - 1) * height / 2
            yield distance, Bbox.from_bounds(left, bottom, width, height)


def place_marks(axes: Any, marks: Sequence[tuple[float, float, str]]) -> None:
    """Each as near to its point as it can be, within the axes and clear of the other marks and their points."""
    from matplotlib.transforms import Bbox

    marks = [mark for mark in marks if math.isfinite(mark[0] + mark[1])]
    points = [axes.transData.transform(mark[:2]) for mark in marks]
    taken, inside = [Bbox([point - 2, point + 2]) for point in points], axes.bbox.padded(-1)

    data = np.vstack([np.empty((0, 2)), *(line.get_xydata()[:_MOST_AVOIDED] for line in axes.lines)])
    data = axes.transData.transform(data)

    def cost(distance: float, box: Any) -> tuple[bool, int, float]:
        covered = np.all((data > box.min - _BESIDE) & (data < box.max + _BESIDE), axis=1).sum()
        is_inside = inside.contains(*box.min) and inside.contains(*box.max)
        return not is_inside, box.count_overlaps(taken), distance + _DETOUR * min(covered, 3)

    for (x, y, words), point in zip(marks, points):
        text = wrapped(words, 0.45 * axes.bbox.width, most_lines=3)
        label = axes.annotate(text, (x, y), (0, 0), textcoords="offset points", va="bottom", in_layout=False)
        places = _places_for_mark(*point, *label.get_window_extent().size)
        distance, box = min(places, key=lambda place: cost(*place))
        label.set_position(box.min - point)
        taken.append(box.padded(0.5))
        if distance > _BESIDE:
            nearest = tuple(point.clip(box.min, box.max) - point)
            line = {"arrowstyle": "-", "color": "0.5", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 2}
            axes.annotate("", (x, y), nearest, textcoords="offset points", arrowprops=line, in_layout=False)
