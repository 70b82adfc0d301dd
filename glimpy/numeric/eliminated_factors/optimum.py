"""Fits a generalized linear model with several absorbed factors."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.distributions.links import Identity
from glimpy.numeric.eliminated_factors import separation
from glimpy.numeric.eliminated_factors.connected import rank_of_levels
from glimpy.numeric.eliminated_factors.crossed import crossed
from glimpy.numeric.eliminated_factors.descent import Descent
from glimpy.numeric.eliminated_factors.information import Joint, examine
from glimpy.numeric.eliminated_factors.start import valid_start
from glimpy.numeric.glm.optimum import DEFAULTS, MOST_CYCLES, Control
from glimpy.numeric.glm.problem import Problem
from glimpy.numeric.glm.separation import Escape, can_escape, nearly_at_limit, pulls
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.failure import FitError
from glimpy.numeric.support.threads import one_blas_thread

_LOOKS = (10, 15, 22, 35, 60)
"""The cycles at which a descent that has not ended is searched for infinite estimates."""
_PLAINLY_DISTINCT = 30
"""An inflation of the standard errors far below what an aliased column would show, solved as roughly as at first."""


class Found(NamedTuple):
    """The solution's `root` leaves out the levels' own variances, and its `level_variances` are missing. `eta` is
    infinite in the rows at a limit. The d.f. are a lower bound unless `has_exact_df`. `doubt` says why a fit that has
    not converged could not, if that is known: "equations" or "separation"."""

    solution: Solution
    eta: Floats
    has_exact_df: bool
    doubt: str


class _Aside:
    """The rows that are set aside at their limits, a direction that sends them there, and the problem that is left."""

    def __init__(self, problem: Problem):
        self.whole = self.rest = problem
        self.rows: Ints = np.arange(problem.design.rows)
        self.sides, self.direction = np.zeros(problem.design.rows), np.zeros(problem.design.size)

    def add(self, escape: Escape) -> None:
        design, earlier = self.whole.design, np.flatnonzero(self.sides)
        if len(earlier):
            # The earlier direction must outrun this one on its own rows.
            gone = design.take(earlier)
            lead = np.nan_to_num(np.abs(gone.predict(escape.direction) / gone.predict(self.direction)), posinf=0).max()
            self.direction *= min(1 + 2 * lead, 1e200 / np.abs(self.direction).max())
        self.direction += escape.direction
        self.sides[self.rows] = escape.sides
        self.rows = np.flatnonzero(self.sides == 0)
        self.rest = self.whole.take(self.rows)

    def add_levels(self, signs: Floats) -> None:
        """Each pair of factors in turn, until none has any more to give."""
        pairs = crossed(self.whole.design).pairs
        waiting = list(pairs) if signs.any() else []
        while waiting and len(self.rows):
            pair = waiting.pop(0)
            if found := separation.escape_of_pair(crossed(self.rest.design), signs[self.rows], *pair):
                self.add(found[0])
                crossed(self.rest.design).sets[pair] = found[1]
                waiting = [other for other in pairs if other != pair]

    @property
    def deviance(self) -> float:
        """That of the rows whose responses lie beyond their limits."""
        problem, total = self.whole, 0.0
        for end in problem.ends if len(self.rows) < len(self.sides) else ():
            if (rows := (self.sides == end.side) & (problem.y != end.mean)).any():
                means = Identity(np.full(rows.sum(), end.mean))
                total += float(problem.weights[rows] @ problem.family.deviance(problem.y[rows], means))
        return total


def _begin(problem: Problem, control: Control, eta: Floats | None) -> tuple[Basis, Descent]:
    """A first information that is well conditioned shows that nothing is aliased."""
    design, (coefficients, point) = crossed(problem.design), valid_start(problem, eta)
    try:
        joint = Joint(design, point.weights, error=1e-8 if problem.is_linear else 1e-6).factorised(1e-14)
        if joint.inflation < _PLAINLY_DISTINCT and joint.squares.all() and not joint.fell_short:
            joint.error *= joint.inflation
            return Basis.unchanged(design), Descent(
                problem, coefficients, point, joint, control.newton, control.tolerance
            )
    except NotPositive:
        pass
    basis = examine(design)
    problem = problem.on(basis.design)
    return basis, Descent(problem, *valid_start(problem, eta), None, control.newton, control.tolerance)


def _escape(descent: Descent) -> Escape | None:
    problem, design = descent.problem, descent.design
    near = nearly_at_limit(problem, descent.point.eta)
    if descent.converged and not near.any():
        return None
    signs = pulls(problem)
    if math.isinf(problem.family.mean_range[0]):
        # A Normal deviance stays finite at the link's limit, so rows can go there against their own pull.
        signs = np.where(signs, signs, near)
    for direction in (descent.coefficients,) if descent.converged else (descent.coefficients, descent.step):
        if escape := separation.escape_along(design, signs, direction):
            return escape
    suspects = (signs * near > 0) | (signs * design.predict(descent.step) > 1e-3 * problem.unit)
    return separation.escape_among(design, signs, suspects) if suspects.any() else None


def _descend(descent: Descent, control: Control, cycles: int) -> tuple[Escape | None, str]:
    """Runs the descent to its end, or until it is shown to have none. With any doubt that is left."""
    limit, doubt = control.cycles or MOST_CYCLES, ""
    may_escape = can_escape(descent.problem) or math.isinf(descent.problem.family.mean_range[0])
    for stop in (*(look for look in _LOOKS if look < limit), limit):
        while descent.cycles < stop and not (descent.converged or descent.stuck):
            before = descent.cycles
            descent.advance()
            if descent.cycles > before:
                control.watch(cycles + descent.cycles, descent.point.deviance)
        if stop == limit and not (descent.converged or descent.stuck):
            descent.advance(last=True)
        try:
            doubt = ""
            if may_escape and descent.problem.ends and (escape := _escape(descent)):
                return escape, ""
        except separation.Undecided:
            doubt = "separation"
        if descent.converged or descent.stuck:
            break
    return None, doubt


def _best_of_starts(descent: Descent, control: Control) -> Descent:
    """Where the deviance is not convex it may have several minima, so a small fit starts again, as one with columns
    would: from the data, and from equal means."""
    problem, point = descent.problem, descent.point
    if problem.is_linear or not problem.design.is_small:
        return descent
    observed = problem.family.observed(problem.y, problem.link.means(point.eta)) * problem.weights
    if descent.converged and not (observed < -1e-6 * point.weights).any():
        return descent
    for eta in (problem.starting_eta(), np.full(len(observed), problem.typical_eta)):
        try:
            other = Descent(problem, *valid_start(problem, eta), None, control.newton, control.tolerance)
            is_finite = _descend(other, DEFAULTS, 0) == (None, "")
        except FitError:
            continue
        gain = descent.point.deviance - other.point.deviance
        if is_finite and other.converged and gain > 1e3 * problem.noise(point.deviance) * descent.converged:
            descent = other
    return descent


def fit(problem: Problem, control: Control = DEFAULTS) -> Found:
    with np.errstate(all="ignore"), one_blas_thread():
        aside, signs, cycles = _Aside(problem), pulls(problem), 0
        while True:
            aside.add_levels(signs)
            if not len(aside.rows):
                return _with_limit(aside, _with_no_rows(problem.design, cycles))
            basis, descent = _begin(aside.rest, control, None if control.eta is None else control.eta[aside.rows])
            escape, doubt = _descend(descent, control, cycles)
            cycles += descent.cycles
            if escape is None:
                descent = descent if control.cycles or doubt else _best_of_starts(descent, control)
                found = _finish(basis, descent, cycles, doubt, problem.design.spreads)
                return found if aside.rest is problem else _with_limit(aside, found)
            aside.add(escape._replace(direction=basis.original(escape.direction)))


def _finish(basis: Basis, descent: Descent, cycles: int, doubt: str, spreads: Floats) -> Found:
    design, joint, rank = descent.design, descent.information(), rank_of_levels(descent.design)
    coefficients, root = basis.original(descent.coefficients), basis.original(joint.full_root)
    if descent.resting.any():
        # An estimate whose variance goes with how firmly those rows are held has none.
        looser, width = basis.original(descent.information(0.1).full_root), len(basis.kept)
        fixed = np.flatnonzero(np.sum(looser[:width] ** 2, axis=1) > 9.9 * np.sum(root[:width] ** 2, axis=1))
        root[fixed] = 0
        coefficients[fixed] *= np.abs(coefficients[fixed]) * spreads[fixed] > 1e-8 * descent.problem.unit
    solution = Solution(
        coefficients,
        root,
        np.full(design.levels, np.nan),
        basis.aliased,
        basis.null_space,
        max(descent.point.deviance, 0.0),
        max(design.rows - design.width - rank.value, 0),
        max(cycles, 1),
        descent.converged and not doubt,
        np.flatnonzero(descent.resting),
    )
    return Found(solution, descent.point.eta, rank.is_exact, "equations" if descent.fell_short else doubt)


def _with_no_rows(design: Design, cycles: int) -> Found:
    none = np.zeros(design.size), np.zeros((design.size, 0)), np.full(design.levels, np.nan)
    everything = np.ones(design.width, bool), np.eye(design.width, design.size)
    return Found(Solution(*none, *everything, 0.0, 0, max(cycles, 1), True), np.zeros(0), True, "")


def _with_limit(aside: _Aside, found: Found) -> Found:
    """From the fit of the rest to that of the whole. The limit's null space leaves out what the levels alone give."""
    design, inner, width = crossed(aside.whole.design), found.solution, aside.whole.design.width
    # Where the rest alias nothing, neither does the whole.
    basis, rank = examine(design) if inner.aliased.any() else Basis.unchanged(design), rank_of_levels(design)
    # Aliased parameters stay at 0, so only the combinations that leave them there are free.
    free = inner.null_space - inner.null_space[:, :width][:, basis.aliased] @ basis.null_space
    direction = aside.direction - aside.direction[:width][basis.aliased] @ basis.null_space
    sizes = (np.abs(inner.null_space) * design.spreads).max(axis=1, initial=0, keepdims=True)
    unidentified = (np.abs(free) * design.spreads > 1e-8 * sizes).any(axis=0)[:width] & ~basis.aliased
    shares = np.abs(direction * design.spreads)[:width]
    direction[:width] *= unidentified & (shares > 1e-9 * shares.max(initial=0))
    signs = np.sign(direction[:width])
    solution = replace(
        inner,
        aliased=basis.aliased,
        null_space=basis.null_space,
        deviance=inner.deviance + aside.deviance,
        df=max(design.rows - basis.design.width - rank.value, inner.df),
        edge_rows=aside.rows[inner.edge_rows],
        limit=Limit(np.flatnonzero(aside.sides), direction, inner.null_space, unidentified, signs, int(inner.df)),
    )
    eta = aside.sides * np.inf
    eta[aside.rows] = found.eta
    return Found(solution, eta, found.has_exact_df and rank.is_exact, found.doubt)
