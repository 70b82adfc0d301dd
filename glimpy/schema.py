"""The vocabulary in which the dump format is laid down.

A `Shape` turns a value into JSON and back, and refuses JSON of any other shape. A record's keys belong to the
format and its attributes to the code, so either can change without the other.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray


class Store(Protocol):
    """Keeps arrays beside the JSON, and checks each record that is read."""

    def put(self, array: NDArray[Any]) -> Any: ...
    def get(self, reference: Any) -> NDArray[Any]: ...
    def check(self, record: Any) -> None: ...


class Shape(NamedTuple):
    write: Callable[[Any, Store], Any]
    read: Callable[[Any, Store], Any]


class Field(NamedTuple):
    """`attribute` is the name in the code, where that is not the `key` in the file."""

    key: str
    shape: Shape
    attribute: str = ""


def fields(**shapes: Shape) -> list[Field]:
    """Those whose attributes are named as their keys are."""
    return [Field(key, shape) for key, shape in shapes.items()]


def _checked(item: Any, *types: type) -> Any:
    if type(item) not in types:
        raise ValueError(f"{type(item).__name__} stands where {types[0].__name__} should")
    return item


def _simple(kind: type) -> Shape:
    return Shape(lambda value, store: kind(value), lambda item, store: _checked(item, kind))


TEXT, WHOLE, TRUTH = _simple(str), _simple(int), _simple(bool)
NUMBER = Shape(
    lambda value, store: float(value) if math.isfinite(value) else str(float(value)),
    lambda item, store: float(item if item in ("inf", "-inf", "nan") else _checked(item, float, int)),
)
DEGREES = Shape(
    lambda value, store: float(value) if value % 1 else int(value), lambda item, store: _checked(item, int, float)
)
"""Of freedom, which a penalty can make fractional."""


def _array(kinds: str, dimensions: int = 1) -> Shape:
    def read(item: Any, store: Store) -> NDArray[Any]:
        array = store.get(item)
        if array.dtype.kind not in kinds or array.ndim != dimensions:
            raise ValueError("an array has the wrong type")
        return array

    return Shape(lambda value, store: store.put(np.asarray(value)), read)


NUMBERS, INDICES, TRUTHS, MATRIX = _array("fiub"), _array("iu"), _array("b"), _array("f", 2)


def optional(shape: Shape) -> Shape:
    return Shape(
        lambda value, store: None if value is None else shape.write(value, store),
        lambda item, store: None if item is None else shape.read(item, store),
    )


def several(shape: Shape) -> Shape:
    return Shape(
        lambda values, store: [shape.write(value, store) for value in values],
        lambda items, store: tuple(shape.read(item, store) for item in _checked(items, list)),
    )


def pair(*shapes: Shape) -> Shape:
    return Shape(
        lambda values, store: [shape.write(value, store) for shape, value in zip(shapes, values, strict=True)],
        lambda items, store: tuple(
            shape.read(item, store) for shape, item in zip(shapes, _checked(items, list), strict=True)
        ),
    )


def by_name(shape: Shape) -> Shape:
    return Shape(
        lambda values, store: {name: shape.write(value, store) for name, value in values.items()},
        lambda items, store: {name: shape.read(item, store) for name, item in _checked(items, dict).items()},
    )


def record(build: Callable[..., Any], *fields: Field) -> Shape:
    """A key that a file lacks takes the default of `build`, so one with a default can be added to any version."""
    by_key = {field.key: field._replace(attribute=field.attribute or field.key) for field in fields}

    def write(value: Any, store: Store) -> Any:
        return {key: field.shape.write(getattr(value, field.attribute), store) for key, field in by_key.items()}

    def read(items: Any, store: Store) -> Any:
        given = ((by_key[key], item) for key, item in _checked(items, dict).items())
        built = build(**{field.attribute: field.shape.read(item, store) for field, item in given})
        store.check(built)
        return built

    return Shape(write, read)


def one_of(tag_of: Callable[[Any], str], shapes: Mapping[str, Shape]) -> Shape:
    """An object with a single key, which says what it holds."""

    def read(items: Any, store: Store) -> Any:
        ((tag, item),) = _checked(items, dict).items()
        return shapes[tag].read(item, store)

    return Shape(lambda value, store: {tag_of(value): shapes[tag_of(value)].write(value, store)}, read)


NAME, NAMES, COUNT, AMOUNT = optional(TEXT), several(TEXT), optional(WHOLE), optional(NUMBER)
