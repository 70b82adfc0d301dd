"""The elastic net, with glmnet's objective:

    deviance / (2 Σw) + λ v Σ [ α |sβ| + (1 - α) (sβ)² / (2 r) ]

The sum is over the penalised columns, and s is a column's weighted standard deviation. v is the number of columns,
less the constant, over the number penalised. r is 1, except that for least squares it is the spread of the response.
For a group of k columns, |sβ| becomes √k ‖sβ‖.
"""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.penalties import columns
from glimpy.numeric.penalties.dense import Dense, is_better_dense
from glimpy.numeric.penalties.descent import NEAR_EDGE, Descent, Minimum, Penalty, Search
from glimpy.numeric.penalties.edges import FromInside
from glimpy.numeric.penalties.penalty import Sparsity
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError

FEWEST_STEPS = 5
_LEAST_PROBABILITY = 1e-5
"""As in cv.glmnet, so that one confident mistake does not outweigh all the other units."""
LEAST_ALPHA = 1e-3
"""No λ sets a ridge's estimates to 0, so its path starts where that of a net with this α would."""
_HEAVIEST = 1e200
"""A penalty that holds any estimate at 0, and does not overflow."""


class Mixture(NamedTuple):
    """α, and for each column whether it is penalised and the number of its group."""

    alpha: float
    penalised: Bools
    groups: Ints


class NoFiniteEstimate(FitError):
    """The `columns` that run off are free, so no λ would hold them."""

    def __init__(self, running: Bools, in_a_fold: bool = False):
        super().__init__("a term that is not penalised has no finite estimate")
        self.columns, self.in_a_fold = running, in_a_fold


class ElasticNet:
    """`problem` has the columns that are `kept`, centred where that helps. The others are held at 0: penalised ones
    that are constant, copies that a lasso cannot tell apart, and free ones that are aliased."""

    implies_a_constant: ClassVar[bool] = False

    def __init__(self, whole: Problem, mixture: Mixture):
        if is_better_dense(whole.design):
            whole = whole.on(Dense(whole.design.dense(), columns.constant_of(whole.design)))
        self.whole, self.mixture, self.alpha, design = whole, mixture, mixture.alpha, whole.design
        self.total = float(whole.weights.sum())
        means, spreads = columns.moments(design, whole.weights / self.total)
        self._constant, penalised = columns.constant_of(design), mixture.penalised
        self.has_constant = has_constant = self.implies_a_constant or bool(self._constant.any())
        design, self._shifts = columns.centred(design, means * has_constant)
        self.spreads = spreads
        self._is_empty = (means == 0) & (spreads == 0)
        self.kept = penalised & (spreads > 0)
        sizes = np.bincount(mixture.groups, self.kept)[mixture.groups]
        if self.alpha == 1:
            self.kept &= ~columns.copies(design, spreads, self.kept & (sizes == 1), has_constant)
        self._unpenalised = ~penalised
        self._null = self._plain_fit(design.keeping(~penalised))
        start = np.zeros(design.width)
        if self._null.limit:
            start[~penalised] = self._null.limit.unidentified
            raise NoFiniteEstimate(start > 0)
        start[~penalised], self.kept[~penalised] = self._null.coefficients, ~self._null.aliased
        self.problem = whole.on(design if self.kept.all() else design.keeping(self.kept))
        self.penalised, self._start = penalised[self.kept], start[self.kept]

        factor = self.total * np.sum(~self._constant) / max(penalised.sum(), 1) * self.penalised
        scales = np.where(spreads > 0, spreads, np.abs(means))[self.kept]
        self._ridge = factor * scales**2 / self._response_spread()
        self._sparsity = Sparsity(mixture.groups[self.kept], factor * np.sqrt(sizes[self.kept]), scales)
        self._turn: Floats | None = None
        if self.alpha == 0 and self.penalised.sum() > design.rows:
            self._turn_to_the_rows()
        self.restart()

    def _plain_fit(self, columns: Design) -> Solution:
        return optimum.fit(self.whole.on(columns), optimum.Control(tolerance=1e-11))

    def _turn_to_the_rows(self) -> None:
        """A ridge's standardised estimates lie in the span of the standardised rows, and its penalty is the same on any
        orthonormal basis of that. So it needs only as many columns as there are units."""
        _ = self.greatest_strength
        matrix, free, scales = self.problem.design.dense(), ~self.penalised, self._sparsity.scales[self.penalised]
        basis, triangle = np.linalg.qr((matrix[:, self.penalised] / scales).T)
        count, width = int(free.sum()), int(free.sum()) + len(triangle)
        self._turn = np.zeros((len(free), width))
        self._turn[free, :count], self._turn[self.penalised, count:] = np.eye(count), basis / scales[:, None]
        ridge, self.penalised = self._ridge[self.penalised][0] / scales[0] ** 2, np.arange(width) >= count
        self.problem = self.problem.on(Dense(np.hstack([matrix[:, free], triangle.T]), np.zeros(width, bool)))
        self._start, self._ridge = np.append(self._start[free], np.zeros(len(triangle))), ridge * self.penalised
        self._sparsity = Sparsity(np.arange(width), np.zeros(width), np.ones(width))

    def _response_spread(self) -> float:
        whole = self.whole
        if not whole.is_linear:
            return 1.0
        y, shares = whole.y - whole.offsets, whole.weights / self.total
        return math.sqrt((y - self.has_constant * (y @ shares)) ** 2 @ shares) or 1.0

    @lazy
    def greatest_strength(self) -> float:
        """The least λ at which every penalised estimate is 0; itself 0 if there is nothing for them to explain."""
        sums = self.problem.evaluate(self._start)
        pressures = self._sparsity.pressures(sums.score)[self.penalised]
        # A score is at most √(information × deviance), and a tiny share of that is its rounding.
        rounding = 1e-12 * math.sqrt(self.problem.typical_weight * abs(sums.deviance) / self.total)
        greatest = float(pressures.max(initial=0))
        is_nothing = greatest <= rounding or sums.deviance <= self.problem.rounding_floor
        return 0.0 if is_nothing else greatest / max(self.alpha, LEAST_ALPHA)

    @lazy
    def null_deviance(self) -> float:
        """That of the constant alone."""
        if np.array_equal(self._unpenalised, self._constant):
            return self._null.deviance
        return self._plain_fit(self.whole.design.keeping(self._constant)).deviance

    @property
    def least_deviance(self) -> float:
        """What the deviance that is reported has beyond that of `problem`."""
        return 0.0

    @property
    def is_small(self) -> bool:
        return self.problem.design.is_small

    @property
    def has_few_rows(self) -> bool:
        """Fewer than its columns, not counting the constant."""
        return bool(self.whole.design.rows < np.sum(~self._constant))

    def explained(self, deviances: Floats) -> Floats:
        """The shares of the null deviance, from deviances of `problem`."""
        return 1 - deviances / self.null_deviance

    def on_rows(self, rows: Ints) -> Self:
        return type(self)(self.whole.take(rows), self.mixture)

    def is_level(self, explained: Floats) -> bool:
        """glmnet's rules for ending a path, from the shares of the null deviance that are explained."""
        family = self.whole.family.name
        if explained[-1] > 0.999:
            return True
        if family == "Poisson":
            return bool(explained[-1] - explained[-FEWEST_STEPS] < 1e-4 * explained[-1])
        return bool(explained[-1] - explained[-2] < 1e-5 * (explained[-1] if family == "Normal" else 1))

    def left_out(self, everyone: Self, rows: Ints, path: Floats) -> tuple[Floats, float]:
        """The deviance of some rows that it lacks, at each row of coefficients; and their total weight.

        It is infinite where a prediction is no valid mean.
        """
        held, low, high = everyone.whole.take(rows), -np.inf, np.inf
        if held.family.has_trials:
            low, high = np.sort(held.link.predictor(np.array([_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY])))
        return np.array([held.deviance(np.clip(held.eta(row), low, high)) for row in path]), float(held.weights.sum())

    def _penalty(self, strength: float) -> Penalty:
        ridge = np.minimum(strength * (1 - self.alpha) * self._ridge, _HEAVIEST)
        thresholds = np.minimum(strength * self.alpha * self._sparsity.thresholds, _HEAVIEST)
        return Penalty(lambda some: Quadratic(np.diag(ridge[some])), self._sparsity._replace(thresholds=thresholds))

    def restart(self) -> None:
        """The next minimum is sought from the fit of the free columns, as the first is."""
        self._descent: Descent | None = None
        self._inside: FromInside | None = None

    def minimum(self, strength: float, search: Search) -> Minimum:
        """It starts from the last that was found. The coefficients are those of `problem`."""
        if not self.penalised.any():
            return Minimum(self._start, self._null.deviance, self._null.cycles, self._null.converged)
        penalty = self._penalty(strength)
        if self._inside is None:
            self._descent = self._descent or Descent(self.problem, self._start)
            found = self._descent.minimum(penalty, search)
            if not self.problem.is_constrained or (found.converged and not len(self._edge_rows(found.coefficients))):
                return found
            self._inside = FromInside(self.problem, ~self.penalised)
        return self._inside.minimum(penalty, search)

    def _edge_rows(self, coefficients: Floats) -> Ints:
        problem = self.problem
        if not problem.is_constrained:
            return np.zeros(0, np.intp)
        eta = problem.eta(coefficients)
        near = [rows & ((end.eta - eta) * end.side < NEAR_EDGE * problem.unit) for end, rows in problem.edges]
        return np.flatnonzero(np.any(near, axis=0))

    def _uncentred(self, centred: Floats) -> Floats:
        centred[self._constant] -= self._shifts @ centred
        return centred

    def original(self, working: Floats) -> Floats:
        """Coefficients of `problem`, along the first axis, as those of the whole design."""
        coefficients = np.zeros((len(self.kept), *working.shape[1:]))
        coefficients[self.kept] = working if self._turn is None else self._turn @ working
        return self._uncentred(coefficients)

    def _null_space(self) -> Floats:
        """The penalty settles everything but free columns that are aliased, and columns that no unit has."""
        aliased: Floats = np.zeros((len(self.kept), len(self._null.null_space)))
        aliased[self._unpenalised] = self._null.null_space.T
        sizes = np.abs(self._shifts) @ np.abs(aliased)
        aliased = self._uncentred(aliased)
        aliased[self._constant] *= np.abs(aliased[self._constant]) > 1e-10 * sizes
        empty = np.flatnonzero(self._is_empty & ~self._unpenalised)
        return np.vstack([aliased.T, empty[:, None] == np.arange(len(self.kept))])

    def solution(self, strength: float, search: Search) -> tuple[Solution, bool]:
        """With whether it is sure to be the only one.

        The root is that of the penalised information of the estimates that are not 0, which gives the leverages. Their
        sum is the effective number of parameters: for a lasso, the rank of the columns in use.
        """
        problem, found, penalty = self.problem, self.minimum(strength, search), self._penalty(strength)
        coefficients, sparsity = found.coefficients, penalty.sparsity
        is_used = (sparsity.lengths(coefficients) > 0) | (sparsity.thresholds == 0)
        # Where most columns are in use, one pass gives their information along with the score of all.
        sums = problem.evaluate(coefficients, "expected" if 2 * is_used.sum() > len(is_used) else None)
        # A column that is 0, but on the point of entering, might share the work of those in use.
        is_tied = is_used | (sparsity.pressures(sums.score) > 1 - 1e-7)
        tied, used = np.flatnonzero(is_tied), np.flatnonzero(is_used[is_tied])
        bent = Quadratic(penalty.quadratic(tied).matrix + sparsity.take(tied).curvature(coefficients[tied]))
        if len(edge_rows := self._edge_rows(coefficients)):
            weights = problem.curvature("expected", problem.means(coefficients))
            weights[edge_rows] = problem.typical_weight
            gram: Gram | None = problem.design.keeping(is_tied).gram(weights)
        elif sums.gram:
            gram = sums.gram._replace(matrix=sums.gram.matrix[np.ix_(tied, tied)])
        else:
            gram = problem.on(problem.design.keeping(is_tied)).evaluate(coefficients[tied], "expected").gram
        assert gram is not None
        information = bent.stiffened(gram).matrix
        own = columns.root_of_inverse(information[used][:, used])
        rank = own.shape[1] if len(used) == len(tied) else columns.root_of_inverse(information).shape[1]
        root = np.zeros((len(coefficients), own.shape[1]))
        root[is_used] = own
        df = problem.design.rows - bent.effective_parameters(root[tied])
        solution = Solution(
            coefficients=self.original(coefficients),
            root=self.original(root),
            level_variances=np.zeros(0),
            aliased=~self.kept,
            null_space=self._null_space(),
            deviance=max(sums.deviance, 0.0) + self.least_deviance,
            df=round(df) if abs(df - round(df)) < 1e-9 else df,
            cycles=found.cycles,
            converged=found.converged,
            edge_rows=edge_rows,
        )
        if solution.deviance - self.least_deviance <= self.whole.rounding_floor:
            solution = replace(solution, deviance=self.least_deviance)
        return solution, rank == len(tied)
