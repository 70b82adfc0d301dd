"""The covariance of a fit that rests on the boundary of the valid means."""

from dataclasses import replace

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.design.information import Information, triangle_of, triangular_inverse
from glimpy.numeric.glm.solution import Solution, full_root
from glimpy.numeric.support.arrays import Floats, Ints

_KNOWN = 1e-300
"""The variance of a level that is held still. 0 would say that it had no units."""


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
