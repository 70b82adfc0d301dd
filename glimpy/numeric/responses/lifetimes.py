"""The log-likelihood of an accelerated failure-time model, log T = η + σε (Kalbfleisch and Prentice, 2002).

An event contributes its density, and a censored time its probability of survival. Left truncation divides either by the
probability of surviving to the entry.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.distributions.links import LINKS, Link, Means
from glimpy.numeric.likelihood.independent_units import Curvatures, bounded
from glimpy.numeric.responses.location_and_scale import AtTwoPoints
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy


class Law(NamedTuple):
    """The distribution of ε, whose mode is 0. Its distribution function is the inverse of `link`, and `curvature` is
    minus the second derivative of its log density."""

    name: str
    link: Link
    log_density: Callable[[Means], Floats]
    curvature: Callable[[Means], Floats]

    @property
    def median(self) -> float:
        return float(self.link.predictor(np.array([0.5]))[0])


EXTREME = Law(
    "extreme-value", LINKS["complementary log-log"], lambda z: z.eta + z.log_complement, lambda z: z.slope_by_complement
)
NORMAL = Law(
    "Normal", LINKS["probit"], lambda z: -(z.eta**2 + math.log(2 * math.pi)) / 2, lambda z: np.ones(len(z.eta))
)
LOGISTIC = Law("logistic", LINKS["logit"], lambda z: z.log_mean + z.log_complement, lambda z: 2 * z.slope)
LAWS = {"Weibull": EXTREME, "exponential": EXTREME, "lognormal": NORMAL, "loglogistic": LOGISTIC}


class Lifetimes(NamedTuple):
    """`log_entry` is -∞ for a unit that was observed from time 0, and None if all were."""

    law: Law
    log_time: Floats
    is_event: Bools
    log_entry: Floats | None = None


def _survival_curvature(z: Means) -> Floats:
    """-d² log S / dz² = h (h + f'/f), where h is the hazard and f the density."""
    return np.asarray(z.slope_by_complement * (z.slope_by_complement + z.link_curvature))


class AcceleratedTimes:
    """The predictors are η and log σ. The density is of the time itself, not of its logarithm."""

    def __init__(self, times: Lifetimes, etas: list[Floats]):
        self._times, log_sigma = times, bounded(etas[1])
        self._sigma = np.exp(log_sigma)
        self.at_exit = times.law.link.means((times.log_time - etas[0]) / self._sigma)
        densities = times.law.log_density(self.at_exit) - log_sigma - times.log_time
        self.log_survival_to_entry: Floats | float = 0.0
        if times.log_entry is not None:
            self._is_late = np.isfinite(times.log_entry)
            self._at_entry = times.law.link.means(np.where(self._is_late, (times.log_entry - etas[0]) / self._sigma, 0))
            self.log_survival_to_entry = self._is_late * self._at_entry.log_complement
        self.log: Floats = np.where(times.is_event, densities, self.at_exit.log_complement) - self.log_survival_to_entry

    @lazy
    def _derivatives(self) -> AtTwoPoints:
        times, z = self._times, self.at_exit
        slope = np.where(times.is_event, z.link_curvature, -z.slope_by_complement)
        curvature = np.where(times.is_event, times.law.curvature(z), _survival_curvature(z))
        if times.log_entry is None:
            return AtTwoPoints(z.eta, 0.0, self._sigma, slope, 0.0, curvature, 0.0, 0.0)
        entry, late = self._at_entry, self._is_late
        hazard, entry_curvature = late * entry.slope_by_complement, late * -_survival_curvature(entry)
        return AtTwoPoints(z.eta, entry.eta, self._sigma, slope, hazard, curvature, 0.0, entry_curvature)

    @lazy
    def slopes(self) -> list[Floats]:
        location, scale = self._derivatives.slopes_in(("location", "scale"))
        return [location, scale - self._times.is_event]

    def curvatures(self) -> Curvatures:
        return iter(self._derivatives.curvatures_in(("location", "scale")))
