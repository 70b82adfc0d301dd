"""The delta method, for a likelihood that may be flat in some directions, as it is at a variance of 0."""

import numpy as np

from glimpy.numeric.support.arrays import Bools, Floats

_FLAT = 1e-5
"""Finite differences cannot tell an eigenvalue of the scaled Hessian from 0 below this."""
_UNDETERMINED = 1e-2
"""Rounding error may put this share of a quantity's gradient along the flat directions."""


def errors_from_hessian(gradients: Floats, hessian: Floats, is_curved: Bools) -> Floats:
    """The standard errors √(2 g′H⁻¹g) of quantities with the `gradients` g, where H is the Hessian of -2 log
    likelihood. Parameters that are not curved are held. An error is NaN if the likelihood is flat in its quantity."""
    scales = np.sqrt(hessian.diagonal()[is_curved])
    values, vectors = np.linalg.eigh((hessian + hessian.T)[np.ix_(is_curved, is_curved)] / 2 / np.outer(scales, scales))
    squares, is_flat = (gradients[:, is_curved] / scales @ vectors) ** 2, values < _FLAT
    is_determined = squares[:, is_flat].sum(axis=1) <= _UNDETERMINED**2 * squares.sum(axis=1)
    return np.where(is_determined, np.sqrt(squares[:, ~is_flat] @ (2 / values[~is_flat])), np.nan)
