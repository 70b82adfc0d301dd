"""The elastic net of a GLM. It centres the columns, and its rows may be in memory or in partitions."""

import math
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from glimpy.numeric.design.matrix import SMALL
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.penalties import columns
from glimpy.numeric.penalties.barrier import Barrier, is_at_an_edge
from glimpy.numeric.penalties.batch.losses import GlmLoss, Loss, condensed, held_out_predictors
from glimpy.numeric.penalties.batch.paths import MOST_ENTRIES, Batch
from glimpy.numeric.penalties.dense import Dense, is_better_dense
from glimpy.numeric.penalties.descent import Descent
from glimpy.numeric.penalties.elastic_net import (
    Derivatives,
    EarlyEnd,
    ElasticNet,
    Minimum,
    Mixture,
    NoFiniteEstimate,
    Search,
)
from glimpy.numeric.penalties.penalty import Penalty
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError

NULL_CONTROL = optimum.Control(tolerance=1e-11)
"""The greatest λ is read from the score of the null fit, so that is taken to full accuracy."""
_MOST_BATCHED_ROWS, _MOST_BATCHED_ENTRIES, _MOST_BATCHED_DUMMIES = 10_000, 2**22, 400_000
"""Beyond these, the sums cost more than the calls, and a training set is quicker alone, with its factors as codes."""
_MOST_CONDENSED_ROWS, _MOST_CONDENSED_ENTRIES = 200_000, 2**23
"""Only memory limits the least squares that can be condensed: each copy of these takes up to 64 MB."""
_WORTH_CONDENSING = 2
"""Least squares is condensed if that would divide its rows by this."""
_SCORE_ROUNDING = 1e-12
"""A score is at most √(information × deviance), and this share of that is rounding error."""
_CANCELLED = 1e-10
"""A sum that is this share of its terms' sizes is 0 but for rounding."""
_EARLY_ENDS = {"Poisson": EarlyEnd(0.999, 4, 1e-4), "Normal": EarlyEnd(0.999, 1, 1e-5)}
_OTHER_EARLY_END = EarlyEnd(0.999, 1, 1e-5, is_relative=False)
"""These are glmnet's rules for each family, so that a path has the same values of λ as there."""


def _deviances_along(held: Problem, path: Floats) -> tuple[Floats, float]:
    """The deviance of the held-out rows at each row of coefficients, and their total weight."""
    deviances = [held.deviance(held_out_predictors(held, held.eta(row))) for row in path]
    return np.array(deviances), float(held.weights.sum())


def _can_be_condensed(problem: Problem, sets: int) -> bool:
    return problem.is_linear and problem.design.rows > _WORTH_CONDENSING * sets * problem.design.width


def _is_better_batched(problem: Problem, sets: int) -> bool:
    design = problem.design
    if not design.is_in_memory or sets * min(design.rows, design.width) ** 2 > MOST_ENTRIES:
        return False
    if _can_be_condensed(problem, sets):
        return design.rows <= _MOST_CONDENSED_ROWS and design.rows * design.width <= _MOST_CONDENSED_ENTRIES
    dummies = 0 if isinstance(design, Dense) else design.rows * (design.width - len(design.parts))
    return (
        design.rows <= _MOST_BATCHED_ROWS
        and design.rows * design.width <= _MOST_BATCHED_ENTRIES
        and dummies <= _MOST_BATCHED_DUMMIES
    )


def _weights_of_sets(problem: Problem, lacking: Ints, sets: int) -> Floats:
    """A row for the whole and for each training set, from the number of the set that lacks each unit."""
    return np.asarray(problem.weights * ((lacking == 0) | (lacking != np.arange(sets)[:, None])))


class GlmNet(ElasticNet):
    """`whole` is the GLM as it was given. `problem` has the net's own columns, which are those not `aliased`."""

    implies_a_constant: ClassVar[bool] = False

    def __init__(self, whole: Problem, mixture: Mixture):
        if is_better_dense(whole.design):
            whole = whole.on(Dense.of(whole.design, columns.constant_of(whole.design)))
        super().__init__(whole.design, whole.weights, mixture, mixture.penalised)
        self.whole, self.units, is_free = whole, whole.design.rows, ~mixture.penalised
        self._has_constant = self.implies_a_constant or bool(self._constant.any())
        self._shifts = self._means * self._has_constant * columns.plain_variates(whole.design)
        design = columns.shifted(whole.design, self._shifts)

        kept = self._kept_columns(design, mixture.penalised, mixture.groups, self._has_constant)
        group_sizes = np.bincount(mixture.groups, kept)[mixture.groups].astype(float)
        self._null, start = self._plain_fit(whole.on(design.keeping(is_free))), np.zeros(design.width)
        if self._null.limit:
            start[is_free] = self._null.limit.unidentified
            raise NoFiniteEstimate(start > 0)
        start[is_free], kept[is_free] = self._null.coefficients, ~self._null.aliased

        self.problem, self.aliased = whole.on(design if kept.all() else design.keeping(kept)), ~kept
        self.penalised, self._null_coefficients = mixture.penalised[kept], start[kept]
        scales = np.where(self.deviations > 0, self.deviations, np.abs(self._means))[kept]
        self._unit_penalty = self._standard_penalty(
            mixture.groups[kept], group_sizes[kept], scales, self._response_deviation(self.whole.weights)
        )
        is_wide_ridge = mixture.alpha == 0 and self.penalised.sum() > design.rows and design.is_in_memory
        self._rotation = self._rotate_to_rows() if is_wide_ridge else None
        self.is_small = self.problem.design.is_small
        self.early_end = _EARLY_ENDS.get(whole.family.name, _OTHER_EARLY_END)
        self.restart()

    def _plain_fit(self, problem: Problem) -> Solution:
        """A fit with no penalty."""
        return optimum.fit(problem, NULL_CONTROL)

    def _response_deviation(self, weights: Floats) -> float:
        """glmnet standardises the response of least squares, which has the effect of dividing the ridge by this."""
        whole = self.whole
        if not whole.is_linear:
            return 1.0
        y, shares = whole.y - whole.offsets, weights / weights.sum()
        return math.sqrt((y - self._has_constant * (y @ shares)) ** 2 @ shares) or 1.0

    def _rotate_to_rows(self) -> Floats:
        """Gives a wide ridge only as many penalised columns as there are units, and returns the matrix that turns the
        new coefficients into the old. The standardised estimates lie in the span of the standardised rows, and the
        penalty is the same on any orthonormal basis of that (Hastie and Tibshirani, 2004)."""
        # The greatest λ depends on the columns as they were, so it is found first.
        _ = self.lambda_max
        matrix, is_free, penalty = self.problem.design.dense(), ~self.penalised, self._unit_penalty
        scales, free_count = penalty.scales[self.penalised], int(is_free.sum())
        basis, triangle = np.linalg.qr((matrix[:, self.penalised] / scales).T)
        width = free_count + len(triangle)
        rotation = np.zeros((len(is_free), width))
        rotation[is_free, :free_count], rotation[~is_free, free_count:] = np.eye(free_count), basis / scales[:, None]
        self.problem = self.problem.on(Dense(np.hstack([matrix[:, is_free], triangle.T]), np.zeros(width, bool)))
        self.penalised = np.arange(width) >= free_count
        self._null_coefficients = np.pad(self._null_coefficients[is_free], (0, len(triangle)))
        self._unit_penalty = Penalty.of_ridge(
            self._penalty_factor / self._response_deviation(self.whole.weights) * self.penalised
        )
        return rotation

    def _is_only_rounding(self, strength: float, null_deviance: float) -> bool:
        rounding = _SCORE_ROUNDING * math.sqrt(self.problem.typical_weight * abs(null_deviance) / self.total_weight)
        return strength <= rounding or null_deviance <= self.problem.rounding_floor

    @lazy
    def _deviance_of_constant(self) -> float:
        if np.array_equal(~self.mixture.penalised, self._constant):
            return self._null.deviance
        return self._plain_fit(self.whole.on(self.whole.design.keeping(self._constant))).deviance

    def explained(self, deviances: Floats) -> Floats:
        return 1 - deviances / self._deviance_of_constant

    def on_rows(self, rows: Ints) -> Self:
        return type(self)(self.whole.take(rows), self.mixture)

    def left_out(self, everyone: Self, rows: Ints, path: Floats) -> tuple[Floats, float]:
        """The deviance is infinite where a prediction is no valid mean."""
        return total(_deviances_along, everyone.whole.take(rows), path)

    def _loss(self, problem: Problem, weights: Floats) -> Loss | None:
        """The deviances under several rows of weights, if they can be found together."""
        return None if problem.edges else GlmLoss(problem, weights)

    def batch(self, folds: Ints, left_out: range) -> Batch | None:
        """Groups have a solver of their own, and each training set of a wide ridge has its own rotation."""
        problem, penalty, sets = self.problem, self._penalty(1.0), len(left_out) + 1
        if penalty.has_groups or self._rotation is not None or not _is_better_batched(problem, sets):
            return None
        # Each unit has the number of the set that lacks it, or 0 if none does.
        lacking: Ints = np.where((folds >= left_out.start) & (folds < left_out.stop), folds - left_out.start + 1, 0)
        weights = _weights_of_sets(problem, lacking, sets)
        if (loss := self._loss(problem, weights)) is None:
            return None
        matrix = problem.design.dense().T
        of_lasso, of_ridge = self._restandardised(matrix, weights)
        thresholds = np.where(of_lasso > 0, of_lasso * penalty.thresholds * penalty.scales, np.inf)
        is_regular = np.array([True, *(self._has_null_fit(own > 0) for own in weights[1:])])
        is_small = bool(np.count_nonzero(weights, axis=1).min() * len(matrix) <= SMALL)
        if _can_be_condensed(problem, sets):
            problem, matrix, lacking = condensed(problem, matrix, lacking)
            loss = GlmLoss(problem, _weights_of_sets(problem, lacking, sets))
        penalties = thresholds, of_ridge * penalty.ridge
        return Batch.of(loss, matrix, self.penalised, self._null_coefficients, *penalties, is_regular, is_small)

    def _restandardised(self, matrix: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """What standardising each set afresh multiplies the lasso and the ridge by, for each column. It is 0 for one
        that the set's own net would not keep. The first set is the whole, and `matrix` has a row for each column."""
        kept, training = ~self.aliased, weights[1:]
        deviations = columns.deviations_of_sets(matrix, self._shifts[kept], training) * self.penalised
        if self.mixture.alpha == 1:
            deviations[columns.copies_in_sets(matrix, deviations, training, self._has_constant)] = 0
        ratios = np.ones((len(weights), len(matrix)))
        ratios[1:] = np.where(self.penalised, deviations / self.deviations[kept], 1)
        shares = weights.sum(axis=1, keepdims=True) / self.total_weight
        of_responses = np.array([[self._response_deviation(own)] for own in weights])
        return shares * ratios, shares * ratios**2 * of_responses[0] / of_responses

    def _has_null_fit(self, is_training: Bools) -> bool:
        """Whether the free columns have one finite estimate in a training set, as they have in the whole."""
        is_free = ~self.mixture.penalised & ~self.aliased
        if not is_free[~self._constant].any() and np.ptp(self.whole.y[is_training]):
            return True
        try:
            null = self._plain_fit(
                self.whole.on(self.problem.design.keeping(~self.penalised)).take(np.flatnonzero(is_training))
            )
        except FitError:
            return False
        return null.converged and not null.limit and not null.aliased.any()

    def fold_weights(self, folds: Ints) -> Floats:
        return np.asarray(np.bincount(folds, self.whole.weights), float)

    def restart(self) -> None:
        self._descent: Descent | None = None
        self._barrier: Barrier | None = None

    def minimum(self, strength: float, search: Search) -> Minimum:
        """Once a minimum has met the boundary of the valid means, it and the later ones are found with a barrier."""
        if not self.penalised.any():
            return Minimum(self._null_coefficients, self._null.deviance, self._null.cycles, self._null.converged)
        penalty = self._penalty(strength)
        if self._barrier is None:
            self._descent = self._descent or Descent(self.problem, self._null_coefficients)
            found = self._descent.minimum(penalty, search)
            if not self.problem.is_constrained or (found.converged and not len(self._edge_rows(found.coefficients))):
                return found
            self._barrier = Barrier(self.problem, ~self.penalised)
        return self._barrier.minimum(penalty, search)

    def _edge_rows(self, coefficients: Floats) -> Ints:
        if not self.problem.is_constrained:
            return super()._edge_rows(coefficients)
        return np.flatnonzero(is_at_an_edge(self.problem, coefficients))

    def _derivatives(self, coefficients: Floats, wants_most_columns: bool = False) -> Derivatives:
        problem = self.problem
        sums = problem.evaluate(coefficients, "expected" if wants_most_columns else None)

        def information(chosen: Bools) -> Floats:
            if len(self._edge_rows(coefficients)):
                # A row on the boundary has an iterative weight of 0 or infinity, so it is given a typical one.
                weights = problem.curvature("expected", problem.means(coefficients))
                weights = np.where(is_at_an_edge(problem, coefficients), problem.typical_weight, weights)
                return problem.design.keeping(chosen).gram(weights).matrix
            if sums.gram:
                return sums.gram.matrix[np.ix_(chosen, chosen)]
            gram = problem.on(problem.design.keeping(chosen)).evaluate(coefficients[chosen], "expected").gram
            assert gram is not None
            return gram.matrix

        return Derivatives(sums.deviance, sums.score, information)

    def _uncentred(self, centred: Floats) -> Floats:
        centred[self._constant] -= self._shifts @ centred
        return centred

    def original(self, own: Floats) -> Floats:
        coefficients = np.zeros((len(self.aliased), *own.shape[1:]))
        coefficients[~self.aliased] = own if self._rotation is None else self._rotation @ own
        return self._uncentred(coefficients)

    def _null_space(self) -> Floats:
        aliases: Floats = np.zeros((len(self.aliased), len(self._null.null_space)))
        aliases[~self.mixture.penalised] = self._null.null_space.T
        sizes = np.abs(self._shifts) @ np.abs(aliases)
        aliases = self._uncentred(aliases)
        # Undoing the centring must not let rounding error draw the constant into an alias.
        aliases[self._constant] *= np.abs(aliases[self._constant]) > _CANCELLED * sizes
        return np.vstack([aliases.T, np.flatnonzero(self._is_empty)[:, None] == np.arange(len(aliases))])

    def solution(self, strength: float, search: Search) -> tuple[Solution, bool]:
        solution, is_unique = super().solution(strength, search)
        is_exact = solution.deviance - self.least_deviance <= self.whole.rounding_floor
        return replace(solution, deviance=self.least_deviance) if is_exact else solution, is_unique
