"""The types of arrays, and the limits of floating point."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
TINY = 1e-300
"""A floor for positive numbers, whose reciprocal and logarithm are finite with room to spare."""
EPSILON = 1e-15
"""The relative rounding error of a short calculation, which is a few times that of one operation."""


@lru_cache(maxsize=64)
def repeated(value: float, shape: int | tuple[int, ...]) -> Floats:
    """This read-only view takes no memory, but making one takes longer than arithmetic on a few hundred units."""
    return np.broadcast_to(float(value), shape)
