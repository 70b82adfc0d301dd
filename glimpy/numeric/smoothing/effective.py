"""The effective degrees of freedom of a penalised fit, and Wood's (2013) test that a smooth is 0."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Information
from glimpy.numeric.glm.boundary import conditional_root
from glimpy.numeric.glm.solution import full_root
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special

_SHARE_NODES = 32
"""The p-value's integral over a share of the chi-square has this many Gauss-Jacobi nodes."""
_ANGLE_NODES = (6, 12, 25, 50, 200)
"""Its integral over an angle is by the midpoint rule, with these numbers of points in turn."""
_SETTLED = 1e-7
"""Doubling the points squares that rule's error, so it is enough that two results agree to this share."""
_NO_VARIANCE = 1e-7
"""A direction whose standard error is below this share of the largest is not tested."""


class Effective(NamedTuple):
    """`df` is the diagonal of F = (H + S)⁻¹H, whose trace is the effective d.f. `reference` is that of 2F - F², whose
    trace is the d.f. of tests. `information` is H for the ordinary columns, after any absorbed levels are
    eliminated."""

    df: Floats
    reference: Floats
    information: Floats

    @classmethod
    def of(cls, information: Information, penalty: Floats, within: Floats, active: Floats) -> "Effective":
        """`penalty` is the diagonal of S, and `within` is H. Each `active` constraint removes the d.f. along it."""
        root, width, own = full_root(information), len(information.root), information.variances
        is_present = np.append(np.ones(width), own > 0)
        variances = np.sum(root**2, axis=1) + np.append(np.zeros(width), own)
        # With V = (H + S)⁻¹, F is I - VS and 2F - F² is I - VSVS. `squared` is the diagonal of VSV.
        df = is_present - penalty * variances
        squared = np.sum((root @ (root.T @ (root * penalty[:, None]))) * root, axis=1)
        squared[width:] += penalty[width:] * own * (2 * variances[width:] - own)
        if len(active):
            held = active[:, :width] @ information.root
            still = conditional_root(information.root, held / np.linalg.norm(held, axis=1, keepdims=True))
            df[:width] = np.sum(still * (within @ still), axis=1)
        return cls(df, is_present - penalty * squared, within)


@cache
def _share_rule(whole: int) -> tuple[Floats, Floats]:
    """Returns the nodes, as a column, and the weights for the share that χ²(2) has of χ²(whole + 2)."""
    nodes, weights = special.roots_jacobi(_SHARE_NODES, whole / 2 - 1, 0) if whole else (np.ones(1), np.ones(1))
    return (1 + nodes[:, None]) / 2, weights / weights.sum()


def _mixture_tail(statistic: float, whole: int, pair: tuple[float, float], scale_df: float) -> float:
    """P(χ²(whole) + a χ²(1) + b χ²(1) > statistic), for the `pair` of weights a and b.

    That sum is χ²(whole + 2) times a weighted mean of 1, a and b. The mean depends only on the direction of the Normal
    vector, through the last two components' share of its square and the angle between them, and is integrated over.
    """
    (shares, weights), df, found = _share_rule(whole), whole + 2, math.nan
    for count in _ANGLE_NODES:
        cosines = np.cos((np.arange(count) + 0.5) * math.pi / (2 * count)) ** 2
        ratios = statistic / (1 - shares + shares * (pair[0] * cosines + pair[1] * (1 - cosines)))
        tails = special.chdtrc(df, ratios) if math.isinf(scale_df) else special.fdtrc(df, scale_df, ratios / df)
        before, found = found, float(weights @ tails.mean(axis=1))
        if abs(found - before) <= _SETTLED * found:
            break
    return found


class SmoothTest(NamedTuple):
    chi_square: float
    df: float
    p: float


def smooth_test(coefficients: Floats, root: Floats, information: Floats, df: float, scale_df: float) -> SmoothTest:
    """A Wald test on the directions in which the curve's estimate varies most, as many as its reference `df`.

    A fractional d.f. is shared between the last whole direction and the next, so that the statistic has the mean and
    variance of a chi-square on `df`. That leaves a sign arbitrary, so the p-values for both signs are averaged.
    """
    values, vectors = np.linalg.eigh(information)
    to_curve = (vectors * np.sqrt(np.maximum(values, 0))).T
    if not (np.isfinite(root).all() and np.isfinite(coefficients).all() and scale_df > 0):
        return SmoothTest(math.nan, df, math.nan)
    directions, errors, _ = np.linalg.svd(to_curve @ root, full_matrices=False)
    if not (known := int(np.sum(errors > _NO_VARIANCE * errors.max(initial=0)))):
        return SmoothTest(math.nan, df, math.nan)
    z = (to_curve @ coefficients) @ directions[:, :known] / errors[:known]
    df = min(max(df, 1.0), known)
    whole, fraction = int(df), df % 1
    fixed = float(np.sum(z[:whole] ** 2)) + (fraction * z[whole] ** 2 if fraction else 0)
    cross = abs(z[whole - 1] * z[whole]) * math.sqrt(2 * fraction * (1 - fraction)) if fraction else 0
    larger = (1 + fraction + math.sqrt(1 - fraction**2)) / 2
    tails = (
        _mixture_tail(fixed + side * cross, whole - 1, (larger, 1 + fraction - larger), scale_df) for side in (-1, 1)
    )
    return SmoothTest(fixed, df, sum(tails) / 2)
