"""Reading a directive's items and options as numbers, names and keywords."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from glimpy import limits
from glimpy.faults import Fault, unequal_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.interpreter.registry import DIRECTIVES
from glimpy.language.command import Command
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Call, Item, Mark, Name, Number, Prefix, Reference, String
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace, whole_number

_Word = TypeVar("_Word", Name, String)


def is_mark(item: Item, symbol: str) -> bool:
    return isinstance(item, Mark) and item.symbol == symbol


class Items:
    """Takes a directive's items from the front, faulting with its form where they do not fit."""

    def __init__(self, glim: Interpreter, command: Command, items: Sequence[Item] | None = None):
        self._glim = glim
        self._command = command
        self.workspace = glim.workspace
        self._waiting = list(reversed(command.arguments if items is None else items))

    def __len__(self) -> int:
        return len(self._waiting)

    @property
    def at(self) -> int:
        return self._waiting[-1].at if self._waiting else len(self._command.text.rstrip())

    def peek(self, ahead: int = 0) -> Item | None:
        return self._waiting[-1 - ahead] if ahead < len(self._waiting) else None

    def wrong(self, message: str) -> Fault:
        usage = DIRECTIVES[self._command.shape.name].help.usage
        return Fault(message, "Its form is " + " or ".join(usage.splitlines()), self.at)

    def expected(self, what: str) -> Fault:
        return self.wrong(f"${self._command.shape.name} needs {what} here")

    def end(self) -> None:
        if self._waiting:
            raise self.wrong(f"${self._command.shape.name} does not take this")

    def take(self) -> Item:
        return self._waiting.pop()

    def skip(self, symbol: str) -> bool:
        found = bool(self._waiting) and is_mark(self._waiting[-1], symbol)
        if found:
            self.take()
        return found

    def has_number(self, ahead: int = 0) -> bool:
        item = self.peek(ahead)
        if isinstance(item, Name):
            key = self.workspace.key(item)
            return isinstance(
                self.workspace.names.get(key) if key[0].isalpha() else self.workspace.find(key, item.at), float
            )
        return isinstance(item, Number | Prefix | Call)

    def number(self, what: str) -> float:
        item = self.peek()
        if item is None or isinstance(item, Mark | Reference | String):
            raise self.expected(what)
        self.take()
        if isinstance(item, Name | Number):
            return self.workspace.scalar(item)
        value = self._glim.calculator.evaluate(item)
        if np.size(value) != 1:
            raise Fault(f"{what} must be one number, not a vector", at=item.at)
        return float(np.ravel(value)[0])

    def whole(self, what: str, low: int = 1, high: float = math.inf) -> int:
        at = self.at
        return whole_number(self.number(what), what, low, high, at)

    def length(self) -> int:
        at, length = self.at, self.whole("a length")
        limits.LENGTH.check(length, at=at)
        return length

    def optional_length(self) -> int | None:
        return self.length() if self.has_number() else None

    def _take_a(self, kind: type[_Word], what: str) -> _Word:
        item = self.peek()
        if not isinstance(item, kind):
            raise self.expected(what)
        self.take()
        return item

    def name(self, what: str = "a name") -> Name:
        return self._take_a(Name, what)

    def key(self, what: str = "a name") -> str:
        return self.workspace.key(self.name(what))

    def vector(self, what: str = "a vector") -> tuple[str, Vector]:
        name = self.name(what)
        key = self.workspace.key(name)
        return key, self.workspace.vector(key, name.at)

    def macro(self) -> str:
        name = self.name("a macro")
        self.workspace.macro(self.workspace.key(name), name.at)
        return self.workspace.key(name)

    def names(self) -> list[tuple[str, int]]:
        """All the names that come next, with lists opened out, and where each was written."""
        found: list[tuple[str, int]] = []
        while isinstance(self.peek(), Name) or self.skip(";"):
            name = self.name()
            found += [(key, name.at) for key in self.workspace.keys(name)]
        return found

    def group(self) -> list[tuple[str, int]]:
        """One name or list, or several joined by semicolons."""
        names = [self.name("a vector")]
        while self.skip(";"):
            names.append(self.name("a vector"))
        found = [(key, name.at) for name in names for key in self.workspace.keys(name)]
        if not found:
            raise Fault(f"the list {names[0].word} is empty, and a vector is needed here", at=names[0].at)
        return found

    def string(self, what: str = "a file's name in single quotes") -> String:
        return self._take_a(String, what)

    def keyword(self, choices: Iterable[str], what: str) -> str:
        name = self.name(what)
        return keyword(name.word, choices, what, name.at)

    def switch(self, now: bool) -> bool:
        """ON or OFF; with neither, the other way from `now`."""
        chosen = (
            not now
            if not self
            else self.number("ON or OFF") != 0
            if self.has_number()
            else self.keyword(("ON", "OFF"), "setting") == "ON"
        )
        self.end()
        return chosen

    def values(self, until: Iterable[str] = ()) -> Floats:
        """Numbers, vectors, * for missing and sequences with ..., joined, up to any keyword of `until`."""
        pieces: list[Floats | float] = []
        total = 0
        while (item := self.peek()) is not None and not self._is_keyword(item, until):
            counted = len(pieces)
            if self.skip("*") or (
                isinstance(item, Name) and item.word == "NA" and "NA" not in self.workspace.names and self.take()
            ):
                pieces.append(math.nan)
            elif is_mark(item, "..."):
                pieces.append(self._sequence(pieces))
            elif isinstance(item, Name) and not self.has_number():
                pieces += [self.workspace.vector(key, item.at).values for key in self.workspace.keys(self.name())]
            elif isinstance(item, Call | Prefix):
                self.take()
                pieces.append(self._glim.calculator.evaluate(item))
            else:
                pieces.append(self.number("a number or a vector"))
            total += sum(map(np.size, pieces[counted:]))
            limits.LENGTH.check(total, at=item.at)
        if not pieces:
            raise self.expected("some values")
        return np.hstack(pieces)

    def take_until(self, keywords: Iterable[str] = ()) -> list[Item]:
        taken = []
        while (item := self.peek()) is not None and not self._is_keyword(item, keywords):
            taken.append(self.take())
        return taken

    def _is_keyword(self, item: Item, keywords: Iterable[str]) -> bool:
        if not isinstance(item, Name):
            return False
        undefined = self.workspace.key(item) not in self.workspace.names
        return any(word == item.word or (undefined and word.startswith(item.word)) for word in keywords)

    def _sequence(self, before: list[Floats | float]) -> Floats:
        """What follows the last number, in the step that the two before the dots set, or else in ones."""
        start, previous = (before[-back] if len(before) >= back else None for back in (1, 2))
        if not isinstance(start, float):
            raise self.wrong("... needs a number before it")
        at = self.take().at
        end = self.number("the end of the sequence")
        if not math.isfinite(end - start):
            raise Fault("a sequence cannot start or end with a missing value", at=at)
        step = math.copysign(1, end - start)
        if isinstance(previous, float) and (start - previous) * step > 0:
            step = start - previous
        count = (end - start) / step + 1e-9
        limits.LENGTH.check(count, at=at)
        values = start + step * np.arange(1, math.floor(count) + 1)
        # 0.1,0.2...0.9 should give the numbers as they would be typed.
        decimals = 13 - math.floor(math.log10(max(abs(start), abs(end), 1e-280)))
        return values if step.is_integer() or not 0 <= decimals <= 22 else np.round(values, decimals)


def text_option(command: Command, name: str) -> str | None:
    option = command.options.get(name)
    if option and option.value is None:
        raise Fault(f"the option {name} needs a value", f"Write ({name.lower()}=...).", option.at)
    return option.value if option else None


def flag(command: Command, name: str, default: bool = False) -> bool:
    option = command.options.get(name)
    if option is None or option.value is None:
        return default if option is None else True
    yes, no = ("YES", "TRUE", "ON", "1"), ("NO", "FALSE", "OFF", "0")
    return keyword(option.value.upper(), (*yes, *no), f"value of {name}", option.at) in yes


def choice_option(command: Command, name: str, choices: Iterable[str]) -> str | None:
    value = text_option(command, name)
    return None if value is None else keyword(value.upper(), choices, f"value of {name}", command.options[name].at)


def number_option(workspace: Workspace, command: Command, name: str) -> float | None:
    value = text_option(command, name)
    if value is None:
        return None
    try:
        return float(value)
    except ValueError:
        if value[:1] in tuple("+-.0123456789"):
            message = f"{name} must be a number or a scalar's name, not '{value}'"
            raise Fault(message, at=command.options[name].at) from None
        return workspace.scalar(Name(value.upper() or "''", command.options[name].at))


def confidence(level: float | None, at: int | None = None) -> float:
    """0.95 by default; 95 means the same."""
    level = 0.95 if level is None else level / 100 if 50 <= level < 100 else level
    if not 0 < level < 1:
        raise Fault("the level of an interval must lie between 0 and 1", "0.95 is usual.", at)
    return level


def level_option(workspace: Workspace, command: Command) -> float:
    return confidence(number_option(workspace, command, "LEVEL"))


def same_lengths(vectors: Sequence[tuple[str, Vector]], at: int | None = None) -> int:
    first, length = vectors[0][0], len(vectors[0][1])
    for key, vector in vectors:
        if len(vector) != length:
            raise unequal_lengths(key, len(vector), first, length, at)
    return length
