"""The maximum likelihood fit of a GLM, whether it lies inside the valid means, on their boundary or at infinity."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from glimpy.numeric.design.aliasing import Basis, find_aliasing, is_well_conditioned
from glimpy.numeric.design.blockwise.passes import Sums
from glimpy.numeric.design.information import WELL_CONDITIONED, Information, NotPositive
from glimpy.numeric.design.matrix import NEARLY_ORTHOGONAL
from glimpy.numeric.glm import separation, start
from glimpy.numeric.glm.boundary import conditional_on_boundary
from glimpy.numeric.glm.descent import LARGE, TOLERANCE, Descent, Iteration, ridged_information
from glimpy.numeric.glm.limits import SetAside
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.refinement import refined
from glimpy.numeric.glm.separation import Recession
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.optimise.several_starts import best_of_starts
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.support.threads import one_blas_thread

AnyDescent = TypeVar("AnyDescent", bound=Iteration)

MOST_CYCLES = 200
"""Regular fits take under 20. Even one that gains only a factor e a cycle covers 80 orders of magnitude in this."""
_SUSPECT_AFTER = 12
"""A regular fit has ended by this cycle, so one that has not is searched for separation."""
_PLAINLY_REGULAR = 100
"""This `Information.inflation` is far below the 10⁸ that a weight lost in rounding would give."""
_CONCAVE = 1e-6
"""An observed weight that is negative by this share of the expected one is more than rounding error."""
_SAME_MINIMUM = 1e3
"""Two deviances within this many times their rounding error belong to the same minimum."""
_DEVIANCE_ACCURACY = 1e-5
"""A scaled deviance for a test needs no more accuracy than this, and the last step makes it better still."""
_WIDE = 1000
"""From this many columns, factorising X'WX outweighs a pass over the rows, so BLAS keeps its own threads."""
_TEXTBOOK_ROWS = 200
_TINY_SQUARES = 1e-7
"""An estimate whose sum of squares is above this share of the responses' has eleven right digits unrefined."""
_MOST_REFINED_ENTRIES = 2_000_000
"""Iterative refinement holds about ten dense copies of the design, which is 160 MB at this size."""


class NotConverged(FitError):
    pass


class Control(NamedTuple):
    """The user's limit on the `cycles` and starting values `eta`, if any. `newton` uses the observed information from
    the start. `watch` is called with each cycle's number and deviance."""

    cycles: int | None = None
    newton: bool = False
    tolerance: float = TOLERANCE
    eta: Floats | None = None
    watch: Callable[[int, float], None] = lambda cycle, deviance: None

    @property
    def is_automatic(self) -> bool:
        """Whether the solver may choose its own path, since the user has set neither a start nor a limit."""
        return self.eta is None and self.cycles is None


DEFAULTS = Control()


class _Separated(NamedTuple):
    """Separation that showed after so many `cycles`. There is no `basis` if it was found before any descent."""

    recession: Recession
    basis: Basis | None = None
    cycles: int = 0


def fit(problem: Problem, control: Control = DEFAULTS, warm: start.WarmStart | None = None) -> Solution:
    """`warm` is an earlier fit that a large one may start from."""
    uses_own_threads = problem.design.rows >= LARGE and problem.design.width < _WIDE
    with np.errstate(all="ignore"), one_blas_thread() if uses_own_threads else nullcontext():
        outcome = _fit_if_finite(problem, control, warm)
        if isinstance(outcome, Solution):
            return outcome
        in_place = None if outcome.basis else _fit_in_place(problem, outcome.recession, control)
        return in_place or _fit_at_limit(problem, outcome, Control(newton=control.newton, tolerance=control.tolerance))


def _fit_if_finite(problem: Problem, control: Control, warm: start.WarmStart | None = None) -> Solution | _Separated:
    if recession := separation.absorbed_recession(problem):
        return _Separated(recession)
    basis, descent = _begin(problem, control, warm)
    if descent.cycles:
        control.watch(descent.cycles, descent.deviance)
    if recession := descend(descent, control, [_SUSPECT_AFTER], _find_recession):
        return _Separated(recession._replace(direction=basis.original(recession.direction)), basis, descent.cycles)
    if control.is_automatic:
        descent = with_restarts(descent, _restarts(descent.problem, control))
    return _finish(problem, basis, descent)


def _fit_at_limit(problem: Problem, first: _Separated, control: Control) -> Solution:
    """Sets separated rows aside until the rest have finite estimates."""
    design, aside, cycles = problem.design, SetAside(problem), 0
    outcome: Solution | _Separated = first
    while isinstance(outcome, _Separated):
        aside.add(outcome.recession)
        cycles += outcome.cycles
        outcome = _fit_if_finite(aside.rest, control) if len(aside.staying) else Solution.of_no_rows(design)
    # If no column is aliased among the rest, none is in the whole.
    basis = first.basis or (find_aliasing(design) if outcome.aliased.any() else Basis.unchanged(design))
    solution = aside.extended(outcome, basis, design.rows - basis.design.rank)
    return replace(solution, cycles=max(cycles + outcome.cycles, 1))


def least_deviance(problem: Problem, warm: start.WarmStart | None = None) -> tuple[float, int]:
    """The deviance and its d.f. This spares a large fit the passes that only standard errors need."""
    if problem.design.rows >= LARGE and not (problem.design.levels or problem.is_linear):
        with np.errstate(all="ignore"), one_blas_thread():
            _, descent = _begin(problem, DEFAULTS, warm)
            descent.run_roughly(_SUSPECT_AFTER, _DEVIANCE_ACCURACY)
            if descent.converged:
                return descent.deviance, problem.design.rows - descent.problem.design.width
    solution = fit(problem, warm=warm)
    if not solution.converged:
        raise NotConverged("one of the models to be compared did not converge", "Fit it alone to see why.")
    return solution.deviance, int(solution.df)


def descend(
    descent: AnyDescent,
    control: Control,
    pauses: Sequence[int],
    find_recession: Callable[[AnyDescent], Recession | None],
) -> Recession | None:
    """Runs a descent until it ends or shows separation, which is looked for at the end and at the cycles `pauses`."""
    limit = control.cycles or MOST_CYCLES
    for stop in (*(pause for pause in pauses if pause < limit), limit):
        descent.run(stop, control.watch)
        if stop == limit and not descent.has_ended:
            descent.advance(at_cycle_limit=True)
        if (recession := find_recession(descent)) or descent.has_ended:
            return recession
    return None


def with_restarts(descent: AnyDescent, restarts: Iterator[AnyDescent]) -> AnyDescent:
    """A deviance that is not convex may have several minima, so a small fit is then compared with `restarts`: a lazy
    series of descents from other starts, each of which has converged to finite estimates."""
    problem = descent.problem
    if problem.is_linear or not problem.design.is_small:
        return descent
    means = problem.means(descent.coefficients)
    observed, (_, expected) = problem.family.observed(problem.y, means), problem.family.scoring(problem.y, means)
    if descent.converged and not (observed < -_CONCAVE * np.minimum(expected, problem.typical_weight)).any():
        return descent
    tie = _SAME_MINIMUM * problem.noise(descent.deviance)
    return best_of_starts([descent, *restarts], lambda each: each.deviance, lambda each: each.converged, tie)[0]


def _restarts(problem: Problem, control: Control) -> Iterator[Descent]:
    with suppress(FitError):
        descent = Descent(problem, start.level_start(problem), newton=control.newton)
        descent.run(MOST_CYCLES)
        if descent.converged and not _is_suspect(descent):
            yield descent


def _begin(problem: Problem, control: Control, warm: start.WarmStart | None) -> tuple[Basis, Descent]:
    """Starts from an earlier fit, a sample or GLIM's first cycle, whichever is the first that serves.

    A first X'WX that is well conditioned shows that no column is aliased, which spares a large fit a pass.
    """
    basis = Basis.unchanged(problem.design)

    def descent_from(coefficients: Floats, guide: Information | None, pilot: Problem | None = None) -> Descent | None:
        descent = Descent(problem, coefficients, guide, control.newton, control.tolerance, pilot)
        return descent if math.isfinite(descent.deviance) else None

    def first_sums() -> tuple[Problem | None, Sums]:
        sample = start.pilot(problem) if control.is_automatic else None
        return sample, start.level_sums(sample) if sample else problem.working_sums(control.eta)

    if control.is_automatic and problem.design.rows >= LARGE and not problem.is_linear:
        if warm and (found := start.from_earlier_fit(problem, warm)):
            coefficients, gram = found
            if is_well_conditioned(gram) and (descent := descent_from(coefficients, gram.factorise())):
                return basis, descent
        if problem.design.levels:
            descent = start.panel_descent(problem, control.newton, control.tolerance)
            if math.isfinite(descent.deviance) and descent.information.inflation < WELL_CONDITIONED:
                return basis, descent
    sample, working = first_sums()
    if not (is_sound := is_well_conditioned(working.gram)):
        basis = find_aliasing(problem.design)
        problem = problem.on(basis.design)
        sample, working = first_sums()
        is_sound = is_well_conditioned(working.gram)
    if sample:
        if is_sound and (descent := descent_from(*start.from_pilot(sample, working), sample)):
            return basis, descent
        working = problem.working_sums()
    return basis, start.first_cycle(problem, working, control.newton, control.tolerance, not control.is_automatic)


def _is_plainly_regular(descent: Descent) -> bool:
    """A row on its way to a limit keeps the steps large until its weight is lost in rounding. So a fit with small
    steps and a well-conditioned information has no such row."""
    return descent.rule.is_met(descent.progress) and descent.information.inflation < _PLAINLY_REGULAR


def _is_suspect(descent: Descent) -> bool:
    """Whether a search for separation is worth its cost."""
    problem, design = descent.problem, descent.problem.design
    if not separation.can_be_separated(problem):
        return False
    if not descent.converged:
        # A large fit's cheap passes can outlast `_SUSPECT_AFTER`, though it has all but reached a finite optimum.
        is_arriving = descent.progress.is_at_rest and descent.information.inflation < _PLAINLY_REGULAR
        return descent.stuck or (descent.cycles >= _SUSPECT_AFTER and not is_arriving)
    has_lost_a_level = design.levels and design.level_counts[descent.information.variances == 0].any()
    if _is_plainly_regular(descent) and not has_lost_a_level:
        return False
    near = separation.nearly_at_limit(problem, problem.eta(descent.coefficients))
    return bool(near.any()) and not separation.rest_has_full_rank(design, near)


def _find_recession(descent: Descent) -> Recession | None:
    """If there is no separation, yet some estimate has lost all its weight, the descent is marked as stuck."""
    if not _is_suspect(descent):
        return None
    recession = separation.find_recession(descent.problem, descent.coefficients, descent.step)
    if not recession and descent.converged and separation.has_lost_a_parameter(descent.problem, descent.coefficients):
        descent.converged, descent.stuck = False, True
    return recession


def _is_delicate_least_squares(descent: Descent) -> bool:
    """Refinement gains nothing that shows if the columns are nearly orthogonal, and neither the residuals nor any
    term is tiny beside the responses. A textbook's few units always have it, since their estimates are often exact."""
    problem, design = descent.problem, descent.problem.design
    if not (problem.is_linear and design.is_small):
        return False
    if design.rows <= _TEXTBOOK_ROWS or design.levels or descent.information.inflation > NEARLY_ORTHOGONAL:
        return True
    squares = (descent.coefficients / descent.information.root.diagonal()) ** 2
    return bool(squares.min(initial=descent.deviance) < _TINY_SQUARES * problem.signal)


def _finish(original: Problem, basis: Basis, descent: Descent) -> Solution:
    """Adds the covariance, from the expected information, and refines estimates that rounding may have spoilt."""
    problem, design = descent.problem, descent.problem.design
    sums, information = descent.sums, descent.information
    if not (descent.has_expected_information and descent.is_exact):
        sums = problem.evaluate(descent.coefficients, "expected")
        information = ridged_information(design, sums)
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
        return conditional_on_boundary(solution, basis, information, edge_rows)
    is_delicate = design.is_in_memory and (len(basis.combinations) or _is_delicate_least_squares(descent))
    if is_delicate and descent.converged and 0 < design.rows * original.design.width <= _MOST_REFINED_ENTRIES:
        solution = refined(original, basis, information, solution)
    is_reusable = basis.design is original.design and descent.converged
    return replace(solution, gram=sums.gram if is_reusable else None)


def _fit_in_place(problem: Problem, recession: Recession, control: Control) -> Solution | None:
    """Fits a large panel without copying it to drop its separated levels. Those are put so far out that they have no
    weight, and stay there. Returns None if anything else about the fit is irregular."""
    design = problem.design
    if design.rows < LARGE or not control.is_automatic or problem.edges:
        return None
    descent = start.panel_descent(problem, control.newton, control.tolerance, recession.direction)
    if math.isinf(descent.deviance) or descent.information.inflation > WELL_CONDITIONED:
        return None
    descent.run(2 * _SUSPECT_AFTER, control.watch)
    if not (descent.converged and _is_plainly_regular(descent)):
        return None
    solution, rows = _finish(problem, Basis.unchanged(design), descent), np.flatnonzero(recession.sides)
    df = solution.df - len(rows) + int(np.count_nonzero(recession.direction))
    limit = Limit(rows, recession.direction, solution.null_space, solution.aliased, np.zeros(design.width), int(df))
    return replace(
        solution, coefficients=np.where(recession.direction, 0, solution.coefficients), limit=limit, gram=None
    )
