"""Numbers, dates, times and missing values as spreadsheets and people write them."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import Any

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "#NA", ".", "*", "NaN", "nan", "NULL", "null", "<NA>")
MISSING_NUMBER = ("na", "n.a.", "nan", "null", "-", "--", "\u2013", "\u2014", "?", "..")
"""In any letter case, but only among numbers."""
TRUTHS = {"true": 1.0, "false": 0.0}
DEFAULT_CENTURY = 1969
SECONDS_A_DAY = 86400
Moment = datetime.date | datetime.time | datetime.timedelta

_EPOCH = datetime.datetime(1970, 1, 1)
_MONTHS = "january february march april may june july august september october november december"
_DRESSED = re.compile(
    r"""(?P<open>\()? (?P<sign>[-+\u2212\u2013])? (?:[$€£¥]\s?)? (?P<late>-)?
        (?P<body> [\d.,][\d.,'’\s]*? (?:[eEdD][-+]?\d+)? )
        \s? (?P<after>[%$€£¥])? (?(open)\))""",
    re.ASCII | re.VERBOSE,
)
_GROUPED = {
    ".": re.compile(r"(?:[1-9]\d{0,2}(?:[,'’ ]\d{3})+|[1-9]\d?(?:,\d\d)+,\d{3}|\d*)(?:\.\d*)?(?:[eEdD][-+]?\d+)?"),
    ",": re.compile(r"(?:[1-9]\d{0,2}(?:[.'’ ]\d{3})+|\d*)(?:,\d*)?(?:[eEdD][-+]?\d+)?"),
}
_PLAIN = {mark: re.compile(rf"[-+]?\d{{1,150}}(?:[{mark}]\d{{1,150}})?", re.ASCII) for mark in ".,"}
_DATE = re.compile(
    r"""(\d{1,4}|[a-z]{3,9}) [-/. ]+ (\d{1,2}|[a-z]{3,9}) [-/., ]+ (\d{1,4})
        (?: [t ]+ (\d\d?):(\d\d) (?::(\d\d(?:\.\d+)?))? \s* (am|pm|z|utc|[-+]\d\d:?\d\d)? )?""",
    re.ASCII | re.VERBOSE,
)
_TIME = re.compile(
    r"(?P<sign>-)?(?:(?P<days>\d{1,6}) days?,? )?(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?",
    re.ASCII | re.IGNORECASE,
)


class Kind(StrEnum):
    """What a column's cells are."""

    TRUTHS = "truths"
    DATES = "dates"
    TIMES = "times"
    NUMBERS = "numbers"
    LABELS = "labels"


def days(moment: Moment) -> float:
    """A date since 1970, a time since midnight, or a duration."""
    if isinstance(moment, datetime.time):
        moment = datetime.datetime.combine(_EPOCH, moment, tzinfo=None)
    if isinstance(moment, datetime.datetime):
        moment = (moment.astimezone(datetime.UTC).replace(tzinfo=None) if moment.tzinfo else moment) - _EPOCH
    if isinstance(moment, datetime.date):
        moment = moment - _EPOCH.date()
    return moment / datetime.timedelta(days=1)


def tidy(cell: Any) -> Any:
    """Without the differences that cannot be seen."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\ufeff", ""))
    return " ".join(cell.split())


def is_missing(cell: Any) -> bool:
    """Whether a tidy cell would be missing among numbers."""
    return cell is None or (isinstance(cell, str) and (cell in MISSING or cell.lower() in MISSING_NUMBER))


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return any(map(str.isdigit, cell)) and any(number(tidy(cell), mark) is not None for mark in ".,")


def is_moment(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, Moment)
    return time(cell) is not None or any(date(cell, order) is not None for order in ("DMY", "MDY"))


def number(text: str, decimal: str) -> float | None:
    """The value of a number as a spreadsheet shows it, or None."""
    if _PLAIN[decimal].fullmatch(text):
        return float(text.replace(",", "."))
    match = _DRESSED.fullmatch(text) if len(text) < 400 and not text[:1].isalpha() else None
    if not match or not _GROUPED[decimal].fullmatch(match["body"]):
        return (
            math.copysign(math.inf, -1 if text[0] == "-" else 1)
            if text.lower().lstrip("+-") in ("inf", "infinity")
            else None
        )
    digits = (
        re.sub(r"[,'’ ]" if decimal == "." else r"[.'’ ]", "", match["body"])
        .replace(",", ".")
        .lower()
        .replace("d", "e")
    )
    mantissa, _, exponent = digits.partition("e")
    try:
        value = float(f"{mantissa}e{int(exponent or 0) - 2}" if match["after"] == "%" else digits)
    except ValueError:
        return None
    return -value if match["open"] or match["late"] or match["sign"] not in (None, "+") else value


def has_short_year(text: str) -> bool:
    match = _DATE.fullmatch(text.lower())
    return match is not None and not any(len(part) == 4 and part.isdigit() for part in match.groups()[:3])


def date(text: str, order: str, century: int = DEFAULT_CENTURY) -> float | None:
    """A year of two digits is among the hundred that start at `century`."""
    match = _DATE.fullmatch(text.lower())
    if not match or (len(match[1]) < 4 and len(match[3]) not in (2, 4) and order != "YMD"):
        return None
    parts = list(match.groups()[:3])
    order = (
        "YMD"
        if len(parts[0]) == 4 and parts[0].isdigit()
        else "MDY"
        if parts[0].isalpha()
        else "DMY"
        if parts[1].isalpha() and (order != "YMD" or len(parts[2]) == 4)
        else order
    )
    year, month, day = (parts[order.index(letter)] for letter in "YMD")
    try:
        month_number = (
            int(month) if month.isdigit() else 1 + [name.startswith(month) for name in _MONTHS.split()].index(True)
        )
        full_year = int(year) if len(year) > 2 else century + (int(year) - century) % 100
        hours, zone = int(match[4] or 0), match[7] or ""
        hours = hours % 12 + 12 * (zone == "pm") if zone in ("am", "pm") else hours
        shift = int(zone[:3]) * 60 + int(zone[0] + zone[-2:]) if zone[:1] in ("+", "-") else 0
        moment = datetime.datetime(full_year, month_number, int(day), hours, int(match[5] or 0))
    except ValueError:
        return None
    return days(moment) + (float(match[6] or 0) - 60 * shift) / SECONDS_A_DAY


def time(text: str) -> float | None:
    """A time of day or a duration, in days."""
    match = _TIME.fullmatch(text)
    if not match or (match["half"] and not 0 <= int(match["hours"]) <= 12):
        return None
    hours = int(match["hours"]) % 12 + 12 * (match["half"] in "pP") if match["half"] else int(match["hours"])
    seconds = 3600 * hours + 60 * int(match["minutes"]) + float((match["seconds"] or "0").replace(",", "."))
    sign = -1 if match["sign"] else 1
    # In '-1 day, 23:00:00' the sign belongs to the days alone.
    return sign * int(match["days"]) + seconds / SECONDS_A_DAY if match["days"] else sign * seconds / SECONDS_A_DAY


def usual_decimal(separator: str | None) -> str:
    return "," if separator == ";" else "."


def decimal_hint(columns: Iterable[Sequence[Any]]) -> str | None:
    """The one decimal mark that some column of nothing but numbers cannot be read without."""
    marks: set[str] = set()
    for column in columns:
        texts = {text for cell in set(column) if isinstance(cell, str) and not is_missing(text := tidy(cell))}
        # A mark that is known already need not be shown again.
        if any(mark in text for mark in {".", ","} - marks for text in texts):
            possible = [mark for mark in ".," if all(number(text, mark) is not None for text in texts)]
            marks.update(possible if len(possible) == 1 else ())
    return marks.pop() if len(marks) == 1 else None
