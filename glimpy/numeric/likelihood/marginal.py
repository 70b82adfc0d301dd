"""The marginal likelihood of any response with Normal random effects, by Laplace's method or adaptive quadrature.

`numeric.mixed.integral` has the formula. Its gradient needs the third derivatives of each unit's log density. They are
central differences of the second, so a response gives only two.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.laplace.curvature_floor import CurvatureFloor
from glimpy.numeric.laplace.effects import Effects
from glimpy.numeric.laplace.integral import integrate
from glimpy.numeric.laplace.mode import NoMode, find_mode
from glimpy.numeric.likelihood.independent_units import UnitLikelihood
from glimpy.numeric.likelihood.maximum import Maximum
from glimpy.numeric.likelihood.objective import Evaluation, Objective, reach, spectrum
from glimpy.numeric.likelihood.stacked_effects import Conditional, RandomDesign, weighted_curvatures
from glimpy.numeric.mixed import responses
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

DIFFERENCE_STEP = 2e-4
"""A central difference of the score moves a predictor or a standard deviation by at most this."""
_FORWARD_STEP = DIFFERENCE_STEP / 10
"""A forward difference errs in proportion to its step, so that is shorter."""
_MODE_TOLERANCE = 1e-22
"""At this Newton decrement for the mode, the error in log det H is lost in the rounding of the deviance."""
_NO_INFORMATION = 1e-8
"""With less information than this for each unit of weight, a difference of the score is only rounding."""
_LEAST_CURVATURE = 1e-4
"""With less information than this, as when two groupings are the same, the data do not tell entries of Λ apart."""
_LEAST_RELATIVE_CURVATURE = 1e-6
"""Nor do they with less than this share of the greatest information among those entries."""


class Posterior(NamedTuple):
    """The posterior distribution of the standardised effects, given the response's own coefficients.

    `slopes` are minus the derivatives of the `mode` in those coefficients, `covariances` are the blocks of H⁻¹, and
    `deviance` is -2 log of the marginal likelihood.
    """

    mode: Floats
    slopes: Floats
    covariances: list[Floats]
    deviance: float


class Marginal:
    """A `conditional` likelihood with its `effects` integrated out.

    Its coefficients are the response's own and then the free entries of each Λ, unless it is `holding` those. Unless it
    `has_exact_information`, the cheaper approximate one stands in, which is enough where no standard error is wanted.
    """

    method = ""
    """How the effects are integrated out, if not as the model's statement says."""

    def __init__(self, conditional: Objective, effects: Effects, has_exact_information: bool = True):
        self.conditional, self.effects, self.has_exact_information = conditional, effects, has_exact_information
        self.rows, self.typical_weight = conditional.rows, conditional.typical_weight
        self.size = conditional.size + len(effects.entries)
        self.held: Floats | None = None

    def at(self, coefficients: Floats) -> Evaluation:
        raise NotImplementedError

    def posterior(self, coefficients: Floats) -> Posterior:
        raise NotImplementedError

    def improved(self, start: Floats) -> Floats:
        """Returns a better start, where a likelihood has a cheaper way than Newton's steps to come near its maximum."""
        return start

    def with_ridge_penalty(self, diagonal: Floats) -> Self:
        """Returns a copy that knows of a ridge penalty that the caller adds to the response's own coefficients."""
        return self

    def as_reported(self, peak: Maximum) -> Maximum:
        """Returns the maximum with the covariance that this method reports for the estimates."""
        return peak

    def with_approximate_information(self) -> Self:
        other = copy(self)
        other.has_exact_information = False
        return other

    def holding(self, entries: Floats) -> Self:
        other = copy(self)
        other.held, other.size = entries, self.conditional.size
        return other

    @property
    def metric(self) -> Floats:
        metric, own = np.eye(self.size) * self.typical_weight * self.rows, slice(self.conditional.size)
        metric[own, own] = self.conditional.metric
        return metric

    def moves(self, step: Floats) -> Floats:
        own, entries = np.split(step, [self.conditional.size])
        return np.asarray(np.maximum(self.conditional.moves(own), np.abs(entries).max(initial=0)))

    def entries_for(self, deviation: float) -> Floats:
        """Returns the entries of Λ for independent effects that each give their predictor this standard deviation."""
        return np.array([deviation * (row == column) for _, row, column in self.effects.entries])


class MarginalLikelihood(Marginal):
    """The case of units that are independent given the effects. Each search for the mode starts from the last mode."""

    conditional: UnitLikelihood

    def __init__(self, design: RandomDesign, points: int = 1, has_exact_information: bool = True):
        super().__init__(design.likelihood, design.effects, has_exact_information)
        self.design, self.points, self.last_mode = design, points, np.zeros(design.effects.size)

    def posterior(self, coefficients: Floats) -> Posterior:
        at = self.at(coefficients)
        return Posterior(at.mode.effects, at.mode_slopes, at.integral.precision.level_covariances(), at.deviance)

    def at(self, coefficients: Floats) -> "MarginalEvaluation":
        found = MarginalEvaluation(self, coefficients, self.last_mode)
        if math.isfinite(found.deviance):
            self.last_mode = found.mode.effects
        return found


class MarginalEvaluation:
    """Where the effects have no mode its deviance is infinite, and nothing else may be asked of it."""

    def __init__(self, likelihood: MarginalLikelihood, coefficients: Floats, start: Floats):
        self.likelihood, self.coefficients, self._design = likelihood, coefficients, likelihood.design
        own, entries = np.split(coefficients, [likelihood.conditional.size])
        effects = self._design.effects
        factors = effects.factors(entries if likelihood.held is None else likelihood.held)
        self._loadings = loadings = effects.loadings(factors)
        self.deviance, units_at = math.inf, partial(Conditional, self._design, likelihood.conditional.etas(own))
        with suppress(NoMode, NotPositive):
            longest = partial(self._design.longest_share, loadings)
            self.mode, observed = find_mode(self._design.pattern, loadings, units_at, start, _MODE_TOLERANCE, longest)
            self._floor = CurvatureFloor(observed)
            self.integral = integrate(self.mode, observed, self._floor.precision, likelihood.points)
            if math.isfinite(self.integral.value):
                self.deviance = self.integral.value

    # The score

    def _log_determinant_slopes(self, sensitivities: Floats) -> list[Floats]:
        """Returns Σ_ab V_ab ∂W_ab/∂η_c for each c, where V is the posterior covariance of a unit's predictors.

        Third derivatives are symmetric, so this is Σ_ab V_ab ∂W_bc/∂η_a, and only predictors with effects are moved.
        """
        design, etas, likelihood = self._design, self.mode.rows.etas, self.likelihood.conditional
        loadings, solutions = design.by_predictor(self._loadings), design.by_predictor(sensitivities)
        slopes: list[Floats] = [np.zeros(design.units) for _ in etas]
        for moved in design.predictors:
            step = responses.DIFFERENCE_STEP * likelihood.predictors[moved].unit
            above, below = (
                weighted_curvatures(likelihood.densities(_with_one_moved(etas, moved, move)), likelihood.weights)
                for move in (step, -step)
            )
            covariances = {own: np.einsum("sn,sn->n", loadings[moved], solutions[own]) for own in design.predictors}
            for first, second in above:
                if first in covariances:
                    slopes[second] += covariances[first] * (above[first, second] - below[first, second]) / (2 * step)
        return slopes

    @lazy
    def score(self) -> Floats:
        design, integral, sensitivities = self._design, self.integral, self.integral.row_sensitivities
        if self._floor.is_active:
            sensitivities = sensitivities + self._floor.row_sensitivities(integral.level_sensitivities())
        # These become the total derivatives of log det H in each predictor, once the mode's movement is taken off.
        net = self._log_determinant_slopes(sensitivities)
        adjoint = integral.adjoint(design.stacked([net[own] for own in design.predictors]))
        moves = design.by_predictor(adjoint.rows)
        for (first, second), curvature in self.mode.rows.curvatures.items():
            if first in moves:
                net[second] = net[second] - curvature * moves[first]
        slopes = integral.posterior_means(lambda units: units.slopes)
        own = self.likelihood.conditional.projected([slope - part / 2 for slope, part in zip(slopes, net)])
        if self.likelihood.held is not None:
            return own
        return np.append(own, -design.effects.packed(integral.factor_gradients(sensitivities, adjoint)) / 2)

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        raise NotImplementedError("units that share a random effect have no scores of their own")

    # The information

    @lazy
    def _cross(self) -> Floats:
        """This is T'WX, the information between the effects and the response's own coefficients."""
        design, likelihood = self._design, self.likelihood.conditional
        loadings, cross = design.by_predictor(self._loadings), np.zeros((design.effects.size, likelihood.size))
        for (first, second), curvature in self.mode.rows.curvatures.items():
            if first in loadings and (linear := likelihood.predictors[second]).design.width:
                cross[:, linear.coefficients] += design.of_one_copy.cross(loadings[first], curvature, linear.design)
        return cross

    @lazy
    def mode_slopes(self) -> Floats:
        """These are minus the derivatives of the mode in the response's own coefficients."""
        return self.integral.precision.solve(self._cross)

    def _score_after(self, step: Floats) -> Floats:
        """Returns NaN where the likelihood has no value."""
        start = self.mode.effects - self.mode_slopes @ step[: self.likelihood.conditional.size]
        moved = MarginalEvaluation(self.likelihood, self.coefficients + step, start)
        return moved.score if math.isfinite(moved.deviance) else np.full(len(step), np.nan)

    @lazy
    def approximate_information(self) -> Floats:
        """For the response's coefficients this is X'WX - X'WT H⁻¹ T'WX, which omits only the curvature of log det H.
        For each entry of Λ it is a forward difference of the score."""
        likelihood, size = self.likelihood, self.likelihood.conditional.size
        information = np.zeros((likelihood.size, likelihood.size))
        information[:size, :size] = likelihood.conditional.information_of(self.mode.rows.densities)
        information[:size, :size] -= self._cross.T @ self.mode_slopes
        for entry, step in enumerate(np.eye(likelihood.size)[size:] * _FORWARD_STEP, size):
            information[entry] = information[:, entry] = (self.score - self._score_after(step)) / step[entry]
        return with_variances_determined(information, size)

    @lazy
    def information(self) -> Floats:
        """This is found by central differences of the score, along the eigenvectors of the approximate information."""
        likelihood, rough = self.likelihood, self.approximate_information
        if not (likelihood.has_exact_information and likelihood.size and np.isfinite(rough).all()):
            return rough
        values, axes = spectrum(rough, likelihood.metric)
        informed = np.flatnonzero(np.abs(values) > _NO_INFORMATION * max(values.max(), 1))
        along_axes = np.diag(values)
        for place in informed:
            length = DIFFERENCE_STEP / reach(likelihood, axes[:, place])
            change = self._score_after(-length * axes[:, place]) - self._score_after(length * axes[:, place])
            along_axes[informed, place] = change @ axes[:, informed] / (2 * length)
        if not np.isfinite(along_axes).all():
            return rough
        inverse = np.linalg.inv(axes)
        information = inverse.T @ ((along_axes + along_axes.T) / 2) @ inverse
        return with_variances_determined(information, likelihood.conditional.size)


def with_variances_determined(information: Floats, first_entry: int) -> Floats:
    """Adds a little information among the many roots Λ of a singular covariance, so that they do not look like an
    infinite estimate."""
    own = slice(first_entry, None)
    if information[own, own].size and np.isfinite(information).all():
        values, vectors = np.linalg.eigh(information[own, own])
        least = max(_LEAST_CURVATURE, _LEAST_RELATIVE_CURVATURE * values.max())
        information[own, own] = (vectors * np.where(np.abs(values) < least, least, values)) @ vectors.T
    return information


def _with_one_moved(etas: list[Floats], place: int, move: float) -> list[Floats]:
    return [eta + move if index == place else eta for index, eta in enumerate(etas)]
