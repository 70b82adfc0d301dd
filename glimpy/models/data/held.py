"""The effects that $HOLD gives. They are a known part of the predictor, and reach every kind of model as an offset."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from glimpy.models.statement.model import Held
from glimpy.numeric.support.arrays import Floats
from glimpy.values.levels import labels_of
from glimpy.values.matching import level_names
from glimpy.values.vectors import Vector


def level_effects(held: Held, vector: Vector) -> Floats:
    """The held effect of each level of a factor, matched by label. It is missing for a level that was given none."""
    by_label = dict(zip(held.labels, held.effects))
    return np.array([by_label.get(name, np.nan) for name in level_names(vector)])


def unit_effects(held: Held, vector: Vector) -> Floats:
    if not held.labels:
        return held.effects[0] * vector.values
    codes, strays = vector.coding
    effects = level_effects(held, vector)[codes]
    return effects if strays is None else np.where(strays, np.nan, effects)


def held_sum(terms: Iterable[Held], data: Mapping[str, Vector], count: int) -> Floats:
    """The total held effect for each of `count` units. It is missing at a missing value, or a level with no effect."""
    return sum((unit_effects(held, data[held.name]) for held in terms), np.zeros(count))


def with_held_levels(held: Held, vector: Vector) -> Vector:
    """Adds to a factor the levels that have a held effect but are not in the data, so that they can be predicted."""
    known = set(level_names(vector))
    if vector.factor is None or not (extra := tuple(label for label in held.labels if label not in known)):
        return vector
    factor, levels = vector.factor, vector.levels
    if labels_of(vector):
        last = max(levels[-1], factor.levels or 0)
        values = (*levels.tolist(), *(last + np.arange(1.0, len(extra) + 1)).tolist())
        count = factor.levels and factor.levels + len(extra)
        factor = factor._replace(levels=count, values=values if factor.values else (), labels=factor.labels + extra)
        return replace(vector, factor=factor if count else factor._replace(values=values))
    try:
        values = tuple(np.union1d(levels, list(map(float, extra))).tolist())
    except ValueError:
        # The labels are words, and the factor now has numbers. No level of it has an effect, which is a fault.
        return vector
    return replace(vector, factor=factor._replace(levels=None, values=values))
