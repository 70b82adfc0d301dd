"""Evaluates a `Recipe` in one partition, and caches its intermediate results while there is room."""

import gc
import threading
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from glimpy.numeric.partitions.pieces import PLACE, Recipe

ROOM = 576 * 2**20
"""The size in bytes of one process's cache."""
Key = tuple[str, int, str]
"""A recipe's token, a partition's number, and the version of its data."""
_LONG_TUPLE = 100
"""A longer tuple of strings or floats is a list of labels or levels, and is not searched for arrays."""


def _held_by(value: Any) -> Sequence[Any]:
    """The objects that a value refers to. Those of a function are what has been bound to it, such as the responses."""
    if isinstance(value, tuple | list):
        is_plain = isinstance(value, tuple) and len(value) > _LONG_TUPLE and isinstance(value[0], str | float)
        return () if is_plain else value
    if isinstance(value, partial):
        return [value.func, *value.args, *value.keywords.values()]
    if isinstance(value, FunctionType):
        return [held for cell in value.__closure__ or () for held in gc.get_referents(cell)]
    return list((value if isinstance(value, dict) else getattr(value, "__dict__", {})).values())


def _arrays(value: Any, found: dict[int, int], seen: set[int]) -> dict[int, int]:
    """The size in bytes of each array that a value holds, keyed by the identity of the array that owns the memory."""
    if isinstance(value, np.ndarray):
        while isinstance(value.base, np.ndarray):
            value = value.base
        found[id(value)] = value.nbytes
    elif id(value) not in seen and not isinstance(value, type | ModuleType):
        seen.add(id(value))
        for item in _held_by(value):
            _arrays(item, found, seen)
    return found


class _Entry(NamedTuple):
    value: Any
    arrays: dict[int, int]
    used_in: int


class Kept:
    """The cache. Passes cycle through the partitions, so evicting the least recently used entry would evict the one
    that is wanted next. An entry is therefore evicted only once it has gone unused for a whole pass."""

    _OVERHEAD = 20_000
    """These bytes are charged for each entry, so that small entries too are bounded in number."""

    def __init__(self, room: int = ROOM):
        self.room, self.size = room, 0
        self._entries: dict[Key, _Entry] = {}
        self._holders = Counter[int]()
        self._lock = threading.RLock()

    def get(self, key: Key) -> _Entry | None:
        return self._entries.get(key)

    def _drop(self, key: Key) -> None:
        if entry := self._entries.pop(key, None):
            self.size -= self._OVERHEAD
            for owner, size in entry.arrays.items():
                self._holders[owner] -= 1
                if not self._holders[owner]:
                    del self._holders[owner]
                    self.size -= size

    def resize(self, room: int) -> None:
        """Evicts the newest entries that no longer fit, since the oldest are wanted first in the next pass."""
        with self._lock:
            self.room = room
            while self.size > room and self._entries:
                self._drop(next(reversed(self._entries)))

    def offer(self, key: Key, value: Any, serial: int) -> None:
        """Stores a value if there is room. `serial` is the number of the current pass."""
        arrays = _arrays(value, {}, set())
        with self._lock:
            self._drop(key)
            self._entries[key] = _Entry(value, arrays, serial)
            self.size += self._OVERHEAD + sum(size for owner, size in arrays.items() if owner not in self._holders)
            self._holders.update(arrays.keys())
            while self.size > self.room and key in self._entries:
                oldest = next(iter(self._entries))
                self._drop(key if serial - self._entries[oldest].used_in in (0, 1) else oldest)


KEPT = Kept()


def _steps(recipe: Recipe, place: int, version: str, values: dict[str, Any], order: dict[str, Recipe]) -> None:
    """Puts cached results in `values`, and the steps that remain in `order`, each after its inputs."""
    if recipe.token in values or recipe.token in order:
        return
    if recipe.is_kept and (entry := KEPT.get((recipe.token, place, version))):
        values[recipe.token] = entry.value
        return
    for item in recipe.inputs:
        if isinstance(item, Recipe):
            _steps(item, place, version, values, order)
    order[recipe.token] = recipe


def follow(
    recipe: Recipe, place: int, read: Callable[[list[Any]], Mapping[Any, Any]], serial: int, version: str = ""
) -> Any:
    """Evaluates the recipe in partition number `place`. `read` gives stored columns, and is called at most once.

    Only results that were cached under the same `version` of the data are used.
    """
    values: dict[str, Any] = {PLACE.token: place}
    order: dict[str, Recipe] = {}
    _steps(recipe, place, version, values, order)
    kept = [*(token for token in values if token != PLACE.token), *(t for t, step in order.items() if step.is_kept)]
    uses = Counter(item.token for step in order.values() for item in step.inputs if isinstance(item, Recipe))
    wanted = [step.inputs[0] for step in order.values() if step.compute is None]
    stored = dict(read(wanted)) if wanted else {}
    for token, step in order.items():
        inputs = [values[item.token] if isinstance(item, Recipe) else item for item in step.inputs]
        values[token] = stored.pop(inputs[0]) if step.compute is None else step.compute(*inputs)
        if step.is_kept:
            KEPT.offer((token, place, version), values[token], serial)
        for item in (item for item in step.inputs if isinstance(item, Recipe)):
            uses[item.token] -= 1
            if not uses[item.token]:
                del values[item.token]
    # A cached object may have grown through its lazy attributes, so it is measured again.
    for token in kept:
        if entry := KEPT.get((token, place, version)):
            KEPT.offer((token, place, version), entry.value, serial)
    return values[recipe.token]
