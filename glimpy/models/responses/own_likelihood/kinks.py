"""The maximum of a likelihood that has a kink in %LP at each unit, as Laplace's and the quantile loss have.

Newton's method is used on a rounded likelihood, and the rounding is then taken away by stages (compare Chen and
Mangasarian, 1995). If a unit's kink is at k, then η - k is split into a - b, where a and b are positive and 4ab = h².
The rounded log-likelihood is l(k + a) + l(k - b) - l(k). It is smooth, and goes to l(η) with the width h.

At a kink the curvature is infinite, and elsewhere it says nothing of the kinks. So in the information each unit's jump
in slope is spread out by a kernel (Powell, 1991).
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from glimpy.models.responses.own_likelihood.units import Likelihood, Units
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.likelihood.independent_units import Densities, KnownDensities, UnitLikelihood
from glimpy.numeric.likelihood.maximum import Maximum
from glimpy.numeric.likelihood.newton import descend
from glimpy.numeric.likelihood.objective import Evaluation, inverse_root, spectrum
from glimpy.numeric.support.arrays import Bools, Floats

_BISECTIONS = 50
"""These find the place where a unit changes formula to within 1e-15 of the move."""
_JUMP = 1e-5
"""A slope jumps if it changes by this much there, for one unit of its predictor."""
_MARGIN = 1e-14
"""This share of a number is just more than its rounding error."""
_REACHES = (4.0, 1e2, 1e4, 1e6, 1e9)
"""A unit's kink is looked for within these multiples of the unit of %LP."""
_WIDTHS = [0.3 / 8**stage for stage in range(8)]
"""The widths of the rounding, as shares of the typical distance to a kink. The last is about 1e-7."""
_NARROW_ENOUGH = 1e-3
"""Rounding error may defeat the search at a lesser width than this, and the stages before it then serve."""
_AT_KINK = 1e-6
"""A unit that is within this share of the typical distance is at its kink."""
_MOST_CYCLES, _TOLERANCE = 60, 1e-3
"""These are for each stage. The tolerance is a share of its width."""
_LEAST_WIDTH = 1e-11
"""A width below this share of %LP would have too few digits."""
_SAME_SIZE = 30.0
"""Two typical distances are alike if they differ by less than this factor."""
_SAME_FALL = 0.01
"""Across a kink, the fall in slope is the same to this share, however short the move."""
_MOST_PASSES = 4
"""A unit may come nearer to another kink than to the one that was rounded, so the stages may be gone through again."""
_BANDWIDTH = 1.5
"""The kernel's standard deviation is this multiple of the median distance from a kink, over the cube root of the number
of observations. That is the rate that suits confidence limits (Hall and Sheather, 1988)."""
_LEVEL = 1e-2
"""The top is level in a direction if the rounded likelihood has less than this share of the information there."""


class Crossings(NamedTuple):
    """For each unit, the move to the nearest change of formula; and the jumps in its slope and its value there, going
    upwards. All are 0 where there is no such change."""

    moves: Floats
    slopes: Floats
    values: Floats

    def has_kink(self, unit: float) -> Bools:
        jumps = np.abs(self.slopes) * unit + np.abs(self.values)
        return np.asarray(np.isfinite(jumps) & (jumps > _JUMP))


def moved(units: Units, place: int, move: Floats | float) -> tuple[Floats, list[Any]]:
    values = [value + move if own == place else value for own, value in enumerate(units.values, 1)]
    return units.eta if place else units.eta + move, values


@np.errstate(all="ignore")
def crossings(own: Likelihood, units: Units, place: int, *tried: float) -> Crossings:
    """Finds where each unit first changes formula, within one of these ever longer moves of one predictor."""

    def branches(moves: Floats | float) -> list[Any]:
        return own.density.branches_at(own.variables(*moved(units, place, moves), with_derivatives=False))

    def changes_formula(moves: Floats) -> Bools:
        changes = np.zeros(len(moves), bool)
        for now, before in zip(branches(moves), at_first):
            changes |= np.abs(now * 1.0 - before) > 0
        return changes

    at_first, inside, outside = branches(0.0), np.zeros(len(units.eta)), np.zeros(len(units.eta))
    for move in tried:
        outside = np.where((outside == 0) & changes_formula(inside + move), move, outside)
    if not (crosses := outside != 0).any():
        return Crossings(inside, inside, inside)
    # At the very point, a slope may be that of neither side.
    margin = _MARGIN * (outside + np.sign(outside) * np.abs(units.values[place - 1] if place else units.eta))
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        is_beyond = changes_formula(middle)
        inside, outside = np.where(is_beyond, inside, middle), np.where(is_beyond, middle, outside)
    before, after = (own.at(*moved(units, place, move), slice(None)) for move in (inside - margin, outside + margin))
    jumps = after.slopes.get(place, 0) - before.slopes.get(place, 0), after.value - before.value
    return Crossings(outside, *(np.where(crosses, np.sign(margin) * jump, 0) for jump in jumps))


def _weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(totals, totals[-1] * (0.5 - _MARGIN))])


class Kinks(NamedTuple):
    """The value of %LP at each unit's nearest kink, and the `falls` in its slope there. With no kink, the fall is 0."""

    likelihood: UnitLikelihood
    places: Floats
    falls: Floats
    unit: float
    """A typical distance to a kink."""

    @classmethod
    def near(cls, likelihood: UnitLikelihood, coefficients: Floats) -> "Kinks | None":
        """Returns None if there are none, or if a log-likelihood jumps or has a cusp, as √|y - η| does."""
        own, unit = cast(Likelihood, likelihood.densities), likelihood.predictors[0].unit
        units = cast(Units, likelihood.densities_at(coefficients))
        up, down = (crossings(own, units, 0, *(way * unit * reach for reach in _REACHES)) for way in (1, -1))
        if not (distances := np.abs(np.append(up.moves, down.moves))).any():
            return None
        # The unit of %LP was only a guess. A few units at their kinks must not make this one small.
        unit = float(np.quantile(distances[distances > 0], 0.9))
        is_up = up.has_kink(unit) & (~down.has_kink(unit) | (up.moves < -down.moves))
        nearest = Crossings(*(np.where(is_up, one, other) for one, other in zip(up, down)))
        falls = np.where(nearest.has_kink(unit), -nearest.slopes, 0)
        if not np.any(falls > 0) or np.any(np.abs(nearest.values) > _JUMP * np.maximum(np.abs(falls) * unit, 1)):
            return None
        places, step = units.eta + nearest.moves, _AT_KINK * unit + 10 * _MARGIN * np.abs(units.eta)
        below, above = (Units(own, places + way * step, units.values).slopes[0] for way in (-1, 1))
        is_cusp = (falls != 0) & ~np.isclose(below - above, falls, _SAME_FALL, _JUMP / unit)
        return None if is_cusp.any() else cls(likelihood, places, falls, unit)

    def _with(self, densities: Any) -> UnitLikelihood:
        first, *others = self.likelihood.predictors
        return UnitLikelihood([first._replace(unit=self.unit), *others], densities, self.likelihood.weights)

    def _rounded(self, width: float, etas: list[Floats]) -> Densities:
        has_kink, distance = self.falls != 0, etas[0] - self.places
        radius = np.hypot(distance, width * self.unit)
        lesser = np.where(has_kink, (width * self.unit) ** 2 / (2 * (radius + np.abs(distance))), 0)
        a, b = np.maximum(distance, 0) + lesser, np.maximum(-distance, 0) + lesser
        kink = np.where(has_kink, self.places, etas[0])
        above, below, at = (
            cast(Units, self.likelihood.densities([kink + has_kink * move, *etas[1:]])) for move in (a, -b, 0)
        )
        # These are the derivatives of k + a and of k - b in η. They share a second derivative, but for its sign.
        of_above, second = np.where(has_kink, a / radius, 1), 2 * a * b / radius**3
        of_below = np.where(has_kink, b / radius, 0)

        def joined(order: int, values: Sequence[Floats]) -> Floats:
            """Returns a derivative that is of this order in η."""
            return np.asarray(of_above**order * values[0] + of_below**order * values[1] - (0 if order else values[2]))

        parts = above, below, at
        slopes = [joined(place == 0, own) for place, own in enumerate(zip(*(part.slopes for part in parts)))]
        pairs = {
            pair: joined(pair.count(0), [part.curvature(*pair) for part in parts])
            for pair in {(0, 0), *(pair for part in parts for pair in part.pairs)}
        }
        pairs[0, 0] = pairs[0, 0] + second * (below.slopes[0] - above.slopes[0])
        return KnownDensities(joined(0, [part.log for part in parts]), slopes, pairs)

    def all_but_exact(self, coefficients: Floats) -> Evaluation:
        """The likelihood with the least rounding. A unit that is at its kink has the mean of its two scores."""
        return self._with(partial(self._rounded, _AT_KINK)).at(coefficients)

    def followed_from(self, start: Floats) -> tuple[Floats, int] | None:
        """Returns the limit of the maxima as the width goes to 0, and the number of cycles; or None if one is not
        found. They are nearly linear in the width, so each pair gives the next start, and the last pair the limit."""
        limit, slope, last, cycles = start, 0 * start, None, 0
        least = min(_LEAST_WIDTH * np.abs(self.places).max() / self.unit, _NARROW_ENOUGH / 10)
        for width in (width for width in _WIDTHS if width > least):
            control = Control(cycles=_MOST_CYCLES, tolerance=_TOLERANCE * width)
            descent = descend(self._with(partial(self._rounded, width)), limit + width * slope, control)
            if not descent.converged:
                return (limit, cycles) if width < _NARROW_ENOUGH else None
            if last:
                slope = (last[1] - descent.coefficients) / (last[0] - width)
            limit, last = descent.coefficients - width * slope, (width, descent.coefficients)
            cycles += descent.cycles
        return limit, cycles

    def agree_with(self, other: "Kinks") -> bool:
        both = (self.falls != 0) & (other.falls != 0)
        is_same = np.allclose(self.places[both], other.places[both], 100 * _MARGIN, _AT_KINK * self.unit)
        return is_same and other.unit < _SAME_SIZE * self.unit

    def information(self, coefficients: Floats, observations: float) -> Floats | None:
        """Returns None if every unit is at its kink."""
        likelihood, etas = self.likelihood, self.likelihood.etas(coefficients)
        distances = np.abs(etas[0] - self.places)
        if not (is_off := (self.falls != 0) & (distances > _AT_KINK * self.unit)).any():
            return None
        median = _weighted_median(distances[is_off], likelihood.weights[is_off])
        bandwidth = _BANDWIDTH * median / observations ** (1 / 3)
        # A logistic kernel has tails that are long enough to give a small group some information.
        scale = bandwidth * math.sqrt(3) / math.pi
        odds = np.exp(-distances / scale)
        units, nearly = cast(Units, likelihood.densities(etas)), self._rounded(_AT_KINK, etas)
        pairs = {(first, second): values for first, second, values in nearly.curvatures()}
        pairs[0, 0] = units.curvature(0, 0) + self.falls * odds / (1 + odds) ** 2 / scale
        information = likelihood.information_of(KnownDensities(units.log, units.slopes, pairs))
        if inverse_root(information) is None:
            # Among very few units, the terms between %LP and the parameters are mostly those of the units at kinks.
            pairs = {(first, second): values for (first, second), values in pairs.items() if first or not second}
            return likelihood.information_of(KnownDensities(units.log, units.slopes, pairs))
        return information

    def is_level_at(self, coefficients: Floats, observations: float) -> bool:
        """Whether other estimates are as good, as any number between the two middle responses is for a median."""
        information = self.information(coefficients, observations)
        assert information is not None
        return bool(spectrum(self.all_but_exact(coefficients).information, information)[0][0] < _LEVEL)


@np.errstate(all="ignore")
def maximum_among_kinks(likelihood: UnitLikelihood, start: Floats, observations: float) -> Maximum | None:
    """Returns None if there are no kinks in %LP; or if they move with a parameter, or give no maximum."""
    kinks, coefficients, cycles = Kinks.near(likelihood, start), start, 0
    for _ in range(_MOST_PASSES):
        if kinks is None or (found := kinks.followed_from(coefficients)) is None:
            return None
        coefficients, cycles, rounded = found[0], cycles + found[1], kinks
        if (kinks := Kinks.near(likelihood, coefficients)) and kinks.agree_with(rounded):
            break
    else:
        return None
    information, deviance = kinks.information(coefficients, observations), likelihood.at(coefficients).deviance
    root = None if information is None else inverse_root(information)
    if root is None or not math.isfinite(deviance):
        return None
    return Maximum(coefficients, deviance, root, cycles, True, np.zeros((0, len(start))), 0 * start)
