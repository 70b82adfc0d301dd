"""Which files of a folder or a pattern make up a table."""

import gzip
import io
import json
import os
from pathlib import Path

import polars
import pytest

from glimpy.faults import Fault
from glimpy.files.tables import folders

_buffer = io.BytesIO()
polars.DataFrame({"y": [1]}).write_parquet(_buffer)
PARQUET, CSV = _buffer.getvalue(), b"x,y\n1,2\n"
PROTOCOL, ACCOUNT = {"protocol": {"minReaderVersion": 1}}, {"metaData": {"id": "1", "partitionColumns": ["site"]}}


def make(files):
    for name, data in files.items():
        Path("d", name).parent.mkdir(parents=True, exist_ok=True)
        Path("d", name).write_bytes(data)


def found(name="d"):
    """The files, and what the warning says was passed over."""
    listing = folders.find(name, None, 0)
    doubtful = [own.partition(" (")[0] for warning in listing.warnings for own in warning.fields["files"]]
    return [Path(os.path.relpath(file.path, "d")).as_posix() for file in listing.files], doubtful


@pytest.mark.parametrize("name", ["d", "d/", "d/**", "d/**/*.parquet", "d/*"])
def test_what_spark_leaves_is_named_and_not_read(name):
    make(dict.fromkeys(["p10.parquet", "p2.parquet", "_temporary/0/p2.parquet"], PARQUET))
    make({"_SUCCESS": b"", ".p2.parquet.crc": b"crc"})
    assert found(name) == (["p2.parquet", "p10.parquet"], [])
    assert "_temporary/" in folders.find(name, None, 0).notes[0]


def test_parquet_is_told_by_its_content():
    make(dict.fromkeys(["000001_0", "FEB.PARQUET", "a.parq", "a.parq.bak", "_b.parquet"], PARQUET))
    make({"README.md": b"About", "notes.txt": b"More", "lost.parquet": b""})
    read, doubtful = found()
    assert read == ["000001_0", "a.parq", "FEB.PARQUET"]
    assert sorted(doubtful) == ["_b.parquet", "a.parq.bak", "lost.parquet", "notes.txt"]
    assert found("d/F*.parquet") == (["FEB.PARQUET"], []) and found("d/_*") == (["_b.parquet"], [])


def test_text_counts_by_its_ending_or_its_header_and_only_once():
    make({"1.csv": CSV, "1.csv.gz": gzip.compress(CSV), "2.csv.gz": gzip.compress(CSV), "3.CSV": CSV, "4": CSV})
    make({"codebook.txt": b"x is the dose\n"})
    assert found() == (["1.csv", "2.csv.gz", "3.CSV", "4"], ["1.csv.gz", "codebook.txt"])
    assert [file.is_packed for file in folders.find("d", None, 0).files] == [False, True, False, False]


@pytest.mark.skipif(os.name != "posix", reason="it needs links")
def test_links_add_nothing_twice():
    make({"z2024/p.parquet": PARQUET})
    for link, target in (("latest", "z2024"), ("z2024/up", ".."), ("gone.parquet", "nowhere")):
        os.symlink(target, f"d/{link}")
    assert found() == (["z2024/p.parquet"], ["gone.parquet"])


@pytest.mark.parametrize("name", ["d", "d/*", "d/year=*", "d/*/*/*.parquet"])
def test_folders_names_are_columns(name):
    make({"year=2023/site=A%2FB/p.parquet": PARQUET, "year=2024/site=__HIVE_DEFAULT_PARTITION__/p.parquet": PARQUET})
    constants = [file.constants for file in folders.find(name, None, 0).files]
    assert constants == [{"year": "2023", "site": "A/B"}, {"year": "2024", "site": None}]


def commit(version, *actions):
    make({f"_delta_log/{version:020}.json": "\n".join(map(json.dumps, actions)).encode()})


def added(path, **more):
    return {"add": {"path": path, "partitionValues": {"site": path[0]}, **more}}


@pytest.mark.parametrize("name", ["d", "d/*.parquet", "."])
def test_a_delta_table_is_read_by_its_log(name):
    make(dict.fromkeys(["a.parquet", "b.parquet", "c 1.parquet", "uncommitted.parquet"], PARQUET))
    commit(0, PROTOCOL, ACCOUNT, added("a.parquet"), added("b.parquet"))
    commit(1, added("c%201.parquet"), {"remove": {"path": "a.parquet"}})
    assert found(name) == (["b.parquet", "c 1.parquet"], [])
    assert [file.constants for file in folders.find(name, None, 0).files] == [{"site": "b"}, {"site": "c"}]


def test_a_delta_log_may_start_at_a_checkpoint():
    make(dict.fromkeys(["a.parquet", "b.parquet", "c.parquet"], PARQUET))
    commit(11, added("c.parquet"))
    first = added("a.parquet", partitionValues=[{"key": "site", "value": "north"}])
    polars.from_dicts([PROTOCOL, ACCOUNT, first]).write_parquet(f"d/_delta_log/{10:020}.checkpoint.parquet")
    assert [file.constants for file in folders.find("d", None, 0).files] == [{"site": "north"}, {"site": "c"}]


@pytest.mark.parametrize(
    ("version", "action", "words"),
    [
        (2, added("a.parquet"), "lacks version 1"),
        (1, added("gone.parquet"), "lacks its file 'gone.parquet'"),
        (1, added("s3://bucket/a.parquet"), "lies outside it"),
        (1, added("a.parquet", deletionVector={"storageType": "u"}), "deletion vectors"),
        (1, {"metaData": {"configuration": {"delta.columnMapping.mode": "name"}}}, "column mapping"),
        (1, {"protocol": {"minReaderVersion": 3, "readerFeatures": ["future"]}}, "the feature future"),
        (1, {"remove": {"path": "a.parquet"}}, "has no Parquet or CSV files"),
        (1, "nonsense", "the log of a Delta table"),
    ],
)
def test_a_delta_table_that_cannot_be_followed_is_refused(version, action, words):
    make({"a.parquet": PARQUET})
    commit(0, PROTOCOL, ACCOUNT, added("a.parquet"))
    commit(version, action)
    with pytest.raises(Fault, match=words):
        found()


@pytest.mark.parametrize(
    ("other", "words"),
    [("metadata/v1.metadata.json", "an Iceberg table"), (".hoodie/x", "a Hudi table"), ("b.csv", "b.csv' is not")],
)
def test_a_folder_that_is_not_one_plain_table_is_refused(other, words):
    make({"data/a.parquet": PARQUET, other: CSV})
    with pytest.raises(Fault, match=words):
        found()
