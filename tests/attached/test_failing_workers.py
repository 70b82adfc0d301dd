"""Real processes on the loopback address that die, stop, pause or differ. The time limits are shortened."""

import copy
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import dask
import dask.dataframe
import distributed
import numpy as np
import pandas
import psutil
import pytest
from helpers import fault_of

import glimpy
from glimpy.files.attached.scheduling import connection, health, release
from glimpy.files.attached.scheduling import workers as workers_module
from glimpy.numeric.partitions.pieces import total

pytestmark = pytest.mark.sweep

HOME = str(Path(glimpy.__file__).parents[1])
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def hasty(monkeypatch):
    monkeypatch.setattr(health, "SILENCE", 3)
    monkeypatch.setattr(workers_module, "AFTER_SILENCE", 2)
    monkeypatch.setattr(workers_module, "REVIEW", 0.2)


@pytest.fixture
def session(files):
    session = glimpy.Session()
    session.run(f"$attach '{files[0]}'")
    yield session
    session.run("$cluster")


def _units(session, first=lambda: None):
    """A pass that counts the units, and calls `first` in each partition."""
    return _in_use(session, lambda x: (first(), len(x))[1])


def _in_use(session, work):
    with session.interpreter.cluster.in_use():
        return total(work, session.workspace.names["X"])


def _once(marker, act):
    def first():
        try:
            os.mkdir(marker)
        except FileExistsError:
            return
        act()

    return first


def _until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


class Own:
    """A scheduler and workers, started as a user starts them."""

    def __init__(self, folder, ending):
        self.folder, self.ending = folder, ending
        self.scheduler = self.start("dask_scheduler", "--port", "0", "--scheduler-file", str(folder / "scheduler"))
        client = distributed.Client(scheduler_file=str(folder / "scheduler"), set_as_default=False, timeout=120)
        self.client, self.address = ending.enter_context(client), client.scheduler.address

    def start(self, command, *arguments, home=HOME):
        process = psutil.Popen(
            [sys.executable, "-P", "-m", f"distributed.cli.{command}", *arguments, *ON_LOOPBACK],
            env=os.environ | {"PYTHONPATH": home, "DASK_TEMPORARY_DIRECTORY": str(self.folder)},
            stderr=subprocess.DEVNULL,
        )
        self.ending.callback(self.end, process)
        return process

    @staticmethod
    def end(process):
        if process.poll() is None:
            for own in (*process.children(), process):
                own.kill()
        process.wait()

    def worker(self, *options, home=HOME):
        before = set(self.client.nthreads())
        process = self.start("dask_worker", self.address, "--nthreads", "1", *options or ["--no-nanny"], home=home)
        _until(lambda: set(self.client.nthreads()) - before)
        (process.address,) = set(self.client.nthreads()) - before
        return process


@pytest.fixture
def own(tmp_path):
    with ExitStack() as ending:
        yield Own(tmp_path, ending)


def test_the_last_local_worker_is_replaced_if_it_dies_or_stops(session, tmp_path, monkeypatch, hasty):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    session.run("$cluster 1")
    shutil.rmtree(tmp_path / "temporary")
    assert _units(session, _once(tmp_path / "died", lambda: os._exit(1))) == 600
    assert _units(session, _once(tmp_path / "stopped", lambda: psutil.Process().suspend())) == 600
    assert (tmp_path / "died").exists() and (tmp_path / "stopped").exists()
    session.run("$cluster")
    assert not list((tmp_path / "temporary").iterdir())


def test_a_partition_that_kills_every_worker_is_a_fault(session, monkeypatch, hasty):
    monkeypatch.setattr(workers_module, "_MOST_DEATHS", 1)
    session.run("$cluster 1")
    with pytest.raises(glimpy.Fault, match="every worker that took one of the partitions died"):
        _units(session, lambda: os._exit(1))
    assert _units(session) == 600


def _holding_the_lock():
    """Computes for longer than a silence, during which the worker can send no heartbeat."""

    def hold():
        interval, began = sys.getswitchinterval(), time.monotonic()
        sys.setswitchinterval(1000)
        # A thread that is already waiting for the lock has the old interval.
        time.sleep(0.1)
        while time.monotonic() < began + 7:
            pass
        sys.setswitchinterval(interval)

    return hold


def test_a_slow_task_is_not_taken_for_a_hang(session, tmp_path, hasty):
    session.run("$cluster 1")
    before = session.interpreter.cluster.workers.processes
    assert _units(session, _once(tmp_path / "slept", lambda: time.sleep(4))) == 600
    assert _units(session, _once(tmp_path / "computed", _holding_the_lock())) == 600
    assert session.interpreter.cluster.workers.processes == before


def test_the_nanny_of_a_distant_worker_vouches_for_it_and_restarts_it(session, own, tmp_path, monkeypatch, hasty):
    monkeypatch.setattr(health.Watch, "_process", lambda watch: None)
    own.worker("--nanny")
    session.run(f"$cluster '{own.address}'")
    assert _units(session, _once(tmp_path / "computed", _holding_the_lock())) == 600
    assert _units(session, _once(tmp_path / "died", lambda: os._exit(1))) == 600


def test_silent_workers_are_passed_over_or_named_and_so_is_a_silent_scheduler(session, own, monkeypatch, hasty):
    one, other = own.worker(), own.worker()
    session.run(f"$cluster '{own.address}' $describe x")
    one.suspend()
    assert _units(session) == _units(session) == 600
    other.suspend()
    message = fault_of(session, "$describe x").message
    assert one.address in message and other.address in message and "have stopped answering" in message
    one.resume()
    assert _units(session) == 600
    own.scheduler.suspend()
    with monkeypatch.context() as briefly:
        briefly.setattr(connection, "ANSWERING", 1)
        assert fault_of(session, "$describe x").message == f"the scheduler at {own.address} no longer answers"
        briefly.setattr(workers_module, "CONNECTING", 0.5)
        assert "no Dask scheduler answers" in fault_of(session, f"$cluster '{own.address}'").message
    own.scheduler.resume()
    assert _units(session) == 600


def test_a_frame_avoids_a_silent_worker_unless_that_holds_it(own, hasty):
    one, _ = own.worker(), own.worker()
    frame = dask.dataframe.from_map(lambda start: pandas.DataFrame({"x": [start, start + 1.0]}), range(6))
    lazy, held = glimpy.Session(), glimpy.Session()
    with distributed.Client(own.address) as client:
        lazy.load(frame)
        held.load(client.persist(frame + 1, workers=[one.address]))
        one.suspend()
        lazy.run("$calc %a = %sum(x)")
        assert fault_of(held, "$describe x").message == f"the worker at {one.address} has stopped answering"
        one.resume()
        held.run("$calc %a = %sum(x)")
    assert (lazy["%a"], held["%a"]) == (36, 48)


def test_a_worker_keeps_within_its_memory_limit_and_a_lasting_pause_is_a_fault(session, own, monkeypatch, hasty):
    worker = own.worker("--no-nanny", "--memory-limit", "1GB")
    session.run(f"$cluster '{own.address}'")

    def room(x):
        from glimpy.numeric.partitions.evaluation import KEPT

        return [KEPT.room]

    assert 0 < max(_in_use(session, room)) < 500e6
    own.client.run(lambda dask_worker: setattr(dask_worker, "ballast", np.ones(100_000_000)))
    _until(lambda: own.client.sync(own.client.scheduler.identity)["workers"][worker.address]["status"] == "paused")
    with monkeypatch.context() as briefly:
        briefly.setattr(workers_module, "WITHOUT_WORKERS", 1)
        message = fault_of(session, "$describe x").message
    assert message == f"the worker at {worker.address} has paused for lack of memory"
    own.client.run(lambda dask_worker: delattr(dask_worker, "ballast"))
    assert _units(session) == 600


def test_a_worker_with_other_code_is_refused_by_name(session, own, tmp_path):
    home = tmp_path / "other"
    shutil.copytree(Path(HOME, "glimpy"), home / "glimpy", ignore=shutil.ignore_patterns("__pycache__"))
    with (home / "glimpy" / "limits.py").open("a") as source:
        source.write("CHANGED = True\n")
    session.run(f"$cluster '{own.address}'")
    worker = own.worker(home=str(home))
    for script in ("$describe x", f"$cluster '{own.address}'"):
        message = fault_of(session, script).message
        assert message.startswith(f"the worker at {worker.address} has another release of glimpy, whose code differs")
    own.client.run(exec, "import glimpy; glimpy.__version__ = '0.0.9'")
    assert f"has release 0.0.9 of glimpy, and this is {glimpy.__version__}" in fault_of(session, "$describe x").message
    own.client.run(exec, f"import sys; sys.modules['glimpy'] = sys.modules['{release.__name__}'] = None")
    assert "cannot import glimpy" in fault_of(session, "$describe x").message


def _loggers():
    loggers = map(logging.getLogger, ("distributed", "distributed.client", "distributed.scheduler", "asyncio"))
    return [(own.level, own.filters[:], [(handler, handler.level) for handler in own.handlers]) for own in loggers]


def test_dasks_settings_neither_change_nor_reach_local_workers(session, monkeypatch, capfd):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION", "True")
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__PRELOAD", "['absent']")
    settings = {"comm.require-encryption": True, "scheduler.idle-timeout": "1ms", "scheduler.preload": ["absent"]}
    threads = set(threading.enumerate())
    with dask.config.set({f"distributed.{key}": value for key, value in settings.items()}):
        before = copy.deepcopy(dask.config.config), _loggers()
        with monkeypatch.context() as watching:
            # Even a brief change would be seen by the program's other threads.
            changes, change = [], dask.config.set.__init__
            watching.setattr(
                dask.config.set, "__init__", lambda own, *a, **k: changes.append((a, k)) or change(own, *a, **k)
            )
            session.run("$cluster 1")
            assert _units(session, lambda: time.sleep(0.3)) == 600
            session.run("$cluster")
        assert (changes, dask.config.config, _loggers()) == ([], *before)
    assert capfd.readouterr().err == ""
    _until(lambda: not any(thread.name == "glimpy cluster" for thread in set(threading.enumerate()) - threads))


@pytest.mark.parametrize(("executable", "frozen"), [(None, False), ("", False), ("/opt/host", False), ("python", True)])
def test_embedded_python_starts_no_workers(session, monkeypatch, executable, frozen):
    monkeypatch.setattr(sys, "executable", executable)
    monkeypatch.setattr(sys, "frozen", frozen, raising=False)
    assert "Python is embedded" in fault_of(session, "$cluster 1").message


def test_a_worker_that_cannot_start_says_why(session, tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("raise ImportError('this numpy is broken')")
    monkeypatch.syspath_prepend(tmp_path)
    assert "did not start: ImportError: this numpy is broken" in fault_of(session, "$cluster 1").message


def test_time_in_which_this_process_was_suspended_counts_against_no_other(monkeypatch):
    readings = iter([0, 0.5, 3600])
    monkeypatch.setattr(connection, "time", type("Time", (), {"monotonic": lambda: next(readings)}))
    clock = connection.Clock()
    assert (clock(), clock()) == (0.5, 1.5)
