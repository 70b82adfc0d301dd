"""The covariance of the coefficients, and the variances that follow from it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from glimpy.models.fitted.model_covariance import ModelCovariance
from glimpy.numeric.design.matrix import Design
from glimpy.numeric.glm.solution import row_variances
from glimpy.numeric.support.arrays import Bools, Floats


class CoefficientCovariance(NamedTuple):
    """It is `root @ root.T`, plus `level_variances` on the diagonal for any absorbed levels.

    A sandwich is checked against the `model_based` covariance. Under a smoothing penalty, the check is of the part that
    has the `sampling_root`.
    """

    root: Floats
    level_variances: Floats
    model_based: ModelCovariance | None = None
    sampling_root: Floats | None = None

    def lacks_robust_variance(self, variances: Floats, variances_by: Callable[[Floats], Floats]) -> Bools:
        """Finds the variances that a robust covariance cannot give. `variances_by` computes them from another root."""
        if self.model_based is None:
            return np.zeros(len(variances), bool)
        sampled = variances if self.sampling_root is None else variances_by(self.sampling_root)
        return self.model_based.lacks_robust_variance(sampled, variances_by)

    def of_predictors(self, eta: Floats, design: Design, variances: Floats | None = None) -> Floats:
        """The variance of each linear predictor. It is missing where that is infinite, or has no robust variance.

        The `variances` are x'Vx, unless the fit has found them in another way.
        """
        if variances is None:
            variances = row_variances(design, self.root, self.level_variances)
        lost = self.lacks_robust_variance(variances, lambda root: row_variances(design, root, 0 * self.level_variances))
        return np.where(np.isfinite(eta) & ~lost, variances, np.nan)
