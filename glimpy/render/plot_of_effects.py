"""What the picture of an effect has besides its series, in a file: the spread of the data, or a surface."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from glimpy.render.cells import printable
from glimpy.render.panel_layout import shortened
from glimpy.results import Panel, Spread, Surface

_BARS_SHARE = 0.17
"""Of the height of the axes."""
_MOST_TICKS, _LONGEST_TICK = 24, 20
_ACROSS = 48
"""The characters of tick labels that fit side by side."""


def draw_spread(axes: Any, spread: Spread, of_levels: bool, colours: Sequence[str]) -> None:
    """Bars along the foot, in room that is made for them below the series. Those of groups are stacked in colours."""
    to_axis = axes.yaxis.get_transform()
    low, high = to_axis.transform(np.array(axes.get_ylim()))
    axes.set_ylim(to_axis.inverted().transform(np.array([high - (high - low) / (1 - _BARS_SHARE), high])))
    gaps = np.diff(spread.x)
    width = 0.8 if of_levels else np.clip(0.85 * gaps.min(), gaps.sum() / 250, gaps.sum() / 25)
    # One outline for them all, since there may be thousands.
    edges = (spread.x[:, None] + width * np.array([-0.5, -0.5, 0.5, 0.5])).ravel()
    groups = (
        np.zeros((0, len(spread.x))) if spread.groups is None or len(spread.groups) > len(colours) else spread.groups
    )
    # What is left in grey belongs to no one series.
    tops = np.vstack([0 * spread.amounts, np.cumsum(groups, axis=0), spread.amounts])
    heights = np.kron(np.nan_to_num(tops / spread.amounts.max()) * _BARS_SHARE * 0.9, [0, 1, 1, 0])
    for index, (low, high) in enumerate(pairwise(heights)):
        style = {"color": "0.74", "linewidth": 0.3 * (not len(groups))}
        style |= {"color": colours[index], "alpha": 0.45} if index < len(groups) else {}
        axes.fill_between(edges, low, high, transform=axes.get_xaxis_transform(), **style)
    if not of_levels:
        axes.locator_params(axis="x", nbins=5 if np.abs(spread.x).max() > 9999 else 7)
    axes.set_xlabel(f"{axes.get_xlabel()}   (bars: {printable(spread.label)})")


def label_levels(axes: Any, panel: Panel) -> None:
    """As many as can be read."""
    ticks = panel.x_ticks[:: math.ceil(len(panel.x_ticks) / _MOST_TICKS)]
    labels = [shortened(printable(label), _LONGEST_TICK) for _, label in ticks]
    is_crowded = (max(map(len, labels)) + 1) * len(labels) > _ACROSS
    slant = {"rotation": 45 if len(labels) <= 18 else 90, "ha": "right", "rotation_mode": "anchor", "fontsize": 8}
    if len(labels) > 18:
        slant["va"] = "center"
    axes.set_xticks([value for value, _ in ticks], labels, **(slant if is_crowded else {}))
    axes.grid(False, axis="x")


def draw_surface(axes: Any, panel: Panel, surface: Surface) -> None:
    """Blue below no effect, and red above it."""
    from matplotlib.colors import CenteredNorm
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    heights = np.log(surface.heights) if panel.log_y else surface.heights
    low, high = np.nanmin(heights), np.nanmax(heights)
    levels = MaxNLocator(12).tick_values(low, high) if high - low > 1e-12 * abs(high) else low + np.array([-0.1, 0.1])
    norm = CenteredNorm(0, 1.15 * np.abs(levels).max())
    filled = axes.contourf(surface.x, surface.y, heights.T, levels, cmap="RdBu_r", norm=norm)
    axes.contour(surface.x, surface.y, heights.T, levels, colors="0.4", linewidths=0.4, linestyles="solid")
    axes.plot(
        *surface.units,
        ".",
        color="0.1",
        markersize=2 if len(surface.units[0]) > 200 else 5,
        alpha=0.35,
        rasterized=True,
    )
    antilogs = FuncFormatter(lambda value, _: f"{math.exp(value):.3g}") if panel.log_y else None
    axes.figure.colorbar(filled, ax=axes, label=printable(panel.y_label), format=antilogs)
    axes.set(xlabel=printable(panel.x_label), ylabel=printable(surface.y_label))
