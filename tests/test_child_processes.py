"""How many processes and threads are used, and how the processes are started."""

import os
import subprocess
import sys

import pytest

from glimpy.numeric.resampling import processes
from glimpy.numeric.support import children, quota, threads

V2 = "1 0 0:1 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw"
V1 = "1 0 0:1 /docker/a /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct"


def _version_1(microseconds):
    return {"cpu,cpuacct/cpu.cfs_quota_us": microseconds, "cpu,cpuacct/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("mount", "group", "files", "expected"),
    [
        (V2, "0::/", {"cpu.max": "150000 100000"}, 2),
        (V2, "0::/", {"cpu.max": "10000 100000"}, 1),
        (V2, "0::/", {"cpu.max": "max 100000"}, None),
        (V2, "0::/a/b", {"a/cpu.max": "300000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        (V2, "nonsense", {"cpu.max": ""}, None),
        (V1, "3:cpuset:/\n2:cpu,cpuacct:/docker/a", _version_1("400000"), 4),
        (V1, "2:cpu,cpuacct:/docker/a", _version_1("-1"), None),
        ("", "", {}, None),
    ],
)
def test_the_quota_of_a_control_group_is_found(tmp_path, mount, group, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/mountinfo": mount, "proc/self/cgroup": group}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert quota.allowed_cores(tmp_path) == expected


@pytest.mark.parametrize(("allowed", "asked", "expected"), [(None, "", 16), (3, "", 3), (None, "1", 1), (8, "4,2", 4)])
def test_processes_are_capped_on_a_machine_of_64_cores(monkeypatch, allowed, asked, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr(threads, "_quota", lambda: allowed)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    assert processes._most_processes() == expected


def _child(tmp_path, monkeypatch, body):
    (tmp_path / "modules").mkdir()
    (tmp_path / "modules" / "child.py").write_text(body)
    monkeypatch.syspath_prepend(tmp_path / "modules")
    return children.start("child", stdout=subprocess.PIPE)


def test_a_child_imports_nothing_from_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "numpy.py").write_text("pi = 3")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", ".", *sys.path])
    monkeypatch.setenv("PYTHONPATH", ".")
    child = _child(tmp_path, monkeypatch, "import numpy\ndef serve(): print(numpy.pi)")
    assert child.communicate()[0].startswith(b"3.14")


def test_a_child_reads_its_pipe_apart_from_its_standard_input(tmp_path, monkeypatch):
    body = "from glimpy.numeric.support.children import os, private_input\n"
    child = _child(tmp_path, monkeypatch, body + "def serve(): p = private_input(); print(os.read(0, 9), p.read())")
    assert child.communicate(b"job")[0].split() == [b"b''", b"b'job'"]


def test_on_windows_a_child_has_its_own_process_group(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 512, raising=False)
    monkeypatch.setattr(subprocess, "Popen", lambda command, **options: options)
    assert children.start("child")["creationflags"] == 512
