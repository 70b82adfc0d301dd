"""The order of the units within a GEE's clusters, where no vector gives their times."""

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.numeric.support.arrays import Ints


def places_in_clusters(frame: Frame, cluster: str) -> Ints:
    """For each row of the fit, counted from 0. Units that are outside the fit are counted too, so that a gap stays a
    gap. Where weights count cases, a unit takes as many places as it would in the table written out."""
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
