"""Reads a table a batch of rows at a time, in this process, so that a file of any length can be scored.

Text and Parquet files go through the partitions of $ATTACH: a first pass settles how each column is written, and each
batch is then read in that way. Nothing is kept from one batch to the next.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault, near_names
from glimpy.files.attached import opening, streams
from glimpy.files.attached.cluster import Cluster
from glimpy.files.attached.parts import Found, Look
from glimpy.files.attached.text import TextLines
from glimpy.files.tables import assembly, choosing, importing
from glimpy.files.tables.choosing import Shortener
from glimpy.files.tables.exporting import series_of
from glimpy.files.tables.folders import Listing
from glimpy.files.tables.grids import Options
from glimpy.files.tables.naming import Loaded
from glimpy.models.scoring.table_reader import heading_of
from glimpy.results import Notice
from glimpy.values.steps import step_of
from glimpy.values.vectors import Vector

BATCH_BYTES, BATCH_ROWS = 2**22, 2**16
"""A batch of text, or of Parquet, is this small so that the memory in use has levelled off long before a million
rows."""


class Rows(NamedTuple):
    """So many rows of some `vectors`. The columns that are `copied` are polars series, named by their headings."""

    size: int
    vectors: dict[str, Vector]
    copied: list[Any]


class Stream(NamedTuple):
    """What was guessed about a table, and its `batches`, which can be gone through once. They have `size` rows in
    all."""

    notes: list[str]
    warnings: list[Notice]
    size: int
    batches: Iterator[Rows]

    @classmethod
    def of_table(cls, table: Loaded, size: int, names: Iterable[str], copied: Sequence[str]) -> "Stream":
        """A table that has been read whole is one batch."""
        vectors = {key: table.vectors[key] for key in names if key in table.vectors}
        series = [series_of(heading_of(step_of(key, table.vectors[key])), table.vectors[key]) for key in copied]
        return cls(table.notes, table.warnings, size, iter([Rows(size, vectors, series)]))


class _InThisProcess(Cluster):
    """Runs the first pass with neither Dask nor its workers."""

    def run(
        self,
        work: Callable[[Any, int], Any],
        combine: Callable[[Any, Any], Any],
        parts: Sequence[Any],
        places: Iterable[int],
        is_frame: bool = False,
    ) -> Any:
        return reduce(combine, (work(parts[place], place) for place in places))


def can_stream(listing: Listing) -> bool:
    """Says whether these are files that can be read in partitions. A workbook, say, or a pipe, cannot be."""
    for file in listing.files:
        if not Path(file.path).is_file() or (file.is_parquet and file.is_packed):
            return False
        try:
            with closing(streams.pieces(file.path)) as pieces:
                if not file.is_parquet and importing.kind_of(next(pieces, b""), Path(file.path)) != choosing.TEXT:
                    return False
        except Fault:
            return False
    return True


def _cells(part: Any, headings: list[str]) -> list[Any]:
    """Text is copied as it was written, so that an id such as 007 or NA is not changed."""
    if not isinstance(part, TextLines):
        return list(part.copied(headings))
    columns = part.texts().columns
    return [columns[part.form.headings.index(heading)].str.strip_chars() for heading in headings]


def _batches(found: Found, options: Options, names: list[str], copied: dict[str, str]) -> Iterator[Rows]:
    constants = assembly.constants(found.files, found.chosen, options)
    own_names, own_copies = ([key for key in keys if key not in constants] for keys in (names, copied))
    for place, (parts, sizes) in enumerate(zip(found.parts, found.sizes)):
        for part, size in ((part, size) for part, size in zip(parts, sizes) if size):
            vectors = dict(zip(own_names, part.read([found.headings[key] for key in own_names]) if own_names else ()))
            series = dict(zip(own_copies, _cells(part, [found.headings[k] for k in own_copies]) if own_copies else ()))
            for key, outcome in constants.items():
                vectors[key] = Vector(np.repeat(outcome.vector.values[place], size), outcome.vector.factor)
                series[key] = series_of(key, vectors[key])
            yield Rows(size, {key: vectors[key] for key in names}, [series[k].alias(h) for k, h in copied.items()])


def _as_columns(vectors: dict[str, Vector], table: Loaded) -> dict[str, Vector]:
    """The vectors of a batch, each with the heading and the kind of its whole column."""
    return {key: replace(vector, step=table.vectors[key].step) for key, vector in vectors.items()}


def stream(
    name: str,
    listing: Listing,
    options: Options,
    shortened: Shortener,
    names: Sequence[str],
    copied: Sequence[str] | None,
) -> Stream:
    """The columns with these `names` are read as vectors, if they are there. Those to be `copied` must be there, and
    None copies them all."""
    with _InThisProcess(lambda status: None).in_use():
        found = opening.first_look(name, listing, options, shortened, Look(BATCH_BYTES, BATCH_ROWS, names))
    names = [key for key in names if key in found.chosen.wanted]
    for key in (key for key in names if key in found.left_out):
        raise Fault(f"in '{name}', {key} holds {found.left_out[key]}, so it is not a vector")
    check_columns(name, copied or (), found.chosen.wanted, list(found.chosen.headings))
    headings = {key: found.chosen.headings[key] or key for key in copied or found.chosen.wanted}
    outcomes = assembly.constants(found.files, found.chosen, options) | found.outcomes
    loaded = assembly.assembled(listing, found.pieces, found.chosen, {key: outcomes[key] for key in names}, options)
    batches = _batches(found, options, names, headings if copied is None or copied else {})
    marked = (rows._replace(vectors=_as_columns(rows.vectors, loaded)) for rows in batches)
    return Stream(loaded.notes, loaded.warnings, sum(map(sum, found.sizes)), marked)


def check_columns(name: str, wanted: Iterable[str], found: Sequence[str], others: Sequence[str] = ()) -> None:
    for key in (key for key in wanted if key not in found):
        raise Fault(f"'{name}' has no column {key} to keep", near_names(key, others))
