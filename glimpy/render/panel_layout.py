"""How the panels of a figure share a screen of characters."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, set_cell_size

_GAP, _LONGEST_PART = 2, 20
# The prompt, the room that it keeps for completions, and the status bar.
_PROMPT_LINES = 5
_NARROWEST, _WIDEST = 36, 80
_SHORTEST, _TALLEST, _WHEN_SCROLLING = 5, 19, 10
# A panel looks best with about this many columns to each row.
_SHAPE = 3.5
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")


class Layout(NamedTuple):
    """`width` is that of a whole panel, and `height` that of its marks alone. If `is_spaced`, an empty line parts
    the rows of panels."""

    across: int
    width: int
    height: int
    is_spaced: bool = True


def arranged(count: int, columns: int, rows: int, frame_lines: Callable[[int], int]) -> Layout:
    """The largest panels that fit on the screen with the prompt; if none do, as many across as there is room for.

    `frame_lines` gives the lines that a panel of some width needs besides its marks.
    """
    layouts = []
    for across in range(1, max(min(count, (columns + _GAP) // (_NARROWEST + _GAP)), 1) + 1):
        down, width = math.ceil(count / across), max(min((columns + _GAP) // across - _GAP, _WIDEST), 20)
        tight, spaced = ((rows - _PROMPT_LINES - gaps) // down - frame_lines(width) for gaps in (0, down - 1))
        is_spaced = spaced == tight or spaced >= _WHEN_SCROLLING
        layouts.append(Layout(across, width, min(spaced if is_spaced else tight, _TALLEST), is_spaced))
    if fitting := [layout for layout in layouts if layout.height >= _SHORTEST]:
        # Of two that are as large, the one with fewer empty places.
        return max(fitting, key=lambda layout: (min(layout.width / _SHAPE, layout.height), -(-count % layout.across)))
    return layouts[-1]._replace(height=max(min(rows - 8, _WHEN_SCROLLING), _SHORTEST), is_spaced=True)


def _length(line: str) -> int:
    return cell_len(_COLOUR.sub("", line))


def shortened(label: str, most: int) -> str:
    """Labels that are alike tend to differ at one end or the other, so it is the middle that goes."""
    if cell_len(label) <= most:
        return label
    tail = (most - 2) // 3
    return set_cell_size(label, most - 2 - tail) + ".." + set_cell_size(label[::-1], tail)[::-1]


def short_key(label: str, most: int) -> str:
    """For a series that may be named by the levels of several factors."""
    return shortened(", ".join(shortened(part, _LONGEST_PART) for part in label.split(", ")), most)


def filled(items: Sequence[str], separator: str, width: int) -> list[str]:
    """As lines, with no item split between two."""
    lines = list(items[:1])
    for item in items[1:]:
        if _length(lines[-1] + separator + item) < width:
            lines[-1] += separator + item
        else:
            lines[-1:] = [lines[-1] + separator.rstrip(), item]
    return lines


def side_by_side(blocks: Sequence[list[str]], layout: Layout) -> str:
    width = max(layout.width, *(_length(line) for block in blocks for line in block)) + _GAP
    rows = []
    for start in range(0, len(blocks), layout.across):
        lines = zip_longest(*blocks[start : start + layout.across], fillvalue="")
        rows.append("\n".join("".join(p + " " * (width - _length(p)) for p in parts).rstrip() for parts in lines))
    return ("\n\n" if layout.is_spaced else "\n").join(rows)
