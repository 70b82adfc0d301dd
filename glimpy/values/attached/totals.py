"""%SUM and its kind, for attached vectors."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from glimpy.numeric.partitions.pieces import each, total
from glimpy.numeric.partitions.statistics import Moments, Sample, moments, quantiles
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.vectors import Vector


def _known(vectors: list[Vector], place: int, chosen: Bools | None, only_finite: bool, times: Floats | None) -> Sample:
    keep = np.True_ if chosen is None else chosen
    for vector in vectors:
        if vector.gaps is not None:
            keep = keep & (~vector.gaps if only_finite else ~np.isnan(vector.values))
    if times is not None:
        keep = keep & (times > 0)
        return Sample(vectors[place].values[keep], times[keep])
    return Sample(vectors[place].values[keep] if np.ndim(keep) else vectors[place].values)


def known_values(
    vectors: Sequence[Vector], chosen: Bools | None = None, only_finite: bool = False, times: Floats | None = None
) -> list[Any]:
    """A sample for each vector, of the `chosen` units that have a value in them all, each counted so many `times`."""
    return [each(_known, list(vectors), place, chosen, only_finite, times) for place in range(len(vectors))]


def _products(samples: list[Sample], means: list[float]) -> float:
    times = 1.0 if samples[0].weights is None else samples[0].weights
    return float((times * (samples[0].y - means[0])) @ (samples[1].y - means[1]))


def _correlation(samples: list[Any], known: list[Moments]) -> float:
    spread = math.prod(float(np.sqrt(own.variance * (own.count - 1))[0]) for own in known)
    products = total(_products, samples, [float(own.mean[0]) for own in known])
    return float(np.clip(products / spread, -1, 1)) if spread > 0 else math.nan


def total_of(function: str, samples: list[Any], needed: int = 1) -> float:
    """Missing if the samples have fewer units than are `needed`."""
    known = moments(samples)
    own = known[0]
    if own.count[0] < needed:
        return math.nan
    if function == "%COR":
        return _correlation(samples, known)
    if function == "%MEDIAN":
        return float(quantiles(samples, known, np.array([0.5]))[0, 0])
    figures: dict[str, Floats] = {"%SUM": own.total, "%MEAN": own.mean, "%MIN": own.least, "%MAX": own.most}
    return float((figures | {"%VAR": own.variance, "%SD": np.sqrt(own.variance)})[function][0])
