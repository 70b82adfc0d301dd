"""The design Z of Normal random effects, and the parameters of their covariance (Bates et al., 2015, as in lme4).

A level's effects are b = Λu, where u is standard Normal and Λ is lower triangular. Any entries of Λ then give a valid
covariance, and a variance of zero is an ordinary point. The design for u is T = ZΛ.
"""

from collections.abc import Sequence
from copy import copy
from itertools import accumulate
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from glimpy.numeric.design.information import qr_triangle
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import TINY, Bools, Floats, Ints

Array = TypeVar("Array", bound=NDArray[Any])

_RIDGE = 1e-13
"""This is added to the diagonal of a correlation matrix, so that rounding cannot make its Cholesky factor fail."""
_LEAST_EIGENVALUE = 1e-30
"""This stands for a zero eigenvalue of a correlation matrix, so that its square root has full rank."""
_FEW_ENTRIES = 8000
"""Up to this size of design, one sum over all its entries is quicker than a sum for each of its terms."""


def sums_by(places: Ints, values: Floats, size: int) -> Floats:
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), dtype=float)


class Grouping(NamedTuple):
    """A grouping factor. Each level has one effect for each row of `columns`: ones for an intercept, or a variate.

    Columns with the same positive number in `correlated` share a covariance matrix. Those with 0 are independent.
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
        """Marks the entries of Λ that are parameters."""
        is_shared = (self.correlated[:, None] == self.correlated) & (self.correlated > 0)
        return np.asarray(np.tril(is_shared) | np.diag(self.columns.any(axis=1)))

    def standardiser(self, weights: Floats) -> Floats:
        """Returns M, such that M @ columns has mean squares of 1 and is orthogonal within each correlated set.

        This changes no model, and it makes the search independent of the units and the origin of a variate.
        """
        squares = (self.columns * weights) @ self.columns.T / weights.sum()
        norms = np.sqrt(np.where(np.diag(squares) > 0, np.diag(squares), 1))
        cosines = np.where(self.free | self.free.T, squares, 0) / np.outer(norms, norms)
        np.fill_diagonal(cosines, 1 + _RIDGE)
        return np.asarray(np.tril(np.linalg.inv(np.linalg.cholesky(cosines))) / norms)


class Effects:
    """The standardised Z of all the groupings, as a sparse matrix with the same number of entries in each row.

    A row has one entry for each column of each grouping, which is called a *slot*. For slot s and row i,
    `columns[s, i]` is the entry and `places[s, i]` is the effect that it multiplies. The *loadings* are the entries of
    T, in the same layout. A vector of effects is ordered by grouping, then column, then level. *Blocks* are the
    diagonal blocks of a matrix over the effects: for each grouping, an array of shape (width, width, levels).

    `entries` lists the free entries of all the Λ, each as (grouping, row, column).
    """

    def __init__(self, groupings: Sequence[Grouping], weights: Floats, units: Sequence[Floats] = ()):
        """`units` give, for each column, the standard deviation that an entry of 1 in Λ stands for (by default 1)."""
        self.groupings = groupings
        self.standardisers = [grouping.standardiser(weights) for grouping in groupings]
        for matrix, own in zip(self.standardisers, units):
            matrix *= own[:, None]
        self.columns: Floats = np.vstack([matrix @ g.columns for matrix, g in zip(self.standardisers, groupings)])
        self.slots = consecutive_slices([g.width for g in groupings])
        self.spans = consecutive_slices([g.width * g.levels for g in groupings])
        self.size = self.spans[-1].stop
        starts = self.by_grouping(np.arange(self.size))
        self.places: Ints = np.vstack([own[:, :1] + g.codes.astype(np.intp) for own, g in zip(starts, groupings)])
        self.free = [grouping.free for grouping in groupings]
        self.entries = [
            (index, row, column) for index, free in enumerate(self.free) for row, column in np.argwhere(free).tolist()
        ]

    def of_rows(self, rows: slice | Ints) -> "Effects":
        other = copy(self)
        other.groupings = [g._replace(codes=g.codes[rows], columns=g.columns[:, rows]) for g in self.groupings]
        other.columns, other.places = self.columns[:, rows], self.places[:, rows]
        return other

    def by_grouping(self, values: Array) -> list[Array]:
        """Splits a vector of effects (the first axis) into a table of columns by levels for each grouping."""
        parts = zip(self.groupings, self.spans)
        return [cast(Array, values[span].reshape(g.width, g.levels, *values.shape[1:])) for g, span in parts]

    def by_column(self, index: int, values: Array) -> Array:
        """Gives one grouping's slots of an array a row for each column. A column has one slot, unless the rows are
        innovations of a series that passes through several levels; its two slots are then end to end."""
        return cast(Array, values[self.slots[index]].reshape(self.groupings[index].width, -1))

    # The covariance parameters

    def factors(self, entries: Floats, least: float = 0.0) -> list[Floats]:
        """Returns each grouping's Λ. Its diagonal is kept at least `least` from 0, for callers that invert it."""
        factors: list[Floats] = [np.eye(grouping.width) for grouping in self.groupings]
        for (index, row, column), value in zip(self.entries, entries.tolist()):
            too_near = row == column and abs(value) < least
            factors[index][row, column] = np.copysign(least, value) if too_near else value
        return factors

    def packed(self, matrices: Sequence[Floats]) -> Floats:
        """Gathers the free entries from a matrix for each grouping. It is the inverse of `factors`."""
        return np.array([matrices[index][row, column] for index, row, column in self.entries])

    def roots(self, factors: Sequence[Floats]) -> list[Floats]:
        """Returns each R = M'Λ, which turns u into the effects of the grouping's columns as they were given."""
        return [matrix.T @ factor for matrix, factor in zip(self.standardisers, factors)]

    def covariances(self, factors: Sequence[Floats]) -> list[Floats]:
        return [root @ root.T for root in self.roots(factors)]

    def entries_for(self, covariances: Sequence[Floats]) -> Floats:
        """Finds the entries of Λ that give these covariance matrices, which may be singular."""
        factors = []
        for matrix, covariance in zip(self.standardisers, covariances):
            deviations = np.sqrt(np.maximum(covariance.diagonal(), TINY))
            values, vectors = np.linalg.eigh(covariance / np.outer(deviations, deviations))
            root = deviations[:, None] * vectors * np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))
            factors.append(qr_triangle(np.linalg.solve(matrix.T, root).T).T)
        return self.packed(factors)

    def log_variance_gradients(self, factors: Sequence[Floats]) -> list[Floats]:
        """For each grouping, row j is the gradient of log var(b_j) in the entries: 2 M_rj R_jc / var(b_j) for Λ_rc."""
        roots = self.roots(factors)
        gradients: list[Floats] = [np.zeros((len(root), len(self.entries))) for root in roots]
        for place, (index, row, column) in enumerate(self.entries):
            root = roots[index]
            gradients[index][:, place] = 2 * self.standardisers[index][row] * root[:, column] / np.sum(root**2, axis=1)
        return gradients

    # Products with T

    def loadings(self, factors: Sequence[Floats]) -> Floats:
        products = (factor.T @ self.by_column(index, self.columns) for index, factor in enumerate(factors))
        return np.concatenate([product.reshape(-1, self.columns.shape[1]) for product in products])

    def predict(self, loadings: Floats, values: Floats) -> Floats:
        """Returns T @ values."""
        return np.asarray(np.einsum("sn,sn->n", loadings, values[self.places]))

    def project(self, loadings: Floats, values: Floats) -> Floats:
        """Returns T' @ values."""
        return sums_by(self.places, loadings * values, self.size)

    def cross(self, loadings: Floats, weights: Floats, design: Design) -> Floats:
        """Returns T'WX. Only where X is very small are its factors expanded into columns."""
        if design.rows * design.width <= _FEW_ENTRIES:
            ((_, matrix),) = design.dense_blocks()
            cells = self.places + self.size * np.arange(design.width)[:, None, None]
            table = sums_by(cells, matrix.T[:, None] * (loadings * weights), design.width * self.size)
            return table.reshape(design.width, self.size).T
        cross = np.empty((self.size, design.width))
        for part, columns in zip(design.parts, design.columns):
            values = loadings * (weights if part.variate is None else weights * part.variate)
            cells = self.places if part.codes is None else self.places + self.size * part.codes.astype(np.intp)
            table = sums_by(cells, values, part.cells.number * self.size)
            cross[:, columns] = part.cells.gather(table.reshape(-1, self.size)).T
        return cross

    # Blocks

    def precision_blocks(self, index: int, loadings: Floats, weights: Floats) -> Floats:
        """Returns one grouping's blocks of I + T'WT."""
        grouping, own = self.groupings[index], loadings[self.slots[index]]
        blocks = np.empty((grouping.width, grouping.width, grouping.levels))
        for row, weighted in enumerate(own * weights):
            for column in range(row + 1):
                sums = sums_by(grouping.codes, weighted * own[column], grouping.levels)
                blocks[row, column] = blocks[column, row] = sums + (row == column)
        return blocks

    def blocks_of_square(self, root: Floats) -> list[Floats]:
        """Returns the blocks of root @ root.T."""
        return [np.einsum("alp,blp->abl", own, own) for own in self.by_grouping(root)]

    def times_rows(self, blocks: Sequence[Floats], loadings: Floats) -> Floats:
        """Multiplies each row of T by the block-diagonal matrix with these blocks, giving a result like `loadings`."""
        by_row = (own.take(grouping.codes, axis=2) for own, grouping in zip(blocks, self.groupings))
        return np.concatenate([np.einsum("abn,bn->an", own, loadings[slots]) for own, slots in zip(by_row, self.slots)])


def consecutive_slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes))]
