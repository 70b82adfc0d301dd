"""A design held as one matrix, for many variates on few units: there a loop over its parts costs more than the sums."""

from collections.abc import Sequence

import numpy as np

from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_MANY_PARTS = 50
"""With fewer terms than this, the loop over them costs too little to matter."""
_ENTRIES_PER_PART = 5000
"""About this many entries can be summed in the time that it takes to visit a part."""


class Dense(Design):
    """One column may be the model's own `constant`."""

    def __init__(self, matrix: Floats, constant: Bools):
        self.matrix, self.constant, self._layouts = np.asfortranarray(matrix), constant, []
        self.rows, self.width = matrix.shape
        self.absorbed, self.groups, self.levels, self.size, self.is_small = None, None, 0, self.width, True

    @classmethod
    def of(cls, design: Design, constant: Bools) -> "Dense":
        if any(part.codes is not None for part in design.parts):
            return cls(design.dense(), constant)
        ones = design.filled(1.0)
        return cls(
            np.array([ones if part.variate is None else part.variate for part in design.parts], float).T, constant
        )

    @lazy
    def parts(self) -> list[Part]:
        return [Part(variate=None if is_one else column) for column, is_one in zip(self.matrix.T, self.constant)]

    @lazy
    def columns(self) -> list[Ints]:
        return list(np.arange(self.width)[:, None])

    def take(self, rows: Ints) -> "Dense":
        return Dense(self.matrix[rows], self.constant)

    def keeping(self, columns: Bools, extra: Sequence[Floats] = ()) -> Design:
        return super().keeping(columns, extra) if extra else Dense(self.matrix[:, columns], self.constant[columns])

    def dense(self, rows: Ints | slice = slice(None)) -> Floats:
        return np.array(self.matrix[rows], order="F")


def is_better_dense(design: Design) -> bool:
    if isinstance(design, Dense) or not design.is_in_memory:
        return False
    return len(design.parts) > _MANY_PARTS and design.rows * design.width <= _ENTRIES_PER_PART * len(design.parts)
