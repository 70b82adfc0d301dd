"""How many parameters a penalised fit has in effect, and the test that a smooth is 0."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import Gram, Information
from glimpy.numeric.glm.boundary import held_still
from glimpy.numeric.glm.solution import full_root
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special


class Effective(NamedTuple):
    """For each coefficient, with F = (H + S)⁻¹H: its share of tr F, and of tr(2F - F²), the `reference` d.f. of tests.

    `information` is H for the ordinary columns, net of any absorbed levels.
    """

    df: Floats
    reference: Floats
    information: Floats

    @classmethod
    def of(cls, gram: Gram, penalty: Floats, information: Information, binding: Floats) -> "Effective":
        """`penalty` is the diagonal of S. A combination that is held at 0 by a `binding` row has no d.f."""
        root, width, own = full_root(information), len(information.root), information.variances
        is_present = np.append(np.ones(width), own > 0)
        variances = np.sum(root**2, axis=1) + np.pad(own, (width, 0))
        df = is_present - penalty * variances
        squared = np.sum((root @ (root.T @ (root * penalty[:, None]))) * root, axis=1)
        squared[width:] += penalty[width:] * own * (2 * variances[width:] - own)
        within = gram._replace(diagonal=gram.diagonal + penalty[width:]).within()[0]
        if len(binding):
            held = binding @ information.root
            still = held_still(information.root, held / np.linalg.norm(held, axis=1, keepdims=True))
            df[:width] = np.sum(still * (within @ still), axis=1)
        return cls(df, is_present - penalty * squared, within)


def _mixture_tail(statistic: float, whole: int, pair: tuple[float, float], scale_df: float) -> float:
    """P(a chi-square on `whole` d.f., plus two more on 1 d.f. with the weights in `pair`, exceeds the statistic).

    That sum is a chi-square on whole + 2 d.f. times a mean of the weights, which depends only on the direction of the
    Normal vector: on the pair's share of its square, and on its angle between the two.
    """
    nodes, weights = special.roots_jacobi(32, whole / 2 - 1, 0) if whole else (np.ones(1), np.ones(1))
    shares, cosines = (1 + nodes[:, None]) / 2, np.cos((np.arange(200) + 0.5) * math.pi / 400) ** 2
    ratios = statistic / (1 - shares + shares * (pair[0] * cosines + pair[1] * (1 - cosines)))
    df = whole + 2
    tails = special.chdtrc(df, ratios) if math.isinf(scale_df) else special.fdtrc(df, scale_df, ratios / df)
    return float(weights @ tails.mean(axis=1) / weights.sum())


class SmoothTest(NamedTuple):
    chi_square: float
    df: float
    p: float


def smooth_test(coefficients: Floats, root: Floats, information: Floats, df: float, scale_df: float) -> SmoothTest:
    """Wood's (2013) Wald test, on the directions in which the curve varies most, as many as its reference `df`.

    A fraction of a direction is shared between the last whole one and the next, so that the statistic's mean and
    variance are those of a chi-square on `df`. That leaves a sign open, and both are averaged.
    """
    sizes, vectors = np.linalg.eigh(information)
    to_curve = (vectors * np.sqrt(np.maximum(sizes, 0))).T
    if not (np.isfinite(root).all() and np.isfinite(coefficients).all() and scale_df > 0):
        return SmoothTest(math.nan, df, math.nan)
    directions, errors, _ = np.linalg.svd(to_curve @ root, full_matrices=False)
    if not (known := int(np.sum(errors > 1e-7 * errors.max(initial=0)))):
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
