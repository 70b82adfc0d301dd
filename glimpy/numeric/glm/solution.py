"""The result of a fit, and the linear predictor and its variance for any rows."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Gram, Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints

CANCELLED = 1e-9
"""A sum that is this share of the sizes of its terms counts as 0, since directions come from ill-conditioned fits."""


def _no_rows() -> Ints:
    return np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class Limit:
    """Describes infinite estimates: going for ever along the `direction` of recession sends `rows` to their limits.

    The other rows have this `null_space` and leave `df` residual degrees of freedom. Of the parameters that they leave
    `unidentified`, those with non-zero `signs` must be infinite, and the others could be anything. If the rows stay in
    partitions, only the first few are listed, and `row_count` says how many there are.
    """

    rows: Ints
    direction: Floats
    null_space: Floats
    unidentified: Bools
    signs: Floats
    df: float
    row_count: int | None = None


class Coefficients(NamedTuple):
    """All that a linear predictor needs of a solution. Changes within the `null_space` leave the fit as it is, and the
    absorbed levels that are `empty` had no information.

    If some estimates are infinite, `direction` is that of recession, and the likelihood is `flat` along these rows.
    """

    values: Floats
    null_space: Floats
    empty: Bools
    direction: Floats | None = None
    flat: Floats | None = None

    def linear_predictor(self, design: Design) -> Floats:
        """Xβ for any rows. It is infinite for a row that goes to a limit, and NaN if it is undetermined."""
        if not design.is_in_memory:
            values: Floats = rowwise(lambda own: self.linear_predictor(own), design)
            return values
        eta = design.predict(self.values)
        if self.direction is not None and self.flat is not None:
            move = moves_along(design, self.direction)
            free = ~is_estimable(design, self.flat) & is_estimable(design, self.null_space)
            eta = np.where(move, np.copysign(np.inf, move), np.where(free, np.nan, eta))
        if design.groups is not None:
            eta[np.isfinite(eta) & self.empty[design.groups]] = np.nan
        return eta


@dataclass(frozen=True, eq=False)
class Solution:
    """`coefficients` are those of the ordinary columns, then of the absorbed levels, and are always finite.

    At scale 1 their covariance V is `root @ root.T`, plus `level_variances` on the diagonal for the levels. The root is
    kept because x'Vx computed from V itself loses twice as many digits. `edge_rows` lie on the boundary of the valid
    means. `gram` is X'WX, if it can be used to start another fit.
    """

    coefficients: Floats
    root: Floats
    level_variances: Floats
    aliased: Bools
    null_space: Floats
    deviance: float
    df: float
    cycles: int
    converged: bool
    edge_rows: Ints = field(default_factory=_no_rows)
    limit: Limit | None = None
    gram: Gram | None = field(default=None, metadata={"saved": False})

    @classmethod
    def assemble(
        cls, basis: Basis, coefficients: Floats, information: Information, deviance: float, cycles: int, converged: bool
    ) -> "Solution":
        """Converts a fit on a basis's working design to the original columns."""
        design = basis.design
        return cls(
            basis.original(coefficients),
            basis.original(full_root(information)),
            information.variances,
            basis.aliased,
            basis.null_space,
            max(deviance, 0.0),
            design.rows - design.rank,
            cycles,
            converged,
        )

    @classmethod
    def of_no_rows(cls, design: Design) -> "Solution":
        """The fit that is left when every row has gone to a limit, in which every column is aliased."""
        zeros = np.zeros(design.size), np.zeros((design.size, 0)), np.zeros(design.levels)
        return cls(*zeros, np.ones(design.width, bool), np.eye(design.width, design.size), 0.0, 0, 0, True)

    @property
    def estimates(self) -> Floats:
        """The ordinary coefficients as reported. Under separation some are infinite, or NaN if undetermined."""
        estimates = self.coefficients[: len(self.aliased)].copy()
        if self.limit:
            signs, unidentified = self.limit.signs, self.limit.unidentified
            estimates[unidentified] = np.where(signs, np.copysign(np.inf, signs), np.nan)[unidentified]
        return estimates

    @property
    def for_prediction(self) -> Coefficients:
        finite = Coefficients(self.coefficients, self.null_space, self.level_variances == 0)
        return finite._replace(direction=self.limit.direction, flat=self.limit.null_space) if self.limit else finite

    def linear_predictor(self, design: Design) -> Floats:
        return self.for_prediction.linear_predictor(design)


def full_root(information: Information) -> Floats:
    """The root of the covariance, with a row for each absorbed level too. It omits the levels' own variances."""
    width = len(information.root)
    root = np.empty((width + len(information.centres), information.root.shape[1]))
    root[:width] = information.root
    np.matmul(information.centres, -information.root, out=root[width:])
    return root


def moves_along(design: Design, direction: Floats) -> Floats:
    """X @ direction, with 0 wherever only the rounding error of cancelling terms is left."""
    move = design.predict(direction)
    sizes = design.absolute().predict(np.abs(direction))
    return np.where(np.abs(move) > CANCELLED * sizes, move, 0)


def is_estimable(design: Design, null_space: Floats) -> Bools:
    """Which rows have an estimable linear predictor, being orthogonal to the null space."""
    if not len(null_space):
        return np.ones(design.rows, bool)
    # A row that is orthogonal to a random mixture of the null vectors is orthogonal to them all.
    mixtures = np.random.default_rng(0).uniform(1, 2, (2, len(null_space))) @ null_space
    return np.asarray((moves_along(design, mixtures[0]) == 0) & (moves_along(design, mixtures[1]) == 0))


def row_variances(design: Design, root: Floats, level_variances: Floats) -> Floats:
    """x'Vx for each row, a block at a time."""
    variances = np.zeros(design.rows) if design.groups is None else level_variances[design.groups]
    if not design.is_small and (forms := design.quadratic(root)) is not None:
        return variances + np.maximum(forms, 0)
    for rows, spread in design.blocks(root):
        variances[rows] += np.einsum("ij,ij->i", spread, spread)
    return variances
