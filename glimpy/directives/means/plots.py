"""The picture of $MEANS: the first vector goes along the axis, the second gives colours, and the rest give panels."""

from collections.abc import Iterator

import numpy as np

from glimpy.directives.means.tables import Summary, families_of
from glimpy.directives.means.wording import TERM
from glimpy.directives.output.plotted_units import legend_of
from glimpy.faults import Fault
from glimpy.models.after_fit.means.estimates import Figures
from glimpy.models.fit.base import Fit
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Panel, Series

_MOST_INTERVALS = 8
"""A variate with more values than this is drawn as a curve with a band."""
_DODGE, _DODGE_ON_A_SCALE = 0.35, 0.15
"""The colours at one place on the axis are spread over this share of the least gap between places. It is less where
the places are a variate's values."""
_MOST_PANELS = 36
_MARGIN = 0.05
"""Of the range of the figures, above and below them."""


def _varying(fit: Fit, summary: Summary) -> list[Column]:
    """Survival is drawn against time, if there are several times."""
    columns = summary.leading(fit)
    varying = [column for column in columns if len(set(column.as_list())) > 1]
    return sorted(varying, key=lambda column: column.key != "time") or columns[:1]


def _fixed(fit: Fit, summary: Summary, across: Column) -> list[Column]:
    """What has one value throughout, such as the time to which survival is found. A title has to say it."""
    columns = (column for column in summary.leading(fit) if column.key not in (across.key, TERM))
    return [column for column in columns if len(set(column.as_list())) == 1]


def _places(texts: list[str]) -> dict[str, int]:
    return {text: place for place, text in enumerate(dict.fromkeys(texts))}


def _series(x: Floats, figures: Figures, colour: int, label: str, is_curve: bool, is_joined: bool) -> Iterator[Series]:
    """Infinite limits are not drawn."""
    has_limits = np.isfinite(figures.lower) & np.isfinite(figures.upper)
    if has_limits.any():
        lower, upper = figures.lower[has_limits], figures.upper[has_limits]
        yield Series(x[has_limits], lower, "band" if is_curve else "intervals", colour=colour, upper=upper)
    known = np.isfinite(figures.estimate)
    if is_curve or is_joined:
        yield Series(x[known], figures.estimate[known], "line", label, colour)
    if not is_curve:
        yield Series(x[known], figures.estimate[known], "points", label, colour)


def _shared_limits(figures: Figures, has_guide: bool) -> tuple[float, float] | None:
    heights = np.concatenate([figures.estimate, figures.lower, figures.upper, [0.0] * has_guide])
    low, high = heights[np.isfinite(heights)].min(), heights[np.isfinite(heights)].max()
    return (low - _MARGIN * (high - low), high + _MARGIN * (high - low)) if low < high else None


def panels_of(fit: Fit, summary: Summary, has_guide: bool) -> list[Panel]:
    """Slopes have a guide at 0."""
    figures, wording, count = summary.figures, summary.wording, len(summary.figures.estimate)
    if not np.isfinite(figures.estimate).any():
        raise Fault("there is no estimate to draw", "Leave out (plot).")
    across, *others = _varying(fit, summary) or [Column("", "", [""], "text")]
    is_variate, texts = across.style == "data", wording.texts(across)
    ticks = {} if is_variate else {text: place + 1.0 for text, place in _places(texts).items()}
    x = np.asarray(across.values, float) if is_variate else np.array([ticks[text] for text in texts])
    legend, labels = legend_of(wording.heading(others[0]), wording.texts(others[0])) if others else ("", [""] * count)
    colours, gaps = _places(labels), np.diff(np.unique(x))
    is_curve = is_variate and len(gaps) >= _MOST_INTERVALS
    share = 0.0 if is_curve else _DODGE_ON_A_SCALE if is_variate else _DODGE
    dodge = share * (gaps.min() if len(gaps) else 1) / len(colours)
    in_titles = [*others[1:], *_fixed(fit, summary, across)]
    groups, titles = families_of(others[1:], count), wording.phrases(in_titles) or [""] * count
    if len(groups) > _MOST_PANELS:
        raise Fault(
            f"the picture would have {len(groups)} panels, and the most is {_MOST_PANELS}", "Name fewer factors."
        )
    panels = []
    for group in groups:
        series = [Series(np.array([x.min(), x.max()]) + np.array([-0.5, 0.5]) * (not is_variate), np.zeros(2), "guide")]
        series *= has_guide
        for label, colour in colours.items():
            rows = np.array(sorted((row for row in group if labels[row] == label), key=x.__getitem__), int)
            own, moved = Figures(*np.array(figures)[:, rows]), x[rows] + dodge * (colour - (len(colours) - 1) / 2)
            series += _series(moved, own, colour, label, is_curve, is_joined=is_variate or bool(others))
        panels.append(
            Panel(
                [one for one in series if len(one.x)],
                wording.heading(across),
                summary.caption,
                titles[group[0]],
                x_ticks=[(place, text) for text, place in ticks.items()],
                y_limits=_shared_limits(figures, has_guide) if len(groups) > 1 else None,
                legend_title=legend,
            )
        )
    return panels
