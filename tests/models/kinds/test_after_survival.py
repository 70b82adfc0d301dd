"""Curves, medians and scores after a survival or conditional fit. Each reported script's head gives its sources."""

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample

import glimpy

_I = np.arange(1, 37)
DATA = {
    "x": _I * 17 % 23 / 10,
    "a": _I % 2 + 1,
    "h": (_I - 1) // 12 + 1,
    "c": _I * 5 % 9,
    "t": 2 + _I * 7 % 11,
    "t0": _I % 3 * (1 + _I * 7 % 11) // 3,
    "s": 1 * (_I % 5 > 0),
    "z": 1 * (_I * 5 % 11 < 5),
    "w": 10 * (1 + _I % 4),
}


def replay(name):
    return glimpy.Session().run((TESTS / "models" / "reported" / f"{name}.glim").read_text())


def run(script, **more):
    return loaded(f"$factor a h $yvar t {script}", **DATA | more)[1]


def rows_of(results, kind="derived"):
    return [row for result in results if result.kind == kind for row in result.rows]


def figures(row):
    return [row[key] for key in ("estimate", "se", "lower", "upper")]


def units_warned(results, code):
    return [list(result.fields["units"]) for result in results if getattr(result, "code", "") == code]


def test_a_robust_curve_does_not_depend_on_the_size_of_the_weights():
    found = [figures(row)[:2] for row in rows_of(replay("cox_curve_robust"))]
    assert found == [pytest.approx([0.6646, 0.0996], abs=5e-5)] * 2


@pytest.mark.parametrize(
    ("ties", "covariance", "expected"),
    [
        ("efron", "robust", [0.17967592, 0.099210966, 0.10627071]),
        ("efron", "cluster c", [0.1635636, 0.082541987, 0.10397425]),
        ("breslow", "robust", [0.17630561, 0.098469536, 0.10547535]),
        ("breslow", "cluster c", [0.16093419, 0.080684657, 0.10305749]),
    ],
)
def test_the_sandwich_of_a_curve_is_the_infinitesimal_jackknife(ties, covariance, expected):
    """By central differences of R's coxph and basehaz in the log weight of each unit or cluster."""
    model = f"$weight w $error (ties={ties} entry=t0) cox s $eliminate h $covariance {covariance} $fit a + x"
    one, first, _, difference = rows_of(run(f"{model} $predict (times=6) x=0.5 a=2 h=2 $means (times=6 pairs) a"))
    assert [one["se"], first["se"], difference["se"]] == pytest.approx(expected, rel=1e-6)


def test_a_baseline_has_no_sandwich_where_each_stratum_is_a_cluster():
    results = run("$error cox s $eliminate h $covariance cluster h $fit x $predict (times=6) x=1 h=1 $means (times=6)")
    assert np.isnan([row["se"] for row in rows_of(results)]).all()
    assert codes(results) == ["singular-covariance"] * 2


def test_a_standardised_median_has_the_limits_of_its_curve():
    standardised, _, predicted = map(figures, rows_of(replay("cox_means_median")))
    assert standardised == pytest.approx(predicted)
    assert predicted == [6.1, pytest.approx(1.64, rel=0.05), 2.5, 10.6]


@pytest.mark.parametrize("error", ["cox s", "cox s $covariance cluster c"])
def test_with_one_factor_the_standardised_medians_are_those_predicted(error):
    found = list(map(figures, rows_of(run(f"$error {error} $fit a $means (level=0.8) a $predict (level=0.8) a=1,2"))))
    assert np.array(found[:2]) == pytest.approx(np.array(found[2:]), rel=1e-6)


def test_scores_do_not_change_with_a_shift_in_one_stratum():
    found = [(row["deviance"], row["concordance"]) for row in rows_of(replay("cox_validate_strata"), "validation")]
    assert found == [pytest.approx((2.0475, 0.7222), abs=5e-5)] * 2


@pytest.mark.parametrize(
    "script",
    [
        "$error cox s $eliminate h $fit a + x $means (pairs) a $means (times=6) a $predict (times=6) x=%x a=1 h=2",
        "$error (entry=t0) cox s $eliminate h $covariance robust $fit x $means $predict x=%x h=2",
        "$error cox s $eliminate h $fit a + x $validate 4 $validate (by=h) $validate (by=c) $validate 'units.csv'",
        "$error cox s $eliminate h $calc u = x * (h == 2) + 7 * (h == 3) $fit u $validate 5",
        "$yvar z $error b $eliminate (conditional) h $fit a + x $validate $validate 'units.csv'",
    ],
)
def test_nothing_after_a_stratified_fit_changes_with_a_shift_in_one_stratum(script):
    def numbers(shift):
        start = f"$calc x = x + {shift} * (h == 2) : %x = 1 + {shift} $export 'units.csv' $sseed 1"
        results = run(f"{start} {script}")
        scores = [[*row.values()] for row in rows_of(results, "validation")]
        return np.concatenate([*map(figures, rows_of(results)), *scores])

    assert numbers(2000) == pytest.approx(numbers(0), rel=1e-6, nan_ok=True)


def test_the_warning_names_the_units_that_cause_the_limit():
    assert units_warned(replay("cox_limit_units"), "no-finite-estimate") == [[5, 10, 17]] * 2


@pytest.mark.parametrize(
    ("model", "units"),
    [
        ("$error cox s $eliminate h", [5, 20]),
        ("$calc t = t - 20 * rare + 20 $error cox s", [3, 14]),
        ("$yvar z $error b $eliminate (conditional) h", [2, 13]),
        ("$yvar z $error b $eliminate (conditional) h", [3, 14]),
    ],
)
@pytest.mark.parametrize("term", ["rare", "{5 * h - rare}"])
def test_only_the_units_at_a_limit_are_named_and_left_unscored(model, units, term):
    term = term if "eliminate" in model else term.replace("h", "1")
    results = run(f"{model} $fit x + {term} $sseed 1 $validate 3", rare=1 * np.isin(_I, units))
    assert units_warned(results, "no-finite-estimate") == [units]
    assert units_warned(results, "unseen-levels") == [units]


def test_the_units_beside_an_infinite_estimate_are_scored():
    (row,) = rows_of(replay("cox_validate_infinite"), "validation")
    assert (row["units"], row["concordance"]) == (19, pytest.approx(0.581, abs=5e-4))


def test_means_of_a_factor_that_is_fitted_as_a_polynomial():
    found = last(replay("means_polynomial_factor"), "derived")["estimate"]
    assert found == pytest.approx([3.9743, 4.1032, 5.2845, 8.4905], abs=5e-5)


@pytest.mark.parametrize("status", ["u==2", "u > 1 & u < 3,", "k=='dead'", "{u - 1}", "u==2 ? u==3"])
def test_kaplan_takes_a_comparison_as_the_status(status):
    more = {"u": DATA["s"] + 1, "k": np.array(["alive", "dead"])[DATA["s"]]}
    assert rows_of(run(f"$kaplan t {status} a", **more), "test") == rows_of(run("$kaplan t s a"), "test")


def test_kaplan_does_not_take_a_bracketed_status_as_an_index():
    assert "no brackets" in fault_of(sample(), "$kaplan y (a==2)").hint


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("penalty", ["lasso 0.1", "ridge", "(grouped) lasso 0.1"])
def test_a_penalised_cox_model_with_no_terms_is_the_plain_one(penalty):
    plain, penalised = (last(run(f"$error cox s $penalty {own} $fit 1"), "fit").deviance for own in ("", penalty))
    assert penalised == pytest.approx(plain)
