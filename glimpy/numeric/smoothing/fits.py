"""Fits a GLM with quadratic penalties, whose smoothing parameters are chosen by REML."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.penalised_aliasing import find_unpenalised_aliasing, unpenalised, widened
from glimpy.numeric.distributions.families import negative_binomial, tweedie
from glimpy.numeric.distributions.tweedie_density import HIGHEST_POWER, LOWEST_POWER
from glimpy.numeric.estimators.shape_profile import ShapeEstimate, k_by_profile, profile_minimum
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.boundary import conditional_on_boundary
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.mixed.responses import saturated_log_ratio
from glimpy.numeric.partitions.row_values import rowwise, start_of
from glimpy.numeric.smoothing import monotone
from glimpy.numeric.smoothing.criterion import Local, Point
from glimpy.numeric.smoothing.effective import Effective
from glimpy.numeric.smoothing.factors import Factor, factorised
from glimpy.numeric.smoothing.reml import Chosen, Search
from glimpy.numeric.smoothing.scales import Scale, log_normaliser_of
from glimpy.numeric.smoothing.surfaces import GlmSurface
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.failure import FitError

_POWER_STEP = 0.01
"""The step of the second difference that gives the power's standard error. REML's own error would spoil a shorter."""
_SHAPE_TOLERANCE = 1 / 200
"""The search for k or the power ends within this share of its step, since each trial is a whole REML search."""
_HIGHEST_RESTART = 8.0
"""A search starts no further above the middle of the range of ρ, where the criterion is too flat to leave."""


class Penalties(NamedTuple):
    """Each row of `diagonals` is the diagonal of one penalty, over all the coefficients. `constraints` is the matrix A
    of any monotone curves, for which Aβ ≥ 0. `log_lambdas` are given where they are not to be chosen."""

    diagonals: Floats
    constraints: Floats
    log_lambdas: Floats | None = None


class Smoothed(NamedTuple):
    """`scale` is the REML estimate, and `active` holds the constraints that are met with equality."""

    solution: Solution
    effective: Effective
    log_lambdas: Floats
    scale: float
    active: Floats

    def in_own_columns(self, to_own: Floats) -> "Smoothed":
        """From working columns to the model's own. `to_own` has a 1 where a working column is one of those."""
        (df, reference, information), width = self.effective, to_own.shape[1]
        df, reference = (np.append(to_own @ values[:width], values[width:]) for values in (df, reference))
        effective = Effective(df, reference, to_own @ information @ to_own.T)
        return self._replace(effective=effective, active=self.active[:, :width] @ to_own.T)


class Separated(FitError):
    """The unpenalised columns send so many units to their limits that none is left to estimate a curve."""

    def __init__(self) -> None:
        super().__init__(
            "with every smooth straight this model has no finite estimates, so there is no smoothness to choose",
            "Fit the variates as they are, to see which units go to their limits.",
        )


def final_factor(local: Local, point: Point) -> Factor:
    """H + S at the final coefficients, or the search's own where that is not positive definite."""
    with suppress(NotPositive):
        return factorised(local.gram, point.penalty)
    return point.factor


def _fitted_without(problem: Problem, is_left_out: Bools) -> Solution:
    return optimum.fit(problem.on(unpenalised(problem.design, is_left_out)))


def _are_others(y: Floats, rows: Ints, start: int) -> Bools:
    return np.isin(start + np.arange(len(y)), rows, invert=True)


class SmoothGlm:
    """It starts from the *straight* fit, of the unpenalised columns alone. Units which that sends to a limit go there
    whatever the penalties, and are set aside. `cases` is given where a row stands for several observations."""

    def __init__(
        self, problem: Problem, penalties: Penalties, scale: float | None, control: Control, cases: Floats | None = None
    ):
        self._penalties, self._control = penalties, control
        self._is_penalised: Bools = np.asarray(penalties.diagonals.any(axis=0))
        self._straight = straight = _fitted_without(problem, self._is_penalised)
        self._rest: Ints | None = None
        if limit := straight.limit:
            if limit.df < 1 or not np.isin(problem.y[limit.rows], [end.mean for end in problem.ends]).all():
                raise Separated
            self._rest = np.flatnonzero(rowwise(_are_others, problem.y, limit.rows, start_of(problem.y)))
            problem, cases = problem.take(self._rest), None if cases is None else cases[self._rest]
        # A fit keeps X'WX only if its columns were well conditioned, and then they need no other basis.
        is_plain, design = straight.gram is not None, problem.design
        self._basis = Basis.unchanged(design) if is_plain else find_unpenalised_aliasing(design, self._is_penalised)
        self.problem, self._diagonals = problem.on(self._basis.design), self._working(penalties.diagonals)
        is_penalised = np.asarray(self._diagonals.any(axis=0))
        straight = straight if self._basis.kept.all() else _fitted_without(self.problem, is_penalised)
        self._start = widened(straight.coefficients, is_penalised)
        self._near: Floats | None = None
        observations, rank = design.rows if cases is None else float(cases.sum()), design.rows - int(straight.df)
        self._scale = Scale(scale, observations, rank)
        self._is_exact = observations - rank < 1 or straight.deviance <= problem.rounding_floor

    def _working(self, values: Floats) -> Floats:
        """Converts the last axis to the working columns, with 0 for each column that was replaced by its residual."""
        kept, replaced = self._basis.kept, np.zeros((*values.shape[:-1], len(self._basis.combinations)))
        return np.concatenate([values[..., : len(kept)][..., kept], replaced, values[..., len(kept) :]], axis=-1)

    def _choose(self, problem: Problem, power: float | None = None) -> tuple[Search, Chosen]:
        """`problem` is its own, perhaps with another k or Tweedie `power`. Each choice starts from the last."""
        scale = self._scale._replace(log_normaliser=log_normaliser_of(problem, power))
        search = Search(GlmSurface(problem), self._diagonals, scale, self._start)
        if self._penalties.log_lambdas is not None:
            chosen = search.at(self._penalties.log_lambdas)
        elif self._is_exact or not len(self._diagonals):
            chosen = search.at(search.range.highest)
        else:
            chosen = search.run(self._control, self._near)
        self._start = chosen.point.approximation.local.coefficients
        self._near = np.minimum(chosen.point.log_lambdas, search.range.middle + _HIGHEST_RESTART)
        return search, chosen

    def fit(self, tweedie_power: float | None = None) -> Smoothed:
        return self._finish(*self._choose(self.problem, tweedie_power))

    def fit_with_k(self) -> tuple[Smoothed, ShapeEstimate]:
        """Chooses the negative binomial's k by the same criterion as the smoothing parameters."""
        problem = self.problem

        def profile(k: float) -> float:
            # The criterion holds a deviance, which leaves out the saturated likelihood's dependence on k.
            value = self._choose(replace(problem, family=negative_binomial(k)))[1].value
            return value - 2 * float(problem.weights @ rowwise(saturated_log_ratio, problem.y, k))

        k = k_by_profile(profile, problem.typical_mean, _SHAPE_TOLERANCE)
        return self._finish(*self._choose(replace(problem, family=negative_binomial(k.value)))), k

    def fit_with_power(self) -> tuple[Smoothed, ShapeEstimate]:
        """Chooses the Tweedie power by the same criterion as the smoothing parameters."""

        def chosen_at(power: float) -> tuple[Search, Chosen]:
            return self._choose(replace(self.problem, family=tweedie(power)), power)

        ends, tolerance = (LOWEST_POWER, HIGHEST_POWER), _POWER_STEP * _SHAPE_TOLERANCE
        power = profile_minimum(lambda power: chosen_at(power)[1].value, ends, _POWER_STEP, tolerance)
        return self._finish(*chosen_at(power.value)), power

    def _monotone(self, surface: GlmSurface, point: Point) -> monotone.Constrained:
        problem, basis, constraints = surface.problem, self._basis, self._working(self._penalties.constraints)
        # A line that is constrained along with a curve may be among the columns that were replaced.
        constraints[:, basis.kept.sum() :] = self._penalties.constraints @ basis.combinations[:, : len(basis.kept)].T

        def feasible() -> Floats:
            is_left_out = self._diagonals.any(axis=0) | np.pad(constraints.any(axis=0), (0, problem.design.levels))
            return widened(_fitted_without(problem, is_left_out).coefficients, is_left_out)

        # The point's last step is unchecked, and so could leave the valid means.
        free = point.approximation.local.coefficients if problem.is_constrained else point.coefficients
        return monotone.constrained(
            lambda at: surface.local(at, "expected"), point.penalty, constraints, free, feasible, problem
        )

    def _finish(self, search: Search, chosen: Chosen) -> Smoothed:
        surface, point, basis = search.surface, chosen.point, self._basis
        assert isinstance(surface, GlmSurface)
        problem, last = surface.problem, point.approximation.local
        coefficients, active, converged = self._monotone(surface, point)
        # A large fit's last step is too short to change its information, so it is spared another pass.
        is_spared = surface.is_large and coefficients is point.coefficients
        local = surface.local(last.coefficients if is_spared else coefficients, "expected") or last
        # A model with random terms needs this factor again, for the variances of its rows.
        self._factor = factor = final_factor(local, point)
        information, effective = factor.information, factor.effective(active)
        deviance = (
            point.deviance if is_spared and not problem.is_linear else problem.deviance(problem.eta(coefficients))
        )
        cycles, converged = max(chosen.cycles, 1), chosen.converged and converged
        solution = Solution.assemble(basis, coefficients, information, deviance, cycles, converged)
        solution = replace(solution, df=problem.design.rows - float(effective.df.sum()))
        if local.on_edge:
            solution = conditional_on_boundary(
                solution, basis, information, np.flatnonzero(problem.on_edge(problem.eta(coefficients)))
            )
        to_own = np.pad(np.eye(len(basis.kept))[:, basis.kept], ((0, 0), (0, len(basis.combinations))))
        found = Smoothed(self._for_all_units(solution), effective, point.log_lambdas, chosen.scale, active)
        return found.in_own_columns(to_own)

    def _for_all_units(self, solution: Solution) -> Solution:
        """Puts back the units that were set aside, with the infinite estimates of the straight fit."""
        straight, limit, is_penalised = self._straight, self._straight.limit, self._is_penalised
        if limit is None or self._rest is None:
            return solution
        direction, null_space = (widened(values, is_penalised) for values in (limit.direction, limit.null_space))
        unidentified, signs, aliased = (
            widened(values * 1.0, is_penalised[: len(solution.aliased)])
            for values in (limit.unidentified, limit.signs, straight.aliased)
        )
        return replace(
            solution,
            aliased=aliased > 0,
            null_space=widened(straight.null_space, is_penalised),
            df=solution.df + straight.df - limit.df,
            edge_rows=self._rest[solution.edge_rows],
            limit=Limit(limit.rows, direction, null_space, unidentified > 0, signs, solution.df),
        )
