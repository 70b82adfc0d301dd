"""How a dump or a model's file keeps factors, and the steps that made a vector."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

from glimpy.schema import (
    AMOUNT,
    COUNT,
    NAMES,
    NUMBER,
    NUMBERS,
    TEXT,
    TRUTH,
    WHOLE,
    Shape,
    Store,
    by_name,
    fields,
    one_of,
    optional,
    record,
    several,
)
from glimpy.values.steps import MOST_STEPS, Calculated, Raw, Recoded, Rule, Unrepeatable, in_order
from glimpy.values.vectors import Factor, Step, Vector, Version

FACTOR = record(
    Factor,
    *fields(levels=COUNT, values=several(NUMBER), labels=NAMES, reference=AMOUNT, contrast=TEXT, is_sorted=TRUTH),
)
RULE = record(Rule, *fields(points=NUMBERS, table=NUMBERS, by_interval=TRUTH, keeps_others=TRUTH, others=NUMBER))


@dataclass
class _Met:
    """The steps and versions of one file so far. Each is named by a number, which counts them as they come."""

    numbers: dict[Step, int] = field(default_factory=dict)
    version_numbers: dict[Version, int] = field(default_factory=dict)
    steps: dict[int, Step] = field(default_factory=dict)
    versions: dict[int, Version] = field(default_factory=dict)


_MET: WeakKeyDictionary[Store, _Met] = WeakKeyDictionary()


def _met(store: Store) -> _Met:
    return _MET.setdefault(store, _Met())


_COLUMN = record(Version, *fields(heading=TEXT, holds=TEXT, missing=NAMES))


def _write_version(version: Version, store: Store) -> Any:
    numbers = _met(store).version_numbers
    if version in numbers:
        return {"number": numbers[version]}
    return {"number": numbers.setdefault(version, len(numbers)), **_COLUMN.write(version, store)}


def _read_version(item: Any, store: Store) -> Version:
    column = dict(item)
    return _met(store).versions.setdefault(WHOLE.read(column.pop("number"), store), _COLUMN.read(column, store))


_VERSION = Shape(_write_version, _read_version)
_EARLIER = Shape(
    lambda step, store: _met(store).numbers[step], lambda item, store: _met(store).steps[WHOLE.read(item, store)]
)
_FROZEN = one_of(
    lambda value: "table" if isinstance(value, Vector) else "scalar",
    {"scalar": NUMBER, "table": record(Vector, *fields(data=NUMBERS, columns=WHOLE))},
)
_KINDS = {
    Raw: ("raw", fields()),
    Calculated: ("calculated", fields(text=TEXT, sources=by_name(_EARLIER), frozen=by_name(_FROZEN))),
    Recoded: ("recoded", fields(source=_EARLIER, rule=RULE)),
    Unrepeatable: ("unrepeatable", fields(reason=TEXT)),
}
_COMMON = fields(name=TEXT, factor=optional(FACTOR), version=_VERSION, other_origins=NAMES)
_ONE_STEP = one_of(
    lambda step: _KINDS[type(step)][0], {tag: record(kind, *_COMMON, *own) for kind, (tag, own) in _KINDS.items()}
)


def _write_step(last: Step, store: Store) -> Any:
    numbers, new = _met(store).numbers, []
    for step in in_order([last]):
        if step not in numbers:
            numbers[step] = len(numbers)
            new.append({"number": numbers[step], "is": _ONE_STEP.write(step, store)})
    return {"new": new, "number": numbers[last]}


def _read_step(item: Any, store: Store) -> Step:
    for new in item["new"]:
        step = _met(store).steps[WHOLE.read(new["number"], store)] = _ONE_STEP.read(new["is"], store)
        if step.depth > MOST_STEPS:
            raise ValueError("a chain of steps is too long")
    last: Step = _EARLIER.read(item["number"], store)
    return last


STEP = Shape(_write_step, _read_step)
"""A step's number, with a flat list of the steps that lead to it and that the file has not given yet. So steps must be
read in the order in which they were written."""
STEP_OF_VECTOR = one_of(lambda step: "made" if isinstance(step, Step) else "raw", {"made": STEP, "raw": _VERSION})
