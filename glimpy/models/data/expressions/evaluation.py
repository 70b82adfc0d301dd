"""Evaluates an expression in a model. Whatever it reads beyond a unit's own values is frozen, for use in prediction."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from glimpy.faults import Fault, unequal_lengths
from glimpy.language.syntax import Call, Expression, Name
from glimpy.language.writing import text_of
from glimpy.models.data.cases import repeated
from glimpy.models.statement.expression_keys import expression_of, unit_names
from glimpy.numeric.design.expansions import Spline
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.values.functions import Function, Numbers
from glimpy.values.levels import labels_of
from glimpy.values.vectors import Vector
from glimpy.values.whole_arrays import WholeArrays

Frozen = float | Vector
Lookup = Callable[[str], Frozen]
"""Maps a key to its scalar or vector."""
Chosen = Bools | Floats
"""Marks the units from which totals and knots are computed. Under frequency weights it gives each unit's cases."""


@contextmanager
def faults_unlocated() -> Iterator[None]:
    """Clears the position of a fault, which would be an offset into a key and not into the running directive."""
    try:
        yield
    except Fault as fault:
        fault.at = None
        raise


def vectors_read(node: Expression, lookup: Lookup) -> dict[str, Vector]:
    """The vectors that an expression reads unit by unit, which must all have the same length."""
    found = {name.word: value for name in unit_names(node) if isinstance(value := lookup(name.word), Vector)}
    first = next(iter(found), "")
    for key, vector in found.items():
        if vector.columns:
            raise Fault(f"{key} is an array, and an expression needs one value for each unit", f"Index it: {key}(i,j).")
        if len(vector) != len(found[first]):
            raise unequal_lengths(key, len(vector), first, len(found[first]))
    return found


class Evaluation(WholeArrays):
    """`frozen` maps the text of each scalar, total and indexed vector to its value, and any that it lacks are added. A
    total is taken over the `chosen` units that have a value."""

    def __init__(self, lookup: Lookup, length: int, frozen: dict[str, Frozen], chosen: Chosen | None = None):
        super().__init__(length)
        self.lookup, self.frozen = lookup, frozen
        self._chosen = chosen if chosen is not None and len(chosen) == length else None

    def values(self, node: Expression) -> Floats:
        """The values, which are missing where an operation was invalid."""
        with np.errstate(all="ignore"):
            values = self.spread(self.evaluate(node))
        return np.asarray(np.where(self.invalid, np.nan, values) if self.invalid.any() else values)

    def values_of_text(self, text: str, is_strict: bool = False) -> Floats:
        """Those of a formula's text. An invalid operation gives 0, as in $CALCULATE, unless it `is_strict`."""
        node = expression_of(text)
        with faults_unlocated():
            return np.asarray(self.values(node) if is_strict else self.spread(self.evaluate(node)), float)

    def vector(self, node: Expression) -> Vector:
        return Vector(self.values(node))

    @property
    def invalid_units(self) -> Bools | None:
        """The units at which some operation so far was invalid, or None if there are none."""
        return np.broadcast_to(self.invalid, self.length) if self.invalid.any() else None

    def knots(self, node: Expression) -> Floats | None:
        """The values of an expression in vectors of any one length, or None if it reads no vector."""
        if not (read := vectors_read(node, self.lookup)):
            return None
        for key, vector in read.items():
            if vector.is_attached or labels_of(vector):
                raise Fault(f"{key} cannot give the knots of a spline", "List them, as in $ASSIGN k = 20,40,60,80.")
        return Evaluation(self.lookup, len(next(iter(read.values()))), {}).values(node)

    def spline(self, variate: Vector, df: int, natural: bool) -> Spline | None:
        """A spline with knots at the quantiles of the chosen units, or None if they have fewer than two values."""
        (x,) = self.known(variate.values)
        return Spline.at_quantiles(x, df, natural) if len(x) and x.min() < x.max() else None

    def known(self, *columns: Floats) -> list[Floats]:
        """The columns at the chosen units that are complete in them all, with a unit repeated for each of its cases."""
        if self._chosen is None and all(np.isfinite(column.sum()) for column in columns):
            return list(columns)
        is_complete = np.isfinite(columns).all(axis=0)
        if self._chosen is None or self._chosen.dtype == bool:
            is_taken = is_complete if self._chosen is None else is_complete & (self._chosen > 0)
            return [column[is_taken] for column in columns]
        cases = np.where(is_complete, self._chosen, 0.0)
        return [repeated(column, cases, "a total or a spline in a model") for column in columns]

    def value(self, name: Name) -> Numbers:
        value = self.frozen[name.word] if name.word in self.frozen else self.lookup(name.word)
        if isinstance(value, Vector):
            return value.values
        self.frozen[name.word] = value
        return np.float64(value)

    def indexed(self, call: Call) -> Vector:
        key = f"{call.name.word}()"
        if key not in self.frozen:
            self.frozen[key] = self.lookup(call.name.word)
        if not isinstance(vector := self.frozen[key], Vector):
            raise Fault(f"{call.name.word} is a scalar, and cannot be indexed", "To multiply, write *.")
        return vector

    def total(self, function: Function, call: Call) -> float:
        text = text_of(call)
        if text not in self.frozen:
            self.frozen[text] = self._total(function, call)
        total = self.frozen[text]
        assert not isinstance(total, Vector)
        return total

    def _total(self, function: Function, call: Call) -> float:
        read = [vector for argument in call.arguments for vector in vectors_read(argument, self.lookup).values()]
        if len({len(vector) for vector in read}) > 1:
            raise Fault(f"the vectors of {text_of(call)} have unequal lengths")
        inner = Evaluation(self.lookup, len(read[0]) if read else self.length, {}, self._chosen)
        columns = [inner.values(argument) for argument in call.arguments]
        if inner.length == self.length:
            self.invalid = self.invalid | inner.invalid
        if function.name == "%LEN":
            return float(inner.length)
        known = inner.known(*columns)
        total = float(function.compute(*known)) if len(known[0]) else np.nan
        if not np.isfinite(total) or (inner.length != self.length and inner.invalid.any()):
            raise Fault(f"{text_of(call)} has no valid value", "$CALCULATE shows what it is made of.")
        return total

    def compared(self, node: Name | Call) -> tuple[str, Vector | None]:
        if isinstance(node, Call):
            return node.name.word, self.indexed(node)
        value = None if node.word in self.frozen else self.lookup(node.word)
        return node.word, value if isinstance(value, Vector) else None

    def random(self, function: Function, top: Numbers) -> Numbers:
        raise Fault(f"{function.name} would give other numbers at each fit", "$CALCULATE them once, and name that.")

    def assign(self, target: Name | Call, value: Numbers) -> Numbers:
        raise Fault("a model's expression cannot assign", "To compare, write ==.")
