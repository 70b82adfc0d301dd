"""A Dask scheduler and its workers: the user's own, or ours on this machine.

Nothing here waits on Dask without looking, every second, at whether the scheduler and the workers are still alive.
"""

import atexit
import concurrent.futures
import pickle
import re
import subprocess
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask
import distributed

from glimpy.faults import Fault
from glimpy.files.attached.scheduling import release
from glimpy.files.attached.scheduling.allocation import emptying_cache
from glimpy.files.attached.scheduling.connection import ANSWERING, BACK, GLANCE, Clock, Connection, comes_within, reply
from glimpy.files.attached.scheduling.health import Heartbeats, Roster, Watch
from glimpy.files.attached.scheduling.local import PREFIX, LocalProcess, not_started
from glimpy.files.attached.scheduling.loop import Loop, unencrypted
from glimpy.formatting import listed
from glimpy.numeric.support import children

CONNECTING = 4.0
"""Seconds that a scheduler has to accept a connection."""
WITHOUT_WORKERS = 20.0
"""Seconds that a pass waits while no worker is computing, because there are none or they have paused."""
AFTER_SILENCE = 10.0
"""The same where a worker has fallen silent, which it has taken some seconds to find."""
REVIEW = 1.0
"""Seconds between one look at the workers and the next."""
_MOST_DEATHS = 3
"""A task, or the start of a local worker, is tried again this many times. It is Dask's own number."""
_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})", re.ASCII)


@dataclass
class _Task:
    """A task on files has a `number`, and one on a frame has `tables`. `sent_to` are the workers that it asked for."""

    pickled: bytes
    number: int | None = None
    tables: Sequence[Any] = ()
    future: Any = None
    sent_to: list[str] = field(default_factory=list)

    @property
    def is_graph(self) -> bool:
        """Whether Dask has first to work out its tables, by tasks of its own."""
        return bool(self.tables) and not isinstance(self.tables[0], distributed.Future)

    def may_wait_on(self, addresses: list[str]) -> bool:
        """Whether these workers may have been given any of those tasks."""
        is_barred = self.sent_to and set(self.sent_to).isdisjoint(addresses)
        return self.is_graph and not self.future.done() and not is_barred


def _all_died() -> Fault:
    return Fault("every worker that took one of the partitions died", "Are they short of memory?")


class Workers:
    """Those of a `client`. `ending` undoes whatever was started for them, when they are closed or the program ends."""

    def __init__(self, client: Any, ending: ExitStack | None = None):
        self._connection = Connection(client)
        self.client, self.address = client, self._connection.address
        self.close: Callable[[], object] = weakref.finalize(self, ending.close) if ending else lambda: None
        self._clock, self._guard, self._heartbeats = Clock(), release.guard(), Heartbeats()
        self._watches: dict[str, Watch] = {}
        if ending:
            # Before Dask's own, which would wait for the workers.
            atexit.register(self.close)

    @classmethod
    def of_current_client(cls, before: "Workers | None") -> "Workers | None":
        """They are those of the pass `before` if the client is the same, so that what was learnt of them is kept."""
        try:
            client = distributed.default_client()
        except ValueError:
            return None
        return before if before and before.client is client else cls(client)

    @classmethod
    def joined(cls, address: str) -> "Workers":
        if not (found := _ADDRESS.fullmatch(address)) or not 0 < int(found["port"]) < 2**16:
            raise Fault(f"'{address[:80]}' is not the address of a scheduler", "It has the form 'tcp://host:8786'.")
        with ExitStack() as ending:
            try:
                client = Loop(ending).client(address, CONNECTING)
            except Exception as error:
                cause = "" if isinstance(error, OSError) else f" ({str(error).partition(chr(10))[0][:100]})"
                hint = "Start one with dask scheduler, or give a number of local workers."
                raise Fault(f"no Dask scheduler answers at {address}{cause}", hint) from None
            cls(client)._check_releases()
            return cls(client, ending.pop_all())

    def _check_releases(self) -> None:
        """A worker that is slow to say, or that joins later, is checked by each task that it is given."""
        answers = [self._connection.run_on(address, self._guard, None) for address in self.names()]
        concurrent.futures.wait(answers, CONNECTING)
        for other in filter(None, map(reply, answers)):
            raise release.refusal(*other)

    def _silent(self, workers: Mapping[str, Any]) -> list[str]:
        now = self._clock()
        self._watches = {own: self._watches.get(own) or Watch(self._connection, own, now) for own in workers}
        return [address for address, watch in self._watches.items() if watch.is_silent(now, workers[address])]

    def _roster(self) -> Roster:
        workers = self._connection.ask("identity")["workers"]
        return Roster.of(workers, self._silent(workers), self._heartbeats.overdue(workers, self._clock()))

    def names(self) -> list[str]:
        return sorted(self._connection.ask("ncores"))

    def _is_starting(self) -> bool:
        """Whether a worker is known to be on its way."""
        return False

    def of_files(self, tasks: Mapping[int, Callable[[], bytes]]) -> Iterator[bytes]:
        """A task prefers the same worker in every pass, by its number, since that one may have kept its data."""
        return self._in_order(deque(_Task(pickle.dumps(task), number) for number, task in tasks.items()))

    def of_frame(self, tasks: Sequence[tuple[Callable[..., bytes], list[Any]]]) -> Iterator[bytes]:
        """Each task is given its partitions, wherever Dask has them or works them out."""
        return self._in_order(deque(_Task(pickle.dumps(task), tables=tables) for task, tables in tasks))

    def _submit(self, tasks: Sequence[_Task], roster: Roster) -> None:
        """Dask takes a silent worker for an idle one, and would give it any task that is not barred from it."""
        barring = {"workers": roster.ready, "allow_other_workers": False} if roster.silent and roster.ready else {}
        calls = [partial(self._guard, task.pickled) for task in tasks]
        if tasks[0].is_graph:
            graphs = [dask.delayed(call, pure=False)(*task.tables) for call, task in zip(calls, tasks)]
            for task, future in zip(tasks, self.client.compute(graphs, **barring)):
                task.future, task.sent_to = future, roster.ready if barring else []
            return
        for call, task in zip(calls, tasks):
            options: dict[str, Any] = barring
            if task.number is not None and roster.ready and not barring:
                options = {"workers": [roster.ready[task.number % len(roster.ready)]], "allow_other_workers": True}
            task.future = self.client.submit(call, *task.tables, pure=False, **options)
            task.sent_to = options.get("workers", [])

    def _stranded(self, tasks: Sequence[_Task], roster: Roster) -> list[_Task]:
        """The tasks that lie with a stuck worker, and those that wait for a worker that has gone. Dask leaves the
        latter waiting even when they may go to any other, if there was none when theirs died."""
        orphans = [task for task in tasks if task.sent_to and set(task.sent_to).isdisjoint(roster.ready)]
        if not roster.ready or not (orphans or roster.stuck):
            return []
        given = self._connection.ask("processing")
        stuck = {key for address in roster.stuck for key in given.get(address, ())}
        if roster.silent:
            holders = self._connection.ask("who_has", keys=[task.future.key for task in tasks])
            stuck |= {key for key, own in holders.items() if own and set(own) <= set(roster.silent)}
            stuck |= {task.future.key for task in tasks if task.may_wait_on(roster.silent)}
        placed = {key for keys in given.values() for key in keys}
        stuck |= {task.future.key for task in orphans if not task.future.done()} - placed
        return [task for task in tasks if task.future.key in stuck]

    def _stall(self, roster: Roster) -> tuple[float, Fault] | None:
        """If no worker is computing and there is a reason: how long that may last, and the fault that follows."""
        if roster.busy or self._is_starting() or (roster.ready and not roster.stuck):
            return None
        if roster.silent:
            return AFTER_SILENCE, Fault(f"{_workers_at(roster.silent, 'has', 'have')} stopped answering", BACK)
        if roster.paused:
            message = f"{_workers_at(roster.paused, 'has', 'have')} paused for lack of memory"
            return WITHOUT_WORKERS, Fault(
                message, f"Give each worker a higher --memory-limit, or fewer threads. {BACK}"
            )
        hint = f"Start some with dask worker. {BACK}"
        return WITHOUT_WORKERS, Fault(f"the scheduler at {self.address} has no workers", hint)

    def _first_result(self, tasks: deque[_Task]) -> Any:
        """Waits for the first task, and meanwhile sends any that are stranded to other workers."""
        first, deaths, finished, moved_at = tasks[0], 0, 0, self._clock()
        answer = self._connection.begin(first.future.result)
        try:
            while not comes_within(REVIEW, answer, self._clock):
                roster = self._roster()
                for address in roster.paused:
                    self._connection.run_on(address, emptying_cache())
                if stranded := self._stranded(tasks, roster):
                    if stranded[0] is first:
                        answer.cancel()
                        deaths += bool(first.sent_to) and set(first.sent_to).isdisjoint(roster.everyone)
                    if deaths > _MOST_DEATHS:
                        raise _all_died()
                    _release(stranded)
                    # This question lets the release reach the scheduler first, or it would keep what they share.
                    self.names()
                    self._submit(stranded, roster)
                    if stranded[0] is first:
                        answer = self._connection.begin(first.future.result)
                before, finished = finished, sum(task.future.done() for task in tasks)
                if not (stall := self._stall(roster)) or finished > before:
                    moved_at = self._clock()
                elif self._clock() - moved_at > stall[0]:
                    raise stall[1]
        finally:
            was_cut_off = answer.cancel()
        if was_cut_off:
            raise self._connection.lost()
        return answer.result()

    def _in_order(self, tasks: deque[_Task]) -> Iterator[bytes]:
        try:
            if tasks:
                self._submit(tasks, self._roster())
            while tasks:
                result = self._first_result(tasks)
                if isinstance(result, distributed.KilledWorker):
                    raise _all_died()
                if isinstance(result, Exception):
                    # The cause may be that the scheduler has gone.
                    self.names()
                    raise result
                if not isinstance(result, bytes):
                    raise release.refusal(*result)
                tasks.popleft().future.release()
                yield result
        finally:
            _release(tasks)


def _release(tasks: Sequence[_Task]) -> None:
    for task in tasks:
        if task.future is not None:
            task.future.release()


def _workers_at(addresses: list[str], one: str, several: str) -> str:
    return f"the workers at {listed(addresses)} {several}" if addresses[1:] else f"the worker at {addresses[0]} {one}"


def _end(members: list[LocalProcess]) -> None:
    for member in members:
        member.popen.kill()
    for member in members:
        member.end()


class LocalWorkers(Workers):
    """Processes of one thread each, on the loopback address alone. One that dies or stops answering is replaced.

    They are started here, since Dask's own way runs the user's script again in each, and lets Ctrl-C end them.
    """

    def __init__(self, count: int):
        if not children.can_start():
            message = "local workers cannot be started, since Python is embedded in another program here"
            raise Fault(message, "Start dask scheduler and dask worker yourself, and give $CLUSTER their address.")
        with ExitStack() as ending:
            try:
                loop = Loop(ending)
                client = loop.client(loop.scheduler(), ANSWERING, unencrypted())
            except Exception as error:
                raise not_started(str(error).partition("\n")[0][:200]) from None
            self._members = list[LocalProcess]()
            ending.callback(_end, self._members)
            super().__init__(client, ending.pop_all())
        try:
            self._members += (LocalProcess(self.address, self._clock(), retries=0) for _ in range(count))
            while len(self._roster().ready) < count:
                time.sleep(GLANCE / 4)
        except BaseException:
            self.close()
            raise

    @property
    def processes(self) -> list["subprocess.Popen[bytes]"]:
        return [member.popen for member in self._members]

    def _silent(self, workers: Mapping[str, Any]) -> list[str]:
        """Replaces any that is dead or silent. Its address counts as silent until the scheduler has dropped it."""
        heartbeats = {own["name"]: own["last_seen"] for own in workers.values()}
        alive = set()
        for place, member in enumerate(self._members):
            if member.is_alive(self._clock(), heartbeats.get(member.name)):
                alive.add(member.name)
            else:
                self._replace(place)
        ours = {address: own["name"] for address, own in workers.items() if str(own["name"]).startswith(PREFIX)}
        others = {address: own for address, own in workers.items() if address not in ours}
        return [address for address, name in ours.items() if name not in alive] + super()._silent(others)

    def _replace(self, place: int) -> None:
        old = self._members[place]
        cause, has_failed = old.last_words(), not old.has_joined and not old.retries
        retries = _MOST_DEATHS if old.has_joined or has_failed else old.retries - 1
        self._members[place] = LocalProcess(self.address, self._clock(), retries)
        old.end()
        if has_failed:
            raise not_started(cause)

    def _is_starting(self) -> bool:
        return not all(member.has_joined for member in self._members)
