"""How a vector was made from raw columns, unit by unit.

What is done is a `Formula` or a `Rule`, which holds no unit's data. A step joins one to the steps of its sources, and
`models/data/repeating.py` applies it to new units. An attached vector's `Calculation` or `Recoding` joins one to
attached sources, and applies it in each partition.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.numeric.support.arrays import Floats
from glimpy.values.vectors import Step, Vector, compact, written

MOST_STEPS = limits.ATTACHED_STEPS.most
"""The longest chain of steps that a vector remembers, so that a loop does not fill the memory."""
TOO_MANY_STEPS = f"is more than {MOST_STEPS} steps from the raw columns"
CUT_BY_SPLIT = "was set by $SPLIT"


class Rule(NamedTuple):
    """The `table` has a value for each interval between the `points`, or else for each point. An interval includes its
    lower point. Any other value gives `others`, unless the rule `keeps_others`. A missing value stays missing."""

    points: Floats
    table: Floats
    by_interval: bool = False
    keeps_others: bool = False
    others: float = np.nan

    def apply(self, x: Floats) -> Floats:
        places = np.searchsorted(self.points, x, side="right")
        if self.by_interval:
            return compact(np.concatenate([[np.nan], self.table, [np.nan]])[places], copy=False)
        is_point = np.append(np.nan, self.points)[places] == x
        others = x if self.keeps_others else np.where(np.isnan(x), np.nan, self.others)
        return compact(np.where(is_point, np.append(np.nan, self.table)[places], others), copy=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class Raw(Step):
    """A column as it was read. If its factor has labels, the column holds those, and the step gives their levels."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Formula:
    """An expression's standard `text`, with all that it reads beyond a unit's own values: `frozen` holds each scalar
    and total by its text, and a look-up table T as "T()"."""

    text: str
    frozen: Mapping[str, float | Vector] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, kw_only=True)
class Calculated(Step, Formula):
    """A formula in the `sources`, worked out as by $CALCULATE. It is plain arithmetic, in which labels have become
    level numbers or recodings."""

    sources: Mapping[str, Step] = field(default_factory=dict)

    @property
    def inputs(self) -> Iterable[Step]:
        return self.sources.values()


@dataclass(frozen=True, eq=False, kw_only=True)
class Recoded(Step):
    """The `rule` applied to the `source`. Where that gives labels, a new label is among the rule's `others`."""

    source: Step
    rule: Rule

    @property
    def inputs(self) -> Iterable[Step]:
        return (self.source,)


@dataclass(frozen=True, eq=False, kw_only=True)
class Unrepeatable(Step):
    """Values that cannot be made for other units. The `reason` follows the name in a sentence: "was set by $SORT"."""

    reason: str


def step_of(key: str, vector: Vector) -> Step:
    """The vector's last step, with its name and its levels as they are now."""
    step, factor = vector.step, vector.frozen_factor()
    if isinstance(step, Step):
        return step if (step.name, step.factor) == (key, factor) else replace(step, name=key, factor=factor)
    if key[0] == "%":
        return Unrepeatable(name=key, factor=factor, version=step, reason="is a system vector")
    if vector.data is None:
        return Calculated(name=key, factor=factor, version=step, text="0")
    if written(key) != key:
        return Unrepeatable(name=key, factor=factor, version=step, reason="was given its values within a macro")
    return Raw(name=key, factor=factor, version=step)


def is_raw(value: object) -> bool:
    return isinstance(value, Vector) and value.data is not None and not isinstance(value.step, Step)


def is_split(vector: Vector) -> bool:
    """Whether it is as $SPLIT left it, with a value for each interval of follow-up."""
    return _is_cut(vector.step)


def follows_split(vector: Vector) -> bool:
    """Whether it is such a vector, or was made from one."""
    return isinstance(vector.step, Step) and any(map(_is_cut, in_order([vector.step])))


def _is_cut(step: object) -> bool:
    return isinstance(step, Unrepeatable) and step.reason == CUT_BY_SPLIT


def origins_of(vectors: Mapping[str, Vector]) -> tuple[str, ...]:
    """The names of these vectors, and of those that they were made from."""
    return tuple(sorted({name for key, vector in vectors.items() for name in (key, *vector.origins)}))


def _bounded(step: Step) -> Step:
    if not step.inputs or step.depth <= MOST_STEPS:
        return step
    return Unrepeatable(name=step.name, version=step.version, other_origins=step.origins, reason=TOO_MANY_STEPS)


def made_by(vector: Vector, step: Step) -> Vector:
    """A step that has the vector's factor already is shared by all that read it."""
    if vector.factor and vector.factor.levels:
        step = replace(step, factor=vector.factor)
    return Vector(vector.data, vector.factor, vector.declared, vector.columns, _bounded(step))


def unrepeatable(key: str, vector: Vector, reason: str, origins: tuple[str, ...] | None = None) -> Vector:
    """The vector without its steps. It keeps its own `origins` unless others are given."""
    origins = vector.origins if origins is None else origins
    return replace(vector, step=Unrepeatable(name=key, other_origins=origins, reason=reason))


def parted_from_column(key: str, vector: Vector) -> Vector:
    """A raw vector as a copy of its column, so that the column keeps its meaning whatever the vector is declared."""
    if not is_raw(vector):
        return vector
    return made_by(vector, Calculated(name=key, text=key, sources={key: step_of(key, vector)}))


def with_same_numbers(key: str, before: Vector, after: Vector) -> Vector:
    """For a vector that is declared anew and keeps its numbers. A raw column that gains, loses or changes its labels no
    longer holds what the vector does, so a step now lies between them."""
    labels = [vector.factor.labels if vector.factor else () for vector in (before, after)]
    return replace(after, step=(before if labels[0] == labels[1] else parted_from_column(key, before)).step)


def in_order(steps: Iterable[Step]) -> list[Step]:
    """These steps and all that lead to them, each once and after its inputs."""
    found: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in found:
            for source in step.inputs:
                visit(source)
            found[step] = None

    for step in steps:
        visit(step)
    return list(found)
