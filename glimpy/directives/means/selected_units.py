"""The units of a total: those that $WHERE now selects, with the values that their vectors now have."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.directives.means import named as given
from glimpy.directives.means.named import Named
from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.interpreter.arguments import same_lengths
from glimpy.interpreter.interpreter import Interpreter
from glimpy.models.after_fit.means.totals import Sums, Totalling
from glimpy.models.data.units import left_out
from glimpy.models.fit.base import Fit
from glimpy.numeric.partitions.pieces import NeedsMemory, collected, planned
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.values import matching
from glimpy.values.attached.units import find_levels, rows_of
from glimpy.values.vectors import Vector, written
from glimpy.workspace.selection import selected
from glimpy.workspace.workspace import Workspace


class _Block(NamedTuple):
    """Some selected units in memory. `numbers` are their places in the data."""

    numbers: Ints
    values: dict[str, Floats]


def _block(vectors: Mapping[str, Vector], is_chosen: Bools | None, start: int) -> _Block:
    count = next(iter(vectors.values())).units
    rows = np.arange(count) if is_chosen is None else np.flatnonzero(is_chosen)
    return _Block(start + rows, {key: own.values.reshape(count, -1)[rows].ravel() for key, own in vectors.items()})


def _blocks(vectors: dict[str, Vector], is_chosen: Bools | None) -> Iterator[_Block]:
    """Attached units are fetched one partition at a time, so they need not be those of the fit."""
    rows = rows_of(vectors)
    if is_chosen is not None and isinstance(is_chosen, RowValues) != (rows is not None):
        raise NeedsMemory("a condition on units that lie elsewhere")
    if rows is None or (pieces := planned(_block, vectors, is_chosen, rows.start)) is None:
        yield _block(vectors, is_chosen, 0)
        return
    for place in np.flatnonzero(rows.sizes):
        one = rows.with_sizes(np.where(np.arange(len(rows.sizes)) == place, rows.sizes, 0))
        yield _Block(*collected(tuple, pieces.on(one))[0])


def present_vectors(
    workspace: Workspace, totalling: Totalling, groups: Sequence[Named], fixed: Sequence[str]
) -> dict[str, Vector]:
    """Those that only a variance needs may be absent. With no other vector, the response says how many units there
    are."""
    frame = totalling.fit.frame

    def sources(keys: Sequence[str]) -> list[str]:
        return [source for key in keys for source in frame.sources_of(key) if source not in fixed]

    def is_present(key: str) -> bool:
        return isinstance(workspace.find(key), Vector)

    if absent := [written(key) for key in dict.fromkeys(sources(totalling.needed)) if not is_present(key)]:
        raise Fault(f"the total needs the values of {listed(absent)}", "It reads the model's vectors as they are now.")
    vectors = {key: workspace.vector(key) for key in sources(totalling.needed)}
    vectors |= {key: workspace.vector(key, at) for key, at, _ in groups}
    for key, vector in vectors.items():
        if vector.columns != (frame.data[key].columns if key in sources(totalling.needed) else 0):
            raise Fault(f"{written(key)} has {counted(vector.columns or 1, 'column')}, which does not suit this total")
    vectors = vectors or {key: workspace.vector(key) for key in frame.sources_of(frame.model.response or "")}
    count = same_lengths([(key, Vector(None, declared=vector.units)) for key, vector in vectors.items()])
    optional = {key: workspace.vector(key) for key in sources(totalling.of_variance) if is_present(key)}
    vectors = {key: vector for key, vector in optional.items() if vector.units == count} | vectors
    find_levels(vectors)
    return vectors


def _in_levels_of_fit(glim: Interpreter, fit: Fit, key: str, now: Vector) -> Floats:
    """Labels are matched by their text, since the factor may have been read or declared again since the fit."""
    match = matching.matched(key, fit.frame.data[key], key, now)
    if labels := list(matching.lacking(match, now).values()):
        raise given.unseen_levels(key, labels, None)
    for doubt in match.doubts:
        glim.warn(doubt)
    return np.asarray(match(now.values))


def add_selected_units(glim: Interpreter, sums: Sums, vectors: dict[str, Vector], groups: Sequence[str]) -> None:
    fit, length = sums.totalling.fit, next(iter(vectors.values())).units
    is_chosen, culprits = selected(glim.workspace, length), list[str]()
    if is_chosen is None and glim.workspace.model.where:
        message = f"the condition of $WHERE does not have a value for each of the {length} units of the total"
        raise Fault(message, "State it again for these units; $WHERE alone clears it.")
    read = [key for key in sums.totalling.sources if key in vectors]
    for numbers, values in _blocks(vectors, is_chosen):
        if len(numbers):
            now = {key: Vector(values[key], vectors[key].frozen_factor()) for key in read}
            coded = {key: _in_levels_of_fit(glim, fit, key, vector) for key, vector in now.items()}
            sums.add(numbers, coded, np.reshape([values[key] for key in groups], (-1, len(numbers))).T)
            culprits += [written(key) for key, own in values.items() if not np.isfinite(own).all()]
    if not sums.totals:
        raise Fault("no unit is left to add up", "Each is outside $WHERE, or has a missing value or a size of 0.")
    if sums.missing.number:
        glim.warn(left_out(sums.missing, culprits))
