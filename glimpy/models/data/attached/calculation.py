"""Lazy evaluation of an expression in attached vectors.

A `Plan` first computes and freezes everything that the expression reads beyond a unit's own values, such as totals. The
resulting `Calculation` can then be evaluated in each partition separately, whenever a pass needs it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from operator import itemgetter, or_
from typing import Any

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.language.syntax import Call, Expression, Name
from glimpy.language.writing import text_of
from glimpy.models.data.expressions.evaluation import Evaluation, Frozen, Lookup, vectors_read
from glimpy.numeric.design.expansions import Spline
from glimpy.numeric.partitions.pieces import NeedsMemory, Pieces, Rows, collected, each
from glimpy.numeric.partitions.row_values import rowwise
from glimpy.numeric.partitions.statistics import moments, quantiles
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.numeric.support.deferred import lazy
from glimpy.values.attached.totals import known_values, total_of
from glimpy.values.attached.units import attached_among, check_attached_to, rows_of
from glimpy.values.attachment import Attached
from glimpy.values.functions import Function, Numbers
from glimpy.values.random_numbers import random_numbers
from glimpy.values.steps import Formula
from glimpy.values.vectors import Vector
from glimpy.values.whole_arrays import generated_levels

Draw = tuple[int, int, int]
"""The seed for one call of %SR or %LR."""


class _InPartition(Evaluation):
    """Evaluates the `size` units from `start` onwards, which get the same random numbers as they would in memory."""

    def __init__(
        self, sources: dict[str, Vector], frozen: dict[str, Frozen], draws: Iterable[Draw], start: int, size: int
    ):
        super().__init__(sources.__getitem__, size, dict(frozen))
        self._draws, self._start = iter(draws), start

    def _call(self, function: Function, call: Call) -> Numbers:
        if function.name == "%CU":
            return self.value(Name(text_of(call)))
        if function.name != "%GL":
            return super()._call(function, call)
        operands = [self._operand(call, argument) for argument in call.arguments]
        return self._checked(generated_levels(self._start + np.arange(self.length), *operands), *operands)

    def random(self, function: Function, top: Numbers) -> Numbers:
        bits = np.random.PCG64(list(next(self._draws))).advance(int(self._start))
        return random_numbers(np.random.Generator(bits), top, self.length)


def _calculated(text: str, is_strict: bool, *setting: Any) -> tuple[Floats, Bools]:
    evaluation = _InPartition(*setting)
    return evaluation.values_of_text(text, is_strict), np.broadcast_to(evaluation.invalid, evaluation.length)


@dataclass(frozen=True, eq=False)
class Calculation(Attached, Formula):
    """A formula in the attached `sources`. An invalid operation gives a missing value if it `is_strict`, as in a
    model, and 0 otherwise, as in $CALCULATE."""

    rows: Rows
    sources: dict[str, Vector]
    draws: tuple[Draw, ...] = ()
    is_strict: bool = False

    pieces = lazy(lambda self: each(itemgetter(0), self._outcome, is_kept=True))

    @lazy
    def _outcome(self) -> Pieces:
        setting = (self.sources, self.frozen, self.draws, self.rows.start, self.rows.size)
        outcome: Pieces = each(_calculated, self.text, self.is_strict, *setting)
        return outcome

    @property
    def invalid(self) -> Bools:
        units: Bools = rowwise(itemgetter(1), self._outcome)
        return units

    @property
    def inputs(self) -> Iterable[Attached]:
        return attached_among(self.sources.values())

    def is_same_as(self, other: object) -> bool:
        if not isinstance(other, Calculation) or not self.rows.is_same_as(other.rows):
            return False
        one, two = ({**step.sources, **step.frozen} for step in (self, other))
        is_alike = (self.text, self.draws, self.is_strict) == (other.text, other.draws, other.is_strict)
        return is_alike and one.keys() == two.keys() and all(_is_same(one[key], two[key]) for key in one)


def _is_same(one: Frozen, other: Frozen) -> bool:
    if isinstance(one, Vector) and isinstance(other, Vector):
        return one.factor == other.factor and one.has_values_of(other)
    return one == other


def _cumulated(values: Floats, before: float) -> Floats:
    return np.asarray(before + np.cumsum(values, dtype=float))


@dataclass(frozen=True, eq=False)
class RunningTotal(Attached):
    """%CU of attached values. One pass finds each partition's total, from which the next partition starts."""

    source: Attached

    rows = lazy(lambda self: self.source.rows)

    @lazy
    def pieces(self) -> Pieces:
        totals = np.zeros(len(self.rows.sizes))
        totals[self.rows.sizes > 0] = collected(np.sum, self.source)
        pieces: Pieces = each(
            _cumulated, self.source, self.rows.by_place(np.append(0, np.cumsum(totals))), is_kept=True
        )
        return pieces

    @property
    def inputs(self) -> Iterable[Attached]:
        return [self.source]

    def is_same_as(self, other: object) -> bool:
        return isinstance(other, RunningTotal) and self.source.is_same_as(other.source)


class Plan(Evaluation):
    """A dry run of an expression on one unit of missing values, which finds what it reads and raises any faults.

    In a model, totals and knots come from the `chosen` units, each counted once for each of its `cases`. $CALCULATE
    instead passes its own functions to find a `total` and to `draw` a seed. `parts` collects the calculations made,
    including those of subexpressions, since any of them may be invalid at some units.
    """

    def __init__(
        self,
        lookup: Lookup,
        rows: Rows,
        chosen: Bools | None = None,
        total: Callable[[Function, Call], float] | None = None,
        draw: Callable[[Function], Draw] | None = None,
        cases: Floats | None = None,
    ):
        super().__init__(self._stand_in, 1, {})
        self._real, self._rows, self._among, self._own_total, self._draw = lookup, rows, chosen, total, draw
        self._cases = cases
        self._sources: dict[str, Vector] = {}
        self._draws: list[Draw] = []
        self.parts: list[Calculation] = []

    def calculation(self, node: Expression) -> Calculation:
        """The names in `node` must already be keys of the workspace."""
        self.evaluate(node)
        is_strict = self._own_total is None
        made = Calculation(
            self._rows, self._sources, tuple(self._draws), is_strict, text=text_of(node), frozen=self.frozen
        )
        limits.ATTACHED_STEPS.check(made.depth, "$EXPORT the vectors as they are now, and $ATTACH that file.")
        self.parts.append(made)
        return made

    def vector(self, node: Expression) -> Vector:
        return Vector.of(self.calculation(node))

    @property
    def invalid_units(self) -> Bools:
        """Never None, since it would take a pass to learn that there are none."""
        return reduce(or_, (part.invalid for part in self.parts))

    def knots(self, node: Expression) -> Floats | None:
        return Evaluation(self._real, 1, {}).knots(node)

    def spline(self, variate: Vector, df: int, natural: bool) -> Spline | None:
        samples = known_values([variate], self._among, only_finite=True, times=self._cases)
        (known,) = moments(samples)
        if not known.least[0] < known.most[0]:
            return None
        inner = quantiles(samples, [known], Spline.shares(df, natural)[1:-1])[0]
        return Spline.through(np.concatenate([known.least, inner, known.most]), natural)

    def _part(self, node: Expression) -> Calculation:
        plan = Plan(self._real, self._rows, self._among, self._own_total, self._draw, self._cases)
        plan.parts = self.parts
        return plan.calculation(node)

    def _stand_in(self, key: str) -> Frozen:
        value = self._sources.get(key) or self._real(key)
        if not isinstance(value, Vector):
            return value
        check_attached_to(self._rows, key, value)
        self._sources[key] = value
        return Vector(np.full(1, np.nan), value.frozen_factor())

    def indexed(self, call: Call) -> Vector:
        vector = self.frozen[f"{call.name.word}()"] = self._real(call.name.word)
        if isinstance(vector, Vector) and vector.is_attached:
            raise NeedsMemory(f"indexing {call.name.word}")
        return super().indexed(call)

    def _call(self, function: Function, call: Call) -> Numbers:
        if function.name != "%CU":
            return super()._call(function, call)
        self._sources[text_of(call)] = Vector.of(RunningTotal(self._part(call.arguments[0])))
        return np.full(1, np.nan)

    def _total(self, function: Function, call: Call) -> float:
        if self._own_total:
            return self._own_total(function, call)
        read = {key: vector for node in call.arguments for key, vector in vectors_read(node, self._real).items()}
        if read and rows_of(read) is None:
            return Evaluation(self._real, len(self._rows), {}).total(function, call)
        vectors = [Vector.of(self._part(argument)) for argument in call.arguments]
        if function.name == "%LEN":
            return float(len(self._rows))
        samples = known_values(vectors, self._among, only_finite=True, times=self._cases)
        if not np.isfinite(found := total_of(function.name, samples)):
            raise Fault(f"{text_of(call)} has no valid value", "$CALCULATE shows what it is made of.")
        return found

    def random(self, function: Function, top: Numbers) -> Numbers:
        if self._draw is None:
            return super().random(function, top)
        self._draws.append(self._draw(function))
        return np.full(1, np.nan)

    def assign(self, target: Name | Call, value: Numbers) -> Numbers:
        raise NeedsMemory("an assignment within an expression")
