"""Fits a mixed model, and gives its estimates and their standard errors at the optimum."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, find_aliasing
from glimpy.numeric.design.information import Information, NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.glm.descent import ridged_information
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.laplace.effects import Effects
from glimpy.numeric.laplace.mode import NoMode
from glimpy.numeric.laplace.precision import Cholesky, Pattern
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.estimates import (
    LEAST_DF,
    UNDETERMINED,
    VANISHED,
    Estimated,
    HLikelihoods,
    exact_fit_error,
    least_squares,
    predicted_effects,
)
from glimpy.numeric.mixed.global_search import best_optimum, checking_method, effective_df, scale_has_vanished
from glimpy.numeric.mixed.likelihood import MAXIMUM_LIKELIHOOD, Evaluation, Likelihood, Method, Mixed
from glimpy.numeric.mixed.serial_likelihood import SerialLikelihood
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy

_FLAT = 1e-6
"""At this eigenvalue of their scaled information, some combination of the dispersions has 1,000 times their errors."""
_RIDGE = 1e-6
"""The dispersions' information is raised by this share, so that a ridge in them leaves β its standard errors."""


class Working:
    """The model on designs with no aliased column, given `start`, its fit without random terms.

    A small fixed design is also made orthonormal, since its information is formed from cross-products.
    """

    def __init__(self, model: Mixed, start: Solution):
        problem, self._given = model.problem, model.problem.design
        self.basis = Basis.unchanged(problem.design) if model.predictor else find_aliasing(problem.design)
        self.scale_basis = find_aliasing(model.scale) if isinstance(model.scale, Design) else None
        design = self.basis.design
        self.rotation: Floats = np.eye(design.width)
        if design.is_small and design.width and not model.predictor:
            self.rotation = design.householder(problem.weights, design.gram(np.array(problem.weights))).root
            design = Design([Part(variate=column) for column in self.rotation.T @ design.dense().T], design.rows)
        scale = self.scale_basis.design if self.scale_basis else model.scale
        self.model = model._replace(problem=problem.on(design), scale=scale)
        if isinstance(scale, Design) and not start.deviance > self.model.problem.rounding_floor:
            raise exact_fit_error()
        self.typical_scale = start.deviance / max(start.df, 1) if isinstance(scale, Design) else scale

    def likelihood(self, method: Method, keeps_fixed: bool = False) -> Likelihood:
        kind = SerialLikelihood if self.model.series else Likelihood
        return kind(self.model, method, self.typical_scale, keeps_fixed, self._pattern)

    @lazy
    def _pattern(self) -> Pattern:
        return Pattern(Effects(self.model.groupings, np.array(self.model.problem.weights)))

    def original(self, fixed: Floats) -> Floats:
        """Converts working fixed effects (the first axis) to those of the given design. `working` does the reverse."""
        return self.basis.original(self.rotation @ fixed)

    def working(self, fixed: Floats) -> Floats:
        if self.model.predictor:
            return fixed
        if not (design := self.model.problem.design).size:
            return np.zeros(0)
        return self._unweighted_information.solve(design.project(self._given.predict(fixed)).score)

    @lazy
    def _unweighted_information(self) -> Information:
        design = self.model.problem.design
        return ridged_information(design, design.project(design.filled(0.0), design.filled(1.0)))

    def point(
        self, likelihood: Likelihood, covariances: Sequence[Floats], scales: Floats, k: float, fixed: Floats
    ) -> Floats:
        """Recovers a point of the likelihood from the estimates that a fit keeps."""
        point, scale = np.zeros(likelihood.size), self.model.scale
        point[likelihood.of_factors] = likelihood.effects.entries_for(covariances)
        point[likelihood.of_k] = k**-0.5
        if isinstance(scale, Design):
            point[likelihood.of_scale] = least_squares(scale, np.log(scales))
        if not likelihood.is_linear:
            point[likelihood.of_fixed] = self.working(fixed)
        return point

    def dispersion_errors(self, at: Evaluation, hessian: Floats) -> tuple[Floats, list[Floats]]:
        """Returns the standard errors of the coefficients of log φ, and of each grouping's log variances.

        They come from the criterion's `hessian` by the delta method. A fixed scale has one that is missing.
        """
        errors = partial(hessians.errors_of, at=at, hessian=hessian)
        identity, likelihood, basis = np.eye(len(hessian)), at.likelihood, self.scale_basis
        gradients = at.effects.log_variance_gradients(at.factors)
        of_scale = errors(basis.original(identity[likelihood.of_scale])) if basis else np.full(1, np.nan)
        return of_scale, [errors(np.pad(own, ((0, 0), (0, len(hessian) - own.shape[1])))) for own in gradients]


class Variances(NamedTuple):
    """The estimates for one grouping. `errors` are Lee and Nelder's standard errors of the log variances.

    It is `singular` where the correlated effects lie in fewer dimensions than they have. A column is `spanned` where
    the fixed terms leave nothing from which to estimate its variance.
    """

    covariance: Floats
    errors: Floats
    effects: Estimated
    singular: bool
    spanned: Bools


class Estimation:
    """A fit from β = `start`. If the method's equations have no solution, it `fell_back` on maximum likelihood."""

    def __init__(self, working: Working, method: Method, start: Floats, control: Control):
        self.working, self.fell_back = working, False
        likelihood, fixed = working.likelihood(method), working.working(start)
        with likelihood.blas_threads():
            self.optimum, self._spanned = best_optimum(likelihood, fixed, control)
        if not (self.optimum.converged or likelihood.is_objective or control.cycles):
            other, spanned = best_optimum(likelihood.by(MAXIMUM_LIKELIHOOD), fixed, control)
            if other.converged:
                self.optimum, self._spanned, self.fell_back = other, spanned, True
        self.at, self.likelihood = self.optimum.at, self.optimum.at.likelihood

    @lazy
    def joint_hessian(self) -> Floats | None:
        """This is in all the parameters, where they maximise one likelihood. A linear model's estimates need none."""
        if self.likelihood.is_observed and not self.at.responses.problem.is_linear and self.optimum.converged:
            with suppress(NoMode):
                return hessians.differenced(self.at)
        return None

    @lazy
    def _joint_root(self) -> Floats | None:
        """This is an upper triangular root of the covariance of all the parameters."""
        if (hessian := self.joint_hessian) is not None:
            with suppress(NotPositive):
                is_dispersion = np.arange(len(hessian)) < self.likelihood.of_fixed.start
                ridge = np.diag(_RIDGE * is_dispersion * np.abs(hessian.diagonal()))
                return Cholesky((hessian + hessian.T) / 4 + ridge).root
        return None

    def solution(self, needs_errors: bool = True) -> Solution:
        at, basis, joint = self.at, self.working.basis, self._joint_root if needs_errors else None
        # The fixed effects come last, so their rows of the triangular root need only their own columns.
        fixed = self.likelihood.of_fixed
        root = at.information.cholesky.root if joint is None else joint[fixed, fixed]
        return Solution(
            coefficients=self.working.original(at.fixed),
            root=self.working.original(root),
            level_variances=np.zeros(0),
            aliased=basis.aliased,
            null_space=basis.null_space,
            deviance=at.deviance,
            df=basis.design.rows - basis.design.rank,
            cycles=max(self.optimum.cycles, 1),
            converged=self.optimum.converged,
        )

    def leverages(self, with_fixed: bool = True) -> Floats:
        at = self.at
        variances = np.einsum("sn,sn->n", at.loadings, at.expected.row_solutions)
        return np.asarray((variances + (at.information.row_variances if with_fixed else 0)) * at.expected.weights)

    def variances(self) -> list[Variances]:
        at, effects, found = self.at, self.at.effects, []
        resolved, dfs = effective_df(at, restricted=False), effective_df(at, self.likelihood.method.restricted)
        covariances = map(np.add, at.expected.level_covariances(), at.information.level_covariances())
        held = {entry for entry, is_spanned in zip(effects.entries, self._spanned) if is_spanned}
        parts = zip(effects.roots(at.factors), effects.by_grouping(at.mode), covariances)
        for index, (whole, mode, own) in enumerate(parts):
            # A direction with no effective d.f. is one whose variance has gone to zero.
            shares, directions = np.linalg.eigh(resolved[index])
            kept = directions[:, shares > VANISHED * mode.shape[1]]
            root = whole @ kept @ kept.T
            root[np.sum(root**2, axis=1) <= VANISHED * np.sum(whole**2, axis=1)] = 0
            covariance = root @ root.T
            df = np.einsum("ab,bc,ac->a", root, dfs[index], root) / covariance.diagonal()
            singular = kept.shape[1] < np.count_nonzero(covariance.diagonal())
            spanned = np.array([(index, column, column) in held for column in range(len(root))])
            found.append(Variances(covariance, np.sqrt(2 / df), predicted_effects(root, mode, own), singular, spanned))
        return found

    def log_scale(self) -> Estimated:
        """Returns the coefficients of log φ. Their errors are Lee and Nelder's, from weights (1 - leverage)/2."""
        basis, at = self.working.scale_basis, self.at
        if basis is None:
            return Estimated(np.log(at.scales[:1]), np.full(1, np.nan))
        weights = np.maximum(1 - self.leverages(with_fixed=self.likelihood.method.restricted), LEAST_DF) / 2
        root = basis.original(basis.design.factorise(basis.design.project(weights, weights)).root)
        found = Estimated(basis.original(at.point[self.likelihood.of_scale]), np.linalg.norm(root, axis=1))
        return found.as_log_dispersions((found.errors > UNDETERMINED) | scale_has_vanished(at), basis.aliased)

    def k(self) -> tuple[float, float]:
        """Returns k and its standard error."""
        place, error = self.likelihood.of_k.start, math.nan
        root = abs(float(self.at.point[place]))
        if root**2 < VANISHED * self.likelihood.k_unit**2:
            return math.inf, math.nan
        if self._joint_root is not None:
            error = float(np.linalg.norm(self._joint_root[place]))
        elif self.optimum.converged:
            with suppress(NoMode, np.linalg.LinAlgError):
                error = float(np.sqrt(2 * np.linalg.inv(hessians.differenced(self.at))[place, place]))
        return root**-2, 2 * error / root**3

    def likelihoods(self) -> HLikelihoods:
        """In h the density of the effects is that of b, not of u."""
        at, log_2_pi = self.at, math.log(2 * math.pi)
        joint, marginal = at.conditional + float(at.mode @ at.mode), at.marginal + at.constant()
        for grouping, matrix, factor in zip(at.effects.groupings, at.effects.standardisers, at.factors):
            roots = (matrix.diagonal() * factor.diagonal())[grouping.free.diagonal()]
            joint += grouping.levels * float(np.sum(log_2_pi + np.log(roots**2)))
        rotated = 2 * float(np.log(np.abs(self.working.rotation.diagonal())).sum())
        of_fixed = at.information.cholesky.log_determinant - rotated - at.design.width * log_2_pi
        return HLikelihoods(at.conditional, joint, marginal, marginal + of_fixed)

    def is_unidentified(self) -> bool:
        """Says whether some dispersions can trade against each other with no change in the likelihood."""
        likelihood, block = self.likelihood, slice(self.likelihood.of_serial.stop)
        has_one_residual_df = likelihood.model.rows - self.at.design.width == 1
        if likelihood.model.series and likelihood.method.restricted and has_one_residual_df and block.stop > 1:
            # One contrast has one variance, but near ρ = 0 the Hessian is too slight to show it.
            return True
        values = hessians.scaled_spectrum(hessians.approximate(self.at)[block, block])[0]
        return bool(len(values) > 1 and values[0] < _FLAT)

    def approximation_error(self) -> tuple[float, bool]:
        """Returns how many standard errors the first step of a more exact method would move any fixed effect, and
        whether that method is quadrature."""
        likelihood, at = self.likelihood, self.at
        if at.responses.problem.is_linear or likelihood.method.points > 1 or not at.design.width:
            return 0.0, False
        method = checking_method(likelihood)
        is_quadrature = method.points > 1
        is_laplace = likelihood.is_observed or (likelihood.method.laplace and at.expected is at.observed)
        if (is_laplace and not is_quadrature) or (better := likelihood.by(method).at(at.point, at)) is None:
            return 0.0, False
        # REML's dispersions differ from those of maximum likelihood by design, so there only β takes the step.
        joint, fixed = self._joint_root, likelihood.of_fixed
        if joint is None:
            root = at.information.cholesky.root
            step = root @ (root.T @ better.gradient[fixed]) / 2
        else:
            root, step = joint[fixed, fixed], (joint @ (joint.T @ better.gradient) / 2)[fixed]
        errors = np.linalg.norm(self.working.original(root), axis=1)
        return float(np.max(np.abs(self.working.original(step))[errors > 0] / errors[errors > 0])), is_quadrature
