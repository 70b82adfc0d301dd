"""Reads and checks the arguments of %SMOOTH, %CYCLIC, %TENSOR, %RISING and %FALLING."""

import numpy as np

from glimpy import limits
from glimpy.faults import Fault
from glimpy.language.syntax import Call, Name
from glimpy.language.writing import text_of
from glimpy.models.data.expressions.evaluation import Evaluation
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.values.vectors import Vector

_DIRECTIONS = {"%RISING": 1, "%FALLING": -1}
_USUAL_KNOTS = {1: 10, 2: 5}
"""The default for each variate of a curve and of a surface, as in mgcv."""


def _variates(call: Call) -> int:
    return 2 if call.name.word == "%TENSOR" else 1


def values_of(call: Call, evaluation: Evaluation) -> Vector:
    if _variates(call) == 1:
        return evaluation.vector(call.arguments[0])
    return Vector(np.column_stack([evaluation.values(argument) for argument in call.arguments[:2]]).ravel(), columns=2)


def specification(call: Call, evaluation: Evaluation) -> Smooth:
    """The specification of a smooth. Its knots are placed later, when the units of the fit are known."""
    word, key = call.name.word, text_of(call)
    for argument in call.arguments[: _variates(call)]:
        name, vector = evaluation.compared(argument) if isinstance(argument, Name) else ("", None)
        if vector and vector.factor and vector.factor.labels:
            hint = f"Fit {name} as a factor, or $RANDOM {name}; {name}.%SMOOTH(x) is a curve for each level."
            raise Fault(f"{key} needs numbers, and {name} has words for its levels", hint)
    numbers, period = [evaluation.evaluate(argument) for argument in call.arguments[_variates(call) :]], 0.0
    if word == "%CYCLIC":
        if np.ndim(given := numbers.pop(0)) or not 0 < given < np.inf:
            raise Fault(f"the period of {key} must be one number above 0", "For months it is 12, and for hours 24.")
        period = float(given)
    size, least = numbers[0] if numbers else _USUAL_KNOTS[_variates(call)], 4 if period else 3
    if np.ndim(size) or not size >= least or size % 1:
        hint = "It is the number of knots." + " A surface in two variates is %TENSOR(x,z)." * bool(np.ndim(size))
        raise Fault(f"the k of {key} must be one whole number, {least} or more", hint)
    limits.KNOTS.check(size ** _variates(call), "The penalty chooses the smoothness, so 40 is nearly always enough.")
    return Smooth(int(size), period, _DIRECTIONS.get(word, 0))
