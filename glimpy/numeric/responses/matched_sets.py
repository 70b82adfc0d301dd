"""The exact conditional likelihood of logistic regression in matched sets (Breslow and Day, 1980).

Given the total of the binomial counts in each set, the sets' own effects drop out. The probability of a total is found
by discrete Fourier inversion of its characteristic function. That sum has no cancellation after exponential tilting,
which adds a constant to the set's logits so that the total is about what they lead one to expect.
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Logit
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

_NEAR_TOTAL = 0.2
"""A set is tilted until its expected total is this near the observed one, which is then about its most probable."""
_MOST_BISECTIONS = 100
"""These find the tilt however far apart the logits of a set are, within the range of any fit."""
_TAIL_DEVIATIONS, _TAIL_MARGIN = 9, 25
"""A total this many standard deviations from its mean, plus a margin for skewness, has a probability below rounding."""


def informative_units(sets: Ints, y: Floats, trials: Floats) -> Ints:
    """The units whose set has both cases and controls, sorted by set."""
    cases, totals = np.bincount(sets, y), np.bincount(sets, trials)
    rows = np.flatnonzero(((cases > 0) & (cases < totals))[sets])
    return rows[np.argsort(sets[rows], kind="stable")]


class MatchedSets:
    """The `weights` are the same within each set. The `design` has a row for each of the informative `units`."""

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
        """The probabilities after each set's tilt, which is found by bisection."""
        odds = np.log(self.cases / (self.sizes - self.cases))
        low, high = odds - np.maximum.reduceat(eta, self.starts), odds - np.minimum.reduceat(eta, self.starts)
        for _ in range(_MOST_BISECTIONS):
            middle = (low + high) / 2
            means = Logit(eta + middle[self.sets])
            excess = self.total(self.trials * means.mean) - self.cases
            if not (np.abs(excess) > _NEAR_TOTAL).any():
                break
            low, high = np.where(excess > _NEAR_TOTAL, low, middle), np.where(excess < -_NEAR_TOTAL, high, middle)
        return means


class _Moments(NamedTuple):
    """Given the sets' totals, these are each unit's expected count and the covariance of X′y."""

    expected: Floats
    information: Floats


class _Evaluation:
    def __init__(self, data: MatchedSets, means: Logit):
        self._data, self._means = data, means
        self._of_totals = sum(terms.real for terms, _ in self._terms())
        kernel = data.y * means.log_mean + (data.trials - data.y) * means.log_complement
        deviance = -2 * float(data.weights @ kernel - data.weights[data.starts] @ np.log(self._of_totals))
        self.deviance = deviance if math.isfinite(deviance) else math.inf

    def _terms(self) -> Iterator[tuple[Floats, Floats]]:
        """Each set's term of the Fourier sum, with each unit's complex probability at that frequency.

        With L frequencies the sum counts totals L away as well, so those must be impossible or negligible. An odd L
        keeps the characteristic function from 0, and those above L/2 are the conjugates of those below.
        """
        data, means = self._data, self._means
        deviation = math.sqrt(np.nan_to_num(data.total(data.trials * means.slope).max()))
        impossible = np.maximum(data.cases, data.sizes - data.cases).max() + 1
        count = int(min(impossible, _TAIL_DEVIATIONS * deviation + _TAIL_MARGIN)) | 1
        for frequency in range(count // 2 + 1):
            angle = 2j * math.pi * frequency / count
            factors = means.complement + means.mean * np.exp(angle)
            terms = np.exp(data.total(data.trials * np.log(factors)) - angle * data.cases)
            yield terms * (2 if frequency else 1) / count, means.mean * np.exp(angle) / factors

    @lazy
    def _moments(self) -> _Moments:
        data = self._data
        weights, expected, variances = data.weights[data.starts], np.zeros(len(data.y)), np.zeros(len(data.y))
        squares = np.zeros((data.size, data.size))
        for terms, probabilities in self._terms():
            shares = terms / self._of_totals
            counts = shares[data.sets] * data.trials * probabilities
            expected, variances = expected + counts.real, variances + (counts * (1 - probabilities)).real
            totals = data.total(data.x * (data.trials * probabilities - data.y)[:, None])
            squares += (totals.T @ (totals * (weights * shares)[:, None])).real
        means = data.total(data.x * (expected - data.y)[:, None])
        squares += data.x.T @ (data.x * (data.weights * variances)[:, None])
        return _Moments(expected, squares - means.T @ (means * weights[:, None]))

    @property
    def expected(self) -> Floats:
        return self._moments.expected

    @lazy
    def score(self) -> Floats:
        return (self._data.weights * (self._data.y - self.expected)) @ self._data.x

    @property
    def information(self) -> Floats:
        return self._moments.information

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        data = self._data
        yield data.units, data.x * (data.weights * (data.y - self.expected))[:, None]
