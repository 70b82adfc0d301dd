"""Profile limits for the dispersions of a mixed model."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from glimpy.models.methods.mixed.setting import Setting
from glimpy.numeric.estimators.hierarchical.dispersion_model import VANISHED
from glimpy.numeric.inference.significance import critical_value
from glimpy.numeric.mixed.estimation import Working
from glimpy.numeric.mixed.hessians import natural_units
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.mixed.profile import limits_of
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Column, Table


def variance_table(setting: Setting, working: Working, best: Evaluation, level: float, digits: int) -> Table:
    labels, figures = zip(*_rows(setting, working, best, critical_value(level, math.inf)))
    columns = [Column(key, key, values) for key, values in zip(("estimate", "lower", "upper"), np.array(figures).T)]
    which = "restricted " if best.likelihood.method.restricted else ""
    return Table(
        "variance_intervals",
        [Column("parameter", "parameter", labels, "text"), *columns],
        f"{100 * level:g}% limits for variances, from the profile of the {which}likelihood",
        digits=digits,
        fields={"method": "profile", "level": level, "restricted": bool(which)},
    )


def _rows(setting: Setting, working: Working, best: Evaluation, critical: float) -> Iterator[tuple[str, Floats]]:
    """Each estimate with its limits, which are sought on a scale on which its profile is nearly quadratic."""
    terms, basis, likelihood = setting.terms, working.scale_basis, best.likelihood

    def figures(measure: Callable[[Floats], float], lowest: float, highest: float = math.inf) -> Floats:
        return np.array([measure(best.point), *limits_of(measure, best, critical, (lowest, highest))])

    def squared(measure: Callable[[Floats], float]) -> Floats:
        found = figures(measure, 0.0) ** 2
        size = found[2] if math.isfinite(found[2]) else measure(natural_units(best)) ** 2
        return np.where(found < VANISHED * size, 0, found)

    def covariance(first: int, second: int, point: Floats) -> float:
        (grouping, row), (_, column) = terms.places[first], terms.places[second]
        return float(likelihood.effects.covariances(likelihood.factors(point))[grouping][row, column])

    def spread(term: int, point: Floats) -> float:
        return math.sqrt(covariance(term, term, point))

    def correlation(first: int, second: int, point: Floats) -> float:
        return covariance(first, second, point) / spread(first, point) / spread(second, point)

    def log_scale(index: int, point: Floats) -> float:
        assert basis is not None
        return float(basis.original(point[likelihood.of_scale])[index])

    for index in np.flatnonzero(~basis.aliased).tolist() if basis else ():
        yield setting.scale_labels[index], np.exp(figures(partial(log_scale, index), -math.inf))
    variances = [squared(partial(spread, term)) for term in range(len(terms.labels))]
    yield from zip(terms.labels, variances)
    for pair, label in zip(terms.pairs, terms.pair_labels):
        if all(variances[term][1] > 0 for term in pair):
            yield label, figures(partial(correlation, *pair), -1.0, 1.0)
        else:
            # Beside a variance that may be 0, any correlation fits as well as any other.
            is_defined = all(variances[term][0] > 0 for term in pair)
            yield label, np.array([correlation(*pair, best.point) if is_defined else math.nan, -1, 1])
    if likelihood.model.estimates_k:
        yield "K", 1 / squared(lambda point: abs(float(point[likelihood.of_k][0])))[[0, 2, 1]]
