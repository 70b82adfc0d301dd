"""The penalty that sets coefficients to 0: the lasso's, on single columns or on groups of them."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties import group_lasso, lasso
from glimpy.numeric.support.arrays import Floats, Ints


class Sparsity(NamedTuple):
    """2 t‖sβ‖ is added to the deviance for each group, where s are the `scales`.

    Each column has the number of its group, and that group's threshold t, which is 0 if it is spared.
    """

    groups: Ints
    thresholds: Floats
    scales: Floats

    def take(self, columns: Ints) -> "Sparsity":
        """Whole groups."""
        return Sparsity(self.groups[columns], self.thresholds[columns], self.scales[columns])

    @property
    def _sizes(self) -> Ints:
        return np.bincount(self.groups)[self.groups]

    def lengths(self, coefficients: Floats) -> Floats:
        return group_lasso.norms(self.groups, coefficients * self.scales)

    def value(self, coefficients: Floats) -> float:
        return 2 * float(self.thresholds / self._sizes @ self.lengths(coefficients))

    def pressures(self, score: Floats) -> Floats:
        """Each group's score over its threshold. At the minimum that is 1, or at most 1 for a group that is 0."""
        pulls = group_lasso.norms(self.groups, score / self.scales)
        return np.where(self.thresholds > 0, pulls / self.thresholds, np.inf)

    def curvature(self, coefficients: Floats) -> Floats:
        """What it adds to the information of the groups that are not 0. A single column adds nothing."""
        bent = group_lasso.curvature(self.groups, self.thresholds, coefficients * self.scales)
        return bent * np.outer(self.scales, self.scales)

    def minimum(self, information: Floats, score: Floats, coefficients: Floats) -> Floats | None:
        """Of itself plus a quadratic deviance, which has this score at these coefficients."""
        matrix, start = information / np.outer(self.scales, self.scales), coefficients * self.scales
        if (self._sizes[self.thresholds > 0] == 1).all():
            found = lasso.minimise(matrix, score / self.scales, self.thresholds, start)
        else:
            found = group_lasso.minimise(matrix, score / self.scales, self.groups, self.thresholds, start)
        return None if found is None else found / self.scales
