"""Hessians of the criterion: the average information, which is cheap, and central differences of the exact gradient."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import TypeVar

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.inference.delta_method import errors_from_hessian
from glimpy.numeric.laplace.mode import NoMode
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.support.arrays import TINY, Floats

Found = TypeVar("Found")

_STEP = 1e-3
"""A central difference over this many standard errors errs by 1e-6, as much as it magnifies the gradient's error to."""
_LEAST_EIGENVALUE = 1e-10
"""This limits the condition number of a Hessian whose diagonal is scaled to 1."""
_RIDGE = 1e-8
"""This curvature, over each parameter's typical change, keeps the approximate Hessian invertible."""
_LEAST_ROOT = 1e-12
"""This share of its unit is added to 1/√k before dividing by it."""
_NO_CURVATURE = 1e-6
"""A parameter has no effect on the criterion if its curvature over a typical change is below this."""
_SERIAL_CHANGE = 0.5
"""Where ρ is near 1, this change in its parameter alters the log variance of an innovation by 1."""


def scaled_spectrum(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Scales the symmetric part's diagonal to ±1, and returns its eigenvalues, its eigenvectors and the scales."""
    scales = np.sqrt(np.maximum(np.abs(matrix.diagonal()), TINY))
    return *np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(scales, scales)), scales


def made_positive(matrix: Floats) -> Floats:
    """Replaces each eigenvalue by its absolute value, so that a Newton step goes downhill."""
    if len(matrix) == 1:
        return np.maximum(np.abs(matrix), _LEAST_EIGENVALUE * TINY)
    values, vectors, scales = scaled_spectrum(matrix)
    return np.asarray((vectors * np.maximum(np.abs(values), _LEAST_EIGENVALUE)) @ vectors.T * np.outer(scales, scales))


def typical_changes(at: Evaluation) -> Floats:
    """Returns, for each parameter, the change beyond which a quadratic model at this point says little."""
    likelihood = at.likelihood
    changes = np.full(likelihood.size, np.inf)
    changes[likelihood.of_factors] = [
        max(likelihood.sampling_errors[index], math.hypot(*at.factors[index][row]))
        for index, row, _ in at.effects.entries
    ]
    if isinstance(likelihood.model.scale, Design):
        changes[likelihood.of_scale] = 1 / likelihood.model.scale.spreads
    changes[likelihood.of_serial] = _SERIAL_CHANGE
    changes[likelihood.of_k] = np.maximum(np.abs(at.point[likelihood.of_k]), likelihood.k_unit)
    return changes


def _working_variates(at: Evaluation) -> list[Floats]:
    """Returns (∂V/∂θ) V⁻¹r for each parameter θ of the responses' covariance V, where r are the marginal residuals."""
    effects, scale, rows = at.effects, at.likelihood.model.scale, at.rows
    modes, variates = effects.by_grouping(at.mode), []
    scores = effects.by_grouping(effects.project(effects.columns, rows.score))
    for index, row, column in effects.entries:
        places, columns, loadings = (
            effects.by_column(index, own) for own in (effects.places, effects.columns, at.loadings)
        )
        codes = places[0] - effects.spans[index].start
        variate = columns[row] * modes[index][column][codes] + loadings[column] * scores[index][row][codes]
        variates.append(variate.reshape(-1, len(rows.eta)).sum(axis=0))
    if isinstance(scale, Design):
        residuals = np.sign(rows.score) * np.sqrt(np.abs(rows.deviance) / np.maximum(rows.expected, TINY))
        variates += [scale.predict(unit) * residuals for unit in np.eye(scale.size)]
    return [*variates, *at.serial_variates()]


def approximate(at: Evaluation) -> Floats:
    """For the dispersions this is the average information (Gilmour, Thompson and Cullis, 1995).

    For k it is the outer product of the rows' scores, and for β the expected information.
    """
    if at.approximate_hessian is None:
        at.approximate_hessian = _approximate(at)
    return at.approximate_hessian.copy()


def _approximate(at: Evaluation) -> Floats:
    likelihood, effects = at.likelihood, at.effects
    hessian = np.zeros((likelihood.size, likelihood.size))
    if variates := _working_variates(at):
        weighted = np.array(variates) * at.expected.weights
        projected = np.array([effects.project(at.loadings, values) for values in weighted]).T
        average = weighted @ np.array(variates).T - projected.T @ at.expected.solve(projected)
        if likelihood.is_linear:
            fixed = np.array([at.design.project(values).score for values in weighted]).T
            fixed -= at.information.mode_slopes.T @ projected
            average -= fixed.T @ at.information.cholesky.solve(fixed)
        hessian[: len(variates), : len(variates)] = made_positive(average)
    # The covariance ΛΛ' has a second derivative in Λ. Near a variance of zero, that gives all the curvature there is.
    for index, (inverse, gradient) in enumerate(zip(at.inverse_factors, at.factor_gradients)):
        curvature = inverse.T @ gradient.T
        for column in range(len(inverse)):
            found = [(place, row) for place, (i, row, c) in enumerate(effects.entries) if (i, c) == (index, column)]
            if found:
                places, rows = np.array(found).T
                hessian[places[:, None], places] += made_positive(curvature[rows[:, None], rows])
    if (series := likelihood.model.series) and not series.may_be_negative:
        # Such a correlation is a square too.
        place = likelihood.of_serial.start
        hessian[place, place] += abs(at.gradient[place]) / (abs(at.point[place]) + _LEAST_ROOT)
    if likelihood.model.estimates_k:
        place, slopes = likelihood.of_k.start, at.k_slopes(at.rows)
        root = abs(at.point[place]) + _LEAST_ROOT * likelihood.k_unit
        hessian[place, place] = slopes @ slopes / 2 + abs(at.gradient[place]) / root
    if not likelihood.is_linear:
        hessian[likelihood.of_fixed, likelihood.of_fixed] = 2 * at.information.matrix
    return np.asarray(hessian + np.diag(_RIDGE / typical_changes(at) ** 2))


def neighbours(at: Evaluation, first: int = 0) -> Iterator[tuple[Evaluation, Evaluation, float]]:
    """Yields the criterion a little above and below this point in each parameter from the `first`, and the distance
    between."""
    steps = _STEP * np.minimum(np.sqrt(2 / approximate(at).diagonal()), typical_changes(at))
    for step, move in zip(steps[first:], np.diag(steps)[first:]):
        above, below = (at.likelihood.at(at.point + sign * move, at) for sign in (1, -1))
        if above is None or below is None:
            raise NoMode
        yield above, below, 2 * step


def differenced(at: Evaluation) -> Floats:
    """Returns the derivatives of the gradient, with a column for each parameter."""
    columns = [(above.gradient - below.gradient) / width for above, below, width in neighbours(at)]
    return np.array(columns).reshape(len(at.point), len(at.point)).T


def errors_of(gradients: Floats, at: Evaluation, hessian: Floats) -> Floats:
    """Returns the standard errors of functions of the point, which have these rows of `gradients`."""
    return errors_from_hessian(gradients, hessian, hessian.diagonal() > _NO_CURVATURE / typical_changes(at) ** 2)


def second_differences(
    moved: Callable[[Floats], Found],
    rise: Callable[[Found], float],
    steps: Floats,
    pairs: Sequence[tuple[Found, Found]],
) -> Floats:
    """Returns the central second differences of a function that has no gradient, along the rows of `steps`.

    `rise(moved(step))` is its change over a step, and `pairs` already hold `moved` for each step and its opposite.
    """
    second = np.diag([rise(above) + rise(below) for above, below in pairs])
    for i, j in combinations(range(len(steps)), 2):
        both = rise(moved(steps[i] + steps[j])) + rise(moved(-steps[i] - steps[j]))
        second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
    return second
