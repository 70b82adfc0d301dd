"""A linear predictor in which every eliminated term of factors is absorbed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glimpy import limits
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import Terms
from glimpy.models.terms.coding import Coding, Data, cell_codes, code
from glimpy.models.terms.eliminated import absorbed_terms
from glimpy.models.terms.predictors import FixedTerms, Predictor, inputs_of, names_of
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.design.parts import Part
from glimpy.numeric.eliminated_factors.connected import random_null_vectors
from glimpy.numeric.eliminated_factors.crossed import CrossedDesign, crossed
from glimpy.numeric.eliminated_factors.information import is_in_span
from glimpy.numeric.glm.separation import recession_sides
from glimpy.numeric.glm.solution import Coefficients, Limit, Solution
from glimpy.numeric.support.arrays import TINY, Bools, Floats, Ints
from glimpy.numeric.support.deferred import lazy

_UNCHANGED = 1e-7
"""A change in a linear predictor below this share of the terms that cancel in it is only the error of solving for
them."""
_CANCELLED = 1e-9
"""Along a direction of recession, a move below this share of the terms that cancel in it has no reliable sign."""


def _crossed_design(
    coding: Coding, absorbed: Sequence[Coding], data: Data, count: int, rows: Ints | None = None
) -> CrossedDesign:
    factors: list[Part] = [part for own in absorbed if (part := own.design(data, count, rows).absorbed)]
    return CrossedDesign(Coding(coding.terms).design(data, count, rows).parts, count, factors)


@dataclass(frozen=True, eq=False)
class CrossedTerms(FixedTerms):
    """`unconnected` are random null vectors of the levels' design, and `unconnected_at_limit` those for the units that
    are not at a limit. The predictor is missing for a unit whose levels lie in different connected sets."""

    coding: Coding
    absorbed: tuple[Coding, ...]
    unconnected: Floats
    unconnected_at_limit: Floats

    def at(self, data: Data, count: int, coefficients: Coefficients) -> tuple[Floats, Design]:
        design = _crossed_design(self.coding, self.absorbed, data, count)
        eta, direction = design.predict(coefficients.values), coefficients.direction
        if direction is not None and coefficients.flat is not None:
            is_free = are_moved(design, coefficients.flat) & ~are_moved(design, coefficients.null_space)
            is_free |= are_moved(design, self.unconnected_at_limit)
            move, sizes = design.predict(direction), design.absolute().predict(np.abs(direction))
            eta[is_free] = np.where(np.abs(move) > _CANCELLED * sizes, np.copysign(np.inf, move), np.nan)[is_free]
        eta[are_moved(design, self.unconnected)] = np.nan
        for coding in (self.coding, *self.absorbed):
            eta[coding.uncodable(data, count)] = np.nan
        return eta, design

    def is_estimable(self, design: Design, null_space: Floats) -> Bools:
        return ~are_moved(design, null_space)


class CrossedPredictor(Predictor):
    @classmethod
    def of(cls, frame: Frame, terms: Terms, like: Predictor | None = None) -> "CrossedPredictor":
        predictor = cls(frame, code(terms, frame, frame.rows, frame.model.eliminated, absorbs_all=True))
        limits.ELIMINATED_CELLS.check(predictor.design.levels * predictor.design.width, "Eliminate more of its terms.")
        return predictor

    @lazy
    def absorbed(self) -> list[Coding]:
        """A coding for each absorbed term, starting with the one that has the most levels."""
        frame, codings = self.frame, list[Coding]()
        for term in absorbed_terms(frame):
            names = tuple(atom.name for atom in term)
            if names == self.coding.absorbed:
                codings.append(self.coding._replace(terms=()))
            else:
                cells = np.unique(cell_codes(names, frame.data, frame.rows)) if len(names) > 1 else None
                codings.append(Coding((), names, cells))

        def levels(coding: Coding) -> int:
            return len(frame.data[coding.absorbed[0]].levels if coding.occupied is None else coding.occupied)

        return sorted(codings, key=levels, reverse=True)

    def _design(self) -> Design:
        return _crossed_design(self.coding, self.absorbed, self.frame.data, self.frame.count, self.frame.rows)

    @property
    def names(self) -> list[str]:
        return names_of([self.coding, *self.absorbed], self.frame)

    def inputs(self) -> tuple[list[str], list[str]]:
        return inputs_of([self.coding, *self.absorbed], self.frame)

    def spans(self, other: Predictor) -> bool:
        mixture = np.random.default_rng(0).uniform(1, 2, other.design.size) / other.design.spreads
        return is_in_span(crossed(self.design), other.design.predict(mixture))

    def own_eta(self, solution: Solution, rows: Ints | None = None) -> Floats:
        """The linear predictor of the units in the fit, or of some of them, without the offset."""
        design, limit = self.design if rows is None else self.design.take(rows), solution.limit
        eta = design.predict(solution.coefficients)
        if limit:
            gone = limit.rows if rows is None else np.intersect1d(limit.rows, rows)
            # A row's response shows which limit it goes to more surely than a direction in which large effects cancel.
            sides = recession_sides(self.frame.problem(self.design))[gone]
            sides = np.where(sides, sides, self.design.take(gone).predict(limit.direction))
            eta[gone if rows is None else np.searchsorted(rows, gone)] = np.copysign(np.inf, sides)
        return eta

    def at(self, data: Data, count: int, solution: Solution) -> tuple[Floats, Design]:
        if data is self.frame.data and self.frame.rows is None:
            return self.own_eta(solution), self.design
        eta, design = self.fixed_terms(solution).at(data, count, solution.for_prediction)
        if data is self.frame.data:
            eta[self.frame.rows] = self.own_eta(solution)
        return eta, design

    def fixed_terms(self, solution: Solution) -> FixedTerms:
        free = self._free_without(None), self._free_without(solution.limit)
        return CrossedTerms(self.coding, tuple(self.absorbed), *free)

    @lazy
    def _free(self) -> dict[Limit | None, Floats]:
        return {}

    def _free_without(self, limit: Limit | None) -> Floats:
        """Two random null vectors of the levels' design, for the units in the fit that are not at this limit."""
        if limit not in self._free:
            design = crossed(self.design)
            rest = design.take(np.delete(np.arange(design.rows), limit.rows)) if limit else design
            self._free[limit] = np.hstack([np.zeros((2, design.width)), random_null_vectors(rest, 2).T])
        return self._free[limit]


def are_moved(design: Design, changes: Floats) -> Bools:
    """Which rows have their linear predictor altered by any of these changes. Two random mixtures of them show that."""
    moved = np.zeros(design.rows, bool)
    if len(changes):
        sizes = np.abs(changes * design.spreads).max(axis=1, keepdims=True)
        for mixture in np.random.default_rng(0).uniform(1, 2, (2, len(changes))) @ (changes / (sizes + TINY)):
            moved |= np.abs(design.predict(mixture)) > _UNCHANGED * (design.absolute().predict(np.abs(mixture)) + 0.01)
    return moved
