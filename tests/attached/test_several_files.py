"""An export to several files leaves all the old ones or all the new, and nothing else."""

import os
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import polars
import pytest
from helpers import fault_of

import glimpy
from glimpy.files import paths, staging

pytestmark = pytest.mark.skipif(os.name != "posix", reason="it needs modes and signals")
OLD = {"p1.parquet": b"first", "p3.parquet": b"third"}
EXPORT = "$export 'out/p*.parquet' y"


@pytest.fixture
def session():
    os.mkdir("in")
    os.mkdir("out")
    for number in range(3):
        polars.DataFrame({"y": [number]}).write_parquet(f"in/{number}.parquet")
    for name, data in OLD.items():
        Path("out", name).write_bytes(data)
    session = glimpy.Session()
    session.run("$attach 'in'")
    return session


def contents():
    return {path.name: path.is_file() and path.read_bytes() for path in Path("out").iterdir()}


def test_the_files_keep_their_modes_and_are_flushed(session, monkeypatch):
    os.chmod("out/p1.parquet", 0o600)
    os.chmod("out/p3.parquet", 0o640)
    flushed = set()
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino))
    session.run(EXPORT)
    written = sorted(Path("out").iterdir())
    assert [stat.S_IMODE(path.stat().st_mode) for path in written] == [0o600, 0o600, 0o640]
    assert [polars.read_parquet(path).item() for path in written] == [0, 1, 2]
    assert flushed >= {path.stat().st_ino for path in [*written, Path("out")]}


def test_a_folder_in_a_files_place_changes_nothing(session):
    os.mkdir("out/p2.parquet")
    assert "p2.parquet' is not a plain file" in fault_of(session, EXPORT).message
    assert contents() == OLD | {"p2.parquet": False}


@pytest.mark.parametrize("failing", range(5))
def test_a_failure_at_any_move_brings_the_old_files_back(session, failing, monkeypatch):
    replace, calls = os.replace, iter(range(100))

    def failing_once(source, target):
        if next(calls) == failing:
            raise OSError(5, "Input/output error")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing_once)
    assert "Input/output error" in fault_of(session, EXPORT).message
    assert contents() == OLD


def test_a_full_disk_is_not_blamed_on_the_workers(session, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    fault = fault_of(session, EXPORT)
    assert "No space left" in fault.message and "worker" not in fault.message + fault.hint
    assert contents() == OLD


KILLED = """
import os, runpy, signal, sys
staging, replace, calls = runpy.run_path(sys.argv[1]), os.replace, iter(range(9))
os.replace = lambda *names: os.kill(os.getpid(), signal.SIGKILL) if next(calls) == int(sys.argv[2]) else replace(*names)
with staging["hidden_folder"](os.path.abspath("out")) as folder:
    files = [os.path.join(folder, name) for name in "abc"]
    for file in files:
        open(file, "w").close()
    staging["move_all"](folder, files, [f"out/p{number}.parquet" for number in (1, 2, 3)])
"""


@pytest.mark.parametrize("moves", [0, 4])
def test_a_process_that_is_killed_leaves_the_old_files_and_nothing_hidden(session, moves):
    assert subprocess.run([sys.executable, "-c", KILLED, staging.__file__, str(moves)]).returncode == -signal.SIGKILL
    deadline = time.monotonic() + 60
    while any(Path("out").glob(".*")) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert contents() == OLD


def test_one_file_is_whole_even_where_it_cannot_be_linked(monkeypatch):
    def refused(*names, **settings):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refused)
    os.mkdir("out")
    with paths.replacing("out/t") as stream:
        stream.write(b"whole")
    assert contents() == {"t": b"whole"}
