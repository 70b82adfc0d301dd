"""Average marginal effects: the derivative of an average prediction, as a variate rises equally at every unit."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import listed
from glimpy.language.syntax import Call, Chain, walk
from glimpy.models.after_fit.means.averages import Average, Fixed
from glimpy.models.fit.base import Fit
from glimpy.models.fit.questions.prediction import Outcome
from glimpy.models.statement.expression_keys import expression_of, is_expression
from glimpy.numeric.support.arrays import Floats
from glimpy.results import Notice

_STEPS = [2.0**-power for power in range(10, 39, 4)]
"""The steps of the central difference, as shares of the variate's standard deviation. The second is usually small
enough. The later ones are for a unit close to a point where the predictor is not smooth, as 0 is for a logarithm."""
AGREEMENT = 1e-5
"""Two successive differences must agree to this share. The later one's truncation error is then 256 times smaller."""
_NEGLIGIBLE = 1e-9
"""A slope near 0 cannot agree in that way. It is settled once the disagreement, times the first step, is below this
share of the size of the predictions."""
_COMPARISONS = frozenset({"<", "<=", ">", ">=", "==", "/="})
_STEP_FUNCTIONS = frozenset({"%TR", "%SGN", "%LT", "%LE", "%GT", "%GE", "%EQ", "%NE"})


class Steps(NamedTuple):
    """The `sizes` of the steps in the variate `key`. Predictions of both signs may average to 0, so their size is then
    taken to be that of the responses, which is the `floor`."""

    key: str
    sizes: list[float]
    floor: float

    @classmethod
    def of(cls, fit: Fit, key: str, outcome: Outcome) -> "Steps":
        """They are powers of 2, and none is below the precision of the variate's values, so each is added exactly."""
        frame = fit.frame
        values = frame.used(frame.data[key].numbers)
        largest, deviation = float(np.abs(values).max()), math.sqrt(((values - values.mean()) ** 2).mean())
        spread = 2.0 ** round(math.log2(deviation if values.min() < values.max() else largest or 1))
        sizes = [share * spread for share in _STEPS if share * spread > math.ulp(largest)] or [spread]
        return cls(key, sizes, float(np.abs(frame.used(frame.y)).mean()) if fit.outcome_range(outcome)[0] < 0 else 0.0)


def slope(average: Average, steps: Steps, fixed: Fixed, outcome: Outcome) -> tuple[float, Floats]:
    """Returns the slope and its gradient, by central differences with smaller and smaller steps until they settle."""
    key, sizes, floor = steps
    values, before = fixed[key] if key in fixed else average.values_of(key), math.nan
    for step in sizes:
        above, upper_gradient = average.at({**fixed, key: values + step}, outcome)
        below, lower_gradient = average.at({**fixed, key: values - step}, outcome)
        found, gradient = (above - below) / (2 * step), (upper_gradient - lower_gradient) / (2 * step)
        if abs(found - before) <= AGREEMENT * abs(found) + _NEGLIGIBLE * max(abs(above), floor) / sizes[0]:
            return found, gradient
        before = found
    solution = average.fit.solution
    is_undetermined = solution.aliased.any() or solution.limit or not math.isfinite(average.at(fixed, outcome)[0])
    if is_undetermined and not math.isfinite(found):
        return math.nan, gradient * np.nan
    raise Fault(
        f"the prediction has no slope in {key} at some of its values: it jumps there, or its domain ends",
        f"Compare two values instead, as in $MEANS (pairs) {key}=1,2.",
    )


def _may_jump(key: str) -> bool:
    nodes = list(walk(expression_of(key))) if is_expression(key) else []
    symbols = {symbol for node in nodes if isinstance(node, Chain) for symbol, _ in node.rest}
    functions = {node.name.word for node in nodes if isinstance(node, Call)}
    return bool(symbols & _COMPARISONS or functions & _STEP_FUNCTIONS)


def jump_warnings(fit: Fit, key: str) -> Iterator[Notice]:
    if stepped := [name for name in fit.predictor.readers_of(key) if _may_jump(name)]:
        message = (
            f"the slope in {key} leaves out any jump in {listed(stepped)}; pairs of means at two values include it"
        )
        yield Notice("slope-of-step", message)
