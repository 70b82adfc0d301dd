"""Standard errors from a likelihood that may be flat in some directions, as it is at a variance of 0."""

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats

_FLAT = 1e-5
"""An eigenvalue of the scaled Hessian that its differences cannot tell from 0."""
_UNDETERMINED = 1e-2
"""The share of a quantity's gradient that may lie along flat directions, as it does by rounding."""


def errors_from_hessian(gradients: Floats, hessian: Floats, is_curved: Bools) -> Floats:
    """Of quantities with these rows of `gradients`, given the Hessian of -2 log likelihood. Parameters that are not
    curved are held still. A quantity that can move with no change in the likelihood has no error."""
    sizes = np.sqrt(hessian.diagonal()[is_curved])
    values, vectors = np.linalg.eigh((hessian + hessian.T)[np.ix_(is_curved, is_curved)] / 2 / np.outer(sizes, sizes))
    squares, is_flat = (gradients[:, is_curved] / sizes @ vectors) ** 2, values < _FLAT
    is_determined = squares[:, is_flat].sum(axis=1) <= _UNDETERMINED**2 * squares.sum(axis=1)
    return np.where(is_determined, np.sqrt(squares[:, ~is_flat] @ (2 / values[~is_flat])), np.nan)
