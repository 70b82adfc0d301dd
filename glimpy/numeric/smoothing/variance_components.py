"""A penalty of size λ on the squares of some effects gives them the variance φ/λ. These are the errors of its log."""

import numpy as np

from glimpy.numeric.inference.delta_method import errors_from_hessian
from glimpy.numeric.smoothing.criterion import Point
from glimpy.numeric.smoothing.reml import Chosen, Surface
from glimpy.numeric.support.arrays import Floats

_NO_CURVATURE = 1e-5
"""In the logarithm of a size. Below it the penalty has left its term no d.f., and a change in it does nothing."""


def log_variance_errors(surface: Surface, chosen: Chosen, is_scale_fixed: bool) -> Floats:
    """Of log φ, and then of each log φ/λ, from the curvature of the restricted likelihood.

    The criterion is profiled over φ. So log φ is its best value at the given sizes, which moves with them, plus an
    error of variance 2/d.f. that is independent of theirs.
    """
    df = 0.0 if is_scale_fixed else chosen.point.penalised_deviance / chosen.scale
    approximation = chosen.point.approximation._replace(
        scale=chosen.scale, scale_df=df, pull=surface.pull(chosen.point)
    )
    point = Point(approximation, chosen.point.log_sizes)
    hessian, count = point.derivatives[1], len(point.log_sizes)
    slopes = point.parts @ point.coefficients**2 / point.penalised_deviance if df else np.zeros(count)
    gradients = slopes - np.eye(count + 1, count, -1)
    errors = errors_from_hessian(gradients, hessian, hessian.diagonal() > _NO_CURVATURE)
    return np.asarray(np.sqrt(errors**2 + (2 / df if df else 0)))
