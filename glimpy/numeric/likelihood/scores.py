"""The meat of a likelihood's sandwich covariance."""

from glimpy.numeric.inference.meat import Blocks, Correction, Meat
from glimpy.numeric.likelihood.objective import Evaluation
from glimpy.numeric.partitions.pieces import each
from glimpy.numeric.support.arrays import Floats, Ints


def _whitened_scores(peak: Evaluation, bread: Floats) -> Blocks:
    return ((rows, scores @ bread) for rows, scores in peak.unit_scores())


def likelihood_meat(peak: Evaluation, bread: Floats, clusters: Ints | None, correction: Correction) -> Meat:
    """`bread` is a root of the model's covariance. The evaluation at the `peak` may lie in partitions."""
    factors = correction.score_factors(clusters is not None)
    return Meat.of(each(_whitened_scores, peak, bread), bread.shape[1], factors, clusters, correction.design)
