"""A column of text that is too long for memory, cut down to what decides its notation.

Each partition gives an excerpt, and the excerpts are joined. The rules in `guessing` then see the same cells, as often
and in the same order, as they would in the whole column. Each partition reads its cells in the notation so settled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import polars

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files.tables import memory, notation
from glimpy.files.tables.columns import guessing
from glimpy.files.tables.columns.column import ColumnInHand, Conventions, Notation, missing_numbers
from glimpy.files.tables.grids import SAMPLE_ROWS
from glimpy.files.tables.labels import Cells
from glimpy.files.tables.notation import Kind
from glimpy.files.tables.text import long_columns
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.values.vectors import Vector, compact

_OF_A_SORT = 130
"""So many cells of each sort outlast thinning: more than the whole numbers that may be taken for classes."""
_PLAIN = r"^ *-?[0-9]+(?:[.,][0-9]+)?(?:[eE][-+]?[0-9]{1,3})? *$"
_CLOCK = r"[ T][0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:\.[0-9]+)?)?"
_CODE = r"^[A-Za-z][A-Za-z_-]*[0-9][0-9A-Za-z_]*$"
_ISO_MOMENT = r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:[0-9]{2}:[0-5][0-9](?:\.[0-9]+)?$"
_MINUTES_A_DAY = 1440
_CELL, _COUNT, _PLACE = polars.col("cell"), polars.col("count"), polars.col("place")


class Excerpt(NamedTuple):
    """`first` has the first rows. `distinct` has each cell once, with its count and the place where it first comes.

    Where there are more than a factor could have labels, they are `thinned` to some of each sort.
    """

    first: polars.DataFrame
    distinct: polars.DataFrame
    is_thinned: bool = False

    @classmethod
    def of(cls, cells: polars.Series, places: Ints) -> "Excerpt":
        rows = polars.DataFrame({"cell": cells.fill_null(""), "place": places}, {"cell": polars.String, "place": int})
        rows = rows.with_columns(count=polars.lit(1, polars.Int64))
        # A slice would keep the text of all the rows alive.
        first = polars.DataFrame(rows.head(SAMPLE_ROWS).to_dict(as_series=False), rows.schema)
        return cls(first, rows)._gathered()

    def joined(self, later: "Excerpt") -> "Excerpt":
        first = polars.concat([self.first, later.first]).head(SAMPLE_ROWS)
        distinct = polars.concat([self.distinct, later.distinct])
        return Excerpt(first, distinct, self.is_thinned or later.is_thinned)._gathered()

    def _gathered(self) -> "Excerpt":
        distinct = self.distinct.group_by("cell", maintain_order=True).agg(_PLACE.first(), _COUNT.sum())
        if len(distinct) <= limits.ATTACHED_LEVELS.most + len(notation.MISSING):
            return self._replace(distinct=distinct)
        return Excerpt(self.first, _thinned(distinct), is_thinned=True)

    def in_hand(self, name: str, conventions: Conventions, fault: Callable[[int, str, str], Fault]) -> ColumnInHand:
        """`fault` makes a fault that points at a place."""
        rows = polars.concat([self.first.with_columns(_COUNT * 0), self.distinct])
        places, cells = rows["place"], Cells.of(rows["cell"].to_list())
        return ColumnInHand(
            name, cells, conventions, lambda row, *words: fault(places[row], *words), counts=rows["count"].to_numpy()
        )


def _sort_of(cell: str) -> int:
    """Cells are of one sort if the same notations can read them, and these agree or differ alike."""
    text = notation.tidy(cell)
    numbers = [notation.number(text, mark) for mark in ".,"]
    dates = [notation.date(text, order) for order in ("DMY", "MDY", "YMD")]
    traits = [value is None for value in (*numbers, *dates, notation.time(text))]
    traits += [numbers[0] == numbers[1], dates[0] == dates[1], notation.has_short_year(text), notation.is_missing(text)]
    if numbers != [None, None] or notation.time(text) is not None:
        traits += [text.count(sign) > times for sign in "$€£¥%(.,:' " for times in (0, 1)]
    return sum(trait << place for place, trait in enumerate(traits))


def _thinned(distinct: polars.DataFrame) -> polars.DataFrame:
    """The first few cells of each sort. The first of all is counted for those that go as well."""
    plain, others = (distinct.filter(_CELL.str.contains(_PLAIN) == is_plain) for is_plain in (True, False))
    digits = _CELL.str.strip_chars(" ").str.strip_prefix("-")
    plain = plain.with_columns(digits=digits, value=digits.str.replace(",", ".").cast(polars.Float64, strict=False))
    text, value = polars.col("digits"), polars.col("value")
    shape = polars.struct(
        length=text.str.len_bytes(),
        point=text.str.find(".", literal=True),
        comma=text.str.find(",", literal=True),
        leading=text.str.starts_with("0"),
        trailing=text.str.ends_with("0"),
    )
    # Two spellings of one number, such as 042 and 42, may be codes.
    is_shared = value.is_in(value.filter(value.is_duplicated()).unique().sort().head(_OF_A_SORT).implode())
    plain = plain.with_columns(sort=polars.when(~is_shared).then(shape.hash()).otherwise(_CELL.hash()))
    # A time of day or a serial number makes many cells of what is one to the rules.
    likes = others["cell"].str.replace(_CLOCK, " 00:00").str.replace(_CODE, "a1")
    sorts = {like: _sort_of(like) for like in likes.unique()}
    others = others.with_columns(sort=likes.replace_strict(sorts, default=0, return_dtype=polars.UInt64))
    rows = polars.concat([plain.select(others.columns), others])
    rank = polars.int_range(polars.len()).over("sort")
    rows = rows.with_columns(rank=rank).with_columns(goes=polars.col("rank") >= _OF_A_SORT)
    gone = (_COUNT * polars.col("goes")).sum().over("sort") * (polars.col("rank") == 0)
    kept = rows.with_columns(_COUNT + gone).filter(~polars.col("goes")).sort("place")
    return polars.DataFrame(kept.select(distinct.columns).to_dict(as_series=False), distinct.schema)


def _iso_moments(cells: polars.Series) -> Floats:
    """As `notation.date` gives them, to the last bit. NaN for any other cell."""
    text = cells.zip_with(cells.str.contains(_ISO_MOMENT).fill_null(False), polars.Series([None], dtype=polars.String))
    start = text.str.head(16).str.replace("T", " ").str.to_datetime("%F %R", strict=False, time_unit="ms")
    minutes = (start.dt.epoch("s") // 60).cast(polars.Float64).to_numpy()
    seconds = text.str.slice(17).cast(polars.Float64).to_numpy()
    return np.asarray(minutes / _MINUTES_A_DAY + seconds / notation.SECONDS_A_DAY)


def read(
    name: str,
    cells: polars.Series,
    settled: Notation,
    conventions: Conventions,
    fault: Callable[[int, str, str], Fault],
) -> Vector:
    """One partition's cells. `fault` makes a fault that points at a row."""
    if settled.kind == Kind.LABELS or not len(cells):
        return guessing.as_labels(ColumnInHand(name, memory.cells_of(cells), conventions, fault))
    values: Any = np.full(len(cells), np.nan)
    if settled.kind == Kind.NUMBERS:
        values = long_columns.as_fractions(cells.str.strip_chars(" "), settled.mark)
    elif settled.kind == Kind.DATES:
        values = _iso_moments(cells)
    if len(rows := np.flatnonzero(~np.isfinite(values))):
        others = memory.cells_of(cells.gather(rows))
        column = ColumnInHand(name, others, conventions, lambda row, *words: fault(int(rows[row]), *words))
        values = values.copy()
        values[rows] = guessing.in_notation(column, settled)[others.codes]
    options = conventions.options
    if marks := missing_numbers(options, settled.mark) | missing_numbers(options, options.decimal or "."):
        values = np.where(np.isin(values, list(marks)), np.nan, values) if settled.kind == Kind.NUMBERS else values
    return Vector(compact(values, copy=False))
