import os
import signal
import time
from pathlib import Path

import pytest
from resampled import fitted

from glimpy.numeric.resampling import processes
from glimpy.numeric.support import threads


class Waiting:
    """This process does no task until a helper has begun one. Then the helper may die, or this one be interrupted."""

    def __init__(self, then=""):
        self.home, self.then = os.getpid(), then

    def __call__(self, task):
        if os.getpid() != self.home:
            Path("helper.part").write_text(str(os.getpid()))
            os.replace("helper.part", "helper")
            if self.then == "die":
                os._exit(1)
            time.sleep(60 * (self.then == "interrupt"))
        for _ in range(6000):
            if Path("helper").exists():
                break
            time.sleep(0.01)
        if self.then == "interrupt":
            signal.raise_signal(signal.SIGINT)
        return task, os.getpid()


@pytest.fixture
def started(monkeypatch):
    helpers, start = [], processes._new_helper
    monkeypatch.setattr(threads, "cores", lambda: 2)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(processes, "PATIENCE", 0)
    monkeypatch.setattr(processes, "_new_helper", lambda: helpers.append(start()) or helpers[-1])
    yield helpers
    assert all(helper.returncode is not None for helper in helpers)


@pytest.mark.parametrize(("then", "sharers"), [("", 2), ("die", 1)])
def test_tasks_are_shared_and_none_is_lost(started, then, sharers):
    tasks, doers = zip(*processes.map_in_processes(Waiting(then), 9, lambda done: None))
    assert (tasks, len(set(doers))) == (tuple(range(9)), sharers)


def test_an_interrupt_leaves_no_process(started):
    with pytest.raises(KeyboardInterrupt):
        processes.map_in_processes(Waiting("interrupt"), 9, lambda done: None)
    assert [helper.pid for helper in started] == [int(Path("helper").read_text())]


def test_a_small_job_starts_no_process(started, monkeypatch):
    monkeypatch.setattr(processes, "PATIENCE", 600)
    assert (processes.map_in_processes(abs, 3, lambda done: None), started) == ([0, 1, 2], [])


def test_results_do_not_depend_on_the_cores(started, monkeypatch):
    run, session, script = processes._run, fitted("$error p $eliminate a $fit x<2>"), "$sseed 1 $bootstrap 12"
    done_here = []

    def dawdling(job, task):
        done_here.append(task)
        time.sleep(2 ** len(done_here) / 20 if len(done_here) < 9 else 0)
        return run(job, task)

    with monkeypatch.context() as patch:
        patch.setattr(processes, "_run", dawdling)
        shared = session.run(script)[-1]
    monkeypatch.setattr(threads, "cores", lambda: 1)
    assert len(done_here) < 12
    assert session.run(script)[-1].rows == shared.rows
