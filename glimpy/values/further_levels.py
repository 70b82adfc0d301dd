"""Lines up the levels of a factor with those that it had elsewhere: when it was held, or in another fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from glimpy.values.bands import shown_levels
from glimpy.values.levels import labels_of
from glimpy.values.matching import level_names
from glimpy.values.vectors import Vector


def changed_bands(before: Mapping[str, str], vector: Vector) -> str:
    """Describes the first level whose limits are not what they were `before`, or is empty if there is none."""
    now = zip(level_names(vector), shown_levels(vector))
    changes = (
        f"level {name} was {before[name]}, and is {band}" for name, band in now if before.get(name, band) != band
    )
    return next(changes, "")


def with_labels(vector: Vector, labels: Sequence[str]) -> Vector:
    """Gives a factor a further level, which no unit has, for each of these labels that it lacks."""
    known = set(level_names(vector))
    if vector.factor is None or not (extra := tuple(label for label in labels if label not in known)):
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
        # A factor of numbers has no place for a word.
        return vector
    return replace(vector, factor=factor._replace(levels=None, values=values))
