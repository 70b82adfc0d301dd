"""Curves, medians and scores after a survival or conditional fit. Each reported script's head gives its sources."""

import numpy as np
import pytest
from helpers import TESTS, codes, fault_of, last, loaded, sample

import glimpy
from glimpy.numeric.survival import influence_sweep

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


@pytest.mark.parametrize("covariance", ["hc1", "cluster c"])
@pytest.mark.parametrize("terms", ["x", "x + {s == 0 & a == 1}"])
def test_the_sweep_over_all_times_gives_the_errors_of_each_alone(covariance, terms, monkeypatch):
    given = "x=0.5 h=2" + " s=1 a=1" * ("s" in terms)
    script = f"$error (entry=t0) cox s $eliminate h $covariance {covariance} $fit {terms} $predict t=3...11 {given}"
    swept = last(run(script), "derived")["se"]
    monkeypatch.setattr(influence_sweep, "LEAST_SHARE", np.inf)
    assert swept == pytest.approx(last(run(script), "derived")["se"])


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


@pytest.mark.parametrize("shift", [0, 1])
def test_both_units_of_a_pair_are_at_the_limit_wherever_its_origin(shift):
    pair = (_I + 1) // 2
    rare = np.isin(_I, (3, 9)) - shift * (pair == 2)
    results = run("$factor p $yvar a == 2 $error b $eliminate (conditional) p $fit x + r $validate", p=pair, r=rare)
    assert units_warned(results, "no-finite-estimate") == units_warned(results, "unseen-levels") == [[3, 4, 9, 10]]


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


AFTER_WEIGHTS = [
    "$kaplan (entry=t0) t s a",
    "$error cox s $eliminate h $fit a + x $means (pairs) a $means (times=6 weighted) a $predict a=1 x=1 h=2 $check",
    "$error (entry=t0) cox s $covariance cluster c $fit a + x $means (times=6) a $check",
    "$error cox s $covariance hc1 $fit a + x $means a $predict (times=6) a=1 x=1",
    "$error weibull s $fit a + x $means (pairs) a",
    "$yvar z $error b $fit a + x $means (pairs) a",
]


def all_numbers(results):
    kinds = ("derived", "survival", "medians", "test", "proportional_hazards")
    return [value for kind in kinds for row in rows_of(results, kind) for value in row.values()]


@pytest.mark.parametrize("script", AFTER_WEIGHTS)
def test_cases_give_what_the_rows_written_out_do(script):
    longer = {key: np.repeat(values, DATA["w"] // 10) for key, values in DATA.items()}
    found, expected = run(f"$weight (cases) w / 10 {script}"), run(script, **longer)
    assert all_numbers(found) == pytest.approx(all_numbers(expected), nan_ok=True)


@pytest.mark.parametrize("script", AFTER_WEIGHTS)
def test_the_size_of_sampling_weights_changes_nothing(script):
    small, large = (all_numbers(run(f"$weight (sampling) {size} * w {script}")) for size in (0.003, 70))
    assert small == pytest.approx(large, nan_ok=True)


def test_kaplan_under_sampling_weights_has_sandwiches():
    """R's survfit with robust = TRUE, and the robust score test of coxph with Breslow's ties."""
    results = run("$weight (sampling) w $kaplan (entry=t0 times=4,9) t s a")
    assert last(results, "survival")["se"] == pytest.approx([0.13697735, 0.11763128, 0.13812040, 0.12673682])
    assert last(results, "test")["statistic"] == pytest.approx([0.00041146864])


def test_kaplan_passes_over_prior_weights_and_checks_cases():
    assert all_numbers(run("$weight w $kaplan t s")) == all_numbers(run("$kaplan t s"))
    assert "Cases are whole" in fault_of(sample(), "$weight (cases) y / 7 $kaplan y").hint


@pytest.mark.parametrize("kind", ["pearson", "deviance"])
@pytest.mark.parametrize(
    "model", ["$error cox s $eliminate h", "$error weibull s", "$yvar z $error b $eliminate (conditional) h"]
)
def test_a_sampled_units_residual_does_not_grow_with_its_weight(model, kind):
    """Twice the weight gives the estimates that a second copy of the units would."""
    script, is_first = f"$factor h $yvar t {model} $fit x $residual r = {kind}", DATA["h"] == 1
    longer = {key: np.append(values, values[is_first] + 3 * (key == "h")) for key, values in DATA.items()}
    found = loaded(f"$weight (sampling) 5 + 5 * (h == 1) {script}", **DATA)[0]["r"]
    assert found == pytest.approx(loaded(script, **longer)[0]["r"][:36])
