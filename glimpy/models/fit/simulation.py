"""New responses from a fitted model, for the parametric bootstrap."""

import numpy as np

from glimpy.models.data.cases import is_fraction
from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import Fit
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.glm.unit_values import means_at
from glimpy.numeric.resampling import random_responses
from glimpy.numeric.support.arrays import Floats

INSTEAD = "Leave out (parametric), to resample the data."
LARGEST_COUNT = 2.0**53
"""Beyond this, a float cannot hold every whole number."""


def are_whole(values: Floats) -> bool:
    return bool(np.isfinite(values).all() and not is_fraction(values).any())


def are_rates(frame: Frame) -> bool:
    """Whether a discrete response is a count divided by its prior weight, as a proportion with its total as weight is.
    Where the responses and the weights are all whole, the weights are taken to be frequencies instead."""
    if not (frame.family.discrete and frame.model.has_prior_weights):
        return False
    response, weights = frame.used(frame.response), frame.used(frame.precisions)
    return are_whole(response * weights) and not (are_whole(response) and are_whole(weights))


def responses_at(fit: Fit, eta: Floats, generator: "np.random.Generator") -> Floats:
    """Draws a response for each unit in the fit, from the error distribution at the linear predictor `eta`."""
    frame, family, error = fit.frame, fit.family, fit.model.error
    shape, scales = fit.shape or error.parameter, frame.used(fit.scales)
    if not random_responses.can_draw(error.name, shape):
        raise Unavailable(f"this {error.name} error gives a variance, but no distribution to draw from", INSTEAD)
    if family.discrete and np.any(scales != 1):
        raise Unavailable(f"no {error.name} distribution has a scale other than 1", INSTEAD)
    if not np.all(scales > 0):
        raise Unavailable("the fit leaves no variation, so there is none to draw", "Use fewer terms.")
    weights = frame.used(frame.residual_weights)
    if family.has_trials and not are_whole(weights):
        raise Unavailable("a binomial can be drawn only with whole totals and weights", INSTEAD)
    if error.estimates_k:
        check_unweighted(fit)
    means, (lowest, highest) = means_at(family, fit.link, eta), family.mean_range
    if not np.all((means >= lowest) & (means <= highest)):
        raise Unavailable("a mean is outside the range of the error", INSTEAD)
    if family.discrete and max(np.max(means * weights), weights.max()) > LARGEST_COUNT:
        raise Unavailable("the counts are too large to draw", INSTEAD)
    return random_responses.draw(generator, error.name, shape, means, weights / scales) * frame.used(frame.totals)


def check_unweighted(fit: Fit) -> None:
    if np.any(fit.frame.used(fit.frame.precisions) != 1):
        raise Unavailable(f"in {fit.title}, a unit with a weight has no distribution to draw from", INSTEAD)
