"""What $EXPORT writes, $IMPORT reads back the same; and where files are written."""

import math
import os
import subprocess
import zipfile
from pathlib import Path

import pytest
from helpers import GLIMPY, codes, fault_of, loaded, sample, shown
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as some
from importing import contents

import glimpy


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "csv.gz", "xlsx", "parquet", "dta", "sav", "dta.gz", "sav.gz", "xlsx.gz", "csv.xz"]
)
def test_exports_round_trip(suffix):
    session = glimpy.Session()
    session.load(
        {
            "label": ["=1+1", 'say "a,b"', None, "-x", "'@é"],
            "x": [0.1, 1e-300, None, -3, 123456.789],
            "k": [1, 2, None, 4, 5],
        }
    )
    session.run(f"$export 't.{suffix}'")
    other = glimpy.Session()
    assert not codes(other.load(f"t.{suffix}"))
    assert contents(other) == contents(session)
    if suffix == "csv":
        assert "\n'=1+1," in Path("t.csv").read_text(encoding="utf-8")
    if suffix == "xlsx":
        assert b"<f>" not in zipfile.ZipFile("t.xlsx").read("xl/worksheets/sheet1.xml")


def test_a_failed_export_leaves_the_old_file():
    Path("t.odd").write_text("old")
    assert "what kind of table" in fault_of(sample(), "$export 't.odd'").message
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("t.odd", "old")]


LABELS = some.sampled_from(
    [
        *("a", "b c", "NA", "'NA", ".", "-", "?", "null", "1", "2", "042", "1.5", "1,234", "3+", "<5", "TRUE", "inf"),
        *("2024-01-02", "1/2/03", "12:30", " a", "a  b", "'a'", "' a'", "'", "'90s", '"', "a,b", "a;b", "a\tb", "a|b"),
        *("#", "# a", "mg", "(mg)", "=1", "---", "é", "e\u0301", "C0", "C1", "sep=;", "a\\", "_x000A_"),
    ]
)
NUMBERS = some.floats(-1e300, 1e300) | some.sampled_from([1.125, 2.375, 1.0, 1200.0, 0.1 + 0.2, 2.0**60])
TARGETS = [
    *(f"'t.{suffix}'" for suffix in ("csv", "csv", "tsv", "xlsx", "parquet", "dta", "sav")),
    *(f"({options}) 't.csv'" for options in ("sep=';'", "decimal=','", "sep=space", "sep='|'", "sep=',' decimal=','")),
]


@some.composite
def tables(draw):
    length = draw(some.integers(1, 5))
    kinds = draw(some.lists(some.sampled_from([LABELS, NUMBERS]), min_size=1, max_size=3))
    return {
        f"C{i}": draw(some.lists(kind | some.none(), min_size=length, max_size=length)) for i, kind in enumerate(kinds)
    }


@pytest.mark.sweep
@settings(max_examples=250, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(tables(), some.sampled_from(TARGETS))
def test_any_table_reads_back_the_same(table, target):
    loaded(f"$export {target}", **table)
    other = glimpy.Session()
    other.run(f"$import {target.split()[-1]}")
    assert contents(other) == table


def test_only_labels_that_would_be_misread_are_guarded():
    loaded("$export 't.csv'", a=["NA", "EU"], b=["042", "42"], c=["1", "2+"], x=[math.inf, -math.inf])
    assert Path("t.csv").read_text() == "A,B,C,X\n'NA,'042,1,inf\nEU,'42,2+,-inf\n"


def test_a_lost_order_of_levels_is_mentioned():
    session, _ = loaded(f"$import '{Path(__file__).parent / 'samples' / 'trial.rds'}'", x=[1, 2, 3])
    assert "order of the levels is not kept" in shown(session.run("$export 't.csv' level"))
    assert "order" not in shown(session.run("$export 't.parquet' level"))


@pytest.mark.parametrize(
    ("suffix", "columns", "limit"),
    [
        ("xlsx", {"g": ["x" * 32_768]}, "32,767"),
        ("xlsx", {f"x{i}": [1] for i in range(16_385)}, "16,384"),
        ("sav", {"g": ["é" * 61]}, "120 bytes"),
        ("dta", {"x": [math.inf]}, "cannot hold"),
        ("dta", {"x" * 33: [1]}, "cannot be written"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(suffix, columns, limit):
    assert limit in fault_of(loaded(**columns)[0], f"$export 't.{suffix}'").message
    assert not list(Path().iterdir())


@pytest.mark.skipif(not os.path.exists("/dev/stdout"), reason="needs /dev/stdout")
@pytest.mark.parametrize("mode", "aw")
def test_standard_output_is_written_to_and_never_replaced(mode):
    Path("link.csv").symlink_to("/dev/stdout")
    script = (
        "$assign x=7 $print 'before' $export '/dev/stdout' x $export 'link.csv' x $report '/dev/fd/1' $print 'after'"
    )
    with open("log", mode) as log:
        print("earlier", file=log, flush=True)
        subprocess.run([*GLIMPY, "-c", script], stdout=log, check=True)
    text = Path("log").read_text()
    assert text.startswith("earlier\nbefore\nX\n7\nwrote")
    assert (text.count("X\n7\n"), "</html>" in text, text.endswith("after\n")) == (2, True, True)


def test_a_link_to_a_plain_file_stays_a_link():
    Path("link.csv").symlink_to("real.csv")
    loaded("$export 'link.csv'", x=[7])
    assert (Path("link.csv").is_symlink(), Path("real.csv").read_text()) == (True, "X\n7\n")
