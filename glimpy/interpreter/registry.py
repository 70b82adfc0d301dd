"""One registration gives a directive its spellings, its grammar, its help and its completion."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from itertools import chain
from typing import Literal, NamedTuple

from glimpy.faults import Fault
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


class Registry(Mapping[str, Directive]):
    """The directives by name. A module is imported when one of its directives is first used, so that a short program
    starts quickly. The `index` says beforehand how each is spelt and which module it is in.

    `topics` has each heading of the manual, with the modules whose directives stand under it.
    """

    def __init__(self) -> None:
        self.topics: dict[str, list[str]] = {}
        self.index: dict[spelling.Spelling, str] = {}
        self.registered: dict[str, Directive] = {}

    def _all(self) -> list[Directive]:
        """In the order of the manual, whichever were used first."""
        places = {module: place for place, module in enumerate(chain(*self.topics.values()))}
        for module in places:
            import_module(module)
        return sorted(self.registered.values(), key=lambda own: places.get(own.run.__module__, len(places)))

    def __iter__(self) -> Iterator[str]:
        return (own.name for own in self._all())

    def __len__(self) -> int:
        return len(self._all())

    def __getitem__(self, name: str) -> Directive:
        if name not in self.registered:
            self._all()
        return self.registered[name]

    def spelt(self, word: str) -> Directive:
        with suppress(Fault, KeyError, ModuleNotFoundError):
            name = spelling.resolve(word, {*self.index, *(own.spelling for own in list(self.registered.values()))})
            for module in (module for spelt, module in self.index.items() if spelt.name == name):
                import_module(module)
            return self.registered[name]
        # The index lacks a directive that has just been written.
        return self[spelling.resolve(word, (own.spelling for own in self._all()))]

    def read_index(self, text: str) -> None:
        for name, shortest, whose, module in (line.split() for line in text.splitlines() if line[0] != "#"):
            self.index[spelling.Spelling(name, shortest, whose == "GLIM")] = module

    def index_text(self) -> str:
        lines = ["# Each directive's name, shortest form, source and module. docs/make_reference.py writes this file."]
        for own in sorted(self._all(), key=lambda own: own.name):
            whose = "GLIM" if own.spelling.classic else "ours"
            lines.append(f"{own.name} {own.spelling.shortest} {whose} {own.run.__module__}")
        return "\n".join(lines) + "\n"


DIRECTIVES = Registry()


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
        DIRECTIVES.registered[name.upper()] = Directive(spelt, shape, handler, tuple(offers.split()), runs_others, slow)
        return handler

    return register


@lru_cache(maxsize=1024)
def lookup(word: str) -> Directive:
    """`word` is in upper case, without its $. $CO is no comment, lest a mistyped $CONTRAST pass unheard."""
    return DIRECTIVES.spelt("COMMENT" if word == "C" else word)
