"""Figures as PNG, SVG or PDF."""

import io
import math
import textwrap
from typing import Any

from glimpy.render.cells import printable
from glimpy.render.fonts import fonts_for
from glimpy.render.matplotlib_settings import borrowed
from glimpy.render.panel_layout import short_key
from glimpy.render.plot_of_effects import draw_spread, draw_surface, label_levels
from glimpy.results import Figure, Limits, Panel

FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv"
_MANY_POINTS, _MANY_LEVELS, _LONGEST_KEY = 2000, 60, 34


def plot_bytes(figure: Figure, file_format: str) -> bytes:
    count = len(figure.panels)
    across = min(math.ceil(math.sqrt(count)), 3)
    down = -(-count // across)
    families = list(fonts_for(figure).families)
    with borrowed():
        import matplotlib
        from matplotlib.figure import Figure as Canvas

        matplotlib.rcParams["font.family"] = families
        width, height = (7, 4.6) if count == 1 else (4.75 * across, 3.6 * down)
        size = figure.size
        inches = size.width or width, size.height or height * (size.width or width) / width
        canvas = Canvas(figsize=inches, layout="constrained")
        if figure.title:
            canvas.suptitle(printable(figure.title))
        for index, panel in enumerate(figure.panels):
            axes = canvas.add_subplot(down, across, index + 1)
            if panel.surface:
                draw_surface(axes, panel, panel.surface)
            else:
                _draw(axes, panel)
            title = printable(panel.title)
            axes.set_title(textwrap.fill(title, 60 if count == 1 else 36, max_lines=3) if panel.spread else title)
        saved = io.BytesIO()
        canvas.savefig(
            saved,
            format=file_format,
            dpi=size.dpi or 130,
            metadata={"Software" if file_format == "png" else "Creator": "glimpy"},
        )
    return saved.getvalue()


def _label_log_axis(axis: Any, limits: Limits) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

    low, high = limits or axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]))
        axis.set_minor_locator(NullLocator())
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if high < 20 * low else (1, 2, 5) if high < 1000 * low else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _draw(axes: Any, panel: Panel) -> None:
    keys: dict[str, Any] = {}
    is_dense = len(panel.x_ticks) > _MANY_LEVELS
    for series in panel.series:
        colour, many = _COLOURS[series.colour % len(_COLOURS)], len(series.x) > _MANY_POINTS
        if series.style == "band":
            axes.fill_between(series.x, series.y, series.upper, color=colour, alpha=0.16, linewidth=0)
        elif series.style == "intervals":
            axes.vlines(series.x, series.y, series.upper, color=colour, linewidth=0.5 if is_dense else 1.4, alpha=0.6)
        elif series.style == "guide":
            axes.plot(series.x, series.y, color="0.45", linewidth=1, linestyle="--")
        else:
            points = {
                "linestyle": "",
                "marker": _MARKERS[series.colour % len(_MARKERS)],
                "markersize": 2 if many or is_dense else 5,
                "alpha": 0.3 if many else 0.85,
            }
            # Once the colours have all been used, lines are dashed.
            line = {"linestyle": "--" if panel.spread and series.colour >= len(_COLOURS) else "-"}
            (artist,) = axes.plot(
                series.x, series.y, color=colour, rasterized=many, **(points if series.style == "points" else line)
            )
            if series.label:
                keys.setdefault(printable(series.label), artist)
    for index, (x, y, text) in enumerate(sorted(panel.marks)):
        axes.annotate(
            printable(text), (x, y), xytext=(5, -9 if index % 2 else 3), textcoords="offset points", fontsize=8
        )
    if panel.log_x:
        axes.set_xscale("log")
        _label_log_axis(axes.xaxis, panel.x_limits)
    if panel.log_y:
        axes.set_yscale("log")
        _label_log_axis(axes.yaxis, panel.y_limits)
    if panel.x_ticks and not panel.spread:
        axes.set_xticks([value for value, _ in panel.x_ticks], [printable(label) for _, label in panel.x_ticks])
    if panel.x_limits:
        axes.set_xlim(panel.x_limits)
    if panel.y_limits:
        axes.set_ylim(panel.y_limits)
    axes.set(xlabel=printable(panel.x_label), ylabel=printable(panel.y_label))
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_axisbelow(True)
    axes.grid(color="0.92")
    if panel.spread:
        draw_spread(axes, panel.spread, bool(panel.x_ticks), _COLOURS)
        if panel.x_ticks:
            label_levels(axes, panel)
    if 0 < len(keys) <= 20:
        names, size = ([short_key(key, _LONGEST_KEY) for key in keys], 8) if panel.spread else (list(keys), None)
        axes.legend(keys.values(), names, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=size)
