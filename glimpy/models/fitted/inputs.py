"""What a fitted model reads: its vectors with their steps and levels, and the expressions that it makes from them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.formatting import brief, counted, listed
from glimpy.models.data.expressions.derivation import Derivation, Derived, derive_for_new_units, invalid_message
from glimpy.models.data.held import held_sum
from glimpy.models.statement.expression_keys import IN_A_TOTAL
from glimpy.models.statement.model import Held
from glimpy.models.terms.coding import Data
from glimpy.models.terms.predictors import Predictor
from glimpy.numeric.design.expansions import Expansion, Spline
from glimpy.numeric.smoothing.bases import Smooth
from glimpy.numeric.support.arrays import Bools, Floats
from glimpy.results import Notice
from glimpy.values.steps import step_of
from glimpy.values.vectors import Step, Vector


def coded_like(old: Vector, values: Floats) -> Vector:
    """New values with the levels and the number of columns of a vector of the fit."""
    return Vector(values, old.frozen_factor(), columns=old.columns)


def derived_with_levels(key: str, derivation: Derivation, old: Vector, data: Data, count: int) -> Derived:
    """An expression at `count` new units, with the levels of the `old` vector that it gave in the fit."""
    found = derive_for_new_units(key, derivation, data, count)
    return found._replace(vector=replace(found.vector, factor=old.frozen_factor()))


def offsets_of(offset: str | None, held: Iterable[Held], data: Data, count: int) -> Floats:
    """The offsets of new units. One that the data do not give is 0. They include the effects of held terms."""
    effects = held_sum(held, data, count)
    return effects + data[offset].values if offset and offset in data else effects


def _ends(expansion: Expansion | None) -> list[tuple[float, float]]:
    """The boundary knots of each variate of a spline or smooth."""
    if isinstance(expansion, Smooth):
        return [(margin.knots[0], margin.knots[-1]) for margin in expansion.margins if not margin.is_cyclic]
    return [(expansion.knots[0], expansion.knots[-1])] if isinstance(expansion, Spline) else []


class Extrapolation(NamedTuple):
    """The range of a spline's variate. Beyond it the spline either `is_straight` or follows its last cubic."""

    name: str
    low: float
    high: float
    is_straight: bool

    def notice(self, count: int) -> Notice:
        course = "is taken to be straight" if self.is_straight else "follows its last cubic, and may go anywhere"
        message = f"at {counted(count, 'new unit')}, {self.name} is outside {self.low:g} to {self.high:g}, and {course}"
        return Notice("extrapolated", message, kind="note" if self.is_straight else "warning")


@dataclass(frozen=True, eq=False)
class Inputs:
    """`vectors` has each vector and expression of the fit, with its levels but without its values. An expression has
    one of the `derivations`, and any other vector has the last of the `steps` that made it from raw columns.

    The equation reads the `terms`, for which the vectors that are `needed` must be given. Each factor among those can
    be predicted only at its `known` levels.
    """

    vectors: Mapping[str, Vector]
    steps: Mapping[str, Step]
    derivations: Mapping[str, Derivation]
    terms: tuple[str, ...]
    needed: tuple[str, ...]
    known: Mapping[str, Floats]
    offset: str | None = None
    held: tuple[Held, ...] = ()

    @classmethod
    def of(cls, predictor: Predictor) -> "Inputs":
        """A factor that is a term is known only at the levels that occur in the fit, but one that is read by an
        expression is known at all those that were declared."""
        frame, (factors, variates) = predictor.frame, predictor.inputs()
        vectors = {key: coded_like(vector, np.zeros(0)) for key, vector in frame.data.items()}
        steps = {key: step_of(key, vector) for key, vector in frame.data.items() if key not in frame.derivations}
        known = {
            key: frame.known_levels(key) if key in predictor.names or not predictor.is_linear else vectors[key].levels
            for key in factors
        }
        terms, needed, model = tuple(predictor.names), (*factors, *variates), frame.model
        return cls(vectors, steps, frame.derivations, terms, needed, known, model.offset, model.held)

    def sources_of(self, keys: Iterable[str | None]) -> list[str]:
        """The vectors behind some vectors and expressions. A role that is a scalar, or is not in the model, has
        none."""
        own = (key for key in keys if key and key in self.vectors)
        each = (self.derivations[key].sources if key in self.derivations else [key] for key in own)
        return list(dict.fromkeys(source for sources in each for source in sources))

    @property
    def wanted(self) -> list[str]:
        """The vectors that a prediction uses if it is given them: those that it needs, and those of the offset."""
        return list(dict.fromkeys([*self.needed, *self.sources_of([self.offset])]))

    def for_prediction(self) -> "Inputs":
        """Leaves out the response and weights, and the units' values that are kept for working out totals again."""
        keys = dict.fromkeys([*self.wanted, *self.terms, *filter(None, [self.offset])])
        derivations = {
            key: own._replace(frozen={name: v for name, v in own.frozen.items() if not name.startswith(IN_A_TOTAL)})
            for key, own in self.derivations.items()
            if key in keys
        }
        vectors = {key: self.vectors[key] for key in keys if key in self.vectors}
        return replace(self, vectors=vectors, steps={k: self.steps[k] for k in self.wanted}, derivations=derivations)

    def at_unknown_levels(self, key: str, vector: Vector) -> Bools | None:
        """The units of a coded factor that are at a level which cannot be predicted, or None if there are none."""
        (codes, strays), is_known = vector.coding, np.isin(vector.levels, self.known[key])
        if strays is None and is_known.all():
            return None
        unknown = ~is_known[codes] if strays is None else (~is_known[codes] | strays) & ~np.isnan(vector.values)
        return unknown if unknown.any() else None

    def level_text(self, key: str, value: float) -> str:
        declared = np.flatnonzero(self.vectors[key].levels == value)
        return self.vectors[key].label(declared[0]) if len(declared) else brief(value)

    def known_text(self, key: str) -> str:
        return f"It has the levels {listed([self.level_text(key, value) for value in self.known[key][:99]])}."

    def derived(
        self, data: Data, count: int, also: Iterable[str | None] = (), strict: bool = False
    ) -> Iterator[tuple[str, Derived]]:
        """Evaluates the expressions among the terms, the offset and `also`, wherever their sources are in the data. An
        invalid value becomes missing, or is a fault if `strict`."""
        for key in dict.fromkeys((*self.terms, self.offset, *also)):
            if key and key in self.derivations and all(source in data for source in self.derivations[key].sources):
                found = derived_with_levels(key, self.derivations[key], self.vectors[key], data, count)
                if strict and found.invalid is not None:
                    raise Fault(invalid_message(key, found.sources, found.invalid, "new unit"), "Give another value.")
                yield key, found

    def coded(
        self, given: Mapping[str, Floats], also: Iterable[str | None] = (), strict: bool = False
    ) -> dict[str, Vector]:
        """Codes values of the user's vectors, and evaluates the expressions. An unknown level is a fault. An invalid
        value becomes missing, or is a fault if `strict`."""
        data = {key: coded_like(self.vectors[key], values) for key, values in given.items()}
        for key, vector in data.items():
            if key in self.known and (unknown := self.at_unknown_levels(key, vector)) is not None:
                level = self.level_text(key, vector.values[unknown][0])
                raise Fault(f"level {level} of {key} was not seen in the fit", self.known_text(key))
        for key, found in self.derived(dict(data), next((vector.units for vector in data.values()), 1), also, strict):
            data[key] = found.vector
        return data

    def offsets(self, data: Data, count: int) -> Floats:
        return offsets_of(self.offset, self.held, data, count)

    def extrapolations(self, data: Data) -> Iterator[tuple[Extrapolation, int]]:
        """Yields each spline or smooth that is extrapolated, with the number of units at which it is."""
        for key in (key for key in self.terms if key in self.derivations):
            ends = _ends(spline := self.derivations[key].expansion)
            is_straight = not isinstance(spline, Spline) or spline.natural
            for place, (low, high) in enumerate(ends):
                x = data[key].values[place :: len(ends)]
                name = key if len(ends) == 1 else f"variate {place + 1} of {key}"
                if count := int(np.count_nonzero((x < low) | (x > high))):
                    yield Extrapolation(name, low, high, is_straight), count
