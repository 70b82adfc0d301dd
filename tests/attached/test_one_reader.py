"""Any table gives the same vectors and warnings by each route, however it is partitioned; or else the same fault."""

import gzip
import re
import shutil
from itertools import pairwise
from pathlib import Path
from unittest import mock

import numpy as np
import polars
import pytest
from helpers import codes, fault_of, last
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import glimpy
from glimpy import limits
from glimpy.files.attached import parquet, streams, text
from glimpy.results import Notice

FAMILIES = [
    ["1", "2", "30", "-4", "042", "42", "-99"],
    ["1.5", "-2.25", "3", "1e3", ".5", "250.1", "250.10", "-99.0", "inf"],
    ["1,5", "2,25", "3", "-0,125"],
    ["1.200", "3.450", "870", "7"],
    ["1,200", "3,450", "870", "1,234.5"],
    ["−1.5", "(3)", "1.0D+02", "$5", "€6", "1 000"],
    ["12%", "5.5%", "0", "7"],
    ["TRUE", "false", "True"],
    ["2024-03-31", "2024-2-5", "1969-12-31 23:59:58.25", "2020-01-05T12:00:00", "2020-02-30"],
    ["01/02/2024", "03/03/2024", "25/11/2023", "11/25/2023", "25/11/63"],
    ["06:00:00", "08:30", "1:16", "2:15 pm"],
    ["north", "North", " south ", "Orléans", "Orle\u0301ans", "Total", "'042", "EU", 'a "b", c', "two\nlines"],
    ["0", "1", "2", "3+", "<5"],
    ["5 mg", "10 mg", "20 mg"],
]
GAPS = ["", "NA", "-", "."]
OPTIONS = [
    "",
    "",
    "",
    "missing=''",
    "missing='-99|<5'",
    "text='a'",
    "dates=dmy",
    "decimal=','",
    "rows=4",
    "century=1900",
]


@st.composite
def columns(draw, rows):
    cells = draw(st.lists(st.sampled_from(draw(st.sampled_from(FAMILIES))), min_size=1, max_size=4, unique=True))
    cells += draw(st.lists(st.sampled_from(GAPS), max_size=1))
    column = draw(st.lists(st.sampled_from(cells), min_size=rows, max_size=rows))
    # A late cell may contradict all that came before it.
    if draw(st.integers(0, 4)) == 0:
        column[-1] = draw(st.sampled_from(draw(st.sampled_from(FAMILIES))))
    return column


@st.composite
def tables(draw):
    rows = draw(st.integers(2, 12))
    return list(zip(map(str, range(1, rows + 1)), draw(columns(rows)), draw(columns(rows))))


def written(rows, separator, ending="\n"):
    def field(cell):
        return '"' + cell.replace('"', '""') + '"' if set(cell) & {separator, '"', "\n"} else cell

    return "".join(separator.join(map(field, row)) + ending for row in [("k", "a", "b"), *rows])


def outcome(script, names="a b", start=1):
    """The vectors and the warnings about the file; or the fault."""
    session = glimpy.Session()
    try:
        results = session.run(script)
    except glimpy.Fault as fault:
        return fault.message
    shown = last(session.run(f"$look {start} %nu {names}"), "values")
    vectors = {key: session.workspace.names[key] for key in names.upper().split()}
    warnings = [r for r in results if isinstance(r, Notice) and r.code != "absent-columns"]
    return (
        {key: (list(map(repr, shown[key])), vector.factor) for key, vector in vectors.items()},
        [(warning.code, warning.message) for warning in warnings],
    )


def without_places(found):
    def bare(message):
        return re.sub(r"^(in '[^']*', )?line \d+: ", "", message)

    return bare(found) if isinstance(found, str) else (found[0], [(code, bare(words)) for code, words in found[1]])


SEEDED = settings(max_examples=60, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))


@pytest.mark.sweep
@SEEDED
@given(
    rows=tables(),
    separator=st.sampled_from(",;\t"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    saved=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "gzip"]),
    above=st.sampled_from(["", "", "A title\n\n"]),
    option=st.sampled_from(OPTIONS),
    size=st.integers(8, 120),
)
def test_a_file_is_read_alike_by_each_directive(rows, separator, ending, saved, above, option, size):
    content = above + written(rows, separator, ending)
    Path("t.csv").write_bytes(gzip.compress(content.encode()) if saved == "gzip" else content.encode(saved, "replace"))
    file = f"({option}) 't.csv'" if option else "'t.csv'"
    expected = outcome(f"$import {file}")
    with mock.patch.object(text, "MOST_BYTES", size):
        assert outcome(f"$attach {file}") == expected
    if isinstance(expected, str) or not expected[0]:
        return
    count = len(expected[0]["A"][0])
    assert outcome(f"$slength {count} $calc k = %cu(1) $join {file} k") == expected
    assert outcome(f"$slength 1 $calc k = 0 $append {file}", start=2) == expected


@pytest.mark.sweep
@SEEDED
@given(
    rows=tables(),
    separator=st.sampled_from(",;"),
    option=st.sampled_from(OPTIONS),
    cuts=st.lists(st.integers(0, 12), min_size=1, max_size=3),
)
def test_a_table_is_read_alike_from_one_file_or_many(rows, separator, option, cuts):
    shutil.rmtree("parts", ignore_errors=True)
    Path("parts").mkdir()
    Path("t.csv").write_bytes(written(rows, separator).encode())
    ends = [0, *sorted(cuts), len(rows)]
    for number, (start, end) in enumerate(pairwise(ends)):
        Path(f"parts/{number}.csv").write_bytes(written(rows[start:end], separator).encode())
    options = f"(header=yes sep='{separator}' {option})"
    imported = outcome(f"$import {options} 'parts'")
    assert outcome(f"$attach {options} 'parts'") == imported
    assert without_places(imported) == without_places(outcome(f"$import {options} 't.csv'"))


@pytest.mark.sweep
@SEEDED
@given(
    labels=st.lists(st.sampled_from(["b", "a", "Orléans", "Orle\u0301ans", "NA", "-99", None]), min_size=6, max_size=6),
    numbers=st.lists(st.sampled_from([1, 42, -99, None]), min_size=6, max_size=6),
    option=st.sampled_from(["rows=9", "missing='NA|-99'", "text='b'", "rows=4"]),
    cut=st.integers(0, 6),
)
def test_parquet_is_read_alike_from_one_file_or_many(labels, numbers, option, cut):
    table = polars.DataFrame({"a": labels, "b": numbers}, {"a": polars.String, "b": polars.Int64})
    for name, part in (("t", table), ("p1", table[:cut]), ("p2", table[cut:])):
        part.write_parquet(f"{name}.parquet")
    expected = outcome(f"$import ({option}) 't.parquet'")
    assert outcome(f"$import ({option}) 'p*.parquet'") == expected
    with mock.patch.object(parquet, "MOST_ROWS", 2):
        assert outcome(f"$attach ({option}) 'p*.parquet'") == expected


@settings(SEEDED, max_examples=30)
@given(cells=columns(6), separator=st.sampled_from(",;"), option=st.sampled_from(OPTIONS[:5] + OPTIONS[6:8]))
def test_new_units_are_read_as_the_fitted_ones_were(cells, separator, option):
    Path("t.csv").write_bytes(written([(str(k * k), cell, "1") for k, cell in enumerate(cells)], separator).encode())
    file, session = f"({option} header=yes) 't.csv'", glimpy.Session()
    try:
        warned = codes(session.run(f"$import {file}"))
        session.run("$yvar k $fit a")
    except glimpy.Fault:
        return
    is_known = np.isfinite(session.workspace.names["A"].values)
    if is_known.all():
        results = session.run(f"$predict {file}")
        np.testing.assert_allclose(session["%pfv"], session["%fv"], atol=1e-6)
        assert session.workspace.names["A"].factor or set(warned) <= set(codes(results))
    scores = last(session.run(f"$validate (plot=no {option} header=yes) 't.csv'"), "validation")
    assert scores["mse"][0] == pytest.approx(np.mean((session["k"] - session["%fv"])[is_known] ** 2), abs=1e-6)


def varied(kind, rows=700):
    random, count = np.random.default_rng(0), range(rows)
    return {
        "measure": [repr(float(value)) for value in random.normal(size=rows)],
        "whole": [str(7 * value) for value in count],
        "grouped": [f"{1000 + 7 * value:,}" for value in count],
        "moment": [f"2024-03-{1 + value // 60:02} 10:{value % 60:02}:{value % 7:02}.125" for value in count],
        "day first": [f"0{1 + value // 100}/02/2024 {value // 60}:{value % 60:02}" for value in count],
    }[kind]


@pytest.mark.sweep
@pytest.mark.parametrize(
    "late", ["NA", "0042", "<5", "1,5", "1.5", "(3)", "870", "13/02/2024 1:00", "2024-02-30 10:00:00"]
)
@pytest.mark.parametrize("kind", ["measure", "whole", "grouped", "moment", "day first"])
def test_a_late_cell_counts_among_more_distinct_ones_than_are_kept(kind, late, monkeypatch):
    monkeypatch.setattr(limits, "ATTACHED_LEVELS", limits.ATTACHED_LEVELS._replace(most=200))
    monkeypatch.setattr(text, "MOST_BYTES", 6000)
    Path("t.csv").write_text(written([("1", cell, "x") for cell in [*varied(kind), late]], ";"))
    assert outcome("$attach 't.csv'") == outcome("$import 't.csv'")


@pytest.mark.parametrize(
    ("content", "option", "expected", "warnings"),
    [
        ("y;a\n1;1.200\n2;3.450\n3;2.100\n", "", [1200, 3450, 2100], ["ambiguous-number"]),
        ("y,a\n1,NA\n2,EU\n", "(missing='')", ["NA", "EU"], []),
        ("y,a\n1,042\n2,42\n", "", [42, 42], ["merged-codes"]),
        ("y,a\n1,06:00:00\n2,12:00:00\n", "", [0.25, 0.5], []),
        ("y,a\n1,−1.5\n2,(2)\n3,1.0D+02\n", "", [-1.5, -2, 100], []),
        ("y,a\n1,'042\n2,'007\n", "", ["042", "007"], []),
        ('y,a\n1, "p"\n2, "q"\n', "", ["p", "q"], []),
        ('a,b,y\n5" pipe,6" rod,1\n4" pipe,nail,2\n', "", ['5" pipe', '4" pipe'], []),
        ("y,a\n1,Orléans\n2,Orle\u0301ans\n", "", ["Orléans"] * 2, []),
        ("y,a,\n1,5,\n2,6,\n", "", [5, 6], []),
        ("y    a\n1    5\n2     \n3    7\n", "(missing=0)", [5, np.nan, 7], []),
        ("y,a\n1,5\n2,6\nnotes, that are, no rows\n", "(rows=2)", [5, 6], []),
    ],
)
@pytest.mark.parametrize("size", [9, 2**25])
def test_attached_text_has_the_right_values(content, option, expected, warnings, size, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", size)
    Path("t.csv").write_text(content, encoding="utf-8")
    results = glimpy.Session().run(f"$attach {option} 't.csv' $dump 'w.dump' $end $restore 'w.dump' $look a")
    np.testing.assert_equal(list(last(results, "values")["A"]), expected)
    assert codes(results) == warnings and "V3" not in last(results, "import").fields["names"]


def test_a_first_row_of_data_is_doubted_and_names_can_be_given():
    Path("t.csv").write_text("7,0.35,north\n8,0.5,south\n9,0.75,north\n")
    assert codes(glimpy.Session().run("$attach 't.csv'")) == ["doubtful-header"]
    results = glimpy.Session().run("$attach (header=no prefix='new_') 't.csv' k x r $look new_k")
    assert list(last(results, "values")["NEW_K"]) == [7, 8, 9]


def test_a_packed_file_is_unpacked_once_in_a_pass(monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 50)
    Path("t.csv.gz").write_bytes(gzip.compress(("a\n" + "".join(f"{k}\n" for k in range(200))).encode()))
    session = glimpy.Session()
    assert last(session.run("$attach 't.csv.gz'"), "import").fields["partitions"] > 10
    with mock.patch.object(streams, "pieces", wraps=streams.pieces) as opened:
        session.run("$calc %s = %sum(a)")
    assert session["%s"] == 19900 and opened.call_count == 1


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (gzip.compress(b"a\n" + b"1\n" * 99)[:-9], "cannot be read as text"),
        ("a\né\n".encode() + b"x\n" * 20 + "é\n".encode("cp1252"), "is in UTF-8 from line 1, but not from line"),
        ("a\n1\n2\n".encode("utf-16")[:-1], "is not valid utf-16"),
        (b"\x28\xb5\x2f\xfd\0\0", "packed by zstd"),
        (b"a\n1\n\x1a\n" + b"2\n" * 20, "goes on after a Ctrl-Z"),
    ],
    ids=["cut short", "two encodings", "half a character", "zstd", "Ctrl-Z"],
)
def test_what_cannot_be_attached_is_named(content, words, monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 16)
    Path("t.csv").write_bytes(content)
    assert words in fault_of(glimpy.Session(), "$attach 't.csv'").message


@pytest.mark.parametrize("way", ["import", "attach"])
@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_names_of_folders_are_columns(way, kind):
    for folder, values in {"year=2023/area=b": [1, 2], "year=2024/area=a": [3], "year=2024/area=": [4]}.items():
        Path("t", folder).mkdir(parents=True)
        getattr(polars.DataFrame({"y": values}), f"write_{kind}")(f"t/{folder}/part.{kind}")
    results = glimpy.Session().run(f"${way} 't' $dump 'w.dump' $end $restore 'w.dump' $look y year area")
    table = last(results, "values")
    rows = sorted(zip(table["Y"], table["YEAR"], table["AREA"]))
    assert rows == [(1, 2023, "b"), (2, 2023, "b"), (3, 2024, "a"), (4, 2024, None)]
    assert (
        sorted(last(glimpy.Session().run(f"${way} 't' year $look year"), "values")["YEAR"]) == [2023] * 2 + [2024] * 2
    )


def test_long_decimal_ids_are_doubted_as_whole_ones_are():
    ids = polars.Series([10**18 + 1, 10**18 + 2]).cast(polars.Decimal(38, 0))
    polars.DataFrame({"id": ids}).write_parquet("t.parquet")
    assert codes(glimpy.Session().run("$import 't.parquet'")) == ["merged-codes"]
    for way in ("import", "attach"):
        table = last(glimpy.Session().run(f"${way} (text='id') 't.parquet' $look id"), "values")
        assert list(table["ID"]) == [str(10**18 + 1), str(10**18 + 2)]


def fitted(content, statement):
    Path("train.csv").write_text(content)
    session = glimpy.Session()
    session.run(f"$import 'train.csv' {statement}")
    return session


@pytest.mark.parametrize("way", ["$predict", "$validate"])
def test_new_units_take_the_options_and_get_the_remarks_of_import(way):
    session = fitted("day,y\n2024-03-14,3\n2024-04-15,5\n2024-05-20,9\n", "$yvar y $fit day")
    Path("new.csv").write_text("day,y\n01/04/2024,4\n")
    assert "(dates=DMY)" in fault_of(session, f"{way} 'new.csv'").hint
    assert "dates (DMY)" in str(session.run(f"{way} (dates=dmy) 'new.csv'"))
    Path("serial.csv").write_text("day,y\n45444,10\n45474,12\n")
    assert "serial dates" in str(session.run(f"{way} 'serial.csv'"))
    assert "for reading a file" in fault_of(session, f"{way} (dates=dmy)").message


def test_codes_for_labels_that_were_only_sorted_are_doubted_or_refused():
    session = fitted("dose,cured\n1,no\n2,no\n3,yes\n4,no\n5,yes\n6,yes\n", "$yvar cured $error b $fit dose")
    Path("test.csv").write_text("dose,cured\n5,1\n6,1\n1,2\n")
    assert "sorted-labels" in codes(session.run("$validate (plot=no) 'test.csv'"))
    Path("test.csv").write_text("dose,cured\n5,1\n6,1\n1,0\n")
    assert "but codes such as 0 in the file" in fault_of(session, "$validate (plot=no) 'test.csv'").message


@pytest.mark.parametrize("way", ["import", "attach"])
def test_only_a_file_with_no_data_is_passed_over(way):
    Path("1.csv").write_text("a,b\n1,2\n")
    Path("2.csv").write_text("a,b\n")
    assert last(glimpy.Session().run(f"${way} '*.csv'"), "import").fields["units"] == 1
    Path("2.csv").write_text("3,x\n")
    assert "no data below the header" in fault_of(glimpy.Session(), f"${way} '*.csv'").message


@pytest.mark.parametrize("way", ["import", "attach"])
def test_a_date_beyond_the_calendar_is_a_number_but_no_label(way):
    polars.DataFrame({"d": polars.Series([-800_000, 0], dtype=polars.Int32).cast(polars.Date)}).write_parquet(
        "t.parquet"
    )
    assert list(last(glimpy.Session().run(f"${way} 't.parquet' $look d"), "values")["D"]) == [-800_000, 0]
    assert "years 1 to 9999" in fault_of(glimpy.Session(), f"${way} (text='d') 't.parquet'").message


def test_a_late_gap_and_a_late_label_in_a_large_file(monkeypatch):
    """Neither is among the first rows, nor in the last, which promise a quicker reading."""
    monkeypatch.setattr("glimpy.files.tables.text.reading.LARGE", 1)
    values, labels = np.random.default_rng(0).normal(size=6000).round(6), ["u", "v"] * 3000
    values[5500], labels[5600] = np.nan, "late"
    polars.DataFrame({"a": values, "b": labels}, nan_to_null=True).write_csv("t.csv", null_value="NA")
    session = glimpy.Session()
    session.run("$import 't.csv'")
    np.testing.assert_array_equal(session["a"], values)
    assert list(session.to_dict()["B"]) == labels
