"""Predictions by the delta method, for the kinds whose outcomes are functions of a unit's linear predictors."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.base import MEAN, Outcome, Prediction
from glimpy.models.fit.new_units import offsets_in, own_units_with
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
"""In a linear predictor. A central difference then has about ten digits."""


def at_the_limit(fit: ByLikelihood, value_at: Callable[[Floats], Floats]) -> Floats:
    """A function of the coefficients: 0 or infinite where it runs off with them, and NaN where it is undetermined."""
    coefficients, limit = fit.solution.coefficients, fit.solution.limit
    values = value_at(coefficients)
    if limit is None:
        return values
    aside = np.random.default_rng(0).uniform(0.5, 1, len(limit.null_space)) @ limit.null_space / len(limit.null_space)
    beside, further = value_at(coefficients + aside), value_at(coefficients + limit.direction)
    settled = np.where(np.abs(beside - values) <= 1e-7 * np.abs(values), values, np.nan)
    is_moving = np.isnan(settled) & ~np.isnan(values)
    return np.where(
        is_moving & (further <= values / 2), 0, np.where(is_moving & (further >= 2 * values), np.inf, settled)
    )


class Predicting(ByLikelihood):
    def _outcome(self, etas: list[Floats], outcome: Outcome) -> Floats:
        raise NotImplementedError

    def _limit_link(self, outcome: Outcome) -> Link:
        """The scale on which its limits are symmetric."""
        raise NotImplementedError

    def _main_block(self, outcome: Outcome) -> int | None:
        """That whose predictor goes with an outcome; None where that is 0."""
        return 0

    def check_predictable(self) -> None:
        pass

    @property
    def used_fits(self) -> Any:
        """For work on the units in the fit, by `total` and its kind: itself, or the fits of its partitions."""
        return self

    @property
    def dispersion_names(self) -> list[str]:
        slopes = (atom for term in self.model.all_random for atom in term.term if not is_factor(atom, self.frame.data))
        return [*self.predictor.spread_names, *(atom.name for atom in slopes)]

    def _random_parts(self, units: Frame) -> Sequence[Floats]:
        """What the estimated effects add to each predictor."""
        return self.random_terms.estimated_parts(self.random, units) if self.random else ()

    def _etas_for_drawing(self, generator: "np.random.Generator") -> list[Floats]:
        """For the units in the fit, with new random effects."""
        if not self.random:
            return self.used_etas
        parts = zip(self.etas, self._random_parts(self.frame), self.random_terms.drawn_parts(self.random, generator))
        return [self.frame.used(eta - estimated + drawn) for eta, estimated, drawn in parts]

    @lazy
    def etas(self) -> list[Floats]:
        """For every unit; missing where it is not known."""
        frame, predictor = self.frame, self.predictor
        designs = predictor.designs(frame.data, frame.length)
        unknown = self._is_unknown(frame.data, frame.offsets, with_spread=True) & ~frame.is_used
        etas = predictor.etas(designs, self.solution.coefficients, frame.offsets, self._random_parts(frame))
        return [np.where(unknown, np.nan, eta) for eta in etas]

    @lazy
    def used_etas(self) -> list[Floats]:
        return [self.frame.used(eta) for eta in self.etas]

    def _is_unknown(self, data: Data, offsets: Floats, with_spread: bool = False) -> Bools:
        has_aliases = bool(self.solution.aliased.any())
        return self.predictor.is_unknown(data, len(offsets), has_aliases, with_spread) | np.isnan(offsets)

    def _etas_of(self, new: Frame) -> list[Floats]:
        """Missing where they are not known."""
        designs = self.predictor.designs(new.data, new.length)
        unknown = self._is_unknown(new.data, new.offsets, with_spread=True)
        etas = self.predictor.etas(designs, self.solution.coefficients, new.offsets, self._random_parts(new))
        return [np.where(unknown, np.nan, eta) for eta in etas]

    def _deviances_of(self, new: Frame, log_densities: Callable[[list[Floats]], Floats]) -> Floats:
        """Infinite where they grow without end as the estimates run off."""
        etas, limit = self._etas_of(new), self.solution.limit
        deviances = -2 * log_densities(etas)
        if limit is None:
            return deviances
        moves = self.predictor.etas(self.predictor.designs(new.data, new.length), limit.direction, 0 * new.offsets)
        further = -2 * log_densities([eta + move for eta, move in zip(etas, moves)])
        return np.where(further > deviances + 1e-3, np.inf, deviances)

    def _figures_for(self, outcome: Outcome) -> Floats:
        """Three rows for the fit's own units: the prediction, its linear predictor, and that one's variance."""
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

    def _slopes(self, etas: list[Floats], function: Callable[[list[Floats]], Floats]) -> list[Floats]:
        def moved(block: int, step: float) -> Floats:
            return function([eta + step * (index == block) for index, eta in enumerate(etas)])

        return [(moved(block, _STEP) - moved(block, -_STEP)) / (2 * _STEP) for block in range(len(etas))]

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
        return np.where(self.is_lost(variances, variances_by), np.nan, variances)

    def _linear(
        self, designs: Designs, offsets: Floats, block: int | None, parts: Sequence[Floats] = ()
    ) -> tuple[Floats, Floats]:
        """One predictor and its variance."""
        if block is None:
            return np.zeros(len(offsets)), np.zeros(len(offsets))
        predictor, limit = self.predictor, self.solution.limit
        eta = predictor.etas(designs, self.solution.coefficients, offsets, parts)[block]
        if limit:
            move, *aside = (
                predictor.etas(designs, way, 0 * offsets)[block] for way in (limit.direction, *limit.null_space)
            )
            eta = np.where(
                np.abs(move) > 1e-3, np.copysign(np.inf, move), np.where(np.abs(aside).max(axis=0) > 1e-6, np.nan, eta)
            )
        slopes = [np.full(len(offsets), float(index == block)) for index in range(len(designs))]
        return eta, np.where(np.isfinite(eta), self._variances(designs, slopes), np.nan)

    def predict(self, data: Data, offsets: Floats, level: float, outcome: Outcome = MEAN) -> Prediction:
        return self._predict(data, offsets, level, outcome, ())

    def _predict(
        self, data: Data, offsets: Floats, level: float, outcome: Outcome, parts: Sequence[Floats]
    ) -> Prediction:
        """`parts` are what any random effects add to the predictors."""
        predictor, link = self.predictor, self._limit_link(outcome)
        designs, critical = predictor.designs(data, len(offsets), with_spread=False), critical_values(level, np.inf)
        values = at_the_limit(
            self, lambda coefficients: self._outcome(predictor.etas(designs, coefficients, offsets, parts), outcome)
        )
        etas = predictor.etas(designs, self.solution.coefficients, offsets, parts)
        errors = np.sqrt(self._variances(designs, self._slopes(etas, lambda moved: self._outcome(moved, outcome))))
        centre = link.predictor(values)
        errors = np.where(np.isfinite(centre) | (self.solution.limit is None), errors, np.nan)
        reach = critical * np.where(errors == 0, 0, errors / link.means(centre).slope)
        ends = [
            np.where(np.isinf(centre), values + 0 * errors, link.means(centre + side * reach).mean) for side in (-1, 1)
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
        """With the number of units whose predictions are not at a limit."""
        frame, predictor, data = self.frame, self.predictor, own_units_with(self, fixed)
        designs = predictor.designs(data, frame.count, with_spread=False)
        offsets = offsets_in(self, data, frame.count)
        values = at_the_limit(
            self, lambda coefficients: self._outcome(predictor.etas(designs, coefficients, offsets), outcome)
        )
        mean, gradient = (
            float(weights @ np.where(self._is_unknown(data, offsets), np.nan, values)),
            np.zeros(predictor.size),
        )
        etas = predictor.etas(designs, self.solution.coefficients, offsets)
        for block, design, slope in zip(
            predictor.blocks, designs, self._slopes(etas, lambda moved: self._outcome(moved, outcome))
        ):
            if design:
                gradient[block.places] += design.project(weights * slope).score
        finite = np.isfinite(self._limit_link(outcome).predictor(values)).sum() if self.solution.limit else frame.count
        return mean, gradient, int(finite)
