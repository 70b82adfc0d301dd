"""Keeps a worker from handing back memory that a pass will want again at once."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
"""glibc's numbers for them."""
_USUAL_MMAP_THRESHOLD = 2**17


@cache
def _mallopt() -> Any:
    try:
        return ctypes.CDLL("libc.so.6").mallopt
    except (OSError, AttributeError):
        return None


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask starts its workers with a setting under which every array of a block is mapped and faulted in afresh, which
    costs more than the arithmetic. It is lifted for the length of a task."""
    setting = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not (setting.isdecimal() and int(setting) < 2**24 and (mallopt := _mallopt())):
        yield
        return
    mallopt(_MMAP_THRESHOLD, 2**25)
    mallopt(_TRIM_THRESHOLD, 2**26)
    try:
        yield
    finally:
        mallopt(_MMAP_THRESHOLD, _USUAL_MMAP_THRESHOLD)
        mallopt(_TRIM_THRESHOLD, int(setting))
