"""Standard errors of the log dispersions, by the delta method from the observed information."""

from typing import NamedTuple

import numpy as np

from glimpy.numeric.arrays import Floats
from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation

_NO_CURVATURE = 1e-6
"""Of -2 log likelihood over a parameter's natural unit. Below it, the parameter has no effect on the likelihood."""
_FLAT = 1e-5
"""An eigenvalue of the scaled Hessian that its differences cannot tell from 0."""
_UNDETERMINED = 1e-2
"""The share of a quantity's gradient that may lie along flat directions, as it does by rounding."""


class DispersionErrors(NamedTuple):
    """Of the coefficients of log φ, and of each grouping's log variances."""

    scale: Floats
    variances: list[Floats]


def dispersion_errors(at: Evaluation, hessian: Floats, scale_basis: Basis | None) -> DispersionErrors:
    """`hessian` is that of -2 log likelihood in all the parameters. A dispersion that can trade against others with no
    change in the likelihood has no error."""
    likelihood, effects = at.likelihood, at.effects
    is_curved = hessian.diagonal() > _NO_CURVATURE / hessians.natural_units(at) ** 2
    sizes = np.sqrt(hessian.diagonal()[is_curved])
    scaled = (hessian + hessian.T)[np.ix_(is_curved, is_curved)] / 2 / np.outer(sizes, sizes)
    values, vectors = np.linalg.eigh(scaled)
    is_flat = values < _FLAT

    def errors(gradients: Floats) -> Floats:
        squares = (gradients[:, is_curved] / sizes @ vectors) ** 2
        is_determined = squares[:, is_flat].sum(axis=1) < _UNDETERMINED**2 * squares.sum(axis=1)
        return np.where(is_determined, np.sqrt(squares[:, ~is_flat] @ (2 / values[~is_flat])), np.nan)

    # The effects have the covariance RR', where R = M'Λ, so log var(b_j) has the slope 2 M_rj R_jc / var(b_j) in Λ_rc.
    roots = [matrix.T @ factor for matrix, factor in zip(effects.standardisers, at.factors)]
    slopes = [np.zeros((len(root), likelihood.size)) for root in roots]
    for place, (index, row, column) in enumerate(effects.entries):
        root = roots[index]
        slopes[index][:, place] = 2 * effects.standardisers[index][row] * root[:, column] / np.sum(root**2, axis=1)
    of_scale = np.eye(likelihood.size)[likelihood.of_scale]
    return DispersionErrors(
        errors(scale_basis.original(of_scale) if scale_basis else of_scale), [errors(own) for own in slopes]
    )
