"""Expands a model formula into terms, by Wilkinson and Rogers's (1973) algebra. It sees names, and never data."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations

from glimpy import limits
from glimpy.faults import Fault
from glimpy.language.syntax import Calculated, Current, Expanded, Formula, Joined, Name, Number, Polynomial
from glimpy.models.statement.balanced import Balanced
from glimpy.models.statement.model import CONSTANT, Atom, RandomTerm, Term, Terms

_TermSet = dict[frozenset[Atom], Term]
"""Terms in the order written, keyed so that a.b and b.a are the same."""
_HINT = "Use ** to keep only the interactions of low order, as in (a+b+c)**2."
_PRODUCT_ALLOWANCE = 100
"""A product may have this many times the limit on terms before its duplicates are removed."""
_POWER_ALLOWANCE = 20
"""A power with more combinations than this many times the limit is expanded by repeated products instead."""
_ORDERS_COUNTED = 30
"""The combinations of this many orders already exceed that allowance, so no more need be counted."""


def _collect(terms: Iterable[Term]) -> _TermSet:
    collected: _TermSet = {}
    for term in terms:
        collected.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
        limits.TERMS.check(len(collected), _HINT)
    return collected


def _dot(left: _TermSet, right: _TermSet) -> _TermSet:
    limits.TERMS.check(len(left) * len(right) / _PRODUCT_ALLOWANCE, _HINT)
    return _collect(a + b for b in right.values() for a in left.values())


def _union(*sets: _TermSet) -> _TermSet:
    return _collect(term for terms in sets for term in terms.values())


def _join(operator: str, left: _TermSet, right: _TermSet) -> _TermSet:
    """Applies one operator. It may change `left` in place."""
    if operator == "+":
        for key, term in right.items():
            left.setdefault(key, term)
        limits.TERMS.check(len(left), _HINT)
        return left
    if operator == ".":
        return _dot(left, right)
    if operator == "*":
        return _union(left, right, _dot(left, right))
    if operator == "/":
        return _union(left, _dot(_collect([tuple(atom for term in left.values() for atom in term)]), right))
    removed = {"-": frozenset.__eq__, "-*": frozenset.__le__, "-/": frozenset.__lt__}[operator]
    return {key: term for key, term in left.items() if not any(removed(other, key) for other in right)}


class Expander:
    """`keys` gives the vectors that a name or expression stands for, and `whole` evaluates an order or a degree.
    `current` holds the terms of the last fit, which a formula may update."""

    def __init__(
        self, keys: Callable[[Name | Calculated], Iterable[str]], whole: Callable[[Name | Number], int], current: Terms
    ):
        self._keys = keys
        self._whole = whole
        self._current = current

    def terms(self, formula: Formula | None, by_order: bool = True) -> Terms:
        """The terms, sorted by order and then as written. The constant is included unless the formula removes it."""
        start = self._current if changes_current(formula) else (CONSTANT,)
        terms = _collect([CONSTANT] if CONSTANT in start else [])
        steps: list[tuple[str, Formula]] = [] if formula is None else [("+", formula)]
        if isinstance(formula, Joined) and formula.rest[0][0][0] in "+-":
            steps = [("+", formula.first), *formula.rest]
        for operator, operand in steps:
            terms = _join(operator, terms, self._expand(operand))
        return tuple(sorted(terms.values(), key=len) if by_order else terms.values())

    def _expand(self, node: Formula) -> _TermSet:
        if isinstance(node, Current):
            return _collect(term for term in self._current if term)
        if isinstance(node, Number):
            if node.value != 1:
                raise Fault("the only number in a formula is 1, the constant", "-1 removes it.", node.at)
            return _collect([CONSTANT])
        if isinstance(node, Name) and node.word == "%GM":
            return _collect([CONSTANT])
        if isinstance(node, Name | Calculated):
            return _collect((Atom(key),) for key in self._keys(node))
        if isinstance(node, Polynomial):
            return _collect((Atom(key, self._whole(node.degree)),) for key in self._keys(node.vector))
        if isinstance(node, Expanded):
            base = list(self._expand(node.base).values())
            orders = range(1, min(self._whole(node.order), len(base)) + 1)
            count = sum(math.comb(len(base), order) for order in orders[:_ORDERS_COUNTED])
            if count <= _POWER_ALLOWANCE * limits.TERMS.most:
                return _collect(sum(chosen, ()) for order in orders for chosen in combinations(base, order))
            terms = _collect(base)
            for _ in orders[1:]:
                terms = _join("*", terms, _collect(base))
            return terms
        terms = self._expand(node.first)
        for operator, operand in node.rest:
            if not terms and operator in "./" and isinstance(node.first, Current):
                terms = _collect([CONSTANT])
            terms = _join(operator, terms, self._expand(operand))
        return terms


def changes_current(formula: Formula | None) -> bool:
    """Whether a formula updates the current model, as in $FIT + x."""
    while isinstance(formula, Joined | Expanded):
        formula = formula.first if isinstance(formula, Joined) else formula.base
    return isinstance(formula, Current)


def self_products(formula: Formula | None) -> Iterator[Name]:
    """The names in x**2, x.x and x*x, which users write for a square although they expand to x alone."""
    if isinstance(formula, Expanded):
        yield from [formula.base] if isinstance(formula.base, Name) else self_products(formula.base)
    elif isinstance(formula, Joined):
        parts = [formula.first, *(operand for _, operand in formula.rest)]
        for left, (operator, right) in zip(parts, formula.rest):
            match operator, left, right:
                case "." | "*", Name() as one, Name() as other if one.word == other.word:
                    yield one
        for part in parts:
            yield from self_products(part)


def is_within(term: Term, other: Term) -> bool:
    """Whether `term` is marginal to `other`, or the same."""
    return set(term) <= set(other)


def outer_terms(term: Term, terms: Terms) -> list[Term]:
    """The other terms to which `term` is marginal."""
    return [other for other in terms if set(term) < set(other)]


def droppable(terms: Terms) -> list[Term]:
    """The terms that may be dropped: those that are marginal to no other, and any under sum contrasts."""
    return [term for term in terms if term and (isinstance(term, Balanced) or not outer_terms(term, terms))]


def droppable_random(terms: tuple[RandomTerm, ...]) -> list[RandomTerm]:
    """The random terms that may be dropped. A correlated intercept must stay while its slope does."""

    def outermost(parameter: str) -> list[Term]:
        return droppable(tuple(own.term for own in terms if own.correlated and own.parameter == parameter))

    return [random for random in terms if not random.correlated or random.term in outermost(random.parameter)]


def addable(terms: Terms, scope: Terms) -> list[Term]:
    """The terms of `scope` that are not in the model, though each of their margins in `scope` is."""
    present = {frozenset(term) for term in terms}
    absent = [term for term in scope if term and frozenset(term) not in present]
    return [term for term in absent if not any(set(other) < set(term) for other in absent)]


def with_term(terms: Terms, term: Term) -> Terms:
    return tuple(sorted((*terms, term), key=len))


def without_term(terms: Terms, term: Term) -> Terms:
    if isinstance(term, Balanced) and outer_terms(term, terms):
        return tuple(Balanced(term, is_dropped=True) if other == term else other for other in terms)
    return tuple(other for other in terms if other != term)
