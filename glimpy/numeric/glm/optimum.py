"""Fits a generalized linear model to full accuracy, wherever its optimum lies."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis, examine, is_well_conditioned
from glimpy.numeric.design.information import WELL_CONDITIONED, Information, NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Identity
from glimpy.numeric.glm import separation, start
from glimpy.numeric.glm.boundary import on_edges
from glimpy.numeric.glm.descent import LARGE, Descent, steady_information
from glimpy.numeric.glm.panel_start import panel_descent
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.refinement import refine
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.support.threads import one_blas_thread

MOST_CYCLES = 200
"""Regular fits take under 20. Even one that gains only a factor e a cycle covers 80 orders of magnitude in this."""
_SUSPECT_AFTER = 12
"""Newton's method has ended by then unless something runs off, so it is time to look for infinite estimates."""
_PLAINLY_REGULAR = 100
"""An inflation of the standard errors far below the 1e8 that a weight lost in rounding would give."""
_MOST_REFINED_ENTRIES = 2_000_000
"""Refinement holds about ten dense copies of the design, which is 160 MB at this size."""


class NotConverged(FitError):
    pass


class Control(NamedTuple):
    """`cycles` is the user's limit, `eta` the user's start, and `watch` hears each cycle and its deviance."""

    cycles: int | None = None
    newton: bool = False
    tolerance: float = 1e-6
    eta: Floats | None = None
    watch: Callable[[int, float], None] = lambda cycle, deviance: None


DEFAULTS = Control()


def fit(problem: Problem, control: Control = DEFAULTS, warm: start.Warm | None = None) -> Solution:
    """`warm` is an earlier fit that a large one may start from."""
    crowded = problem.design.rows >= LARGE and problem.design.width < 1000
    with np.errstate(all="ignore"), one_blas_thread() if crowded else nullcontext():
        if escape := separation.absorbed_escape(problem):
            return _fit_in_place(problem, escape, control) or _fit_at_limit(problem, None, escape, control, 0)
        basis, descent = _begin(problem, control, warm)
        escape = _descend(descent, control)
        if escape:
            direction = basis.original(escape.direction)
            return _fit_at_limit(problem, basis, escape._replace(direction=direction), control, descent.cycles)
        if control.cycles is None and control.eta is None:
            descent = _best_of_starts(descent, control)
        return _finish(problem, basis, descent)


def least_deviance(problem: Problem, warm: start.Warm | None = None) -> tuple[float, int]:
    """The deviance and its d.f., sparing a large fit the passes that only standard errors need."""
    if problem.design.rows >= LARGE and not (problem.design.levels or problem.is_linear):
        with np.errstate(all="ignore"), one_blas_thread():
            _, descent = _begin(problem, Control(), warm)
            while descent.cycles < _SUSPECT_AFTER and not (descent.converged or descent.stuck):
                descent.advance(rough=1e-5 * descent.deviance / problem.design.rows)
            if descent.converged:
                return descent.deviance, problem.design.rows - descent.problem.design.width
    solution = fit(problem, warm=warm)
    if not solution.converged:
        raise NotConverged("one of the models to be compared did not converge", "Fit it alone to see why.")
    return solution.deviance, int(solution.df)


def _begin(problem: Problem, control: Control, warm: start.Warm | None) -> tuple[Basis, Descent]:
    """A first X'WX that is well conditioned shows that nothing is aliased, and spares a large fit a pass."""
    basis = Basis.unchanged(problem.design)
    plain = control.eta is None and control.cycles is None

    def descent_from(coefficients: Floats, guide: Information | None, pilot: Problem | None = None) -> Descent | None:
        descent = Descent(problem, coefficients, guide, control.newton, control.tolerance, pilot)
        return descent if math.isfinite(descent.deviance) else None

    if warm and plain and problem.design.rows >= LARGE and not problem.is_linear:
        found = start.from_earlier_fit(problem, warm)
        if found and is_well_conditioned(found[1]) and (descent := descent_from(found[0], found[1].factorise())):
            return basis, descent
    if plain and problem.design.levels and problem.design.rows >= LARGE and not problem.is_linear:
        by_levels = panel_descent(problem, control.newton, control.tolerance)
        if math.isfinite(by_levels.deviance) and by_levels.information.inflation < WELL_CONDITIONED:
            return basis, by_levels
    sample = start.pilot(problem) if plain else None
    working = start.level_sums(sample) if sample else problem.working_sums(control.eta)
    if not (is_sound := is_well_conditioned(working.gram)):
        basis = examine(problem.design)
        problem = problem.on(basis.design)
        sample = start.pilot(problem) if plain else None
        working = start.level_sums(sample) if sample else problem.working_sums(control.eta)
        is_sound = is_well_conditioned(working.gram)
    if sample:
        if is_sound and (descent := descent_from(*start.from_pilot(sample, working), sample)):
            return basis, descent
        working = problem.working_sums()
    return basis, start.first_cycle(problem, working, control.newton, control.tolerance, not plain)


def _run(descent: Descent, limit: int, watch: Callable[[int, float], None]) -> None:
    while descent.cycles < limit and not (descent.converged or descent.stuck):
        before = descent.cycles
        descent.advance()
        if descent.cycles > before:
            watch(descent.cycles, descent.deviance)


def _descend(descent: Descent, control: Control) -> separation.Escape | None:
    """Runs the descent to its end, or until it is shown to have none."""
    problem, limit = descent.problem, control.cycles or MOST_CYCLES
    if descent.cycles:
        control.watch(descent.cycles, descent.deviance)
    for stop in (min(_SUSPECT_AFTER, limit), limit):
        _run(descent, stop, control.watch)
        if descent.cycles >= limit and not descent.converged:
            descent.advance(last=True)
        if _is_suspect(descent):
            if escape := separation.find_escape(problem, descent.coefficients, descent.step):
                return escape
            if descent.converged and separation.has_lost_a_parameter(problem, descent.coefficients):
                descent.converged, descent.stuck = False, True
        if descent.converged or descent.stuck or descent.cycles >= limit:
            break
    return None


def _is_suspect(descent: Descent) -> bool:
    problem = descent.problem
    if not separation.can_escape(problem):
        return False
    if not descent.converged:
        return descent.stuck or descent.cycles >= _SUSPECT_AFTER
    # A row on its way to a limit keeps the steps large until its weight is lost in rounding.
    information = descent.information
    has_lost_a_level = problem.design.levels and problem.design.level_counts[information.variances == 0].any()
    if descent.is_settled and information.inflation < _PLAINLY_REGULAR and not has_lost_a_level:
        return False
    near = separation.nearly_at_limit(problem, problem.eta(descent.coefficients))
    return bool(near.any()) and not separation.rest_has_full_rank(problem.design, near)


def _best_of_starts(descent: Descent, control: Control) -> Descent:
    """Where the deviance is not convex it may have several minima, so a small fit tries a second start."""
    problem = descent.problem
    if problem.is_linear or not problem.design.is_small:
        return descent
    means = problem.means(descent.coefficients)
    observed, expected = (problem.family.observed(problem.y, means), problem.family.scoring(problem.y, means)[1])
    if descent.converged and not (observed < -1e-6 * np.minimum(expected, problem.typical_weight)).any():
        return descent
    try:
        other = Descent(problem, start.level_start(problem), newton=control.newton)
        _run(other, MOST_CYCLES, lambda cycle, deviance: None)
    except FitError:
        return descent
    better = other.deviance < descent.deviance - 1e3 * problem.noise(descent.deviance) or (
        not descent.converged and other.deviance <= descent.deviance
    )
    return other if better and other.converged and not _is_suspect(other) else descent


def _finish(original: Problem, basis: Basis, descent: Descent) -> Solution:
    problem, design = descent.problem, descent.problem.design
    sums, information = descent.sums, descent.information
    if not (descent.is_expected and descent.is_exact):
        sums = problem.evaluate(descent.coefficients, "expected")
        information = steady_information(design, sums)
    if information.inflation > WELL_CONDITIONED and not design.is_small:
        weights = problem.curvature("expected", problem.means(descent.coefficients))
        try:
            information = design.householder(weights, sums.gram or design.gram(weights))
        except NotPositive:
            descent.converged = False
    solution = Solution.assemble(
        basis, descent.coefficients, information, descent.deviance, max(descent.cycles, 1), descent.converged
    )
    if problem.is_constrained and len(edge_rows := np.flatnonzero(problem.on_edge(problem.eta(descent.coefficients)))):
        return on_edges(solution, basis, information, edge_rows)
    delicate = design.is_in_memory and (len(basis.combinations) or (problem.is_linear and design.is_small))
    if delicate and descent.converged and 0 < design.rows * original.design.width <= _MOST_REFINED_ENTRIES:
        coefficients, deviance = refine(original, basis, information, solution.coefficients)
        if math.isfinite(deviance):
            solution = replace(solution, coefficients=coefficients, deviance=max(deviance, 0.0))
    reusable = basis.design is original.design and descent.converged
    return replace(solution, gram=sums.gram if reusable else None)


def _with_no_rows(design: Design) -> Solution:
    return Solution(
        coefficients=np.zeros(design.size),
        root=np.zeros((design.size, 0)),
        level_variances=np.zeros(design.levels),
        aliased=np.ones(design.width, bool),
        null_space=np.eye(design.width, design.size),
        deviance=0.0,
        df=0,
        cycles=0,
        converged=True,
    )


def _deviance_at_limits(problem: Problem, sides: Floats) -> float:
    deviance = 0.0
    for end in problem.ends:
        rows = (sides == end.side) & (problem.y != end.mean)
        if rows.any():
            means = Identity(np.full(rows.sum(), end.mean))
            deviance += float(problem.weights[rows] @ problem.family.deviance(problem.y[rows], means))
    return deviance


def _fit_at_limit(
    problem: Problem, basis: Basis | None, escape: separation.Escape, control: Control, cycles: int
) -> Solution:
    """Fits the rows that stay finite, and adds what the others contribute at their limits."""
    design = problem.design
    rest = np.flatnonzero(escape.sides == 0)
    limiting = total(_deviance_at_limits, problem, escape.sides)
    if len(rest):
        inner = fit(problem.take(rest), Control(newton=control.newton, tolerance=control.tolerance))
    else:
        inner = _with_no_rows(design)
    # Where the rest alias nothing, neither does the whole.
    basis = basis or (examine(design) if inner.aliased.any() else Basis.unchanged(design))
    rows, direction = np.flatnonzero(escape.sides), separation.of_unit_size(escape.direction, design)
    null_space, df = inner.null_space, inner.df
    if inner.limit:
        # The first direction must outrun the second on its own rows.
        second = separation.of_unit_size(inner.limit.direction, design)
        lead = max(-(design.predict(second)[rows] / design.predict(direction)[rows]).min(), 0)
        direction = (1 + 2 * lead) * direction + second
        rows, null_space, df = (np.union1d(rows, rest[inner.limit.rows]), inner.limit.null_space, inner.limit.df)
    # Aliased parameters stay at 0, so only the combinations that leave them there are free.
    free = null_space - null_space[:, : design.width][:, basis.aliased] @ basis.null_space
    shares = np.abs(free) * design.spreads
    sizes = (np.abs(null_space) * design.spreads).max(axis=1, initial=0, keepdims=True)
    unidentified = (shares > 1e-9 * sizes).any(axis=0)[: design.width]
    direction, unidentified = separation.moving_only(rows, direction, design), unidentified & ~basis.aliased
    signs = np.sign(direction[: design.width]) * unidentified
    if len(rest):
        signs = separation.forced_signs(design, rows, direction, free, signs)
    return replace(
        inner,
        aliased=basis.aliased,
        null_space=basis.null_space,
        deviance=inner.deviance + limiting,
        df=design.rows - basis.design.rank,
        cycles=max(cycles + inner.cycles, 1),
        edge_rows=rest[inner.edge_rows],
        limit=Limit(rows, direction, null_space, unidentified, signs, int(df)),
        gram=None,
    )


def _fit_in_place(problem: Problem, escape: separation.Escape, control: Control) -> Solution | None:
    """Spares a large panel a copy without its escaping levels: put far enough out, they have no weight and
    stay there. None if anything else about the fit is irregular."""
    design = problem.design
    if design.rows < LARGE or control.cycles or control.eta is not None or problem.edges:
        return None
    descent = panel_descent(problem, control.newton, control.tolerance, escape.direction)
    if math.isinf(descent.deviance) or descent.information.inflation > WELL_CONDITIONED:
        return None
    _run(descent, 2 * _SUSPECT_AFTER, control.watch)
    if not (descent.converged and descent.is_settled and descent.information.inflation < _PLAINLY_REGULAR):
        return None
    solution, rows = _finish(problem, Basis.unchanged(design), descent), np.flatnonzero(escape.sides)
    df = solution.df - len(rows) + int(np.count_nonzero(escape.direction))
    limit = Limit(rows, escape.direction, solution.null_space, solution.aliased, np.zeros(design.width), int(df))
    return replace(solution, coefficients=np.where(escape.direction, 0, solution.coefficients), limit=limit, gram=None)
