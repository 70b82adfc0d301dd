"""The log-likelihoods of the multinomial logit and cumulative link models. Categories are numbered from 0."""

import numpy as np

from glimpy.numeric.distributions.links import Link
from glimpy.numeric.likelihood.independent_units import Curvatures, bounded
from glimpy.numeric.responses.location_and_scale import AtTwoPoints
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy


def log_shares(logits: list[Floats]) -> Floats:
    """Returns the log probabilities, with a row for each category, from the logits against category 0 (softmax)."""
    logs = np.array([np.zeros(len(logits[0])), *logits])
    logs -= logs.max(axis=0)
    logs -= np.log(np.exp(logs).sum(axis=0))
    return logs


class Multinomial:
    """The predictors are the logits of categories 1, 2, ... against category 0."""

    def __init__(self, categories: Ints, etas: list[Floats]):
        self._categories, self._logs = categories, log_shares(etas)
        self.log: Floats = self._logs[categories, np.arange(len(categories))]

    @lazy
    def _shares(self) -> Floats:
        return np.exp(self._logs[1:])

    @lazy
    def slopes(self) -> list[Floats]:
        return [(self._categories == category) - share for category, share in enumerate(self._shares, 1)]

    def curvatures(self) -> Curvatures:
        for first, share in enumerate(self._shares):
            yield first, first, share * (1 - share)
            yield from ((first, second, -share * other) for second, other in enumerate(self._shares[:first]))


class Interval:
    """log[F(upper) - F(lower)], where F is the inverse link. It is NaN if the points are out of order.

    The first category has no lower point, and the last has no upper one. To avoid cancellation, the difference is
    computed as a share of the lower tail on the left of 0, and of the upper tail on the right.
    """

    def __init__(self, link: Link, upper: Floats, lower: Floats, is_first: Bools, is_last: Bools):
        above, below = self.above, self.below = link.means(upper), link.means(lower)
        self._is_right = is_last | (~is_first & (lower > 0))
        tail = np.where(self._is_right, below.log_complement, above.log_mean)
        beyond = np.where(self._is_right, above.log_complement, below.log_mean)
        self._log_beyond = np.where(is_first | is_last, -np.inf, beyond - tail)
        self._share = -np.expm1(self._log_beyond)
        self.log: Floats = tail + np.log(self._share)

    def slopes(self) -> tuple[Floats, Floats]:
        """Returns the derivatives of the log probability in the upper point and in the lower."""
        above, below, beyond = self.above, self.below, np.exp(self._log_beyond)
        upper = np.where(self._is_right, beyond * above.slope_by_complement, above.slope_by_mean)
        lower = np.where(self._is_right, below.slope_by_complement, beyond * below.slope_by_mean)
        return upper / self._share, -lower / self._share


class Cumulative:
    """g(P(Y ≤ j)) = (θj - η) / σ. The predictors are η, the cut-points above and below each unit, and any log σ."""

    def __init__(self, link: Link, is_first: Bools, is_last: Bools, etas: list[Floats]):
        self._predictors = ("location", "upper", "lower", "scale")[: len(etas)]
        self._sigma = np.exp(bounded(etas[3])) if len(etas) > 3 else 1.0
        self._upper, self._lower = ((cut - etas[0]) / self._sigma for cut in etas[1:3])
        self._interval = Interval(link, self._upper, self._lower, is_first, is_last)
        self.log: Floats = self._interval.log

    @lazy
    def _derivatives(self) -> AtTwoPoints:
        above, below, (upper, lower) = self._interval.above, self._interval.below, self._interval.slopes()
        curvatures = upper * (upper - above.link_curvature), upper * lower, lower * (lower - below.link_curvature)
        return AtTwoPoints(self._upper, self._lower, self._sigma, upper, lower, *curvatures)

    @lazy
    def slopes(self) -> list[Floats]:
        return self._derivatives.slopes_in(self._predictors)

    def curvatures(self) -> Curvatures:
        return iter(self._derivatives.curvatures_in(self._predictors))
