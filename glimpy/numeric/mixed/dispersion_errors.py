"""Standard errors of the log dispersions, by the delta method from the observed information."""

from functools import partial
from typing import NamedTuple

import numpy as np

from glimpy.numeric.design.aliasing import Basis
from glimpy.numeric.inference.delta_method import errors_from_hessian
from glimpy.numeric.mixed import hessians
from glimpy.numeric.mixed.likelihood import Evaluation
from glimpy.numeric.support.arrays import Floats

_NO_CURVATURE = 1e-6
"""Of -2 log likelihood over a parameter's natural unit. Below it, the parameter has no effect on the likelihood."""


class DispersionErrors(NamedTuple):
    """Of the coefficients of log φ, and of each grouping's log variances."""

    scale: Floats
    variances: list[Floats]


def dispersion_errors(at: Evaluation, hessian: Floats, scale_basis: Basis | None) -> DispersionErrors:
    """`hessian` is that of -2 log likelihood in all the parameters."""
    likelihood, effects = at.likelihood, at.effects
    is_curved = hessian.diagonal() > _NO_CURVATURE / hessians.natural_units(at) ** 2
    errors = partial(errors_from_hessian, hessian=hessian, is_curved=is_curved)
    others = likelihood.size - len(effects.entries)
    slopes = [np.pad(own, ((0, 0), (0, others))) for own in effects.log_variance_slopes(at.factors)]
    of_scale = np.eye(likelihood.size)[likelihood.of_scale]
    return DispersionErrors(
        errors(scale_basis.original(of_scale) if scale_basis else of_scale), [errors(own) for own in slopes]
    )
