"""Profile likelihood limits for the variances, correlations, scale and k of a mixed model."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from glimpy.models.methods.mixed.setting import Setting
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.mixed.estimates import VANISHED, least_squares
from glimpy.numeric.mixed.hessians import typical_changes
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.mixed.profile import limits_of
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Table


def variance_table(setting: Setting, best: Evaluation, level: float, digits: int) -> Table:
    labels, figures = zip(*_rows(setting, best, critical_value(level, math.inf)))
    columns = [Column(key, key, values) for key, values in zip(("estimate", "lower", "upper"), np.array(figures).T)]
    which = "restricted " if best.likelihood.method.restricted else ""
    return Table(
        "variance_intervals",
        [Column("parameter", "parameter", labels, "text"), *columns],
        f"{100 * level:g}% limits for variances, from the profile of the {which}likelihood",
        digits=digits,
        fields={"method": "profile", "level": level, "restricted": bool(which)},
    )


def _rises_with_every_scale(setting: Setting, index: int) -> bool:
    """Says whether this coefficient of the log scale rises by 1 when all the log scales do, as a constant's does."""
    basis = setting.working.scale_basis
    assert basis is not None
    return math.isclose(basis.original(least_squares(basis.design, basis.design.filled(1.0)))[index], 1, abs_tol=1e-6)


def _rows(setting: Setting, best: Evaluation, critical: float) -> Iterator[tuple[str, Floats]]:
    """Yields each estimate with its limits. They are sought on a scale where its profile is nearly quadratic."""
    terms, basis, likelihood = setting.terms, setting.working.scale_basis, best.likelihood

    def figures(measure: Callable[[Floats], float], lowest: float, highest: float = math.inf) -> Floats:
        return np.array([measure(best.point), *limits_of(measure, best, critical, (lowest, highest))])

    def squared(measure: Callable[[Floats], float]) -> Floats:
        found = figures(measure, 0.0) ** 2
        upper = found[-1] if math.isfinite(found[-1]) else measure(typical_changes(best)) ** 2
        return np.where(found < VANISHED * upper, 0, found)

    def deviation(term: int, point: Floats) -> float:
        return math.sqrt(terms.covariance(likelihood.effects.covariances(likelihood.factors(point)), term, term))

    def correlation(first: int, second: int, point: Floats) -> float:
        return terms.correlation(likelihood.effects.covariances(likelihood.factors(point)), first, second)

    def log_scale(index: int, point: Floats) -> float:
        assert basis is not None
        return float(basis.original(point[likelihood.of_scale])[index])

    rho = None
    if series := likelihood.model.series:
        size = float if series.may_be_negative else abs
        parameters = figures(lambda point: size(point[likelihood.of_serial.start]), *series.bounds)
        rho = np.array([series.correlation(parameter) for parameter in parameters])
    for index in np.flatnonzero(~basis.aliased).tolist() if basis else ():
        scale = np.exp(figures(partial(log_scale, index), -math.inf))
        # As ρ goes to ±1 the innovations keep their variance, so that of the residuals has no bound.
        if rho is not None and np.abs(rho).max() == 1 and _rises_with_every_scale(setting, index):
            scale[-1] = math.inf
        yield setting.scale_labels[index], scale
    variances = [squared(partial(deviation, term)) for term in range(len(terms.labels))]
    yield from zip(terms.labels, variances)
    for pair, label in zip(terms.pairs, terms.pair_labels):
        estimates, lower_limits, _ = np.transpose([variances[term] for term in pair])
        if lower_limits.all():
            yield label, figures(partial(correlation, *pair), -1.0, 1.0)
        else:
            # Beside a variance that may be 0, any correlation fits as well as any other.
            yield label, np.array([correlation(*pair, best.point) if estimates.all() else math.nan, -1, 1])
    if rho is not None:
        yield "RHO", rho
    if likelihood.model.estimates_k:
        estimate, lower, upper = squared(lambda point: abs(float(point[likelihood.of_k][0])))
        yield "K", 1 / np.array([estimate, upper, lower])
