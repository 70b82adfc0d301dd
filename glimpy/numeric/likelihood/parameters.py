"""Between a model's own coefficients, some of which may be aliased, and the independent ones of a descent."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.partitioned import side_by_side
from glimpy.numeric.design.sparing import examine_sparing
from glimpy.numeric.glm.solution import Limit, Solution
from glimpy.numeric.likelihood.newton import descend, leaving_still
from glimpy.numeric.likelihood.objective import Objective
from glimpy.numeric.likelihood.peaks import Peak, slack
from glimpy.numeric.partitions.row_values import RowValues
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_MOST_SIGN_WORK = 100_000
"""Units times refits, in finding which estimates must be infinite: about a second's work."""

_MOST_TILTS = 3
"""Each costs two more descents."""
_MOST_ROWS_KEPT = 1000
"""Of the partitioned rows that go to a limit."""
_WANTS_STARTS = ContextVar("wants_starts", default=True)


class Columns(NamedTuple):
    """A well-conditioned `design` that spans another. `combinations` has a column for each of its own, and
    `null_space` a row for each aliased one, both in terms of the lead's columns and then the other's."""

    design: Design
    combinations: Floats
    aliased: Bools
    null_space: Floats
    spreads: Floats

    def for_rows_of(self, design: Design, lead: Design | None) -> "Columns":
        """The same combinations of the columns, for other rows. Those that are kept as they are come first."""
        whole = side_by_side(lead, design) if lead else design
        is_kept = (np.count_nonzero(self.combinations, axis=0) == 1) & (self.combinations.sum(axis=0) == 1)
        residuals = [whole.predict(combination) for combination in self.combinations.T[~is_kept]]
        return self._replace(
            design=whole.keeping(self.combinations[:, is_kept] @ np.ones(is_kept.sum()) > 0, residuals)
        )


def independent(
    design: Design, lead: Design | None = None, only_drop: bool = False, is_penalised: Bools | None = None
) -> Columns:
    """Its columns are aliased in their order, after those of `lead` and any absorbed levels, which it leaves out.

    With `only_drop`, a column that is nearly aliased is not replaced by its residual. One that `is_penalised` is
    always kept as it is.
    """
    first = lead.width if lead else 0
    whole = side_by_side(lead, design) if lead else design
    spared = np.zeros(design.width, bool) if is_penalised is None else is_penalised
    basis = examine_sparing(whole, np.pad(spared, (first, whole.levels)))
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
    """`to_own` turns working coefficients into the model's own."""

    def __init__(self, size: int):
        self.to_own: Floats = np.zeros((size, 0))
        self.null_space: Floats = np.zeros((0, size))
        self.aliased, self.spreads = np.zeros(size, bool), np.ones(size)

    def add(self, columns: Columns, places: Ints, taken_from: Sequence[Ints] = ()) -> slice:
        """Where these columns stand among the working ones. `places` are their own, and whatever they hold of the
        lead's columns is taken from the coefficients at each of `taken_from`."""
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
        """Along the first axis."""
        return np.linalg.solve(self.to_own[~self.aliased], own[~self.aliased])

    def solution(self, objective: Objective, peak: Peak, start: Floats, units: int) -> Solution:
        """The objective may have further coefficients, which are left out. It has not converged if those run off."""
        own = self.to_own.shape[1]
        if objective.size > own:
            runs_off = np.abs(peak.direction[own:]).max() > 1e-3 * np.abs(peak.direction).max()
            wider = copy(self)
            wider.to_own = np.pad(self.to_own, ((0, 0), (0, objective.size - own)))
            flat = peak.flat[np.abs(peak.flat[:, :own]).max(axis=1, initial=0) > 0]
            peak = peak._replace(converged=peak.converged and not runs_off, flat=flat)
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
        return np.where(shares > 1e-6 * shares.max(), direction, 0)

    def _limit(self, objective: Objective, peak: Peak, start: Floats, df: int) -> Limit:
        flat = np.array([self._without_noise(self.to_own @ row) for row in peak.flat])
        direction, moves = self._without_noise(self.to_own @ peak.direction), objective.moves(peak.direction)
        unidentified = np.asarray(flat.any(axis=0))
        signs = np.sign(direction) * unidentified
        if np.count_nonzero(signs) * (objective.rows + 2000) <= _MOST_SIGN_WORK or len(flat) == 1:
            with np.errstate(all="ignore"):
                signs[self._need_not_move(objective, peak, start, np.flatnonzero(signs))] = 0
        rows = np.flatnonzero(moves > 1e-5 * moves.max()) if signs.any() else np.zeros(0, np.intp)
        if isinstance(rows, RowValues):
            return Limit(rows.first(_MOST_ROWS_KEPT), direction, flat, unidentified, signs, df, len(rows))
        return Limit(rows, direction, flat, unidentified, signs, df)

    def _drawn_back(self, objective: Objective, peak: Peak, limit: Limit) -> tuple[Peak, Limit]:
        """From along the level directions that move no infinite estimate. Far out on one of those, a prediction that
        the data do not determine would seem to have settled at 0 or at infinity."""
        infinite = (limit.null_space * self.spreads)[:, limit.signs != 0]
        sizes, mixtures = np.linalg.eigh(infinite @ infinite.T)
        level = peak.flat.T @ mixtures[:, sizes <= 1e-12 * sizes.max()]
        if not level.size:
            return peak, limit
        shares = np.linalg.lstsq(level.T @ objective.metric @ level, level.T @ objective.metric)[0]
        near, direction = (point - level @ (shares @ point) for point in (peak.coefficients, peak.direction))
        with np.errstate(all="ignore"):
            if not objective.at(near).deviance <= peak.deviance + slack(objective, peak.deviance):
                return peak, limit
        direction = self._without_noise(self.to_own @ direction) * limit.signs.any()
        return peak._replace(coefficients=near), replace(limit, direction=direction)

    def _need_not_move(self, objective: Objective, peak: Peak, start: Floats, suspects: Ints) -> Ints:
        """Those that can stay still while the others take the likelihood to its top."""
        flat, top = peak.flat.T, peak.deviance + 100 * slack(objective, peak.deviance)
        along = np.linalg.lstsq(flat.T @ objective.metric @ flat, flat.T @ objective.metric @ peak.coefficients)[0]
        near = peak.coefficients - flat @ along
        if max(objective.at(near + side * peak.direction).deviance for side in (-1, 0)) <= top:
            return suspects
        if len(along) == 1:
            return suspects[:0]

        def least_deviance(index: int) -> float:
            return descend(objective, start, free=leaving_still(self.to_own[[index]])).at.deviance

        still = [index for index in suspects if least_deviance(index) <= top]
        # If any one of them can stay still, some must still run off, and the way that they did is as good as any.
        return np.array(still if len(still) < len(suspects) else [], dtype=np.intp)


@contextmanager
def without_starts() -> Iterator[None]:
    """For a likelihood that is only one term of a sum, and so needs no start: `regressed` and `tilted` do no work."""
    token = _WANTS_STARTS.set(False)
    try:
        yield
    finally:
        _WANTS_STARTS.reset(token)


def regressed(design: Design, values: Floats | float, weights: Floats | None = None) -> Floats:
    """Coefficients by least squares, for a start. A slight ridge lets `weights` of 0 leave columns undetermined."""
    if not _WANTS_STARTS.get():
        return np.zeros(design.size)
    weights = np.ones(design.rows) if weights is None else weights
    sums = design.project(np.asarray(weights * values), weights)
    assert sums.gram is not None
    return sums.gram.factorise(ridge=1e-11).solve(sums.score)


def tilted(design: Design, level: float, slope: float) -> list[Floats]:
    """For more starts of a small problem: predictors that rise, or fall, by `slope` for each s.d. of one column."""
    if not _WANTS_STARTS.get():
        return []
    varying = [(column - column.mean()) / column.std() for column in design.dense().T if np.ptp(column) > 0]
    return [level + sign * slope * column for column in varying[:_MOST_TILTS] for sign in (1, -1)]
