"""The connected sets of the levels, which give the rank of their indicators D and so the degrees of freedom.

Two factors lose one level for each connected set (Abowd, Creecy and Kramarz, 2002). For more factors there is no such
rule, so the null space of D is probed with random vectors.
"""

from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.eliminated_factors.crossed import CrossedDesign
from glimpy.numeric.eliminated_factors.equations import Equations, Unsolved
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse

_SPARE = 3
"""This many probes beyond the expected dimension of the null space show that it is no larger."""
_MOST_PROBED = 2e7
"""The most rows times probes, which is about a second's work."""
_MOST_PROBES = 400
"""The probes end in a dense SVD, whose cost grows as the square of their number."""
_NULL_VECTOR = 1e-4
"""Probes have entries of the order of 1, so a singular value above this shows a real null vector."""
_SOLVING_ERROR = 1e-7
"""One below this is the error of the iterative solution. If any lies between the two, the rank is left in doubt."""


class Rank(NamedTuple):
    """If `value` is not exact, it is an upper bound."""

    value: int
    is_exact: bool


def graph_of(forwards: Any, backwards: Any = None) -> Any:
    """The bipartite graph on the levels of two factors, from tables of its arcs in each direction."""
    first, second = forwards.shape
    back = sparse.csr_array((second, first)) if backwards is None else backwards.T.tocsr()
    starts = np.concatenate([forwards.indptr, back.indptr[1:] + forwards.nnz])
    ends = np.concatenate([forwards.indices + first, back.indices])
    return sparse.csr_array((np.ones(len(ends)), ends, starts), (first + second,) * 2)


def components(graph: Any, strong: bool = False) -> tuple[int, Ints]:
    """The number of connected components, and the component of each node."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(graph, connection="strong" if strong else "weak")
    return int(count), np.asarray(labels, np.intp)


def random_null_vectors(design: CrossedDesign, count: int, equations: Equations | None = None) -> Floats:
    """Random vectors in the null space of D, as columns. Their entries are of the order of 1."""
    equations = equations or Equations(design, np.ones(design.rows))
    effects = np.random.default_rng(0).standard_normal((design.levels, count))
    sums_of_squares = equations.diagonal @ effects**2
    effects -= equations.solve(equations.times(effects), sums_of_squares)
    if equations.fell_short:
        raise Unsolved
    return effects


def rank_of_levels(design: CrossedDesign) -> Rank:
    """The rank of D. Each further factor loses at least as many levels as it has connected sets with any earlier one,
    so a maximum spanning tree of the factors gives an upper bound. The exact rank is found if that costs little."""
    levels, sets = [factor.cells.number for factor in design.factors], np.zeros((len(design.factors),) * 2, int)
    empty = [int(np.sum(design.level_counts[span] == 0)) for span in design.spans]
    for i, j in design.pairs:
        if (i, j) not in design.sets:
            design.sets[i, j] = components(graph_of(design.table(i, j).links()))[0]
        sets[i, j] = sets[j, i] = design.sets[i, j] - empty[i] - empty[j]
    occupied, lost, joined = sum(levels) - sum(empty), 0, [0]
    while others := [j for j in range(len(levels)) if j not in joined]:
        most, factor = max((int(sets[joined, j].max()), j) for j in others)
        lost, joined = lost + most, [*joined, factor]
    if len(levels) == 2 or not design.rows:
        return Rank(occupied - lost, True)
    further = _nullity_beyond_two(design, lost - int(sets[0, 1]))
    return Rank(occupied - lost, False) if further is None else Rank(occupied - int(sets[0, 1]) - further, True)


def _nullity_beyond_two(design: CrossedDesign, at_least: int) -> int | None:
    """The dimension that the third and later factors add to the null space of D, or None if it cannot be found."""
    places = design.spans[2].start + np.flatnonzero(design.level_counts[design.spans[2].start :])
    if at_least == len(places):
        return at_least
    count, equations = at_least + _SPARE, Equations(design, np.ones(design.rows))
    while count <= max(min(_MOST_PROBED / max(design.rows, design.levels), _MOST_PROBES), 4 * _SPARE):
        try:
            singular_values = np.linalg.svd(random_null_vectors(design, count, equations)[places], compute_uv=False)
        except Unsolved:
            break
        found = int(np.sum(singular_values > _NULL_VECTOR))
        if found < at_least or found != np.sum(singular_values > _SOLVING_ERROR):
            break
        if found < count:
            return found
        count *= 2
    return None
