"""From random terms and data to their levels and labels; and the model for the scale beside them."""

import math
from typing import NamedTuple

import numpy as np

from glimpy.faults import Fault
from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import DISPERSION, NULL_MODEL, RandomTerm, term_text
from glimpy.models.terms.coding import cell_codes, code, is_factor
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Floats, Ints


class Levels(NamedTuple):
    """Of one random term. `codes` are for the units in the fit, and `first` is a unit at each level. `places` and
    the `variate` are for every unit; a place is -1 at a level that the fit did not see."""

    factors: frozenset[str]
    codes: Ints
    first: Ints
    labels: list[str]
    places: Ints
    variate: Floats | None

    def numbered_as(self, other: "Levels") -> "Levels":
        """Of a term on the same factors."""
        labels = [self.labels[place] for place in self.places[other.first]]
        return other._replace(labels=labels, variate=self.variate)

    def predictor(self, effects: Floats) -> Floats:
        """Its part of each unit's linear predictor."""
        return np.asarray(np.append(effects, 0)[self.places] * (1 if self.variate is None else self.variate))


def levels_of(frame: Frame, term: RandomTerm) -> Levels:
    data, text = frame.data, term_text(term.term)
    factors = [atom.name for atom in term.term if is_factor(atom, data)]
    variates = [atom for atom in term.term if atom.name not in factors]
    if not factors or any(atom.degree or data[atom.name].columns or frame.expansion_of(atom.name) for atom in variates):
        raise Fault(
            f"the random term {text} must be a factor, alone or times plain variates",
            f"Declare a grouping with $FACTOR {term.term[0].name}.",
        )
    cells = cell_codes(factors, data, None)
    occupied, first_rows, codes = np.unique(
        cells if frame.rows is None else cells[frame.rows], return_index=True, return_inverse=True
    )
    if len(occupied) < 2:
        raise Fault(f"the random term {text} has only one level", "A variance needs several.")
    first = frame.units_of(first_rows)
    variate = math.prod((data[a.name].values for a in variates), start=np.ones(frame.length)) if variates else None
    if variate is not None and not frame.used(variate).any():
        raise Fault(f"the random term {text} is 0 for every unit", "Leave it out.")
    places = np.minimum(np.searchsorted(occupied, cells), len(occupied) - 1)
    seen = occupied[places] == cells
    for key in factors:
        if (strays := data[key].coding[1]) is not None:
            seen &= ~strays
    names = [[f"{key}({label})" for label in data[key].labels(data[key].coding[0][first])] for key in factors]
    slope = "".join(f".{atom}" for atom in variates)
    labels = [".".join(name) + slope for name in zip(*names)]
    return Levels(frozenset(factors), codes, first, labels, np.where(seen, places, -1), variate)


def dispersion_labels(name: str, labels: list[str]) -> list[str]:
    return [name if label == "1" else f"{name}: {label}" for label in labels]


def scale_model(frame: Frame, levels: list[Levels]) -> tuple[float | Design, list[str]]:
    """The fixed scale, or the design for its logarithm; and their labels."""
    model, data = frame.model, frame.data
    if model.scale and DISPERSION not in model.features:
        return float(model.scale), ["PHI"]
    if frame.family.name == "Normal" and frame.link.name == "identity" and model.weight is None:
        for found, term in zip(levels, model.random):
            if len(found.labels) == frame.count and found.variate is None:
                text = term_text(term.term)
                raise Fault(
                    f"{text} has a level for each unit, so its variance cannot be told from the scale", "Leave it out."
                )
    coding = code(NULL_MODEL if model.dispersion is None else model.dispersion, frame, frame.rows)
    return coding.design(data, frame.count, frame.rows), dispersion_labels("PHI", coding.labels(data))
