"""A directive as it was read: its name, its typed arguments and options, and where each came from."""

import re
from bisect import bisect_right
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from glimpy.faults import Fault, Place
from glimpy.language.parser import closing_bracket, parse
from glimpy.language.sources import Source
from glimpy.language.spelling import keyword
from glimpy.language.syntax import Option

# These bypass the grammar: bulk data, a macro's body, a comment and a topic of help.
RAW_FORMS = frozenset({"data", "macro", "comment", "topic"})
_LIST_OF_NAMES = "IN"
"""This option of $RANDOM may name several parameters."""
_MAY_OPEN_WITH_BRACKET = frozenset({"expression", "expressions", "formula", "formula_word", "limits"})
_NAMED_OPTION = re.compile(r"\(\s*[A-Za-z]+\s*=(?!=)")
LIMITS = {"X": ("XLIMIT", "HLIMIT", "XL", "X"), "Y": ("YLIMIT", "VLIMIT", "YL", "Y")}
"""The options that give the two ends of each axis of a plot."""
PICTURE_OPTIONS = ("TITLE", "XLABEL", "YLABEL", "WIDTH", "HEIGHT", "DPI")
"""Every directive that draws has these. Each needs a value, and they take no abbreviation from its own options."""


class Shape(NamedTuple):
    """What the reader must know of a directive.

    `closes` says when the end of a line ends it: at the prompt once it has its arguments ("fixed"),
    at the prompt always ("prompt"), or in files as well ("line"). The `first_options` keep any abbreviation that they
    share with its other options.
    """

    name: str
    form: str
    closes: Literal["open", "fixed", "prompt", "line"] = "open"
    options: tuple[str, ...] = ()
    first_options: tuple[str, ...] = ()

    @property
    def own_options(self) -> tuple[str, ...]:
        """All but those that it has because it draws."""
        draws = set(PICTURE_OPTIONS) <= set(self.options)
        return tuple(name for name in self.options if not (draws and name in PICTURE_OPTIONS))

    def option_named(self, word: str, at: int) -> str:
        first, own = (
            [name for name in names if name.startswith(word)] for names in (self.first_options, self.own_options)
        )
        return keyword(word, first or own or self.options, f"option of ${self.name}", at)

    @property
    def notation(self) -> str:
        """Whether it takes a "formula", an "expression" or neither."""
        if "formula" in self.form:
            return "formula"
        return "expression" if "expression" in self.form or self.form == "role" else ""


class Command:
    """`spans` map the text back to its sources: (offset in the text, source, offset in the source).

    `doubt` is advice on something that was read by the rules, but may not be what was meant. `as_meant` is then
    the text with the rest of its line, which a ! or a : cut off.
    """

    __slots__ = ("arguments", "as_meant", "compiled", "doubt", "options", "shape", "source", "spans", "start", "text")

    def __init__(self, shape: Shape, source: Source, start: int):
        self.shape = shape
        self.source = source
        self.start = start
        self.text = self.doubt = self.as_meant = ""
        self.spans: list[tuple[int, Source, int]] = []
        self.arguments: Any = None
        self.options: dict[str, Option] = {}
        self.compiled: Callable[[], Any] | None = None

    def origin(self, at: int | None) -> tuple[Source, int]:
        if at is None or not self.spans:
            return self.source, self.start
        offset, source, start = self.spans[max(bisect_right(self.spans, at, key=lambda span: span[0]) - 1, 0)]
        return source, min(start + at - offset, len(source.text))

    def place(self, at: int | None = None) -> Place:
        source, offset = self.origin(at)
        return source.place(offset)

    def parse(self) -> None:
        if self.shape.form not in RAW_FORMS:
            start = self._options_start()
            end = self._parse_options(start) if self.shape.options and not self._is_one_expression() else 0
            self.arguments = parse(
                self.shape.form, self.text[:start].ljust(end) + self.text[end:] if end else self.text
            )

    def _is_one_expression(self) -> bool:
        """In `$WEIGHT (cases)` and `$WEIGHT (cases) - 1`, the bracket holds a vector and not an option."""
        if self.shape.form != "role" or not self.text.lstrip().startswith("("):
            return False
        try:
            parse("role", self.text)
        except Fault:
            return False
        return True

    def _options_start(self) -> int:
        """They come first; but after a word that names an error, they may also stand beside what they are about."""
        found = _NAMED_OPTION.search(self.text) if self.shape.form == "word_expression" else None
        return found.start() if found and self.shape.options else 0

    def body(self) -> str:
        """The text without any options."""
        start = self._options_start()
        return (
            self.text[:start] + self.text[start:][closing_bracket(self.text[start:]) if self.options else 0 :]
        ).strip()

    def _parse_options(self, start: int) -> int:
        text = " " * start + self.text[start:]
        end = closing_bracket(text) if text.lstrip().startswith("(") else None
        if end is None:
            return 0
        ambiguous = self.shape.form in _MAY_OPEN_WITH_BRACKET
        try:
            options: tuple[Option, ...] = parse("options", text[:end])
        except Fault:
            if ambiguous or self.shape.form == "role":
                return 0
            raise
        if ambiguous and not any(o.value is not None or o.word in self.shape.own_options for o in options):
            return 0
        name = ""
        for option in options:
            if name and self._continues(name, option):
                before = self.options[name]
                self.options[name] = before._replace(value=f"{before.value},{option.word}")
            else:
                name = self.shape.option_named(option.word, option.at)
                if name == _LIST_OF_NAMES and name in self.options:
                    option = option._replace(value=f"{self.options[name].value},{option.value}")
                self.options[name] = option
        return end

    def _continues(self, name: str, option: Option) -> bool:
        """Whether a word is one more value of the option before it: a number, a pair's end, or a name in a list."""
        if option.value is not None:
            return False
        awaits_end = name in (*LIMITS["X"], *LIMITS["Y"]) and "," not in (self.options[name].value or ",")
        abbreviable = self.shape.first_options or self.shape.own_options
        is_option = option.word in self.shape.own_options or any(own.startswith(option.word) for own in abbreviable)
        return option.word[0] in "+-.0123456789" or ((awaits_end or name == _LIST_OF_NAMES) and not is_option)
