"""The elastic net of Cox's partial likelihood."""

from dataclasses import dataclass, field, replace

import numpy as np

from glimpy.numeric.design.information import Gram
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Cells, Part
from glimpy.numeric.design.passes import Sums
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Curvature, Problem
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.likelihood.parameters import Parameters, independent
from glimpy.numeric.likelihood.peaks import highest_peak
from glimpy.numeric.penalties.glm_net import FEWEST_STEPS, ElasticNet
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.survival.partial_likelihood import CoxEvaluation, PartialLikelihood
from glimpy.numeric.survival.risk_sets import RiskSets


class Lifetimes:
    """`entries` are the times of late entry, if there are any."""

    def __init__(self, times: Floats, is_event: Bools, entries: Floats | None, strata: Ints, efron: bool):
        if not is_event.any():
            raise FitError("one fold has all the events, so the others cannot be fitted", "Give lambda or other folds.")
        self._times, self._is_event, self._entries, self._strata, self.efron = times, is_event, entries, strata, efron
        self.sets = RiskSets(times, is_event, entries, strata)

    def take(self, rows: Ints) -> "Lifetimes":
        entries = None if self._entries is None else self._entries[rows]
        return Lifetimes(self._times[rows], self._is_event[rows], entries, self._strata[rows], self.efron)


@dataclass(frozen=True, eq=False)
class CoxProblem(Problem):
    """It takes the sizes of its roundings from the Poisson problem in which `y` counts each unit's events. Its deviance
    is -2 log partial likelihood, less the `saturated` value."""

    lifetimes: Lifetimes = field(kw_only=True)

    def take(self, rows: Ints) -> "CoxProblem":
        weight, offset = self.weights[rows], self.offsets[rows]
        design, lifetimes = self.design.take(rows), self.lifetimes.take(rows)
        return replace(self, design=design, y=self.y[rows], weight=weight, offset=offset, lifetimes=lifetimes)

    def likelihood_of(self, design: Design) -> PartialLikelihood:
        """For columns on the units of the risk sets."""
        return PartialLikelihood(design, self.lifetimes.sets, self.weights, self.offsets, self.lifetimes.efron)

    @lazy
    def _likelihood(self) -> PartialLikelihood:
        return self.likelihood_of(self.design.take(self.lifetimes.sets.units))

    @lazy
    def _without_columns(self) -> PartialLikelihood:
        return self.likelihood_of(Design([], len(self.lifetimes.sets.units)))

    @lazy
    def saturated(self) -> float:
        """At best, those who die at one time share all the risk equally."""
        data = self._without_columns
        dying = data.by_time(data.weights[data.sets.deaths])[data.death_times]
        return 2 * float(data.turn_weights @ np.log(dying * (1 - data.left_out)))

    def deviance(self, eta: Floats) -> float:
        return CoxEvaluation(self._without_columns, eta[self.lifetimes.sets.units]).deviance - self.saturated

    def evaluate(self, coefficients: Floats, curvature: Curvature | None = None) -> Sums:
        at = self._likelihood.at(coefficients)
        gram = Gram(at.information, np.zeros((0, self.design.width)), np.zeros(0)) if curvature else None
        return Sums(at.deviance - self.saturated if np.isfinite(at.score).all() else np.inf, at.score, gram)

    def noise(self, deviance: float) -> float:
        return super().noise(abs(deviance) + abs(self.saturated))


class CoxNet(ElasticNet):
    """The baseline hazard does the work of a constant."""

    whole: CoxProblem
    implies_a_constant = True

    @property
    def least_deviance(self) -> float:
        return self.whole.saturated

    def _plain_fit(self, columns: Design) -> Solution:
        whole, sets, parameters = self.whole, self.whole.lifetimes.sets, Parameters(columns.width)
        groups = Part(sets.groups, Cells.every(int(sets.groups.max()) + 1))
        within = independent(Design(columns.take(sets.units).parts, len(sets.units), groups))
        parameters.add(within, np.arange(columns.width))
        likelihood, start = whole.likelihood_of(within.design), np.zeros(within.design.width)
        peak = highest_peak(likelihood, [start], Control(tolerance=1e-11))
        solution = parameters.solution(likelihood, peak, start, columns.rows)
        return replace(solution, deviance=solution.deviance - whole.saturated)

    def is_level(self, explained: Floats) -> bool:
        return bool(explained[-1] > 0.99 or explained[-1] - explained[-FEWEST_STEPS] < 1e-3 * explained[-1])

    def left_out(self, everyone: ElasticNet, rows: Ints, path: Floats) -> tuple[Floats, float]:
        """What they add to the deviance of the others (Verweij and van Houwelingen), and their number of events."""
        whole = everyone.whole
        added = [whole.deviance(whole.eta(row)) - self.whole.deviance(self.whole.eta(row)) for row in path]
        return np.array(added), float(whole.weights[rows] @ whole.y[rows])
