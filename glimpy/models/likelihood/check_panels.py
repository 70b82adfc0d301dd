"""The diagnostic plots of $CHECK for the likelihood models: residual plots, Normal Q-Q plots and rootograms."""

import math

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special
from glimpy.results import Column, Panel, Series, Table

MOST_PANELS = 9
_MOST_BARS = 40
_TIED = 1e-9
"""Values with a smaller relative difference are the same but for rounding."""
_MOST_BINS = 12
_LEAST_IN_A_BIN = 8
_COUNTS_SHOWN = 0.995
"""The rootogram stops at this quantile of the counts, so that one outlier does not squash it."""


def equal_bins(x: Floats, weights: Floats, most: float) -> Ints:
    """Numbers each unit with one of up to `most` bins of about equal weight. Tied values of x share a bin."""
    values, ties = np.unique(x, return_inverse=True)
    ties = np.append(0, np.cumsum(~np.isclose(values[1:], values[:-1], rtol=_TIED, atol=0)))[ties]
    sizes = np.bincount(ties, weights)
    bins = (most * (np.cumsum(sizes) - sizes / 2) / sizes.sum()).astype(int)
    return np.asarray(np.unique(bins, return_inverse=True)[1][ties])


def observations_at(fit: Fit, units: Ints) -> Floats:
    """Returns the number of observations that each unit's point stands for."""
    frame = fit.frame
    return (frame.stated_weights if frame.model.counts_cases else frame.multiplicities)[units]


def trend(x: Floats, y: Floats, weights: Floats, observations: float) -> list[Series]:
    """Returns a line through the binned means of y, if there are enough observations for three bins."""
    if (count := round(observations)) < 3 * _LEAST_IN_A_BIN:
        return []
    bins = equal_bins(x, weights, min(_MOST_BINS, count // _LEAST_IN_A_BIN))
    across, up = (np.bincount(bins, weights * values) / np.bincount(bins, weights) for values in (x, y))
    return [Series(across, up, "line", colour=1)] if len(across) > 1 else []


def level_line(x: Floats, height: float = 0.0) -> Series:
    return Series(np.array([x.min(), x.max()]), np.full(2, height), "guide")


def marked(
    x: Floats, y: Floats, rows: Ints, extremity: Floats, extra: list[Series], labels: tuple[str, str, str]
) -> Panel:
    """Returns a scatter plot in which the three most extreme units are numbered."""
    marks = [(float(x[i]), float(y[i]), f"unit {rows[i] + 1}") for i in np.argsort(-extremity)[:3]]
    return Panel([Series(x, y), *extra], *labels, marks=marks)


def against(fit: Fit, x: Floats, residuals: Floats, x_label: str, y_label: str) -> list[Panel]:
    """Plots residuals against x, with their trend; or nothing, if fewer than two units have both."""
    rows = np.flatnonzero(fit.frame.is_used & np.isfinite(residuals) & np.isfinite(x))
    x, y = x[rows], residuals[rows]
    labels = x_label, y_label, f"Residuals against {x_label}"
    if len(rows) < 2:
        return []
    counts = observations_at(fit, rows)
    line = trend(x, y, counts * fit.frame.precisions[rows], counts.sum())
    return [marked(x, y, rows, np.abs(y), [level_line(x), *line], labels)]


def normal_plot(fit: Fit, residuals: Floats) -> list[Panel]:
    """Returns a Normal Q-Q plot. A unit's plotting position is the middle of its share of the weight, so that a table
    of frequencies is drawn as its cases would be."""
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
    """Randomised quantile residuals (Dunn and Smyth, 1996): Φ⁻¹(u), with u uniform between P(Y < y) and P(Y ≤ y)."""
    return np.asarray(special.ndtri(up_to if uniforms is None else below + uniforms * (up_to - below)))


def rootogram(fit: Fit, digits: int) -> tuple[Panel, Table]:
    """The hanging rootogram (Tukey, 1977; Kleiber and Zeileis, 2016), of observed and expected frequencies. Where there
    are many counts, 0 keeps a bar of its own and the rest are grouped."""
    y, weights = fit.frame.used(fit.frame.response), fit.frame.used(fit.frame.prior)
    top = math.ceil(np.quantile(y, _COUNTS_SHOWN, method="higher"))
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
