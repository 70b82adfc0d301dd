"""What Dask runs in this process: a thread for its event loop, a client, and the scheduler of local workers.

Dask's settings and the levels of its loggers belong to the program that has imported glimpy, and are never changed.
"""

import asyncio
import concurrent.futures
import logging
import threading
from contextlib import ExitStack, suppress
from typing import Any

import distributed
from distributed.compatibility import asyncio_run
from distributed.config import get_loop_factory
from distributed.utils import sync
from tornado.ioloop import IOLoop

LOOPBACK = "127.0.0.1"
_CLOSING = 2.0
"""Seconds that a client or a scheduler has to close."""
_LIBRARIES = ("distributed", "tornado", "asyncio")
_LATE_LOGGERS = ["distributed.http.proxy"]
"""These are made only when a scheduler starts."""


class _Scheduler(distributed.Scheduler):  # type: ignore[misc]
    def start_http_server(self, *_: Any, **__: Any) -> None:
        """It has no dashboard, and no other pages."""

    def _setup_logging(self, *_: Any) -> None:
        """It adds no handler to Dask's loggers."""
        super()._setup_logging(logging.Logger("unused"))


def unencrypted() -> Any:
    """The user's certificates are for the user's own cluster."""
    names = [f"tls_{role}_{part}" for role in ("client", "scheduler", "worker") for part in ("cert", "key")]
    return distributed.Security(require_encryption=False, tls_ca_file=None, **dict.fromkeys(names))


async def _scheduler() -> Any:
    # Dask takes an empty argument from the user's settings, so it is given a module with nothing to preload.
    scheduler = _Scheduler(
        host=LOOPBACK,
        port=0,
        protocol="tcp",
        security=unencrypted(),
        dashboard=False,
        allowed_failures=3,
        worker_ttl="1 day",
        blocked_handlers=[],
        preload=["os"],
        preload_argv=[[]],
    )
    scheduler.idle_timeout = scheduler.no_workers_timeout = scheduler.contact_address = None
    return await scheduler


class Loop:
    """`ending` is given the steps that close it, and whatever it has started."""

    def __init__(self, ending: ExitStack):
        self._ending, self._over, self._started = ending, asyncio.Event(), concurrent.futures.Future[IOLoop]()
        self._thread = threading.Thread(target=self._run, name="glimpy cluster", daemon=True)
        self._thread.start()
        self._loop = self._started.result()
        ending.callback(self._stop)

    async def _idle(self) -> None:
        self._started.set_result(IOLoop.current())
        await self._over.wait()

    def _run(self) -> None:
        """What goes wrong is told as a fault, so what Dask logs from this one thread is dropped while it runs."""
        names = {*logging.root.manager.loggerDict.copy(), *_LATE_LOGGERS}
        loggers = [logging.getLogger(name) for name in names if name.partition(".")[0] in _LIBRARIES]
        try:
            for logger in loggers:
                logger.addFilter(self._is_of_others)
            asyncio_run(self._idle(), loop_factory=get_loop_factory())
        except Exception as error:
            if not self._started.done():
                self._started.set_exception(error)
        finally:
            for logger in loggers:
                logger.removeFilter(self._is_of_others)

    def _stop(self) -> None:
        self._loop.add_callback(self._over.set)
        # The garbage collector may close a forgotten cluster in any thread.
        if threading.current_thread() is not self._thread:
            self._thread.join(_CLOSING)

    def _is_of_others(self, record: logging.LogRecord) -> bool:
        return threading.current_thread() is not self._thread

    def client(self, address: str, timeout: float, security: Any = None) -> Any:
        """Dask's `timeout` does not cover the greeting, which a stopped scheduler never sends; so it is set twice."""

        async def connected() -> Any:
            client = distributed.Client(address, self._loop, timeout, set_as_default=False, security=security)
            # If it cannot close in time, it is marked closed, or it would try again when it is collected.
            self._ending.callback(setattr, client, "status", "closed")
            self._ending.callback(self._close, client)
            return await client

        return sync(self._loop, connected, callback_timeout=timeout)

    def scheduler(self) -> str:
        """Starts one, and gives its address."""
        scheduler = sync(self._loop, _scheduler)
        self._ending.callback(self._close, scheduler)
        return str(scheduler.address)

    def _close(self, server: Any) -> None:
        with suppress(Exception):
            sync(self._loop, server.close, callback_timeout=_CLOSING)
