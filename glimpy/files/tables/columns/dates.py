"""Columns of dates, times of day and durations, all of which become days."""

import datetime
import re
from itertools import compress
from typing import Any

from glimpy.files.tables import notation
from glimpy.files.tables.columns.column import ColumnInHand, Notation, Reading, failures
from glimpy.files.tables.notation import Kind

DATES_NOTE = "dates as days since 1970-01-01"
TIMES_NOTE = "times as fractions of a day"
_THREE_PARTS = re.compile(r"[-/. ]\w+[-/., ]+\d")
_TWO_PARTS = re.compile(r"-?\d+:\d\d")


def as_dates(column: ColumnInHand) -> Reading | None:
    if not (_THREE_PARTS.search(column.text) or column.holds(datetime.date)):
        return None
    options, name = column.conventions.options, column.name
    century = notation.DEFAULT_CENTURY if options.century is None else options.century

    def day(cell: Any, order: str) -> float | None:
        if isinstance(cell, datetime.date):
            return notation.days(cell)
        return notation.date(cell, order, century) if isinstance(cell, str) else None

    orders = dict.fromkeys([options.dates or "DMY", "DMY", "MDY"])
    readings = {order: [day(cell, order) for cell in column.known] for order in orders}
    if column.share([any(value is not None for value in values) for values in zip(*readings.values())]) < 0.5:
        return None
    failed = {
        order: failures(column.known, readings[order]) for order in ([options.dates] if options.dates else orders)
    }
    possible = [order for order, wrong in failed.items() if not any(wrong)]
    if not possible:
        hint = f"Mend it; or give the order with (dates=DMY) or (dates=MDY); {column.or_as_text}"
        raise column.fault_at_first(min(failed.values(), key=sum), f"{{}} does not fit the other dates of {name}", hint)
    if len(possible) == 2 and any(differ := [a != b for a, b in zip(*readings.values())]):
        message = f"the date {{}} in {name} is ambiguous: day or month may come first"
        raise column.fault_at_first(differ, message, "Say which, with (dates=DMY) or (dates=MDY).")
    column.notes.append(DATES_NOTE if len(possible) == 2 else DATES_NOTE.replace(" ", f" ({possible[0]}) ", 1))
    column.notation = Notation(Kind.DATES, order=possible[0], century=century)
    if options.century is None:
        _doubt_century(column, readings[possible[0]])
    return readings[possible[0]]


def _doubt_century(column: ColumnInHand, reading: Reading) -> None:
    short = [isinstance(cell, str) and notation.has_short_year(cell) for cell in column.known]
    if any(short):
        day = datetime.date(1970, 1, 1) + datetime.timedelta(reading[column.first(short)] or 0)
        first = notation.DEFAULT_CENTURY
        message = (
            f"{{}} in {column.name} has no century, and was read as {day}: "
            f"such years are put in {first} to {first + 99}; (century=1900) starts those hundred years at 1900, "
            "and (dates=YMD) takes the year first"
        )
        column.warn_at_first("two-digit-year", short, message)


def as_times(column: ColumnInHand) -> Reading | None:
    def days(cell: Any) -> float | None:
        if isinstance(cell, datetime.time | datetime.timedelta):
            return notation.days(cell)
        return notation.time(cell) if isinstance(cell, str) and ":" in cell else None

    if not (":" in column.text or column.holds(datetime.time | datetime.timedelta)):
        return None
    reading = [days(cell) for cell in column.known]
    if column.share([value is not None for value in reading]) < 0.5:
        return None
    short = [isinstance(cell, str) and bool(_TWO_PARTS.fullmatch(cell)) for cell in column.known]
    wrong = failures([None if notation.is_missing(cell) else cell for cell in column.known], reading)
    # Ratios and dilutions are written as hours and minutes are.
    all_short = all(is_short or value is None for is_short, value in zip(short, reading))
    if all_short and (any(wrong) or all(cell.startswith("1:") for cell in compress(column.known, short))):
        return None
    if any(wrong):
        hint = f"Mend it; or read it as missing with (missing=...); {column.or_as_text}"
        raise column.fault_at_first(wrong, f"{{}} is not a time, though others in {column.name} are", hint)
    if any(short):
        message = (
            f"{{}} in {column.name} was read as hours and minutes, in days; "
            f"if it is minutes and seconds, divide by 60; {column.as_text} keeps the column as labels"
        )
        column.warn_at_first("ambiguous-time", short, message)
    column.notes.append(TIMES_NOTE)
    column.notation = Notation(Kind.TIMES)
    return reading
