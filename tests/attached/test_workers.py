"""With real workers, on this machine."""

import os
import socket
import threading
import time

import dask.dataframe
import distributed
import numpy as np
import pexpect
import psutil
import pytest
from helpers import GLIMPY, fault_of, last
from twins import assert_alike, claims, figures, twins

import glimpy
from glimpy.files.attached.scheduling import workers as workers_module

pytestmark = pytest.mark.sweep

FIT = "$factor kind $yvar y $error p $offset %log(e) $fit region + kind + %ns(x,3) $display e"


@pytest.fixture(scope="module")
def workers():
    session = glimpy.Session()
    assert last(session.run("$cluster 2"), "cluster").fields["workers"] == 2
    own = session.interpreter.cluster.workers
    yield own
    session.run("$cluster")
    assert all(process.poll() is not None for process in own.processes)


@pytest.fixture
def sessions(files, workers):
    """The first has joined the scheduler by its address."""
    pair = twins(files)
    pair[0].run(f"$cluster '{workers.address}'")
    yield pair
    pair[0].run("$cluster")


def test_workers_give_what_memory_gives(sessions):
    assert_alike(sessions, FIT + " $covariance robust $display e $describe x")
    assert "at unit 590" in fault_of(sessions[0], "$fit %log(590 - %cu(1))").message


def test_workers_fit_any_likelihood(sessions):
    assert_alike(
        sessions, "$yvar n $error ordinal $covariance cluster firm $fit region + z $means region $look 1 3 %fv"
    )
    assert_alike(sessions, "$yvar wide $error nb $zeros (hurdle) z $fit x $display e $validate 2")
    assert "at unit 590" in fault_of(sessions[0], "$zeros $yvar 590 - %cu(1) $error weibull $fit x").message


def test_workers_listen_on_the_loopback_address_alone(workers):
    for pid in (os.getpid(), *(process.pid for process in workers.processes)):
        listening = [own.laddr for own in psutil.Process(pid).net_connections() if own.status == psutil.CONN_LISTEN]
        assert [address.ip for address in listening] == ["127.0.0.1"]


def test_a_dask_frame_stays_on_the_current_client(workers, files):
    session, in_memory = glimpy.Session(), twins(files)[1]
    with distributed.Client(workers.address):
        frame = dask.dataframe.from_pandas(claims(600).to_pandas(), npartitions=3).persist()
        assert last(session.load(frame), "import").fields["partitions"] == 3
        assert_alike((session, in_memory), "$yvar y $error p $fit region + z $display e")
    session.run("$dump 'work.dump' $restore 'work.dump' $display e")
    assert "a dump does not keep" in fault_of(session, "$fit .").message


def test_a_merged_frame_comes_in_the_same_order_at_each_pass(workers):
    table, session = claims(600).to_pandas(), glimpy.Session()
    left, right = (dask.dataframe.from_pandas(table[[own]].reset_index(), npartitions=5) for own in ("x", "cost"))
    session.run(f"$cluster '{workers.address}'")
    session.load(left.merge(right, on="index").shuffle("x"))
    session.run("$describe x $calc %a = %sum(x * cost) $cluster")
    assert session["%a"] == pytest.approx(table.x @ table.cost)


def test_a_dask_frame_needs_no_client_and_its_partitions_must_agree():
    table = claims(60).to_pandas()
    frame, session = dask.dataframe.from_pandas(table, npartitions=3), glimpy.Session()
    session.load(frame[frame.region != "east"])
    assert last(session.run("$look %sum(y)"), "values").rows[0]["%SUM(Y)"] == table.y[table.region != "east"].sum()
    parts = [dask.delayed(table[["x", "y"]]), dask.delayed(table[["x"]])]
    with pytest.raises(glimpy.Fault, match="partition 1 lacks"):
        session.load(dask.dataframe.from_delayed(parts, meta=table[["x", "y"]][:0], verify_meta=False))


def test_a_worker_killed_during_a_fit_changes_nothing(sessions, workers):
    session, victim = sessions[0], workers.processes[0]
    expected, traffic = figures(session.run(FIT)), session.interpreter.cluster.traffic
    before = traffic.passes

    def kill_in_a_pass():
        while traffic.passes < before + 8:
            time.sleep(0.001)
        victim.kill()

    killer = threading.Thread(target=kill_in_a_pass, daemon=True)
    killer.start()
    found = figures(session.run("$fit . $display e"))
    assert not killer.is_alive() and victim.wait(10)
    assert {key: found[key] for key in expected if "change" not in key} == {
        key: value for key, value in expected.items() if "change" not in key
    }


def test_an_unreachable_scheduler_is_a_fault_and_changes_nothing(files, monkeypatch):
    monkeypatch.setattr(workers_module, "CONNECTING", 0.3)
    session = twins(files)[0]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in fault_of(session, f"$cluster '{address}'").message
    assert "is not the address" in fault_of(session, "$cluster 'two'").message
    assert np.isfinite(last(session.run("$yvar y $fit x"), "fit").deviance)


def test_a_scheduler_with_no_workers_or_that_goes_is_a_fault(files, monkeypatch):
    monkeypatch.setattr(workers_module, "WITHOUT_WORKERS", 0.3)
    session, empty = twins(files)[0], workers_module.LocalWorkers(0)
    assert last(session.run(f"$cluster '{empty.address}'"), "warning").code == "no-workers"
    assert "has no workers" in fault_of(session, "$describe x").message
    empty.close()
    assert "no longer answers" in fault_of(session, "$describe x").message
    assert last(session.run("$cluster $describe x"), "description").rows[0]["units"] == 600


def test_the_prompt_shows_progress_and_workers_outlive_ctrl_c_but_not_the_program(files):
    child = pexpect.spawn(GLIMPY[0], GLIMPY[1:], encoding="utf-8", timeout=60, dimensions=(30, 100))
    try:
        child.sendline(f"$cluster 1 $attach '{files[0]}' $")
        child.expect("attached 600 units")
        (worker,) = psutil.Process(child.pid).children()
        # A worker that is stopped makes a pass last for as long as is needed.
        worker.suspend()
        try:
            child.sendline("$calc %sum(y) $")
            child.expect(r"\$CALCULATE: \d+ s, pass 1 \[-{20}\] 0%")
            child.sendintr()
            child.expect("interrupted")
        finally:
            worker.resume()
        child.sendline("$calc 1000 * %sum(region == 'west') $")
        child.expect(str(1000 * (claims(600)["region"] == "west").sum()))
        assert worker.is_running()
    finally:
        child.close(force=True)
    deadline = time.monotonic() + 30
    with pytest.raises(psutil.NoSuchProcess):
        while time.monotonic() < deadline:
            if worker.status() == psutil.STATUS_ZOMBIE:
                raise psutil.NoSuchProcess(worker.pid)
            time.sleep(0.05)
