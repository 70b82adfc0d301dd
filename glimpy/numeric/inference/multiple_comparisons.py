"""Multiple comparisons of all pairs of means, by the methods of Tukey, Holm (1979) and Bonferroni."""

import math

import numpy as np

from glimpy.numeric.inference.significance import critical_values, two_sided
from glimpy.numeric.support.arrays import Floats

ADJUSTMENTS = ("NONE", "TUKEY", "HOLM", "BONFERRONI")
_BELOW_QUADRATURE = 1e-9
"""The tail of the studentized range is found as 1 minus an integral, which has no digits left much below this."""


def adjusted_p(statistics: Floats, df: Floats, means: int, method: str) -> Floats:
    """A pair with no statistic does not count."""
    p = two_sided(statistics, df)
    tested = np.flatnonzero(~np.isnan(p))
    bonferroni = np.minimum(p * len(tested), 1)
    if method == "HOLM":
        order = tested[np.argsort(p[tested], kind="stable")]
        p[order] = np.minimum(np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)), 1)
    elif method == "TUKEY" and means > 2:
        from scipy.stats import studentized_range

        # Tukey's p lies between the unadjusted one and Bonferroni's, which stands in far out in the tail.
        tails, within_reach = bonferroni.copy(), bonferroni > _BELOW_QUADRATURE
        tails[within_reach] = studentized_range.sf(
            math.sqrt(2) * np.abs(statistics[within_reach]), means, df[within_reach]
        )
        return np.clip(tails, p, bonferroni)
    return bonferroni if method == "BONFERRONI" else p


def simultaneous_critical_values(level: float, df: Floats, means: int, pairs: int, method: str) -> Floats:
    """Holm's method has no limits of its own, and takes Bonferroni's."""
    if method == "TUKEY" and means > 2:
        from scipy.stats import studentized_range

        distinct, places = np.unique(df, return_inverse=True)
        return np.asarray(studentized_range.ppf(level, means, distinct) / math.sqrt(2)).take(places)
    return critical_values(1 - (1 - level) / (1 if method == "NONE" else max(pairs, 1)), df)
