"""Labels in expressions. A factor's numbers mean nothing beside another's, so it is the labels that are matched."""

from collections.abc import Callable

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Call, Chain, Expression, Name, String, operands
from glimpy.numeric.arrays import Floats
from glimpy.values.functions import function_of
from glimpy.values.label_order import EQUALITIES
from glimpy.values.vectors import Vector, level_value

_ORDERINGS = ("<", "<=", ">", ">=", "%LT", "%LE", "%GT", "%GE")
Compared = Callable[[Name | Call], tuple[str, Vector | None]]
"""Gives the key of a name or an indexed vector, and the vector if there is one."""


def stray_string(label: String) -> Fault:
    return Fault("a string can only be compared with a factor", "Write, say, drug=='Amidone'.", label.at)


def label_coding(vector: Vector) -> object:
    return vector.factor and (vector.factor.labels, vector.levels.tolist())


def _labelled(compared: Compared, node: Expression) -> Vector | None:
    vector = compared(node)[1] if isinstance(node, Name) else None
    return vector if vector and vector.factor and vector.factor.labels else None


def by_label(compared: Compared, parent: Chain | Call, node: Expression) -> float | Floats | None:
    """An operand as a level of the factor that it is compared with: a string, or a factor with other labels.
    None for any other operand."""
    if isinstance(parent, Chain) and len(parent.rest) > 1 and not isinstance(node, String):
        # Listing the operands of a long sum, for each of them, would take quadratic time.
        return None
    siblings = operands(parent)
    other = siblings[0] if siblings[-1] is node else siblings[-1]
    if isinstance(node, String):
        if len(siblings) != 2 or not isinstance(other, Name | Call) or (isinstance(other, Call) and function_of(other)):
            raise stray_string(node)
        key, vector = compared(other)
        return level_value(key, vector or Vector(None), node)
    operator = parent.name.word if isinstance(parent, Call) else parent.rest[0][0]
    if len(siblings) != 2 or node is siblings[0] or operator not in (*EQUALITIES, *_ORDERINGS):
        return None
    left, right = _labelled(compared, other), _labelled(compared, node)
    if left is None or right is None or label_coding(left) == label_coding(right):
        return None
    if operator in _ORDERINGS:
        raise Fault("factors with different labels have no order between them", "Compare with == or /=.", node.at)
    levels = {left.label(index): level for index, level in enumerate(left.levels)}
    translated = np.array([levels.get(right.label(index), -np.inf) for index in range(len(right.levels))])
    return np.where(np.isnan(right.values), np.nan, translated[right.coding[0]])
