"""A document as a Word file, which has the same bytes whenever it has the same contents."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor
from markdown_it.token import Token
from markdown_it.tree import SyntaxTreeNode

from glimpy.render import text
from glimpy.render.cells import Grid, grid, printable
from glimpy.render.documents.contents import MARKDOWN, Block, Document, Exhibit, Prose, description, plain_text
from glimpy.render.documents.word_tables import TEXT_POINTS, tables_xml
from glimpy.render.plot_in_file import plot_bytes
from glimpy.results import Column, Figure, Notice, Table

_SERIF, _MONOSPACE = "Times New Roman", "Courier New"
_A4 = Mm(210), Mm(297)
_TALLEST_FIGURE = Pt(600)
_LIST_INDENT = 18
"""In points."""
_LINK_COLOUR = RGBColor(0, 0x55, 0xA0)
_STYLES = {
    # The size of type, and the space before and after, in points.
    "Normal": (11, 0, 8),
    "Title": (18, 0, 12),
    "Heading 1": (15, 16, 6),
    "Heading 2": (13, 14, 6),
    **{f"Heading {rank}": (11, 10, 4) for rank in range(3, 7)},
    "Caption": (10, 10, 4),
    "Table Text": (10, 1.5, 1.5),
    "Table Note": (8.5, 2, 0),
    "Code": (9, 4, 6),
    "Output": (9, 4, 6),
}


def _blank_document() -> Any:
    """In black on A4, with no author or dates."""
    file = docx.Document()
    section = file.sections[0]
    section.page_width, section.page_height = _A4
    section.left_margin = section.right_margin = Pt((_A4[0].pt - TEXT_POINTS) // 2)
    for name, (size, before, after) in _STYLES.items():
        style: Any = file.styles[name] if name in file.styles else file.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        for inherited in style.element.xpath("w:rPr | w:pPr/w:pBdr"):
            inherited.getparent().remove(inherited)
        style.font.name, style.font.size = _MONOSPACE if name in ("Code", "Output") else _SERIF, Pt(size)
        style.font.bold = name.startswith(("Title", "Heading"))
        layout = style.paragraph_format
        layout.space_before, layout.space_after, layout.line_spacing = Pt(before), Pt(after), 1.1 if size > 10 else 1
    shading = OxmlElement("w:shd", {qn("w:val"): "clear", qn("w:fill"): "F1F5F9"})
    file.styles["Code"].element.pPr.insert(0, shading)
    file.core_properties._element.clear()
    return file


def _without_dates(archive: io.BytesIO) -> bytes:
    steady = io.BytesIO()
    with zipfile.ZipFile(archive) as dated, zipfile.ZipFile(steady, "w") as undated:
        for name in dated.namelist():
            undated.writestr(zipfile.ZipInfo(name), dated.read(name), zipfile.ZIP_DEFLATED)
    return steady.getvalue()


def _add_inline(paragraph: Any, tokens: Sequence[Token]) -> None:
    """Text with its emphasis, code and links."""
    depth, link = dict.fromkeys(("strong", "em", "s"), 0), None
    for token in tokens:
        if token.tag in depth:
            depth[token.tag] += token.nesting
        elif token.type == "link_open":
            target = paragraph.part.relate_to(token.attrs["href"] or "#", RELATIONSHIP_TYPE.HYPERLINK, is_external=True)
            link = OxmlElement("w:hyperlink", {qn("r:id"): target})
            paragraph._p.append(link)
        elif token.type == "link_close":
            link = None
        elif words := {"softbreak": " ", "hardbreak": "\n"}.get(token.type, printable(token.content, "\t")):
            run = paragraph.add_run(words)
            run.bold, run.italic, run.font.strike = (True if own else None for own in depth.values())
            if token.type == "code_inline":
                run.font.name = _MONOSPACE
            if link is not None:
                run.underline, run.font.color.rgb = True, _LINK_COLOUR
                link.append(run._r)


def _table_in_prose(node: SyntaxTreeNode) -> Table:
    lines = (row for part in node.children for row in part.children)
    head, *rows = ([plain_text(cell.to_tokens()[1]) for cell in line.children] for line in lines)
    columns = [Column("", heading, [row[place] for row in rows], "text") for place, heading in enumerate(head)]
    return Table("prose", columns)


class _Writer:
    def __init__(self) -> None:
        self.file = _blank_document()

    def block(self, block: Block) -> None:
        if isinstance(block, Prose):
            self.prose(SyntaxTreeNode(block.tokens).children[0], 0)
        elif isinstance(block, Exhibit):
            if isinstance(block.result, Table):
                cells = block.cells()
                self.caption(block, cells.title)
                self.table(cells)
            else:
                self.figure(block.result, is_captioned=bool(block.number))
                self.caption(block, "")
        elif isinstance(block, Notice):
            self.file.add_paragraph().add_run(f"{block.kind.capitalize()}: {printable(block.message)}").italic = True
        else:
            style = {"sentence": "Normal", "command": "Code"}.get(block.kind, "Output")
            self.file.add_paragraph(text.render(block), style).paragraph_format.keep_with_next = style == "Code"

    def prose(self, node: SyntaxTreeNode, depth: int) -> None:
        """`depth` counts the lists and quotations that it is within."""
        if node.type in ("heading", "paragraph"):
            paragraph = self.file.add_paragraph(style=f"Heading {node.tag[1]}" if node.type == "heading" else None)
            _add_inline(paragraph, node.to_tokens()[1].children or [])
            paragraph.paragraph_format.left_indent = Pt(_LIST_INDENT * depth) if depth else None
        elif node.type in ("fence", "code_block"):
            self.file.add_paragraph(node.content.rstrip("\n"), "Code")
        elif node.type == "table":
            self.table(grid(_table_in_prose(node)))
        elif node.type.endswith("_list"):
            self.items(node, depth)
        elif node.type == "hr":
            self.file.add_paragraph("⁂").alignment = WD_ALIGN_PARAGRAPH.CENTER
        else:
            for child in node.children:
                self.prose(child, depth + 1)

    def items(self, node: SyntaxTreeNode, depth: int) -> None:
        """Each list has a numbering of its own, or Word would count on from the one before."""
        style = self.file.styles["List Number" if node.type == "ordered_list" else "List Bullet"]
        numbering = self.file.part.numbering_part.element
        usual = numbering.num_having_numId(style.element.pPr.numPr.numId.val)
        own = numbering.add_num(usual.abstractNumId.val)
        own.add_lvlOverride(0).add_startOverride(int(node.attrs.get("start", 1)))
        for item in node.children:
            paragraph, rest = self.file.add_paragraph(style=style), item.children
            paragraph._p.get_or_add_pPr().get_or_add_numPr().get_or_add_numId().val = own.numId
            layout = paragraph.paragraph_format
            layout.left_indent, layout.first_line_indent = Pt(_LIST_INDENT * (depth + 1)), Pt(-_LIST_INDENT)
            if rest and rest[0].type == "paragraph":
                _add_inline(paragraph, rest[0].to_tokens()[1].children or [])
                rest = rest[1:]
            for child in rest:
                self.prose(child, depth + 1)

    def caption(self, exhibit: Exhibit, title: str) -> None:
        if exhibit.number or title:
            paragraph = self.file.add_paragraph(style="Caption")
            if isinstance(exhibit.result, Table):
                paragraph.paragraph_format.keep_with_next = True
            else:
                paragraph.paragraph_format.space_before, paragraph.paragraph_format.space_after = Pt(4), Pt(14)
            paragraph.add_run(f"{exhibit.number}. " if exhibit.number else title).bold = True
            paragraph.add_run(title if exhibit.number else "")
            _add_inline(paragraph, MARKDOWN.parseInline(exhibit.caption)[0].children or [])

    def table(self, cells: Grid) -> None:
        for number, xml in enumerate(tables_xml(cells)):
            if number:
                self.file.add_paragraph("(continued)", "Caption").paragraph_format.keep_with_next = True
            self.file.element.body.sectPr.addprevious(parse_xml(xml))
        # Word would join two tables that had no paragraph between them.
        notes = [self.file.add_paragraph(note, "Table Note") for note in cells.notes or [""]]
        for note in notes[:-1]:
            note.paragraph_format.keep_with_next = True
        notes[-1].paragraph_format.space_after = Pt(12 if cells.notes else 2)

    def figure(self, figure: Figure, is_captioned: bool) -> None:
        paragraph = self.file.add_paragraph()
        paragraph.alignment, paragraph.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, is_captioned
        paragraph.paragraph_format.space_after = Pt(0 if is_captioned else 8)
        figure = replace(figure, size=figure.size._replace(width=figure.size.width or Pt(TEXT_POINTS).inches))
        picture = paragraph.add_run().add_picture(io.BytesIO(plot_bytes(figure, "png")))
        scale = min(1, Pt(TEXT_POINTS) / picture.width, _TALLEST_FIGURE / picture.height)
        picture.width, picture.height = int(picture.width * scale), int(picture.height * scale)
        picture._inline.docPr.set("descr", description(figure))


def written(document: Document) -> bytes:
    writer, archive = _Writer(), io.BytesIO()
    if document.title:
        writer.file.add_paragraph(document.title, "Title")
    for block in document.blocks:
        writer.block(block)
    writer.file.save(archive)
    return _without_dates(archive)
