"""%RISING and %FALLING hold the whole curve of each group, and say truly why one is flat."""

import numpy as np
import pytest
from helpers import TESTS, codes, last, loaded, shown
from numpy.testing import assert_allclose

import glimpy

ERRORS = ["", "$error p", "$error cox", "$error ordinal", "$random g"]


def replay(name, then=""):
    session = glimpy.Session()
    return session, session.run((TESTS / "models" / "reported" / f"{name}.glim").read_text() + then)


def fitted(script):
    """Group 1 rises, group 2 rises and then falls, and group 3 falls."""
    random, i = np.random.default_rng(4), np.arange(240)
    x, a = random.random(240), i % 3 + 1
    eta = np.choose(a - 1, [3 * x**3, np.sin(2.4 * x), -2 * x])
    y = eta + random.normal(size=240) / 10
    y = random.poisson(np.exp(y + 2)) if "error p" in script else np.exp(-y) if "cox" in script else y
    y = np.digitize(3 * eta + random.logistic(size=240), [-2, 1, 3]) + 1 if "ordinal" in script else y
    return loaded(f"$factor a g $yvar y {script} $", x=x, y=y, a=a, z=3 * (a == 3) - 1, g=i // 3 % 2 + 1)


def predictors(session):
    return session["%lp"] - session["%lp"].mean()


def test_the_reported_line_beside_a_curve():
    """mgcv's free curve has the deviance 5.55, and the line 106.93."""
    results = replay("rising_after_line")[1]
    line, both, alone = (result.deviance for result in results if result.kind == "fit")
    assert (line, both) == (pytest.approx(106.93, abs=0.005), pytest.approx(alone)) and 5.55 < both < 7
    assert last(results, "smooths")["p"][0] < 1e-6 and "flat-smooth" not in codes(results)


def test_the_reported_groups():
    """By lm, two lines have the deviance 4.82, and group 2 goes from -0.23 to 5.26."""
    results = replay("rising_by_level")[1]
    first, second = (result["estimate"] for result in results if result.kind == "derived")
    assert first == pytest.approx(second) and first == pytest.approx([-0.23, 5.26], abs=0.5)
    assert last(results, "fit").deviance < 4.82 and codes(results) == []


@pytest.mark.parametrize("link", ["", "$link e -0.5", "$link q"])
def test_the_reported_falling_link(link):
    """mgcv's free curve goes from 5.6 to 22.2."""
    session, results = replay("rising_reciprocal", f"{link} $fit . $")
    assert "use %FALLING" in shown(results[-2:]) and "data do not" not in shown(results)
    assert session.run("$fit %falling(x) $predict x=1,10")[-1]["estimate"] == pytest.approx([5.6, 22.2], rel=0.1)


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("formula", ["a*%rising(x,6)", "a*x + %rising(x,6)", "z*%rising(x,6)", "z*x + %rising(x,6)"])
def test_each_group_rises_whatever_the_reference_and_the_origin(formula, error):
    session, results = fitted(f"{error} $fit {formula}")
    order = np.lexsort([session[name] for name in "xag"])
    assert np.diff(predictors(session)[order].reshape(6, -1)).min() > -1e-7
    assert np.ptp(predictors(session)[session["a"] == 1]) > 0.5
    other, _ = fitted(f"$factor a (3) $calc x = 2e6 + 10*x {error} $fit {formula}")
    assert_allclose(predictors(other), predictors(session), atol=1e-3)
    flat = [own.fields["groups"] for own in results if getattr(own, "code", "") == "flat-smooth"]
    assert flat in ([], [["A=3"]], [["Z=2"]])


@pytest.mark.parametrize("error", ERRORS)
@pytest.mark.parametrize("line", ["x", "x<1>", "{1 - 2*x}"])
def test_a_line_beside_a_curve_changes_nothing(line, error):
    alone, both = (fitted(f"$where a /= 3 {error} $fit {first} + %rising(x,6)")[0] for first in (1, line))
    assert_allclose(predictors(both), predictors(alone), atol=1e-5)
    assert both["%edf"] == pytest.approx(alone["%edf"], abs=1e-4)


def test_an_interaction_gives_each_level_the_curve_that_it_has_alone():
    session, results = fitted("$fit a*%falling(x,6)")
    assert_allclose(session["%fv"], fitted("$fit a + a.%falling(x,6)")[0]["%fv"])
    assert "%FALLING(X,6) is flat at A=1" in shown(results) and "A=3" not in shown(results)


@pytest.mark.parametrize(
    ("script", "code", "words"),
    [
        ("$where a == 3 $fit x + %rising(x)", "flat-smooth", "is flat, since the data do not rise"),
        ("$where a == 3 $fit g + %rising(x)", "flat-smooth", "once the other terms are allowed for"),
        ("$where a == 3 $error cox $fit %rising(x)", "flat-smooth", "for survival times that rise, use %FALLING"),
        ("$where a == 1 $fit {x**4} + %falling(x,3)", "flat-smooth", "only what it adds to {X**4}"),
        ("$where a == 1 $fit z.%rising(x)", "flat-smooth", "the coefficient of Z"),
        ("$where a == 2 $yvar y + 1 $error g $fit %falling(x)", "falling-link", "holds the mean to rise"),
        ("$fit x<2> + %rising(x)", "not-monotone", "X<2> can change the slope"),
        ("$fit %rising(x) + %smooth(x)", "not-monotone", "%SMOOTH(X) can change the slope"),
        ("$calc w = %cu(1) $fit %ns(w,2)*%rising(x,4)", "not-monotone", "can change the slope"),
        ("$fit (a + g)*%rising(x,4)", "reference-level", "with A.G.%RISING(X,4) as the only such term"),
        ("$fit a*%smooth(x,4)", "reference-level", "depends on the reference level"),
    ],
)
def test_what_is_told(script, code, words):
    (message,) = (own.message for own in fitted(script)[1] if getattr(own, "code", "") == code)
    assert words in message


def test_a_flat_curve_has_no_df_where_the_information_is_not_positive_there():
    x = [0.81, 0.81, 0.52, 0.29, 0.05, 0.38, 0.41, 0.05, 0.05, 1.0, 0.65, 0.23, 0.43, 0.97, 0.9, 0.84, 0.39, 0.49, 0.68]
    t = [0.54, 0.43, 0.7, 0.44, 6.69, 13.17, 0.95, 3.52, 2.04, 4.31, 0.45, 13.93, 0.69, 4.33, 1.35, 0.65, 14.34, 1.01]
    session, results = loaded("$yvar t $error weibull $fit %rising(x,4) $", x=[*x, 0.06], t=[*t, 0.82, 0.41])
    assert "flat-smooth" in codes(results)
    assert session["%df"] == pytest.approx(18)
