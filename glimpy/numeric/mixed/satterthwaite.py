"""Satterthwaite's d.f. for the fixed effects of a linear mixed model (Giesbrecht and Burns, 1985)."""

import math

import numpy as np

from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.support.arrays import Floats


class Satterthwaite:
    """An estimated variance v counts as a mean square on 2v²/var(v) d.f., with var(v) by the delta method.

    `to_working` takes the coefficients of the root in which quantities will be given to those of the working design.
    """

    def __init__(self, at: Evaluation, to_working: Floats):
        columns, slopes = [], []
        for above, below, width in hessians.neighbours(at):
            columns.append((above.gradient - below.gradient) / width)
            slopes.append((above.information.cholesky.inverse - below.information.cholesky.inverse) / width)
        self.hessian = hessian = np.array(columns).reshape(len(columns), len(columns))
        sizes = np.sqrt(np.maximum(np.abs(hessian.diagonal()), 1e-300))
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(sizes, sizes))
        root = vectors[:, values > 1e-5] * np.sqrt(2 / values[values > 1e-5]) / sizes[:, None]
        inverse = np.linalg.inv(to_working)
        # One matrix for each independent error of the dispersions: the change that it makes to the covariance.
        self._changes = [inverse @ np.tensordot(column, slopes, 1) @ inverse.T for column in root.T]

    def of_each(self, roots: Floats) -> Floats:
        """For quantities whose variances are the squared lengths of these rows."""
        spread = sum(
            (np.einsum("ij,ij->i", roots @ change, roots) ** 2 for change in self._changes), np.zeros(len(roots))
        )
        return np.asarray(2 * np.sum(roots**2, axis=1) ** 2 / spread)

    def of_all(self, roots: Floats) -> float:
        """For the F that tests them together, by matching its mean (Fai and Cornelius, 1996)."""
        _, sizes, directions = np.linalg.svd(roots, full_matrices=False)
        each = self.of_each(directions[sizes > 1e-11 * sizes.max(initial=0)])
        if not len(each) or np.isinf(each).all():
            return math.inf
        if np.ptp(each) < 1e-4 * each.min():
            return float(each.mean())
        return 2.0 if each.min() <= 2 else 2 + 1 / float(np.mean(1 / (each - 2)))
