"""The information of the columns and the levels together, and the columns that are aliased."""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from glimpy.numeric.design.aliasing import Basis, without_noise
from glimpy.numeric.design.information import Information, NotPositive, triangle_of
from glimpy.numeric.eliminated_factors.crossed import Crossed, crossed
from glimpy.numeric.eliminated_factors.equations import Equations, Unsolved
from glimpy.numeric.support.arrays import Floats

_CANCELLING = 1e3
"""Where standard errors are inflated by more than this, X'WX has too few digits left, and the data are read again."""
_DOUBTFUL = 1e-8
"""A column of which the earlier ones leave less than this share of its sum of squares is looked at in the data."""
_ROUNDING = 1e-11
"""A residual this small, against the sizes of the terms that cancel in it, is taken to be rounding."""


class Joint:
    """`centres` are the effects of the levels in the weighted regression of each column on them, and `within` is the
    information of the columns about those. They start from an `earlier` one's, and are found to within a `share` of
    the columns' spread."""

    def __init__(self, design: Crossed, weights: Floats, earlier: "Joint | None" = None, share: float = 0.0):
        self.design, self.weights, self.share = design, weights, share
        matrix, cross = design.totals(weights)
        self.squares = np.abs(np.diag(matrix))
        self.equations: Equations = Equations(design, weights, earlier.equations.shared if earlier else None)
        if earlier is None:
            self.centres: Floats = self.equations.solve(cross, self.squares, enough=share**2 * self.squares)
            within = matrix - cross.T @ self.centres
        else:
            left = cross - self.equations.times(earlier.centres)
            spreads = np.minimum(np.abs(np.diag(earlier.within)), self.squares)
            change = self.equations.solve(left, self.squares, enough=share**2 * spreads)
            self.centres = earlier.centres + change
            # In this form the error is of the second order in that of the centres.
            within = matrix - cross.T @ earlier.centres - earlier.centres.T @ left - left.T @ change
        self.within: Floats = (within + within.T) / 2
        self.fell_short = self.equations.fell_short
        self.root: Floats = np.zeros((design.width, 0))

    def factorised(self, ridge: float = 0.0) -> "Joint":
        """With the `root` F of the columns' covariance FF'; or `NotPositive`."""
        try:
            found = self._from_factor(np.linalg.cholesky(self.within + np.diag(ridge * self.squares + 1e-300)).T)
        except (np.linalg.LinAlgError, NotPositive):
            found = None
        if not ridge and (found is None or found.inflation > _CANCELLING) and self.weights.min() >= 0:
            upper: Floats = np.empty((0, self.design.width))
            for rows, block in self.design.blocks(np.vstack([np.eye(self.design.width), -self.centres])):
                upper = triangle_of(np.vstack([upper, block * np.sqrt(self.weights[rows])[:, None]]))
            found = self._from_factor(upper)
        if found is None:
            raise NotPositive
        self.root, self.inflation = found.root, found.inflation
        return self

    def reweighted(self, weights: Floats) -> "Joint":
        """With the levels' equations for other weights, and the rest as it was. That serves for a step."""
        other = copy(self)
        other.equations, other.share = Equations(self.design, weights, self.equations.shared), math.inf
        return other

    def _from_factor(self, upper: Floats) -> Information:
        return Information.from_factor(upper, np.sqrt(self.squares + 1e-300), self.centres, np.zeros(0))

    @property
    def full_root(self) -> Floats:
        """With a row for each level too. It leaves out the variance that the levels would have if alone."""
        return np.vstack([self.root, -self.centres @ self.root])

    def solve(self, totals: Floats, size: float, share: float = 0.0) -> Floats:
        """The coefficients of a regression, from [X D]'Wz and Σwz²."""
        ordinary, absorbed = totals[: self.design.width], totals[self.design.width :]
        slopes = self.root @ ((ordinary - absorbed @ self.centres) @ self.root)
        levels = self.equations.solve(absorbed[:, None], np.array([size]), share)[:, 0]
        return np.concatenate([slopes, levels - self.centres @ slopes])

    def regress(self, values: Floats) -> tuple[Floats, Floats]:
        """The coefficients and the residuals. The second round takes out the error of the first."""
        coefficients = np.zeros(self.design.size)
        for _ in range(2):
            weighted = self.weights * values
            step = self.solve(self.design.project(weighted).score, float(weighted @ values), 1e-11)
            if self.equations.fell_short:
                raise Unsolved
            coefficients, values = coefficients + step, values - self.design.predict(step)
        return coefficients, values


def _in_order(joint: Joint) -> Iterator[tuple[int, Floats, Floats, bool]]:
    """Gram-Schmidt on the sums, and on the data where those cannot tell. For each doubtful column it gives the
    combination of parameters that is its residual on the levels and the earlier columns, that residual, and whether
    it is only rounding."""
    design, width, within = joint.design, joint.design.width, joint.within.copy()
    # Column j of `made` is the combination that stands for column j, and `within` is the information of those.
    made, root, norms = np.vstack([np.eye(width), -joint.centres]), np.zeros((width, width)), np.sqrt(joint.squares)
    sizes = norms.copy()
    for j in range(width):
        projection = within[j] @ root
        square, slopes = within[j, j] - projection @ projection, np.eye(1, width, j)[0] - root @ projection
        if square > _DOUBTFUL * np.sum((slopes * norms) ** 2):
            root[:, j] = slopes / np.sqrt(square)
            continue
        combination = made @ slopes
        for _ in range(2):
            residual = design.predict(combination)
            totals = design.project(residual).score
            levels = joint.equations.solve(totals[width:, None], np.array([residual @ residual]), 1e-8)
            if joint.equations.fell_short:
                raise Unsolved
            combination -= made @ (root @ (totals @ made @ root))
            combination[width:] -= levels[:, 0]
        residual = design.predict(combination)
        is_rounding = bool(np.linalg.norm(residual) <= _ROUNDING * (np.abs(combination[:width]) @ sizes))
        yield j, combination, residual, is_rounding
        if not is_rounding:
            made[:, j], norms[j] = combination, np.linalg.norm(residual)
            within[j] = within[:, j] = design.project(residual).score @ made
            root[j, j] = 1 / norms[j]


def examine(design: Crossed) -> Basis:
    """As for an ordinary design: the aliased columns, in formula order, and a well-conditioned basis for the rest."""
    if not design.width:
        return Basis.unchanged(design)
    joint = Joint(design, np.ones(design.rows))
    if joint.fell_short:
        raise Unsolved
    kept, aliased = np.ones(design.width, bool), np.zeros(design.width, bool)
    combinations, residuals, null = [], [], []
    for column, combination, residual, is_rounding in _in_order(joint):
        kept[column], aliased[column] = False, is_rounding
        if is_rounding:
            null.append(without_noise(combination, design))
        else:
            combinations.append(combination)
            residuals.append(residual)
    working = design if kept.all() else design.keeping(kept, residuals)
    return Basis(working, kept, aliased, *(np.reshape(rows, (-1, design.size)) for rows in (combinations, null)))


def least_squares(design: Crossed) -> tuple[Basis, Joint]:
    basis = examine(design)
    return basis, Joint(crossed(basis.design), np.ones(design.rows)).factorised()


def holds(design: Crossed, values: Floats) -> bool:
    """Whether the values are a combination of the columns and levels."""
    return bool(np.linalg.norm(least_squares(design)[1].regress(values)[1]) <= 1e-9 * np.linalg.norm(values))
