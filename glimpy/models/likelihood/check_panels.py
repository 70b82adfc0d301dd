"""The diagnostic plots of $CHECK: residual plots, binned residuals, Normal Q-Q plots and rootograms."""

import math

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import CATEGORIES
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import special
from glimpy.results import Column, Panel, Series, Table

MOST_PANELS = 9
QUANTILE_RESIDUAL = "quantile residual"
_MOST_BARS = 40
_TIED = 1e-9
"""Values with a smaller relative difference are the same but for rounding."""
_MOST_BINS = 12
_LEAST_IN_A_BIN = 8
_COUNTS_SHOWN = 0.995
"""The rootogram stops at this quantile of the counts, so that one outlier does not squash it."""
_SPARSE_SHARE, _FEWEST_FOR_STRIPES = 0.2, 30
"""Ordinary residuals form stripes where this share of the responses is at an end of its range, as it is for Poisson
counts with a mean under 1.6. A smaller number of observations shows no stripes."""
_MOST_BINNED, _VARIANCE_IN_A_BIN = 40, 3.0
"""The total of a bin with this variance, such as 12 even chances or 3 rare events, is roughly Normal."""
_SKEWED = 10
"""Positive predictions go on a log axis if the greatest is this many times their median."""


def tied_ranks(x: Floats) -> Ints:
    """Ranks from 0, with no gaps. Values that are the same but for rounding share a rank."""
    values, ties = np.unique(x, return_inverse=True)
    return np.asarray(np.append(0, np.cumsum(~np.isclose(values[1:], values[:-1], rtol=_TIED, atol=0)))[ties])


def equal_bins(x: Floats, weights: Floats, most: float) -> Ints:
    """Numbers each unit with one of up to `most` bins of about equal weight. Tied values of x share a bin."""
    ties = tied_ranks(x)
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


def is_binary(frame: Frame) -> bool:
    has_trials = frame.family.has_trials or frame.model.error.trials is not None
    return has_trials and bool(np.all(frame.used(frame.totals) == 1) and np.isin(frame.used(frame.y), (0, 1)).all())


def is_sparse(fit: Fit) -> bool:
    """Whether so many responses are at an end of their range that ordinary residuals would form stripes."""
    frame = fit.frame
    ends = (0, 1) if frame.model.error.trials else frame.family.mean_range
    share = np.average(np.isin(frame.used(frame.y), ends), weights=frame.used(frame.multiplicities))
    return bool(share == 1 or (share >= _SPARSE_SHARE and frame.observations >= _FEWEST_FOR_STRIPES))


def predictions(fit: Fit) -> Floats:
    """Each unit's mean, or its probability of the last category, with any random effects at 0.

    Estimated random effects are shrunk, so residuals would rise with a fitted value that included them.
    """
    frame = fit.frame
    if fit.model.all_random or fit.model.error.name in CATEGORIES:
        return fit.equation.estimates(frame.data, frame.offsets, fit.outcomes()[-1])
    return fit.fitted_values / frame.totals


def name_of_predictions(fit: Fit) -> str:
    if fit.model.error.name in CATEGORIES:
        return "chance of the last category"
    if fit.model.masses:
        return "mean over the masses"
    return "fixed-effect prediction" if fit.model.all_random else "fitted value"


def on_suitable_axis(panel: Panel, x: Floats) -> Panel:
    """Gives the panel a log axis if a few large values of x would squash the rest."""
    x = x[np.isfinite(x)]
    return panel._replace(log_x=bool(x.min() > 0 and x.max() > _SKEWED * np.median(x)))


def binned_residuals(fit: Fit, x: Floats, variances: Floats, x_label: str) -> list[Panel]:
    """Plots observed less fitted totals, in standard errors, for bins of x (Gelman and Hill, 2007). The bins hold equal
    information. `variances` are those of the responses at a prior weight of 1."""
    frame, differences = fit.frame, fit.frame.response - fit.fitted_values
    rows = frame.units_of(np.arange(frame.count))
    rows = rows[np.isfinite(x[rows] + differences[rows]) & (variances[rows] > 0)]
    if len(rows) < 2:
        return []
    x, weights = x[rows], frame.prior[rows]
    variances = weights * variances[rows] * (frame.multiplicities[rows] if frame.model.is_sampled else 1)
    most = min(_MOST_BINNED, math.isqrt(frame.observations))
    if frame.family.discrete or frame.model.error.trials:
        most = min(most, max(round(variances.sum() / _VARIANCE_IN_A_BIN), 3))
    if not (bins := equal_bins(x, variances, most)).any():
        return []
    across = np.bincount(bins, variances * x) / np.bincount(bins, variances)
    up = np.bincount(bins, weights * differences[rows]) / np.sqrt(np.bincount(bins, variances))
    series = [Series(across, up), *(level_line(across, height) for height in (-2, 0, 2))]
    return [on_suitable_axis(Panel(series, x_label, "binned residual", "Binned residuals, with 95% limits"), across)]


def sparse_panels(fit: Fit, variances: Floats, residuals: Floats | None) -> list[Panel]:
    """The plots for binary data and rare counts: of binned residuals, and of the quantile `residuals` if it has any."""
    x, x_label = predictions(fit), name_of_predictions(fit)
    panels = binned_residuals(fit, x, variances, x_label)
    if residuals is None:
        return panels
    scatter = [on_suitable_axis(own, own.series[0].x) for own in against(fit, x, residuals, x_label, QUANTILE_RESIDUAL)]
    return [*panels, *scatter, *normal_plot(fit, residuals)]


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
    return [against_normal_scores(residuals[rows], observations_at(fit, rows) * fit.frame.precisions[rows], rows)]


def against_normal_scores(y: Floats, weights: Floats, rows: Ints) -> Panel:
    """Plots sorted quantile residuals, of the units in these `rows`."""
    scores = special.ndtri((np.cumsum(weights) - weights / 2) / weights.sum())
    diagonal = np.array([scores.min(), scores.max()])
    labels = "Normal score", QUANTILE_RESIDUAL, "Normal plot"
    return marked(scores, y, rows, np.abs(y), [Series(diagonal, diagonal, "guide")], labels)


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
