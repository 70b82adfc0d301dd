"""Calls on a Dask client that cannot wait for ever. Dask's own time limits cover only the making of a connection."""

import asyncio
import concurrent.futures
import time
from collections.abc import Callable
from typing import Any

from glimpy.faults import Fault

ANSWERING = 20.0
"""Seconds that a scheduler has to answer a question."""
GLANCE = 0.2
"""Seconds in one wait. It is short so that Ctrl-C is felt at once on every system."""
_LONGEST_STEP = 1.0
BACK = "The workspace is unchanged. Give $CLUSTER again, or alone to work in this process."
Answer = concurrent.futures.Future[Any]


class Clock:
    """Counts the seconds spent in watching. A long gap between two readings counts for little, since this process was
    then idle, suspended or starved, and that says nothing about any other."""

    def __init__(self) -> None:
        self._last, self._total = time.monotonic(), 0.0

    def __call__(self) -> float:
        before, self._last = self._last, time.monotonic()
        self._total += min(self._last - before, _LONGEST_STEP)
        return self._total


def comes_within(seconds: float, answer: Answer, clock: Clock) -> bool:
    began = clock()
    while not answer.done():
        if clock() - began >= seconds:
            return False
        concurrent.futures.wait([answer], GLANCE)
    return True


class Connection:
    def __init__(self, client: Any):
        self.client, self.address = client, str(client.scheduler.address if client.scheduler else "")

    def lost(self) -> Fault:
        return Fault(f"the scheduler at {self.address} no longer answers", BACK)

    def begin(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Answer:
        """Starts a call in the client's own thread, where Dask's methods do not block. An error is its result."""

        async def answer() -> Any:
            try:
                return await call(*arguments, **options)
            except Exception as error:
                return error

        if self.client.status != "running":
            raise self.lost()
        return asyncio.run_coroutine_threadsafe(answer(), self.client.loop.asyncio_loop)

    def ask(self, question: str, **options: Any) -> Any:
        """Asks the scheduler. The wait has a clock of its own, so that it does not count against the workers."""
        answer = self.begin(lambda: getattr(self.client.scheduler, question)(**options))
        try:
            if not comes_within(ANSWERING, answer, Clock()) or answer.cancelled():
                raise self.lost()
        finally:
            answer.cancel()
        if isinstance(result := answer.result(), Exception):
            raise self.lost()
        return result

    def run_on(self, address: str, function: Callable[..., Any], *arguments: Any, nanny: bool = False) -> Answer:
        """Starts a call on one worker, or on the nanny that has started it. `reply` gives its result."""
        return self.begin(self.client.run, function, *arguments, workers=[address], nanny=nanny)


def reply(answer: Answer) -> Any:
    """What a worker has said; or None if it has not yet, or could not."""
    said = answer.result() if answer.done() and not answer.cancelled() else None
    return next(iter(said.values()), None) if isinstance(said, dict) else None
