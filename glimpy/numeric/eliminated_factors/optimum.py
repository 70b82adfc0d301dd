"""The maximum likelihood fit of a GLM with several absorbed factors. It follows the plan of `glm.optimum`."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.eliminated_factors import separation
from glimpy.numeric.eliminated_factors.connected import rank_of_levels
from glimpy.numeric.eliminated_factors.crossed import crossed
from glimpy.numeric.eliminated_factors.descent import CrossedDescent
from glimpy.numeric.eliminated_factors.information import JointInformation, find_aliasing
from glimpy.numeric.eliminated_factors.start import valid_start
from glimpy.numeric.glm.limits import SetAside
from glimpy.numeric.glm.optimum import DEFAULTS, Control, descend, with_restarts
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.separation import Recession, can_be_separated, recession_sides
from glimpy.numeric.glm.solution import CANCELLED, Solution
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.support.threads import one_blas_thread

_PAUSES = (10, 15, 22, 35, 60)
"""The cycles at which an unfinished descent is searched for separation. Later searches have better candidates."""
_FIRST_ERROR = 1e-6
"""The relative error of the first information. A linear model has no other, so its error is a hundredth of this."""
_FIRST_RIDGE = 1e-14
"""This is only rounding error, but any ridge spares the first information a QR decomposition."""
_PLAINLY_DISTINCT = 30
"""This `inflation` is far below what an aliased column would show, even with the error of the first information."""
_ITERATIVE_ROUNDING = 1e-8
"""An entry of this relative size in an iterative solution may be nothing but its error."""
_LOOSER = 0.1
"""Holding the rows on the boundary with this share of the weight divides by it any variance that only they limit."""


class Found(NamedTuple):
    """A fit whose `solution.root` omits the levels' own variances, and whose `level_variances` are missing.

    `eta` is infinite in the rows at a limit. The d.f. are a lower bound unless `has_exact_df`. `doubt` gives any known
    reason for a failure to converge: "equations" or "separation".
    """

    solution: Solution
    eta: Floats
    has_exact_df: bool = True
    doubt: str = ""


class _SetAside(SetAside):
    """It also keeps `eta`, the infinite linear predictors of the rows that are gone."""

    rounding = _ITERATIVE_ROUNDING

    def __init__(self, problem: Problem):
        super().__init__(problem)
        self.staying, self.eta = np.arange(problem.design.rows), np.zeros(problem.design.rows)

    def add(self, recession: Recession) -> None:
        self.eta[self.staying] = recession.sides * np.inf
        super().add(recession)

    def add_levels(self) -> None:
        """Sets aside the rows that each pair of factors separates, until no pair separates any more."""
        pairs, signs = crossed(self.whole.design).pairs, recession_sides(self.whole)
        waiting = list(pairs) if signs.any() else []
        while waiting and len(self.staying):
            pair = waiting.pop(0)
            if found := separation.recession_of_pair(crossed(self.rest.design), signs[self.staying], *pair):
                recession, connected_sets = found
                self.add(recession)
                crossed(self.rest.design).sets[pair] = connected_sets
                waiting = [other for other in pairs if other != pair]

    def _direction_and_signs(self, free: Floats, unidentified: Bools) -> tuple[Floats, Floats]:
        design, direction = self.whole.design, self.direction.copy()
        shares = np.abs(direction * design.spreads)[: design.width]
        direction[: design.width] *= unidentified & (shares > CANCELLED * shares.max(initial=0))
        return direction, np.sign(direction[: design.width])

    def found(self, inner: Found) -> Found:
        """Extends the fit of the rest. The limit's null space omits the null vectors of the levels alone."""
        if self.is_empty:
            return inner
        design, solution = crossed(self.whole.design), inner.solution
        # If no column is aliased among the rest, none is in the whole.
        basis, rank = (
            find_aliasing(design) if solution.aliased.any() else Basis.unchanged(design),
            rank_of_levels(design),
        )
        self.eta[self.staying] = inner.eta
        solution = self.extended(solution, basis, max(design.rows - basis.design.width - rank.value, solution.df))
        return Found(solution, self.eta, inner.has_exact_df and rank.is_exact, inner.doubt)


def fit(problem: Problem, control: Control = DEFAULTS) -> Found:
    with np.errstate(all="ignore"), one_blas_thread():
        aside, cycles, design = _SetAside(problem), 0, problem.design

        def watch(cycle: int, deviance: float) -> None:
            control.watch(cycles + cycle, deviance)

        aside.add_levels()
        while len(aside.staying):
            basis, descent = _begin(aside.rest, control, None if control.eta is None else control.eta[aside.staying])
            recession = descend(descent, control._replace(watch=watch), _PAUSES, _find_recession)
            cycles += descent.cycles
            if recession is None:
                if not (control.cycles or descent.is_undecided):
                    descent = with_restarts(descent, _restarts(descent.problem, control))
                return aside.found(_finish(basis, descent, cycles, design.spreads))
            aside.add(recession._replace(direction=basis.original(recession.direction)))
            aside.add_levels()
        nothing = replace(Solution.of_no_rows(design), level_variances=np.full(design.levels, np.nan))
        return aside.found(Found(replace(nothing, cycles=max(cycles, 1)), np.zeros(0)))


def _begin(problem: Problem, control: Control, eta: Floats | None) -> tuple[Basis, CrossedDescent]:
    """A first information that is well conditioned shows that no column is aliased."""
    design, (coefficients, point) = crossed(problem.design), valid_start(problem, eta)
    with suppress(NotPositive):
        error = _FIRST_ERROR / 100 if problem.is_linear else _FIRST_ERROR
        joint = JointInformation(design, point.weights, error=error).factorised(_FIRST_RIDGE)
        if joint.inflation < _PLAINLY_DISTINCT and joint.squares.all() and not joint.fell_short:
            joint.error *= joint.inflation
            descent = CrossedDescent(problem, coefficients, point, joint, control.newton, control.tolerance)
            return Basis.unchanged(design), descent
    basis = find_aliasing(design)
    return basis, _descent_from(problem.on(basis.design), control, eta)


def _descent_from(problem: Problem, control: Control, eta: Floats | None) -> CrossedDescent:
    return CrossedDescent(problem, *valid_start(problem, eta), None, control.newton, control.tolerance)


def _find_recession(descent: CrossedDescent) -> Recession | None:
    problem, descent.is_undecided = descent.problem, False
    if problem.ends and (can_be_separated(problem) or math.isinf(problem.family.mean_range[0])):
        try:
            return separation.find_recession(descent)
        except separation.Undecided:
            descent.is_undecided = True
    return None


def _restarts(problem: Problem, control: Control) -> Iterator[CrossedDescent]:
    """Starts again as a fit with dummy columns would: from the data, and from equal means."""
    for eta in (problem.starting_eta(), problem.design.filled(problem.typical_eta)):
        with suppress(FitError):
            descent = _descent_from(problem, control, eta)
            if (
                not descend(descent, DEFAULTS, _PAUSES, _find_recession)
                and descent.converged
                and not descent.is_undecided
            ):
                yield descent


def _finish(basis: Basis, descent: CrossedDescent, cycles: int, spreads: Floats) -> Found:
    design, joint, rank = descent.design, descent.final_information(), rank_of_levels(descent.design)
    coefficients, root = basis.original(descent.coefficients), basis.original(joint.full_root)
    if descent.resting.any():
        # An estimate is fixed by the boundary if its variance is, to 1%, inverse to the weight that holds those rows.
        looser, width = basis.original(descent.final_information(_LOOSER).full_root), len(basis.kept)
        fixed = np.flatnonzero(_LOOSER * np.sum(looser[:width] ** 2, axis=1) > 0.99 * np.sum(root[:width] ** 2, axis=1))
        root[fixed] = 0
        coefficients[fixed] *= np.abs(coefficients[fixed]) * spreads[fixed] > _ITERATIVE_ROUNDING * descent.problem.unit
    solution = Solution(
        coefficients,
        root,
        np.full(design.levels, np.nan),
        basis.aliased,
        basis.null_space,
        max(descent.deviance, 0.0),
        max(design.rows - design.width - rank.value, 0),
        max(cycles, 1),
        descent.converged and not descent.is_undecided,
        np.flatnonzero(descent.resting),
    )
    doubt = "equations" if descent.fell_short else "separation" if descent.is_undecided else ""
    return Found(solution, descent.point.eta, rank.is_exact, doubt)
