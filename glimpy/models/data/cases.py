"""Frequency weights: repeating a unit's values once for each case that its weight counts."""

from typing import TypeVar

import numpy as np

from glimpy.faults import Fault
from glimpy.numeric.support.arrays import Bools, Floats, Ints

Values = TypeVar("Values", Floats, Ints)
_MOST_HELD = 20_000_000
"""A fit to this many cases takes several gigabytes."""

_WHOLE = 1e-9
"""A calculated count is whole to within this relative error."""


def is_fraction(counts: Floats) -> Bools:
    """Finds the counts that differ from a whole number by more than rounding."""
    return np.abs(counts - np.rint(counts)) > _WHOLE * np.abs(counts)


def repeated(values: Values, cases: Floats, purpose: str) -> Values:
    if (total := float(cases.sum())) > _MOST_HELD:
        message = f"the weights count {total:,.0f} cases, and {purpose} can take only {_MOST_HELD:,}"
        raise Fault(message, "A plain GLM takes any number, in terms that $CALCULATE has made.")
    return np.repeat(values, np.rint(cases).astype(np.intp))


def cases_among(chosen: Bools, weights: Floats) -> Floats:
    """The number of cases at each chosen unit, and 0 elsewhere. An invalid weight gives 0 here, and is refused later
    with a better message."""
    return np.where(chosen & (weights > 0) & np.isfinite(weights), np.maximum(np.rint(weights), 1), 0.0)
