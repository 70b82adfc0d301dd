"""The process of one local worker, as its program sees it."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, suppress

import psutil  # type: ignore[import-untyped]

from glimpy.faults import Fault
from glimpy.files.attached.scheduling.health import Pulse, cpu_time
from glimpy.numeric.support import children

PREFIX = "glimpy-local-"
"""It begins the name by which the scheduler knows a local worker."""
_LAST_BYTES = 2000


def not_started(cause: str) -> Fault:
    return Fault(f"the workers did not start: {cause}", "Try fewer, or $CLUSTER alone to work in this process.")


class LocalProcess:
    """Each has a new temporary folder, since the system may have cleaned away any older one."""

    def __init__(self, address: str, now: float, retries: int):
        """`retries` is how often the start may be tried again, if this process ends before it has joined."""
        self.name, self.retries, self.has_joined = PREFIX + os.urandom(6).hex(), retries, False
        self._pulse, self._process = Pulse(now), None
        with ExitStack() as ending:
            try:
                os.makedirs(tempfile.gettempdir(), mode=0o700, exist_ok=True)
                folder = tempfile.mkdtemp(prefix="glimpy-")
                ending.callback(shutil.rmtree, folder, ignore_errors=True)
                self._errors = ending.enter_context(tempfile.TemporaryFile(dir=folder))
                # It works in the root folder, since Windows cannot remove a folder in which a process works.
                streams = {"stdout": subprocess.DEVNULL, "stderr": self._errors, "cwd": os.path.abspath(os.sep)}
                self.popen = children.start("glimpy.files.attached.worker", address, folder, self.name, **streams)
            except OSError as error:
                raise not_started(str(error)) from None
            ending.callback(self.popen.communicate)
            ending.callback(self.popen.kill)
            self.end = ending.pop_all().close
        with suppress(psutil.Error):
            self._process = psutil.Process(self.popen.pid)

    def is_alive(self, now: float, heartbeat: float | None) -> bool:
        """Until it has joined there is no heartbeat, and any use of the CPU counts, since many may start at once."""
        cpu = cpu_time(self._process)
        self.has_joined |= heartbeat is not None
        return self.popen.poll() is None and not self._pulse.is_silent(now, heartbeat if self.has_joined else cpu, cpu)

    def last_words(self) -> str:
        """Why it has ended, or has to be."""
        if (status := self.popen.poll()) is None:
            return "one of them stopped answering"
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
        lines = self._errors.read().decode(errors="replace").strip().splitlines()
        return lines[-1][:200] if lines else f"one of them ended with status {status}"
