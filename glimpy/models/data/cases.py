"""Values written out once for each case that a weight counts."""

from typing import TypeVar

import numpy as np

from glimpy.faults import Fault
from glimpy.numeric.support.arrays import Bools, Floats, Ints

Values = TypeVar("Values", Floats, Ints)
_MOST_HELD = 20_000_000
"""So many cases take some gigabytes to fit."""


def repeated(values: Values, cases: Floats, purpose: str) -> Values:
    if (total := float(cases.sum())) > _MOST_HELD:
        message = f"the weights count {total:,.0f} cases, and {purpose} can take only {_MOST_HELD:,}"
        raise Fault(message, "A plain GLM takes any number, in terms that $CALCULATE has made.")
    return np.repeat(values, np.rint(cases).astype(np.intp))


def cases_among(chosen: Bools, weights: Floats) -> Floats:
    """0 for a unit that is not chosen, or whose weight is no count. Such a weight is refused later, by name."""
    return np.where(chosen & (weights > 0) & np.isfinite(weights), np.maximum(np.rint(weights), 1), 0.0)
