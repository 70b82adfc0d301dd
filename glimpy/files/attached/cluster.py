"""Where a session's passes over attached data run: in this process, or on Dask workers."""

import math
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from glimpy.faults import Fault
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.numeric.support.threads import on_one_core, one_blas_thread

if TYPE_CHECKING:
    from glimpy.files.attached.scheduling.workers import Workers

_MOST_TASKS = 1000
"""In a pass. Beyond that a task takes several partitions, and sends back only their sum."""
_BAR = 20
_CURRENT: ContextVar["Cluster"] = ContextVar("cluster")


def current() -> "Cluster":
    """That of the session whose directive is running."""
    return _CURRENT.get(None) or Cluster(lambda status: None)


def check_installed(directive: str, *packages: str) -> None:
    from importlib.util import find_spec

    if not all(map(find_spec, packages)):
        raise Fault(f"{directive} needs the dask extra", "In glimpy's source folder run: pip install '.[dask]'")


def _run_task(job: bytes, places: list[int], parts: list[Any]) -> bytes:
    """Dask carries only bytes, so that they can be counted, and a fault comes back as it was raised."""
    work, combine = pickle.loads(job)
    try:
        with np.errstate(all="ignore"), one_blas_thread():
            result = reduce(combine, map(work, parts, places))
    except Exception as error:
        result = error
    return pickle.dumps(result, pickle.HIGHEST_PROTOCOL)


def _run_on_a_worker(job: bytes, places: list[int], parts: list[Any]) -> bytes:
    from glimpy.files.attached.scheduling.allocation import fit_cache_to_limit, reusing_memory

    fit_cache_to_limit()
    with on_one_core(), reusing_memory():
        return _run_task(job, places, parts)


def _on_tables(run: Callable[..., bytes], job: bytes, places: list[int], promised: list[Any], *tables: Any) -> bytes:
    from glimpy.files.attached.frames import FramePart

    parts = [FramePart(table, place, own) for table, place, own in zip(tables, places, promised)]
    return run(job, places, parts)


@dataclass
class Traffic:
    """All the passes so far, and the bytes sent for them and received."""

    passes: int = 0
    sent: int = 0
    received: int = 0


class Cluster:
    """`show` is given a line of progress."""

    def __init__(self, show: Callable[[str], None]):
        self._show = show
        self.workers: Workers | None = None
        self._of_host: Workers | None = None
        self.traffic = Traffic()
        self.passes_before = 0

    @contextmanager
    def in_use(self) -> Iterator[None]:
        token = _CURRENT.set(self)
        try:
            yield
        finally:
            _CURRENT.reset(token)

    def change_to(self, workers: "Workers | None") -> None:
        before, self.workers = self.workers, workers
        if before:
            before.close()

    def _results(self, job: bytes, batches: list[list[int]], parts: Sequence[Any], is_frame: bool) -> Any:
        workers, size = self.workers, math.ceil(len(parts) / _MOST_TASKS)
        if is_frame and "distributed" in sys.modules:
            from glimpy.files.attached.scheduling.workers import Workers

            # A frame that a client holds can be had only from that client.
            self._of_host = Workers.of_current_client(self._of_host)
            workers = self._of_host or workers
        run = _run_on_a_worker if workers else _run_task
        if not is_frame:
            tasks = {own[0] // size: partial(run, job, own, [parts[place] for place in own]) for own in batches}
            return workers.of_files(tasks) if workers else (task() for task in tasks.values())
        tasks_and_tables = [
            (
                partial(_on_tables, run, job, own, [parts[place]._replace(table=None) for place in own]),
                [parts[place].table for place in own],
            )
            for own in batches
        ]
        if workers:
            return workers.of_frame(tasks_and_tables)
        if not hasattr(parts[0].table, "compute"):
            raise Fault("the Dask client that held this frame has been closed", "Load the frame again.")
        from dask.delayed import delayed

        return (delayed(task)(*tables).compute(scheduler="synchronous") for task, tables in tasks_and_tables)

    def run(
        self,
        work: Callable[[Any, int], Any],
        combine: Callable[[Any, Any], Any],
        parts: Sequence[Any],
        places: Iterable[int],
        is_frame: bool = False,
    ) -> Any:
        """One pass. The results are combined in the order of the partitions, so it cannot matter who ran which."""
        if not self.traffic.passes:
            check_installed("an attached vector", "dask")
        import cloudpickle

        job, size = cloudpickle.dumps((work, combine)), math.ceil(len(parts) / _MOST_TASKS)
        batches = [list(batch) for _, batch in groupby(places, lambda place: place // size)]
        self.traffic.passes += 1
        self.traffic.sent += len(job) * len(batches)
        self._progress(0)
        combined = None
        with closing(self._results(job, batches, parts, is_frame)) as results:
            for done, packed in enumerate(_guarded(results)):
                self.traffic.received += len(packed)
                if isinstance(result := pickle.loads(packed), Exception):
                    raise result
                combined = combine(combined, result) if done else result
                self._progress((done + 1) / len(batches))
        return combined

    def _progress(self, share: float) -> None:
        bar = "#" * int(share * _BAR)
        self._show(f", pass {self.traffic.passes - self.passes_before} [{bar:-<{_BAR}}] {share:.0%}")


def _guarded(results: Iterator[bytes]) -> Iterator[bytes]:
    """Our own errors come back as results. Any other is of the cluster, or of the user's own frame."""
    try:
        yield from results
    except (Fault, NeedsMemory, MemoryError):
        raise
    except Exception as error:
        cause = str(error).partition("\n")[0][:200]
        message = f"Dask could not finish a pass over the data ({type(error).__name__}: {cause})"
        raise Fault(message, "The workspace is unchanged; $CLUSTER alone goes back to this process.") from None
