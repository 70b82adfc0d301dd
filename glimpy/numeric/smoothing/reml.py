"""Chooses the sizes of some quadratic penalties by maximising their restricted likelihood.

Each round finds the best coefficients for the sizes in hand, and then minimises the whole criterion under the quadratic
approximation there, which needs no pass over the data. That approximation has the true gradient, so the rounds end at
the true optimum; and a round counts only if the true criterion falls.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.penalties.quadratic import Quadratic
from glimpy.numeric.smoothing.criterion import Approximation, Bend, Local, Point, minimised
from glimpy.numeric.smoothing.scales import Scale
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_STRAIGHT, _UNPENALISED = 20.0, -14.0
"""The logarithm of a penalty over the information, at which a column has all but 0 d.f., or all but 1."""
_FIRST_RADIUS = 6.0
"""How far ρ may move at first before the data are consulted again."""
_SCANNED = np.array([-6.0, -4, -2, 0, 2, 4, 6, 9, np.inf])
"""Values of ρ, from the middle of its range, among which another minimum is looked for."""
_SLOW = 6
"""Rounds. Most searches have ended by then; in the rest, the weights change enough with ρ to bend the criterion."""
_MOST_ROUGH_STEPS = 15
_MOST_SCAN_WORK = 1e9
"""Penalties times coefficients cubed: some seconds."""


class Surface(Protocol):
    """A deviance, as a function of the coefficients."""

    @property
    def is_large(self) -> bool:
        """Whether its passes cost more than all else."""

    @property
    def is_quadratic(self) -> bool: ...

    def local(self, coefficients: Floats) -> Local | None:
        """With the observed information. None where the coefficients are not valid."""

    def rough(self, coefficients: Floats) -> Local | None:
        """The same, but the information may be only near enough to steer by."""

    def lowest(self, penalty: Quadratic, start: Floats) -> Local | None:
        """Where the penalised deviance is least. None if that is not found."""

    def pull(self, point: Point) -> Floats | None:
        """The gradient of log det (H + S) in the coefficients; it need be right only along the point's moves."""


class Chosen(NamedTuple):
    """`value` is -2 log of the restricted likelihood, but for a constant."""

    point: Point
    value: float
    scale: float
    cycles: int = 0
    converged: bool = True


def range_of(penalties: Floats, local: Local) -> tuple[Floats, Floats, Floats]:
    """For each ρ: the lowest that matters, a middle one, and the highest."""
    information = np.abs(np.concatenate([local.gram.matrix.diagonal(), local.gram.diagonal]))
    ranges = []
    for penalty in penalties:
        is_seen = (penalty > 0) & (information > 0)
        balances = np.log(information[is_seen] / penalty[is_seen]) if is_seen.any() else np.zeros(1)
        ranges.append((balances.min() + _UNPENALISED, balances.mean(), balances.max() + _STRAIGHT))
    lowest, middle, highest = np.array(ranges).reshape(-1, 3).T
    return lowest, middle, highest


class Search:
    """Each row of `penalties` is the diagonal of one. `start` are valid coefficients."""

    def __init__(self, surface: Surface, penalties: Floats, scale: Scale, start: Floats):
        self.surface, self.penalties, self.scale = surface, penalties, scale
        if (local := surface.rough(start)) is None:
            raise FitError("this model has no valid fitted values to start from", "Choose another link.")
        self.start = local
        self.lowest, self.middle, self.highest = range_of(penalties, local)
        # The last step is taken unchecked. In a large fit the approximation is so good that it can be a longer one.
        self._tolerance = 1e-2 if surface.is_large else 1e-9

    def _judged(self, local: Local, log_sizes: Floats, pull: Floats | None = None) -> Chosen | None:
        if local.on_edge:
            local = local._replace(score=np.exp(log_sizes) @ self.penalties * local.coefficients)
        if (point := Approximation(local, self.penalties, pull=pull).at(log_sizes)) is None:
            return None
        value, scale = self.scale.profiled(point.penalised_deviance)
        return Chosen(point, value + point.determinants, scale)

    def _settled(self, log_sizes: Floats, *starts: Floats, pull: Floats | None = None) -> Chosen | None:
        """At the best coefficients for these sizes, found from the first start that serves."""
        if self.surface.is_quadratic:
            return self._judged(self.start, log_sizes)
        penalty = Quadratic.diagonal(np.exp(log_sizes) @ self.penalties, len(self.start.gram.matrix))
        found = next(filter(None, (self.surface.lowest(penalty, start) for start in starts)), None)
        return self._judged(found, log_sizes, pull) if found else None

    def at(self, log_sizes: Floats) -> Chosen:
        """With the sizes given."""
        if (found := self._settled(log_sizes, self.start.coefficients)) is None:
            raise FitError("the penalised deviance has no minimum that can be found", "Try another link, or %NS.")
        return found

    def _approximated(self, here: Chosen, pull: Floats | None) -> Point:
        df = 0.0 if self.scale.fixed else here.point.penalised_deviance / here.scale
        approximation = here.point.approximation._replace(scale=here.scale, scale_df=df, pull=pull)
        return Point(approximation, here.point.log_sizes)

    def _within(self, start: Point, radius: float) -> Point:
        near = start.log_sizes
        return minimised(start, np.maximum(self.lowest, near - radius), np.minimum(self.highest, near + radius))

    def _approached(self, log_sizes: Floats) -> Chosen | None:
        """Spares a large fit most of its passes: while the coefficients are far out, each step moves the sizes too."""
        here = self._judged(self.start, log_sizes)
        for _ in range(_MOST_ROUGH_STEPS):
            if here is None:
                return None
            best = self._within(self._approximated(here, None), _FIRST_RADIUS)
            before = best.approximation.local
            if best.decrement < 0.1 * best.approximation.scale and (local := self.surface.local(best.coefficients)):
                exact = self._judged(local, best.log_sizes)
                if exact and not local.on_edge and exact.point.decrement < 0.01 * exact.scale:
                    return exact
                break
            local = self.surface.rough(best.coefficients)
            if local is None or local.on_edge or _penalised(local, best) > _penalised(before, best):
                return self._settled(log_sizes, before.coefficients)
            here, log_sizes = self._judged(local, best.log_sizes), best.log_sizes
        return self._settled(best.log_sizes, best.coefficients, before.coefficients)

    def _descended(self, here: Chosen, control: Control) -> tuple[Chosen, Point]:
        """To the nearest minimum; and the approximation there."""
        radius, cycles = math.inf if self.surface.is_quadratic else _FIRST_RADIUS, here.cycles
        start = self._approximated(here, self.surface.pull(here.point))
        while cycles < (control.cycles or MOST_CYCLES):
            cycles += 1
            best, pull, before = self._within(start, radius), start.approximation.pull, start.log_sizes
            promise, noise = start.value - best.value, 1e-13 * (abs(here.value) + 1e3)
            if promise < noise:
                return here._replace(cycles=cycles), start
            trial = self._settled(best.log_sizes, best.coefficients, here.point.coefficients, pull=pull)
            if trial and promise < self._tolerance + 100 * noise:
                return trial._replace(cycles=cycles), best
            if trial and (fall := here.value - trial.value) > 0.1 * promise:
                radius *= 2 if fall > 0.7 * promise else 1
                here, start = trial, self._approximated(trial, self.surface.pull(trial.point))
                if cycles > _SLOW and np.abs(best.log_sizes - before).max() < 1:
                    start = _corrected(start, best, before)
                control.watch(cycles, here.point.deviance)
                continue
            radius = float(np.abs(best.log_sizes - start.log_sizes).max()) / 3
            if radius < 1e-4:
                # On an edge the criterion has corners, and a minimum there has no level tangent.
                is_least = promise < 1e-5 or not trial or trial.point.approximation.local.on_edge
                return here._replace(cycles=cycles, converged=is_least or start.approximation.local.on_edge), start
        return here._replace(cycles=cycles, converged=False), start

    def _elsewhere(self, here: Point) -> Point | None:
        """Another minimum of the approximation that may be lower, found by moving each size in turn."""
        if len(self.penalties) * len(here.information.root) ** 3 > _MOST_SCAN_WORK:
            return None
        rivals = []
        for index, (own, middle, highest) in enumerate(zip(here.log_sizes, self.middle, self.highest)):
            grid = np.unique(np.append(np.minimum(middle + _SCANNED, highest), own))
            points = [
                here.approximation.at(np.where(np.arange(len(self.middle)) == index, x, here.log_sizes)) for x in grid
            ]
            values = np.pad([point.value if point else np.inf for point in points], 1, constant_values=np.inf)
            is_dip = (values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]) & (np.abs(grid - own) > 1)
            rivals += [point for point, dips in zip(points, is_dip) if dips and point]
        minima = (self._within(point, _FIRST_RADIUS) for point in rivals if point.value < here.value + 2)
        return min((point for point in minima if point.value < here.value - 1e-4), key=lambda p: p.value, default=None)

    def run(self, control: Control, near: Floats | None = None) -> Chosen:
        """`near` are the logarithms of the sizes to start from."""
        log_sizes = self.middle if near is None else np.clip(near, self.lowest, self.highest)
        is_costly = self.surface.is_large and not self.surface.is_quadratic
        first = self._approached(log_sizes) if is_costly else self._settled(log_sizes, self.start.coefficients)
        first = first or self._settled(self.middle + 6, self.start.coefficients) or self.at(self.highest)
        here, approximated = self._descended(first, control)
        for _ in range(0 if control.cycles else len(self.penalties) + 1):
            rival = self._elsewhere(Point(approximated.approximation._replace(bend=None), approximated.log_sizes))
            start = rival and self._settled(rival.log_sizes, rival.coefficients, here.point.coefficients)
            if not start:
                break
            other, there = self._descended(start._replace(cycles=here.cycles), control)
            if not (other.converged and other.value < here.value - 1e-5):
                break
            here, approximated = other, there
        return here


def _corrected(new: Point, foreseen: Point, before: Floats) -> Point:
    """A `new` approximation, with the curvature that the last one missed in moving from `before`."""
    bend = foreseen.approximation.bend or Bend(before, np.zeros((len(before),) * 2))
    bend = bend.learnt(new.log_sizes, new.derivatives[0] - foreseen.derivatives[0])
    return Point(new.approximation._replace(bend=bend), new.log_sizes)


def _penalised(local: Local, point: Point) -> float:
    return local.deviance + point.penalty.value(local.coefficients)
