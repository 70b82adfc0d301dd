"""The terms that a design is made of. A factor is stored as integer codes, and never as dummy columns."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints


class Cells(NamedTuple):
    """The coding of a factor with `number` levels: a dummy column for each level in `kept`, or a contrast `matrix`."""

    number: int
    kept: Ints
    matrix: Floats | None = None

    @classmethod
    def every(cls, number: int) -> "Cells":
        return cls(number, np.arange(number))

    @classmethod
    def coded(cls, matrix: Floats) -> "Cells":
        return cls(len(matrix), np.arange(matrix.shape[1]), matrix)

    @property
    def width(self) -> int:
        return len(self.kept)

    def spread(self, coefficients: Floats) -> Floats:
        """C @ coefficients, for the coding matrix C. It turns values by column into values by cell."""
        if self.matrix is not None:
            return self.matrix @ coefficients
        table = np.zeros((self.number, *coefficients.shape[1:]))
        table[self.kept] = coefficients
        return table

    def gather(self, table: Floats) -> Floats:
        """C' @ table. It turns sums by cell into sums by column."""
        if self.matrix is not None:
            return self.matrix.T @ table
        return table if self.width == self.number else table[self.kept]

    def rows(self, codes: Ints) -> Floats:
        return (self.kept[:, None] == codes).astype(float).T if self.matrix is None else self.matrix[codes]

    def keeping(self, columns: Bools) -> "Cells":
        if self.matrix is not None:
            return Cells.coded(self.matrix[:, columns])
        return Cells(self.number, self.kept[columns])

    def crossed(self, other: "Cells") -> "Cells":
        """The coding of the interaction, in which the levels of `other` change fastest."""
        if self.matrix is None and other.matrix is None:
            return Cells(self.number * other.number, (self.kept[:, None] * other.number + other.kept).ravel())
        return Cells.coded(np.kron(self.rows(np.arange(self.number)), other.rows(np.arange(other.number))))


ONE_CELL = Cells.every(1)


class Part(NamedTuple):
    """The columns of one term: the coding of a factor, times a variate. With neither, it is the intercept."""

    codes: Ints | None = None
    cells: Cells = ONE_CELL
    variate: Floats | None = None

    def take(self, rows: Ints | slice) -> "Part":
        codes, variate = self.codes, self.variate
        return Part(None if codes is None else codes[rows], self.cells, None if variate is None else variate[rows])


def joint_codes(codes: Sequence[Ints], counts: Sequence[int]) -> Ints:
    """Numbers the combinations of several factors, the last changing fastest, in the smallest type that fits."""
    if len(codes) == 1:
        return codes[0]
    total = math.prod(counts)
    joint = codes[0].astype(np.min_scalar_type(total) if total < 2**32 else np.int64)
    for code, count in zip(codes[1:], counts[1:]):
        joint *= count
        np.add(joint, code, out=joint, casting="unsafe")
    return joint
