"""A worker's memory: it keeps what a pass will want again at once, but stays within its limit."""

import ctypes
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from glimpy.numeric.partitions.evaluation import KEPT, ROOM

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
"""glibc's numbers for them."""
_USUAL_MMAP_THRESHOLD = 2**17
_USABLE_SHARE = 0.6
"""Dask begins to write a worker's data to disk at this share of its memory limit, and pauses it at 0.8."""
_WORKING = 128 * 2**20
"""The bytes that are left free for each thread's task. A partition of a Parquet file has about this many."""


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


def fit_cache_to_limit() -> None:
    """Dask cannot write the cache to disk, so it may have only the room that the rest of the worker leaves."""
    from distributed import get_worker

    worker, room = get_worker(), ROOM
    if limit := worker.memory_manager.memory_limit:
        rest = worker.monitor.get_process_memory() - KEPT.size + _WORKING * worker.state.nthreads
        room = min(ROOM, max(int(_USABLE_SHARE * limit - rest), 0))
    KEPT.resize(room)


def emptying_cache() -> Callable[[], None]:
    """A function for a worker that has paused. It is nested so that it is sent whole, and imports nothing there."""
    module = type(KEPT).__module__

    def empty() -> None:
        import sys

        if evaluation := sys.modules.get(module):
            evaluation.KEPT.resize(0)
            # glibc keeps freed memory until it is asked for it.
            if sys.platform == "linux":
                ctypes.CDLL("libc.so.6").malloc_trim(0)

    return empty
