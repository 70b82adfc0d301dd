"""The active columns of several training sets, side by side.

Each training set has a row of *slots*, and a column keeps its slot for as long as it is active. An empty slot holds the
last column of the design, which is all 0 and is there for that purpose.
"""

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats, Ints

_GROWTH = 1.04
"""A few slots are added beyond those that are needed, so that large arrays are not copied at every round."""


def ranks_within(owners: Ints) -> Ints:
    """Numbers the entries of each owner from 0. The `owners` are in ascending order."""
    return np.arange(len(owners)) - owners.searchsorted(owners)


def widened(values: np.ndarray, width: int, filler: float = 0) -> np.ndarray:
    """Adds slots, on the second axis, until there are so many."""
    wider = np.full((len(values), width, *values.shape[2:]), filler, values.dtype)
    wider[:, : values.shape[1]] = values
    return wider


class ActiveSets:
    """`is_active` has an entry for each column of the design, and the other arrays have one for each slot.

    A `pull` is a column's threshold at λ = 1 with the sign of its coefficient, and is 0 if there is no lasso on it.
    `last` are the coefficients at the λ before.
    """

    def __init__(self, sets: int, width: int):
        self.is_active, self._padding = np.zeros((sets, width), bool), width - 1
        self.columns: Ints = np.full((sets, 1), self._padding)
        self.coefficients: Floats = np.zeros((sets, 1))
        self.pulls, self.last = np.zeros((2, sets, 1))

    @property
    def is_empty(self) -> Bools:
        return np.asarray(self.columns == self._padding)

    def keep(self, sets: Bools) -> None:
        self.is_active, self.columns = self.is_active[sets], self.columns[sets]
        self.coefficients, self.pulls, self.last = self.coefficients[sets], self.pulls[sets], self.last[sets]

    def enter(self, owners: Ints, columns: Ints, pulls: Floats | float) -> None:
        """Each column goes to the first empty slot of its owner. The `owners` are in ascending order."""
        self.is_active[owners, columns] = True
        sizes = (~self.is_empty).sum(axis=1) + np.bincount(owners, minlength=len(self.columns))
        if (width := int(sizes.max())) > self.columns.shape[1]:
            width = min(int(_GROWTH * width), self._padding)
            self.columns = widened(self.columns, width, self._padding)
            self.coefficients, self.pulls, self.last = (
                widened(values, width) for values in (self.coefficients, self.pulls, self.last)
            )
        of_sets, empty = self.is_empty.nonzero()
        slots = empty[of_sets.searchsorted(owners) + ranks_within(owners)]
        self.columns[owners, slots], self.pulls[owners, slots] = columns, pulls

    def leave(self, is_leaving: Bools) -> None:
        owners, slots = places = is_leaving.nonzero()
        if len(owners):
            self.is_active[owners, self.columns[owners, slots]] = False
            self.columns[places] = self._padding
            self.coefficients[places] = self.pulls[places] = self.last[places] = 0
