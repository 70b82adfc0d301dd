"""Reference distributions, and limits by Fieller's theorem and by the profile likelihood.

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
FURTHEST = 1e5
"""Times the Wald limit's distance. A profile that is still within the cut-off there has levelled out."""


def critical_values(level: float, df: Floats | float) -> Floats:
    tail = (1 + level) / 2
    return np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(df, tail))


def critical_value(level: float, df: float) -> float:
    return float(critical_values(level, df))


def two_sided(statistics: Floats, df: Floats | float) -> Floats:
    below = -np.abs(statistics)
    return np.asarray(2 * np.where(np.isinf(df), special.ndtr(below), special.stdtr(df, below)))


def upper_tail(chi_square: float, df: float, scale_df: float) -> tuple[float, float]:
    """The statistic as it is reported, chi-square or F, and its p-value."""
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


def wald(values: Floats, root: Floats) -> tuple[float, int]:
    """The chi-square and d.f. for `values` being 0, given the root of their covariance. Values that repeat
    others add no d.f.; if they contradict the others, the statistic is NaN."""
    sizes = np.linalg.norm(root, axis=1)
    if not np.isfinite(sizes).all() or not np.isfinite(values).all() or (values[sizes == 0] != 0).any():
        return math.nan, len(values)
    values, root = values[sizes > 0] / sizes[sizes > 0], root[sizes > 0] / sizes[sizes > 0, None]
    directions, spreads, _ = np.linalg.svd(root, full_matrices=False)
    directions, spreads = directions[:, spreads > 1e-11], spreads[spreads > 1e-11]
    along = values @ directions
    consistent = np.linalg.norm(values - directions @ along) <= 1e-7 * (1 + np.linalg.norm(values))
    return float(np.sum((along / spreads) ** 2)) if consistent else math.nan, len(spreads)


def rank(root: Floats, yardstick: Floats) -> tuple[int, int]:
    """Of the covariance with this root, and of another by which to tell what in the first is only rounding."""
    sizes = np.linalg.norm(yardstick, axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1)
    directions, spreads, _ = np.linalg.svd(yardstick / sizes, full_matrices=False)
    whitened = (directions[:, spreads > 1e-11] / spreads[spreads > 1e-11]).T @ (root / sizes)
    return int(np.sum(np.linalg.svd(whitened, compute_uv=False) > NO_VARIANCE**0.5)), len(whitened)


def fieller(top: float, bottom: float, covariance: Floats, critical: float) -> tuple[float, float, float, float]:
    """A ratio, its standard error, and its limits; those are infinite if the bottom may be 0."""
    (v_top, v_both), (_, v_bottom) = covariance
    ratio = np.float64(top) / bottom
    variance = v_top - 2 * ratio * v_both + ratio**2 * v_bottom
    error, g = np.sqrt(variance) / abs(bottom), critical**2 * v_bottom / np.float64(bottom) ** 2
    if g >= 1:
        return float(ratio), float(error), -math.inf, math.inf
    lean = v_both / v_bottom if v_bottom else 0.0
    centre = (ratio - g * lean) / (1 - g)
    half = critical / abs(bottom) / (1 - g) * np.sqrt(variance - g * (v_top - v_both * lean))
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
    """Where the scaled deviance has risen by `critical` squared. `step` is a first guess at how far that is.

    If the estimate is infinite, on `side`, `centre` is any finite value, and one limit is infinite too. A limit
    that would lie beyond one of the `bounds` is that bound.
    """

    @cache
    def excess(value: float) -> float:
        return math.sqrt(min(max(rise(value), 0.0), 1e4)) - critical

    reach = step
    while side and excess(centre) >= 0 and reach < 1e4 * step:
        centre, reach = centre + side * reach, 2 * reach

    def limit(direction: float) -> float:
        bound, inner, distance = bounds[direction > 0], centre, step
        while direction != side and inner != bound and distance < FURTHEST * step:
            outer = min(max(centre + direction * distance, bounds[0]), bounds[1])
            if excess(outer) > 0:
                root = float(
                    optimize.brentq(excess, inner, outer, xtol=tolerance * step, rtol=max(tolerance / 10, 1e-12))
                )
                return centre if abs(root - centre) < 3 * tolerance * step else root
            inner, distance = outer, distance * (2 if distance < 8 * step else 5)
        return bound

    return limit(-1), limit(1)
