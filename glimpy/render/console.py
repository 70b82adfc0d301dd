"""Sends results to standard output and warnings and faults to standard error, in the form that suits each."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TextIO

from glimpy.faults import Fault
from glimpy.render import text
from glimpy.results import Notice, Result

if TYPE_CHECKING:
    from glimpy.render.terminal import Terminal


class OutputLost(BaseException):
    """Standard output cannot be written. It is no fault of a directive, and ends the run."""

    def __init__(self, cause: OSError):
        self.cause = cause


class Display:
    """Where an interpreter's results go. This one collects them. `status` says what a long directive is doing."""

    draws_pictures = False

    def __init__(self) -> None:
        self.results: list[Result] = []
        self.status = ""
        self.cuts_long_output = False

    def show(self, result: Result) -> None:
        self.results.append(result)

    def tell(self, stage: str) -> None:
        """For the line of progress."""
        self.status = f", {stage}"

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        yield


class Console(Display):
    def __init__(self, as_json: bool):
        super().__init__()
        self._as_json = as_json
        self._terminals: dict[TextIO, Terminal] = {}
        self._lock = threading.Lock()
        self._progress_shown = self._is_working = False

    def show(self, result: Result | Fault) -> None:
        stream = sys.stderr if isinstance(result, Notice | Fault) and not self._as_json else sys.stdout
        try:
            with self._lock:
                self._erase_progress()
                self._write(result, stream)
                stream.flush()
        except OSError as error:
            raise OutputLost(error) from None

    def _write(self, result: Result | Fault, stream: TextIO) -> None:
        if self._as_json:
            from glimpy.render.json_lines import json_line

            stream.write(json_line(result) + "\n")
        elif stream.isatty():
            from glimpy.render.terminal import Terminal

            if stream not in self._terminals:
                self._terminals[stream] = Terminal(stream)
            self._terminals[stream].show(result, self.cuts_long_output)
        else:
            stream.write((text.fault_text(result) if isinstance(result, Fault) else text.render(result)) + "\n")

    def _erase_progress(self) -> None:
        if self._progress_shown:
            self._progress_shown = False
            sys.stderr.write("\r\x1b[K")
            sys.stderr.flush()

    @contextmanager
    def working(self, label: str) -> Iterator[None]:
        """At a terminal, shows a line of progress once a second has gone by."""
        if self._is_working or not sys.stderr.isatty():
            yield
            return
        done, began = threading.Event(), time.monotonic()

        def tick() -> None:
            while not done.wait(0.25):
                if (seconds := time.monotonic() - began) >= 1:
                    with self._lock, suppress(OSError):
                        sys.stderr.write(f"\r\x1b[K{label}: {seconds:.0f} s{self.status}"[:60])
                        sys.stderr.flush()
                        self._progress_shown = True

        self.status, self._is_working = "", True
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            self._is_working = False
            ticker.join()
            self._erase_progress()
