"""Where labelled factors meet others, or numbers, in an expression: in comparisons, assignments and %IF."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from glimpy.faults import Fault
from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, Number, Prefix, String, operands, walk
from glimpy.language.writing import text_of
from glimpy.results import Notice
from glimpy.values import matching
from glimpy.values.functions import Numbers, function_of
from glimpy.values.label_order import EQUALITIES
from glimpy.values.levels import labels_of
from glimpy.values.matching import Match, Named
from glimpy.values.vectors import Vector, written

_ORDERINGS = ("<", "<=", ">", ">=", "%LT", "%LE", "%GT", "%GE")
Compared = Callable[[Name | Call], tuple[str, Vector | None]]
"""Gives the key of a name or an indexed vector, and the vector if there is one."""


def stray_string(label: String) -> Fault:
    return Fault("a string can only be compared with a factor", "Write, say, drug=='Amidone'.", label.at)


def branches(node: Expression) -> tuple[Expression, ...]:
    """The two of %IF; none for any other node."""
    return node.arguments[1:] if isinstance(node, Call) and node.name.word == "%IF" else ()


def leaves(node: Expression) -> list[Expression]:
    """Those whose value a node may have, through any number of %IFs."""
    return [leaf for branch in branches(node) for leaf in leaves(branch)] or [node]


def _first_pair(parent: Chain | Call) -> tuple[str, tuple[Expression, ...]]:
    """The operator and its operands. Those later in a chain meet a result, which has no labels."""
    if isinstance(parent, Call):
        return parent.name.word, parent.arguments
    return parent.rest[0][0], (parent.first, parent.rest[0][1])


class Labels:
    """`value` gives what a name stands for, and is asked only of one that is not `compared` as a vector."""

    def __init__(self, compared: Compared, value: Callable[[Name], Numbers | None]):
        self._compared, self._value = compared, value

    def _vector(self, node: Expression) -> Named | None:
        """The vector whose values a name or an indexed name has."""
        if not (isinstance(node, Name) or (isinstance(node, Call) and not function_of(node, as_term=True))):
            return None
        key, vector = self._compared(node)
        return None if vector is None else (key, vector)

    def factors(self, node: Expression) -> list[Named]:
        """The labelled factors whose level numbers a node may pass on as they are."""
        if isinstance(node, Assignment):
            return self.factors(node.target) or self.factors(node.value)
        if choices := branches(node):
            return [factor for branch in choices for factor in self.factors(branch)]
        found = self._vector(node)
        return [found] if found and labels_of(found[1]) else []

    def check_unmixed(self, nodes: tuple[Expression, ...], at: int) -> None:
        check_unmixed([vector for node in nodes for _, vector in self.factors(node)], at)

    def constant(self, node: Expression) -> float | None:
        """The value of a number or a scalar; None for anything else."""
        if isinstance(node, Prefix) and node.operator == "-":
            return None if (value := self.constant(node.operand)) is None else -value
        if isinstance(node, Name) and not self._vector(node):
            found = self._value(node)
            return None if found is None or np.ndim(found) else float(found)
        return node.value if isinstance(node, Number) else None

    def _numbers(self, factor: Named, node: Expression, operator: str) -> Match:
        """Numbers beside a factor whose labels look like numbers. Those that are calculated are level numbers."""
        if (constant := self.constant(node)) is not None:
            if operator in _ORDERINGS:
                return matching.by_threshold(*factor, constant)
            return matching.by_number(*factor, "", Vector(np.array([constant])), is_stored=operator == "=")
        other = None if operator in _ORDERINGS else self._vector(node)
        is_of_itself = any(key == factor[0] for part in walk(node) for key, _ in self.factors(part))
        if operator == "=" and (is_of_itself or (other and factor[0] in other[1].origins)):
            return Match()
        if other and (operator == "=" or other[1].factor):
            return matching.by_number(*factor, *other, is_stored=operator == "=")
        if other:
            return matching.by_any_number(*factor, *other)
        if operator == "=" or is_of_itself:
            return Match()
        return Match(None, matching.taken_as_levels(*factor, written(text_of(node))))

    def operand(self, parent: Chain | Call, node: Expression) -> float | Match:
        """How an operand becomes a level of the factor that it is compared with; or for a string, that level."""
        operator, pair = _first_pair(parent)
        is_paired = len(pair) == 2 and (node is pair[0] or node is pair[1])
        if not is_paired or not (isinstance(node, String) or operator in EQUALITIES or operator in _ORDERINGS):
            if isinstance(node, String):
                raise stray_string(node)
            return Match()
        other = pair[0] if node is pair[1] else pair[1]
        factors = self.factors(other)
        if isinstance(node, String):
            if factors:
                return matching.level_value(*factors[0], node)
            if not isinstance(other, Name | Call) or (isinstance(other, Call) and function_of(other)):
                raise stray_string(node)
            key, vector = self._compared(other)
            return matching.level_value(key, vector or Vector(None), node)
        if not factors:
            return Match()
        if own := self.factors(node):
            match = matching.by_label(factors[0][1], own[0][1]) if node is pair[1] else Match()
            if match.rule and operator in _ORDERINGS:
                hint = "Compare with == or /=; or give both the same list of labels, with $FACTOR."
                raise Fault("factors with different labels have no order between them", hint, node.at)
            return match
        if len(factors) < len(leaves(other)) or not matching.has_misleading_labels(factors[0][1]):
            return Match()
        return self._numbers(factors[0], node, operator)

    def stored(self, factor: Named, node: Expression) -> float | Match:
        """The same for what is assigned to a labelled factor, or for one branch of that."""
        if isinstance(node, String):
            return matching.level_value(*factor, node)
        if sources := self.factors(node):
            return matching.by_label(factor[1], sources[0][1])
        return self._numbers(factor, node, "=") if matching.has_misleading_labels(factor[1]) else Match()

    def not_stored(self, factor: Named, node: Assignment) -> Fault:
        """For when an assignment gives some unit `NO_LEVEL`."""
        known = set(labels_of(factor[1]))
        labels = [label for _, source in self.factors(node.value) for label in labels_of(source) if label not in known]
        if labels:
            return matching.no_such_level(*factor, list(dict.fromkeys(labels)), node.at)
        return Fault(f"some of these values are no level of {written(factor[0])}", "$LOOK shows them.", node.at)

    def doubts_about_table(self, table: Named, index: Named) -> Iterator[Notice]:
        """A table has a value for each level of the factor that it was made by, and keeps no labels itself."""
        for origin in table[1].origins:
            for factor in self.factors(Name(origin)):
                if len(factor[1].levels) == len(table[1]):
                    yield from matching.numbered_differently([factor, index])

    def doubts(self, expression: Expression) -> list[Notice]:
        found = (doubt for node in walk(expression) for doubt in self.doubts_at(node))
        return list({doubt.message: doubt for doubt in found}.values())

    def doubts_at(self, node: Expression) -> Iterator[Notice]:
        matches: list[float | Match] = []
        if isinstance(node, Assignment):
            matches = [self.stored(own, leaf) for own in self.factors(node.target) for leaf in leaves(node.value)]
        elif isinstance(node, Chain | Call):
            operator, pair = _first_pair(node)
            if operator in EQUALITIES or operator in _ORDERINGS:
                matches = [self.operand(node, side) for side in pair if not isinstance(side, String)]
            elif operator in ("+", "-", "%COR"):
                yield from matching.numbered_differently(f for side in operands(node) for f in self.factors(side))
            elif len(pair) == 1 and (indices := self.factors(pair[0])) and (table := self._vector(node)):
                yield from self.doubts_about_table(table, indices[0])
        yield from (doubt for match in matches if isinstance(match, Match) for doubt in match.doubts)


def labels_among(vectors: Mapping[str, Vector], scalars: Mapping[str, object]) -> Labels:
    """For an expression whose words are keys."""

    def compared(node: Name | Call) -> tuple[str, Vector | None]:
        if isinstance(node, Name):
            return node.word, vectors.get(node.word)
        return node.name.word, vectors.get(f"{node.name.word}()")

    def value(name: Name) -> float | None:
        return found if isinstance(found := scalars.get(name.word), float) else None

    return Labels(compared, value)


def check_unmixed(factors: list[Vector], at: int) -> None:
    """Level numbers that are to lose their labels must all stand for the same ones."""
    if not all(matching.are_coded_alike(factors[0], other) for other in factors[1:]):
        hint = "Assign it to a factor that has all their labels, or give each the same list with $FACTOR."
        raise Fault("this would mix the values of factors that have different labels", hint, at)
