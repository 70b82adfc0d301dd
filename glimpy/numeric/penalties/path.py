"""The estimates along a falling sequence of λ, and how well each predicts units that were left out."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.penalties.descent import Minimum, Search
from glimpy.numeric.penalties.glm_net import FEWEST_STEPS, Mixture, NoFiniteEstimate
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError

STEPS = 100
Tell = Callable[[str], None]
"""Hears how far the work has come."""


class Net(Protocol):
    """What a path asks of an elastic net. `ElasticNet` says what each of these is."""

    mixture: Mixture
    spreads: Floats
    penalised: Bools

    @property
    def greatest_strength(self) -> float: ...
    @property
    def least_deviance(self) -> float: ...
    @property
    def is_small(self) -> bool: ...
    @property
    def has_few_rows(self) -> bool: ...
    def explained(self, deviances: Floats) -> Floats: ...
    def is_level(self, explained: Floats) -> bool: ...
    def restart(self) -> None: ...
    def minimum(self, strength: float, search: Search) -> Minimum: ...
    def original(self, working: Floats, /) -> Floats: ...
    def on_rows(self, rows: Ints) -> "Net": ...
    def left_out(self, everyone: Any, rows: Ints, path: Floats) -> tuple[Floats, float]: ...
    def solution(self, strength: float, search: Search) -> tuple[Solution, bool]: ...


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


def strengths_for(net: Net, steps: int | None, ratio: float | None) -> Floats:
    """glmnet's: evenly spaced in the logarithm, down to a `ratio` of the first."""
    ratio = ratio or (1e-2 if net.has_few_rows else 1e-4)
    return net.greatest_strength * np.geomspace(1, ratio, steps or STEPS)


def follow(net: Net, strengths: Floats, tell: Tell, may_end: bool = False) -> Path:
    """One that `may_end` does so once the fit stops improving."""
    # The last step is taken too, and leaves a small share of itself: its square, where the information is fresh.
    search, minima = Search(1e-5 if net.is_small else 3e-4), []
    for step, strength in enumerate(strengths, 1):
        tell(f"lambda {step} of {len(strengths)}")
        minima.append(net.minimum(strength, search))
        deviances = np.array([one.deviance for one in minima[-FEWEST_STEPS:]])
        if may_end and step >= FEWEST_STEPS and net.is_level(net.explained(deviances)):
            break
    coefficients, deviances, _, converged = map(np.array, zip(*minima))
    return Path(strengths[: len(minima)], net.original(coefficients.T).T, deviances + net.least_deviance, converged)


def cross_validate(net: Net, strengths: Floats, folds: Ints, tell: Tell) -> Curve:
    """Each fold is standardised afresh. `folds` are numbered from 0, and none is empty."""
    count, converged = int(folds.max()) + 1, np.ones(len(strengths), bool)
    totals, sums = np.empty(count), np.empty((count, len(strengths)))
    for fold in range(count):
        try:
            others = net.on_rows(np.flatnonzero(folds != fold))
        except NoFiniteEstimate as error:
            raise NoFiniteEstimate(error.columns, in_a_fold=True) from None
        path = follow(others, strengths, partial(_tell_of_fold, tell, f"fold {fold + 1} of {count}"))
        sums[fold], totals[fold] = others.left_out(net, np.flatnonzero(folds == fold), path.coefficients)
        converged &= path.converged
    means = sums.sum(axis=0) / totals.sum()
    if not np.isfinite(means).any():
        raise FitError("at every lambda, some unit that is left out has no valid mean", "Give lambda, or another link.")
    # A fold of a Cox model that has no events has no mean of its own.
    sums, totals = sums[totals > 0], totals[totals > 0]
    variances = totals @ (sums / totals[:, None] - means) ** 2 / totals.sum()
    return Curve(means, np.sqrt(variances / (len(totals) - 1)), count, converged)


def _tell_of_fold(tell: Tell, fold: str, step: str) -> None:
    tell(f"{fold}, {step}")
