"""What each coefficient is the effect of: its predictor, its term, and the level or column of each of its vectors."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from glimpy.models.statement.model import IN_MEAN, Atom, Term
from glimpy.models.terms.coding import Data, TermCoding, reference_level
from glimpy.models.terms.predictors import Predictor
from glimpy.models.terms.several_predictors import SeveralPredictors
from glimpy.numeric.design.expansions import Expansion
from glimpy.values.bands import shown_levels
from glimpy.values.vectors import Vector

_DEGREES = ("linear", "quadratic", "cubic", "quartic")


class Parameter(NamedTuple):
    """`label` is its name in $DISPLAY E. `parts` has a text for each vector of the `term`: a level, the name of a
    contrast or of a column, or nothing for a plain variate. `predictor` is such as ZERO, or a category."""

    label: str
    term: Term
    parts: tuple[str, ...]
    predictor: str = ""
    role: str = IN_MEAN
    coding: TermCoding | None = None


def _degree(order: int) -> str:
    return _DEGREES[order - 1] if order <= len(_DEGREES) else f"degree {order}"


def _factor_parts(name: str, vector: Vector, is_full: bool) -> list[str]:
    contrast = "TREATMENT" if is_full or vector.factor is None else vector.factor.contrast
    levels = np.arange(len(vector.levels))
    if contrast == "POLYNOMIAL":
        return [_degree(order) for order in levels[1:]]
    if contrast == "HELMERT":
        return [f"Helmert contrast {order}" for order in levels[1:]]
    left_out = None if is_full else reference_level(name, vector) if contrast == "TREATMENT" else levels[-1]
    return [label for level, label in enumerate(shown_levels(vector)) if level != left_out]


def _variate_parts(atom: Atom, vector: Vector, expansion: Expansion | None) -> list[str]:
    if atom.degree:
        return [_degree(order + 1) for order in range(atom.degree)]
    if expansion:
        suffixes = expansion.suffixes
        return [suffix[1:-1] or str(place) * (len(suffixes) > 1) for place, suffix in enumerate(suffixes, 1)]
    return [str(column + 1) for column in range(vector.columns)] or [""]


def _of_term(coded: TermCoding, data: Data) -> Iterator[Parameter]:
    variates = [atom for atom in coded.term if atom.degree or atom.name not in dict(coded.factors)]
    of_factors = [_factor_parts(name, data[name], is_full) for name, is_full in coded.factors]
    of_variates = [_variate_parts(atom, data[atom.name], own) for atom, (_, own) in zip(variates, coded.variates)]
    atoms = [*(Atom(name) for name, _ in coded.factors), *variates]
    columns = (left + right for right in product(*of_variates) for left in product(*of_factors))
    for label, parts in zip(coded.labels(data), columns):
        by_atom = dict(zip(atoms, parts))
        yield Parameter(label, coded.term, tuple(by_atom[atom] for atom in coded.term), coding=coded)


def named_parameters(labels: Iterable[str]) -> list[Parameter]:
    """Parameters that stand each for itself, as those of a nonlinear predictor do."""
    return [Parameter(label, (Atom(label),), ("",)) for label in labels]


def parameters_of(predictor: Predictor) -> list[Parameter]:
    """In the order of the coefficients, of which these are the last: the eliminated ones before them have no labels."""
    data = predictor.frame.data
    if not predictor.is_linear:
        return named_parameters(predictor.labels)
    if not isinstance(predictor, SeveralPredictors):
        return [own for coded in predictor.coding.terms if not coded.hidden for own in _of_term(coded, data)]
    found = {}
    for block in predictor.blocks:
        plain = (own for coded in block.formula.coding.terms if not coded.hidden for own in _of_term(coded, data))
        for place, label, own in zip(block.places.tolist(), block.labels, plain):
            name = "" if label == own.label else label.removesuffix(f": {own.label}")
            found[place] = own._replace(label=label, predictor=name, role=block.role)
    return [found[place] for place in sorted(found)]
