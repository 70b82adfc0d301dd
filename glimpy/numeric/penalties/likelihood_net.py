"""The elastic net of any likelihood, with the objective of elastic_net.py and -2 log likelihood for the deviance.

The coefficients that are not penalised, such as those of a dispersion, are at their likeliest for each λ.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, Self

import numpy as np

from glimpy.numeric.design.matrix import SMALL, Design
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.likelihood.newton import descend, positive_definite
from glimpy.numeric.likelihood.objective import Evaluation, Objective
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.likelihood.peaks import highest_peak
from glimpy.numeric.partitions.row_values import rowwise, start_of
from glimpy.numeric.penalties import columns
from glimpy.numeric.penalties.descent import DAMPING, Minimum, Search
from glimpy.numeric.penalties.glm_net import FEWEST_STEPS, LEAST_ALPHA, Mixture
from glimpy.numeric.penalties.penalty import Sparsity
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_MOST_SCALE_ROUNDS = 50


class Reweighable(Objective, Protocol):
    def reweighted(self, factors: Floats) -> Self:
        """With each unit's weight multiplied by its factor."""


class Posed(NamedTuple):
    """The penalised coefficients are in `blocks`, each of which has the columns of the `design` in turn; `weights`
    are those of its rows. Several blocks are the logits of categories against a reference.

    Where the likelihood is a GLM's with a scale, `scale_at` gives that from the working coefficients. The penalty is
    divided by it, so that λ means what it does beside the GLM's deviance.
    """

    likelihood: Reweighable
    parameters: Parameters
    starts: list[Floats]
    design: Design
    blocks: list[Ints]
    weights: Floats
    units: int
    is_probability: bool
    scale_at: Callable[[Floats], float] = lambda coefficients: 1.0


class _Penalised:
    """An `Objective` in the net's own coefficients, from which `to_working` gives the likelihood's."""

    def __init__(self, likelihood: Objective, to_working: Floats, ridge: Floats, sparsity: Sparsity):
        self.likelihood, self.to_working, self.ridge, self.sparsity = likelihood, to_working, ridge, sparsity
        self.size, self.rows, self.typical_weight = len(ridge), likelihood.rows, likelihood.typical_weight

    @property
    def metric(self) -> Floats:
        return self.to_working.T @ self.likelihood.metric @ self.to_working

    def moves(self, step: Floats) -> Floats:
        return self.likelihood.moves(self.to_working @ step)

    def at(self, coefficients: Floats) -> Evaluation:
        return _PenalisedEvaluation(self, coefficients)

    def proximal_step(self, coefficients: Floats, score: Floats, information: Floats) -> tuple[Floats, float]:
        """To the least of the lasso's penalty plus the quadratic approximation; and the fall that it promises."""
        information = positive_definite(information)
        information = information + np.diag(DAMPING * information.diagonal() + 1e-290)
        target = self.sparsity.minimum(information, score, coefficients)
        step = np.full(self.size, np.nan) if target is None else target - coefficients
        return step, float(step @ information @ step)


class _PenalisedEvaluation:
    """The score and the information are without the lasso's part, which has no derivatives."""

    def __init__(self, objective: _Penalised, coefficients: Floats):
        self._objective, self._coefficients = objective, coefficients
        self.unpenalised = objective.likelihood.at(objective.to_working @ coefficients)
        penalty = objective.ridge @ coefficients**2 + objective.sparsity.value(coefficients)
        self.deviance = self.unpenalised.deviance + float(penalty)

    @lazy
    def score(self) -> Floats:
        return self.unpenalised.score @ self._objective.to_working - self._objective.ridge * self._coefficients

    @lazy
    def information(self) -> Floats:
        to_working = self._objective.to_working
        return to_working.T @ self.unpenalised.information @ to_working + np.diag(self._objective.ridge)

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        return self.unpenalised.unit_scores()


class LikelihoodNet:
    """Its coefficients are the free working ones, and then the penalised ones whose columns vary.

    As in glmnet, the reference category has penalised coefficients too, and the logits are differences from those. So
    the fit does not depend on which category it is.
    """

    least_deviance = 0.0

    def __init__(self, posed: Posed, mixture: Mixture):
        self.posed, self.mixture, parameters, first = posed, mixture, posed.parameters, posed.blocks[0]
        self.total = float(posed.weights.sum())
        means, spreads = columns.moments(posed.design, posed.weights / self.total)
        is_empty = mixture.penalised[first] & (means == 0) & (spreads == 0)
        self._empty = np.concatenate([block[is_empty] for block in posed.blocks])
        self.spreads: Floats = np.ones(len(mixture.penalised))
        for block in posed.blocks:
            self.spreads[block] = spreads
        own, working = mixture.penalised[first] & (spreads > 0), parameters.unchanged_columns()
        free = np.eye(posed.likelihood.size)[:, ~(mixture.penalised @ working > 0)]
        copies = [working[block[own]].T for block in posed.blocks]
        copies += [-np.sum(copies, axis=0)] * (len(copies) > 1)
        self._free, self._to_working = free, np.hstack([free, *copies])
        self.penalised: Bools = np.arange(self._to_working.shape[1]) >= free.shape[1]

        def laid_out(of_free: Floats | float, of_columns: Floats) -> Floats:
            return np.concatenate([np.zeros(free.shape[1]) + of_free, np.tile(of_columns[own], len(copies))])

        is_grouped = len(np.unique(mixture.groups)) < len(mixture.groups)
        numbers = laid_out(-1.0 - np.arange(free.shape[1]), 1.0 * mixture.groups[first])
        groups = np.unique(numbers, return_inverse=True)[1] if is_grouped else np.arange(len(numbers))
        variates = np.sum(~columns.constant_of(posed.design))
        factor = self.total * variates / max(mixture.penalised[first].sum(), 1) * self.penalised
        scales, sizes = laid_out(1.0, spreads), np.bincount(groups)[groups] / (len(copies) if is_grouped else 1)
        self._ridge, self._sparsity = factor * scales**2, Sparsity(groups, factor * np.sqrt(sizes), scales)
        self.has_few_rows, self.is_small = (
            bool(posed.design.rows < variates),
            posed.design.rows * max(posed.design.width, 1) <= SMALL,
        )
        self.restart()

    @lazy
    def _null(self) -> Floats:
        """Its coefficients where all that are penalised are 0."""
        nothing, count = np.zeros(self._free.shape[1]), int(self.penalised.sum())
        without = _Penalised(
            self.posed.likelihood, self._free, nothing, Sparsity(0 * nothing.astype(np.intp), nothing, nothing + 1)
        )
        starts = [start @ self._free for start in self.posed.starts]
        return np.pad(highest_peak(without, starts).coefficients if len(nothing) else nothing, (0, count))

    @lazy
    def null_deviance(self) -> float:
        return self.posed.likelihood.at(self._to_working @ self._null).deviance

    @lazy
    def greatest_strength(self) -> float:
        working = self._to_working @ self._null
        pressures = self._sparsity.pressures(self.posed.likelihood.at(working).score @ self._to_working)
        greatest = float(pressures[self.penalised].max(initial=0)) * self.posed.scale_at(working)
        return greatest / max(self.mixture.alpha, LEAST_ALPHA)

    def explained(self, deviances: Floats) -> Floats:
        """The share of the null deviance; or for a density, which has no saturated model, Cox and Snell's R²."""
        gains = self.null_deviance - deviances
        return gains / self.null_deviance if self.posed.is_probability else -np.expm1(-gains / self.total)

    def is_level(self, explained: Floats) -> bool:
        return bool(explained[-1] > 0.99 or explained[-1] - explained[-FEWEST_STEPS] < 1e-4 * explained[-1])

    def restart(self) -> None:
        self._last: Floats | None = None

    def _objective(self, strength: float) -> _Penalised:
        alpha, sparsity = self.mixture.alpha, self._sparsity
        sparsity = sparsity._replace(thresholds=strength * alpha * sparsity.thresholds)
        return _Penalised(self.posed.likelihood, self._to_working, strength * (1 - alpha) * self._ridge, sparsity)

    def minimum(self, strength: float, search: Search) -> Minimum:
        """It starts from the last that converged."""
        coefficients, cycles = self._null if self._last is None else self._last, 0
        control, scale = Control(cycles=search.cycles, tolerance=search.tolerance, watch=search.watch), math.nan
        for _ in range(_MOST_SCALE_ROUNDS):
            before, scale = scale, self.posed.scale_at(self._to_working @ coefficients)
            if is_settled := math.isclose(scale, before, rel_tol=10 * search.tolerance):
                break
            objective = self._objective(strength / scale)
            found = descend(objective, coefficients, control, stepper=objective.proximal_step)
            coefficients, cycles = found.coefficients, cycles + found.cycles
            if not found.converged:
                break
        self._last = coefficients if is_settled else self._last
        deviance = self.posed.likelihood.at(self._to_working @ coefficients).deviance
        return Minimum(coefficients, deviance, cycles, is_settled)

    def original(self, coefficients: Floats, /) -> Floats:
        """As the model's own, along the first axis."""
        return self.posed.parameters.to_own @ (self._to_working @ coefficients)

    def _share_of(self, rows: Ints) -> Floats:
        weights = self.posed.weights
        counts: Floats = rowwise(
            lambda own, chosen, start: np.bincount(chosen - start, minlength=len(own)).astype(float),
            weights,
            rows,
            start_of(weights),
        )
        return counts

    def on_rows(self, rows: Ints) -> "LikelihoodNet":
        factors, posed = self._share_of(rows), self.posed
        posed = posed._replace(likelihood=posed.likelihood.reweighted(factors), weights=posed.weights * factors)
        return LikelihoodNet(posed, self.mixture)

    def left_out(self, everyone: "LikelihoodNet", rows: Ints, path: Floats) -> tuple[Floats, float]:
        held, working = (
            everyone.posed.likelihood.reweighted(self._share_of(rows)),
            self.posed.parameters.working(path.T),
        )
        return np.array([held.at(own).deviance for own in working.T]), float(everyone.posed.weights[rows].sum())

    def solution(self, strength: float, search: Search) -> tuple[Solution, bool]:
        """With whether it is sure to be the only one. The effective number of parameters is tr (H + S)⁻¹H over the
        coefficients that are not 0, where S is the curvature of the penalty."""
        found, parameters = self.minimum(strength, search), self.posed.parameters
        coefficients = found.coefficients
        objective = self._objective(strength / self.posed.scale_at(self._to_working @ coefficients))
        sparsity = objective.sparsity
        used = np.flatnonzero((sparsity.lengths(coefficients) > 0) | (sparsity.thresholds == 0))
        bend = sparsity.take(used).curvature(coefficients[used])
        information = positive_definite(objective.at(coefficients).information[np.ix_(used, used)]) + bend
        root = columns.root_of_inverse(information)
        effective = root.shape[1] - float(np.sum(root * ((np.diag(objective.ridge[used]) + bend) @ root)))
        own, df = parameters.to_own @ self._to_working, self.posed.units - effective
        solution = Solution(
            coefficients=self.original(coefficients),
            root=own[:, used] @ root,
            level_variances=np.zeros(0),
            aliased=np.asarray(~own.any(axis=1)),
            null_space=np.vstack([parameters.null_space, self._empty[:, None] == np.arange(len(own))]),
            deviance=found.deviance,
            df=round(df) if abs(df - round(df)) < 1e-9 else df,
            cycles=found.cycles,
            converged=found.converged,
        )
        return solution, len(self.posed.blocks) > 1 or root.shape[1] == len(used)
