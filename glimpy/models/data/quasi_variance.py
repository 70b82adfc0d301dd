"""The quasi-likelihood family of `$ERROR QUASI`, whose variance function is the user's expression in %FV."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np

from glimpy.language.parser import parse
from glimpy.language.syntax import Call, Chain, Expression, Name, String, walk
from glimpy.numeric.distributions.families import Family
from glimpy.numeric.distributions.quasi import quasi_family
from glimpy.numeric.support.arrays import Floats
from glimpy.values.derivatives import Dual, differentiate
from glimpy.values.functions import OPERATORS, function_of, is_a_step


def family_of_variance_function(text: str, scalars: Mapping[str, float]) -> Family:
    def evaluated(node: Expression, mean: Floats, with_slope: bool) -> Dual:
        def leaf(name: Name | Call | String) -> Dual:
            assert isinstance(name, Name)
            if name.word != "%FV":
                return Dual(np.float64(scalars[name.word]))
            return Dual(mean, {0: 1.0} if with_slope else {})

        return differentiate(node, leaf)

    def value(node: Expression, mean: Floats) -> Floats:
        return np.broadcast_to(evaluated(node, mean, False).value, mean.shape)

    def with_slope(mean: Floats) -> tuple[Floats, Floats]:
        result = evaluated(expression, mean, True)
        return np.broadcast_to(result.value, mean.shape), np.broadcast_to(result.slopes.get(0, 0.0), mean.shape)

    def sign(node: Expression, mean: Floats) -> Floats:
        return np.sign(value(node, mean))

    def switches() -> Iterator[Callable[[Floats], Floats]]:
        """Step functions of the mean. They change where V may not be smooth, and there the quadrature is split."""
        for node in walk(expression):
            if isinstance(node, Chain) and is_a_step(OPERATORS[node.rest[0][0]]):
                yield partial(value, node)
            elif isinstance(node, Call) and (function := function_of(node)):
                if function.name == "%ABS":
                    yield partial(sign, node.arguments[0])
                elif is_a_step(function):
                    yield partial(value, node)

    expression = parse("expression", text)
    return quasi_family(with_slope, partial(value, expression), list(switches()))
