"""The picture of a validation: what happened against what was foretold, in groups of like units."""

import numpy as np

from glimpy.models.after_fit.resampling.scores import Scores
from glimpy.models.likelihood.check_panels import equal_bins
from glimpy.numeric.resampling.ranking import ranks_of
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Panel, Series

_BINS = 10


def _means(scores: Scores, order: Floats, weights: Floats, *columns: Floats) -> list[Floats]:
    """In bins of equal weight, each of some five units or more."""
    bins = equal_bins(ranks_of(order).astype(float), weights, min(_BINS, max(scores.sums.units // 5, 3)))
    return [np.bincount(bins, weights * values) / np.bincount(bins, weights) for values in columns]


def _lift(scores: Scores) -> Panel:
    forecast, exposures = scores.forecast, scores.exposures
    rates = forecast.expected[:, 0] / exposures, forecast.observed[:, 0] / exposures
    predicted, observed = _means(scores, rates[0], scores.units.prior * exposures, *rates)
    places = np.arange(1.0, len(predicted) + 1)
    series = [Series(places, predicted, "line", "predicted"), Series(places, observed, "points", "observed", 1)]
    ticks = [(place, f"{place:.0f}") for place in places.tolist()]
    return Panel(series, "groups of equal exposure, by predicted rate", "rate", "Lift", x_ticks=ticks)


def calibration_panel(scores: Scores) -> Panel | None:
    """None if a prediction is infinite."""
    if not np.isfinite(scores.forecast.expected).all():
        return None
    if scores.is_rate and scores.units.model.offset:
        return _lift(scores)
    columns, series = list(scores.calibrated()), []
    response, is_one = scores.fit.frame.data[scores.fit.model.response or ""], len(columns) == 1
    for place, (order, weights, expected, observed) in enumerate(columns):
        if is_one or expected.any():
            x, y = _means(scores, order, weights, expected, observed)
            series.append(Series(x, y, "points", "" if is_one else response.label(place), place))
    values = np.concatenate([values for own in series for values in (own.x, own.y)])
    ends = np.array([values.min(), values.max()])
    what = "events for each unit" if scores.fit.takes_times else "share" if scores.is_binary or not is_one else "mean"
    return Panel([Series(ends, ends, "guide"), *series], f"predicted {what}", f"observed {what}", "Calibration")
