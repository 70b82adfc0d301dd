"""Joint, hierarchical and double hierarchical GLMs, fitted as linked GLMs. docs/beyond.md has the equations.

One cycle fits the random effects, then takes a step in the fixed effects and in each dispersion model. The cycles
converge only linearly, so they are extrapolated (Varadhan and Roland, 2008).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, examine
from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.estimators.gauss_newton import Linearised
from glimpy.numeric.estimators.hierarchical.augmented import Augmented, Layout, RandomPart
from glimpy.numeric.estimators.hierarchical.dispersion_model import (
    VANISHED,
    DispersionModel,
    Estimated,
    Evidence,
    parameter_variances,
)
from glimpy.numeric.estimators.hierarchical.mean_model import MixedMean
from glimpy.numeric.glm.descent import Descent, steady_information
from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution, full_root
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_MOST_LINKED_CYCLES = 1000
"""Five times a GLM's, since these cycles converge only linearly."""
_TOLERANCE = 1e-8
"""On log dispersions, and on fixed effects in standard errors: past the printed digits even if the rate is 0.999."""
_ROUGH_TOLERANCE = 1e-5
"""Enough where rounding, or a limit on the cycles, allows no better."""


class Structure(NamedTuple):
    """`scale` is a fixed scale, or the design for its logarithm, with `scale_randoms`.

    `restricted` adjusts the dispersions for the fixed effects (REML), and `laplace` allows for the way that
    the iterative weights move with the estimates. A `predictor` takes the place of the problem's design.
    """

    scale: float | Design
    randoms: Sequence[RandomPart] = ()
    scale_randoms: Sequence[RandomPart] = ()
    restricted: bool = True
    laplace: bool = True
    predictor: Linearised | None = None


class Hierarchy(NamedTuple):
    """`dispersions` are the scale's (if estimated), each random term's, then those of the scale's random
    terms. `likelihoods` are -2 times h(y|v), h, p_v(h) and p_βv(h). `state` can hold another fit's dispersions."""

    solution: Solution
    scales: Floats
    leverages: Floats
    effects: list[Estimated]
    dispersions: list[Estimated]
    likelihoods: tuple[float, ...]
    state: Floats


class _Cycle(NamedTuple):
    """A point is the dispersion models' states, then the fixed effects. `change` is how far it has still to go."""

    point: Floats
    following: Floats
    change: float
    mean: MixedMean
    evidence: list[Evidence]


class _Linked:
    """The linked models. It remembers the last random effects, as a start for the next."""

    def __init__(self, problem: Problem, start: Solution, structure: Structure):
        self.problem, self.structure = problem, structure
        self.basis = Basis.unchanged(problem.design) if structure.predictor else examine(problem.design)
        self.layout = Layout(self.basis.design, structure.randoms)
        self._alone = Layout(Design([], problem.design.rows), structure.randoms, self.layout)
        self._effects: Floats = np.zeros(self._alone.design.size)
        fixed = start.coefficients
        if not (structure.predictor or self.basis.kept.all()):
            sums = self.basis.design.project(problem.design.predict(fixed), np.ones(problem.design.rows))
            fixed = steady_information(self.basis.design, sums).solve(sums.score)
        weights = problem.curvature("expected", problem.link.means(problem.confine(self._fixed_part(fixed)[0])))
        self._precisions = [_precisions(random, weights) for random in structure.randoms]
        self.models, states = self._dispersion_models(start.deviance / max(start.df, 1))
        self.start = np.concatenate([*states, fixed])

    def _dispersion_models(self, spread: float) -> tuple[list[DispersionModel], list[Floats]]:
        """Each with a start that gives it half of the `spread` about the fixed effects."""
        structure, models, values = self.structure, [], []
        if isinstance(structure.scale, Design):
            if not spread > 0:
                raise FitError("the fixed terms fit exactly, so there is no dispersion to model", "Use fewer terms.")
            models, values = [DispersionModel(structure.scale, structure.scale_randoms, 1e-15 * spread)], [spread / 2]
        else:
            spread = max(spread, structure.scale)
        for random, precisions in zip(structure.randoms, self._precisions):
            square = 1.0 if random.part.variate is None else float(np.mean(random.part.variate**2))
            models.append(DispersionModel(random.dispersion))
            values.append(
                min(spread / precisions.mean() / 2, math.inf if self.problem.link.has_units else 0.5 / square)
            )
        return models, [model.start(value) for model, value in zip(models, values)]

    @property
    def _first(self) -> int:
        """The place, among the data and then the random terms, of the first with a dispersion model."""
        return 0 if isinstance(self.structure.scale, Design) else 1

    def split(self, point: Floats) -> list[Floats]:
        return np.split(point, np.cumsum([model.size for model in self.models]))

    def logs(self, point: Floats) -> Floats:
        return np.concatenate([np.zeros(1), *(model.logs(part) for model, part in zip(self.models, self.split(point)))])

    def _scales(self, point: Floats) -> list[Floats]:
        states, scale = self.split(point), self.structure.scale
        scales = [
            self.models[0].values(states[0]) if isinstance(scale, Design) else np.full(len(self.problem.y), scale)
        ]
        for index, (random, precisions) in enumerate(zip(self.structure.randoms, self._precisions), 1 - self._first):
            self.models[index].floor = VANISHED * random.part.cells.number / float(np.sum(precisions / scales[0]))
            scales.append(self.models[index].values(states[index]))
        return scales

    def _fixed_part(self, fixed: Floats) -> tuple[Floats, Design]:
        predictor, design = self.structure.predictor, self.basis.design
        eta, design = predictor(fixed) if predictor else (design.predict(fixed), design)
        return eta + self.problem.offsets, design

    def _mean(self, point: Floats) -> MixedMean | None:
        """None if the means are not valid."""
        fixed, scales, alone = self.split(point)[-1], self._scales(point), self._alone
        eta, design = self._fixed_part(fixed)
        if alone.randoms:
            problem = Augmented.of(self.problem, alone, eta, scales)
            starts = (Descent(problem, start, tolerance=1e-9) for start in (self._effects, 0 * self._effects))
            descent = next((descent for descent in starts if math.isfinite(descent.deviance)), None)
            if descent is None:
                return None
            while descent.cycles < MOST_CYCLES and not (descent.converged or descent.stuck):
                descent.advance()
            self._effects, eta = descent.coefficients, problem.eta(descent.coefficients)
        elif math.isinf(self.problem.deviance(eta)):
            return None
        layout = Layout(design, alone.randoms, self.layout) if self.structure.predictor else self.layout
        coefficients = layout.scatter([self._effects[place] for place in alone.places])
        coefficients[layout.fixed] = fixed
        return MixedMean(self.problem, layout, coefficients, eta, scales)

    def _fixed_step(self, mean: MixedMean) -> tuple[Floats, float]:
        """The next fixed effects, and the length of the full step to them in standard errors."""
        layout, alone = mean.layout, self._alone
        gradient, tilt = mean.fixed_gradient(self.structure.laplace)
        step = mean.information.solve(gradient + tilt)
        length = math.sqrt(abs(step @ (gradient + tilt)))

        def objective(coefficients: Floats) -> tuple[float, Floats]:
            effects = alone.scatter([coefficients[place] for place in layout.places])
            problem = Augmented.of(self.problem, alone, self._fixed_part(coefficients[layout.fixed])[0], mean.scales)
            return problem.evaluate(effects).deviance - 2 * float(tilt @ coefficients), effects

        if length > 1e-3:
            before = objective(mean.coefficients)[0]
            for _ in range(50):
                after, effects = objective(mean.coefficients + step)
                if after <= before - 0.1 * step @ (gradient + tilt):
                    self._effects = effects
                    break
                step /= 2
        return (mean.coefficients + step)[layout.fixed], length

    def cycle(self, point: Floats, held: bool) -> _Cycle | None:
        mean = self._mean(point)
        if mean is None:
            return None
        evidence = mean.evidence(self.structure.restricted, self.structure.laplace)[self._first :]
        states = self.split(point)[:-1]
        fixed, length = self._fixed_step(mean)
        # Deviances say little of the dispersions until the fixed effects are near their own answer.
        if not held and length < 10 + math.sqrt(len(mean.eta)):
            states = [model.step(state, found) for model, state, found in zip(self.models, states, evidence)]
        following = np.concatenate([*states, fixed])
        change = max(length, float(np.abs(self.logs(following) - self.logs(point)).max()))
        return _Cycle(point, following, change, mean, evidence)

    def result(self, last: _Cycle, cycles: int) -> Hierarchy:
        mean, layout, basis = last.mean, last.mean.layout, self.basis
        *states, fixed = self.split(last.point)
        estimated = [model.estimates(state, found) for model, state, found in zip(self.models, states, last.evidence)]
        of_scale = 0.0 if self._first else self.models[0].log_density(states[0], last.evidence[0])
        solution = Solution(
            coefficients=basis.original(fixed),
            root=basis.original(triangle_of(full_root(mean.information)[layout.fixed].T).T),
            level_variances=mean.information.variances[: basis.design.levels],
            aliased=basis.aliased,
            null_space=basis.null_space,
            deviance=mean.deviance,
            df=basis.design.rows - basis.design.rank,
            cycles=cycles,
            converged=last.change < _ROUGH_TOLERANCE,
        )
        errors = np.sqrt(parameter_variances(mean.information))
        return Hierarchy(
            solution,
            mean.scales[0],
            mean.leverages[0],
            [Estimated(mean.coefficients[place], errors[place]) for place in layout.places],
            [found[0] for found in estimated] + [inner for found in estimated for inner in found[1:]],
            mean.likelihoods(self.structure.scale == 1, of_scale),
            last.point[: len(last.point) - len(fixed)],
        )


def _precisions(random: RandomPart, weights: Floats) -> Floats:
    """What each row tells of its random effect, at scale 1, on the scale on which that has variance λ."""
    squares = 1.0 if random.part.variate is None else random.part.variate**2
    return np.asarray(weights * squares / random.distribution.link.means(np.zeros(1)).slope[0])


def fit_linked(
    problem: Problem, start: Solution, structure: Structure, control: Control, held: Floats | None = None
) -> Hierarchy:
    """`start` is the fit without random terms. With `held`, the dispersions stay at that state."""
    linked = _Linked(problem, start, structure)
    point = linked.start if held is None else np.concatenate([held, linked.split(linked.start)[-1]])
    trail: list[_Cycle] = []
    longest, least, since_least = 2.0, math.inf, 0
    for cycles in range(1, (control.cycles or _MOST_LINKED_CYCLES) + 1):
        current = linked.cycle(point, held is not None)
        if len(trail) == 3:
            # This point was extrapolated. If it is much worse than the one it skipped, go back to that.
            if current is None or not current.change < 1 + 10 * trail[-1].change:
                current, longest = linked.cycle(trail[-1].following, held is not None), 2.0
            trail = []
        if current is None:
            raise FitError("the fitted values left their valid range", "Try another link, or fewer random terms.")
        control.watch(cycles, current.mean.deviance)
        least, since_least = (current.change, 0) if current.change < least else (least, since_least + 1)
        if current.change < _TOLERANCE or (current.change < _ROUGH_TOLERANCE and since_least > 20):
            break
        trail.append(current)
        point = current.following
        if len(trail) == 3:
            point, longest = _extrapolated(linked, [cycle.following for cycle in trail], longest)
    assert current is not None
    if problem.on_edge(current.mean.eta).any():
        raise FitError(
            "the fitted values reach the boundary of the valid means",
            "Choose a link that has none, such as the logit or the log.",
        )
    return linked.result(current, cycles)


def _extrapolated(linked: _Linked, points: list[Floats], longest: float) -> tuple[Floats, float]:
    """A step along the path of three successive points, and the longest to allow next time."""
    first, second, third = points
    logs = [linked.logs(point) for point in points]
    move, bend = (float(np.linalg.norm(v)) for v in (logs[1] - logs[0], logs[2] - 2 * logs[1] + logs[0]))
    length = min(max(move / max(bend, 1e-300), 1.0), longest)
    longest = longest * 3 if length == longest else longest
    while length > 1:
        point = first + 2 * length * (second - first) + length**2 * (third - 2 * second + first)
        if np.abs(linked.logs(point) - logs[2]).max() < 3:
            return point, longest
        length /= 2
    return third, longest
