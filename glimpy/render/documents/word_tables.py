"""A table in Word's XML. python-docx has no calls for rules or repeated headings, and is slow cell by cell."""

from collections.abc import Iterator
from functools import partial
from xml.sax.saxutils import escape

from glimpy.render.cells import Grid
from glimpy.render.documents.type_widths import character_points
from glimpy.render.fitting import Page, Pane, cell_lines, estimate_and_limits, fitted

TEXT_POINTS = 450
"""The width of the text, which suits both A4 and Letter."""
CELL_STYLE = "TableText"
_TWIPS = 20
"""In a point."""
_HEAVY, _LIGHT = 8, 4
"""Rules, in eighths of a point."""
_MOST_KEPT_WHOLE = 25
"""A table with no more rows than this is not broken across pages."""
_BOLD = 1.04
"""Allows for bold headings."""
_MOST_STRETCH = 1.25
"""Columns take up room that is to spare, in case the reader's font is a wider one."""
_NAMESPACE = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"


def _points(size: int, words: str) -> float:
    return _BOLD * size / 10 * sum(map(character_points, words))


_SIZES = {Page(partial(_points, size), TEXT_POINTS, gap, size): size for size, gap in ((10, 12), (9, 8), (8, 6))}


def _twips(points: float) -> int:
    return int(points * _TWIPS)


class _Writer:
    def __init__(self, pane: Pane, page: Page):
        self.pane, self.page, self.cells = pane, page, pane.cells
        stretch = min(TEXT_POINTS / sum(own + page.gap for own in pane.widths), _MOST_STRETCH)
        self.widths = [_twips(stretch * (own + page.gap)) for own in pane.widths]

    def cell(self, lines: list[str], columns: range, layout: str, top: int, bottom: int, is_heading: bool) -> str:
        """`layout` is the XML for its paragraph, and `top` and `bottom` are the weights of its rules."""
        rules = "".join(
            f'<w:{edge} w:val="single" w:sz="{weight}" w:space="0" w:color="000000"/>'
            for edge, weight in (("top", top), ("bottom", bottom))
            if weight
        )
        box = f'<w:tcW w:w="{sum(self.widths[column] for column in columns)}" w:type="dxa"/>'
        box += f'<w:gridSpan w:val="{len(columns)}"/>' * (len(columns) > 1)
        box += f"<w:tcBorders>{rules}</w:tcBorders>" * bool(rules) + '<w:vAlign w:val="bottom"/>' * is_heading
        font = f'<w:rPr>{"<w:b/>" * is_heading}<w:sz w:val="{2 * _SIZES[self.page]}"/></w:rPr>'
        text = "<w:br/>".join(f'<w:t xml:space="preserve">{escape(line)}</w:t>' for line in lines)
        paragraph = f'<w:pPr><w:pStyle w:val="{CELL_STYLE}"/>{layout}{font}</w:pPr><w:r>{font}{text}</w:r>'
        return f"<w:tc><w:tcPr>{box}</w:tcPr><w:p>{paragraph}</w:p></w:tc>"

    def side(self, column: int) -> str:
        return f'<w:jc w:val="{self.cells.sides[column]}"/>'

    def heading(self, column: int) -> list[str]:
        """Word folds it, unless that might part what is in brackets."""
        heading, room = self.cells.headings[column], self.widths[column] / _TWIPS - self.page.gap
        return estimate_and_limits(heading) if self.page.measure(heading) > room + 1 else [heading]

    def head(self) -> Iterator[str]:
        keep, spans = "<w:keepNext/>", self.cells.spans()
        if spans:
            layout = keep + '<w:jc w:val="center"/>'
            yield "".join(self.cell([words], own, layout, _HEAVY, _LIGHT * bool(words), True) for words, own in spans)
        yield "".join(
            self.cell(self.heading(at), range(at, at + 1), keep + self.side(at), _HEAVY * (not spans), _LIGHT, True)
            for at in range(len(self.widths))
        )

    def row(self, row: int) -> Iterator[str]:
        """Word folds labels itself, but might fold an estimate within its limits."""
        cells, count = self.cells, len(self.cells.roles)
        is_last = row == count - 1
        is_kept = (
            bool(cells.notes) if is_last else count <= _MOST_KEPT_WHOLE or cells.roles[row] in ("group", "summary")
        )
        for column, texts in enumerate(cells.columns):
            lines = [texts[row]] if cells.is_text[column] else cell_lines(self.pane, row, column, self.page)
            indent = f'<w:ind w:left="{_twips(self.page.indent)}"/>' * cells.is_indented(row, column)
            layout = "<w:keepNext/>" * is_kept + indent + self.side(column)
            rules = _LIGHT * cells.has_rule_above(row), _HEAVY * is_last
            yield self.cell(lines, range(column, column + 1), layout, *rules, False)

    def table(self) -> str:
        margins = "".join(f'<w:{own} w:w="{_twips(self.page.gap / 2.5)}" w:type="dxa"/>' for own in ("left", "right"))
        whole = f'<w:tblW w:w="{sum(self.widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        columns = "".join(f'<w:gridCol w:w="{own}"/>' for own in self.widths)
        rows = [f"<w:tr><w:trPr><w:cantSplit/><w:tblHeader/></w:trPr>{own}</w:tr>" for own in self.head()]
        for row in range(len(self.cells.roles)):
            rows.append(f"<w:tr><w:trPr><w:cantSplit/></w:trPr>{''.join(self.row(row))}</w:tr>")
        return (
            f'<w:tbl xmlns:w="{_NAMESPACE}"><w:tblPr>{whole}<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>'
            f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
        )


def tables_xml(cells: Grid) -> list[str]:
    """One for each pane, if the table is too wide for the page even in small type."""
    page, panes = fitted(cells, list(_SIZES))
    return [_Writer(pane, page).table() for pane in panes]
