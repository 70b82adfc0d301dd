"""Changes the units: all the vectors of the standard length together, with word of whatever cannot follow."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import counted, listed
from glimpy.numeric.partitions.pieces import NeedsMemory
from glimpy.results import Notice, Result, Text
from glimpy.values.levels import check_in_range, labels_of
from glimpy.values.vectors import Vector, written
from glimpy.workspace.workspace import OF_PARAMETERS, Workspace


def _vectors(workspace: Workspace) -> dict[str, Vector]:
    return {
        key: value for key, value in workspace.names.items() if isinstance(value, Vector) and key not in OF_PARAMETERS
    }


def unit_vectors(workspace: Workspace, may_be_attached: bool = False) -> dict[str, Vector]:
    """Those with a value for each unit, and the arrays with a row for each."""
    if not may_be_attached and workspace.standard_rows():
        raise NeedsMemory
    length = workspace.standard_length()
    return {
        key: vector for key, vector in _vectors(workspace).items() if vector.data is not None and vector.units == length
    }


def unit_vector(workspace: Workspace, key: str, at: int) -> Vector:
    """One that must have a value for each unit, and a label for each value if it has labels."""
    vector, length = workspace.vector(key, at), workspace.standard_length(at)
    if vector.columns:
        raise Fault(f"{written(key)} is an array, and a vector is needed here", at=at)
    if len(vector) != length:
        message = f"{written(key)} has {counted(len(vector), 'value')}, but the standard length is {length}"
        raise Fault(message, "$UNITS sets the standard length.", at)
    if labels_of(vector):
        check_in_range(written(key), vector, at)
    return vector


def check_size(length: int, columns: int) -> None:
    limits.LENGTH.check(length)
    limits.TABLE_VALUES.check(length * columns, "$DELETE the vectors that you do not need, or $KEEP fewer units.")


def width(vectors: Mapping[str, Vector]) -> int:
    return sum(vector.columns or 1 for vector in vectors.values())


def change_units(workspace: Workspace, vectors: Mapping[str, Vector], length: int, report: Text) -> Iterator[Result]:
    """Puts `vectors` in the place of all the unit vectors, and gives the `report` with what else must be said."""
    before, length_before = unit_vectors(workspace, may_be_attached=True), workspace.standard_length()
    others = {key: vector for key, vector in _vectors(workspace).items() if key not in before and key not in vectors}
    for key in before.keys() - vectors.keys():
        workspace.set(key, None)
    for key, vector in vectors.items():
        workspace.define(key, vector)
    for key, vector in others.items():
        if vector.data is None and vector.declared == length_before:
            workspace.set(key, replace(vector, declared=length))
    workspace.configure(length=length)
    if workspace.settings.pending_length == length_before and all(key in before for key in workspace.settings.pending):
        workspace.configure(pending_length=length)
    left = [key for key, vector in others.items() if vector.data is not None]
    line = f"\n  not of the standard length, and left alone: {listed(map(written, left), 30)}" * bool(left)
    yield Text(report.text + line, report.kind, {"units": length, **report.fields})
    if alike := [written(key) for key in left if others[key].units == length]:
        message = f"the standard length is now by chance that of {listed(alike)}, whose values are not of these units"
        yield Notice("same-length", message, {"names": alike})
    if fit := workspace.state.fit:
        message = (
            f"the last fit, with %FV and its other vectors, is still of the {counted(fit.frame.length, 'unit')} "
            "that it was fitted to; $FIT . fits the units as they are now"
        )
        # With any other number of units, mixing the old with the new is a fault.
        yield Notice("earlier-units", message, kind="warning" if fit.frame.length == length else "note")
