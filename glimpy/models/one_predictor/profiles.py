"""Profile likelihood confidence limits: the values at which the scaled deviance has risen by the critical value
squared."""

import math
from collections.abc import Callable

import numpy as np

from glimpy.models.one_predictor.independent_units import IndependentUnits
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference import significance
from glimpy.numeric.support.arrays import Floats

Search = Callable[[int, float, float], tuple[float, float]]
"""Finds both limits for a column of the design, given a first guess at their distance and the critical value."""


def deviance_limits(fit: IndependentUnits, search: Search, level: float) -> tuple[Floats, Floats]:
    """Gives the lower limits of all the estimates, and the upper ones."""
    if fit.model.covariance.is_robust:
        raise Unavailable("a profile would ignore the robust covariance")
    critical = significance.critical_value(level, fit.scale_df)

    def limits(index: int) -> tuple[float, ...]:
        if fit.aliased[index] or math.isnan(critical):
            return math.nan, math.nan
        if fit.solution.deviance == 0 and not fit.is_scaled:
            return (fit.estimates[index],) * 2 if fit.df else (math.nan, math.nan)
        column = int(fit.places[index])
        estimate = fit.solution.estimates[column]
        step = critical * math.sqrt(fit.scale) * float(np.linalg.norm(fit.solution.root[column]))
        if not (math.isfinite(estimate) and step > 0):
            step = fit.problem.unit / fit.predictor.design.spreads[column]
        return tuple(fit.estimates[index] if limit == estimate else limit for limit in search(column, step, critical))

    lower, upper = np.array([limits(index) for index in range(len(fit.labels))]).reshape(-1, 2).T
    return lower, upper
