"""Columns of numbers: their decimal mark, what is not a number among them, and what reading them would lose."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from glimpy.files.tables import notation
from glimpy.files.tables.columns.column import ColumnInHand, Notation, Reading, failures, missing_numbers
from glimpy.files.tables.grids import SAMPLE_ROWS
from glimpy.files.tables.labels import label_of
from glimpy.files.tables.notation import Kind
from glimpy.formatting import exact, quoted
from glimpy.results import Notice

AMBIGUOUS = "ambiguous-number"
EXACT_WHOLES = 2**53
FEW_ROWS = 30
_LEADING_ZERO = re.compile(r" *0\d")
_FRACTION, _FINE_FRACTION = (re.compile(rf"-?\d*[.,]\d{{{least},}}(?:[eE][-+]\d+)?") for least in (1, 3))
_OTHER = {".": ",", ",": "."}
_BOUND = re.compile(r"[<>≤≥]=?\s*[\d.,]+")
_TOP_BOUND = re.compile(r"[>≥]=?\s*(\d{1,9})")
_CLASS = re.compile(
    r"\d+ ?(?:\+|plus|(?:or|and|&) (?:more|over|above|older|less|fewer|under)|(?:[-–]|to) ?\d+)|\d[a-c]", re.I
)
_CODE = re.compile(r"(\d*)(?:[.,](\d*))?([eEdD]\d+)?", re.ASCII)
_WHOLE = re.compile(r"[-+]?[0-9]+")
_SERIAL_OF_1970 = 25569
_DATE_NAME = re.compile(r"(?:^|_)(?:DATE|DAY|DOB)(?:_|$)")
_CODE_NAME = re.compile(r"(?:^|_)(?:ID|ICD\d*|VERSION)(?:_|$)|CODE")


def is_measure(first_cells: Sequence[Any]) -> bool:
    """Whether a column starts with so many different fractions, or such fine ones, that its numbers are no codes."""

    def most_are(pattern: re.Pattern[str], rows: int) -> bool:
        texts = {cell.strip() for cell in first_cells[:rows] if isinstance(cell, str)}
        return sum(1 for text in texts if pattern.fullmatch(text)) > rows / 2

    if any(isinstance(cell, str) and _LEADING_ZERO.match(cell) for cell in first_cells[:FEW_ROWS]):
        return False
    return most_are(_FINE_FRACTION, FEW_ROWS) or most_are(_FRACTION, SAMPLE_ROWS)


def as_numbers(column: ColumnInHand) -> Reading | None:
    def value(cell: Any, mark: str) -> float | None:
        if isinstance(cell, str):
            return notation.number(cell, mark)
        return float(cell) if isinstance(cell, int | float) else None

    conventions = column.conventions
    cells = [
        None if isinstance(cell, str) and cell.lower() in notation.MISSING_NUMBER else cell for cell in column.known
    ]
    text = "\n".join(cell for cell in cells if isinstance(cell, str))
    if not (re.search(r"\d|(?m:^-?[Ii]nf$)", text) or any(isinstance(cell, int | float) for cell in cells)):
        return None
    may_be_comma = "," in text or "," in (conventions.hinted, conventions.usual)
    marks = conventions.options.decimal or (".," if may_be_comma else ".")
    readings = {mark: [value(cell, mark) for cell in cells] for mark in marks}
    failed = {mark: failures(cells, reading) for mark, reading in readings.items()}
    possible = [mark for mark, wrong in failed.items() if not any(wrong)]
    if not possible:
        mark = max(failed, key=lambda mark: (column.first_row(failed[mark]), -sum(failed[mark])))
        _refuse_if_mostly_numbers(column, cells, readings[mark])
        return None
    mark = possible[0] if len(marks) == 1 else _decimal_mark(column, cells, readings, possible)
    column.notation, reading = Notation(Kind.NUMBERS, mark), readings[mark]
    _note_dress(column, cells, text, reading, mark)
    missing = missing_numbers(conventions.options, conventions.options.decimal or ".") | missing_numbers(
        conventions.options, mark
    )
    reading = [None if number in missing else number for number in reading]
    _doubt_codes(column, reading)
    _note_serials(column, reading)
    return reading


def _decimal_mark(column: ColumnInHand, cells: Sequence[Any], readings: dict[str, Reading], possible: list[str]) -> str:
    """A cell such as 1,234 can be read in two ways. Only its own column can vouch for the larger."""
    hinted, usual = column.conventions.hinted, column.conventions.usual
    differ = [a != b and None not in (a, b) for a, b in zip(*readings.values())]
    mark = possible[0] if len(possible) == 1 else hinted or usual
    if not any(differ):
        return mark
    larger = [doubtful and _OTHER[mark] in cell for doubtful, cell in zip(differ, cells)]
    if not any(larger):
        if len(possible) == 1 or hinted or mark == ".":
            return mark
    elif _shows_thousands(cells, readings[mark], larger, mark, settled=len(possible) == 1 or hinted == usual):
        return mark
    elif len(possible) == 2 and mark == column.conventions.separator:
        mark = "."
    shown = larger if any(larger) else differ
    chosen = exact(readings[mark][column.first(shown)] or 0)
    message = (
        f"{{}} in {column.name} is ambiguous, and was read as {chosen}; "
        f"(decimal='{_OTHER[mark]}') reads it the other way, and (decimal='{mark}') says that this is right"
    )
    column.warn_at_first(AMBIGUOUS, shown, message)
    return mark


def _shows_thousands(cells: Sequence[Any], reading: Reading, larger: list[bool], mark: str, settled: bool) -> bool:
    """Beyond doubt, as 1,234.5 and $1,234 do; or, where the mark is otherwise `settled`, by the smaller numbers."""
    group = _OTHER[mark]
    texts = [cell for cell in cells if isinstance(cell, str) and group in cell]
    if any(text.count(group) > 1 or mark in text or (group == "," and text[0] in "$£¥") for text in texts):
        return True
    others = [abs(value) for value, doubtful in zip(reading, larger) if value is not None and not doubtful]
    # No program writes 1.200 beside 7 if both are decimals.
    padded = any(doubtful and cell.endswith("0") for doubtful, cell in zip(larger, cells))
    return settled and any(100 <= value < 1000 or (padded and value < 1000 and value.is_integer()) for value in others)


def _refuse_if_mostly_numbers(column: ColumnInHand, cells: Sequence[Any], reading: Reading) -> None:
    wrong = failures(cells, reading)
    strays = [label_of(cell) for cell, bad in zip(cells, wrong) if bad]
    numbers = {value for value in reading if value is not None}
    share = column.share([value is not None for value in reading], unseen_are_good=True)
    if not share:
        return
    if not _are_classes(numbers, strays) and (share >= 0.5 or all(map(_BOUND.fullmatch, strays))):
        stray = quoted(label_of(cells[column.first(wrong)]))
        hint = f"Mend it; or read it as missing with (missing={stray}); {column.or_as_text}"
        raise column.fault_at_first(wrong, f"{{}} is not a number, though others in {column.name} are", hint)
    if share >= 0.5 or len(numbers) > len(strays):
        message = (
            f"{{}} is not a number, so {column.name} was read as labels; {column.as_text} says that this is right, "
            "and (missing=...) reads the others as numbers"
        )
        column.warn_at_first("mixed-column", wrong, message)
    else:
        column.notes.append("numbers among the labels")


def _are_classes(numbers: set[float], strays: list[str]) -> bool:
    """As 0, 1, 2, 3+ are, where a measurement below its limit of detection is not."""
    if len(numbers) > 120 or not all(number.is_integer() for number in numbers):
        return False
    counted_up = len(numbers) > 1 and max(numbers) - min(numbers) == len(numbers) - 1

    def is_last(stray: str) -> bool:
        bound = _TOP_BOUND.fullmatch(stray)
        return bound is not None and counted_up and int(bound[1]) - max(numbers) in (0, 1)

    return all(_CLASS.fullmatch(stray) or is_last(stray) for stray in strays)


def _note_dress(column: ColumnInHand, cells: Sequence[Any], text: str, reading: Reading, mark: str) -> None:
    signs = {
        "decimal commas": "," * (mark == ","),
        "thousands marks": " '’" + _OTHER[mark],
        "percentages as fractions": "%",
        "brackets as minus signs": "(",
    }
    column.notes += [what for what, symbols in signs.items() if any(symbol in text for symbol in symbols)]
    if len(currencies := [symbol for symbol in "$€£¥" if symbol in text]) > 1:
        message = f"{column.name} has amounts in {' and '.join(currencies)}, read as plain numbers"
        column.warnings.append(Notice("mixed-currencies", message))
    if "%" in text and any(bare := [bool(v) and isinstance(c, str) and "%" not in c for c, v in zip(cells, reading)]):
        message = f"{{}} has no % sign, though others in {column.name} do"
        raise column.fault_at_first(bare, message, "Write them all one way.")


def _note_serials(column: ColumnInHand, reading: Reading) -> None:
    first = [value for code in column.cells.codes[:FEW_ROWS].tolist() if (value := reading[code]) is not None]
    if _DATE_NAME.search(column.name) and first and all(_SERIAL_OF_1970 <= value < 55_000 for value in first):
        column.notes.append(f"perhaps a spreadsheet's serial dates, {_SERIAL_OF_1970} above the days since 1970")


def _doubt_codes(column: ColumnInHand, reading: Reading) -> None:
    """Warns if texts that differ as codes, such as 042 and 42, became one number, or if a long one lost digits."""
    if is_measure(column.first_cells(SAMPLE_ROWS)):
        return
    spellings: dict[float, dict[tuple[str, ...], str]] = {}
    rounded, uses = [False] * len(reading), Counter(reading)
    for place, (cell, value) in enumerate(zip(column.known, reading)):
        if value is None or (uses[value] == 1 and abs(value) < EXACT_WHOLES):
            continue
        if isinstance(cell, str) and (code := _CODE.fullmatch(cell)):
            whole, fraction, exponent = code.groups("")
            if not fraction.strip("0") and not _CODE_NAME.search(column.name):
                fraction = ""  # 5 beside 5.0 is too common to doubt
            if _OTHER[column.notation.mark] not in cell:
                spellings.setdefault(value, {}).setdefault((whole or "0", fraction, exponent), cell)
        if isinstance(cell, str) and abs(value) >= EXACT_WHOLES and _WHOLE.fullmatch(cell):
            rounded[place] = int(cell) != value
    merged = {value for value, texts in spellings.items() if len(texts) > 1}
    remedy = f"if they are codes, {column.as_text} keeps them as labels"
    if any(rounded):
        message = f"{{}} in {column.name} has more digits than a number can hold, so some may have merged; {remedy}"
        column.warn_at_first("merged-codes", rounded, message)
    elif merged:
        texts = sorted(spellings[min(merged)].values())
        message = f"{quoted(texts[0])} and {quoted(texts[-1])} in {column.name} were read as one number; {remedy}"
        column.warnings.append(Notice("merged-codes", message))
