"""What could come next: a pure function of the text before the cursor and the workspace."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from glimpy import resources
from glimpy.directives.model.errors_and_links import response_words
from glimpy.faults import Fault
from glimpy.interpreter import glossary, manual
from glimpy.interpreter.registry import DIRECTIVES, Directive, lookup
from glimpy.language.parser import closing_bracket
from glimpy.values.functions import FUNCTIONS
from glimpy.values.vectors import Macro, Vector, kind_of
from glimpy.workspace import system_names
from glimpy.workspace.workspace import Workspace

TOKEN = re.compile(
    r"(?P<comment>![^\n]*)|(?P<string>'[^'\n]*'?)|(?P<directive>\$[A-Za-z]*)|(?P<repeat>:)|(?P<system>[%#]+\w*)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)|(?P<name>\w+)"
)


class Suggestion(NamedTuple):
    """`text` takes the place of the last `replaces` characters."""

    text: str
    replaces: int
    about: str = ""


class Context(NamedTuple):
    """The directive that the cursor is in, its text so far, and the token that the cursor touches."""

    directive: Directive | None
    body: str
    kind: str
    word: str


def context(text: str, open_directive: str | None) -> Context:
    directive = last = DIRECTIVES.get(open_directive or "")
    start, kind, word = 0, "", ""
    for token in TOKEN.finditer(text):
        if token.lastgroup in ("directive", "repeat"):
            directive, start = last if token[0] == ":" else None, token.end()
            with suppress(Fault):
                directive = last = lookup(token[0][1:].upper()) if len(token[0]) > 1 else directive
        if token.end() == len(text):
            kind, word = token.lastgroup or "", token[0]
    return Context(directive, text[start:], kind, word)


def _paths(typed: str) -> Iterator[Suggestion]:
    folder, begun = os.path.split(typed)
    with suppress(OSError, ValueError):
        for entry in sorted(os.scandir(os.path.expanduser(folder) or "."), key=lambda entry: entry.name.casefold()):
            if entry.name.casefold().startswith(begun.casefold()) and (begun or entry.name[0] != "."):
                yield Suggestion(entry.name.replace("'", "''") + ("/" if entry.is_dir() else "'"), len(begun))


def _in_string(place: Context, workspace: Workspace) -> Iterator[Suggestion]:
    typed, before = place.word[1:], place.body[: -len(place.word)]
    if place.directive and ("files" in place.directive.offers or re.search(r"(?i)file\s*=\s*$", before)):
        yield from _paths(typed)
    owner = re.search(r"(\w+)\s*(?:==|/=|=|\()\s*$", before)
    if place.directive and place.directive.name == "FACTOR":
        owner = re.search(r"([^\W\d]\w*)[\s\d]*(?:\([^()]*\)\s*)?\(((?:\s*'[^']*'\s*,?)*)\s*$", before)
    given = owner[2] if owner and owner.lastindex == 2 else ""
    vector = workspace.names.get(workspace.shortened(owner[1].upper())) if owner else None
    if isinstance(vector, Vector) and vector.factor:
        for label in vector.factor.labels[:500]:
            if label.casefold().startswith(typed.casefold()) and label.isprintable() and f"'{label}'" not in given:
                yield Suggestion(label.replace("'", "''") + "'", len(typed), "level")


def _candidates(place: Context, workspace: Workspace) -> Iterator[tuple[str, str]]:
    directive, names = place.directive, workspace.names
    if place.kind == "directive":
        yield from (
            (f"${known.name}", known.help.text.partition(". ")[0].partition(":")[0][:44])
            for known in DIRECTIVES.values()
        )
    elif place.word.startswith("#"):
        yield from ((f"#{key}", "macro") for key, value in names.items() if isinstance(value, Macro))
    elif directive and "topics" in directive.offers:
        words = (name.upper() for entry in glossary.entries() for name in entry.names if name.isalnum())
        yield from ((topic, "") for topic in dict.fromkeys([*manual.topics(), *words]))
    elif place.word.startswith("%"):
        yield from ((f"{key}(", function.meaning) for key, function in FUNCTIONS.items())
        yield from ((key, name.meaning) for key, name in system_names.NAMES.items())
    elif (
        directive
        and directive.shape.options
        and place.body.lstrip().startswith("(")
        and closing_bracket(place.body) is None
    ):
        yield from ((option, "option") for option in directive.shape.options)
    elif directive and "library" in directive.offers and "%PLC" in place.body.upper():
        yield from ((name.upper(), resources.headline(path)) for name, path in resources.scripts("macros").items())
    elif directive:
        offers, is_first = directive.offers, not place.body[: len(place.body) - len(place.word)].strip()
        if "responses" in offers:
            offers += tuple(response_words())
        if directive.shape.form in ("word_expression", "word_formula"):
            offers = tuple(offer for offer in offers if offer.isupper() == is_first)
        elif is_first and offers[:1] == ("macros",):
            offers = offers[:1]
        yield from ((offer, "") for offer in offers if offer.isupper())
        yield from ((key, "fit") for key in workspace.state.stored if "fits" in offers)
        for key, value in names.items():
            wanted = "macros" if isinstance(value, Macro) else "vectors"
            if key[0] != "%" and (
                wanted in offers or ("factors" in offers and isinstance(value, Vector) and value.factor)
            ):
                yield key, kind_of(value).split()[1]


def suggest(text: str, open_directive: str | None, workspace: Workspace) -> list[Suggestion]:
    """In the letter case that is being typed."""
    place = context(text, open_directive)
    if place.kind == "string":
        return list(_in_string(place, workspace)) if len(place.word) == 1 or not place.word.endswith("'") else []
    if place.kind in ("comment", "number"):
        return []
    word = "" if place.kind == "repeat" else place.word
    begun = [(name, about) for name, about in _candidates(place, workspace) if name.startswith(word.upper())]
    return [
        Suggestion(name if word.isupper() else name.lower(), len(word), about)
        for name, about in sorted(begun, key=lambda pair: bool(pair[1]))
    ]
