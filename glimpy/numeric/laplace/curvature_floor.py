"""A floor under the curvature in Laplace's approximation, for densities that are not log-concave.

Under extra zeros, a group whose responses are all 0 can have a posterior with a flat top or two modes. Its block of H
then tends to 0, and log det H makes the approximate likelihood rise without bound. The true one is smooth there, since
the prior, whose precision is 1, still limits the posterior's width. Quadrature's nodes would spread without bound too.

So each eigenvalue h of a level's block is replaced by f(h). This is h itself above `_UNCHANGED`, a constant below
`_FLAT`, and a parabola between, so that the criterion keeps a continuous gradient.
"""

from collections.abc import Sequence

import numpy as np

from glimpy.numeric.laplace.precision import Precision
from glimpy.numeric.support.arrays import Floats

_UNCHANGED = 0.5
"""A posterior with less curvature than this would have twice the prior's variance, if it were Normal."""
_FLAT = 0.25
"""Near 0, h has an unbounded gradient. A constant f over this range keeps that from attracting the search."""


def _lift(values: Floats) -> Floats:
    """Returns f(h) - h."""
    inside: Floats = np.clip(values, _FLAT, _UNCHANGED)
    return np.asarray((_UNCHANGED - inside) ** 2 / (2 * (_UNCHANGED - _FLAT)) + np.maximum(_FLAT - values, 0))


def _lift_slope(values: Floats) -> Floats:
    return (np.clip(values, _FLAT, _UNCHANGED) - _UNCHANGED) / (_UNCHANGED - _FLAT)


class CurvatureFloor:
    """`precision` is H with the floor applied. It is the `observed` one itself if no level is below the floor."""

    def __init__(self, observed: Precision):
        self.precision, self._observed, self._spectra = observed, observed, []
        effects, loadings, weights = observed.effects, observed.loadings, observed.weights
        if weights.min() >= 0:
            return
        blocks = [effects.precision_blocks(index, loadings, weights) for index in range(len(effects.groupings))]
        spectra = [np.linalg.eigh(own.T) for own in blocks]
        if any(values.min() < _UNCHANGED for values, _ in spectra):
            added = [np.einsum("lae,le,lbe->abl", vectors, _lift(values), vectors) for values, vectors in spectra]
            self.precision, self._spectra = Precision(observed.pattern, loadings, weights, added), spectra

    @property
    def is_active(self) -> bool:
        return bool(self._spectra)

    def row_sensitivities(self, sensitivities: Sequence[Floats]) -> Floats:
        """Returns what the floor adds to `Laplace.row_sensitivities`, given the blocks of M.

        The derivative of a function of a symmetric matrix multiplies each entry, in the basis of its eigenvectors, by a
        divided difference of that function (the Daleckii-Krein formula).
        """
        blocks = []
        for (values, vectors), own in zip(self._spectra, sensitivities):
            first, second = values[:, :, None], values[:, None, :]
            is_tied = np.isclose(first, second)
            differences = (_lift(first) - _lift(second)) / np.where(is_tied, 1, first - second)
            rotated = vectors.swapaxes(1, 2) @ own.T @ vectors * np.where(is_tied, _lift_slope(first), differences)
            blocks.append((vectors @ rotated @ vectors.swapaxes(1, 2)).T)
        return self._observed.effects.times_rows(blocks, self._observed.loadings)
