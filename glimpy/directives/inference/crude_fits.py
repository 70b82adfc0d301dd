"""Each term of some fits fitted alone, for the column that epidemiologists call crude or unadjusted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glimpy.directives.model.methods import with_covariance
from glimpy.directives.papers.estimate_rows import FitColumn
from glimpy.faults import Fault
from glimpy.models.data.frame import same_setting
from glimpy.models.data.weights import covariance_in_force
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.formula import is_within
from glimpy.models.statement.model import CONSTANT, Covariance, Model, Term, Terms, term_text
from glimpy.models.unavailable import Unavailable
from glimpy.workspace.workspace import Workspace


def _terms_of(model: Model) -> Terms:
    return tuple(term for term in (*model.terms, *(model.zeros or ()), *model.nominal) if term)


def _alone(model: Model, term: Term) -> Model:
    """The term and its margins stay in each formula that had them. So do the random and eliminated terms and any model
    for the dispersion, which describe the design of the study. A penalty and held terms do not."""

    def within(terms: Terms) -> Terms:
        return tuple(own for own in terms if own and is_within(own, term))

    return model._replace(
        terms=(CONSTANT, *within(model.terms)),
        zeros=None if model.zeros is None else (CONSTANT, *within(model.zeros)),
        nominal=within(model.nominal),
        penalty=None,
        held=(),
        covariance=Covariance(),
    )


def _check_can_refit(workspace: Workspace, column: FitColumn) -> None:
    fit = column.fit
    if fit.model.predictor:
        raise Unavailable("a nonlinear predictor has no terms to fit alone", "Leave out (CRUDE).")
    if fit.model.macros:
        raise Unavailable("an OWN model is fitted only by its macros", "Fit and $STORE each term, and name those fits.")
    choice = fit.model.covariance
    # A fit keeps no vector of clusters by name, so the present one must be seen to give the errors that it has.
    if choice.cluster and not np.allclose(
        with_covariance(workspace, fit, choice).standard_errors, fit.standard_errors, atol=0, equal_nan=True
    ):
        raise Fault(f"the clusters have changed since {column.name or 'the model'} was fitted", "Fit it again.")


def _fitted_alone(workspace: Workspace, fit: Fit, term: Term) -> Fit:
    if fit.imputed_fits:
        return fit.from_each(lambda own: _fitted_alone(workspace, own, term))
    frame = replace(fit.frame, model=_alone(fit.model, term))
    try:
        alone = kind_for(frame.features).fit(Request(frame))
    except Fault as fault:
        raise Fault(f"{term_text(term)} cannot be fitted alone: {fault.message}", fault.hint) from None
    choice = covariance_in_force(frame.model, fit.model.covariance)
    return alone if choice == Covariance() else with_covariance(workspace, alone, choice)


def crude_column(workspace: Workspace, columns: Sequence[FitColumn]) -> FitColumn:
    """It has the units of the last fit, and the terms of all those that have the same units, response and error."""
    last, by_term = columns[-1].fit, dict[frozenset[object], tuple[Term, Fit]]()
    for column in reversed(columns):
        if column.fit is last or same_setting(column.fit.frame, last.frame):
            _check_can_refit(workspace, column)
            for term in _terms_of(column.fit.model):
                if frozenset(term) not in by_term:
                    by_term[frozenset(term)] = term, _fitted_alone(workspace, column.fit, term)
    if not by_term:
        raise Fault("there is no term to fit alone", "Leave out (CRUDE).")
    return FitColumn("crude", "Crude", last, list(by_term.values()))
