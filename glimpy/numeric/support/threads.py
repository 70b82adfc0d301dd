"""Runs a pass over the rows on every core."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from glimpy.numeric.support.quota import allowed_cores

T = TypeVar("T")
_MOST_WORKERS = 8
"""A pass is limited by memory bandwidth, and each thread has its own sums, so more threads would gain little."""
_LIMITING_BLAS = threading.RLock()
_ALONE = ContextVar("alone", default=False)
_quota = cache(allowed_cores)


def cores() -> int:
    """The number that this process may run on, or fewer if it has a CPU quota."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(visible, _quota() or visible)


def _workers() -> int:
    return 1 if _ALONE.get() else min(cores(), _MOST_WORKERS)


@contextmanager
def on_one_core() -> Iterator[None]:
    """Confines a fit to one thread, when many fits share the cores. Its sums then do not depend on their number."""
    token = _ALONE.set(True)
    try:
        with one_blas_thread():
            yield
    finally:
        _ALONE.reset(token)


@cache
def _pool(process: int) -> Any:
    """One pool for each process, since threads do not survive a fork."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(_workers())


@cache
def _libraries(has_scipy: bool) -> Any:
    """The BLAS libraries that are loaded now. Importing scipy.linalg loads another, so that is the key of the cache."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limits BLAS to one thread, since its idle threads spin and slow ours.

    Only one thread at a time sets the limit, because a second would restore the first's limit and leave it in place.
    Nor can another thread undo it: some libraries keep a limit for each thread, or obey only the thread that set it.
    """
    is_ours = False
    try:
        is_ours = _LIMITING_BLAS.acquire(blocking=False)
        with _libraries("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas") if is_ours else nullcontext():
            yield
    finally:
        if is_ours:
            _LIMITING_BLAS.release()


def over_blocks(work: Callable[[Iterator[slice]], T], rows: int, block: int) -> list[T]:
    """Calls `work` in each thread with its share of the blocks. The shares are fixed, so results repeat exactly."""
    if 0 < rows <= block:
        with np.errstate(all="ignore"):
            return [work(iter([slice(0, rows)]))]
    starts = range(0, rows, block)
    workers = min(_workers(), len(starts) // 2)
    interrupted = threading.Event()

    def run(share: range) -> T:
        with np.errstate(all="ignore"):
            return work(slice(start, min(start + block, rows)) for start in share if not interrupted.is_set())

    if workers < 2:
        return [run(starts)]
    shares = [starts[len(starts) * i // workers : len(starts) * (i + 1) // workers] for i in range(workers)]
    try:
        with one_blas_thread():
            others = [_pool(os.getpid()).submit(run, share) for share in shares[1:]]
            return [run(shares[0]), *(other.result() for other in others)]
    finally:
        interrupted.set()
