"""Tells a worker that has stopped from one that is merely slow. No limit is ever set on the time that a task takes."""

import os
import socket
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import psutil  # type: ignore[import-untyped]

from glimpy.files.attached.scheduling.connection import Answer, Connection, reply

SILENCE = 12.0
"""Seconds without a sign of life after which a worker is silent. It sends a heartbeat about twice a second."""
_OVERDUE = 0.25
"""A heartbeat is overdue after this share of that time."""
_LEAST_SHARE = 0.02
"""A process that uses more than this share of a core is computing. One that is only waiting uses far less."""


def cpu_time(process: psutil.Process | None) -> float:
    """In seconds, or 0 if it is unknown. On Windows a virtual environment's Python does its work in a child."""
    try:
        family = [process, *(process.children() if psutil.WINDOWS else ())] if process else []
        return float(sum(sum(own.cpu_times()[:2]) for own in family))
    except psutil.Error:
        return 0.0


class Pulse:
    """When a worker last showed life, by a heartbeat or by using the CPU. A task that holds Python's global lock stops
    the heartbeats, so they alone would not do."""

    def __init__(self, now: float):
        self._heartbeat: object = None
        self._alive_at, self._cpu = now, 0.0

    def quiet_for(self, now: float) -> float:
        return now - self._alive_at

    def is_silent(self, now: float, heartbeat: object, cpu: float) -> bool:
        if heartbeat != self._heartbeat or cpu - self._cpu > _LEAST_SHARE * max(self.quiet_for(now), 1):
            self._heartbeat, self._alive_at, self._cpu = heartbeat, now, cpu
        return self.quiet_for(now) > SILENCE


def _questions() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """For a worker, and for its nanny. They are nested so that they are sent whole, and need no glimpy there."""

    def whereabouts() -> tuple[str, int, float]:
        return socket.gethostname(), os.getpid(), psutil.Process().create_time()

    def cpu_of_worker(dask_worker: Any) -> float:
        return float(sum(psutil.Process(dask_worker.pid).cpu_times()[:2]))

    return whereabouts, cpu_of_worker


class Watch:
    """Of a worker that the user has started. Its use of the CPU is known if it is on this machine, or has a nanny."""

    def __init__(self, connection: Connection, address: str, now: float):
        self._connection, self._address, self._pulse = connection, address, Pulse(now)
        self._whereabouts = connection.run_on(address, _questions()[0])
        self._from_nanny: Answer | None = None
        self._cpu = 0.0

    def _process(self) -> psutil.Process | None:
        if (said := reply(self._whereabouts)) and said[0] == socket.gethostname():
            with suppress(psutil.Error):
                return process if (process := psutil.Process(said[1])).create_time() == said[2] else None
        return None

    def is_silent(self, now: float, account: Mapping[str, Any]) -> bool:
        """`account` is the scheduler's, of this worker."""
        if process := self._process():
            self._cpu = cpu_time(process)
        elif self._from_nanny and self._from_nanny.done():
            self._cpu, self._from_nanny = reply(self._from_nanny) or self._cpu, None
        is_silent = self._pulse.is_silent(now, account["last_seen"], self._cpu)
        if account["nanny"] and not (process or self._from_nanny) and self._pulse.quiet_for(now) > _OVERDUE * SILENCE:
            self._from_nanny = self._connection.run_on(self._address, _questions()[1], nanny=True)
        return is_silent


class Heartbeats:
    """When each worker's latest heartbeat was first seen."""

    def __init__(self) -> None:
        self._since: dict[tuple[str, float], float] = {}

    def overdue(self, workers: Mapping[str, Any], now: float) -> list[str]:
        beats = [(address, own["last_seen"]) for address, own in workers.items()]
        self._since = {beat: self._since.get(beat, now) for beat in beats}
        return [address for (address, _), since in self._since.items() if now - since > _OVERDUE * SILENCE]


class Roster(NamedTuple):
    """The addresses of a scheduler's workers. Each is `ready` for tasks, `paused` or `silent`.

    A worker that is `busy` is computing something, which one that is paused may still be.
    """

    ready: list[str]
    paused: list[str]
    silent: list[str]
    busy: list[str]

    @classmethod
    def of(cls, workers: Mapping[str, Any], silent: list[str], overdue: list[str]) -> "Roster":
        """`workers` is the scheduler's account of them. One that is starting or closing is left out. One whose
        heartbeat is `overdue` may have begun a task without saying so, and counts as busy until it is silent."""
        heard = {address: workers[address] for address in sorted(workers) if address not in silent}
        ready, paused = ([key for key, own in heard.items() if own["status"] == s] for s in ("running", "paused"))
        counts = {address: own["metrics"].get("task_counts", {}) for address, own in heard.items()}
        busy = [address for address, own in counts.items() if own.get("executing") or own.get("long-running")]
        return cls(ready, paused, sorted(silent), busy + [address for address in overdue if address in heard])

    @property
    def everyone(self) -> list[str]:
        return sorted(self.ready + self.paused + self.silent)

    @property
    def stuck(self) -> list[str]:
        """Those that will not finish the tasks that they have been given."""
        return self.silent + [address for address in self.paused if address not in self.busy]
