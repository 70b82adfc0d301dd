"""Joint, hierarchical and double hierarchical GLMs, fitted as linked GLMs. docs/beyond.md has the equations.

One cycle fits the random effects, then takes a step in the fixed effects and in each dispersion model. The cycles
converge only linearly, so they are extrapolated by SQUAREM (Varadhan and Roland, 2008).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, find_aliasing
from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.estimators.gauss_newton import Linearised
from glimpy.numeric.estimators.hierarchical.augmented import Augmented, Layout, RandomPart, coefficient_variances
from glimpy.numeric.estimators.hierarchical.dispersion_model import Components, DispersionModel
from glimpy.numeric.estimators.hierarchical.mean_model import MeanModel
from glimpy.numeric.glm.descent import Descent
from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Solution, full_root
from glimpy.numeric.mixed.estimates import (
    VANISHED,
    Estimated,
    HLikelihoods,
    boundary_error,
    exact_fit_error,
    least_squares,
)
from glimpy.numeric.mixed.quasi_newton import LEAST_SCALE
from glimpy.numeric.optimise.line_search import backtrack
from glimpy.numeric.support.arrays import TINY, Floats
from glimpy.numeric.support.failure import FitError

_MOST_LINKED_CYCLES = 1000
"""This is five times a GLM's limit, since these cycles converge only linearly."""
_TOLERANCE = 1e-8
"""This change in a log dispersion, or in standard errors of β, is past the printed digits even at a rate of 0.999."""
_LOOSE_TOLERANCE = 1e-5
"""This change counts as convergence where rounding, or a limit on the cycles, allows no better."""
_STALL_CYCLES = 20
"""A change that has not reached a new low in this many cycles is ruled by rounding."""
_MODE_TOLERANCE = 1e-9
"""The random effects are found to this accuracy in the linear predictor, which is below `_TOLERANCE`."""
_SHORT_STEP = 1e-3
"""A step of fewer standard errors than this in the fixed effects needs no line search."""
_FAR = 10
"""The dispersions wait until the fixed effects are within this many standard errors, plus √n, of their answer."""
_LARGEST_FIRST_VARIANCE = 0.5
"""Effects on the scale of a logarithm or a logit start with at most this variance."""
_FIRST_EXTRAPOLATION = 2.0
"""The length of an extrapolation is at first limited to this, and again after one has failed."""
_GROWTH = 3
"""That limit grows by this factor each time that it binds."""
_LONGEST_JUMP = 3.0
"""An extrapolation changes no log dispersion by more than this."""
_MUCH_WORSE = 10
"""An extrapolation has failed if it multiplies the change in a cycle by this."""


class Structure(NamedTuple):
    """A hierarchical model. `scale` is a fixed φ, or the design for log φ, which may have `scale_randoms`.

    `restricted` adjusts the dispersions for the fixed effects (REML), and `laplace` allows for the way that the
    iterative weights move with the estimates. A nonlinear `predictor` replaces the problem's design.
    """

    scale: float | Design
    randoms: Sequence[RandomPart] = ()
    scale_randoms: Sequence[RandomPart] = ()
    restricted: bool = True
    laplace: bool = True
    predictor: Linearised | None = None


class Hierarchy(NamedTuple):
    """A fit. `dispersions` are the coefficients of log φ (if estimated), of each log λ, and then of the log variances
    of the scale's random terms. Its `state` lets another fit hold the dispersions at these values."""

    solution: Solution
    scales: Floats
    leverages: Floats
    effects: list[Estimated]
    dispersions: list[Estimated]
    likelihoods: HLikelihoods
    state: Floats


class _Cycle(NamedTuple):
    """One cycle, from a `point` to the `following` one. A point is the dispersion models' states and then β."""

    point: Floats
    following: Floats
    change: float
    mean: MeanModel
    components: list[Components]


class _Linked:
    """The linked models. `_alone` lays out the random effects alone, and `_effects` starts their next search."""

    def __init__(self, problem: Problem, start: Solution, structure: Structure):
        self.problem, self.structure = problem, structure
        self.basis = Basis.unchanged(problem.design) if structure.predictor else find_aliasing(problem.design)
        self.layout = Layout(self.basis.design, structure.randoms)
        self._alone = Layout(Design([], problem.design.rows), structure.randoms, self.layout)
        self._effects: Floats = np.zeros(self._alone.design.size)
        fixed = start.coefficients
        if not (structure.predictor or self.basis.kept.all()):
            fixed = least_squares(self.basis.design, problem.design.predict(fixed))
        weights = problem.curvature("expected", problem.link.means(problem.confine(self._fixed_part(fixed)[0])))
        self._precisions = [_precisions(random, weights) for random in structure.randoms]
        # Among the data and then the random terms, this is the place of the first with a dispersion model.
        self._first = 0 if isinstance(structure.scale, Design) else 1
        self.models, states = self._dispersion_models(start.deviance / max(start.df, 1))
        self.start = np.concatenate([*states, fixed])

    def _dispersion_models(self, variance: float) -> tuple[list[DispersionModel], list[Floats]]:
        """Returns the models, each with a start that gives it half of the `variance` about the fixed effects."""
        structure, models, values = self.structure, [], []
        if not isinstance(structure.scale, Design):
            variance = max(variance, structure.scale)
        elif variance > 0:
            models.append(DispersionModel(structure.scale, structure.scale_randoms, LEAST_SCALE * variance))
            values.append(variance / 2)
        else:
            raise exact_fit_error()
        for random, precisions in zip(structure.randoms, self._precisions):
            square = 1.0 if random.part.variate is None else float(np.mean(random.part.variate**2))
            largest = math.inf if self.problem.link.has_units else _LARGEST_FIRST_VARIANCE / square
            models.append(DispersionModel(random.dispersion))
            values.append(min(variance / precisions.mean() / 2, largest))
        return models, [model.start(value) for model, value in zip(models, values)]

    def split(self, point: Floats) -> list[Floats]:
        return np.split(point, np.cumsum([model.size for model in self.models]))

    def logs(self, point: Floats) -> Floats:
        return np.concatenate([np.zeros(1), *(model.logs(part) for model, part in zip(self.models, self.split(point)))])

    def _scales(self, point: Floats) -> list[Floats]:
        """Returns φ and then each λ. It also moves each λ's floor, which depends on φ."""
        states, scale = self.split(point), self.structure.scale
        scales = [
            self.models[0].values(states[0]) if isinstance(scale, Design) else np.full(len(self.problem.y), scale)
        ]
        for index, (random, precisions) in enumerate(zip(self.structure.randoms, self._precisions), 1 - self._first):
            self.models[index].floor = VANISHED * random.levels / float(np.sum(precisions / scales[0]))
            scales.append(self.models[index].values(states[index]))
        return scales

    def _fixed_part(self, fixed: Floats) -> tuple[Floats, Design]:
        predictor, design = self.structure.predictor, self.basis.design
        eta, design = predictor(fixed) if predictor else (design.predict(fixed), design)
        return eta + self.problem.offsets, design

    def _mean(self, point: Floats) -> MeanModel | None:
        """Fits the random effects at this point. Returns None if the means are not valid."""
        fixed, scales, alone = self.split(point)[-1], self._scales(point), self._alone
        eta, design = self._fixed_part(fixed)
        if alone.randoms:
            problem = Augmented.of(self.problem, alone, eta, scales)
            starts = (Descent(problem, own, tolerance=_MODE_TOLERANCE) for own in (self._effects, 0 * self._effects))
            descent = next((descent for descent in starts if math.isfinite(descent.deviance)), None)
            if descent is None:
                return None
            descent.run(MOST_CYCLES)
            self._effects, eta = descent.coefficients, problem.eta(descent.coefficients)
        elif math.isinf(self.problem.deviance(eta)):
            return None
        layout = Layout(design, alone.randoms, self.layout) if self.structure.predictor else self.layout
        coefficients = layout.scatter([self._effects[place] for place in alone.places])
        coefficients[layout.fixed] = fixed
        return MeanModel(self.problem, layout, coefficients, eta, scales)

    def _fixed_step(self, mean: MeanModel) -> tuple[Floats, float]:
        """Returns the next fixed effects, and the length of the full step to them in standard errors."""
        layout, alone = mean.layout, self._alone
        gradient, adjustment = mean.fixed_gradient(self.structure.laplace)
        step = mean.information.solve(gradient + adjustment)
        decrement, share = float(step @ (gradient + adjustment)), 1.0

        def effects_in(coefficients: Floats) -> Floats:
            return alone.scatter([coefficients[place] for place in layout.places])

        def objective(coefficients: Floats) -> float:
            problem = Augmented.of(self.problem, alone, self._fixed_part(coefficients[layout.fixed])[0], mean.scales)
            return problem.evaluate(effects_in(coefficients)).deviance - 2 * float(adjustment @ coefficients)

        if (length := math.sqrt(abs(decrement))) > _SHORT_STEP:
            here = mean.coefficients
            found = backtrack(lambda t: here + t * step, objective, objective(here), decrement)
            self._effects, share = (effects_in(found[0]), found[1]) if found else (self._effects, 0.0)
        return (mean.coefficients + share * step)[layout.fixed], length

    def cycle(self, point: Floats, held: bool) -> _Cycle | None:
        """Steps in β and, unless they are `held`, in the dispersions. Returns None if the means are not valid."""
        mean = self._mean(point)
        if mean is None:
            return None
        components = mean.components(self.structure.restricted, self.structure.laplace)[self._first :]
        states = self.split(point)[:-1]
        fixed, length = self._fixed_step(mean)
        if not held and length < _FAR + math.sqrt(len(mean.eta)):
            states = [model.step(state, found) for model, state, found in zip(self.models, states, components)]
        following = np.concatenate([*states, fixed])
        change = max(length, float(np.abs(self.logs(following) - self.logs(point)).max()))
        return _Cycle(point, following, change, mean, components)

    def result(self, last: _Cycle, cycles: int) -> Hierarchy:
        mean, layout, basis = last.mean, last.mean.layout, self.basis
        *states, fixed = self.split(last.point)
        estimated = [model.estimates(state, found) for model, state, found in zip(self.models, states, last.components)]
        of_scale = 0.0 if self._first else self.models[0].log_density(states[0], last.components[0])
        solution = Solution(
            coefficients=basis.original(fixed),
            root=basis.original(qr_triangle(full_root(mean.information)[layout.fixed].T).T),
            level_variances=mean.information.variances[: basis.design.levels],
            aliased=basis.aliased,
            null_space=basis.null_space,
            deviance=mean.data.unscaled_deviance,
            df=basis.design.rows - basis.design.rank,
            cycles=cycles,
            converged=last.change < _LOOSE_TOLERANCE,
        )
        errors = np.sqrt(coefficient_variances(mean.information))
        return Hierarchy(
            solution,
            mean.scales[0],
            mean.leverages,
            [Estimated(mean.coefficients[place], errors[place]) for place in layout.places],
            [found[0] for found in estimated] + [inner for found in estimated for inner in found[1:]],
            mean.likelihoods(self.structure.scale == 1, of_scale),
            last.point[: len(last.point) - len(fixed)],
        )


def _precisions(random: RandomPart, weights: Floats) -> Floats:
    """Returns each row's information about its random effect when φ = 1, on the scale where that has variance λ."""
    squares = 1.0 if random.part.variate is None else random.part.variate**2
    return np.asarray(weights * squares / random.distribution.link.means(np.zeros(1)).slope[0])


def fit_linked(
    problem: Problem, start: Solution, structure: Structure, control: Control, held: Floats | None = None
) -> Hierarchy:
    """`start` is the fit without random terms. With `held`, the dispersions stay at that state."""
    linked = _Linked(problem, start, structure)
    point = linked.start if held is None else np.concatenate([held, linked.split(linked.start)[-1]])
    trail: list[_Cycle] = []
    longest, least, since_least = _FIRST_EXTRAPOLATION, math.inf, 0
    for cycles in range(1, (control.cycles or _MOST_LINKED_CYCLES) + 1):
        current = linked.cycle(point, held is not None)
        if len(trail) == 3:
            # This point was extrapolated. If it is much worse than the one it skipped, go back to that.
            if current is None or not current.change < 1 + _MUCH_WORSE * trail[-1].change:
                current, longest = linked.cycle(trail[-1].following, held is not None), _FIRST_EXTRAPOLATION
            trail = []
        if current is None:
            raise FitError("the fitted values left their valid range", "Try another link, or fewer random terms.")
        control.watch(cycles, current.mean.data.unscaled_deviance)
        least, since_least = (current.change, 0) if current.change < least else (least, since_least + 1)
        if current.change < _TOLERANCE or (current.change < _LOOSE_TOLERANCE and since_least > _STALL_CYCLES):
            break
        trail.append(current)
        point = current.following
        if len(trail) == 3:
            point, longest = _extrapolated(linked, [cycle.following for cycle in trail], longest)
    assert current is not None
    if problem.on_edge(current.mean.eta).any():
        raise boundary_error()
    return linked.result(current, cycles)


def _extrapolated(linked: _Linked, points: list[Floats], longest: float) -> tuple[Floats, float]:
    """Returns SQUAREM's point from three successive ones, and the limit on its length for next time."""
    first, second, third = points
    logs = [linked.logs(point) for point in points]
    move, acceleration = (float(np.linalg.norm(v)) for v in (logs[1] - logs[0], logs[2] - 2 * logs[1] + logs[0]))
    length = min(max(move / max(acceleration, TINY), 1.0), longest)
    longest = longest * _GROWTH if length == longest else longest
    while length > 1:
        point = first + 2 * length * (second - first) + length**2 * (third - 2 * second + first)
        if np.abs(linked.logs(point) - logs[2]).max() < _LONGEST_JUMP:
            return point, longest
        length /= 2
    return third, longest
