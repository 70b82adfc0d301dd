"""The order of labels. Whatever relies on an order that came only from sorting must say what that order is."""

import re
from collections.abc import Callable, Iterator, Sequence

from glimpy.formatting import brief, listed, quoted
from glimpy.language.syntax import Assignment, Call, Chain, Expression, Name, Number, String, operands
from glimpy.results import Notice
from glimpy.values.functions import function_of
from glimpy.values.vectors import Value, Vector, written

EQUALITIES = ("==", "/=", "%EQ", "%NE")


def natural_key(label: str) -> tuple[list[tuple[int, float, str]], str]:
    """Orders 'site 2' before 'site 10', and letters whatever their case."""
    pieces = re.split(r"((?:^-)?[0-9]+(?:\.[0-9]+(?![.0-9]))?)", label.casefold().lstrip("<≤>≥= "))
    key = [(0, float(piece), "") if index % 2 else (1, 0.0, piece) for index, piece in enumerate(pieces) if piece]
    # '<25' comes before '25-29', and '>35' after it.
    if label.startswith(("<", "≤", ">", "≥")):
        key.insert(1, (-1 if label[0] in "<≤" else 2, 0.0, ""))
    return key, label


def looks_sorted(labels: Sequence[str]) -> bool:
    """Whether another program may have reached this order just by sorting."""
    return any(list(labels) == sorted(labels, key=key) for key in (str, str.casefold, natural_key))


def label_list(labels: Sequence[str], most: int = 12) -> str:
    return listed([*map(quoted, labels[:most]), *labels[most:]], most)


def is_only_sorted(value: Value | None) -> bool:
    return isinstance(value, Vector) and value.factor is not None and value.factor.is_sorted


def order_warnings(key: str, vector: Vector | None, use: str) -> list[Notice]:
    """One warning if the vector's labels were only sorted, and else none. `use` names what relies on their order."""
    if not (vector and vector.factor and vector.factor.is_sorted and len(vector.factor.labels) > 1):
        return []
    name, labels = written(key), vector.factor.labels
    message = (
        f"{use} relies on the order of the labels of {name}, which were only sorted: {label_list(labels)}; "
        f"$FACTOR {name} ('first','second',...) sets or confirms the order"
    )
    return [Notice("sorted-labels", message, {"name": name, "labels": labels})]


def used_as_numbers(expression: Expression, labelled: Callable[[Name], Sequence[str]]) -> Iterator[Name]:
    """The labelled factors whose level numbers an expression depends on, as against their labels.

    What is inside %SUM and its kind is left out, being a calculation of its own.
    """

    def has_labels(node: Expression) -> bool:
        if isinstance(node, Call) and node.name.word == "%IF":
            return all(map(has_labels, node.arguments[1:]))
        name = node.name if isinstance(node, Call) else node
        return isinstance(name, String) or (isinstance(name, Name) and bool(labelled(name)))

    def meet_by_label(node: Expression) -> bool:
        """A number that is one of the labels stands for that label."""
        sides = [side.name if isinstance(side, Call) else side for side in operands(node)]
        labels = [label for side in sides if isinstance(side, Name) for label in labelled(side)]
        return all(
            has_labels(side) or (isinstance(side, Number) and brief(side.value) in labels) for side in operands(node)
        )

    def visit(node: Expression, by_label: bool) -> Iterator[Name]:
        inner = [(operand, False) for operand in operands(node)]
        if isinstance(node, Name):
            if labelled(node) and not by_label:
                yield node
        elif isinstance(node, Assignment):
            inner = [(operand, meet_by_label(node)) for operand in operands(node)]
        elif isinstance(node, Call) and (function := function_of(node, as_term=True)) is None:
            # Totals that are gathered by t(f) = t(f) + y are right in any order.
            inner = [(node.name, by_label), *((index, node.name.word in assigned) for index in node.arguments)]
        elif isinstance(node, Call) and function and function.kind == "total":
            inner = []
        elif isinstance(node, Call | Chain):
            operator = node.name.word if isinstance(node, Call) else node.rest[0][0]
            if operator == "%IF":
                inner[1:] = [(branch, by_label) for branch in operands(node)[1:]]
            elif operator == "%MISSING" or (operator in EQUALITIES and len(inner) == 2 and meet_by_label(node)):
                inner = [(operand, True) for operand in operands(node)]
        for operand, is_by_label in inner:
            yield from visit(operand, is_by_label)

    target = expression.target if isinstance(expression, Assignment) else None
    assigned = [target.name.word] if isinstance(target, Call) else []
    return visit(expression, False)
