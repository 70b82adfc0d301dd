"""Starts further Python interpreters, which import what this one has imported and do not receive its Ctrl-C."""

import os
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "POLARS_MAX_THREADS"), "1"
)
_PACKAGE_HOME = str(Path(os.path.abspath(__file__)).parents[__name__.count(".")])
"""The folder from which glimpy was imported."""


def can_start() -> bool:
    """Where Python is embedded or frozen, `sys.executable` is some other program, or nothing."""
    return "python" in os.path.basename(sys.executable or "").lower() and not getattr(sys, "frozen", False)


def _has_given_a_module(folder: str) -> bool:
    # A lazy module would be imported by getattr.
    files = (object.__getattribute__(own, "__dict__").get("__file__") for own in _modules())
    return any(isinstance(file, str) and file.startswith(folder + os.sep) for file in files)


def _modules() -> list[Any]:
    return [own for name, own in list(sys.modules.items()) if name != "__main__" and isinstance(own, type(sys))]


def search_path() -> list[str]:
    """`sys.path` for a child. A relative entry, such as '', means the working folder, which may have changed since the
    imports and may hold a numpy.py of its own. So it comes last, and only if this process has imported from it."""
    entries = [entry for entry in sys.path if isinstance(entry, str)]
    path = [entry for entry in entries if os.path.isabs(entry)]
    if _PACKAGE_HOME not in map(os.path.normpath, path):
        path.insert(0, _PACKAGE_HOME)
    with suppress(OSError):
        path += filter(_has_given_a_module, [os.path.abspath(entry) for entry in entries if not os.path.isabs(entry)])
    return path


def start(module: str, *arguments: str, **streams: Any) -> "subprocess.Popen[bytes]":
    """Calls `serve(*arguments)` of the module in a new interpreter of one thread, whose standard input is a pipe."""
    code = f"import sys; sys.path[:] = {search_path()!a}; import {module} as own; own.serve(*sys.argv[1:])"
    inherited = filter(os.path.isabs, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    settings: Mapping[str, str] = os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(inherited)}
    return subprocess.Popen(
        [sys.executable, "-P", "-c", code, *arguments],
        stdin=subprocess.PIPE,
        env=settings,
        # Each system ignores the other's way of keeping Ctrl-C from the child.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        **streams,
    )


def private_input() -> IO[bytes]:
    """In a child, takes over the pipe from its parent, and leaves an empty standard input in its place.

    On Windows, loading a compiled library examines the standard input, and so waits for any thread that is reading it.
    """
    pipe = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe
