"""A process pool that shares numbered tasks between this process and one more for each further core.

The workers are new interpreters that read a pickled job from a pipe. `multiprocessing` is not used, because forking is
unsafe beside threads, and spawning runs the user's main script again. Any task that a worker fails is done here.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, Generic, TypeVar

import numpy as np

from glimpy.numeric.support import children, threads

T = TypeVar("T")
PATIENCE = 0.3
"""The seconds before any worker is started. That is about its start-up time, so a shorter job would gain nothing."""
_TURN = 0.1
"""A worker is given about this many seconds of work at a time."""
_SHORTEST_TURN = 1e-3
"""A shorter time than this is not trusted as a measure of a worker's speed."""
_MOST_COPIED = 500_000_000
"""The limit on the bytes of jobs in all the workers together. A fit takes about ten times the memory of its data."""
MOST_PROCESSES = 16
"""Counting this one. Each interpreter takes about 100 MB before it has any data."""


def _run(job: Callable[[int], T], task: int) -> T:
    with np.errstate(all="ignore"), threads.on_one_core():
        return job(task)


def _send(stream: IO[bytes], message: bytes) -> None:
    stream.write(message)
    stream.flush()


def serve() -> None:
    """The main loop of a worker. It exits as soon as its pipe closes, even in the middle of a task."""
    messages, replies = queue.SimpleQueue[Any](), sys.stdout.buffer
    sys.stdout, pipe = sys.stderr, children.private_input()
    job = pickle.load(pipe)

    def listen() -> None:
        try:
            while True:
                messages.put(pickle.load(pipe))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _send(replies, pickle.dumps([_run(job, task) for task in messages.get()]))


def _new_helper() -> "subprocess.Popen[bytes]":
    """Starts a worker in its own process group, so that Ctrl-C reaches only this process, which then stops it."""
    return children.start(__name__, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def _most_processes() -> int:
    """OMP_NUM_THREADS is the usual way for a batch system, or a pool of processes, to give each job its share."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    share = int(asked) if asked.isdecimal() else 0
    return min(threads.cores(), MOST_PROCESSES, share or MOST_PROCESSES) if children.can_start() else 1


class _Team(Generic[T]):
    """The workers. Each has a thread in this process that starts it, sends it tasks and stops it."""

    def __init__(self, count: int, pickled_job: bytes, size: int):
        self.results: dict[int, T] = {}
        self.changed = threading.Condition()
        self._waiting, self._job = list(reversed(range(count))), pickled_job
        self._is_over, self._workers = threading.Event(), list["subprocess.Popen[bytes]"]()
        self.threads = [threading.Thread(target=self._employ, daemon=True) for _ in range(size)]

    def take(self, most: int) -> list[int]:
        """Removes up to `most` tasks from the queue, and fewer towards the end, so that all the processes finish
        together."""
        with self.changed:
            share = max(1, min(most, len(self._waiting) // (2 * len(self.threads) + 2)))
            return [self._waiting.pop() for _ in range(min(share, len(self._waiting)))]

    def _employ(self) -> None:
        if self._is_over.wait(PATIENCE) or not self._waiting:
            return
        with suppress(OSError, EOFError, pickle.UnpicklingError), _new_helper() as worker:
            try:
                self._workers.append(worker)
                if not self._is_over.is_set():
                    self._feed(worker)
            finally:
                worker.kill()

    def _feed(self, worker: "subprocess.Popen[bytes]") -> None:
        assert worker.stdin and worker.stdout
        for message in (self._job, pickle.dumps([])):
            _send(worker.stdin, message)
        # The worker is given no task until it has answered, so no task waits for it to start.
        pickle.load(worker.stdout)
        most = 1
        while tasks := self.take(most):
            began, found = time.perf_counter(), {}
            try:
                _send(worker.stdin, pickle.dumps(tasks))
                found = dict(zip(tasks, pickle.load(worker.stdout)))
            finally:
                with self.changed:
                    self.results.update(found)
                    self._waiting += [task for task in tasks if task not in found]
                    self.changed.notify()
            most = int(len(tasks) * _TURN / max(time.perf_counter() - began, _SHORTEST_TURN))

    def dismiss(self) -> None:
        self._is_over.set()
        for worker in self._workers:
            worker.kill()
        for thread in self.threads:
            if thread.is_alive():
                thread.join()


def map_in_processes(job: Callable[[int], T], count: int, progress: Callable[[int], None]) -> list[T]:
    """Returns job(0), ..., job(count - 1), each of which must depend only on its number. `progress` is told how many
    are done."""
    size = max(min(_most_processes(), count) - 1, 0)
    pickled = pickle.dumps(job) if size else b""
    team = _Team[T](count, pickled, min(size, _MOST_COPIED // (len(pickled) + 1)))
    try:
        for thread in team.threads:
            thread.start()
        while len(team.results) < count:
            progress(len(team.results))
            if tasks := team.take(1):
                team.results[tasks[0]] = _run(job, tasks[0])
                continue
            with team.changed:
                team.changed.wait_for(lambda: len(team.results) == count, _TURN)
    finally:
        team.dismiss()
    return [team.results[task] for task in range(count)]
