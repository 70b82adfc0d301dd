"""Compiles an expression to closures on plain floats: for scalars, and for units that depend on each other."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, Number, Prefix, String
from glimpy.numeric.support.arrays import Floats
from glimpy.values import indexing, labels
from glimpy.values.functions import OPERATORS, PREFIXES, Function, function_of
from glimpy.values.matching import NO_LEVEL, Match, Named
from glimpy.values.random_numbers import random_numbers
from glimpy.values.vectors import Vector
from glimpy.values.whole_arrays import generated_levels
from glimpy.workspace.calculator import label_matching, scope
from glimpy.workspace.workspace import Workspace

Thunk = Callable[[], float]


class UnitByUnit:
    """`unit` is the row in hand, and `invalid` lists the rows at which an operation was invalid."""

    def __init__(self, workspace: Workspace, length: int, total: Callable[[Function, Call], float]):
        self.workspace = workspace
        self.length = length
        self.unit = 0
        self.invalid: list[int] = []
        self._total = total
        self._labels = label_matching.labels_in(workspace)
        self._written: dict[str, tuple[Vector, Floats]] = {}
        self._running_totals: list[Thunk] = []

    def run(self, expression: Expression) -> Floats:
        thunk = self.compile(expression)
        results = np.empty(self.length)
        for unit in range(self.length):
            self.unit = unit
            results[unit] = thunk()
        for key, (vector, values) in self._written.items():
            self.workspace.set(key, vector.holding(values))
        return results

    def compile(self, node: Expression) -> Thunk:
        if isinstance(node, Number):
            return _constant(node.value)
        if isinstance(node, Name):
            return self._name(node)
        if isinstance(node, Prefix):
            symbol, constant = PREFIXES[node.operator]
            return self._binary(OPERATORS[symbol], self.compile(node.operand), _constant(constant))
        if isinstance(node, Chain):
            return self._chain(node)
        if isinstance(node, Assignment):
            return self._assignment(node)
        if isinstance(node, String):
            raise labels.stray_string(node)
        function = function_of(node)
        return self._call(function, node) if function else self._element(node)

    def _operand(self, parent: Chain | Call, node: Expression) -> Thunk:
        return self._matched(self._labels.operand(parent, node), node)

    def _matched(self, match: float | Match, node: Expression) -> Thunk:
        if not isinstance(match, Match):
            return _constant(match)
        value = self.compile(node)
        return value if match.rule is None else lambda: float(match(value()))

    def _assigned(self, node: Assignment) -> Thunk:
        if not (factors := self._labels.factors(node.target)):
            return self.compile(node.value)
        level = self._as_levels(factors[0], node.value)

        def checked() -> float:
            if (found := level()) == NO_LEVEL:
                raise self._labels.not_stored(factors[0], node)
            return found

        return checked

    def _as_levels(self, factor: Named, node: Expression) -> Thunk:
        if isinstance(node, Call) and labels.branches(node):
            return self._choice(node, partial(self._as_levels, factor))
        return self._matched(self._labels.stored(factor, node), node)

    def _carefully(self, function: Function, *operands: float) -> float:
        if any(operand != operand for operand in operands):
            return math.nan
        return self._checked(float(function.compute(*map(np.float64, operands))), *operands)

    def _checked(self, result: float, *operands: float) -> float:
        if math.isfinite(result) or not all(map(math.isfinite, operands)):
            return result
        self.invalid.append(self.unit)
        return 0.0

    def _binary(self, function: Function, left: Thunk, right: Thunk) -> Thunk:
        quick = function.on_floats
        assert quick is not None

        def binary() -> float:
            a, b = left(), right()
            try:
                result = quick(a, b)
            except (ArithmeticError, ValueError):
                return self._carefully(function, a, b)
            return result if result - result == 0 else self._carefully(function, a, b)

        return binary

    def _chain(self, node: Chain) -> Thunk:
        first = self._operand(node, node.first)
        if len(node.rest) < 20:
            for symbol, operand in node.rest:
                first = self._binary(OPERATORS[symbol], first, self._operand(node, operand))
            return first
        # A long sum must not become a deep nest of calls.
        running = [0.0]
        steps = [self._binary(OPERATORS[s], lambda: running[0], self._operand(node, o)) for s, o in node.rest]

        def chain() -> float:
            for step in (first, *steps):
                running[0] = step()
            return running[0]

        return chain

    def _call(self, function: Function, call: Call) -> Thunk:
        if function.kind == "total":
            return _constant(self._total(function, call))
        self._labels.check_unmixed((call,), call.at)
        if function.name == "%IF":
            return self._choice(call, partial(self._operand, call))
        operands = [self._operand(call, argument) for argument in call.arguments]
        if function.name == "%CU":
            return self._running_total(operands[0])
        if function.kind == "special":
            return self._special(function.name, operands)
        quick = function.on_floats
        if quick is None:
            return lambda: self._carefully(function, *[operand() for operand in operands])
        if len(operands) == 2:
            return self._binary(function, *operands)

        def unary() -> float:
            x = operands[0]()
            try:
                return quick(x)
            except (ArithmeticError, ValueError):
                return self._carefully(function, x)

        return unary

    def _choice(self, call: Call, compiled: Callable[[Expression], Thunk]) -> Thunk:
        """Only the branch that is taken is worked out, except that a %CU in either one runs over every unit."""
        condition, earlier = self.compile(call.arguments[0]), len(self._running_totals)
        when_true, when_false = map(compiled, call.arguments[1:])
        running_totals = self._running_totals[earlier:]

        def choose() -> float:
            test = condition()
            return test if test != test else when_true() if test else when_false()

        def choose_and_add() -> float:
            chosen = choose()
            counted = len(self.invalid)
            for add_this_unit in running_totals:
                add_this_unit()
            del self.invalid[counted:]
            return chosen

        return choose_and_add if running_totals else choose

    def _running_total(self, amount: Thunk) -> Thunk:
        """Adds each unit once, however often it is asked."""
        total, last_unit = 0.0, -1

        def cumulate() -> float:
            nonlocal total, last_unit
            if last_unit != self.unit:
                total, last_unit = total + amount(), self.unit
            return total

        self._running_totals.append(cumulate)
        return cumulate

    def _special(self, name: str, operands: list[Thunk]) -> Thunk:
        first = operands[0]

        def generate() -> float:
            levels, block = first(), operands[1]()
            return self._checked(float(generated_levels(self.unit, levels, block)), levels, block)

        def draw() -> float:
            top = first()
            drawn = random_numbers(self.workspace.generator(name == "%LR"), top, 1)
            return self._checked(float(drawn[0]), top)

        by_name = {"%GL": generate, "%MISSING": lambda: float(math.isnan(first()))}
        return by_name.get(name, draw)

    def _writable(self, key: str, vector: Vector) -> Floats:
        if key not in self._written:
            self._written[key] = vector, np.array(vector.values)
        return self._written[key][1]

    def _name(self, name: Name) -> Thunk:
        key, names = self.workspace.key(name), self.workspace.names
        if isinstance(names.get(key), float):
            return lambda: names[key]  # type: ignore[return-value]
        value = self._written[key][0] if key in self._written else self.workspace.get(key, name.at)
        if isinstance(value, float):
            return _constant(value)
        assert isinstance(value, Vector)
        unchanged, written = (None, value.values), self._written
        return lambda: written.get(key, unchanged)[1].item(self.unit)

    def _position(self, call: Call, vector: Vector) -> Callable[[], int | None]:
        """Counted from 1; None for a missing index."""
        indices, size = [self.compile(argument) for argument in call.arguments], len(vector)

        def position() -> int | None:
            values = [index() for index in indices]
            if len(values) == 1 and 0 <= values[0] <= size and values[0].is_integer():
                return int(values[0])
            place, missing = indexing.positions(call, vector, values)
            return None if missing else int(place)

        return position

    def _element(self, call: Call) -> Thunk:
        key, written = self.workspace.key(call.name), self._written
        vector = written[key][0] if key in written else scope.indexed_vector(self.workspace, call)
        position, unchanged = (
            self._position(call, vector),
            (None, vector.values if vector.data is None else vector.data),
        )

        def element() -> float:
            place = position()
            return math.nan if place is None else float(written.get(key, unchanged)[1][place - 1]) if place else 0.0

        return element

    def _assignment(self, node: Assignment) -> Thunk:
        workspace, target, value = self.workspace, node.target, self._assigned(node)
        key = workspace.key(target.name if isinstance(target, Call) else target)
        before = workspace.names.get(key)
        if isinstance(before, float):

            def assign_scalar() -> float:
                result = value()
                workspace.set(key, result)
                return result

            return assign_scalar
        if isinstance(target, Call):
            vector = self._written[key][0] if key in self._written else scope.indexed_vector(workspace, target, True)
            position = self._position(target, vector)
        else:
            if before is None and workspace.state.fit:
                before = workspace.state.fit.memo.get(key)
            vector = before if isinstance(before, Vector) else Vector(None)
            vector = vector if len(vector) == self.length else vector.holding(np.zeros(self.length))
            position = lambda: self.unit + 1  # noqa: E731
        values = self._writable(key, vector)

        def assign_element() -> float:
            result = value()
            if place := position():
                values[place - 1] = result
            return result

        return assign_element


def _constant(value: float) -> Thunk:
    return lambda: value
