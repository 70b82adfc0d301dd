"""Evaluates an expression with its exact first and second derivatives, carried forward through each operation.

Here an invalid operation gives NaN, not 0: a fit must know that it has stepped out of bounds.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call, Chain, Expression, Name, Number, Prefix, String, operands
from glimpy.values.functions import PREFIXES, Function, Numbers, function_of
from glimpy.values.labels import Labels
from glimpy.values.matching import Match
from glimpy.values.partials import RULES, Rule


class Dual(NamedTuple):
    """A value, and its derivative in each variable that it depends on.

    `curvatures` are the second derivatives, for each pair of variables j ≤ k. They are carried forward only from
    variables that start with an empty dictionary of them.
    """

    value: Numbers
    slopes: dict[int, Numbers] = {}  # noqa: RUF012
    curvatures: dict[tuple[int, int], Numbers] | None = None


Leaf = Callable[[Name | Call | String], Dual]
"""Gives the value of a name, an indexed vector or a string."""


def _product(partial: Numbers, derivative: Numbers, *operands: Dual) -> Numbers:
    """A partial derivative counts as 0 against a derivative of 0.

    Where a function has levelled out at an infinite operand, as %EXP has at the log of a zero dose, its slope is 0.
    """
    if isinstance(partial, int):
        return derivative if partial == 1 else partial * derivative
    if isinstance(derivative, float) and derivative == 1:
        return partial
    term = partial * derivative
    if np.count_nonzero(np.isnan(term)):
        is_level = (partial == 0) & reduce(np.logical_or, (np.isinf(operand.value) for operand in operands))
        return np.where((derivative == 0) | is_level, 0, term)
    return term


def _add(sums: dict[Any, Numbers], key: Any, term: Numbers) -> None:
    sums[key] = sums[key] + term if key in sums else term


def _plain_product(partial: Numbers, derivative: Numbers, *operands: Dual) -> Numbers:
    if type(derivative) is float and derivative == 1:
        return partial
    return derivative if type(partial) is int and partial == 1 else partial * derivative


def by_rule(rule: Rule, *operands: Dual, is_guarded: bool = True) -> Dual:
    """The chain rule. A partial derivative is computed only if it is needed.

    Unless it `is_guarded`, 0 times an infinite derivative is NaN, which is quicker.
    """
    values, times = [operand.value for operand in operands], _product if is_guarded else _plain_product
    value, has_curvatures = rule.compute(*values), False
    slopes: dict[int, Numbers] = {}
    curvatures: dict[tuple[int, int], Numbers] = {}
    for operand in operands:
        has_curvatures |= operand.curvatures is not None
    for place, formula in rule.slopes.items():
        if (operand := operands[place]).slopes:
            partial = formula(value, *values)
            for variable, slope in operand.slopes.items():
                _add(slopes, variable, times(partial, slope, operand))
            for pair, curvature in (operand.curvatures or {}).items():
                _add(curvatures, pair, times(partial, curvature, operand))
    if not has_curvatures:
        return Dual(value, slopes)
    for (first, second), formula in rule.curvatures.items():
        one, other = operands[first], operands[second]
        partial = formula(value, *values) if one.slopes and other.slopes else 0
        for j, by_j in one.slopes.items() if other.slopes else ():
            partly = times(partial, by_j, one, other)
            for k, by_k in other.slopes.items():
                if first != second or j <= k:
                    term = times(partly, by_k, one, other)
                    # A mixed partial derivative stands twice in the sum over pairs of operands.
                    _add(curvatures, (j, k) if j < k else (k, j), 2 * term if first != second and j == k else term)
    return Dual(value, slopes, curvatures)


def chosen(is_first: Numbers, first: Dual, second: Dual) -> Dual:
    """%IF. Nothing is taken from the other branch, which may therefore be invalid."""

    def merged(one: dict[Any, Numbers], other: dict[Any, Numbers]) -> dict[Any, Numbers]:
        return {key: np.where(is_first, one.get(key, 0.0), other.get(key, 0.0)) for key in one | other}

    value, slopes = np.where(is_first, first.value, second.value), merged(first.slopes, second.slopes)
    if first.curvatures is None and second.curvatures is None:
        return Dual(value, slopes)
    return Dual(value, slopes, merged(first.curvatures or {}, second.curvatures or {}))


def check_works_unit_by_unit(function: Function, call: Call) -> None:
    if function.kind != "each" and function.name != "%IF":
        raise Fault(f"{function.name} cannot be used here", "Work it out with $CALCULATE first.", call.at)


def _apply(function: Function, call: Call, arguments: list[Dual]) -> Dual:
    check_works_unit_by_unit(function, call)
    if function.name == "%IF":
        return chosen(arguments[0].value != 0, *arguments[1:])
    return by_rule(RULES[function.name], *arguments)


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
        return by_rule(RULES[symbol], differentiate(node.operand, leaf, labels), Dual(np.float64(constant)))
    if isinstance(node, Chain):
        result = operand(node, node.first)
        for symbol, later in node.rest:
            result = by_rule(RULES[symbol], result, operand(node, later))
        return result
    if isinstance(node, Call) and (function := function_of(node)):
        if labels:
            labels.check_unmixed((node,), node.at)
        return _apply(function, node, [operand(node, argument) for argument in operands(node)])
    if isinstance(node, Name | Call | String):
        return leaf(node)
    raise Fault("an assignment cannot be used here", "Give the expression alone; to compare, write ==.", node.at)
