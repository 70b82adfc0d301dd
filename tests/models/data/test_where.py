"""$WHERE gives what the same directives give on data that hold only those units."""

import re

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, sample, shown

from glimpy.models.fit import choosing

DATA = {
    "g": ["a", "b", "c"] * 4,
    "x": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, None],
    "y": [2, 4, 3, 9, 6, 8, 12, 9, 15, 14, 17, 20],
}
WITHOUT_A = {key: [v for v, g in zip(values, DATA["g"]) if g != "a"] for key, values in DATA.items()}


@pytest.mark.parametrize(
    "script",
    [
        "$fit g*x $display e",
        "$fit g + %ns(x,2) $anodev",
        "$fit g + {x-%mean(x)} $display e",
        "$fit g + x $means g",
        "$fit x $anodev add g",
        "$eliminate g $fit x $display e",
        "$contrast g sum $fit g $display e",
        "$fit g $predict g='c'",
        "$yvar g $error b $fit x $display e",
        "$tabulate the y mean for g",
        "$describe y",
    ],
)
def test_the_same_as_fewer_data(script):
    (_, selected), (_, fewer) = (
        loaded(f"$where g /= 'a' $yvar y {script}", **DATA),
        loaded(f"$yvar y {script}", **WITHOUT_A),
    )
    assert selected[-1].rows == [pytest.approx(row, nan_ok=True) for row in fewer[-1].rows]
    assert codes(selected) == codes(fewer)


OF_GLMS = [name for name in choosing.all_examples() if name.startswith(("glm,", "smooth,", "several factors,"))]


@pytest.mark.parametrize("name", [*choosing.all_kinds(), *OF_GLMS, "cox, smooth", "cox, penalised", "ordinal, smooth"])
def test_every_kind(name):
    statement, fit = re.split(r"(?=\$(?:nl)?fit )", choosing.all_examples()[name])
    keep = "$where %cu(1) /= 5 $sample $where" if name.endswith("attached") else "$keep %cu(1) /= 5"
    selected, kept = (sample(f"$yvar y {statement} {how} {fit}") for how in ("$where %cu(1) /= 5", keep))
    assert selected["%pe"] == pytest.approx(kept["%pe"], rel=1e-5)


def test_the_data_stay_whole_and_it_is_cleared():
    session, results = loaded(
        "$yvar y $where x > 6 $fit x $dump 'd' $restore 'd' $fit . $display r $where $fit .", **DATA
    )
    assert [result.units for result in results if result.kind == "fit"] == [5, 5, 11]
    assert list(last(results, "residuals")["unit"]) == [7, 8, 9, 10, 11]
    assert "not met, at unit 12" in shown(results)
    assert len(session["y"]) == 12


def test_it_follows_the_data():
    session, _ = loaded("$yvar y $where x > %c $calc %c = 9 $fit", **DATA)
    assert session["%pe"] == pytest.approx([15.5])


@pytest.mark.parametrize("condition", ["%sr(0) < 0.7", "%abs(%rs) < 2"])
def test_a_condition_that_would_change_by_itself_is_kept(condition):
    session = sample(f"$yvar y $fit $where {condition}")
    counts = [last(session.run("$fit x"), "fit").units for _ in range(3)]
    assert counts == [session["where_"].sum()] * 3
    assert 0 < counts[0] < 12


def test_plots():
    _, results = loaded("$where g /= 'a' & y < 9 $plot y x $histogram y $graph y x g", **DATA)
    panel = last(results, "figure").panels[0]
    assert {series.label: list(series.y) for series in panel.series} == {"b": [4, 6], "c": [3, 8]}
    assert shown(results).count("where G/='a'&Y<9") == 3


def test_vectors_of_another_length_are_not_touched():
    session = sample("$assign v = 1, 2, 6 $where x > 1 $tabulate the v mean into %m")
    assert session["%m"] == 3


def test_units_outside_get_a_fitted_value_if_their_levels_were_seen():
    session, _ = loaded("$yvar y $where g /= 'a' & y > 3 $fit g", **DATA)
    assert np.isnan(session["%fv"][0])
    assert session["%fv"][2] == pytest.approx(43 / 3)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$where x > 99", "no unit meets"),
        ("$where x = 2", "cannot assign"),
        ("$where %log(x-1) > 0", "no valid value at unit 1"),
        ("$where a == 'z'", "no level 'z'"),
        ("$where x > 1 $delete x $tabulate for a", "X is not defined"),
        ("$where a > 1 $yvar y $fit a $predict a = 1", "was not seen"),
        ("$where x > 1 $assign v = 1, 2, 3 $yvar v $fit", "unequal lengths"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(sample(), script).message
