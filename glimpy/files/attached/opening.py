"""From the name of some files, or a Dask frame, to attached vectors."""

import glob
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from glimpy import limits
from glimpy.faults import Fault, near_names
from glimpy.files import paths
from glimpy.files.attached import frames, parquet, text
from glimpy.files.attached.cluster import current
from glimpy.files.attached.parts import (
    DATES,
    LABELS,
    LONG_CODES,
    NOTHING,
    NUMBERS,
    Contents,
    Part,
    Stamp,
    check_same_columns,
)
from glimpy.files.attached.table import Column, Stored, Table
from glimpy.files.tables import naming
from glimpy.files.tables.columns.dates import DATES_NOTE
from glimpy.files.tables.formats.parquet import MARK
from glimpy.formatting import counted, listed
from glimpy.results import Notice, Result, Text
from glimpy.values.label_order import natural_key
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace

Shortener = Callable[[str], str]
Survey = tuple[list[int], dict[str, Contents]]
_IN_A_FOLDER = (".parquet", ".parq", ".pq", ".csv", ".tsv")


class Options(NamedTuple):
    """`only` are the names of the columns that are wanted. The rest are for text."""

    only: tuple[str, ...] = ()
    separator: str | None = None
    decimal: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()


def find(name: str, beside: Path | None, at: int) -> list[Stamp]:
    """A file, those that fit a pattern, or those in a folder; in the order of their names, with 2 before 10."""
    for base in ([beside, Path()] if beside else [Path()]) if "\0" not in name else ():
        path = os.path.join(base, os.path.expanduser(name))
        if os.path.isdir(path):
            found = [own for own in glob.glob(glob.escape(path) + "/**", recursive=True) if own.endswith(_IN_A_FOLDER)]
        else:
            pattern = os.path.join(glob.escape(str(base)), os.path.expanduser(name))
            found = [path] if os.path.exists(path) else glob.glob(pattern, recursive=True)
        if files := sorted((os.path.abspath(own) for own in found if os.path.isfile(own)), key=natural_key):
            return list(map(Stamp.of, files))
        if os.path.exists(path):
            raise Fault(f"'{name}' is neither a plain file nor a folder with .parquet or .csv files", at=at)
    if any(mark in name for mark in "*?["):
        raise Fault(f"no file fits '{name}'", "They are looked for beside the script, then in the working folder.", at)
    return [Stamp.of(os.path.abspath(paths.find(name, beside, at)))]


def _is_parquet(file: Stamp) -> bool:
    try:
        with open(file.path, "rb") as stream:
            start = stream.read(16)
    except OSError as error:
        raise Fault(f"cannot read '{file.path}': {error.strerror}") from None
    if start.startswith((b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"PK\x03\x04", b"\x28\xb5\x2f\xfd")):
        raise Fault(f"'{file.path}' is packed, so it cannot be read in partitions", "Unpack it, or use $IMPORT.")
    return start.startswith(MARK)


def _joined(one: Survey, later: Survey) -> Survey:
    return one[0] + later[0], {key: seen.joined(later[1][key], key) for key, seen in one[1].items()}


def _surveyed(headings: list[str], part: Part, place: int) -> Survey:
    rows, contents = part.survey(headings)
    return [rows], contents


def _survey(parts: Sequence[Any], headings: list[str], is_frame: bool = False) -> Survey:
    if not parts:
        return [], {}
    return current().run(partial(_surveyed, headings), _joined, parts, range(len(parts)), is_frame)  # type: ignore[no-any-return]


def _chosen(names: Sequence[str], headings: Sequence[str], place: str, shortened: Shortener) -> list[str]:
    by_key = dict(zip(naming.keys_for(headings, shortened)[0], headings))
    keys = [shortened(naming.name_for(name) or "_") for name in names]
    for key in keys:
        if key not in by_key:
            raise Fault(f"{place} has no column {key}", near_names(key, by_key) or f"It has {listed(by_key, 30)}.")
    return [by_key[key] for key in dict.fromkeys(keys)]


def _shared_headings(
    files: list[Stamp], each: Sequence[Sequence[str]], only: Sequence[str], shortened: Shortener
) -> list[str]:
    places = [f"'{file.path}'" for file in files]
    wanted = [_chosen(only, own, place, shortened) if only else list(own) for own, place in zip(each, places)]
    for own, place in zip(wanted, places):
        check_same_columns(wanted[0], places[0], own, place)
    return wanted[0]


def _parquet(files: list[Stamp], options: Options, shortened: Shortener) -> tuple[Sequence[Part], Survey]:
    if options != Options(options.only):
        raise Fault("the options of $ATTACH are for text, and these are Parquet files", "Leave them out.")
    counts, described = zip(*map(parquet.described, files))
    headings = _shared_headings(files, described, options.only, shortened)
    # pandas writes a column of text as numbers where all of it is missing, so only reading it can tell.
    long = {heading: own[heading] for own in described for heading in headings if own[heading].holds == LONG_CODES}
    labelled = [h for h in headings if h not in long and any(own[h].holds == LABELS for own in described)]
    unread = dict.fromkeys(labelled, Contents(NOTHING, "")) | long
    surveys: list[Survey] = [([], {heading: own[heading] for heading in headings} | unread) for own in described]
    contents = reduce(_joined, surveys)[1]
    parts = [part for file, rows in zip(files, counts) for part in parquet.split(file, rows, len(headings))]
    if labelled:
        contents |= _survey(parts, labelled)[1]
    return parts, ([part.rows for part in parts], contents)


def _text(files: list[Stamp], options: Options, shortened: Shortener) -> tuple[Sequence[Part], Survey]:
    files = [file for file in files if file.size]
    if not files:
        return [], ([], {})
    forms, starts = zip(*(text.header(file, options.separator) for file in files))
    headings = _shared_headings(files, [form.headings for form in forms], options.only, shortened)
    as_text = tuple(_chosen(options.text, forms[0].headings, f"'{files[0].path}'", shortened))
    given = {"decimal": options.decimal or ".", "missing": options.missing, "as_text": as_text}
    parts = [
        part for file, form, at in zip(files, forms, starts) for part in text.split(file, form._replace(**given), at)
    ]
    return parts, _survey(parts, headings)


def attach(workspace: Workspace, name: str, files: list[Stamp], options: Options) -> Iterator[Result]:
    kinds = {_is_parquet(file): file.path for file in files}
    if len(kinds) > 1:
        raise Fault(f"'{kinds[True]}' is a Parquet file, but '{kinds[False]}' is not", "Attach files of one kind.")
    parts, (sizes, contents) = (_parquet if True in kinds else _text)(files, options, workspace.shortened)
    table = Table(Table.key_of(parts), tuple(files), tuple(parts), np.array(sizes, np.int64))
    return _admit(workspace, table, contents, f"'{name}' ({counted(len(files), 'file')})")


def load(workspace: Workspace, table: Any, prefix: str | None = None) -> Iterator[Result]:
    if not hasattr(table, "columns") or getattr(table, "ndim", 0) != 2:
        raise Fault(f"a Dask {type(table).__name__} is not a table", "Give a Dask data frame.")
    headings, parts = frames.parts_of(table)
    if len(set(headings)) < len(headings):
        raise Fault("two columns of the frame have one name")
    sizes, contents = _survey(parts, headings, is_frame=True)
    attached = Table(os.urandom(12).hex(), (), tuple(parts), np.array(sizes, np.int64))
    return _admit(workspace, attached, contents, "the Dask frame", prefix)


def _why_no_vector(seen: Contents) -> str:
    if seen.holds == LABELS:
        return "" if seen.factor else f"more than {limits.ATTACHED_LEVELS.most:,} labels"
    return "" if seen.holds in (NUMBERS, DATES, NOTHING) else seen.holds


def _admit(
    workspace: Workspace, table: Table, contents: dict[str, Contents], origin: str, prefix: str | None = None
) -> Iterator[Result]:
    if not (length := len(table.rows)) or not contents:
        raise Fault(f"{origin} has no {'columns' if length else 'rows'}")
    keys, notes = naming.keys_for(list(contents), workspace.shortened)
    if prefix is not None:
        keys = naming.prefixed_keys(keys, prefix, workspace.shortened)
    unfit = {key: what for key, seen in zip(keys, contents.values()) if (what := _why_no_vector(seen))}
    if len(unfit) == len(keys):
        raise Fault(f"no column of {origin} can be a vector: {keys[0]} holds {unfit[keys[0]]}")
    table, vectors = replace(table, left_out={key: heading for key, heading in zip(keys, contents) if key in unfit}), {}
    for key, (heading, seen) in zip(keys, contents.items()):
        if key not in unfit:
            factor = seen.final_factor
            vectors[key] = Vector.of(Column(table.rows, Stored(heading, factor.labels if factor else ())), factor)
    if dates := [key for key, seen in zip(keys, contents.values()) if seen.holds == DATES]:
        notes.append(f"{DATES_NOTE}: {listed(dates)}")
    replaced = [key for key in keys if isinstance(old := workspace.names.get(key), Vector) and old.data is not None]
    for key, vector in vectors.items():
        workspace.define(key, vector)
    for key in unfit.keys() & replaced:
        workspace.set(key, None)
    if prefix is None or not workspace.length:
        workspace.configure(length=length)
    factors = [f"{key} ({counted(len(v.levels), 'level')})" for key, v in vectors.items() if v.factor]
    lists = {"variates": [key for key, v in vectors.items() if not v.factor], "factors": factors, "replaced": replaced}
    lines = [f"{what}: {listed(names, 30)}" for what, names in lists.items() if names]
    first = f"attached {counted(length, 'unit')} in {counted(len(table.sizes), 'partition')} from {origin}"
    fields = {"units": length, "names": list(vectors), "replaced": replaced, "partitions": len(table.sizes)}
    yield Text("\n  ".join([first, *lines, *notes]), "import", fields | {"files": [file.path for file in table.files]})
    for key, what in unfit.items():
        message = f"{key} holds {what}, so it is not a vector; $EXPORT can still copy it beside others"
        yield Notice("column-left-out", message, {"name": key})
