"""Parquet as pandas, pyarrow, polars, Spark and Impala write it gives the same vectors by $IMPORT and $ATTACH."""

import datetime
import shutil
import uuid
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest
from helpers import codes, fault_of, last
from importing import SAMPLES

import glimpy
from glimpy.faults import Fault
from glimpy.files.attached import parquet
from glimpy.files.attached.parts import Stamp
from glimpy.files.tables.formats import library
from glimpy.files.tables.formats.parquet_file import ParquetFile

both_routes = pytest.mark.parametrize("directive", ["$import", "$attach"])
MOMENTS = [datetime.datetime(2024, 3, 1, 6), datetime.datetime(2024, 3, 2, 12)]
AMOUNTS = [Decimal("1.1"), Decimal("-2.25")]
DOSES = ["low", "mid", "high"]
COLUMNS = {
    "half-hour zone": (pyarrow.array(MOMENTS, pyarrow.timestamp("us", "+05:30")), [19783.25, 19784.5]),
    "unknown zone": (pyarrow.array(MOMENTS, pyarrow.timestamp("s", "Mars/Olympus")), [19783.25, 19784.5]),
    "infinite date": (pyarrow.array([2**31 - 1, 3], pyarrow.date32()), [np.nan, 3]),
    "end of the day": (pyarrow.array([86_400_000, 21_600_000], pyarrow.time32("ms")), [1, 0.25]),
    "wide decimal": (pyarrow.array(AMOUNTS, pyarrow.decimal256(76, 38)), [1.1, -2.25]),
    "wide whole decimal": (pyarrow.array([Decimal(3), Decimal(-4)], pyarrow.decimal256(50, 0)), [3, -4]),
    "narrow decimal": (pyarrow.array(AMOUNTS, pyarrow.decimal256(5, 2)), [1.1, -2.25]),
    "unmarked text": (pyarrow.array([b"north", "Orléans".encode()]), ["north", "Orléans"]),
    "json": (pyarrow.array(["{}", "[]"], pyarrow.json_()), ["{}", "[]"]),
    "uuid": (pyarrow.array([uuid.UUID(int=7).bytes] * 2, pyarrow.uuid()), [str(uuid.UUID(int=7))] * 2),
    "bool8": (pyarrow.array([1, 0], pyarrow.bool8()), [1, 0]),
    "nothing": (pyarrow.nulls(2), [np.nan, np.nan]),
}
UNFIT = {
    "bytes": pyarrow.array([b"\xff\x00", b"a"]),
    "false UTF-8": pyarrow.array([b"\xff", b"a"]).view(pyarrow.string()),
    "list": pyarrow.array([[1], []]),
    "list with a zone": pyarrow.array([MOMENTS, []], pyarrow.list_(pyarrow.timestamp("us", "+09:30"))),
    "huge decimal": pyarrow.array([Decimal(10**45), Decimal(1)], pyarrow.decimal256(50, 0)),
}


def write(column, **settings):
    pyarrow.parquet.write_table(pyarrow.table({"v": column, "y": np.arange(len(column))}), "t.parquet", **settings)


def looked(directive, name="v"):
    return list(last(glimpy.Session().run(f"{directive} 't.parquet' $look {name}"), "values")[name.upper()])


@both_routes
@pytest.mark.parametrize("kind", COLUMNS)
def test_each_type_gives_its_values(kind, directive, capfd):
    write(COLUMNS[kind][0])
    np.testing.assert_equal(looked(directive), COLUMNS[kind][1])
    assert not capfd.readouterr().err


@pytest.mark.parametrize("kind", COLUMNS)
def test_each_type_gives_the_same_from_memory(kind):
    column, expected = COLUMNS[kind]
    for table in (pyarrow.table({"v": column}), pandas.DataFrame({"v": pandas.arrays.ArrowExtensionArray(column)})):
        session = glimpy.Session()
        session.load(table)
        np.testing.assert_equal(list(session.to_dict()["V"]), expected)


@both_routes
@pytest.mark.parametrize("kind", UNFIT)
def test_a_column_that_is_no_vector_costs_only_itself(kind, directive, capfd):
    write(UNFIT[kind])
    results = glimpy.Session().run(f"{directive} 't.parquet' $look y")
    assert codes(results) == ["column-left-out"] and list(last(results, "values")["Y"]) == [0, 1]
    assert "V holds" in fault_of(glimpy.Session(), f"{directive} 't.parquet' v").message
    assert not capfd.readouterr().err


@both_routes
def test_polars_own_long_integers_are_read(directive):
    polars.DataFrame({"v": polars.Series([1, -2], dtype=polars.Int128)}).write_parquet("t.parquet")
    assert looked(directive) == [1, -2]


@both_routes
def test_sparks_timestamps_reach_from_year_1_to_9999(directive):
    shutil.copy(SAMPLES / "far-dates.parquet", "t.parquet")
    assert looked(directive, "ends") == [19904, 2932896, -719162]


@both_routes
@pytest.mark.parametrize("writer", ["pandas", "polars"])
def test_ordered_categories_keep_their_order_in_any_partition(writer, directive, monkeypatch):
    monkeypatch.setattr(parquet, "MOST_ROWS", 2)
    columns = {"dose": ["high", "high", None, None, "mid", "low", "low"], "y": [3, 4, 0, 0, 2, 1, 2]}
    if writer == "pandas":
        table = pandas.DataFrame(columns).astype({"dose": pandas.CategoricalDtype(DOSES, ordered=True)})
        table.to_parquet("t.parquet", row_group_size=2)
    else:
        polars.DataFrame(columns).cast({"dose": polars.Enum(DOSES)}).write_parquet("t.parquet", row_group_size=2)
    session = glimpy.Session()
    session.run(f"{directive} 't.parquet'")
    assert list(session.workspace.names["DOSE"].factor.labels) == DOSES
    assert looked(directive, "dose")[4:] == ["mid", "low", "low"]


@both_routes
def test_a_stored_index_is_a_column_unless_it_has_no_name_and_the_files_are_several(directive, monkeypatch):
    monkeypatch.setattr(parquet, "MOST_ROWS", 2)
    table = pandas.DataFrame({"y": [1, 2, 3]}, pandas.RangeIndex(2023, 2017, -2, name="year"))
    table.to_parquet("t.parquet")
    assert looked(directive, "year") == [2023, 2021, 2019]
    pyarrow.parquet.write_table(pyarrow.table(table)[1:], "cut.parquet")
    pandas.DataFrame({"y": [1, 2, 3]}, [5, 1, 7]).to_parquet("filtered.parquet")
    pandas.DataFrame({"y": [4]}).to_parquet("filtered not.parquet")
    for name, columns in (("cut", ["Y"]), ("filtered", ["Y", "__INDEX_LEVEL_0__"]), ("filtered*", ["Y"])):
        assert last(glimpy.Session().run(f"{directive} '{name}.parquet'"), "import").fields["names"] == columns


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "D", "h", "min", "s"])
def test_a_period_is_the_day_on_which_it_starts(frequency):
    periods = pandas.Series([*pandas.period_range("1969-11-20", periods=2, freq=frequency), None])
    expected = ((periods.dt.start_time - pandas.Timestamp(0)) / pandas.Timedelta(days=1)).to_numpy()
    table = pandas.DataFrame({"v": periods})
    table.to_parquet("t.parquet")
    for directive in ("$import", "$attach"):
        np.testing.assert_allclose(looked(directive), expected, rtol=1e-14)
    in_polars = [polars.read_parquet("t.parquet")] if hasattr(polars, "Extension") else []
    for own in (table, pyarrow.table(table), *in_polars):
        session = glimpy.Session()
        session.load(own)
        np.testing.assert_allclose(session["v"], expected, rtol=1e-14)


def test_intervals_in_memory_are_labels_in_their_order():
    session = glimpy.Session()
    session.load(pandas.DataFrame({"v": pandas.arrays.IntervalArray.from_tuples([(10, 20), (-5, 10)])}))
    assert session.workspace.names["V"].factor.labels == ("(-5, 10]", "(10, 20]")


@both_routes
def test_columns_are_told_apart_whatever_their_names(directive):
    columns = [[{"b": 0, "c": 0}], [1], [2], [3], [4]]
    pyarrow.parquet.write_table(pyarrow.table(columns, ["a", "a.b", "v", "v", "^.*$"]), "t.parquet")
    assert [looked(directive, name) for name in ("a_b", "v", "v_2", "v5")] == [[1], [2], [3], [4]]


@pytest.mark.parametrize("zone", ["UTC", "-03:30"])
@pytest.mark.parametrize("group", [7, 100])
def test_any_rows_are_those_of_the_whole(group, zone):
    numbers = np.arange(100)
    moments = pyarrow.array(numbers, pyarrow.timestamp("us", zone))
    table = pyarrow.table({"n": numbers, "text": list(map(str, numbers)), "at": moments})
    pyarrow.parquet.write_table(table, "t.parquet", row_group_size=group)
    file = ParquetFile("t.parquet", "t.parquet")
    whole = polars.DataFrame(file.columns([2, 0, 1]))
    assert whole["n"].to_list() == numbers.tolist()
    for start, rows in [(0, 0), (0, 3), (5, 2), (6, 30), (80, 9), (95, 20)]:
        assert polars.DataFrame(file.columns([2, 0, 1], start, rows)).equals(whole.slice(start, rows))
        part = parquet.ParquetRows(Stamp.of("t.parquet"), start, rows)
        assert polars.DataFrame(part.copied(whole.columns)).equals(whole.slice(start, rows))


@pytest.mark.parametrize("kind", [*COLUMNS, *UNFIT, "INT96"])
def test_no_type_disturbs_the_quick_reading_of_a_large_files_numbers(kind, monkeypatch, capfd):
    monkeypatch.setattr(parquet, "_FEWEST_ROWS", 1)
    column = UNFIT[kind] if kind in UNFIT else COLUMNS.get(kind, COLUMNS["half-hour zone"])[0]
    write(column, use_deprecated_int96_timestamps=kind == "INT96")
    assert looked("$attach", "y") == [0, 1]
    if kind in COLUMNS:
        np.testing.assert_equal(looked("$attach"), COLUMNS[kind][1])
    assert not capfd.readouterr().err


def test_a_page_that_fails_its_checksum_is_not_read():
    write(pyarrow.array([1.5, 2.5]), compression="none", write_page_checksum=True, write_statistics=False)
    data = Path("t.parquet").read_bytes()
    Path("t.parquet").write_bytes(data.replace(np.float64(2.5).tobytes(), np.float64(3.5).tobytes()))
    assert codes(glimpy.Session().run("$import 't.parquet'")) == ["column-left-out"]


@pytest.mark.parametrize(
    ("error", "kind", "hint"),
    [
        (PermissionError(13, "Permission denied"), "Parquet", "Check the file, its permissions"),
        (ValueError("invalid utf-8 sequence"), "text in UTF-8", "Save it as UTF-8."),
        (NotImplementedError("compression type 9"), "a zip archive", "It uses a feature"),
        (ValueError("bad footer"), "Parquet", "Is it damaged, or cut short?"),
        (ValueError("bad header"), "a workbook", "Is it damaged, or protected by a password?"),
    ],
)
def test_damage_is_suggested_only_where_it_may_be_the_cause(error, kind, hint):
    with pytest.raises(Fault) as caught, library.reading("t", kind):
        raise error
    assert caught.value.hint.startswith(hint)
