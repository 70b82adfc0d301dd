"""The deviances of several training sets at once. Each set is a row of weights, which are 0 for the units it lacks."""

from typing import Protocol

import numpy as np

from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy

_LEAST_PROBABILITY = 1e-5
"""As in cv.glmnet, so that one confident mistake does not outweigh all the other units that are left out."""
_IN_CACHE = 50_000
"""The sets' columns are weighted this many entries at a time."""


class Evaluation(Protocol):
    """Each array has a row for each training set. The `slopes` are the derivatives of the log-likelihood in the units'
    linear predictors, and the `curvatures` are their iterative weights."""

    @property
    def slopes(self) -> Floats: ...

    @property
    def curvatures(self) -> Floats: ...

    @property
    def deviances(self) -> Floats: ...

    def information(self, columns: Floats) -> Floats:
        """The `columns` are laid out as rows, and are either each set's own or the same for all."""

    def left_out(self) -> Floats:
        """The deviance of the units that each set lacks."""


class Loss(Protocol):
    """`is_quadratic` for least squares. `is_separable` if the information is X′WX, for the `curvatures` W."""

    weights: Floats
    is_quadratic: bool
    is_separable: bool

    def take(self, sets: Bools) -> "Loss": ...

    def at(self, predictions: Floats) -> Evaluation:
        """The `predictions` are Xβ, without the offset."""


def weighted_squares(columns: Floats, weights: Floats) -> Floats:
    """X′WX for each set. It is NaN if a weight is negative, as it is where the deviance is not convex."""
    roots, sets, (width, units) = np.sqrt(weights)[:, None, :], len(weights), columns.shape[-2:]
    squares, count = np.empty((sets, width, width)), max(_IN_CACHE // (width * units), 1)
    for some in (slice(start, start + count) for start in range(0, sets, count)):
        scaled = (columns if columns.ndim == 2 else columns[some]) * roots[some]
        np.matmul(scaled, scaled.mT, out=squares[some])
    return squares


def held_out_predictors(problem: Problem, eta: Floats) -> Floats:
    """The linear predictors by which units that were left out are judged."""
    if not problem.family.has_trials:
        return eta
    low, high = sorted(problem.link.predictor(np.array([_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY])))
    return np.asarray(np.minimum(np.maximum(eta, low), high))


class GlmLoss:
    """That of a GLM in which every linear predictor is valid."""

    is_separable = True

    def __init__(self, problem: Problem, weights: Floats):
        self.problem, self.weights, self.is_quadratic = problem, weights, problem.is_linear
        self.lacking_sets, self.lacking_units = np.nonzero(weights == 0)

    def take(self, sets: Bools) -> "GlmLoss":
        return GlmLoss(self.problem, self.weights[sets])

    def at(self, predictions: Floats) -> "_GlmEvaluation":
        return _GlmEvaluation(self, predictions if self.problem.offset is None else predictions + self.problem.offset)


class _GlmEvaluation:
    def __init__(self, loss: GlmLoss, eta: Floats):
        self._loss, self._problem, self._means = loss, loss.problem, loss.problem.link.means(eta)
        y, family = loss.problem.y, loss.problem.family
        self.slopes = loss.weights * (y - eta if loss.is_quadratic else family.scoring(y, self._means)[0])

    @lazy
    def curvatures(self) -> Floats:
        if self._loss.is_quadratic:
            return self._loss.weights
        return self._loss.weights * self._problem.family.observed(self._problem.y, self._means)

    @lazy
    def deviances(self) -> Floats:
        return np.asarray(np.vecdot(self._loss.weights, self._problem.family.deviance(self._problem.y, self._means)))

    def information(self, columns: Floats) -> Floats:
        return weighted_squares(columns, self.curvatures)

    def left_out(self) -> Floats:
        problem, sets, units = self._problem, self._loss.lacking_sets, self._loss.lacking_units
        means = problem.link.means(held_out_predictors(problem, self._means.eta[sets, units]))
        deviances = problem.weights[units] * problem.family.deviance(problem.y[units], means)
        return np.asarray(np.bincount(sets, deviances, len(self.slopes)), float)
