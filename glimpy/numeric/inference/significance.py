"""p-values, Wald and score tests, and confidence limits by Fieller's theorem and by the profile likelihood.

Infinite degrees of freedom mean that the scale is known, so that t becomes z and F chi-square.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import optimize, special

NO_VARIANCE = 1e-13
"""A robust variance that is this share of the model's own comes from the rounding of residuals that are 0."""
FURTHEST_LIMIT = 1e5
"""A profile that is still within the cut-off at this many times the Wald limit's distance has levelled out."""
_DEPENDENT = 1e-11
"""A singular value of a root with rows of length 1 is only rounding error below this."""
_CONSISTENT = 1e-7
"""Restrictions that repeat others agree with them to this relative error, unless they contradict them."""
_GREATEST_RISE = 1e4
"""A profile's rise is capped far above any cut-off, so that an infinite one can still be interpolated."""
_FURTHEST_CENTRE = 1e4
"""For an infinite estimate, a point within the cut-off is sought up to this many steps away."""
_FINEST_TOLERANCE = 1e-12
"""A profile is not accurate enough for its limits to be found to a smaller relative error."""


def critical_values(level: float, df: Floats | float) -> Floats:
    tail = (1 + level) / 2
    return np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))


def critical_value(level: float, df: float) -> float:
    return float(critical_values(level, df))


def two_sided(statistics: Floats, df: Floats | float) -> Floats:
    below = -np.abs(statistics)
    return np.asarray(2 * np.where(np.isinf(df), special.ndtr(below), special.stdtr(df, below)))


def upper_tail(chi_square: float, df: float, scale_df: float) -> tuple[float, float]:
    """Gives the statistic as it is reported, which is chi-square or F, and its p-value."""
    if df <= 0:
        return math.nan, math.nan
    chi_square = max(chi_square, 0.0)
    if math.isinf(scale_df):
        return chi_square, float(special.chdtrc(df, chi_square))
    return chi_square / df, float(special.fdtrc(df, scale_df, chi_square / df))


def chi_square_p(chi_square: float, df: float, on_boundary: bool = False) -> float:
    """`on_boundary` is for a test that a variance is 0. As it cannot go below that, half of the statistics have one
    d.f. fewer (Self and Liang, 1987)."""
    p = upper_tail(chi_square, df, math.inf)[1]
    return (p + (upper_tail(chi_square, df - 1, math.inf)[1] if df > 1 else 0)) / 2 if on_boundary else p


def _spanning(root: Floats) -> tuple[Floats, Floats, Floats]:
    """The standard errors from the root of a covariance, with 1 for any that is 0. Then the eigenvectors of the
    correlation matrix that span it, and the square roots of their eigenvalues."""
    errors = np.linalg.norm(root, axis=1)
    errors = np.where(errors > 0, errors, 1)
    directions, singular, _ = np.linalg.svd(root / errors[:, None], full_matrices=False)
    return errors, directions[:, singular > _DEPENDENT], singular[singular > _DEPENDENT]


def wald(values: Floats, root: Floats) -> tuple[float, int]:
    """Wald's chi-square b′V⁻b and its d.f., for the `values` b being 0, given the root of their covariance V. Values
    that repeat others add no d.f., and make the statistic NaN if they contradict them."""
    variances = np.sum(root**2, axis=1)
    if not np.isfinite(variances).all() or not np.isfinite(values).all() or values[variances == 0].any():
        return math.nan, len(values)
    errors, directions, singular = _spanning(root)
    along = (standardised := values / errors) @ directions
    consistent = np.linalg.norm(standardised - directions @ along) <= _CONSISTENT * (1 + np.linalg.norm(standardised))
    return float(np.sum((along / singular) ** 2)) if consistent else math.nan, len(singular)


def score_test(score: Floats, variance: Floats, rounding: float) -> tuple[float, int]:
    """The chi-square u′V⁻u and its d.f., which count the eigenvalues of V above `rounding`. With none it is NaN."""
    values, vectors = np.linalg.eigh(variance)
    along = score @ vectors[:, values > rounding]
    return float(np.sum(along**2 / values[values > rounding])) if len(along) else math.nan, len(along)


def rank(root: Floats, model_root: Floats) -> tuple[int, int]:
    """The ranks of a robust covariance and of the model's own, which shows what in the first is only rounding."""
    errors, directions, singular = _spanning(model_root)
    whitened = (directions / singular).T @ (root / errors[:, None])
    return int(np.sum(np.linalg.svd(whitened, compute_uv=False) > NO_VARIANCE**0.5)), len(whitened)


def fieller(top: float, bottom: float, covariance: Floats, critical: float) -> tuple[float, float, float, float]:
    """A ratio, its standard error, and Fieller's (1954) limits, which are infinite if the `bottom` may be 0."""
    (v_top, v_both), (_, v_bottom) = covariance
    ratio = np.float64(top) / bottom
    variance = v_top - 2 * ratio * v_both + ratio**2 * v_bottom
    error, g = np.sqrt(variance) / abs(bottom), critical**2 * v_bottom / np.float64(bottom) ** 2
    if g >= 1:
        return float(ratio), float(error), -math.inf, math.inf
    slope = v_both / v_bottom if v_bottom else 0.0
    centre = (ratio - g * slope) / (1 - g)
    half = critical / abs(bottom) / (1 - g) * np.sqrt(variance - g * (v_top - v_both * slope))
    return float(ratio), float(error), float(centre - half), float(centre + half)


def profile_limits(
    rise: Callable[[float], float],
    centre: float,
    step: float,
    side: float,
    critical: float,
    bounds: tuple[float, float] = (-math.inf, math.inf),
    tolerance: float = 1e-9,
) -> tuple[float, float]:
    """Finds where the profile deviance has a `rise` of `critical` squared. `step` is a guess at how far that is.

    If the estimate is infinite, on `side`, `centre` is any finite value, and one limit is infinite too. A limit
    that would lie beyond one of the `bounds` is that bound.
    """

    @cache
    def excess(value: float) -> float:
        return math.sqrt(min(max(rise(value), 0.0), _GREATEST_RISE)) - critical

    distance = step
    while side and excess(centre) >= 0 and distance < _FURTHEST_CENTRE * step:
        centre, distance = centre + side * distance, 2 * distance

    def limit(direction: float) -> float:
        bound, inner, distance = bounds[direction > 0], centre, step
        while direction != side and inner != bound and distance < FURTHEST_LIMIT * step:
            outer = min(max(centre + direction * distance, bounds[0]), bounds[1])
            if excess(outer) > 0:
                relative = max(tolerance / 10, _FINEST_TOLERANCE)
                root = float(optimize.brentq(excess, inner, outer, xtol=tolerance * step, rtol=relative))
                return centre if abs(root - centre) < 3 * tolerance * step else root
            # Beyond a few steps the profile is probably levelling out, so the search lengthens faster.
            inner, distance = outer, distance * (2 if distance < 8 * step else 5)
        return bound

    return limit(-1), limit(1)
