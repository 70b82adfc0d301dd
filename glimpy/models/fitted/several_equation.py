"""The prediction equation of a response whose outcomes are functions of several linear predictors. Standard errors are
by the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glimpy.models.fitted.covariance import CoefficientCovariance
from glimpy.models.fitted.equation import Equation, Uncertainty, short_of_zero
from glimpy.models.fitted.outcome_functions import InverseLink, Mixture, OutcomeFunction
from glimpy.models.fitted.outcomes import MEAN, Outcome, Prediction, WeightedSums
from glimpy.models.terms.coding import Data
from glimpy.models.terms.several_predictors import CodedBlocks
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import LINKS, Link
from glimpy.numeric.glm.solution import Coefficients
from glimpy.numeric.inference.significance import critical_values
from glimpy.numeric.likelihood.independent_units import blocks_of_rows
from glimpy.numeric.support.arrays import Floats

Designs = Sequence[Design | None]
UNCHANGED = 1e-7
"""A prediction is determined if a move along the flat directions changes it by less than this share."""
DIVERGING = 1e-3
"""A predictor or a deviance is infinite if the direction of recession changes it by more than this."""
_UNDETERMINED = 1e-6
"""A predictor is not estimable if a flat direction changes it by more than this."""


def trial_points(coefficients: Coefficients) -> list[Floats]:
    """The estimates. If some are infinite, also a point beside them along the flat directions of the likelihood, and
    one further along the direction of recession."""
    values, flat, direction = coefficients.values, coefficients.flat, coefficients.direction
    if flat is None or direction is None:
        return [values]
    aside = np.random.default_rng(0).uniform(0.5, 1, len(flat)) @ flat / len(flat)
    return [values, values + aside, values + direction]


def at_the_limit(values_at_points: Sequence[Floats], is_linear: bool = False) -> Floats:
    """Gives a function of the coefficients from its values at their `trial_points`.

    A value that changes along the flat directions of the likelihood is 0 or infinite if it tends to that along the
    direction of recession, and is otherwise undetermined (NaN). One that `is_linear` in them tends to ∞ or -∞.
    """
    if len(values_at_points) == 1:
        return values_at_points[0]
    values, beside, further = values_at_points
    settled = np.where(np.abs(beside - values) <= UNCHANGED * np.abs(values), values, np.nan)
    is_moving = np.isnan(settled) & ~np.isnan(values)
    if is_linear:
        is_infinite = is_moving & (np.abs(further - values) > np.abs(beside - values))
        return np.where(is_infinite, np.copysign(np.inf, further - values), settled)
    return np.where(
        is_moving & (further <= values / 2), 0, np.where(is_moving & (further >= 2 * values), np.inf, settled)
    )


@dataclass(frozen=True, eq=False)
class BlockEquation(Equation):
    """The linear predictors and their variances. Wherever a method takes `parts`, they are what any random effects add
    to each predictor."""

    terms: CodedBlocks
    coefficients: Coefficients

    def _designs(self, data: Data, offsets: Floats) -> Designs:
        return self.terms.designs(data, len(offsets), with_variance_blocks=False)

    def _variances(self, designs: Designs, slopes: Sequence[Floats], covariance: CoefficientCovariance) -> Floats:
        """g'Vg, where the gradient g in the coefficients comes from the `slopes` in the predictors."""

        def variances_by(root: Floats) -> Floats:
            variances = np.empty(len(slopes[0]))
            for rows in blocks_of_rows(len(variances), len(root)):
                spread = np.zeros((len(rows), root.shape[1]))
                for block, design, slope in zip(self.terms.blocks, designs, slopes):
                    if design and slope.any():
                        spread += slope[rows, None] * (design.dense(rows) @ root[block.places])
                variances[rows] = np.sum(spread**2, axis=1)
            return variances

        variances = variances_by(covariance.root)
        return np.where(covariance.lacks_robust_variance(variances, variances_by), np.nan, variances)

    def linear(
        self,
        designs: Designs,
        offsets: Floats,
        block: int | None,
        covariance: CoefficientCovariance,
        parts: Sequence[Floats] = (),
    ) -> tuple[Floats, Floats]:
        """Returns one linear predictor and its variance."""
        if block is None:
            return np.zeros(len(offsets)), np.zeros(len(offsets))
        terms, flat, direction = self.terms, self.coefficients.flat, self.coefficients.direction
        eta = terms.etas(designs, self.coefficients.values, offsets, parts)[block]
        if flat is not None and direction is not None:
            move, *aside = (terms.etas(designs, way, 0 * offsets)[block] for way in (direction, *flat))
            eta = np.where(np.abs(aside).max(axis=0) > _UNDETERMINED, np.nan, eta)
            eta = np.where(np.abs(move) > DIVERGING, np.copysign(np.inf, move), eta)
        slopes = [np.full(len(offsets), float(index == block)) for index in range(len(designs))]
        return eta, np.where(np.isfinite(eta), self._variances(designs, slopes, covariance), np.nan)


@dataclass(frozen=True, eq=False)
class SeveralEquation(BlockEquation):
    function: OutcomeFunction

    def limit_link(self, outcome: Outcome = MEAN) -> Link:
        return self.function.limit_link(outcome)

    def outcome_range(self, outcome: Outcome = MEAN) -> tuple[float, float]:
        return self.function.outcome_range(outcome)

    def _values(self, designs: Designs, offsets: Floats, outcome: Outcome, parts: Sequence[Floats] = ()) -> Floats:
        etas_at_points = (self.terms.etas(designs, point, offsets, parts) for point in trial_points(self.coefficients))
        return at_the_limit([self.function.value(etas, outcome) for etas in etas_at_points], self.function.is_linear)

    def _slopes(
        self, designs: Designs, offsets: Floats, outcome: Outcome, parts: Sequence[Floats] = ()
    ) -> list[Floats]:
        return self.function.slopes(self.terms.etas(designs, self.coefficients.values, offsets, parts), outcome)

    def _main_predictor(
        self,
        designs: Designs,
        offsets: Floats,
        outcome: Outcome,
        covariance: CoefficientCovariance,
        parts: Sequence[Floats],
    ) -> tuple[Floats, Floats]:
        """Returns the linear predictor that goes with an outcome, and its variance. A mixture's is the mean of those at
        its masses."""
        if not isinstance(self.function, Mixture):
            return self.linear(designs, offsets, self.function.main_block(outcome), covariance, parts)
        mean = replace(self, function=Mixture(InverseLink(LINKS["identity"]), self.function.count))
        eta, slopes = mean._values(designs, offsets, outcome, parts), mean._slopes(designs, offsets, outcome, parts)
        return eta, np.where(np.isfinite(eta), self._variances(designs, slopes, covariance), np.nan)

    def estimates(self, data: Data, offsets: Floats, outcome: Outcome = MEAN) -> Floats:
        values = self._values(self._designs(data, offsets), offsets, outcome)
        return np.where(self.terms.is_unknown(data, offsets), np.nan, values)

    def wald_prediction(
        self,
        data: Data,
        offsets: Floats,
        level: float,
        outcome: Outcome,
        uncertainty: Uncertainty,
        parts: Sequence[Floats] = (),
    ) -> Prediction:
        designs, link, covariance = self._designs(data, offsets), self.limit_link(outcome), uncertainty.covariance
        values, critical = self._values(designs, offsets, outcome, parts), critical_values(level, uncertainty.df)
        errors = np.sqrt(self._variances(designs, self._slopes(designs, offsets, outcome, parts), covariance))
        centre = link.predictor(values)
        errors = np.where(np.isfinite(centre) | (self.coefficients.direction is None), errors, np.nan)
        half_width = critical * np.where(errors == 0, 0, errors / link.means(centre).slope)
        ends = [short_of_zero(link, centre, centre + side * half_width) for side in (-1, 1)]
        ends = [np.where(np.isinf(centre), values + 0 * errors, link.means(end).mean) for end in ends]
        linear = self._main_predictor(designs, offsets, outcome, covariance, parts)
        figures = (values, errors, *(self.within_range(end, values, outcome) for end in ends), *linear)
        unknown = self.terms.is_unknown(data, offsets)
        mean, error, lower, upper, eta, variance = (np.where(unknown, np.nan, figure) for figure in figures)
        return Prediction(mean, error, lower, upper, eta, variance, critical)

    def weighted_sums(self, data: Data, offsets: Floats, weights: Floats, outcome: Outcome = MEAN) -> WeightedSums:
        designs = self._designs(data, offsets)
        values = np.where(self.terms.is_unknown(data, offsets), np.nan, self._values(designs, offsets, outcome))
        gradient = np.zeros(len(self.coefficients.values))
        for block, design, slope in zip(self.terms.blocks, designs, self._slopes(designs, offsets, outcome)):
            if design:
                gradient[block.places] += design.project(weights * slope).score
        is_at_limit = ~np.isfinite(self.limit_link(outcome).predictor(values)) & (self.coefficients.flat is not None)
        return WeightedSums(float(weights @ values), gradient, int(np.sum(~is_at_limit)), int(np.isnan(values).sum()))
