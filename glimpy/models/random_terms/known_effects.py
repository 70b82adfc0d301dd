"""The random effects that a fit has estimated, at other units."""

import numpy as np

from glimpy.models.coding import cell_codes, is_factor
from glimpy.models.frame import Frame
from glimpy.models.random_terms.levels import levels_of
from glimpy.models.shared.other_estimates import Estimates
from glimpy.numeric.arrays import Floats


def random_part(own: Frame, estimated: Estimates | None, new: Frame) -> Floats:
    """Of the linear predictor. A level that the fit did not see has 0, as has a term whose
    vectors the `new` units lack."""
    eta, effects = np.zeros(new.length), dict(zip(estimated.labels, estimated.values)) if estimated else {}
    for random in (random for random in own.model.random if all(atom.name in new.data for atom in random.term)):
        levels = levels_of(own, random)
        factors = [atom.name for atom in random.term if is_factor(atom, own.data)]
        occupied, cells = cell_codes(factors, own.data, levels.first), cell_codes(factors, new.data, None)
        places = np.minimum(np.searchsorted(occupied, cells), len(occupied) - 1)
        part = np.array([effects.get(label, 0.0) for label in levels.labels])[places] * (occupied[places] == cells)
        for atom in random.term:
            if atom.name not in factors:
                part = part * new.data[atom.name].values
            elif (strays := new.data[atom.name].coding[1]) is not None:
                part[strays] = 0
        eta += part
    return eta
