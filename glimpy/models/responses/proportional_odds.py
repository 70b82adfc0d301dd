"""Tests of an ordinal model's parallel lines, or proportional odds, as by `nominal_test` in R's ordinal package.

Each term in turn is freed to have its own effect at every cut-point.
"""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from glimpy.faults import Fault
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.each_unit import Checks
from glimpy.models.likelihood import check_panels
from glimpy.models.responses.categorical import Categorical
from glimpy.models.statement.model import Term, has_smooth, term_text
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference.significance import chi_square_p, critical_value
from glimpy.numeric.support.failure import FitError
from glimpy.results import Column, Panel, Series, Table


def _freed(fit: Categorical, term: Term) -> Fit | None:
    try:
        freed = fit.refitted_to(fit.model._replace(nominal=(*fit.model.nominal, term)))
    except (Fault, FitError):
        return None
    return freed.with_covariance(fit.model.covariance, fit.clusters) if fit.model.is_sampled else freed


def _cut_names(fit: Categorical) -> list[str]:
    return [block.labels[0] for block in fit.predictor.blocks[1:-1]]


def _columns_by_cut(fit: Categorical, freed: Fit, term: Term) -> Iterator[tuple[int, list[int]]]:
    """Yields each of the term's finite estimates, with those that replace it at the cut-points of the freed fit."""
    own = fit.predictor.places_of(term)
    for column in np.flatnonzero(np.isin(fit.places, own) & np.isfinite(fit.estimates) & ~fit.aliased):
        labels = [f"{name}: {fit.labels[column]}" for name in _cut_names(fit)]
        if labels[0] in freed.labels:
            yield int(column), [freed.labels.index(label) for label in labels]


def _test(fit: Categorical, freed: Fit | None, term: Term) -> tuple[float, int | None]:
    """Returns the likelihood ratio and its d.f.; or Wald's statistic, since sampling weights give no likelihood."""
    if freed is None:
        return math.nan, None
    if not fit.model.is_sampled:
        return max(fit.solution.deviance - freed.solution.deviance, 0), round(fit.solution.df - freed.solution.df)
    pairs = [pair for _, columns in _columns_by_cut(fit, freed, term) for pair in pairwise(columns)]
    if not (pairs and np.isfinite(freed.estimates[np.array(pairs)]).all()):
        return math.nan, None
    rows = np.eye(len(freed.solution.coefficients))[freed.places]
    gradients = np.array([rows[first] - rows[second] for first, second in pairs])
    try:
        return freed.wald(gradients @ freed.solution.coefficients, gradients)[:2]
    except Unavailable:
        return math.nan, None


def _slopes_by_cut(fit: Categorical, freed: Fit, term: Term) -> Iterator[Panel]:
    """Plots each of the term's freed estimates against the cut-points, with 95% limits."""
    x = np.arange(1.0, len(fit.categories.levels))
    for column, places in _columns_by_cut(fit, freed, term):
        slopes, half_widths = -freed.estimates[places], critical_value(0.95, math.inf) * freed.standard_errors[places]
        seen = np.flatnonzero(np.isfinite(slopes + half_widths))
        bars = [Series(np.full(2, x[cut]), slopes[cut] + np.array([-1, 1]) * half_widths[cut], "line") for cut in seen]
        level = check_panels.level_line(np.array([0.5, x[-1] + 0.5]), fit.estimates[column])
        title, ticks = f"Is {fit.labels[column]} parallel?", list(zip(x.tolist(), _cut_names(fit)))
        yield Panel([level, *bars, Series(x[seen], slopes[seen])], "cut-point", "estimate", title, x_ticks=ticks)


def parallel_checks(fit: Categorical, digits: int) -> Checks:
    model = fit.model
    terms = [term for term in model.terms if term and term not in model.nominal and not has_smooth(term)]
    if not terms or model.penalty or len(fit.categories.levels) < 3:
        return Checks([])
    freed = {term: _freed(fit, term) for term in terms}
    statistics, dfs = zip(*(_test(fit, other, term) for term, other in freed.items()))
    columns = [
        Column("term", "term", [term_text(term) for term in terms], "text"),
        Column("df", "d.f.", list(dfs), "integer"),
        Column("statistic", "Wald" if model.is_sampled else "deviance", list(statistics), "deviance"),
        Column("p", "p", [chi_square_p(statistic, df or 0) for statistic, df in zip(statistics, dfs)], "p"),
    ]
    failed = [term_text(term) for term, other in freed.items() if not other]
    notes = [f"{term} has no test: freed, its cut-points cross or do not settle" for term in failed]
    notes.append("a small p says that a term's effect differs between cut-points; (nominal='term') lets it")
    panels = [panel for term, other in freed.items() if other for panel in _slopes_by_cut(fit, other, term)]
    return Checks(panels, [Table("parallel", columns, "each term freed from being parallel", notes, digits=digits)])
