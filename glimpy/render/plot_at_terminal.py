"""Figures drawn with the characters of a terminal.

uniplot draws the marks. The axes are ours, because its labels are rounded until they are wrong.
"""

import math
import sys
import textwrap
from collections.abc import Sequence

import numpy as np
from rich.cells import cell_len, set_cell_size
from uniplot import plot_to_string

from glimpy.render.cells import printable
from glimpy.render.panel_layout import Layout, arranged, filled, short_key, shortened, side_by_side
from glimpy.render.plot_in_characters import Axis
from glimpy.render.plot_of_levels import forest_lines, has_few_levels, level_lines, spread_lines, spread_rows
from glimpy.results import AtRisk, Figure, Panel, Series

_COLOURS = {"blue": 34, "red": 31, "green": 32, "magenta": 35, "cyan": 36}
_SYMBOLS = "ox+#@%&$"
_AXIS_LINES, _FEW_ROWS, _MOST_NAMED = 2, 13, 20


def plot_text(figure: Figure, columns: int, rows: int, colour: bool) -> str:
    panels = figure.panels
    footnote = _footnote(panels, max(columns, 20))
    heading = textwrap.wrap(printable(figure.title), max(columns, 20))
    plain = [_is_plain(panel, colour) for panel in panels]

    def captions(width: int) -> list[tuple[list[str], list[str]]]:
        return [(_above(panel, width), _below(panel, width, colour, p)) for panel, p in zip(panels, plain)]

    def frame_lines(width: int) -> int:
        above, below = zip(*captions(width))
        bars = max((len(spread_rows(p.spread)) for p in panels if p.spread and not has_few_levels(p)), default=0)
        return max(map(len, above)) + _AXIS_LINES + max(map(len, below)) + bars

    if len(panels) == 1:
        layout = Layout(1, max(columns, 20), max(6, min(rows - 8, 16)))
    else:
        layout = arranged(len(panels), columns, rows - len(heading) - len(footnote), frame_lines)
    blocks = []
    for panel, is_plain, (above, below) in zip(panels, plain, captions(layout.width)):
        if panel.forest:
            blocks.append([*above, *forest_lines(panel, panel.forest, layout.width, _has_blocks())])
        elif panel.at_risk:
            blocks.append([*above, *_survival_lines(panel, panel.at_risk, layout, colour, is_plain), *below])
        elif has_few_levels(panel):
            blocks.append([*above, *level_lines(panel, min(layout.width, 80), _has_blocks())])
        elif curves := _curves(panel):
            axes = _axes(panel, curves, layout) if len(panels) > 1 else _roomy_axes(panel, curves, layout)
            *marks, ruler, numbers = _drawn(curves, *axes, colour, is_plain, panel.spread is not None)
            bars = _bars(panel, axes[0], ruler.index("+"), colour, is_plain)
            blocks.append([*above, *marks, ruler, numbers, *bars, *below])
        else:
            blocks.append(textwrap.wrap(f"{printable(panel.title)}: nothing to draw", layout.width))
    return "\n".join([*heading, side_by_side(blocks, layout), *footnote])


def _footnote(panels: Sequence[Panel], width: int) -> list[str]:
    """What the panels point out. If all have marks, only those that differ from the first are named."""
    marks = [", ".join(text for _, _, text in panel.marks) for panel in panels]
    common = marks[:1] if all(marks) else []
    others = [f"in {p.title or p.x_label}, {own}" for p, own in zip(panels, marks) if own and own not in common]
    return textwrap.wrap(printable("of note: " + "; ".join(common + others)), width) if any(marks) else []


def _colour(series: Series) -> str:
    return (
        "cyan"
        if series.style in ("guide", "faint", "band", "intervals")
        else list(_COLOURS)[series.colour % len(_COLOURS)]
    )


def _curves(panel: Panel) -> list[Series]:
    """Each edge of a band as a line of its own, on the scales of the axes; points last, to lie on top."""
    curves = []
    on_top = ("points", "line") if panel.spread else ("points",)
    # The edges of several bands could not be told apart.
    is_crowded = bool(panel.spread or panel.at_risk) and sum(series.upper is not None for series in panel.series) > 1
    shown = [own for own in panel.series if own.style != "ticks" and not (is_crowded and own.upper is not None)]
    for series in sorted(shown, key=lambda series: series.style in on_top):
        for y in (series.y,) if series.upper is None else (series.y, series.upper):
            x, y = np.log10(series.x) if panel.log_x else series.x, np.log10(y) if panel.log_y else y
            if (drawn := np.isfinite(x) & np.isfinite(y)).any():
                curves.append(series._replace(x=x[drawn].astype(float), y=y[drawn].astype(float)))
    return curves


def _groups(curves: list[Series]) -> dict[str, Series]:
    return {series.label: series for series in curves if series.label}


def _has_blocks() -> bool:
    return "utf" in (getattr(sys.stdout, "encoding", "") or "utf").lower()


def _is_plain(panel: Panel, colour: bool) -> bool:
    """Without colour, only different characters can tell the series apart."""
    return not _has_blocks() or (not colour and len(_curves(panel)) > 1)


def _roomy_axes(panel: Panel, curves: list[Series], layout: Layout) -> tuple[Axis, Axis]:
    across = Axis.covering([c.x for c in curves], max(20, min(layout.width - 16, 70)), panel.log_x, panel.x_limits)
    return across, Axis.covering([c.y for c in curves], layout.height, panel.log_y, panel.y_limits)


def _axes(panel: Panel, curves: list[Series], layout: Layout) -> tuple[Axis, Axis]:
    """With their labels, they keep within the layout's width and height."""
    xs, ys = [curve.x for curve in curves], [curve.y for curve in curves]
    if layout.height < _FEW_ROWS and not panel.y_limits:
        up = Axis.by_rows(ys, layout.height, panel.log_y)
    else:
        up = Axis.covering(ys, layout.height - 1, panel.log_y, panel.y_limits)
    room = max(layout.width - max(map(len, up.labels)) - len("  +") - 1, 12)
    about = min(room // 5, 7)
    overhang = len(Axis.covering(xs, room, panel.log_x, panel.x_limits, about).labels[-1]) // 2
    return Axis.covering(xs, max(room - overhang, 10), panel.log_x, panel.x_limits, about), up


def _survival_lines(panel: Panel, table: AtRisk, layout: Layout, colour: bool, plain: bool) -> list[str]:
    """The curves, and the numbers at risk under the ticks. If those would touch, some are left out."""
    names, cells = [shortened(printable(name), layout.width // 5) for name in table.names], table.cells()
    up = Axis(np.linspace(0, 1, 6), max(layout.height // 5, 1), False)
    widest = max(map(len, [*Axis(table.times, 1, False).labels, *(cell for row in cells for cell in row)]))
    margin = len(" 0.2 +")
    indent = max(max(map(cell_len, names), default=0) + 3 + widest // 2 - margin, 0)
    room, gaps = min(layout.width - indent - margin - widest // 2 - 1, 70), len(table.times) - 1
    step = max(room // gaps, 1)
    stride = math.ceil((widest + 1) / step)
    across = Axis(table.times, step, False)
    *marks, _, _ = _drawn(_curves(panel), across, up, colour, plain, True)

    def spaced(texts: Sequence[str], name: str = "") -> str:
        line = f" {name}"
        for place, text in list(enumerate(texts))[::stride]:
            line = set_cell_size(line, indent + margin + place * step - len(text) // 2) + text
        return line

    ruler = across.ruler(indent + margin)[0]
    listed = [" number at risk", *(spaced(row, name) for name, row in zip(names, cells))] if cells else []
    return [*(" " * indent + line for line in marks), ruler, spaced(across.labels), *listed]


def _has_many_levels(panel: Panel) -> bool:
    return bool(panel.x_ticks) and not has_few_levels(panel)


def _above(panel: Panel, width: int) -> list[str]:
    if panel.forest:
        return textwrap.wrap(printable(panel.title), width)
    labels = f"{panel.y_label} against {panel.x_label}"
    if len(labels) > width:
        labels = f"{panel.y_label} vs {panel.x_label}"
    if has_few_levels(panel):
        labels = f"{panel.y_label} by {' and '.join(filter(None, (panel.x_label, panel.legend_title)))}"
    if panel.spread:
        is_pooled = panel.spread.groups is not None and len(spread_rows(panel.spread)) < len(panel.spread.groups)
        labels = f"{panel.y_label}{' by level number' * _has_many_levels(panel)}; bars: {panel.spread.label}"
        labels += " of all groups" * (is_pooled and not has_few_levels(panel))
        labels = labels if panel.x_ticks else labels.replace(";", f" vs {panel.x_label};", 1)
    return [line for words in (panel.title, labels) for line in textwrap.wrap(printable(words), width)]


def _key(series: Series, colour: bool, plain: bool) -> str:
    symbol = "█" if colour and not plain else _SYMBOLS[series.colour % len(_SYMBOLS)]
    return _painted(symbol, series, colour)


def _painted(text: str, series: Series, colour: bool) -> str:
    return f"\x1b[{_COLOURS[_colour(series)]}m{text}\x1b[0m" if colour else text


def _bars(panel: Panel, across: Axis, margin: int, colour: bool, plain: bool) -> list[str]:
    """A group's line has its colour or its symbol."""
    lines = spread_lines(panel.spread, across, _has_blocks()) if panel.spread else []
    if len(lines) < 2:
        return [" " * margin + line for line in lines]
    groups = (series for series in panel.series if series.label)
    return [
        " " * (margin - 2) + (f"{_key(own, colour, plain)} " if plain else "  ") + _painted(line, own, colour)
        for own, line in zip(groups, lines)
    ]


def _below(panel: Panel, width: int, colour: bool, plain: bool) -> list[str]:
    if has_few_levels(panel):
        return []

    def named(label: str) -> str:
        return short_key(printable(label), width - 6) if panel.spread else printable(label)

    keys = [f"{_key(series, colour, plain)} {named(label)}" for label, series in _groups(_curves(panel)).items()]
    ticks = [f"{value:g} {named(label)}" for value, label in panel.x_ticks if label != f"{value:g}"]
    # The table of effects has them in the same order.
    ticks = [] if panel.spread and len(ticks) > _MOST_NAMED else ticks
    keys = [f"{printable(panel.legend_title)}:", *keys] if keys and panel.legend_title else keys
    return [*filled(ticks, ", ", width), *filled(keys, "   ", width), *textwrap.wrap(printable(panel.note), width)]


def _drawn(curves: list[Series], across: Axis, up: Axis, colour: bool, plain: bool, marks_lines: bool) -> list[str]:
    groups = _groups(curves)
    # A line with no data around it can stand out from its band.
    marked = ("points", "line") if marks_lines else ("points",)
    symbols = [
        _SYMBOLS[s.colour % len(_SYMBOLS)] if groups.get(s.label, s) is s and (s.label or s.style in marked) else "."
        for s in curves
    ]
    drawn = plot_to_string(
        ys=[curve.y for curve in curves],
        xs=[curve.x for curve in curves],
        lines=[curve.style not in ("points", "intervals") for curve in curves],
        color=[_colour(curve) for curve in curves] if colour else False,
        width=across.cells,
        height=up.cells,
        **dict(zip(("x_min", "x_max", "y_min", "y_max"), (*across.edges, *up.edges))),
        x_labels=False,
        y_labels=False,
        x_gridlines=[],
        y_gridlines=[],
        character_set="ascii" if plain else "block",
        force_ascii_characters=symbols,
    )
    rows = [line[1 : line.rindex("│")] for line in drawn.splitlines() if line.startswith("│")]
    return across.frame(up, rows).split("\n")
