"""The regularisation path of an elastic net, and the choice of λ by K-fold cross-validation, as glmnet has them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties.batch.paths import Batch, Follower, Paths
from glimpy.numeric.penalties.elastic_net import ElasticNet, NoFiniteEstimate, Search
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError

STEPS, _FEWEST_STEPS = 100, 5
"""glmnet's usual number of values of λ, and the fewest after which a path may end early."""
_RATIO, _RATIO_IF_WIDE = 1e-4, 1e-2
"""glmnet's last λ over its first. With more columns than rows, a smaller λ would nearly interpolate the data."""
_TOLERANCE_IF_SMALL, _TOLERANCE = 1e-5, 3e-4
"""These can be loose, since the last step is taken too and leaves an error of about its square."""
_BATCHED_FOLDS = 20
"""More folds than this at a time would save few calls, and their arrays would not stay in the cache."""

Tell = Callable[[str], None]
"""It is told how far the work has come."""


class Path(NamedTuple):
    """`strengths` are the falling values of λ, and `coefficients` has a row for each."""

    strengths: Floats
    coefficients: Floats
    deviances: Floats
    converged: Bools


class _Score(NamedTuple):
    """The deviance of a fold at each λ when it is left out, its weight, and whether each fit of the rest converged."""

    deviances: Floats
    weight: float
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


def _strengths(net: ElasticNet, steps: int | None, ratio: float | None) -> Floats:
    """The values of λ are evenly spaced in the logarithm, down to a `ratio` of the first."""
    ratio = ratio or (_RATIO_IF_WIDE if net.has_few_rows else _RATIO)
    return net.lambda_max * np.geomspace(1, ratio, steps or STEPS)


def regularisation_path(net: ElasticNet, steps: int | None, ratio: float | None, tell: Tell) -> Path:
    """Unless the number of values of λ is given, the path ends once the fit stops improving."""
    return _follow(net, _strengths(net, steps, ratio), tell, may_end=steps is None)


def validated_path(
    net: ElasticNet, shared: ElasticNet, folds: Ints, steps: int | None, ratio: float | None, tell: Tell
) -> tuple[Path, ValidationCurve]:
    """The path of a `net`, and its cross-validation. `shared` is the same net with a row for each of the `folds`, which
    are numbered from 0 with none empty."""
    count, strengths, may_end = int(folds.max()) + 1, _strengths(net, steps, ratio), steps is None
    path, scored = None, {}
    for first in range(0, count, _BATCHED_FOLDS):
        some = range(first, min(first + _BATCHED_FOLDS, count))
        if (batch := shared.batch(folds, some)) is None:
            break
        whole, paths = _follow_together(shared, batch, strengths, tell, may_end=may_end and path is None)
        path = path or whole or _follow(net, strengths, tell, may_end=may_end)
        strengths, weights = path.strengths, shared.fold_weights(folds)
        for fold, reached, deviances in zip(some, paths.reached[1:], paths.left_out[1:]):
            if reached >= len(strengths):
                scored[fold] = _Score(deviances[: len(strengths)], weights[fold], np.ones(len(strengths), bool))
    path = path or _follow(net, strengths, tell, may_end=may_end)
    return path, _curve(
        [scored.get(fold) or _score(shared, path.strengths, folds, fold, tell) for fold in range(count)]
    )


def _has_ended(net: ElasticNet, deviances: Floats) -> bool:
    return len(deviances) >= _FEWEST_STEPS and net.early_end.is_reached(net.explained(deviances[-_FEWEST_STEPS:]))


def _tolerance(is_small: bool) -> float:
    return _TOLERANCE_IF_SMALL if is_small else _TOLERANCE


def _follow_together(
    net: ElasticNet, batch: Batch, strengths: Floats, tell: Tell, may_end: bool
) -> tuple[Path | None, Paths]:
    """The path of the `net`, which is the first of the `batch`, unless that was given up; and those of all."""

    def is_at_end(deviances: Floats) -> bool:
        return len(deviances) == len(strengths) or (may_end and _has_ended(net, deviances))

    def watch(deviances: Floats) -> bool:
        tell(f"lambda {len(deviances)} of {len(strengths)}")
        return is_at_end(deviances)

    paths = Follower(batch, strengths, _tolerance(batch.is_small)).follow(watch)
    end = paths.reached[0]
    if not is_at_end(deviances := paths.deviances[0, :end]):
        return None, paths
    coefficients = net.original(paths.coefficients[:end].T).T
    return Path(strengths[:end], coefficients, deviances + net.least_deviance, np.ones(end, bool)), paths


def _follow(net: ElasticNet, strengths: Floats, tell: Tell, may_end: bool = False) -> Path:
    search, minima = Search(_tolerance(net.is_small)), []
    for step, strength in enumerate(strengths, 1):
        tell(f"lambda {step} of {len(strengths)}")
        minima.append(net.minimum(strength, search))
        if may_end and _has_ended(net, np.array([one.deviance for one in minima[-_FEWEST_STEPS:]])):
            break
    coefficients, deviances, _, converged = map(np.array, zip(*minima))
    return Path(strengths[: len(minima)], net.original(coefficients.T).T, deviances + net.least_deviance, converged)


def _score(net: ElasticNet, strengths: Floats, folds: Ints, fold: int, tell: Tell) -> _Score:
    """Fits one training set by itself."""
    try:
        training = net.on_rows(np.flatnonzero(folds != fold))
    except NoFiniteEstimate as error:
        raise NoFiniteEstimate(error.columns, in_a_fold=True) from None
    prefix = f"fold {fold + 1} of {int(folds.max()) + 1}, "
    path = _follow(training, strengths, lambda text: tell(prefix + text))
    return _Score(*training.left_out(net, np.flatnonzero(folds == fold), path.coefficients), path.converged)


def _curve(scores: list[_Score]) -> ValidationCurve:
    deviances, weights, converged = map(np.array, zip(*scores))
    means = deviances.sum(axis=0) / weights.sum()
    if not np.isfinite(means).any():
        raise FitError("at every lambda, some unit that is left out has no valid mean", "Give lambda, or another link.")
    # A fold of a Cox model that has no events has no mean of its own.
    deviances, weights = deviances[weights > 0], weights[weights > 0]
    variances = weights @ (deviances / weights[:, None] - means) ** 2 / weights.sum()
    return ValidationCurve(
        means, np.sqrt(variances / (len(weights) - 1)), len(scores), np.asarray(converged.all(axis=0))
    )
