"""Decides which eliminated terms a GLM absorbs. If all but the largest are small, those are given columns instead."""

import math

from glimpy.models.data.frame import Frame
from glimpy.models.statement.formula import is_within
from glimpy.models.statement.model import Term
from glimpy.models.terms.coding import is_factor

MOST_COLUMNS = 500
"""Beyond this many further levels, factorising their columns costs more than absorbing them."""
_MOST_CROSS_PRODUCTS = 5_000_000
"""At about this product of the largest term's levels with the others', the two ways take the same time."""


def absorbed_terms(frame: Frame) -> list[Term]:
    """The eliminated terms that have only factors, leaving out any that is marginal to another."""
    terms = [term for term in frame.model.eliminated if all(is_factor(atom, frame.data) for atom in term)]
    return [term for term in terms if not any(len(term) < len(other) and is_within(term, other) for other in terms)]


def absorbs_several(frame: Frame) -> bool:
    if len(terms := absorbed_terms(frame)) < 2:
        return False
    *others, largest = sorted((math.prod(len(frame.data[a.name].levels) for a in term), len(term)) for term in terms)
    columns, levels = sum(cells for cells, _ in others), min(largest[0], frame.count) if largest[1] > 1 else largest[0]
    return columns > MOST_COLUMNS or columns * levels > _MOST_CROSS_PRODUCTS
