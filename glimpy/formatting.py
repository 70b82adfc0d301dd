"""Numbers and short lists as text."""

import math
from collections.abc import Iterable, Sequence

MISSING = "*"


def significant(value: float, digits: int) -> str:
    """GLIM's style: `digits` significant figures with trailing zeros kept."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else ("+inf" if value > 0 else "-inf")
    scientific = f"{value + 0.0:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    if not -5 <= exponent < max(digits, 9):
        return scientific
    return fixed(value, max(digits - 1 - exponent, 0))


def fixed(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return significant(value, 1)
    text = f"{value:.{decimals}f}"
    return text if float(text) else text.lstrip("-")


def exact(value: float) -> str:
    """The shortest text that reads back as the same number."""
    if not math.isfinite(value):
        return significant(value, 1)
    return str(int(value)) if value == int(value) and abs(value) < 1e15 else repr(float(value))


def brief(value: float) -> str:
    """A number as a message or a level's label shows it."""
    return f"{value + 0.0:.12g}" if math.isfinite(value) else significant(value, 1)


def degrees(df: float) -> str:
    """Degrees of freedom, which a penalty can make fractional."""
    return f"{df:z.2f}" if df % 1 else str(int(df))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + ("" if count == 1 else "s")


def listed(items: Sequence[object] | Iterable[object], most: int = 12) -> str:
    items = items if isinstance(items, Sequence) else list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def first_of(count: int) -> str:
    """To follow the first unit that is at fault; empty if it is the only one."""
    return f" (the first of {count} such units)" if count > 1 else ""


def unit_list(rows: Iterable[int]) -> str:
    """Zero-based rows as 'unit 3' or 'units 3, 4'."""
    numbers = [int(row) + 1 for row in rows]
    return ("unit " if len(numbers) == 1 else "units ") + listed(numbers, 20)


def quoted(text: str, most: int = 40) -> str:
    return "'" + (text if len(text) <= most else text[:most] + "...") + "'"
