"""Fits a table across a screen or a page: first by folding its text, and then by splitting it into panes.

A number is never folded or cut short, since it would then be a wrong one.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from glimpy.render.cells import Grid

Measure = Callable[[str], float]
_HEADING_LINES = 2
_LABEL_SHARES = 0.4, 0.25
"""The shares of the room that a column of text may keep, when it is folded a little and when it is folded tightly."""
_ALL_LABELS_SHARE = 0.6
"""What the columns that are repeated in each pane may take between them."""
_AFTER_A_JOINT = re.compile(r"(?<=\)\.)|(?<=[_/])")
"""Where a label such as A(1).B(2), which has no spaces, may be folded."""


class Page(NamedTuple):
    """The `room` across, the `gap` that each column needs beside it and the `indent` of a level, in the unit that
    `measure` gives for a text."""

    measure: Measure
    room: float
    gap: float
    indent: float


class Pane(NamedTuple):
    """Some columns of a table, with the width that each is given."""

    cells: Grid
    widths: list[float]

    def across(self, columns: range, gap: float) -> float:
        return sum(self.widths[column] + gap for column in columns) - gap


def _pieces(word: str, room: float, measure: Measure) -> Iterator[str]:
    """A word that is too long for a line comes apart at its joints, or failing that anywhere."""
    for part in [word] if measure(word) <= room else _AFTER_A_JOINT.split(word):
        yield from [part] if measure(part) <= room else part


def folded(text: str, room: float, measure: Measure) -> list[str]:
    """The lines of a label, heading or note. What is in brackets at its end stays together if it can."""
    for parts in ([text], estimate_and_limits(text)):
        if all(measure(part) <= room for part in parts):
            return parts
    lines = [""]
    for word in text.split(" "):
        for place, piece in enumerate(_pieces(word, room, measure)):
            longer = lines[-1] + " " * (place == 0 and bool(lines[-1])) + piece
            if lines[-1] and measure(longer) > room:
                lines.append(piece)
            else:
                lines[-1] = longer
    return lines


def estimate_and_limits(text: str) -> list[str]:
    """The parts of a formatted cell, between which alone it may be folded."""
    return re.split(r" (?=[(\[])", text, maxsplit=1)


def cell_lines(pane: Pane, row: int, column: int, page: Page) -> list[str]:
    """A label that is folded leaves room for its later lines to hang by half an indent."""
    cells = pane.cells
    text, style = cells.columns[column][row], cells.styles[column]
    room = pane.widths[column] - page.indent * cells.is_indented(row, column)
    if style == "text" and page.measure(text) > room:
        return folded(text, room - page.indent / 2, page.measure)
    if style == "formatted" and page.measure(text) > room:
        return [line for part in estimate_and_limits(text) for line in folded(part, room, page.measure)]
    return [text]


class _Widths(NamedTuple):
    """What a column needs: with nothing folded; with headings and long labels folded; with labels folded tightly; and
    with limits under their estimates too."""

    whole: float
    easy: float
    labels_tight: float
    tight: float


def _heading_width(heading: str, measure: Measure, lines: int) -> float:
    """The least at which whole words fill no more than these lines."""
    words = heading.split(" ")
    longest = max(map(measure, words))
    runs = {measure(" ".join(words[start:end])) for start in range(len(words)) for end in range(len(words) + 1)}
    return min(run for run in runs if run >= longest and len(folded(heading, run, measure)) <= lines)


def _widths(cells: Grid, column: int, page: Page) -> _Widths:
    measure, texts, style = page.measure, cells.columns[column], cells.styles[column]
    indented = {(text, cells.is_indented(row, column)) for row, text in enumerate(texts)}
    body = max((measure(text) + page.indent * is_level for text, is_level in indented), default=0)
    easy_most, tight_most = (page.room * min(own, _ALL_LABELS_SHARE / len(cells.labels)) for own in _LABEL_SHARES)
    easy = tight = body
    if style == "text":
        easy, tight = min(body, easy_most), min(body, tight_most)
    elif style == "formatted":
        parts = (part for text in set(texts) for part in estimate_and_limits(text))
        tight = min(max(map(measure, parts), default=0), page.room * _LABEL_SHARES[0])
    heading = cells.headings[column]
    longest_word = max(map(measure, [*heading.split(), *cells.spanners[column].split(), ""]))
    is_short = measure(heading) <= _HEADING_LINES * easy_most
    tight = max(tight, min(longest_word, tight_most))
    easy = max(easy, tight, min(_heading_width(heading, measure, _HEADING_LINES), easy_most) if is_short else easy_most)
    span = next((columns for _, columns in cells.spans() if column in columns), range(1))
    whole = max(body, easy, measure(heading), measure(cells.spanners[column]) * (len(span) == 1))
    return _Widths(whole, easy, tight if style == "text" else easy, tight)


def _with_slack_shared(cells: Grid, least: list[float], needs: Sequence[_Widths], page: Page) -> list[float]:
    """Room to spare unfolds the labels first, and then the other columns if it is enough for them all."""
    widths = list(least)
    slack = max(page.room - sum(widths) - page.gap * len(widths), 0)
    labels = [column for column, is_text in enumerate(cells.is_text) if is_text]
    for column in sorted(labels, key=lambda own: needs[own].whole):
        given = min(needs[column].whole - widths[column], slack)
        widths[column] += given
        slack -= given
    if (wanted := sum(need.whole for need in needs) - sum(widths)) <= slack:
        widths, slack = [need.whole for need in needs], slack - wanted
    for words, columns in cells.spans():
        wanted = page.measure(words) - Pane(cells, widths).across(columns, page.gap)
        if 0 < wanted <= slack:
            widths[columns[0]] += wanted
            slack -= wanted
    return widths


def split(cells: Grid, widths: Sequence[float], room: float) -> list[list[int]]:
    """The columns of each pane, given widths that include their gaps. Every pane has those that name the rows, and
    columns under one spanning heading stay together if they can."""

    def fits(columns: list[int]) -> bool:
        return sum(widths[column] for column in (*cells.labels, *columns)) <= room

    others = [column for column in range(len(widths)) if column not in cells.labels]
    found: list[list[int]] = [[]]
    for spanner, run in groupby(others, cells.spanners.__getitem__):
        columns = list(run)
        for together in [columns] if spanner and fits(columns) else [[column] for column in columns]:
            if found[-1] and not fits(found[-1] + together):
                found.append([])
            found[-1] += together
    return [sorted(cells.labels + columns) for columns in found]


def fitted(cells: Grid, pages: Sequence[Page]) -> tuple[Page, list[Pane]]:
    """`pages` are the same page in ever smaller type. Gives the first on which the table fits with each estimate on
    one line, or else the last, on which it is folded tightly or split."""
    for page in pages:
        needs = [_widths(cells, column, page) for column in range(len(cells.columns))]
        if sum((own.easy if page is pages[0] else own.labels_tight) + page.gap for own in needs) <= page.room:
            break

    def pane(chosen: list[int]) -> Pane:
        own, part = [needs[column] for column in chosen], cells.only(chosen)
        choices = [need.easy for need in own], [need.labels_tight for need in own]
        fitting = (least for least in choices if sum(least) + page.gap * len(own) <= page.room)
        return Pane(part, _with_slack_shared(part, next(fitting, [need.tight for need in own]), own, page))

    return page, list(map(pane, split(cells, [own.tight + page.gap for own in needs], page.room)))
