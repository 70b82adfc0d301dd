"""From a table's headings to names in the language."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from glimpy.faults import Fault
from glimpy.files.tables.notation import Kind
from glimpy.formatting import listed, quoted
from glimpy.language.syntax import canonical
from glimpy.results import Notice
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector, Version

_COPY = re.compile(r"_?\d+$")
"""The number that tells apart the names of headings that want the same one."""


class Loaded(NamedTuple):
    """A table as vectors, with what was guessed or renamed, and what is in doubt. `labels` are the file's names
    for its columns, to show a reader."""

    vectors: dict[str, Vector]
    notes: list[str]
    warnings: list[Notice]
    labels: Mapping[str, str] = {}


class Outcome(NamedTuple):
    """One column of such a table. Its `kind` is what its cells were before they became numbers, such as dates."""

    vector: Vector
    notes: list[str]
    warnings: list[Notice]
    kind: str = Kind.NUMBERS


def as_column(vector: Vector, heading: str, kind: str, missing: tuple[str, ...] = ()) -> Vector:
    """A raw vector that remembers which column it was."""
    return replace(vector, step=Version(heading, str(Kind.LABELS if labels_of(vector) else kind), missing))


def name_for(heading: str) -> str:
    """'Dose (mg)' is DOSE_MG."""
    # A capital mu looks like an M, which would turn micrograms into milligrams.
    text = canonical(re.sub("[µμ](?=[A-Za-z])", "u", heading.strip())).removeprefix("%").replace("%", " PCT ")
    kept = "".join(c if c.isalnum() or c == "_" or unicodedata.category(c) in ("Mn", "Mc") else " " for c in text)
    name = "_".join(kept.split())
    return f"X{name}" if re.match(r"\d", name) else name


def row_names_heading(headings: Sequence[str]) -> str:
    """For the column that R gives none. It must not take the name of a column of the table."""
    return "row_names" if "ROW" in map(name_for, headings) else "row"


def _keys_as_before(headings: Sequence[str], wanted: Sequence[str], earlier: Mapping[str, str]) -> dict[str, str]:
    """The `earlier` names of those of the headings that occur once. One that has since had a prefix is not taken."""
    keys: dict[str, str] = {}
    for heading, name in zip(headings, wanted):
        key = earlier.get(heading)
        if key and key not in keys.values() and headings.count(heading) == 1 and name.startswith(_COPY.sub("", key)):
            keys[heading] = key
    return keys


def keys_for(
    headings: Sequence[str], shortened: Callable[[str], str], earlier: Mapping[str, str] = {}
) -> tuple[list[str], list[str]]:
    """A distinct name for each heading, and a note of those that changed.

    Headings that want the same name are numbered in their order, which another table may not share. So a heading keeps
    any name that it had in an `earlier` table.
    """
    wanted = [shortened(name_for(heading) or f"V{place}") for place, heading in enumerate(headings, 1)]
    taken, reserved, as_before = dict[str, str](), set(wanted), _keys_as_before(headings, wanted, earlier)
    for heading, name in zip(headings, wanted):
        key, copy = as_before.get(heading, name), 1
        while heading not in as_before and (
            key in taken or key in as_before.values() or (copy > 1 and key in reserved)
        ):
            copy += 1
            key = f"{name}_{copy}"
            key = key if shortened(key) == key else f"{name[: max(len(shortened(key)) - len(str(copy)), 1)]}{copy}"
        taken[key] = heading
    changed = [f"{quoted(heading)} to {key}" for key, heading in taken.items() if heading and canonical(heading) != key]
    return list(taken), [f"renamed {listed(changed, 30)}"] if changed else []


def prefixed_keys(keys: list[str], prefix: str, shortened: Callable[[str], str], at: int | None = None) -> list[str]:
    start = canonical(prefix)
    if not start or name_for(start) != start:
        raise Fault(f"the prefix {quoted(prefix)} cannot start a name", "Use letters, digits and _, as in 'new_'.", at)
    longer = [shortened(start + key) for key in keys]
    if len(set(longer)) < len(keys):
        message = f"with the prefix {quoted(prefix)}, some names would be the same in the characters that count"
        raise Fault(message, "Use a shorter prefix.", at)
    return longer


def prefixed(table: Loaded, prefix: str, shortened: Callable[[str], str], at: int | None = None) -> Loaded:
    keys = prefixed_keys(list(table.vectors), prefix, shortened, at)
    labels = {new: table.labels[old] for new, old in zip(keys, table.vectors) if old in table.labels}
    return table._replace(vectors=dict(zip(keys, table.vectors.values())), labels=labels)
