"""A long column of text. polars parses its plain numbers, and the cells that decide anything are kept as text."""

import re
from collections.abc import Sequence

import numpy as np
import polars

from glimpy.files.tables import memory, notation
from glimpy.files.tables.columns import numbers
from glimpy.files.tables.grids import SAMPLE_ROWS, Parsed
from glimpy.files.tables.labels import Cells
from glimpy.numeric.support.arrays import Floats, Ints

FEW_DISTINCT = 1000
"""Up to about so many different cells, it is quicker to read each than to parse the rows."""
_SPREAD = 3000
_PLAIN = {mark: re.compile(rf" *-?\d*(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?(?<=\d)", re.ASCII) for mark in ".,"}


def is_plain(cell: str, mark: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell))


def is_all_plain(first_cells: Sequence[str], mark: str) -> bool:
    """Whether a column starts as a measure with nothing missing, so that its text may never be needed."""
    return all(is_plain(cell, mark) for cell in first_cells) and numbers.is_measure(first_cells)


def as_series(cells: Cells) -> polars.Series:
    return polars.Series(cells.distinct, dtype=polars.String).gather(cells.codes)


def from_text(series: polars.Series, given_mark: str | None, usual: str) -> Cells | Parsed:
    spread = series.gather_every(max(len(series) // _SPREAD, 1))
    # Cells that were drawn just once stand for many more.
    is_varied = spread.is_unique().sum() > FEW_DISTINCT / 10 or spread.n_unique() > FEW_DISTINCT
    if not is_varied or spread.str.contains(r"^ *-?[0-9.,]+(?:[eE][-+]?[0-9]+)? *$").sum() < spread.count() / 2:
        return memory.cells_of(series)
    first = series.head(SAMPLE_ROWS).fill_null("").to_list()
    mark = given_mark or notation.decimal_hint([first]) or usual
    group = "," if mark == "." else "."
    text = series.str.strip_chars(" ") if spread.str.contains("^ | $").any() else series
    deciding: list[Ints] = [np.arange(len(first))]

    def keep_first(chosen: polars.Series) -> None:
        deciding.append(chosen.arg_true().head(SAMPLE_ROWS).to_numpy())

    digits = text
    if spread.str.contains(group, literal=True).any():
        grouped = text.str.contains(rf"^-?[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+(?:[{mark}][0-9]+)?$")
        keep_first(grouped)
        digits = text.str.replace_all(group, "", literal=True).zip_with(grouped.fill_null(False), text)
    wholes = None if spread.str.contains(mark, literal=True).any() else _as_wholes(digits)
    values = as_fractions(digits, mark) if wholes is None else wholes
    odd = np.flatnonzero(~(np.abs(values) < numbers.EXACT_WHOLES))
    if 2 * len(odd) > len(values) + series.null_count() or np.searchsorted(odd, len(first)) == len(first):
        return memory.cells_of(series)
    deciding.append(odd)
    if not numbers.is_measure(first):
        doubted = [_values_of(text.gather(odd), mark), values[_with_leading_zeros(text)]]
        if wholes is None:
            decimals = text.str.len_bytes() - text.str.find(mark, literal=True)
            keep_first(decimals.is_not_null())
            doubted.append(values[_with_other_digits_to_spare(text, decimals)])
        deciding.append(_rows_of_spellings(text, values, np.concatenate(doubted), all_of=doubted[0]))
    chosen = np.zeros(len(series), bool)
    chosen[np.concatenate(deciding)] = True
    return Parsed(
        values, mark, np.flatnonzero(chosen), memory.cells_of(series.filter(chosen)), lambda: memory.cells_of(series)
    )


def _as_wholes(digits: polars.Series) -> Floats | None:
    """NaN for the few that are not whole numbers; None if many are not."""
    wholes = digits.cast(polars.Int64, strict=False)
    is_whole = wholes.null_count() - digits.null_count() <= FEW_DISTINCT
    return np.asarray(wholes.cast(polars.Float64).to_numpy()) if is_whole else None


def as_fractions(digits: polars.Series, mark: str) -> Floats:
    """NaN for what is not a plain number."""
    if mark == ".":
        return np.asarray(digits.cast(polars.Float64, strict=False).to_numpy())
    values = digits.str.replace(",", ".", literal=True).cast(polars.Float64, strict=False).to_numpy()
    has_point = digits.str.contains(".", literal=True).fill_null(False)
    return np.where(has_point.to_numpy(), np.nan, values) if has_point.any() else np.asarray(values)


def _values_of(text: polars.Series, mark: str) -> Floats:
    values = (notation.number(notation.tidy(cell), mark) for cell in text.drop_nulls().unique())
    return np.array([value for value in values if value is not None])


def _with_leading_zeros(text: polars.Series) -> Ints:
    rows = text.str.starts_with("0").arg_true()
    return np.asarray(rows.filter(text.gather(rows).str.contains("^0[0-9]")).to_numpy())


def _with_other_digits_to_spare(text: polars.Series, decimals: polars.Series) -> Ints:
    """Trailing zeros make no second spelling where every number has as many decimals."""
    spare = text.str.contains("[eE][0-9]")
    if decimals.min() != decimals.max() or decimals.null_count() > text.null_count():
        spare |= decimals.is_not_null() & text.str.ends_with("0")
    return np.asarray(spare.arg_true().to_numpy())


def _rows_of_spellings(text: polars.Series, values: Floats, doubted: Floats, all_of: Floats) -> Ints:
    """The first row of each spelling of a `doubted` value that has several, and of any spelling of `all_of`."""
    if not len(doubted):
        return np.zeros(0, np.intp)
    value = polars.col("value")
    table = polars.DataFrame({"text": text, "value": values}).with_row_index("row")
    shared = table.filter(value.is_in(polars.Series(doubted).unique().implode()) & value.is_not_nan())
    spellings = shared.group_by("text").agg(polars.col("row").min(), value.first())
    wanted = value.is_duplicated() | value.is_in(polars.Series(all_of).implode())
    return np.asarray(spellings.filter(wanted)["row"].to_numpy(), np.intp)
