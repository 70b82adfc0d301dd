"""What a document holds, in order: the author's prose, the results, and their captions and numbers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.token import Token

from glimpy.formatting import degrees, significant
from glimpy.render import text
from glimpy.render.cells import printable
from glimpy.render.documents.standalone import Namer, for_reader
from glimpy.results import Figure, FitSummary, Result, Table, Text

MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable(["table", "strikethrough"]).disable("image")
"""A document needs no other file, so it takes no images."""
DEFAULT_TITLE = "glimpy report"
_CAPTION = re.compile(r"(Table|Figure)(?::| (\w{0,2}\d+\w?)[.:](?=\s))\s*")
_HOUSEKEEPING = frozenset(
    {"command", "cycle", "note", "saved", "environment", "cluster"}
    | {"import", "attach", "sample", "keep", "join", "append", "stack", "unstack"}
)
"""The kinds of result that tell of the session, and have no place in a paper."""


class Prose(NamedTuple):
    """One block of Markdown, such as a heading, a paragraph or a list."""

    tokens: list[Token]


@dataclass
class Exhibit:
    """A table or figure, with a `number` such as "Table 2" and a `caption` in Markdown, if it has them."""

    result: Table | Figure
    number: str = ""
    caption: str = ""

    @property
    def noun(self) -> str:
        return "Table" if isinstance(self.result, Table) else "Figure"


Block = Prose | Exhibit | Result


class Document(NamedTuple):
    """`is_transcript` says that it has the directives."""

    title: str
    blocks: Sequence[Block]
    is_transcript: bool = False


def _prose(markdown: str) -> Iterator[Prose]:
    tokens: list[Token] = []
    for token in MARKDOWN.parse(printable(markdown, "\n\t")):
        tokens.append(token)
        if token.level == 0 and token.nesting <= 0:
            yield Prose(tokens)
            tokens = []


def _blocks(results: Iterable[Result]) -> Iterator[Block]:
    """Neighbouring lines of prose are read together, and neighbouring directives are shown together."""
    for kind, run in groupby(results, lambda result: result.kind):
        if kind == "prose":
            yield from _prose("\n".join(map(text.render, run)))
        elif kind == "command":
            yield Text("\n".join(map(text.render, run)), kind)
        else:
            yield from (Exhibit(result) if isinstance(result, Table | Figure) else result for result in run)


def _caption_in(block: Block) -> re.Match[str] | None:
    if isinstance(block, Prose) and block.tokens[0].type == "paragraph_open":
        return _CAPTION.match(block.tokens[1].content)
    return None


def _first_exhibit(blocks: Iterable[Block], noun: str) -> Exhibit | None:
    """The first table or figure, unless it has a caption or another caption comes before it."""
    for block in blocks:
        if isinstance(block, Exhibit) and block.noun == noun:
            return None if block.number or block.caption else block
        if (caption := _caption_in(block)) and caption[1] == noun:
            break
    return None


def _with_captions_placed(blocks: list[Block]) -> list[Block]:
    """A caption is for the next table or figure, or failing that for the one before. One for neither stays as text."""
    kept: list[Block] = []
    for place, block in enumerate(blocks):
        if caption := _caption_in(block):
            noun = caption[1]
            if exhibit := _first_exhibit(blocks[place + 1 :], noun) or _first_exhibit(reversed(kept), noun):
                exhibit.number = f"{noun} {caption[2]}" if caption[2] else noun
                exhibit.caption = caption.string[caption.end() :]
                continue
        kept.append(block)
    return kept


def _number(exhibits: list[Exhibit], numbers_all: bool) -> None:
    """Once the author has captioned some, only those are counted, so that the numbers in the text stay right."""
    captioned, counts = {exhibit.noun for exhibit in exhibits if exhibit.number}, Counter[str]()
    for exhibit in exhibits:
        noun, result = exhibit.noun, exhibit.result
        is_scalar = isinstance(result, Table) and result.kind == "values" and len(result) == 1
        if exhibit.number or (numbers_all and noun not in captioned and not is_scalar):
            given = exhibit.number.removeprefix(noun).strip()
            counts[noun] = int(given) if given.isdecimal() else counts[noun] + (not given)
            exhibit.number = f"{noun} {given or counts[noun]}"


def _for_paper(exhibit: Exhibit, name: Namer) -> None:
    """Under the author's caption, a table's own title becomes its first note."""
    if isinstance(exhibit.result, Table):
        table = for_reader(exhibit.result, name)
        title = table.title[:1].upper() + table.title[1:] if table.title.partition(" ")[0].islower() else table.title
        if exhibit.caption:
            exhibit.result = replace(table, title="", notes=[*[title] * bool(title), *table.notes])
        else:
            exhibit.result = replace(table, title=title)


def _in_words(result: Result) -> Result:
    """A fit's summary becomes a sentence, as does a line of $PRINT that is not set out in columns."""
    if isinstance(result, FitSummary):
        name, divisor = ("scaled deviance", result.scale) if result.scaled else ("deviance", 1.0)
        facts = [f"{name} {significant(result.deviance / divisor, result.digits + 1)} on {degrees(result.df)} d.f."]
        shapes = (("k", result.theta), ("power", result.power))
        facts += [f"{own} {significant(value, result.digits)}" for own, value in shapes if value is not None]
        return Text(f"Model fit: {', '.join(facts).removesuffix('.')}.", "sentence")
    if isinstance(result, Text) and result.kind == "text" and not re.search(r"\n|\t|  ", result.text.strip()):
        return Text(result.text.strip(), "sentence")
    return result


def _own_title(blocks: list[Block]) -> str:
    """Takes out and gives the heading with which the prose opens, if it is the only one of the first rank."""
    prose = [block for block in blocks if isinstance(block, Prose)]
    if [block.tokens[0].tag == "h1" for block in prose] != [True] + [False] * (len(prose) - 1):
        return ""
    blocks[:] = [block for block in blocks if block is not prose[0]]
    return plain_text(prose[0].tokens[1])


def plain_text(inline: Token) -> str:
    return "".join(" " if child.type.endswith("break") else child.content for child in inline.children or ())


def report(results: Sequence[Result], title: str, has_code: bool, name: Namer) -> Document:
    """With the directives, tables are as they were shown, unless they have captions."""
    blocks = list(_blocks(results))
    if not has_code:
        blocks = [_in_words(own) if isinstance(own, Result) else own for own in blocks]
        blocks = [own for own in blocks if _kind(own) not in _HOUSEKEEPING]
    blocks = _with_captions_placed(blocks)
    exhibits = [block for block in blocks if isinstance(block, Exhibit)]
    _number(exhibits, numbers_all=not has_code)
    for exhibit in exhibits:
        if exhibit.number or not has_code:
            _for_paper(exhibit, name)
    title = printable(title) or _own_title(blocks) or DEFAULT_TITLE * has_code
    return Document(title, blocks, has_code)


def _kind(block: Block) -> str:
    return block.result.kind if isinstance(block, Exhibit) else block.kind if isinstance(block, Result) else "prose"


def description(figure: Figure) -> str:
    """For a reader who cannot see it."""
    return printable("; ".join(f"{panel.y_label} against {panel.x_label}" for panel in figure.panels))
