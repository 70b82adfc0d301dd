"""A fitted linear predictor, and what can be said of any row under it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Gram, Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints


def _no_rows() -> Ints:
    return np.zeros(0, np.intp)


@dataclass(frozen=True, eq=False)
class Limit:
    """Where no finite estimate exists: going for ever along `direction` sends `rows` to their limits.

    The other rows cannot tell apart parameters that differ by a row of `null_space`, and leave `df`. Of the
    `unidentified` parameters, those with `signs` must be infinite, and the others could be anything. Where the rows
    stay in partitions, only the first are listed, and `row_count` says how many there are.
    """

    rows: Ints
    direction: Floats
    null_space: Floats
    unidentified: Bools
    signs: Floats
    df: float
    row_count: int | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """Coefficients are those of the design's columns, then of its absorbed levels, and are always finite.

    With scale 1, their covariance is `root @ root.T`, plus `level_variances` on the absorbed diagonal.
    The root is kept because x'Vx computed from V itself loses twice the digits. `gram` is X'WX, where it
    can start another fit. `edge_rows` rest on the boundary of the valid means.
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
        """From a fit on a basis's working design."""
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

    @property
    def estimates(self) -> Floats:
        """The ordinary coefficients: infinite where they run off, NaN where that leaves them undetermined."""
        estimates = self.coefficients[: len(self.aliased)].copy()
        if self.limit:
            signs, unidentified = self.limit.signs, self.limit.unidentified
            estimates[unidentified] = np.where(signs, np.copysign(np.inf, signs), np.nan)[unidentified]
        return estimates

    def linear_predictor(self, design: Design) -> Floats:
        """Xβ for any rows; infinite, or NaN, where the limit makes it so."""
        if not design.is_in_memory:
            # The rows at a limit may be in partitions too, and are not needed there.
            plain = replace(self, edge_rows=_no_rows(), limit=self.limit and replace(self.limit, rows=_no_rows()))
            values: Floats = rowwise(
                Solution.linear_predictor, replace(plain, root=self.root[:, :0], gram=None), design
            )
            return values
        eta = design.predict(self.coefficients)
        if self.limit:
            move = moves_along(design, self.limit.direction)
            free = ~is_estimable(design, self.limit.null_space) & is_estimable(design, self.null_space)
            eta = np.where(move, np.copysign(np.inf, move), np.where(free, np.nan, eta))
        if design.groups is not None:
            eta[np.isfinite(eta) & (self.level_variances == 0)[design.groups]] = np.nan
        return eta


def full_root(information: Information) -> Floats:
    width = len(information.root)
    root = np.empty((width + len(information.centres), information.root.shape[1]))
    root[:width] = information.root
    np.matmul(information.centres, -information.root, out=root[width:])
    return root


def moves_along(design: Design, direction: Floats) -> Floats:
    """X @ direction, with 0 for what is only the rounding of terms that cancel."""
    move = design.predict(direction)
    sizes = design.absolute().predict(np.abs(direction))
    return np.where(np.abs(move) > 1e-9 * sizes, move, 0)


def is_estimable(design: Design, null_space: Floats) -> Bools:
    """Which rows have a linear predictor that the data determine."""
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


def rooted_blocks(design: Design, root: Floats) -> Iterator[tuple[slice, Floats]]:
    return design.blocks(root)
