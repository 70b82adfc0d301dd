"""Puts a table's vectors in the workspace, and says what they are."""

from collections.abc import Iterator, Mapping
from typing import Any

from glimpy.faults import unequal_lengths
from glimpy.files.tables import naming
from glimpy.formatting import counted, listed
from glimpy.results import Result, Text
from glimpy.values.vectors import Vector
from glimpy.workspace.workspace import Workspace


def admit(
    workspace: Workspace,
    table: naming.Loaded,
    heading: str,
    is_beside: bool = False,
    left_out: Mapping[str, str] = {},
    **fields: Any,
) -> Iterator[Result]:
    """The number of units takes the place of {} in the `heading`. A table beside another sets no length.

    An older vector with the name of a column that is `left_out` is deleted, lest it be taken for that column.
    """
    vectors, names = table.vectors, workspace.names
    replaced = [
        key for key in [*vectors, *left_out] if isinstance(old := names.get(key), Vector) and old.data is not None
    ]
    first, length = next(((key, vector.units) for key, vector in vectors.items()), ("", 0))
    for key, vector in vectors.items():
        if vector.units != length:
            raise unequal_lengths(key, vector.units, first, length)
        workspace.define(key, vector)
        workspace.forget_labels(key)
    for key, text in table.labels.items():
        workspace.label(key, text)
    for key in left_out.keys() & replaced:
        workspace.set(key, None)
    if not (is_beside and workspace.length):
        workspace.configure(length=length)
    lines = [heading.replace("{}", counted(length, "unit"), 1), *contents(vectors), *table.notes]
    lines += [f"replaced: {listed(replaced, 30)}"] * bool(replaced)
    yield Text("\n  ".join(lines), "import", {"units": length, "names": list(vectors), "replaced": replaced, **fields})
    yield from table.warnings


def contents(vectors: Mapping[str, Vector]) -> list[str]:
    """Lines that say what a table's vectors are. To count the missing values of attached ones would take a pass."""
    factors = [f"{key} ({counted(len(v.levels), 'level')})" for key, v in vectors.items() if v.factor]
    variates = [key for key, vector in vectors.items() if not vector.factor]
    gaps = [f"{key} {int(v.gaps.sum())}" for key, v in vectors.items() if not v.is_attached and v.gaps is not None]
    return [
        f"{what}: {listed(names, 30)}"
        for what, names in (("variates", variates), ("factors", factors), ("missing", gaps))
        if names
    ]
