"""A factor with other levels: fewer, in another order, or merged with those of others. Each unit keeps its label."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.formatting import brief
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Bools, Ints
from glimpy.values.attached.recoding import recoded
from glimpy.values.label_order import natural_key
from glimpy.values.rows import by_unit, end_to_end
from glimpy.values.steps import Recoded, Rule, made_by, step_of
from glimpy.values.vectors import Factor, Step, Vector, compact

_GLANCE = 4096


def labels_of(vector: Vector) -> tuple[str, ...]:
    return vector.factor.labels if vector.factor else ()


def holds_numbers(vector: Vector) -> bool:
    """A vector that is all missing holds neither numbers nor labels, and so can go with either."""
    return not labels_of(vector) and (vector.gaps is None or not np.isnan(vector.values).all())


def check_in_range(key: str, vector: Vector, at: int | None = None) -> None:
    total(_check_own_units, key, as_factor(vector), at)


def as_factor(vector: Vector) -> Vector:
    """An attached variate, with the values of all its partitions for levels. Any other has its levels already."""
    if vector.factor or not vector.is_attached:
        return vector
    return replace(vector, factor=Factor(values=tuple(vector.levels.tolist())))


def _check_own_units(key: str, vector: Vector, at: int | None) -> None:
    strays = vector.coding[1]
    if strays is not None and len(wrong := np.flatnonzero(strays & ~np.isnan(vector.values))):
        message = f"a level is out of range: {key} is {brief(vector.values[wrong[0]])} at unit {wrong[0] + 1}"
        raise Fault(message, at=at)


def level_counts(vector: Vector, chosen: Bools | None = None) -> Ints:
    return total(own_level_counts, as_factor(vector), chosen)


def own_level_counts(vector: Vector, chosen: Bools | None) -> Ints:
    """Of the units in hand."""
    codes, strays = vector.coding
    if strays is not None:
        chosen = ~strays if chosen is None else chosen & ~strays
    return np.bincount(codes if chosen is None else codes[chosen], minlength=len(vector.levels))


def renumbered(vector: Vector, numbers: Sequence[float], factor: Factor | None) -> Vector:
    """With a new number for each level, which is missing for one that is left out. A value that is no level stays as it
    is. A raw column stays raw, so it must keep its labels."""
    rule = Rule(vector.levels, np.array(numbers, dtype=float), keeps_others=True)
    if vector.is_attached:
        changed = replace(vector, data=recoded(vector, rule), factor=factor)
    else:
        # No unit has a level that is left out, and whole numbers are stored in less room.
        codes, strays = vector.coding
        values = compact(np.nan_to_num(rule.table)).take(codes)
        data = values if strays is None else np.where(strays, vector.values, values)
        changed = replace(vector, data=data, factor=factor)
    if not isinstance(step := vector.step, Step):
        return changed
    return made_by(changed, Recoded(name=step.name, version=step.version, source=step_of(step.name, vector), rule=rule))


def without_empty_levels(vector: Vector) -> tuple[Vector, list[str]]:
    """And the labels of those left out. Levels keep their numbers, unless they are labels that were numbered 1..k."""
    factor = vector.factor
    if factor is None:
        return vector, []
    if not (factor.levels or factor.values):
        if factor.reference is None or factor.reference in vector.levels:
            return vector, []
        return replace(vector, factor=factor._replace(reference=None)), [brief(factor.reference)]
    if np.isin(vector.levels, by_unit(vector)[:_GLANCE]).all():
        return vector, []
    used = level_counts(vector) > 0
    if used.all() or not used.any():
        return vector, []
    kept, dropped = vector.levels[used].tolist(), vector.labels(np.flatnonzero(~used))
    factor = factor._replace(
        labels=tuple(label for label, is_used in zip(factor.labels, used) if is_used),
        reference=factor.reference if factor.reference in kept else None,
    )
    if factor.levels and (factor.labels or kept[-1] == len(kept)):
        reference = factor.reference and kept.index(factor.reference) + 1.0
        factor = factor._replace(levels=len(kept), reference=reference)
        return renumbered(vector, np.where(used, np.cumsum(used), np.nan).tolist(), factor), dropped
    return replace(vector, factor=factor._replace(levels=None, values=tuple(kept))), dropped


def concatenated(parts: Sequence[Vector]) -> Vector:
    """One after another, declared as the first is. They must not mix labels with numbers."""
    if labelled := [part for part in parts if labels_of(part)]:
        factor, numbers = _merged_labels(labelled)
        parts = [
            renumbered(part, [numbers[label] for label in labels_of(part)], factor) if labels_of(part) else part
            for part in parts
        ]
        return Vector(end_to_end(parts), factor)
    data, first = end_to_end(parts), parts[0].factor
    if first and first.levels:
        return Vector(data, first._replace(levels=max(part.factor.levels or 0 for part in parts if part.factor)))
    if first and first.values:
        return Vector(data, first._replace(values=tuple(np.union1d(first.values, Vector(data).levels).tolist())))
    return Vector(data, first)


def _merged_labels(parts: Sequence[Vector]) -> tuple[Factor, dict[str, float]]:
    """The first's factor with the labels of all, and the number of each label."""
    first, factor = parts[0], parts[0].factor
    assert factor is not None
    numbers = dict(zip(factor.labels, first.levels.tolist()))
    new = {
        label: level
        for part in parts[1:]
        for label, level in zip(labels_of(part), part.levels.tolist())
        if label not in numbers
    }
    if not new:
        return factor, numbers
    limits.LEVELS.check(len(numbers) + len(new))
    if factor.values:
        # These numbers are codes from a file, and must not change.
        if {*factor.values} & {*new.values()} or len({*new.values()}) < len(new):
            new = {label: factor.values[-1] + place for place, label in enumerate(new, 1)}
        numbers = dict(sorted((numbers | new).items(), key=lambda pair: pair[1]))
        return factor._replace(values=tuple(numbers.values()), labels=tuple(numbers)), numbers
    labels = [*numbers, *new]
    if factor.is_sorted and list(numbers) == sorted(numbers, key=natural_key):
        labels.sort(key=natural_key)
    numbers = {label: float(level) for level, label in enumerate(labels, 1)}
    reference = factor.reference and numbers[first.label(int(factor.reference) - 1)]
    return factor._replace(levels=len(labels), labels=tuple(labels), reference=reference), numbers
