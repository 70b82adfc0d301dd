"""The regularisation path of an elastic net, and the choice of λ by K-fold cross-validation, as glmnet has them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties.elastic_net import ElasticNet, NoFiniteEstimate, Search
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError

STEPS, _FEWEST_STEPS = 100, 5
"""glmnet's usual number of values of λ, and the fewest after which a path may end early."""
_RATIO, _RATIO_IF_WIDE = 1e-4, 1e-2
"""glmnet's last λ over its first. With more columns than rows, a smaller λ would nearly interpolate the data."""
_TOLERANCE_IF_SMALL, _TOLERANCE = 1e-5, 3e-4
"""These can be loose, since the last step is taken too and leaves an error of about its square."""

Tell = Callable[[str], None]
"""It is told how far the work has come."""


class Path(NamedTuple):
    """`strengths` are the falling values of λ, and `coefficients` has a row for each."""

    strengths: Floats
    coefficients: Floats
    deviances: Floats
    converged: Bools


class ValidationCurve(NamedTuple):
    """The cross-validation curve: for each λ, the mean deviance of the units left out, and its standard error."""

    deviances: Floats
    errors: Floats
    folds: int
    converged: Bools

    @property
    def least(self) -> int:
        return int(np.argmin(self.deviances))

    @property
    def within_one_error(self) -> int:
        """The one-standard-error rule: the place of the greatest λ that is that near the least deviance."""
        return int(np.argmax(self.deviances <= self.deviances[self.least] + self.errors[self.least]))


def regularisation_path(net: ElasticNet, steps: int | None, ratio: float | None, tell: Tell) -> Path:
    """The values of λ are evenly spaced in the logarithm, down to a `ratio` of the first. Unless their number is given,
    the path ends once the fit stops improving."""
    ratio = ratio or (_RATIO_IF_WIDE if net.has_few_rows else _RATIO)
    return _follow(net, net.lambda_max * np.geomspace(1, ratio, steps or STEPS), tell, may_end=steps is None)


def _follow(net: ElasticNet, strengths: Floats, tell: Tell, prefix: str = "", may_end: bool = False) -> Path:
    search, minima = Search(_TOLERANCE_IF_SMALL if net.is_small else _TOLERANCE), []
    for step, strength in enumerate(strengths, 1):
        tell(f"{prefix}lambda {step} of {len(strengths)}")
        minima.append(net.minimum(strength, search))
        deviances = np.array([one.deviance for one in minima[-_FEWEST_STEPS:]])
        if may_end and step >= _FEWEST_STEPS and net.early_end.is_reached(net.explained(deviances)):
            break
    coefficients, deviances, _, converged = map(np.array, zip(*minima))
    return Path(strengths[: len(minima)], net.original(coefficients.T).T, deviances + net.least_deviance, converged)


def cross_validate(net: ElasticNet, strengths: Floats, folds: Ints, tell: Tell) -> ValidationCurve:
    """`folds` are numbered from 0, and none is empty."""
    count, converged = int(folds.max()) + 1, np.ones(len(strengths), bool)
    weights, deviances = np.empty(count), np.empty((count, len(strengths)))
    for fold in range(count):
        try:
            training = net.on_rows(np.flatnonzero(folds != fold))
        except NoFiniteEstimate as error:
            raise NoFiniteEstimate(error.columns, in_a_fold=True) from None
        path = _follow(training, strengths, tell, f"fold {fold + 1} of {count}, ")
        deviances[fold], weights[fold] = training.left_out(net, np.flatnonzero(folds == fold), path.coefficients)
        converged &= path.converged
    means = deviances.sum(axis=0) / weights.sum()
    if not np.isfinite(means).any():
        raise FitError("at every lambda, some unit that is left out has no valid mean", "Give lambda, or another link.")
    # A fold of a Cox model that has no events has no mean of its own.
    deviances, weights = deviances[weights > 0], weights[weights > 0]
    variances = weights @ (deviances / weights[:, None] - means) ** 2 / weights.sum()
    return ValidationCurve(means, np.sqrt(variances / (len(weights) - 1)), count, converged)
