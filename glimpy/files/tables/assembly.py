"""What is decided and reported for a table as a whole, whether its files are imported or attached."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

from glimpy.faults import Fault
from glimpy.files.tables import grids, header, notation
from glimpy.files.tables.choosing import Chosen
from glimpy.files.tables.columns import guessing
from glimpy.files.tables.columns.column import Conventions
from glimpy.files.tables.folders import DataFile, Listing
from glimpy.files.tables.grids import SAMPLE_ROWS, Grid, Options
from glimpy.files.tables.labels import Cells
from glimpy.files.tables.naming import Loaded, Outcome, as_column
from glimpy.files.tables.text import code_pages
from glimpy.formatting import counted, listed


class Piece(NamedTuple):
    """One file of a table."""

    file: str
    grid: Grid


def conventions(pieces: Sequence[Piece], options: Options) -> Conventions:
    """The table's first rows give the hint of its decimal mark, however many files they lie in."""
    first = pieces[0].grid
    if len(pieces) == 1:
        return Conventions(options, first.hinted_decimal, first.separator)
    usual = {notation.usual_decimal(piece.grid.separator): piece.file for piece in pieces}
    if len(usual) > 1 and not options.decimal:
        message = f"'{usual[',']}' is separated by semicolons and '{usual['.']}' is not, so their numbers may differ"
        raise Fault(message, "Give their one decimal mark, with (decimal=...); or $APPEND one to the other.")
    columns: dict[object, list[Any]] = {}
    for piece in pieces[:SAMPLE_ROWS]:
        for place, (heading, cells) in enumerate(zip_longest(piece.grid.headings, piece.grid.sample[: header.ACROSS])):
            known = columns.setdefault(heading or place, [])
            known += (cells or ())[: SAMPLE_ROWS - len(known)]
    return Conventions(options, notation.decimal_hint(columns.values()), first.separator)


def fault_in(pieces: Sequence[Piece], place: int, line: int, message: str, hint: str) -> Fault:
    """For a cell, which the message quotes, on a line of the file at that `place`."""
    (file, grid), cell = pieces[place], message.partition("'")[2].partition("'")[0]
    # A doubt about the table's form may be the real cause.
    causes = "".join(f" Note also: {doubt.message}." for doubt in grid.warnings)
    fault = grids.fault_at(file, grid.line_text(line), line, message, hint + causes, cell)
    fault.message = _naming(pieces, file) + fault.message
    return fault


def _naming(pieces: Sequence[Piece], file: str) -> str:
    return f"in '{file}', " * (len(pieces) > 1)


def constants(files: Sequence[DataFile], chosen: Chosen, options: Options) -> dict[str, Outcome]:
    """The columns that come from folders' names such as year=2024, each with a value for each file."""

    def fault(place: int, message: str, hint: str) -> Fault:
        return Fault(f"in the path of '{files[place].path}', {message}", hint)

    # A program wrote these names, whatever the marks within the files are.
    plain = Conventions(options._replace(decimal="."))
    return {
        key: guessing.read(key, Cells.of([f.constants[heading] for f in files]), plain, key in chosen.as_text, fault)
        for key, heading in chosen.constants.items()
    }


def assembled(
    listing: Listing, pieces: Sequence[Piece], chosen: Chosen, outcomes: Mapping[str, Outcome], options: Options
) -> Loaded:
    """The columns, with all that was guessed or is in doubt about them and their files."""
    warnings, guesses = list(listing.warnings), dict[str, list[str]]()
    for file, grid in pieces:
        warnings += [replace(doubt, message=_naming(pieces, file) + doubt.message) for doubt in grid.warnings]
    for key, outcome in outcomes.items():
        warnings += outcome.warnings
        for note in outcome.notes:
            guesses.setdefault(note, []).append(key)
    marks = tuple(filter(None, options.missing or ()))
    vectors = {key: as_column(own.vector, chosen.headings[key], own.kind, marks) for key, own in outcomes.items()}
    if guessed := next((grid for _, grid in pieces if grid.guessed_encoding), None):
        labels = (label for vector in vectors.values() if vector.factor for label in vector.factor.labels)
        warnings += code_pages.doubt([*guessed.headings, *labels], guessed.guessed_encoding or "")
    empty = sum(grid.empty_rows for _, grid in pieces)
    of_form = [*dict.fromkeys(note for _, grid in pieces for note in grid.notes)]
    of_form += [f"skipped {counted(empty, 'empty row')}"] * (empty > 0)
    notes = [*listing.notes, "; ".join(of_form), *(f"{what}: {listed(keys)}" for what, keys in guesses.items())]
    return Loaded(vectors, [note for note in [*notes, *chosen.renamed] if note], warnings)
