"""The types of arrays, and the limits of floating point."""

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
