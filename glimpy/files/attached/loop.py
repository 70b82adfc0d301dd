"""What Dask runs in this process: a thread for its event loop, a client, and the scheduler of local workers.

Dask's settings and the levels of its loggers belong to the program that has imported glimpy, and are never changed.
"""

import logging
import threading
from contextlib import ExitStack, suppress
from typing import Any

import distributed
from distributed.utils import LoopRunner

LOOPBACK = "127.0.0.1"
_CLOSING = 2.0
"""Seconds that a client or a scheduler has to close."""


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
        self._ending, self._runner = ending, LoopRunner(asynchronous=False)
        self._quiet = ending.enter_context(ExitStack())
        self._runner.start()
        ending.callback(self._runner.stop)
        self._thread = self._runner.run_sync(self._identify)
        # What goes wrong is told as a fault, and Dask's own account of it would fill the screen.
        for name in list(logging.root.manager.loggerDict):
            if name.partition(".")[0] in ("distributed", "tornado", "asyncio"):
                logging.getLogger(name).addFilter(self._is_of_others)
                self._quiet.callback(logging.getLogger(name).removeFilter, self._is_of_others)

    @staticmethod
    async def _identify() -> threading.Thread:
        return threading.current_thread()

    def _is_of_others(self, record: logging.LogRecord) -> bool:
        return threading.current_thread() is not self._thread

    def client(self, address: str, timeout: float, security: Any = None) -> Any:
        client = distributed.Client(address, self._runner.loop, timeout, set_as_default=False, security=security)
        self._ending.callback(self._close, client)
        return client

    def scheduler(self) -> str:
        """Starts one, and gives its address."""
        scheduler = self._runner.run_sync(_scheduler)
        self._ending.callback(self._close, scheduler)
        return str(scheduler.address)

    def _close(self, server: Any) -> None:
        with suppress(Exception):
            self._runner.run_sync(server.close, callback_timeout=_CLOSING)
