"""What must hold of a model that has been read, beyond the types of its fields.

The file's checksum catches accidents. These checks catch a file that another program has written.
"""

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.expressions.derivation import depends_on_position
from glimpy.models.data.repeating import Repetition
from glimpy.models.fitted.equation import Equation
from glimpy.models.fitted.inputs import coded_like
from glimpy.models.fitted.link_equation import LinkEquation
from glimpy.models.fitted.model import FittedModel
from glimpy.models.fitted.several_equation import BlockEquation
from glimpy.models.pooled.equation import PooledEquation
from glimpy.models.statement.expression_keys import is_expression
from glimpy.models.terms.coding import Data
from glimpy.values.steps import Calculated, Recoded, in_order
from glimpy.values.vectors import Vector


def _require(holds: object, what: str) -> None:
    if not holds:
        raise ValueError(what)


def _check_steps(model: FittedModel) -> None:
    inputs = model.inputs
    for key in inputs.wanted:
        _require(inputs.steps[key].factor == inputs.vectors[key].factor, f"{key} has two sets of levels")
    for step in in_order(inputs.steps.values()):
        if isinstance(step, Recoded):
            points, table = step.rule.points, step.rule.table
            is_sound = len(points) == len(table) + step.rule.by_interval and np.all(points[1:] >= points[:-1])
            _require(is_sound, "a recoding does not have one value for each of its points, in order")
    repetition = Repetition(1, lambda step: None if isinstance(step, Calculated | Recoded) else np.full(1, np.nan))
    for step in inputs.steps.values():
        repetition.values(step)


def _check_sizes(equation: Equation, data: Data) -> None:
    count = len(equation.coefficients.values)
    if isinstance(equation, LinkEquation):
        _require(equation.linear(data, 1)[1].size == count, "the terms do not have one estimate for each column")
    elif isinstance(equation, BlockEquation):
        places = np.sort(np.concatenate([block.places for block in equation.terms.blocks]))
        _require(np.array_equal(places, np.arange(count)), "the predictors do not share out the estimates")


def check_model(model: FittedModel) -> None:
    """Raises ValueError, or whatever error the model raises when it predicts one unit."""
    inputs, equation, response = model.inputs, model.equation, model.response
    _require(all(map(is_expression, inputs.derivations)), "an expression is only a name")
    _require(model.name_length is None or model.name_length > 0, "names have no length")
    _require(
        all(0 <= own < len(Vector(None, response.factor).levels) for own in response.categories), "no such category"
    )
    _require(
        all(len({len(own.values) for own in table.columns}) == 1 for table in model.summary.tables), "a ragged table"
    )
    _require(model.summary.tables and all(0 < table.digits <= 17 for table in model.summary.tables), "no estimates")
    _check_steps(model)
    if any(map(depends_on_position, inputs.derivations)):
        return
    values = {
        key: inputs.known[key][:1] if key in inputs.known else np.ones(inputs.vectors[key].columns or 1)
        for key in inputs.wanted
    }
    data = {key: coded_like(inputs.vectors[key], own) for key, own in values.items()}
    try:
        data |= {key: found.vector for key, found in inputs.derived(dict(data), 1)}
    except Fault:
        # An expression may be valid only at values that a real unit would have, as an index is.
        data |= {
            key: coded_like(inputs.vectors[key], np.ones(inputs.vectors[key].columns or 1))
            for key in inputs.derivations
        }
    for one in equation.equations if isinstance(equation, PooledEquation) else [equation]:
        _check_sizes(one, data)
    for outcome in response.outcomes(model.title):
        model.predict(data, 1, 0.95, outcome)
