"""Calibration and lift plots: observed against predicted means, in bins of units with similar predictions."""

import numpy as np

from glimpy.models.after_fit.resampling.scores import Scores
from glimpy.models.fit.base import Fit
from glimpy.models.likelihood.check_panels import equal_bins
from glimpy.numeric.resampling.ranking import ranks_of
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Panel, Series

_BINS = 10


def _means(scores: Scores, order: Floats, weights: Floats, *columns: Floats) -> list[Floats]:
    """Weighted means in bins of equal weight, each of about five units or more."""
    bins = equal_bins(ranks_of(order).astype(float), weights, min(_BINS, max(scores.sums.units // 5, 3)))
    return [np.bincount(bins, weights * values) / np.bincount(bins, weights) for values in columns]


def _lift(scores: Scores) -> Panel:
    (own,) = scores.columns
    rates = own.expected / own.exposures, own.observed / own.exposures
    predicted, observed = _means(scores, rates[0], own.prior * own.exposures, *rates)
    places = np.arange(1.0, len(predicted) + 1)
    series = [Series(places, predicted, "line", "predicted"), Series(places, observed, "points", "observed", 1)]
    ticks = [(place, f"{place:.0f}") for place in places.tolist()]
    return Panel(series, "groups of equal exposure, by predicted rate", "rate", "Lift", x_ticks=ticks)


def calibration_panel(fit: Fit, scores: Scores) -> Panel | None:
    """None if a prediction is infinite, or if the responses are not known."""
    if not (fit.scores_means and all(np.isfinite(own.expected).all() for own in scores.columns)):
        return None
    if scores.is_rate and fit.model.offset:
        return _lift(scores)
    response, is_one, series = fit.frame.data[fit.model.response or ""], len(scores.columns) == 1, []
    for place, own in enumerate(scores.columns):
        if is_one or own.expected.any():
            x, y = _means(
                scores, own.keys if fit.takes_times else own.expected, own.weights, own.expected, own.observed
            )
            series.append(Series(x, y, "points", "" if is_one else response.label(place), place))
    values = np.concatenate([values for own in series for values in (own.x, own.y)])
    ends = np.array([values.min(), values.max()])
    what = "events for each unit" if fit.takes_times else "share" if scores.is_binary or not is_one else "mean"
    return Panel([Series(ends, ends, "guide"), *series], f"predicted {what}", f"observed {what}", "Calibration")
