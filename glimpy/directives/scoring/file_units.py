"""The new units in a file, for $PREDICT, $VALIDATE and $ACTUAL."""

from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

from glimpy.directives.tables.importing import read_with, reading_options
from glimpy.directives.tables.text_options import READING_OPTIONS
from glimpy.faults import Fault
from glimpy.files import paths
from glimpy.formatting import listed
from glimpy.interpreter.arguments import flag
from glimpy.interpreter.interpreter import Interpreter
from glimpy.language.command import Command
from glimpy.language.syntax import String
from glimpy.models.fit.base import Fit
from glimpy.models.scoring.in_place import Span, can_be_repeated, holds_raw_values
from glimpy.models.scoring.table_reader import TableReader, column_names, labelled_names, unseen_fault
from glimpy.numeric.partitions.statistics import moments
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice
from glimpy.values.attached.totals import known_values
from glimpy.values.matching import level_names
from glimpy.values.steps import step_of
from glimpy.values.vectors import Step, Vector, written

if TYPE_CHECKING:
    from glimpy.files.attached.batches import Rows, Stream

FILE_OPTIONS = f"{READING_OPTIONS} RAW"
"""Those of every directive that scores a file."""


class OpenFile(NamedTuple):
    """The `reader` makes the wanted vectors from each of the `batches`, which have `size` rows in all."""

    reader: TableReader
    batches: "Iterator[Rows]"
    size: int


@contextmanager
def faults_at(name: String) -> Iterator[None]:
    """Points a fault that has no place of its own at the file's name."""
    try:
        yield
    except Fault as fault:
        fault.at = name.at if fault.at is None else fault.at
        raise


def _stream(
    glim: Interpreter,
    command: Command,
    name: String,
    names: list[str],
    labelled: list[str],
    earlier_names: Mapping[str, str],
    kept: Sequence[str] | None,
    in_batches: bool,
) -> "Stream":
    from glimpy.files.attached import batches
    from glimpy.files.tables import folders

    given = reading_options(glim, command)
    text = (*labelled, *(key for key in kept or () if key not in names), *given.text)
    options = given._replace(text=text, only=() if kept is None else (*names, *kept), lenient=True)
    options = options._replace(earlier_names=earlier_names)
    if in_batches:
        beside = command.source.folder
        listing = folders.find(name.text, beside, name.at)
        if not listing and (path := paths.find(name.text, beside, name.at)).is_file():
            listing = folders.Listing([folders.data_file(str(path))], [], [])
        if listing and batches.can_stream(listing):
            return batches.stream(name.text, listing, options, glim.workspace.shortened, names, kept)
    table = read_with(glim, command, name, options)
    batches.check_columns(name.text, kept or (), list(table.vectors))
    size = next((vector.units for vector in table.vectors.values()), 1)
    return batches.Stream.of_table(table, size, names, list(table.vectors) if kept is None else kept)


def _span_in_fit(glim: Interpreter, step: Step) -> Span | None:
    vector = glim.workspace.last_fit().frame.data.get(step.name)
    if vector is None or vector.factor or step_of(step.name, vector).version is not step.version:
        return None
    (known,) = moments(known_values([vector], only_finite=True))
    return float(known.least[0]), float(known.most[0])


def _holds_raw_values(glim: Interpreter, command: Command, first: Mapping[str, Vector], step: Step) -> bool:
    """A column is used as it is, unless the option says otherwise, or its values are like only the raw ones."""
    if "RAW" in command.options:
        return flag(command, "RAW")
    name, by_meaning = written(step.name), holds_raw_values(step, first)
    if by_meaning is not None:
        return by_meaning
    if (span := _span_in_fit(glim, step)) and can_be_repeated(step, first, span):
        return True
    if (is_raw := holds_raw_values(step, first, span)) is not False:
        reading = (
            "is taken to be raw and is changed in the same way, since that brings it within the range of the fit"
            if is_raw
            else "is taken to be changed already"
        )
        message = f"{name} was changed in place before the fit, and the file's {name} {reading}"
        message += "; the option (raw) or (raw=no) says which it is"
        glim.warn(Notice("changed-in-place", message, {"name": name, "raw": bool(is_raw)}))
    return bool(is_raw)


def open_file(
    glim: Interpreter,
    command: Command,
    name: String,
    wanted: Mapping[str, Step],
    other_columns: Sequence[str] = (),
    kept: Sequence[str] | None = (),
    in_batches: bool = False,
) -> OpenFile:
    """Each batch has those of the `other_columns` that the file holds, beside the columns that the `wanted` vectors
    can be made from. The `kept` columns are copied as they are written, and None keeps them all."""
    from glimpy.files.tables.as_in_fit import AsInFit

    names = list(dict.fromkeys([*column_names(wanted.values()), *other_columns]))
    as_in_fit = AsInFit(wanted.values(), glim.warn)
    stream = _stream(glim, command, name, names, labelled_names(wanted.values()), as_in_fit.names, kept, in_batches)
    batches = (rows._replace(vectors=as_in_fit.read(rows.vectors)) for rows in stream.batches)
    first = next(batches)
    if stream.notes and first.vectors:
        glim.warn(Notice("file-guesses", f"in '{name.text}': {'; '.join(stream.notes)}", kind="note"))
    for notice in stream.warnings:
        glim.warn(notice)
    reader = TableReader(wanted, first.vectors, partial(_holds_raw_values, glim, command, first.vectors))
    return OpenFile(reader, chain([first], batches), stream.size)


def steps_of(fit: Fit, keys: Sequence[str]) -> dict[str, Step]:
    if arrays := [written(key) for key in keys if key in fit.inputs.needed and fit.inputs.vectors[key].columns]:
        raise Fault(f"{listed(arrays)} is an array, which a table cannot hold", "Fit its columns as vectors.")
    return {key: fit.inputs.steps[key] for key in keys}


def values_with_new_levels(
    reader: TableReader, rows: "Rows", may_be_new: Container[str]
) -> tuple[dict[str, Floats], dict[str, list[str]]]:
    """The values of the vectors, and the labels that are new, by their column. A new label is a fault in any vector
    that has a column of its own and is not one that `may_be_new`."""
    batch = reader.read(rows.vectors, rows.size, may_be_new)
    reader.tally.before += rows.size
    for step, labels, _ in batch.new_labels:
        if step.name in batch.values and step.name not in may_be_new:
            known = level_names(Vector(None, step.factor))[:99]
            raise unseen_fault(written(step.name), labels, f"It has the levels {listed(known)}.")
    return batch.values, {new.step.name: new.labels for new in batch.new_labels}
