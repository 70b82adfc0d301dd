"""Fits a model with Normal random effects, and sums up the optimum."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, examine
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.estimators.hierarchical.dispersion_model import VANISHED, Estimated
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import MAXIMUM_LIKELIHOOD, Evaluation, Invalid, Likelihood, Method, Mixed
from glimpy.numeric.mixed.peaks import Starts
from glimpy.numeric.mixed.precision import Cholesky
from glimpy.numeric.mixed.quasi_newton import LEAST_SCALE, MOST_CYCLES, Optimum, Search
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.numeric.support.failure import FitError

_FLAT = 1e-6
"""An eigenvalue of the dispersions' scaled information, at which some combination has 1,000 times their errors."""
_UNTRUSTED = 5.0
"""A standard deviation of logits at which over half of the groups are all but certain to be all 0 or all 1."""
_CHECKING_POINTS = 11
"""Enough to tell how far Laplace's approximation is out, if not to put it right."""


def _least_squares(design: Design, values: Floats) -> Floats:
    sums = design.project(values, np.ones(design.rows))
    return design.factorise(sums).solve(sums.score) if design.size else np.zeros(0)


class Working:
    """The model on designs with no aliased column. A small fixed design is made orthonormal too, since the
    information for it is formed from cross-products."""

    def __init__(self, model: Mixed):
        problem = model.problem
        self.basis = Basis.unchanged(problem.design) if model.predictor else examine(problem.design)
        self.scale_basis = examine(model.scale) if isinstance(model.scale, Design) else None
        design = self.basis.design
        self.rotation: Floats = np.eye(design.width)
        if design.is_small and design.width and not model.predictor:
            self.rotation = design.householder(problem.weights, design.gram(np.array(problem.weights))).root
            design = Design([Part(variate=column) for column in self.rotation.T @ design.dense().T], design.rows)
        scale = self.scale_basis.design if self.scale_basis else model.scale
        self.model = model._replace(problem=problem.on(design), scale=scale)
        self._given = problem.design

    def spread(self, start: Solution) -> float:
        """The scale, if it is fixed; else that of the fit without random terms."""
        if not isinstance(self.model.scale, Design):
            return self.model.scale
        if not start.deviance > self.model.problem.rounding_floor:
            raise FitError("the fixed terms fit exactly, so there is no dispersion to model", "Use fewer terms.")
        return start.deviance / max(start.df, 1)

    def original(self, fixed: Floats) -> Floats:
        """Working fixed effects, along the first axis, as those of the given design."""
        return self.basis.original(self.rotation @ fixed)

    def working(self, fixed: Floats) -> Floats:
        return fixed if self.model.predictor else _least_squares(self.model.problem.design, self._given.predict(fixed))

    def point(
        self, likelihood: Likelihood, covariances: Sequence[Floats], scales: Floats, k: float, fixed: Floats
    ) -> Floats:
        point, scale = np.zeros(likelihood.size), self.model.scale
        point[likelihood.of_factors] = likelihood.effects.entries_for(covariances)
        point[likelihood.of_k] = k**-0.5
        if isinstance(scale, Design):
            point[likelihood.of_scale] = _least_squares(scale, np.log(scales))
        if not likelihood.is_linear:
            point[likelihood.of_fixed] = self.working(fixed)
        return point


def scale_has_vanished(at: Evaluation) -> bool:
    return bool(at.responses.scales.max() < 100 * LEAST_SCALE * at.likelihood.spread)


def _spares(at: Evaluation, restricted: bool) -> list[Floats]:
    """For each grouping, I - var(u | y) summed over the levels: how much of each effect the data resolve."""
    blocks = at.expected.level_covariances()
    if restricted:
        blocks = [block + more for block, more in zip(blocks, at.information.level_covariances())]
    return [(np.eye(len(block))[:, :, None] - block).sum(axis=2) for block in blocks]


def _spanned(at: Evaluation) -> Bools:
    """The parameters of effects that the fixed terms can mimic, of which a restricted likelihood says nothing."""
    spanned = np.zeros(len(at.point), bool)
    if at.likelihood.method.restricted:
        without, given = _spares(at, restricted=False), _spares(at, restricted=True)
        for place, (index, _, column) in enumerate(at.effects.entries):
            spanned[place] = given[index][column, column] < 1e-9 * without[index][column, column]
    return spanned


def search(likelihood: Likelihood, fixed: Floats, control: Control) -> tuple[Optimum, Bools]:
    """The best optimum from every start, and the parameters that had to be held at 0."""
    starts, found = Starts(likelihood, fixed), list[Optimum]()
    plain = likelihood.at(starts.plain()) if likelihood.model.problem.design.width >= starts.fewest_levels / 2 else None
    spanned = np.zeros(likelihood.size, bool) if plain is None else _spanned(plain)
    del plain

    def watch(cycle: int, at: Evaluation) -> None:
        control.watch(cycle, float(at.rows.deviance @ at.responses.scales))

    def search_from(point: Floats) -> None:
        with suppress(Invalid):
            run = Search.from_point(likelihood, np.where(spanned, 0, point), ~spanned).run
            found.append(run(control.cycles or MOST_CYCLES, watch=None if found else watch))
            if _nears_an_edge(found[-1]) and not any(optimum.converged for optimum in found[:-1]):
                raise _on_the_boundary()
            if _is_false_peak(found[-1], found[0]):
                found.pop()

    def is_spike(at: Evaluation) -> bool:
        if starts.has_spare_units or not scale_has_vanished(at):
            return False
        return bool(np.abs(at.gradient[likelihood.of_scale]).max() > 0.1)

    def best() -> Optimum:
        """The first of the highest. A value that was not being minimised counts only where the equations hold."""
        sound = [o for o in found if not is_spike(o.at) and (o.converged or likelihood.is_objective)] or found
        least = min(optimum.at.value for optimum in sound)
        return max((o for o in sound if o.at.value <= least + 1e-7), key=lambda optimum: optimum.converged)

    for point in ([starts.plain()] if spanned.any() else starts.points())[: 1 if control.cycles else None]:
        search_from(point)
    if not found:
        raise _on_the_boundary()
    with suppress(NotPositive):
        if not control.cycles and (within := starts.within_groups(best().at)) is not None:
            search_from(within)
    if _nears_an_edge(best()):
        raise _on_the_boundary()
    return best(), spanned


def _is_false_peak(other: Optimum, first: Optimum) -> bool:
    """At a very large variance, Laplace's approximation for binary groups has peaks that the likelihood has not."""
    likelihood = first.at.likelihood
    if not (likelihood.model.problem.family.has_trials and likelihood.method.points == 1 and first.converged):
        return False
    if not other.at.value < first.at.value - 1e-6:
        return False
    if not _has_nodes(likelihood):
        return bool(np.abs(other.at.point[likelihood.of_factors]).max() > _UNTRUSTED)
    exact = likelihood.by(Method(False, True, _CHECKING_POINTS))
    here, there = (exact.at(optimum.at.point, optimum.at) for optimum in (first, other))
    return here is not None and (there is None or there.value > here.value)


def _has_nodes(likelihood: Likelihood) -> bool:
    """Whether a quadrature is cheap enough to check by."""
    first, *others = likelihood.model.groupings
    return not others and first.width <= 2


def _nears_an_edge(optimum: Optimum) -> bool:
    at = optimum.at
    return at.likelihood.model.problem.is_near_an_edge(at.rows.eta, 1e-9 if optimum.converged else 1e-3)


def _on_the_boundary() -> FitError:
    return FitError(
        "the fitted values reach the boundary of the valid means",
        "Choose a link that has none, such as the logit or the log.",
    )


class Variances(NamedTuple):
    """Of one grouping. `errors` are Lee and Nelder's for the log variances, and `effects` have a row for each column.

    It is `singular` where the correlated effects lie in fewer dimensions than they have.
    """

    covariance: Floats
    errors: Floats
    effects: Estimated
    singular: bool
    spanned: Bools


class Estimation:
    """`start` is the fit without random terms. Where the method's equations have no solution, it `fell_back` on
    maximum likelihood."""

    def __init__(self, model: Mixed, method: Method, start: Solution, control: Control):
        self.working, self.control = Working(model), control
        likelihood = Likelihood(self.working.model, method, self.working.spread(start))
        fixed = self.working.working(start.coefficients)
        with likelihood.blas_threads():
            self.optimum, self._spanned = search(likelihood, fixed, control)
        self.fell_back = False
        if not (self.optimum.converged or likelihood.is_objective or control.cycles):
            other, spanned = search(likelihood.by(MAXIMUM_LIKELIHOOD), fixed, control)
            if other.converged:
                self.optimum, self._spanned, self.fell_back = other, spanned, True
        self.at, self.likelihood = self.optimum.at, self.optimum.at.likelihood

    @lazy
    def joint_hessian(self) -> Floats | None:
        """In all the parameters, where they maximise a likelihood together. A linear model's estimates need none."""
        if self.likelihood.is_observed and not self.at.responses.problem.is_linear and self.optimum.converged:
            with suppress(Invalid):
                return hessians.differenced(self.at)
        return None

    @lazy
    def _joint_root(self) -> Floats | None:
        """For the covariance of all the parameters."""
        if (hessian := self.joint_hessian) is not None:
            with suppress(NotPositive):
                ridge = np.diag(1e-6 * np.isfinite(hessians.natural_units(self.at)) * np.abs(hessian.diagonal()))
                return Cholesky((hessian + hessian.T) / 4 + ridge).root
        return None

    def solution(self, needs_errors: bool = True) -> Solution:
        at, basis, joint = self.at, self.working.basis, self._joint_root if needs_errors else None
        # The root is upper triangular and the fixed effects come last, so their rows need only their own columns.
        fixed = self.likelihood.of_fixed
        root = at.information.cholesky.root if joint is None else joint[fixed, fixed]
        return Solution(
            coefficients=self.working.original(at.fixed),
            root=self.working.original(root),
            level_variances=np.zeros(0),
            aliased=basis.aliased,
            null_space=basis.null_space,
            deviance=float(at.rows.deviance @ at.responses.scales),
            df=basis.design.rows - basis.design.rank,
            cycles=max(self.optimum.cycles, 1),
            converged=self.optimum.converged,
        )

    def _leverages(self, restricted: bool) -> Floats:
        at = self.at
        variances = np.einsum("sn,sn->n", at.loadings, at.expected.row_solutions)
        return np.asarray((variances + (at.information.row_variances if restricted else 0)) * at.expected.weights)

    @lazy
    def leverages(self) -> Floats:
        return self._leverages(restricted=True)

    def variances(self) -> list[Variances]:
        at, effects, found = self.at, self.at.effects, []
        resolved, spares = _spares(at, restricted=False), _spares(at, self.likelihood.method.restricted)
        blocks = zip(at.expected.level_covariances(), at.information.level_covariances())
        for index, (grouping, mode, (block, more)) in enumerate(
            zip(effects.groupings, effects.by_grouping(at.mode), blocks)
        ):
            whole = effects.standardisers[index].T @ at.factors[index]
            # The directions that the data do not resolve at all are those whose variance has gone to zero.
            shares, directions = np.linalg.eigh(resolved[index])
            kept = directions[:, shares > VANISHED * grouping.levels]
            root = whole @ kept @ kept.T
            root[np.sum(root**2, axis=1) <= VANISHED * np.sum(whole**2, axis=1)] = 0
            covariance = root @ root.T
            spare = np.einsum("ab,bc,ac->a", root, spares[index], root) / covariance.diagonal()
            errors = np.sqrt(np.einsum("ab,bcl,ac->al", root, block + more, root))
            spanned = np.zeros(grouping.width, bool)
            spanned[
                [
                    row
                    for (i, row, column), held in zip(effects.entries, self._spanned)
                    if held and (i, row) == (index, column)
                ]
            ] = True
            singular = kept.shape[1] < np.count_nonzero(covariance.diagonal())
            found.append(Variances(covariance, np.sqrt(2 / spare), Estimated(root @ mode, errors), singular, spanned))
        return found

    def scale_coefficients(self) -> Estimated | None:
        basis, at = self.working.scale_basis, self.at
        if basis is None:
            return None
        spare = 1 - (self.leverages if self.likelihood.method.restricted else self._leverages(restricted=False))
        weights = np.maximum(spare, 1e-14) / 2
        root = basis.original(basis.design.factorise(basis.design.project(weights, weights)).root)
        values, errors = basis.original(at.point[self.likelihood.of_scale]), np.linalg.norm(root, axis=1)
        # A scale that is lost beside the variances leaves its units no d.f. at all.
        gone = (errors > 1e-2 / math.sqrt(VANISHED)) | scale_has_vanished(at)
        values = np.where(gone, np.copysign(np.inf, values if len(values) > 1 else -1), values)
        return Estimated(values, np.where(gone | basis.aliased, np.nan, errors))

    def k(self) -> tuple[float, float]:
        """With its standard error."""
        place = self.likelihood.of_k.start
        root = abs(float(self.at.point[place]))
        if root**2 < VANISHED * self.likelihood.k_unit**2:
            return math.inf, math.nan
        error = math.nan
        if self._joint_root is not None:
            error = float(np.linalg.norm(self._joint_root[place]))
        elif self.optimum.converged:
            with suppress(Invalid, np.linalg.LinAlgError):
                error = float(np.sqrt(2 * np.linalg.inv(hessians.differenced(self.at))[place, place]))
        return root**-2, 2 * error / root**3

    def likelihoods(self) -> tuple[float, ...]:
        """-2 times h(y|v), h, p_v(h) and p_βv(h). In h, the density of the effects is that of b."""
        at, log_2_pi = self.at, math.log(2 * math.pi)
        constant = at.constant()
        conditional = constant + float(at.rows.deviance.sum() + at.responses.log_normaliser[0].sum())
        joint = conditional + float(at.mode @ at.mode)
        for grouping, matrix, factor in zip(at.effects.groupings, at.effects.standardisers, at.factors):
            roots = (matrix.diagonal() * factor.diagonal())[grouping.free.diagonal()]
            joint += grouping.levels * float(np.sum(log_2_pi + np.log(roots**2)))
        rotated = 2 * float(np.log(np.abs(self.working.rotation.diagonal())).sum())
        of_fixed = at.information.cholesky.log_determinant - rotated - at.design.width * log_2_pi
        return conditional, joint, at.marginal + constant, at.marginal + constant + of_fixed

    def is_flat(self) -> bool:
        """Whether some dispersions can trade against each other with no change in the likelihood."""
        block = slice(self.likelihood.of_scale.stop)
        hessian = hessians.approximate(self.at)[block, block]
        sizes = np.sqrt(hessian.diagonal())
        return bool(len(sizes) > 1 and np.linalg.eigvalsh(hessian / np.outer(sizes, sizes))[0] < _FLAT)

    def shortfall(self) -> tuple[float, bool]:
        """How many standard errors a more exact method would move the fixed effects, to judge by its first step; and
        whether that method is quadrature."""
        likelihood, at = self.likelihood, self.at
        has_nodes = _has_nodes(likelihood)
        is_laplace = likelihood.is_observed or (likelihood.method.laplace and at.expected is at.curvature)
        if at.responses.problem.is_linear or likelihood.method.points > 1 or (is_laplace and not has_nodes):
            return 0.0, False
        better = likelihood.by(Method(False, True, _CHECKING_POINTS if has_nodes else 1)).at(at.point, at)
        if better is None or not at.design.width:
            return 0.0, False
        # Restricted dispersions differ from the likeliest by design, so there only the fixed effects are judged.
        joint, fixed = self._joint_root, likelihood.of_fixed
        if joint is None:
            root = at.information.cholesky.root
            step = root @ (root.T @ better.gradient[fixed]) / 2
        else:
            root, step = joint[fixed, fixed], (joint @ (joint.T @ better.gradient) / 2)[fixed]
        errors = np.linalg.norm(self.working.original(root), axis=1)
        return float(np.max(np.abs(self.working.original(step))[errors > 0] / errors[errors > 0])), has_nodes
