"""Evaluates a user's log density many times, with two derivatives and without losing its tails.

The expression becomes a list of operations. Each distinct part is there once, and a part that reads only data is worked
out at the outset. Forms that would lose digits are replaced by ones that do not: 1 - %NP(z) by the upper tail, and
1 - %EXP(x) and %LOG(1 + x) by functions of their own. Where the operand of %LOG underflows or overflows, it is found
again as a multiple of some exp(scale).
"""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from glimpy.language.syntax import Call, Chain, Expression, Name, Number, Prefix, String, operands, walk
from glimpy.numeric.support.deferred import special
from glimpy.values.derivatives import Dual, Leaf, by_rule, chosen, differentiate
from glimpy.values.functions import OPERATORS, PREFIXES, Function, Numbers, function_of, is_a_step
from glimpy.values.labels import Labels
from glimpy.values.partials import EXPM1, LOG1P, RULES, Rule, upper_tail

_DATA, _VARIABLE = "data", "variable"
_NORMAL_DIFFERENCE = "%NP(a)-%NP(b)"
_SAFE = 1e100
"""Between this and its reciprocal, the operand of a logarithm can be squared."""
Rows = slice | np.ndarray


class _Operation(NamedTuple):
    """`operands` are the places of earlier operations. Data and variables have a `key` instead."""

    name: str
    operands: tuple[int, ...] = ()
    key: str | float = ""


class _Scaled(NamedTuple):
    """The number `multiple` × exp(`scale`). The scale counts as a constant, so it has no derivatives."""

    multiple: Dual
    scale: Numbers = 0.0

    def at_scale(self, scale: Numbers) -> Dual:
        return by_rule(RULES["*"], self.multiple, Dual(np.exp(self.scale - scale)))


def _scaled_exp(x: Dual) -> _Scaled:
    scale = np.where(np.isfinite(x.value), x.value, 0.0)
    return _Scaled(by_rule(RULES["%EXP"], x._replace(value=x.value - scale)), scale)


def _scaled_normal(z: Dual) -> _Scaled:
    """Φ(z), as a multiple of itself. The ratio φ/Φ comes from Mills' ratio, which never underflows."""
    ratio = math.sqrt(2 / math.pi) / special.erfcx(-z.value / math.sqrt(2))
    rule = Rule(lambda x: np.float64(1), {0: lambda v, x: ratio}, {(0, 0): lambda v, x: -x * ratio})
    return _Scaled(by_rule(rule, z), special.log_ndtr(z.value))


def _scaled_sum(symbol: str, one: _Scaled, other: _Scaled) -> _Scaled:
    """A term that is 0 has no say in the scale of the sum."""
    first, second = (np.where(own.multiple.value == 0, -np.inf, own.scale) for own in (one, other))
    scale = np.maximum(first, second)
    scale = np.where(np.isfinite(scale), scale, 0.0)
    return _Scaled(by_rule(RULES[symbol], one.at_scale(scale), other.at_scale(scale)), scale)


def _is_vector(value: Numbers) -> bool:
    return isinstance(value, np.ndarray) and value.ndim > 0


def _has_nan(x: Dual) -> bool:
    parts = (x.value, *x.slopes.values(), *(x.curvatures or {}).values())
    return any(np.count_nonzero(np.isnan(part)) for part in parts)


def _negative(x: Dual) -> Dual:
    return by_rule(RULES["*"], x, Dual(np.float64(-1)))


def _in_lower_tail(a: Dual, b: Dual) -> tuple[Dual, Dual]:
    """Φ(a) - Φ(b) is also Φ(-b) - Φ(-a). This returns the pair whose probabilities are the smaller."""
    is_high = a.value + b.value > 0
    return chosen(is_high, _negative(b), a), chosen(is_high, _negative(a), b)


def _outermost(node: Expression) -> Function | None:
    if isinstance(node, Chain):
        return OPERATORS[node.rest[0][0]]
    return function_of(node) if isinstance(node, Call) else None


def _reads(node: Expression, names: Collection[str]) -> bool:
    return any(isinstance(part, Name) and part.word in names for part in walk(node))


def has_branches(expression: Expression, variables: Collection[str]) -> bool:
    """Whether the variables can move a unit from one formula to another, through %ABS or a comparison."""
    functions = ((node, _outermost(node)) for node in walk(expression))
    return any(own and (is_a_step(own) or own.name == "%ABS") and _reads(node, variables) for node, own in functions)


class LogDensity:
    """An expression in some `variables`, by name. `leaf` gives the values of its other names, at all the units.

    A variable that has a `complement` is a probability, and the caller also gives 1 minus it, under that name.
    """

    def __init__(
        self,
        expression: Expression,
        variables: Sequence[str],
        leaf: Leaf,
        labels: Labels | None = None,
        complements: Mapping[str, str] = {},
    ):
        self._variables, self._complements = set(variables), dict(complements)
        self._operations: list[_Operation] = []
        self._places: dict[_Operation, int] = {}
        self._needs_guards = False
        self._constants: dict[int, Numbers] = {}
        with np.errstate(all="ignore"):
            self._result = self._add_node(expression, leaf, labels)
        needed = {self._result}
        for place in reversed(range(self._result + 1)):
            if place in needed and place not in self._constants:
                needed.update(self._operations[place].operands)
        self._needed = sorted(needed)
        self._constants = {place: value for place, value in self._constants.items() if place in needed}

    # Making the list

    def _add_node(self, node: Expression, leaf: Leaf, labels: Labels | None) -> int:
        def added(part: Expression) -> int:
            return self._add_node(part, leaf, labels)

        if isinstance(node, Number):
            return self._number(node.value)
        if isinstance(node, Name) and node.word in self._variables:
            return self._place(_Operation(_VARIABLE, key=node.word))
        if isinstance(node, Name | String) or self._compares_data(node):
            # Only `differentiate` knows how labels are matched.
            place = self._place(_Operation(_DATA, key=node.word if isinstance(node, Name) else repr(node)))
            self._constants[place] = differentiate(node, leaf, labels).value
            return place
        if isinstance(node, Prefix):
            symbol, constant = PREFIXES[node.operator]
            return self._add(symbol, added(node.operand), self._number(constant))
        if isinstance(node, Chain):
            place = added(node.first)
            for symbol, later in node.rest:
                place = self._add(symbol, place, added(later))
            return place
        function = _outermost(node)
        assert function is not None
        return self._add(function.name, *map(added, operands(node)))

    def _compares_data(self, node: Expression) -> bool:
        function = _outermost(node)
        return function is not None and is_a_step(function) and not _reads(node, self._variables)

    def _place(self, operation: _Operation) -> int:
        if operation not in self._places:
            self._places[operation] = len(self._operations)
            self._operations.append(operation)
        return self._places[operation]

    def _number(self, value: float) -> int:
        self._constants[place := self._place(_Operation(_DATA, key=value))] = np.float64(value)
        return place

    def _add(self, name: str, *places: int) -> int:
        place = self._accurate_form(name, places)
        if place is None:
            place = self._place(_Operation(name, places))
            if all(operand in self._constants for operand in places):
                known = {operand: Dual(self._constants[operand]) for operand in places}
                self._constants[place] = self._worked(place, known).value
        return place

    def _accurate_form(self, name: str, places: tuple[int, ...]) -> int | None:
        first, last, one = self._operations[places[0]], self._operations[places[-1]], _Operation(_DATA, key=1.0)
        if name == "-" and first == one:
            if upper_tail(last.name) in RULES:
                return self._add(upper_tail(last.name), *last.operands)
            if last.name == "%EXP":
                return self._add("*", self._add(EXPM1, *last.operands), self._number(-1.0))
            if last.name == _VARIABLE and last.key in self._complements:
                return self._place(_Operation(_VARIABLE, key=self._complements[str(last.key)]))
            if last.name == "/" and (rest := self._rest_of_denominator(*last.operands)) is not None:
                return self._add("/", rest, last.operands[1])
        if name == "-" and first.name == "%EXP" and last == one:
            return self._add(EXPM1, *first.operands)
        if name == "-" and first.name == last.name == "%NP":
            return self._add(_NORMAL_DIFFERENCE, *first.operands, *last.operands)
        if name == "%LOG" and first.name == "+":
            others = [place for place in first.operands if self._operations[place] != one]
            return self._add(LOG1P, *others) if len(others) == 1 else None
        return None

    def _rest_of_denominator(self, numerator: int, denominator: int) -> int | None:
        """Finds b in a / (a + b), as in the logistic function, for which 1 minus it is b / (a + b)."""
        below = self._operations[denominator]
        if below.name != "+" or numerator not in below.operands:
            return None
        return below.operands[1 - below.operands.index(numerator)]

    # Working through it

    def at(self, variables: Mapping[str, Dual], rows: Rows = slice(None)) -> Dual:
        """The variables have their values at just those `rows` of the data."""
        # The guards against 0 × ∞ change only what would be NaN, so they are left out until one has helped.
        found = self._all_at(variables, rows, self._needs_guards)[self._result]
        if self._needs_guards or not _has_nan(found):
            return found
        found = self._all_at(variables, rows)[self._result]
        self._needs_guards = not _has_nan(found)
        return found

    def _all_at(self, variables: Mapping[str, Dual], rows: Rows, is_guarded: bool = True) -> dict[int, Dual]:
        known = {place: Dual(value[rows] if _is_vector(value) else value) for place, value in self._constants.items()}
        with np.errstate(all="ignore"):
            for place in self._needed:
                if place not in known:
                    name, _, key = self._operations[place]
                    known[place] = variables[str(key)] if name == _VARIABLE else self._worked(place, known, is_guarded)
        return known

    def _worked(self, place: int, known: Mapping[int, Dual], is_guarded: bool = True) -> Dual:
        name, places, _ = self._operations[place]
        given = [known[operand] for operand in places]
        if name == "%IF":
            found = chosen(given[0].value != 0, *given[1:])
            return Dual(np.where(np.isnan(given[0].value), np.nan, found.value), *found[1:])
        if name == _NORMAL_DIFFERENCE:
            return by_rule(RULES["-"], *(by_rule(RULES["%NP"], z) for z in _in_lower_tail(*given)))
        found = by_rule(RULES[name], *given, is_guarded=is_guarded)
        if name == "*" and is_guarded:
            return self._with_indicators(found, places, known)
        if name in ("%LOG", LOG1P) and places[0] not in self._constants:
            size = np.abs(given[0].value)
            if np.count_nonzero(is_extreme := ~((size <= _SAFE) & (size >= (name == "%LOG") / _SAFE))):
                inside = self._scaled(places[0], known)
                inside = _scaled_sum("+", _Scaled(Dual(np.float64(1))), inside) if name == LOG1P else inside
                log = by_rule(RULES["%LOG"], inside.multiple)
                return chosen(is_extreme, log._replace(value=log.value + inside.scale), found)
        return found

    def _is_level(self, place: int) -> bool:
        rule = RULES.get(self._operations[place].name)
        return place in self._constants or (rule is not None and not rule.slopes)

    def _with_indicators(self, product: Dual, places: Sequence[int], known: Mapping[int, Dual]) -> Dual:
        """Where an indicator or a datum is 0, so is its product with anything, as in y log y."""
        for place in filter(self._is_level, places):
            if np.any(is_zero := known[place].value == 0) and _has_nan(product):
                product = chosen(is_zero, Dual(np.float64(0)), product)
        return product

    def _scaled(self, place: int, known: Mapping[int, Dual]) -> _Scaled:
        name, places, _ = self._operations[place]
        if place in self._constants:
            return _Scaled(known[place])
        given = [known[operand] for operand in places]
        if name == "%EXP":
            return _scaled_exp(given[0])
        if name in ("%NP", upper_tail("%NP")):
            return _scaled_normal(given[0] if name == "%NP" else _negative(given[0]))
        if name == _NORMAL_DIFFERENCE:
            return _scaled_sum("-", *map(_scaled_normal, _in_lower_tail(*given)))
        if name in ("+", "-", "*", "/", "%IF"):
            one, other = (self._scaled(operand, known) for operand in places[-2:])
            if name == "%IF":
                is_first = given[0].value != 0
                return _Scaled(
                    chosen(is_first, one.multiple, other.multiple), np.where(is_first, one.scale, other.scale)
                )
            if name in ("+", "-"):
                return _scaled_sum(name, one, other)
            scale = one.scale + other.scale if name == "*" else one.scale - other.scale
            return _Scaled(by_rule(RULES[name], one.multiple, other.multiple), scale)
        if name == "**" and places[1] in self._constants:
            base = self._scaled(places[0], known)
            return _Scaled(by_rule(RULES["**"], base.multiple, given[1]), base.scale * given[1].value)
        if name == EXPM1:
            large = _scaled_sum("-", _scaled_exp(given[0]), _Scaled(Dual(np.float64(1))))
            is_large = given[0].value > 1
            return _Scaled(chosen(is_large, large.multiple, known[place]), np.where(is_large, large.scale, 0.0))
        size = np.abs(known[place].value)
        size = np.where((size > 0) & np.isfinite(size), size, 1.0)
        return _Scaled(by_rule(RULES["*"], known[place], Dual(1 / size)), np.log(size))

    def branches_at(self, variables: Mapping[str, Dual], rows: Rows = slice(None)) -> list[Numbers]:
        """Returns values that stay the same for as long as a unit keeps to one formula."""
        known = self._all_at(variables, rows)
        return [
            known[place].value if self._is_level(place) else known[self._operations[place].operands[0]].value > 0
            for place in self._needed
            if place not in self._constants and (self._is_level(place) or self._operations[place].name == "%ABS")
        ]
