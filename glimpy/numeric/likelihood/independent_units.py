"""The likelihood of independent units, each with one or more linear predictors ηⱼ = Xⱼβ + offset.

By the chain rule the score is Σⱼ Xⱼ'(w dl/dηⱼ), and the information is Σⱼₖ Xⱼ' diag(-w d²l/dηⱼdηₖ) Xₖ (Yee, 2015).
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import NamedTuple, Protocol

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

Curvatures = Iterator[tuple[int, int, Floats]]
"""Triples (j, k, -d²l/dηⱼdηₖ), once for each pair of predictors in which that is not 0."""
_VALUES_IN_A_BLOCK = 2**20
"""A dense block of this many values takes 8 MB."""
_LARGEST_LOG = 150
"""The fourth power of exp(150) is still a finite number."""


def bounded(logs: Floats) -> Floats:
    """Keeps a log mean or log dispersion within the range in which a density's derivatives do not overflow."""
    return np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG)


class Densities(Protocol):
    """All that a response must supply: each unit's log-likelihood l, its scores dl/dη (`slopes`) in each predictor, and
    its observed information -d²l/dηⱼdηₖ (`curvatures`)."""

    @property
    def log(self) -> Floats: ...

    @property
    def slopes(self) -> Sequence[Floats]: ...

    def curvatures(self) -> Curvatures: ...


class KnownDensities(NamedTuple):
    """Densities that have been worked out already. The curvatures are keyed by their two predictors."""

    log: Floats
    slopes: Sequence[Floats]
    by_pair: dict[tuple[int, int], Floats]

    def curvatures(self) -> Curvatures:
        return ((first, second, values) for (first, second), values in self.by_pair.items())


class Linear(NamedTuple):
    """One linear predictor. Two may share their `coefficients`.

    Step lengths and tolerances are measured in its `unit`. That is 1 on a log or logit scale, and about the standard
    deviation of the responses under the identity link.
    """

    design: Design
    coefficients: slice
    offset: Floats | float = 0.0
    unit: float = 1.0


class UnitLikelihood:
    def __init__(self, predictors: Sequence[Linear], densities: Callable[[list[Floats]], Densities], weights: Floats):
        self.predictors, self.densities, self.weights = predictors, densities, weights
        self.size, self.rows = max(linear.coefficients.stop for linear in predictors), len(weights)
        self.typical_weight = float(weights.mean())

    @lazy
    def metric(self) -> Floats:
        metric = np.zeros((self.size, self.size))
        grams = {design: design.cross(design, self.weights) for design in {each.design for each in self.predictors}}
        for design, own, _, unit in self.predictors:
            metric[own, own] += grams[design] / unit**2
        return metric

    def reweighted(self, factors: Floats) -> "UnitLikelihood":
        return UnitLikelihood(self.predictors, self.densities, self.weights * factors)

    def etas(self, coefficients: Floats) -> list[Floats]:
        return [design.predict(coefficients[own]) + offset for design, own, offset, _ in self.predictors]

    def densities_at(self, coefficients: Floats) -> Densities:
        return self.densities(self.etas(coefficients))

    def at(self, coefficients: Floats) -> "_Evaluation":
        return _Evaluation(self, self.densities_at(coefficients))

    def moves(self, step: Floats) -> Floats:
        moves = [np.abs(design.predict(step[own])) / unit for design, own, _, unit in self.predictors]
        return reduce(np.maximum, moves)

    def projected(self, slopes: Sequence[Floats]) -> Floats:
        """Returns Σⱼ Xⱼ'sⱼ, which turns derivatives in the predictors into derivatives in the coefficients."""
        score = np.zeros(self.size)
        for linear, own in zip(self.predictors, slopes):
            score[linear.coefficients] += linear.design.project(own).score
        return score

    def information_of(self, densities: Densities) -> Floats:
        information = np.zeros((self.size, self.size))
        for first, second, curvature in densities.curvatures():
            one, other = self.predictors[first], self.predictors[second]
            if one.design.width and other.design.width:
                block = one.design.cross(other.design, self.weights * curvature)
                information[one.coefficients, other.coefficients] += block
                if first != second:
                    information[other.coefficients, one.coefficients] += block.T
        return information


class _Evaluation:
    def __init__(self, likelihood: UnitLikelihood, densities: Densities):
        self._likelihood, self._densities = likelihood, densities
        deviance = -2 * float(likelihood.weights @ densities.log)
        self.deviance = deviance if math.isfinite(deviance) else math.inf

    @lazy
    def score(self) -> Floats:
        return self._likelihood.projected([self._likelihood.weights * slopes for slopes in self._densities.slopes])

    @lazy
    def information(self) -> Floats:
        return self._likelihood.information_of(self._densities)

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        likelihood = self._likelihood
        for rows in blocks_of_rows(likelihood.rows, likelihood.size):
            scores = np.zeros((len(rows), likelihood.size))
            for (design, own, *_), slopes in zip(likelihood.predictors, self._densities.slopes):
                scores[:, own] += design.dense(rows) * (likelihood.weights[rows] * slopes[rows])[:, None]
            yield rows, scores


def blocks_of_rows(rows: int, width: int) -> list[Ints]:
    """Splits the rows, so that a dense matrix need be formed only a block at a time."""
    return np.array_split(np.arange(rows), 1 + rows * width // _VALUES_IN_A_BLOCK)
