"""About how wide a text is in print, for LaTeX, Word and HTML."""

import unicodedata
from functools import cache

_POINTS = {
    character: points
    for characters, points in (
        (".,:;'`!|[]il", 2.8),
        (" -fj", 3.4),
        ("()rstI", 4),
        ("cez?", 4.8),
        ('0123456789agoJ$*/\\{}"_~^', 5.2),
        ("bdhknpquvxyS", 5.6),
        ("m%#", 8.4),
        ("M", 9.2),
        ("W", 10.3),
    )
    for character in characters
}
"""In Computer Modern at 10 points, which is seldom narrower than Times."""
_CAPITAL_OR_SIGN, _WIDE = 7.8, 10.3


@cache
def character_points(character: str) -> float:
    letter = unicodedata.normalize("NFD", character)[0]
    return _POINTS.get(letter, _CAPITAL_OR_SIGN if unicodedata.east_asian_width(letter) not in "WF" else _WIDE)
