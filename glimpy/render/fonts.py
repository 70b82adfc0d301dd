"""The fonts for a picture's text, and a warning of any character that none of them has."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from glimpy.formatting import listed
from glimpy.render.cells import printable
from glimpy.render.matplotlib_settings import borrowed
from glimpy.results import Figure, Notice

_USUAL = "DejaVu Sans"


class Fonts(NamedTuple):
    """Each character is drawn in the first of the `families` that has it."""

    families: tuple[str, ...]
    lacking: frozenset[str]


def _texts(figure: Figure) -> Iterator[str]:
    yield figure.title
    for panel in figure.panels:
        yield from (panel.title, panel.x_label, panel.y_label, panel.legend_title, panel.note)
        yield from (series.label for series in panel.series)
        yield from (text for _, _, text in panel.marks)
        yield from (text for _, text in panel.x_ticks)
        yield from [panel.spread.label] if panel.spread else []
        yield from [panel.surface.y_label] if panel.surface else []
        yield from panel.at_risk.names if panel.at_risk else []
        yield from (*panel.forest.fits, *(row.name for row in panel.forest.rows)) if panel.forest else []


def fonts_for(figure: Figure) -> Fonts:
    return _covering(frozenset(c for text in _texts(figure) for c in printable(text) if not c.isascii()))


@lru_cache(maxsize=64)
def _covering(characters: frozenset[str]) -> Fonts:
    if not characters:
        return Fonts((_USUAL,), characters)
    with borrowed():
        from matplotlib.font_manager import fontManager

        # A font of last resort claims every character, and has a box for each.
        installed = {
            font.name for font in fontManager.ttflist if "lastresort" not in font.name.lower().replace(" ", "")
        }
        families, lacking = [_USUAL], characters - _among(characters, _USUAL)
        for family in sorted(installed, key=lambda name: ("Sans" not in name, name)):
            if lacking and (found := _among(lacking, family)):
                families.append(family)
                lacking -= found
    return Fonts(tuple(families), lacking)


def _among(characters: frozenset[str], family: str) -> set[str]:
    """Those that the family has; none if its file has gone or cannot be drawn from."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    try:
        font = get_font(findfont(FontProperties(family=[family]), fallback_to_default=False, rebuild_if_missing=False))
    except (OSError, RuntimeError, ValueError):
        return set()
    return {character for character in characters if font.scalable and font.get_char_index(ord(character))}


def glyph_warnings(figure: Figure) -> Iterator[Notice]:
    if lacking := fonts_for(figure).lacking:
        named = listed([f"{character} (U+{ord(character):04X})" for character in sorted(lacking)], 6)
        advice = "install a font that has them and delete matplotlib's font cache, or change the text"
        yield Notice("missing-glyphs", f"the picture has boxes for {named}, which are in no font here; {advice}")
