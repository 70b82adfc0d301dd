"""The conditional mode of the random effects, by Newton's method (penalised iteratively reweighted least squares)."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol, Self, TypeVar

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.laplace.precision import Pattern, Precision
from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.support.arrays import Floats

ROUNDING = 1e-13
"""The rounding error of a deviance is taken to be this share of its size plus the number of rows."""
_MOST_NEWTON_STEPS = 100
"""From far out on a logarithmic link, each step gains only 1 in the linear predictor."""
_NEAR_THE_MODE = 1e-2
"""Below this Newton decrement, a step is too short to need a limit on its length."""


class GivenEffects(Protocol):
    """The rows at one value of the effects. Each has a -2 log density and two derivatives of its log density in η."""

    @property
    def eta(self) -> Floats: ...

    @property
    def deviance(self) -> Floats: ...

    @property
    def score(self) -> Floats: ...

    @property
    def observed(self) -> Floats:
        """These weights are minus the second derivatives."""

    @property
    def expected(self) -> Floats:
        """These weights are never negative. They give the step where the observed H is not positive definite."""

    def at(self, eta: Floats) -> Self: ...


Rows = TypeVar("Rows", bound=GivenEffects)
AnyRows = TypeVar("AnyRows")


class Trial(NamedTuple, Generic[AnyRows]):
    """A value of the `effects` u, at which the `penalised_deviance` is -2 log f(y | u) + u'u."""

    effects: Floats
    rows: AnyRows
    penalised_deviance: float


def trial_at(effects: Floats, rows: Rows) -> Trial[Rows]:
    total = float(rows.deviance.sum() + effects @ effects)
    return Trial(effects, rows, total if math.isfinite(total) else math.inf)


class NoMode(Exception):
    """The effects have no mode inside the valid means, so Laplace's approximation has no value."""


def find_mode(
    pattern: Pattern,
    loadings: Floats,
    rows_at: Callable[[Floats], Rows],
    start: Floats,
    tolerance: float,
    longest: Callable[[Floats], float] = lambda step: 1.0,
    is_on_an_edge: Callable[[Rows], bool] = lambda rows: False,
) -> tuple[Trial[Rows], Precision]:
    """Returns the u that minimises the penalised deviance, and the observed H there.

    `rows_at` takes Tu. The `tolerance` is for the Newton decrement, and log det H errs by about its square root.
    `longest` says what share of a step may be tried.
    """
    precision: Precision

    def at(effects: Floats) -> Trial[Rows]:
        return trial_at(effects, rows_at(pattern.effects.predict(loadings, effects)))

    def newton_step(point: Trial[Rows]) -> Step[Trial[Rows]]:
        nonlocal precision
        if math.isinf(point.penalised_deviance) or (point.effects is not start and is_on_an_edge(point.rows)):
            raise NoMode
        try:
            precision, is_convex = Precision(pattern, loadings, point.rows.observed), True
        except NotPositive:
            precision, is_convex = Precision(pattern, loadings, point.rows.expected), False
        score = pattern.effects.project(loadings, point.rows.score) - point.effects
        step, effects = precision.solve(score), point.effects
        decrement = float(step @ score)
        share = 1.0 if decrement < _NEAR_THE_MODE else longest(step)
        return Step(lambda length: at(effects + length * step), decrement, share, is_convex)

    def noise(total: float) -> float:
        return ROUNDING * (abs(total) + len(loadings.T))

    if math.isinf((first := at(start)).penalised_deviance):
        first = at(start := 0 * start)
    found = minimise(first, lambda point: point.penalised_deviance, newton_step, tolerance, noise, _MOST_NEWTON_STEPS)
    if not found.converged:
        raise NoMode
    return found.point, precision
