"""Reads a table of any kind, from one file or several, into vectors. A fault leaves nothing half read."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.files.tables import assembly, choosing, naming, stacking
from glimpy.files.tables.assembly import Piece
from glimpy.files.tables.choosing import Heads, Shortener
from glimpy.files.tables.columns import guessing, stored
from glimpy.files.tables.folders import DataFile, Listing
from glimpy.files.tables.formats import archives, parquet, r_data, statistical, workbooks
from glimpy.files.tables.grids import Column, Grid, Options, Stored, Unreadable
from glimpy.files.tables.naming import Outcome
from glimpy.files.tables.text import reading
from glimpy.formatting import quoted
from glimpy.language.decoding import Bytes
from glimpy.results import Notice
from glimpy.values.vectors import Vector

__all__ = ["Options", "from_bytes", "kind_of", "read", "read_several"]

_GLANCE = 4096


def read(path: Path, options: Options, shortened: Shortener) -> naming.Loaded:
    return _vectors(_listing_of(str(path)), [_grid_in(path, options)], options, shortened)


def from_bytes(data: bytes, options: Options, file: str, shortened: Shortener) -> naming.Loaded:
    return _vectors(_listing_of(file), [_grid(data, options, file, Path(file))], options, shortened)


def read_several(listing: Listing, name: str, options: Options, shortened: Shortener) -> naming.Loaded:
    """One table from the files of a folder or a pattern. A file with no rows plays no part."""
    files, grids, count = [], [], 0
    for file in listing.files:
        if count == options.rows:
            break
        if file.is_parquet or reading.has_rows(paths.start_of(file.path, reading.GLANCE), options):
            grid = _grid_in(Path(file.path), options._replace(rows=options.rows and options.rows - count))
            if rows := grid.count_rows():
                files.append(file)
                grids.append(grid)
                limits.LENGTH.check(count := count + rows, "$ATTACH leaves the values in the files.")
    if not files:
        raise Fault(f"'{name}' has no rows")
    return _vectors(listing._replace(files=files), grids, options, shortened)


def _listing_of(file: str) -> Listing:
    return Listing([DataFile(file, is_parquet=False, is_packed=False)], [], [])


def _grid_in(path: Path, options: Options) -> Grid:
    mapped = paths.mapped(path, reading.LARGE)
    return _grid(mapped or paths.read_bytes(path), options, str(path), path, is_whole_file=bool(mapped))


def _grid(data: Bytes, options: Options, file: str, path: Path, is_whole_file: bool = False) -> Grid:
    if data[:4] == archives.MARK and (member := archives.table_in(data[:], options.sheet, file)):
        options = options._replace(sheet=None) if member.by_sheet else options
        grid = _unzipped_grid(
            paths.unpacked(member.data, member.name), options, file, path.parent / Path(member.name).name
        )
        grid.notes.insert(0, f"unzipped {quoted(member.name)}")
        return grid
    return _unzipped_grid(data, options, file, path, is_whole_file)


def kind_of(data: Bytes, path: Path) -> str:
    """Of a file that has been unpacked."""
    start = data[:16]
    if statistical.kind_of(path):
        return choosing.STATISTICAL
    if start.startswith(workbooks.MARKS):
        return choosing.WORKBOOK
    # A file that was cut short has lost its last mark, but a heading such as PAR1 has no null byte after it.
    if start[:4] in (parquet.MARK, parquet.ENCRYPTED_MARK) and (start[:4] == data[-4:] or b"\0" in data[:_GLANCE]):
        return choosing.PARQUET
    return choosing.R_DATA if r_data.MARK.match(start) else choosing.TEXT


def _unzipped_grid(data: Bytes, options: Options, file: str, path: Path, is_whole_file: bool = False) -> Grid:
    choosing.check_options(options, kind := kind_of(data, path), file)
    if kind == choosing.TEXT:
        return reading.read(data, options, file, str(path) if is_whole_file else None)
    if package := statistical.kind_of(path):
        return statistical.read(data[:], package, path, options, file)
    readers = {choosing.WORKBOOK: workbooks.read, choosing.PARQUET: parquet.read, choosing.R_DATA: r_data.read}
    return readers[kind](data[:], options, file)


def _vectors(listing: Listing, grids: list[Grid], options: Options, shortened: Shortener) -> naming.Loaded:
    files = listing.files
    heads = [Heads(file.path, grid.headings, list(file.constants)) for file, grid in zip(files, grids)]
    chosen = choosing.chosen(heads, options, shortened)
    pieces = [Piece(file.path, grid) for file, grid in zip(files, grids)]
    conventions = assembly.conventions(pieces, options)

    def fault(row: int, message: str, hint: str) -> Fault:
        for place, grid in enumerate(grids):
            if row < len(grid.lines):
                return assembly.fault_in(pieces, place, int(grid.lines[row]), message, hint)
            row -= len(grid.lines)
        raise AssertionError("a cell lies in no file")

    def read_column(key: str, parts: Sequence[Column]) -> Outcome | Unreadable:
        if unreadable := [part for part in parts if isinstance(part, Unreadable)]:
            return unreadable[0]
        as_text = key in chosen.as_text
        if typed := [stored.read(key, part, options, as_text) for part in parts if isinstance(part, Stored)]:
            return stacking.of_outcomes(key, typed, [file.path for file in files])
        return guessing.read(key, stacking.of_cells(parts, conventions), conventions, as_text, fault)

    own = list(chosen.places[0])
    fetched = zip(*(grid.fetch([places[key] for key in own]) for grid, places in zip(grids, chosen.places)))
    found = {key: read_column(key, parts) for key, parts in zip(own, fetched)}
    for key, outcome in assembly.constants(files, chosen, options).items():
        values = np.repeat(outcome.vector.data, [grid.count_rows() for grid in grids])  # type: ignore[arg-type]
        found[key] = outcome._replace(vector=Vector(values, outcome.vector.factor))
    outcomes = {key: column for key in chosen.wanted if isinstance(column := found[key], Outcome)}
    given = grids[0].variable_labels
    labels = {key: given[place] for key, place in chosen.places[0].items() if place in given and key in outcomes}
    table = assembly.assembled(listing, pieces, chosen, outcomes, options)._replace(labels=labels)
    for key, column in found.items():
        if isinstance(column, Unreadable):
            message = f"{key} holds {column.holds}, so it is not a vector"
            if options.only or not outcomes:
                raise Fault(f"in '{files[0].path}', {message}", "Name only the other columns." * bool(outcomes))
            table.warnings.append(Notice("column-left-out", message, {"name": key}))
    return table
