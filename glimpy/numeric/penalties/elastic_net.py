"""The elastic net (Zou and Hastie, 2005) of any deviance, with glmnet's objective (Friedman and others, 2010):

    deviance / (2 Σw) + λ v Σ [ α |sβ| + (1 - α) (sβ)² / (2 r) ]

λ is called the *strength*. The sum is over the penalised columns, and s is a column's weighted standard deviation. v is
the number of columns, less the constant, over the number penalised. r is 1, except that for least squares it is the
standard deviation of the response. For a group of k columns, |sβ| becomes √k ‖sβ‖.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.optimum import MOST_CYCLES
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.likelihood.newton import positive_definite
from glimpy.numeric.penalties import columns
from glimpy.numeric.penalties.batch.paths import Batch
from glimpy.numeric.penalties.lasso import ABOUT_TO_ENTER
from glimpy.numeric.penalties.penalty import DAMPING, TINY, Penalty
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError

_LEAST_ALPHA = 1e-3
"""No λ sets a ridge's estimates to 0, so its path starts where that of a net with this α would, as in glmnet."""
_DEPENDENT = 1e-11
"""An eigenvalue of the information, scaled to a unit diagonal, is only rounding error below this."""
_WHOLE_DF = 1e-9
"""Degrees of freedom this near a whole number differ from it only by rounding."""


class Mixture(NamedTuple):
    """α, and for each column whether it is penalised and the number of its group."""

    alpha: float
    penalised: Bools
    groups: Ints


class Search(NamedTuple):
    """How a minimum is sought: to a relative `tolerance`, with each cycle's deviance told to `watch`."""

    tolerance: float
    cycles: int = MOST_CYCLES
    watch: Callable[[int, float], None] = lambda cycle, deviance: None
    damping: float = DAMPING


class Minimum(NamedTuple):
    """The deviance is without the penalty."""

    coefficients: Floats
    deviance: float
    cycles: int
    converged: bool


class Derivatives(NamedTuple):
    """Those of the deviance without the penalty. `information` gives that of some chosen columns."""

    deviance: float
    score: Floats
    information: Callable[[Bools], Floats]


class EarlyEnd(NamedTuple):
    """glmnet's rule for ending a path: more than `most` of the null deviance is explained, or the last `steps` values
    of λ added less than `least_gain` to that share. The gain may be relative to the share."""

    most: float
    steps: int
    least_gain: float
    is_relative: bool = True

    def is_reached(self, explained: Floats) -> bool:
        last, gain = explained[-1], explained[-1] - explained[-1 - self.steps]
        return bool(last > self.most or gain < self.least_gain * (last if self.is_relative else 1))


class NoFiniteEstimate(FitError):
    """The `columns` whose estimates are infinite are not penalised, so no λ would hold them."""

    def __init__(self, running: Bools, in_a_fold: bool = False):
        super().__init__("a term that is not penalised has no finite estimate")
        self.columns, self.in_a_fold = running, in_a_fold


def _root_of_inverse(information: Floats) -> Floats:
    """The root of a generalised inverse, which has as many columns as the information has rank."""
    scales = np.sqrt(np.maximum(np.diag(information), TINY))
    values, vectors = np.linalg.eigh(information / np.outer(scales, scales))
    return np.asarray(vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT]) / scales[:, None])


class ElasticNet(ABC):
    """This class knows the penalty, and a subclass knows the deviance and how to minimise the two together.

    A subclass chooses the net's *own* coefficients, and sets these attributes in terms of them: which are `penalised`;
    the `_unit_penalty`, which is the lasso's and the ridge's at λ = 1; and the `_null_coefficients`, which are the
    estimates when every penalised one is 0. `least_deviance` is what a reported deviance has beyond the net's own.
    """

    penalised: Bools
    _unit_penalty: Penalty
    _null_coefficients: Floats
    aliased: Bools
    is_small: bool
    units: int
    early_end: EarlyEnd
    least_deviance = 0.0

    def __init__(self, design: Design, weights: Floats, mixture: Mixture, is_penalised: Bools):
        """Standardises the columns of the `design`, for each of which `is_penalised` has an entry."""
        self.mixture, self.total_weight, self._constant = mixture, float(weights.sum()), columns.constant_of(design)
        self._means, self.deviations = columns.moments(design, weights)
        self._is_empty = is_penalised & (self._means == 0) & (self.deviations == 0)
        variates = int(np.sum(~self._constant))
        self.has_few_rows = design.rows < variates
        self._penalty_factor = self.total_weight * variates / max(is_penalised.sum(), 1)

    @property
    def spreads(self) -> Floats:
        """The standard deviation of the column of each of the model's coefficients."""
        return self.deviations

    def _kept_columns(self, design: Design, is_penalised: Bools, groups: Ints, has_constant: bool) -> Bools:
        """The penalised columns that are not held at 0, as are constant ones, and copies of others under a lasso."""
        kept = is_penalised & (self.deviations > 0)
        if self.mixture.alpha < 1:
            return kept
        is_alone = np.bincount(groups, kept)[groups] == 1
        return kept & ~columns.copies(design, self.deviations, kept & is_alone, has_constant)

    def _standard_penalty(self, groups: Ints, group_sizes: Floats, scales: Floats, response_scale: float) -> Penalty:
        """The penalty of the module's formula at λ = 1, times 2 Σw so that it is on the scale of the deviance."""
        factors = self._penalty_factor * self.penalised
        return Penalty(groups, factors * np.sqrt(group_sizes), scales, factors * scales**2 / response_scale)

    def _penalty(self, strength: float) -> Penalty:
        return self._unit_penalty.times(strength * self.mixture.alpha, strength * (1 - self.mixture.alpha))

    def _scale_at(self, coefficients: Floats) -> float:
        """Any scale that divides the deviance. It divides λ too, so that λ means what it does in a GLM."""
        return 1.0

    def _is_only_rounding(self, strength: float, null_deviance: float) -> bool:
        """Whether so small a greatest λ shows that the penalised columns have nothing to explain."""
        return False

    @lazy
    def lambda_max(self) -> float:
        """The least λ at which every penalised estimate is 0. It is 0 if there is nothing for them to explain."""
        deviance, score, _ = self._derivatives(self._null_coefficients)
        ratios = self._unit_penalty.kkt_ratios(score)[self.penalised]
        greatest = float(ratios.max(initial=0)) * self._scale_at(self._null_coefficients)
        return 0.0 if self._is_only_rounding(greatest, deviance) else greatest / max(self.mixture.alpha, _LEAST_ALPHA)

    def solution(self, strength: float, search: Search) -> tuple[Solution, bool]:
        """The fit at one λ, and whether it is sure to be the only one.

        Its root is that of (H + S)⁻¹ over the active set, where H is the information and S the penalty's curvature.
        The effective number of parameters is tr (H + S)⁻¹H: for a lasso, the rank of the active set (Tibshirani and
        Taylor, 2012).
        """
        coefficients, _, cycles, converged = self.minimum(strength, search)
        penalty = self._penalty(strength / self._scale_at(coefficients))
        is_active = penalty.is_active(coefficients)
        derivatives = self._derivatives(coefficients, wants_most_columns=2 * is_active.sum() > len(is_active))
        # The equicorrelation set adds the columns that are about to enter, which might share the work of any that have.
        is_about_to_enter = penalty.kkt_ratios(derivatives.score) > ABOUT_TO_ENTER
        is_tied = is_active | (is_about_to_enter & is_active[self.penalised].any())
        tied, active = np.flatnonzero(is_tied), np.ix_(is_active[is_tied], is_active[is_tied])
        curvature = penalty.take(tied).curvature(coefficients[tied])
        information = derivatives.information(is_tied) + curvature
        root = _root_of_inverse(positive_definite(information[active]))
        rank = (root if len(root) == len(tied) else _root_of_inverse(information)).shape[1]
        df = self.units - root.shape[1] + float(np.sum(root * (curvature[active] @ root)))
        whole_root = np.zeros((len(coefficients), root.shape[1]))
        whole_root[is_active] = root
        solution = Solution(
            coefficients=self.original(coefficients),
            root=self.original(whole_root),
            level_variances=np.zeros(0),
            aliased=self.aliased,
            null_space=self._null_space(),
            deviance=derivatives.deviance + self.least_deviance,
            df=round(df) if abs(df - round(df)) < _WHOLE_DF else df,
            cycles=cycles,
            converged=converged,
            edge_rows=self._edge_rows(coefficients),
        )
        return solution, rank == len(tied)

    def _edge_rows(self, coefficients: Floats) -> Ints:
        """The rows whose means are on the boundary of the valid ones."""
        return np.zeros(0, np.intp)

    def batch(self, folds: Ints, left_out: range) -> Batch | None:
        """This net, and then the training set that lacks each of some folds; or None if they must be fitted singly."""
        return None

    def fold_weights(self, folds: Ints) -> Floats:
        """The weight that `left_out` gives for each fold. Only a net that has a `batch` is asked."""
        raise NotImplementedError

    @abstractmethod
    def _derivatives(self, coefficients: Floats, wants_most_columns: bool = False) -> Derivatives:
        """`wants_most_columns` says that it would pay to find the whole information along with the score."""

    @abstractmethod
    def _null_space(self) -> Floats:
        """That of the model's coefficients: from aliased columns with no penalty, and columns that are always 0."""

    @abstractmethod
    def minimum(self, strength: float, search: Search) -> Minimum:
        """It has a warm start from the last minimum, and is in the net's own coefficients."""

    @abstractmethod
    def restart(self) -> None:
        """Makes the next search start from the null coefficients."""

    @abstractmethod
    def original(self, own: Floats) -> Floats:
        """Turns the net's own coefficients, along the first axis, into the model's."""

    @abstractmethod
    def explained(self, deviances: Floats) -> Floats:
        """The shares of the null deviance that fits with these deviances explain."""

    @abstractmethod
    def on_rows(self, rows: Ints) -> Self:
        """The net of a training set, standardised afresh."""

    @abstractmethod
    def left_out(self, everyone: Self, rows: Ints, path: Floats) -> tuple[Floats, float]:
        """The deviance of some rows that this net lacks, at each row of the model's coefficients; and their weight."""
