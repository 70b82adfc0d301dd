"""What the picture of an effect has besides its series, in a file: the spread of the data, or a surface."""

from itertools import pairwise
from typing import Any

import numpy as np

from glimpy.render.drawing.lettering import type_size, wrapped
from glimpy.render.drawing.styles import COLOURS
from glimpy.render.plot_in_characters import ratio_ticks, tick_label
from glimpy.results import Panel, Spread, Surface

_BARS_SHARE = 0.17
"""Of the height of the axes."""


def draw_spread(axes: Any, spread: Spread, of_levels: bool) -> None:
    """Bars along the foot, in room that is made for them below the series. Those of groups are stacked in colours,
    dark and light by turns."""
    to_axis = axes.yaxis.get_transform()
    low, high = to_axis.transform(np.array(axes.get_ylim()))
    axes.set_ylim(to_axis.inverted().transform(np.array([high - (high - low) / (1 - _BARS_SHARE), high])))
    gaps = np.diff(spread.x)
    width = 0.8 if of_levels else np.clip(0.85 * gaps.min(), gaps.sum() / 250, gaps.sum() / 25)
    # One outline for them all, since there may be thousands.
    edges = (spread.x[:, None] + width * np.array([-0.5, -0.5, 0.5, 0.5])).ravel()
    groups = (
        np.zeros((0, len(spread.x))) if spread.groups is None or len(spread.groups) > len(COLOURS) else spread.groups
    )
    # What is left in grey belongs to no one series.
    tops = np.vstack([0 * spread.amounts, np.cumsum(groups, axis=0), spread.amounts])
    heights = np.kron(np.nan_to_num(tops / spread.amounts.max()) * _BARS_SHARE * 0.9, [0, 1, 1, 0])
    for index, (low, high) in enumerate(pairwise(heights)):
        style = {"color": "0.74", "linewidth": 0.3 * (not len(groups))}
        style |= {"color": COLOURS[index], "alpha": 0.25 if index % 2 else 0.55} if index < len(groups) else {}
        axes.fill_between(edges, low, high, transform=axes.get_xaxis_transform(), **style)


def clear_ticks_beside_bars(axes: Any) -> None:
    """The bars are not on the scale of the axis."""
    ticks = axes.get_yticks()
    shares = (axes.transScale + axes.transLimits).transform([(1, tick) for tick in ticks])[:, 1]
    if len(kept := ticks[(shares > 0.9 * _BARS_SHARE) & (shares <= 1)]) > 1:
        axes.set_yticks(kept)


def draw_surface(axes: Any, panel: Panel, surface: Surface) -> None:
    """Below no effect it is blue with dashed contours, and above it red with solid ones."""
    from matplotlib.colors import CenteredNorm
    from matplotlib.ticker import MaxNLocator

    heights = np.log(surface.heights) if panel.log_y else surface.heights
    low, high = np.nanmin(heights), np.nanmax(heights)
    levels = MaxNLocator(12).tick_values(low, high) if high - low > 1e-12 * abs(high) else low + np.array([-0.1, 0.1])
    norm = CenteredNorm(0, 1.15 * np.abs(levels).max())
    filled = axes.contourf(surface.x, surface.y, heights.T, levels, cmap="RdBu_r", norm=norm)
    contours = axes.contour(
        surface.x, surface.y, heights.T, levels, colors="0.25", linewidths=0.5, negative_linestyles="dashed"
    )
    axes.plot(
        *surface.units,
        ".",
        color="0.1",
        markersize=2 if len(surface.units[0]) > 200 else 5,
        alpha=0.35,
        rasterized=True,
    )
    label = wrapped(panel.y_label, axes.bbox.height, type_size("axes.labelsize"))
    key = axes.figure.colorbar(filled, ax=axes, label=label)
    key.add_lines(contours)
    if panel.log_y:
        ratios = next(ratio_ticks(*np.exp([levels[0], levels[-1]])))
        key.set_ticks(np.log(ratios), labels=[tick_label(ratio) for ratio in ratios])
