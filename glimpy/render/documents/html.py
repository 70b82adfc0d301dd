"""Results as HTML, for notebooks and for self-contained pages. All text is escaped."""

import base64
import math
from html import escape

from glimpy.render import text
from glimpy.render.cells import Grid, printable, width
from glimpy.render.documents.contents import (
    DEFAULT_TITLE,
    MARKDOWN,
    Block,
    Document,
    Exhibit,
    Prose,
    block_of,
    description,
)
from glimpy.render.documents.type_widths import character_points
from glimpy.render.fitting import estimate_and_limits, split
from glimpy.render.plot_in_file import plot_bytes
from glimpy.results import Figure, Notice, Result, Table

# In characters: what a printed page holds in small type, and how much of a label is kept on one line.
_MOST_ACROSS, _LABEL_WIDTH = 125, 24
# The widest of the usual fonts, DejaVu Sans, has digits this much wider than 0.6 em, and bold type wider again.
_DIGIT_WIDTH, _BOLD = 1.06, 1.1
# Nothing is cut off. A pane's font size in pixels is set to its width in characters, so that the container query can
# ask in em whether each character has 6.2px. Type shrinks down to that, and then each row becomes a block of cells.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 70em;
       margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
body.paper { font: 17px/1.55 Georgia, "Times New Roman", serif; max-width: 48em }
h1 { font-size: 1.5em }
h2 { font-size: 1.25em }
h3 { font-size: 1.05em }
h1, h2, h3 { break-after: avoid; margin: 1.3em 0 .5em }
blockquote { margin-left: 0; padding-left: 1em; border-left: 3px solid #ccc }
figure { margin: 1.4em 0; break-inside: avoid }
figcaption, .paper .table p.caption { font-size: .9em }
pre { font: 14px/1.45 ui-monospace, Menlo, Consolas, monospace; white-space: pre-wrap; margin: .7em 0 }
pre.plot { white-space: pre; font-size: min(14px, 1.9vw); overflow-x: auto; break-inside: avoid }
pre.command { background: #f1f5f9; border-left: 3px solid #0072b2; padding: .5em .8em; margin-top: 1.4em;
              break-after: avoid }
pre.fit { font-weight: bold }
.table { margin: .8em 0 }
.table p { margin: .3em 0; font-size: .9em }
.table p.caption { break-after: avoid }
.paper .table { margin: 1.4em 0; break-inside: avoid }
.paper .table p { font-size: .78em; margin: .2em 0 }
.paper .pane { margin-bottom: 6px }
.pane { container-type: inline-size; font-size: calc(var(--across) * 1px); overflow-x: auto; margin-bottom: 10px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
@supports (width: 1cqw) { table { font-size: min(14px, 100cqw / var(--across) / .6) } }
th { border-bottom: 1.5px solid #555; vertical-align: bottom }
th, td { padding: .15em .6em; overflow-wrap: normal }
td { white-space: nowrap; vertical-align: top }
td.label { white-space: normal }
.long { overflow-wrap: anywhere; min-width: 10em }
tr, img { break-inside: avoid }
th span { display: inline-block }
th.spanner { text-align: center; border-bottom: none; padding-bottom: 0 }
th.spanner div { border-bottom: 1px solid #555; padding-bottom: .15em }
td.level { padding-left: 1.8em }
tr.summary td { border-top: 1px solid #555 }
tr.group { break-after: avoid }
.listing tbody tr:nth-child(even) { background: #f6f6f6 }
.pane:not(.listing) table, body > table { border-top: 2px solid #1c1c1c; border-bottom: 2px solid #1c1c1c }
.paper table { font-family: system-ui, sans-serif }
p.notice { background: #fff6e0; border-left: 3px solid #e69f00; padding: .4em .8em }
img { max-width: 100% }
@media screen { @container (max-width: 6.2em) {
  table, tbody { display: block; font-size: 14px }
  thead, td:empty { display: none }
  tr { display: flex; flex-wrap: wrap; padding: .3em 0; border-top: 1px solid #bbb }
  td.label { flex-basis: 100%; order: -1; font-weight: bold }
  td::before { content: attr(data-heading); display: block; font-size: .8em; font-weight: normal; color: #555 }
} }
@media print { body { margin: 0; padding: 0; max-width: none } .pane { overflow: visible } }
"""


def _characters(words: str) -> float:
    """How wide a text is, in characters of 0.6 em."""
    return _DIGIT_WIDTH * sum(map(character_points, words)) / character_points("0")


def _least_width(heading: str, column: list[str], is_text: bool) -> int:
    """With its padding. A heading may be folded between its words, and a long label anywhere."""
    longest = max(map(_characters, set(column)), default=0)
    word = _BOLD * max(map(_characters, heading.split()), default=0)
    return 2 + math.ceil(max(min(longest, _LABEL_WIDTH) if is_text else longest, min(word, _LABEL_WIDTH)))


def _cell(cells: Grid, row: int | None, column: int) -> str:
    """With no row, the column's heading."""
    words = cells.headings[column] if row is None else cells.columns[column][row]
    is_level = row is not None and cells.is_indented(row, column)
    classes = ["label"] * (cells.styles[column] == "text") + ["long"] * (width(words) > _LABEL_WIDTH)
    classes += ["level"] * is_level
    attributes = f' style="text-align:{cells.sides[column]}"' + f' class="{" ".join(classes)}"' * bool(classes)
    if row is None:
        first, *bracketed = map(escape, estimate_and_limits(words))
        return f"<th{attributes}>{' '.join([first, *(f'<span>{own}</span>' for own in bracketed)])}</th>"
    return f'<td{attributes} data-heading="{escape(cells.full_heading(column))}">{escape(words)}</td>'


def _row(cells: Grid, row: int | None) -> str:
    role = row is not None and ("summary" if cells.has_rule_above(row) else cells.roles[row] == "group" and "group")
    opening = f'<tr class="{role}">' if role else "<tr>"
    return opening + "".join(_cell(cells, row, column) for column in range(len(cells.columns))) + "</tr>"


def _pane(cells: Grid, across: int, is_listing: bool) -> str:
    spanners = "".join(
        f'<th class="spanner" colspan="{len(columns)}">{f"<div>{escape(words)}</div>" * bool(words)}</th>'
        for words, columns in cells.spans()
    )
    head = f"<tr>{spanners}</tr>" * bool(spanners) + _row(cells, None)
    body = "\n".join(_row(cells, row) for row in range(len(cells.roles)))
    table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
    return f'<div class="pane{" listing" * is_listing}" style="--across:{across}">{table}</div>'


def _caption(exhibit: Exhibit, title: str) -> str:
    if not exhibit.number:
        return f"<b>{escape(title)}</b>" * bool(title)
    return f"<b>{escape(exhibit.number)}.</b> {escape(title)}{MARKDOWN.renderInline(exhibit.caption)}"


def _table(exhibit: Exhibit, in_transcript: bool) -> str:
    cells = exhibit.cells()
    is_listing = in_transcript and not (exhibit.number or cells.is_for_paper)
    widths = list(map(_least_width, cells.headings, cells.columns, cells.is_text))
    panes = split(cells, widths, _MOST_ACROSS)
    widest = max(sum(widths[column] for column in chosen) for chosen in panes)
    body = "\n".join(_pane(cells.only(chosen), widest, is_listing) for chosen in panes)
    caption = _caption(exhibit, cells.title)
    above = f'<p class="caption">{caption}</p>' * bool(caption)
    below = "".join(f"<p>{escape(note)}</p>" for note in cells.notes)
    return f'<div class="table">{above}{body}{below}</div>'


def encoded(image: bytes) -> str:
    return base64.b64encode(image).decode()


def _figure(figure: Figure, exhibit: Exhibit) -> str:
    source = f"data:image/png;base64,{encoded(plot_bytes(figure, 'png'))}"
    caption = f"<figcaption>{_caption(exhibit, '')}</figcaption>" * bool(exhibit.number)
    size = f' style="width:{figure.size.width:.3g}in"' if figure.size.width else ""
    return f'<figure><img alt="{escape(description(figure))}"{size} src="{source}">{caption}</figure>'


def _block(block: Block, in_transcript: bool) -> str:
    if isinstance(block, Prose):
        return str(MARKDOWN.renderer.render(block.tokens, MARKDOWN.options, {})).rstrip()
    if isinstance(block, Exhibit):
        result = block.result
        return _table(block, in_transcript) if isinstance(result, Table) else _figure(result, block)
    if isinstance(block, Notice):
        return f'<p class="notice">{escape(printable(block.message))}</p>'
    words = escape(text.render(block))
    return f"<p>{words}</p>" if block.kind == "sentence" else f'<pre class="{escape(block.kind)}">{words}</pre>'


def fragment(result: Result) -> str:
    """For a notebook."""
    return _block(block_of(result), in_transcript=True)


def written(document: Document) -> bytes:
    title = escape(document.title)
    head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f"<title>{title or DEFAULT_TITLE}</title><style>{_STYLE}</style>"
    parts = [f"<h1>{title}</h1>"] * bool(title) + [_block(block, document.is_transcript) for block in document.blocks]
    opening = "<body>" if document.is_transcript else '<body class="paper">'
    return "\n".join(
        ["<!DOCTYPE html>", f'<html lang="en"><head>{head}</head>', opening, *parts, "</body></html>\n"]
    ).encode()
