"""Differences and ratios between each two of some means, with limits and p-values that may allow for their number."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glimpy import limits
from glimpy.models.after_fit.means.estimates import Estimates, Figures, roots_of
from glimpy.models.fit.base import Fit
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.inference.multiple_comparisons import adjusted_p, simultaneous_critical_values
from glimpy.numeric.support.arrays import Floats, Ints


class Comparison(NamedTuple):
    """Two means are compared by their difference on the scale of the `link`. For a ratio, that is its logarithm."""

    name: str
    symbol: str
    link: Link

    @property
    def is_ratio(self) -> bool:
        return self.symbol == "/"


DIFFERENCE = Comparison("difference", "-", LINKS["identity"])
RATIO = Comparison("ratio", "/", LINKS["log"])
ODDS_RATIO = Comparison("odds ratio", "/", LINKS["logit"])


class Pairs(NamedTuple):
    """Each row compares the `second` mean with the `first`. The adjustment counted only the `tested_means` and
    `tested_pairs`, which are those with a standard error."""

    first: Ints
    second: Ints
    figures: Figures
    p: Floats
    tested_means: int
    tested_pairs: int


def _on_scale(means: Estimates, link: Link) -> Estimates:
    etas = link.predictor(means.values)
    slopes = np.where(np.isfinite(etas), link.means(etas).slope, np.nan)
    return Estimates(etas, means.gradients / slopes[:, None], means.noise)


def pairs_of(fit: Fit, means: Estimates, ranges: Floats, comparison: Comparison, level: float, method: str) -> Pairs:
    """`ranges` has a row for each mean, with the least and the greatest value that it could have."""
    limits.NAMES.check(math.comb(len(means.values), 2), "Compare fewer means.")
    first, second = np.array(list(combinations(range(len(means.values)), 2))).T
    values, gradients, noise = _on_scale(means, comparison.link)
    if fit.model_covariance:
        # A difference is judged afresh, since a robust covariance may give errors for two means and none for it.
        roots = roots_of(fit, gradients[second] - gradients[first])
    else:
        roots = roots_of(fit, gradients)
        roots = roots[second] - roots[first]
    differences, errors, df = values[second] - values[first], np.linalg.norm(roots, axis=1), fit.df_of_each(roots)
    if noise:
        # Otherwise the test of two equal slopes would be the ratio of two rounding errors.
        own_errors = np.linalg.norm(roots_of(fit, gradients), axis=1)[first]
        is_equal = np.abs(differences) <= noise * (np.abs(values[first]) + np.nan_to_num(own_errors))
        is_equal &= np.isfinite(differences) & ~(errors > noise * own_errors)
        differences, errors = np.where(is_equal, 0.0, differences), np.where(is_equal, 0 * errors, errors)
    statistics = differences / errors
    tested = ~np.isnan(statistics)
    mean_count, pair_count = len({*first[tested], *second[tested]}), int(tested.sum())
    reach = np.where(errors == 0, 0, errors * simultaneous_critical_values(level, df, mean_count, pair_count, method))
    ends = np.array([differences - reach, differences + reach])
    if comparison.is_ratio:
        figures = Figures(np.exp(differences), np.exp(differences) * errors, *np.exp(ends))
    else:
        low, high = ranges.T
        figures = Figures(differences, errors, *np.clip(ends, low[second] - high[first], high[second] - low[first]))
    return Pairs(first, second, figures, adjusted_p(statistics, df, mean_count, method), mean_count, pair_count)
