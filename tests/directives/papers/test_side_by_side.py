"""$COMPARE (ESTIMATES) and the layouts of $DISPLAY P. The figures for pbc.csv are from R 4.2.2, with survival 3.5.3,
sandwich and MASS."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, codes, fault_of, last, loaded, sample, shown, squeezed
from pytest import approx

import glimpy

COX = "$yvar time $error cox status==2 $fit age $store m1 $fit trt + age + %log2(bili) + stage $store m2"


def pbc(script):
    return glimpy.Session().run(f"$import '{ROOT / 'sessions' / 'pbc.csv'}' $factor trt stage {script}")


def ratios(results, model, parameter):
    rows = last(results, "side_by_side").rows
    (own,) = [row for row in rows if (row["model"], row["parameter"]) == (model, parameter)]
    return [own[key] for key in ("ratio", "ratio_lower", "ratio_upper")]


def text_of(results, kind="side_by_side"):
    return squeezed(shown([last(results, kind)]))


def test_hazard_ratios_crude_and_adjusted():
    results = pbc(f"{COX} $label m2 'Adjusted' %log2(bili) 'Per doubling' $compare (estimates crude) m2")
    assert ratios(results, "M2", "%LOG2(BILI)") == approx([2.0001607, 1.75589908, 2.2784013])
    assert ratios(results, "crude", "STAGE(4)") == approx([21.3868319, 2.96056908, 154.496168], rel=1e-5)
    adjusted = last(results, "side_by_side").fields["models"][1]
    assert [adjusted[key] for key in ("units", "events", "aic")] == approx([312, 125, 1122.047])
    for words in ("Crude Adjusted", "1 1 (reference) 1 (reference)", "Per doubling 2.12 (1.87 to 2.41) 2.00 (1.76"):
        assert words in text_of(results)


@pytest.mark.parametrize(
    ("setting", "option", "limits"),
    [
        ("", "", [1.031507146, 1.08382233]),
        ("$covariance (hc0) robust", "", [1.031510240, 1.08381908]),
        ("", "profile", [1.032092501, 1.08459134]),
    ],
)
def test_a_crude_fit_keeps_the_units_and_the_covariance(setting, option, limits):
    results = pbc(f"$yvar status==2 $error b $fit age + chol {setting} $compare (estimates crude {option})")
    assert ratios(results, "crude", "AGE") == approx([1.057341231, *limits], rel=1e-6 if setting else 1e-5)
    assert last(results, "side_by_side").fields["models"][0]["units"] == 284


def test_aics_of_different_units_are_left_out():
    results = pbc(f"{COX} $fit +chol $store m3 $compare (estimates) m2 m3")
    assert all(math.isnan(own["aic"]) for own in last(results, "side_by_side").fields["models"])
    assert "cannot be compared: they were fitted to different units" in text_of(results)


def test_rows_are_matched_by_label():
    script = "$yvar y $fit g $store m1 $factor g ('c','b','a') $where g /= 'b' $fit g $store m2 $compare (est) m1 m2"
    rows = last(loaded(script, g=list("aabbcc"), y=[1, 2, 4, 5, 9, 10])[1], "side_by_side").rows
    found = {(row["model"], row["level"]): row["estimate"] for row in rows if row["term"] == "G"}
    assert found == approx({("M1", "a"): 0, ("M1", "b"): 3, ("M1", "c"): 8, ("M2", "a"): -8, ("M2", "c"): 0})


def test_effects_that_mean_different_things_have_different_rows():
    session = sample("$yvar y $fit a + x $store m1 $fit a - 1 $store m2 $contrast a sum $fit a $store m3")
    layout = last(session.run("$compare (estimates) m1 m2 m3"), "side_by_side").layout
    groups = [layout["name"][row] for row, role in layout.roles.items() if role == "group"]
    assert groups == ["A", "Intercept, by A", "A (less the mean of its levels)"]


def test_an_empty_reference_level_is_not_called_the_reference():
    _, results = loaded("$factor g 3 $yvar y $fit g $compare (estimates)", g=[2, 2, 3, 3], y=[1, 2, 6, 7])
    rows = [row for row in last(results, "side_by_side").rows if row["term"] == "G"]
    assert {row["level"]: row["estimate"] for row in rows if row["status"] != "no units"} in (
        approx({"2": -5, "3": 0}),
        approx({"2": 0, "3": 5}),
    )
    assert [row["status"] for row in rows].count("reference") == 1


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$error p $calc z = 2*x $fit x + z", "Z aliased"),
        ("$error p $calc y = y * (a < 3) $fit a", "3 0 (at its limit)"),
        ("$error p $hold (ratios) a = 1, 1.5, 2 $fit x", "A 1 1 (held) 2 1.5 (held)"),
        ("$error p $calc c = x > 2 $factor c $fit a.c", "A × C (against the aliased cell) 1 × 0"),
        ("$error p $eliminate b $fit x", "B eliminated"),
        ("$error p $fit %smooth(x,4)", "smooth(X, 4) curve, 1.0 d.f."),
        ("$error p $penalty lasso 0.05 $fit a + x", "X 1.46 "),
        ("$random b $fit a + x", "Variance: B 11.1"),
        ("$calc y = y * (b /= 3 ? a == 2) $error p $zeros (hurdle) x $fit x", "Zero (hurdle): X"),
        ("$calc y = %gl(3,1) $factor y (2) $weight r $error multinomial $fit x", "Y 3 vs 2: X"),
        ("$group y = y intervals *, 5, 12, * $weight r $error ordinal $fit x", "Odds ratios for Y"),
        ("$parameter p=4 q=0.3 $nlfit p * %exp(q*x)", " Q 0."),
    ],
)
def test_other_models(script, words):
    results = sample("$yvar y").run(f"{script} $display p $compare (estimates intercepts p=no)")
    assert words in text_of(results)
    table, plain = last(results, "side_by_side"), last(results, "estimates")
    found = {row["parameter"]: row for row in table.rows}
    for row in (row for row in plain.rows if not row["aliased"]):
        keys = [key for key in ("estimate", "lower", "upper", "p") if np.isfinite(row[key])]
        assert [found[row["parameter"]][key] for key in keys] == approx([row[key] for key in keys])


def test_a_variate_that_has_changed_is_pointed_out():
    session = sample("$yvar y $fit x $store m1 $calc x = x / 10 $fit x $store m2")
    assert codes(session.run("$compare (estimates) m1 m2")) == ["changed-data"]
    assert codes(session.run("$compare (estimates) m1")) == []
    assert codes(session.run("$label x 'Tens' $compare (estimates) m1")) == ["changed-data"]


def test_crude_fits_refuse_clusters_that_have_changed():
    session = sample("$yvar y $calc c = b $fit x + r $covariance cluster c $calc c = a")
    assert "clusters have changed" in fault_of(session, "$compare (crude)").message


@pytest.mark.parametrize("name", ["albumin", "serum_albumin_at_the_first_visit_in_g_per_dl"])
def test_display_p_keeps_each_ratio_beside_its_estimate(name):
    results = pbc(f"$calc {name} = albumin $yvar status==2 $error b $fit sex * {name} $display p")
    table = last(results, "estimates")
    lines = shown([table]).splitlines()
    assert max(map(len, lines)) <= 80
    assert sum("lower" in line for line in lines) == 1
    row = table.rows[2]
    assert any(f"{row['estimate']:#.4g}" in line and f"{row['ratio_upper']:#.4g}" in line for line in lines)


def test_display_p_is_exported_with_labels_and_reference_rows():
    pbc(f"{COX} $label stage 'Stage' $display p $export (table) 'p.md' $export (table) 'p.csv'")
    text = squeezed(Path("p.md").read_text(encoding="utf-8"))
    assert all(words in text for words in ("| Stage |", "1 (reference)", "log2(BILI)", "2.00 (1.76 to 2.28)"))
    assert "%LOG2(BILI),0.6932" in Path("p.csv").read_text()
