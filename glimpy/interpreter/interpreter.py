"""Runs directives: the stack of macros and files, undo on a fault, and where each fault happened."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Protocol

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files.attached.cluster import Cluster
from glimpy.interpreter import glossary
from glimpy.interpreter.outlets import Outlets
from glimpy.interpreter.wording import as_in_glim_3, with_names_as_typed
from glimpy.language.command import Command, Shape
from glimpy.language.reader import PROSE, Reader, add_equivalent
from glimpy.language.sources import Source
from glimpy.language.syntax import Name, canonical
from glimpy.models.unavailable import NOT_IN_MEMORY, SAMPLE_HINT, Unavailable, UnitsAttached
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.numeric.support.failure import FitError
from glimpy.render.console import Display
from glimpy.results import Notice, Result, Table
from glimpy.values.vectors import Macro, local_key
from glimpy.workspace import system_names
from glimpy.workspace.calculator.calculation import Calculator
from glimpy.workspace.modes import Modes
from glimpy.workspace.workspace import Workspace

_ARGUMENTS = frozenset(f"%{number}" for number in range(1, 10))
# The faults of what parses, such as log(x), TRUE, i.a and 0 + x, but may be R or Stata.
_MAY_BE_HABITS = ("is not defined", "is 1, the constant", "cannot index a vector")


class Jump(Exception):
    """A directive that sends control elsewhere."""


class Stop(Jump):
    pass


class Return(Jump):
    """Out of the file being read; to its very end, if `finish`."""

    def __init__(self, finish: bool):
        self.finish = finish


class Leave(Jump):
    """Out of some levels of macros and files. With `skip`, a $WHILE on the last of them goes on."""

    def __init__(self, levels: int, skip: bool):
        self.levels = levels
        self.skip = skip


class Level:
    """A macro or file that is being run. `undo` holds what $LOCAL must put back."""

    def __init__(self, name: str, caller: Command, is_macro: bool):
        self.name = name
        self.caller = caller
        self.is_macro = is_macro
        self.in_subfile = False
        self.unsets_arguments = False
        self.undo: list[Callable[[], None]] = []

    def __str__(self) -> str:
        place = self.caller.place()
        return f"{'macro' if self.is_macro else 'file'} {self.name}, called from {place.file}, line {place.line}"


class Runnable(Protocol):
    """What the interpreter needs of a directive's registration."""

    @property
    def shape(self) -> Shape: ...
    @property
    def run(self) -> Callable[["Interpreter", Command], Iterable[Result] | None]: ...
    @property
    def runs_others(self) -> bool: ...
    @property
    def slow(self) -> bool: ...


class Interpreter:
    """`lookup` finds the directive that a word means. `mentioned` holds the advice that has been given, so that
    none is given twice, and `last_tables` are those of the last directive that had any."""

    def __init__(self, lookup: Callable[[str], Runnable], display: Display, modes: Modes, name_length: int | None):
        self._lookup = lookup
        self.modes = modes
        self.workspace = Workspace(system_names.NAMES, modes, name_length)
        self.calculator = Calculator(self.workspace, self.warn, self._in_own_macro)
        self.outlets = Outlets(display, modes)
        self.cluster = Cluster(partial(_show_status, self.outlets))
        self.interactive = False
        self.levels: list[Level] = []
        self.mentioned: set[str] = set()
        self.last_tables: list[Table] = []
        self._scripts: dict[str, tuple[Source, list[Command] | None]] = {}
        self._current: Command | None = None
        self._warned: set[tuple[object, ...]] = set()

    @property
    def digits(self) -> int:
        return self.workspace.settings.accuracy

    @property
    def in_macro(self) -> bool:
        return any(level.is_macro for level in self.levels)

    def _in_own_macro(self) -> bool:
        return any(level.is_macro and level.name in self.workspace.model.macros for level in self.levels)

    def emit(self, result: Result) -> None:
        if self.modes.release == "3.77":
            result = as_in_glim_3(result)
        if self.levels:
            result = with_names_as_typed(result, self._local_keys())
        if isinstance(result, Notice) and self.in_macro and self._current:
            # A directive in a loop gives each of its warnings once.
            key = (self._current.source, self._current.start, result.message)
            if key in self._warned:
                return
            self._warned.add(key)
        self.outlets.emit(result, self.workspace.output_channel)

    warn = emit

    def _local_keys(self) -> set[str]:
        return {key for key in self.workspace.renames.values() if "@" in key}

    def first_mention(self, topic: str) -> bool:
        first = topic not in self.mentioned
        self.mentioned.add(topic)
        return first

    def shape(self, word: str) -> Shape:
        return self._lookup(word).shape

    def is_defined(self, word: str) -> bool:
        word = self.workspace.shortened(canonical(word))
        return self.workspace.renames.get(word, word) in self.workspace.names

    def example_of(self, word: str) -> str:
        """Of what it is called elsewhere, if the glossary has the word."""
        return next((" ".join(entry.directives) for entry in glossary.called(word)), "")

    def substitute(self, name: Name) -> Source:
        """A macro's text, with any arguments of its own put in."""
        macro = self.workspace.macro(self.workspace.key(name))
        if macro.local_names or macro.argument_names:
            raise Fault(f"{name.word} has names of its own, which # cannot give it", f"Run it with $USE {name.word}.")
        source, given = macro.source, dict(enumerate(macro.arguments, 1))
        if not any(macro.arguments):
            return source
        text = re.sub(r"'[^'\n]*'|%([1-9])(?!\w)", lambda m: (m[1] and given.get(int(m[1]))) or m[0], source.text)
        return Source(source.name, text, source.line, source.column, source.folder)

    def execute(self, command: Command) -> None:
        if command.shape is PROSE:
            self.outlets.keep_prose(command.text)
            return
        directive, workspace = self._lookup(command.shape.name), self.workspace
        self._current = command
        opened = not directive.runs_others and workspace.begin()
        try:
            if command.doubt:
                self.emit(Notice("r-syntax", command.doubt, kind="note"))
            # Once data are attached, any directive may have to read them.
            if directive.slow or (self.cluster.traffic.passes and not (directive.runs_others or self.in_macro)):
                self.cluster.passes_before = self.cluster.traffic.passes
                with self.outlets.display.working(f"${command.shape.name}"):
                    self._emit_all(directive.run(self, command))
            elif (results := directive.run(self, command)) is not None:
                self._emit_all(results)
        except BaseException as error:
            if opened:
                workspace.roll_back()
            if isinstance(error, Jump) or not isinstance(error, Exception):
                raise
            self.outlets.forget(command)
            needs_memory = isinstance(error, NeedsMemory | UnitsAttached)
            fault = in_memory_only(error, f"${command.shape.name}") if needs_memory else _as_fault(error)
            if fault.place is None and fault.message.endswith(_MAY_BE_HABITS):
                add_equivalent(fault, command, self)
            raise self._located(fault, command) from None
        if opened:
            workspace.commit()

    def _emit_all(self, results: Iterable[Result] | None) -> None:
        tables = []
        for result in results or ():
            self.emit(result)
            if isinstance(result, Table):
                tables.append(result)
        self.last_tables = tables or self.last_tables

    def _located(self, fault: Fault, command: Command | None) -> Fault:
        if command and fault.place is None:
            fault.place = command.place(fault.at)
        if not fault.is_traced:
            fault.message = with_names_as_typed(fault.message, self._local_keys())
            fault.hint = with_names_as_typed(fault.hint, self._local_keys())
            fault.chain += [str(level) for level in reversed(self.levels)]
            fault.is_traced = True
        return fault

    def commands(self, reader: Reader) -> Iterator[Command]:
        """Each directive of a reader, read only when the one before it has run."""
        while True:
            try:
                command = reader.read()
            except Fault as fault:
                raise self._located(fault, None) from None
            if command is None:
                return
            if not self.in_macro and command.shape is not PROSE:
                self._warned.clear()
                self.outlets.read(command)
            yield command

    def _script(self, key: str, macro: Macro) -> Iterable[Command]:
        """A macro is parsed once, unless substitution may change it or a fault in it must wait its turn."""
        source, commands = self._scripts.get(key, (None, None))
        if source is not macro.source:
            try:
                commands = None if "#" in macro.source.text else list(iter(Reader(macro.source, self).read, None))
            except Fault:
                commands = None
            self._scripts[key] = macro.source, commands
        return self.commands(Reader(macro.source, self)) if commands is None else commands

    @contextmanager
    def level(self, name: str, caller: Command, is_macro: bool) -> Iterator[Level]:
        limits.DEPTH.check(len(self.levels) + 1, f"Does {name} call itself without end?")
        workspace, level, depth = self.workspace, Level(name, caller, is_macro), len(self.levels)
        renames, output = workspace.renames, workspace.output_channel
        try:
            self.levels.append(level)
            yield level
        except Leave as leave:
            leave.levels -= 1
            if leave.levels:
                raise
        except (Fault, KeyboardInterrupt):
            # A macro that turned output off must not leave it so.
            workspace.output_channel = workspace.output_channel or output
            raise
        finally:
            del self.levels[depth:]
            self._undo_locals(level)
            workspace.renames = renames
            if level.unsets_arguments and isinstance(macro := workspace.names.get(name), Macro):
                workspace.set(name, macro._replace(arguments=()))

    def make_local(self, words: Iterable[str]) -> None:
        """Until the running macro ends, these names are its own."""
        workspace, renames = self.workspace, dict(self.workspace.renames)
        for word in words:
            renames[word] = key = local_key(word, len(self.levels))
            workspace.set(key, 0.0 if word[0] == "%" else None)
            self.levels[-1].undo += [partial(workspace.set, key, None), partial(workspace.forget_fit, key)]
        workspace.renames = renames

    def _undo_locals(self, level: Level) -> None:
        while level.undo:
            level.undo.pop()()

    def call(self, key: str, caller: Command, again: Callable[[], float] | None = None) -> None:
        """Runs a macro once, or for as long as `again` is not 0."""
        workspace, execute = self.workspace, self.execute
        inherited = {word: local for word, local in workspace.renames.items() if word not in _ARGUMENTS}
        prepared: Macro | None = None
        with self.level(key, caller, True) as level:
            while again is None or again():
                if prepared is None or workspace.names.get(key) is not prepared:
                    prepared = workspace.macro(key)
                    renames = inherited | _argument_renames(prepared)
                    script = self._script(key, prepared)
                elif not isinstance(script, list):
                    script = self._script(key, prepared)
                workspace.renames = renames
                if prepared.local_names:
                    self.make_local(prepared.local_names)
                try:
                    for command in script:
                        execute(command)
                except Leave as leave:
                    if leave.levels > 1 or not leave.skip:
                        raise
                if again is None:
                    return
                if level.undo:
                    self._undo_locals(level)


def _argument_renames(macro: Macro) -> dict[str, str]:
    given = {f"%{place}": key for place, key in enumerate(macro.arguments, 1) if key}
    return given | {word: given.get(f"%{place}", f"%{place}") for place, word in enumerate(macro.argument_names, 1)}


def _show_status(outlets: Outlets, status: str) -> None:
    outlets.display.status = status


def in_memory_only(need: Exception, whole: str) -> Fault:
    """`whole` names what was being done."""
    what = need.args[0] if isinstance(need, NeedsMemory) and need.args else whole
    return Unavailable(f"{what} {NOT_IN_MEMORY}", SAMPLE_HINT)


def _as_fault(error: Exception) -> Fault:
    if isinstance(error, Fault):
        return error
    if isinstance(error, FitError):
        return Fault(error.message, error.hint)
    if isinstance(error, MemoryError):
        return Fault(
            "there is not enough memory for this", "$DELETE what you no longer need, or use fewer units or terms."
        )
    if isinstance(error, RecursionError):
        return Fault(f"{limits.BRACKETS.what} is past the limit", "Split it into steps.")
    if os.environ.get("GLIMPY_DEBUG"):
        raise error
    return Fault(
        f"internal error ({type(error).__name__}: {error})", "This is a defect in glimpy; the workspace is unchanged."
    )
