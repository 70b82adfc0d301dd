"""Starting values for a likelihood of which nothing is known but its expression.

%LP might be on the scale of the response, of its logarithm or of something else. Each such guess is tried on a sample
of the units, and the likelihood itself chooses among them. The best also gives the unit in which %LP is measured.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from glimpy.models.responses.own_likelihood.units import Likelihood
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


class Guess(NamedTuple):
    """Coefficients for %LP, and the size of a change in it that matters."""

    coefficients: Floats
    unit: float


class Start(NamedTuple):
    guess: Guess
    values: list[float]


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
    for level in (0.0, 0.5, 1.0, -1.0, *([math.log(centre)] if centre > 0 else [])):
        yield np.full(len(y), level), 1.0
    if centre > 0:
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

    def _guesses(self) -> list[Guess]:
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
        return [*guesses, Guess(0 * ones, 1.0)]

    def _merits(self, guesses: Sequence[Guess], values: Sequence[float]) -> list[tuple[int, float]]:
        """For each guess, the number of sampled units at which the log-likelihood is finite, and its mean there."""
        etas = np.concatenate([self._design.predict(guess.coefficients) + self._offsets for guess in guesses])
        found = self._likelihood.at(etas, values, np.tile(self._rows, len(guesses)), with_derivatives=False)
        logs = np.broadcast_to(found.value, len(etas)).reshape(len(guesses), -1)
        is_finite = np.isfinite(logs)
        return list(zip(is_finite.sum(axis=1).tolist(), (np.where(is_finite, logs, 0) @ self._weights).tolist()))

    def _resized(self, guess: Guess, best: float) -> list[float]:
        """Corrects any start that is of the wrong size, such as 1 for a standard deviation of thousands."""
        parameters = self._likelihood.parameters
        values = [parameter.start for parameter in parameters]
        for (place, parameter), factor in product(enumerate(parameters), (_FACTOR, 1 / _FACTOR)):
            trial = values.copy()
            for _ in range(_MOST_FACTORS):
                trial[place] *= factor
                count, merit = self._merits([guess], trial)[0]
                if not (parameter.allows(trial[place]) and count == len(self._rows) and merit > best + _LEAST_GAIN):
                    break
                values, best = trial.copy(), merit
        return values

    def _is_sound(self, start: Start) -> bool:
        eta = self._linear.design.predict(start.guess.coefficients) + self._linear.offset
        return bool(self._likelihood.units_at(eta, start.values).is_sound.all())

    @np.errstate(all="ignore")
    def start(self) -> Start:
        """Returns the best start that is finite at every unit, or else the one that comes nearest to that."""
        given, guesses = [parameter.start for parameter in self._likelihood.parameters], self._guesses()
        ranked = sorted(zip(self._merits(guesses, given), guesses), key=lambda pair: pair[0], reverse=True)
        for (count, merit), guess in ranked:
            if count < len(self._rows):
                break
            if (resized := self._resized(guess, merit)) != given and self._is_sound(Start(guess, resized)):
                return Start(guess, resized)
            if self._is_sound(Start(guess, given)):
                return Start(guess, given)
        return Start(ranked[0][1], given)
