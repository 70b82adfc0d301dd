"""Text that is measured in its font, and broken into lines that fit."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from glimpy.render.cells import printable

_PLACES_TO_BREAK = re.compile(r"(?<= )|(?<=[^\W\d][_/+*.-])(?=[^\W\d])")
"""After a space, or after a sign between two words, as in AGE+SEX or blood_pressure."""
_MOST_CHARACTERS = 1000
"""More than any picture has room for."""


def type_size(setting: Any = "font.size") -> float:
    from matplotlib import rcParams

    return float(rcParams[setting])


@lru_cache(maxsize=4096)
def _width_in_ems(line: str, families: tuple[str, ...], weight: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(family=list(families), size=1, weight=weight)
    return float(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]) if line else 0.0


def width_of(text: str, size: float | None = None, weight: str = "normal") -> float:
    """That of its longest line."""
    from matplotlib import rcParams

    families = tuple(rcParams["font.family"])
    return (size or type_size()) * max(_width_in_ems(line, families, weight) for line in text.split("\n"))


def widest(texts: Sequence[str]) -> float:
    return max(map(width_of, texts), default=0.0)


def words_of(text: str) -> list[str]:
    return _PLACES_TO_BREAK.split(printable(text)[:_MOST_CHARACTERS])


def line_count(text: str) -> int:
    return text.count("\n") + 1


def wrapped(text: str, room: float, size: float | None = None, most_lines: int = 6, weight: str = "normal") -> str:
    """A word is split only if it is longer than a line. Text with too many lines loses some from its middle, since
    labels that are alike tend to differ at one end or the other."""

    def fits(line: str) -> bool:
        return width_of(line.rstrip(), size, weight) <= room

    if fits(whole := "".join(words_of(text))):
        return whole
    lines = [""]
    for word in re.split("(?<= )", whole):
        parts = [word] if fits(word) else words_of(word)
        for piece in (piece for part in parts for piece in ([part] if fits(part) else part)):
            if lines[-1] and not fits(lines[-1] + piece):
                lines.append("")
            lines[-1] += piece
    if len(lines) > most_lines:
        last = "…" + "".join(lines[most_lines - 1 :])[-len(lines[0]) :]
        while len(last) > 2 and not fits(last):
            last = "…" + last[2:]
        lines[most_lines - 1 :] = [last]
    return "\n".join(line.strip() for line in lines)
