"""Detects a singular sandwich covariance, by comparing it with the model-based one.

A sandwich has no variance in some directions if there are few clusters, or if some units are fitted exactly.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from glimpy.formatting import listed
from glimpy.models.unavailable import Unavailable
from glimpy.numeric.inference.significance import NO_VARIANCE, rank
from glimpy.numeric.support.arrays import Bools, Floats, Ints
from glimpy.results import Notice


class ModelCovariance(NamedTuple):
    """`root` is a square root of the model-based covariance. `unseen` is one for the influence of the units whose
    variances cannot be estimated, because their leverage is 1."""

    root: Floats
    unseen: Floats | None = None

    def lacks_robust_variance(self, variances: Floats, variances_by: Callable[[Floats], Floats]) -> Bools:
        """Finds the robust variances that are only rounding error, or that depend on a unit of leverage 1."""
        model_based = variances_by(self.root)
        lost: Bools = (model_based != 0) & ~(variances > NO_VARIANCE * model_based)
        return lost if self.unseen is None else lost | (variances_by(self.unseen) > NO_VARIANCE * model_based)

    def check_testable(self, roots: Floats, gradients: Floats) -> None:
        if np.isnan(roots).any():
            raise Unavailable("the robust covariance gives no standard error for this", "Use $COVARIANCE EXPECTED.")
        found, needed = rank(roots, gradients @ self.root)
        if found < needed:
            raise Unavailable(
                f"no such test exists: the robust covariance is singular, with rank {found} for {needed} restrictions",
                "Test fewer at once; there are too few clusters or units for more.",
            )

    def warnings(self, robust: Floats, shown: slice | Ints, lost: list[str]) -> Iterator[Notice]:
        if lost:
            message = f"no robust standard error exists for {listed(lost)}: the residuals say nothing of the variance"
            yield Notice("singular-covariance", message, {"parameters": lost})
        found, needed = rank(np.nan_to_num(robust[shown]), np.nan_to_num(self.root[shown]))
        if found < needed:
            message = (
                f"the robust covariance is singular, with rank {found} for {needed} parameters: some joint tests do "
                "not exist, and an estimate that rests on one unit or cluster has too small a standard error"
            )
            yield Notice("singular-covariance", message)
