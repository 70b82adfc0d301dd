"""Linear and quadratic programmes with a constraint for each row of the data.

Few of the constraints bind, so each programme is solved on a small set of rows, to which those that the
answer violates are added until there are none.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.problem import ON_EDGE, Problem
from glimpy.numeric.partitions.pieces import reduced, total
from glimpy.numeric.partitions.row_values import rowwise, start_of
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import optimize, sparse

ROUNDS = 200
"""Only a guard against cycling: a round may double the set of rows, so a few dozen take in any data."""
_FEW_LEVELS = 200
"""With thousands of absorbed levels among its variables, a programme takes minutes."""


def _largest(rows: Ints, amounts: Floats, most: int) -> tuple[Ints, Floats]:
    """One row for each distinct amount: equal rows violate equally."""
    first = np.unique(-amounts, return_index=True)[1][:most]
    return rows[first], amounts[first]


def _violators(violation: Floats, start: int, active: Ints, most: int) -> tuple[Ints, Floats]:
    violates = violation > 0
    violates[active[(active >= start) & (active < start + len(violates))] - start] = False
    rows = np.flatnonzero(violates)
    return _largest(rows + start, violation[rows], most)


def worst_rows(violation: Floats, active: Ints, most: int) -> Ints:
    """The rows most in violation that are not yet `active`."""

    def worse(one: tuple[Ints, Floats], other: tuple[Ints, Floats]) -> tuple[Ints, Floats]:
        return _largest(np.append(one[0], other[0]), np.append(one[1], other[1]), most)

    return reduced(worse, _violators, violation, start_of(violation), active, most)[0]


def sparse_rows(design: Design, rows: Ints) -> Any:
    pieces = [sparse.csr_array(block) for _, block in design.take(rows).dense_blocks()]
    matrix = sparse.vstack(pieces) if pieces else sparse.csr_array((0, design.width))
    if design.groups is not None:
        entries = np.ones(len(rows)), (np.arange(len(rows)), design.groups[rows].astype(np.intp))
        matrix = sparse.hstack([matrix, sparse.csr_array(entries, shape=(len(rows), design.levels))])
    return sparse.csr_array(matrix)


def _medians(design: Design) -> tuple[Floats, Floats]:
    """For each column, the median size of its variate where that is not 0; and 1 if it has such a median."""
    medians = np.zeros(design.size)
    for part, at in zip(design.parts, design.columns):
        if part.variate is not None and part.variate.any():
            sizes = np.abs(part.variate)
            medians[at] = np.median(sizes[sizes > 0])
    return medians, np.sign(medians)


def column_scales(design: Design) -> Floats:
    """So that one far-out point does not flatten the others. The medians of partitions are averaged."""
    medians, counts = total(_medians, design)
    return np.divide(medians, counts, out=np.ones(design.size), where=counts > 0)


def generate(solve: Callable[[Ints], Floats | None], violation: Callable[[Floats], Floats], size: int) -> Floats | None:
    active: Ints = np.zeros(0, np.intp)
    answer = None
    for _ in range(ROUNDS):
        answer = solve(active)
        if answer is None:
            break
        added = worst_rows(violation(answer), active, max(size, len(active)))
        if not len(added):
            break
        active = np.concatenate([active, added])
    return answer


def interior_point(problem: Problem) -> Floats | None:
    """Coefficients that keep every mean as far inside the valid ones as they can, up to the usual distance."""
    design, unit = problem.design, problem.unit
    columns = column_scales(design)
    for strict in (True, False):
        # Failing a margin for every row, the rows that may rest on an edge go without.
        needs = [design.filled(1.0) if strict else 1.0 - rests for _, rests in problem.edges]

        def solve(active: Ints, needs: list[Floats] = needs) -> Floats | None:
            matrix = sparse_rows(design, active).multiply(1 / columns)
            constraints = [
                optimize.LinearConstraint(
                    sparse.hstack([end.side * matrix, sparse.csr_array(need[active][:, None])]),
                    -np.inf,
                    end.side * (end.eta - problem.offsets[active]) / unit,
                )
                for (end, _), need in zip(problem.edges, needs)
                if len(active)
            ]
            bounds = optimize.Bounds(
                np.append(np.full(design.size, -np.inf), 0), np.append(np.full(design.size, np.inf), 0.3)
            )
            answer = optimize.milp(-np.eye(1, design.size + 1, design.size)[0], constraints=constraints, bounds=bounds)
            return None if answer.x is None else np.asarray(answer.x) * unit / np.append(columns, 1)

        def violation(point: Floats, needs: list[Floats] = needs) -> Floats:
            eta = problem.eta(point[:-1])
            amounts = [
                end.side * (eta - end.eta) + need * point[-1] / 2 for (end, _), need in zip(problem.edges, needs)
            ]
            worst: Floats = reduce(np.maximum, amounts)
            return worst - 1e-12 * unit

        point = generate(solve, violation, 200 + 2 * design.size)
        if point is not None and point[-1] > ON_EDGE * unit:
            return point[:-1]
    return None


def _row_scales(design: Design, columns: Floats) -> Floats:
    rows = np.ones(design.rows)
    for part, at in zip(design.parts, design.columns):
        if part.variate is not None:
            rows = np.maximum(rows, np.abs(part.variate) / columns[at[0]])
    return rows


def can_move_all(moves: Floats, held: Floats) -> bool:
    """Whether some x has each of `moves @ x` above 0, and `held @ x` not."""

    def solve(active: Ints) -> Floats | None:
        rows = [optimize.LinearConstraint(moves[active], 1, np.inf)] if len(active) else []
        constraints = [optimize.LinearConstraint(held[None], -np.inf, 0), *rows]
        found = optimize.milp(np.zeros(len(held)), constraints=constraints, bounds=optimize.Bounds())
        return np.asarray(found.x) if found.success else None

    return generate(solve, lambda x: 0.5 - moves @ x, 200 + 2 * len(held)) is not None


def recession(design: Design, signs: Floats) -> tuple[Floats, Bools] | None:
    """A direction that moves no row against its sign, none of sign 0 at all, and the others as far as it can; with
    the rows that it does move."""
    columns = column_scales(design)
    sizes: Floats = rowwise(_row_scales, design, columns)
    search = _within_levels if design.levels > _FEW_LEVELS else _over_all_parameters
    direction = search(design, signs, columns, sizes)
    return None if direction is None else (direction, signs * design.predict(direction) / sizes > 1e-7)


def _over_all_parameters(design: Design, signs: Floats, columns: Floats, sizes: Floats) -> Floats | None:
    gain = design.project(signs / sizes).score / columns

    def solve(active: Ints) -> Floats | None:
        matrix = sparse_rows(design, active).multiply(1 / sizes[active][:, None]).multiply(1 / columns)
        own = signs[active]
        lower, upper = np.where(own < 0, -np.inf, 0), np.where(own > 0, np.inf, 0)
        constraints = [optimize.LinearConstraint(matrix, lower, upper)] if len(active) else []
        answer = optimize.milp(-gain, constraints=constraints, bounds=optimize.Bounds(-1, 1))
        return None if answer.x is None else np.asarray(answer.x) / columns

    def violation(direction: Floats) -> Floats:
        move = design.predict(direction) / sizes
        return np.where(signs == 0, np.abs(move), -signs * move) - 1e-9

    return generate(solve, violation, 200 + 2 * design.size)


def _within_levels(design: Design, signs: Floats, columns: Floats, sizes: Floats) -> Floats | None:
    """The levels' effects are left out of the programme. A level has one that suits its rows just when each row that
    may not fall moves at least as far as each that may not rise, so the constraints are on such pairs."""
    assert design.groups is not None
    groups, columns, sides = design.groups.astype(np.intp), columns[: design.width], (1, -1)
    members = [np.flatnonzero(signs * side >= 0) for side in sides]
    totals = [np.bincount(groups[rows], 1 / sizes[rows], design.levels) for rows in members]
    has_both, shares = (totals[0] > 0) & (totals[1] > 0), np.zeros(design.rows)
    for side, rows, own in zip(sides, members, totals):
        shares[rows] += side * has_both[groups[rows]] / sizes[rows] / own[groups[rows]]
    gain, pairs = design.project(shares).score[: design.width] / columns, np.zeros((0, design.width))

    def lowest(values: Floats, rows: Ints) -> tuple[Floats, Ints]:
        """Among these rows of each level, and a row that has it."""
        least, where = np.full(design.levels, np.inf), np.zeros(design.levels, np.intp)
        np.minimum.at(least, groups[rows], values[rows])
        found = rows[values[rows] == least[groups[rows]]]
        where[groups[found]] = found
        return least, where

    for _ in range(ROUNDS):
        constraints = [optimize.LinearConstraint(pairs, 0, np.inf)] if len(pairs) else []
        answer = optimize.milp(-gain, constraints=constraints, bounds=optimize.Bounds(-1, 1)).x if len(gain) else gain
        if answer is None:
            return None
        slopes = np.asarray(answer) / columns
        move = design.predict(np.append(slopes, np.zeros(design.levels)))
        (low, rising), (high, falling) = lowest(move, members[0]), lowest(-move, members[1])
        scales = np.maximum(sizes[rising], sizes[falling])
        violation = -(low + high) / scales - 1e-9
        worst = worst_rows(violation, np.zeros(0, np.intp), max(200 + 2 * design.width, len(pairs)))
        added = (design.dense(rising[worst]) - design.dense(falling[worst])) / scales[worst, None] / columns
        # A pair that is already there is violated only within the programme's own tolerance.
        if len(more := np.unique(np.vstack([pairs, added]), axis=0)) == len(pairs):
            break
        pairs = more
    one_sided = np.where(np.isfinite(low), 1 - low, np.where(np.isfinite(high), high - 1, 0))
    return np.append(slopes, np.where(has_both, (high - low) / 2, one_sided))
