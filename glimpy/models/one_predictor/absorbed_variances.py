"""The variances and leverages of a fit with several absorbed terms, whose levels' covariance is never held."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from glimpy import limits
from glimpy.models.one_predictor.independent_units import NO_OBSERVED_INFORMATION, IndependentUnits
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.eliminated_factors.barrier import held
from glimpy.numeric.eliminated_factors.crossed import crossed
from glimpy.numeric.eliminated_factors.equations import Unsolved
from glimpy.numeric.eliminated_factors.information import Joint, examine
from glimpy.numeric.eliminated_factors.variances import CrossedSandwich, LevelVariances, few_at_a_time, rooted_squares
from glimpy.numeric.inference.covariance import Sandwich
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_FEW = 16
_NO_VARIANCE = 1e-10
"""A robust variance that is this share of the model's own is only the error of solving for the levels."""


@dataclass(frozen=True, eq=False, repr=False)
class CrossedVariances(IndependentUnits):
    """Its `level_variances` are missing, so that nothing can take the levels for independent."""

    @lazy
    def _levels(self) -> LevelVariances:
        weights, resting = np.nan_to_num(self.frame.used(self.iterative_weights)), self.solution.edge_rows
        if len(resting):
            weights = held(self.problem, weights, np.isin(np.arange(len(weights)), resting))
        return LevelVariances(crossed(self.predictor.design), weights)

    @lazy
    def _observed_weights(self) -> Floats:
        if self.solution.limit or len(self.solution.edge_rows):
            raise Unavailable(*NO_OBSERVED_INFORMATION)
        return self.problem.curvature("observed", self.link.means(self.frame.used(self.eta)))

    @lazy
    def _stated_levels(self) -> LevelVariances:
        """By the information that $COVARIANCE asks for."""
        is_observed = self.model.covariance.kind == "OBSERVED"
        return LevelVariances(crossed(self.predictor.design), self._observed_weights) if is_observed else self._levels

    def _observed_root(self) -> Floats:
        weights, basis = self._observed_weights, examine(crossed(self.predictor.design))
        try:
            joint = Joint(crossed(basis.design), weights).factorised()
        except NotPositive:
            raise Unavailable(
                "the observed information of this fit is not positive", NO_OBSERVED_INFORMATION[1]
            ) from None
        if joint.fell_short:
            raise Unsolved
        return basis.original(joint.full_root)

    def _rooted_blocks(self, design: Design, root: Floats) -> Iterator[tuple[slice, Floats]]:
        return crossed(design).blocks(root)

    def _sandwich_of(self, clusters: Ints | None) -> Sandwich:
        scores = np.nan_to_num(self.frame.used(self.units.score * self.frame.weights)) * self._inflation(clusters)
        return CrossedSandwich(crossed(self.predictor.design), self.solution.root, self._levels, scores, clusters)

    @property
    def _absorbed_codes(self) -> list[Ints]:
        return crossed(self.predictor.design).codes

    @property
    def _most_functions(self) -> int:
        """Of the levels, whose variances are found at once."""
        return max(limits.SOLVED_CELLS.most // max(self.frame.count, self.predictor.design.levels), _FEW)

    @property
    def _can_invert(self) -> bool:
        return self._levels.dense_size <= limits.INVERTED_LEVELS.most

    def _roots(self, gradients: Floats) -> Floats:
        of_levels = int(np.nan_to_num(gradients[:, self.predictor.design.width :]).any(axis=1).sum())
        if of_levels > self._most_functions:
            raise Unavailable(
                f"{self.title} has standard errors for only {self._most_functions:,} such figures at a time",
                "Ask for fewer.",
            )
        if self.model.covariance.is_robust:
            roots = self._sandwich.roots(gradients)
            return (
                np.where(self._are_lost(gradients, np.sum(roots**2, axis=1))[:, None], np.nan, roots)
                if of_levels
                else roots
            )
        if not of_levels:
            return gradients @ self.root
        return np.hstack([gradients @ self.root, self._stated_levels.roots(gradients) * math.sqrt(self.scale)])

    def _are_lost(self, gradients: Floats, variances: Floats) -> Bools:
        """ModelCovariance's test, with the levels' own variances: a robust one is only rounding beside the model's, or
        rests on a unit whose variance HC2 and HC3 cannot estimate."""
        covariances = self._levels.covariances(gradients, self.solution.root)
        usual = np.einsum("ij,ji->i", gradients, covariances)
        lost: Bools = (usual != 0) & ~(variances > _NO_VARIANCE * usual * (self.pearson / self.frame.count or math.nan))
        if self.model.covariance.kind in ("HC2", "HC3"):
            alone = np.flatnonzero(self.frame.used(self.leverages) == 1)
            weights = self.frame.used(self.iterative_weights)[alone]
            blocks = crossed(self.predictor.design.take(alone)).blocks(covariances)
            lost |= sum(weights[rows] @ block**2 for rows, block in blocks) > _NO_VARIANCE * usual
        return lost

    def _has_variances_for(self, count: int) -> bool:
        return count <= self._most_functions or (not self.model.covariance.is_robust and self._can_invert)

    def _row_variances(self, design: Design) -> Floats:
        if self.model.covariance.is_robust:
            found = self._sandwich.row_variances(design)
            lost = [self._are_lost(rows, found[start : start + len(rows)]) for start, rows in few_at_a_time(design)]
            return np.where(np.concatenate(lost), np.nan, found)
        levels, rows = self._stated_levels, crossed(design)
        own = levels.of_rows(rows) if design.rows > 10 * _FEW and self._can_invert else levels.of_few_rows(rows)
        return rooted_squares(rows, self.root) + own * self.scale

    def _variances(self, eta: Floats, design: Design) -> Floats:
        variances, rows = np.full(len(eta), np.nan), np.flatnonzero(np.isfinite(eta))
        if len(rows) and self._has_variances_for(len(rows)):
            found = self._row_variances(some := crossed(design.take(rows)))
            variances[rows] = np.where(self.is_lost(found, lambda root: rooted_squares(some, root)), np.nan, found)
        return variances

    @lazy
    def predictor_variances(self) -> Floats:
        if not self._has_variances_for(self.frame.length):
            raise Unavailable(
                f"{self.title} is too large to give the variance of every unit's predictor",
                f"$PREDICT gives up to {self._most_functions:,} at a time.",
            )
        return super().predictor_variances

    def _unscaled_variances(self) -> Floats:
        if not self._can_invert:
            raise Unavailable(
                f"this fit has no leverages: {limits.INVERTED_LEVELS.what} is past the limit of "
                f"{limits.INVERTED_LEVELS.most:,}",
                "Residuals that are not standardised, and the HC0 and HC1 sandwiches, need none.",
            )
        design = crossed(self.predictor.design)
        variances = rooted_squares(design, self.solution.root) + self._levels.of_rows(design)
        # These have fewer digits than those from columns, so a leverage of 1 is recognised sooner.
        return np.where(variances * self.frame.used(self.iterative_weights) > 1 - 1e-8, 2 * variances, variances)

    @property
    def prediction_notes(self) -> list[str]:
        most = self._most_functions
        is_limited = not self._has_variances_for(most + 1)
        return [
            *super().prediction_notes,
            *[f"standard errors are given for up to {most:,} units at a time"] * is_limited,
        ]
