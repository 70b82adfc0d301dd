"""Random effects on the parameters of a nonlinear predictor, by the method of Lindstrom and Bates (1990).

Two steps alternate. With the dispersions held, penalised least squares finds the fixed effects β and the random effects
b. The predictor is then replaced by its tangent at that β and b, and the dispersions are estimated in the linear mixed
model that results. The fit is the point that both steps leave alone, and its likelihood is that of the last linear
model. Under another error or link, the deviance takes the place of the squares, and that model is a generalized one.

The second step holds β. That changes no fixed point, but it keeps the cycles stable: the derivatives in β depend on the
estimated effects, so a long step in β along the tangent can mimic those effects, and take their variance to zero.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.solution import Solution
from glimpy.numeric.laplace.effects import Effects
from glimpy.numeric.laplace.mode import ROUNDING, NoMode
from glimpy.numeric.laplace.precision import FixedInformation, Precision
from glimpy.numeric.mixed.estimation import Estimation, Working
from glimpy.numeric.mixed.global_search import best_optimum
from glimpy.numeric.mixed.likelihood import Evaluation, Likelihood, Method, Mixed, Near
from glimpy.numeric.mixed.quasi_newton import Optimum, Search
from glimpy.numeric.mixed.responses import Responses, Rows
from glimpy.numeric.mixed.starts import Starts
from glimpy.numeric.optimise.damped_newton import Step, minimise
from glimpy.numeric.optimise.several_starts import DISTINCT_DEVIANCE
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.failure import FitError

_MOST_CYCLES = 100
"""Regular fits take under 15 cycles of the two steps."""
_TOLERANCE = 1e-10
"""When neither step can lower its criterion by this much, the estimates are good to about 1e-5 standard errors."""
_FIRST_TOLERANCE = 1e-2
_TOLERANCE_SHARE = 1e-4
"""Until then, a step is solved only to this share of what the last cycle gained."""
_MOST_PENALISED_STEPS = 10
"""Any further Gauss-Newton steps can wait for the next cycle."""
_LEAST_SHARE = 1 / 16
"""Cycles that overshoot are shortened, but to no less than this share."""
_MOST_RESTARTS = 2
"""The cycles start again this many times from a higher peak of the linear model's likelihood."""
_SLIGHTLY_HIGHER = 0.1
"""Another peak that is no further above, in -2 log likelihood, leaves a fit standing."""
_DIFFERENCE = 1e-3
"""A difference in β is over this many standard errors."""
_RANK_TOLERANCE = 1e-6
"""A direction of the effects with this share of the largest standard deviation is left at 0 in a start."""


class Position(NamedTuple):
    """Values of β, and of b: for each grouping, a table of its columns by its levels."""

    fixed: Floats
    effects: Sequence[Floats]

    def standardised(self, design: Effects, factors: Sequence[Floats]) -> Floats:
        """Returns the u that comes nearest to giving this b, under these factors Λ."""
        parts = zip(design.standardisers, factors, self.effects)
        tables = [np.linalg.lstsq(factor, np.linalg.solve(m.T, b), _RANK_TOLERANCE)[0] for m, factor, b in parts]
        return np.concatenate([table.ravel() for table in tables])


class Curves(NamedTuple):
    """The model. The `predictor` takes each parameter's value, which may differ by unit, to η and its derivatives.

    For each column of each grouping, `targets` has the index of the parameter that it moves, or None if it is added to
    η itself. `pooled` is the fit without random terms, which says what a typical scale is.
    """

    model: Mixed
    predictor: Callable[[Sequence[Floats]], tuple[Floats, Design]]
    targets: Sequence[Sequence[int | None]]
    pooled: Solution

    def at(self, position: Position) -> tuple[Floats, Design]:
        """Returns η without the offset, and its derivatives in β."""
        values, added = list(position.fixed), 0.0
        for grouping, targets, table in zip(self.model.groupings, self.targets, position.effects):
            for target, shifts in zip(targets, grouping.columns * table.take(grouping.codes, axis=1)):
                if target is None:
                    added = added + shifts
                else:
                    values[target] = values[target] + shifts
        eta, design = self.predictor(values)
        return eta + added, design

    def columns(self, design: Design) -> list[Floats]:
        """Returns the derivatives of η in each grouping's effects, from those in β."""
        slopes = design.dense().T
        return [
            np.array(
                [own if target is None else own * slopes[target] for target, own in zip(targets, grouping.columns)]
            )
            for grouping, targets in zip(self.model.groupings, self.targets)
        ]

    def tangent(self, position: Position, holds_fixed: bool = False) -> Working:
        """Returns the mixed model whose linear predictor has the same value and derivatives at this position. One that
        `holds_fixed` has β in its offset, and no fixed effects."""
        (eta, design), model = self.at(position), self.model
        groupings = [grouping._replace(columns=own) for grouping, own in zip(model.groupings, self.columns(design))]
        offsets = model.problem.offsets + eta - (0 if holds_fixed else design.predict(position.fixed))
        design = Design([], design.rows) if holds_fixed else design
        for grouping, table in zip(groupings, position.effects):
            offsets -= np.einsum("sn,sn->n", grouping.columns, table.take(grouping.codes, axis=1))
        problem = replace(model.problem, design=design, offset=offsets)
        return Working(model._replace(problem=problem, groupings=groupings, predictor=None), self.pooled)

    def without_effects(self, fixed: Floats) -> Position:
        return Position(fixed, [np.zeros((grouping.width, grouping.levels)) for grouping in self.model.groupings])


class _Dispersions(NamedTuple):
    """These mean the same in every tangent model, which the entries of Λ do not."""

    covariances: Sequence[Floats]
    scales: Floats
    inverse_k: float | None

    @classmethod
    def at(cls, at: Evaluation) -> "_Dispersions":
        return cls(at.effects.covariances(at.factors), at.responses.scales, at.responses.inverse_k)

    def towards(self, other: "_Dispersions", share: float) -> "_Dispersions":
        covariances = [own + share * (new - own) for own, new in zip(self.covariances, other.covariances)]
        return _Dispersions(covariances, self.scales * (other.scales / self.scales) ** share, other.inverse_k)

    def changes_to(self, other: "_Dispersions", effects: Effects) -> Floats:
        """Returns the changes in the covariances of the standardised effects."""
        parts = zip(effects.standardisers, self.covariances, other.covariances)
        return np.concatenate(
            [np.linalg.solve(m.T, np.linalg.solve(m.T, new - own).T).ravel() for m, own, new in parts]
        )


class _Trial(NamedTuple):
    position: Position
    standardised: Floats
    design: Design
    rows: Rows
    value: float


class _PenalisedDeviance:
    """The first step minimises the deviance plus u'u, by Gauss-Newton steps in β and the standardised effects u.

    In a generalized linear mixed model, β also moves the log determinant in Laplace's approximation. The `tilt` adds
    that gradient, as it was in the `last` cycle, so that both steps solve the same equations for β.
    """

    def __init__(self, curves: Curves, last: "_Cycle", dispersions: _Dispersions):
        linear = last.optimum.at
        self.curves, self.pattern, self.effects = curves, linear.likelihood.pattern, linear.effects
        self.factors = self.effects.factors(self.effects.entries_for(dispersions.covariances))
        self.roots = self.effects.roots(self.factors)
        self.responses = Responses(curves.model.problem, dispersions.scales, dispersions.inverse_k)
        self.origin = last.working.original(linear.fixed)
        self.tilt: Floats = np.zeros(len(self.origin))
        if not curves.model.problem.is_linear:
            of_determinant = (
                linear.gradient[linear.likelihood.of_fixed] / 2 + linear.design.project(linear.rows.score).score
            )
            self.tilt = np.linalg.solve(last.working.original(np.eye(len(self.origin))).T, of_determinant)

    def at(self, fixed: Floats, standardised: Floats) -> _Trial:
        position = Position(fixed, [root @ u for root, u in zip(self.roots, self.effects.by_grouping(standardised))])
        eta, design = self.curves.at(position)
        rows = self.responses.at(eta + self.responses.problem.offsets)
        value = float(rows.deviance.sum() + standardised @ standardised + 2 * self.tilt @ (fixed - self.origin))
        is_valid = math.isfinite(value) and np.isfinite(design.predict(np.ones(len(fixed)))).all()
        return _Trial(position, standardised, design, rows, value if is_valid else math.inf)

    def _near(self, position: Position) -> _Trial:
        return self.at(position.fixed, position.standardised(self.effects, self.factors))

    def _step(self, trial: _Trial) -> Step[_Trial]:
        rows, columns = trial.rows, self.curves.columns(trial.design)
        loadings = np.vstack([root.T @ own for root, own in zip(self.roots, columns)])
        precision = Precision(self.pattern, loadings, rows.expected)
        information = FixedInformation(precision, trial.design)
        of_effects = self.effects.project(loadings, rows.score) - trial.standardised
        of_fixed = trial.design.project(rows.score).score - self.tilt
        fixed = information.cholesky.solve(of_fixed - of_effects @ information.mode_slopes)
        effects = precision.solve(of_effects) - information.mode_slopes @ fixed
        return Step(
            lambda length: self.at(trial.position.fixed + length * fixed, trial.standardised + length * effects),
            float(of_fixed @ fixed + of_effects @ effects),
        )

    def minimum(self, starts: Sequence[Position], tolerance: float) -> tuple[Position, bool]:
        """Goes on from the best of the `starts`, and says whether it converged."""
        start = min(map(self._near, starts), key=lambda trial: trial.value)
        if math.isinf(start.value):
            start = self._near(self.curves.without_effects(starts[-1].fixed))

        def noise(value: float) -> float:
            return ROUNDING * (abs(value) + len(start.rows.eta))

        found = minimise(start, lambda trial: trial.value, self._step, tolerance, noise, _MOST_PENALISED_STEPS)
        return found.point.position, found.converged


class _Cycle(NamedTuple):
    """The `optimum` of the `working` model, which is the tangent at this `position`."""

    position: Position
    working: Working
    optimum: Optimum

    @property
    def estimates(self) -> Position:
        at = self.optimum.at
        parts = zip(at.effects.roots(at.factors), at.effects.by_grouping(at.mode))
        return Position(self.working.original(at.fixed), [root @ mode for root, mode in parts])

    @property
    def criterion(self) -> float:
        """A restricted likelihood must be that of the given β, since each tangent has its own working one."""
        at = self.optimum.at
        rotated = 2 * float(np.log(np.abs(self.working.rotation.diagonal())).sum())
        return at.value - rotated * at.likelihood.method.restricted


def _evaluated(working: Working, likelihood: Likelihood, position: Position, dispersions: _Dispersions) -> Evaluation:
    """The search for the mode starts from the `position`, since far from there a tangent may have no valid means."""
    k = 1 / dispersions.inverse_k if dispersions.inverse_k else math.inf
    point = working.point(likelihood, dispersions.covariances, dispersions.scales, k, position.fixed)
    mode = position.standardised(likelihood.effects, likelihood.factors(point))
    if (found := likelihood.at(point, Near(mode, position.fixed))) is None:
        raise NoMode
    return found


class Alternation(Estimation):
    """A fit from the first of the `starts` for β that converges. Its results are those of its last tangent."""

    def __init__(self, curves: Curves, method: Method, starts: Sequence[Floats], control: Control):
        self.curves, self.method, self.control = curves, method, control
        found = list[tuple[_Cycle, Bools]]()
        for fixed in starts:
            with suppress(NoMode, NotPositive):
                first = self._first(fixed)
                found.append(self._checked(self._cycles_from(first, _Dispersions.at(first.optimum.at))))
                if found[-1][0].optimum.converged or control.cycles:
                    break
        if not (found and (found[-1][0].optimum.converged or control.cycles)):
            raise FitError(
                "Lindstrom and Bates's cycles do not settle, as happens when the groups' curves are poorly determined",
                "Use fewer parameters or random effects, or other starting values. $CYCLE 10 shows where they go.",
            )
        best, self._spanned = found[-1]
        self.estimates = best.estimates
        self.working, self.optimum, self.fell_back = best.working, best.optimum, False
        self.at, self.likelihood = self.optimum.at, self.optimum.at.likelihood

    def approximation_error(self) -> tuple[float, bool]:
        """The method ignores the way that β changes Z, and so log det H. This also finds how many standard errors
        Laplace's method would move a fixed effect for that reason, and returns the larger of the two errors."""
        at, information = self.at, self.at.information
        roots, root = at.effects.roots(at.factors), self.working.original(information.cholesky.root)

        def log_determinant(move: Floats) -> float:
            mode = at.effects.by_grouping(at.mode - information.mode_slopes @ (information.cholesky.root @ move))
            moved = Position(self.estimates.fixed + root @ move, [own @ u for own, u in zip(roots, mode)])
            columns = self.curves.columns(self.curves.at(moved)[1])
            loadings = np.vstack([own.T @ slopes for own, slopes in zip(roots, columns)])
            return Precision(self.likelihood.pattern, loadings, at.rows.expected).log_determinant

        distance = 0.0
        with suppress(NotPositive):
            here = log_determinant(np.zeros(len(root)))
            gradient = (
                np.array([log_determinant(move) - here for move in _DIFFERENCE * np.eye(len(root))]) / _DIFFERENCE
            )
            distance = float(np.max(np.abs(root @ gradient / 2) / np.linalg.norm(root, axis=1)))
        return max(distance, super().approximation_error()[0]), False

    def _tangent(self, position: Position) -> Working:
        working = self.curves.tangent(position)
        if working.basis.aliased.any():
            raise NotPositive
        return working

    def _first(self, fixed: Floats) -> _Cycle:
        working = self._tangent(position := self.curves.without_effects(fixed))
        likelihood = working.likelihood(self.method)
        point = Starts(likelihood, working.working(fixed)).plain()
        search = Search.from_point(likelihood, point, np.ones(len(point), bool))
        return _Cycle(position, working, search.run(tolerance=_FIRST_TOLERANCE)._replace(converged=False))

    def _cycles_from(self, cycle: _Cycle, dispersions: _Dispersions, held: Bools | None = None) -> _Cycle:
        """Where the covariances swing back and forth, they take only a `share` of each change."""
        share, tolerance = 1.0, _FIRST_TOLERANCE
        last_change, count, converged = None, 0, False
        with suppress(NoMode, NotPositive), cycle.optimum.at.likelihood.blas_threads():
            while not converged and count < (self.control.cycles or _MOST_CYCLES):
                penalised = _PenalisedDeviance(self.curves, cycle, dispersions)
                position, is_solved = penalised.minimum([cycle.estimates, cycle.position], tolerance)
                working = self._tangent(position)
                likelihood = working.likelihood(self.method, keeps_fixed=True)
                before = _evaluated(working, likelihood, position, dispersions)
                free = np.arange(likelihood.size) < likelihood.of_fixed.start
                free[likelihood.of_factors] = True if held is None else ~held[likelihood.of_factors]
                optimum = Search(before, free).run(tolerance=tolerance)
                cycle, count = _Cycle(position, working, optimum), count + 1
                if held is None:
                    self.control.watch(count, optimum.at.rows.unscaled_deviance)
                of_fixed = before.gradient[likelihood.of_fixed] / 2
                gain = abs(float(before.gradient @ (optimum.at.point - before.point)))
                gain += float(of_fixed @ before.information.cholesky.solve(of_fixed))
                converged = is_solved and optimum.converged and gain <= tolerance <= _TOLERANCE
                tolerance = max(min(tolerance, _TOLERANCE_SHARE * gain), _TOLERANCE)
                change = dispersions.changes_to(estimated := _Dispersions.at(optimum.at), optimum.at.effects)
                if last_change is not None and last_change.any():
                    # This is Aitken's relaxation: were the cycle linear, the share would take it to its fixed point.
                    ratio = float(change @ last_change / (last_change @ last_change))
                    share = max(share / (1 - ratio), _LEAST_SHARE) if ratio < 1 / 2 else 2 * share
                    share = min(share, 1.0)
                dispersions, last_change = dispersions.towards(estimated, share), change
        return cycle._replace(optimum=Optimum(cycle.optimum.at, count, converged))

    def _checked(self, cycle: _Cycle) -> tuple[_Cycle, Bools]:
        """Each cycle climbs only to the nearest peak, so the last linear model is searched as a whole for a higher one.

        Also returns the parameters that are held at 0 because the fixed terms span their effects.
        """
        spanned, is_restricted = np.zeros(len(cycle.optimum.at.point), bool), self.method.restricted
        for _ in range(_MOST_RESTARTS if cycle.optimum.converged else 0):
            at, was_spanned = cycle.optimum.at, spanned.any()
            likelihood = self.curves.tangent(cycle.position, holds_fixed=not is_restricted).likelihood(self.method)
            try:
                other, spanned = best_optimum(likelihood, at.fixed if is_restricted else np.zeros(0), Control())
            except FitError:
                break
            is_higher = likelihood.is_objective and other.at.value < at.value - DISTINCT_DEVIANCE
            if not (is_higher or spanned.any() > was_spanned):
                break
            again = self._cycles_from(cycle, _Dispersions.at(other.at), spanned)
            is_better = again.criterion < cycle.criterion - DISTINCT_DEVIANCE
            if not (spanned.any() or (again.optimum.converged and is_better)):
                # The second step would not leave this fit alone, and the cycles have found no other.
                is_settled = other.at.value > at.value - _SLIGHTLY_HIGHER
                return cycle._replace(optimum=cycle.optimum._replace(converged=is_settled)), spanned
            cycle = again
        return cycle, spanned
