"""Second derivatives of the criterion: a cheap approximation to steer by, and differences of its exact gradient."""

from collections.abc import Iterator

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.mixed.likelihood import Evaluation, Invalid
from glimpy.numeric.support.arrays import Floats

_NUDGE = 1e-3
"""In standard errors. A central difference errs by its square, and the gradient's own error of 1e-9 by 1e-6."""


def made_positive(matrix: Floats) -> Floats:
    """With each eigenvalue's size, and none far below the largest, once the diagonal is scaled to 1."""
    sizes = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-300))
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(sizes, sizes))
    return np.asarray((vectors * np.maximum(np.abs(values), 1e-10)) @ vectors.T * np.outer(sizes, sizes))


def natural_units(at: Evaluation) -> Floats:
    """For each parameter, a change beyond which what is known at this point says little."""
    likelihood = at.likelihood
    units = np.full(likelihood.size, np.inf)
    units[likelihood.of_factors] = [
        max(likelihood.sampling_errors[index], float(np.linalg.norm(at.factors[index][row])))
        for index, row, _ in at.effects.entries
    ]
    if isinstance(likelihood.model.scale, Design):
        units[likelihood.of_scale] = 1 / likelihood.model.scale.spreads
    units[likelihood.of_k] = np.maximum(np.abs(at.point[likelihood.of_k]), likelihood.k_unit)
    return units


def _working_variates(at: Evaluation) -> list[Floats]:
    """dV V⁻¹ r for each parameter of the responses' covariance V, where r are the marginal residuals."""
    effects, scale, rows = at.effects, at.likelihood.model.scale, at.rows
    modes, variates = effects.by_grouping(at.mode), []
    scores = effects.by_grouping(effects.project(effects.columns, rows.score))
    for index, row, column in effects.entries:
        codes, slots = effects.groupings[index].codes, effects.slots[index]
        variates.append(
            effects.columns[slots][row] * modes[index][column][codes]
            + at.loadings[slots][column] * scores[index][row][codes]
        )
    if isinstance(scale, Design):
        residuals = np.sign(rows.score) * np.sqrt(np.abs(rows.deviance) / np.maximum(rows.expected, 1e-300))
        variates += [scale.predict(unit) * residuals for unit in np.eye(scale.size)]
    return variates


def approximate(at: Evaluation) -> Floats:
    """For the dispersions, the average information of Gilmour, Thompson and Cullis (1995), which needs only solves."""
    likelihood, effects = at.likelihood, at.effects
    hessian = np.zeros((likelihood.size, likelihood.size))
    if variates := _working_variates(at):
        weighted = np.array(variates) * at.expected.weights
        projected = np.array([effects.project(at.loadings, values) for values in weighted]).T
        average = weighted @ np.array(variates).T - projected.T @ at.expected.solve(projected)
        if likelihood.is_linear:
            fixed = np.array([at.design.project(values).score for values in weighted]).T
            fixed -= at.information.shares.T @ projected
            average -= fixed.T @ at.information.cholesky.solve(fixed)
        hessian[: len(variates), : len(variates)] = made_positive(average)
    # ΛΛ' is curved in Λ. Near a variance of zero, that is all the curvature there is.
    for index, (factor, gradient) in enumerate(zip(at.factors, at.factor_gradients)):
        bend = np.linalg.solve(factor.T, gradient.T)
        for column in range(len(factor)):
            found = [(place, row) for place, (i, row, c) in enumerate(effects.entries) if (i, c) == (index, column)]
            if found:
                places, rows = np.array(found).T
                hessian[np.ix_(places, places)] += made_positive(bend[np.ix_(rows, rows)])
    if likelihood.model.estimates_k:
        slopes, root = at.k_slopes(at.rows.eta), abs(at.point[likelihood.of_k][0]) + 1e-12 * likelihood.k_unit
        hessian[likelihood.of_k, likelihood.of_k] = slopes @ slopes / 2 + abs(at.gradient[likelihood.of_k][0]) / root
    if not likelihood.is_linear:
        hessian[likelihood.of_fixed, likelihood.of_fixed] = 2 * at.information.matrix
    return np.asarray(hessian + np.diag(1e-8 / natural_units(at) ** 2))


def neighbours(at: Evaluation) -> Iterator[tuple[Evaluation, Evaluation, float]]:
    """The criterion a little above and below this point in each parameter, and the distance between."""
    nudges = _NUDGE * np.minimum(np.sqrt(2 / approximate(at).diagonal()), natural_units(at))
    for nudge, move in zip(nudges, np.diag(nudges)):
        above, below = (at.likelihood.at(at.point + sign * move, at) for sign in (1, -1))
        if above is None or below is None:
            raise Invalid
        yield above, below, 2 * nudge


def differenced(at: Evaluation) -> Floats:
    """The derivatives of the gradient, a column for each parameter."""
    columns = [(above.gradient - below.gradient) / width for above, below, width in neighbours(at)]
    return np.array(columns).reshape(len(at.point), len(at.point)).T
