"""Basis expansions, which turn one vector into the columns of a term. Each keeps its state, to code new values alike.

A pair of levels (i, j), counted from 0, is stored as the one value i × (the number of second levels) + j.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import interpolate
from glimpy.numeric.support.threads import over_blocks

_ORDER = 4
"""A cubic spline has order 4."""
_BLOCK = 4096
"""The powers of this many units fit in the cache."""


class Expansion(Protocol):
    @property
    def suffixes(self) -> list[str]:
        """The text that follows the vector's name in the label of each column."""

    def columns(self, x: Floats) -> list[Floats]:
        """The columns at these values. If the vector is an array, x has a row for each of its columns."""


class Spline(NamedTuple):
    """A cubic B-spline basis without its first function, as R's bs; or if `natural`, a natural spline basis, as R's ns.

    The `knots` include the boundary knots. Beyond those a natural spline is linear, and a B-spline continues its last
    cubic.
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
        """The probabilities at whose quantiles the knots lie."""
        return np.linspace(0, 1, (df if natural else df - _ORDER + 2) + 1)

    @classmethod
    def through(cls, quantiles: Floats, natural: bool) -> "Spline":
        """Drops any knot that ties put on a boundary or repeat beyond the order, which leaves fewer columns."""
        low, *inner, high = quantiles.tolist()
        useful = [knot for i, knot in enumerate(inner) if low < knot < high and inner[:i].count(knot) < _ORDER]
        return cls((low, *useful, high), natural)

    @property
    def suffixes(self) -> list[str]:
        width = len(self.knots) + (-1 if self.natural else 1)
        return [f"({column + 1})" for column in range(width)]

    def _cubics(self, origins: Floats) -> Floats:
        """The Taylor coefficients of each column about the origin of each piece, indexed by column, power and piece."""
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

    @property
    def pieces(self) -> tuple[Floats, Floats]:
        """The distinct knots and the cubics between them, as `piecewise_cubics` takes them."""
        knots = np.unique(self.knots)
        return knots, self._cubics(np.append(knots[0], knots))

    def columns(self, x: Floats) -> list[Floats]:
        return list(piecewise_cubics(*self.pieces, x))


def piecewise_cubics(knots: Floats, cubics: Floats, x: Floats) -> Floats:
    """Evaluates piecewise cubics at x, giving a row for each function. One piece precedes the first knot, and one
    starts at each knot. `cubics` holds the coefficients of the powers of (x - knot), indexed by function, power and
    piece."""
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
    """The Bradley-Terry design. Each player but the `reference` has +1 if first in the pair, and -1 if second."""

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
    """Multiplicative interactions: each column is a score for the row level times a score for the column level. Each
    matrix has a row for each level and a column for each product."""

    row_scores: Floats
    column_scores: Floats

    @property
    def suffixes(self) -> list[str]:
        return [""] * self.row_scores.shape[1]

    def columns(self, x: Floats) -> list[Floats]:
        rows, columns = split_pairs(x, len(self.column_scores))
        return [first[rows] * second[columns] for first, second in zip(self.row_scores.T, self.column_scores.T)]
