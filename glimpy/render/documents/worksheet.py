"""A table for a paper as a worksheet, ready to be printed or pasted."""

from functools import cache
from typing import Any

from glimpy.render.cells import Grid, width
from glimpy.render.fitting import folded

_WIDEST, _PADDING, _PORTRAIT = 40, 3, 100
"""In characters."""
_LINE_POINTS = 15


def fill(book: Any, sheet: Any, cells: Grid) -> None:
    """`book` and `sheet` are xlsxwriter's. Every cell is text, so that nothing is read as a date or a formula."""

    @cache
    def form(**properties: Any) -> Any:
        return book.add_format({"text_wrap": True, "valign": "top", "num_format": "@", **properties})

    def put(row: int, columns: range, text: str, **properties: Any) -> None:
        """Spreadsheets do not always make room for folded text by themselves."""
        if len(columns) > 1:
            sheet.merge_range(row, columns[0], row, columns[-1], "", form(**properties))
        lines = len(folded(text, sum(widths[column] for column in columns) - _PADDING, width))
        heights[row] = max(heights.get(row, 1), lines)
        sheet.set_row(row, _LINE_POINTS * heights[row])
        sheet.write(row, columns[0], text, form(**properties))

    everything, heights = range(len(cells.columns)), dict[int, int]()
    widths = [
        min(max(map(width, [*spanner.split(), heading, *texts])), _WIDEST) + _PADDING
        for spanner, heading, texts in zip(cells.spanners, cells.headings, cells.columns)
    ]
    top, spans = int(bool(cells.title)), cells.spans()
    first = top + bool(spans) + 1
    if cells.title:
        put(0, everything, cells.title, bold=True)
    for words, columns in spans:
        put(top, columns, words, bold=True, align="center", top=2, bottom=int(bool(words)))
    for column, texts in enumerate(cells.columns):
        own, side = range(column, column + 1), cells.sides[column]
        sheet.set_column(column, column, widths[column])
        put(first - 1, own, cells.headings[column], bold=True, align=side, top=2 * (not spans), bottom=1)
        for row, text in enumerate(texts):
            rules = {"top": int(cells.has_rule_above(row)), "bottom": 2 * (row == len(texts) - 1)}
            put(first + row, own, text, align=side, indent=int(cells.is_indented(row, column)), **rules)
    for row, note in enumerate(cells.notes, first + len(cells.roles)):
        put(row, everything, note, font_size=9)
    sheet.hide_gridlines(2)
    sheet.repeat_rows(top, first - 1)
    sheet.fit_to_pages(1, 0)
    if sum(widths) > _PORTRAIT:
        sheet.set_landscape()
