"""Aliasing in a penalised model. A penalty identifies its coefficients, so only the other columns can be aliased."""

import numpy as np

from glimpy.numeric.design.aliasing import Basis, find_aliasing
from glimpy.numeric.design.information import WELL_CONDITIONED
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.support.arrays import Bools, Floats


def unpenalised(design: Design, is_penalised: Bools) -> Design:
    """The design of the unpenalised columns. `is_penalised` has an entry for every coefficient, including the absorbed
    levels, which are all penalised or all not."""
    own = design.keeping(~is_penalised[: design.width])
    return Design(own.parts, own.rows, None, design) if is_penalised[design.width :].any() else own


def widened(values: Floats, is_penalised: Bools) -> Floats:
    """Expands values for the unpenalised coefficients, along the last axis, with 0 for the penalised ones."""
    wide = np.zeros((*values.shape[:-1], len(is_penalised)), values.dtype)
    wide[..., ~is_penalised] = values
    return wide


def find_unpenalised_aliasing(design: Design, is_penalised: Bools, most_inflation: float = WELL_CONDITIONED) -> Basis:
    """Like `find_aliasing`, but every penalised column is kept."""
    if not is_penalised.any():
        return find_aliasing(design, most_inflation=most_inflation)
    own = find_aliasing(unpenalised(design, is_penalised), most_inflation=most_inflation)
    if own.kept.all():
        return Basis.unchanged(design)
    kept, aliased = is_penalised[: design.width].copy(), np.zeros(design.width, bool)
    aliased[~kept] = own.aliased
    kept[~kept] = own.kept
    combinations = widened(own.combinations, is_penalised)
    if design.is_in_memory:
        parts = own.design.parts[len(own.design.parts) - len(combinations) :]
        residuals = [part.variate for part in parts if part.variate is not None]
    else:
        residuals = [design.predict(combination) for combination in combinations]
    return Basis(design.keeping(kept, residuals), kept, aliased, combinations, widened(own.null_space, is_penalised))
