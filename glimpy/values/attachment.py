"""The values of an attached vector, which stay in their partitions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from glimpy import limits
from glimpy.numeric.partitions.pieces import Opaque, Pieces, Rows, reduced
from glimpy.numeric.support.arrays import Floats
from glimpy.numeric.support.deferred import lazy


class Attached(Opaque):
    """Stands for a vector's array, and refuses every use of one. A subclass records how the values are made, in terms
    that a dump can keep, and gives the `pieces` that make them."""

    rows: Rows
    pieces: Pieces

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def inputs(self) -> Iterable["Attached"]:
        return ()

    @lazy
    def depth(self) -> int:
        """Each pass repeats every step from the files."""
        return 1 + max((step.depth for step in self.inputs), default=-1)

    def is_same_as(self, other: object) -> bool:
        return self is other

    @lazy
    def distinct(self) -> Floats:
        return _distinct([self])[0]


def _few(values: Floats) -> Floats:
    limits.ATTACHED_LEVELS.check(len(values), "$GROUP cuts a variate into fewer.")
    return values


def _own_distinct(arrays: list[Any]) -> list[Floats]:
    found = (np.unique(array) if array.dtype.kind == "f" else np.flatnonzero(np.bincount(array)) for array in arrays)
    return [_few(values[np.isfinite(values)].astype(float)) for values in found]


def _united(one: list[Floats], other: list[Floats]) -> list[Floats]:
    return [_few(np.union1d(*pair)) for pair in zip(one, other)]


def _distinct(several: Sequence[Attached]) -> list[Floats]:
    return reduced(_united, _own_distinct, list(several))


def find_distinct(several: Iterable[Attached]) -> None:
    """In one pass, where each would take its own."""
    waiting = [values for values in several if "distinct" not in vars(values)]
    for values, found in zip(waiting, _distinct(waiting)):
        vars(values)["distinct"] = found
