"""The elastic net of any likelihood, whose deviance is -2 log likelihood and need not be convex.

The coefficients that are not penalised, such as those of a dispersion, maximise the likelihood at each λ.
"""

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from glimpy.numeric.design.matrix import SMALL, Design
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.likelihood.maximum import maximise
from glimpy.numeric.likelihood.newton import Descent, descend, positive_definite
from glimpy.numeric.likelihood.objective import Objective, spectrum
from glimpy.numeric.likelihood.parameters import Parameters
from glimpy.numeric.partitions.row_values import rowwise, start_of
from glimpy.numeric.penalties.elastic_net import Derivatives, EarlyEnd, ElasticNet, Minimum, Mixture, Search
from glimpy.numeric.penalties.penalty import Penalty
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_MOST_SCALE_ROUNDS = 50
"""The scale and the coefficients are estimated in turn, and usually settle in a few rounds."""
_SLOWEST_RATE = 0.95
"""The scale's rounds are extrapolated as a geometric series, whose ratio is taken to be at most this."""
_SCALE_SLACK = 10
"""The scale is only as accurate as the coefficients, so it is asked to settle within this many of their tolerances."""
_LEAST_INFORMATION = 1e-12
"""This much is added for each unit of weight. Otherwise the step of an estimate that is at an infinite limit would be
a ratio of rounding errors, and might be so long as to leave nothing of the others' steps once it is shortened."""
_AT_A_LIMIT = 1e-6
"""A free direction with less information than this for each unit of weight is on its way to an infinite estimate."""
_WAY_BACK = 0.75
"""At this share of the way back to its start, such an estimate is still extreme, but the likelihood is not flat."""


class Reweighable(Objective, Protocol):
    def reweighted(self, factors: Floats) -> Self:
        """With each unit's weight multiplied by its factor."""


class Penalisable(NamedTuple):
    """A likelihood that is to be penalised. The coefficients that may be penalised are in `blocks`, each of which has
    the columns of the `design`. Several blocks are the logits of categories against a reference.

    Where the likelihood is a GLM's with a scale, `scale_at` gives that from the working coefficients.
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


class _PenalisedObjective:
    """An `Objective` in the net's own coefficients, which `to_working` turns into the likelihood's, less `origin`."""

    def __init__(self, likelihood: Objective, to_working: Floats, penalty: Penalty, origin: Floats | float = 0.0):
        self.likelihood, self.to_working, self.penalty, self.origin = likelihood, to_working, penalty, origin
        self.size, self.rows, self.typical_weight = to_working.shape[1], likelihood.rows, likelihood.typical_weight

    @lazy
    def metric(self) -> Floats:
        return self.to_working.T @ self.likelihood.metric @ self.to_working

    def moves(self, step: Floats) -> Floats:
        return self.likelihood.moves(self.to_working @ step)

    def at(self, coefficients: Floats) -> "_Evaluation":
        return _Evaluation(self, coefficients)

    def proximal_step(
        self, coefficients: Floats, score: Floats, information: Floats, held: Bools | None = None
    ) -> tuple[Floats, float]:
        """Any `held` coefficients, which must be free of the penalty, stay where they are."""
        information = information + _LEAST_INFORMATION * self.metric
        if held is not None:
            score = np.where(held, 0, score)
            information = np.where(held | held[:, None], np.diag(self.metric.diagonal()), information)
        step = self.penalty.proximal_step(coefficients, score, information, convex=positive_definite)
        return (np.full(self.size, np.nan), math.nan) if step is None else (step.target - coefficients, step.decrement)


class _Evaluation:
    """The deviance includes the penalty. The derivatives leave it to the proximal step."""

    def __init__(self, objective: _PenalisedObjective, coefficients: Floats):
        self._to_working = objective.to_working
        self.unpenalised = objective.likelihood.at(objective.origin + self._to_working @ coefficients)
        self.deviance = self.unpenalised.deviance + objective.penalty.value(coefficients)

    @lazy
    def score(self) -> Floats:
        return self.unpenalised.score @ self._to_working

    @lazy
    def information(self) -> Floats:
        return self._to_working.T @ self.unpenalised.information @ self._to_working

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        return self.unpenalised.unit_scores()


class LikelihoodNet(ElasticNet):
    """Its own coefficients are the free working ones, and then the penalised ones that are kept.

    As in glmnet, the reference category has penalised coefficients too, and the logits are differences from those. So
    the fit does not depend on which category it is.
    """

    early_end = EarlyEnd(most=0.99, steps=4, least_gain=1e-4)

    def __init__(self, penalisable: Penalisable, mixture: Mixture):
        design, first = penalisable.design, penalisable.blocks[0]
        super().__init__(design, penalisable.weights, mixture, mixture.penalised[first])
        self.penalisable, self.units, self.is_small = (
            penalisable,
            penalisable.units,
            design.rows * max(design.width, 1) <= SMALL,
        )
        kept = self._kept_columns(design, mixture.penalised[first], mixture.groups[first], bool(self._constant.any()))
        working = penalisable.parameters.unchanged_columns()
        self._free = np.eye(penalisable.likelihood.size)[:, ~(mixture.penalised @ working > 0)]
        categories = [working[block[kept]].T for block in penalisable.blocks]
        if len(categories) > 1:
            categories.append(-np.sum(categories, axis=0))
        self._to_working = np.hstack([self._free, *categories])
        free_count, size = self._free.shape[1], self._to_working.shape[1]
        self.penalised = np.arange(size) >= free_count
        self.aliased = np.asarray(~(penalisable.parameters.to_own @ self._to_working).any(axis=1))

        groups = np.arange(size)
        if is_grouped := len(np.unique(mixture.groups)) < len(mixture.groups):
            # A term's columns in all the categories make one group.
            groups[free_count:] = free_count + np.tile(mixture.groups[first][kept], len(categories))
        group_sizes = np.bincount(groups)[groups] / (len(categories) if is_grouped else 1)
        scales = np.append(np.ones(free_count), np.tile(self.deviations[kept], len(categories)))
        self._unit_penalty = self._standard_penalty(groups, group_sizes, scales, 1.0)
        self.restart()

    @property
    def spreads(self) -> Floats:
        spreads = np.ones(len(self.aliased))
        spreads[self.penalisable.blocks] = self.deviations
        return spreads

    @lazy
    def _null_coefficients(self) -> Floats:
        estimates: Floats = np.zeros(self._free.shape[1])
        if len(estimates):
            objective = _PenalisedObjective(self.penalisable.likelihood, self._free, Penalty.of_ridge(estimates))
            estimates = maximise(objective, [start @ self._free for start in self.penalisable.starts]).coefficients
        return np.pad(estimates, (0, int(self.penalised.sum())))

    def _deviance(self, coefficients: Floats) -> float:
        return self.penalisable.likelihood.at(self._to_working @ coefficients).deviance

    def _derivatives(self, coefficients: Floats, wants_most_columns: bool = False) -> Derivatives:
        at = self._objective(0.0).at(coefficients)
        return Derivatives(at.unpenalised.deviance, at.score, lambda chosen: at.information[np.ix_(chosen, chosen)])

    def _scale_at(self, coefficients: Floats) -> float:
        return self.penalisable.scale_at(self._to_working @ coefficients)

    def _objective(self, strength: float) -> _PenalisedObjective:
        return _PenalisedObjective(self.penalisable.likelihood, self._to_working, self._penalty(strength))

    @lazy
    def _null_deviance(self) -> float:
        return self._deviance(self._null_coefficients)

    def explained(self, deviances: Floats) -> Floats:
        """A density has no saturated model, so it has Cox and Snell's R² instead."""
        gains = self._null_deviance - deviances
        return gains / self._null_deviance if self.penalisable.is_probability else -np.expm1(-gains / self.total_weight)

    def restart(self) -> None:
        self._last: Floats | None = None

    @lazy
    def _in_scale(self) -> Bools:
        """Which coefficients the scale depends on. Each is tried by a step that is small in the predictors."""
        lengths = np.sqrt(1 + self.penalisable.likelihood.metric.diagonal() @ self._free)
        moved = [self.penalisable.scale_at(step) for step in (self._free / lengths).T]
        return np.pad(np.array(moved, float) != self._scale_at(0.0 * self.penalised), (0, int(self.penalised.sum())))

    def minimum(self, strength: float, search: Search) -> Minimum:
        coefficients = self._null_coefficients if self._last is None else self._last
        control = Control(cycles=search.cycles, tolerance=search.tolerance, watch=search.watch)
        if self._in_scale.any():
            coefficients, cycles, is_settled = self._in_turn_with_scale(strength, coefficients, control)
        else:
            found = self._descend(self._objective(strength / self._scale_at(coefficients)), coefficients, control)
            coefficients, cycles, is_settled = found.coefficients, found.cycles, found.converged
        if is_settled:
            self._last = coefficients
        return Minimum(coefficients, self._deviance(coefficients), cycles, is_settled)

    def _in_turn_with_scale(self, strength: float, coefficients: Floats, control: Control) -> tuple[Floats, int, bool]:
        """The penalty is λ/φ. Each round finds the penalised estimates with φ held, and then the free ones with those
        held. A search in both together would have a saddle point as its answer wherever the terms explain much.

        Where the two depend on each other, as under censoring, the rounds converge linearly, so every second one is
        extrapolated by Aitken's method. It returns the coefficients, the cycles, and whether they converged."""
        cycles, change, free = 0, math.nan, np.eye(len(coefficients))[:, ~self.penalised]
        for place in range(_MOST_SCALE_ROUNDS):
            objective = self._objective(strength / (scale := self._scale_at(coefficients)))
            found = self._descend(objective, coefficients, control, self._in_scale)
            cycles += found.cycles
            if found.converged:
                found = descend(objective, found.coefficients, Control(tolerance=control.tolerance), free)
            before, change = change, math.log(self._scale_at(found.coefficients) / scale)
            if not found.converged or abs(change) <= _SCALE_SLACK * control.tolerance:
                return found.coefficients, cycles, found.converged
            rate = min(max(change / before, 0), _SLOWEST_RATE) if place % 2 else 0
            coefficients = found.coefficients + self._in_scale * (found.coefficients - coefficients) * rate / (1 - rate)
        return coefficients, cycles, False

    def _descend(
        self, objective: _PenalisedObjective, start: Floats, control: Control, held: Bools | None = None
    ) -> Descent:
        """A free estimate that was infinite at one λ, such as the negative binomial's k, may be finite at the next, but
        has no slope to lead it back. So it is drawn back, and if the likelihood there rises inwards it starts again."""
        stepper, free = (
            partial(objective.proximal_step, held=held),
            ~self.penalised if held is None else ~(self.penalised | held),
        )
        found = descend(objective, start, control, stepper=stepper)
        if not (found.converged and free.any()):
            return found
        metric = objective.metric[np.ix_(free, free)]
        values, vectors = spectrum(found.at.information[np.ix_(free, free)], metric)
        if not (flat := vectors[:, values < _AT_A_LIMIT]).size:
            return found
        back = found.coefficients.copy()
        back[free] += (
            _WAY_BACK * flat @ (flat.T @ metric @ (self.penalisable.starts[0] @ self._to_working - back)[free])
        )
        # Near a limit the log-likelihood is c exp(-|η|), which rises inwards just when it is convex.
        information = flat.T @ objective.at(back).information[np.ix_(free, free)] @ flat
        if not (np.isfinite(information).all() and np.linalg.eigvalsh(information)[0] < 0):
            return found
        again = descend(objective, back, control, stepper=stepper)
        return again if again.at.deviance < found.at.deviance else found

    def original(self, own: Floats) -> Floats:
        return self.penalisable.parameters.to_own @ (self._to_working @ own)

    def _null_space(self) -> Floats:
        empty = np.concatenate([block[self._is_empty] for block in self.penalisable.blocks])
        return np.vstack([self.penalisable.parameters.null_space, empty[:, None] == np.arange(len(self.aliased))])

    def solution(self, strength: float, search: Search) -> tuple[Solution, bool]:
        """The categories' own coefficients are dependent, but their differences, which are the logits, are not."""
        solution, is_unique = super().solution(strength, search)
        return self._with_any_limit(solution), is_unique or len(self.penalisable.blocks) > 1

    def _with_any_limit(self, solution: Solution) -> Solution:
        """The penalty keeps its own coefficients finite, but a free one may be infinite. That is found by maximising
        the likelihood in the free coefficients, with the others held where they are."""
        if self._last is None or not (solution.converged and self._free.size):
            return solution
        free, start = self._last[~self.penalised], self.penalisable.starts[0] @ self._free
        held = self._to_working @ (self._last * self.penalised)
        objective = _PenalisedObjective(self.penalisable.likelihood, self._free, Penalty.of_ridge(0 * free), held)
        if spectrum(objective.at(free).information, objective.metric)[0][0] > _AT_A_LIMIT:
            return solution
        parameters = copy(self.penalisable.parameters)
        parameters.to_own = parameters.to_own @ self._free
        found = parameters.solution(objective, maximise(objective, [free, start]), start, self.units)
        if found.limit is None:
            return solution
        coefficients = found.coefficients + self.penalisable.parameters.to_own @ held
        limit = replace(found.limit, df=solution.df + found.limit.df - found.df)
        return replace(solution, coefficients=coefficients, limit=limit)

    def _indicator(self, rows: Ints) -> Floats:
        def own_indicator(weights: Floats, chosen: Ints, start: int) -> Floats:
            return np.bincount(chosen - start, minlength=len(weights)).astype(float)

        indicator: Floats = rowwise(own_indicator, self.penalisable.weights, rows, start_of(self.penalisable.weights))
        return indicator

    def on_rows(self, rows: Ints) -> Self:
        """The other rows stay, with weight 0."""
        factors, penalisable = self._indicator(rows), self.penalisable
        penalisable = penalisable._replace(
            likelihood=penalisable.likelihood.reweighted(factors), weights=penalisable.weights * factors
        )
        return type(self)(penalisable, self.mixture)

    def left_out(self, everyone: Self, rows: Ints, path: Floats) -> tuple[Floats, float]:
        held = everyone.penalisable.likelihood.reweighted(self._indicator(rows))
        deviances = [held.at(working).deviance for working in self.penalisable.parameters.working(path.T).T]
        return np.array(deviances), float(everyone.penalisable.weights[rows].sum())
