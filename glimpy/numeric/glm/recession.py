"""Linear programmes for the directions along which estimates can go for ever."""

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.constraints import ROUNDS, column_scales, generate, sparse_rows, worst_rows
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import optimize

_FEW_LEVELS = 200
"""With thousands of absorbed levels among its variables, a programme takes minutes."""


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
