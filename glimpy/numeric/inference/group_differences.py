"""Do some groups differ in one variable? The tests and standardised differences of a paper's first table.

A table of `counts` has a row for each value or level, and a column for each group.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glimpy.numeric.inference.significance import chi_square_p
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special

LEAST_EXPECTED = 5
"""With any smaller expected count, Fisher's test takes the place of Pearson's."""
_EXACT_RANKS_BELOW = 50
"""As in R, Wilcoxon's test is exact if both groups are smaller than this and there are no ties."""
_MOST_TABLES = 1_000_000
"""Fisher's test lists every table with the observed margins, unless the list would hold more cells than this."""
_RANDOM_TABLES = 100_000
"""Otherwise it draws this many, so that a p of 0.05 has a standard error of 0.0007."""
_SAME_PROBABILITY = 1e-7
"""Two tables whose log probabilities are this close are taken to be equally likely."""


class Test(NamedTuple):
    name: str
    p: float


NO_TEST = Test("", math.nan)


def welch(sizes: Floats, means: Floats, variances: Floats) -> Test:
    """Welch's (1951) test that the means are equal, which for two groups is his t test."""
    sizes, means, variances = (figures[sizes > 0] for figures in (sizes, means, variances))
    groups = len(sizes)
    if groups < 2 or not (np.isfinite(variances).all() and np.sum(variances > 0) >= groups - (groups == 2)):
        return NO_TEST
    errors = variances / sizes
    if groups == 2:
        df = errors.sum() ** 2 / np.sum(errors**2 / (sizes - 1))
        return Test("Welch's t test", float(special.fdtrc(1, df, (means[0] - means[1]) ** 2 / errors.sum())))
    shares = 1 / errors / np.sum(1 / errors)
    excess = np.sum((1 - shares) ** 2 / (sizes - 1)) / (groups**2 - 1)
    between = np.sum((means - shares @ means) ** 2 / errors) / (groups - 1)
    p = special.fdtrc(groups - 1, 1 / (3 * excess), between / (1 + 2 * (groups - 2) * excess))
    return Test("Welch's analysis of variance", float(p))


def _occupied(counts: Floats) -> Floats:
    return np.asarray(counts[counts.any(axis=1)][:, counts.any(axis=0)])


def by_ranks(counts: Floats) -> Test:
    """Wilcoxon's rank-sum test for two groups, and Kruskal and Wallis's for more. The rows are in order of value."""
    counts = _occupied(counts)
    if min(counts.shape) < 2:
        return NO_TEST
    ties, sizes, total = counts.sum(axis=1), counts.sum(axis=0), counts.sum()
    ranks = np.cumsum(ties) - (ties - 1) / 2 - (total + 1) / 2
    sums, variance = ranks @ counts, ties @ ranks**2 / (total - 1)
    if len(sizes) > 2:
        return Test("the Kruskal-Wallis test", chi_square_p(float(np.sum(sums**2 / sizes) / variance), len(sizes) - 1))
    if ties.max() == 1 and sizes.max() < _EXACT_RANKS_BELOW:
        from scipy.stats import mannwhitneyu

        p = float(mannwhitneyu(ranks[counts[:, 0] > 0], ranks[counts[:, 1] > 0], method="exact").pvalue)
    else:
        p = chi_square_p(float(max(abs(sums[0]) - 0.5, 0) ** 2 / (variance * sizes.prod() / total)), 1)
    return Test("Wilcoxon's rank-sum test", p)


def _log_weights_of_all(counts: Floats) -> Floats | None:
    """-Σ log n! for each table with these margins, filled cell by cell; or None if they are too many."""
    left, logs = counts.sum(axis=0, keepdims=True).astype(np.int64), np.zeros(1)
    for row_total in counts.sum(axis=1)[:-1]:
        wanted = np.full(len(logs), int(row_total))
        for column in range(left.shape[1]):
            least = np.maximum(wanted - left[:, column + 1 :].sum(axis=1), 0)
            ways = np.minimum(wanted, left[:, column]) - least + 1
            if ways.sum() * left.shape[1] > _MOST_TABLES:
                return None
            parent = np.repeat(np.arange(len(ways)), ways)
            cell = least[parent] + np.arange(len(parent)) - (np.cumsum(ways) - ways)[parent]
            left, wanted, logs = left[parent], wanted[parent] - cell, logs[parent] - special.gammaln(cell + 1)
            left[:, column] -= cell
    return np.asarray(logs - special.gammaln(left + 1).sum(axis=1))


def _fisher(counts: Floats) -> Test:
    threshold = _SAME_PROBABILITY - special.gammaln(counts + 1).sum()
    if (logs := _log_weights_of_all(counts if len(counts) >= counts.shape[1] else counts.T)) is not None:
        weights = np.exp(logs - logs.max())
        return Test("Fisher's exact test", float(weights[logs <= threshold].sum() / weights.sum()))
    from scipy.stats import random_table

    tables = random_table(counts.sum(axis=1), counts.sum(axis=0), seed=np.random.default_rng(0))
    batches = np.array_split(np.arange(_RANDOM_TABLES), 1 + _RANDOM_TABLES * counts.size // _MOST_TABLES)
    draws = (tables.rvs(size=len(batch)) for batch in batches if len(batch))
    as_rare = sum(int(np.sum(-special.gammaln(drawn + 1).sum(axis=(1, 2)) <= threshold)) for drawn in draws)
    return Test(f"Fisher's test from {_RANDOM_TABLES:,} random tables", (1 + as_rare) / (1 + _RANDOM_TABLES))


def of_counts(counts: Floats) -> Test:
    """Pearson's test with no correction for continuity, or Fisher's where an expected count is small."""
    counts = _occupied(counts)
    if min(counts.shape) < 2:
        return NO_TEST
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    if expected.min() < LEAST_EXPECTED:
        return _fisher(counts)
    df = (len(counts) - 1) * (counts.shape[1] - 1)
    return Test("Pearson's chi-square test", chi_square_p(float(np.sum((counts - expected) ** 2 / expected)), df))


def _over_pairs(sizes: Floats, distance: Callable[[int, int], float]) -> float:
    distances = [distance(one, other) for one, other in combinations(np.flatnonzero(sizes).tolist(), 2)]
    return float(np.mean(distances)) if distances else math.nan


def standardised_difference(sizes: Floats, means: Floats, variances: Floats) -> float:
    """|m₁ - m₂| / √((v₁ + v₂) / 2), averaged over the pairs of groups."""

    def distance(one: int, other: int) -> float:
        difference = abs(means[one] - means[other])
        return float(difference and difference / np.sqrt((variances[one] + variances[other]) / 2))

    return _over_pairs(sizes, distance)


def standardised_difference_of_counts(counts: Floats) -> float:
    """Mahalanobis's distance between two groups' proportions (Yang and Dalton, 2012), averaged over the pairs."""

    def distance(one: int, other: int) -> float:
        pair = counts[:, [one, other]]
        if not pair.all(axis=1).any():
            return math.inf
        first, second = (pair / pair.sum(axis=0))[pair.any(axis=1)][1:].T
        covariance = (np.diag(first + second) - np.outer(first, first) - np.outer(second, second)) / 2
        return math.sqrt(max((first - second) @ np.linalg.solve(covariance, first - second), 0))

    return _over_pairs(counts.sum(axis=0), distance)
