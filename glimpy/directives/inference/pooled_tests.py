"""$ANODEV and $COMPARE after $IMPUTE. Deviances cannot be pooled, so each test is a pooled Wald test, D1."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from glimpy.directives.inference import wald_tables
from glimpy.directives.inference.wald_tables import BY_D1
from glimpy.directives.model.fitting import fitted_as_stated
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.models.comparison.term_tests import TermTest, wald_test_of
from glimpy.models.data.frame import same_setting, same_vector
from glimpy.models.fit.base import Fit, Request
from glimpy.models.fit.choosing import kind_for
from glimpy.models.statement.formula import addable, with_term
from glimpy.models.statement.model import Covariance, Model, Terms, has_smooth
from glimpy.models.unavailable import Unavailable
from glimpy.results import Column, Table
from glimpy.workspace.imputation import cautions


def _check_has_terms(fit: Fit) -> None:
    if fit.model.predictor:
        raise Unavailable("a nonlinear predictor has no terms", "$TEST tests its parameters.")


def _refitted(glim: Interpreter, fit: Fit, terms: Terms) -> Fit:
    fit.check_refittable()
    frame = replace(fit.frame, model=fit.model._replace(terms=terms, covariance=Covariance()))
    refit = kind_for(frame.features).fit(Request(frame)).checked_for_comparison()
    is_plain = fit.model.covariance == Covariance()
    return refit if is_plain else wald_tables.with_covariance_of(glim.workspace, refit, fit)


def sequential(glim: Interpreter, fit: Fit) -> Table:
    _check_has_terms(fit)
    terms, tests = fit.model.terms, []
    for count, term in enumerate(terms, 1):
        if term:
            smaller = fit.from_each(lambda own: _refitted(glim, own, terms[:count]))  # noqa: B023  (called at once)
            tests += wald_tables.tests_of(smaller, term)
    return wald_tables.table_of("terms added in turn", tests, glim.digits, BY_D1)


def added(glim: Interpreter, command: Command, fit: Fit, scope: Terms) -> Table:
    """Each larger model is fitted to the data as they are now, as it would be by $FIT."""
    _check_has_terms(fit)
    workspace, tests = glim.workspace, []
    for key, vector in fit.stated_data.items():
        if key not in fit.frame.derivations and not vector.has_values_of(workspace.vector(key)):
            raise Fault(f"{key} has changed since the fit", "Fit the model again first, by $FIT with a dot.")
    for term in addable(fit.model.terms, scope):
        larger = fitted_as_stated(glim, command, fit.model._replace(terms=with_term(fit.model.terms, term)))
        tests += wald_tables.tests_of(larger.checked_for_comparison(), term)
        for notice in cautions.notices(workspace, larger) if larger.imputed_fits else ():
            if notice.code != "few-imputations":
                glim.warn(notice)
    if not tests:
        raise Fault("no term of this formula can be added", "Each is in the model already.")
    return wald_tables.table_of("each term added", tests, glim.digits, BY_D1)


def _apart_from_terms(model: Model) -> Model:
    return model._replace(terms=(), imputation=None, link_unused=False, cycling=Model().cycling)


def _check_same_data(smaller: Fit, larger: Fit) -> None:
    """A fit that reads no imputed value has the same data in every imputation."""
    of_larger = larger.unpooled_fits
    of_smaller = smaller.imputed_fits or [smaller] * len(of_larger)
    if len(of_smaller) != len(of_larger):
        raise Unavailable("they have different imputations")
    for one, other in ((one.frame, other.frame) for one, other in zip(of_smaller, of_larger)):
        if not one.has_units_of(other):
            raise Unavailable("they were fitted to different units")
        if not (same_setting(one, other) and all(same_vector(one, other, key) for key in one.data)):
            raise Unavailable("their data or their imputations differ")


def _test_between(one: Fit, other: Fit) -> TermTest:
    """The test, in the larger fit, of the terms that the smaller lacks."""
    smaller, larger = sorted((one, other), key=lambda fit: len(fit.model.terms))
    own = {frozenset(term) for term in smaller.model.terms}
    extra = [term for term in larger.model.terms if frozenset(term) not in own]
    if _apart_from_terms(smaller.model) != _apart_from_terms(larger.model) or larger.model.predictor:
        raise Unavailable("pooled fits can be tested only if they differ in nothing but the terms of $FIT")
    if len(own) + len(extra) != len(larger.model.terms) or not {*smaller.labels} <= {*larger.labels}:
        raise Unavailable("neither has all the terms of the other, coded in the same way")
    _check_same_data(smaller, larger)
    if not extra:
        raise Unavailable("the two are the same model")
    if any(map(has_smooth, extra)):
        raise Unavailable("a curve's test cannot be pooled")
    test = wald_test_of(larger, "", np.concatenate([larger.predictor.places_of(term) for term in extra]))
    if test.lack:
        raise Unavailable(test.lack)
    return test


def comparison(names: Sequence[str], fits: Sequence[Fit], digits: int) -> Table:
    """It has the columns of any other comparison, with no deviances or AICs."""
    tests = [TermTest("", "", math.nan)]
    for one, other in pairwise(fits):
        try:
            tests.append(_test_between(one, other))
        except Unavailable as lack:
            tests.append(TermTest("", "", math.nan, lack=lack.message))
    kinds = [None if math.isnan(own.wald) else "chi-square" if math.isnan(own.f) else "F" for own in tests]
    blank = {row: "" for row, kind in enumerate(kinds) if not kind}
    columns = [
        Column("model", "model", names, "text"),
        Column("df", "res. d.f.", [fit.solution.df for fit in fits], "df"),
        *(Column(key, None, [math.nan] * len(fits)) for key in ("deviance", "aic", "bic")),
        Column("test", None, kinds, "text"),
        Column("test_df", "d.f.", [own.df if kind else None for own, kind in zip(tests, kinds)], "df"),
        Column("df_denominator", "d.f. of F", [own.df_denominator for own in tests], shown=blank),
        Column(
            "statistic",
            "statistic" if "chi-square" in kinds else "F",
            [own.wald if math.isnan(own.f) else own.f for own in tests],
            shown=blank,
        ),
        Column("p", "p", [own.p_wald if math.isnan(own.f) else own.p_f for own in tests], "p", blank),
        Column("formula", "terms", [fit.model.formula_text for fit in fits], "text"),
        Column("untested", None, [own.lack or None for own in tests], "text"),
    ]
    notes = [BY_D1, "deviances and AICs cannot be pooled"]
    if single := [name for name, fit in zip(names, fits) if not fit.imputed_fits]:
        notes.append(f"no imputed value was used in {listed(single)}")
    notes += [f"no test for fit {name}: {own.lack}" for name, own in zip(names, tests) if own.lack]
    return Table("comparison", columns, "each fit against the one before", notes, digits=digits)
