"""From some files, or a Dask frame, to attached vectors."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from glimpy.faults import Fault
from glimpy.files.attached import frames, parquet
from glimpy.files.attached.cluster import current
from glimpy.files.attached.parts import (
    DATES,
    LABELS,
    LONG_CODES,
    NOTHING,
    NUMBERS,
    WHOLE_LOOK,
    Contents,
    Found,
    InFolder,
    Look,
    Stamp,
)
from glimpy.files.attached.table import Column, Stored, Table, first_pass
from glimpy.files.tables import admitting, assembly, choosing, grids, naming
from glimpy.files.tables.assembly import Piece
from glimpy.files.tables.choosing import Chosen, Heads, Shortener
from glimpy.files.tables.columns.dates import DATES_NOTE
from glimpy.files.tables.folders import DataFile, Listing
from glimpy.files.tables.grids import Grid, Options
from glimpy.files.tables.naming import Loaded, Outcome
from glimpy.formatting import counted
from glimpy.results import Notice, Result
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace

Survey = tuple[list[int], dict[str, Contents]]


def _joined(one: Survey, later: Survey) -> Survey:
    return one[0] + later[0], {key: seen.joined(later[1][key], key) for key, seen in one[1].items()}


def _surveyed(headings: list[str], part: parquet.ParquetRows | frames.FramePart, place: int) -> Survey:
    rows, contents = part.survey(headings)
    return [rows], contents


def _survey(parts: Sequence[Any], headings: list[str]) -> Survey:
    if not parts:
        return [], {}
    return current().run(partial(_surveyed, headings), _joined, parts, range(len(parts)))  # type: ignore[no-any-return]


def _outcomes(contents: Mapping[str, Contents]) -> tuple[dict[str, Outcome], dict[str, str]]:
    """The columns that can be vectors, as yet without values; and what each of the others holds."""
    left_out = {key: why for key, seen in contents.items() if (why := seen.why_no_vector)}
    outcomes = {
        key: Outcome(Vector(None, seen.final_factor), [DATES_NOTE] * (seen.holds == DATES), [], seen.kind)
        for key, seen in contents.items()
        if key not in left_out
    }
    return outcomes, left_out


def _in_parquet(sources: Sequence[DataFile], options: Options, shortened: Shortener, look: Look) -> Found | None:
    """None if there are no rows."""
    choosing.check_options(options, choosing.PARQUET, sources[0].path)
    files, stamps, counts, described = [], [], list[int](), []
    for source in sources:
        if options.rows and sum(counts) == options.rows:
            break
        if source.is_packed:
            raise Fault(f"'{source.path}' is packed, so it cannot be read in partitions", "Unpack it, or use $IMPORT.")
        rows, own = parquet.described(stamp := Stamp.of(source.path))
        if rows:
            files.append(source)
            stamps.append(stamp)
            described.append(own)
            counts.append(min(rows, options.rows - sum(counts)) if options.rows else rows)
    if not files:
        return None
    heads = [Heads(file.path, list(own), list(file.constants)) for file, own in zip(files, described)]
    chosen = choosing.chosen(heads, options, shortened)
    each = [[own.headings[place] for place in places.values()] for own, places in zip(heads, chosen.places)]
    for file, own_headings in zip(files, each):
        choosing.check_same_columns(each[0], f"'{files[0].path}'", own_headings, f"'{file.path}'")
    headings = dict(zip(chosen.places[0], each[0]))
    as_text = tuple(heading for key, heading in headings.items() if key in chosen.as_text)
    parts = [
        [
            part._replace(missing=options.missing or (), as_text=as_text)
            for part in parquet.split(*own, len(headings), look.most_rows)
        ]
        for own in zip(stamps, counts)
    ]
    read = {key: heading for key, heading in headings.items() if look.reads(key)}
    contents = _parquet_contents(described, list(read.values()), as_text, [part for own in parts for part in own])
    pieces = [Piece(file.path, Grid(own_headings, grids.fetcher([]))) for file, own_headings in zip(files, each)]
    sizes = [[part.rows for part in own] for own in parts]
    outcomes, left_out = _outcomes({key: contents[heading] for key, heading in read.items()})
    return Found(files, pieces, parts, sizes, chosen, headings, outcomes, left_out)


def _parquet_contents(
    described: Sequence[dict[str, Contents]], headings: list[str], as_text: Sequence[str], parts: Sequence[Any]
) -> dict[str, Contents]:
    """Only the columns of labels are read. pandas writes those as numbers in a file where they are all missing."""
    long = {h: own[h] for own in described for h in headings if own[h].holds == LONG_CODES and h not in as_text}

    def is_labelled(heading: str) -> bool:
        kinds = (LABELS, NUMBERS, DATES, LONG_CODES) if heading in as_text else (LABELS,)
        return heading not in long and any(own[heading].holds in kinds for own in described)

    labelled = list(filter(is_labelled, headings))
    unread = dict.fromkeys(labelled, Contents(NOTHING, "")) | long
    surveys: list[Survey] = [([], {heading: own[heading] for heading in headings} | unread) for own in described]
    return reduce(_joined, surveys)[1] | (_survey(parts, labelled)[1] if labelled else {})


def first_look(name: str, listing: Listing, options: Options, shortened: Shortener, look: Look = WHOLE_LOOK) -> Found:
    if listing.files[0].is_parquet:
        found = _in_parquet(listing.files, options, shortened, look)
    else:
        # Imported here, since it brings polars.
        from glimpy.files.attached import text_survey

        found = text_survey.survey(listing.files, options, shortened, look)
    if not found:
        raise Fault(f"'{name}' ({counted(len(listing.files), 'file')}) has no rows")
    return found


def attach(
    workspace: Workspace, name: str, listing: Listing, options: Options, prefix: str | None = None
) -> Iterator[Result]:
    found = first_look(name, listing, options, workspace.shortened)
    constants = assembly.constants(found.files, found.chosen, options)
    # No heading of a file's own is taken for one of these, which are looked for first.
    headings = found.headings | {key: f"{heading}=/" for key, heading in found.chosen.constants.items()}
    shown = {headings[key]: outcome.vector.shown() for key, outcome in constants.items()}
    parts = [
        InFolder.of(part, size, {heading: values[place] for heading, values in shown.items()}) if constants else part
        for place, own in enumerate(zip(found.parts, found.sizes))
        for part, size in zip(*own)
    ]
    sizes = np.array([size for own in found.sizes for size in own], np.int64)
    outcomes = {key: own for key in found.chosen.wanted if (own := found.outcomes.get(key) or constants.get(key))}
    loaded = assembly.assembled(listing, found.pieces, found.chosen, outcomes, options)
    stamps = tuple(own[0].file for own in found.parts)
    table = Table(Table.key_of(parts), stamps, tuple(parts), sizes)
    origin = f"'{name}' ({counted(len(stamps), 'file')})"
    return _admitted(workspace, table, loaded, headings, found.left_out, origin, prefix)


def load(workspace: Workspace, table: Any, prefix: str | None = None) -> Iterator[Result]:
    if not hasattr(table, "columns") or getattr(table, "ndim", 0) != 2:
        raise Fault(f"a Dask {type(table).__name__} is not a table", "Give a Dask data frame.")
    headings, parts = frames.parts_of(table)
    if len(set(headings)) < len(headings):
        raise Fault("two columns of the frame have one name")
    (sizes, contents), parts = first_pass(partial(_surveyed, headings), _joined, parts)
    if not sum(sizes) or not contents:
        raise Fault(f"the Dask frame has no {'columns' if sum(sizes) else 'rows'}")
    attached = Table(os.urandom(12).hex(), (), tuple(parts), np.array(sizes, np.int64))
    keys, renamed = naming.keys_for(headings, workspace.shortened)
    outcomes, left_out = _outcomes({key: contents[heading] for key, heading in zip(keys, headings)})
    chosen = Chosen(keys, [], {}, [], renamed, dict(zip(keys, headings)))
    loaded = assembly.assembled(Listing([], [], []), [], chosen, outcomes, Options())
    return _admitted(workspace, attached, loaded, chosen.headings, left_out, "the Dask frame", prefix)


def _admitted(
    workspace: Workspace,
    table: Table,
    loaded: Loaded,
    headings: Mapping[str, str],
    left_out: Mapping[str, str],
    origin: str,
    prefix: str | None,
) -> Iterator[Result]:
    """The `loaded` vectors say only what the columns are. Here they get the values that stay in the partitions."""
    keys = list(headings)
    names = dict(zip(keys, keys if prefix is None else naming.prefixed_keys(keys, prefix, workspace.shortened)))
    if not loaded.vectors:
        key, holds = next(iter(left_out.items()))
        raise Fault(f"no column of {origin} can be a vector: {names[key]} holds {holds}")
    table = replace(table, left_out={names[key]: headings[key] for key in left_out})
    vectors = {
        names[key]: replace(
            Vector.of(Column(table.rows, Stored(headings[key], labels_of(vector))), vector.factor), step=vector.step
        )
        for key, vector in loaded.vectors.items()
    }
    for key, holds in left_out.items():
        message = f"{names[key]} holds {holds}, so it is not a vector; $EXPORT can still copy it beside others"
        loaded.warnings.append(Notice("column-left-out", message, {"name": names[key]}))
    return admitting.admit(
        workspace,
        loaded._replace(vectors=vectors),
        f"attached {{}} in {counted(len(table.sizes), 'partition')} from {origin}",
        is_beside=prefix is not None,
        left_out=table.left_out,
        partitions=len(table.sizes),
        files=[file.path for file in table.files],
    )
