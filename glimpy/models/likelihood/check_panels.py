"""The panels that the checks of several kinds of model are made of."""

import math

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special
from glimpy.results import Column, Panel, Series, Table

MOST_PANELS = 9
_MOST_BARS = 40
_SAME = 1e-9


def equal_bins(x: Floats, weights: Floats, most: float) -> Ints:
    """Each unit's bin, from 0, of up to so many with about equal weight. Units whose x is the same, but for
    rounding, share one."""
    values, ties = np.unique(x, return_inverse=True)
    ties = np.append(0, np.cumsum(~np.isclose(values[1:], values[:-1], rtol=_SAME, atol=0)))[ties]
    sizes = np.bincount(ties, weights)
    bins = (most * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)
    return np.asarray(np.unique(bins, return_inverse=True)[1][ties])


def observations_at(fit: Fit, units: Ints) -> Floats:
    """How many observations the point of each unit stands for."""
    frame = fit.frame
    return (frame.stated_weights if frame.model.counts_cases else frame.multiplicities)[units]


def trend(x: Floats, y: Floats, weights: Floats, observations: float) -> list[Series]:
    """Means in up to twelve bins, each of eight observations or more."""
    if (count := round(observations)) < 24:
        return []
    bins = equal_bins(x, weights, min(12, count // 8))
    across, up = (np.bincount(bins, weights * values) / np.bincount(bins, weights) for values in (x, y))
    return [Series(across, up, "line", colour=1)] if len(across) > 1 else []


def level_line(x: Floats, height: float = 0.0) -> Series:
    return Series(np.array([x.min(), x.max()]), np.full(2, height), "guide")


def marked(
    x: Floats, y: Floats, rows: Ints, extremity: Floats, extra: list[Series], labels: tuple[str, str, str]
) -> Panel:
    """With the numbers of the three most extreme units."""
    marks = [(float(x[i]), float(y[i]), f"unit {rows[i] + 1}") for i in np.argsort(-extremity)[:3]]
    return Panel([Series(x, y), *extra], *labels, marks=marks)


def against(fit: Fit, x: Floats, residuals: Floats, x_label: str, y_label: str) -> list[Panel]:
    """Nothing, if too few units have both."""
    rows = np.flatnonzero(fit.frame.is_used & np.isfinite(residuals) & np.isfinite(x))
    x, y = x[rows], residuals[rows]
    labels = x_label, y_label, f"Residuals against {x_label}"
    if len(rows) < 2:
        return []
    counts = observations_at(fit, rows)
    line = trend(x, y, counts * fit.frame.precisions[rows], counts.sum())
    return [marked(x, y, rows, np.abs(y), [level_line(x), *line], labels)]


def normal_plot(fit: Fit, residuals: Floats) -> list[Panel]:
    """A unit's place is the middle of its share of the weight, so a table of frequencies is drawn as its cases are."""
    rows = np.flatnonzero(fit.frame.is_used & np.isfinite(residuals))
    if len(rows) < 2:
        return []
    rows = rows[np.argsort(residuals[rows])]
    y, weights = residuals[rows], observations_at(fit, rows) * fit.frame.precisions[rows]
    scores = special.ndtri((np.cumsum(weights) - weights / 2) / weights.sum())
    diagonal = np.array([scores.min(), scores.max()])
    labels = "Normal score", "quantile residual", "Normal plot"
    return [marked(scores, y, rows, np.abs(y), [Series(diagonal, diagonal, "guide")], labels)]


def quantile_residuals(below: Floats, up_to: Floats, uniforms: Floats | None) -> Floats:
    """Dunn and Smyth's, from the chances of less than the response, and of no more."""
    return np.asarray(special.ndtri(up_to if uniforms is None else below + uniforms * (up_to - below)))


def rootogram(fit: Fit, digits: int) -> tuple[Panel, Table]:
    """Tukey's hanging one. Where there are many counts, 0 keeps a bar of its own and the rest are grouped."""
    y, weights = fit.frame.used(fit.frame.response), fit.frame.used(fit.frame.prior)
    top = math.ceil(np.quantile(y, 0.995, method="higher"))
    width = max(math.ceil(top / _MOST_BARS), 1)
    highest = np.arange(0, top + width, width, dtype=float)
    expected = np.diff([weights @ fit.cumulative(np.full(len(y), count)) for count in highest], prepend=0)
    observed = np.diff([weights @ (y <= count) for count in highest], prepend=0)
    lowest, tops = np.maximum(highest - width + 1, 0), np.sqrt(np.maximum(expected, 0))
    x, feet = (lowest + highest) / 2, tops - np.sqrt(observed)
    bars = [Series(np.full(2, at), np.array(ends), "line") for at, *ends in zip(x, tops, feet)]
    series = [
        *bars,
        Series(x, feet, label="observed, hung from expected"),
        Series(x, tops, "line", "expected", 1),
        level_line(x),
    ]
    columns = [
        Column("count", "count", lowest, "integer"),
        Column("highest", "to" if width > 1 else None, highest, "integer"),
        Column("observed", "observed", observed, "data"),
        Column("expected", "expected", expected),
    ]
    panel = Panel(series, "count", "square root of frequency", "Rootogram: bars should end near 0")
    return panel, Table("frequencies", columns, digits=digits)
