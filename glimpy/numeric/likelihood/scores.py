"""The sums from which a likelihood's sandwich is made. Each unit's score is first multiplied by `bread`, a root of the
model's covariance."""

import numpy as np

from glimpy.numeric.likelihood.objective import Evaluation
from glimpy.numeric.support.arrays import Floats, Ints


def unit_products(peak: Evaluation, bread: Floats, cases: Floats) -> Floats:
    """Σ u u′ over the observations, where a row's score u is the sum of those of its `cases`."""
    meat = np.zeros((bread.shape[1],) * 2)
    for rows, scores in peak.unit_scores():
        whitened = scores @ bread
        meat += whitened.T @ (whitened / cases[rows, None])
    return meat


def cluster_totals(peak: Evaluation, bread: Floats, clusters: Ints) -> Floats:
    """A row for each cluster, with the sum of its units' scores. The clusters are numbered from 0."""
    totals = np.zeros((clusters.max(initial=-1) + 1, bread.shape[1]))
    for rows, scores in peak.unit_scores():
        np.add.at(totals, clusters[rows], scores @ bread)
    return totals
