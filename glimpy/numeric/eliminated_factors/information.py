"""The information of the ordinary columns and the levels together, and least squares with it.

The levels are projected out of each column first, as in the Frisch-Waugh-Lovell theorem.
"""

import math
from contextlib import suppress
from copy import copy

import numpy as np

from glimpy.numeric.design import aliasing
from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Information, NotPositive
from glimpy.numeric.eliminated_factors.crossed import CrossedDesign, crossed
from glimpy.numeric.eliminated_factors.equations import Equations, Unsolved
from glimpy.numeric.support.arrays import TINY, Floats

_CANCELLING = 1e3
"""Beyond this `inflation` the Schur complement has too few digits left, and is factorised by QR from the data."""
_ROUNDING = 1e-11
"""A relative residual this small is taken for 0. It exceeds an ordinary design's, since it is found iteratively."""
_REFINING = 1e-8
"""The relative accuracy of a solve whose right-hand side is itself only the error of an earlier one."""
_OUTSIDE = 1e-9
"""A vector with this relative residual is outside the column space. That is 100 times the error of solving for it."""


class JointInformation:
    """The information for some weights. `matrix` is X'WX and `diagonal` is that of D'WD.

    `centres` are the coefficients (D'WD)⁻D'WX of the regression of each column on the levels, and `complement` is the
    Schur complement X'WX - X'WD centres. The centres are found to the relative accuracy `error`, starting from those of
    any `earlier` information that has the same columns.
    """

    def __init__(
        self, design: CrossedDesign, weights: Floats, earlier: "JointInformation | None" = None, error: float = 0.0
    ):
        self.design, self.weights, self.error = design, weights, error
        self.matrix, cross = design.totals(weights)
        self.squares = np.abs(np.diag(self.matrix))
        self.equations: Equations = Equations(design, weights, earlier.equations.preconditioner if earlier else None)
        self.diagonal = self.equations.diagonal
        if earlier is None or earlier.design is not design:
            self.centres: Floats = self.equations.solve(cross, self.squares, enough=error**2 * self.squares)
            complement = self.matrix - cross.T @ self.centres
        else:
            left = cross - self.equations.times(earlier.centres)
            spreads = np.minimum(np.abs(np.diag(earlier.complement)), self.squares)
            change = self.equations.solve(left, self.squares, enough=error**2 * spreads)
            self.centres = earlier.centres + change
            # In this form the error is of the second order in that of the centres.
            complement = self.matrix - cross.T @ earlier.centres - earlier.centres.T @ left - left.T @ change
        self.complement: Floats = (complement + complement.T) / 2
        self.fell_short = self.equations.fell_short
        self.root: Floats = np.zeros((design.width, 0))

    def within(self) -> tuple[Floats, Floats]:
        return self.complement, self.centres

    def level_effects(self, totals: Floats, sum_of_squares: float) -> Floats:
        effects = self.equations.solve(totals[:, None], np.array([sum_of_squares]), _REFINING)[:, 0]
        if self.equations.fell_short:
            raise Unsolved
        return effects

    def factorised(self, ridge: float = 0.0) -> "JointInformation":
        """Sets `root` to F, where the covariance of the ordinary coefficients is FF', or raises `NotPositive`."""
        # The floor lets a column be factorised even if its weights have underflowed.
        squares, no_levels, found = self.squares + TINY, np.zeros(0), None
        with suppress(NotPositive):
            ridged = self.complement + np.diag(ridge * self.squares + TINY)
            found = Information.by_cholesky(ridged, squares, self.centres, no_levels)
        if not ridge and (found is None or found.inflation > _CANCELLING) and self.weights.min() >= 0:
            upper = self.design.triangle(self.weights, self.centres)
            found = Information.from_factor(upper, np.sqrt(squares), self.centres, no_levels)
        if found is None:
            raise NotPositive
        self.root, self.inflation = found.root, found.inflation
        return self

    def reweighted(self, weights: Floats) -> "JointInformation":
        """An approximation that serves for a step: the levels' equations have the new weights, and the rest is kept."""
        other = copy(self)
        other.equations, other.error = Equations(self.design, weights, self.equations.preconditioner), math.inf
        return other

    @property
    def full_root(self) -> Floats:
        """`root` with a row for each level too. It omits the levels' own variance, (D'WD)⁻."""
        return np.vstack([self.root, -self.centres @ self.root])

    def solve(self, totals: Floats, sum_of_squares: float, reduction: float) -> Floats:
        """The coefficients of a regression of z, from [X D]'Wz and Σwz². `reduction` is as in `Equations.solve`."""
        ordinary, absorbed = totals[: self.design.width], totals[self.design.width :]
        slopes = self.root @ ((ordinary - absorbed @ self.centres) @ self.root)
        levels = self.equations.solve(absorbed[:, None], np.array([sum_of_squares]), reduction)[:, 0]
        return np.concatenate([slopes, levels - self.centres @ slopes])

    def regress(self, values: Floats) -> tuple[Floats, Floats]:
        """The coefficients and residuals of a weighted regression, with one round of iterative refinement."""
        coefficients = np.zeros(self.design.size)
        for _ in range(2):
            weighted = self.weights * values
            step = self.solve(self.design.project(weighted).score, float(weighted @ values), _ROUNDING)
            if self.equations.fell_short:
                raise Unsolved
            coefficients, values = coefficients + step, values - self.design.predict(step)
        return coefficients, values


def find_aliasing(design: CrossedDesign) -> Basis:
    """The aliased columns, in formula order, and a well-conditioned basis for the others."""
    joint: JointInformation | None = None

    def cross_products(working: CrossedDesign) -> JointInformation:
        nonlocal joint
        joint = JointInformation(working, np.ones(design.rows), joint)
        if joint.fell_short:
            raise Unsolved
        return joint

    return aliasing.find_aliasing(design, cross_products, _ROUNDING) if design.width else Basis.unchanged(design)


def least_squares(design: CrossedDesign) -> tuple[Basis, JointInformation]:
    basis = find_aliasing(design)
    return basis, JointInformation(crossed(basis.design), np.ones(design.rows)).factorised()


def is_in_span(design: CrossedDesign, values: Floats) -> bool:
    """Whether the values lie in the space of the columns and the levels."""
    return bool(np.linalg.norm(least_squares(design)[1].regress(values)[1]) <= _OUTSIDE * np.linalg.norm(values))
