"""Lets one function serve data in memory and data in partitions.

`each` (map) and `reduced` (map-reduce) call a function on its arguments. If any argument has an attribute `pieces`, the
call is instead made in every partition, on the piece of that argument which lies there.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, Protocol, TypeVar

import numpy as np

from glimpy.numeric.support.arrays import Ints
from glimpy.numeric.support.deferred import lazy

T = TypeVar("T")


class NeedsMemory(Exception):
    """An operation needs all the values at once. The argument names it, if it is less than the whole directive."""


class Opaque:
    """Stands in for an array, and raises `NeedsMemory` for any operation that its subclass does not provide."""

    def refuse(self, *_: Any, **__: Any) -> Any:
        raise NeedsMemory

    __array__ = __iter__ = __setitem__ = __float__ = __index__ = __bool__ = __contains__ = refuse

    def __getitem__(self, index: Any) -> Any:
        raise NeedsMemory

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(name) if name.startswith("_") else NeedsMemory


class Recipe:
    """A node of a task graph, which each partition evaluates as `compute(*inputs)`. Some inputs are recipes too.

    With no `compute`, it is the stored column that its input names. A result that `is_kept` is cached under its
    `token`.
    """

    def __init__(self, compute: Callable[..., Any] | None, *inputs: Any, is_kept: bool = False, token: str = ""):
        self.compute, self.inputs, self.is_kept = compute, inputs, is_kept
        self.token = token or os.urandom(12).hex()


PLACE = Recipe(None, token="place")
"""The recipe for the partition's own number."""


class Partitions(Protocol):
    """`key` is the same for the same data."""

    @property
    def key(self) -> str: ...

    @property
    def left_out(self) -> Mapping[str, str]:
        """The headings of the columns that could not be vectors, by the names that they would have had."""

    def run(self, recipe: Recipe, combine: Callable[[Any, Any], Any], places: Ints) -> Any:
        """Evaluates the recipe in these partitions, and combines the results in order."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Some or all of the rows of the partitions. `sizes` says how many lie in each partition."""

    partitions: Partitions
    sizes: Ints

    def __len__(self) -> int:
        return int(self.sizes.sum())

    def __reduce__(self) -> NoReturn:
        raise TypeError("only recipes are sent to the partitions")

    def by_place(self, values: Any) -> "Pieces":
        """Gives partition i the element `values[i]`."""
        return Pieces(self, Recipe(_element, values, PLACE))

    @lazy
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def start(self) -> "Pieces":
        return self.by_place(self.starts)

    @property
    def size(self) -> "Pieces":
        return self.by_place(self.sizes)

    def with_sizes(self, sizes: Ints) -> "Rows":
        return Rows(self.partitions, sizes)

    def holding(self, positions: Ints) -> "Rows":
        """The rows at these positions."""
        places = np.searchsorted(self.starts + self.sizes, positions, side="right")
        return self.with_sizes(np.bincount(places, minlength=len(self.sizes)))

    def is_same_as(self, other: "Rows") -> bool:
        return self.partitions.key == other.partitions.key and np.array_equal(self.sizes, other.sizes)


@dataclass(frozen=True, eq=False)
class Pieces:
    """A lazy value, of which each partition can compute the piece for its own `rows`."""

    rows: Rows
    recipe: Recipe

    @property
    def pieces(self) -> "Pieces":
        return self

    def on(self, rows: Rows) -> "Pieces":
        """The same recipe, taken to describe other rows of the same partitions."""
        return Pieces(rows, self.recipe)


def _element(values: Any, place: int) -> Any:
    return values[place]


def _listed(*items: Any) -> list[Any]:
    return list(items)


def _keyed(keys: list[Any], *items: Any) -> dict[Any, Any]:
    return dict(zip(keys, items))


def _has_pieces(argument: Any) -> bool:
    """This avoids hasattr, which would compute a lazy attribute, and mistake an error in that for its absence."""
    owners = () if isinstance(argument, type | np.ndarray) else (argument, *type(argument).__mro__)
    return any("pieces" in getattr(owner, "__dict__", ()) for owner in owners)


def _input(argument: Any, found: list[Rows]) -> Any:
    """Replaces a partitioned argument by its recipe, even inside a list or dict, and notes its rows in `found`."""
    if type(argument) is list or type(argument) is dict:
        before = len(found)
        items = [_input(item, found) for item in (argument.values() if type(argument) is dict else argument)]
        if len(found) == before:
            return argument
        return Recipe(_keyed, list(argument), *items) if type(argument) is dict else Recipe(_listed, *items)
    if not _has_pieces(argument) or (pieces := argument.pieces) is None:
        return argument
    found.append(pieces.rows)
    return pieces.recipe


def planned(work: Callable[..., Any], *arguments: Any, is_kept: bool = False) -> Pieces | None:
    """The lazy call, on the rows of the first partitioned argument; or None if every argument is in memory."""
    found: list[Rows] = []
    inputs = [_input(argument, found) for argument in arguments]
    if not found:
        return None
    if any(rows.partitions.key != found[0].partitions.key for rows in found):
        raise NeedsMemory("using vectors from different attachments together")
    return Pieces(found[0], Recipe(work, *inputs, is_kept=is_kept))


def each(work: Callable[..., Any], *arguments: Any, is_kept: bool = False) -> Any:
    """The result itself for data in memory. Otherwise `Pieces`, which are computed when a pass needs them."""
    return planned(work, *arguments, is_kept=is_kept) or work(*arguments)


def reduced(combine: Callable[[T, T], T], work: Callable[..., T], *arguments: Any) -> T:
    """Combines the results of the partitions that hold any of the rows, in one pass. There must be at least one."""
    if (pieces := planned(work, *arguments)) is None:
        return work(*arguments)
    result: T = pieces.rows.partitions.run(pieces.recipe, combine, np.flatnonzero(pieces.rows.sizes))
    return result


def added(one: Any, other: Any) -> Any:
    """Adds numbers and arrays, concatenates lists, and does the same item by item within tuples and dicts."""
    if isinstance(one, tuple):
        items = map(added, one, other)
        return type(one)(*items) if hasattr(one, "_fields") else tuple(items)
    if isinstance(one, dict):
        return {key: added(value, other[key]) for key, value in one.items()}
    return None if one is None else one + other


def total(work: Callable[..., T], *arguments: Any) -> T:
    """The sum of the partitions' results."""
    result: T = reduced(added, work, *arguments)
    return result


def _alone(work: Callable[..., Any], *arguments: Any) -> list[Any]:
    return [work(*arguments)]


def collected(work: Callable[..., T], *arguments: Any) -> list[T]:
    """A list of the partitions' results, which must be small."""
    return total(_alone, work, *arguments)
