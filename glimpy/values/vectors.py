"""What a name can stand for. Values never change, so a fit can keep its data by reference."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from glimpy.formatting import brief
from glimpy.language.sources import Source
from glimpy.numeric.partitions.pieces import Pieces, each
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attachment import Attached

_HALF_A_BYTE = 128
"""The values that a signed byte has on each side of 0."""


class Factor(NamedTuple):
    """The levels are the sorted `values`, or 1..`levels`; with neither, whatever distinct values there are. With both,
    some of 1..`levels` have been left out.

    `reference` is the value of the reference level, where that is not the first. Labels that were put in
    alphabetical order for want of any other are marked `is_sorted`.
    """

    levels: int | None = None
    values: tuple[float, ...] = ()
    labels: tuple[str, ...] = ()
    reference: float | None = None
    contrast: str = "TREATMENT"
    is_sorted: bool = False


def compact(array: NDArray[Any], copy: bool = True) -> NDArray[Any]:
    """A copy as float64, or in one or two bytes each where all are small whole numbers."""
    head = array[:64]
    if len(array) and np.all((head >= 0) & (head < 2**16) & (head == np.floor(head))):
        low, high = array.min(), array.max()
        if low >= 0 and high < 2**16:
            narrow = array.astype(np.min_scalar_type(int(high)))
            if array.dtype.kind != "f" or np.array_equal(narrow, array):
                return narrow
    return np.array(array, dtype=float, order="C", copy=copy or None)


def through_table(table: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """`table[codes]`. Where both have a byte for each value, translating the bytes is several times as quick."""
    if table.dtype != np.uint8 or codes.itemsize != 1 or len(table) > _HALF_A_BYTE:
        return table.take(codes)
    # A code of -1 is the byte 255, and stands for the last entry.
    entries = table.tobytes().ljust(_HALF_A_BYTE) + table.tobytes().rjust(_HALF_A_BYTE)
    return np.frombuffer(codes.tobytes().translate(entries), np.uint8)


@dataclass(frozen=True, eq=False)
class Version:
    """Marks one occasion on which a name was given values. Declaring the vector anew, or keeping some of its units,
    does not change it. So two steps with one name are of the same column only if they have the same version.

    A column of a table has its `heading` as that was spelt there. It `holds` "labels", "numbers", "dates" (read as
    days since 1970), "times" (read as fractions of a day) or "truths" (read as 1 and 0). `missing` has the user's own
    marks for a missing value in it, such as -99.
    """

    heading: str = ""
    holds: str = "numbers"
    missing: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """How some values were made; `values/steps.py` has the kinds. The `name` and `factor` are those that the values
    had when a later step read them, and the name is empty for a part of a calculation. `other_origins` are the vectors
    that went into the values without being `inputs`, as a look-up table does."""

    name: str = ""
    factor: Factor | None = None
    version: Version = field(default_factory=Version)
    other_origins: tuple[str, ...] = ()

    @property
    def inputs(self) -> Iterable["Step"]:
        return ()

    @lazy
    def depth(self) -> int:
        return 1 + max((step.depth for step in self.inputs), default=-1)

    @lazy
    def origins(self) -> tuple[str, ...]:
        """The user's vectors that went into it. Its own name is among them if it was made in place."""
        names = {*self.other_origins, *(name for step in self.inputs for name in (step.name, *step.origins))}
        return tuple(sorted(name for name in names if name and name[0] != "%" and "@" not in name))


@dataclass(frozen=True, eq=False)
class Vector:
    """`data` is None until there are values. `declared` is a length that was given in so many words, and
    `columns` the number of columns if this is an array. `step` is the last of those that made it, or only a version
    if it is a raw column; `steps.step_of` gives a step for either.

    The `data` may be `Attached`. Then whatever reads them is refused, as needing them in memory, unless it goes through
    `numbers`, or hands the vector to `each` or `reduced`.
    """

    data: NDArray[Any] | None
    factor: Factor | None = None
    declared: int | None = None
    columns: int = 0
    step: Step | Version = field(default_factory=Version)

    @classmethod
    def of(cls, values: Attached, factor: Factor | None = None) -> "Vector":
        return cls(cast(NDArray[Any], values), factor)

    def __len__(self) -> int:
        return self.declared or 0 if self.data is None else len(self.data)

    def __bool__(self) -> bool:
        return True

    @property
    def values(self) -> Floats:
        return np.zeros(len(self)) if self.data is None else self.data.astype(float, copy=False)

    @property
    def origins(self) -> tuple[str, ...]:
        """The other vectors that it was calculated from."""
        step = self.step
        return tuple(name for name in step.origins if name != step.name) if isinstance(step, Step) else ()

    @property
    def is_attached(self) -> bool:
        return isinstance(self.data, Attached)

    @lazy
    def pieces(self) -> Pieces | None:
        """An ordinary vector in each partition, with the levels of the whole."""
        return each(_in_partition, self.data, self.frozen_factor(), is_kept=True) if self.is_attached else None

    @property
    def numbers(self) -> Floats:
        """The `values`, wherever they lie: for arithmetic and sums."""
        numbers: Floats = rowwise(np.asarray, self.data, float) if self.is_attached else self.values
        return numbers

    def has_values_of(self, other: "Vector") -> bool:
        """Attached values are known to be the same only if they were made in the same way."""
        if isinstance(self.data, Attached) or other.is_attached:
            return isinstance(self.data, Attached) and self.data.is_same_as(other.data)
        return self.data is other.data or np.array_equal(self.values, other.values, equal_nan=True)

    @property
    def units(self) -> int:
        return len(self) // (self.columns or 1)

    def holding(self, data: NDArray[Any]) -> "Vector":
        """The same declaration with new values."""
        return Vector(data, self.factor, self.declared, self.columns if self.columns and len(data) == len(self) else 0)

    @lazy
    def gaps(self) -> Bools | None:
        """Which units are missing or infinite; None if none is."""
        if self.data is None or self.data.dtype.kind != "f" or np.isfinite(self.data.sum()):
            return None
        gaps = ~np.isfinite(self.data)
        return np.asarray(gaps.reshape(-1, self.columns).any(axis=1)) if self.columns else gaps

    @lazy
    def levels(self) -> Floats:
        factor = self.factor or Factor()
        if factor.values:
            return np.array(factor.values)
        if factor.levels:
            return np.arange(1.0, factor.levels + 1)
        if isinstance(self.data, Attached):
            return self.data.distinct
        if self.data is not None and self.data.dtype.kind != "f":
            return np.flatnonzero(np.bincount(self.data)).astype(float)
        return np.unique(self.values[np.isfinite(self.values)])

    @lazy
    def coding(self) -> tuple[Ints, Bools | None]:
        """Each unit's level from 0, and which units have no valid level (None if all have)."""
        levels, data = self.levels, self.values if self.data is None else self.data
        kind = np.min_scalar_type(len(levels))
        if not len(levels) or not len(data):
            return np.zeros(len(data), kind), np.ones(len(data), bool)
        consecutive = levels[-1] - levels[0] == len(levels) - 1 and not (levels % 1).any()
        if consecutive and data.dtype.kind != "f" and data.min() >= levels[0] >= 0 and data.max() <= levels[-1]:
            return data - data.dtype.type(levels[0]), None
        codes = np.minimum(np.searchsorted(levels, data), len(levels) - 1)
        strays = levels[codes] != data
        return codes.astype(kind), strays if strays.any() else None

    def codes_of(self, rows: Ints | None) -> Ints:
        """The same rows give the same array, by which a design knows a factor that it has packed before."""
        if rows is None:
            return self.coding[0]
        last = self._last_selection
        if not last or last[0] is not rows:
            last[:] = rows, self.coding[0][rows]
        return last[1]

    @lazy
    def _last_selection(self) -> list[Ints]:
        """The rows last asked for and their codes, once there are any."""
        return []

    def label(self, level: int) -> str:
        return self.factor.labels[level] if self.factor and self.factor.labels else brief(self.levels[level])

    def labels(self, levels: Ints) -> list[str]:
        """As `label` for each, and much quicker for the usual whole numbers."""
        values = self.levels[levels]
        if not (self.factor and self.factor.labels) and np.all((values % 1 == 0) & (np.abs(values) < 1e9)):
            return list(map(str, values.astype(np.int64).tolist()))
        return [self.label(level) for level in levels.tolist()]

    def frozen_factor(self) -> Factor | None:
        """The factor with today's levels, to code other values by."""
        if self.factor is None or self.factor.levels:
            return self.factor
        return self.factor._replace(values=tuple(self.levels.tolist()))

    def with_levels_of(self, rows: Ints | None) -> "Vector":
        """The factor without the levels that none of these units has."""
        return self.keeping_levels(np.flatnonzero(np.bincount(self.codes_of(rows))))

    def keeping_levels(self, kept: Ints) -> "Vector":
        factor = self.factor or Factor()
        if len(kept) == len(self.levels):
            return self
        values, labels = tuple(self.levels[kept].tolist()), tuple(factor.labels[i] for i in kept if factor.labels)
        reference = factor.reference if factor.reference in values else None
        return replace(self, factor=factor._replace(values=values, labels=labels, reference=reference))

    def shown(self) -> Floats | NDArray[np.object_]:
        """The labels, with None for missing, where there are labels; else the values."""
        if not (self.factor and self.factor.labels):
            return self.values
        codes, strays = self.coding
        texts = np.array(self.factor.labels, dtype=object)[codes]
        if strays is not None:
            texts[strays] = [None if np.isnan(value) else brief(value) for value in self.values[strays]]
        return texts


def _in_partition(data: NDArray[Any], factor: Factor | None) -> Vector:
    return Vector(compact(data, copy=False) if factor and data.dtype.kind == "f" else data, factor)


class Macro(NamedTuple):
    """Its text, where that was written, and the names that are set as its arguments.

    Each run makes the `local_names` its own, and `argument_names` are what its text may call %1, %2 and so on.
    """

    source: Source
    arguments: tuple[str | None, ...] = ()
    local_names: tuple[str, ...] = ()
    argument_names: tuple[str, ...] = ()


class NameList(NamedTuple):
    names: tuple[str, ...]


Value = float | Vector | Macro | NameList


_DEPTH = re.compile(r"('[^']*')|@\d+")


def local_key(word: str, depth: int) -> str:
    """No name can be typed with an @, so this is apart from all the user's."""
    return f"{word}@{depth}"


def written(key: str) -> str:
    """A key as the name that was typed."""
    return _DEPTH.sub(lambda found: found[1] or "", key) if "@" in key else key


def kind_of(value: Value) -> str:
    if isinstance(value, Vector):
        return "a factor" if value.factor else "an array" if value.columns else "a variate"
    return "a macro" if isinstance(value, Macro) else "a list" if isinstance(value, NameList) else "a scalar"
