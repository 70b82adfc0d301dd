"""Normal random effects: which rows share them, and how their covariance is written.

A level's effects are b = Λu, where u is standard Normal and Λ is lower triangular. Any entries of Λ then give a valid
covariance, and a variance of zero is an ordinary point. The design for u is T = ZΛ.
"""

from collections.abc import Sequence
from copy import copy
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.information import triangle_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Bools, Floats, Ints


def sums_by(places: Ints, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), dtype=float)


class Grouping(NamedTuple):
    """A factor with some effects for each level. `columns` has a row for each: ones for an intercept, or a variate.

    Those with the same number in `correlated` share a covariance matrix, and those with 0 are independent.
    """

    codes: Ints
    levels: int
    columns: Floats
    correlated: Ints

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def free(self) -> Bools:
        """The entries of Λ that are parameters."""
        is_shared = (self.correlated[:, None] == self.correlated) & (self.correlated > 0)
        return np.asarray(np.tril(is_shared) | np.diag(self.columns.any(axis=1)))

    def standardiser(self, weights: Floats) -> Floats:
        """M, such that M @ columns has mean squares of 1, and no correlation between the correlated ones.

        That changes no model, and it frees the search from the units and the origin of a variate.
        """
        squares = (self.columns * weights) @ self.columns.T / weights.sum()
        sizes = np.sqrt(np.where(np.diag(squares) > 0, np.diag(squares), 1))
        cosines = np.where(self.free | self.free.T, squares, 0) / np.outer(sizes, sizes)
        np.fill_diagonal(cosines, 1 + 1e-13)
        return np.asarray(np.tril(np.linalg.inv(np.linalg.cholesky(cosines))) / sizes)


class Effects:
    """All the groupings, standardised. Each column of each is a *slot*, in which a row has one effect.

    A vector of effects goes by grouping, then by column, then by level. `places` say which a row has in each slot.
    """

    def __init__(self, groupings: Sequence[Grouping], weights: Floats, units: Sequence[Floats] = ()):
        """`units` give, for each column, the size that an entry of 1 in Λ should stand for, if that is not 1."""
        self.groupings = groupings
        self.standardisers = [grouping.standardiser(weights) for grouping in groupings]
        for matrix, own in zip(self.standardisers, units):
            matrix *= own[:, None]
        self.columns = np.vstack([matrix @ g.columns for matrix, g in zip(self.standardisers, groupings)])
        self.slots = _spans([g.width for g in groupings])
        self.spans = _spans([g.width * g.levels for g in groupings])
        self.size = self.spans[-1].stop
        self.places = np.array(
            [
                span.start + column * g.levels + g.codes.astype(np.intp)
                for g, span in zip(groupings, self.spans)
                for column in range(g.width)
            ]
        )
        self.free = [grouping.free for grouping in groupings]
        self.entries = [
            (index, row, column) for index, free in enumerate(self.free) for row, column in np.argwhere(free).tolist()
        ]

    def of_rows(self, rows: slice | Ints) -> "Effects":
        other = copy(self)
        other.columns, other.places = self.columns[:, rows], self.places[:, rows]
        return other

    def factors(self, entries: Floats, least: float) -> list[Floats]:
        """Each grouping's Λ. Its diagonal is kept `least` from 0, so that it has an inverse."""
        factors: list[Floats] = [np.eye(grouping.width) for grouping in self.groupings]
        for (index, row, column), value in zip(self.entries, entries.tolist()):
            too_near = row == column and abs(value) < least
            factors[index][row, column] = np.copysign(least, value) if too_near else value
        return factors

    def packed(self, matrices: Sequence[Floats]) -> Floats:
        """The free entries of a matrix for each grouping."""
        return np.array([matrices[index][row, column] for index, row, column in self.entries])

    def covariances(self, factors: Sequence[Floats]) -> list[Floats]:
        """Of each grouping's effects, for its columns as they were given."""
        return [root @ root.T for root in self.roots(factors)]

    def roots(self, factors: Sequence[Floats]) -> list[Floats]:
        """R = M'Λ, which turns each grouping's standardised effects into those of its columns as they were given."""
        return [matrix.T @ factor for matrix, factor in zip(self.standardisers, factors)]

    def log_variance_slopes(self, factors: Sequence[Floats]) -> list[Floats]:
        """For each grouping, of each column's log variance in all the free entries. That of log var(b_j) in Λ_rc is
        2 M_rj R_jc / var(b_j)."""
        roots = self.roots(factors)
        slopes: list[Floats] = [np.zeros((len(root), len(self.entries))) for root in roots]
        for place, (index, row, column) in enumerate(self.entries):
            root = roots[index]
            slopes[index][:, place] = 2 * self.standardisers[index][row] * root[:, column] / np.sum(root**2, axis=1)
        return slopes

    def entries_for(self, covariances: Sequence[Floats]) -> Floats:
        factors = []
        for matrix, covariance in zip(self.standardisers, covariances):
            # A singular covariance has no Cholesky factor, but any root of it can be made triangular.
            sizes = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
            values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
            root = np.linalg.solve(matrix.T, sizes[:, None] * vectors * np.sqrt(np.maximum(values, 1e-30)))
            factors.append(triangle_of(root.T).T)
        return self.packed(factors)

    def loadings(self, factors: Sequence[Floats]) -> Floats:
        """The entries of T, by slot and row."""
        return np.vstack([factor.T @ self.columns[slots] for factor, slots in zip(factors, self.slots)])

    def by_grouping(self, values: Floats) -> list[Floats]:
        """A vector of effects (along the first axis), as a table of columns by levels for each grouping."""
        return [
            values[span].reshape(g.width, g.levels, *values.shape[1:]) for g, span in zip(self.groupings, self.spans)
        ]

    def transformed(self, matrices: Sequence[Floats], values: Floats) -> Floats:
        """Each level's effects (along the first axis) times its grouping's matrix."""
        parts = [np.einsum("ab,b...->a...", matrix, own) for matrix, own in zip(matrices, self.by_grouping(values))]
        return np.concatenate([part.reshape(len(part) * part.shape[1], *values.shape[1:]) for part in parts])

    def predict(self, loadings: Floats, values: Floats) -> Floats:
        """T @ values."""
        return np.asarray(np.einsum("sn,sn->n", loadings, values[self.places]))

    def project(self, loadings: Floats, values: Floats) -> Floats:
        """T'values."""
        return sums_by(self.places, loadings * values, self.size)

    def cross(self, loadings: Floats, weights: Floats, design: Design) -> Floats:
        """T'WX, with the factors of X kept as codes."""
        cross = np.empty((self.size, design.width))
        for part, columns in zip(design.parts, design.columns):
            values = loadings * (weights if part.variate is None else weights * part.variate)
            cells = self.places if part.codes is None else self.places + self.size * part.codes.astype(np.intp)
            table = sums_by(cells, values, part.cells.number * self.size)
            cross[:, columns] = part.cells.gather(table.reshape(-1, self.size)).T
        return cross


def _spans(sizes: Sequence[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes))]
