"""One registration gives a directive its spellings, its grammar, its help and its completion."""

import inspect
from collections.abc import Callable, Iterable
from functools import lru_cache
from importlib import import_module
from typing import Literal, NamedTuple

from glimpy.interpreter.interpreter import Interpreter
from glimpy.language import spelling
from glimpy.language.command import Command, Shape
from glimpy.results import Result

Results = Iterable[Result]
Handler = Callable[[Interpreter, Command], Results | None]


class Help(NamedTuple):
    usage: str
    text: str
    example: str


class Directive(NamedTuple):
    """`offers` are what the prompt completes: keywords in capitals, or vectors, factors, macros, files, responses."""

    spelling: spelling.Spelling
    shape: Shape
    run: Handler
    offers: tuple[str, ...]
    runs_others: bool
    slow: bool

    @property
    def name(self) -> str:
        return self.shape.name

    @property
    def help(self) -> Help:
        """The handler's docstring: the usage, paragraphs of text, then an example."""
        usage, *text, example = (inspect.getdoc(self.run) or "\n\n").split("\n\n")
        return Help(usage, "\n\n".join(" ".join(paragraph.split()) for paragraph in text), example)


DIRECTIVES: dict[str, Directive] = {}
TOPICS: dict[str, list[str]] = {}
"""Each heading of the manual, with the modules whose directives stand under it."""


def add_topic(heading: str, modules: list[str]) -> None:
    TOPICS[heading] = modules
    for module in modules:
        import_module(module)


def directive(
    name: str,
    form: str = "items",
    *,
    closes: Literal["open", "fixed", "prompt", "line"] = "open",
    options: str = "",
    first_options: str = "",
    offers: str = "vectors",
    ours: bool = False,
    runs_others: bool = False,
    slow: bool = False,
) -> Callable[[Handler], Handler]:
    """The capitals of `name` are its shortest form, and `form` names a rule of grammar/directives.lark.

    `ours` marks one that GLIM did not have. One that `runs_others` is not undone by a fault: the directive
    at fault is. It reads any argument that could assign in a transaction of its own. A `slow` one shows
    progress.
    """

    def register(handler: Handler) -> Handler:
        spelt = spelling.Spelling(name.upper(), name.rstrip("abcdefghijklmnopqrstuvwxyz"), not ours)
        shape = Shape(name.upper(), form, closes, tuple(options.split()), tuple(first_options.split()))
        DIRECTIVES[name.upper()] = Directive(spelt, shape, handler, tuple(offers.split()), runs_others, slow)
        return handler

    return register


@lru_cache(maxsize=1024)
def lookup(word: str) -> Directive:
    """`word` is in upper case, without its $. $CO is no comment, lest a mistyped $CONTRAST pass unheard."""
    word = "COMMENT" if word == "C" else word
    return DIRECTIVES[spelling.resolve(word, (known.spelling for known in DIRECTIVES.values()))]
