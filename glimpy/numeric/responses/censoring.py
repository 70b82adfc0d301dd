"""The log-likelihood of a censored or truncated response, as a wrapper of that of the complete response.

A unit that is known to lie in the interval A, and could have been seen only in T, contributes P(A) / P(T). Where A is
one point, its density takes the place of P(A) (Klein and Moeschberger, 2003, section 3.5).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.likelihood.independent_units import Curvatures, Densities
from glimpy.numeric.responses.tails import Derivatives, Tails
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import special

_NARROW = 1e-5
"""Where two tails differ by a smaller share, their difference has fewer digits than the midpoint rule gives."""


class Intervals(NamedTuple):
    """For each unit, lower < Y ≤ upper. An end that excludes no possible response is infinite."""

    lower: Floats
    upper: Floats

    def at(self, rows: Ints) -> "Intervals":
        return Intervals(self.lower[rows], self.upper[rows])


class Observed(NamedTuple):
    """Each response is `known` to lie within an interval, inside that in which it was `visible`. Its `point` is its
    value if it `is_exact`, and otherwise the middle of a finite interval."""

    point: Floats
    is_exact: Bools
    known: Intervals
    visible: Intervals
    is_discrete: bool


class Latent(NamedTuple):
    """The distribution before censoring and truncation. `slope` and `second` are the derivatives of its location in η,
    and `scale_slope` is that of its log scale in the second predictor."""

    tails: Tails
    slope: Floats | float = 1.0
    second: Floats | float = 0.0
    scale_slope: float = 1.0


def _difference(near: Derivatives, far: Derivatives) -> Derivatives:
    """Returns log(a - b) with its derivatives, from those of log a and log b."""
    gap = near.log - far.log
    odds = 1 / np.expm1(gap)
    # A tail that is negligible may have derivatives that overflow.
    location, scale, *seconds = (np.where(odds > 0, one - other, 0) for one, other in zip(near[1:], far[1:]))
    variance = odds * (1 + odds)
    return Derivatives(
        near.log + np.log(-np.expm1(-gap)),
        near.location + odds * location,
        near.scale + odds * scale,
        near.location_location + odds * seconds[0] - variance * location**2,
        near.location_scale + odds * seconds[1] - variance * location * scale,
        near.scale_scale + odds * seconds[2] - variance * scale**2,
    )


def probabilities(tails: Tails, rows: Ints, intervals: Intervals) -> tuple[Derivatives, Bools]:
    """Returns the log probability of an interval for each unit in `rows`, and says which are too narrow to have kept
    their digits. It is a difference of upper tails if the interval is above the centre, and else of lower ones."""
    (lower, upper), found = intervals, np.zeros((len(Derivatives._fields), len(rows)))
    has_lower, has_upper, is_narrow = lower > -np.inf, upper < np.inf, np.zeros(len(rows), bool)
    both, is_upper = np.flatnonzero(has_lower & has_upper), ~has_upper
    is_upper[both] = tails.is_high(rows[both], lower[both])
    if len(some := np.flatnonzero(has_lower | has_upper)):
        found[:, some] = tails.tail(rows[some], np.where(is_upper, lower, upper)[some], is_upper[some])
    if len(both):
        near = Derivatives(*found[:, both])
        far = tails.tail(rows[both], np.where(is_upper, upper, lower)[both], is_upper[both])
        found[:, both], is_narrow[both] = _difference(near, far), near.log - far.log < _NARROW
    return Derivatives(*found), is_narrow


class Incomplete:
    """`complete` gives the densities at the observed points, and `latent` the same distribution's tails. Each is a
    function of the two predictors."""

    def __init__(
        self,
        observed: Observed,
        complete: Callable[[list[Floats]], Densities],
        latent: Callable[[list[Floats]], Latent],
        etas: list[Floats],
    ):
        self._complete, (tails, slope, second, scale_slope) = complete(etas), latent(etas)
        every, censored = np.arange(len(observed.point)), np.flatnonzero(~observed.is_exact)
        known = observed.known.at(censored)
        inside, is_narrow = probabilities(tails, censored, known)
        is_narrow &= not observed.is_discrete
        terms = -np.array(probabilities(tails, every, observed.visible)[0])
        terms[:, censored] += np.where(is_narrow, 0, inside)
        terms[0, censored[is_narrow]] += np.log((known.upper - known.lower)[is_narrow])
        self._has_density = observed.is_exact.copy()
        self._has_density[censored[is_narrow]] = True
        own = Derivatives(*terms)
        self.log: Floats = own.log + self._of_density(self._complete.log)
        self._slopes = own.location * slope, own.scale * scale_slope
        self._seconds = {
            (0, 0): own.location_location * slope**2 + own.location * second,
            (0, 1): own.location_scale * slope * scale_slope,
            (1, 1): own.scale_scale * scale_slope**2,
        }

    def _of_density(self, values: Floats) -> Floats:
        return np.where(self._has_density, values, 0)

    @property
    def slopes(self) -> list[Floats]:
        return [own + self._of_density(complete) for own, complete in zip(self._slopes, self._complete.slopes)]

    def curvatures(self) -> Curvatures:
        for first, second, complete in self._complete.curvatures():
            yield first, second, self._of_density(complete) - self._seconds[first, second]


def log_shares(tails: Tails, intervals: Intervals, visible: Intervals) -> Floats:
    """Returns the log probability of each unit's interval, given that the unit was seen. An interval may be empty."""
    own = Intervals(np.maximum(intervals.lower, visible.lower), np.minimum(intervals.upper, visible.upper))
    rows, logs = np.flatnonzero(own.lower < own.upper), np.full(len(own.lower), -np.inf)
    inside, seen = (probabilities(tails, rows, each.at(rows))[0].log for each in (own, visible))
    logs[rows] = np.minimum(inside - seen, 0)
    return logs


class Shares(NamedTuple):
    """The log probabilities that a response which was seen lies below, inside and above what is known of it."""

    below: Floats
    inside: Floats
    above: Floats

    @classmethod
    def of(cls, tails: Tails, observed: Observed) -> "Shares":
        (lower, upper), infinite = observed.known, np.full(len(observed.point), np.inf)
        parts = Intervals(-infinite, lower), observed.known, Intervals(upper, infinite)
        return cls(*(log_shares(tails, part, observed.visible) for part in parts))

    def quantile_residuals(self, uniforms: Floats | float) -> Floats:
        """Φ⁻¹(u), with u uniform over the interval (Dunn and Smyth, 1996). It is found from the lesser tail."""
        lower = np.logaddexp(self.below, self.inside + np.log(uniforms))
        upper = np.logaddexp(self.above, self.inside + np.log1p(-uniforms))
        return np.asarray(np.where(lower < upper, 1, -1) * special.ndtri_exp(np.minimum(lower, upper)))

    @property
    def martingale_residuals(self) -> Floats:
        """1 less the expected cumulative hazard at the event, given the interval (Farrington, 2000). That is the usual
        residual for an event or a right-censored time."""
        hazard_inside = np.logaddexp(0, self.inside - self.above)
        excess = np.where(hazard_inside == np.inf, 0, 1 / special.exprel(hazard_inside))
        return np.asarray(np.logaddexp(self.inside, self.above) + excess)
