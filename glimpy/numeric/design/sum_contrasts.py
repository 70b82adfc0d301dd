"""Sum contrasts over those levels of some factors that occur."""

from functools import lru_cache, reduce

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats


def _from_the_first(is_seen: Bools) -> Floats:
    """The columns sum to 0 over the levels seen, and their coefficients are differences from the first of those.

    The choice of columns matters only to Satterthwaite's d.f. for several contrasts. This one is lmerTest's.
    """
    seen, matrix = np.flatnonzero(is_seen), np.zeros((len(is_seen), int(is_seen.sum()) - 1))
    matrix[seen] = np.eye(len(seen))[:, 1:] - 1 / len(seen)
    return matrix


@lru_cache(maxsize=8)
def sum_contrasts(counts: tuple[int, ...], are_nesting: tuple[bool, ...], occupied: tuple[int, ...]) -> Floats:
    """Returns the coding matrix of a term, with a row for each cell and the last factor changing fastest.

    Each combination of the nesting factors has columns of its own. They are the products of the other factors'
    contrasts, among the levels that occur with that combination.
    """
    levels = np.array(np.unravel_index(np.array(occupied), counts))
    nesting, blocks = levels[np.flatnonzero(are_nesting)], []
    for combination in np.unique(nesting, axis=1).T if len(nesting) else np.zeros((1, 0)):
        own = levels[:, (nesting == combination[:, None]).all(axis=0)]
        seen = [np.isin(np.arange(count), codes) for count, codes in zip(counts, own)]
        codings = [
            1.0 * one[:, None] if is_nesting else _from_the_first(one) for one, is_nesting in zip(seen, are_nesting)
        ]
        blocks.append(reduce(np.kron, codings))
    return np.hstack(blocks)
