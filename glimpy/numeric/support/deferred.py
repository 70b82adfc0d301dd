"""Work that waits until it is needed: an attribute's value, and the import of scipy."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, TypeVar

__all__ = ["interpolate", "lazy", "linalg", "optimize", "sparse", "special"]

T = TypeVar("T")


class lazy(Generic[T]):
    """Like functools.cached_property, which in Python 3.11 makes all threads queue on one lock."""

    def __init__(self, compute: Callable[[Any], T]):
        self._compute = compute

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        value = self._compute(instance)
        # Its owners are often frozen records, whose own __setattr__ refuses.
        object.__setattr__(instance, self._name, value)
        return value


class _LazyModule:
    """Importing scipy takes longer than all the rest of a small analysis, so it waits until needed."""

    def __init__(self, name: str):
        self._name = name

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """A function that is sent to a worker takes along the modules that it names."""
        return type(self), (self._name,)

    def __getattr__(self, attribute: str) -> Any:
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


if TYPE_CHECKING:
    from scipy import interpolate, linalg, optimize, sparse, special
else:
    interpolate, linalg, optimize, sparse, special = (
        _LazyModule(f"scipy.{name}") for name in ("interpolate", "linalg", "optimize", "sparse", "special")
    )
