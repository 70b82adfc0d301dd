"""$ACTUAL on a file, against the totals from R of test_actual.py, and against the same units in memory."""

from pathlib import Path

import numpy as np
import polars
import pytest
from directives.experience.test_actual import HERE, MODELS, TOTALS, actual, assert_as_in_r, fitted
from helpers import codes, fault_of, last

from glimpy.files.attached import batches

POLICIES = polars.read_csv(HERE / "policies.csv")
OTHERS = POLICIES.filter(test=1)
TARIFF = (
    "$group band = age intervals *, 30, 50, * $map region = zone values 'city'='urban', *='rural' "
    "$calc old = age > 60 $fit band + region"
)


@pytest.fixture(autouse=True)
def in_several_batches(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 1500)
    OTHERS.write_csv("new.csv")


@pytest.mark.parametrize("model", [model for model in MODELS if model != "cox"])
def test_totals_are_those_of_r(model):
    assert_as_in_r(actual(fitted(model), "$actual (file='new.csv') fuel"), model, "other")


def test_vectors_are_made_from_raw_columns_as_they_were_in_the_session():
    session, names = fitted(), "band region old zone age {fuel=='diesel'} {age*%a} %fv {%fv>1}"
    session.run(f"$calc %a = 2 {TARIFF}")
    found, expected = (
        actual(session, f"$actual (file='new.csv') {names}"),
        actual(session, f"$where test $actual {names}"),
    )
    assert (found["term"], found["level"]) == (expected["term"], expected["level"])
    assert found["level"][:3] == ["under 30", "30 to <50", "50+"]
    for key in (*TOTALS, "lower", "upper"):
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-9)


def test_a_vector_that_was_made_anew_since_the_fit_does_not_change_the_model():
    session = fitted()
    before = actual(session, f"{TARIFF} $actual (file='new.csv') band").fields["totals"]
    table = actual(session, "$group band = age intervals *, 40, * $actual (file='new.csv') band")
    assert table["level"] == ["under 40", "40+"] and table.fields["totals"] == [pytest.approx(before[0])]


def test_columns_and_labels_that_the_session_never_saw():
    """Each file has labels of its own."""
    Path("months").mkdir()
    OTHERS[:40].with_columns(channel=polars.lit("web"), fuel=polars.lit("petrol")).write_parquet("months/1.parquet")
    OTHERS[40:].with_columns(channel=polars.lit("phone"), fuel=polars.lit("hybrid")).write_parquet("months/2.parquet")
    table = actual(fitted(), "$actual (file='months') channel fuel")
    first, second = OTHERS["claims"][:40].sum(), OTHERS["claims"][40:].sum()
    assert dict(zip(table["level"], table["actual"])) == {
        "web": first,
        "phone": second,
        "petrol": first,
        "hybrid": second,
    }


def test_rows_that_cannot_be_scored_are_counted_over_the_batches():
    row = polars.int_range(len(OTHERS))
    zone = polars.when(row % 40 == 5).then(polars.lit("isles")).otherwise("zone")
    OTHERS.with_columns(zone=zone, age=polars.when(row < 70).then("age")).write_csv("new.csv")
    results = fitted().run("$actual (file='new.csv') zone")
    missing, unseen = (result.message for result in results if result.kind == "warning")
    assert f"at {len(OTHERS) - 70} rows (the first is row 71)" in missing
    assert unseen == "the totals leave out 2 units that cannot be scored: the fit never saw ZONE(isles)"
    results = fitted().run(f"{TARIFF} $actual (file='new.csv') zone")
    assert codes(results) == ["missing-units"] and "isles" in last(results, "actual_expected")["level"]
    results = fitted().run("$map big = zone values 'city'=1, 'north'=0, 'south'=0 $fit big $actual (file='new.csv')")
    assert "ZONE(isles)" in last(results, "warning").message
    assert last(results, "actual_expected").fields["unscored"] == 3


@pytest.mark.parametrize("model", ["$fit w", "$hold w = 0, 0.1, 0.2, 0.3 $fit 1"])
def test_a_new_number_of_a_factor_is_not_scored(model):
    OTHERS.with_columns(w=polars.col("w").replace(4, 9)).write_csv("new.csv")
    table = actual(fitted(), f"$factor w {model} $actual (file='new.csv') w")
    assert table["level"] == ["1", "2", "3"] and table.fields["unscored"] == len(OTHERS.filter(w=4))


def test_options_choose_the_rows_and_say_how_to_read_them():
    POLICIES.write_csv("all.txt", separator=";", null_value="?")
    table = actual(fitted(), "$actual (file='all.txt' sep=';' missing='?' where='test==1' exposure=years) fuel")
    assert_as_in_r(table, "poisson", "other")
    assert table.title == "actual against expected CLAIMS in 'all.txt', where TEST==1"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$actual (file='new.csv') nothing", "has no column NOTHING"),
        ("$actual (file='new.csv') {age-%mean(age)}", "needs other rows"),
        ("$actual (file='new.csv') %lp", "no values for the rows of a file"),
        ("$calc z = %sr(0) $actual (file='new.csv') z", "has no column Z"),
        ("$calc z = %sr(0) $fit z $actual (file='new.csv') age", "has no column Z"),
        ("$actual (file='new.csv' where='age<0') age", "no unit to score"),
        ("$actual (file='new.csv' where='%fv>1') age", "%FV has no value"),
        ("$actual (where='age>30') age", "none is named"),
        ("$actual (file='none.csv') age", "cannot find"),
        ("$where paid>0 $yvar paid $offset $error g $fit 1 $actual (file='new.csv') age", "the response PAID is 0"),
        ("$offset $yvar years $error cox lapsed $fit age $actual (file='new.csv') age", "only among the units"),
    ],
)
def test_faults(script, words):
    assert words in fault_of(fitted(), script).message
