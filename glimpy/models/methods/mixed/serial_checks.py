"""$CHECK after $SERIAL: the normalised residuals, and the autocorrelation that is left in them."""

from typing import Any

import numpy as np

from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.likelihood import check_panels
from glimpy.numeric.mixed.series import Series as LinkedRows
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Panel, Series, Table

_MOST_LAGS = 12
"""This reaches a yearly season in monthly data."""
_NAME = "normalised residual"


def _autocorrelations(values: Floats, series: LinkedRows) -> tuple[Floats, Floats]:
    """Returns, for units that are 1, 2, ... places apart in a series, their mean product over the mean square, as in
    nlme's ACF; and the number of such pairs."""
    earlier, has_partner, found = series.previous, series.is_linked, list[tuple[Any, Any]]()
    while has_partner.any() and len(found) < _MOST_LAGS:
        found.append((np.mean((values * values[earlier])[has_partner]) / np.mean(values**2), has_partner.sum()))
        earlier, has_partner = series.previous[earlier], has_partner & series.is_linked[earlier]
    correlations, pairs = np.array(found).T
    return correlations, pairs


def _correlogram(lags: Floats, correlations: Floats, pairs: Floats, title: str) -> Panel:
    """The guides are two standard errors from 0, for independent residuals."""
    guides = [Series(lags, sign * 2 / np.sqrt(pairs), "guide") for sign in (-1, 0, 1)]
    return Panel([Series(lags, correlations), *guides], "lag", "autocorrelation", title)


def serial_checks(fit: Fit, series: LinkedRows, digits: int) -> Checks:
    residuals = fit.normalised_residuals
    before, pairs = _autocorrelations(fit.frame.used(fit.pearson_residuals / np.sqrt(fit.scales)), series)
    after, lags = _autocorrelations(fit.frame.used(residuals), series)[0], np.arange(1.0, len(pairs) + 1)
    rows = np.argsort(residuals)[: fit.frame.is_used.sum()]
    panels = [
        *check_panels.against(
            fit, check_panels.predictions(fit), residuals, check_panels.name_of_predictions(fit), _NAME
        ),
        check_panels.against_normal_scores(residuals[rows], np.ones(len(rows)), rows)._replace(y_label=_NAME),
        _correlogram(lags, before, pairs, "Pearson residuals"),
        _correlogram(lags, after, pairs, "Normalised residuals"),
    ]
    columns = [
        Column("lag", "lag", lags, "df"),
        Column("pairs", "pairs", pairs, "df"),
        Column("pearson", "Pearson", before),
        Column("normalised", "normalised", after),
    ]
    notes = ["a lag counts places in a series, whatever the gaps; the normalised residuals should show none"]
    if fit.model.random:
        notes.append("estimated random effects leave some negative correlation in a short series")
    return Checks(panels, [Table("autocorrelation", columns, "autocorrelation of the residuals", notes, digits=digits)])
