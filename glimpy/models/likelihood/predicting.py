"""Predictions by the delta method, for the kinds whose outcomes are functions of a unit's linear predictors."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.new_units import offsets_in, units_with_values_fixed
from glimpy.models.fit.questions.prediction import MEAN, Outcome, Prediction
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.models.terms.coding import Data, is_factor
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Link
from glimpy.numeric.inference.significance import critical_values
from glimpy.numeric.likelihood.independent_units import blocks_of_rows
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy

Designs = Sequence[Design | None]
_STEP = 1e-5
"""A central difference with this step in a linear predictor has about ten correct digits."""
_UNCHANGED = 1e-7
"""A prediction is determined if a move along the flat directions changes it by less than this share."""
_DIVERGING = 1e-3
"""A predictor or a deviance is infinite if the direction of recession changes it by more than this."""
_UNDETERMINED = 1e-6
"""A predictor is not estimable if a flat direction changes it by more than this."""


def at_the_limit(fit: ByLikelihood, value_at: Callable[[Floats], Floats]) -> Floats:
    """Evaluates a function of the coefficients when some of them may be infinite.

    A value that changes along the flat directions of the likelihood is 0 or infinite if it tends to that along the
    direction of recession, and is otherwise undetermined (NaN).
    """
    coefficients, limit = fit.solution.coefficients, fit.solution.limit
    values = value_at(coefficients)
    if limit is None:
        return values
    aside = np.random.default_rng(0).uniform(0.5, 1, len(limit.null_space)) @ limit.null_space / len(limit.null_space)
    beside, further = value_at(coefficients + aside), value_at(coefficients + limit.direction)
    settled = np.where(np.abs(beside - values) <= _UNCHANGED * np.abs(values), values, np.nan)
    is_moving = np.isnan(settled) & ~np.isnan(values)
    return np.where(
        is_moving & (further <= values / 2), 0, np.where(is_moving & (further >= 2 * values), np.inf, settled)
    )


class Predicting(ByLikelihood):
    def _outcome(self, etas: list[Floats], outcome: Outcome) -> Floats:
        raise NotImplementedError

    def _limit_link(self, outcome: Outcome) -> Link:
        """Returns the link on whose scale an outcome's confidence limits are symmetric."""
        raise NotImplementedError

    def _main_block(self, outcome: Outcome) -> int | None:
        """Returns the block whose predictor goes with an outcome, or None for the reference category, whose logit is
        0."""
        return 0

    def check_predictable(self) -> None:
        pass

    @property
    def used_fits(self) -> Any:
        """What `total` and `rowwise` work on, for the units in the fit: the fit itself, or those of its partitions."""
        return self

    @property
    def dispersion_names(self) -> list[str]:
        slopes = (atom for term in self.model.all_random for atom in term.term if not is_factor(atom, self.frame.data))
        return [*self.predictor.variance_only_names, *(atom.name for atom in slopes)]

    def _random_parts(self, units: Frame) -> Sequence[Floats]:
        """Returns what the estimated random effects add to each predictor."""
        return self.random_terms.estimated_parts(self.random, units) if self.random else ()

    def _etas_for_drawing(self, generator: "np.random.Generator") -> list[Floats]:
        """Returns the predictors of the units in the fit, with newly drawn random effects."""
        if not self.random:
            return self.used_etas
        parts = zip(self.etas, self._random_parts(self.frame), self.random_terms.drawn_parts(self.random, generator))
        return [self.frame.used(eta - estimated + drawn) for eta, estimated, drawn in parts]

    @lazy
    def etas(self) -> list[Floats]:
        """The linear predictors of every unit, which are missing where they cannot be estimated."""
        frame, predictor = self.frame, self.predictor
        designs = predictor.designs(frame.data, frame.length)
        unknown = self._is_unknown(frame.data, frame.offsets, with_variance_blocks=True) & ~frame.is_used
        etas = predictor.etas(designs, self.solution.coefficients, frame.offsets, self._random_parts(frame))
        return [np.where(unknown, np.nan, eta) for eta in etas]

    @lazy
    def used_etas(self) -> list[Floats]:
        return [self.frame.used(eta) for eta in self.etas]

    def _is_unknown(self, data: Data, offsets: Floats, with_variance_blocks: bool = False) -> Bools:
        has_aliases = bool(self.solution.aliased.any())
        return self.predictor.is_unknown(data, len(offsets), has_aliases, with_variance_blocks) | np.isnan(offsets)

    def _etas_of(self, new: Frame) -> list[Floats]:
        """Returns the linear predictors of other units, which are missing where they cannot be estimated."""
        designs = self.predictor.designs(new.data, new.length)
        unknown = self._is_unknown(new.data, new.offsets, with_variance_blocks=True)
        etas = self.predictor.etas(designs, self.solution.coefficients, new.offsets, self._random_parts(new))
        return [np.where(unknown, np.nan, eta) for eta in etas]

    def _deviances_of(self, new: Frame, log_densities: Callable[[list[Floats]], Floats]) -> Floats:
        """Returns the deviances of other units. One that grows along the direction of recession is infinite."""
        etas, limit = self._etas_of(new), self.solution.limit
        deviances = -2 * log_densities(etas)
        if limit is None:
            return deviances
        moves = self.predictor.etas(self.predictor.designs(new.data, new.length), limit.direction, 0 * new.offsets)
        further = -2 * log_densities([eta + move for eta, move in zip(etas, moves)])
        return np.where(further > deviances + _DIVERGING, np.inf, deviances)

    def _figures_for(self, outcome: Outcome) -> Floats:
        """Returns three rows for the fit's own units: the prediction, its linear predictor, and that one's variance."""
        frame = self.frame
        found = self._predict(frame.data, frame.offsets, 0.95, outcome, self._random_parts(frame))
        return np.array([found.mean, found.eta, found.variance])

    @lazy
    def _own_figures(self) -> Floats:
        return self._figures_for(MEAN)

    @property
    def _own_means(self) -> Floats:
        return np.asarray(self._own_figures[0])

    @lazy
    def eta(self) -> Floats:
        return np.asarray(self._own_figures[1])

    @lazy
    def predictor_variances(self) -> Floats:
        if self.random:
            raise Unavailable(f"{self.title} with random terms has no variances of its predictors", "Use $PREDICT.")
        return np.asarray(self._own_figures[2])

    def _outcome_with_slopes(
        self, designs: Designs, offsets: Floats, outcome: Outcome, parts: Sequence[Floats] = ()
    ) -> tuple[Floats, list[Floats]]:
        """Returns an outcome at each unit, and its derivative in each predictor by central differences."""
        etas_at = partial(self.predictor.etas, designs, offsets=offsets, parts=parts)
        etas = etas_at(self.solution.coefficients)

        def moved(block: int, step: float) -> Floats:
            return self._outcome([eta + step * (index == block) for index, eta in enumerate(etas)], outcome)

        slopes: list[Floats] = [(moved(j, _STEP) - moved(j, -_STEP)) / (2 * _STEP) for j in range(len(etas))]
        return at_the_limit(self, lambda coefficients: self._outcome(etas_at(coefficients), outcome)), slopes

    def _variances(self, designs: Designs, slopes: Sequence[Floats]) -> Floats:
        def variances_by(root: Floats) -> Floats:
            variances = np.empty(len(slopes[0]))
            for rows in blocks_of_rows(len(variances), len(root)):
                spread = np.zeros((len(rows), root.shape[1]))
                for block, design, slope in zip(self.predictor.blocks, designs, slopes):
                    if design and slope.any():
                        spread += slope[rows, None] * (design.dense(rows) @ root[block.places])
                variances[rows] = np.sum(spread**2, axis=1)
            return variances

        variances = variances_by(self.root)
        return np.where(self.lacks_robust_variance(variances, variances_by), np.nan, variances)

    def _linear(
        self, designs: Designs, offsets: Floats, block: int | None, parts: Sequence[Floats] = ()
    ) -> tuple[Floats, Floats]:
        """Returns one linear predictor and its variance."""
        if block is None:
            return np.zeros(len(offsets)), np.zeros(len(offsets))
        predictor, limit = self.predictor, self.solution.limit
        eta = predictor.etas(designs, self.solution.coefficients, offsets, parts)[block]
        if limit:
            move, *aside = (
                predictor.etas(designs, way, 0 * offsets)[block] for way in (limit.direction, *limit.null_space)
            )
            eta = np.where(np.abs(aside).max(axis=0) > _UNDETERMINED, np.nan, eta)
            eta = np.where(np.abs(move) > _DIVERGING, np.copysign(np.inf, move), eta)
        slopes = [np.full(len(offsets), float(index == block)) for index in range(len(designs))]
        return eta, np.where(np.isfinite(eta), self._variances(designs, slopes), np.nan)

    def predict(self, data: Data, offsets: Floats, level: float, outcome: Outcome = MEAN) -> Prediction:
        return self._predict(data, offsets, level, outcome, ())

    def _predict(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, parts: Sequence[Floats]
    ) -> Prediction:
        """The variance is g'Vg, where g is the gradient in the coefficients. `parts` are what any random effects
        add."""
        predictor, link = self.predictor, self._limit_link(outcome)
        designs, critical = (
            predictor.designs(data, len(offsets), with_variance_blocks=False),
            critical_values(level, np.inf),
        )
        values, slopes = self._outcome_with_slopes(designs, offsets, outcome, parts)
        errors = np.sqrt(self._variances(designs, slopes))
        centre = link.predictor(values)
        errors = np.where(np.isfinite(centre) | (self.solution.limit is None), errors, np.nan)
        half_width = critical * np.where(errors == 0, 0, errors / link.means(centre).slope)
        ends = [
            np.where(np.isinf(centre), values + 0 * errors, link.means(centre + side * half_width).mean)
            for side in (-1, 1)
        ]
        figures = (values, errors, *ends, *self._linear(designs, offsets, self._main_block(outcome), parts))
        unknown = self._is_unknown(data, offsets)
        mean, error, lower, upper, eta, variance = (np.where(unknown, np.nan, figure) for figure in figures)
        return Prediction(mean, error, lower, upper, eta, variance, critical)

    def standardised_mean(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        mean, gradient, finite = total(Predicting._standardised_sums, self.used_fits, dict(fixed), weights, outcome)
        return mean, gradient if np.isfinite(mean) and finite else gradient * np.nan

    def _standardised_sums(
        self, fixed: Mapping[str, float], weights: Floats, outcome: Outcome
    ) -> tuple[float, Floats, int]:
        """Returns the weighted sum of the predictions, its gradient, and the number that are not at a limit."""
        frame, predictor, data = self.frame, self.predictor, units_with_values_fixed(self, fixed)
        designs = predictor.designs(data, frame.count, with_variance_blocks=False)
        offsets = offsets_in(self, data, frame.count)
        values, slopes = self._outcome_with_slopes(designs, offsets, outcome)
        mean = float(weights @ np.where(self._is_unknown(data, offsets), np.nan, values))
        gradient = np.zeros(predictor.size)
        for block, design, slope in zip(predictor.blocks, designs, slopes):
            if design:
                gradient[block.places] += design.project(weights * slope).score
        finite = np.isfinite(self._limit_link(outcome).predictor(values)).sum() if self.solution.limit else frame.count
        return mean, gradient, int(finite)
