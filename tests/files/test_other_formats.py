"""$IMPORT of other programs' files and of archives, and the options that each takes."""

import bz2
import datetime
import lzma
import zipfile
from pathlib import Path

import polars
import pyreadstat
import pytest
from helpers import codes, fault_of, last, loaded
from importing import SAMPLES, contents, imported

import glimpy


def read(file, options="", names=""):
    session = glimpy.Session()
    session.run(f"$import {options} '{file}' {names}")
    return contents(session)


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_become_level_labels(kind):
    frame = polars.DataFrame({"smoker": [0, 1, 1, 0], "y": [1.0, 3, 5, 3]})
    getattr(pyreadstat, f"write_{kind}")(frame, f"t.{kind}", variable_value_labels={"smoker": {0: "never", 1: "daily"}})
    session = glimpy.Session()
    results = session.run(f"$import 't.{kind}' $yvar y $fit smoker $display e")
    assert last(results, "estimates")["parameter"] == ["1", "SMOKER(daily)"]
    assert list(session["smoker"]) == [0, 1, 1, 0]


def test_sas_transport():
    pyreadstat.write_xport(polars.DataFrame({"g": ["b", "a"], "y": [1.5, None]}), "t.xpt")
    session = glimpy.Session()
    session.load("t.xpt")
    assert contents(session) == {"G": ["b", "a"], "Y": [1.5, None]}


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "dta", "sav"])
def test_options_that_every_format_takes(suffix):
    loaded(f"$export 't.{suffix}'", y=[1, -99, 3, 4], code=[1, 2, 10, 1], g=["a", "b", "lost", "a"])
    assert read(f"t.{suffix}", "(missing='-99|lost' text='code' rows=3)") == {
        "Y": [1, None, 3],
        "CODE": ["1", "2", "10"],
        "G": ["a", "b", None],
    }


@pytest.mark.parametrize("suffix", ["parquet", "dta", "xlsx"])
def test_an_option_that_cannot_apply_is_refused(suffix):
    session, _ = loaded(f"$export 't.{suffix}'", y=[1, 2])
    for_cells = ["skip=1", "header=no", "decimal=','", "dates=dmy", "century=1900", "sheet=1"]
    for option in ["sep=';'", *(["encoding=cp1252"] if suffix == "xlsx" else for_cells)]:
        assert option.partition("=")[0] in fault_of(session, f"$import ({option}) 't.{suffix}'").message
    assert "does not apply" in fault_of(session, f"$export (sep=';') 't.{suffix}'").message


def test_a_column_that_is_not_asked_for_is_not_converted():
    polars.DataFrame({"y": [1, 2], "parts": [[1], [2, 3]]}).write_parquet("t.parquet")
    assert read("t.parquet", names="y") == {"Y": [1, 2]}
    assert "PARTS" in fault_of(glimpy.Session(), "$import 't.parquet' y parts").message
    assert codes(glimpy.Session().run("$import 't.parquet'")) == ["column-left-out"]


def test_times_and_durations_are_days():
    assert read(SAMPLES / "time-column.sav")["T"] == pytest.approx([3600 / 86400, 7200 / 86400, 4000 / 86400])
    columns = {"at": [datetime.time(6), None], "took": [datetime.timedelta(hours=36), None]}
    polars.DataFrame(columns).write_parquet("t.parquet")
    assert read("t.parquet") == contents(loaded(**columns)[0]) == {"AT": [0.25, None], "TOOK": [1.5, None]}


@pytest.mark.parametrize(("kind", "suffix"), [("sav", "sav"), ("por", "por"), ("dta", "dta"), ("xport", "xpt")])
def test_the_clocks_of_statistical_programs(kind, suffix):
    columns = {
        "d": [datetime.date(1970, 1, 11), None],
        "dt": [datetime.datetime(1969, 12, 31, 6), None],
        "t": [datetime.time(18), None],
    }
    getattr(pyreadstat, f"write_{kind}")(polars.DataFrame(columns | {"y": [1, 2]}), f"t.{suffix}")
    assert read(f"t.{suffix}") == {"D": [10, None], "DT": [-0.75, None], "T": [0.75, None], "Y": [1, 2]}


def test_a_transport_file_of_two_data_sets():
    pyreadstat.write_xport(polars.DataFrame({"y": [1.5, 2]}), "t.xpt")
    one = Path("t.xpt").read_bytes()
    session, results = imported(one + one[240:], file="t.xpt")
    assert (contents(session), codes(results)) == ({"Y": [1.5, 2]}, ["unread-data"])


def test_a_duration_of_over_a_day():
    pyreadstat.write_sav(polars.DataFrame({"t": [36.0 * 3600]}), "t.sav", variable_format={"t": "TIME8"})
    assert read("t.sav") == {"T": [1.5]}


def test_long_whole_numbers():
    polars.DataFrame({"id": [2**60 + 1, 2**60 + 2]}).write_parquet("t.parquet")
    assert codes(glimpy.Session().load("t.parquet")) == ["merged-codes"]
    assert read("t.parquet", "(text=id)") == {"ID": [str(2**60 + 1), str(2**60 + 2)]}


@pytest.mark.parametrize("file", ["trial.rds", "trial-2.rds", "trial-ascii.rds", "trial.RData"])
def test_r_data_frames(file):
    session = glimpy.Session()
    assert not codes(session.load(SAMPLES / file))
    assert contents(session) == {
        "DOSE": [1.5, None, 3],
        "N": [3, 2, 1],
        "OK": [1, None, 0],
        "LEVEL": ["low", "high", None],
        "SITE": ["Zürich", "NA", None],
        "DAY": [10, None, -1],
        "AT": [1.25, 0.5, None],
        "TOOK": [0.25, 1.5, None],
        "SMOKER": ["never", "daily", "never"],
    }
    assert list(session["level"][:2]) == [1, 2]


def test_choosing_among_r_objects():
    several, session = SAMPLES / "several.RData", glimpy.Session()
    assert "trial, other, design" in fault_of(session, f"$import '{several}'").hint
    assert read(several, "(sheet=design)") == {"U": [1, 2], "V": [0.5, 2]}
    assert read(several, "(sheet=other)", "row row_names") == {"ROW": [7, 8], "ROW_NAMES": ["a", "b"]}
    assert "parts is a list" in fault_of(session, f"$import (sheet=other) '{several}'").message
    assert "no data frame" in fault_of(session, f"$import '{SAMPLES / 'vector.rds'}'").message


def test_damaged_files():
    whole = lzma.decompress((SAMPLES / "trial.RData").read_bytes())
    for content in (whole[:200], lzma.compress(whole)[:200], bz2.compress(whole)[:200], b"PK\x03\x04 and no more"):
        Path("t").write_bytes(content)
        assert "damaged" in str(fault_of(glimpy.Session(), "$import 't'"))


def test_a_zipped_table():
    with zipfile.ZipFile("t.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name in ("data/a.csv", "__MACOSX/data/._a.csv", "README.txt"):
            archive.writestr(name, "x\n1\n")
    assert read("t.zip") == {"X": [1]}
    with zipfile.ZipFile("t.zip", "a") as archive:
        archive.write(SAMPLES / "options-ignored.dta", "b.dta")
        archive.write(SAMPLES / "trial.rds", "c.rds")
    assert "data/a.csv" in fault_of(glimpy.Session(), "$import 't.zip'").hint
    assert read("t.zip", "(sheet='b.dta')", "y") == {"Y": [1, -99, 3]}
    assert read("t.zip", "(sheet='c.rds')", "n") == {"N": [3, 2, 1]}
