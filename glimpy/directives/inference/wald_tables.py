"""$ANODEV by Wald tests, where there is no likelihood to compare, as under sampling weights."""

import math
from itertools import chain

from glimpy.directives.model.methods import with_covariance
from glimpy.faults import Fault
from glimpy.interpreter.interpreter import Interpreter
from glimpy.models.comparison.term_tests import TermTest, curve_tests, notes_on_missing_tests, wald_test, wald_test_of
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.statement.formula import addable, droppable, with_term
from glimpy.models.statement.model import Term, Terms, has_smooth, term_text
from glimpy.results import Column, Table
from glimpy.workspace.workspace import Workspace

BY_D1 = "Wald tests, pooled over the imputations by the D1 method"


def _by_sandwich(fit: Fit) -> str:
    return f"Wald tests by the sandwich, since {fit.model.why_no_likelihood}"


def tests_of(fit: Fit, term: Term) -> list[TermTest]:
    """One; or for a smooth, one for each of its curves."""
    if has_smooth(term) and fit.imputed_fits:
        return [TermTest(term_text(term), "fixed", math.nan, lack="a curve's test cannot be pooled")]
    if has_smooth(term):
        return curve_tests(fit, term)
    if not fit.predictor.is_linear:
        return [TermTest(term_text(term), "fixed", math.nan, lack="the predictor is not linear; use $TEST")]
    return [wald_test(fit, term)]


def with_covariance_of(workspace: Workspace, refit: Fit, fit: Fit) -> Fit:
    """Gives a refit to the same units the covariance of the fit. Clusters in memory are as they were at the fit."""
    choice, clusters = fit.model.covariance, getattr(fit, "clusters", None)
    if clusters is None:
        return with_covariance(workspace, refit, choice)
    if (second := getattr(fit, "second_clusters", None)) is not None:
        return refit.with_two_clusterings(choice, clusters, second)
    return refit.with_covariance(choice, clusters)


def _in_refit(glim: Interpreter, fit: Fit, frame: Frame, terms: Terms, term: Term) -> list[TermTest]:
    larger = fit.refits.fitted(frame, terms, hold_shape=True)
    return tests_of(with_covariance(glim.workspace, larger, fit.model.covariance), term)


def table_of(title: str, tests: list[TermTest], digits: int, why: str) -> Table:
    if not tests:
        raise Fault("there is no term to test", "$TEST tests the parameters.")
    is_f = any(math.isfinite(test.df_denominator) for test in tests)
    name = "F" if is_f else "chi-square"
    columns = [
        Column("term", "term", [test.term for test in tests], "text"),
        Column("df", "d.f.", [test.df for test in tests], "df"),
        Column("df_denominator", "res. d.f." if is_f else None, [test.df_denominator for test in tests], "df"),
        Column("statistic", name, [test.f if is_f else test.wald for test in tests]),
        Column("p", "p", [test.p_f if is_f else test.p_wald for test in tests], "p"),
    ]
    notes = [why, *notes_on_missing_tests(tests)]
    return Table("anodev", columns, title, notes, digits=digits, fields={"test": name})


def sequential(glim: Interpreter, fit: Fit) -> Table:
    terms = fit.model.terms
    each = [_in_refit(glim, fit, fit.frame, terms[: place + 1], term) for place, term in enumerate(terms) if term]
    return table_of("terms added in turn", list(chain(*each)), glim.digits, _by_sandwich(fit))


def dropped(glim: Interpreter, fit: Fit, why: str = "") -> Table:
    tests = [test for term in droppable(fit.model.terms) for test in tests_of(fit, term)]
    tests += [wald_test_of(fit, name, places) for name, places in fit.predictor.other_droppable_terms()]
    return table_of("each term dropped", tests, glim.digits, why or _by_sandwich(fit))


def added(glim: Interpreter, fit: Fit, frame: Frame, scope: Terms) -> Table:
    terms = fit.model.terms
    each = [_in_refit(glim, fit, frame, with_term(terms, term), term) for term in addable(terms, scope)]
    return table_of("each term added", list(chain(*each)), glim.digits, _by_sandwich(fit))
