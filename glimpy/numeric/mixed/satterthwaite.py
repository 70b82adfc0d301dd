"""Satterthwaite's d.f. for the fixed effects of a linear mixed model (Giesbrecht and Burns, 1985)."""

import math
from collections.abc import Sequence

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.support.arrays import Floats

_FLAT = 1e-5
"""A direction with a scaled curvature below this is at a boundary or is not identified, and is left out."""
_RANK_TOLERANCE = 1e-11
"""A singular value below this share of the largest belongs to a redundant hypothesis."""
_SAME_DF = 1e-4
"""Degrees of freedom that differ by less than this share are equal, as they are in a balanced design."""


def degrees_of_freedom(roots: Floats, changes: Sequence[Floats]) -> Floats:
    """Returns the d.f. of the quantities whose variances are the squared lengths of these rows. Each independent error
    of the dispersions alters the covariance by one of the `changes`."""
    variances = sum((np.einsum("ij,ij->i", roots @ change, roots) ** 2 for change in changes), np.zeros(len(roots)))
    return np.asarray(2 * np.sum(roots**2, axis=1) ** 2 / variances)


def _derivatives(at: Evaluation) -> tuple[list[Floats], list[Floats]]:
    """Returns the derivatives of the criterion's gradient, and of the covariance of β, in each parameter."""
    columns, slopes, scale = list[Floats](), list[Floats](), at.likelihood.model.scale
    is_scale_exact = at.likelihood.is_generalised_least_squares
    for above, below, width in hessians.neighbours(at, first=int(is_scale_exact)):
        columns.append((above.gradient - below.gradient) / width)
        slopes.append((above.information.cholesky.inverse - below.information.cholesky.inverse) / width)
    if is_scale_exact and isinstance(scale, Design):
        # The covariance is proportional to φ, and the criterion is linear in log φ but for the scaled deviance.
        rate = float(scale.predict(np.ones(1))[0])
        columns.insert(0, np.array([rate**2 * at.rows.deviance.sum(), columns[0][0]]))
        slopes.insert(0, rate * at.information.cholesky.inverse)
    return columns, slopes


class Satterthwaite:
    """An estimated variance v counts as a mean square on 2v²/var(v) d.f., with var(v) by the delta method.

    Quantities will be given as rows of some root of the covariance of β. `to_working` is that root for the working
    design.
    """

    def __init__(self, at: Evaluation, to_working: Floats):
        columns, slopes = _derivatives(at)
        self.hessian = np.array(columns).reshape(len(columns), len(columns))
        values, vectors, scales = hessians.scaled_spectrum(self.hessian)
        root = vectors[:, values > _FLAT] * np.sqrt(2 / values[values > _FLAT]) / scales[:, None]
        inverse = np.linalg.inv(to_working)
        self.changes = tuple(inverse @ np.tensordot(column, slopes, 1) @ inverse.T for column in root.T)

    def of_each(self, roots: Floats) -> Floats:
        return degrees_of_freedom(roots, self.changes)

    def of_all(self, roots: Floats) -> float:
        """Returns the d.f. of the F that tests them together, by matching its mean (Fai and Cornelius, 1996)."""
        _, singular, directions = np.linalg.svd(roots, full_matrices=False)
        each = self.of_each(directions[singular > _RANK_TOLERANCE * singular.max(initial=0)])
        if not len(each) or np.isinf(each).all():
            return math.inf
        if np.ptp(each) < _SAME_DF * each.min():
            return float(each.mean())
        return 2.0 if each.min() <= 2 else 2 + 1 / float(np.mean(1 / (each - 2)))
