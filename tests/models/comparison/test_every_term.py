"""$ANODEV ALL. The literals are from car::Anova(type = 3) under contr.sum, and from lmerTest's anova."""

from pathlib import Path

import numpy as np
import pytest

import glimpy

TESTS = Path(__file__).parents[2]
OATS = TESTS / "models" / "reference" / "data" / "oats.csv"
UNIT = np.arange(30)
A, B, X = UNIT % 3 + 1, UNIT**2 // 7 % 3 + 1, UNIT * 7 % 11 / 5
Y = (3 * UNIT**2 + UNIT) % 7 + UNIT % 3 * (UNIT * 7 % 11 // 3)
NO_TEST = "has no test: empty cells"


def table_of(script, **columns):
    session = glimpy.Session()
    session.load({"a": A, "b": B, "x": X, "y": Y, "g": UNIT // 3 + 1} | columns)
    return session.run(f"$factor a b g $yvar y {script} $anodev all")[-1]


def has_note(table, words):
    return any(words in note for note in table.notes)


def test_yates_oats():
    data = (TESTS / "released" / "d62127a" / "examples" / "oats.glim").read_text().partition("$anodev")[0]
    table = glimpy.Session().run(f"{data} $anodev all")[-1]
    assert table["f"][:3] == pytest.approx([1.48534, 37.68570, 0.30282], rel=1e-4)
    assert table["df_denominator"][:3] == pytest.approx([10, 45, 45], rel=1e-4)


def test_unbalanced_oats_have_lmertests_df_whatever_the_contrasts():
    script = f"$import '{OATS}' $factor nitrogen $contrast nitrogen helmert $yvar yield $random block/variety"
    table = glimpy.Session().run(f"{script} $fit variety*nitrogen $anodev all")[-1]
    assert table["f"][:3] == pytest.approx([1.68484, 30.32554, 0.21695], rel=1e-4)
    assert table["df_denominator"][:3] == pytest.approx([9.980436, 40.271284, 40.269159], rel=1e-5)


@pytest.mark.parametrize(
    "coding", ["", "$factor a 3 (2)", "$contrast b polynomial", "$export 'u.parquet' $attach 'u.parquet' $factor a b"]
)
def test_likelihood_ratios_of_a_glm(coding):
    table = table_of(f"{coding} $error p $fit a*b + a*x")
    assert list(table["term"]) == ["A", "B", "X", "A.B", "A.X", None]
    assert table["statistic"][:5] == pytest.approx([2.5274865, 6.1236539, 2.2801988, 9.7448941, 2.1509397], rel=1e-5)
    assert has_note(table, "A is tested at X = 0")


def test_f_where_the_scale_is_estimated():
    table = table_of("$fit a*b")
    assert table.fields["test"] == "F"
    assert table["p"][:3] == pytest.approx([2.8447383e-03, 1.9368572e-01, 5.4088333e-01], rel=1e-6)


def test_wald_under_a_sandwich():
    """The model is saturated in the cells, so each log mean has the variance Σ(y - mean)² / (Σy)²."""
    a, b, y = UNIT % 2 + 1, UNIT // 2 % 3 + 1, Y + 1
    cells = [y[(a == row) & (b == column)] for row in (1, 2) for column in (1, 2, 3)]
    difference = np.repeat([1, -1], 3) @ np.log([cell.mean() for cell in cells])
    variance = sum(len(cell) * cell.var() / cell.sum() ** 2 for cell in cells)
    table = table_of("$error p $covariance (hc0) robust $fit a*b", a=a, b=b, y=y)
    assert table["statistic"][0] == pytest.approx(difference**2 / variance)
    assert has_note(table, "Wald tests")


def test_an_empty_cell_leaves_part_of_each_test():
    table = table_of("$error p $where a/=1 ? b/=1 $fit a*b")
    assert table["df"][:3] == (1, 1, 3)
    assert table["statistic"][:3] == pytest.approx([3.95215414, 0.62341647, 2.07334956], rel=1e-5)
    assert has_note(table, "A is tested on only 1 of its 2 d.f.")


def test_wald_tests_only_what_is_estimable():
    """In a linear model, Wald's statistic is the change in the deviance over the scale."""
    script = "$where a/=1 ? b/=1 $fit a*b"
    by_refits, by_wald = table_of(script), table_of(f"$dispersion 1 {script}")
    assert by_wald["wald"][:3] == pytest.approx(np.multiply(by_refits["statistic"][:3], by_refits["df"][:3]), rel=1e-4)


def test_a_level_with_no_units_is_not_averaged_over():
    kept = A != 2
    alone = table_of("$fit a*b", a=A[kept], b=B[kept], x=X[kept], y=Y[kept], g=A[kept])
    assert table_of("$where a/=2 $fit a*b")["p"][:3] == pytest.approx(alone["p"][:3])


def test_a_nested_factor_is_averaged_within_the_other():
    assert table_of("$fit a/b", b=3 * A + B)["p"][0] == pytest.approx(2.8447383e-03, rel=1e-6)
    assert has_note(table_of("$fit a*b", b=3 * A + B), f"A {NO_TEST}")


def test_eliminated_terms():
    assert table_of("$eliminate b $fit a + a.b")["p"][0] == pytest.approx(2.8447383e-03, rel=1e-6)
    assert has_note(table_of("$eliminate a.b $fit a*x"), f"A {NO_TEST}")


@pytest.mark.parametrize(
    ("formula", "note"),
    [
        ("a*x<2>", "A is tested on average over the units' values of X"),
        ("a*%ns(x,2)", "A is tested at the lower boundary knot of %NS(X,2)"),
        ("a*%smooth(x,4)", "%SMOOTH(X,4) has no test"),
        ("a*b - 1", "with no constant"),
    ],
)
def test_it_says_what_is_tested(formula, note):
    assert has_note(table_of(f"$fit {formula}"), note)


@pytest.mark.parametrize(
    "model", ["$error p $method firth", "$error p $gee g exchangeable", "$error p $zeros 1", "$error p $random g"]
)
def test_other_kinds_move_the_origin_as_a_variate_does(model):
    """With two levels coded ±1 as a variate, the estimates are those of sum contrasts."""
    by_factor, by_variate = (
        table_of(f"{model} $fit {name}*x", a=UNIT % 2 + 1, s=UNIT % 2 * 2.0 - 1) for name in ("a", "s")
    )
    assert by_factor["p"][:3] == pytest.approx(by_variate["p"][:3], rel=1e-3)


def test_it_leaves_the_fit_as_it_was_and_a_still_means_add():
    session = glimpy.Session()
    session.load({"a": A, "b": B, "x": X, "y": Y})
    *_, dropped, added = session.run("$factor a b $yvar y $fit a*b $anodev all $anodev drop $anodev a x")
    assert list(dropped["term"]) == ["A.B", None]
    assert added["term"][0] == "X"


def test_a_penalised_fit_is_refused():
    with pytest.raises(glimpy.Fault, match="ALL cannot follow this fit: a penalised fit has no tests"):
        table_of("$penalty lasso 0.1 $fit a*b")
