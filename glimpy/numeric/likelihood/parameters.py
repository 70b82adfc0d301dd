"""Maps between a model's own coefficients, some of which may be aliased, and the working coefficients of the optimiser.

The working columns are linearly independent and well conditioned. The map back also says which estimates are infinite.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import WELL_CONDITIONED
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import side_by_side
from glimpy.numeric.design.penalised_aliasing import find_unpenalised_aliasing
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.likelihood.maximum import Maximum, slack
from glimpy.numeric.likelihood.newton import descend, null_space_basis
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_MOST_SIGN_WORK = 100_000
"""Finding which estimates must be infinite takes a refit for each. This bound on units × refits is about a second."""

_MOST_TILTS = 3
"""Sloping starts are made for this many columns, at two more fits each."""
_MOST_ROWS_KEPT = 1000
"""At most this many of the attached rows that go to a limit are fetched, to be named in a warning."""
_NEGLIGIBLE = 1e-6
"""An entry of a direction below this share of the largest is rounding error."""
_DIVERGING_VARIANCE = 1e-3
"""A variance's parameter is infinite if it has this share of the largest entry in a direction of recession."""
_MOVED_UNIT = 1e-5
"""A unit goes to a limit if a direction of recession moves it by this share of the largest move."""
_REFIT_OVERHEAD = 2000
"""A refit costs as much as this many more units would."""
_MOST_INFLATION_BY_LEAD = 50.0
"""A variate far from 0 trades against cut-points in another predictor. A step that moves both a long way then changes
the likelihood very little, and a difference of the score along it would lose its digits."""
_NULL_EIGENVALUE = 1e-12
_START_RIDGE = 1e-11
_WANTS_STARTS = ContextVar("wants_starts", default=True)


class Columns(NamedTuple):
    """A well-conditioned `design` that spans the same space as the model's own.

    `combinations` has a column for each of its columns, and `null_space` a row for each aliased one. Both are in terms
    of any leading columns, followed by the model's own.
    """

    design: Design
    combinations: Floats
    aliased: Bools
    null_space: Floats
    spreads: Floats

    def for_rows_of(self, design: Design, lead: Design | None) -> "Columns":
        """Forms the same combinations of the columns for other rows. The columns that are unchanged come first."""
        whole = side_by_side(lead, design) if lead else design
        is_kept = (np.count_nonzero(self.combinations, axis=0) == 1) & (self.combinations.sum(axis=0) == 1)
        residuals = [whole.predict(combination) for combination in self.combinations.T[~is_kept]]
        return self._replace(
            design=whole.keeping(self.combinations[:, is_kept] @ np.ones(is_kept.sum()) > 0, residuals)
        )


def _is_constant(design: Design) -> bool:
    """Whether its one column is the constant, as is usual for a dispersion or a shape."""
    if not (design.is_in_memory and design.size == design.width == 1 and design.rows):
        return False
    return design.parts[0].codes is None and design.parts[0].variate is None


def independent(
    design: Design, lead: Design | None = None, only_drop: bool = False, is_penalised: Bools | None = None
) -> Columns:
    """Finds the aliased columns in their order, given those of `lead` and any absorbed levels, which it leaves out.

    A column that is nearly aliased is replaced by its residual, unless `only_drop` is set or it `is_penalised`.
    """
    if lead is None and _is_constant(design):
        return Columns(design, np.ones((1, 1)), np.zeros(1, bool), np.zeros((0, 1)), np.ones(1))
    first = lead.width if lead else 0
    whole = side_by_side(lead, design) if lead else design
    penalised = np.zeros(design.width, bool) if is_penalised is None else is_penalised
    basis = find_unpenalised_aliasing(
        whole,
        np.concatenate([np.zeros(first, bool), penalised, np.zeros(whole.levels, bool)]),
        _MOST_INFLATION_BY_LEAD if lead and not only_drop else WELL_CONDITIONED,
    )
    if only_drop:
        working, combinations = whole.keeping(~basis.aliased), np.eye(whole.width)[:, ~basis.aliased]
    else:
        kept = np.eye(whole.width)[:, basis.kept]
        working, combinations = basis.design, np.hstack([kept, basis.combinations[:, : whole.width].T])
    is_own = np.asarray(combinations[first:].any(axis=0))
    if working.absorbed:
        working = Design(working.keeping(is_own).parts, design.rows)
    elif not is_own.all():
        working = working.keeping(is_own)
    null_space = basis.null_space[int(basis.aliased[:first].sum()) :, : whole.width]
    return Columns(working, combinations[:, is_own], basis.aliased[first:], null_space, design.spreads[: design.width])


class Parameters:
    """The model's own coefficients are `to_own` times the working ones."""

    def __init__(self, size: int):
        self.to_own: Floats = np.zeros((size, 0))
        self.null_space: Floats = np.zeros((0, size))
        self.aliased, self.spreads = np.zeros(size, bool), np.ones(size)

    def add(self, columns: Columns, places: Ints, taken_from: Sequence[Ints] = ()) -> slice:
        """Adds some columns, and returns where they stand among the working ones. `places` are their own coefficients'.
        Whatever they hold of the leading columns is subtracted from the coefficients at each of `taken_from`."""
        first = len(columns.combinations) - len(places)

        def placed(matrix: Floats) -> Floats:
            own = np.zeros((len(self.aliased), matrix.shape[1]))
            own[places] = matrix[first:]
            for others in taken_from:
                own[others] -= matrix[:first]
            return own

        start = self.to_own.shape[1]
        self.to_own = np.hstack([self.to_own, placed(columns.combinations)])
        self.null_space = np.vstack([self.null_space, placed(columns.null_space.T).T])
        self.aliased[places], self.spreads[places] = columns.aliased, columns.spreads
        return slice(start, self.to_own.shape[1])

    def unchanged_columns(self) -> Floats:
        """As `to_own`, but only where a working column is one of the model's own, as each penalised one is."""
        return np.asarray((self.to_own == 1) & (np.count_nonzero(self.to_own, axis=0) == 1), dtype=float)

    def working(self, own: Floats) -> Floats:
        """Turns own coefficients, along the first axis, into working ones."""
        return np.linalg.solve(self.to_own[~self.aliased], own[~self.aliased])

    def solution(self, objective: Objective, peak: Maximum, start: Floats, units: int) -> Solution:
        """Reports a maximum in the model's own coefficients. Any further ones, such as variances, are left out; if
        those are infinite, the fit has not converged."""
        own = self.to_own.shape[1]
        if objective.size > own:
            diverges = np.abs(peak.direction[own:]).max() > _DIVERGING_VARIANCE * np.abs(peak.direction).max()
            wider = copy(self)
            wider.to_own = np.pad(self.to_own, ((0, 0), (0, objective.size - own)))
            flat = peak.flat[np.abs(peak.flat[:, :own]).max(axis=1, initial=0) > 0]
            peak = peak._replace(converged=peak.converged and not diverges, flat=flat)
            return wider.solution(objective, peak, start, units)
        df, limit = units - objective.size, None
        if len(peak.flat):
            limit = self._limit(objective, peak, start, df + len(peak.flat))
            peak, limit = self._drawn_back(objective, peak, limit)
        order = np.argsort([np.flatnonzero(row * self.aliased)[-1] for row in self.null_space]).astype(np.intp)
        return Solution(
            coefficients=self.to_own @ peak.coefficients,
            root=self.to_own @ peak.root,
            level_variances=np.zeros(0),
            aliased=self.aliased,
            null_space=self.null_space[order],
            deviance=peak.deviance,
            df=df,
            cycles=peak.cycles,
            converged=peak.converged,
            limit=limit,
        )

    def _without_noise(self, direction: Floats) -> Floats:
        shares = np.abs(direction) * self.spreads
        return np.where(shares > _NEGLIGIBLE * shares.max(), direction, 0)

    def _limit(self, objective: Objective, peak: Maximum, start: Floats, df: int) -> Limit:
        flat = np.array([self._without_noise(self.to_own @ row) for row in peak.flat])
        direction, moves = self._without_noise(self.to_own @ peak.direction), objective.moves(peak.direction)
        unidentified = np.asarray(flat.any(axis=0))
        signs = np.sign(direction) * unidentified
        if np.count_nonzero(signs) * (objective.rows + _REFIT_OVERHEAD) <= _MOST_SIGN_WORK or len(flat) == 1:
            with np.errstate(all="ignore"):
                signs[self._need_not_move(objective, peak, start, np.flatnonzero(signs))] = 0
        rows = np.flatnonzero(moves > _MOVED_UNIT * moves.max()) if signs.any() else np.zeros(0, np.intp)
        if isinstance(rows, RowValues):
            return Limit(rows.first(_MOST_ROWS_KEPT), direction, flat, unidentified, signs, df, len(rows))
        return Limit(rows, direction, flat, unidentified, signs, df)

    def _drawn_back(self, objective: Objective, peak: Maximum, limit: Limit) -> tuple[Maximum, Limit]:
        """Moves the point back along the flat directions that involve no infinite estimate. Far out on one of those, a
        prediction that the data do not determine would seem to have converged to 0 or to infinity."""
        infinite = (limit.null_space * self.spreads)[:, limit.signs != 0]
        eigenvalues, mixtures = np.linalg.eigh(infinite @ infinite.T)
        level = peak.flat.T @ mixtures[:, eigenvalues <= _NULL_EIGENVALUE * eigenvalues.max()]
        if not level.size:
            return peak, limit
        shares = np.linalg.lstsq(level.T @ objective.metric @ level, level.T @ objective.metric)[0]
        near, direction = (point - level @ (shares @ point) for point in (peak.coefficients, peak.direction))
        with np.errstate(all="ignore"):
            if not objective.at(near).deviance <= peak.deviance + slack(objective, peak.deviance):
                return peak, limit
        direction = self._without_noise(self.to_own @ direction) * limit.signs.any()
        return peak._replace(coefficients=near), replace(limit, direction=direction)

    def _need_not_move(self, objective: Objective, peak: Maximum, start: Floats, suspects: Ints) -> Ints:
        """Finds the coefficients that can stay finite while the others take the likelihood to its supremum."""
        flat, highest = peak.flat.T, peak.deviance + 100 * slack(objective, peak.deviance)
        along = np.linalg.lstsq(flat.T @ objective.metric @ flat, flat.T @ objective.metric @ peak.coefficients)[0]
        near = peak.coefficients - flat @ along
        if max(objective.at(near + side * peak.direction).deviance for side in (-1, 0)) <= highest:
            return suspects
        if len(along) == 1:
            return suspects[:0]

        def least_deviance(index: int) -> float:
            return descend(objective, start, free=null_space_basis(self.to_own[[index]])).at.deviance

        still = [index for index in suspects if least_deviance(index) <= highest]
        # If each in turn can stay finite, some must still be infinite, and the direction that was found serves.
        return np.array(still if len(still) < len(suspects) else [], dtype=np.intp)


@contextmanager
def without_starts() -> Iterator[None]:
    """Turns off `least_squares_start` and `sloping_starts`, for one partition's share of a likelihood, which needs no
    start."""
    token = _WANTS_STARTS.set(False)
    try:
        yield
    finally:
        _WANTS_STARTS.reset(token)


def wants_starts() -> bool:
    return _WANTS_STARTS.get()


def least_squares_start(design: Design, values: Floats | float, weights: Floats | None = None) -> Floats:
    """Returns starting coefficients by least squares. A slight ridge allows for columns left undetermined by weights of
    0."""
    if not wants_starts():
        return np.zeros(design.size)
    weights = np.ones(design.rows) if weights is None else weights
    if _is_constant(design):
        return np.array([(weights * values).sum() / (weights.sum() or 1)])
    sums = design.project(np.asarray(weights * values), weights)
    assert sums.gram is not None
    return sums.gram.factorise(ridge=_START_RIDGE).solve(sums.score)


def sloping_starts(design: Design, level: float, slope: float) -> list[Floats]:
    """Returns predictors that rise, or fall, by `slope` for each s.d. of one column, as further starts for a small
    problem."""
    if not wants_starts():
        return []
    varying = [(column - column.mean()) / column.std() for column in design.dense().T if np.ptp(column) > 0]
    return [level + sign * slope * column for column in varying[:_MOST_TILTS] for sign in (1, -1)]
