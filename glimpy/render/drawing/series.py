"""The points, lines and bands of a panel, and their keys."""

from collections.abc import Sequence
from typing import Any

from glimpy.render.drawing import styles
from glimpy.render.drawing.lettering import type_size
from glimpy.results import Panel, Series

_SOME_POINTS, _MANY_POINTS, _MANY_LEVELS = 150, 2000, 60
_FEW_BANDS = 2


def _line_style(series: Series, panel: Panel) -> dict[str, Any]:
    """The first line is solid, whatever its colour."""
    colours = sorted({own.colour for own in panel.series if own.style == "line"})
    return styles.dashes(colours.index(series.colour))


def _point_style(series: Series, panel: Panel) -> dict[str, Any]:
    """The more there are, the smaller and fainter."""
    count = sum(len(own.x) for own in panel.series if own.style == "points")
    is_dense = count > _MANY_POINTS or len(panel.x_ticks) > _MANY_LEVELS
    # Beside a line, a crowd of points steps back, so that the line shows in grey.
    opacity = 0.3 if count > _MANY_POINTS else 0.4 if any(own.style == "line" for own in panel.series) else 0.8
    shrinking = 0.45 if is_dense else 0.7 if count > _SOME_POINTS else 1
    return styles.marker(series.colour) | {
        "linestyle": "",
        "markersize": type_size("lines.markersize") * shrinking,
        "markeredgewidth": type_size("lines.markeredgewidth") * shrinking,
        "alpha": opacity if count > _SOME_POINTS else 1,
        "zorder": 2.1 if count <= _SOME_POINTS else 1.9,
    }


def draw_series(axes: Any, series: Series, panel: Panel) -> None:
    x, y, thickness = series.x, series.y, type_size("lines.linewidth")
    # A vector file with every one of many marks would be too large to open.
    is_image = len(x) > _MANY_POINTS and series.style in ("points", "ticks", "band")
    common = {"color": styles.colour(series.colour), "rasterized": is_image}
    if series.style == "band":
        is_crowded = sum(own.style == "band" for own in panel.series) > _FEW_BANDS
        axes.fill_between(x, y, series.upper, alpha=0.11 if is_crowded else 0.17, linewidth=0, **common)
    elif series.style == "intervals":
        axes.vlines(x, y, series.upper, linewidth=thickness * (0.35 if len(x) > _MANY_LEVELS else 0.8), **common)
    elif series.style == "guide":
        axes.plot(x, y, zorder=1.8, **styles.GUIDE)
    elif series.style == "faint":
        axes.plot(x, y, color="0.75", linewidth=0.5 * thickness, zorder=1.7)
    elif series.style == "ticks":
        length = type_size("lines.markersize") * (0.5 if is_image else 1)
        axes.plot(x, y, "|", markersize=length, markeredgewidth=0.3 * thickness, alpha=0.8, **common)
    elif series.style == "points":
        axes.plot(x, y, **_point_style(series, panel), **common)
    else:
        axes.plot(x, y, **_line_style(series, panel), **common)


def _key(members: Sequence[Series], panel: Panel) -> Any:
    from matplotlib.lines import Line2D

    style: dict[str, Any] = {"linestyle": ""}
    for series in members:
        if series.style == "points":
            style |= styles.marker(series.colour)
        elif series.style == "line":
            style |= _line_style(series, panel)
    return Line2D([], [], color=styles.colour(members[0].colour), **style)


def keys_of(panel: Panel) -> dict[str, Any]:
    """For each label, the marker and the line that it stands for. A series with no label shares that of its colour."""
    labelled = {series.label: series.colour for series in panel.series if series.label and series.style != "guide"}
    return {
        label: _key([own for own in panel.series if own.colour == colour and own.label in (label, "")], panel)
        for label, colour in labelled.items()
    }
