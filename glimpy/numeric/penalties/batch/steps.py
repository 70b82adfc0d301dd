"""Newton's step on the active columns of each training set.

The score is always exact, so the information need only be approximate. Each set keeps its own while its iterative
weights stay much the same, as those of least squares always do, and works out only the rows of the columns that enter.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties.batch.active_sets import ranks_within, widened
from glimpy.numeric.penalties.batch.factors import Choleskys, Factors, Inverses
from glimpy.numeric.penalties.batch.losses import Evaluation, Loss
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_WORTH_CHOLESKY = 64
"""If no more columns than this can be active, importing scipy would take longer than Cholesky's factors could save."""
_STALE = 0.02
"""An information is kept until some iterative weight has changed by this share, which bounds the error of a step."""
_IN_CACHE = 50_000
"""The informations are found for a few sets at a time, whose columns have about this many entries."""
_WORTH_WOODBURY = 1.7
"""With this many active columns for each unit, the smaller system repays the cost of forming it."""


class Step(NamedTuple):
    """For each set: the change in its active coefficients, and how much the equations may magnify an error."""

    changes: Floats
    inflations: Floats


class Columns(ABC):
    """The design, with a row of `matrix` for each column. The `free` ones, which have no penalty, come first."""

    def __init__(self, matrix: Floats, free: int, sets: int):
        self.matrix, self.free = matrix, free
        self.needs_scipy = min(matrix.shape) > _WORTH_CHOLESKY
        self._factors: Factors = Choleskys() if self.needs_scipy else Inverses()
        # The ridges that the factors were found with, and the inflations that they showed.
        self._ridges: Floats = np.zeros((0, 0))
        self._inflations: Floats = np.zeros(0)
        self._chosen: Ints = np.zeros((sets, 0), np.intp)
        # Each set's information, and the columns and iterative weights that it was found for.
        self._information: Floats = np.zeros((sets, 0, 0))
        self._known: Ints = self._chosen.copy()
        self._curvatures: Floats = np.full((sets, matrix.shape[1]), np.nan)

    def keep(self, sets: Bools) -> None:
        self._chosen, self._known = self._chosen[sets], self._known[sets]
        self._information, self._curvatures = self._information[sets], self._curvatures[sets]

    def choose(self, columns: Ints) -> None:
        """Gives the column in each slot of each set, to which the other methods refer."""
        self._chosen = columns.copy()

    def entries(self, loss: Loss, slots: int) -> int:
        """The size of the largest array that a set needs, if it has so many slots."""
        return slots**2

    @abstractmethod
    def predict(self, coefficients: Floats) -> Floats:
        """Xβ for each set."""

    @abstractmethod
    def scores(self, slopes: Floats) -> Floats:
        """X′v for each set's row of `slopes`."""

    @abstractmethod
    def _products(self, owners: Ints, vectors: Floats) -> Floats:
        """X′v for each of some `vectors`, on the columns of its owner. The `owners` are in ascending order."""

    def step(self, loss: Loss, at: Evaluation, gradients: Floats, ridges: Floats) -> Step:
        """Solves (H + R) d = g, where H is the information and R the diagonal matrix of the `ridges`."""
        has_changed = self._update_information(loss, at)
        if ridges.shape == self._ridges.shape:
            has_changed |= (ridges != self._ridges).any(axis=1)
        else:
            has_changed, self._inflations = np.ones(len(ridges), bool), np.zeros(len(ridges))
        if len(changed := has_changed.nonzero()[0]):
            self._inflations[changed], self._ridges = self._factors.renew(changed, self._information, ridges), ridges
        return Step(self._factors.solve(gradients), self._inflations)

    def _update_information(self, loss: Loss, at: Evaluation) -> Bools:
        """It says for each set whether anything changed."""
        (sets, slots), before = self._chosen.shape, self._known.shape[1]
        if slots > before:
            information, self._information = self._information, np.zeros((sets, slots, slots))
            self._information[:, :before, :before], self._known = information, widened(self._known, slots, -1)
        is_new, self._known = self._chosen != self._known, self._chosen
        if before and loss.is_quadratic:
            self._add_rows(is_new)
            return np.asarray(is_new.any(axis=1))
        is_stale = ~np.asarray((np.abs(at.curvatures - self._curvatures) <= _STALE * self._curvatures).all(axis=1))
        if loss.is_separable:
            self._add_rows(is_new & ~is_stale[:, None])
        else:
            is_stale |= is_new.any(axis=1)
        count = max(_IN_CACHE // (slots * self.matrix.shape[1]), 1)
        for start in range(0, len(stale := is_stale.nonzero()[0]), count):
            some = stale[start : start + count]
            self._information[some] = at.information(some, self.matrix.take(self._chosen[some], axis=0))
            self._curvatures[some] = at.curvatures[some]
        return np.asarray(is_stale | is_new.any(axis=1))

    def _add_rows(self, is_new: Bools) -> None:
        owners, slots = is_new.nonzero()
        if len(owners):
            rows = self._products(owners, self.matrix[self._chosen[owners, slots]] * self._curvatures[owners])
            self._information[owners, slots], self._information[owners, :, slots] = rows, rows


class FewColumns(Columns):
    """With more units than columns, one product with the whole design serves all the sets."""

    def predict(self, coefficients: Floats) -> Floats:
        whole = np.zeros((len(coefficients), len(self.matrix)))
        whole[np.arange(len(whole))[:, None], self._chosen] = coefficients
        return whole @ self.matrix

    def scores(self, slopes: Floats) -> Floats:
        return self._products(np.arange(len(slopes)), slopes)

    def _products(self, owners: Ints, vectors: Floats) -> Floats:
        return (vectors @ self.matrix.T)[np.arange(len(owners))[:, None], self._chosen[owners]]


class ManyColumns(Columns):
    """With more columns than units, each set has a copy of its active ones."""

    def __init__(self, matrix: Floats, free: int, sets: int):
        super().__init__(matrix, free, sets)
        self._active: Floats = np.zeros((sets, 0, matrix.shape[1]))

    def keep(self, sets: Bools) -> None:
        super().keep(sets)
        self._active = self._active[sets]

    def choose(self, columns: Ints) -> None:
        if columns.shape == self._chosen.shape:
            is_new = columns != self._chosen
            self._active[is_new] = self.matrix[columns[is_new]]
        else:
            self._active = self.matrix.take(columns, axis=0)
        super().choose(columns)

    def entries(self, loss: Loss, slots: int) -> int:
        return slots * max(0 if loss.is_separable else slots, self.matrix.shape[1])

    def predict(self, coefficients: Floats) -> Floats:
        return (coefficients[:, None, :] @ self._active)[:, 0]

    def scores(self, slopes: Floats) -> Floats:
        return (self._active @ slopes[:, :, None])[..., 0]

    def _products(self, owners: Ints, vectors: Floats) -> Floats:
        ranks = ranks_within(owners)
        by_set = np.zeros((len(self._active), ranks.max() + 1, vectors.shape[1]))
        by_set[owners, ranks] = vectors
        return np.asarray((by_set @ self._active.mT)[owners, ranks])

    def step(self, loss: Loss, at: Evaluation, gradients: Floats, ridges: Floats) -> Step:
        _, width, units = self._active.shape
        if width > _WORTH_WOODBURY * (units + self.free) and loss.is_separable and ridges[:, self.free :].all():
            return self._step_by_units(at, gradients, ridges)
        return super().step(loss, at, gradients, ridges)

    def _step_by_units(self, at: Evaluation, gradients: Floats, ridges: Floats) -> Step:
        """An elastic net may have more active columns than units, and Woodbury's identity then gives a smaller system.

        With Z = √W X, its unknowns are u = Zd and the step f of the free columns F. For the penalised columns P, the
        step is R⁻¹(g - P′u). So (I + PR⁻¹P′) u - Ff = PR⁻¹g, and F′u is the gradient of the free columns.
        """
        (sets, _, units), free = self._active.shape, self.free
        roots, shrinkers = np.sqrt(at.curvatures)[:, None, :], 1 / np.sqrt(ridges[:, free:, None])
        of_free, shrunk = self._active[:, :free] * roots, self._active[:, free:] * roots
        shrunk *= shrinkers
        matrices = np.zeros((sets, units + free, units + free))
        np.matmul(shrunk.mT, shrunk, out=matrices[:, :units, :units])
        np.einsum("sii->si", matrices)[:, :units] += 1
        matrices[:, :units, units:], matrices[:, units:, :units] = -of_free.mT, of_free
        pulls = gradients[:, free:, None] * shrinkers
        solved = np.linalg.solve(matrices, np.concatenate([shrunk.mT @ pulls, gradients[:, :free, None]], axis=1))
        changes = np.concatenate([solved[:, units:], shrinkers * (pulls - shrunk @ solved[:, :units])], axis=1)
        return Step(changes[..., 0], np.einsum("sii->si", matrices).max(axis=1))
