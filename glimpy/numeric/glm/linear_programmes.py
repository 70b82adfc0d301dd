"""Linear programmes with a constraint for each row: for a valid starting point, and for a direction of recession.

Few constraints bind, so each programme is solved by constraint generation. It starts with no rows, and adds those that
its answer violates until there are none.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.problem import EDGE_SLACK, ON_EDGE, Problem
from glimpy.numeric.partitions.pieces import reduced, total
from glimpy.numeric.partitions.row_values import rowwise, start_of
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import optimize, sparse

_MOST_ROUNDS = 200
"""This only guards against cycling. A round may double the set of rows, so a few dozen take in any data."""
_FEW_LEVELS = 200
"""Up to this many absorbed levels are variables of a programme. With thousands it would take minutes."""
_FEASIBLE = 1e-9
"""A scaled constraint that is violated by less than this is taken to hold."""
_REAL_MOVE = 1e-7
"""A scaled move smaller than this is within the feasibility tolerance of the solver, HiGHS."""
_AMPLE_MARGIN = 0.3
"""A start that is this many `Problem.unit`s inside the valid means gains nothing by being further in."""


def _largest(rows: Ints, amounts: Floats, most: int) -> tuple[Ints, Floats]:
    """The rows with the largest amounts. Equal rows violate equally, so one is kept for each distinct amount."""
    first = np.unique(-amounts, return_index=True)[1][:most]
    return rows[first], amounts[first]


def _violators(violation: Floats, start: int, active: Ints, most: int) -> tuple[Ints, Floats]:
    violates = violation > 0
    violates[active[(active >= start) & (active < start + len(violates))] - start] = False
    rows = np.flatnonzero(violates)
    return _largest(rows + start, violation[rows], most)


def _worst_rows(violation: Floats, active: Ints, most: int) -> Ints:
    """The most violated rows that are not yet `active`."""

    def worse(one: tuple[Ints, Floats], other: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
        return _largest(np.append(one[0], other[0]), np.append(one[1], other[1]), most)

    return reduced(worse, _violators, violation, start_of(violation), active, most)[0]


def _sparse_rows(design: Design, rows: Ints) -> Any:
    pieces = [sparse.csr_array(block) for _, block in design.take(rows).dense_blocks()]
    matrix = sparse.vstack(pieces) if pieces else sparse.csr_array((0, design.width))
    if design.groups is not None:
        entries = np.ones(len(rows)), (np.arange(len(rows)), design.groups[rows].astype(np.intp))
        matrix = sparse.hstack([matrix, sparse.csr_array(entries, shape=(len(rows), design.levels))])
    return sparse.csr_array(matrix)


def _medians(design: Design) -> tuple[Floats, Floats]:
    """For each column, the median absolute non-zero value of its variate; and 1 if it has such a median, else 0."""
    medians = np.zeros(design.size)
    for part, at in zip(design.parts, design.columns):
        if part.variate is not None and part.variate.any():
            sizes = np.abs(part.variate)
            medians[at] = np.median(sizes[sizes > 0])
    return medians, np.sign(medians)


def _column_scales(design: Design) -> Floats:
    """The scales are medians, so that an outlier does not make other rows negligible. Partitions are averaged."""
    medians, counts = total(_medians, design)
    return np.divide(medians, counts, out=np.ones(design.size), where=counts > 0)


def _maximise(gain: Floats, matrix: Any, lower: Any, upper: Any, bounds: tuple[Any, Any] = (-1, 1)) -> Floats | None:
    """The x within `bounds` that maximises gain'x, subject to lower ≤ matrix @ x ≤ upper; None if there is none."""
    constraints = [optimize.LinearConstraint(matrix, lower, upper)] if matrix.shape[0] else []
    answer = optimize.milp(-gain, constraints=constraints, bounds=optimize.Bounds(*bounds)).x
    return None if answer is None else np.asarray(answer)


def _first_batch(variables: int) -> int:
    """A vertex has as many binding rows as variables, and a few hundred more cost little."""
    return 200 + 2 * variables


def generate_constraints(
    solve: Callable[[Ints], Floats | None], violation: Callable[[Floats], Floats], batch: int
) -> Floats | None:
    """`solve` answers the programme on some rows, and `violation` is above 0 in each row that an answer violates."""
    active: Ints = np.zeros(0, np.intp)
    answer = None
    for _ in range(_MOST_ROUNDS):
        answer = solve(active)
        if answer is None:
            break
        added = _worst_rows(violation(answer), active, max(batch, len(active)))
        if not len(added):
            break
        active = np.concatenate([active, added])
    return answer


def interior_point(problem: Problem) -> Floats | None:
    """Coefficients that keep every mean inside the valid ones by the largest margin; None if there are none."""
    every_row = [problem.design.filled(1.0) for _ in problem.edges]
    # Failing a margin for every row, the rows that may rest on the boundary go without.
    for needs in (every_row, [1.0 - edge.may_rest for edge in problem.edges]):
        point = _widest_margin(problem, needs)
        if point is not None and point[-1] > ON_EDGE * problem.unit:
            return point[:-1]
    return None


def _widest_margin(problem: Problem, needs: list[Floats]) -> Floats | None:
    """The coefficients, followed by the margin. For each edge, `needs` is 1 in the rows that must have that margin."""
    design, unit, columns = problem.design, problem.unit, _column_scales(problem.design)
    ends, unbounded = [edge.end for edge in problem.edges], np.full(design.size, np.inf)

    def solve(active: Ints) -> Floats | None:
        rows = _sparse_rows(design, active).multiply(1 / columns)
        blocks = [[end.side * rows, sparse.csr_array(need[active][:, None])] for end, need in zip(ends, needs)]
        room = np.concatenate([end.gap(problem.offsets[active]) for end in ends]) / unit
        gain, bounds = np.append(0 * columns, 1), (np.append(-unbounded, 0), np.append(unbounded, _AMPLE_MARGIN))
        answer = _maximise(gain, sparse.block_array(blocks), -np.inf, room, bounds)
        return None if answer is None else answer * unit / np.append(columns, 1)

    def violation(point: Floats) -> Floats:
        eta = problem.eta(point[:-1])
        worst: Floats = reduce(np.maximum, [need * point[-1] / 2 - end.gap(eta) for end, need in zip(ends, needs)])
        return worst - EDGE_SLACK * unit

    return generate_constraints(solve, violation, _first_batch(design.size))


def _row_scales(design: Design, columns: Floats) -> Floats:
    """The largest scaled entry in each row, or 1 if that is more."""
    rows = np.ones(design.rows)
    for part, at in zip(design.parts, design.columns):
        if part.variate is not None:
            rows = np.maximum(rows, np.abs(part.variate) / columns[at[0]])
    return rows


def can_move_all(moves: Floats, held: Floats) -> bool:
    """Whether some x makes every entry of `moves @ x` positive, while `held @ x` is not."""
    free = (-np.inf, np.inf)

    def solve(active: Ints) -> Floats | None:
        return _maximise(0 * held, np.vstack([-held, moves[active]]), np.append(0, np.ones(len(active))), np.inf, free)

    return generate_constraints(solve, lambda x: 0.5 - moves @ x, _first_batch(len(held))) is not None


def recession_direction(design: Design, signs: Floats) -> tuple[Floats, Bools] | None:
    """A direction of recession, with the rows that it moves (Konis, 2007). It maximises the total move of the rows,
    moving none against its sign, and none of sign 0 at all."""
    columns = _column_scales(design)
    sizes: Floats = rowwise(_row_scales, design, columns)
    search = _within_levels if design.levels > _FEW_LEVELS else _over_all_parameters
    direction = search(design, signs, columns, sizes)
    return None if direction is None else (direction, signs * design.predict(direction) / sizes > _REAL_MOVE)


def _over_all_parameters(design: Design, signs: Floats, columns: Floats, sizes: Floats) -> Floats | None:
    gain = design.project(signs / sizes).score / columns

    def solve(active: Ints) -> Floats | None:
        matrix = _sparse_rows(design, active).multiply(1 / sizes[active][:, None]).multiply(1 / columns)
        own = signs[active]
        lower, upper = np.where(own < 0, -np.inf, 0), np.where(own > 0, np.inf, 0)
        answer = _maximise(gain, matrix, lower, upper)
        return None if answer is None else answer / columns

    def violation(direction: Floats) -> Floats:
        move = design.predict(direction) / sizes
        return np.where(signs == 0, np.abs(move), -signs * move) - _FEASIBLE

    return generate_constraints(solve, violation, _first_batch(design.size))


def _within_levels(design: Design, signs: Floats, columns: Floats, sizes: Floats) -> Floats | None:
    """Leaves the levels' effects out of the programme. A level has an effect that suits all its rows if and only if
    each row that may not fall moves at least as far as each row that may not rise. So the constraints are on such
    pairs."""
    assert design.groups is not None
    groups, columns, sides = design.groups.astype(np.intp), columns[: design.width], (1, -1)
    members = [np.flatnonzero(signs * side >= 0) for side in sides]
    totals = [np.bincount(groups[rows], 1 / sizes[rows], design.levels) for rows in members]
    has_both, shares = (totals[0] > 0) & (totals[1] > 0), np.zeros(design.rows)
    for side, rows, own in zip(sides, members, totals):
        shares[rows] += side * has_both[groups[rows]] / sizes[rows] / own[groups[rows]]
    gain, pairs = design.project(shares).score[: design.width] / columns, np.zeros((0, design.width))

    def lowest(values: Floats, rows: Ints) -> tuple[Floats, Ints]:
        """The least value among these rows in each level, and a row that has it."""
        least, where = np.full(design.levels, np.inf), np.zeros(design.levels, np.intp)
        np.minimum.at(least, groups[rows], values[rows])
        found = rows[values[rows] == least[groups[rows]]]
        where[groups[found]] = found
        return least, where

    for _ in range(_MOST_ROUNDS):
        if (answer := _maximise(gain, pairs, 0, np.inf) if len(gain) else gain) is None:
            return None
        slopes = answer / columns
        move = design.predict(np.append(slopes, np.zeros(design.levels)))
        (low, rising), (high, falling) = lowest(move, members[0]), lowest(-move, members[1])
        scales = np.maximum(sizes[rising], sizes[falling])
        violation = -(low + high) / scales - _FEASIBLE
        worst = _worst_rows(violation, np.zeros(0, np.intp), max(_first_batch(design.width), len(pairs)))
        added = (design.dense(rising[worst]) - design.dense(falling[worst])) / scales[worst, None] / columns
        # A pair that is already there is violated only within the programme's own tolerance.
        if len(more := np.unique(np.vstack([pairs, added]), axis=0)) == len(pairs):
            break
        pairs = more
    one_sided = np.where(np.isfinite(low), 1 - low, np.where(np.isfinite(high), high - 1, 0))
    return np.append(slopes, np.where(has_both, (high - low) / 2, one_sided))
