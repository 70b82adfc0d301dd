"""Normal random effects in any of a unit's linear predictors, and their mode given the responses.

The effects are b = Λu with u standard Normal, and predictor a gains T_a u. Their posterior precision is

    H = I + Σ_ab T_a' W_ab T_b,

where W_ab holds minus each unit's second derivative in the predictors a and b. Since 2xy = (x + y)² - x² - y², that is
also I + T'WT for one diagonal W, if T has a copy of the units for each predictor and one for the sum of each pair.
So the factorisation that serves a GLM's one predictor serves any number.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.likelihood.independent_units import Densities, UnitByUnit
from glimpy.numeric.mixed.effects import Effects, Grouping
from glimpy.numeric.mixed.precision import Pattern, Precision
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

_MOST_NEWTON_STEPS = 100
_MOST_HALVINGS = 40
_AT_THE_MODE = 1e-22
"""The fall that a Newton step promises. log det H errs by its square root, which is then lost in rounding."""
_LONGEST_STEP = 5.0
"""In a linear predictor. Where a likelihood is not concave, a longer step could leap to another mode."""


class RandomDesign:
    """`predictors` say, for each column of each grouping, which of the likelihood's linear predictors it enters."""

    def __init__(self, likelihood: UnitByUnit, groupings: Sequence[Grouping], predictors: Sequence[Ints]):
        self.likelihood, self.units = likelihood, likelihood.rows
        self.predictors: list[int] = np.unique(np.concatenate(predictors)).tolist()
        self.pairs = list(combinations(self.predictors, 2))
        copies = [(predictor,) for predictor in self.predictors] + [*self.pairs]
        scales = np.array([linear.unit for linear in likelihood.predictors])
        stacked = [
            grouping._replace(
                codes=np.tile(grouping.codes, len(copies)),
                columns=np.hstack([grouping.columns * np.isin(own, copy)[:, None] for copy in copies]),
            )
            for grouping, own in zip(groupings, predictors)
        ]
        self.effects = Effects(stacked, np.tile(likelihood.weights, len(copies)), [scales[own] for own in predictors])
        self.of_one_copy, self.pattern = self.effects.of_rows(slice(self.units)), Pattern(self.effects)
        self.stacked_rows = len(copies) * self.units

    def by_predictor(self, stacked: Floats) -> dict[int, Floats]:
        """The copies of the single predictors, along the last axis."""
        return {own: stacked[..., i * self.units : (i + 1) * self.units] for i, own in enumerate(self.predictors)}

    def stacked(self, values: Sequence[Floats]) -> Floats:
        """From a vector for each of the first copies. The rest have 0."""
        if len(values) * self.units == self.stacked_rows:
            return values[0] if len(values) == 1 else np.concatenate(values)
        return np.concatenate([*values, np.zeros(self.stacked_rows - len(values) * self.units)])


class Curvatures(dict[tuple[int, int], Floats]):
    """W_ab, weighted, for the pairs of predictors in either order in which it is not 0."""

    @classmethod
    def of(cls, densities: Densities, weights: Floats) -> "Curvatures":
        found = cls()
        for first, second, values in densities.curvatures():
            found[first, second] = found[second, first] = weights * values
        return found


class Conditional:
    """The units given the effects. `eta` is their part of the predictors; it and the other vectors are stacked."""

    def __init__(self, design: RandomDesign, fixed: list[Floats], eta: Floats):
        self.design, self.fixed, self.eta = design, fixed, eta
        parts = design.by_predictor(eta)
        self.etas = [own + parts[place] if place in parts else own for place, own in enumerate(fixed)]
        self.densities = design.likelihood.densities(self.etas)

    def at(self, eta: Floats) -> "Conditional":
        return Conditional(self.design, self.fixed, eta)

    @property
    def deviance(self) -> Floats:
        return self.design.stacked([-2 * self.design.likelihood.weights * self.densities.log])

    @lazy
    def slopes(self) -> list[Floats]:
        """Weighted, for every predictor."""
        return [self.design.likelihood.weights * slope for slope in self.densities.slopes]

    @property
    def score(self) -> Floats:
        return self.design.stacked([self.slopes[predictor] for predictor in self.design.predictors])

    @lazy
    def curvatures(self) -> Curvatures:
        return Curvatures.of(self.densities, self.design.likelihood.weights)

    @lazy
    def weights(self) -> Floats:
        """The diagonal W."""
        design, none = self.design, np.zeros(self.design.units)
        of_pairs = [self.curvatures.get(pair, none) for pair in design.pairs]
        singles = [
            self.curvatures.get((own, own), none) - sum(w for pair, w in zip(design.pairs, of_pairs) if own in pair)
            for own in design.predictors
        ]
        return design.stacked([*singles, *of_pairs])

    def positive_weights(self) -> Floats:
        """To step by where H is not positive definite: the size of each predictor's own curvature."""
        none = np.zeros(self.design.units)
        return self.design.stacked([np.abs(self.curvatures.get((own, own), none)) for own in self.design.predictors])


class Mode(NamedTuple):
    """The `effects` u that minimise `penalised_deviance`, which is -2 log f(y | u) + u'u; and H there."""

    effects: Floats
    units: Conditional
    precision: Precision
    penalised_deviance: float


def find_mode(design: RandomDesign, fixed: list[Floats], loadings: Floats, start: Floats) -> Mode | None:
    """By Newton's method with step halving. `fixed` are the predictors without the effects, and `loadings` is T."""

    def at(effects: Floats) -> tuple[float, Floats, Conditional]:
        units = Conditional(design, fixed, design.effects.predict(loadings, effects))
        total = float(units.deviance.sum() + effects @ effects)
        return total if math.isfinite(total) else math.inf, effects, units

    total, effects, units = found if math.isfinite((found := at(start))[0]) else at(0 * start)
    promised_before = math.inf
    for _ in range(_MOST_NEWTON_STEPS if math.isfinite(total) else 0):
        try:
            precision, is_convex = _precision(design, loadings, units)
        except NotPositive:
            return None
        score = design.effects.project(loadings, units.score) - effects
        step = precision.solve(score)
        promised, rounding = float(step @ score), 1e-13 * (abs(total) + design.units)
        if is_convex and (promised < _AT_THE_MODE or rounding > promised > promised_before / 4):
            return Mode(effects, units, precision, total)
        share = 1.0 if promised < 1e-2 else _share_within_reach(design, loadings, step)
        for _ in range(_MOST_HALVINGS):
            if (trial := at(effects + share * step))[0] <= total - 0.1 * share * promised + rounding:
                break
            share /= 2
        else:
            return None
        (total, effects, units), promised_before = trial, promised
    return None


def _precision(design: RandomDesign, loadings: Floats, units: Conditional) -> tuple[Precision, bool]:
    try:
        return Precision(design.pattern, loadings, units.weights), True
    except NotPositive:
        return Precision(design.pattern, loadings, units.positive_weights()), False


def _share_within_reach(design: RandomDesign, loadings: Floats, step: Floats) -> float:
    moves = design.by_predictor(design.effects.predict(loadings, step))
    longest = max(float(np.abs(move).max()) / design.likelihood.predictors[own].unit for own, move in moves.items())
    return min(1.0, _LONGEST_STEP / longest) if longest else 1.0
