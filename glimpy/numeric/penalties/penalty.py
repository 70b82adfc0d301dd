"""The elastic-net penalty: a ridge, plus a lasso on single columns or on groups of them (Yuan and Lin, 2006)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties import group_lasso, lasso
from glimpy.numeric.support.arrays import Bools, Floats, Ints

DAMPING = 1e-11
"""This share of the information's diagonal is added to it, so that dependent columns can be solved for. That shortens a
step, and does not move the minimum."""
TINY = 1e-290
"""It stands in for an information of 0, and can be divided by without overflow."""
_HEAVIEST = 1e200
"""A penalty this heavy holds any estimate at 0, and does not overflow."""


class ProximalStep(NamedTuple):
    """The coefficients that a step leads to, and its squared length in the metric of the penalised information."""

    target: Floats
    decrement: float


class Penalty(NamedTuple):
    """The deviance gains Σ r β² over the columns, where r is the `ridge`, and 2 t ‖sβ‖ for each group, where s are the
    `scales`. Each column has the number of its group and that group's threshold t, which is 0 for a free one."""

    groups: Ints
    thresholds: Floats
    scales: Floats
    ridge: Floats

    @classmethod
    def of_ridge(cls, ridge: Floats) -> "Penalty":
        return cls(np.arange(len(ridge)), np.zeros(len(ridge)), np.ones(len(ridge)), ridge)

    def times(self, of_lasso: float, of_ridge: float) -> "Penalty":
        thresholds, ridge = of_lasso * self.thresholds, of_ridge * self.ridge
        return self._replace(thresholds=np.minimum(thresholds, _HEAVIEST), ridge=np.minimum(ridge, _HEAVIEST))

    def take(self, columns: Ints) -> "Penalty":
        """The `columns` must make up whole groups."""
        return Penalty(self.groups[columns], self.thresholds[columns], self.scales[columns], self.ridge[columns])

    @property
    def _group_sizes(self) -> Ints:
        return np.bincount(self.groups)[self.groups]

    @property
    def has_groups(self) -> bool:
        """Whether the lasso takes any columns together."""
        return bool((self._group_sizes[self.thresholds > 0] > 1).any())

    def _norms(self, coefficients: Floats) -> Floats:
        return group_lasso.norms(self.groups, coefficients * self.scales)

    def value(self, coefficients: Floats) -> float:
        of_lasso = 2 * self.thresholds / self._group_sizes @ self._norms(coefficients)
        return float(of_lasso + coefficients @ (self.ridge * coefficients))

    def is_active(self, coefficients: Floats) -> Bools:
        """The active set: the columns that the lasso does not hold at 0."""
        return np.asarray((self._norms(coefficients) > 0) | (self.thresholds == 0))

    def kkt_ratios(self, score: Floats) -> Floats:
        """The norm of each group's score over its threshold. By the Karush-Kuhn-Tucker conditions, a group stays at 0
        only while this is at most 1."""
        norms = group_lasso.norms(self.groups, score / self.scales)
        return np.where(self.thresholds > 0, norms / self.thresholds, np.inf)

    def curvature(self, coefficients: Floats) -> Floats:
        """What the penalty adds to the information of the active set. The lasso of a single column adds nothing."""
        of_groups = group_lasso.curvature(self.groups, self.thresholds, coefficients * self.scales)
        return np.diag(self.ridge) + of_groups * np.outer(self.scales, self.scales)

    def proximal_step(
        self,
        coefficients: Floats,
        score: Floats,
        information: Floats,
        damping: float = DAMPING,
        convex: Callable[[Floats], Floats] = np.asarray,
    ) -> ProximalStep | None:
        """Minimises the penalty plus a quadratic model of the deviance, or gives None if that fails. Where the deviance
        need not be convex, `convex` makes the penalised information positive definite."""
        information = convex(information + np.diag(self.ridge))
        information[np.diag_indices(len(score))] += damping * information.diagonal() + TINY
        if not np.isfinite(information).all():
            return None
        matrix, start = information / np.outer(self.scales, self.scales), coefficients * self.scales
        gradient = (score - self.ridge * coefficients) / self.scales
        if not self.has_groups:
            found = lasso.minimise(matrix, gradient, self.thresholds, start)
        else:
            found = group_lasso.minimise(matrix, gradient, self.groups, self.thresholds, start)
        if found is None:
            return None
        step = found / self.scales - coefficients
        return ProximalStep(found / self.scales, float(step @ information @ step))
