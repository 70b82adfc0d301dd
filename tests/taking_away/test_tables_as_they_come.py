"""Next month's table, in another order or with other types, and as a database loads it."""

import csv
import sqlite3
from contextlib import closing
from pathlib import Path

import duckdb
import numpy as np
import pandas
import pytest
from helpers import codes

import glimpy
from glimpy.files.tables.naming import keys_for

pytestmark = pytest.mark.filterwarnings("ignore::glimpy.GlimWarning")


def write_policies(missing="", count=60):
    generator = np.random.default_rng(3)
    frame = pandas.DataFrame(
        {
            "Age <": generator.integers(18, 80, count),
            "Age >": generator.integers(1, 9, count),
            "zone": generator.choice(["north", "south", "east"], count),
            "garage": generator.choice(["Yes", "No"], count),
            "trade": generator.choice(["01", "02", "10"], count),
            "power": generator.integers(40, 200, count),
            "new": generator.choice(["TRUE", "FALSE"], count),
            "start": (np.datetime64("2024-01-01") + generator.integers(0, 700, count)).astype(str),
            "claims": generator.poisson(2, count),
        }
    ).astype(object)
    frame.loc[1, "power"] = frame.loc[2, "zone"] = frame.loc[3, "trade"] = missing
    frame.to_csv("policies.csv", index=False)
    return frame


def fitted(script, options=""):
    session = glimpy.Session()
    session.run(f"$import (text='trade' {options}) 'policies.csv' $yvar claims $error p {script}")
    return session


def scored(session, file="policies.csv"):
    session.run(f"$predict (into='scores.csv') '{file}'")
    return pandas.read_csv("scores.csv", skip_blank_lines=False)["estimate"]


def in_each_database(sql):
    """With every column as text, and with the types that each database or pandas guesses."""
    headings, *rows = csv.reader(Path("policies.csv").read_text().splitlines())
    for frame in (pandas.DataFrame(rows, columns=headings), pandas.read_csv("policies.csv")):
        with closing(sqlite3.connect(":memory:")) as database:
            frame.to_sql("units", database, index=False)
            yield [row[-1] for row in database.execute(sql)]
    with duckdb.connect(config={"threads": 1}) as database:
        for as_text in ("true", "false"):
            database.execute(f"CREATE OR REPLACE TABLE units AS FROM read_csv('policies.csv', all_varchar={as_text})")
            yield [row[-1] for row in database.execute(sql).fetchall()]


@pytest.mark.parametrize("mark, options", [("", ""), ("NA", ""), ("-99", "missing='-99|unknown'")])
@pytest.mark.parametrize(
    "script",
    [
        "$map area = zone values 'north'='A', *='B' : safe = garage values 'Yes'=1, *=0 $fit area + safe + power",
        "$calc size = %if(%missing(power), 90, power) $fit size + trade + garage + new + start",
    ],
)
def test_a_file_and_the_databases_that_load_it_give_the_fitted_values(script, mark, options):
    write_policies(mark)
    session = fitted(f"{script} $dump 'all.dump'", options)
    session.run("$restore 'all.dump' $export (model) 'm.sql'")
    assert np.isnan(session["%fv"]).sum() in (1, 2)
    from_frames = (session.model().predict(pandas.read_csv("policies.csv", dtype=own)) for own in (None, str))
    for values in (scored(session), *from_frames, *in_each_database(Path("m.sql").read_text())):
        np.testing.assert_allclose(np.array(values, float), session["%fv"], rtol=1e-9)


def test_a_code_for_missing_is_noted_in_a_file_but_is_a_number_when_typed():
    write_policies("-99")
    session = fitted("$fit power", "missing=-99")
    assert "POWER has a mark that was read as missing for the fit" in str(session.run("$predict 'policies.csv'"))
    assert np.isfinite(session.run("$predict power = -99")[-1]["estimate"]).all()


def test_columns_whose_names_were_numbered_are_found_in_any_order():
    frame = write_policies()
    frame[frame.columns[::-1]].to_csv("reversed.csv", index=False)
    for formula in ("age", "age_2", "age + age_2"):
        session = fitted(f"$fit {formula}")
        for values in (scored(session, "reversed.csv"), session.model().predict(frame[frame.columns[::-1]])):
            np.testing.assert_allclose(values, session["%fv"], rtol=1e-9)


def test_a_heading_keeps_its_earlier_name_unless_that_had_a_prefix():
    def four_letters(word):
        return word[:4]

    assert keys_for(["driver_ncd", "driver_age"], four_letters, {"driver_age": "DRIV"})[0] == ["DRI2", "DRIV"]
    assert keys_for(["x", "new_x"], str, {"x": "NEW_X"})[0] == ["X", "NEW_X"]


def test_a_table_of_groups_may_be_as_long_as_the_data():
    frame = write_policies(missing="100")
    session = fitted("$calc t = 0 : t(age_2) = t(age_2) + 1 : size = t(age_2) $fit size")
    np.testing.assert_allclose(
        session.model().predict(frame[["Age >"]].rename(columns={"Age >": "age_2"})), session["%fv"]
    )


@pytest.mark.parametrize("script", ["$calc size = power(age_2)", "$calc t = %gl(7,1) : i = %gl(60,1) : size = t(i)"])
def test_a_look_up_among_units_is_not_frozen(script):
    write_policies(missing="100")
    with pytest.raises(glimpy.Fault, match="which has a value for each unit"):
        fitted(f"{script} $fit size $export (model) 'm.sql'")


@pytest.mark.parametrize("reading", ["$import", "$attach"])
def test_a_fitted_factor_that_is_nested_in_a_held_one_is_warned_of(reading):
    write_policies()
    session = glimpy.Session()
    session.run(f"{reading} 'policies.csv' $map area = zone values 'north'='A', *='B' $yvar claims $error p")
    assert "held-absorbed" in codes(session.run("$hold area = 0, 0.5 $fit garage + zone"))
    assert "held-absorbed" not in codes(session.run("$fit garage"))
    assert "held-absorbed" not in codes(session.run("$hold $hold zone = 0, 0.5, 0.2 $fit area"))


def test_dates_that_have_become_a_spreadsheets_numbers_are_warned_of():
    frame, session = write_policies(), fitted("$fit start")
    assert not codes(session.run("$predict (into='scores.csv') 'policies.csv'"))
    frame.assign(start=45400).to_csv("serial.csv", index=False)
    for options in ("", "(into='scores.csv')"):
        assert "dates-or-numbers" in codes(session.run(f"$predict {options} 'serial.csv'"))
    with pytest.warns(glimpy.GlimWarning, match="START held dates for the fit, but has numbers here"):
        session.model().predict({"start": [45400]})


def test_one_unit_needs_no_lists_and_no_units_give_no_predictions():
    frame, session = write_policies(), fitted("$fit zone + power")
    model, first = session.model(), frame.iloc[0].to_dict()
    assert model.predict(first) == pytest.approx(session["%fv"][:1])
    assert model.predict(first | {"power": [first["power"]] * 2}) == pytest.approx(session["%fv"][[0, 0]])
    assert model.predict(frame[:0]).shape == (0,) and len(model.predict_with_limits(frame[:0])) == 0


def test_text_in_a_factor_of_numbers_is_named():
    write_policies()
    with pytest.raises(glimpy.Fault, match="level 'new' of AGE_2 was not seen"):
        fitted("$factor age_2 $fit age_2").model().predict({"age_2": ["1", "new"]})


def test_a_survival_time_that_is_an_expression_is_predicted():
    write_policies()
    medians = [
        fitted(f"{script} $error weibull $fit power").run("$predict power = 100")[-1]["estimate"]
        for script in ("$yvar claims+1", "$calc time = claims + 1 $yvar time")
    ]
    assert medians[0] == pytest.approx(medians[1])


@pytest.mark.parametrize("change", ["%if(power>190, 190, power)", "%if(%missing(power), 90, power)"])
def test_a_change_that_can_be_repeated_is_made_to_a_file(change):
    write_policies()
    session = fitted(f"$calc power = {change} $fit power $export 'changed.csv' power claims")
    for file in ("policies.csv", "changed.csv"):
        np.testing.assert_allclose(scored(session, file), session["%fv"], rtol=1e-9)


def test_an_indicator_made_in_place_is_not_made_again():
    write_policies()
    session = fitted("$calc power = power > 100 $fit power $export 'changed.csv' power claims")
    np.testing.assert_allclose(scored(session, "changed.csv"), session["%fv"], rtol=1e-9)
