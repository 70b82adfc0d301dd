"""The effects that $HOLD gives. They are a known part of the predictor, and reach every kind of model as an offset."""

from collections.abc import Iterable, Mapping

import numpy as np

from glimpy.models.statement.model import Held
from glimpy.numeric.support.arrays import Floats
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
