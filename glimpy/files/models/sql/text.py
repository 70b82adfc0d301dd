"""The pieces of standard SQL. Each function returns an operand, which can stand anywhere without more brackets."""

import math
from collections.abc import Iterable, Mapping, Sequence

from glimpy import limits
from glimpy.faults import Fault

NULL, ZERO, ONE = "NULL", "0E0", "1E0"
_LONG_LINE = 100
_MOST_IN_A_ROW = 50
"""A longer sum is cut into bracketed groups, since databases limit the depth of an expression."""


def bounded(text: str) -> str:
    """SQL has no names for intermediate values, so each use repeats one, and a chain of steps can double at each."""
    limits.SQL_TEXT.check(len(text), "Use fewer steps or levels, or write the model as .json.")
    return text


def number(value: float) -> str:
    """With an exponent, a literal is a double and not a decimal or an integer. One that is not finite is NULL."""
    if not math.isfinite(value):
        return NULL
    text = repr(abs(float(value))).upper().removesuffix(".0")
    text += "E0" * ("E" not in text)
    return f"(-{text})" if value < 0 else text


def _quoted(text: str, mark: str) -> str:
    if "\0" in text:
        raise Fault(f"{text!r} holds a null character, which SQL cannot", "Give it another label or name.")
    return mark + text.replace(mark, mark * 2) + mark


def string(text: str) -> str:
    return _quoted(text, "'")


def identifier(name: str) -> str:
    return _quoted(name, '"')


def double(operand: str) -> str:
    return f"CAST({operand} AS DOUBLE PRECISION)"


def total(terms: Sequence[str], between: str = " ") -> str:
    if len(terms) > _MOST_IN_A_ROW:
        return total([total(terms[at : at + _MOST_IN_A_ROW], between) for at in range(0, len(terms), _MOST_IN_A_ROW)])
    return bounded(terms[0] if len(terms) == 1 else f"({f'{between}+ '.join(terms)})") if terms else ZERO


def product(*factors: str) -> str:
    kept = [factor for factor in factors if factor != ONE] or [ONE]
    return bounded(kept[0] if len(kept) == 1 else f"({' * '.join(kept)})")


def _case(head: str, branches: Iterable[tuple[str, str]], otherwise: str) -> str:
    parts = [f"WHEN {when} THEN {value}" for when, value in branches] + [f"ELSE {otherwise}"] * (otherwise != NULL)
    between = " " if sum(map(len, parts)) < _LONG_LINE else "\n      "
    return bounded(f"{between.join([head, *parts])} END")


def case(branches: Sequence[tuple[str, str]], otherwise: str = NULL) -> str:
    """The value that goes with the first condition that holds."""
    return _case("CASE", branches, otherwise) if branches else otherwise


def looked_up(subject: str, values: Mapping[str, str], otherwise: str = NULL) -> str:
    """The value for the literal that the subject equals. A NULL subject gives NULL, whatever comes `otherwise`."""
    otherwise = case([(f"{subject} IS NOT NULL", otherwise)]) if otherwise != NULL else NULL
    kept = {literal: value for literal, value in values.items() if value != NULL or otherwise != NULL}
    if not kept:
        return double(NULL) if otherwise == NULL else otherwise
    return _case(f"CASE {subject}", kept.items(), otherwise)


def by_interval(x: str, cuts: Sequence[float], values: Sequence[str]) -> str:
    """There is a value for below the first cut, and for the interval that starts at each cut."""
    branches = [(f"{x} < {number(cut)}", value) for cut, value in zip(cuts, values) if math.isfinite(cut)]
    finite = [place for place, cut in enumerate(cuts) if cut < math.inf]
    return case([*branches, (f"{x} IS NOT NULL", values[finite[-1] + 1 if finite else 0])])
