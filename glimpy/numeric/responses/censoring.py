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
from glimpy.numeric.support.deferred import lazy, special

_PREDICTORS = ("location", "scale")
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
    """The distribution before censoring and truncation. `slopes` are the first and second derivatives of its location
    in η, unless it is η itself, and `scale_slope` is that of its log scale in the second predictor."""

    tails: Tails
    slopes: tuple[Floats, Floats] | None = None
    scale_slope: float = 1.0

    def in_predictors(self, rows: Ints, own: Derivatives) -> Derivatives:
        """The chain rule, from the distribution's own parameters to the two predictors."""
        log, location, scale, location_location, location_scale, scale_scale = own
        if self.slopes:
            slope, second = (derivative[rows] for derivative in self.slopes)
            location_location = location_location * slope**2 + location * second
            location, location_scale = location * slope, location_scale * slope
        if (rate := self.scale_slope) != 1:
            scale, location_scale, scale_scale = scale * rate, location_scale * rate, scale_scale * rate**2
        return Derivatives(log, location, scale, location_location, location_scale, scale_scale)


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
    lower, upper = intervals
    has_lower, has_upper, is_narrow = lower > -np.inf, upper < np.inf, np.zeros(len(rows), bool)
    if len(rows) and (has_lower != has_upper).all():
        return tails.tail(rows, np.where(has_lower, lower, upper), has_lower), is_narrow
    found = np.zeros((len(Derivatives._fields), len(rows)))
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
    """The densities of some observations, as a function of the two predictors. `complete` gives the densities at the
    observed points, and `latent` the same distribution's tails."""

    def __init__(
        self,
        observed: Observed,
        complete: Callable[[list[Floats]], Densities],
        latent: Callable[[list[Floats]], Latent],
    ):
        self._observed, self._complete, self._latent = observed, complete, latent
        self._censored = np.flatnonzero(~observed.is_exact)
        self._truncated = np.flatnonzero((observed.visible.lower > -np.inf) | (observed.visible.upper < np.inf))
        self._known, self._visible = observed.known.at(self._censored), observed.visible.at(self._truncated)

    def __call__(self, etas: list[Floats]) -> "_IncompleteUnits":
        latent, complete, has_density = self._latent(etas), self._complete(etas), self._observed.is_exact
        parts = []
        if len(rows := self._censored):
            inside, is_narrow = probabilities(latent.tails, rows, self._known)
            if is_narrow.any() and not self._observed.is_discrete:
                # The midpoint rule: the density at the middle, times the width.
                log = np.where(is_narrow, np.log(self._known.upper - self._known.lower), inside.log)
                inside = Derivatives(log, *np.where(is_narrow, 0, inside[1:]))
                has_density = has_density.copy()
                has_density[rows[is_narrow]] = True
            parts.append(_Part(rows, 1, latent.in_predictors(rows, inside)))
        if len(rows := self._truncated):
            seen = probabilities(latent.tails, rows, self._visible)[0]
            parts.append(_Part(rows, -1, latent.in_predictors(rows, seen)))
        return _IncompleteUnits(complete, has_density, parts)


class _Part(NamedTuple):
    """A log probability in the likelihood of the units in `rows`, where it has this `sign`."""

    rows: Ints
    sign: int
    derivatives: Derivatives


class _IncompleteUnits:
    def __init__(self, complete: Densities, has_density: Bools, parts: list[_Part]):
        self._complete, self._has_density, self._parts = complete, has_density, parts
        self.log = self._total(complete.log, "log")

    def _total(self, of_density: Floats, field: str, sign: int = 1) -> Floats:
        total = np.where(self._has_density, of_density, 0.0)
        for part in self._parts:
            values = getattr(part.derivatives, field)
            total[part.rows] += values if sign == part.sign else -values
        return total

    @lazy
    def slopes(self) -> list[Floats]:
        return list(map(self._total, self._complete.slopes, _PREDICTORS))

    def curvatures(self) -> Curvatures:
        for first, second, complete in self._complete.curvatures():
            yield first, second, self._total(complete, f"{_PREDICTORS[first]}_{_PREDICTORS[second]}", -1)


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
