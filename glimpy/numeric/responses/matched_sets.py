"""The likelihood of binomial counts given their total in each set, from which the sets' own effects drop out.

The chance of a set's total is found exactly, as a Fourier sum over its characteristic function. That sum has no
cancellation once a constant is added to the set's logits so that the total is about what they lead one to expect.
"""

import math
from collections.abc import Iterator
from copy import copy

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Logit
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy


def informative_units(sets: Ints, y: Floats, trials: Floats) -> Ints:
    """Those whose set has both outcomes, set by set."""
    cases, totals = np.bincount(sets, y), np.bincount(sets, trials)
    rows = np.flatnonzero(((cases > 0) & (cases < totals))[sets])
    return rows[np.argsort(sets[rows], kind="stable")]


class MatchedSets:
    """`weights` are the same within each set. `design` is for the informative `units`, set by set."""

    def __init__(self, design: Design, sets: Ints, y: Floats, trials: Floats, weights: Floats, offsets: Floats):
        self.units, self.rows, self.size = informative_units(sets, y, trials), len(y), design.width
        self.y, self.trials, self.weights, self.offsets = (v[self.units] for v in (y, trials, weights, offsets))
        _, self.starts, self.sets = np.unique(sets[self.units], return_index=True, return_inverse=True)
        self.cases, self.sizes, self.typical_weight = self.total(self.y), self.total(self.trials), float(weights.mean())
        x = design.dense()
        self.x = x - (self.total(x * self.trials[:, None]) / self.sizes[:, None])[self.sets]

    def reweighted(self, factors: Floats) -> "MatchedSets":
        """`factors` are the same within each set."""
        other = copy(self)
        other.weights = self.weights * factors[self.units]
        return other

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=0)

    @lazy
    def metric(self) -> Floats:
        return self.x.T @ (self.x * (self.weights * self.trials)[:, None])

    def at(self, coefficients: Floats) -> "_Evaluation":
        return _Evaluation(self, self._tilted(self.x @ coefficients + self.offsets))

    def moves(self, step: Floats) -> Floats:
        moves = np.zeros(self.rows)
        moves[self.units] = np.abs(self.x @ step)
        return moves

    def _tilted(self, eta: Floats) -> Logit:
        """By bisection, until each set's expected total is within 0.2 of its own."""
        odds = np.log(self.cases / (self.sizes - self.cases))
        low, high = odds - np.maximum.reduceat(eta, self.starts), odds - np.minimum.reduceat(eta, self.starts)
        for _ in range(100):
            middle = (low + high) / 2
            means = Logit(eta + middle[self.sets])
            excess = self.total(self.trials * means.mean) - self.cases
            if not (np.abs(excess) > 0.2).any():
                break
            low, high = np.where(excess > 0.2, low, middle), np.where(excess < -0.2, high, middle)
        return means


class _Evaluation:
    def __init__(self, data: MatchedSets, means: Logit):
        self._data, self._means = data, means
        self._chances = sum(terms.real for terms, _ in self._terms())
        kernel = data.y * means.log_mean + (data.trials - data.y) * means.log_complement
        deviance = -2 * float(data.weights @ kernel - data.weights[data.starts] @ np.log(self._chances))
        self.deviance = deviance if math.isfinite(deviance) else math.inf

    def _terms(self) -> Iterator[tuple[Floats, Floats]]:
        """Each set's term of the Fourier sum, with each unit's chance as that frequency tilts it.

        With L frequencies the sum counts totals L away as well, which cannot occur or are nine deviations off. An odd L
        keeps the characteristic function from 0, and those above L/2 are the conjugates of those below.
        """
        data, means = self._data, self._means
        deviation = math.sqrt(np.nan_to_num(data.total(data.trials * means.slope).max()))
        count = int(min(np.maximum(data.cases, data.sizes - data.cases).max() + 1, 9 * deviation + 25)) | 1
        for frequency in range(count // 2 + 1):
            angle = 2j * math.pi * frequency / count
            factors = means.complement + means.mean * np.exp(angle)
            terms = np.exp(data.total(data.trials * np.log(factors)) - angle * data.cases)
            yield terms * (2 if frequency else 1) / count, means.mean * np.exp(angle) / factors

    @lazy
    def _moments(self) -> tuple[Floats, Floats]:
        """Given the totals: each unit's expected count, and the covariance of X'y."""
        data = self._data
        weights, expected, spread = data.weights[data.starts], np.zeros(len(data.y)), np.zeros(len(data.y))
        squares = np.zeros((data.size, data.size))
        for terms, chances in self._terms():
            shares = terms / self._chances
            counts = shares[data.sets] * data.trials * chances
            expected, spread = expected + counts.real, spread + (counts * (1 - chances)).real
            totals = data.total(data.x * (data.trials * chances - data.y)[:, None])
            squares += (totals.T @ (totals * (weights * shares)[:, None])).real
        gaps = data.total(data.x * (expected - data.y)[:, None])
        return expected, squares + data.x.T @ (data.x * (data.weights * spread)[:, None]) - gaps.T @ (
            gaps * weights[:, None]
        )

    @property
    def expected(self) -> Floats:
        return self._moments[0]

    @lazy
    def score(self) -> Floats:
        return (self._data.weights * (self._data.y - self.expected)) @ self._data.x

    @property
    def information(self) -> Floats:
        return self._moments[1]

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        data = self._data
        yield data.units, data.x * (data.weights * (data.y - self.expected))[:, None]
