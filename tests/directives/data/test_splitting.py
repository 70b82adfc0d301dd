"""$SPLIT. The rows are those of survSplit(cut = c(1, 2, 5)) in R's survival 3.5."""

import math
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, fault_of, last, loaded, shown

import glimpy

DATA = {
    "t": [0.5, 1, 2, 2.5, 7, 5, 3, 1.5],
    "s": [1, 1, 0, 1, 1, 1, 0, 1],
    "e": [0, 0, 1, 0.5, 2, 4, 2.5, 1],
    "id": np.arange(1, 9),
}


def _columns(session, names):
    return [session[name].tolist() for name in names.split()]


@pytest.mark.parametrize("cuts", ["1,2,5", "0,5,2,1,2"])
def test_the_rows_are_those_of_r(cuts):
    session, results = loaded(f"$split t s at {cuts} into band years start", **DATA)
    assert _columns(session, "id start t s band") == [
        [1, 2, 3, 3, 4, 4, 4, 5, 5, 5, 5, 6, 6, 6, 7, 7, 7, 8, 8],
        [0, 0, 0, 1, 0, 1, 2, 0, 1, 2, 5, 0, 1, 2, 0, 1, 2, 0, 1],
        [0.5, 1, 1, 2, 1, 2, 2.5, 1, 2, 5, 7, 1, 2, 5, 1, 2, 3, 1, 1.5],
        [1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 1],
        [1, 1, 1, 2, 1, 2, 3, 1, 2, 3, 4, 1, 2, 3, 1, 2, 3, 1, 2],
    ]
    assert session["years"] == pytest.approx(session["t"] - session["start"])
    assert (last(results, "split").fields["units"], codes(results)) == (19, [])


def test_late_entry_as_in_r():
    session, _ = loaded("$split (entry=e) t s at 1,2,5 into band years", **DATA)
    assert _columns(session, "id e t s band") == [
        [1, 2, 3, 4, 4, 4, 5, 5, 6, 7, 8],
        [0, 0, 1, 0.5, 1, 2, 2, 5, 4, 2.5, 1],
        [0.5, 1, 2, 1, 2, 2.5, 5, 7, 5, 3, 1.5],
        [1, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1],
        [1, 1, 2, 1, 2, 3, 3, 4, 3, 3, 2],
    ]


def test_zero_missing_and_rounded_times_and_two_causes():
    columns = {"t": [0, np.nan, 0.1 + 0.2, 1, 1], "s": [1, 1, 1, np.nan, 0], "other": [0, 0, 0, 0, 1]}
    session, results = loaded("$split t s other at 0.3 into band years", **columns)
    assert session["years"] == pytest.approx([0, np.nan, 0.3, 0.3, 0.7, 0.3, 0.7], nan_ok=True)
    assert session["band"] == pytest.approx([1, np.nan, 1, 1, 2, 1, 2], nan_ok=True)
    assert session["s"] == pytest.approx([1, 1, 1, np.nan, np.nan, 0, 0], nan_ok=True)
    assert session["other"].tolist() == [0, 0, 0, 0, 0, 0, 1]
    assert codes(results) == ["missing-units", "no-follow-up"]


def test_a_poisson_fit_gives_the_rates_by_their_bands_and_no_false_note():
    generator = np.random.default_rng(1)
    times = generator.exponential(3, 400)
    script = "$split t s at 1,2,5 into band years $yvar s $error p $offset %log(years) $fit band"
    session, results = loaded(script, t=np.minimum(times, 8), s=times < 8)
    assert [result.kind for result in results] == ["split", "fit"]
    assert np.exp(session["%pe"][0]) == pytest.approx((times <= 1).sum() / np.minimum(times, 1).sum())
    assert "ends the time at risk" in fault_of(session, "$check (simulated)").message
    assert "2 to <5" in shown(session.run("$dump 'a.dump' $newjob $restore 'a.dump' $effects"))
    assert "overdispersed" not in shown(session.run("$calc rate = s/years $yvar rate $weight years $offset $fit band"))


@pytest.mark.parametrize(
    ("script", "is_told"),
    [
        ("$kaplan (entry=start compete='cause==2') t s", True),
        ("$calc other = cause == 2 $yvar t $error (entry=start compete=other) cox s $fit x", True),
        ("$yvar t $error (entry=start) cox {cause==1} $fit x", True),
        ("$calc d = cause == 2 $yvar d $error p $offset %log(years) $fit band", True),
        ("$yvar s+c $error p $offset %log(years) $fit band", False),
        ("$kaplan (entry=start compete=c) t s", False),
        ("$calc either = s ? c $yvar t $error (entry=start) cox either $fit x", False),
        ("$dump 'a.dump' $restore 'a.dump' $kaplan (entry=start compete='c==1') t s", False),
    ],
)
def test_an_event_that_was_only_repeated_is_told(script, is_told):
    split = "$calc s = cause == 1 : c = cause == 2 $split t s c at 2 into band years start"
    session, _ = loaded(split, t=[1, 3, 4, 5, 6, 7], cause=[1, 2, 1, 0, 1, 2], x=[1, 2, 4, 2, 1, 3])
    assert ("event-not-split" in codes(session.run(script))) == is_told


def test_a_cox_fit_is_unchanged_if_it_is_given_the_starts():
    session, _ = loaded("$yvar t $error cox s $fit id", **DATA)
    before = session["%pe"]
    assert "split-without-entry" in codes(session.run("$split t s at 1,2 into band years start $fit id"))
    assert codes(session.run("$error (entry=start) cox s $fit id")) == []
    assert session["%pe"] == pytest.approx(before)
    assert "split already" in fault_of(session, "$split t s at 4 into again length").message


def test_what_was_made_from_the_old_times_is_not_made_again_for_new_units():
    script = "$export 'raw.csv' t s id $calc u = %log(t) : v = 2*id $split t s at 2 into band years"
    session, results = loaded(script, **DATA)
    assert last(results, "warning").fields["names"] == ["U"]
    assert len(last(session.run("$yvar s $error p $fit v $predict 'raw.csv'"), "derived")) == 8
    fault = fault_of(session, "$fit u $predict 'raw.csv'")
    assert "$SPLIT" in f"{fault.message} {fault.hint}"
    assert "BAND" in fault_of(session, "$fit band $predict 'raw.csv'").message


def test_a_model_that_is_taken_away_reads_the_band_and_its_length():
    script = "$split t s at 1,2 into band years $yvar s $error p $offset %log(years) $assign k = 1,4,8"
    session, _ = loaded(f"{script} $fit band + %ns(id,k) $export (model) 'm.json' $export (model) 'm.sql'", **DATA)
    columns = {name: session[name].astype(float).tolist() for name in ("band", "years", "id")}
    assert glimpy.Model.load("m.json").predict(columns) == pytest.approx(session["%fv"])
    with closing(sqlite3.connect(":memory:")) as base:
        for name, function in {"exp": math.exp, "ln": math.log}.items():
            base.create_function(name, 1, function)
        base.execute("CREATE TABLE units (band, years, id)")
        base.executemany("INSERT INTO units VALUES (?, ?, ?)", zip(*columns.values()))
        assert [row[-1] for row in base.execute(Path("m.sql").read_text())] == pytest.approx(session["%fv"])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("$split t s at 1,* into b y", "none can be missing"),
        ("$split t s at -1,2 into b y", "times above 0"),
        ("$split t s at 1 into b", "INTO and names"),
        ("$split t s at 1 into b t", "T is named twice"),
        ("$split t at 1 into b y", "the time and the status"),
        ("$split t id at 1 into b y", "the status ID is 2 at unit 2"),
        ("$split t %lt(t,2) at 1 into b y", "must be a name"),
        ("$split (entry=t) e s at 1 into b y", "the entry T is 0.5 at unit 1"),
        ("$calc m = t - 1 $split m s at 1 into b y", "the time M is -0.5 at unit 1"),
    ],
)
def test_bad_input_changes_nothing(script, words):
    session, _ = loaded(**DATA)
    assert words in fault_of(session, script).message
    assert session["t"].tolist() == DATA["t"]
