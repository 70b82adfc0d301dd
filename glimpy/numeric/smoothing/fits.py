"""Fits a GLM with penalties whose sizes are chosen by REML."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.sparing import examine_sparing, unpenalised, widened
from glimpy.numeric.glm import optimum
from glimpy.numeric.glm.boundary import on_edges
from glimpy.numeric.glm.optimum import Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.smoothing import monotone
from glimpy.numeric.smoothing.effective import Effective
from glimpy.numeric.smoothing.reml import Chosen, Search
from glimpy.numeric.smoothing.scales import Scale
from glimpy.numeric.smoothing.surfaces import GlmSurface
from glimpy.numeric.smoothing.variance_components import log_variance_errors
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.failure import FitError


class Penalties(NamedTuple):
    """Each row of `diagonals` is one penalty, over all the coefficients. No combination of the ordinary ones in
    `rising` may be negative. `log_sizes` are given where they are not to be chosen."""

    diagonals: Floats
    rising: Floats
    log_sizes: Floats | None = None

    @property
    def is_penalised(self) -> Bools:
        return np.asarray(self.diagonals.any(axis=0))


class Smoothed(NamedTuple):
    """`scale` is the one that the restricted likelihood had, and the `binding` rows are those of `rising` at 0.
    A GLM can work out its `log_variance_errors`, which only random terms need."""

    solution: Solution
    effective: Effective
    log_sizes: Floats
    scale: float
    binding: Floats
    log_variance_errors: Callable[[], Floats] | None = None


class Separated(FitError):
    """The unpenalised columns leave no unit from which to estimate a curve."""

    def __init__(self) -> None:
        super().__init__(
            "with every smooth straight this model has no finite estimates, so there is no smoothness to choose",
            "Fit the variates as they are, to see which units go to their limits.",
        )


def _fitted_without(problem: Problem, is_left_out: Bools) -> Solution:
    return optimum.fit(problem.on(unpenalised(problem.design, is_left_out)))


class SmoothGlm:
    """The units that the unpenalised columns send to a limit go there whatever the penalties, and are set aside."""

    def __init__(self, problem: Problem, penalties: Penalties, fixed_scale: float | None, control: Control):
        self.penalties, self._fixed_scale, self._control = penalties, fixed_scale, control
        self._is_penalised = penalties.is_penalised
        self._straight = straight = _fitted_without(problem, self._is_penalised)
        self._rest = np.setdiff1d(np.arange(len(problem.y)), straight.limit.rows) if straight.limit else None
        if straight.limit and self._rest is not None:
            is_at_end = np.isin(problem.y[straight.limit.rows], [end.mean for end in problem.ends])
            if straight.limit.df < 1 or not is_at_end.all():
                raise Separated
            problem = problem.take(self._rest)
        # Only a fit that found its columns well conditioned keeps their X'WX.
        is_plain = straight.gram is not None
        self._basis = (
            Basis.unchanged(problem.design) if is_plain else examine_sparing(problem.design, self._is_penalised)
        )
        self.problem, self._diagonals = problem.on(self._basis.design), self._working(penalties.diagonals)
        is_penalised = np.asarray(self._diagonals.any(axis=0))
        straight = straight if is_plain else _fitted_without(self.problem, is_penalised)
        self._start = widened(straight.coefficients, is_penalised)
        self._unpenalised = len(problem.y) - int(straight.df)
        self._is_exact = straight.df < 1 or straight.deviance <= problem.rounding_floor
        self._near: Floats | None = None

    def _working(self, values: Floats) -> Floats:
        """Along the last axis, with 0 for each column that was replaced by its residual."""
        kept, replaced = self._basis.kept, np.zeros((*values.shape[:-1], len(self._basis.combinations)))
        return np.concatenate([values[..., : len(kept)][..., kept], replaced, values[..., len(kept) :]], axis=-1)

    def choose(self, problem: Problem, power: float | None = None) -> tuple[GlmSurface, Chosen]:
        """`problem` is its own, perhaps with another family. Each choice starts from the last."""
        surface, scale = GlmSurface(problem), Scale.of(problem, self._fixed_scale, self._unpenalised, power)
        search = Search(surface, self._diagonals, scale, self._start)
        if self.penalties.log_sizes is not None:
            chosen = search.at(self.penalties.log_sizes)
        elif self._is_exact or not len(self._diagonals):
            chosen = search.at(search.highest)
        else:
            chosen = search.run(self._control, self._near)
        local = chosen.point.approximation.local
        self._start, self._near = local.coefficients, np.minimum(chosen.point.log_sizes, search.middle + 8)
        return surface, chosen

    def finish(self, surface: GlmSurface, chosen: Chosen) -> Smoothed:
        problem, point, basis = surface.problem, chosen.point, self._basis
        near, rising = point.approximation.local, self._working(self.penalties.rising)
        # A line that is held with a curve may be among the columns that were replaced.
        rising[:, basis.kept.sum() :] = self.penalties.rising @ basis.combinations[:, : len(basis.kept)].T
        free = near.coefficients if problem.is_constrained else point.coefficients

        def level() -> Floats:
            is_left_out = self._diagonals.any(axis=0) | np.pad(rising.any(axis=0), (0, problem.design.levels))
            return widened(_fitted_without(problem, is_left_out).coefficients, is_left_out)

        coefficients, binding, is_least = monotone.constrained(
            lambda at: surface.local(at, "expected"), point.penalty, rising, free, level, problem
        )
        binding = binding[:, : problem.design.width]
        # A large fit's last step is too short to change its information.
        is_spared = surface.is_large and coefficients is point.coefficients
        local = surface.local(near.coefficients if is_spared else coefficients, "expected") or near
        information = point.information_with(local.gram)
        effective = Effective.of(local.gram, point.total, information, binding)
        deviance = (
            point.deviance if is_spared and not problem.is_linear else problem.deviance(problem.eta(coefficients))
        )
        converged = chosen.converged and is_least
        solution = Solution.assemble(basis, coefficients, information, deviance, max(chosen.cycles, 1), converged)
        solution = replace(solution, df=problem.design.rows - float(effective.df.sum()))
        if local.on_edge:
            rows = np.flatnonzero(problem.on_edge(problem.eta(coefficients)))
            solution = on_edges(solution, basis, information, rows)
        to_own = np.eye(len(basis.kept))[:, basis.kept]
        to_own = np.pad(to_own, ((0, 0), (0, len(basis.combinations))))
        solution, effective = self._for_all_units(solution), in_own_columns(effective, to_own)
        errors = partial(log_variance_errors, surface, chosen, self._fixed_scale is not None)
        return Smoothed(solution, effective, point.log_sizes, chosen.scale, binding @ to_own.T, errors)

    def _for_all_units(self, solution: Solution) -> Solution:
        straight, limit, is_penalised = self._straight, self._straight.limit, self._is_penalised
        if limit is None or self._rest is None:
            return solution
        ordinary = is_penalised[: len(solution.aliased)]
        direction, null_space = (widened(values, is_penalised) for values in (limit.direction, limit.null_space))
        unidentified, signs, aliased = (
            widened(values * 1.0, ordinary) for values in (limit.unidentified, limit.signs, straight.aliased)
        )
        return replace(
            solution,
            aliased=aliased > 0,
            null_space=widened(straight.null_space, is_penalised),
            df=solution.df + straight.df - limit.df,
            edge_rows=self._rest[solution.edge_rows],
            limit=Limit(limit.rows, direction, null_space, unidentified > 0, signs, solution.df),
        )


def in_own_columns(effective: Effective, to_own: Floats) -> Effective:
    """In the model's own columns. `to_own` has a 1 where a working column is one of those."""
    width = to_own.shape[1]
    df, reference = (np.append(to_own @ values[:width], values[width:]) for values in effective[:2])
    return Effective(df, reference, to_own @ effective.information @ to_own.T)
