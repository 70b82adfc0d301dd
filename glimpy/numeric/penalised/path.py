"""The estimates along a falling sequence of λ, and how well each predicts units that were left out."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.arrays import Bools, Floats, Ints
from glimpy.numeric.failure import FitError
from glimpy.numeric.penalised.descent import Search
from glimpy.numeric.penalised.elastic_net import ElasticNet, Mixture, NoFiniteEstimate
from glimpy.numeric.solver.problem import Problem

STEPS = 100
_FEWEST_STEPS = 5
_LEAST_PROBABILITY = 1e-5
"""As in cv.glmnet, so that one confident mistake does not outweigh all the other units."""


class Path(NamedTuple):
    """`coefficients` has a row for each λ."""

    strengths: Floats
    coefficients: Floats
    deviances: Floats
    converged: Bools


class Curve(NamedTuple):
    """For each λ, the mean deviance of the units left out, and its standard error."""

    deviances: Floats
    errors: Floats
    folds: int
    converged: Bools

    @property
    def least(self) -> int:
        return int(np.argmin(self.deviances))

    @property
    def within_one_error(self) -> int:
        """The place of the greatest λ that is within a standard error of the least deviance."""
        return int(np.argmax(self.deviances <= self.deviances[self.least] + self.errors[self.least]))


def strengths_for(net: ElasticNet, steps: int | None, ratio: float | None) -> Floats:
    """glmnet's: evenly spaced in the logarithm, down to a `ratio` of the first."""
    design = net.whole.design
    ratio = ratio or (1e-2 if design.rows < design.width - net.has_constant else 1e-4)
    return net.greatest_strength * np.geomspace(1, ratio, steps or STEPS)


def _is_level(problem: Problem, explained: Floats) -> bool:
    """glmnet's rules for ending a path, from the shares of the null deviance that are explained."""
    if len(explained) < _FEWEST_STEPS:
        return False
    if explained[-1] > 0.999:
        return True
    if problem.family.name == "Poisson":
        return bool(explained[-1] - explained[-_FEWEST_STEPS] < 1e-4 * explained[-1])
    return bool(explained[-1] - explained[-2] < 1e-5 * (explained[-1] if problem.family.name == "Normal" else 1))


def follow(net: ElasticNet, strengths: Floats, may_end: bool = False) -> Path:
    """One that `may_end` does so once the fit stops improving."""
    # The last step is taken too, and leaves a small share of itself: its square, where the information is fresh.
    search, minima = Search(1e-5 if net.problem.design.is_small else 3e-4), []
    for strength in strengths:
        minima.append(net.minimum(strength, search))
        if may_end and _is_level(net.problem, 1 - np.array([one.deviance for one in minima]) / net.null_deviance):
            break
    coefficients, deviances, _, converged = map(np.array, zip(*minima))
    return Path(strengths[: len(minima)], net.original(coefficients.T).T, deviances, converged)


def _held_out_deviances(held: Problem, path: Path) -> Floats:
    """Infinite where a prediction is no valid mean."""
    low, high = -np.inf, np.inf
    if held.family.has_trials:
        low, high = np.sort(held.link.predictor(np.array([_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY])))
    return np.array([held.deviance(np.clip(held.eta(row), low, high)) for row in path.coefficients])


def cross_validate(problem: Problem, mixture: Mixture, strengths: Floats, folds: Ints) -> Curve:
    """Each fold is standardised afresh. `folds` are numbered from 0, and none is empty."""
    count, converged = int(folds.max()) + 1, np.ones(len(strengths), bool)
    totals, sums = np.bincount(folds, problem.weights), np.empty((count, len(strengths)))
    for fold in range(count):
        try:
            path = follow(ElasticNet(problem.take(np.flatnonzero(folds != fold)), mixture), strengths)
        except NoFiniteEstimate as error:
            raise NoFiniteEstimate(error.columns, in_a_fold=True) from None
        sums[fold] = _held_out_deviances(problem.take(np.flatnonzero(folds == fold)), path)
        converged &= path.converged
    means = sums.sum(axis=0) / totals.sum()
    if not np.isfinite(means).any():
        raise FitError("at every lambda, some unit that is left out has no valid mean", "Give lambda, or another link.")
    variances = totals @ (sums / totals[:, None] - means) ** 2 / totals.sum()
    return Curve(means, np.sqrt(variances / (count - 1)), count, converged)
