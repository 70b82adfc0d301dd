"""Profile-likelihood confidence limits: the values at which the least deviance exceeds the fit's by z²."""

import math

import numpy as np

from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.inference.significance import profile_limits
from glimpy.numeric.likelihood.newton import descend, null_space_basis
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.optimise.several_starts import DISTINCT_DEVIANCE
from glimpy.numeric.support.arrays import Floats

_CONTROL = Control(cycles=60, tolerance=1e-4)
"""A step this small leaves the deviance right to about ten digits."""
_MOST_HALVINGS = 6
_STARTS_TRIED = 3
_LIMIT_TOLERANCE = 1e-7
_SATURATED = 60
"""Beyond this change in a linear predictor the likelihood is constant, so a limit further out is infinite."""


class _Lost(Exception):
    """The profile cannot be followed any further."""


class Profile:
    """The profile of the combination `row` of the working coefficients, whose covariance at `best` has this `root`."""

    def __init__(
        self, objective: Objective, row: Floats, best: Floats, root: Floats, starts: list[Floats], critical: float
    ):
        self._objective, self._row, self._starts, self._critical = objective, row, starts, critical
        self._free, self._solved = null_space_basis(row[None]), {float(row @ best): best}
        self._deviance, self._best = objective.at(best).deviance, float(row @ best)
        paths = (root @ (row @ root), np.linalg.lstsq(objective.metric, row)[0])
        # The other coefficients start from their regression on this one, or from where the predictors change least.
        self._paths = [path / (row @ path) for path in paths if row @ path > 0]

    def _rise(self, value: float, depth: int = 0) -> float:
        """Returns the likelihood-ratio statistic for the combination having this value."""
        nearest = min(self._solved, key=lambda solved: abs(solved - value))
        origins = [self._solved[nearest], *self._starts]
        moved = [origin + (value - self._row @ origin) * path for origin in origins for path in self._paths]
        deviances = [self._objective.at(start).deviance for start in moved]
        for place in np.argsort(deviances)[:_STARTS_TRIED]:
            descent = descend(self._objective, moved[place], _CONTROL, self._free)
            if (rise := descent.at.deviance - self._deviance) < -DISTINCT_DEVIANCE:
                raise _Lost
            # Even without convergence, a deviance this low shows that the value is within the limits.
            if descent.converged or rise < self._critical**2:
                self._solved[value] = descent.coefficients
                return rise
        # No start converges from this far off, so the value halfway is solved first.
        if depth == _MOST_HALVINGS:
            raise _Lost
        halfway = self._rise((nearest + value) / 2, depth + 1)
        is_outward = abs(value - self._best) > abs(nearest - self._best)
        return halfway if is_outward and halfway > self._critical**2 else self._rise(value, depth + 1)

    def _limit(self, centre: float, step: float, side: float, direction: float, spread: float, bound: float) -> float:
        if direction == side:
            return side * math.inf
        end = centre + direction * (math.inf if side else max(10 * step, _SATURATED / spread))
        end = min(end, bound) if direction > 0 else max(end, bound)
        bounds = min(centre, end), max(centre, end)
        try:
            with np.errstate(all="ignore"):
                found = profile_limits(self._rise, centre, step, side, self._critical, bounds, _LIMIT_TOLERANCE)
        except _Lost:
            return math.nan
        return direction * math.inf if found[direction > 0] == end != bound else found[direction > 0]

    def limits(
        self,
        centre: float,
        step: float,
        side: float,
        spread: float,
        lowest: float = -math.inf,
        highest: float = math.inf,
    ) -> tuple[float, float]:
        """Returns both limits. `step` is a guess at their distance, and `spread` is how far a change of 1 moves a
        linear predictor. An infinite estimate has the sign `side`. A limit is NaN if the profile cannot be followed to
        it, or leads to a higher maximum."""
        return self._limit(centre, step, side, -1, spread, lowest), self._limit(centre, step, side, 1, spread, highest)
