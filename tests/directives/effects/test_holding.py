"""$HOLD. The values from R are those of glm with the held effects written out as an offset, on the library's sample."""

import re

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown

from glimpy.models.fit import choosing

HELD = "$yvar y $error p $hold a = 0, -0.1, -0.2"
KINDS = {name: example for name, example in choosing.all_examples().items() if name == name.partition(",")[0]}


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("$offset %log(n) $fit a + x", (-1.749055255, 0.3860692798, 19.60210679, 10, 38.70032489)),
        ("$yvar r $error b n $fit x", (-2.249019758, 0.9827114573, 17.04598531, 10, 74.87111876)),
        ("$error g $link l $fit x + a", (1.263523147, 0.3874746617, 2.782102675, 10, 4.95082398)),
    ],
)
def test_estimates_and_deviances_of_r(script, expected):
    session = sample(f"{HELD} {script}")
    null = last(session.run("$anodev"), "anodev").rows[0]["deviance"]
    assert [*session["%pe"], session["%dv"], session["%df"], null] == pytest.approx(expected, rel=1e-6)


def test_held_effects_are_in_predictions_but_are_not_the_offset():
    session = sample(f"{HELD} $offset %log(n) $fit x")
    results = session.run("$predict a = 3 x = 2")
    (row,) = last(results, "derived").rows
    assert ([row["estimate"], row["se"]], codes(results)) == (
        pytest.approx([0.3082276347, 0.04004007632]),
        ["offset-zero"],
    )
    assert last(session.run("$means a"), "derived")["estimate"][2] == pytest.approx(8.191611746)
    assert session["%os"] == pytest.approx(np.log(session["n"]))
    assert last(session.run("$effects a"), "effects")["exposure"] == pytest.approx([80, 80, 80])
    assert "needs a value for A" in fault_of(session, "$predict x = 2").message


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_takes_held_terms_as_it_takes_an_offset(name):
    start = "$yvar y $calc v = %gl(2,1) : z = %gl(3,1) $factor v $calc known = %if(v == 1, 0.05, -0.1) + 0.1 * %log(z)"
    written, held = (
        sample(f"{start} {part} {KINDS[name]}") for part in ("$offset known", "$hold v = 0.05, -0.1 : %log(z) = 0.1")
    )
    for key in ("%pe", "%dv", "%df", "%fv", "%lp"):
        assert held[key] == pytest.approx(written[key], rel=1e-5, abs=1e-7, nan_ok=True)
    if not held.workspace.last_fit().model.link.macros:
        inputs = [key for group in written.workspace.last_fit().predictor.inputs() for key in group]
        bindings = " ".join(f"{key}={key}" for key in inputs)
        written.run(f"$predict {bindings} known=known")
        held.run(f"$predict {bindings} v=v z=z")
        assert held["%pfv"] == pytest.approx(written["%pfv"], rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("script", ["$validate (by=b)", "$sseed 3 $bootstrap 8", "$interval profile", "$anodev drop"])
def test_refits_keep_the_held_terms(script):
    written, held = (sample(f"{HELD} $link s {part} $fit x") for part in ("$hold $offset (1 - a) / 10", ""))
    tables = [next(own for own in session.run(script) if hasattr(own, "rows")) for session in (written, held)]
    assert shown(tables[:1]) == shown(tables[1:])


def test_a_fit_that_holds_a_term_is_nested_in_one_that_estimates_it():
    session = sample(
        f"{HELD} $fit a + x $store held $hold a $fit . $store free $hold a = 0, 0, 1 $fit x + r $store other"
    )
    rows = last(session.run("$compare free held other"), "comparison").rows
    assert [rows[1][key] for key in ("test_df", "statistic", "p")] == pytest.approx([2, 6.2645976, 0.043617], rel=1e-5)
    assert "do not hold A alike" in rows[2]["untested"]


def test_a_search_leaves_a_held_term_alone():
    path = last(sample(f"{HELD} $fit").run("$step (penalty=0.001) a * b + x"), "step")
    assert not re.search(r"\bA\b", path.fields["formula"]) and "X" in path.fields["formula"]


def test_an_effective_dose_allows_for_held_terms():
    session = sample("$yvar r $error b n $hold a = 0, 0.5, 1 x = 0.9 $fit")
    doses = last(session.run("$ld x"), "derived")["estimate"]
    assert doses == pytest.approx(-(session["%pe"][0] + np.array([0, 0.5, 1])) / 0.9)


def zones(script):
    return loaded(f"$yvar y $error p {script}", zone=["south", "north", "west"] * 2, y=[3, 5, 2, 7, 4, 6])


def test_levels_are_matched_by_label_whatever_becomes_of_their_numbers():
    session, _ = zones("$hold (ratios) zone = 'West'=0.5, 'north'=2, *=1")
    session.run("$factor zone ('west','south','north') $fit zone $dump 'held' $hold $restore 'held' $fit .")
    assert session["%fv"] == pytest.approx(np.tile([1, 2, 0.5], 2) * 27 / 7)
    assert "held: ZONE = 'north'=0.693147, 'south'=0, 'west'=-0.693147" in shown(session.run("$display m"))
    session.load({"zone": ["south", "east"] * 3, "y": [1.0] * 6})
    assert "ZONE is held, but has no effect for 'east'" in fault_of(session, "$fit").message


@pytest.mark.parametrize("selection", ["", "$where zone /= 'west'"])
def test_a_level_with_no_units_is_predicted_from_its_held_effect(selection):
    session, results = zones(f"$hold (ratios) zone = 'north'=1, 'south'=1, 'west'=1, 'east'=3 {selection} $fit")
    session.run("$predict zone = 'east', 'west', 'north'")
    assert session["%pfv"] == pytest.approx(np.array([3, 1, 1]) * np.exp(session["%pe"][0]))
    assert codes(results) == ["held-unseen"]
    assert "no level 'hill'" in fault_of(session, "$predict zone = 'hill'").message


def test_bands_are_held_by_their_limits():
    session = sample("$group g = x intervals *, 3, * $yvar y $hold g = '3+'=6, *=0 $fit")
    assert session["%pe"] == pytest.approx(session["y"].mean() - 3)
    assert "cut at other limits" in fault_of(session, "$group g = x intervals *, 2, * $fit").message


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$hold a = 1, 2", "A has 3 levels, and 2 effects given"),
        ("$hold x = 1, 2", "X is a variate, so it has one effect"),
        ("$hold x = 1=2", "cannot be by label"),
        ("$hold a = 1=0, 2=1", "no effect is given for '3'"),
        ("$hold a = 1=0, 4=1, *=0", "A has no level '4'"),
        ("$hold a = 1=0, 1=1, *=0", "given twice"),
        ("$hold a = 0, 1, 3=2", "all by label or all in order"),
        ("$hold a = 1=0, north=1", "NORTH is not defined"),
        ("$hold a = 0, *, 1", "is missing"),
        ("$hold (ratios) a = 1, 0, 2", "must be above 0"),
        ("$hold a.b = 1", "only a factor, a variate or an expression"),
        ("$hold %ns(x,2) = 1", "%NS"),
        ("$hold absent = 1", "ABSENT is not defined"),
        ("$hold x", "X is not held"),
        ("$hold a = 0, 1, 2 $fit a * b", "A is held, but the term A.B would estimate"),
        ("$hold a = 0, 1, 2 $eliminate a $fit x", "the eliminated term A"),
        ("$hold x = 1 $fit a * x", "the term A.X"),
        ("$hold x = 1 $fit x<2>", "the term X<2>"),
        ("$hold x = 1 $fit %ns(x,2)", "the term %NS(X,2)"),
        ("$hold x = 1 $factor x $fit", "X was a variate when it was held, and is now a factor"),
        ("$hold x = 1 $delete x $fit", "X is held, but is no longer defined"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(sample("$yvar y"), script).message
