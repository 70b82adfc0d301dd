"""Values from R are printed by reference.R."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, shown
from resampled import COLUMNS, X, Y, fitted, warning

import glimpy
from glimpy.numeric.resampling import batched, ranking


def row(session, script="$validate 40"):
    (found,) = last(session.run(script), "validation").rows
    return found


def test_leaving_one_out_of_a_normal_fit_has_its_closed_form():
    design = np.column_stack([np.ones(40), X, X**2])
    hat = design @ np.linalg.pinv(design)
    press = np.mean(((Y - hat @ Y) / (1 - np.diag(hat))) ** 2)
    assert row(fitted("$fit x<2>")) == pytest.approx({"units": 40, "deviance": press, "mse": press})


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("$yvar z $error b $fit a + x", {"deviance": 1.527575096, "mse": 0.2789092996, "auc": 0.4875}),
        ("$error p $offset %log(e) $fit %ns(x,3)", {"deviance": 2.722758221, "mse": 10.77452794}),
        ("$error nb $fit a", {"deviance": 1.258957651}),
        ("$random g $fit x", {"mse": 3.311733818}),
        ("$yvar c $error ordinal $fit x", {"deviance": 2.112465882}),
        ("$error p $zeros (hurdle) 1 $fit x", {"deviance": 4.381904934}),
        ("$yvar t $error weibull z $fit x", {"deviance": 4.097961222}),
        ("$yvar t $error cox z $eliminate a $fit x", {"deviance": 0.8384096978, "concordance": 0.8725490196}),
    ],
)
def test_leaving_one_out_agrees_with_r(script, expected):
    found = row(fitted(script))
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        "$fit %bs(x,5)",
        "$error p $fit a + %smooth(x,5)",
        "$random a $fit %smooth(i,4)",
        "$fit {x-%mean(x)} - 1",
        "$calc %k = 2 $fit {x>%mean(e*%k)/2}",
        "$fit %ns(%cu(1),3)",
        "$calc f = %gl(4,1) $penalty (folds=f steps=4) ridge $fit a + x<2>",
    ],
)
def test_each_fold_learns_as_a_fit_does_with_the_fold_at_weight_0(model):
    session, errors = fitted(""), []
    for group in range(1, 9):
        session.run(f"$calc w = g /= {group} $weight w {model}")
        errors += list((Y - session["%fv"])[COLUMNS["g"] == group])
    session.run(f"$weight {model} $dump 'fit' $calc x = 0 : e = 0 : %k = 0")
    assert row(session, "$validate (by=g) 8")["mse"] == pytest.approx(np.mean(np.square(errors)))
    assert row(session, "$restore 'fit' $validate (by=g)")["mse"] == pytest.approx(np.mean(np.square(errors)))


@pytest.mark.parametrize(
    "model", ["$yvar z $error b $where i > 25 $fit a + x", "$error p $weight e $offset x $fit g + x"]
)
def test_the_batch_gives_what_the_full_solver_does(model, monkeypatch):
    session, script = fitted(model), "$sseed 1 $validate 14"
    quick = row(session, script)
    monkeypatch.setattr(batched, "_MOST_CYCLES", 0)
    assert quick == pytest.approx(row(session, script))


def test_it_is_seeded_and_leaves_the_fit_in_hand():
    session = fitted("$error p $fit a + x")
    fit, first = session.workspace.last_fit(), row(session, "$sseed 4 $validate")
    assert row(session, "$validate") != first == row(session, "$sseed 4 $validate")
    assert session.workspace.last_fit() is fit


def test_only_the_units_of_the_fit_are_used():
    some = fitted("$where i > 10 $fit %ns(x,2)", y=np.where(X[20] == X, np.nan, Y))
    assert row(some, "$validate 5")["units"] == some.workspace.last_fit().frame.count < 30


@pytest.mark.parametrize("penalty", ["", "ridge 0.1"])
def test_a_level_that_a_fold_never_saw_is_counted_and_told(penalty):
    results = fitted(f"$penalty {penalty} $fit k + x", k=["rare", *"st" * 19, "s"]).run("$validate 5")
    assert warning(results, "unseen-levels").fields["levels"] == ["K(rare)"]
    assert (results[-1]["units"][0], results[-1].fields["unscored"]) == (39, 1)


def test_a_fold_that_fails_is_counted_and_told():
    results = fitted("$calc u = (i == 1) + 2*(i > 20) $fit u<2>").run("$validate 40")
    assert "distinct values" in warning(results, "failed-folds").message
    assert (results[-1]["units"][0], results[-1].fields["failed"]) == (39, 1)


def test_a_separated_fold_can_rule_out_what_happened():
    results = loaded("$factor a $yvar y $error p $fit a $validate 6", y=[0, 0, 2, 3, 3, 3], a=[1, 1, 1, 2, 2, 2])[1]
    assert (results[-1]["deviance"][0], results[-1].fields["separated"]) == (math.inf, 1)
    assert warning(results, "infinite-deviance").fields["deviance_of_the_rest"] == pytest.approx(4 / 5)


def test_frequencies_are_dealt_out_as_the_individuals_would_be():
    table = {"y": [0, 1, 0, 1], "x": [0, 0, 1, 1], "w": [9, 3, 4, 8]}
    whole = loaded("$yvar y $error b $weight w $fit x", **table)[0]
    singly = loaded("$yvar y $error b $fit x", **{key: np.repeat(table[key], table["w"]) for key in "yx"})[0]
    assert row(whole, "$validate 24") == pytest.approx(row(singly, "$validate 24"))


def test_gini_is_from_the_lorenz_curve_against_exposure():
    # Rates 1 and 3 on equal exposures: the curve passes through (1/2, 1/4).
    session = loaded("$yvar y $error p $offset %log(e) $fit x", y=[1, 3, 12], x=[0, 0, 1], e=[1, 3, 4])[0]
    assert row(session, "$export 'own.csv' $validate 'own.csv'")["gini"] == pytest.approx(0.25)


def test_concordance_counts_every_pair():
    risks, times, events, strata, weights = np.random.default_rng(1).integers(0, [[9], [6], [2], [2], [3]], (5, 60))
    later = (times[:, None] < times) | ((times[:, None] == times) & (events == 0))
    pairs = np.outer(weights * events, weights) * later * (strata[:, None] == strata)
    expected = np.sum(pairs * (1 + np.sign(risks[:, None] - risks))) / 2 / pairs.sum()
    assert ranking.concordance(risks * 1.0, times * 1.0, events, weights * 1.0, strata) == pytest.approx(expected)


@pytest.mark.parametrize("file", ["new.csv", "new.parquet", "new.xlsx"])
def test_a_file_is_coded_as_the_fit_was(file):
    labels = np.array(["p", "q", "r"])[COLUMNS["a"] - 1]
    loaded(f"$export '{file}'", **{key: values[30:][::-1] for key, values in (COLUMNS | {"k": labels}).items()})
    session = fitted("$error p $offset %log(e) $where i <= 30 $fit k + %ns(x,2)", k=labels)
    found = row(session, f"$validate '{file}'")
    assert (found["units"], found["mse"]) == (10, pytest.approx(np.mean((Y - session["%fv"])[30:] ** 2)))


def test_what_a_file_lacks_is_told():
    session = fitted("$weight e $fit k", k=list("pq") * 20)
    Path("new.csv").write_text("k,y\np,1\nnew,2\nq,\nq,3\n")
    results = session.run("$validate 'new.csv'")
    assert codes(results) == ["missing-units", "unseen-levels", "absent-columns"]
    assert (warning(results, "unseen-levels").fields["levels"], results[-1]["units"][0]) == (["K(new)"], 2)
    Path("new.csv").write_text("k\np\n")
    assert fault_of(session, "$validate 'new.csv'").message == "'new.csv' has no column Y"
    Path("new.csv").write_text("x,y\n1,-2\n")
    assert "in 'new.csv', the response Y is -2" in fault_of(fitted("$error p $fit x"), "$validate 'new.csv'").message


def test_the_plot_suits_the_response():
    assert last(fitted("$yvar z $error b $fit x").run("$validate 2"), "figure").panels[0].title == "Calibration"
    rates = fitted("$error p $offset %log(e) $fit x")
    assert last(rates.run("$validate (file='lift.svg') 2"), "figure").panels[0].title == "Lift"
    assert "<svg" in Path("lift.svg").read_text()
    assert [result.kind for result in rates.run("$validate (plot=no) 2")] == ["validation"]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("$validate", "no model has been fitted"),
        ("$fit x $validate 1", "the number of folds"),
        ("$fit x $validate 41", "41 folds need as many units, and the fit has 40"),
        ("$fit x $validate (by=g) 9", "9 folds need as many levels of G"),
        ("$fit g $validate (by=g)", "never saw G("),
        ("$fit x $validate (by=none)", "NONE is not defined"),
        ("$fit x $calc u = 0*x $validate (by=u)", "in one group"),
        ("$gee g $fit x $validate (by=a)", "A splits the units of a level of G"),
        ("$fit x $validate (individuals)", "whole weights"),
    ],
)
def test_faults(script, message):
    assert message in fault_of(fitted(""), script).message


def test_the_constant_alone_ranks_as_chance_does_or_is_told():
    session = glimpy.Session()
    session.run("$units 40 $calc y = %gl(5,1) < 3 $yvar y $error b $fit")
    assert row(session, "$validate 4")["auc"] == 0.5
    assert "too low" in shown(session.run("$validate 40"))
