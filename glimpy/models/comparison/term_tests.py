"""Wald and likelihood-ratio tests of each term, for $ANODEV DROP where deviances cannot be compared."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.fit.base import Fit
from glimpy.models.statement.model import Term, term_text
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.inference.significance import chi_square_p, upper_tail
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.results import Column, Table

_HELD = "held: the change in -2 p_v(h) with the dispersions kept as they are; it overstates the evidence"
_INDEPENDENT = 1e-7
"""Null vectors, scaled to a largest entry of 1, are independent if they leave a singular value above this."""
_HALVED = "p for a random term allows for a variance not being negative: on 1 d.f. it is halved"


class TermTest(NamedTuple):
    """`ratio` is the likelihood-ratio statistic from refits, and `held` is the same with the dispersions held fixed.
    `lack` is the reason why there is no Wald test, if there is none."""

    term: str
    role: str
    df: float
    ratio: float = math.nan
    p_ratio: float = math.nan
    held: float = math.nan
    p_held: float = math.nan
    wald: float = math.nan
    p_wald: float = math.nan
    f: float = math.nan
    df_denominator: float = math.nan
    p_f: float = math.nan
    lack: str = ""


def wald_test(fit: Fit, term: Term) -> TermTest:
    return wald_test_of(fit, term_text(term), fit.predictor.places_of(term))


def curve_tests(fit: Fit, term: Term) -> list[TermTest]:
    """A test of each curve in a smooth term. It is an F test if the scale is estimated."""
    tests = [TermTest(label, "fixed", df, wald=wald, p_wald=p) for label, (wald, df, p) in fit.tests_of_curves(term)]
    if math.isinf(fit.test_df):
        return tests
    return [test._replace(f=test.wald / test.df, df_denominator=fit.test_df, p_f=test.p_wald) for test in tests]


def _estimable_contrasts(solution: Solution, places: Ints, columns: Ints) -> Floats:
    """The rows are the combinations of a term's `columns` that no aliased column of another term could replace."""
    own_aliased = np.setdiff1d(places, columns)
    moves = solution.null_space[~solution.null_space[:, own_aliased].any(axis=1)][:, columns]
    if not len(moves := moves[moves.any(axis=1)]):
        return np.eye(len(columns))
    _, sizes, directions = np.linalg.svd(moves / np.abs(moves).max(axis=1, keepdims=True))
    return np.asarray(directions[np.sum(sizes > _INDEPENDENT) :])


def wald_test_of(fit: Fit, name: str, places: Ints) -> TermTest:
    """The Wald test that the coefficients in these places are all 0, as far as that is estimable."""
    columns = places[~fit.solution.aliased[places]]
    contrasts = _estimable_contrasts(fit.solution, places, columns)
    test, gradients = TermTest(name, "fixed", len(contrasts)), np.zeros((len(contrasts), len(fit.root)))
    gradients[:, columns] = contrasts
    if not np.isfinite(fit.solution.estimates[columns]).all():
        return test._replace(lack="it has an infinite estimate")
    try:
        wald, df, denominator = fit.wald(contrasts @ fit.solution.coefficients[columns], gradients)
    except Unavailable as lack:
        return test._replace(lack=lack.message)
    test = test._replace(df=df, wald=wald, p_wald=chi_square_p(wald, df))
    if math.isinf(denominator):
        return test
    f, p = upper_tail(wald, df, denominator)
    return test._replace(f=f, df_denominator=denominator, p_f=p)


def _columns(tests: list[TermTest]) -> dict[str, tuple[float, ...]]:
    if not tests:
        raise Fault("this fit has no term that could be dropped", "$TEST tests its parameters.")
    return dict(zip(TermTest._fields, zip(*tests)))


def notes_on_missing_tests(tests: list[TermTest]) -> list[str]:
    return [f"{test.term} has no Wald test: {test.lack}" for test in tests if test.lack]


def wald_table(tests: list[TermTest], digits: int) -> Table:
    found = _columns(tests)
    columns = [
        Column("term", "term", found["term"], "text"),
        Column("role", None, found["role"], "text"),
        Column("df", "d.f.", found["df"], "df"),
        Column("deviance", "Wald", found["wald"]),
        Column("p", "p", found["p_wald"], "p"),
        Column("wald", None, found["wald"]),
        Column("p_wald", None, found["p_wald"], "p"),
    ]
    return Table("anodev", columns, "each term dropped: chi-square tests", notes_on_missing_tests(tests), digits=digits)


def likelihood_table(tests: list[TermTest], digits: int, shows_held: bool = True) -> Table:
    found = _columns(tests)
    fixed, has_f = [test for test in tests if test.role == "fixed"], not np.isnan(found["f"]).all()
    blank = {row: "" for row, test in enumerate(tests) if test.role != "fixed"}
    columns = [
        Column("term", "term", found["term"], "text"),
        Column("role", "", found["role"], "text"),
        Column("df", "d.f.", found["df"], "df"),
        Column("likelihood_ratio", "likelihood ratio", found["ratio"]),
        Column("p_likelihood_ratio", "p", found["p_ratio"], "p"),
    ]
    if has_f:
        columns += [
            Column("f", "F", found["f"], shown=blank),
            Column("df_denominator", "res. d.f.", found["df_denominator"], shown=blank),
            Column("p_f", "p", found["p_f"], "p", blank),
        ]
    columns += [
        Column("wald", "Wald" if fixed and not has_f else None, found["wald"], shown=blank),
        Column("p_wald", "p" if fixed and not has_f else None, found["p_wald"], "p", blank),
        Column("deviance", "held" if fixed and shows_held else None, found["held"], shown=blank),
        Column("p", None, found["p_held"], "p"),
    ]
    notes = [
        *(["a fixed term's ratio is from refits by maximum likelihood"] if fixed and shows_held else []),
        *(["F has Satterthwaite's d.f., and is the better test with few random levels"] if has_f else []),
        *([_HELD] if fixed and shows_held else []),
        *([_HALVED] if any(test.role.startswith("random") for test in tests) else []),
        *(
            f"{test.term} has no ratio: a refit did not reach the top of its likelihood"
            for test in fixed
            if math.isnan(test.ratio)
        ),
        *notes_on_missing_tests(tests),
    ]
    return Table("anodev", columns, "each term dropped: chi-square tests", notes, digits=digits)
