"""How the levels are connected: the rank of their indicators, and the effects that the data leave free."""

from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.eliminated_factors.crossed import Crossed
from glimpy.numeric.eliminated_factors.equations import Equations, Unsolved
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse

_SPARE = 3
"""Random effects beyond the number expected, which show that no more are free."""
_MOST_PROBED = 2e7
"""Rows times the random effects that are tried: about a second's work."""
_MOST_PROBES = 400


class Rank(NamedTuple):
    """If it is not exact, it is an upper bound."""

    value: int
    is_exact: bool


def graph_of(forwards: Any, backwards: Any = None) -> Any:
    """On the levels of two factors, from tables of the links from the first to the second, and of those back."""
    first, second = forwards.shape
    back = sparse.csr_array((second, first)) if backwards is None else backwards.T.tocsr()
    starts = np.concatenate([forwards.indptr, back.indptr[1:] + forwards.nnz])
    ends = np.concatenate([forwards.indices + first, back.indices])
    return sparse.csr_array((np.ones(len(ends)), ends, starts), (first + second,) * 2)


def components(graph: Any, strong: bool = False) -> tuple[int, Ints]:
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(graph, connection="strong" if strong else "weak")
    return int(count), np.asarray(labels, np.intp)


def free_effects(design: Crossed, count: int, equations: Equations | None = None) -> Floats:
    """Columns of random effects of the levels that add up to 0 in every row. Their entries are of the order of 1."""
    equations = equations or Equations(design, np.ones(design.rows))
    effects = np.random.default_rng(0).standard_normal((design.levels, count))
    sizes = equations.diagonal @ effects**2
    effects -= equations.solve(equations.times(effects), sizes)
    if equations.fell_short:
        raise Unsolved
    return effects


def rank_of_levels(design: Crossed) -> Rank:
    """Two factors lose one level for each of their connected sets, and that is all. A further factor loses at least
    as many as it has sets with any earlier one. What else it loses is counted, where that costs little."""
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
    further = _free_beyond_two(design, lost - int(sets[0, 1]))
    return Rank(occupied - lost, False) if further is None else Rank(occupied - int(sets[0, 1]) - further, True)


def _free_beyond_two(design: Crossed, at_least: int) -> int | None:
    """The number of ways in which the effects of the third and later factors are free, if it can be found."""
    places = design.spans[2].start + np.flatnonzero(design.level_counts[design.spans[2].start :])
    if at_least == len(places):
        return at_least
    count, equations = at_least + _SPARE, Equations(design, np.ones(design.rows))
    while count <= max(min(_MOST_PROBED / max(design.rows, design.levels), _MOST_PROBES), 4 * _SPARE):
        try:
            sizes = np.linalg.svd(free_effects(design, count, equations)[places], compute_uv=False)
        except Unsolved:
            break
        found = int(np.sum(sizes > 1e-4))
        if found < at_least or found != np.sum(sizes > 1e-7):
            break
        if found < count:
            return found
        count *= 2
    return None
