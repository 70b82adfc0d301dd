"""A raw vector remembers its column's heading, and what kind of cells it had."""

import datetime

import pandas
import polars
import pytest

import glimpy
from glimpy.values.steps import step_of

COLUMNS = {
    "Driver Age": [30.5, 41.0],
    "order": ["a", "b"],
    "Start": [datetime.date(2020, 1, 13), datetime.date(2021, 2, 14)],
    "at": [datetime.time(6, 30), datetime.time(18, 0)],
    "Is New": [True, False],
}
HOLDS = ["numbers", "labels", "dates", "times", "truths"]


def remembered(session, prefix=""):
    steps = [
        step_of(key, session.workspace.vector(prefix + key)) for key in ["DRIVER_AGE", "ORDER", "START", "AT", "IS_NEW"]
    ]
    return [(step.version.heading, step.version.holds) for step in steps]


@pytest.mark.parametrize("directive", ["$import", "$attach"])
@pytest.mark.parametrize("file", ["t.csv", "t.parquet"])
def test_a_files_columns(directive, file):
    polars.DataFrame(COLUMNS).write_csv("t.csv", time_format="%H:%M")
    polars.DataFrame(COLUMNS).write_parquet("t.parquet")
    session = glimpy.Session()
    session.run(f"{directive} (prefix='p_') '{file}' $dump 'a.dump' $restore 'a.dump'")
    assert remembered(session, "P_") == list(zip(COLUMNS, HOLDS))


@pytest.mark.parametrize("table", [dict, pandas.DataFrame, polars.DataFrame, lambda c: polars.DataFrame(c).to_arrow()])
def test_a_tables_columns_through_changes_of_the_units(table):
    polars.DataFrame(COLUMNS).write_parquet("t.parquet")
    session = glimpy.Session()
    session.load(table(COLUMNS))
    session.run("$append 't.parquet' $edit 1 1 driver_age 20 $keep order == 'b' $factor is_new")
    assert remembered(session) == list(zip(COLUMNS, HOLDS))
