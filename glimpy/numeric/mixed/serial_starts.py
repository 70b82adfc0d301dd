"""Starting points for a linear model with autocorrelated residuals.

Its likelihood often has two maxima: one where random effects explain why a group's residuals are alike, and one where
a high autocorrelation does. With gaps in time, it may also have one for each sign of ρ.
"""

import math
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.mixed.serial_likelihood import SerialLikelihood
from glimpy.numeric.mixed.starts import Starts
from glimpy.numeric.optimise.parabola import steps_to_vertex
from glimpy.numeric.support.arrays import TINY, Floats

_MOST_MINIMA = 3
"""A scan has a minimum for each sign of ρ, and seldom more than one other."""
_ROUNDING = 1e-8
"""A criterion may be out by this much."""
_REFINING_STEPS = (0.03, 1e-3, 2e-5)
"""Parabolas through points this far apart leave nothing for the slower search to do, if there are no random terms."""


class _Scanned(NamedTuple):
    """The criterion's `value` at a serial `parameter`, with the scale multiplied by its best `ratio`."""

    value: float
    parameter: float
    ratio: float


class SerialStarts(Starts):
    likelihood: SerialLikelihood

    def points(self) -> list[Floats]:
        """Scans ρ with no random effects, and again after removing a first guess at them. The variances are then
        explored in the usual way, at the best ρ of the second scan."""
        likelihood = self.likelihood
        pooled = [self._rescaled(self.plain(), own) for own in self._minima(likelihood.y)]
        guess = self._point(self._relative_to_scale(self._by_moments())) if self.effects.entries else None
        if guess is None or (at := likelihood.at(guess)) is None:
            return pooled
        best, *others = self._minima(likelihood.y - self.effects.predict(self.effects.loadings(at.factors), at.mode))
        self._base[likelihood.of_serial] = best.parameter
        return [*super().points(), *(self._rescaled(guess, own) for own in others), *pooled]

    def _rescaled(self, point: Floats, found: _Scanned) -> Floats:
        point = point + math.log(found.ratio) * self._rescaling
        point[self.likelihood.of_factors] *= math.sqrt(found.ratio)
        point[self.likelihood.of_serial] = found.parameter
        return point

    def _minima(self, y: Floats) -> list[_Scanned]:
        """Returns the local minima in ρ, from the best, of the criterion of generalised least squares for this `y`."""
        likelihood, series = self.likelihood, self.likelihood.series
        table = np.vstack([likelihood.columns, y]) * np.sqrt(likelihood.responses(self._base).precisions)
        # Making the rows orthogonal changes no pivot, and lets their cross-products keep their digits.
        directions, triangle = np.linalg.qr(table.T)
        table = np.ascontiguousarray((directions * triangle.diagonal()).T)
        earlier, is_restricted = table[:, series.previous], likelihood.method.restricted
        df = len(y) - len(likelihood.columns) * is_restricted

        def at(parameter: float) -> _Scanned:
            correlations = series.at(parameter)
            innovations = (table - correlations.values * earlier) / np.sqrt(correlations.shares)
            pivots = np.maximum(_pivots(innovations), TINY)
            ratio = pivots[-1] / df if self._can_rescale else 1.0
            determinants = np.log(correlations.shares).sum() + np.log(pivots[:-1]).sum() * is_restricted
            return _Scanned(determinants + df * math.log(ratio) + pivots[-1] / ratio, parameter, ratio)

        def refined(below: _Scanned, middle: _Scanned, above: _Scanned) -> _Scanned:
            for step in () if self.effects.entries else _REFINING_STEPS:
                centre = _vertex(below, middle, above)
                below, middle, above = at(centre - step), at(centre), at(centre + step)
            return at(_vertex(below, middle, above))

        found = list(map(at, series.grid().tolist()))
        triples = zip([found[0], *found], found, [*found[1:], found[-1]])
        minima = [refined(*own) for own in triples if own[1].value <= min(own[0].value, own[2].value) + _ROUNDING]
        # Where the data say nothing of ρ, the least of the tied values is taken.
        least = min(own.value for own in minima or found) + _ROUNDING
        return sorted(minima or found, key=lambda own: (max(own.value, least), abs(own.parameter)))[:_MOST_MINIMA]


def _pivots(rows: Floats) -> Floats:
    """The sum of squares of each row about its regression on those above it."""
    try:
        triangle = np.linalg.cholesky(rows @ rows.T)
    except np.linalg.LinAlgError:
        triangle = qr_triangle(rows.T)
    return np.asarray(triangle.diagonal() ** 2)


def _vertex(below: _Scanned, middle: _Scanned, above: _Scanned) -> float:
    """The minimum of the parabola through three evenly spaced points, if it has one that is near; else the middle."""
    step = min(above.parameter - middle.parameter, middle.parameter - below.parameter)
    steps = steps_to_vertex(below.value, middle.value, above.value, _ROUNDING, most_steps=4)
    return middle.parameter + step * (steps or 0)
