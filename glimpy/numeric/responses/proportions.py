"""The log-likelihoods of the beta and beta-binomial distributions.

The predictors are the link of the mean μ, and the log of the precision φ; the shapes are μφ and (1 - μ)φ.
"""

import numpy as np

from glimpy.numeric.distributions.links import Link
from glimpy.numeric.likelihood.independent_units import Curvatures, bounded
from glimpy.numeric.responses.rising_factorials import rising
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy, special

Pair = tuple[Floats, Floats]
_LEAST_SHAPE = 1e-300
"""A shape that has underflowed to 0 is raised to this, so that its logarithm is finite."""


class Shapes:
    """The beta distribution with shapes a and b; or, with `trials`, the beta-binomial."""

    def __init__(self, link: Link, trials: Floats | None, etas: list[Floats]):
        self.means, self.trials, self.precision = link.means(etas[0]), trials, np.exp(bounded(etas[1]))
        self.a, self.b = self.means.mean * self.precision, self.means.complement * self.precision

    @lazy
    def mean(self) -> Floats:
        return self.means.mean * (1 if self.trials is None else self.trials)

    @lazy
    def variance(self) -> Floats:
        spread = 1 if self.trials is None else self.trials * (self.precision + self.trials)
        return np.asarray(self.means.mean * self.means.complement * spread / (self.precision + 1))

    def cumulative(self, y: Floats) -> Floats:
        if self.trials is None:
            return np.asarray(special.betainc(self.a, self.b, np.clip(y, 0, 1)))
        # The probabilities are summed from P(0), by the ratio of each to the one before.
        trials, a, b = self.trials + 0 * self.a, np.maximum(self.a, _LEAST_SHAPE), np.maximum(self.b, _LEAST_SHAPE)
        log = trials * self.means.log_complement + rising(b, trials).value - rising(self.precision, trials).value
        total = np.zeros(len(a))
        for count in range(int(np.minimum(y, trials - 1).max(initial=0)) + 1):
            total += np.where((count <= y) & (count < trials), np.exp(log), 0)
            log = log + np.log((trials - count) / (count + 1) * (a + count) / (b + trials - count - 1))
        return np.where(y >= trials, 1, total)


class _InShapes:
    """The chain rule to η and log φ. A subclass gives the first and second derivatives in log a, log b and log φ, as if
    those were three separate parameters."""

    _shapes: Shapes

    def _derivatives(self) -> tuple[Pair, Pair, Pair]:
        raise NotImplementedError

    @lazy
    def _parts(self) -> tuple[Pair, Pair, Pair]:
        return self._derivatives()

    @lazy
    def slopes(self) -> list[Floats]:
        (a, _), (b, _), (total, _) = self._parts
        return [a * self._shapes.means.slope_by_mean - b * self._shapes.means.slope_by_complement, a + b + total]

    def curvatures(self) -> Curvatures:
        (a, aa), (b, bb), (_, total) = self._parts
        means = self._shapes.means
        up, down = means.slope_by_mean, means.slope_by_complement
        yield 0, 0, (a - aa) * up**2 + (b - bb) * down**2 + (b * down - a * up) * means.link_curvature
        yield 0, 1, bb * down - aa * up
        yield 1, 1, -(aa + bb + total)


class Beta(_InShapes):
    def __init__(self, link: Link, y: Floats, etas: list[Floats]):
        self._shapes, self._logs = Shapes(link, None, etas), (np.log(y), np.log1p(-y))
        a, b = self._shapes.a, self._shapes.b
        self.log: Floats = (a - 1) * self._logs[0] + (b - 1) * self._logs[1] - special.betaln(a, b)

    def _derivatives(self) -> tuple[Pair, Pair, Pair]:
        def of(shape: Floats, log: Floats | float) -> Pair:
            first = shape * (log - special.digamma(shape))
            return first, first - shape**2 * special.zeta(2, shape)

        first, second = of(self._shapes.precision, 0.0)
        return of(self._shapes.a, self._logs[0]), of(self._shapes.b, self._logs[1]), (-first, -second)


class BetaBinomial(_InShapes):
    def __init__(self, link: Link, y: Floats, trials: Floats, log_choose: Floats, etas: list[Floats]):
        shapes = self._shapes = Shapes(link, trials, etas)
        self._counts = y, trials - y, trials
        a, b, total = self._rising = [
            rising(*pair) for pair in zip((shapes.a, shapes.b, shapes.precision), self._counts)
        ]
        binomial = y * shapes.means.log_mean + (trials - y) * shapes.means.log_complement
        self.log: Floats = log_choose + binomial + a.value + b.value - total.value

    def _derivatives(self) -> tuple[Pair, Pair, Pair]:
        a, b, (first, second) = ((count + own.slope, own.second) for count, own in zip(self._counts, self._rising))
        return a, b, (-first, -second)
