"""Scatter-add and gather by factor code, without holding the interpreter's lock (the GIL).

numpy's bincount and add.at keep the lock, so that two threads run slower than one. scipy's sparse kernels release it,
add in place, and apply a multiplier at no cost. They are not public, so numpy stands in if they cannot be loaded. They
check no bounds: every code must be a cell of the table.
"""

import importlib.machinery
import importlib.util
import os
from functools import cache
from typing import Any

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints

INDEX = np.int32
"""The kernels take codes of this type, or of 64 bits; narrower ones are copied at each call."""


@cache
def kernels() -> Any:
    """scipy's compiled kernels, or None. They are loaded alone, since importing scipy.sparse costs as much as a fit."""
    import scipy

    try:
        spec = importlib.machinery.PathFinder.find_spec("_sparsetools", [os.path.join(scipy.__path__[0], "sparse")])
        if spec is None or spec.loader is None:
            return None
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        table, steps = np.zeros(2), np.arange(2)
        module.csc_matvec(2, 1, steps, steps[1:], np.full(1, 2.0), np.full(1, 3.0), table)
        module.csr_matvec(1, 2, steps, steps[1:], np.full(1, 2.0), table.copy(), table)
    except (ImportError, AttributeError, TypeError, ValueError):
        return None
    return module if table.tolist() == [12, 6] else None


class Scatter:
    """Works on blocks of up to `block` rows. A `factor` of None means 1."""

    def __init__(self, block: int):
        self._kernels = kernels()
        self._steps, self._ones = np.arange(block + 1, dtype=INDEX), np.ones(block)

    def add(self, table: Floats, codes: Ints, values: Floats, factor: Floats | None = None) -> None:
        """table[codes] += values * factor, once for each row."""
        if self._kernels and factor is None:
            # As one long column times 1, which is a tighter loop than a column for each row.
            self._kernels.csc_matvec(len(table), 1, np.array([0, len(codes)], INDEX), codes, values, self._ones, table)
        elif self._kernels:
            self._kernels.csc_matvec(len(table), len(codes), self._steps, codes, factor, values, table)
        else:
            np.add.at(table, codes, values if factor is None else values * factor)

    def read(self, totals: Floats, table: Floats, codes: Ints, factor: Floats | None = None) -> None:
        """totals += table[codes] * factor."""
        if self._kernels:
            factor = self._ones if factor is None else factor
            self._kernels.csr_matvec(len(codes), len(table), self._steps, codes, factor, table, totals)
        else:
            totals += table[codes] * (1 if factor is None else factor)
