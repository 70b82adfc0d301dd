"""Newton's step on the active set of each training set.

The sets' active columns are listed side by side in an array of indices. A shorter list is padded with the last column
of the design, which is all 0 and is there for that purpose.
"""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.penalties.batch.losses import Evaluation, Loss
from glimpy.numeric.penalties.penalty import TINY
from glimpy.numeric.support.arrays import Bools, Floats, Ints

_DAMPING = 1e-13
"""This share of the information's diagonal is added to it. With dependent columns the step is then very long, in the
direction that leaves the fit as it is, and it ends where one of them leaves the active set."""
_GREATEST_INFLATION = 1e7
"""Columns are taken to be dependent if the inverse of their information, scaled to a unit diagonal, magnifies an
arbitrary vector by this much."""
_STALE = 0.01
"""An information is used until some iterative weight has changed by this share, which bounds the error of a step."""
_BLOCK_ENTRIES = 50_000
"""BLAS multiplies a few rows by this many entries of the design without first copying them."""


class Step(NamedTuple):
    """For each set: the change in its active coefficients, and whether their columns are independent."""

    changes: Floats
    is_determined: Bools


def padded_indices(is_active: Bools) -> Ints:
    """The numbers of each set's active columns."""
    sets, width = is_active.shape
    owners, columns = np.divmod(np.flatnonzero(is_active), width)
    counts = np.bincount(owners, minlength=sets)
    is_filled = np.arange(max(counts.max(), 1)) < counts[:, None]
    indices = np.full(is_filled.shape, width - 1)
    indices[is_filled] = columns
    return indices


class Columns:
    """The design, with a row of `matrix` for each column. The `free` ones, which have no penalty, come first."""

    def __init__(self, matrix: Floats, free: int):
        self.matrix, self.free = matrix, free
        self._probe = np.cos(np.arange(len(matrix)) ** 2.0)

    def choose(self, indices: Ints) -> Ints:
        """Sets the active columns, to which the other methods refer. It gives their places in a flattened array that
        has a row for each set and an entry for each column."""
        self._indices, self._places = indices, indices + len(self.matrix) * np.arange(len(indices))[:, None]
        return self._places

    def entries_for_each(self, width: int) -> int:
        """The memory that a step needs for each of this many active columns."""
        return max(width, self.matrix.shape[1])

    def predict(self, coefficients: Floats) -> Floats:
        raise NotImplementedError

    def active_scores(self, at: Evaluation) -> Floats:
        raise NotImplementedError

    def _information(self, at: Evaluation) -> Floats:
        raise NotImplementedError

    def scores(self, at: Evaluation) -> Floats:
        """Those of all the columns."""
        width, units = self.matrix.shape
        scores, block = np.empty((len(at.slopes), width)), max(_BLOCK_ENTRIES // units, 64)
        for start in range(0, width, block):
            np.matmul(at.slopes, self.matrix[start : start + block].T, out=scores[:, start : start + block])
        return scores

    def step(self, loss: Loss, at: Evaluation, gradients: Floats, ridges: Floats) -> Step:
        """Solves (H + R) d = g, where H is the information and R the diagonal matrix of the `ridges`."""
        matrices = self._information(at)
        diagonals = np.einsum("sii->si", matrices)
        diagonals += ridges + _DAMPING * diagonals + TINY
        sizes, sides = np.sqrt(diagonals), np.empty((*gradients.shape, 2))
        sides[..., 0], sides[..., 1] = gradients, sizes * self._probe[: sizes.shape[1]]
        solved = np.linalg.solve(matrices, sides)
        return Step(solved[..., 0], np.abs(sizes * solved[..., 1]).max(axis=1) < _GREATEST_INFLATION)


class FewColumns(Columns):
    """With more units than columns, each set keeps the information of all the columns."""

    _curvatures: Floats = np.zeros(0)

    def entries_for_each(self, width: int) -> int:
        return width

    def predict(self, coefficients: Floats) -> Floats:
        whole = np.zeros((len(coefficients), len(self.matrix)))
        whole.put(self._places, coefficients)
        return whole @ self.matrix

    def active_scores(self, at: Evaluation) -> Floats:
        return self.scores(at).take(self._places)

    def _is_stale(self, curvatures: Floats) -> bool:
        before = self._curvatures
        if curvatures is before:
            return False
        return len(before) != len(curvatures) or not (np.abs(curvatures - before) <= _STALE * before).all()

    def _information(self, at: Evaluation) -> Floats:
        if self._is_stale(at.curvatures):
            self._whole, self._curvatures = at.information(self.matrix), at.curvatures
        return self._whole.take(self._places[:, :, None] * len(self.matrix) + self._indices[:, None, :])


class ManyColumns(Columns):
    """With more columns than units, each set's active ones are copied out, and their information is found afresh."""

    def choose(self, indices: Ints) -> Ints:
        self._active = self.matrix.take(indices, axis=0)
        return super().choose(indices)

    def predict(self, coefficients: Floats) -> Floats:
        return (coefficients[:, None, :] @ self._active)[:, 0]

    def active_scores(self, at: Evaluation) -> Floats:
        return (self._active @ at.slopes[:, :, None])[..., 0]

    def _information(self, at: Evaluation) -> Floats:
        return at.information(self._active)

    def step(self, loss: Loss, at: Evaluation, gradients: Floats, ridges: Floats) -> Step:
        _, width, units = self._active.shape
        if width > units + self.free and loss.is_separable and ridges[:, self.free :].all():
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
        return Step(changes[..., 0], np.einsum("sii->si", matrices).max(axis=1) < _GREATEST_INFLATION)
