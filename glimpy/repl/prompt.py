"""GLIM's prompt, with completion, highlighting, history and a status bar."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress

from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.input import create_input
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.output import ColorDepth
from prompt_toolkit.styles import Style

from glimpy import __version__, resources
from glimpy.directives.output.statement_text import statement
from glimpy.faults import Fault
from glimpy.formatting import degrees, significant
from glimpy.interpreter.registry import lookup
from glimpy.language.command import Shape
from glimpy.language.decoding import plain_lines
from glimpy.language.reader import Reader
from glimpy.language.sources import Source
from glimpy.render.cells import printable
from glimpy.render.console import Console
from glimpy.repl import completion
from glimpy.results import Notice, Text
from glimpy.session import Session

# The terminal's own colours, and none of the pale ones, so that a light background reads as well as a dark.
_STYLE = Style.from_dict(
    {
        "prompt": "bold",
        "directive": "ansiblue bold",
        "repeat": "ansiblue bold",
        "unknown": "ansired",
        "string": "ansigreen",
        "system": "ansimagenta",
        "comment": "ansibrightblack italic",
        "auto-suggestion": "ansibrightblack",
    }
)


class _Highlighter(Lexer):
    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        def line(number: int) -> StyleAndTextTuples:
            text, pieces, done = document.lines[number], StyleAndTextTuples(), 0
            for token in completion.TOKEN.finditer(text):
                kind = token.lastgroup
                if kind == "directive" and len(token[0]) > 1 and token.end() < len(text):
                    try:
                        lookup(token[0][1:].upper())
                    except Fault:
                        kind = "unknown"
                pieces += [("", text[done : token.start()]), (f"class:{kind}", token[0])]
                done = token.end()
            return [*pieces, ("", text[done:])]

        return line


class _ForgivingHistory(FileHistory):
    """A history that cannot be saved is no reason to stop."""

    def store_string(self, string: str) -> None:
        with suppress(OSError, UnicodeError):
            super().store_string(string)

    def load_history_strings(self) -> Iterator[str]:
        with suppress(OSError):
            yield from super().load_history_strings()


def _history() -> History:
    folder = resources.user_folder("XDG_STATE_HOME", ".local/state")
    return _ForgivingHistory(folder / "history") if folder else InMemoryHistory()


class _Prompt(Completer):
    def __init__(self, session: Session):
        self._workspace = session.workspace
        self._open: Shape | None = None
        self._line = 1
        self._has_left = self.was_typing = False
        self._prompt: PromptSession[str] = PromptSession(
            history=_history(),
            completer=self,
            lexer=_Highlighter(),
            style=_STYLE,
            auto_suggest=AutoSuggestFromHistory(),
            bottom_toolbar=self._status,
            # With the status bar, this leaves the first page of $HELP whole on 24 lines.
            reserve_space_for_menu=4,
            input=create_input(always_prefer_tty=True),
            color_depth=ColorDepth.MONOCHROME if os.environ.get("NO_COLOR") else None,
        )

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before = document.text_before_cursor
        # Unasked, the menu waits for the start of a word: a lone $ usually just ends a directive.
        if complete_event.completion_requested or before[-1:].isalpha() or before[-1:] in ("%", "#", "'", "/", "_"):
            for found in completion.suggest(before, self._open and self._open.name, self._workspace):
                yield Completion(found.text, -found.replaces, display_meta=found.about)

    def _status(self) -> str:
        workspace, width = self._workspace, self._prompt.app.output.get_size().columns
        stated, fit = statement(workspace.model), workspace.state.fit
        parts = [f"y {stated['y-variate']}", stated["error"].partition(" out of")[0], stated["link"]]
        if "where" in stated:
            parts.insert(0, f"where {stated['where']}")
        if fit and fit.imputed_fits:
            parts.append(f"pooled over {len(fit.imputed_fits)} imputations")
        elif fit:
            parts.append(f"deviance {significant(fit.printed_deviance, 5)} on {degrees(fit.solution.df)} df")
        line = " | ".join(parts)
        lines = [line if len(line) < width else line.replace("deviance", "dev").replace(" | ", "|")]
        if self._open:
            end = "$ENDMACRO" if self._open.form == "macro" else "$ or an empty line"
            lines.insert(0, f"${self._open.name} is waiting: end it with {end}")
        elif (
            typing := completion.context(self._prompt.default_buffer.document.text_before_cursor, None).directive
        ) is not None:
            lines.insert(0, typing.help.usage.partition("\n")[0])
        return "\n".join(f" {printable(text)}"[:width] for text in lines)

    def type_line(self, open_directive: Shape | None) -> Source | None:
        if self._has_left:
            return None
        self._open, self.was_typing = open_directive, True
        try:
            text = plain_lines(
                self._prompt.prompt([("class:prompt", f"${open_directive.name[:3]}? " if open_directive else "? ")])
            )
        except EOFError:
            self._has_left = True
            return None
        self.was_typing = False
        source = Source("<prompt>", text + "\n", self._line)
        self._line += text.count("\n") + 1
        return source


def interact(session: Session, console: Console) -> None:
    glim = session.interpreter
    glim.interactive = glim.modes.paging = console.cuts_long_output = True
    glim.outlets.narrated = None
    if sys.stdout.isatty():
        console.show(Text(f"glimpy {__version__}. $HELP explains; $STOP or Ctrl-D leaves.", "help"))
    prompt = _Prompt(session)
    reader = Reader(Source("<prompt>", ""), glim, typist=prompt.type_line)
    while True:
        try:
            session.read(reader, console.show)
            return
        except KeyboardInterrupt:
            reader.drop_typed()
            if not prompt.was_typing:
                console.show(
                    Notice("interrupted", "interrupted; the workspace is as the last finished directive left it")
                )
