"""Evaluates an expression for all units at once. A subclass says what its names stand for."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial

import numpy as np

from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, Number, Prefix, String
from glimpy.values import indexing, labels
from glimpy.values.functions import OPERATORS, PREFIXES, Function, Numbers, function_of
from glimpy.values.matching import NO_LEVEL, Match, Named
from glimpy.values.vectors import Vector

_COMPARISONS = {
    "==": operator.eq,
    "/=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class WholeArrays(ABC):
    """An invalid operation gives 0, and `invalid` marks the units at which there was one."""

    def __init__(self, length: int):
        self.length = length
        self.invalid: Numbers = np.False_

    @abstractmethod
    def value(self, name: Name) -> Numbers: ...

    @abstractmethod
    def indexed(self, call: Call) -> Vector: ...

    @abstractmethod
    def total(self, function: Function, call: Call) -> float: ...

    @abstractmethod
    def compared(self, node: Name | Call) -> tuple[str, Vector | None]:
        """The key and any vector behind one side of a comparison, whose labels the other side may use."""

    @abstractmethod
    def random(self, function: Function, top: Numbers) -> Numbers: ...

    @abstractmethod
    def assign(self, target: Name | Call, value: Numbers) -> Numbers: ...

    @property
    def _labels(self) -> labels.Labels:
        return labels.Labels(self.compared, self.value)

    def spread(self, value: Numbers) -> Numbers:
        return value if np.ndim(value) else np.full(self.length, value, dtype=float)

    def evaluate(self, node: Expression) -> Numbers:
        if isinstance(node, Number):
            return np.float64(node.value)
        if isinstance(node, Name):
            return self.value(node)
        if isinstance(node, Prefix):
            symbol, constant = PREFIXES[node.operator]
            return self.apply(OPERATORS[symbol], self.evaluate(node.operand), np.float64(constant))
        if isinstance(node, Chain):
            result = self._operand(node, node.first)
            for symbol, operand in node.rest:
                result = self.apply(OPERATORS[symbol], result, self._operand(node, operand))
            return result
        if isinstance(node, Assignment):
            return self.assign(node.target, self._assigned(node))
        if isinstance(node, String):
            raise labels.stray_string(node)
        function = function_of(node)
        return self._call(function, node) if function else self._index(node)

    def condition(self, node: Expression) -> tuple[Numbers, Numbers]:
        """Where the value is not 0, and where it is missing; without making numbers of the comparisons."""
        symbol = node.rest[0][0] if isinstance(node, Chain) else ""
        if isinstance(node, Chain) and symbol in ("&", "?"):
            holds, missing = self.condition(node.first)
            for _, operand in node.rest:
                also, gaps = self.condition(operand)
                holds, missing = holds & also if symbol == "&" else holds | also, missing | gaps
            return holds, missing
        if isinstance(node, Chain) and symbol in _COMPARISONS and len(node.rest) == 1:
            left, right = self._operand(node, node.first), self._operand(node, node.rest[0][1])
            gaps = np.isnan(left) if np.ndim(right) == 0 and right == right else np.isnan(left) | np.isnan(right)
            return _COMPARISONS[symbol](left, right), gaps
        value = self.evaluate(node)
        return value != 0, np.isnan(value)

    def _operand(self, parent: Chain | Call, node: Expression) -> Numbers:
        return self._matched(self._labels.operand(parent, node), node)

    def _matched(self, match: float | Match, node: Expression) -> Numbers:
        return match(self.evaluate(node)) if isinstance(match, Match) else np.float64(match)

    def _assigned(self, node: Assignment) -> Numbers:
        if not (factors := self._labels.factors(node.target)):
            return self.evaluate(node.value)
        levels = self._as_levels(factors[0], node.value)
        if np.any(levels == NO_LEVEL):
            raise self._labels.not_stored(factors[0], node)
        return levels

    def _as_levels(self, factor: Named, node: Expression) -> Numbers:
        if isinstance(node, Call) and labels.branches(node):
            return self._choose(partial(self._as_levels, factor), *node.arguments)
        return self._matched(self._labels.stored(factor, node), node)

    def apply(self, function: Function, *operands: Numbers) -> Numbers:
        result = function.compute(*operands)
        if function.form in "+-*/" and np.isfinite(np.sum(result)):
            return result
        return self._checked(result, *operands)

    def _checked(self, result: Numbers, *operands: Numbers) -> Numbers:
        """Missing where an operand is, and 0 where finite operands gave something else."""
        for operand in operands:
            if np.isnan(np.sum(operand)):
                result = np.where(np.isnan(operand), np.nan, result)
        if np.isfinite(np.sum(result)):
            return result
        invalid = ~np.isfinite(result)
        for operand in operands:
            invalid = invalid & np.isfinite(operand)
        self.invalid = self.invalid | invalid
        return np.where(invalid, 0.0, result)

    def _call(self, function: Function, call: Call) -> Numbers:
        if function.kind == "total":
            return np.float64(self.total(function, call))
        if function.name == "%IF":
            self._labels.check_unmixed((call,), call.at)
            return self._choose(self.evaluate, *call.arguments)
        operands = [self._operand(call, argument) for argument in call.arguments]
        if function.kind == "each":
            return self.apply(function, *operands)
        if function.name == "%MISSING":
            return np.isnan(operands[0]) * 1.0
        if function.name == "%CU":
            return np.cumsum(self.spread(operands[0]))
        if function.name == "%GL":
            return self._checked(generated_levels(np.arange(self.length), *operands), *operands)
        return self._checked(self.random(function, operands[0]), *operands)

    def _choose(
        self,
        value_of: Callable[[Expression], Numbers],
        condition: Expression,
        when_true: Expression,
        when_false: Expression,
    ) -> Numbers:
        """An invalid operation in the branch that is not taken does not count."""
        test = self.evaluate(condition)
        counted, branches = self.invalid, []
        for branch, taken in ((when_true, test != 0), (when_false, test == 0)):
            self.invalid = np.False_
            branches.append(value_of(branch))
            counted = counted | (self.invalid & taken & ~np.isnan(test))
        self.invalid = counted
        return np.where(np.isnan(test), np.nan, np.where(test != 0, *branches))

    def positions(self, call: Call, vector: Vector) -> tuple[Numbers, Numbers]:
        return indexing.positions(call, vector, [self.evaluate(argument) for argument in call.arguments])

    def _index(self, call: Call) -> Numbers:
        vector = self.indexed(call)
        places, missing = self.positions(call, vector)
        data = vector.values if vector.data is None else vector.data
        return np.where(missing, np.nan, np.where(places > 0, data[places - 1], 0.0))


def generated_levels(row: Numbers, levels: Numbers, block: Numbers) -> Numbers:
    valid = (levels >= 1) & (block >= 1)
    return np.where(valid, 1 + np.floor(row / np.floor(block)) % np.floor(levels), np.nan)
