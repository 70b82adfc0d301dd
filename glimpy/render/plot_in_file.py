"""Figures as PNG, SVG or PDF.

matplotlib lays the axes out around their labels, but does not fit the labels to the axes. So the two take turns. The
canvas has one pixel to the point until it is saved.
"""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.render.drawing import captions, styles, ticks
from glimpy.render.drawing.at_risk import fit_at_risk
from glimpy.render.drawing.captions import Room
from glimpy.render.drawing.effects import clear_ticks_beside_bars, draw_spread, draw_surface
from glimpy.render.drawing.forest import draw_forest, forest_keys
from glimpy.render.drawing.lettering import type_size, wrapped
from glimpy.render.drawing.series import draw_series, keys_of
from glimpy.render.fonts import fonts_for
from glimpy.render.matplotlib_settings import borrowed
from glimpy.results import Figure, Panel, Size

_METADATA: dict[str, dict[str, str | None]] = {
    "png": {"Software": "glimpy"},
    "svg": {"Creator": "glimpy", "Date": None},
    "pdf": {"Creator": "glimpy", "CreationDate": None},
}
"""With no dates, a second run writes the same bytes."""
FORMATS = tuple(_METADATA)
_POINTS_PER_INCH = 72
_ALONE, _AMONG_OTHERS, _NARROW, _NARROWEST, _PAGE_HEIGHT = 7, 4.75, 2.2, 1.6, 9
"""In inches: the usual widths of a panel, the least that it likes, the least that it can bear, and a page."""
_PANEL_SHAPE, _AXES_SHAPE = 0.66, 0.46
"""The usual height of a panel, and the least of its axes, as shares of its width."""
_MOST_ACROSS, _MOST_TURNS = 3, 4
_EDGE, _SMALLEST_AXES = 3, 28
"""In points."""
_SCREEN_DPI, _PRINT_DPI = 130, 300
_MOST_PIXELS, _LONGEST_SIDE = 150_000_000, 65_000


class Picture(NamedTuple):
    """It `is_crowded` if the size that was asked for is too small for all that it has to show."""

    content: bytes
    is_crowded: bool


class _Drawn(NamedTuple):
    """`height` is what the axes need, in points."""

    axes: Any
    panel: Panel
    height: float


def _panels_across(count: int, size: Size) -> int:
    usual = min(math.ceil(math.sqrt(count)), _MOST_ACROSS)
    if not (width := size.width):
        return usual
    if height := size.height:
        return max(range(1, count + 1), key=lambda n: min(width / n * _PANEL_SHAPE, height / math.ceil(count / n)))
    across = max(min(usual, int(width / _NARROW)), 1)
    is_too_tall = math.ceil(count / across) * _PANEL_SHAPE * width / across > _PAGE_HEIGHT
    return max(across, min(usual, int(width / _NARROWEST))) if is_too_tall else across


def _draw(axes: Any, panel: Panel) -> None:
    for series in panel.series:
        draw_series(axes, series, panel)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    if panel.x_limits:
        axes.set_xlim(panel.x_limits)
    elif panel.x_ticks and not panel.log_x:
        # The first and last levels have as much room as the others.
        places = sorted(place for place, _ in panel.x_ticks)
        half, (low, high) = (places[-1] - places[0]) / max(2 * len(places) - 2, 1) or 0.5, axes.dataLim.intervalx
        axes.set_xlim(min(places[0] - half, low), max(places[-1] + half, high))
    if panel.y_limits:
        axes.set_ylim(panel.y_limits)
    axes.grid(axis="y" if panel.x_ticks else "both")
    if panel.spread:
        draw_spread(axes, panel.spread, bool(panel.x_ticks))


def _drawn(axes: Any, panel: Panel, panel_width: float) -> _Drawn:
    if panel.forest:
        return _Drawn(axes, panel._replace(y_label=""), draw_forest(axes, panel, panel.forest))
    if panel.surface:
        draw_surface(axes, panel, panel.surface)
        panel = Panel((), panel.x_label, panel.surface.y_label, panel.title)
    else:
        _draw(axes, panel)
    if panel.spread:
        panel = panel._replace(x_label=f"{panel.x_label}  (bars: {panel.spread.label})".strip())
    return _Drawn(axes, panel, max(_AXES_SHAPE * panel_width, 3 * _SMALLEST_AXES))


def _fit_words(axes: Any, panel: Panel, room: Room) -> None:
    if not panel.forest:
        (ticks.fit_log_ticks if panel.log_y else ticks.fit_number_ticks)(axes.yaxis)
    if panel.spread:
        clear_ticks_beside_bars(axes)
    if panel.at_risk:
        fit_at_risk(axes, panel.at_risk)
    elif panel.x_ticks:
        ticks.fit_level_ticks(axes, panel.x_ticks)
    else:
        (ticks.fit_log_ticks if panel.log_x else ticks.fit_number_ticks)(axes.xaxis)
    captions.fit_axis_labels(axes, panel.x_label, panel.y_label, room)
    keys = forest_keys(panel.forest) if panel.forest else keys_of(panel)
    captions.fit_title(axes, panel.title, room, captions.fit_legend(axes, keys, panel.legend_title, room))


def _room(axes: Any, across: int) -> Room:
    if across == 1:
        return Room(_EDGE, axes.figure.bbox.width - _EDGE)
    return Room(axes.yaxis.get_tightbbox().x0, axes.bbox.x1)


def _height_needed(canvas: Any, drawn: list[_Drawn], across: int) -> float:
    """In points. The rows of axes are all as tall as each other."""
    rows = [drawn[start : start + across] for start in range(0, len(drawn), across)]
    words = sum(max(own.axes.get_tightbbox().height - own.axes.bbox.height for own in row) for row in rows)
    titles = sum(text.get_window_extent().height + 2 * _EDGE for text in canvas.texts)
    return float(words + titles + len(rows) * (max(own.height for own in drawn) + 2 * _EDGE))


def _settle(canvas: Any, drawn: list[_Drawn], across: int, least_height: float | None) -> None:
    """Until the axes stay where they are. Given a `least_height` in inches, the canvas grows to suit its contents."""
    for _ in range(_MOST_TURNS):
        before = np.array([own.axes.bbox.bounds for own in drawn])
        for own in drawn:
            _fit_words(own.axes, own.panel, _room(own.axes, across))
        if least_height is not None:
            canvas.set_figheight(max(least_height, _height_needed(canvas, drawn, across) / _POINTS_PER_INCH))
        canvas.get_layout_engine().execute(canvas)
        if np.allclose([own.axes.bbox.bounds for own in drawn], before, rtol=0, atol=1):
            return


def _is_crowded(canvas: Any, drawn: _Drawn) -> bool:
    whole, box = canvas.bbox.padded(1), drawn.axes.get_tightbbox()
    least_height = drawn.height / styles.LINE_SPACING if drawn.panel.forest else _SMALLEST_AXES
    is_inside = whole.contains(*box.min) and whole.contains(*box.max)
    return not (is_inside and drawn.axes.bbox.width >= _SMALLEST_AXES and drawn.axes.bbox.height >= least_height)


@contextmanager
def laid_out(figure: Figure) -> Iterator[tuple[Any, bool]]:
    """matplotlib's figure, ready to be saved, and whether it is crowded."""
    count, size, families = len(figure.panels), figure.size, fonts_for(figure).families
    across = _panels_across(count, size)
    down, width = math.ceil(count / across), size.width or (_ALONE if count == 1 else _AMONG_OTHERS * across)
    usual_height = _PANEL_SHAPE * width / across * down
    with borrowed():
        import matplotlib
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure as Canvas

        # A panel that is wide and low has the type of a smaller one.
        panel_inches = min(width / across, 2 * (size.height or math.inf) / down)
        matplotlib.rcParams.update(styles.settings(panel_inches, families))
        canvas: Any = Canvas((width, size.height or usual_height), _POINTS_PER_INCH, layout="constrained")
        FigureCanvasAgg(canvas)
        if figure.title:
            canvas.suptitle(wrapped(figure.title, canvas.bbox.width - 2 * _EDGE, type_size("figure.titlesize")))
        drawn = [
            _drawn(canvas.add_subplot(down, across, place + 1), panel, canvas.bbox.width / across)
            for place, panel in enumerate(figure.panels)
        ]
        _settle(canvas, drawn, across, None if size.height else 0 if figure.panels[0].forest else usual_height)
        canvas.set_layout_engine("none")
        for own in drawn:
            captions.place_marks(own.axes, own.panel.marks)
            if own.panel.note:
                captions.place_note(own.axes, own.panel.note)
        yield canvas, any(_is_crowded(canvas, own) for own in drawn)


def _dpi(size: Size, file_format: str, inches: tuple[float, float]) -> float:
    """In SVG and PDF it is that of any crowd of points, which is drawn as an image."""
    most = min(math.sqrt(_MOST_PIXELS / math.prod(inches)), _LONGEST_SIDE / max(inches))
    if size.dpi is None:
        return min(_PRINT_DPI if size.width or size.height or file_format != "png" else _SCREEN_DPI, math.floor(most))
    if size.dpi > most:
        message = f"at {size.dpi:g} dpi a picture of {inches[0]:.3g} by {inches[1]:.3g} inches has too many pixels"
        raise Fault(message, f"Make it smaller, or give a dpi of at most {math.floor(most)}.")
    return size.dpi


def picture_of(figure: Figure, file_format: str) -> Picture:
    saved = io.BytesIO()
    with laid_out(figure) as (canvas, is_crowded):
        dpi = _dpi(figure.size, file_format, canvas.get_size_inches())
        if file_format == "png":
            # matplotlib would drop a part of a pixel, even one that is only rounding error.
            canvas.set_size_inches(((canvas.get_size_inches() * dpi).round() + 1e-6) / dpi)
        canvas.savefig(saved, format=file_format, dpi=dpi, metadata=_METADATA[file_format])
    return Picture(saved.getvalue(), is_crowded)


def plot_bytes(figure: Figure, file_format: str) -> bytes:
    return picture_of(figure, file_format).content
