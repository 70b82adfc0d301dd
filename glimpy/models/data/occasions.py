"""The occasions of repeated measures in clusters or series, where no vector gives their times."""

from collections.abc import Sequence

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.numeric.support.arrays import Floats, Ints


def codes_of_clusters(frame: Frame, keys: Sequence[str]) -> Ints:
    """Numbers every unit by its combination of these vectors. With none, all the units are one cluster."""
    return crossed([frame.data[key].values for key in keys]) if keys else np.zeros(frame.length, np.intp)


def crossed(columns: list[Floats] | list[Ints]) -> Ints:
    """Numbers the combinations of values that occur, from 0."""
    codes = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        own = np.unique(column, return_inverse=True)[1]
        codes = np.unique(codes * (int(own.max()) + 1) + own, return_inverse=True)[1]
    return codes


def occasions_in_clusters(frame: Frame, keys: Sequence[str]) -> Ints:
    """Each row's position in its cluster, from 0. Units outside the fit are counted too, so that a missed occasion
    leaves a gap. Under frequency weights a unit takes one position for each of its cases."""
    owners = codes_of_clusters(frame, keys)
    sizes = np.ones(frame.length, np.intp)
    if frame.model.counts_cases:
        weights = frame.stated_weights
        sizes = np.where(np.isfinite(weights), np.rint(np.maximum(weights, 0)), 1).astype(np.intp)
    order, first_places = np.argsort(owners, kind="stable"), np.empty(frame.length, np.intp)
    before = np.cumsum(sizes[order]) - sizes[order]
    first_places[order] = before - before[np.searchsorted(owners[order], owners[order])]
    units = frame.units_of(np.arange(frame.count))
    earlier_copies = np.arange(frame.count) - np.searchsorted(units, units)
    return np.asarray(first_places[units] + earlier_copies)
