"""Steps and covariances for a fit that may lie on the boundary of the valid means, as a log-binomial one can.

Each row that may rest on the boundary is a linear constraint, so each Newton step is a quadratic programme.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Information, qr_triangle, triangular_inverse
from glimpy.numeric.glm.linear_programmes import generate_constraints
from glimpy.numeric.glm.problem import EDGE_SLACK, Problem
from glimpy.numeric.glm.solution import Solution, full_root
from glimpy.numeric.support.arrays import TINY, Floats, Ints
from glimpy.numeric.support.deferred import optimize

_FIRST_BATCH = 10
"""Few rows rest on the boundary, and the programme is dense, so constraints are added a few at a time."""
_INDEPENDENT = 1e-9
"""Constraints are independent if their singular values exceed this share of the largest."""
_PROJECTED_AWAY = 1e-12
"""An entry of a root that keeps only this share of its row's length is the rounding error of a projection."""


def nearest_step(information: Information, score: Floats, outward: Floats, room: Floats) -> Floats:
    """Newton's step, subject to outward @ step ≤ room."""
    free = information.whiten(score)
    if not len(room):
        return information.unwhiten(free)
    # In whitened coordinates this is least distance programming, solved by NNLS (Lawson and Hanson, 1974, chapter 23).
    normals = information.whiten(outward)
    lengths = np.maximum(np.linalg.norm(normals, axis=1), TINY)
    excess = (normals @ free - room) / lengths
    reach = max(float(excess.max()), TINY)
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
    """Newton's step, constrained so that no row crosses the boundary. A `solver` may add other constraints."""
    design = problem.design
    eta = problem.eta(coefficients)
    sides = gaps = design.filled(0.0)
    for end, may_rest in problem.edges:
        sides, gaps = np.where(may_rest, end.side, sides), np.where(may_rest, end.gap(eta), gaps)

    def solve(active: Ints) -> Floats:
        return solver(information, score, design.full_rows(active) * sides[active][:, None], gaps[active])

    def violation(step: Floats) -> Floats:
        return sides * design.predict(step) - gaps - EDGE_SLACK * problem.unit

    step = generate_constraints(solve, violation, _FIRST_BATCH)
    assert step is not None
    return step


def conditional_on_boundary(solution: Solution, basis: Basis, information: Information, rows: Ints) -> Solution:
    """The solution, with its covariance conditional on these rows of the basis's design staying on the boundary."""
    design = basis.design
    if design.groups is not None:
        # The first such row in a level fixes that level's effect, so the level's information passes to the columns.
        levels, first = np.unique(design.groups[rows], return_index=True)
        centres, variances, own = information.centres.copy(), information.variances.copy(), design.dense(rows[first])
        gained = (own - centres[levels]) @ information.root / np.sqrt(variances[levels])[:, None]
        root: Floats = information.root @ triangular_inverse(qr_triangle(np.vstack([np.eye(design.width), gained])))
        # A variance of exactly 0 would mean that the level had no units.
        centres[levels], variances[levels] = own, TINY
        information = information._replace(root=root, centres=centres, variances=variances)
    held = information.whiten(design.spanning_rows(rows))[:, : design.width]
    root = conditional_root(basis.original(full_root(information)), held)
    return replace(solution, edge_rows=rows, root=root, level_variances=information.variances)


def conditional_root(root: Floats, held: Floats) -> Floats:
    """The root of the covariance, conditional on the combinations `held` of the whitened parameters being fixed."""
    _, singular_values, directions = np.linalg.svd(held, full_matrices=False)
    fixed = directions[singular_values > _INDEPENDENT * singular_values.max(initial=0)]
    projected = root - (root @ fixed.T) @ fixed
    return np.where(np.abs(projected) > _PROJECTED_AWAY * np.linalg.norm(root, axis=1, keepdims=True), projected, 0)
