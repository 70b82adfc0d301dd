"""Products with a sparse matrix C that touch only the entries which share a row.

C has a row for each level of the first grouping, and a column for each other effect. Both C'C and the entries of CS
at C's own non-zeros need only the products of two entries in one row. With short rows, those are far fewer than the
operations of a general product.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import sparse
from glimpy.numeric.support.threads import over_blocks

_MOST_PRODUCTS = 20_000_000
"""The place of each product is kept in 4 bytes, so this many take 80 MB."""
_PRODUCTS_IN_CACHE = 250_000
"""The products are formed for a few columns at a time, about this many together."""
_RELATIVE_COST = 6
"""One of these products takes about as long as this many in a product of a sparse and a dense matrix."""


def are_few(starts: Ints, columns: int) -> bool:
    """`starts` are the places at which the rows of C begin among its entries."""
    products = float(np.sum(np.diff(starts).astype(float) ** 2))
    return products <= min(_MOST_PRODUCTS, starts[-1] * columns / _RELATIVE_COST)


class _Block(NamedTuple):
    """Some of C's `entries`, which fill the `columns` and lie in the `rows`.

    Each entry is multiplied by all those of its row. Its products begin at one of the `starts`, and `cells` are their
    places among these columns of a flattened square matrix.
    """

    entries: Ints
    rows: Ints
    columns: slice
    starts: Ints
    cells: Ints


class SharedLevels:
    """`pattern` is a sparse matrix with the non-zeros of C, and `rows` gives the row of each of its entries."""

    def __init__(self, pattern: Any, rows: Ints):
        self._size, self._blocks = pattern.shape[1], []
        order = np.argsort(pattern.indices, kind="stable")
        firsts = np.searchsorted(pattern.indices[order], np.arange(self._size + 1))
        products = np.append(0, np.cumsum(np.diff(pattern.indptr)[rows[order]]))[firsts[:-1]]
        edges = np.flatnonzero(np.diff(products // _PRODUCTS_IN_CACHE, prepend=-1)).tolist()
        for first, end in pairwise([*edges, self._size]):
            entries = order[firsts[first] : firsts[end]]
            copies = pattern[rows[entries]]
            cells = np.repeat((pattern.indices[entries] - first) * self._size, np.diff(copies.indptr)) + copies.indices
            starts = copies.indptr.astype(np.int32)
            self._blocks.append(_Block(entries, rows[entries], slice(first, end), starts, cells.astype(np.int32)))

    def _expanded(self, matrix: Any, block: _Block) -> Any:
        """Has a row for each entry (i, j) of the block, which holds C's row i at the place of the square's row j."""
        shape = len(block.rows), (block.columns.stop - block.columns.start) * self._size
        return sparse.csr_array((matrix[block.rows].data, block.cells, block.starts), shape)

    def _for_each_block(self, fill: Callable[[_Block], None]) -> None:
        def work(shares: Iterator[slice]) -> None:
            for share in shares:
                fill(self._blocks[share.start])

        over_blocks(work, len(self._blocks), 1)

    def square(self, matrix: Any) -> Floats:
        """Returns C'C."""
        square = np.empty((self._size, self._size))

        def fill(block: _Block) -> None:
            sums = self._expanded(matrix, block).T @ matrix.data[block.entries]
            square[block.columns] = sums.reshape(-1, self._size)

        self._for_each_block(fill)
        return square

    def times(self, matrix: Any, symmetric: Floats) -> Floats:
        """Returns C @ symmetric at the non-zeros of C."""
        product = np.empty(len(matrix.data))

        def fill(block: _Block) -> None:
            product[block.entries] = self._expanded(matrix, block) @ symmetric[block.columns].ravel()

        self._for_each_block(fill)
        return product
