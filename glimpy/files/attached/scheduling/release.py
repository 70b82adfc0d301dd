"""Finds out whether a worker has the same code as this process."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import glimpy
from glimpy.faults import Fault

Release = tuple[str, str]
"""The version number, and a digest of the source."""


@cache
def _digest() -> str:
    package, digest = Path(glimpy.__file__).parent, hashlib.blake2b(digest_size=6)
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        # Editors and notebooks leave copies that are not modules, and a checkout on Windows has other line ends.
        if all(word.isidentifier() for word in name.removesuffix(".py").split("/")):
            digest.update(name.encode() + b"\0" + (package / name).read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()


def own() -> Release:
    return glimpy.__version__, _digest()


def guard() -> Callable[..., Any]:
    """A function that runs a pickled task on a worker of this release. Any other gives its address and its release.

    It is nested and uses no global name, so that it is sent whole, and needs nothing of the worker's own glimpy.
    """
    expected, module = own(), __name__

    def glimpy_pass(task: bytes | None, *tables: Any, dask_worker: Any = None) -> Any:
        import pickle
        import sys
        from importlib import import_module

        try:
            found = import_module(module).own()
        except ImportError:
            found = getattr(sys.modules.get("glimpy"), "__version__", ""), ""
        if found != expected:
            return (dask_worker or import_module("distributed").get_worker()).address, *found
        return task and pickle.loads(task)(*tables)

    return glimpy_pass


def refusal(address: str, version: str, digest: str) -> Fault:
    if not version:
        has = "cannot import glimpy"
    elif version == glimpy.__version__:
        has = f"has another release of glimpy, whose code differs though both are numbered {version}"
    else:
        has = f"has release {version} of glimpy, and this is {glimpy.__version__}"
    hint = "Install the same glimpy here and on every worker, and start them again; or give $CLUSTER alone."
    return Fault(f"the worker at {address} {has}", hint)
