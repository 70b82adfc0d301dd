"""The marginal likelihood of any response with Normal random effects, by Laplace's method or adaptive quadrature.

At the mode û of the standardised effects, with H their posterior precision, Laplace's approximation is

    -2 log L = -2 log f(y | û) + û'û + log det H.

Its gradient is exact. That of log det H needs the third derivatives of each unit's log density, which are central
differences of the second, so a response gives only two (compare Kristensen et al., 2016, for glmmTMB's).
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from glimpy.numeric.likelihood.independent_units import UnitByUnit
from glimpy.numeric.likelihood.objective import Evaluation, Objective, reach, spectrum
from glimpy.numeric.likelihood.peaks import Peak
from glimpy.numeric.likelihood.random_effects import Conditional, Curvatures, Mode, RandomDesign, find_mode
from glimpy.numeric.mixed.effects import Effects
from glimpy.numeric.mixed.quadrature import Quadrature
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import lazy

_THIRD_DERIVATIVE_STEP = 1e-5
"""In a linear predictor. The error of a central difference, its square, then matches the rounding that it magnifies."""
DIFFERENCE_STEP = 2e-4
"""The most that a predictor or a standard deviation moves in a difference of the score."""
_NO_INFORMATION = 1e-8
"""For each unit of weight. In such a direction, a difference of the score would be only its rounding."""
LEAST_CURVATURE = 1e-4
"""In the entries of Λ. With less, as when two groupings are the same, the data do not tell them apart."""


class Posterior(NamedTuple):
    """Of the standardised effects: their `mode`; minus its `slopes` in the response's own coefficients; and, as
    `Precision.level_covariances`, their `covariances` given those. `deviance` is -2 log of the marginal likelihood."""

    mode: Floats
    slopes: Floats
    covariances: list[Floats]
    deviance: float


class Marginal:
    """A `conditional` likelihood with its `effects` integrated out. Its coefficients are the response's own and then
    the free entries of each Λ, unless it is `holding` those.

    Unless it `has_exact_information`, the rough one may stand for that, which is enough where only the likelihood or
    the estimates are wanted.
    """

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
        """A better start, if its steps are costly and it has a quicker way to come near."""
        return start

    def beside_penalty(self, diagonal: Floats) -> Self:
        """Tells it of a quadratic penalty on the response's own coefficients, which the caller will add."""
        return self

    def as_reported(self, peak: Peak) -> Peak:
        """With the covariance that its method gives the estimates."""
        return peak

    def with_rough_information(self) -> Self:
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
        """Those of independent effects, each of which moves its predictor by about this standard deviation."""
        return np.array([deviation * (row == column) for _, row, column in self.effects.entries])


class MarginalLikelihood(Marginal):
    """Of units that are independent given the effects. Each search for their mode starts from the last."""

    conditional: UnitByUnit

    def __init__(self, design: RandomDesign, points: int = 1, has_exact_information: bool = True):
        super().__init__(design.likelihood, design.effects, has_exact_information)
        self.design, self.points, self.last_mode = design, points, np.zeros(design.effects.size)

    def posterior(self, coefficients: Floats) -> Posterior:
        at = self.at(coefficients)
        return Posterior(at.mode.effects, at.mode_slopes, at.mode.precision.level_covariances(), at.deviance)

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
        self.factors = effects.factors(entries if likelihood.held is None else likelihood.held, least=0.0)
        self._loadings, self.deviance = effects.loadings(self.factors), math.inf
        self._quadrature: Quadrature[Conditional] | None = None
        if (mode := find_mode(self._design, likelihood.conditional.etas(own), self._loadings, start)) is None:
            return
        self.mode: Mode = mode
        if likelihood.points > 1:
            self._quadrature = Quadrature(likelihood.points, mode.effects, mode.units, mode.precision)
        deviance = self._quadrature.value if self._quadrature else mode.penalised_deviance
        if math.isfinite(deviance):
            self.deviance = deviance + mode.precision.log_determinant

    # The score

    def _posterior_means(self) -> tuple[list[Floats], Floats]:
        """Of each unit's slopes, and of its stacked score times its effects: at the mode, or over the nodes."""
        places, mode = self._design.effects.places, self.mode
        if self._quadrature is None:
            return mode.units.slopes, mode.units.score * mode.effects[places]
        slopes: list[Floats] = [0 * slope for slope in mode.units.slopes]
        moments = np.zeros(places.shape)
        for effects, units, shares in self._quadrature.nodes():
            own = shares[: self._design.units]
            slopes = [total + np.where(own > 0, own * slope, 0) for total, slope in zip(slopes, units.slopes)]
            moments += np.where(shares > 0, shares * units.score * effects[places], 0)
        return slopes, moments

    def _log_determinant_slopes(self, row_solutions: Floats) -> list[Floats]:
        """For each predictor c, Σ_ab V_ab ∂W_ab/∂η_c, where V is the posterior covariance of a unit's predictors.

        Third derivatives are symmetric, so this is Σ_ab V_ab ∂W_bc/∂η_a, and only predictors with effects are moved.
        """
        design, units, likelihood = self._design, self.mode.units, self.likelihood.conditional
        loadings, solutions = design.by_predictor(self._loadings), design.by_predictor(row_solutions)
        slopes: list[Floats] = [np.zeros(design.units) for _ in units.etas]
        for moved in design.predictors:
            step = _THIRD_DERIVATIVE_STEP * likelihood.predictors[moved].unit
            above, below = (
                Curvatures.of(likelihood.densities(_with_one_moved(units.etas, moved, move)), likelihood.weights)
                for move in (step, -step)
            )
            covariances = {own: np.einsum("sn,sn->n", loadings[moved], solutions[own]) for own in design.predictors}
            for first, second in above:
                if first in covariances:
                    slopes[second] += covariances[first] * (above[first, second] - below[first, second]) / (2 * step)
        return slopes

    @lazy
    def score(self) -> Floats:
        """log det H changes with the predictors both directly and through the mode, which moves by -H⁻¹T'W dη."""
        design, effects, loadings = self._design, self._design.effects, self._loadings
        mode, units, precision, _ = self.mode
        in_the_mode, row_solutions = self._quadrature.movement() if self._quadrature else (0, precision.row_solutions)
        direct = self._log_determinant_slopes(row_solutions)
        of_effects = effects.project(loadings, design.stacked([direct[own] for own in design.predictors]))
        response = precision.solve(of_effects + in_the_mode)
        moves, net = design.by_predictor(effects.predict(loadings, response)), list(direct)
        for (first, second), curvature in units.curvatures.items():
            if first in moves:
                net[second] = net[second] - curvature * moves[first]
        slopes, moments = self._posterior_means()
        own = self.likelihood.conditional.projected([slope - part / 2 for slope, part in zip(slopes, net)])
        if self.likelihood.held is not None:
            return own
        in_loadings = moments - precision.weights * row_solutions
        stacked_net = design.stacked([net[predictor] for predictor in design.predictors])
        in_loadings -= (stacked_net * mode[effects.places] + units.score * response[effects.places]) / 2
        return np.append(own, effects.packed([effects.columns[at] @ in_loadings[at].T for at in effects.slots]))

    def unit_scores(self) -> Iterator[tuple[Ints, Floats]]:
        raise NotImplementedError("units that share a random effect have no scores of their own")

    # The information

    @lazy
    def _cross(self) -> Floats:
        """T'WX, the information between the effects and the response's own coefficients."""
        design, likelihood = self._design, self.likelihood.conditional
        loadings, cross = design.by_predictor(self._loadings), np.zeros((design.effects.size, likelihood.size))
        for (first, second), curvature in self.mode.units.curvatures.items():
            if first in loadings and (linear := likelihood.predictors[second]).design.width:
                cross[:, linear.coefficients] += design.of_one_copy.cross(loadings[first], curvature, linear.design)
        return cross

    @lazy
    def mode_slopes(self) -> Floats:
        """Minus the derivatives of the mode in the response's own coefficients."""
        return self.mode.precision.solve(self._cross)

    def _score_after(self, step: Floats) -> Floats:
        """Missing where there is no likelihood."""
        start = self.mode.effects - self.mode_slopes @ step[: self.likelihood.conditional.size]
        moved = MarginalEvaluation(self.likelihood, self.coefficients + step, start)
        return moved.score if math.isfinite(moved.deviance) else np.full(len(step), np.nan)

    @lazy
    def rough_information(self) -> Floats:
        """For the response's coefficients, X'WX - X'WT H⁻¹ T'WX, which leaves out only the curvature of log det H.
        For each entry of Λ, a forward difference of the score."""
        likelihood, size = self.likelihood, self.likelihood.conditional.size
        information = np.zeros((likelihood.size, likelihood.size))
        information[:size, :size] = likelihood.conditional.information_of(self.mode.units.densities)
        information[:size, :size] -= self._cross.T @ self.mode_slopes
        for entry, step in enumerate(np.eye(likelihood.size)[size:] * DIFFERENCE_STEP / 10, size):
            information[entry] = information[:, entry] = (self.score - self._score_after(step)) / step[entry]
        return with_variances_determined(information, size)

    @lazy
    def information(self) -> Floats:
        """By central differences of the score, along the principal axes of the rough information."""
        likelihood, rough = self.likelihood, self.rough_information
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
    """A singular covariance matrix has many roots Λ. A little information among them keeps that from being taken for
    an estimate that runs off."""
    own = slice(first_entry, None)
    if information[own, own].size and np.isfinite(information).all():
        values, vectors = np.linalg.eigh(information[own, own])
        least = LEAST_CURVATURE * max(1.0, 1e-2 * values.max())
        information[own, own] = (vectors * np.where(np.abs(values) < least, least, values)) @ vectors.T
    return information


def _with_one_moved(etas: list[Floats], place: int, move: float) -> list[Floats]:
    return [eta + move if index == place else eta for index, eta in enumerate(etas)]
