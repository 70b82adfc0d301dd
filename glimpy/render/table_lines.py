"""A table as lines of characters that fit a screen."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from glimpy.render.cells import Grid, width
from glimpy.render.fitting import Page, Pane, cell_lines, fitted, folded

_GAP, _INDENT = "  ", "  "
_NARROWEST = 20


class Line(NamedTuple):
    text: str
    is_heading: bool = False


def _padded(text: str, room: float, side: str) -> str:
    spare = max(int(room) - width(text), 0)
    before = {"left": 0, "centre": spare // 2, "right": spare}[side]
    return " " * before + text + " " * (spare - before)


def _side_by_side(cells: Sequence[Sequence[str]], widths: Sequence[float], sides: Sequence[str]) -> list[str]:
    """Each cell is a list of lines."""
    return [(" " + _GAP.join(map(_padded, line, widths, sides))).rstrip() for line in zip_longest(*cells, fillvalue="")]


def _heading_lines(headings: Sequence[str], widths: Sequence[float], sides: Sequence[str]) -> Iterator[Line]:
    """Headings of different heights end on the same line."""
    upside_down = [folded(heading, room, width)[::-1] for heading, room in zip(headings, widths)]
    return (Line(text, True) for text in reversed(_side_by_side(upside_down, widths, sides)))


def _pane_lines(pane: Pane, page: Page, rule: str) -> Iterator[Line]:
    pane = pane._replace(widths=[int(own) for own in pane.widths])
    cells, columns = pane.cells, range(len(pane.widths))
    sides = ["left" if is_text else "right" for is_text in cells.is_text]
    across = Line(" " + rule * int(pane.across(columns, page.gap)))
    if spans := cells.spans():
        widths, centred = [pane.across(own, page.gap) for _, own in spans], ["centre"] * len(spans)
        yield from _heading_lines([words for words, _ in spans], widths, centred)
        rules = [[rule * int(room) * bool(words)] for (words, _), room in zip(spans, widths)]
        yield from map(Line, _side_by_side(rules, widths, centred))
    if any(cells.headings):
        yield from _heading_lines(cells.headings, pane.widths, sides)
        yield across
    for row in range(len(cells.roles)):
        if cells.has_rule_above(row):
            yield across
        first, *others = (cell_lines(pane, row, column, page) for column in columns)
        indent, hang = _INDENT * cells.is_indented(row, 0), " " * cells.is_text[0]
        first = [indent + first[0], *(indent + hang + line for line in first[1:])]
        yield from map(Line, _side_by_side([first, *others], pane.widths, sides))


def fitted_lines(cells: Grid, columns: int, rule: str) -> Iterator[Line]:
    """`rule` is the character that rules are drawn with."""
    columns = max(columns, _NARROWEST)
    page, panes = fitted(cells, [Page(width, columns, len(_GAP), len(_INDENT))])
    yield from (Line(text, True) for text in folded(cells.title, columns, width) if text)
    for number, pane in enumerate(panes):
        if number:
            yield Line("")
        yield from _pane_lines(pane, page, rule)
    yield from (Line(text) for note in cells.notes for text in folded(note, columns, width))
