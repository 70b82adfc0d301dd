"""The elastic net of Cox's partial likelihood (Simon and others, 2011), by the GLM's descent."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.likelihood.maximum import maximise
from glimpy.numeric.likelihood.parameters import Parameters, independent
from glimpy.numeric.penalties.batch.cox import CoxLoss
from glimpy.numeric.penalties.batch.losses import Loss
from glimpy.numeric.penalties.elastic_net import EarlyEnd, Mixture
from glimpy.numeric.penalties.glm_net import NULL_CONTROL, GlmNet
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation, PartialLikelihood
from glimpy.numeric.survival.risk_sets import RiskSets

_EARLY_END = EarlyEnd(0.99, 4, 1e-3)
"""This is glmnet's rule for Cox's model."""


@dataclass(frozen=True, eq=False)
class CoxProblem(Problem):
    """Its deviance is -2 log partial likelihood, less the `saturated` value. It judges its rounding errors as the
    Poisson GLM in which `y` counts each unit's events."""

    sets: RiskSets = field(kw_only=True)
    efron: bool = field(kw_only=True)

    def take(self, rows: Ints) -> "CoxProblem":
        if not self.y[rows].any():
            raise FitError("one fold has all the events, so the others cannot be fitted", "Give lambda or other folds.")
        design, weight, offset = self.design.take(rows), self.weights[rows], self.offsets[rows]
        return replace(self, design=design, y=self.y[rows], weight=weight, offset=offset, sets=self.sets.take(rows))

    def likelihood_of(self, design: Design) -> PartialLikelihood:
        """The `design` has a row for each unit of the risk sets."""
        return PartialLikelihood(design, self.sets, self.weights, self.offsets, self.efron)

    @lazy
    def _likelihood(self) -> PartialLikelihood:
        return self.likelihood_of(self.design.take(self.sets.units))

    @lazy
    def _without_columns(self) -> PartialLikelihood:
        return self.likelihood_of(Design([], len(self.sets.units)))

    @lazy
    def saturated(self) -> float:
        """The least -2 log partial likelihood, at which those who die at one time share all the risk equally."""
        data = self._without_columns
        dying = data.by_time(data.weights[data.sets.deaths])[data.death_times]
        return 2 * float(data.turn_weights @ np.log(dying * (1 - data.left_out)))

    def deviance(self, eta: Floats) -> float:
        return CoxEvaluation(self._without_columns, eta[self.sets.units]).deviance - self.saturated

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        at = self._likelihood.at(coefficients)
        gram = Gram(at.information, np.zeros((0, self.design.width)), np.zeros(0)) if curvature else None
        return Sums(at.deviance - self.saturated if np.isfinite(at.score).all() else np.inf, at.score, gram)

    def noise(self, deviance: float) -> float:
        return super().noise(abs(deviance) + abs(self.saturated))


class CoxNet(GlmNet):
    """The baseline hazard does the work of a constant."""

    whole: CoxProblem
    implies_a_constant = True

    def __init__(self, whole: CoxProblem, mixture: Mixture):
        super().__init__(whole, mixture)
        self.least_deviance, self.early_end = whole.saturated, _EARLY_END

    def _plain_fit(self, whole: Problem) -> Solution:
        assert isinstance(whole, CoxProblem)
        columns, sets, parameters = whole.design, whole.sets, Parameters(whole.design.width)
        groups = Part(sets.groups, Cells.every(int(sets.groups.max()) + 1))
        within = independent(Design(columns.take(sets.units).parts, len(sets.units), groups))
        parameters.add(within, np.arange(columns.width))
        likelihood, start = whole.likelihood_of(within.design), np.zeros(within.design.width)
        solution = parameters.solution(likelihood, maximise(likelihood, [start], NULL_CONTROL), start, columns.rows)
        return replace(solution, deviance=solution.deviance - whole.saturated)

    def _loss(self, problem: Problem, weights: Floats) -> Loss | None:
        whole = self.whole
        return CoxLoss.of(whole.sets, whole.efron, whole.weights, whole.offsets, weights)

    def fold_weights(self, folds: Ints) -> Floats:
        return np.asarray(np.bincount(folds, self.whole.weights * self.whole.y), float)

    def left_out(self, everyone: Self, rows: Ints, path: Floats) -> tuple[Floats, float]:
        """What the rows add to the deviance of the rest (Verweij and van Houwelingen, 1993), and their events."""
        whole = everyone.whole
        added = [whole.deviance(whole.eta(row)) - self.whole.deviance(self.whole.eta(row)) for row in path]
        return np.array(added), float(whole.weights[rows] @ whole.y[rows])
