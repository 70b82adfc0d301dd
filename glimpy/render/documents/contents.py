"""What a document holds, in order: the author's prose, the results, and their captions and numbers."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from markdown_it import MarkdownIt
from markdown_it.token import Token

from glimpy.formatting import counted, degrees, quoted, significant
from glimpy.render import text
from glimpy.render.cells import Grid, grid, printable
from glimpy.render.documents.standalone import Namer, for_reader, has_paper_form
from glimpy.results import Figure, FitSummary, Notice, Result, Table, Text

MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable(["table", "strikethrough"]).disable("image")
"""A document needs no other file, so it takes no images."""
DEFAULT_TITLE = "glimpy report"
_CAPTION = re.compile(r"(Table|Figure)(?::| (\w{0,2}\d+\w?)[.:](?=\s))\s*")
_CAPTION_LINE = re.compile(r"^(?=(?:Table|Figure)(?: \w+)?:)", re.MULTILINE)
_OPENING_WORD = re.compile(r"(a|[a-z]{2}[a-z-]*)([ ,:]|$)")
MOST_ROWS = 600
"""Of a table with no caption, in a report or a notebook."""
_LONGEST_LIFE_TABLE = 40
"""In a paper, the picture of a survival curve stands for a longer table of it."""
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
    """A table or figure, with a `number` such as "Table 2" and a `caption` in Markdown, if it has them.

    `is_chosen` says that the author captioned it and left the numbering to us.
    """

    result: Table | Figure
    number: str = ""
    caption: str = ""
    most_rows: int | None = None
    is_chosen: bool = False

    def cells(self) -> Grid:
        assert isinstance(self.result, Table)
        cells = grid(self.result, self.most_rows)
        return cells._replace(notes=[f"{cells.omitted:,} rows are not shown"] * bool(cells.omitted) + cells.notes)

    @property
    def noun(self) -> str:
        return "Table" if isinstance(self.result, Table) else "Figure"


Block = Prose | Exhibit | Result


class Document(NamedTuple):
    """`is_transcript` says that it has the directives. The `remarks` are for its author, and are no part of it."""

    title: str
    blocks: Sequence[Block]
    is_transcript: bool = False
    remarks: Sequence[str] = ()


def _prose(markdown: str) -> Iterator[Prose]:
    """A caption starts a paragraph, with or without an empty line before it."""
    tokens: list[Token] = []
    for token in MARKDOWN.parse(_CAPTION_LINE.sub("\n", printable(markdown, "\n\t"))):
        tokens.append(token)
        if token.level == 0 and token.nesting <= 0:
            yield Prose(tokens)
            tokens = []


def block_of(result: Result) -> Block:
    return Exhibit(result, most_rows=MOST_ROWS) if isinstance(result, Table | Figure) else result


def _blocks(results: Iterable[Result]) -> Iterator[Block]:
    """Neighbouring lines of prose are read together, and neighbouring directives are shown together."""
    for kind, run in groupby(results, lambda result: result.kind):
        if kind == "prose":
            yield from _prose("\n".join(map(text.render, run)))
        elif kind == "command":
            yield Text("\n".join(map(text.render, run)), kind)
        else:
            yield from map(block_of, run)


def _caption_in(block: Block) -> re.Match[str] | None:
    if isinstance(block, Prose) and block.tokens[0].type == "paragraph_open":
        return _CAPTION.match(block.tokens[1].content)
    return None


def _with_captions_placed(blocks: list[Block]) -> list[Block]:
    """Each table or figure takes the first caption of its kind that is waiting. One that none takes stays as text."""
    waiting = {noun: deque[tuple[int, re.Match[str]]]() for noun in ("Table", "Figure")}
    taken, counts = set(), Counter[str]()
    for place, block in enumerate(blocks):
        if caption := _caption_in(block):
            waiting[caption[1]].append((place, caption))
        elif isinstance(block, Exhibit) and waiting[noun := block.noun]:
            source, caption = waiting[noun].popleft()
            given = caption[2] or ""
            counts[noun] = int(given) if given.isdecimal() else counts[noun] + (not given)
            block.number, block.caption = f"{noun} {given or counts[noun]}", caption.string[caption.end() :]
            block.most_rows, block.is_chosen = None, not given
            taken.add(source)
    return [block for place, block in enumerate(blocks) if place not in taken]


def _as_paper(blocks: list[Block]) -> tuple[list[Block], list[str]]:
    """Where some tables, or figures, are chosen, the others are left out. Where none has a caption, all are numbered.
    A warning is given only once. Also gives remarks on what was left out."""
    captioned = [block for block in blocks if isinstance(block, Exhibit) and block.number]
    chosen, counted_by_author = {own.noun for own in captioned if own.is_chosen}, {own.noun for own in captioned}
    kept, numbered, left_out = list[Block](), Counter[str](), Counter[str]()
    warned = set[str]()
    for block in blocks:
        if isinstance(block, Notice):
            if block.message in warned:
                continue
            warned.add(block.message)
        if isinstance(block, Exhibit) and not block.number:
            kind, rows = block.result.kind, len(block.result) if isinstance(block.result, Table) else 0
            if block.noun in chosen or (kind == "survival" and rows > _LONGEST_LIFE_TABLE):
                left_out[block.noun.lower()] += 1
                continue
            if (kind, rows) != ("values", 1) and block.noun not in counted_by_author:
                numbered[block.noun] += 1
                block.number = f"{block.noun} {numbered[block.noun]}"
        if not (isinstance(block, FitSummary) and "Table" in chosen):
            kept.append(_in_words(block) if isinstance(block, Result) else block)
    counts = " and ".join(counted(count, noun) for noun, count in left_out.items())
    return kept, [f"left out {counts} with no caption"] * bool(left_out)


def _words(title: str) -> set[str]:
    return set(re.findall(r"\w+", title.casefold()))


def _with_capital(words: str) -> str:
    """A symbol such as p, s.e. or log2(x) is left as it is."""
    return words[0].upper() + words[1:] if _OPENING_WORD.match(words) else words


def _as_sentence(note: str) -> str:
    return _with_capital(note) + "." * (not note.endswith("."))


def _for_paper(exhibit: Exhibit, name: Namer) -> None:
    """Under the author's caption, the title of a plain table becomes its first note, since its headings may not say
    what it holds; unless the caption has said it already."""
    if isinstance(exhibit.result, Table):
        table = for_reader(exhibit.result, name)
        adds_to_caption = not (has_paper_form(exhibit.result) or _words(table.title) <= _words(exhibit.caption))
        notes = [table.title, *table.notes] if exhibit.caption and adds_to_caption else table.notes
        title = "" if exhibit.caption else _with_capital(table.title)
        exhibit.result = replace(table, title=title, notes=[_as_sentence(note) for note in notes])


def _in_words(result: Result) -> Result:
    """A fit's summary becomes a sentence, as does a line of $PRINT that is not set out in columns."""
    if isinstance(result, FitSummary):
        name, divisor = ("scaled deviance", result.scale) if result.scaled else ("deviance", 1.0)
        facts = [f"{name} {significant(result.deviance / divisor, result.digits + 1)} on {degrees(result.df)} d.f."]
        if result.imputations:
            facts = [f"pooled over {result.imputations} imputations of {result.units} units"]
        shapes = (("k", result.theta), ("power", result.power))
        facts += [f"{own} {significant(value, result.digits)}" for own, value in shapes if value is not None]
        return Text(f"Model fit: {', '.join(facts).removesuffix('.')}.", "sentence")
    if isinstance(result, Text) and result.kind == "text" and not re.search(r"\n|\t|  ", result.text.strip()):
        return Text(result.text.strip(), "sentence")
    return result


def _own_title(blocks: list[Block]) -> str:
    """Takes out and gives the heading with which the document opens, if it is the only one of the first rank."""
    headings = [block for block in blocks if isinstance(block, Prose) and block.tokens[0].tag == "h1"]
    if len(headings) != 1 or headings[0] is not blocks[0]:
        return ""
    del blocks[0]
    return printable(plain_text(headings[0].tokens[1]))


def plain_text(inline: Token) -> str:
    return "".join(" " if child.type.endswith("break") else child.content for child in inline.children or ())


def report(results: Sequence[Result], title: str, has_code: bool, name: Namer) -> Document:
    """With the directives, tables are as they were shown, unless they have captions."""
    blocks = _with_captions_placed(list(_blocks(own for own in results if has_code or own.kind not in _HOUSEKEEPING)))
    blocks, remarks = (blocks, []) if has_code else _as_paper(blocks)
    for block in blocks:
        if isinstance(block, Exhibit) and (block.number or not has_code):
            _for_paper(block, name)
        elif caption := _caption_in(block):
            remarks.append(f"no {caption[1].lower()} follows {quoted(caption.string)}, so it is set as text")
    title = printable(title) or _own_title(blocks) or DEFAULT_TITLE * has_code
    return Document(title, blocks, has_code, remarks)


def description(figure: Figure) -> str:
    """For a reader who cannot see it."""
    each = (
        f"forest plot: {own.x_label}" if own.forest else f"{own.y_label} against {own.x_label}" for own in figure.panels
    )
    return printable("; ".join(each))
