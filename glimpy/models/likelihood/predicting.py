"""The linear predictors and predictions of a likelihood's own units, and of those that it is validated on."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.fit.new_units import offsets_in, units_with_values_fixed
from glimpy.models.fit.questions.prediction import MEAN, Outcome, mean_with_gradient
from glimpy.models.fitted.outcome_functions import OutcomeFunction
from glimpy.models.fitted.outcomes import WeightedSums
from glimpy.models.fitted.several_equation import DIVERGING, BlockEquation, SeveralEquation
from glimpy.models.likelihood.by_likelihood import ByLikelihood
from glimpy.models.terms.coding import is_factor
from glimpy.models.terms.several_predictors import CodedBlocks
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy


class Predicting(ByLikelihood):
    @property
    def outcome_function(self) -> OutcomeFunction:
        """Says how the linear predictors give what is predicted."""
        raise NotImplementedError

    @lazy
    def _fixed_blocks(self) -> CodedBlocks:
        return self.predictor.fixed_blocks(self.solution)

    @lazy
    def equation(self) -> BlockEquation:
        return self._delta_equation

    @property
    def _delta_equation(self) -> SeveralEquation:
        return SeveralEquation(self._fixed_blocks, self.solution.for_prediction, self.outcome_function)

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
        unknown = self._fixed_blocks.is_unknown(frame.data, frame.offsets, with_variance_blocks=True) & ~frame.is_used
        etas = predictor.etas(designs, self.solution.coefficients, frame.offsets, self._random_parts(frame))
        return [np.where(unknown, np.nan, eta) for eta in etas]

    @lazy
    def used_etas(self) -> list[Floats]:
        return [self.frame.used(eta) for eta in self.etas]

    def _etas_of(self, new: Frame) -> list[Floats]:
        """Returns the linear predictors of other units, which are missing where they cannot be estimated."""
        designs = self.predictor.designs(new.data, new.length)
        unknown = self._fixed_blocks.is_unknown(new.data, new.offsets, with_variance_blocks=True)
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
        return np.where(further > deviances + DIVERGING, np.inf, deviances)

    def _figures_for(self, outcome: Outcome) -> Floats:
        """Returns three rows for the fit's own units: the prediction, its linear predictor, and that one's variance."""
        frame, parts = self.frame, self._random_parts(self.frame)
        found = self._delta_equation.wald_prediction(frame.data, frame.offsets, 0.95, outcome, self.uncertainty, parts)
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

    def standardised_mean(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome = MEAN
    ) -> tuple[float, Floats]:
        return mean_with_gradient(total(Predicting._standardised_sums, self.used_fits, dict(fixed), weights, outcome))

    def _standardised_sums(
        self, fixed: Mapping[str, Floats | float], weights: Floats, outcome: Outcome
    ) -> WeightedSums:
        data = units_with_values_fixed(self, fixed)
        return self.equation.weighted_sums(data, offsets_in(self, data, self.frame.count), weights, outcome)
