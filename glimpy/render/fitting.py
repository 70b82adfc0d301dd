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
_LABEL_SHARES = 0.4, 0.25, 0.15
"""The shares of the room that a column of text may keep: when it is folded a little, when it is folded tightly, and
when that is all that saves the table from being split."""
_ALL_LABELS_SHARE = 0.6
"""What the columns that are repeated in each pane may take between them."""
_HANG = 0.5
"""The later lines of a folded label are set in by this share of an indent."""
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


def _has_folded_estimate(pane: Pane, row: int, page: Page) -> bool:
    columns = zip(pane.cells.styles, pane.cells.columns, pane.widths)
    return any(style == "formatted" and page.measure(texts[row]) > room for style, texts, room in columns)


def cell_lines(pane: Pane, row: int, column: int, page: Page) -> list[str]:
    """A label that is folded leaves room for its later lines to hang. If one estimate must have its limits beneath it,
    so do all that stand beside it."""
    cells = pane.cells
    text, style = cells.columns[column][row], cells.styles[column]
    room = pane.widths[column] - page.indent * cells.is_indented(row, column)
    if style == "text" and page.measure(text) > room:
        return folded(text, room - page.indent * _HANG, page.measure)
    if style == "formatted" and _has_folded_estimate(pane, row, page):
        return [line for part in estimate_and_limits(text) for line in folded(part, room, page.measure)]
    return [text]


class _Widths(NamedTuple):
    """What a column needs: with nothing folded; with headings and long labels folded; with labels folded tightly; with
    limits under their estimates too; and with labels hardly wider than their longest word."""

    whole: float
    easy: float
    labels_tight: float
    tight: float
    cramped: float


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
    label_share = _ALL_LABELS_SHARE / len(cells.labels)
    easy_most, tight_most, cramped_most = (page.room * min(own, label_share) for own in _LABEL_SHARES)
    easy = tight = body
    if style == "text":
        easy, tight = min(body, easy_most), min(body, tight_most)
    elif style == "formatted":
        parts = (part for text in set(texts) for part in estimate_and_limits(text))
        tight = min(max(map(measure, parts), default=0), page.room * _LABEL_SHARES[0])
    heading = cells.headings[column]
    unbroken = [*heading.split(), *estimate_and_limits(heading)[1:], *cells.spanners[column].split(), ""]
    longest_word = max(map(measure, unbroken))
    is_short = measure(heading) <= _HEADING_LINES * easy_most
    tight = max(tight, min(longest_word, tight_most))
    easy = max(easy, tight, min(_heading_width(heading, measure, _HEADING_LINES), easy_most) if is_short else easy_most)
    span = next((columns for _, columns in cells.spans() if column in columns), range(1))
    whole = max(body, easy, measure(heading), measure(cells.spanners[column]) * (len(span) == 1))
    if style != "text":
        return _Widths(whole, easy, easy, tight, tight)
    words = (measure(word) + page.indent * (is_level + _HANG) for text, is_level in indented for word in text.split())
    return _Widths(whole, easy, tight, tight, min(tight, max(cramped_most, longest_word, *words)))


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
    columns under one spanning heading stay together if they can. The panes of a table for a paper are made as nearly
    equal as they can be, so that its last column is not left alone."""

    def across(columns: list[int]) -> float:
        return sum(widths[column] for column in (*cells.labels, *columns))

    others = [column for column in range(len(widths)) if column not in cells.labels]
    blocks: list[list[int]] = []
    for spanner, run in groupby(others, cells.spanners.__getitem__):
        columns = list(run)
        blocks += [columns] if spanner and across(columns) <= room else [[column] for column in columns]

    def packed(most: float) -> list[list[int]]:
        panes: list[list[int]] = [[]]
        for block in blocks:
            if panes[-1] and across(panes[-1] + block) > most:
                panes.append([])
            panes[-1] += block
        return panes

    found = packed(room)
    if cells.is_for_paper and len(found) > 1:
        narrower = (packed(room * percent / 100) for percent in range(1, 100))
        found = next((panes for panes in narrower if len(panes) == len(found)), found)
    return [sorted(cells.labels + columns) for columns in found]


def fitted(cells: Grid, pages: Sequence[Page]) -> tuple[Page, list[Pane]]:
    """`pages` are the same page in ever smaller type. Gives the first on which the table fits with each estimate on
    one line, or else the last, on which it is folded tightly or, failing that, split."""
    for page in pages:
        needs = [_widths(cells, column, page) for column in range(len(cells.columns))]
        if sum((own.easy if page is pages[0] else own.labels_tight) + page.gap for own in needs) <= page.room:
            break

    def fits(widths: list[float]) -> bool:
        return sum(widths) + page.gap * len(widths) <= page.room

    def pane(chosen: list[int]) -> Pane:
        own, part = [needs[column] for column in chosen], cells.only(chosen)
        _whole, *choices = map(list, zip(*own))
        least = next((widths for widths in choices if fits(widths)), choices[-1])
        return Pane(part, _with_slack_shared(part, least, own, page))

    if fits([own.cramped for own in needs]):
        return page, [pane(list(range(len(needs))))]
    return page, list(map(pane, split(cells, [own.tight + page.gap for own in needs], page.room)))
