"""The text that a reader sees for a level: its label, the limits of its band, or else its number.

A band's limits come from the step that cut it, so they are shown only while they are true of the vector.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from glimpy.formatting import brief, exact
from glimpy.values.steps import Recoded, Rule
from glimpy.values.vectors import Vector


def _band_label(low: float, high: float) -> str:
    # Twelve figures hide the rounding of 0.1 * 3, but must not make two limits look the same.
    lower, upper = map(exact if brief(low) == brief(high) else brief, (low, high))
    if low == -np.inf:
        return "all" if high == np.inf else f"under {upper}"
    return f"{lower}+" if high == np.inf else f"{lower} to <{upper}"


def band_labels(points: Sequence[float]) -> list[str]:
    """For each interval between ascending points, of which the ends may be infinite: under 25, 25 to <40, 40+."""
    return [_band_label(low, high) for low, high in pairwise(points)]


def labels_by_limits(rule: Rule) -> dict[float, str]:
    """For each value that a rule gives by intervals. One that several share reads as "under 25 or 65+"."""
    spans: dict[float, list[tuple[float, float]]] = {}
    for value, low, high in zip(rule.table.tolist(), rule.points.tolist(), rule.points[1:].tolist()):
        if not np.isnan(value):
            own = spans.setdefault(value, [])
            own.append((own.pop()[0] if own and own[-1][1] == low else low, high))
    return {value: " or ".join(_band_label(*span) for span in own) for value, own in spans.items()}


def has_bands(vector: Vector) -> bool:
    """Whether it is a factor without labels that was cut at intervals."""
    is_cut = isinstance(vector.step, Recoded) and vector.step.rule.by_interval
    return is_cut and vector.factor is not None and not vector.factor.labels


def shown_levels(vector: Vector) -> list[str]:
    """The text for each of the vector's `levels`. Names that are typed, such as BAND(2), use `Vector.labels`."""
    texts = vector.labels(np.arange(len(vector.levels)))
    if not (has_bands(vector) and isinstance(vector.step, Recoded)):
        return texts
    limits = labels_by_limits(vector.step.rule)
    return [limits.get(level, text) for level, text in zip(vector.levels.tolist(), texts)]
