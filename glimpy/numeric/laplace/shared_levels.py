"""Products with a sparse matrix C that touch only the entries which share a row.

C has a row for each level of the first grouping, and a column for each other effect. Both C'C and the entries of CS
at C's own non-zeros need only the products of two entries in one row. With short rows, those are far fewer than the
operations of a general product.
"""

from typing import Any

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse

_MOST_PRODUCTS = 6_000_000
"""Each product takes 12 bytes, so this many take 72 MB."""
_RELATIVE_COST = 6
"""One of these products takes about as long as this many in a product of a sparse and a dense matrix."""


def are_few(starts: Ints, columns: int) -> bool:
    """`starts` are the places at which the rows of C begin among its entries."""
    products = float(np.sum(np.diff(starts).astype(float) ** 2))
    return products <= min(_MOST_PRODUCTS, starts[-1] * columns / _RELATIVE_COST)


class SharedLevels:
    """`pattern` is a sparse matrix with the non-zeros of C, and `rows` gives the row of each of its entries."""

    def __init__(self, pattern: Any, rows: Ints):
        self._columns = pattern.shape[1]
        # In this order, successive entries read or write one row of the square matrix, which stays in the cache.
        self._order = np.argsort(pattern.indices, kind="stable")
        self._rows = rows[self._order]
        copies = pattern[self._rows]
        own_columns = pattern.indices[self._order].astype(np.int32)
        self._cells = np.repeat(own_columns * self._columns, np.diff(copies.indptr))
        self._cells += copies.indices
        self._starts = copies.indptr.astype(np.int32)

    def expanded(self, matrix: Any) -> Any:
        """Has a row for each entry (i, j) of C, which holds C's row i at the place of row j in a flattened square."""
        shape = len(self._rows), self._columns**2
        return sparse.csr_array((matrix[self._rows].data, self._cells, self._starts), shape)

    def square(self, expanded: Any, entries: Floats) -> Floats:
        """Returns C'C."""
        return np.asarray(expanded.T @ entries[self._order]).reshape(self._columns, self._columns)

    def times(self, expanded: Any, symmetric: Floats) -> Floats:
        """Returns C @ symmetric at the non-zeros of C."""
        product = np.empty(len(self._order))
        product[self._order] = expanded @ symmetric.ravel()
        return product
