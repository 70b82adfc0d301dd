"""Starting values for a likelihood of which nothing is known but its expression.

%LP might be on the scale of the response, of its logarithm or of something else. Each such guess is tried on a sample
of the units, and the likelihood itself chooses among them. The best also gives the unit in which %LP is measured.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from glimpy.models.responses.own_likelihood.units import Likelihood, Units
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.likelihood.independent_units import Linear
from glimpy.numeric.likelihood.parameters import least_squares_start
from glimpy.numeric.support.arrays import Floats, Ints

_SAMPLE = 300
"""Guesses are ranked on about this many units, and on those with the least and greatest response."""
_ROWS_FOR_A_COLUMN = 10
"""A sample with fewer units than this for each column gives only a constant."""
_FACTOR, _MOST_FACTORS = 4.0, 30
"""A parameter's start is multiplied or divided by this factor, at most so many times, while the likelihood rises."""
_LEAST_GAIN = 0.25
"""It must rise by this much for each unit, so that only a start of the wrong size is changed."""
_TAIL_MOVES, _DIED_AWAY = (1.0, 10.0, 100.0, 1e5), 0.01
"""A tail is heavy if, after the last of these moves in %LP, the score is below this share of its size after another."""
_UNKNOWN = 0.0
"""The unit of a guess that owes nothing to the responses."""


class Guess(NamedTuple):
    """Coefficients for %LP, and the size of a change in it that matters."""

    coefficients: Floats
    unit: float


class Start(NamedTuple):
    guess: Guess
    values: list[float]


class _Tried(NamedTuple):
    """The number of sampled units at which a start's log-likelihood is not finite, and its mean at the others."""

    start: Start
    failures: int
    mean: float


def _transformed(y: Floats, link: Link) -> Iterator[tuple[Floats, float]]:
    """Yields values for %LP at each unit, with their unit."""
    centre, spread = float(y.mean()), float(y.std()) or abs(float(y.mean())) or 1.0
    shrunk = y + (centre - y) / 10
    if link.name != "identity":
        eta = link.predictor(shrunk)
        yield eta, (float(eta.std()) or 1.0) if link.has_units else 1.0
    if y.min() >= 0:
        yield np.log(shrunk), 1.0
        yield -np.log(shrunk), 1.0
    if y.min() >= 0 and y.max() <= 1:
        yield np.log(shrunk / (1 - shrunk)), 1.0
    yield y, spread
    # A median resists wild values, and a threshold may have to lie beyond every response.
    lower, median, upper = np.sort(y)[np.arange(1, 4) * len(y) // 4]
    yield np.full(len(y), median), float(upper - lower) or spread
    for level in (y.min() - spread, y.max() + spread):
        yield np.full(len(y), level), spread
    for level in (0.0, 0.5, 1.0, -1.0):
        yield np.full(len(y), level), _UNKNOWN
    if centre > 0:
        yield np.full(len(y), math.log(centre)), 1.0
        yield np.full(len(y), 1 / centre), 1 / centre


class Search:
    """`likelihood` is on the parameters' own scale, and `linear` is its first predictor."""

    def __init__(self, likelihood: Likelihood, linear: Linear, y: Floats, weights: Floats):
        self._likelihood, self._linear, self._y = likelihood, linear, y
        spaced = np.arange(0, len(y), 1 + len(y) // _SAMPLE)
        self._rows: Ints = np.union1d(spaced, [y.argmin(), y.argmax()])
        self._design = linear.design.take(self._rows)
        self._offsets = np.broadcast_to(linear.offset, len(y))[self._rows]
        self._weights = weights[self._rows] / weights[self._rows].sum()
        with np.errstate(all="ignore"):
            self._guesses = self._fitted_guesses()
        self._etas = np.concatenate([self._design.predict(own.coefficients) + self._offsets for own in self._guesses])

    def _fitted_guesses(self) -> list[Guess]:
        """They are fitted to the sample alone. A level that it misses starts as the reference level does."""
        design, offsets, y = self._design, self._offsets, self._y[self._rows]
        ones = least_squares_start(design, np.ones(len(y)))
        can_fit_terms = len(y) == len(self._y) or _ROWS_FOR_A_COLUMN * design.width < len(y)
        guesses = []
        for values, unit in _transformed(y, self._likelihood.link):
            if np.isfinite(values).all():
                level = float(np.mean(values - offsets))
                if can_fit_terms and np.ptp(values) > 0:
                    guesses.append(Guess(level * ones + least_squares_start(design, values - offsets - level), unit))
                guesses.append(Guess(level * ones, unit))
        return [*guesses, Guess(0 * ones, _UNKNOWN)]

    def _ranked(self, values: list[float]) -> list[_Tried]:
        """Tries every guess at these values of the parameters, and returns them with the best first."""
        rows = np.tile(self._rows, len(self._guesses))
        found = self._likelihood.at(self._etas, values, rows, with_derivatives=False)
        logs = np.broadcast_to(found.value, len(rows)).reshape(len(self._guesses), -1)
        is_finite = np.isfinite(logs)
        failures, means = (~is_finite).sum(axis=1), np.where(is_finite, logs, 0) @ self._weights
        order = np.lexsort((-means, failures))
        return [_Tried(Start(self._guesses[own], values), int(failures[own]), float(means[own])) for own in order]

    def _resized(self, ranked: list[_Tried]) -> list[_Tried]:
        """Corrects any start that is of the wrong size, such as 1 for a standard deviation of thousands."""
        for (place, parameter), factor in product(enumerate(self._likelihood.parameters), (_FACTOR, 1 / _FACTOR)):
            for _ in range(_MOST_FACTORS):
                values = ranked[0].start.values.copy()
                values[place] *= factor
                if not (values[place] and parameter.allows(values[place])):
                    break
                trial = self._ranked(values)
                if trial[0].failures or not trial[0].mean > ranked[0].mean + _LEAST_GAIN:
                    break
                ranked = trial
        return ranked

    def _units_at(self, start: Start) -> Units:
        eta = self._linear.design.predict(start.guess.coefficients) + self._linear.offset
        return self._likelihood.units_at(eta, start.values)

    def _with_unit(self, start: Start) -> Start:
        """An unknown unit is the change in %LP that alters a typical unit's log-likelihood by 1."""
        if start.guess.unit != _UNKNOWN:
            return start
        slope = float(np.sqrt(np.mean(self._units_at(start).slopes[0] ** 2)))
        return start._replace(guess=start.guess._replace(unit=1 / slope if 0 < slope < math.inf else 1.0))

    @np.errstate(all="ignore")
    def has_heavy_tails(self, start: Start) -> bool:
        """Whether the score of most units dies away on both sides, as that of Student's t does."""
        eta = self._design.predict(start.guess.coefficients) + self._offsets
        moves = start.guess.unit * np.outer([1, -1], _TAIL_MOVES)
        rows = np.tile(self._rows, moves.size)
        slopes = Units(self._likelihood, (moves[..., None] + eta).ravel(), start.values, rows).slopes[0]
        sizes = np.abs(slopes).reshape(*moves.shape, -1)
        is_heavy = (sizes[:, -1] > 0) & (sizes[:, -1] < _DIED_AWAY * sizes[:, :-1].max(axis=1))
        return bool(is_heavy.all(axis=0).mean() > 0.5)

    @np.errstate(all="ignore")
    def start(self) -> Start:
        """Returns the best start that is finite at every unit, or else the one that comes nearest to that."""
        as_given = self._ranked([parameter.start for parameter in self._likelihood.parameters])
        resized = as_given if as_given[0].failures else self._resized(as_given)
        tried = as_given if resized is as_given else resized + as_given
        sound = (own.start for own in tried if not own.failures and self._units_at(own.start).is_sound.all())
        return self._with_unit(next(sound, as_given[0].start))
