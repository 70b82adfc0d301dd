"""Ways to turn one vector into the several columns of a term. Each is frozen, so that it codes new values too.

A pair of levels (i, j), counted from 0, is the one value i × (the number of second levels) + j.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import interpolate
from glimpy.numeric.support.threads import over_blocks

_ORDER = 4
"""Of a cubic spline."""
_BLOCK = 4096
"""Units whose powers stay in the cache."""


class Expansion(Protocol):
    @property
    def suffixes(self) -> list[str]:
        """What follows the vector's name in the label of each column."""

    def columns(self, x: Floats) -> list[Floats]:
        """Where the vector is an array, x has a row for each of its columns."""


class Spline(NamedTuple):
    """Cubic B-splines without the first, as R's bs; or if `natural`, the mixtures of them that R's ns takes.

    The `knots` include the two ends. Beyond those a natural spline is straight, and the other keeps its last cubic.
    """

    knots: tuple[float, ...]
    natural: bool

    @classmethod
    def at_quantiles(cls, x: Floats, df: int, natural: bool) -> "Spline":
        # One sort is quicker than the several partitions of np.quantile.
        ordered, places = np.sort(x), cls.shares(df, natural) * (len(x) - 1)
        below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
        return cls.through(below + (above - below) * (places % 1), natural)

    @staticmethod
    def shares(df: int, natural: bool) -> Floats:
        """Of the units below each knot."""
        return np.linspace(0, 1, (df if natural else df - _ORDER + 2) + 1)

    @classmethod
    def through(cls, quantiles: Floats, natural: bool) -> "Spline":
        """Where ties put a knot at an end, or more in one place than can do anything, there are fewer columns."""
        low, *inner, high = quantiles.tolist()
        useful = [knot for i, knot in enumerate(inner) if low < knot < high and inner[:i].count(knot) < _ORDER]
        return cls((low, *useful, high), natural)

    @property
    def suffixes(self) -> list[str]:
        width = len(self.knots) + (-1 if self.natural else 1)
        return [f"({column + 1})" for column in range(width)]

    def _cubics(self, origins: Floats) -> Floats:
        """Each column's coefficients of the powers of x less an origin, by column, power and piece."""
        padded = np.pad(self.knots, _ORDER - 1, mode="edge")
        mixtures = np.eye(len(padded) - _ORDER)[:, 1:]
        if self.natural:
            curvatures = interpolate.BSpline(padded, mixtures, 3)(origins[[0, -1]], 2)
            mixtures = mixtures @ np.linalg.qr(curvatures.T, mode="complete")[0][:, 2:]
        spline = interpolate.BSpline(padded, mixtures, 3)
        cubics = np.stack([spline(origins, power).T / math.factorial(power) for power in range(_ORDER)], axis=1)
        if self.natural:
            cubics[:, 2:, [0, -1]] = 0
        return cubics

    def columns(self, x: Floats) -> list[Floats]:
        knots = np.unique(self.knots)
        return list(piecewise_cubics(knots, self._cubics(np.append(knots[0], knots)), x))


def piecewise_cubics(knots: Floats, cubics: Floats, x: Floats) -> Floats:
    """A row for each function. There is a piece before the first knot, and one from each knot on; `cubics` are the
    coefficients of the powers of x less that knot, by function, power and piece."""
    origins, cubics = np.append(knots[0], knots)[:, None], cubics.reshape(len(cubics), -1)
    columns = np.empty((len(cubics), len(x)))

    def fill(blocks: Iterator[slice]) -> None:
        room = np.empty((_ORDER, len(origins), min(len(x), _BLOCK)))
        for rows in blocks:
            # Each power is 0 outside its own piece, so that one product gives all the columns.
            powers, is_past = room[:, :, : len(x[rows])], x[rows] >= knots[:, None]
            powers[0, 0], powers[0, 1:-1], powers[0, -1] = ~is_past[0], is_past[:-1] ^ is_past[1:], is_past[-1]
            np.subtract(x[rows], origins, out=powers[1])
            powers[1] *= powers[0]
            np.multiply(powers[1], powers[1], out=powers[2])
            np.multiply(powers[2], powers[1], out=powers[3])
            np.matmul(cubics, powers.reshape(cubics.shape[1], -1), out=columns[:, rows])

    over_blocks(fill, len(x), _BLOCK)
    return columns


def split_pairs(pairs: Floats, seconds: int) -> tuple[Ints, Ints]:
    """A missing pair is taken as the first."""
    return np.divmod(np.nan_to_num(pairs).astype(np.intp), seconds)


class Contests(NamedTuple):
    """For each player but the `reference`: +1 where it is the first of the pair, and -1 where it is the second."""

    players: tuple[str, ...]
    reference: int

    @property
    def suffixes(self) -> list[str]:
        return [f"({player})" for index, player in enumerate(self.players) if index != self.reference]

    def columns(self, x: Floats) -> list[Floats]:
        first, second = split_pairs(x, len(self.players))
        players = (player for player in range(len(self.players)) if player != self.reference)
        return [(first == player) - 1.0 * (second == player) for player in players]


class Products(NamedTuple):
    """A column for each pair of score vectors: the first's score for the row level times the second's for the column
    level. Each of the two matrices has a row for each level."""

    row_scores: Floats
    column_scores: Floats

    @property
    def suffixes(self) -> list[str]:
        return [""] * self.row_scores.shape[1]

    def columns(self, x: Floats) -> list[Floats]:
        rows, columns = split_pairs(x, len(self.column_scores))
        return [first[rows] * second[columns] for first, second in zip(self.row_scores.T, self.column_scores.T)]
