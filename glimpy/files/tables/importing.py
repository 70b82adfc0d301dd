"""Reads a table of any kind into vectors. A fault leaves nothing half read."""

from collections.abc import Callable, Sequence
from pathlib import Path

from glimpy.faults import Fault, near_names
from glimpy.files import paths
from glimpy.files.tables import grids, naming
from glimpy.files.tables.columns import guessing, stored
from glimpy.files.tables.columns.column import Conventions
from glimpy.files.tables.formats import archives, parquet, r_data, statistical, workbooks
from glimpy.files.tables.grids import Grid, Options, Stored
from glimpy.files.tables.text import code_pages, reading
from glimpy.formatting import listed, quoted
from glimpy.language.decoding import Bytes

__all__ = ["Options", "from_bytes", "read"]

Shortener = Callable[[str], str]
_FOR_CELLS = ("decimal", "skip", "header", "dates", "century")
_OPTIONS = {
    "a text file": ("separator", "encoding", *_FOR_CELLS),
    "a workbook": ("sheet", *_FOR_CELLS),
    "a Parquet file": (),
    "a Stata, SPSS or SAS file": ("encoding",),
    "an R file": ("sheet", "encoding"),
}
"""The options that each kind of file takes, besides rows, missing and text, which all do."""


def read(path: Path, options: Options, shortened: Shortener) -> naming.Loaded:
    mapped = paths.mapped(path, reading.LARGE)
    grid = _grid(mapped or paths.read_bytes(path), options, str(path), path, is_whole_file=bool(mapped))
    return _vectors(grid, options, str(path), shortened)


def from_bytes(data: bytes, options: Options, file: str, shortened: Shortener) -> naming.Loaded:
    return _vectors(_grid(data, options, file, Path(file)), options, file, shortened)


def _grid(data: Bytes, options: Options, file: str, path: Path, is_whole_file: bool = False) -> Grid:
    if data[:4] == archives.MARK and (member := archives.table_in(data[:], options.sheet, file)):
        options = options._replace(sheet=None) if member.by_sheet else options
        grid = _unzipped_grid(
            paths.unpacked(member.data, member.name), options, file, path.parent / Path(member.name).name
        )
        grid.notes.insert(0, f"unzipped {quoted(member.name)}")
        return grid
    return _unzipped_grid(data, options, file, path, is_whole_file)


def _unzipped_grid(data: Bytes, options: Options, file: str, path: Path, is_whole_file: bool = False) -> Grid:
    def check(kind: str) -> None:
        _check_options(options, kind, file)

    start = data[:16]
    if kind := statistical.kind_of(path):
        check("a Stata, SPSS or SAS file")
        grid = statistical.read(data[:], kind, path, options, file)
    elif start.startswith(workbooks.MARKS):
        check("a workbook")
        grid = workbooks.read(data[:], options, file)
    elif start[:4] == data[-4:] == parquet.MARK:
        check("a Parquet file")
        grid = parquet.read(data[:], options, file)
    elif r_data.MARK.match(start):
        check("an R file")
        grid = r_data.read(data[:], options, file)
    else:
        check("a text file")
        grid = reading.read(data, options, file, str(path) if is_whole_file else None)
    return grid


def _check_options(options: Options, kind: str, file: str) -> None:
    if options.sheet is not None and "sheet" not in _OPTIONS[kind]:
        raise Fault(f"'{file}' is not a workbook, so it has no sheets")
    # These two say what holds of any file.
    given = options._replace(skip=options.skip or None, header=None if options.header == 1 else options.header)
    for option in _OPTIONS["a text file"]:
        if getattr(given, option) is not None and option not in _OPTIONS[kind]:
            name = {"separator": "sep", "decimal": "decimal or thousands"}.get(option, option)
            takes = listed([*_OPTIONS[kind], *["thousands"] * ("decimal" in _OPTIONS[kind]), "rows", "missing", "text"])
            raise Fault(f"'{file}' is {kind}, to which the option {name} does not apply", f"It takes {takes}.")


def _named(given: Sequence[str], keys: list[str], options: Options, file: str, shortened: Shortener) -> list[str]:
    names = [shortened(naming.name_for(name) or "_") for name in given]
    for name in () if options.lenient else names:
        if name not in keys:
            raise Fault(f"'{file}' has no column {name}", near_names(name, keys) or f"It has {listed(keys, 30)}.")
    return [name for name in dict.fromkeys(names) if name in keys]


def _vectors(grid: Grid, options: Options, file: str, shortened: Shortener) -> naming.Loaded:
    headings = grid.headings
    if options.header == 0 and options.only:
        if len(options.only) != len(headings):
            raise Fault(f"'{file}' has {len(headings)} columns, but {len(options.only)} names were given")
        headings = list(options.only)
    keys, renamed = naming.keys_for(headings, shortened)
    as_text = _named(options.text, keys, options, file, shortened)
    wanted = _named(options.only, keys, options, file, shortened) if options.only and options.header != 0 else keys
    if not wanted and not options.lenient:
        raise Fault(f"'{file}' has no columns")

    def fault(row: int, message: str, hint: str) -> Fault:
        line, cell = int(grid.lines[row]), message.partition("'")[2].partition("'")[0]
        # A doubt about the table's form may be the real cause.
        causes = "".join(f" Note also: {doubt.message}." for doubt in grid.warnings)
        return grids.fault_at(file, grid.line_text(line), line, message, hint + causes, cell)

    conventions = Conventions(options, grid.hinted_decimal, grid.separator)
    places = {key: place for place, key in enumerate(keys)}
    vectors, guesses, warnings = {}, dict[str, list[str]](), list(grid.warnings)
    for key, column in zip(wanted, grid.fetch([places[key] for key in wanted])):
        vectors[key], notes, doubts = (
            stored.read(key, column, options, key in as_text)
            if isinstance(column, Stored)
            else guessing.read(key, column, conventions, key in as_text, fault)
        )
        warnings += doubts
        for note in notes:
            guesses.setdefault(note, []).append(key)
    if grid.guessed_encoding:
        labels = (label for vector in vectors.values() if vector.factor for label in vector.factor.labels)
        warnings += code_pages.doubt([*grid.headings, *labels], grid.guessed_encoding)
    notes = ["; ".join(grid.notes), *(f"{what}: {listed(names)}" for what, names in guesses.items()), *renamed]
    return naming.Loaded(vectors, [note for note in notes if note], warnings)
