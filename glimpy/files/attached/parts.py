"""What every kind of partition shares: the file that it lies in, and what it can say of its columns."""

import os
import re
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files.tables import stacking
from glimpy.files.tables.assembly import Piece
from glimpy.files.tables.choosing import Chosen, check_same_columns
from glimpy.files.tables.folders import DataFile
from glimpy.files.tables.labels import labelled
from glimpy.files.tables.naming import Outcome
from glimpy.files.tables.stacking import DATES, LABELS, NOTHING, NUMBERS
from glimpy.values.vectors import Factor, Vector, compact

__all__ = ["DATES", "LABELS", "NOTHING", "NUMBERS", "check_same_columns"]

LONG_CODES = "whole numbers with more digits than a number can hold"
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
    """What a column `holds`, and a `place` where that was seen. A `factor` that has too many labels is None. The
    `kind` is as for an `Outcome`."""

    holds: str
    place: str
    factor: Factor | None = None
    kind: str = NUMBERS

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
            raise stacking.disagreement(heading, self.holds, self.place, later.holds, later.place)
        one, other = self.factor, later.factor
        if one is None or other is None or one == other:
            return self._replace(factor=other and one)
        if self.holds != LABELS:
            return self._replace(factor=Factor(values=tuple(sorted({*one.values, *other.values}))))
        return self._replace(factor=_if_few(stacking.joined_labels(one, other)))

    @property
    def final_factor(self) -> Factor | None:
        return self.factor and stacking.in_final_order(self.factor)

    @property
    def why_no_vector(self) -> str:
        """What the column holds, if that cannot be a vector."""
        if self.holds == LABELS:
            return "" if self.factor else too_many_labels()
        return "" if self.holds in (NUMBERS, DATES, NOTHING) else self.holds


def too_many_labels() -> str:
    return f"more than {limits.ATTACHED_LEVELS.most:,} labels"


def _if_few(factor: Factor) -> Factor | None:
    return factor if len(factor.labels) <= limits.ATTACHED_LEVELS.most else None


class Part(Protocol):
    """One partition. `place` names it in a message."""

    @property
    def place(self) -> str: ...

    def read(self, headings: list[str]) -> list[Vector]:
        """A factor has only the labels that are here."""

    def copied(self, headings: list[str]) -> list[Any]:
        """Columns as polars has them, to be written out again."""


class InFolder(NamedTuple):
    """A partition of so many `rows`, to which folders' names such as year=2024 add columns of one value."""

    part: Any
    rows: int
    numbers: Mapping[str, float]
    labels: Mapping[str, str]

    @classmethod
    def of(cls, part: Part, rows: int, values: Mapping[str, float | str | None]) -> "InFolder":
        labels = {heading: value for heading, value in values.items() if isinstance(value, str)}
        numbers = {h: np.nan if value is None else float(value) for h, value in values.items() if h not in labels}
        return cls(part, rows, numbers, labels)

    @property
    def place(self) -> str:
        return str(self.part.place)

    def read(self, headings: list[str]) -> list[Vector]:
        own = [heading for heading in headings if heading not in self.numbers and heading not in self.labels]
        found = dict(zip(own, self.part.read(own))) if own else {}
        return [found[heading] if heading in found else self._constant(heading) for heading in headings]

    def _constant(self, heading: str) -> Vector:
        if heading in self.labels:
            return labelled([self.labels[heading]], np.zeros(self.rows, np.uint8))
        return Vector(np.repeat(compact(np.array([self.numbers[heading]])), self.rows))

    def copied(self, headings: list[str]) -> list[Any]:
        return list(self.part.copied(headings))


class Look(NamedTuple):
    """How a table is first looked at. A partition has at most so many bytes of text, or rows of Parquet, if those are
    given. If only some columns are to be `vectors`, the others can be copied but not read."""

    most_bytes: int | None = None
    most_rows: int | None = None
    vectors: Container[str] | None = None

    def reads(self, key: str) -> bool:
        return self.vectors is None or key in self.vectors


WHOLE_LOOK = Look()


class Found(NamedTuple):
    """What a first look finds in the `files` that have rows, each of which has its `parts` and their `sizes`.

    `headings` are what the partitions call the columns. The `outcomes` are those that can be vectors, without their
    values, and `left_out` says what each of the others holds.
    """

    files: Sequence[DataFile]
    pieces: Sequence[Piece]
    parts: Sequence[Sequence[Any]]
    sizes: Sequence[Sequence[int]]
    chosen: Chosen
    headings: dict[str, str]
    outcomes: dict[str, Outcome]
    left_out: dict[str, str]
