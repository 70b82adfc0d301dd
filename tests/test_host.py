"""glimpy is a guest in its process: the host's settings neither break it nor are changed by it."""

import logging
import os
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
from helpers import command, sample
from threadpoolctl import threadpool_info

import glimpy
from glimpy import resources
from glimpy.language.reader import Reader
from glimpy.language.sources import Source
from glimpy.numeric.support.threads import one_blas_thread
from glimpy.render.console import Display

GRAPH = "$input %plc sample $calc y_1 = y * 1e7 $graph (file='{}' title='5% of $ & #') y_1 x"


def overlap(around):
    """Two threads run `around(pause)`, and the first to enter is the first to leave."""
    entered, may_leave = ([threading.Event(), threading.Event()] for _ in range(2))

    def work(turn):
        around(lambda: (entered[turn].set(), may_leave[turn].wait(60)))

    with ThreadPoolExecutor(2) as pool:
        runs = []
        for turn in range(2):
            runs.append(pool.submit(work, turn))
            assert entered[turn].wait(60)
        for turn in range(2):
            may_leave[turn].set()
            runs[turn].exception()
    for run in runs:
        run.result()


def run_showing(script, show):
    display = Display()
    display.show = lambda result: show()
    session = glimpy.Session(display=display)
    session.read(Reader(Source("script", script), session.interpreter))


def test_overlapping_sessions_keep_their_depth_and_restore_the_recursion_limit():
    before = sys.getrecursionlimit()
    deep = "$macro m $calc %i = %i + 1 : %w = %i < 390 $switch %w m $endmac $print 'pause' $use m"
    overlap(lambda pause: run_showing(deep, pause))
    assert sys.getrecursionlimit() == before


def test_a_recursion_limit_that_the_host_sets_meanwhile_stands():
    before = sys.getrecursionlimit()
    try:
        run_showing("$calc 1", lambda: sys.setrecursionlimit(before + 5))
        assert sys.getrecursionlimit() == before + 5
    finally:
        sys.setrecursionlimit(before)


def test_overlapping_fits_restore_the_blas_threads():
    def fit(pause):
        with one_blas_thread():
            pause()

    before = threadpool_info()
    overlap(fit)
    assert threadpool_info() == before
    with one_blas_thread():
        assert 1 in [pool["num_threads"] for pool in threadpool_info()]


def test_drawing_in_threads_changes_no_setting():
    def settings():
        return list(warnings.filters), dict(dict.items(matplotlib.rcParams)), logging.getLogger("matplotlib").level

    sample(GRAPH.format("alone.png"))
    with matplotlib.rc_context({"lines.markersize": 30, "font.family": "serif"}), ThreadPoolExecutor(3) as pool:
        before = settings()
        list(pool.map(sample, (GRAPH.format(f"{index}.png") for index in range(3))))
        assert settings() == before
    assert {Path(f"{index}.png").read_bytes() for index in range(3)} == {Path("alone.png").read_bytes()}


def test_a_users_matplotlibrc_and_backend_do_not_reach_a_picture():
    sample(GRAPH.format("plain.png"))
    Path("matplotlibrc").write_text(
        "text.usetex: True\naxes.formatter.use_mathtext: True\nfont.family: Absent\nsavefig.bbox: tight\nno.such: 1\n"
    )
    done = command("-c", GRAPH.format("mine.png"), env={**os.environ, "MPLBACKEND": "absent"})
    assert (done.returncode, done.stderr) == (0, "")
    assert Path("mine.png").read_bytes() == Path("plain.png").read_bytes()


def test_a_matplotlibrc_that_cannot_be_read():
    Path("matplotlibrc").write_bytes(b"# caf\xe9\n")
    done = command("-c", GRAPH.format("p.png"))
    assert done.stderr.startswith("** matplotlib cannot start")
    assert "matplotlibrc" in done.stderr


def test_the_hosts_backend_stands_and_relative_folders_are_not_made(tmp_path):
    code = (
        f"import glimpy, os; glimpy.Session().run({GRAPH.format('p.png')!r}); import matplotlib;"
        "print(matplotlib.get_backend(), os.environ['MPLBACKEND'], os.environ['XDG_CACHE_HOME'])"
    )
    folders = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": "cache", "XDG_CONFIG_HOME": "config"}
    environment = {**os.environ, **folders, "MPLBACKEND": "pdf"}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, timeout=120)
    assert done.stdout == "pdf pdf cache\n"
    assert sorted(os.listdir()) == ["home", "p.png"]


@pytest.mark.parametrize("given", ["relative", "./here", "~/folder", ""])
def test_a_relative_xdg_folder_is_ignored(given, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_STATE_HOME", given)
    assert resources.user_folder("XDG_STATE_HOME", ".local/state") == tmp_path / "home/.local/state/glimpy"
    assert os.listdir() == ["home"]
