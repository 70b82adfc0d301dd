"""What every kind of partition shares: the file that it lies in, and what it can say of its columns."""

import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.values.label_order import natural_key
from glimpy.values.vectors import Factor, Vector

NUMBERS, DATES, LABELS, NOTHING = "numbers", "dates", "labels", "nothing"
"""What a column holds. One with only missing values holds nothing, which agrees with all."""
LONG_CODES = "whole numbers with more digits than a number can hold"
PANDAS_INDEX = re.compile(r"__index_level_\d+__")
"""An index that had no name is no column of the user's."""
_AGAIN = "$ATTACH the files again, to use them as they are now."


def has_long_codes(values: Any) -> bool:
    """For a column of polars or pandas. Such codes would merge with their neighbours."""
    if not re.search("int|decimal", str(values.dtype).lower()) or not values.count():
        return False
    return max(int(values.max()), -int(values.min())) > 2**53


class Stamp(NamedTuple):
    """A file as it was when it was attached."""

    path: str
    size: int
    modified: int

    @classmethod
    def of(cls, path: str) -> "Stamp":
        status = os.stat(path)
        return cls(path, status.st_size, status.st_mtime_ns)

    def check(self, reader: str = "") -> None:
        try:
            now = self.of(self.path)
        except OSError as error:
            hint = "Every worker must see the files at the same path." if reader else f"Put it back, or {_AGAIN}"
            raise Fault(f"the attached file '{self.path}' cannot be read{reader}: {error.strerror}", hint) from None
        if now != self:
            raise Fault(f"the file '{self.path}' has changed since it was attached", _AGAIN)


class Contents(NamedTuple):
    """What a column `holds`, and a `place` where that was seen. A `factor` that has too many labels is None."""

    holds: str
    place: str
    factor: Factor | None = None

    @classmethod
    def of(cls, vector: Vector, place: str, holds: str = NUMBERS) -> "Contents":
        if vector.factor and vector.factor.labels:
            return cls(LABELS, place, _if_few(vector.factor))
        is_empty = not len(vector) or (vector.gaps is not None and np.isnan(vector.values).all())
        return cls(NOTHING if is_empty else holds, place, vector.factor)

    def joined(self, later: "Contents", heading: str) -> "Contents":
        if NOTHING in (self.holds, later.holds):
            return later if self.holds == NOTHING else self
        if {self.holds, later.holds} == {NUMBERS, LONG_CODES}:
            return self if self.holds == LONG_CODES else later
        if self.holds != later.holds:
            message = f"the column {heading} holds {self.holds} in {self.place}, but {later.holds} in {later.place}"
            raise Fault(message, "The partitions must agree; or name only the columns that you need.")
        one, other = self.factor, later.factor
        if one is None or other is None or one == other:
            return self._replace(factor=other and one)
        if self.holds != LABELS:
            return self._replace(factor=Factor(values=tuple(sorted({*one.values, *other.values}))))
        # Sorting waits until all are known.
        labels = tuple(dict.fromkeys((*one.labels, *other.labels)))
        return self._replace(factor=_if_few(Factor(len(labels), labels=labels, is_sorted=True, contrast="")))

    @property
    def final_factor(self) -> Factor | None:
        factor = self.factor
        if factor is None or factor.contrast:
            return factor
        return Factor(factor.levels, labels=tuple(sorted(factor.labels, key=natural_key)), is_sorted=True)


def _if_few(factor: Factor) -> Factor | None:
    return factor if len(factor.labels) <= limits.ATTACHED_LEVELS.most else None


class Part(Protocol):
    """One partition. `place` names it in a message."""

    @property
    def place(self) -> str: ...

    def survey(self, headings: list[str]) -> tuple[int, dict[str, Contents]]:
        """Its number of rows, and what these columns hold."""

    def read(self, headings: list[str]) -> list[Vector]:
        """A factor has only the labels that are here."""

    def copied(self, headings: list[str]) -> list[Any]:
        """Columns as polars has them, to be written out again."""


def check_same_columns(first: Sequence[str], one: str, second: Sequence[str], other: str) -> None:
    for has, lacks, having, lacking in ((first, second, one, other), (second, first, other, one)):
        if extra := [heading for heading in has if heading not in lacks]:
            message = f"the partitions disagree in their columns: {having} has {listed(extra)}, which {lacking} lacks"
            raise Fault(message, "Name only the columns that all have, after the files' name.")
