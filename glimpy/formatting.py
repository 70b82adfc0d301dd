"""Numbers and short lists as text."""

import math
from collections.abc import Iterable, Sequence

MISSING = "*"
LEAST_P = 0.001
_LIKE_MARGINS = 5
"""Margins of error within this factor of each other are shown to the same decimal places."""
_MOST_DECIMALS, _LARGEST_RATIO, _LARGEST_ESTIMATE = 6, 1e6, 1e12
"""A paper's table gives anything finer or larger with a power of ten."""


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


def decimals_for(value: float, digits: int) -> int:
    """The decimal places that give this many significant figures. They are negative for a large value."""
    return digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2]) if value and math.isfinite(value) else 0


def _in_paper(value: float, decimals: int, largest: float) -> str:
    if not math.isfinite(value):
        return "NA" if math.isnan(value) else "inf" if value > 0 else "-inf"
    if value and (abs(value) >= largest or (decimals > _MOST_DECIMALS and abs(value) < 1e-4)):
        return f"{value:.{min(max(decimals - decimals_for(value, 1), 1), 2)}e}"
    return fixed(value, max(decimals, 0) if value or decimals <= _MOST_DECIMALS else 0)


def paper_numbers(estimate: float, lower: float, upper: float, is_ratio: bool = False, widest: float = 0) -> list[str]:
    """An estimate and its limits, with the digits that their precision deserves.

    Differences and means share the decimal places that give the margin of error two figures. Ratios have two places,
    fewer from 10 up, and more if they are small or their limits are close. A limit that would be rounded to the null
    value, 0 or 1, gets up to two more places, to show on which side it lies.

    Means in one column take the places of its `widest` margin, unless their own is far smaller.
    """
    values = [estimate, lower, upper]
    margin = (upper - lower) / 2
    has_margin = math.isfinite(margin) and margin > 1e-10 * abs(estimate)
    if is_ratio:
        least = decimals_for(margin, 1) if has_margin else 0
        places = [max(min(decimals_for(value, 3), 2), decimals_for(value, 2), least) for value in values]
    else:
        margin = widest if margin < widest < _LIKE_MARGINS * margin else margin
        places = [decimals_for(margin, 2) if has_margin else decimals_for(estimate, 3)] * 3
    null = float(is_ratio)
    for _ in range(2):
        if any(limit != null and round(limit, max(own, 0)) == null for limit, own in zip(values[1:], places[1:])):
            places = [own + 1 for own in places]
    return [_in_paper(v, own, _LARGEST_RATIO if is_ratio else _LARGEST_ESTIMATE) for v, own in zip(values, places)]


def with_limits(estimate: float, lower: float, upper: float, is_ratio: bool = False, widest: float = 0) -> str:
    """As in "1.33 (1.11 to 1.60)". An estimate whose limits are both missing stands alone."""
    middle, low, high = paper_numbers(float(estimate), float(lower), float(upper), is_ratio, widest)
    return middle if middle == "NA" or low == high == "NA" else f"{middle} ({low} to {high})"


def reference_cell(is_ratio: bool) -> str:
    """What stands for the estimate of a factor's reference level."""
    return f"{int(is_ratio)} (reference)"


def p_value(p: float) -> str:
    """As journals print it: three decimal places below 0.1, and two above. A missing one is blank."""
    if math.isnan(p):
        return ""
    return f"<{LEAST_P}" if p < LEAST_P else ">0.99" if p > 0.99 else f"{p:.3f}" if p < 0.0995 else f"{p:.2f}"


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
