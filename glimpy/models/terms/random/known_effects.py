"""The random effects that a fit has estimated, at other units."""

import numpy as np

from glimpy.models.data.frame import Frame
from glimpy.models.statement.model import RandomTerm
from glimpy.models.terms.coding import cell_codes, is_factor
from glimpy.models.terms.other_estimates import Estimates
from glimpy.models.terms.random.levels import Levels, levels_of
from glimpy.numeric.support.arrays import Floats


def effects_at(own: Frame, random: RandomTerm, levels: Levels, effects: Floats, new: Frame) -> Floats:
    """One term's part of the predictor of the `new` units. A level that the fit did not see has 0, as has a term whose
    vectors they lack."""
    if not all(atom.name in new.data for atom in random.term):
        return np.zeros(new.length)
    factors = [atom.name for atom in random.term if is_factor(atom, own.data)]
    occupied, cells = cell_codes(factors, own.data, levels.first), cell_codes(factors, new.data, None)
    order = np.argsort(occupied)
    places = order[np.minimum(np.searchsorted(occupied[order], cells), len(occupied) - 1)]
    part = effects[places] * (occupied[places] == cells)
    for atom in random.term:
        if atom.name not in factors:
            part = part * new.data[atom.name].values
        elif (strays := new.data[atom.name].coding[1]) is not None:
            part[strays] = 0
    return np.asarray(part)


def random_part(own: Frame, estimated: Estimates | None, new: Frame) -> Floats:
    """Of a model with one linear predictor."""
    eta, by_label = np.zeros(new.length), dict(zip(estimated.labels, estimated.values)) if estimated else {}
    for random in own.model.random:
        levels = levels_of(own, random)
        eta += effects_at(own, random, levels, np.array([by_label.get(label, 0.0) for label in levels.labels]), new)
    return eta
