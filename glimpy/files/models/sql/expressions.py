"""Translates an expression of the language into SQL, in which NULL is the missing value."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from glimpy.faults import Fault
from glimpy.files.models.sql import text
from glimpy.files.models.sql.links import normal_probability
from glimpy.files.models.sql.text import NULL, ONE, ZERO, case, number, product
from glimpy.language.syntax import Call, Chain, Expression, Name, Prefix, String, walk
from glimpy.language.writing import text_of
from glimpy.models.data.expressions.evaluation import Evaluation, Frozen
from glimpy.models.statement.expression_keys import unit_names
from glimpy.values.functions import PREFIXES, function_of
from glimpy.values.labels import Labels, labels_among
from glimpy.values.matching import Match
from glimpy.values.steps import Rule
from glimpy.values.vectors import Vector

_COMPARISONS = {"==": "=", "/=": "<>", "<": "<", "<=": "<=", ">": ">", ">=": ">="}
_COMPARISONS |= dict(zip(("%EQ", "%NE", "%LT", "%LE", "%GT", "%GE"), _COMPARISONS.values()))
_LOGARITHM_BASES = {"%LOG": math.e, "%LOG10": 10, "%LOG2": 2}
_ALWAYS_VALID = {"%ABS": "ABS", "%SIN": "SIN", "%COS": "COS"}
_LARGEST_EXPONENT = math.log(np.finfo(float).max)
_NO_LEVEL = -1e300
"""It stands for a label that a factor lacks, and so equals none of its levels."""


def _truth(condition: str) -> str:
    return case([(condition, ONE), (f"NOT ({condition})", ZERO)])


def recoded(x: str, rule: Rule, lacking: float | None = None) -> str:
    """`lacking` takes the place of any value that the rule does not give."""

    def value(given: float) -> str:
        return number(given if lacking is None or math.isfinite(given) else lacking)

    values = list(map(value, rule.table))
    if rule.by_interval:
        return text.by_interval(x, rule.points.tolist(), [NULL, *values, NULL])
    by_point = {number(point): own for point, own in zip(rule.points, values)}
    return text.looked_up(x, by_point, x if rule.keeps_others else value(rule.others))


@dataclass(frozen=True)
class Translator:
    """`vectors` are those that are read unit by unit, with any labels, and `value_of` gives the SQL for each. `frozen`
    holds the scalars, totals and look-up tables.

    An invalid operation gives NULL if the translator `is_strict`, as in a model, and otherwise 0, as in $CALCULATE.
    """

    vectors: Mapping[str, Vector]
    value_of: Callable[[str], str]
    frozen: Mapping[str, Frozen]
    is_strict: bool

    @property
    def _labels(self) -> Labels:
        tables = {key: table for key, table in self.frozen.items() if isinstance(table, Vector)}
        return labels_among({**self.vectors, **tables}, self.frozen)

    def _constant(self, node: Expression) -> float | None:
        """The value of a part that is the same for every unit."""
        if any(name.word in self.vectors for name in unit_names(node)) or isinstance(node, String):
            return None
        evaluation = Evaluation(self.vectors.__getitem__, 1, dict(self.frozen))
        with np.errstate(all="ignore"):
            return float(
                (evaluation.values(node) if self.is_strict else evaluation.spread(evaluation.evaluate(node)))[0]
            )

    def sql(self, node: Expression) -> str:
        if (constant := self._constant(node)) is not None:
            return number(constant) if math.isfinite(constant) else text.double(NULL)
        if isinstance(node, Name):
            return self.value_of(node.word)
        if isinstance(node, Prefix):
            symbol, constant = PREFIXES[node.operator]
            return self._operation(symbol, self.sql(node.operand), number(constant), constant)
        if isinstance(node, Chain):
            result = self._operand(node, node.first)
            for symbol, operand in node.rest:
                result = self._operation(symbol, result, self._operand(node, operand), self._constant(operand))
            return result
        assert isinstance(node, Call)
        return text.bounded(self._call(node))

    def _operand(self, parent: Chain | Call, node: Expression) -> str:
        match = self._labels.operand(parent, node)
        if not isinstance(match, Match):
            return number(match)
        return self.sql(node) if match.rule is None else recoded(self.sql(node), match.rule, _NO_LEVEL)

    def _unless(self, is_invalid: str, operand: str, giving_zero: float) -> str:
        """An operand, replaced wherever it would make a function invalid, since a database would stop there. The
        function is 0 at the value that is `giving_zero`."""
        return case([(is_invalid, NULL if self.is_strict else number(giving_zero))], operand)

    def _operation(self, symbol: str, left: str, right: str, constant: float | None) -> str:
        """`constant` is the value of the right operand, if that is the same for every unit."""
        if symbol in _COMPARISONS:
            return _truth(f"{left} {_COMPARISONS[symbol]} {right}")
        if symbol in ("&", "?"):
            # SQL's own AND and OR can be known where one side is missing, and ours are not.
            joined = f"ABS({left}) + ABS({right})" if symbol == "?" else f"SIGN({left}) * SIGN({right})"
            return _truth(f"{joined} <> 0")
        if symbol == "/" and not constant:
            quotient = f"({left} / NULLIF({right}, 0))"
            return quotient if self.is_strict else case([(f"{right} = 0", product(ZERO, left))], quotient)
        if symbol == "**":
            if constant is not None and constant >= 0 and constant % 1 == 0:
                return f"POWER({left}, {right})"
            is_invalid = f"({left} < 0 AND {right} <> FLOOR({right})) OR ({left} = 0 AND {right} < 0)"
            return case([(is_invalid, NULL if self.is_strict else ZERO)], f"POWER({left}, {right})")
        return text.bounded(f"({left} {symbol} {right})")

    def _call(self, call: Call) -> str:
        if (function := function_of(call)) is None:
            return self._looked_up(call)
        name, operands = function.name, [self._operand(call, argument) for argument in call.arguments]
        x = operands[0]
        if name in _COMPARISONS:
            return self._operation(name, x, operands[1], None)
        if name in _LOGARITHM_BASES:
            logarithm = f"LN({self._unless(f'{x} <= 0', x, 1)})"
            return logarithm if name == "%LOG" else f"({logarithm} / LN({number(_LOGARITHM_BASES[name])}))"
        if name in _ALWAYS_VALID:
            return f"{_ALWAYS_VALID[name]}({x})"
        match name:
            case "%EXP":
                return case([(f"{x} > {number(_LARGEST_EXPONENT)}", NULL if self.is_strict else ZERO)], f"EXP({x})")
            case "%SQRT":
                return f"SQRT({self._unless(f'{x} < 0', x, 0)})"
            case "%ANG":
                return f"ASIN(SQRT({self._unless(f'{x} < 0 OR {x} > 1', x, 0)}))"
            case "%SGN":
                return text.double(f"SIGN({x})")
            case "%TR":
                return f"(SIGN({x}) * FLOOR(ABS({x})))"
            case "%NP":
                return normal_probability(x)
            case "%IF":
                return case([(f"{x} <> 0", operands[1]), (f"{x} = 0", operands[2])])
            case "%MISSING":
                # In a model, an invalid operation within it still leaves the unit without a value.
                is_missing = f"{replace(self, is_strict=False).sql(call.arguments[0])} IS NULL"
                return case([(is_missing, ONE), (f"{x} IS NOT NULL", ZERO)])
        hint = "Work it out as a column of the table before the fit, or write the model as .json."
        raise Fault(f"{text_of(call)} has no form in standard SQL", hint)

    def _looked_up(self, call: Call) -> str:
        """An index of 0 gives 0."""
        table, (first, *second) = self.frozen[f"{call.name.word}()"], map(self.sql, call.arguments)
        assert isinstance(table, Vector)

        def by_index(index: str, values: list[str]) -> str:
            return text.looked_up(index, {number(place): own for place, own in enumerate([ZERO, *values])})

        if not second:
            return by_index(first, list(map(number, table.values)))
        rows = table.values.reshape(-1, table.columns)
        return by_index(first, [by_index(second[0], list(map(number, row))) for row in rows])


def can_hide_a_missing_value(node: Expression) -> bool:
    return any(isinstance(part, Call) and part.name.word in ("%IF", "%MISSING") for part in walk(node))
