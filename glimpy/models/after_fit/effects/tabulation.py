"""The table of an effect, with a row for every combination of its variables' values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.after_fit.effects.contrasts import Contrasting, Equation, Figures
from glimpy.models.after_fit.effects.decomposition import Effect, anchored_terms
from glimpy.models.after_fit.effects.variables import Variable
from glimpy.numeric.partitions.pieces import total
from glimpy.numeric.support.arrays import Floats, Ints

NO_DATA, ALIASED, INFINITE, UNDETERMINED = "no data", "aliased", "infinite", "undetermined"
HELD, PARTLY_HELD = "held", "partly held"
MOST_ROWS = 500_000
_MANY_ROWS = 25_000
"""A table with more rows than this has its variates at fewer values. It allows for two ages, each in single years."""


class Rows(NamedTuple):
    """The rows of one term. `levels` has a list for each variable, and `remarks` flag the rows that cannot be trusted.
    The variates that are `sampled` have more values in the data than have rows. In a product, `shares` has the
    effect in each fit."""

    equation: Equation
    term: str
    levels: list[list[str | float]]
    exposures: Floats
    own: Figures
    joint: Figures | None
    remarks: list[str]
    sampled: Sequence[str] = ()
    shares: Mapping[str, Figures] = {}
    variables: Sequence[Variable] = ()


def crossed(values: Sequence[Floats]) -> list[Floats]:
    """Every combination of the values, with the last changing fastest."""
    return [grid.ravel() for grid in np.meshgrid(*values, indexing="ij")]


def exposures_of(variables: Sequence[Variable], values: Sequence[Floats]) -> Floats:
    """The total exposure in each cell, with an axis for each variable. A unit counts at the values nearest to its
    own."""
    places = [variable.places(own) for variable, own in zip(variables, values)]
    # An extra place on each axis collects the missing values that have no row.
    totals = total(_totals, places, variables[0].exposures, [len(own) + 1 for own in values])
    return totals[(slice(-1),) * len(values)]


def _totals(places: list[list[Ints]], exposures: Floats, shape: list[int]) -> Floats:
    totals = np.zeros(shape)
    for side in range(max(map(len, places))):
        np.add.at(totals, tuple(own[side % len(own)] for own in places), exposures)
    return totals


def _spaced(effect: Effect) -> list[Variable]:
    """The variables of an effect, with its variates thinned if the table would be too long."""
    variables = list(effect.variables)
    cells = math.prod(len(own.values) for own in variables if own.has_levels)
    variates = [own for own in variables if not own.has_levels and not own.points]
    if variates and math.prod(len(own.values) for own in variables) > _MANY_ROWS:
        points = max(int((_MANY_ROWS / cells) ** (1 / len(variates)) / 2), 2)
        variables = [replace(own, points=points, stated=own.base) if own in variates else own for own in variables]
    if (count := math.prod(len(own.values) for own in variables)) > MOST_ROWS:
        message = f"{effect.name} would have {count:,} rows, and the most for one term is {MOST_ROWS:,}"
        raise Fault(message, "Name the other terms, or ask for fewer (points=...).")
    return variables


def _remarks(figures: Figures, otherwise: str = "") -> list[str]:
    troubles = [figures.lacks_data, np.isnan(figures.estimate), np.isinf(figures.estimate), figures.is_aliased]
    return list(np.select(troubles, [NO_DATA, UNDETERMINED, INFINITE, ALIASED], otherwise).tolist())


def rows_of(contrasts: Contrasting, effect: Effect, has_exposure: bool = True) -> Rows:
    variables = _spaced(effect)
    values = [own.values for own in variables]
    moved = dict(zip(effect.variables, crossed(values)))
    exposures = exposures_of(variables, values) if has_exposure else np.full(list(map(len, values)), np.nan)
    own = contrasts.of(effect.terms, effect.own, moved)
    joint = contrasts.of(*effect.joint, moved) if effect.joint else own
    variates = tuple(axis for axis, variable in enumerate(variables) if not variable.has_levels)
    is_empty = np.broadcast_to(exposures.sum(axis=variates, keepdims=True) == 0, exposures.shape).ravel()
    is_unknown = (is_empty & joint.is_aliased) | joint.lacks_data
    own, joint = own.without(is_unknown), joint.without(is_unknown)
    return Rows(
        effect.equation,
        effect.name,
        [list(map(variable.level, column.tolist())) for variable, column in moved.items()],
        exposures.ravel(),
        own,
        joint if effect.joint else None,
        _remarks(own, HELD if effect.is_wholly_held else PARTLY_HELD if effect.is_partly_held else ""),
        [variable.name for variable in variables if not variable.is_complete],
        contrasts.shares(effect.terms, effect.own, moved),
        effect.variables,
    )


def base_row(contrasts: Contrasting, equation: Equation) -> Rows:
    """The predictor's value at the base, with any offset at 0."""
    terms, weights = anchored_terms(equation, contrasts.variables), {frozenset[Variable](): 1}
    figures, shares = contrasts.of(terms, weights, {}), contrasts.shares(terms, weights, {})
    exposure = np.array([contrasts.variables.exposures.sum()])
    return Rows(equation, "base", [], exposure, figures, None, _remarks(figures), shares=shares)
