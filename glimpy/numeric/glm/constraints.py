"""Linear and quadratic programmes with a constraint for each row of the data.

Few of the constraints bind, so each programme is solved on a small set of rows, to which those that the
answer violates are added until there are none.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from glimpy.numeric.design.information import Information
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.problem import ON_EDGE, Problem
from glimpy.numeric.partitions.pieces import reduced, total
from glimpy.numeric.partitions.row_values import start_of
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import optimize, sparse

ROUNDS = 200
"""Only a guard against cycling: a round may double the set of rows, so a few dozen take in any data."""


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


def nearest_step(information: Information, score: Floats, outward: Floats, room: Floats) -> Floats:
    """Newton's step, kept from moving along any row of `outward` by more than its `room`."""
    free = information.whiten(score)
    if not len(room):
        return information.unwhiten(free)
    # The nearest point that meets the constraints, by non-negative least squares (Lawson and Hanson).
    normals = information.whiten(outward)
    lengths = np.maximum(np.linalg.norm(normals, axis=1), 1e-300)
    excess = (normals @ free - room) / lengths
    reach = max(float(excess.max()), 1e-300)
    system = np.vstack([-normals.T / lengths, excess / reach])
    target = np.eye(1, len(system), len(system) - 1)[0]
    multipliers = optimize.nnls(system, target, maxiter=30 * len(room) + 100)[0]
    residual = system @ multipliers - target
    step = information.unwhiten(free - reach * residual[:-1] / residual[-1])
    # The subtraction above loses digits, so the binding rows are put back on their edges.
    binding = multipliers > 0
    missed = room[binding] - outward[binding] @ step
    if not np.isfinite(missed).all():
        return step
    repair = np.linalg.lstsq(normals[binding] / lengths[binding, None], missed / lengths[binding])[0]
    return step + information.unwhiten(repair)


def constrained_step(
    problem: Problem,
    coefficients: Floats,
    information: Information,
    score: Floats,
    solver: Callable[[Information, Floats, Floats, Floats], Floats] = nearest_step,
) -> Floats:
    """Newton's step, kept from taking any row that may rest on an edge across it. A `solver` may add constraints."""
    design = problem.design
    eta = problem.eta(coefficients)
    sides = gaps = design.filled(0.0)
    for end, may_rest in problem.edges:
        sides, gaps = np.where(may_rest, end.side, sides), np.where(may_rest, end.side * (end.eta - eta), gaps)

    def solve(active: Ints) -> Floats:
        return solver(information, score, design.full_rows(active) * sides[active][:, None], gaps[active])

    def violation(step: Floats) -> Floats:
        return sides * design.predict(step) - gaps - 1e-3 * ON_EDGE * problem.unit

    step = generate(solve, violation, 10)
    assert step is not None
    return step
