"""Each training set's penalised information, factorised so that it serves for several steps."""

from typing import Protocol

import numpy as np

from glimpy.numeric.penalties.penalty import TINY
from glimpy.numeric.support.arrays import Floats, Ints
from glimpy.numeric.support.deferred import linalg

_DAMPING = 1e-12
"""This share of the information's diagonal is added to it. With dependent columns the step is then very long, in the
direction that leaves the fit as it is, and it ends where one of them leaves the active set."""


class Factors(Protocol):
    def renew(self, sets: Ints, information: Floats, ridges: Floats) -> Floats:
        """Factorises H + R for some of the sets, and gives the greatest variance inflation factor of each, or a bound
        from below. After a change in the number of sets or of slots, all must be renewed."""

    def solve(self, gradients: Floats) -> Floats: ...


def _penalised_diagonals(information: Floats, ridges: Floats) -> Floats:
    return np.asarray((np.einsum("sii->si", information) + ridges) * (1 + _DAMPING) + TINY)


class Inverses:
    """For a few columns, numpy inverts all the sets' matrices in one call, and scipy need not be imported."""

    def renew(self, sets: Ints, information: Floats, ridges: Floats) -> Floats:
        matrices, diagonals = information[sets], _penalised_diagonals(information, ridges)[sets]
        np.einsum("sii->si", matrices)[:] = diagonals
        try:
            inverses = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            inverses = np.full(matrices.shape, np.nan)
        if len(sets) == len(information):
            self._inverses = inverses
        else:
            self._inverses[sets] = inverses
        return np.asarray(np.abs(np.einsum("sii->si", inverses) * diagonals).max(axis=1))

    def solve(self, gradients: Floats) -> Floats:
        return (self._inverses @ gradients[..., None])[..., 0]


class Choleskys:
    """For many columns, Cholesky's factor takes a sixth of the sums that an inverse does."""

    def __init__(self) -> None:
        self._lapack = linalg.lapack
        self._factors: Floats = np.zeros((0, 0, 0))

    def renew(self, sets: Ints, information: Floats, ridges: Floats) -> Floats:
        if self._factors.shape != information.shape:
            self._factors = np.empty(information.shape)
        diagonals, pivots = _penalised_diagonals(information, ridges), np.einsum("sii->si", self._factors)
        for own in sets.tolist():
            self._factors[own], pivots[own] = information[own], diagonals[own]
            # The transpose has LAPACK's layout, and so is factorised where it lies.
            _, has_failed = self._lapack.dpotrf(self._factors[own].T, lower=1, clean=0, overwrite_a=1)
            if has_failed:
                self._factors[own] = np.nan
        return np.asarray((diagonals / pivots**2).max(axis=1)[sets])

    def solve(self, gradients: Floats) -> Floats:
        pairs = zip(self._factors.mT, gradients)
        return np.array([self._lapack.dpotrs(lower, gradient, lower=1)[0] for lower, gradient in pairs])
