"""Where results go: the display or a channel, the transcript, and the record that $REPORT prints."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from glimpy.faults import Fault
from glimpy.files.channels import Channel, Channels
from glimpy.language.command import Command
from glimpy.language.sources import Source
from glimpy.render import text
from glimpy.render.console import Display
from glimpy.results import Figure, Notice, Result, Text
from glimpy.workspace.modes import TERMINAL_OUTPUT, Modes

MOST_REMEMBERED = 20_000
_MOST_ECHOED_LINES = 40


def echoed(command: Command, whole: bool = True) -> Text:
    lines = [line.rstrip() for line in command.text.split("\n") if line.strip()]
    if not whole and len(lines) > _MOST_ECHOED_LINES:
        lines[_MOST_ECHOED_LINES // 2 :] = [f"... ({len(lines) - _MOST_ECHOED_LINES // 2} more lines)"]
    gap = "\n" if command.text.lstrip(" \t").startswith("\n") else " "
    body = "\n".join(lines)
    return Text(f"${command.shape.name}{gap}{body.lstrip() if gap == ' ' else body}".rstrip(), "command")


class Outlets:
    def __init__(self, display: Display, modes: Modes):
        self.display = display
        self.channels = Channels()
        self._modes = modes
        self._recording = True
        self.narrated: Source | None = None
        self._narrated_to = 0
        self.transcript: Channel | None = None
        self.shown: deque[Result | Command] = deque(maxlen=MOST_REMEMBERED)

    def _transcribe(self, letter: str, result: Result | Fault) -> None:
        if self.transcript and letter in self._modes.transcribed:
            transcript, self.transcript = self.transcript, None
            transcript.write((text.fault_text(result) if isinstance(result, Fault) else text.render(result)) + "\n")
            # A transcript that could not be written stays closed, or every later directive would fail too.
            self.transcript = transcript

    @contextmanager
    def unrecorded(self) -> Iterator[None]:
        """The library's own directives are not the user's input."""
        before, self._recording = self._recording, False
        try:
            yield
        finally:
            self._recording = before

    def narrate(self, offset: int) -> None:
        """Shows a lesson's own text, comments and all, up to the end of the line that holds `offset`."""
        if self.narrated and offset >= self._narrated_to:
            text = self.narrated.text
            end = len(text) if (found := text.find("\n", offset)) < 0 else found
            if passage := text[self._narrated_to : end].rstrip():
                self.display.show(Text(passage, "command"))
            self._narrated_to = end + 1

    def read(self, command: Command) -> None:
        if not self._recording:
            return
        self.shown.append(command)
        if command.source is self.narrated:
            source, end = command.origin(len(command.text.rstrip()))
            self.narrate(end if source is self.narrated else command.start)
        elif self._modes.echo:
            self.display.show(echoed(command))
        if self.transcript:
            self._transcribe("I", echoed(command))

    def keep_prose(self, markdown: str) -> None:
        """Only a report shows it."""
        if self._recording:
            self.shown.append(Text(markdown, "prose"))

    def emit(self, result: Result, channel: int) -> None:
        if isinstance(result, Notice):
            if not self._modes.warnings or (not channel and (result.kind == "note" or result.code == "aliased")):
                return
            channel = TERMINAL_OUTPUT
        if channel == TERMINAL_OUTPUT:
            self.display.show(result)
        elif channel:
            self.channels.attached(channel).write(text.render(result) + "\n")
        if channel:
            self.shown.append(result)
            self._transcribe("W" if isinstance(result, Notice) else "O", result)
        if isinstance(result, Figure) and (result.file or (self.display.draws_pictures and channel == TERMINAL_OUTPUT)):
            from glimpy.render.fonts import glyph_warnings

            for warning in glyph_warnings(result):
                self.emit(warning, channel)

    def forget(self, command: Command) -> None:
        """A directive that failed has no place in a report."""
        if self.shown and self.shown[-1] is command:
            self.shown.pop()

    def failed(self, fault: Fault) -> None:
        try:
            self._transcribe("F", fault)
        except Fault as second:
            self.display.show(Notice("transcript", second.message))
