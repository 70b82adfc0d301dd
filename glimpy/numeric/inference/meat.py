"""The meat of a sandwich covariance V M V, and its small-sample corrections, for data in memory or in partitions.

M is Σ u u′, where u is the score of a unit (Huber, 1967; White, 1980) or the total score of a cluster (Liang and Zeger,
1986), or its deviation within a stratum (survey_design.py). Here each score has been *whitened*, or multiplied by a
root F of V = F F′, so the sandwich is F M F′.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.inference.significance import NO_VARIANCE
from glimpy.numeric.inference.survey_design import SurveyDesign
from glimpy.numeric.partitions.pieces import each, reduced, total
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError

Blocks = Iterable[tuple[slice | Ints, Floats]]
"""A matrix with a row for each unit, given some rows at a time with their positions."""

LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}
"""These divide a unit's score by this power of 1 - h, where h is its leverage (MacKinnon and White, 1985)."""
MOST_CLUSTER_SUMS = 20_000_000
"""The limit on clusters times parameters for attached data, where the clusters' totals then take 160 MB."""


class Correction(NamedTuple):
    """The small-sample correction of a sandwich, whose `kind` is HC0, HC1, HC2 or HC3.

    The last two need the `leverages`. `cases` is given where a row stands for several identical observations.
    A survey's `design` has the clusters as its PSUs, and makes its own correction in each stratum.
    """

    kind: str
    observations: float
    df: float
    leverages: Floats | None = None
    cases: Floats | None = None
    allows_for_few_clusters: bool = True
    design: SurveyDesign | None = None

    def score_factors(self, is_clustered: bool) -> Floats | float:
        """What multiplies each row's score. A unit of leverage 1 has no residual to correct, and gets 0."""
        factors: Floats | float = 1.0
        if self.leverages is not None:
            spare = 1 - self.leverages
            factors = np.where(spare > 0, 1 / spare ** LEVERAGE_POWERS[self.kind], 0)
        # The w cases of a row each have 1/w of its score, so their squares sum to 1/w of its square.
        return factors if is_clustered or self.cases is None else factors / np.sqrt(self.cases)

    def variance_factor(self, clusters: int | None) -> float:
        """What multiplies the covariance: G/(G - 1) for G clusters, and for HC1 n/df, or (n - 1)/df with clusters."""
        if self.design:
            return 1.0
        factor, is_hc1 = 1.0, self.kind == "HC1"
        if is_hc1:
            factor = (self.observations - (clusters is not None)) / self.df if self.df > 0 else math.nan
        if clusters is not None and (is_hc1 or self.allows_for_few_clusters):
            factor *= clusters / (clusters - 1) if clusters > 1 else math.nan
        return factor


UNCORRECTED = Correction("HC0", math.nan, math.nan, allows_for_few_clusters=False)


class Meat(NamedTuple):
    """The `matrix` M, with the distinct `labels` of any clusters."""

    matrix: Floats
    labels: Floats | Ints | None = None

    @classmethod
    def of(
        cls,
        blocks: Blocks,
        width: int,
        factors: Floats | float,
        clusters: Floats | Ints | None,
        design: SurveyDesign | None = None,
    ) -> "Meat":
        """A unit's whitened score is its row of the `blocks` times its factor. `clusters` are either integer codes
        from 0, or the labels of attached data as floats. Arguments that lie in partitions take one pass."""
        scores = each(_scaled, blocks, factors)
        if clusters is None:
            return cls(total(_products, scores, width))
        labels, totals = reduced(_ClusterTotals.joined, _ClusterTotals.of, scores, width, clusters)
        if design:
            totals = design.deviations(totals.T).T
        return cls(totals @ totals.T, labels)

    @property
    def cluster_count(self) -> int | None:
        return None if self.labels is None else len(self.labels)

    def check_clusters(self, name: str | None) -> None:
        """The labels of attached data are first seen when the scores are summed, so they are checked afterwards."""
        if self.labels is not None and (np.isnan(self.labels).any() or len(self.labels) < 2):
            message = f"{name} must put every unit of the fit in one of two or more clusters"
            raise FitError(message, "Give units with no cluster weight 0.")

    def root(self, rounding: float = NO_VARIANCE) -> Floats:
        """R with M = R R′. Its columns are eigenvectors, and are 0 where the eigenvalue is within the `rounding` share
        of the largest."""
        if not np.isfinite(self.matrix).all():
            return self.matrix * np.nan
        values, vectors = np.linalg.eigh(self.matrix)
        return np.asarray(vectors * np.sqrt(np.where(values > rounding * values.max(initial=0), values, 0)))


def _scaled(blocks: Blocks, factors: Floats | float) -> Blocks:
    for rows, block in blocks:
        yield rows, block * (factors[rows, None] if isinstance(factors, np.ndarray) else factors)


def _products(scores: Blocks, width: int) -> Floats:
    return sum((block.T @ block for _, block in scores), np.zeros((width, width)))


class _ClusterTotals(NamedTuple):
    """`totals` has a column for each of the sorted `labels`."""

    labels: Floats | Ints
    totals: Floats

    @classmethod
    def of(cls, scores: Blocks, width: int, clusters: Floats | Ints) -> "_ClusterTotals":
        if clusters.dtype.kind == "f":
            labels, codes = np.unique(clusters, return_inverse=True)
            found = cls._zeros(labels, width)
        else:
            count, codes = int(clusters.max()) + 1, clusters.astype(np.intp, copy=False)
            found = cls(np.arange(count), np.zeros((width, count)))
        for rows, block in scores:
            # numpy adds one column at a time far more quickly than whole rows.
            for totals, column in zip(found.totals, block.T):
                np.add.at(totals, codes[rows], column)
        return found

    @classmethod
    def _zeros(cls, labels: Any, width: int) -> "_ClusterTotals":
        if len(labels) * width > MOST_CLUSTER_SUMS:
            message = f"for attached data, clusters times parameters is past the limit of {MOST_CLUSTER_SUMS:,}"
            raise FitError(message, "Use larger clusters, or take a $SAMPLE.")
        return cls(labels, np.zeros((width, len(labels))))

    def joined(self, other: "_ClusterTotals") -> "_ClusterTotals":
        both = self._zeros(np.union1d(self.labels, other.labels), len(self.totals))
        for labels, totals in (self, other):
            both.totals[:, np.searchsorted(both.labels, labels)] += totals
        return both
