"""A Dask scheduler and its workers: the user's own, or ours on this machine."""

import atexit
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import dask
import distributed

from glimpy.faults import Fault

LOOPBACK = "127.0.0.1"
CONNECTING = 4.0
"""Seconds that a scheduler has to answer."""
WITHOUT_WORKERS = 10.0
"""Seconds that a pass waits for a scheduler to have a worker."""
_STARTING = 60.0
_GLANCE = 0.2
_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})", re.ASCII)
_BACK = "The workspace is unchanged. Give $CLUSTER again, or alone to work in this process."


class Workers:
    """Those of a `client`. `ending` undoes whatever was started for them, when they are closed or the program ends."""

    def __init__(self, client: Any, ending: ExitStack | None = None):
        self.client, self.address = client, str(client.scheduler.address if client.scheduler else "")
        self.close: Callable[[], object] = weakref.finalize(self, ending.close) if ending else lambda: None
        if ending:
            # Before Dask's own, which would wait for the workers.
            atexit.register(self.close)

    @classmethod
    def of_current_client(cls) -> "Workers | None":
        try:
            return cls(distributed.default_client())
        except ValueError:
            return None

    @classmethod
    def joined(cls, address: str) -> "Workers":
        if not (found := _ADDRESS.fullmatch(address)) or not 0 < int(found["port"]) < 2**16:
            raise Fault(f"'{address[:80]}' is not the address of a scheduler", "It has the form 'tcp://host:8786'.")
        with ExitStack() as ending:
            return cls(_client(address, ending), ending.pop_all())

    def names(self) -> list[str]:
        if self.client.status == "running":
            with suppress(OSError):
                return sorted(self.client.nthreads())
        raise Fault(f"the scheduler at {self.address} no longer answers", _BACK)

    def _tend(self) -> None:
        """Called now and then while a pass waits."""

    def _result(self, future: Any) -> bytes:
        last_seen = time.monotonic()
        while True:
            try:
                if not future.done():
                    with self.client.as_current():
                        distributed.wait([future], timeout=_GLANCE)
                packed: bytes = future.result(timeout=WITHOUT_WORKERS)
                return packed
            except TimeoutError:
                self._tend()
            except BaseException as error:
                if isinstance(error, distributed.KilledWorker):
                    raise Fault(
                        "every worker that took one of the partitions died", "Are they short of memory?"
                    ) from None
                if not isinstance(error, KeyboardInterrupt):
                    self.names()
                raise
            if self.names():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > self._patience:
                raise Fault(f"the scheduler at {self.address} has no workers", f"Start some with dask worker. {_BACK}")

    @property
    def _patience(self) -> float:
        return WITHOUT_WORKERS

    def of_files(self, tasks: Mapping[int, Callable[[], bytes]]) -> Iterator[bytes]:
        """A task prefers the same worker in every pass, by its number, since that one may have kept its data."""
        self._tend()
        names = self.names()
        futures = [
            self.client.submit(task, pure=False, workers=[names[number % len(names)]], allow_other_workers=True)
            if names
            else self.client.submit(task, pure=False)
            for number, task in tasks.items()
        ]
        yield from self._in_order(futures)

    def of_frame(self, tasks: Sequence[tuple[Callable[..., bytes], list[Any]]]) -> Iterator[bytes]:
        """Each task is given its partitions, wherever Dask has them or works them out."""
        self._tend()
        self.names()
        if isinstance(tasks[0][1][0], distributed.Future):
            yield from self._in_order([self.client.submit(task, *tables, pure=False) for task, tables in tasks])
        else:
            yield from self._in_order(self.client.compute([dask.delayed(task)(*tables) for task, tables in tasks]))

    def _in_order(self, futures: list[Any]) -> Iterator[bytes]:
        futures.reverse()
        try:
            while futures:
                packed = self._result(futures[-1])
                futures.pop().release()
                yield packed
        finally:
            for future in futures:
                future.release()


def _client(address: str, ending: ExitStack) -> Any:
    # What goes wrong is told as a fault, and Dask's own account of it would fill the screen.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECTING, set_as_default=False)
    except Exception as error:
        cause = "" if isinstance(error, OSError) else f" ({str(error).partition(chr(10))[0][:100]})"
        hint = "Start one with dask scheduler, or give a number of local workers."
        raise Fault(f"no Dask scheduler answers at {address}{cause}", hint) from None
    ending.callback(_close, client)
    return client


def _close(thing: Any) -> None:
    with suppress(Exception):
        thing.close(timeout=2)


def _end(processes: list["subprocess.Popen[bytes]"]) -> None:
    for process in processes:
        process.kill()
    for process in processes:
        process.communicate()


class LocalWorkers(Workers):
    """Processes of one thread each. They listen on the loopback address alone, and one that dies is replaced.

    They are started here, since Dask's own way runs the user's script again in each, and lets Ctrl-C end them.
    """

    def __init__(self, count: int):
        with ExitStack() as ending:
            self._folder = ending.enter_context(
                tempfile.TemporaryDirectory(prefix="glimpy-", ignore_cleanup_errors=True)
            )
            settings = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
            with dask.config.set({"distributed.scheduler.http.routes": [], "temporary-directory": self._folder}):
                cluster = distributed.LocalCluster(
                    n_workers=0,
                    host=LOOPBACK,
                    dashboard_address=None,
                    scheduler_kwargs=settings,
                    silence_logs=logging.CRITICAL,
                )
            ending.callback(_close, cluster)
            cluster.loop.add_callback(cluster.scheduler.http_server.stop)
            self.client, self.address = _client(cluster.scheduler_address, ending), cluster.scheduler_address
            self.processes = list[subprocess.Popen[bytes]]()
            ending.callback(_end, self.processes)
            self.processes += (self._start() for _ in range(count))
            began = time.monotonic()
            while len(self.names()) < count:
                if any(own.poll() is not None for own in self.processes) or time.monotonic() - began > _STARTING:
                    raise Fault("the workers did not start", "Try fewer, or $CLUSTER alone to work in this process.")
                time.sleep(0.05)
            super().__init__(self.client, ending.pop_all())

    def _start(self) -> "subprocess.Popen[bytes]":
        threads = dict.fromkeys(("POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "glimpy.files.attached.worker", self.address, self._folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | threads | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            cwd=self._folder,
            start_new_session=True,
        )

    def _tend(self) -> None:
        for place, process in enumerate(self.processes):
            if process.poll() is not None:
                process.communicate()
                self.processes[place] = self._start()

    @property
    def _patience(self) -> float:
        return _STARTING
