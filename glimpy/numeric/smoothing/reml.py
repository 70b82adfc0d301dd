"""Chooses smoothing parameters by REML, with a trust-region method on the log smoothing parameters ρ.

Each round finds the best coefficients for the current ρ, and then minimises the criterion under the quadratic
approximation there, which needs no pass over the data. That approximation has the true gradient, so the rounds end at
the true optimum. A round is accepted only if the true criterion falls.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.glm.optimum import MOST_CYCLES, Control
from glimpy.numeric.smoothing.criterion import Approximation, Local, Point, SecantCorrection, minimised, rounding_of
from glimpy.numeric.smoothing.scales import Scale
from glimpy.numeric.smoothing.surfaces import Surface
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError

_STRAIGHT = 20.0
"""At this log ratio of its penalty to its information, a column has all but 0 d.f."""
_UNPENALISED = -14.0
"""At this log ratio, a column has all but 1 d.f."""
_HEAVY = 6.0
"""A start that fails is tried again this far above the middle of the range of ρ, where curves are nearly straight."""

_FIRST_RADIUS = 6.0
"""This is how far ρ may move at first before the data are consulted again."""
_SMALLEST_RADIUS = 1e-4
"""A trust region this small changes no printed digit, so the search ends."""
_ACCEPTED = 0.1
"""A round is accepted if the criterion falls by this share of the predicted fall."""
_WELL_PREDICTED = 0.7
"""If it falls by this share, the trust region is doubled."""
_TOLERANCE = 1e-9
"""A step that predicts a smaller fall is the last, and is taken without a check."""
_TOLERANCE_IF_LARGE = 1e-2
"""With many units the approximation is so good that the last step can be a longer one."""
_STALLED = 1e-5
"""A search whose trust region has collapsed has still converged if it predicts a smaller fall than this."""
_SLOW = 6
"""Most searches end within this many rounds. In the rest, the weights change so much that a secant update helps."""
_RESOLUTION = 1e-6
"""The log variance of a random term is found to this accuracy, where each change needs a sparse factorisation."""
_RESOLUTION_IF_COSTLY = 1e-4
"""A large fit that is not Normal ends with a longer step, whose own error is above this."""

_MOST_JOINT_STEPS = 15
_JOINT_RESOLUTION = 0.1
"""While the coefficients are still far from their optimum, the log variances need be no more accurate than this."""
_NEAR = 0.1
"""The joint steps end once the predicted fall in the scaled deviance is below this."""
_NEAR_ENOUGH = 0.01
"""Their last point is used as it stands if, under the exact information, that fall is below this."""

_SCANNED = np.array([-6.0, -4, -2, 0, 2, 4, 6, 9, np.inf])
"""Another local minimum is looked for at these distances from the middle of the range of each ρ."""
_MOST_SCAN_WORK = 1e9
"""That scan is left out beyond this product of the penalties and the coefficients cubed, which takes some seconds."""
_PROMISING = 2.0
"""A dip in the scan is explored if the criterion there is within this of the minimum in hand."""
_LOWER_BY_APPROXIMATION = 1e-4
"""It is then tried on the data if its approximate minimum is lower by this much."""
_LOWER = 1e-5
"""It replaces the minimum in hand if its true criterion is lower by this much."""


class Chosen(NamedTuple):
    """`value` is -2 log restricted likelihood, apart from a constant, at the best `scale`."""

    point: Point
    value: float
    scale: float
    cycles: int = 0
    converged: bool = True


class Range(NamedTuple):
    """For each ρ: the lowest value that matters, the one at which penalty and information balance, and the highest."""

    lowest: Floats
    middle: Floats
    highest: Floats

    @classmethod
    def of(cls, penalties: Floats, local: Local) -> "Range":
        information, ranges = np.abs(np.append(local.gram.matrix.diagonal(), local.gram.diagonal)), []
        for penalty in penalties:
            is_seen = (penalty > 0) & (information > 0)
            balances = np.log(information[is_seen] / penalty[is_seen]) if is_seen.any() else np.zeros(1)
            ranges.append((balances.min() + _UNPENALISED, balances.mean(), balances.max() + _STRAIGHT))
        return cls(*np.array(ranges).reshape(-1, 3).T)


class Search:
    """Each row of `penalties` is the diagonal of one penalty. The coefficients `start` must give valid means."""

    def __init__(self, surface: Surface, penalties: Floats, scale: Scale, start: Floats):
        self.surface, self.penalties, self.scale = surface, penalties, scale
        if (local := surface.approximate(start)) is None:
            raise FitError("this model has no valid fitted values to start from", "Choose another link.")
        self.start, self.range = local, Range.of(penalties, local)
        self._is_costly = surface.is_large and not surface.is_quadratic

    def _evaluated(self, local: Local, log_lambdas: Floats, log_det_gradient: Floats | None = None) -> Chosen | None:
        if local.on_edge:
            # The boundary holds the coefficients still, as if the penalised score were 0.
            local = local._replace(score=np.exp(log_lambdas) @ self.penalties * local.coefficients)
        if (point := Approximation(local, self.penalties, log_det_gradient=log_det_gradient).at(log_lambdas)) is None:
            return None
        value, scale = self.scale.profiled(point.penalised_deviance)
        return Chosen(point, value + point.determinants, scale)

    def _fitted(self, log_lambdas: Floats, *starts: Floats, log_det_gradient: Floats | None = None) -> Chosen | None:
        """The criterion at the best coefficients for this ρ, found from the first start that serves."""
        if self.surface.is_quadratic:
            return self._evaluated(self.start, log_lambdas)
        penalty = np.exp(log_lambdas) @ self.penalties
        found = next(filter(None, (self.surface.minimum(penalty, start) for start in starts)), None)
        return self._evaluated(found, log_lambdas, log_det_gradient) if found else None

    def at(self, log_lambdas: Floats) -> Chosen:
        """The fit with its smoothing parameters given."""
        if (found := self._fitted(log_lambdas, self.start.coefficients)) is None:
            raise FitError("the penalised deviance has no minimum that can be found", "Try another link, or %NS.")
        return found

    def approximated(self, here: Chosen, has_third_derivatives: bool = True) -> Point:
        """The same point, under an approximation that allows for the scale and for changes in the weights."""
        point, gradient = here.point, self.surface.log_det_gradient(here.point) if has_third_derivatives else None
        df = 0.0 if self.scale.fixed else point.penalised_deviance / here.scale
        return point.under(point.approximation._replace(scale=here.scale, scale_df=df, log_det_gradient=gradient))

    def _within(self, start: Point, radius: float, resolution: float | None = None) -> Point:
        resolution = resolution or (_RESOLUTION_IF_COSTLY if self._is_costly else _RESOLUTION)
        lowest, highest = start.log_lambdas - radius, start.log_lambdas + radius
        return minimised(
            start, np.maximum(self.range.lowest, lowest), np.minimum(self.range.highest, highest), resolution
        )

    def _by_joint_steps(self, log_lambdas: Floats) -> Chosen | None:
        """Spares a large fit most of its passes by moving ρ at each step of the coefficients, as in performance
        iteration (Gu, 1992), until they are near their optimum."""
        here = self._evaluated(self.start, log_lambdas)
        for _ in range(_MOST_JOINT_STEPS):
            if here is None:
                return None
            best = self._within(self.approximated(here, has_third_derivatives=False), _FIRST_RADIUS, _JOINT_RESOLUTION)
            before, penalty = best.approximation.local, best.penalty
            if best.decrement < _NEAR * best.approximation.scale and (local := self.surface.local(best.coefficients)):
                exact = self._evaluated(local, best.log_lambdas)
                if exact and not local.on_edge and exact.point.decrement < _NEAR_ENOUGH * exact.scale:
                    return exact
                break
            local = self.surface.approximate(best.coefficients)
            if local is None or local.on_edge or local.penalised_deviance(penalty) > before.penalised_deviance(penalty):
                return self._fitted(log_lambdas, before.coefficients)
            here, log_lambdas = self._evaluated(local, best.log_lambdas), best.log_lambdas
        return self._fitted(best.log_lambdas, best.coefficients, before.coefficients)

    def _descended(self, here: Chosen, control: Control) -> tuple[Chosen, Point]:
        """Gives the nearest local minimum, and the approximation there."""
        radius, cycles = math.inf if self.surface.is_quadratic else _FIRST_RADIUS, here.cycles
        start, tolerance = self.approximated(here), _TOLERANCE_IF_LARGE if self.surface.is_large else _TOLERANCE
        while cycles < (control.cycles or MOST_CYCLES):
            cycles += 1
            best, origin = self._within(start, radius), start.log_lambdas
            predicted, noise = start.value - best.value, 10 * rounding_of(here.value)
            if predicted < noise:
                return here._replace(cycles=cycles), start
            starts, length = (
                (best.coefficients, here.point.coefficients),
                float(np.abs(best.log_lambdas - origin).max()),
            )
            trial = self._fitted(best.log_lambdas, *starts, log_det_gradient=start.approximation.log_det_gradient)
            if trial and predicted < tolerance + 100 * noise:
                return trial._replace(cycles=cycles), best
            if trial and (fall := here.value - trial.value) > _ACCEPTED * predicted:
                radius *= 2 if fall > _WELL_PREDICTED * predicted else 1
                here, start = trial, self.approximated(trial)
                if cycles > _SLOW and length < 1:
                    start = _corrected(start, best, origin)
                control.watch(cycles, here.point.deviance)
            elif (radius := length / 3) < _SMALLEST_RADIUS:
                # On a boundary the criterion has corners, so a minimum there need not have a gradient of 0.
                on_edge = start.approximation.local.on_edge or not trial or trial.point.approximation.local.on_edge
                return here._replace(cycles=cycles, converged=predicted < _STALLED or on_edge), start
        return here._replace(cycles=cycles, converged=False), start

    def _other_minimum(self, here: Point) -> Point | None:
        """A lower local minimum of the approximation, if a scan of each ρ in turn finds one."""
        if len(self.penalties) * len(here.factor.root) ** 3 > _MOST_SCAN_WORK:
            return None
        dips, current = [], here.log_lambdas
        for index in np.flatnonzero(~here.factor.variance_penalties(self.penalties)):
            grid = np.union1d(
                np.minimum(self.range.middle[index] + _SCANNED, self.range.highest[index]), current[index]
            )
            points = [here.approximation.at(np.where(np.arange(len(current)) == index, x, current)) for x in grid]
            values = np.pad([point.value if point else np.inf for point in points], 1, constant_values=np.inf)
            is_dip = (values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]) & (np.abs(grid - current[index]) > 1)
            dips += [point for point, is_one in zip(points, is_dip) if is_one and point]
        minima = (self._within(point, _FIRST_RADIUS) for point in dips if point.value < here.value + _PROMISING)
        lower = (point for point in minima if point.value < here.value - _LOWER_BY_APPROXIMATION)
        return min(lower, key=lambda point: point.value, default=None)

    def run(self, control: Control, near: Floats | None = None) -> Chosen:
        """Starts from the ρ that is `near`, if one is given."""
        lowest, middle, highest = self.range
        log_lambdas = middle if near is None else np.clip(near, lowest, highest)
        straight = self.start.coefficients
        first = self._by_joint_steps(log_lambdas) if self._is_costly else self._fitted(log_lambdas, straight)
        first = first or self._fitted(middle + _HEAVY, straight) or self.at(highest)
        here, approximated = self._descended(first, control)
        for _ in range(0 if control.cycles else len(self.penalties) + 1):
            rival = self._other_minimum(approximated.under(approximated.approximation._replace(correction=None)))
            start = rival and self._fitted(rival.log_lambdas, rival.coefficients, here.point.coefficients)
            if not start:
                break
            other, there = self._descended(start._replace(cycles=here.cycles), control)
            if not (other.converged and other.value < here.value - _LOWER):
                break
            here, approximated = other, there
        return here


def _corrected(new: Point, predicted: Point, origin: Floats) -> Point:
    """Gives a `new` approximation the curvature that the last one lacked in its move from the `origin`."""
    correction = predicted.approximation.correction or SecantCorrection(origin, np.zeros((len(origin),) * 2))
    correction = correction.updated(new.log_lambdas, new.derivatives.gradient - predicted.derivatives.gradient)
    return new.under(new.approximation._replace(correction=correction))
