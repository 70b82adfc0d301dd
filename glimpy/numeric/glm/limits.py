"""The extended maximum likelihood estimate, for a model in which separation makes some estimates infinite.

The separated rows are set aside at their limits and the rest are fitted, which may expose more separation. The fit of
the last rows to remain is then extended to the whole (Geyer, 2009).
"""

from dataclasses import replace

import numpy as np

from glimpy.numeric.design.aliasing import NEGLIGIBLE_SHARE, Basis, find_aliasing, without_noise
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Identity
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.glm.linear_programmes import can_move_all
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.separation import Recession
from glimpy.numeric.glm.solution import CANCELLED, Limit, Solution, moves_along
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_NOISE_LEVELS = (NEGLIGIBLE_SHARE, 1e-7, 1e-5, 1e-13)
"""The shares below which the entries of a direction may be rounding error, with the likeliest first."""
_MOST_SIGN_WORK = 2_000_000
"""The most entries in all the linear programmes that settle the signs of infinite estimates: about a second's work."""


class SetAside:
    """The rows that are `gone` to their limits, a `direction` of recession that sends them there, their `deviance` at
    those limits, and the problem for the `rest`, whose rows are those `staying`."""

    gone: Ints
    staying: Ints
    direction: Floats
    rounding = CANCELLED
    """The relative error of the entries of a null vector."""

    def __init__(self, problem: Problem):
        self.whole = self.rest = problem
        self.deviance = 0.0

    @property
    def is_empty(self) -> bool:
        return self.rest is self.whole

    def add(self, recession: Recession) -> None:
        """Sets aside some more of the rest."""
        design, rest, is_first = self.whole.design, self.rest, self.is_empty
        leaving, staying = np.flatnonzero(recession.sides), np.flatnonzero(recession.sides == 0)
        self.rest, direction = rest.take(staying), _of_unit_size(recession.direction, design)
        self.deviance += total(_deviance_at_limits, rest, recession.sides)
        if is_first:
            self.gone, self.staying, self.direction = leaving, staying, direction
            return
        # The earlier direction must outrun this one on its own rows.
        gone, earlier = design.take(self.gone), _of_unit_size(self.direction, design)
        lead = np.nan_to_num(-gone.predict(direction) / gone.predict(earlier), posinf=0).max(initial=0)
        self.direction = (1 + 2 * lead) * earlier + direction
        self.gone, self.staying = np.union1d(self.gone, self.staying[leaving]), self.staying[staying]

    def extended(self, inner: Solution, basis: Basis, df: float) -> Solution:
        """The solution for all the rows, from that for the rest. `basis` and `df` are those of the whole design."""
        design, width, null_space = self.whole.design, self.whole.design.width, inner.null_space
        # Aliased parameters stay at 0, so only the combinations that leave them there are free.
        free = null_space - null_space[:, :width][:, basis.aliased] @ basis.null_space
        sizes = (np.abs(null_space) * design.spreads).max(axis=1, initial=0, keepdims=True)
        unidentified = (np.abs(free) * design.spreads > self.rounding * sizes).any(axis=0)[:width] & ~basis.aliased
        direction, signs = self._direction_and_signs(free, unidentified)
        return replace(
            inner,
            aliased=basis.aliased,
            null_space=basis.null_space,
            deviance=inner.deviance + self.deviance,
            df=df,
            edge_rows=self.staying[inner.edge_rows],
            limit=Limit(self.gone, direction, null_space, unidentified, signs, int(inner.df)),
            gram=None,
        )

    def _direction_and_signs(self, free: Floats, unidentified: Bools) -> tuple[Floats, Floats]:
        """The direction without its rounding errors, and the sign of each estimate that must be infinite."""
        design = self.whole.design
        direction = _moving_only(self.gone, self.direction, design)
        signs = np.sign(direction[: design.width]) * unidentified
        return direction, _forced_signs(design, self.gone, direction, free, signs) if len(self.staying) else signs


def _of_unit_size(direction: Floats, design: Design) -> Floats:
    """A last step can be 10²⁰ long, and beside it another direction would pass for rounding error."""
    return np.asarray(direction / np.abs(direction * design.spreads).max())


def _deviance_at_limits(problem: Problem, sides: Floats) -> float:
    """Only a response that lies beyond its limit, such as a negative one under a log link, adds anything."""
    deviance = 0.0
    for end in problem.ends:
        if (rows := (sides == end.side) & (problem.y != end.mean)).any():
            means = Identity(np.full(rows.sum(), end.mean))
            deviance += float(problem.weights[rows] @ problem.family.deviance(problem.y[rows], means))
    return deviance


def _moving_only(rows: Ints, direction: Floats, design: Design) -> Floats:
    """The direction, cleared of the errors that would send other rows to a limit too.

    A direction from an unconverged fit has small false entries, and to drop only one of two that cancel is as bad.
    """

    def strays(candidate: Floats) -> int:
        return abs(int(np.sum(moves_along(design, candidate) != 0)) - len(rows))

    if not strays(cleaned := without_noise(direction, design)):
        return cleaned
    if len(rest := np.flatnonzero(np.abs(moved := design.predict(direction)) < np.abs(moved[rows]).min())):
        # Least squares removes the part that moves the other rows.
        basis = find_aliasing(design.take(rest))
        sums = basis.design.project(moved[rest], basis.design.filled(1.0))
        direction = direction - basis.original(ridged_information(basis.design, sums).solve(sums.score))
    return min((without_noise(direction, design, share) for share in _NOISE_LEVELS), key=strays)


def _forced_signs(design: Design, rows: Ints, direction: Floats, free: Floats, signs: Floats) -> Floats:
    """`signs`, with 0 for each estimate that need not be infinite, because another combination of the `free`
    directions also sends all the `rows` to their limits. All are kept in a large problem, or if none would be left."""
    sizes = np.abs(free * design.spreads).max(axis=1)
    is_real = sizes > CANCELLED * sizes.max(initial=0)
    free = free[is_real] / sizes[is_real, None]
    if design.levels or len(free) < 2 or len(rows) * len(free) * np.count_nonzero(signs) > _MOST_SIGN_WORK:
        return signs
    separated = design.dense(rows)
    moves = np.sign(separated @ direction)[:, None] * (separated @ free.T)
    forced = signs.copy()
    for column in np.flatnonzero(signs):
        if can_move_all(moves, signs[column] * design.spreads[column] * free[:, column]):
            forced[column] = 0
    return forced if forced.any() else signs
