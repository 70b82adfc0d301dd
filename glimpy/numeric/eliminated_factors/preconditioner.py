"""A sparse factorisation of the levels' Schur complement, which equations on the same rows hand on to each other."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from glimpy.numeric.design.information import NotPositive
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse

_MOST_WORK = 3e11
"""Multiplications in a factorisation: a few minutes."""


def _factorised(matrix: Any, ordering: Any) -> Any:
    from scipy.sparse.linalg import splu

    try:
        return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise NotPositive from None


def _thin_rows(matrix: Any) -> Ints:
    """All but those, like a year's, that meet so many others that they must come last."""
    degrees = np.diff(matrix.indptr)
    return np.flatnonzero(degrees <= 10 * math.sqrt(len(degrees)))


def _envelope_work(matrix: Any) -> float:
    """Of a factorisation within the narrowest band that can be found. The order of minimum degree, which is the one
    used, seldom does worse."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    thin = _thin_rows(matrix)
    border, inner = matrix.shape[0] - len(thin), matrix[thin][:, thin]
    if not len(thin):
        return float(border**3 / 3)
    places = np.argsort(reverse_cuthill_mckee(inner, symmetric_mode=True))
    widths = places - np.minimum.reduceat(places[inner.indices], inner.indptr[:-1])
    return float(np.sum((widths + border) ** 2.0) + border**3 / 3)


def _minimum_degree(matrix: Any) -> Ints:
    """SuperLU gives its order only with a factorisation, and is slow to find one among full rows."""
    thin = _thin_rows(matrix)
    if len(thin):
        thin = thin[
            np.argsort(_factorised(matrix[thin][:, thin] + sparse.eye_array(len(thin)), "MMD_AT_PLUS_A").perm_c)
        ]
    return np.concatenate([thin, np.setdiff1d(np.arange(matrix.shape[0]), thin)])


class Preconditioner:
    """It has no `factor` until it is first renewed."""

    def __init__(self) -> None:
        self.factor: Any = None
        self._order: Ints | None = None
        self._work: float | None = None

    def price(self, matrix: Callable[[], Any]) -> float:
        """Of renewing it, in multiplications."""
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
