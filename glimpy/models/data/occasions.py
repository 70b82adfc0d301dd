"""The occasions of repeated measures in a GEE's clusters, where no vector gives their times."""

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.numeric.support.arrays import Ints


def occasions_in_clusters(frame: Frame, cluster: str) -> Ints:
    """Each row's position in its cluster, from 0. Units outside the fit are counted too, so that a missed occasion
    leaves a gap. Under frequency weights a unit takes one position for each of its cases."""
    owners = np.unique(frame.data[cluster].values, return_inverse=True)[1]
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
