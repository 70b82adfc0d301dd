"""An attached table: its partitions, and its columns as vectors."""

import hashlib
import itertools
import os
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.files.attached.cluster import current
from glimpy.files.attached.frames import Checksums, FramePart, Promised
from glimpy.files.attached.parts import Part, Stamp
from glimpy.numeric.partitions.evaluation import follow
from glimpy.numeric.partitions.pieces import Pieces, Recipe, Rows
from glimpy.numeric.support.arrays import Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attachment import Attached
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector, compact

_SERIALS = itertools.count()


class Stored(NamedTuple):
    """A column, with the labels of all the partitions if it has any. One that `is_copied` does not become a vector."""

    heading: str
    labels: tuple[str, ...] = ()
    is_copied: bool = False


def _changed(part: Part) -> Fault:
    return Fault(f"{part.place} no longer holds what it did when it was attached", "Attach or load it again.")


def _numbered(vector: Vector, column: Stored, part: Part) -> Any:
    if (own := labels_of(vector)) == column.labels or not own:
        return vector.data
    numbers = {label: number for number, label in enumerate(column.labels, 1)}
    if not numbers.keys() >= set(own):
        raise _changed(part)
    table = compact(np.array([numbers[label] for label in own]))
    return (
        table.take(vector.coding[0]) if vector.gaps is None else np.where(vector.gaps, np.nan, table[vector.coding[0]])
    )


def _followed(recipe: Recipe, serial: int, starts: Ints, version: str, part: Part, place: int) -> Any:
    def read(columns: list[Stored]) -> dict[Stored, Any]:
        copied, plain = ([column for column in columns if column.is_copied == kind] for kind in (True, False))
        series = part.copied([column.heading for column in copied]) if copied else []
        vectors = part.read([column.heading for column in plain]) if plain else []
        if len([*series, *vectors][0]) != starts[place + 1] - starts[place]:
            raise _changed(part)
        numbered = {column: _numbered(vector, column, part) for column, vector in zip(plain, vectors)}
        return numbered | dict(zip(copied, series))

    try:
        return follow(recipe, place, read, serial, version)
    except Fault as fault:
        # The partition has numbered its units from 1, and counted only its own.
        message = re.sub(r"(?<=at unit )\d+", lambda unit: str(int(unit[0]) + starts[place]), fault.message, count=1)
        fault.message = re.sub(r" \(the first of \d+ such units\)", "", message)
        fault.args = (fault.message,)
        raise


Checked = tuple[Any, dict[int, Checksums]]
"""A result, and the checksums of those partitions of a frame that were read for the first time."""


def _followed_in_frame(recipe: Recipe, serial: int, starts: Ints, part: FramePart, place: int) -> Checked:
    checksums = part.promised.checksums or part.checksums()
    result = _followed(recipe, serial, starts, Table.key_of(checksums), part, place)
    return result, {} if part.promised.checksums else {place: checksums}


def _combined(combine: Callable[[Any, Any], Any], one: Checked, later: Checked) -> Checked:
    return combine(one[0], later[0]), one[1] | later[1]


def _with_totals(work: Callable[[FramePart, int], Any], part: FramePart, place: int) -> Checked:
    return work(part, place), {place: part.totals()}


def first_pass(
    work: Callable[[FramePart, int], Any], combine: Callable[[Any, Any], Any], parts: list[Promised]
) -> tuple[Any, list[Promised]]:
    """A pass over a frame that is being loaded. It gives its result, and the parts with their totals."""
    both = partial(_with_totals, work), partial(_combined, combine)
    result, totals = current().run(*both, parts, range(len(parts)), is_frame=True)
    return result, [part._replace(totals=totals[place]) for place, part in enumerate(parts)]


def _last_touched(file: Stamp) -> tuple[int, int] | None:
    """These change when a file is rewritten, even if its size and time of modification are put back."""
    with suppress(OSError):
        status = os.stat(file.path)
        return status.st_ino, status.st_ctime_ns
    return None


@dataclass(frozen=True, eq=False)
class Table:
    """`parts` lie in the `files`, or are tasks that give a frame's partitions. A dump keeps none of the latter."""

    key: str
    files: tuple[Stamp, ...]
    parts: tuple[Any, ...]
    sizes: Ints
    left_out: Mapping[str, str] = field(default_factory=dict)

    @staticmethod
    def key_of(description: object) -> str:
        return hashlib.blake2b(repr(description).encode(), digest_size=12).hexdigest()

    @lazy
    def rows(self) -> Rows:
        return Rows(self, self.sizes)

    @lazy
    def _attachment(self) -> bytes:
        """Tells this attachment from any other of the same files, whose cached values may be out of date."""
        return os.urandom(12)

    @lazy
    def _checksums(self) -> dict[int, Checksums]:
        """Of each partition of a frame, as it was when first used."""
        return {}

    @property
    def in_files(self) -> tuple[Any, ...]:
        return self.parts if self.files else ()

    def copy_of(self, key: str) -> Pieces:
        """A column that was left out, as it is stored."""
        return Pieces(self.rows, Recipe(None, Stored(self.left_out[key], is_copied=True)))

    def run(self, recipe: Recipe, combine: Callable[[Any, Any], Any], places: Ints) -> Any:
        if not self.parts:
            hint = "Load it again; or write it as Parquet and $ATTACH that, which a dump can name."
            raise Fault("these vectors were a Dask frame's, which a dump does not keep", hint)
        task = recipe, next(_SERIALS), np.append(0, np.cumsum(self.sizes))
        if self.files:
            for file in self.files:
                file.check()
            version = self.key_of((self._attachment, *map(_last_touched, self.files)))
            return current().run(partial(_followed, *task, version), combine, self.parts, places.tolist())
        parts = [part._replace(checksums=self._checksums.get(place)) for place, part in enumerate(self.parts)]
        work, both = partial(_followed_in_frame, *task), partial(_combined, combine)
        result, checksums = current().run(work, both, parts, places.tolist(), is_frame=True)
        self._checksums.update(checksums)
        return result


@dataclass(frozen=True, eq=False)
class Column(Attached):
    rows: Rows
    stored: Stored

    @lazy
    def pieces(self) -> Pieces:
        token = Table.key_of((self.rows.partitions.key, self.stored))
        return Pieces(self.rows, Recipe(None, self.stored, is_kept=True, token=token))

    def is_same_as(self, other: object) -> bool:
        return isinstance(other, Column) and self.pieces.recipe.token == other.pieces.recipe.token
