"""Prediction intervals for a new observation, which allow for the uncertainty in all of its linear predictors."""

from collections.abc import Callable

import numpy as np

from glimpy.models.fit.new_units import conservative_limit_notes, offsets_in
from glimpy.models.fit.questions.prediction import Prediction
from glimpy.models.likelihood.predicting import Predicting
from glimpy.models.terms.coding import Data
from glimpy.numeric.inference.new_observations import central_limits
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import special

_NODES = 400
"""The quadrature has about this many nodes in all: 20 for each of two predictors, or 7 for each of three."""


def _gauss_hermite(dimensions: int) -> tuple[Floats, Floats]:
    """The nodes, as rows, and the weights of the Gauss-Hermite product rule for standard Normal variables."""
    nodes, weights = special.roots_hermitenorm(round(_NODES ** (1 / max(dimensions, 2))))
    places = np.indices((len(nodes),) * dimensions).reshape(dimensions, -1).T
    return nodes[places], np.prod(weights[places] / weights.sum(), axis=1)


def observation_quantiles(
    fit: Predicting, data: Data, found: Prediction, cumulative: Callable[[list[Floats], Floats], Floats], is_count: bool
) -> tuple[Floats, Floats, list[str]]:
    """Returns the lower and upper quantiles of E F(y | η), and any notes on them.

    F is the response's `cumulative` distribution function. The predictors η are taken to be jointly Normal about
    their estimates, with the covariance of those estimates plus that of any new random effects.
    """
    count, predictor, coefficients = len(found.mean), fit.predictor, fit.solution.coefficients
    designs, offsets = predictor.designs(data, count), offsets_in(fit, data, count)
    centres = np.array(predictor.etas(designs, coefficients, offsets))
    covariances = np.zeros((count, len(centres), len(centres)))
    for change in fit.root.T:
        moves = np.nan_to_num(np.array(predictor.etas(designs, coefficients + change, offsets)) - centres).T
        covariances += moves[:, :, None] * moves[:, None, :]
    if fit.random:
        covariances += fit.random_terms.unit_covariances(fit.random, data, count)
    # The symmetric square root of each unit's covariance does not depend on how the terms are coded.
    values, vectors = np.linalg.eigh(covariances)
    roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.transpose(0, 2, 1)
    nodes, weights = _gauss_hermite(len(centres))
    etas = list((centres[:, None, :] + np.einsum("uij,nj->inu", roots, nodes)).reshape(len(centres), -1))

    def averaged(y: Floats) -> Floats:
        return np.asarray(weights @ cumulative(etas, np.tile(y, len(nodes))).reshape(-1, count))

    limits = central_limits(averaged, found.critical, np.nan_to_num(found.upper, nan=1, posinf=1), is_count)
    lower, upper, misses = (values + 0 * found.error for values in limits)
    return lower, upper, conservative_limit_notes(misses)
