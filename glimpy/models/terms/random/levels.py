"""The levels of a random term, with their labels, and the model for the scale that goes beside random terms."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import DISPERSION, NULL_MODEL, RandomTerm, term_text
from glimpy.models.terms.coding import cell_codes, code, is_factor
from glimpy.models.terms.other_estimates import Estimates
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats, Ints


class Levels(NamedTuple):
    """The occupied `cells` of one random term's `factors`, which are its levels.

    `codes` give the level of each unit in the fit, and `first` is a unit at each level. `places` and the `variate`
    (the product of the `variates`) are for every unit. A place is -1 at a level that the fit did not see.
    """

    factors: list[str]
    variates: list[str]
    cells: Ints
    codes: Ints
    first: Ints
    labels: list[str]
    places: Ints
    variate: Floats | None

    def numbered_as(self, other: "Levels") -> "Levels":
        """Takes the order of the levels from another term on the same factors."""
        labels = [self.labels[place] for place in self.places[other.first]]
        return other._replace(variates=self.variates, labels=labels, variate=self.variate)

    def predictor(self, effects: Floats) -> Floats:
        """Returns the term's part of each unit's linear predictor. A level that the fit did not see has 0."""
        return np.asarray(np.append(effects, 0)[self.places] * (1 if self.variate is None else self.variate))

    def predictor_for(self, new: Frame, effects: Floats) -> Floats:
        """Does the same for `new` units. It is 0 if they lack one of the term's vectors."""
        if not all(name in new.data for name in (*self.factors, *self.variates)):
            return np.zeros(new.length)
        places = _places(self.cells, self.factors, new)
        return self._replace(places=places, variate=_product(self.variates, new)).predictor(effects)


def _places(cells: Ints, factors: list[str], frame: Frame) -> Ints:
    own = cell_codes(factors, frame.data, None)
    places = np.minimum(np.searchsorted(cells, own), len(cells) - 1)
    is_seen = cells[places] == own
    for name in factors:
        if (strays := frame.data[name].coding[1]) is not None:
            is_seen &= ~strays
    return np.where(is_seen, places, -1)


def _product(variates: list[str], frame: Frame) -> Floats | None:
    return math.prod((frame.data[name].values for name in variates), start=np.ones(frame.length)) if variates else None


def levels_of(frame: Frame, term: RandomTerm) -> Levels:
    data, text = frame.data, term_text(term.term)
    factors = [atom.name for atom in term.term if is_factor(atom, data)]
    variates = [atom for atom in term.term if atom.name not in factors]
    if not factors or any(atom.degree or data[atom.name].columns or frame.expansion_of(atom.name) for atom in variates):
        raise Fault(
            f"the random term {text} must be a factor, alone or times plain variates",
            f"Declare a grouping with $FACTOR {term.term[0].name}.",
        )
    cells, first_rows, codes = np.unique(cell_codes(factors, data, frame.rows), return_index=True, return_inverse=True)
    if len(cells) < 2:
        raise Fault(f"the random term {text} has only one level", "A variance needs several.")
    first, variate = frame.units_of(first_rows), _product(names := [atom.name for atom in variates], frame)
    if variate is not None and not frame.used(variate).any():
        raise Fault(f"the random term {text} is 0 for every unit", "Leave it out.")
    by_factor = [[f"{key}({label})" for label in data[key].labels(data[key].coding[0][first])] for key in factors]
    slopes = "".join(f".{atom}" for atom in variates)
    crossed = by_factor[0] if len(factors) == 1 else [".".join(parts) for parts in zip(*by_factor)]
    labels = [label + slopes for label in crossed] if slopes else crossed
    return Levels(factors, names, cells, codes, first, labels, _places(cells, factors, frame), variate)


def random_part(own: Frame, estimated: Estimates | None, new: Frame) -> Floats:
    """Returns the part of the `new` units' predictor that comes from the effects `estimated` on a fit's `own` units."""
    eta, by_label = np.zeros(new.length), dict(zip(estimated.labels, estimated.values)) if estimated else {}
    for levels in (levels_of(own, random) for random in own.model.random):
        eta += levels.predictor_for(new, np.array([by_label.get(label, 0.0) for label in levels.labels]))
    return eta


def dispersion_labels(name: str, labels: list[str]) -> list[str]:
    return [name if label == "1" else f"{name}: {label}" for label in labels]


def scale_model(frame: Frame, levels: list[Levels]) -> tuple[float | Design, list[str]]:
    """Returns the fixed scale or the design for its logarithm, and the labels of its coefficients."""
    model, data = frame.model, frame.data
    if model.scale and DISPERSION not in model.features:
        return float(model.scale), ["PHI"]
    if frame.family.name == "Normal" and frame.link.name == "identity" and model.weight is None:
        for found, term in zip(levels, model.random):
            if len(found.labels) == frame.count and found.variate is None and not term.parameter:
                text = term_text(term.term)
                raise Fault(
                    f"{text} has a level for each unit, so its variance cannot be told from the scale", "Leave it out."
                )
    coding = code(NULL_MODEL if model.dispersion is None else model.dispersion, frame, frame.rows)
    return coding.design(data, frame.count, frame.rows), dispersion_labels("PHI", coding.labels(data))
