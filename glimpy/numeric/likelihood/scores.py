"""The meat of a likelihood's sandwich covariance."""

import numpy as np

from glimpy.numeric.inference.meat import Blocks, Correction, Meat
from glimpy.numeric.likelihood.objective import Evaluation
from glimpy.numeric.partitions.pieces import each
from glimpy.numeric.support.arrays import Floats, Ints


def _whitened_scores(peak: Evaluation, bread: Floats) -> Blocks:
    return ((rows, scores @ bread) for rows, scores in peak.unit_scores())


def likelihood_meat(peak: Evaluation, bread: Floats, clusters: Ints | None, correction: Correction) -> Meat:
    """`bread` is a root of the model's covariance. The evaluation at the `peak` may lie in partitions."""
    factors = correction.score_factors(clusters is not None)
    return Meat.of(each(_whitened_scores, peak, bread), bread.shape[1], factors, clusters)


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
