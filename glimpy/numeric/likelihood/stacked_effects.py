"""Normal random effects in any of a unit's linear predictors, written as effects in a single predictor.

The effects are b = Λu with u standard Normal, and predictor a gains T_a u. Their posterior precision is

    H = I + Σ_ab T_a' W_ab T_b,

where W_ab holds minus each unit's second derivative in the predictors a and b. Since 2xy = (x + y)² - x² - y², that is
also I + T'WT for one diagonal W, if T is *stacked*: it has a copy of the units for each predictor, and one for the sum
of each pair. So the factorisation, the mode and the integral that serve a GLM's one predictor serve any number.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from glimpy.numeric.laplace.effects import Effects, Grouping
from glimpy.numeric.laplace.precision import Pattern
from glimpy.numeric.likelihood.independent_units import Densities, UnitLikelihood
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

_LONGEST_STEP = 5.0
"""Where a density is not log-concave, a longer step than this in a linear predictor could leap to another mode."""


class RandomDesign:
    """The stacked design. `predictors` say which linear predictor each column of each grouping enters."""

    def __init__(self, likelihood: UnitLikelihood, groupings: Sequence[Grouping], predictors: Sequence[Ints]):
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
        """Splits the copies for the single predictors from the last axis."""
        return {own: stacked[..., i * self.units : (i + 1) * self.units] for i, own in enumerate(self.predictors)}

    def stacked(self, values: Sequence[Floats]) -> Floats:
        """Joins vectors for the first few copies, with zeros for the rest."""
        if len(values) * self.units == self.stacked_rows:
            return values[0] if len(values) == 1 else np.concatenate(values)
        return np.concatenate([*values, np.zeros(self.stacked_rows - len(values) * self.units)])

    def longest_share(self, loadings: Floats, step: Floats) -> float:
        """Returns the share of a step in the effects that may be tried."""
        moves, predictors = self.by_predictor(self.effects.predict(loadings, step)), self.likelihood.predictors
        lengths = (float(np.abs(move).max()) / predictors[own].unit for own, move in moves.items())
        return _LONGEST_STEP / max(_LONGEST_STEP, *lengths)


def weighted_curvatures(densities: Densities, weights: Floats) -> dict[tuple[int, int], Floats]:
    """Returns W_ab for each pair of predictors, in either order, for which it is not 0."""
    found: dict[tuple[int, int], Floats] = {}
    for first, second, values in densities.curvatures():
        found[first, second] = found[second, first] = weights * values
    return found


class Conditional:
    """The units given the effects, as stacked rows. `eta` is Tu, and `fixed` are the predictors without it."""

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
        """These are the weighted scores for every predictor, whether or not it has effects."""
        return [self.design.likelihood.weights * slope for slope in self.densities.slopes]

    @property
    def score(self) -> Floats:
        return self.design.stacked([self.slopes[predictor] for predictor in self.design.predictors])

    @lazy
    def curvatures(self) -> dict[tuple[int, int], Floats]:
        return weighted_curvatures(self.densities, self.design.likelihood.weights)

    def _curvature(self, first: int, second: int) -> Floats:
        return self.curvatures[first, second] if (first, second) in self.curvatures else np.zeros(self.design.units)

    @property
    def observed(self) -> Floats:
        design = self.design
        of_pairs = {pair: self._curvature(*pair) for pair in design.pairs}
        singles = [
            self._curvature(own, own) - sum(weights for pair, weights in of_pairs.items() if own in pair)
            for own in design.predictors
        ]
        return design.stacked([*singles, *of_pairs.values()])

    @property
    def expected(self) -> Floats:
        """A response gives no expected information, so the size of each predictor's own curvature stands for it."""
        return self.design.stacked([np.abs(self._curvature(own, own)) for own in self.design.predictors])
