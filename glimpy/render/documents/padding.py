"""Pads the cells of a table in Markdown or LaTeX."""

from collections.abc import Sequence

from glimpy.render.cells import width

_MOST_PADDED = 60


def aligned(columns: Sequence[Sequence[str]], is_text: Sequence[bool]) -> list[tuple[str, ...]]:
    """The rows, padded so that the source can be read too."""
    padded = []
    for column, to_left in zip(columns, is_text):
        most = min(max([3, *map(width, column)]), _MOST_PADDED)
        padded.append([t + " " * (most - width(t)) if to_left else " " * (most - width(t)) + t for t in column])
    return list(zip(*padded))
