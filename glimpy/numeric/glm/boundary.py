"""The covariance of a fit that rests on the boundary of the valid means."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Information, triangle_of, triangular_inverse
from glimpy.numeric.glm.linear_programmes import generate
from glimpy.numeric.glm.problem import ON_EDGE, Problem
from glimpy.numeric.glm.solution import Solution, full_root
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import optimize

_KNOWN = 1e-300
"""The variance of a level that is held still. 0 would say that it had no units."""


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


def on_edges(solution: Solution, basis: Basis, information: Information, rows: Ints) -> Solution:
    """With the covariance given that these rows of the basis's design stay where they are."""
    design = basis.design
    if design.groups is not None:
        # An absorbed level now follows from the first such row in it, and what it knew goes to the ordinary columns.
        levels, first = np.unique(design.groups[rows], return_index=True)
        centres, variances, own = information.centres.copy(), information.variances.copy(), design.dense(rows[first])
        gained = (own - centres[levels]) @ information.root / np.sqrt(variances[levels])[:, None]
        root: Floats = information.root @ triangular_inverse(triangle_of(np.vstack([np.eye(design.width), gained])))
        centres[levels], variances[levels] = own, _KNOWN
        information = information._replace(root=root, centres=centres, variances=variances)
    held = information.whiten(design.spanning_rows(rows))[:, : design.width]
    root = held_still(basis.original(full_root(information)), held)
    return replace(solution, edge_rows=rows, root=root, level_variances=information.variances)


def held_still(root: Floats, held: Floats) -> Floats:
    """The covariance given that some combinations of the whitened parameters cannot vary."""
    _, sizes, directions = np.linalg.svd(held, full_matrices=False)
    fixed = directions[sizes > 1e-9 * sizes.max(initial=0)]
    projected = root - (root @ fixed.T) @ fixed
    return np.where(np.abs(projected) > 1e-12 * np.linalg.norm(root, axis=1, keepdims=True), projected, 0)
