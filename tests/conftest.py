import os
import signal

import pytest

import glimpy.directives  # noqa: F401  (it fills the registry, from which tests are made)

# An internal error must fail a test with its traceback, not pass for an ordinary fault.
os.environ["GLIMPY_DEBUG"] = "1"
# Many tests start the program, and each would otherwise compile it afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))


def pytest_configure():
    # A shell's background job inherits an ignored SIGINT, and the loops that test Ctrl-C would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
