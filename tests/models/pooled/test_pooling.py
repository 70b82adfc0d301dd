"""Fits that are pooled over imputations. The figures from R are made by pooling.R."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, records, shown

import glimpy
from glimpy.models.pooled.imputed_values import Fillings
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.imputation import pooling
from glimpy.render.json_lines import json_line

UNITS, NUMBERS = np.arange(1, 25), np.arange(1, 6)[:, None]
A, X = (UNITS - 1) % 3 + 1.0, UNITS * 7 % 11.0
WHOLE = {"a": A, "x": X, "y": UNITS * 5 % 13 + A - 1 + X, "died": 1.0 * (UNITS % 5 > 0), "g": (UNITS + 3) // 4}
FILLINGS = {
    "X": Fillings(np.array([1, 6, 10, 19]), NUMBERS * [3, 5, 2, 7] % 11.0),
    "A": Fillings(np.array([3, 14]), NUMBERS * [1, 2] % 3 + 1.0),
}
FROM_MICE = {
    "$yvar y": {
        "estimate": [5.42287673, 0.951026736, 2.57147587, 2.27121385],
        "se": [2.28262825, 0.457981837, 3.10450667, 2.94252652],
        "df": [12.4327957, 6.43404275, 7.56423005, 11.3586198],
        "fmi": [0.312778981, 0.576569037, 0.515726986, 0.352125694],
        "test": [0.452863639, 9.59121328, 0.648730121],
    },
    "$yvar y $error p": {
        "estimate": [1.86440176, 0.0793373976, 0.245173486, 0.23110006],
        "se": [0.185199938, 0.0349995785, 0.261517639, 0.227723604],
        "df": [40.781507, 10.6354973, 11.2316433, 21.1408208],
        "fmi": [0.344557878, 0.669993251, 0.653438289, 0.48179014],
        "test": [0.665910375, 19.0218512, 0.525380546],
    },
    "$yvar y + 1 $error cox died": {
        "estimate": [-0.105691759, -1.00885343, -0.759646537],
        "se": [0.126915037, 0.835678555, 0.738723295],
        "df": [27.9208033, 24.7363803, 58.3062194],
        "fmi": [0.418699601, 0.445236977, 0.286000742],
        "test": [0.864322623, 32.3779737, 0.43083098],
    },
}


def with_gaps(values_of):
    columns = {key: np.array(values) for key, values in WHOLE.items()}
    for key, (units, values) in FILLINGS.items():
        columns[key.lower()][units] = values_of(values)
    return columns


def imputed(script):
    """A session with the imputations of pooling.R, in place of those that it drew."""
    session, _ = loaded("$factor a g $impute 5 y x a died g", **with_gaps(lambda values: np.nan))
    state = session.workspace.state
    session.workspace.state = state._replace(imputed=state.imputed._replace(fillings=FILLINGS))
    return session, session.run(script)


def in_each(script):
    """The results of a script in each completed data set."""
    return [loaded(f"$factor a g {script}", **with_gaps(lambda values, k=k: values[k]))[1] for k in range(5)]


def by_rubin(estimates, errors):
    return np.mean(estimates, axis=0), np.sqrt(np.mean(np.square(errors), 0) + 1.2 * np.var(estimates, 0, ddof=1))


@pytest.mark.parametrize("statement", FROM_MICE)
def test_estimates_and_tests_are_those_of_mice(statement):
    tests = "$test %pe('A(2)'), %pe('A(3)') $anodev drop $anodev $anodev all $store m $fit -a $anodev add a"
    _, results = imputed(f"{statement} $fit x + a $display p {tests} $store n $compare n m")
    expected = FROM_MICE[statement]
    for key in ("estimate", "se", "df", "fmi"):
        assert last(results, "estimates")[key] == pytest.approx(expected[key], rel=1e-6)
    rows = [own.rows[-1] for own in results if own.kind in ("test", "anodev", "comparison")]
    found = [[row["statistic"], row.get("df_denominator") or row["residual_df"], row["p"]] for row in rows]
    assert found == [pytest.approx(expected["test"], rel=1e-6)] * 6


def test_one_parameter_has_the_same_p_in_every_table():
    _, results = imputed("$yvar y $fit x + a $display p $anodev drop $test %pe(2) $means (slope) x")
    others = [last(results, kind)["p"][0] for kind in ("anodev", "test", "derived")]
    assert others == pytest.approx([last(results, "estimates")["p"][1]] * 3)


@pytest.mark.parametrize(("count", "complete_df"), [(2, 3), (2, 50), (3, 50), (20, 5), (20, 1)])
def test_d1_has_sound_df_where_reiters_formula_fails(count, complete_df):
    between = pooling.between_root(np.random.default_rng(0).normal(size=(count, 2)))
    assert 0 < pooling.d1(np.ones(2), np.eye(2), between, complete_df)[2] < complete_df


@pytest.mark.parametrize(
    "statement",
    [
        "$error nb",
        "$random g",
        "$gee g",
        "$eliminate g",
        "$covariance cluster g",
        "$weight g $survey g",
        "$dispersion x",
        "$method huber",
        "$yvar y + 1 $error weibull died",
        "$yvar 1 + (y > 9) + (y > 14) $error ordinal",
        "$error p $truncate 0 $where y > 0",
        "$where x > 2",
        "$input %plc geometric $use geometric",
    ],
)
def test_every_sort_of_fit_is_pooled_and_dumped(statement):
    script = f"$yvar y {statement} $fit x + a $display e"
    session, results = imputed(script)
    each = [last(own, "estimates") for own in in_each(script)]
    estimates, errors = by_rubin([own["estimate"] for own in each], [own["se"] for own in each])
    assert last(results, "estimates")["estimate"] == pytest.approx(estimates, rel=1e-5)
    assert last(results, "estimates")["se"] == pytest.approx(errors, rel=1e-5)
    restored, after = glimpy.Session(), "$display p v $anodev drop $impute (show)"
    session.run("$dump 'w'")
    assert shown(restored.run(f"$restore 'w' {after}")) == shown(session.run(after))


@pytest.mark.parametrize(
    ("script", "to_link", "slope"),
    [
        ("$fit x + a $means a", np.array, lambda mean: 1),
        ("$random g $fit x + a $predict x = 1, 9 a = 2", np.array, lambda mean: 1),
        ("$error p $fit x + a $means a", np.log, lambda mean: 1 / mean),
        ("$error p $fit x + a $predict x = 1, 9 a = 2", np.log, lambda mean: 1 / mean),
        ("$error p $fit x * a $means (slope) x", np.array, lambda mean: 1),
        ("$yvar 1 + (y > 9) + (y > 14) $error multinomial $fit x $predict x = 3", np.array, lambda mean: 1),
        ("$yvar y + 1 $error cox died $fit x $predict (times=12) x = 3", lambda s: np.log(-np.log(s)), None),
        ("$yvar y + 1 $error cox died $fit x + a $means (times=12) a", lambda s: np.log(-np.log(s)), None),
    ],
)
def test_predictions_and_means_are_pooled_on_the_scale_of_the_link(script, to_link, slope):
    slope = slope or (lambda survival: -1 / (survival * np.log(survival)))
    found = last(imputed(f"$yvar y {script}")[1], "derived")
    each = [last(own, "derived") for own in in_each(f"$yvar y {script}")]
    estimates, errors = by_rubin(
        [to_link(own["estimate"]) for own in each], [own["se"] * slope(own["estimate"]) for own in each]
    )
    assert to_link(found["estimate"]) == pytest.approx(estimates)
    assert found["se"] * slope(found["estimate"]) == pytest.approx(errors)


def test_predictions_ratios_and_a_model_taken_away_follow_the_pooled_estimates():
    session, results = imputed("$yvar y $error p $fit x + a $display p")
    constant, _, second, _ = last(results, "estimates").rows
    for script, row in (("$predict x = 0 a = 1", constant), ("$means (ratios) a", second)):
        found = last(session.run(script), "derived").rows[0]
        expected = [row["ratio"], row["ratio_lower"], row["ratio_upper"]]
        assert [found["estimate"], found["lower"], found["upper"]] == pytest.approx(expected)
    session.run("$export (model) 'm.json'")
    assert glimpy.Model.load("m.json").predict({"x": [0], "a": [1]}) == pytest.approx([constant["ratio"]])


@pytest.mark.parametrize(
    "statement",
    [
        "$error p $fit x + a",
        "$random g $fit x + a",
        "$fit %smooth(x,4) + a",
        "$yvar y + 1 $error cox died $fit x + a",
        "$yvar 1 + (y > 9) + (y > 14) $error ordinal $fit x + a",
    ],
)
def test_a_model_file_gives_the_pooled_errors_and_limits(statement):
    _, results = imputed(f"$yvar y {statement} $export (model) 'm.json' $predict x = 3 a = 2")
    found, expected = glimpy.Model.load("m.json").predict_with_limits({"x": [3], "a": [2]}), last(results, "derived")
    assert np.isfinite(expected["lower"]).all()
    for key in ("estimate", "se", "lower", "upper"):
        assert found[key] == pytest.approx(expected[key], nan_ok=True)


def test_sql_has_the_mean_coefficients_of_one_predictor():
    session, _ = imputed("$yvar y $error p $fit x + a $predict x = 3 a = 2")
    with closing(sqlite3.connect(":memory:")) as database:
        database.create_function("EXP", 1, math.exp)
        (row,) = database.execute(f"WITH units AS (SELECT 3 AS x, 2 AS a) {session.model().to_sql()}")
    assert row[-1] == pytest.approx(session["%pfv"][0])
    fault = fault_of(session, "$yvar y + 1 $error weibull died $fit x $export (model) 'm.sql'")
    assert "as SQL only if it has one linear predictor" in fault.message


def test_a_picture_has_no_point_from_one_imputation():
    def points(script):
        series = last(imputed(f"$calc unit = %cu(1) {script}")[1], "figure").panels[0].series
        return next(own.x for own in series if own.style == "points").tolist()

    observed = [unit for unit in UNITS if unit - 1 not in FILLINGS["X"].units]
    assert points("$yvar y $error p $offset %log(x + 1) $fit unit $graph (fit) y unit") == observed
    assert points("$yvar died $error b x + 1 $fit unit $graph (fit) died unit") == observed
    assert points("$yvar x $fit unit $edit 2 x 4 $graph (fit) x unit") == observed


def test_an_own_model_starts_where_its_response_was_missing():
    own, _ = imputed("$yvar x $input %plc geometric $use geometric $cycle 50 0 1e-10 $fit a")
    built_in, _ = imputed("$yvar x $error nb 1 $fit a")
    assert own["%pe"] == pytest.approx(built_in["%pe"], abs=1e-5)


def test_pictures_say_what_is_pooled():
    session, results = imputed("$yvar y $censor (at) 5 $fit x $store m $graph (fit) y x")
    assert "the curve is pooled over 5 imputations" in shown(results)
    assert "latent" in next(own.message for own in results if getattr(own, "code", "") == "latent-curve")
    assert "the estimates of M are pooled" in shown(session.run("$impute $fit x $store n $graph (forest) m n"))


@pytest.mark.parametrize(
    ("term", "plain"), [("x<2>", "x + {x**2}"), ("%bs(x,3)", "x + {x**2} + {x**3}"), ("{x - %mean(x)}", "x")]
)
def test_a_basis_is_the_same_in_every_imputation(term, plain):
    """If it is, the test of the term and the predictions do not depend on which basis it is."""

    def figures(formula):
        session, _ = imputed(f"$yvar y $fit {formula} $dump 'w' $restore 'w' $predict x = 2, 7")
        test = session.run(f"$test {', '.join(f'%pe({k + 1})' for k in range(1, int(session['%pl'])))}")[0]
        session.run("$export (model) 'm.json'")
        return [test["p"][0], *session["%pfv"], *glimpy.Model.load("m.json").predict({"x": [2, 7]})]

    assert figures(term) == pytest.approx(figures(plain))


def test_a_smooth_predicts_but_has_no_test():
    session, results = imputed("$yvar y $fit %smooth(x,4) + a $anodev drop $predict x = 3 a = 1")
    assert math.isnan(last(results, "anodev")["p"][0])
    assert "cannot be pooled" in last(results, "anodev").notes[1]
    row = last(results, "derived").rows[0]
    assert row["lower"] < row["estimate"] < row["upper"]
    assert (
        len({fit.frame.expansion_of("%SMOOTH(X,4)").margins[0].knots for fit in session.workspace.last_fit().fits}) == 1
    )


def test_the_covariance_and_the_scale_apply_to_the_fit_in_hand():
    for choice in ("$covariance robust", "$scale 2"):
        before, after = (imputed(f"$yvar y {own}")[0]["%se"] for own in (f"{choice} $fit x", f"$fit x {choice}"))
        assert after == pytest.approx(before)


def test_what_cannot_be_pooled_says_so():
    session, results = imputed("$yvar y $fit a $fit + x")
    (summary,) = records(json_line(last(results, "fit")))
    assert (summary["deviance"], summary["imputations"], summary["units"], summary.get("change")) == (None, 5, 24, None)
    for script in (
        *(f"$look {key}" for key in ("%dv", "%aic", "%bic", "%ll", "%x2", "%fv", "%lp", "%lv", "%rs")),
        *(f"$display {letter}" for letter in "drlh"),
        *("$residual r = deviance", "$check", "$step", "$anodev history", "$interval profile", "$bootstrap"),
        "$residual r = normalised",
        *("$validate", "$effects", "$actual a", "$means (total)", "$predict (interval=new) x = 1 a = 1"),
    ):
        fault = fault_of(session, script)
        assert isinstance(fault, Unavailable)
        assert "pool" in fault.message, script
    assert session["%glm"] == 0
    for script in ("$weight (cases) g $fit x", "$weight $penalty lasso $fit x + a", "$path x + a"):
        assert "$IMPUTE" in str(fault_of(session, script))


def test_a_comparison_with_the_complete_units_has_no_test():
    _, results = imputed("$yvar y $fit x + a $store m $impute $fit x $store n $compare n m")
    assert last(results, "comparison")["untested"][1] == "they were fitted to different units"


def test_estimates_that_mean_different_things_are_not_pooled():
    session, _ = imputed("$yvar y $calc unit = %cu(1) : rare = (x == 5) * (unit == 7)")
    assert "RARE is aliased in some imputations" in fault_of(session, "$fit rare").message


def test_an_estimate_that_is_infinite_in_one_imputation_is_infinite():
    session, results = imputed(
        "$calc unit = %cu(1) : z = (unit == 2) * (x == 3) + (unit == 5) $yvar died $error b $fit z"
    )
    assert session["%pe"][1] == -math.inf
    assert math.isnan(session["%se"][1])
    assert "no-finite-estimate" in codes(results)
    assert "in imputation 2 (and likewise in 3 more), no finite" in shown(results)


def test_a_papers_table_says_that_it_is_pooled():
    session, _ = imputed("$yvar y $fit x + a $store m $label x 'Dose'")
    results = session.run("$compare (estimates crude) m $recall m")
    assert "pooled over 5 imputations" in shown(results[:1])
    assert codes(results) == []
