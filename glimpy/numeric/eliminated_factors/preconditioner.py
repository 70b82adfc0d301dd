"""A sparse factorisation of the levels' Schur complement. It preconditions later equations on the same rows too."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse

_MOST_WORK = 3e11
"""The most multiplications in a factorisation, which take a few minutes."""


def _factorised(matrix: Any, ordering: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise NotPositive from None


def _sparse_rows(matrix: Any) -> Ints:
    """All but the dense rows, such as a year's, which must be ordered last. The threshold of 10√n is that of AMD."""
    degrees = np.diff(matrix.indptr)
    return np.flatnonzero(degrees <= 10 * math.sqrt(len(degrees)))


def _envelope_work(matrix: Any) -> float:
    """The cost of a factorisation in reverse Cuthill-McKee order. Minimum degree, which is used, seldom does worse."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    inside = _sparse_rows(matrix)
    border, inner = matrix.shape[0] - len(inside), matrix[inside][:, inside]
    if not len(inside):
        return float(border**3 / 3)
    places = np.argsort(reverse_cuthill_mckee(inner, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[inner.indices], inner.indptr[:-1])
    return float(np.sum((widths + border) ** 2.0) + border**3 / 3)


def _minimum_degree(matrix: Any) -> Ints:
    """A fill-reducing order. SuperLU gives one only with a factorisation, and is slow to find it among dense rows."""
    inside = _sparse_rows(matrix)
    if len(inside):
        inside = inside[
            np.argsort(_factorised(matrix[inside][:, inside] + sparse.eye_array(len(inside)), "MMD_AT_PLUS_A").perm_c)
        ]
    return np.concatenate([inside, np.setdiff1d(np.arange(matrix.shape[0]), inside)])


class Preconditioner:
    """It has no `factor` until `renew` is first called."""

    def __init__(self) -> None:
        self.factor: Any = None
        self._order: Ints | None = None
        self._work: float | None = None

    def cost(self, matrix: Callable[[], Any]) -> float:
        """The multiplications that renewing it would take, or infinity if they are too many."""
        if self._work is None:
            self._work = _envelope_work(matrix())
        return self._work if self._work <= _MOST_WORK else math.inf

    def renew(self, matrix: Any) -> None:
        order = _minimum_degree(matrix) if self._order is None else self._order
        factor = _factorised(matrix[order][:, order], "NATURAL")
        if (upper := factor.U).diagonal().min() <= 0:
            raise NotPositive
        self.factor, self._order, self._work = factor, order, float(np.sum(np.diff(upper.tocsr().indptr) ** 2.0))

    def solve(self, values: Floats) -> Floats:
        solved = np.empty_like(values)
        solved[self._order] = self.factor.solve(values[self._order])
        return solved
