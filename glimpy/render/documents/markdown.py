"""A table in Markdown, as GitHub and pandoc read it."""

import re

from glimpy.render.cells import Grid, width
from glimpy.render.documents.padding import aligned

_INDENT = "&emsp;"


def _escaped(words: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&~$#^@]", r"\\\g<0>", words)


def _paragraph(words: str) -> str:
    """It must not open a list or a rule."""
    return re.sub(r"^(?=[-+=:])|(?<=\d)(?=[.)](?: |$))", r"\\", _escaped(words.strip()), count=1)


def written(cells: Grid) -> str:
    """Markdown has no heading over several columns, so each of those columns starts its own with it."""
    columns = []
    for place, texts in enumerate(cells.columns):
        body = (_INDENT * cells.is_indented(row, place) + _escaped(text) for row, text in enumerate(texts))
        columns.append([_escaped(cells.full_heading(place)), *body])
    head, *rows = aligned(columns, cells.is_text)
    rule = [":".ljust(width(t), "-") if left else ":".rjust(width(t), "-") for t, left in zip(head, cells.is_text)]
    table = "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *rows))
    title = [f"**{_escaped(cells.title.strip())}**"] if cells.title.strip() else []
    return "\n\n".join([*title, table, *map(_paragraph, cells.notes)])
