"""$MAP and $GROUP with pairs, and bands that read as their limits."""

import numpy as np
import pytest
from helpers import fault_of

import glimpy
from glimpy.values.attached.units import brought
from glimpy.values.bands import band_labels, shown_levels

TABLE = "zone,age,k\nnorth,18,1\nsouth,25,2\nwest,39.5,5\n,40,5\neast,70,1\n"


@pytest.fixture(params=["$import", "$attach"])
def session(request):
    with open("policies.csv", "w") as file:
        file.write(TABLE)
    made = glimpy.Session()
    made.run(f"{request.param} 'policies.csv'")
    return made


def column(session, name):
    """As texts, of which a missing value's is empty."""
    vector = session.workspace.vector(name.upper())
    shown = (brought({name: vector}, np.arange(5))[name] if vector.is_attached else vector).shown()
    return [cell if isinstance(cell, str) else "" if cell is None or np.isnan(cell) else f"{cell:g}" for cell in shown]


def notices(results):
    return {result.code: result.message for result in results if result.kind in ("note", "warning")}


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("$map g = zone values 'north'='A', 'south'='A', *='B'", ["A", "A", "B", "", "B"]),
        ("$map g = zone values *=0 'West'=-1.5 'north'=*", ["", "0", "-1.5", "", "0"]),
        ("$map g = zone values 'east'='E', *=*", ["", "", "", "", "E"]),
        ("$map g = k values 5='high', 1='low', 2='low'", ["low", "low", "high", "high", "low"]),
        ("$map g = age values 39.5=1, 999=*, *=%pi", ["3.14159", "3.14159", "1", "3.14159", "3.14159"]),
        ("$group g = zone values 'north'=2, *=1", ["2", "1", "1", "", "1"]),
        ("$calc g = k $factor g $map g values 1=10, *=20", ["10", "20", "20", "20", "10"]),
        ("$group b = age intervals *, 25, * $map g = b values 'under 25'=1, *=0", ["1", "0", "0", "0", "0"]),
    ],
)
def test_pairs_name_each_old_value(session, script, expected):
    assert not notices(session.run(script))
    assert column(session, "g") == expected


def test_new_labels_are_in_the_order_that_they_come(session):
    session.run("$map g = zone values 'west'='Z', *='A'")
    factor = session.workspace.vector("G").factor
    assert (factor.labels, factor.is_sorted) == (("Z", "A"), False)


@pytest.mark.parametrize(
    ("phrases", "words"),
    [
        ("zone values 'nroth'='A', *='B'", "ZONE has no level 'nroth'"),
        ("zone values 'north'='A', 'North'='B', *='C'", "level 'north' of ZONE is given twice"),
        ("zone values 'north'='A', 'east'='B'", "no value is given for 'south', 'west' of ZONE"),
        ("zone values north='A', *='B'", "NORTH is not defined"),
        ("zone values *='A', *='B'", "* is given twice"),
        ("zone values 'north'='A', *=1", "all labels or all numbers"),
        ("zone values 'north'=1, *='A'", "all labels or all numbers"),
        ("zone values 'north', 'south'='A', *='B'", "each must be old=new"),
        ("zone values 'north'=", "each must be old=new"),
        ("zone values 'north'=' ', *='B'", "cannot be blank"),
        ("zone values 9='A', *='B'", "ZONE has no level 9"),
        ("zone values 'north'=age, *=1", "AGE is a variate"),
        ("k values 1=1, 2=1", "no value is given for 5 of K"),
        ("k values 'north'=1, *=2", "K has no level 'north'"),
        ("age values 1=1, *=2 intervals *, 30, *", "pairs cannot go with INTERVALS"),
        ("age intervals 1=2 values 1", "needs a number"),
    ],
)
def test_bad_pairs_are_faults(session, phrases, words):
    assert words in fault_of(session, f"$map g = {phrases}").message
    assert "g" not in session


def test_values_in_the_order_of_a_files_labels_show_the_safe_form(session):
    note = notices(session.run("$map g = zone values 'B', 'A', 'A', *"))["recoded-in-order"]
    assert "VALUES 'east'='B', 'north'='A', 'south'='A', 'west'=* is safe" in note
    assert not notices(session.run("$factor zone ('north','south','east','west') $map g = zone values 1, 1, 2, 2"))


def test_band_labels():
    assert band_labels([-np.inf, -5, 0.1 * 3, 40, np.inf]) == ["under -5", "-5 to <0.3", "0.3 to <40", "40+"]
    assert band_labels([-np.inf, np.inf]) == ["all"]
    assert band_labels([1, 1 + 1e-14]) == ["1 to <1.00000000000001"]


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        ("", ["under 25", "25 to <40", "40+"]),
        ("$factor b 3 ('40+') $dump 'a.dump' $restore 'a.dump' $delete age", ["under 25", "25 to <40", "40+"]),
        ("$factor b ('young','middle','old')", ["young", "middle", "old"]),
        ("$calc b = 4 - b", ["1", "2", "3"]),
        ("$group b = age intervals *, 20, 25, 65, * values 1, 2, 2, 1", ["under 20 or 65+", "20 to <65"]),
        ("$group b = age intervals 0, 50, 99 factor 3", ["0 to <50", "50 to <99", "3"]),
        ("$group b = k", ["1", "2", "3"]),
    ],
)
def test_levels_read_as_their_limits_while_those_are_true(session, then, expected):
    session.run(f"$group b = age intervals *, 25, 40, * {then}")
    assert shown_levels(session.workspace.vector("B")) == expected


def test_limits_become_labels_only_when_asked(session):
    session.run("$group b = age intervals *, 25, 40, * $group (labels) c = age intervals *, 25, 40, *")
    assert column(session, "b") == ["1", "2", "2", "3", "3"]
    assert column(session, "c") == ["under 25", "25 to <40", "25 to <40", "40+", "40+"]
    assert "needs INTERVALS" in fault_of(session, "$group (labels) c = k").hint
    assert "no interval has level 2" in fault_of(session, "$group (labels) c = k intervals 0, 2, 9 values 1, 3").message
