"""$PREDICT and $VALIDATE on files of raw columns."""

from pathlib import Path

import numpy as np
import pandas
import pytest
from helpers import codes, fault_of
from portfolio import TARIFF, fitted, portfolio

import glimpy
from glimpy.files.attached import batches

FRAME = portfolio()


def saved(frame, name="new.csv"):
    frame.to_csv(name, index=False)
    return name


def scores(name="out.csv"):
    return pandas.read_csv(name, dtype={"id": str, "ID": str}, keep_default_na=False, na_values=[""])


def test_raw_columns_give_the_fitted_values_by_every_form():
    session, name = fitted(), saved(FRAME)
    np.testing.assert_allclose(session.run(f"$predict '{name}'")["derived"]["estimate"], session["%fv"], rtol=1e-12)
    first = FRAME.iloc[0]
    typed = f"zone='{first.zone}' fuel='{first.fuel}' age={first.age} power={first.power} years={first.years}"
    assert session.run(f"$predict {typed}")["derived"]["estimate"][0] == pytest.approx(session["%fv"][0])
    validation = session.run(f"$validate (plot=no) '{name}'")["validation"]
    assert validation["deviance"][0] * len(FRAME) == pytest.approx(session["%dv"])


def test_a_column_that_the_file_holds_is_used_as_it_is():
    session = fitted()
    young = session.run(f"$predict '{saved(FRAME.assign(age=20))}'")["derived"]["estimate"]
    np.testing.assert_allclose(session.run(f"$predict '{saved(FRAME.assign(band=1))}'")["derived"]["estimate"], young)


def test_later_changes_to_the_session_do_not_reach_the_fit():
    session = fitted()
    expected = session["%fv"]
    session.run("$calc age = age + 30 : power = 0 $group band = age intervals *, 50, * $dump 'd' $restore 'd'")
    np.testing.assert_allclose(session.run(f"$predict '{saved(FRAME)}'")["derived"]["estimate"], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "is_raw", "warns"),
    [("$calc power = %log(power)", True, True), ("$calc power = %log(power)", False, False)]
    + [("$group power intervals *, 80, *", is_raw, not is_raw) for is_raw in (True, False)],
)
def test_a_vector_that_was_changed_in_place_is_told_by_its_values(change, is_raw, warns):
    session = fitted(f"{change} $yvar claims $error p $fit power")
    name = saved(FRAME if is_raw else FRAME.assign(power=session["power"]))
    results = session.run(f"$predict '{name}'")
    np.testing.assert_allclose(results["derived"]["estimate"], session["%fv"], rtol=1e-12)
    assert codes(results) == ["changed-in-place"] * warns


def test_where_its_values_could_be_either_it_is_used_as_it_is_with_a_warning():
    session = fitted("$calc power = power + 1 $yvar claims $error p $fit power")
    results = session.run(f"$predict '{saved(FRAME.assign(power=FRAME.power + 1))}'")
    np.testing.assert_allclose(results["derived"]["estimate"], session["%fv"], rtol=1e-12)
    assert codes(results) == ["changed-in-place"]
    said = session.run(f"$predict (raw) '{saved(FRAME)}'")
    np.testing.assert_allclose(said["derived"]["estimate"], session["%fv"], rtol=1e-12)
    assert not codes(said)


def test_a_step_that_counts_along_the_units_is_refused_by_name():
    session = fitted("$calc t = %cu(years) : u = t/100 $yvar claims $error p $fit u")
    assert "T counts along the units, by %CU" in fault_of(session, f"$predict '{saved(FRAME)}'").hint
    found = session.run(f"$predict '{saved(FRAME.assign(t=FRAME.years.cumsum()))}'")["derived"]["estimate"]
    np.testing.assert_allclose(found, session["%fv"])


def test_batches_add_up_to_the_whole_file(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 2000)
    session, new = fitted(), FRAME.copy()
    new.loc[[150, 390], "fuel"], new.loc[200, "power"], new.loc[7, "id"], new.loc[300:, "zone"] = (
        "steam",
        None,
        "NA",
        "moon",
    )
    whole = session.run(f"$predict (unseen=missing) '{saved(new)}'")["derived"]
    results = session.run("$predict (into='out.csv' keep='id' unseen=missing) 'new.csv'")
    assert list(scores()) == ["id", "estimate", "se", "lower", "upper"] and scores().id.tolist() == new.id.tolist()
    for figure in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(scores()[figure], whole[figure], rtol=1e-12)
    assert results["saved"].fields == {"file": "out.csv", "units": 400, "scored": 397, "unscored": 3, "unseen": 2}
    unseen, missing = results.warnings
    assert (unseen.fields, missing.fields) == ({"count": 2, "levels": ["FUEL(steam)"]}, {"count": 1, "first": 201})


def test_a_fault_in_a_late_batch_leaves_the_old_scores(monkeypatch):
    monkeypatch.setattr(batches, "BATCH_BYTES", 2000)
    Path("out.csv").write_text("old")
    fault = fault_of(fitted(), f"$predict (into='out.csv') '{saved(FRAME.assign(fuel=['petrol'] * 399 + ['steam']))}'")
    assert "'steam' of FUEL was not seen" in fault.message and "row 400" in fault.hint
    assert Path("out.csv").read_text() == "old" and sorted(map(str, Path().iterdir())) == ["new.csv", "out.csv"]


def test_any_kind_of_table_can_be_scored_into_a_file():
    session = fitted()
    FRAME.to_csv("semi.csv.gz", sep=";", decimal=",", index=False)
    FRAME.to_parquet("one.parquet")
    FRAME.sort_values("fuel", kind="stable").to_parquet("folder", partition_cols=["fuel"], index=False)
    session.run("$export 'book.xlsx' id zone fuel age power years")
    for name in ("semi.csv.gz", "one.parquet", "folder", "book.xlsx"):
        session.run(f"$predict (into='out.csv.gz' keep='fuel, id') '{name}'")
        found = scores("out.csv.gz").rename(columns=str.lower).sort_values("id")
        assert (found.id.tolist(), found.fuel.tolist()) == (FRAME.id.tolist(), FRAME.fuel.tolist()), name
        np.testing.assert_allclose(found.estimate, session["%fv"], rtol=1e-12)


def test_each_category_has_a_row_with_the_kept_columns():
    session = fitted("$yvar zone $error multinomial $fit age")
    session.run(f"$predict (into='out.csv' keep='*') '{saved(FRAME[:2])}'")
    assert scores().id.tolist() == ["000000"] * 4 + ["000001"] * 4 and "zone_kept" in scores()
    np.testing.assert_allclose(scores().groupby("id").estimate.sum(), 1)


def test_a_value_outside_the_bands_is_left_unscored_and_told():
    session = fitted("$group band = age intervals 18, 40, 85 $yvar claims $error p $fit band")
    results = session.run(f"$predict (into='out.csv') '{saved(FRAME[:3].assign(age=[30, 17, 85]))}'")
    assert scores().estimate.isna().tolist() == [False, True, True]
    assert "AGE is outside the intervals that made BAND" in results.warnings[0].message


def test_a_fit_to_attached_data_scores_raw_files():
    FRAME.to_parquet("all.parquet")
    session, expected = glimpy.Session(), fitted()["%fv"]
    session.run(f"$attach 'all.parquet' {TARIFF} $predict (into='out.csv') 'all.parquet'")
    np.testing.assert_allclose(scores().estimate, expected, rtol=1e-8)
    model = session.model()
    Path("all.parquet").unlink()
    np.testing.assert_allclose(model.predict(FRAME), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("into='new.csv'", "would replace a file that is being scored"),
        ("into='out.xlsx'", "not a kind of table that can be written as it is scored"),
        ("into='out.csv' keep='policy'", "no column POLICY to keep"),
        ("into='nowhere/out.csv'", "cannot write"),
        ("unseen=zero", "UNSEEN"),
    ],
)
def test_bad_options_are_clear_faults(options, words):
    assert words in fault_of(fitted(), f"$predict ({options}) '{saved(FRAME)}'").message


def test_a_column_that_the_script_replaced_is_not_used_in_silence():
    script = "$calc years = %log(power) $yvar claims $error p $fit years"
    session = fitted(script)
    (warning,) = session.run(f"$predict '{saved(FRAME)}'").warnings
    assert "column YEARS is used as it is, but differs from what the fit's steps make of POWER" in warning.message
    assert not session.run(f"$predict '{saved(FRAME.assign(years=np.log(FRAME.power).round(2)))}'").warnings
    np.testing.assert_allclose(glimpy.Model(script).fit(FRAME).predict(FRAME), session["%fv"], rtol=1e-12)
