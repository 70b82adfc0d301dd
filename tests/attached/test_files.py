import os
from pathlib import Path

import numpy as np
import polars
import pytest
from helpers import codes, fault_of, last, sample
from twins import assert_alike, claims, figures, twins, write_parts

import glimpy
from glimpy import limits
from glimpy.files.attached import parquet, text
from glimpy.interpreter.registry import DIRECTIVES
from glimpy.models.data.attached import frame
from glimpy.numeric.partitions.evaluation import Kept


def attached(script):
    session = glimpy.Session()
    return session, session.run(script)


def test_large_files_are_split_and_read_as_import_reads_them(monkeypatch):
    monkeypatch.setattr(text, "MOST_BYTES", 997)
    monkeypatch.setattr(parquet, "MOST_ROWS", 16)
    table = claims(100).with_columns(
        day=polars.date(2020, 1, 1) + polars.duration(days="age"),
        old=polars.col("age") > 50,
        note=polars.when(polars.col("y") > 0).then(polars.lit('a "b", c')),
    )
    table.write_parquet("all.parquet")
    Path("all.csv").write_bytes(
        b"\xef\xbb\xbf" + table.write_csv(line_terminator="\r\n", null_value="NA").encode() + b"\n"
    )
    for name in ("all.csv", "all.parquet"):
        assert last(attached(f"$attach '{name}'")[1], "import").fields["partitions"] > 6
        assert_alike(twins((name, name)), "$look 1 100 region kind z day old note", 1e-12)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("a,b\n1,2\n", "a,c\n1,2\n", "1.csv' has B, which"),
        ("a,b\n1,2\n", "a,b\n1,x\n", "2.csv', line 2: 'x' is not a number"),
        ("a,b\n1,2\n", "a,b\n1,2\n\n3\n", "line 4: '3' has 1 field"),
        ("a,b\n1,2\n", "a,b\n1,2,3\n", "has 3 fields"),
        ("a,b\n1,2\n", "a,b\n1,2\n1,2\n1,<5\n", "line 4: '<5' is not a number"),
        ("a,b\n1,2.5\n", "a;b\n1;2,5\n", "2.csv' is separated by semicolons"),
        ("a,b\n1,x\n", 'a,b\n1,"x\ny\n', "a quotation mark here is not closed"),
        ("a,b\n1,2\n", "1,2\n3,4\n", "the header is all numbers"),
        ("a,a\n1,2\n", "a\n1\n", "1.csv' has A_2, which"),
        ("a,b\n", "", "has no rows"),
        ("a,b\n1,2\n", "PAR1", "is a Parquet file, but"),
        ("PAR1", "PAR1", "cannot be read as Parquet"),
    ],
)
def test_files_that_disagree_or_are_unsound_leave_the_workspace(first, second, words):
    Path("1.csv").write_text(first)
    Path("2.csv").write_text(second)
    session = sample()
    assert words in fault_of(session, "$attach '*.csv'").message
    assert len(session["a"]) == session["%nu"] == 12


def test_options_and_names_settle_what_would_be_a_fault():
    Path("1.csv").write_text("a;b;c\n1,5;007;1\n<5;12;2\n")
    Path("2.csv").write_text("b;a\nx;2,5\n")
    session, _ = attached("$attach (decimal=',' missing='<5' text='b') '.' a b $sample")
    np.testing.assert_equal(session["a"], [1.5, np.nan, 2.5])
    assert list(session.to_dict()["B"]) == ["007", "12", "x"]


def test_parquet_files_that_disagree_are_named():
    polars.DataFrame({"a": [1], "b": [[1]]}).write_parquet("1.parquet")
    polars.DataFrame({"a": ["x"], "b": [[1]]}).write_parquet("2.parquet")
    message = fault_of(glimpy.Session(), "$attach '*.parquet'").message
    assert "holds numbers in" in message and "1.parquet', but labels in" in message
    assert codes(attached("$attach '1.parquet'")[1]) == ["column-left-out"]
    assert "no file fits" in fault_of(glimpy.Session(), "$attach '*.csv'").message


def test_a_changed_or_missing_file_is_a_fault_and_the_fit_is_kept(tmp_path):
    pattern, _ = write_parts(claims(50), tmp_path)
    session, results = attached(f"$attach '{pattern}' $yvar y $fit x $display e")
    claims(10).write_parquet("part2.parquet")
    assert "part2.parquet' has changed since it was attached" in fault_of(session, "$fit + age").message
    os.remove("part0.parquet")
    assert "part0.parquet' cannot be read" in fault_of(session, "$describe x").message
    assert figures(session.run("$display e")) == figures(results[-1:])


def test_a_dump_keeps_the_fit_and_the_names_of_the_files(tmp_path):
    pattern, _ = write_parts(claims(300), tmp_path)
    session, _ = attached(
        f"$attach '{pattern}' $calc u = %sr(0) + %cu(x) / %sd(x) $group band = age intervals *, 40, * "
        "$yvar y $error p $where w > 0 $scale pearson $fit x $calc d = y - %fv "
        "$covariance cluster firm $fit band + %ns(u,2) + region $dump 'work.dump'"
    )
    assert os.path.getsize("work.dump") < 30_000
    restored, _ = attached("$restore 'work.dump'")
    assert_alike((restored, session), "$look 80 99 u band d %fv $means band $fit + z $anodev history", 1e-9)
    expected = figures(attached("$restore 'work.dump' $display e")[1])
    os.remove("part3.parquet")
    restored, results = attached("$restore 'work.dump' $display e")
    assert figures(results) == expected
    assert "part3.parquet' cannot be read" in fault_of(restored, "$fit .").message


def test_a_dump_shows_an_estimated_power_without_the_files(tmp_path):
    pattern, _ = write_parts(claims(300), tmp_path)
    session, _ = attached(f"$attach '{pattern}' $yvar cost * y $error tweedie $fit x $dump 'work.dump'")
    expected = figures(session.run("$display e $look %theta %sc"))
    os.remove("part3.parquet")
    assert figures(attached("$restore 'work.dump'")[0].run("$display e $look %theta %sc")) == expected


def test_fitted_values_go_out_as_parquet(files):
    session, in_memory = twins(files)
    for own, name in ((session, "one"), (session, "many-*"), (in_memory, "expected")):
        own.run(f"$yvar y $error p $fit region + z $calc fitted = %fv $export '{name}.parquet' region fitted")
    expected = polars.read_parquet("expected.parquet")
    for name in ("one", "many-*"):
        found = polars.read_parquet(f"{name}.parquet")
        assert found["REGION"].to_list() == expected["REGION"].to_list()
        np.testing.assert_allclose(found["FITTED"].to_numpy(), expected["FITTED"].to_numpy(), rtol=1e-8)
    assert not list(Path().glob(".glimpy*"))
    session.run("$attach 'one.parquet'")
    assert "would replace a file that is attached" in fault_of(session, "$export 'one.parquet' fitted").message


def test_a_sample_is_in_memory_and_is_the_one_that_memory_gives(files):
    sessions = twins(files)
    for session in sessions:
        session.run("$calc unit = %cu(1) $where x > 0 $sample 50 $where")
    assert_alike(sessions, "$look unit region x $correlate x y $sort x")
    assert len(set(sessions[0]["unit"])) == 50 and sessions[0]["x"].min() > 0


@pytest.mark.parametrize(
    "script",
    [
        "$sort x",
        "$keep %sr(0) < 0.1",
        "$plot y x",
        "$print x",
        "$calc x + 1",
        "$calc u = x(kind)",
        "$yvar y $eliminate region $fit x",
        "$yvar y $random region $fit x",
        "$yvar y $fit x $display r",
        "$yvar y $fit x $check",
        "$yvar y $fit x $residual d = deviance",
        "$yvar y $fit x $bootstrap 20",
        "$yvar y $fit x $covariance cluster firm kind",
        "$yvar y $fit %rising(x)",
        "$export 'x.csv' x",
    ],
)
def test_anything_else_says_how_to_take_a_sample(files, script):
    fault = fault_of(twins(files)[0], script)
    assert "needs the data in memory" in fault.message and "$SAMPLE" in fault.hint
    assert not fault.message.startswith("this")


def test_python_cannot_take_attached_values_either(files):
    session = twins(files)[0]
    assert "x" in session
    with pytest.raises(glimpy.Fault, match="needs the data in memory"):
        session["x"]
    session["own"] = np.arange(600.0)
    assert "OWN is in memory" in fault_of(session, "$calc u = own + x").message


_DIFFERENT = ("ATTACH", "CYCLE", "ENVIRONMENT", "SAMPLE", "STOP", "HELP")


@pytest.mark.sweep
def test_no_directive_gives_other_results_than_in_memory(monkeypatch):
    """Each example of the manual either does the same with the library's sample attached, or is refused."""
    monkeypatch.setattr(frame, "FEW_UNITS", 4000)
    names = list(sample().to_dict())
    sample("$export 'sample.parquet'")
    declared = "$factor a 3 b 4"
    for name, directive in DIRECTIVES.items():
        if name in _DIFFERENT:
            continue
        session = attached(f"$attach 'sample.parquet' {' '.join(names)} {declared}")[0]
        try:
            found = figures(session.run(directive.help.example))
        except glimpy.Fault as fault:
            assert "memory" in fault.message, name
        else:
            expected = figures(attached(f"$import 'sample.parquet' {declared} \n{directive.help.example}")[1][1:])
            assert found.keys() == expected.keys(), name
            numbers = {key: value for key, value in expected.items() if type(value) is float}
            assert {key: found[key] for key in numbers} == pytest.approx(numbers, rel=1e-5, abs=1e-7), name


def test_without_dask_the_hint_installs_from_the_folder(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    for script in ("$attach 'x.parquet'", "$cluster 2"):
        assert "pip install '.[dask]'" in fault_of(glimpy.Session(), script).hint


def test_what_is_kept_between_passes_is_bounded_and_is_not_churned():
    kept = Kept(room=3_500_000)
    for serial in (1, 2):
        for place in range(10):
            entry = kept.get(("x", place))
            kept.offer(("x", place), entry.value if entry else np.zeros(125_000), serial)
        assert [place for place in range(10) if kept.get(("x", place))] == [0, 1, 2]
    kept.offer(("y", 0), np.zeros(125_000), 4)
    assert kept.get(("y", 0)) and not kept.get(("x", 0)) and kept.size <= kept.room


@pytest.mark.parametrize("name", ["t.csv", "t.parquet"])
def test_codes_too_long_for_a_number_are_left_out(name):
    table = polars.DataFrame({"id": 202400000000000001 + np.arange(4), "k": [1, 2, 3, 5]})
    table.write_csv(name) if name.endswith("csv") else table.write_parquet(name)
    session, results = attached(f"$attach '{name}' $export 'out.parquet' k")
    assert codes(results) == ["column-left-out"] and "$ATTACH left it out" in fault_of(session, "$look id").hint
    assert polars.read_parquet("out.parquet").schema == {"K": polars.Int64}


@pytest.mark.parametrize("kind", ["csv", "parquet", "frame"])
def test_ids_that_are_no_vectors_are_copied_beside_fitted_values(kind, monkeypatch):
    monkeypatch.setattr(limits, "ATTACHED_LEVELS", limits.ATTACHED_LEVELS._replace(most=4))
    ids, policies = [5, 6, 7, 2**62 + 1, None, 2**62 + 3], ["p1", "p2", "p3", "p4", "p5", "p6"]
    table, session = polars.DataFrame({"id": ids, "k": [1, 2, 3, 4, 5, 9], "Policy no": policies}), glimpy.Session()
    if kind == "frame":
        session.load(
            pytest.importorskip("dask.dataframe").from_pandas(table.to_pandas(use_pyarrow_extension_array=True), 2)
        )
    else:
        for number, part in enumerate([table[:3], table[3:]]):
            getattr(part, f"write_{kind}")(f"in{number}.{kind}")
        session.run(f"$attach 'in*.{kind}' $dump 'work.dump' $end $restore 'work.dump'")
    session.run("$yvar k $fit $export 'out.parquet' policy_no %fv id $export 'all.parquet' $export 'p*.parquet' id k")
    out, expected = polars.read_parquet("out.parquet"), table["id"].cast(str if kind == "csv" else int).to_list()
    assert [series.to_list() for series in out] == [policies, pytest.approx([4.0] * 6), expected]
    assert polars.read_parquet("all.parquet").columns == ["ID", "POLICY_NO", "K"]
    assert polars.read_parquet("p2.parquet")["ID"].to_list() == expected[3:]
    assert "not defined" in fault_of(session, "$export 'no.parquet' idd k").message


LONG = [2**53 + 1, 2**53 + 3]


def exported_ids(*columns):
    for number, ids in enumerate(columns):
        polars.DataFrame({"id": ids, "x": [1.5, 2]}).write_parquet(f"in{number}.parquet")
    glimpy.Session().run("$assign id = 1, 2 $attach 'in*.parquet' $export 'out.parquet'")
    return polars.read_parquet("out.parquet")["ID"].to_list()


@pytest.mark.parametrize(
    ("others", "expected"),
    [
        (polars.Series([1.0, None]), [1, None]),
        (polars.Series([7, 8], dtype=polars.UInt8), [7, 8]),
        (polars.Series([None, None], dtype=polars.String), [None, None]),
        (polars.Series([None, None], dtype=polars.Float64), [None, None]),
    ],
)
def test_long_ids_stay_exact_whatever_type_another_file_gives_them(others, expected):
    assert exported_ids(others, LONG) == expected + LONG


def test_long_ids_stored_as_decimals_stay_exact():
    assert exported_ids(polars.Series(LONG).cast(polars.Decimal(38, 0))) == LONG


def test_ids_that_one_file_has_rounded_are_not_copied():
    with pytest.raises(glimpy.Fault, match="rounded ones in others"):
        exported_ids([2.0**60, 1.0], LONG)


def test_a_long_code_far_into_a_file_is_a_fault_when_it_is_read():
    polars.DataFrame({"id": [1] * 2000 + [2**60 + 1]}).write_parquet("t.parquet")
    assert "more digits" in fault_of(attached("$attach 't.parquet'")[0], "$calc %sum(id)").message


def test_a_date_without_its_leading_zeros_is_read():
    Path("t.csv").write_text("k,d\n1,2024-01-31\n2,2024-2-5\n")
    assert list(last(attached("$attach 't.csv' $look d")[1], "values")["D"]) == [19753, 19758]


def test_marks_times_and_empty_rows_are_read_as_import_reads_them():
    Path("t.csv").write_text("k,t\n1,2020-01-02 06:00:00\n-99.0,2020-01-03 18:00:00\n,\n3,\n-99,2020-01-05T12:00:00\n")
    found = [last(attached(f"${way} (missing=-99) 't.csv' $look k t")[1], "values") for way in ("attach", "import")]
    for table in found:
        np.testing.assert_array_equal(table["K"], [1, np.nan, 3, np.nan])
        np.testing.assert_array_equal(table["T"], [18263.25, 18264.75, np.nan, 18266.5])


@pytest.mark.parametrize("odd", ["2020-02-30", "13/13/2020"])
def test_other_dates_are_not_taken_for_labels(odd):
    Path("t.csv").write_text(f"d,y\n2020-01-01,1\n{odd},2\n")
    assert f"'{odd}' does not fit the other dates" in fault_of(glimpy.Session(), "$attach 't.csv'").message


def test_what_pandas_adds_to_some_files_is_no_disagreement():
    polars.DataFrame({"a": ["u", "v"], "y": [1, 2]}).write_parquet("1.parquet")
    polars.DataFrame({"a": [np.nan], "y": [3], "__index_level_0__": [7]}).write_parquet("2.parquet")
    table = last(attached("$attach '*.parquet' $look a y")[1], "values")
    assert list(table["A"])[:2] == ["u", "v"] and list(table["Y"]) == [1, 2, 3]
