"""Evaluates an expression with its exact derivatives, carried forward through each operation.

Here an invalid operation gives NaN, not 0: a fit must know that it has stepped out of bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call, Chain, Expression, Name, Number, Prefix, String, operands
from glimpy.values.functions import OPERATORS, PREFIXES, Function, Numbers, function_of
from glimpy.values.labels import Labels
from glimpy.values.matching import Match


class Dual(NamedTuple):
    """A value, and its derivative in each variable that it depends on."""

    value: Numbers
    slopes: dict[int, Numbers] = {}  # noqa: RUF012


Leaf = Callable[[Name | Call | String], Dual]
"""Gives the value of a name, an indexed vector or a string."""


def _combined(value: Numbers, *parts: tuple[Dual, Callable[[], Numbers]]) -> Dual:
    """The chain rule. A partial derivative is computed only if needed, and counts as 0 against a slope of 0.

    Where a function has levelled out at an infinite operand, as %EXP has at the log of a zero dose, its slope is 0.
    """
    slopes: dict[int, Numbers] = {}
    for operand, partial in parts:
        factor = partial() if operand.slopes else 0
        for variable, slope in operand.slopes.items():
            product = factor * slope
            if np.count_nonzero(np.isnan(product)):
                product = np.where((slope == 0) | ((factor == 0) & np.isinf(operand.value)), 0, product)
            slopes[variable] = slopes.get(variable, 0) + product
    return Dual(value, slopes)


def _operate(symbol: str, left: Dual, right: Dual) -> Dual:
    a, b = left.value, right.value
    value = OPERATORS[symbol].compute(a, b)
    partials: dict[str, tuple[Callable[[], Numbers], Callable[[], Numbers]]] = {
        "+": (lambda: 1, lambda: 1),
        "-": (lambda: 1, lambda: -1),
        "*": (lambda: b, lambda: a),
        "/": (lambda: 1 / b, lambda: -value / b),
        "**": (lambda: b * np.power(a, b - 1), lambda: np.where(a == 0, 0, value * np.log(a))),
    }
    if symbol not in partials:
        return Dual(np.where(np.isnan(a + b), np.nan, value))
    return _combined(value, (left, partials[symbol][0]), (right, partials[symbol][1]))


def _apply(function: Function, call: Call, arguments: list[Dual]) -> Dual:
    values = [argument.value for argument in arguments]
    if function.name == "%IF":
        taken, (_, first, second) = values[0] != 0, arguments
        slopes = {
            v: np.where(taken, first.slopes.get(v, 0), second.slopes.get(v, 0)) for v in {*first.slopes, *second.slopes}
        }
        return Dual(np.where(taken, values[1], values[2]), slopes)
    slope = function.slope
    if function.kind != "each" or (slope is None and any(argument.slopes for argument in arguments)):
        raise Fault(f"{function.name} cannot be used here", "Work it out with $CALCULATE first.", call.at)
    value = function.compute(*values)
    return _combined(value, (arguments[0], lambda: slope(*values))) if slope else Dual(value)


def differentiate(node: Expression, leaf: Leaf, labels: Labels | None = None) -> Dual:
    """`labels` are those of any factors that it reads."""

    def operand(parent: Chain | Call, part: Expression) -> Dual:
        match = labels.operand(parent, part) if labels else Match()
        if not isinstance(match, Match):
            return Dual(np.float64(match))
        found = differentiate(part, leaf, labels)
        return Dual(match(found.value)) if match.rule else found

    if isinstance(node, Number):
        return Dual(np.float64(node.value))
    if isinstance(node, Prefix):
        symbol, constant = PREFIXES[node.operator]
        return _operate(symbol, differentiate(node.operand, leaf, labels), Dual(np.float64(constant)))
    if isinstance(node, Chain):
        result = operand(node, node.first)
        for symbol, later in node.rest:
            result = _operate(symbol, result, operand(node, later))
        return result
    if isinstance(node, Call) and (function := function_of(node)):
        if labels:
            labels.check_unmixed((node,), node.at)
        return _apply(function, node, [operand(node, argument) for argument in operands(node)])
    if isinstance(node, Name | Call | String):
        return leaf(node)
    raise Fault("an assignment cannot be used here", "Give the expression alone; to compare, write ==.", node.at)
