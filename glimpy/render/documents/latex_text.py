"""Any text as LaTeX that pdflatex can set with no package."""

import re
import unicodedata
from functools import cache

from glimpy.render.documents.type_widths import character_points

_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho varsigma sigma tau upsilon "
_GREEK += "phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_SYMBOLS = "leq geq neq approx infty surd sum partial in leftrightarrow Rightarrow equiv sim"
_MATHEMATICS = {
    **{letter: "\\" + name for letter, name in zip("αβγδεζηθικλμνξπρςστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK.split())},
    **{symbol: "\\" + name for symbol, name in zip("≤≥≠≈∞√∑∂∈↔⇒≡∼", _SYMBOLS.split())},
    **{raised: f"^{digit}" for raised, digit in zip("⁰⁴⁵⁶⁷⁸⁹⁺⁻", "0456789+-")},
    **{lowered: f"_{digit}" for lowered, digit in zip("₀₁₂₃₄₅₆₇₈₉", "0123456789")},
    "−": "-",
    "µ": r"\mu",
    "×": r"\times",
    "±": r"\pm",
    **{mark: "\\" + name for mark, name in zip("†‡", ("dagger", "ddagger"))},
    "′": "'",
}
_T1_NAMES = "DH dh TH th DJ dj NG ng guillemotleft guillemotright guilsinglleft guilsinglright "
_T1_NAMES += "quotedblbase quotesinglbase"
_IN_T1 = dict(zip("ÐðÞþĐđŊŋ«»‹›„‚", _T1_NAMES.split()))
"""LaTeX's default fonts lack these, and the ogonek."""
_ESCAPES = {
    **{character: rf"\UseTextSymbol{{T1}}{{\{name}}}" for character, name in _IN_T1.items()},
    **{own: rf"\UseTextAccent{{T1}}{{\k}}{{{letter}}}" for own, letter in zip("ĄąĘęĮįŲųǪǫ˛", "AaEeIiUuOo ")},
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"${command}$" for character, command in _MATHEMATICS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο\u2009\u202f", "ABEZHIKMNOPTXo~~")),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    # After the \\ that ends a row, these would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_KNOWN_SIGNS = "\xa0¡¢£¤¥§©ª¬®°±²³µ¶·¹º¼½¾¿×÷ÆæØøßŒœŁłı–—‘’“”†‡•…‰€™←→↑↓"
_KNOWN_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0326\u0327"
"""pdflatex sets these signs, and the Latin letters that have one of these accents, by itself."""
_LAST_KNOWN_LETTER = "ž"
_POWER_OF_TEN = re.compile(r"(?<=\d)e([-+]\d+)")
_NUMBER = re.compile(r"(?<![\w.,)-])[<>]?[-+]?(?:inf\b|\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_CODE_POINTS = 28
"""The width of a character that is shown by its code."""


def escaped(words: str) -> str:
    """Two hyphens would join as a dash."""
    return re.sub("-(?=-)", "-{}", "".join(_ESCAPES.get(own, own) for own in unicodedata.normalize("NFC", words)))


def with_numbers(words: str) -> str:
    """A number is set as mathematics if it stands alone, has a sign or a power of ten, or is infinite."""
    pieces, done = [], 0
    for number in _NUMBER.finditer(words):
        if number[0] == words or not number[0].replace(".", "").isdigit():
            formula = _POWER_OF_TEN.sub(lambda power: rf" \times 10^{{{int(power[1])}}}", number[0])
            formula = re.sub("[<>]", r"{\g<0>}", formula).replace("inf", r"\infty")
            pieces += [escaped(words[done : number.start()]), f"${formula}$"]
            done = number.end()
    return "".join(pieces) + escaped(words[done:])


@cache
def _is_known(character: str) -> bool:
    letter, *accents = list(unicodedata.normalize("NFD", character))
    is_accented = letter.isascii() and len(accents) == 1 and accents[0] in _KNOWN_ACCENTS
    is_listed = character in _KNOWN_SIGNS or character in _ESCAPES
    return character.isascii() or is_listed or (is_accented and character <= _LAST_KNOWN_LETTER)


def unknown_characters(source: str) -> list[str]:
    return [character for character in dict.fromkeys(source) if not _is_known(character)]


@cache
def _plain_letters(character: str) -> str:
    """Without its accents, if that leaves letters or digits that any font has."""
    letters = "".join(own for own in unicodedata.normalize("NFKD", character) if not unicodedata.combining(own))
    return letters if letters.isascii() and letters.isalnum() else ""


def stand_ins(source: str) -> list[str]:
    """Commands that tell pdflatex what to set for each character at which it would stop. They do nothing under XeLaTeX
    or LuaLaTeX, or where a package of the document's has the character."""
    commands = [
        rf"\expandafter\providecommand\csname u8:\detokenize{{{character}}}\endcsname"
        + (f"{{{letters}}}" if (letters := _plain_letters(character)) else rf"{{{{\tiny[{ord(character):04X}]}}}}")
        for character in unknown_characters(source)
    ]
    return commands and [r"\ifdefined\CJK\else", *commands, r"\fi"]


def points(words: str) -> float:
    """About the width of the text at 10 points, and seldom less."""
    each = (character_points(own) if _is_known(own) or _plain_letters(own) else _CODE_POINTS for own in words)
    minus_signs, powers = len(re.findall(r"-(?=\d|inf)", words)), len(_POWER_OF_TEN.findall(words))
    return sum(each) + 4.5 * minus_signs + 9 * powers


def needs(source: str) -> list[str]:
    """A note, if there are characters that pdflatex cannot set by itself."""
    if not (unknown := unknown_characters(source)):
        return []
    shown = " ".join(unknown[:8]) + " ..." * (len(unknown) > 8)
    return [
        f"pdflatex shows {shown} without accents or as codes: use XeLaTeX or LuaLaTeX, with the package fontspec and a "
        "font that has them"
    ]
