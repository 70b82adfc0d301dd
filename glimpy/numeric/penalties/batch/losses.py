"""The deviances of several training sets at once. Each set is a row of weights, which are 0 for the units it lacks."""

from typing import Protocol

import numpy as np

from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.penalties.dense import Dense
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_LEAST_PROBABILITY = 1e-5
"""As in cv.glmnet, so that one confident mistake does not outweigh all the other units that are left out."""
_CANONICAL = {("Poisson", "log"), ("binomial", "logit")}
"""Under these links the score of a unit is y - μ, and its information is dμ/dη."""


class Evaluation(Protocol):
    """Each array has a row for each training set. The `slopes` are the derivatives of the log-likelihood in the units'
    linear predictors, and the `curvatures` are their iterative weights: if none of those changes by more than some
    share, the information does not change by much more."""

    @property
    def slopes(self) -> Floats: ...

    @property
    def curvatures(self) -> Floats: ...

    @property
    def deviances(self) -> Floats: ...

    def information(self, sets: Ints, columns: Floats) -> Floats:
        """That of some sets, each of which has its own `columns`, laid out as rows."""

    def left_out(self) -> Floats:
        """The deviance of the units that each set lacks."""


class Loss(Protocol):
    """`is_quadratic` for least squares. `is_separable` if the information is X′WX, for the `curvatures` W."""

    @property
    def is_quadratic(self) -> bool: ...

    @property
    def is_separable(self) -> bool: ...

    def take(self, sets: Bools) -> "Loss": ...

    def at(self, predictions: Floats) -> Evaluation:
        """The `predictions` are Xβ, without the offset."""


def weighted_squares(columns: Floats, weights: Floats) -> Floats:
    """X′WX for each set. It is NaN if a weight is negative, as it is where the deviance is not convex."""
    scaled = columns * np.sqrt(weights)[:, None, :]
    return np.asarray(scaled @ scaled.mT)


def held_out_predictors(problem: Problem, eta: Floats) -> Floats:
    """The linear predictors by which units that were left out are judged."""
    if not problem.family.has_trials:
        return eta
    low, high = sorted(problem.link.predictor(np.array([_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY])))
    return np.asarray(np.minimum(np.maximum(eta, low), high))


def condensed(problem: Problem, matrix: Floats, groups: Ints) -> tuple[Problem, Floats, Ints]:
    """Least squares on fewer rows, with the same deviance in each group at any coefficients: a group's rows of √W [X y]
    are replaced by the R of their QR decomposition. It gives the problem, its columns as rows, and the groups."""
    rows = np.vstack([matrix, problem.y - problem.offsets]) * np.sqrt(problem.weights)
    triangles = [np.linalg.qr(rows[:, groups == group].T, mode="r") for group in range(groups.max() + 1)]
    stacked = np.vstack(triangles)
    fewer = Problem(
        Dense(stacked[:, :-1], np.zeros(len(matrix), bool)), problem.family, problem.link, stacked[:, -1].copy()
    )
    return fewer, stacked[:, :-1].T, np.repeat(np.arange(len(triangles)), [len(one) for one in triangles])


class GlmLoss:
    """That of a GLM in which every linear predictor is valid."""

    is_separable = True

    def __init__(self, problem: Problem, weights: Floats):
        self.problem, self.weights, self.is_quadratic = problem, weights, problem.is_linear
        self.is_canonical = (problem.family.name, problem.link.name) in _CANONICAL
        self.lacking_sets, self.lacking_units = np.nonzero(weights == 0)

    def take(self, sets: Bools) -> "GlmLoss":
        return GlmLoss(self.problem, self.weights[sets])

    def at(self, predictions: Floats) -> "_GlmEvaluation":
        return _GlmEvaluation(self, predictions if self.problem.offset is None else predictions + self.problem.offset)


class _GlmEvaluation:
    def __init__(self, loss: GlmLoss, eta: Floats):
        self._loss, self._problem, self._means = loss, loss.problem, loss.problem.link.means(eta)

    @lazy
    def _scoring(self) -> tuple[Floats, Floats]:
        y, means = self._problem.y, self._means
        if self._loss.is_quadratic:
            return y - means.eta, np.ones(1)
        if self._loss.is_canonical:
            return y - means.mean, means.slope
        return self._problem.family.scoring(y, means)[0], self._problem.family.observed(y, means)

    @lazy
    def slopes(self) -> Floats:
        return self._loss.weights * self._scoring[0]

    @lazy
    def curvatures(self) -> Floats:
        return self._loss.weights * self._scoring[1]

    @lazy
    def deviances(self) -> Floats:
        return np.asarray(np.vecdot(self._loss.weights, self._problem.family.deviance(self._problem.y, self._means)))

    def information(self, sets: Ints, columns: Floats) -> Floats:
        return weighted_squares(columns, self.curvatures[sets])

    def left_out(self) -> Floats:
        problem, sets, units = self._problem, self._loss.lacking_sets, self._loss.lacking_units
        means = problem.link.means(held_out_predictors(problem, self._means.eta[sets, units]))
        deviances = problem.weights[units] * problem.family.deviance(problem.y[units], means)
        return np.asarray(np.bincount(sets, deviances, len(self.slopes)), float)
