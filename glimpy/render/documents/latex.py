"""Tables in LaTeX that need no package, and fit the page of its article class."""

from collections.abc import Iterator
from typing import NamedTuple

from glimpy.render.cells import Grid
from glimpy.render.documents.latex_text import escaped, points, stand_ins, unknown_characters, with_numbers
from glimpy.render.documents.padding import aligned
from glimpy.render.fitting import Page, Pane, cell_lines, fitted, folded

_TEXT_WIDTH, _TEXT_HEIGHT = 345, 520
"""In points: those of the article class at 10 points, the height less the rules and the space under a caption."""
_CAPTION_SCALE, _CAPTION_LEADING, _NOTE_LEADING = 1.2, 14.5, 10
_MOST_WAITING = 10
"""LaTeX can keep only so many tables waiting for a page."""
_HEAVY_RULE = r"\noalign{\hrule height 0.8pt\vskip 2pt}"
_LIGHT_RULE = r"\noalign{\vskip 1pt\hrule height 0.4pt\vskip 2pt}"


class _Type(NamedTuple):
    """A `size` of type with the `leading` of its lines, its `scale` across against 10 points, and a column's `gap`."""

    size: int
    leading: int
    scale: float
    gap: int

    def points(self, words: str) -> float:
        return self.scale * points(words)


_TYPES = _Type(10, 13, 1, 12), _Type(9, 12, 0.93, 8), _Type(8, 11, 0.85, 6)
_SQUEEZED = _TYPES[-1]._replace(leading=10, gap=4)
"""It is used only to save a table from being split."""
_PAGES = {Page(own.points, _TEXT_WIDTH, own.gap, own.size): own for own in (*_TYPES, _SQUEEZED)}


def _sides(cells: Grid) -> list[str]:
    return [side[0] for side in cells.sides]


def _stacked(lines: list[str], side: str, anchor: str) -> str:
    """One cell of several lines, which lines up with its neighbours at the top (t) or the bottom (b)."""
    if len(lines) == 1:
        return lines[0]
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}" + r" \\ ".join(lines) + r"\end{tabular}"


def _heading_cells(texts: list[str], widths: list[float], sides: list[str], page: Page) -> tuple[list[str], int]:
    """With their height in lines."""
    lines = [folded(text, room, page.measure) for text, room in zip(texts, widths)]
    return [_stacked(list(map(escaped, own)), side, "b") for own, side in zip(lines, sides)], max(map(len, lines))


def _head(pane: Pane, page: Page) -> tuple[list[str], int]:
    """The rows of headings, with their height in lines."""
    cells, spans = pane.cells, pane.cells.spans()
    headings, height = _heading_cells(cells.headings, pane.widths, _sides(cells), page)
    rows = [" & ".join(headings) + r" \\", _LIGHT_RULE]
    if not spans:
        return rows, height
    widths = [pane.across(columns, page.gap) for _, columns in spans]
    spanners, above = _heading_cells([words for words, _ in spans], widths, ["c"] * len(spans), page)
    boxes = (rf"\multicolumn{{{len(columns)}}}{{c}}{{{text}}}" for text, (_, columns) in zip(spanners, spans))
    rule = r"\hrulefill"
    rules = (rf"\multicolumn{{{len(columns)}}}{{c}}{{{rule * bool(words)}}}" for words, columns in spans)
    return [" & ".join(boxes) + r" \\[-0.7em]", " & ".join(rules) + r" \\", *rows], height + above + 1


def _body(pane: Pane, page: Page) -> tuple[list[str], list[int]]:
    """The rows, and the height of each in lines."""
    cells = pane.cells
    rows, heights, columns = range(len(cells.roles)), [1] * len(cells.roles), []
    for column, (style, side) in enumerate(zip(cells.styles, _sides(cells))):
        texts = []
        for row in rows:
            lines = list(map(escaped if style == "text" else with_numbers, cell_lines(pane, row, column, page)))
            lines[1:] = [r"\enspace " * (style == "text") + line for line in lines[1:]]
            heights[row] = max(heights[row], len(lines))
            texts.append(r"\quad " * cells.is_indented(row, column) + _stacked(lines, side, "t"))
        columns.append(texts)
    return [" & ".join(texts) + r" \\" for texts in aligned(columns, cells.is_text)], heights


def _may_break_before(cells: Grid, row: int) -> bool:
    return cells.roles[row - 1] != "group" and cells.roles[row] != "summary"


def _page_breaks(cells: Grid, heights: list[int], room: int, last_room: int) -> Iterator[range]:
    """The rows of each page, given their heights and the room in lines. A group's name stays with its first level,
    and the summary rows stay with the row before them."""
    start = used = 0
    for row, height in enumerate(heights):
        if row > start and used + height > (last_room if row == len(heights) - 1 else room):
            ends = (end for end in range(row, start, -1) if _may_break_before(cells, end))
            end = next(ends, row)
            yield range(start, end)
            start, used = end, sum(heights[end:row])
        used += height
    yield range(start, len(heights))


def _tabulars(pane: Pane, page: Page, room: int, last_room: int) -> Iterator[list[str]]:
    """One for each page, with the headings repeated."""
    cells, (head, head_height), (rows, heights) = pane.cells, _head(pane, page), _body(pane, page)
    for on_page in _page_breaks(cells, heights, room - head_height, last_room - head_height):
        lines = [rf"\begin{{tabular}}{{{''.join(_sides(cells))}}}", _HEAVY_RULE, *head]
        for row in on_page:
            lines += [_LIGHT_RULE] * (cells.has_rule_above(row) and row > on_page.start) + [rows[row]]
        yield [*lines, _HEAVY_RULE, r"\end{tabular}"]


def _caption(title: str) -> list[str]:
    """A list of tables is set where no stand-ins are defined, so its entry leaves out the characters that need them."""
    short = "".join(own for own in title if not unknown_characters(own))
    entry = f"[{{{escaped(short)}}}]" * (short != title)
    return [rf"\caption{entry}{{{_breakable(title)}}}", r"\smallskip"] * bool(title)


def _breakable(words: str) -> str:
    """Running text, in which a word that is too long for a line may be broken."""
    pieces = (folded(word, _TEXT_WIDTH / 4, points) for word in words.split(" "))
    return " ".join(r"\hfil\allowbreak\hfilneg{}".join(map(escaped, own)) for own in pieces)


def _notes(notes: list[str], table_width: float) -> tuple[list[str], int]:
    """As wide as the table, unless that is very narrow; with their height in lines."""
    room, small = int(min(max(table_width, _TEXT_WIDTH / 2), _TEXT_WIDTH)), _TYPES[-1]
    opening = [
        r"\par\smallskip",
        rf"\begin{{minipage}}{{{room}pt}}\raggedright\fontsize{{{small.size}}}{{{_NOTE_LEADING}}}\selectfont",
    ]
    lines = [*opening, *(rf"{_breakable(note)}\par" for note in notes), r"\end{minipage}"] * bool(notes)
    return lines, sum(len(folded(note, room, small.points)) for note in notes)


def _fitted(cells: Grid) -> tuple[Page, list[Pane]]:
    *usual, squeezed = _PAGES
    page, panes = fitted(cells, usual)
    if len(panes) > 1 and len(whole := fitted(cells, [squeezed])[1]) == 1:
        return squeezed, whole
    return page, panes


def written(cells: Grid) -> str:
    """One that is too wide is set smaller and folded. If need be it is continued in further tables, as is one that is
    too long."""
    page, panes = _fitted(cells)
    size = _PAGES[page]
    caption_lines = len(folded(f"Table 10: {cells.title}", _TEXT_WIDTH / _CAPTION_SCALE, points))
    notes, note_lines = _notes(cells.notes, sum(own + page.gap for own in panes[-1].widths))
    height = _TEXT_HEIGHT - _CAPTION_LEADING * caption_lines
    room, last_room = (int(own // size.leading) for own in (height, height - _NOTE_LEADING * note_lines))
    tabulars = [own for pane in panes for own in _tabulars(pane, page, room, last_room)]
    setting = rf"\fontsize{{{size.size}}}{{{size.leading}}}\selectfont\setlength{{\tabcolsep}}{{{size.gap // 2}pt}}"
    continued = r"\tablename~\thetable{} (continued)" if cells.title else "(continued)"
    lines: list[str] = []
    for number, tabular in enumerate(tabulars, 1):
        above = [r"\sloppy", *_caption(cells.title)] if number == 1 else [continued + r"\par\smallskip"]
        content = [*above, setting, *tabular, *notes * (number == len(tabulars))]
        lines += [r"\begin{table}[htbp]", *stand_ins("".join(content)), r"\centering", *content, r"\end{table}"]
        lines += [r"\clearpage"] * (number % _MOST_WAITING == 0)
    return "\n".join(lines)
