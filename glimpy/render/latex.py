"""Tables in LaTeX that need no package, and fit the page of its article class."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from glimpy.render.cells import grid, printable
from glimpy.render.padding import aligned
from glimpy.results import Table

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau upsilon "
_GREEK += "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = "leq geq neq approx infty surd sum partial in leftrightarrow Rightarrow equiv sim"
_MATHEMATICS = {
    **{letter: "\\" + name for letter, name in zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split())},
    **{symbol: "\\" + name for symbol, name in zip("≤≥≠≈∞√∑∂∈↔⇒≡∼", _SYMBOLS.split())},
    **{raised: f"^{digit}" for raised, digit in zip("⁰⁴⁵⁶⁷⁸⁹⁺⁻", "0456789+-")},
    **{lowered: f"_{digit}" for lowered, digit in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789")},
    "−": "-",
    "′": "'",
}
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${command}$" for character, command in _MATHEMATICS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο\u2009\u202f", "ABEZHIKMNOPTXo~~")),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_KNOWN_SIGNS = "\xa0¡¢£¤¥§©ª¬®°±²³µ¶·¹º¼½¾¿×÷ÆæØøßŒœŁłı–—‘’“”†‡•…‰€™←→↑↓"
_KNOWN_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0326\u0327"
"""pdflatex sets these signs, and the Latin letters that have one of these accents, by itself."""
_LAST_KNOWN_LETTER = "ž"
_NUMBER = re.compile(r"(<?[-+]?)(?:inf|([0-9.]+)(?:e([-+][0-9]+))?)")

_PAGE_POINTS, _PAGE_LINES = 345, 40
"""The width of the text, and the lines of a table that leave room for its caption."""
_WIDEST_TEXT = 150
"""In points. A wider column of text is wrapped."""
_NOTE_LINE = 70
"""The characters in a line of a note, at the least."""


class _Size(NamedTuple):
    """Commands that set the size of type, its `scale` against 10 points, and the points in a `gap` between columns."""

    commands: tuple[str, ...]
    scale: float
    gap: float


_NORMAL, _SMALL = _Size((), 1, 12), _Size((r"\footnotesize\setlength{\tabcolsep}{3pt}",), 0.85, 6)


class _Column(NamedTuple):
    """The first of the `cells` is the heading. `points` is the width at the normal size."""

    cells: list[str]
    is_text: bool
    points: float
    lines: list[int]

    @property
    def is_wrapped(self) -> bool:
        return max(self.lines) > 1


def _escaped(words: str) -> str:
    """Two hyphens would join as a dash."""
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(own, own) for own in unicodedata.normalize("NFC", words)))


def _number(words: str) -> str:
    if not (match := _NUMBER.fullmatch(words)):
        return _escaped(words)
    sign, digits, exponent = match.groups()
    power = rf" \times 10^{{{int(exponent)}}}" if exponent else ""
    return "$" + sign + (digits or r"\infty") + power + "$"


def _points(words: str, is_text: bool) -> float:
    """About the width of these words in Computer Modern, and seldom less."""
    widths = ((".,:;'il ", 3.4), ("()fjrstI", 4), ("0123456789aceoz", 5), ("mwMW%@", 10.3))
    each = (next((w for own, w in widths if c in own), 5.6 if "a" <= c <= "z" else 7.8) for c in words)
    has_power = not is_text and (match := _NUMBER.fullmatch(words)) is not None and match[3] is not None
    return sum(each) + 12 * has_power


def _column(heading: str, values: Sequence[str], is_text: bool) -> _Column:
    cells = [_escaped(heading), *map(_escaped if is_text else _number, values)]
    points = [_points(heading, True), *(_points(value, is_text) for value in values)]
    if max(points) <= _WIDEST_TEXT:
        return _Column(cells, is_text, max(points), [1] * len(cells))
    # A label such as A(1).B(2) has no spaces at which to break, and a broken line is never full.
    cells = [re.sub(r"\)\.|\\_", r"\g<0>\\allowbreak{}", cell) for cell in cells]
    lines = [1 if own <= _WIDEST_TEXT else math.ceil(1.5 * own / _WIDEST_TEXT) for own in points]
    return _Column(cells, is_text, _WIDEST_TEXT, lines)


def _fit(columns: Sequence[_Column], size: _Size) -> bool:
    return sum(own.points * (1 if own.is_wrapped else size.scale) + size.gap for own in columns) <= _PAGE_POINTS


def _side_by_side(columns: list[_Column], size: _Size) -> list[list[_Column]]:
    """The columns in sets that fit across the page. The first, which labels the rows, is in each."""
    sets = [columns[:2]]
    for column in columns[2:]:
        if _fit([*sets[-1], column], size):
            sets[-1].append(column)
        else:
            sets.append([columns[0], column])
    return sets


def _tabulars(columns: list[_Column], room: int) -> Iterator[list[str]]:
    """One for each page, of at most `room` lines."""
    head, *body = (
        " & ".join(row) + r" \\" for row in aligned([c.cells for c in columns], [c.is_text for c in columns])
    )
    head_lines, *lines = map(max, zip(*(column.lines for column in columns)))
    pages, used = [list[str]()], head_lines
    for row, height in zip(body, lines):
        if pages[-1] and used + height > room:
            pages.append([])
            used = head_lines
        pages[-1].append(row)
        used += height
    sides = "".join(f"p{{{_WIDEST_TEXT}pt}}" if c.is_wrapped else "l" if c.is_text else "r" for c in columns)
    for page in pages:
        yield [rf"\begin{{tabular}}{{{sides}}}", r"\hline", head, r"\hline", *page, r"\hline", r"\end{tabular}"]


def written(table: Table) -> str:
    """One that is too wide is set smaller, then continued in further tables, as is one that is too long."""
    cells = grid(table)
    columns = list(map(_column, cells.headings, cells.columns, cells.is_text))
    size = _NORMAL if _fit(columns, _NORMAL) else _SMALL
    room = max(_PAGE_LINES - sum(math.ceil(len(note) / _NOTE_LINE) for note in table.notes), _PAGE_LINES // 2)
    tabulars = [own for beside in _side_by_side(columns, size) for own in _tabulars(beside, room)]
    title = _escaped(printable(table.title or ""))
    notes = [rf"\par{{\footnotesize {_escaped(printable(note))}}}" for note in table.notes]
    lines: list[str] = []
    for number, tabular in enumerate(tabulars, 1):
        caption = [rf"\caption{{{title}}}"] * bool(title) if number == 1 else [rf"{title} (continued)\par\smallskip"]
        below = notes if number == len(tabulars) else []
        lines += [r"\begin{table}", r"\centering", *caption, *size.commands, *tabular, *below, r"\end{table}"]
        if number % 10 == 0:
            # LaTeX can keep only so many tables waiting for a page.
            lines.append(r"\clearpage")
    return "\n".join(lines)


def _is_known(character: str) -> bool:
    letter, *accents = list(unicodedata.normalize("NFD", character))
    is_accented = letter.isascii() and len(accents) == 1 and accents[0] in _KNOWN_ACCENTS
    return character.isascii() or character in _KNOWN_SIGNS or (is_accented and character <= _LAST_KNOWN_LETTER)


def needs(source: str) -> list[str]:
    """A note, if there are characters that pdflatex cannot set by itself."""
    if not (unknown := [character for character in dict.fromkeys(source) if not _is_known(character)]):
        return []
    shown = " ".join(unknown[:8]) + " ..." * (len(unknown) > 8)
    return [
        f"pdflatex may stop at {shown}: use XeLaTeX or LuaLaTeX, with the package fontspec and a font that has them"
    ]
