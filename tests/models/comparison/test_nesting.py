"""Which fits $ANODEV HISTORY tests against each other. The tests' values are checked against R elsewhere."""

import math

import numpy as np
import pytest
from helpers import last, loaded, sample
from scipy import stats


def final_row(session):
    return last(session.run("$anodev history"), "anodev").rows[-2]


@pytest.mark.parametrize(
    ("script", "df"),
    [
        ("$fit a+x $fit a/x", 2),
        ("$fit x<2> $fit x", 1),
        ("$calc c=a==2 $fit c $fit a", 1),
        ("$fit x $calc x=2*x+1 $fit x+a", 2),
        ("$fit a $eliminate a $fit x", 1),
        ("$error nb $fit x $fit +a", 2),
        ("$random b $fit x $fit +a", 2),
        ("$random b $fit x $random a+b $fit .", 1),
        ("$random b+b.x $fit x $random (correlated) b+b.x $fit .", 1),
        ("$fit x $dispersion x $fit .", 1),
        ("$error g $link l $fit x $random (ml) b $fit .", 1),
        ("$error p $fit x $random b gamma $fit .", 1),
    ],
)
def test_a_model_that_spans_another_is_tested(script, df):
    row = final_row(sample(f"$yvar y {script}"))
    assert (row["df"], row["untested"]) == (df, None)
    assert 0 < row["p"] <= 1


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("$fit x $fit a", "columns of neither"),
        ("$fit x $calc x=x*x $fit x+a", "columns of neither"),
        ("$fit a*x $fit a/x", "the same model"),
        ("$fit x $error p $fit x+a", "error, link"),
        ("$fit x $parameter p=4 q=0 s=1 $nlfit s+p*%exp(q*x)", "nonlinear"),
        ("$random b $fit x $calc b=a $fit +a", "random terms and dispersions"),
        ("$gee b $fit x $fit +a", "a GEE has no likelihood"),
        ("$random b $fit x $random a $fit x<2>", "random terms and dispersions"),
        ("$error p $random (ml) b $fit x $random (points=5) b $fit +a", "different ways"),
    ],
)
def test_otherwise_it_says_why(script, reason):
    row = final_row(sample(f"$yvar y {script}"))
    assert math.isnan(row["p"]) and reason in row["untested"]


def test_a_random_term_added_to_a_glm_has_its_p_halved():
    session = sample("$yvar y $error p $fit x $calc %a=%ll $random (ml) b $fit .")
    assert final_row(session)["p"] == pytest.approx(stats.chi2.sf(2 * (session["%ll"] - session["%a"]), 1) / 2)


def test_one_unit_among_many_can_spoil_the_nesting():
    random = np.random.default_rng(0)
    columns = {name: random.normal(size=20_000) for name in "xyz"}
    script = "$yvar y $calc u=x+z {} $fit u $fit x+z"
    assert final_row(loaded(script.format(""), **columns)[0])["untested"] is None
    assert final_row(loaded(script.format(": u(12346)=0"), **columns)[0])["untested"]
