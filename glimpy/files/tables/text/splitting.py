"""Cuts text into rows of cells. This is the definition of a row, which the bulk reader must agree with."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import cache

from glimpy.files.tables.grids import Column, Row
from glimpy.files.tables.layout import Origin
from glimpy.numeric.support.arrays import Ints

Body = tuple[Callable[[list[int]], Sequence[Column]], Sequence[int] | Ints, list[tuple[int, str]]]
"""The columns at some places, the rows' lines, and each cell that spans lines, with its row's line."""

WIDE_GAPS = "  "
NO_SEPARATOR = "\n"
_QUOTED_WORD = r'"((?:""|\\"|[^"])*)"(?![^ \t])'
WORDS = {
    " ": re.compile(rf"{_QUOTED_WORD}|([^ \t]+)"),
    WIDE_GAPS: re.compile(rf"{_QUOTED_WORD}|([^ \t]+(?: [^ \t]+)*)"),
}
_RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|: \t]*")


def _word(match: re.Match[str]) -> str:
    """R puts a backslash before a quotation mark, where others double it."""
    return match[2] or re.sub(r'["\\]"', '"', match[1])


@cache
def _field(separator: str) -> re.Pattern[str]:
    ends = re.escape(separator) + r"\n"
    return re.compile(rf' *+"((?:[^"]++|"")*+)" *+(?![^{ends}])|([^{ends}]*+)')


def rows(text: str, separator: str, line: int = 1, origin: Origin | None = None) -> Iterator[Row]:
    """`line` is that of the text's start. With an `origin`, a field that opens a quote must close it."""
    start = 0
    while start < len(text):
        end = text.find("\n", start)
        end = len(text) if end < 0 else end
        whole = text[start:end]
        if (separator in WORDS or separator == "|") and _RULE.fullmatch(whole):
            cells = []
        elif separator in WORDS:
            cells = [_word(match) for match in WORDS[separator].finditer(whole)]
        elif '"' in whole:
            cells, end = _quoted_row(text, start, separator, line, origin)
        else:
            cells = whole.split(separator)
        yield Row(line, cells)
        line, start = line + 1 + text.count("\n", start, end), end + 1


def _quoted_row(text: str, start: int, separator: str, line: int, origin: Origin | None) -> tuple[list[str], int]:
    cells, at, field = [], start, _field(separator)
    while match := field.match(text, at):
        if match[1] is None and origin and match[2].lstrip(" ").startswith('"'):
            hint = 'Within quotes, write "" for a quotation mark.'
            line += text.count("\n", start, at)
            raise origin.fault(line, "a quotation mark here is not closed properly", hint, match[2].strip())
        cells.append(match[2] if match[1] is None else match[1].replace('""', '"'))
        at = match.end() + 1
        if text[at - 1 : at] in ("\n", ""):
            break
    return cells, at - 1


def placed(row: Row, text: str, spans: Sequence[tuple[int, int]]) -> Row:
    """Fills in the blank cells of an aligned table's row, if each word lies under just one heading."""
    if len(row.cells) in (0, len(spans)) or WIDE_GAPS not in text:
        return row
    for gaps in (WIDE_GAPS, " "):
        words = list(WORDS[gaps].finditer(text))
        under = [
            [i for i, (start, end) in enumerate(spans) if word.start() < end and word.end() > start] for word in words
        ]
        if all(len(places) == 1 for places in under) and len({places[0] for places in under}) == len(words):
            cells = {places[0]: _word(word) for places, word in zip(under, words)}
            return row._replace(cells=[cells.get(i, "") for i in range(len(spans))])
    return row
