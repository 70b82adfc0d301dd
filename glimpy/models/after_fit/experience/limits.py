"""Limits for the true mean of an actual total, from the variance that the model gives that total.

They are exact for Poisson counts, and for a binomial, gamma or Normal response with one mean and a known scale.
Otherwise the total is taken to have one of those distributions, scaled to have its variance.
"""

import numpy as np
from scipy import special

from glimpy.models.after_fit.experience.totals import Totals
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import CATEGORIES
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.support.arrays import Floats

_PROPORTIONS = ("binomial", "beta", "beta-binomial", *CATEGORIES)
_Limits = tuple[Floats, Floats]


def _of_count(totals: Totals, tail: float) -> _Limits:
    """Garwood's limits for a Poisson count, in units of the variance over the mean."""
    unit = totals.variance / totals.expected
    count = totals.actual / unit
    return unit * np.where(count > 0, special.gammaincinv(count, tail), 0), unit * special.gammainccinv(count + 1, tail)


def _of_proportion(totals: Totals, tail: float) -> _Limits:
    """Clopper and Pearson's limits, for the number of trials that would give this variance."""
    trials = totals.expected * (totals.size - totals.expected) / totals.variance
    successes = trials * np.clip(totals.actual / totals.size, 0, 1)
    failures = trials - successes
    lower = np.where(successes > 0, special.betaincinv(successes, failures + 1, tail), 0)
    upper = np.where(failures > 0, special.betaincinv(successes + 1, failures, 1 - tail), 1)
    return totals.size * lower, totals.size * upper


def _of_positive_amount(totals: Totals, tail: float) -> _Limits:
    """For a gamma total, whose ratio to its mean has a distribution that does not depend on the mean."""
    shape = totals.expected**2 / totals.variance
    scaled = totals.actual * shape
    return scaled / special.gammainccinv(shape, tail), scaled / special.gammaincinv(shape, tail)


def _of_normal_amount(totals: Totals, tail: float) -> _Limits:
    reach = -special.ndtri(tail) * np.sqrt(totals.variance)
    return totals.actual - reach, totals.actual + reach


def are_dependent(fit: Fit) -> bool:
    """Whether the user has said that the units come in clusters, whose correlation a total's variance would need."""
    return bool(fit.model.gee or fit.model.serial or fit.model.covariance.cluster or fit.model.survey)


def uses_residuals(fit: Fit) -> bool:
    """Whether the user has asked for errors that do not rest on the model's variance."""
    return fit.model.covariance.is_robust or fit.model.is_sampled


def limits_of_actual(fit: Fit, totals: Totals, level: float) -> _Limits:
    """They are missing where the model gives the total no variance."""
    family, error = fit.frame.family, fit.model.error
    if uses_residuals(fit):
        # A few residuals can show far too little variance, as when no unit of a group has an event.
        totals = totals._replace(variance=np.maximum(totals.variance, totals.squares))
    if error.name in _PROPORTIONS or family.mean_range == (0, 1):
        method = _of_proportion
    elif fit.takes_times or family.mean_range[0] == 0:
        method = _of_count if family.accepts(np.zeros(1))[0] else _of_positive_amount
    else:
        method = _of_normal_amount
    # An estimated scale widens each method as Student's t widens Normal limits.
    tail = float(special.ndtr(-critical_value(level, fit.scale_df)))
    is_known = (totals.variance > 0) & np.isfinite(totals.variance + tail) & (not are_dependent(fit))
    with np.errstate(all="ignore"):
        lower, upper = method(totals, tail)
    return np.where(is_known, lower, np.nan), np.where(is_known, upper, np.nan)
