"""Limits from the profile of a likelihood."""

import math

import numpy as np

from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.inference.significance import profile_limits
from glimpy.numeric.likelihood.newton import descend, leaving_still
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.support.arrays import Floats

_CONTROL = Control(cycles=60, tolerance=1e-4)
"""A step this small leaves the deviance right to about ten digits."""
_MOST_HALVINGS = 6
_SATURATED = 60
"""A change in a linear predictor beyond which nothing more can happen to the likelihood."""


class _Lost(Exception):
    pass


class Profile:
    """Of the combination `row` of the working coefficients. `root` is that of their covariance at the `best`."""

    def __init__(
        self, objective: Objective, row: Floats, best: Floats, root: Floats, starts: list[Floats], critical: float
    ):
        self._objective, self._row, self._starts, self._critical = objective, row, starts, critical
        self._free, self._solved = leaving_still(row[None]), {float(row @ best): best}
        self._deviance, self._best = objective.at(best).deviance, float(row @ best)
        leans = (root @ (row @ root), np.linalg.lstsq(objective.metric, row)[0])
        # How the others follow it: by their covariance, and by changing the linear predictors least.
        self._leans = [lean / (row @ lean) for lean in leans if row @ lean > 0]

    def _rise(self, value: float, depth: int = 0) -> float:
        nearest = min(self._solved, key=lambda solved: abs(solved - value))
        origins = [self._solved[nearest], *self._starts]
        moved = [origin + (value - self._row @ origin) * lean for origin in origins for lean in self._leans]
        deviances = [self._objective.at(start).deviance for start in moved]
        for place in np.argsort(deviances)[:3]:
            descent = descend(self._objective, moved[place], _CONTROL, self._free)
            if (rise := descent.at.deviance - self._deviance) < -1e-3:
                raise _Lost
            # Short of the least deviance, it still shows that a value is within the limits.
            if descent.converged or rise < self._critical**2:
                self._solved[value] = descent.coefficients
                return rise
        # No start serves this far off, so the way is taken in halves.
        if depth == _MOST_HALVINGS:
            raise _Lost
        halfway = self._rise((nearest + value) / 2, depth + 1)
        is_outward = abs(value - self._best) > abs(nearest - self._best)
        return halfway if is_outward and halfway > self._critical**2 else self._rise(value, depth + 1)

    def _limit(self, centre: float, step: float, side: float, direction: float, spread: float, lowest: float) -> float:
        if direction == side:
            return side * math.inf
        end = centre + direction * (math.inf if side else max(10 * step, _SATURATED / spread))
        end = max(end, lowest)
        bounds = min(centre, end), max(centre, end)
        try:
            with np.errstate(all="ignore"):
                found = profile_limits(self._rise, centre, step, side, self._critical, bounds, 1e-7)[direction > 0]
        except _Lost:
            return math.nan
        return direction * math.inf if found == end != lowest else found

    def limits(
        self, centre: float, step: float, side: float, spread: float, lowest: float = -math.inf
    ) -> tuple[float, float]:
        """`step` is a guess at how far they are, and `spread` is how much a change of 1 moves a linear predictor.
        An infinite estimate is on `side`. A limit is NaN if the way to it is lost, or leads to a higher peak."""
        return self._limit(centre, step, side, -1, spread, lowest), self._limit(centre, step, side, 1, spread, lowest)
