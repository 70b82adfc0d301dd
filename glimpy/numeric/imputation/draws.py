"""Draws the missing values of one variable from its regression on others.

Each draw is proper in Rubin's (1987) sense: it draws the regression's parameters first, and then the values. In each
function, `known` and `wanted` are the predictors at the units where the variable is observed and where it is missing.
They are standardised, and have no constant.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import linalg

DONORS = 5
"""A matched value is that of one of this many nearest units, as in R's mice."""
_COLLINEAR = 1e-9
"""A direction in which the predictors' sum of squares is below this share of the number of units is left out."""
_TIED = 1e-9
"""Predictions are rounded to this share of the variable's standard deviation, so that equal ones are seen to tie."""
_PSEUDO_DISTANCE = 0.5
"""Each pseudo-observation is this many standard deviations from the mean, in one predictor."""
_CLOSE_ENOUGH = 1e-4
"""At this decrement the coefficients are within a hundredth of a standard error of their estimates."""
_ROUNDING = 1e-12


class _Regression(NamedTuple):
    """The `fitted` values at the known units; and the `means` at the wanted ones and the standard `deviation`, both
    from one draw of the parameters."""

    fitted: Floats
    means: Floats
    deviation: float


def _regression(y: Floats, known: Floats, wanted: Floats, generator: "np.random.Generator") -> _Regression:
    """A draw from the posterior of a linear regression, under the usual flat prior."""
    count, centre, mean = len(y), known.mean(axis=0), y.mean()
    centred = known - centre
    sizes, directions = np.linalg.eigh(centred.T @ centred)
    is_kept = sizes > _COLLINEAR * count
    # The symmetric root does not depend on the signs of the directions, which differ from one machine to another.
    root = directions[:, is_kept] / np.sqrt(sizes[is_kept]) @ directions[:, is_kept].T
    slopes = root @ (root.T @ (centred.T @ (y - mean)))
    fitted = mean + centred @ slopes
    deviation = np.sqrt(np.sum((y - fitted) ** 2) / generator.chisquare(max(count - 1 - is_kept.sum(), 1)))
    constant = mean + deviation * generator.standard_normal() / np.sqrt(count)
    drawn = slopes + deviation * root @ generator.standard_normal(root.shape[1])
    return _Regression(fitted, constant + (wanted - centre) @ drawn, deviation)


def normal(y: Floats, known: Floats, wanted: Floats, generator: "np.random.Generator") -> Floats:
    found = _regression(y, known, wanted, generator)
    return found.means + found.deviation * generator.standard_normal(len(wanted))


def _near_places(ordered: Floats, targets: Floats, generator: "np.random.Generator") -> Ints:
    """For each target, the place of one of the nearest of the `ordered` values, at random."""
    donors = min(DONORS, len(ordered))
    # The nearest are consecutive. They start one place later for each midpoint that the target has passed.
    midpoints = (ordered[:-donors] + ordered[donors:]) / 2
    return np.searchsorted(midpoints, targets) + generator.integers(donors, size=len(targets))


def _among_ties(ordered: Floats, places: Ints, generator: "np.random.Generator") -> Ints:
    """Replaces each place by any that has the same value, with the chances of a Bayesian bootstrap (Rubin, 1981).

    Where all the predictors are factors, a cell's units tie. The drawn coefficients then seldom change a match, and
    these chances are what carries the uncertainty of the cell's distribution.
    """
    first, after = (np.searchsorted(ordered, ordered[places], side) for side in ("left", "right"))
    ends = np.append(0, np.cumsum(generator.standard_exponential(len(ordered))))
    points = generator.uniform(ends[first], ends[after])
    return np.asarray(np.clip(np.searchsorted(ends, points, "right") - 1, first, after - 1))


def matched(y: Floats, known: Floats, wanted: Floats, generator: "np.random.Generator") -> Floats:
    """Predictive mean matching (Little, 1988): each unit takes the value of a donor with a similar prediction."""
    found, mean, unit = _regression(y, known, wanted, generator), y.mean(), _TIED * (y.std() or 1)
    predictions = np.rint((found.fitted - mean) / unit)
    order = np.argsort(predictions, kind="stable")
    ordered = predictions[order]
    places = _near_places(ordered, (found.means - mean) / unit, generator)
    return y[order[_among_ties(ordered, places, generator) if np.any(ordered[1:] == ordered[:-1]) else places]]


def _with_constant(x: Floats) -> Floats:
    return np.vstack([np.ones(len(x)), x.T])


def _log_probabilities(coefficients: Floats, columns: Floats) -> Floats:
    """A row for each category, of which the first is the baseline."""
    etas = np.vstack([np.zeros(columns.shape[1]), coefficients @ columns])
    etas -= etas.max(axis=0)
    return np.asarray(etas - np.log(np.exp(etas).sum(axis=0)))


class _Point(NamedTuple):
    coefficients: Floats
    log_probabilities: Floats
    deviance: float


class Logistic:
    """Draws a factor from its logistic or multinomial regression. It keeps its last estimates, to start the next fit.

    Against separation, the data gain pseudo-observations of every category on both sides of each predictor's mean,
    whose total weight is the number of coefficients in a predictor (White, Daniel and Royston, 2010). They keep the
    information positive definite, even if the predictors are collinear.
    """

    def __init__(self, y: Floats, width: int):
        self._levels, codes = np.unique(y, return_inverse=True)
        count, shifts = len(self._levels), _PSEUDO_DISTANCE * np.eye(width)
        self._pseudo = np.vstack([shifts, -shifts])
        of_pseudo = np.full((count, 2 * width), (width + 1) / max(2 * width * count, 1))
        self._counts = np.hstack([np.arange(count)[:, None] == codes, of_pseudo])
        self._weights = self._counts.sum(axis=0)
        self._coefficients: Floats = np.zeros((count - 1, width + 1))

    def _information(self, columns: Floats, probabilities: Floats) -> Floats:
        """Only the blocks on and below the diagonal are filled."""
        count, width = self._coefficients.shape
        information = np.zeros((count, width, count, width))
        for row, own in enumerate(probabilities):
            for column, other in enumerate(probabilities[: row + 1]):
                information[row, :, column] = (columns * (self._weights * own * ((row == column) - other))) @ columns.T
        return information.reshape(count * width, -1)

    def _drawn_coefficients(self, columns: Floats, generator: "np.random.Generator") -> Floats:
        """From the Normal approximation to their posterior."""
        shape, factors = self._coefficients.shape, list[Floats]()

        def point_at(coefficients: Floats) -> _Point:
            logs = _log_probabilities(coefficients, columns)
            return _Point(coefficients, logs, -2 * float(np.vdot(self._counts, logs)))

        def step_from(point: _Point) -> Step[_Point]:
            probabilities = np.exp(point.log_probabilities[1:])
            score = ((self._counts[1:] - self._weights * probabilities) @ columns.T).ravel()
            factors[:] = [np.linalg.cholesky(self._information(columns, probabilities))]
            change = linalg.cho_solve((factors[0], True), score, check_finite=False)
            return Step(lambda share: point_at(point.coefficients + share * change.reshape(shape)), score @ change)

        start = point_at(self._coefficients)
        found = minimise(start, lambda point: point.deviance, step_from, _CLOSE_ENOUGH, lambda own: _ROUNDING * own)
        self._coefficients = found.point.coefficients
        noise = generator.standard_normal(self._coefficients.size)
        errors = linalg.solve_triangular(factors[0], noise, trans="T", lower=True, check_finite=False)
        return np.asarray(self._coefficients + errors.reshape(shape))

    def __call__(self, y: Floats, known: Floats, wanted: Floats, generator: "np.random.Generator") -> Floats:
        if len(self._levels) == 1:
            return np.full(len(wanted), y[0])
        coefficients = self._drawn_coefficients(_with_constant(np.vstack([known, self._pseudo])), generator)
        cumulative = np.cumsum(np.exp(_log_probabilities(coefficients, _with_constant(wanted))[:-1]), axis=0)
        return np.asarray(self._levels[np.sum(generator.random(len(wanted)) > cumulative, axis=0)])
