"""The command line, JSON and the Python API."""

import datetime
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas
import polars
import pyarrow
import pytest
from helpers import GLIMPY, command, fault_of, last, records, sample

import glimpy

SAMPLE = "$input %plc sample $yvar y $error p "


def test_files_then_text_share_a_workspace():
    Path("a.glim").write_text("$calc %a = 1")
    done = command("a.glim", "-", "-c", "$print %a", input="$calc %a = %a + 1")
    assert (done.returncode, done.stdout, done.stderr) == (0, "2.000\n", "")


def test_piped_input_has_no_prompts_and_blank_lines_close_nothing():
    assert command(input="$print 1\n\n2\n").stdout == "1.000 2.000\n"


def test_a_fault_stops_a_batch_unless_asked():
    script = "$print 'a'\n$calc  nope + 1\n$foo bar\n$print 'b'"
    done = command("-c", script)
    assert (done.returncode, done.stdout) == (1, "a\n")
    assert done.stderr.splitlines()[:4] == [
        "** NOPE is not defined",
        "   at <command>, line 2, column 8:",
        "     $calc  nope + 1",
        "            ^",
    ]
    done = command("--keep-going", "-c", script)
    assert (done.returncode, done.stdout, done.stderr.count("**")) == (1, "a\nb\n", 2)


@pytest.mark.parametrize(
    "arguments", [["--nonsense"], ["--example", "nope"], ["--channel", "x"], ["--name-length", "0"]]
)
def test_wrong_usage(arguments):
    assert command(*arguments).returncode == 2


def test_small_flags():
    assert command("--version").stdout == f"glimpy {glimpy.__version__}\n"
    assert "--keep-going" in command("--help").stdout
    assert "dreams" in command("--example").stdout
    assert command("--echo", "-c", "$ca 1").stdout == "$CALCULATE 1\n  1.000\n"
    assert "cannot find the file" in command("absent.glim").stderr
    Path("d").write_text("4 5")
    assert command("--channel", "21=d", "-c", "$data x $dinput 21 $print x").stdout == "4.000 5.000\n"


def test_json_kinds_and_fields():
    script = (
        SAMPLE
        + """$scale 2 $calc u=2*x $fit a+x+u $display e $look 1 2 y %fv : %df $assign m=* $calc m $print 'hi'
        $anodev $interval wald $estimate %pe(2) $scale 1 $random b $fit x $display e $look nope"""
    )
    done = command("--json", "-c", script)
    found = records(done.stdout)
    assert (done.returncode, done.stderr) == (1, "")
    first = {record["kind"]: record for record in reversed(found)}
    # The unscaled deviance is R's for y ~ a + x.
    assert first["fit"]["deviance"] == pytest.approx(13.33750921)
    assert [first["fit"][key] for key in ("df", "scale", "units", "converged")] == [8, 2, 12, True]
    assert first["warning"]["code"] == "aliased"
    assert first["estimates"]["rows"][-1] == {"parameter": "U", "estimate": 0, "se": None, "aliased": True}
    values = [record["rows"] for record in found if record["kind"] == "values"]
    assert (list(values[0][0]), len(values[0]), values[1:]) == (["Y", "%FV"], 2, [[{"%DF": 8}], [{"M": None}]])
    assert first["text"]["text"] == "hi"
    assert [row["term"] for row in first["anodev"]["rows"]] == [None, "A", "X", "U", None]
    assert {"parameter", "lower", "upper"} <= set(first["intervals"]["rows"][0])
    assert {"estimate", "se", "lower", "upper"} <= set(first["derived"]["rows"][0])
    assert [row["parameter"] for row in first["dispersion"]["rows"]] == ["PHI", "LAMBDA B"]
    assert [found[-1][key] for key in ("kind", "file", "line")] == ["fault", "<command>", 2]


def test_json_for_an_infinite_estimate():
    found = records(command("--json", "-c", SAMPLE + "$calc y=y*(a<3) $fit a $display e").stdout)
    assert found[0]["df_adjusted"] == 6
    assert [(row["estimate"] is None, row["infinite"]) for row in found[-1]["rows"]] == [
        (False, 0),
        (False, 0),
        (True, -1),
    ]


def test_a_closed_pipe_ends_quietly():
    with subprocess.Popen(
        [*GLIMPY, "-c", "$units 200000 $calc %cu(1) : 1"], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*GLIMPY, "-c", "$calc 1"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (1, "** cannot write the output: No space left on device\n")
    for directive in (
        "$dump '/dev/full'",
        "$export '/dev/full'",
        "$report '/dev/full'",
        "$output '/dev/full' $look x",
        "$transcript '/dev/full' $look x",
    ):
        assert "No space left" in fault_of(sample(), directive).message


def test_an_ascii_locale_and_a_home_that_cannot_be_written():
    Path("s").write_text(SAMPLE + "$print 'größe' $help %dr $fit x $check $check 'c.png'", encoding="utf-8")
    environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG")}
    done = command(
        "s", env=environment | {"HOME": "/dev/null", "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    )
    assert (done.returncode, done.stderr, done.stdout.isascii()) == (0, "", True)
    assert r"gr\xf6\xdfe" in done.stdout


def test_a_small_analysis_imports_nothing_heavy():
    done = command("--example", "beetles", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"scipy", "rich", "prompt_toolkit", "polars", "matplotlib"}
    assert not imported & {"glimpy.directives.means.tables", "glimpy.models.scoring.scorer"}


def test_the_python_api(capsys):
    session, dose = glimpy.Session(), np.array([1.5, 3, 6])
    session["dose"] = dose
    session["%a"] = 2
    session.load({"r": [1, 4, 8], "n": (10, 10, 10)})
    dose[0] = 99
    results = session.run("$yvar r $error b n $fit dose $display e $")
    assert [result.kind for result in results] == ["fit", "estimates"]
    assert (session["dose"][0], session["%nu"], session["%A"], session["%dv"]) == (1.5, 3, 2, results[0].deviance)
    assert list(results[1].to_pandas()["estimate"]) == list(results[1].to_polars()["estimate"]) == list(session["%pe"])
    session["dose"][0] = 99
    assert session.to_dict("dose")["DOSE"][0] == 1.5
    assert "dose" in session
    assert "nope" not in session
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("convert", [dict, pandas.DataFrame, polars.DataFrame, pyarrow.table])
def test_tables_of_each_library(convert):
    session = glimpy.Session()
    session.load(
        convert(
            {
                "Site name": ["s10", "s2", None],
                "x": [1, None, 3],
                "ok": [True, False, True],
                "day": [datetime.date(1970, 1, 3)] * 3,
            }
        )
    )
    np.testing.assert_array_equal(
        [session[name] for name in ("site_name", "x", "ok", "day")],
        [[2, 1, np.nan], [1, np.nan, 3], [1, 0, 1], [2, 2, 2]],
    )
    assert list(last(session.run("$look site_name"), "values")["SITE_NAME"]) == ["s10", "s2", None]


def test_categories_keep_their_order():
    session = glimpy.Session()
    session.load(
        pandas.DataFrame({"c": pandas.Categorical(["low", "high"], ["low", "high"]), "k": pandas.Categorical([5, 7])})
    )
    session["e"] = polars.Series(["low", "high"], dtype=polars.Enum(["low", "high"]))
    assert (list(session["c"]), list(session["e"]), list(session["k"])) == ([1, 2], [1, 2], [5, 7])


@pytest.mark.parametrize(
    "table", [{"a": [1], "b": [1, 2]}, {"a": [1, "<5"]}, {"a": []}, {"a": [1j]}, {}, [1, 2], {"a": 3}]
)
def test_a_bad_table_changes_nothing(table):
    session = sample()
    before = dict(session.workspace.names)
    with pytest.raises(glimpy.Fault):
        session.load(table)
    assert session.workspace.names == before


def test_output_sent_to_an_open_log_is_added_to_it(tmp_path):
    log = tmp_path / "log"
    log.write_text("before\n")
    with log.open("a") as stream:
        subprocess.run([*GLIMPY, "-c", "$output '/dev/stdout' $print 'after'"], stdout=stream, check=True)
    assert log.read_text().split() == ["before", "after"]
