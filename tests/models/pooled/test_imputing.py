"""What $IMPUTE draws, and how it follows the workspace."""

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, shown

from glimpy.numeric.imputation import draws


def columns(units=60):
    random = np.random.default_rng(3)
    z = random.normal(size=units)
    x = np.exp((z + random.normal(size=units)) / 3)
    kind = np.array(["low", "mid", "top"], object)[np.digitize(z + random.normal(size=units), [-0.6, 0.6])]
    y, time = x + z + random.normal(size=units), random.exponential(1 / x)
    x[::4], kind[1::6] = np.nan, None
    return {"y": y, "x": x, "z": z, "kind": kind.tolist(), "time": time, "died": np.arange(units) % 4 != 1}


def run(script):
    return loaded(f"$yvar y {script}", **columns())


def values_shown(session, name):
    return np.array([column.values for column in session.run(f"$impute (show) {name}")[-1].columns[1:]])


def notes(results):
    return [result.code for result in results if result.kind == "note"]


def test_it_is_seeded_and_leaves_the_vectors_alone():
    sessions = [run(f"$sseed {seed} $impute 3 y x z kind $fit x + kind")[0] for seed in (5, 5, 6)]
    first, again, other = (session["%pe"].tolist() for session in sessions)
    assert first == again != other
    np.testing.assert_array_equal(sessions[0]["x"], columns()["x"])
    assert set(values_shown(sessions[0], "x").ravel()) <= set(columns()["x"])
    assert set(values_shown(sessions[0], "kind").ravel()) == {"low", "mid", "top"}


def test_it_is_cleared_by_giving_it_nothing():
    _, results = run("$impute 2 y x $fit x $impute $fit x")
    assert [(own.units, own.imputations) for own in results if own.kind == "fit"] == [(60, 2), (45, None)]


def test_a_model_that_reads_no_imputed_value_is_not_pooled():
    session, results = run("$impute 2 y x z $fit z")
    assert "not-pooled" in notes(results)
    assert session["%se"].tolist() == run("$fit z")[0]["%se"].tolist()
    assert "D1" in shown(session.run("$anodev add x"))
    assert "$IMPUTE" in fault_of(session, "$step z + x").message


@pytest.mark.parametrize(
    "script", ["{calc} $impute 3 y x z", "$impute 3 y x z {calc}", "{calc} $impute 3 y x z lx big"]
)
def test_calculated_vectors_follow_their_sources(script):
    calc = "$calc lx = %log(x) : gone = %missing(x) $group big = lx intervals * 0 *"
    session, results = run(script.format(calc=calc) + " $fit lx + big + gone")
    pooled = session["%pe"]
    assert (last(results, "fit").units, codes(results)) == (60, [])
    assert values_shown(session, "lx") == pytest.approx(np.log(values_shown(session, "x")))
    session.run("$fit %log(x) + {x >= 1} + gone")
    assert session["%pe"] == pytest.approx(pooled)


def test_a_calculation_that_cannot_be_repeated_leaves_its_units_out():
    for calc in ("$calc w = x + %sr(0)", "$calc w = x + z $edit 2 2 z 9"):
        _, results = run(f"{calc} $impute 2 y x z $fit x + w")
        assert (last(results, "fit").units, codes(results)[:2]) == (45, ["not-recalculated", "missing-units"])


def test_an_invalid_calculation_on_an_imputed_value_is_a_fault():
    session, _ = run("$calc w = %log(x) $impute (method=normal) 50 y x")
    assert "W has no valid value at unit" in fault_of(session, "$fit w").message


@pytest.mark.parametrize("change", ["$keep z > -1", "$edit 2 2 x 3", "$calc x = x / 10", "$sort y;x;z y;x;z z"])
def test_changed_data_are_imputed_again(change):
    changed, results = run(f"$impute 3 y x z {change} $fit x + z")
    assert "imputed-again" in notes(results)
    assert changed["%pe"].tolist() == run(f"{change} $impute 3 y x z $fit x + z")[0]["%pe"].tolist()


def test_where_before_restricts_the_imputation_and_after_only_the_fit():
    before, kept = (run(f"{how} z > 0 $impute 3 y x z $fit x")[0] for how in ("$where", "$keep"))
    assert before["%pe"] == pytest.approx(kept["%pe"])
    weighted, results = run("$calc w = z > 0 $weight w $impute 3 y x z $fit x")
    assert (weighted["%pe"], codes(results)) == (pytest.approx(kept["%pe"]), [])
    _, results = run("$impute 5 y x z $where x > 1 $fit z")
    assert "units-differ" in notes(results)
    assert "imputed-again" not in notes(results)
    assert "where-unused" in notes(run("$where x > 1 $impute 2 y x z")[1])


def test_a_stored_fit_brings_back_its_own_imputations():
    session, _ = run("$impute 3 y x z $fit x $store m $calc b = %pe(2) * %gl(1,1) $impute 4 y x $recall m $fit .")
    assert session["%pe"][1] == session["b"][0]


@pytest.mark.parametrize(
    ("script", "names"),
    [
        ("$impute 2 x z $fit x + z", ["Y"]),
        ("$impute 2 x y $fit x + z", ["Z"]),
        ("$calc w = x * z $impute 2 x y $fit w", ["W"]),
        ("$impute 2 x y $weight (sampling) time $fit x", ["TIME"]),
        ("$impute 2 x y $where z > 0 $fit x", ["Z"]),
    ],
)
def test_a_vector_left_out_of_the_imputation_is_told(script, names):
    assert last(run(script)[1], "warning").fields["names"] == names


@pytest.mark.parametrize(
    ("script", "code"),
    [
        ("$impute 2 y x z $fit x * z", "linear-imputation"),
        ("$impute 2 y x $fit x + %missing(x)", "no-longer-missing"),
        ("$impute 2 y x $yvar x $error cox $fit y", "imputed-times"),
        (f"$calc copy = x $edit 2 2 copy {columns()['x'][1] + 0.001} $impute 20 y x copy", "not-converged"),
        ("$impute 2 y x $random (masses=2) $fit x", "matched-masses"),
        ("$impute 2 y z", "nothing-missing"),
    ],
)
def test_other_cautions(script, code):
    results = run(script)[1]
    assert code in codes(results) + notes(results)


def test_a_survival_time_adds_its_hazard_whenever_it_is_stated():
    survival, imputing = "$yvar time $error cox died", "$impute 3 time died x"
    (first, results), (second, later) = (
        run(f"{own} $fit x") for own in (f"{survival} {imputing}", f"{imputing} {survival}")
    )
    assert "the cumulative hazard of TIME" in shown(results)
    assert "imputed-again" in notes(later)
    assert first["%pe"] == second["%pe"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$impute 1 y x", "from 2 to 1000"),
        ("$impute y x", "the number of imputations"),
        ("$impute 5", "the vectors to impute"),
        ("$impute (show)", "nothing has been imputed"),
        ("$calc w = x + %mean(x) $impute 2 y w", "W has no values"),
        ("$assign w = 1, 2 $impute 2 y w", "W has 2 values"),
        ("$calc w = %cu(1) $factor w $impute 2 x w", "X has 45 values, too few"),
        ("$impute 2 y x z $delete z $fit x", "Z is not defined"),
        ("$impute 2 y x $split time died at 1 into band years $fit x", "more units"),
        ("$split time died at 1 into band years $impute 2 y x", "after $SPLIT"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(run("")[0], script).message


def test_collinear_and_constant_predictors_do_no_harm():
    session, results = run("$calc w = 2*z + 1 : one = 1 + 0*z $impute 3 y x z w one kind $fit x + kind")
    assert codes(results) == []
    assert np.isfinite(session["%se"]).all()


def test_a_separated_factor_is_mostly_drawn_on_its_own_side():
    known, random = np.repeat([[-1.0], [1.0]], 50, axis=0), np.random.default_rng(0)
    y = 1.0 + (known[:, 0] > 0)
    draw = draws.Logistic(y, 1)
    assert 0.9 < np.mean([draw(y, known, known, random) == y for _ in range(100)]) < 1


@pytest.mark.parametrize("method", ["normal", "matched", "logistic"])
def test_draws_are_proper(method):
    """With no predictor, the mean of n drawn values varies by σ²/n from the parameters, and as much from the draws."""
    y, random, none = np.arange(100.0) % 2, np.random.default_rng(0), np.zeros((100, 0))
    draw = draws.Logistic(y, 0) if method == "logistic" else getattr(draws, method)
    means = [draw(y, none, none, random).mean() for _ in range(800)]
    assert np.mean(means) == pytest.approx(0.5, abs=0.01)
    assert np.var(means) == pytest.approx(2 * 0.25 / 100, rel=0.2)


def test_a_match_is_one_of_the_five_nearest():
    y, random = np.arange(20.0) ** 2, np.random.default_rng(0)
    for target in (-5, 30, 120, 500):
        drawn = draws.matched(y, y[:, None] / 100, np.full((200, 1), target / 100), random)
        assert set(drawn) == set(y[np.argsort(np.abs(y - target))[:5]])
