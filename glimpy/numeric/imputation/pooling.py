"""Rubin's (1987) rules for m estimates of one quantity, and the D1 test of several at once."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.inference import significance
from glimpy.numeric.support.arrays import Floats

_LEAST_SHARE = 1e-4
"""The d.f. take the missing values to cause at least this share of a variance, as those of R's mice do."""
_NEGLIGIBLE = 1e-11
"""A singular value of a root with rows of length 1 is only rounding error below this."""


def between_root(estimates: Floats) -> Floats:
    """A root of (1 + 1/m) B, where B is the covariance between imputations. `estimates` has a row for each imputation,
    and the root has a column for each."""
    count = len(estimates)
    return np.asarray((estimates - estimates.mean(axis=0)).T * math.sqrt((1 + 1 / count) / (count - 1)))


def barnard_rubin(share: Floats, count: int, complete_df: Floats | float) -> Floats:
    """The d.f. of Barnard and Rubin (1999), where this `share` of the variance is due to the missing values."""
    share = np.maximum(share, _LEAST_SHARE)
    with np.errstate(divide="ignore"):
        return np.asarray(1 / (share**2 / (count - 1) + 1 / (_adjusted(complete_df) * (1 - share))))


def _adjusted(complete_df: Floats | float) -> Floats:
    """ν(ν + 1)/(ν + 3), written so that ν may be infinite."""
    return np.asarray(complete_df * (1 - 2 / (np.asarray(complete_df) + 3)))


class Variances(NamedTuple):
    """The two parts of each variance from some `imputations`. The part `between` includes its factor 1 + 1/m."""

    within: Floats
    between: Floats
    imputations: int

    @classmethod
    def of(cls, estimates: Floats, variances: Floats) -> "Variances":
        """Each argument has a row for each imputation."""
        return cls(variances.mean(axis=0), np.sum(between_root(estimates) ** 2, axis=-1), len(estimates))

    @property
    def total(self) -> Floats:
        return self.within + self.between

    @property
    def share(self) -> Floats:
        """Rubin's λ, the share of the variance that is due to the missing values."""
        return self.between / np.where(self.total == 0, 1, self.total)

    def df(self, complete_df: Floats | float) -> Floats:
        return barnard_rubin(self.share, self.imputations, complete_df)

    def missing_information(self, df: Floats) -> Floats:
        """The fraction of missing information, which is λ adjusted for there being only m imputations."""
        return self.share + (1 - self.share) * 2 / (df + 3)


def _relative_increase(within: Floats, between: Floats) -> float:
    """The mean eigenvalue of (1 + 1/m) B U⁻, from the roots of the two. It is Rubin's r for a single estimate."""
    errors = np.linalg.norm(within, axis=1, keepdims=True)
    errors = np.where(errors > 0, errors, 1)
    directions, sizes, _ = np.linalg.svd(within / errors, full_matrices=False)
    whitening = directions[:, sizes > _NEGLIGIBLE] / sizes[sizes > _NEGLIGIBLE]
    return float(np.sum((whitening.T @ (between / errors)) ** 2) / whitening.shape[1])


def _denominator_df(increase: float, tested: int, count: int, complete_df: float) -> float:
    """Those of Li, Raghunathan and Rubin (1991), or of Reiter (2007) if the complete data have finite d.f.

    A single parameter has the d.f. of its t. Where the two formulae do not hold, since the imputations or the units
    are too few, those d.f. are multiplied by (k + 1)/2 (Rubin, 1987; Marchenko and Reiter, 2009).
    """
    between_df, most = tested * (count - 1), float(_adjusted(complete_df))
    a = increase * between_df / (between_df - 2) if between_df > 4 else math.inf
    if tested == 1 or not most > 4 * (1 + a):
        of_one = float(barnard_rubin(np.asarray(increase / (1 + increase)), count, complete_df))
        return min(of_one * (tested + 1) / 2, most)
    if math.isinf(complete_df):
        return 4 + (between_df - 4) * (1 + 1 / max(a, _LEAST_SHARE)) ** 2
    first, second = most - 2 * (1 + a), most - 4 * (1 + a)
    of_imputations = (
        first / ((1 + a) ** 2 * second)
        + (8 * first / second + 4) / ((1 + a) * second)
        + 4 / (first * second)
        + (16 * first / second + 8) / second**2
    )
    return 4 + 1 / (1 / second + a**2 * of_imputations / (between_df - 4))


def d1(values: Floats, within: Floats, between: Floats, complete_df: float) -> tuple[float, int, float]:
    """The test that some pooled `values` are all 0, given the roots of the two parts of their covariance. It returns
    k times the F statistic, with k and the denominator d.f.

    A few imputations cannot estimate a whole matrix B, so D1 takes B to be a multiple of the covariance within them.
    """
    chi_square, tested = significance.wald(values, within)
    if math.isnan(chi_square) or not tested:
        return chi_square, tested, math.inf
    increase = _relative_increase(within, between)
    return chi_square / (1 + increase), tested, _denominator_df(increase, tested, between.shape[1], complete_df)
